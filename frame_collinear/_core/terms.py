"""The terms of a design: one for a number, and one for each level of a categorical but the first.

A *column* is what `vif` has a row for: a column of the frame, or a term of a formula. The latter is one or
more products of variables, which together complete the design at full rank.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._blocks.expressions import Expression, columns_of
from .._cached import cached_property
from .._types import Floats, Ints, Name

INTERCEPT = "(intercept)"
MISSING = "(missing)"
ABSENT_SHARE = 1e-11  # a reference level's share is one less the others, and so carries their rounding


class Variable(NamedTuple):
    """A factor of a product."""

    label: Name
    expression: Expression  # of a categorical, its column
    coding: str = "number"  # or "contrast", without the reference level, or "full"


Product: TypeAlias = tuple[Variable, ...]


@dataclass(frozen=True)
class Terms:
    """Predictor columns and their coding."""

    columns: list[Name]
    levels: dict[Name, list[Any]]  # by the label of each categorical variable, the reference first
    products: dict[Name, tuple[Product, ...]] = field(default_factory=dict)  # unless it is a frame's column

    @property
    def plain(self) -> bool:
        """Whether each column is one numeric column of the frame."""
        return not self.levels and not self.products

    def parts(self, name: Name) -> tuple[Product, ...]:
        """The products that make a column."""
        if name in self.products:
            return self.products[name]
        return ((Variable(name, ("column", name), "contrast" if name in self.levels else "number"),),)

    def variables(self, *names: Name) -> list[Variable]:
        """The variables of some columns."""
        return [variable for name in names for part in self.parts(name) for variable in part]

    def sources(self, *names: Name) -> list[Name]:
        """The frame's columns behind some columns."""
        if not self.products:
            return list(names)
        return columns_of(*(variable.expression for variable in self.variables(*names)))

    def is_numeric(self, name: Name) -> bool:
        """Whether a column is made without any categorical."""
        return all(variable.coding == "number" for variable in self.variables(name))

    def is_column(self, name: Name) -> bool:
        """Whether a column is one of the frame's, as it is."""
        return name not in self.products or [v.expression for v in self.variables(name)] == [("column", name)]

    def choices(self, variable: Variable, alone: bool) -> Sequence[Any]:
        """The levels or degrees that have a term. A categorical `alone` keeps a lone level, as a constant."""
        if variable.coding == "number":
            return range(1, variable.expression[2] + 1) if variable.expression[0] == "poly" else (None,)
        levels = self.levels[variable.label]
        return levels if variable.coding == "full" or (alone and len(levels) == 1) else levels[1:]

    def shape(self, part: Product) -> list[int]:
        """The number of choices of each variable of a product. In its terms the first varies fastest."""
        return [len(self.choices(variable, len(part) == 1)) for variable in part]

    def _cells(self, name: Name) -> list[tuple[int, tuple[Any, ...]]]:
        """For each term of a column: its product, and a choice for each variable."""
        return [
            (i, cell[::-1])
            for i, part in enumerate(self.parts(name))
            for cell in product(*(self.choices(variable, len(part) == 1) for variable in part[::-1]))
        ]

    @cached_property
    def widths(self) -> Ints:
        """The number of terms of each column."""
        if self.plain:
            return np.ones(len(self.columns), dtype=int)
        widths = [sum(prod(self.shape(part)) for part in self.parts(name)) for name in self.columns]
        return np.array([min(width, 2**40) for width in widths], dtype=int)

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
        if self.plain:
            return self.columns
        names: list[Name] = []
        for name in self.columns:
            parts = self.parts(name)
            for i, cell in self._cells(name):
                words = [_word(variable, choice) for variable, choice in zip(parts[i], cell, strict=True)]
                names.append(words[0] if len(words) == 1 else ":".join(map(str, words)))
        return names

    def of(self, *columns: int) -> Ints:
        """The terms of some columns, in the order given."""
        chosen = np.array(columns, dtype=int)
        widths = self.widths[chosen]
        return np.repeat(self.starts[chosen] - (np.cumsum(widths) - widths), widths) + np.arange(widths.sum())

    def select(self, columns: Sequence[int]) -> "Terms":
        """Some of the columns."""
        names = [self.columns[i] for i in columns]
        if self.plain:
            return Terms(names, {})
        levels = {v.label: self.levels[v.label] for v in self.variables(*names) if v.coding != "number"}
        return Terms(names, levels, {name: self.products[name] for name in names if name in self.products})

    def with_terms(self) -> "Terms":
        """Without the interactions that a lone level leaves no term."""
        return self if self.widths.all() else self.select(np.flatnonzero(self.widths).tolist())

    def present(self, shares: Mapping[Name, Floats]) -> tuple["Terms", Ints, Floats]:
        """Leave out the levels that no row has, given the share of each level but the reference.

        Returns the remaining terms, their places among these, and what to add to each: one where
        only the reference level remains, whose term then stands in a column of zeros.
        """
        count = len(self.owners)
        levels = {}
        for label, known in self.levels.items():
            seen = np.r_[1.0 - shares[label].sum() > ABSENT_SHARE, shares[label] != 0]
            levels[label] = [level for level, is_seen in zip(known, seen, strict=False) if is_seen]
        if all(len(levels[label]) == len(known) > 1 for label, known in self.levels.items()):
            return self, np.arange(count), np.zeros(count)
        terms = Terms(self.columns, levels, self.products).with_terms()
        places, bias, starts = [], [], dict(zip(self.columns, self.starts.tolist(), strict=True))
        for name in terms.columns:
            earlier = {cell: i for i, cell in enumerate(self._cells(name))}
            for i, cell in terms._cells(name):
                first, *others = self.parts(name)[i]
                lone = first.coding == "contrast" and not others and cell[0] == self.levels[first.label][0]
                places.append(starts[name] + (0 if lone else earlier[i, cell]))
                bias.append(float(lone))
        return terms, np.array(places, dtype=int), np.array(bias)


def _word(variable: Variable, choice: Any) -> Name:
    if variable.coding == "number":
        return variable.label if choice is None else f"{variable.label}[{choice}]"
    return f"{variable.expression[1]}[{choice}]"
