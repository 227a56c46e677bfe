"""The terms of a design: one for a numeric column, and one for each level of a categorical but the first."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._types import Floats, Ints, Name

INTERCEPT = "(intercept)"
ABSENT_SHARE = 1e-11  # a reference level's share is one less the others, and so carries their rounding


@dataclass(frozen=True)
class Terms:
    """Predictor columns and their coding."""

    columns: list[Name]
    levels: dict[Name, list[Any]]  # of each categorical, the reference first

    @cached_property
    def widths(self) -> Ints:
        """The number of terms of each column. A categorical with one level is one constant term."""
        if not self.levels:
            return np.ones(len(self.columns), dtype=int)
        return np.array([max(1, len(self.levels.get(name, ())) - 1) for name in self.columns], dtype=int)

    @cached_property
    def owners(self) -> Ints:
        """The column of each term."""
        return np.repeat(np.arange(len(self.columns)), self.widths)

    @cached_property
    def starts(self) -> Ints:
        """The first term of each column."""
        return np.cumsum(self.widths) - self.widths

    @cached_property
    def names(self) -> list[Name]:
        """The label of each term."""
        if not self.levels:
            return self.columns
        names: list[Name] = []
        for name in self.columns:
            levels = self.levels.get(name)
            names += [name] if levels is None else [f"{name}[{level}]" for level in levels[1:] or levels]
        return names

    def of(self, *columns: int) -> Ints:
        """The terms of some columns, in the order given."""
        ranges = [np.arange(self.starts[i], self.starts[i] + self.widths[i]) for i in columns]
        return np.concatenate(ranges) if ranges else np.zeros(0, dtype=int)

    def select(self, columns: Sequence[int]) -> "Terms":
        """Some of the columns."""
        names = [self.columns[i] for i in columns]
        return Terms(names, {name: self.levels[name] for name in names if name in self.levels})

    def present(self, means: Floats) -> tuple["Terms", Ints, Floats]:
        """Leave out the levels that no row has, given the mean of each term.

        Returns the remaining terms, their places among these, and what to add to each: one where
        only the reference level remains, whose term then stands in a column of zeros.
        """
        keep, bias = np.ones(len(self.owners), dtype=bool), np.zeros(len(self.owners))
        if not self.levels:
            return self, np.arange(len(keep)), bias
        levels = {}
        for column, name in enumerate(self.columns):
            if name not in self.levels:
                continue
            places = self.of(column)
            seen = np.flatnonzero(np.r_[1.0 - means[places].sum() > ABSENT_SHARE, means[places] != 0])
            levels[name] = [self.levels[name][i] for i in seen]
            keep[places] = False
            keep[places[seen[1:] - 1 if len(seen) > 1 else max(seen[0] - 1, 0)]] = True
            bias[places[0]] = seen[-1] == 0
        return Terms(self.columns, levels), np.flatnonzero(keep), bias[keep]
