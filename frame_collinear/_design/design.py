"""The design of a call, and how a partition of any frame is read as its blocks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import groupby
from typing import Any

import numpy as np

from .._blocks.readers import Column, Dummies, Reader, Span
from .._blocks.rows import Rows
from .._core.terms import INTERCEPT, Terms
from .._errors import CollinError, listing
from .._frames.base import Frame
from .._frames.kinds import PRECISION, Role
from .._passes import merge_by_key
from .._sources.base import Partition, Source, changed
from .._types import Array, Floats, Name
from . import messages
from .levels import Levels, recoding, split_groups, survey
from .selection import Selection, repeated


def _level_appeared(name: Name, values: list[Any]) -> CollinError:
    return changed(f"the new level {listing(values)} of {name!r}")


@dataclass(frozen=True)
class Design:
    """Small and picklable, so that it can go to where the rows are."""

    selection: Selection
    terms: Terms
    fold_sizes: dict[Any, int]  # the groups to leave out, in order
    unseen_level: Callable[[Name, list[Any]], CollinError] = _level_appeared

    @property
    def precision(self) -> Floats:
        """The precision of each term, then of the target."""
        by_column = np.array([PRECISION[kind.storage] for kind in self.selection.kinds])
        return np.append(by_column[self.terms.owners], by_column[len(self.terms.columns) :])

    @property
    def labels(self) -> list[Name]:
        """The frame's column behind each column that is read."""
        selection, terms = self.selection, self.terms
        labels = [terms.columns[i] for i in terms.owners] if terms.levels else terms.columns
        return labels + [
            name for name in (selection.target, selection.groups, selection.weights) if name is not None
        ]

    def rows(self, partition: Partition) -> Rows:
        """The partition as blocks."""
        frame, selection, levels = partition.frame, self.selection, self.terms.levels
        readers: list[Reader] = []
        for categorical, run in groupby(self.terms.columns, key=levels.__contains__):
            if categorical:
                readers += [
                    Dummies(self._codes(frame, n, levels[n]), max(1, len(levels[n]) - 1)) for n in run
                ]
            else:
                readers += frame.readers(list(run))
        if selection.target is not None:  # apart, since a column added to a frame has a buffer of its own
            readers += frame.readers([selection.target])
        folds = None
        if selection.groups is not None:
            folds = self._codes(frame, selection.groups, list(self.fold_sizes))(slice(None))
            readers.append(Column(folds.__getitem__, lambda span: folds[span] < 0))
        if selection.weights is not None:
            readers += frame.readers([selection.weights])
        return Rows(
            frame.xp,
            len(frame),
            readers,
            1 + len(self.terms.owners) + (selection.target is not None),
            self.labels,
            weighted=selection.weights is not None,
            folds=folds,
            groups=cache(partial(split_groups, frame, selection.by)) if selection.by else dict,
            part=partition.number,
            start=partition.start,
            parallel=partition.parallel,
            advance=partition.advance,
        )

    def _codes(self, frame: Frame, name: Name, levels: list[Any]) -> Callable[[Span], Array]:
        table, unseen = recoding(frame, name, levels)
        if unseen:
            raise self.unseen_level(name, unseen)
        codes = frame.coded(name).codes
        return lambda span: table[codes[span]]


def build_design(source: Source, selection: Selection) -> Design:
    """Find the levels, which takes a pass over the categoricals if there are any."""
    categoricals = selection.categoricals
    names = list(dict.fromkeys(categoricals + ([] if selection.groups is None else [selection.groups])))
    found: dict[Name, Levels] = {}
    if names:
        task = partial(_survey, names, set(categoricals))
        found = source.reduce(names, task, partial(merge_by_key, lambda _: Levels.__add__)) or {}
        if not found:
            raise messages.no_rows()
    if empty := [name for name in names if not found[name].counts]:
        raise messages.empty_columns(empty)
    levels = {name: found[name].ordered() for name in categoricals}
    for name, kind in zip(selection.predictors if levels else (), selection.kinds, strict=False):
        texts = [str(level) for level in levels[name]] if kind.role is Role.TEXT else []
        if texts and (reason := messages.disguised(name, texts, source.frame.library)):
            raise CollinError(f"Cannot use {name!r}. {reason}")
    terms = Terms(selection.predictors, levels)
    _refuse_clashes(terms)
    folds = None if selection.groups is None else found[selection.groups]
    return Design(
        selection, terms, {} if folds is None else {key: folds.counts[key] for key in folds.ordered()}
    )


def _survey(names: list[Name], limited: set[Name], partition: Partition) -> dict[Name, Levels]:
    return {name: survey(partition.frame, name, limited=name in limited) for name in names}


def _refuse_clashes(terms: Terms) -> None:
    if (terms.levels or INTERCEPT in terms.columns) and (twice := repeated([INTERCEPT, *terms.names])):
        raise CollinError(f"Two terms would both be called {listing(twice)}. Rename the column or the level.")
