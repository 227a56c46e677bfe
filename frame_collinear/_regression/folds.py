"""The folds of `compare`: the used rows or groups, each a fold of its own or dealt to ten."""

import operator
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._blocks.coded import ones
from .._blocks.readers import Span
from .._blocks.rows import Rows
from .._core.problem import Problem
from .._errors import CollinError
from .._kernels.factor import Factor
from .._kernels.factorize import factorize
from .._kernels.fingerprint import scramble
from .._kernels.sandwich import used_cells
from .._passes import Pass, Steps, block_pass, merge_by_key
from .._types import Array, Ints, Name

ONE_ROW_FOLDS = 200
FOLDS = 10
SEED = 0x5EED
STRETCH = 2**20  # rows whose positions are held at a time


@dataclass(frozen=True)
class Folds:
    """Of rows, numbered in the order of the source, or of the groups of `key`."""

    units: int
    count: int
    reading: dict[str, Any]
    before: dict[int, int]  # the used rows before each partition
    key: Name = None
    of_group: Ints | None = None  # by code; the last is a gap's

    def of(self, rows: Rows) -> Callable[[Span], Array]:
        """The function that gives the fold of each row in a span; -1 for one that is not used."""
        xp, index = rows.xp, rows.index
        if self.of_group is not None:
            of_group, codes = xp.asarray(self.of_group), rows.codes(self.key)
            return lambda span: of_group[codes[span]]
        deal = partial(_deal, xp, self.count == self.units, self.before[rows.part])
        if _all_used(self.reading, rows):
            folds = deal(len(rows))
        else:
            used = xp.concatenate(rows.reduce(lambda block: [ones(block.values) > 0], **self.reading))
            dealt = deal(int(used.sum()))
            folds = xp.full(len(rows), -1, dtype=dealt.dtype)
            folds[used] = dealt
        return lambda span: folds[span if index is None else xp.searchsorted(index, span)]

    def training(self, rows: Rows, wanted: Container[int]) -> Iterator[tuple[int, Rows]]:
        """The views without each fold."""
        folds = self.of(rows)

        def within(fold: int, span: Span) -> Array:
            return folds(span) == fold

        return ((fold, rows.without(partial(within, fold))) for fold in range(self.count) if fold in wanted)

    def factors(self) -> Pass:
        """The pass that gives the factor of each fold's own rows."""
        merge = partial(merge_by_key, lambda _: operator.add)

        def run(rows: Rows) -> dict[int, Factor]:
            folds = self.of(rows)
            factors: dict[int, Factor] = {}
            for start in range(0, len(rows), STRETCH):
                span = rows.span(start, min(start + STRETCH, len(rows)))
                positions, own = rows.positions(span), folds(span)
                members = ((fold, positions[own == fold]) for fold in range(self.count))
                factors = merge(
                    factors, {fold: factorize(rows.subset(at)) for fold, at in members if len(at)}
                )
            return factors

        return Pass(run, merge, positional=True)


def make_folds(problem: Problem) -> Steps[Folds]:
    """Count the used rows or groups, and deal them."""
    key, reading = problem.setting.folds, problem.reading
    if key is None:
        used = yield Pass(partial(_count_used, reading), operator.or_)
        starts = np.cumsum([0] + [used[part] for part in sorted(used)]).tolist()
        count = problem.rows if problem.rows <= ONE_ROW_FOLDS else FOLDS
        return Folds(problem.rows, count, reading, dict(zip(sorted(used), starts, strict=False)))
    size = len(problem.setting.fold_sizes)
    present = yield Pass(partial(used_cells, keys=[(key, size)], **reading), np.union1d)
    if len(present) < 3:
        raise CollinError(f"{key!r} has {len(present)} groups, and choosing lambda inside a fold needs 3.")
    count = len(present) if problem.rows <= ONE_ROW_FOLDS else min(len(present), FOLDS)
    of_group = np.full(size + 1, -1)
    of_group[present] = _deal(np, count == len(present), 0, len(present))
    return Folds(len(present), count, reading, {}, key, of_group)


def _deal(xp: Any, singly: bool, first: int, count: int) -> Array:
    """The folds of `count` units from number `first` on. Each run of ten goes to the ten folds, starting
    from one that the seed picks.
    """
    if singly:
        return xp.arange(first, first + count)
    turns = xp.asarray((np.arange(FOLDS)[:, None] + np.arange(FOLDS)).astype(np.int8) % FOLDS)
    runs = xp.arange(first // FOLDS, (first + count) // FOLDS + 1)
    return turns[scramble(runs + SEED) % FOLDS].reshape(-1)[first % FOLDS :][:count]


def _all_used(reading: dict[str, Any], rows: Rows) -> bool:
    return not reading["screen"] and not rows.weighted


def _count_used(reading: dict[str, Any], rows: Rows) -> dict[int, int]:
    if _all_used(reading, rows):
        return {rows.part: len(rows)}
    return {rows.part: int(block_pass(lambda block: (ones(block.values) > 0).sum(), **reading).run(rows))}
