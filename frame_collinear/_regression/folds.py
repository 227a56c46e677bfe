"""Folds: sets of rows that are each predicted by a real refit on other rows.

Forward validation uses them, and so do `compare` and the models that have no formula for leaving rows out.
A fold is a block of times, some whole groups, or some rows dealt at random.
"""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from .._blocks.readers import Span
from .._blocks.rows import Rows
from .._core.problem import Problem
from .._core.refusals import refuse
from .._errors import CollinError, counted
from .._kernels.factor import Factor
from .._kernels.fingerprint import scramble
from .._kernels.sandwich import used_cells
from .._passes import Pass, Steps, merge_by_key
from .._types import Array, Ints, Name
from .fold_factors import FoldReader
from .times import distinct_times
from .usage import used_rows

# `compare` makes each row or group a fold up to this many rows, since ten folds of so few rows are noisy.
ONE_ROW_FOLDS = 200
FOLDS = 10  # the usual choice: each fit has nine tenths of the rows
SEED = 0x5EED  # any fixed number, so that a call always gives the same folds
# The factors of folds are read from so many rows at a time, which bounds the memory for their positions.
STRETCH = 2**20
MOST_TIME_BLOCKS = 20  # enough for a standard error, and each costs a decomposition
# With fewer distinct times there is at most one block to predict, and so no standard error.
LEAST_TIMES = 4
# The fold of a row that is not used, or that only ever trains.
NEVER_PREDICTED = -1

FoldOf: TypeAlias = Callable[[Span], Array]


class Folds(ABC):
    """`count` folds, numbered from zero. Folds go with passes to where the rows are, so they are small."""

    count: int
    units: int  # the number of independent rows, groups or blocks, for a standard error
    forward = False  # whether a fold is predicted from the earlier folds only, or from all the others

    @abstractmethod
    def of(self, rows: Rows) -> FoldOf:
        """The function that gives the fold of each row in a span."""

    @abstractmethod
    def unit_codes(self, rows: Rows) -> tuple[FoldOf, int] | None:
        """The function that gives the unit of each row in a span, and their number. None if they are rows."""

    def withholds(self, fold: int, other: Any) -> Any:
        """Whether the refit that predicts `fold` is without the `other` fold, or each of an array of them."""
        return other >= fold if self.forward else other == fold

    def training(self, rows: Rows, wanted: Container[int]) -> Iterator[tuple[int, Rows]]:
        """The rows that train each wanted fold, as the `views` of `all_of`."""
        fold_of = self.of(rows)

        def withheld(fold: int, span: Span) -> Array:
            return self.withholds(fold, fold_of(span))

        return ((fold, rows.without(partial(withheld, fold))) for fold in range(self.count) if fold in wanted)

    def factors(self, problem: Problem) -> Steps[dict[int, Factor]]:
        """Read the factor of each fold that has rows, and that of the rows that are `NEVER_PREDICTED`."""
        reader = FoldReader.of(problem, self.count)
        if not (self.forward and reader.subtracts):
            return (yield self._factor_pass(reader, range(NEVER_PREDICTED, self.count)))
        # Half of the rows are never predicted, and their factor usually follows from the others.
        factors = yield self._factor_pass(reader, range(self.count))
        if (earliest := reader.remainder(problem.factor, factors.values())) is not None:
            return factors | {NEVER_PREDICTED: earliest}
        return factors | (yield self._factor_pass(reader, range(NEVER_PREDICTED, 0)))

    def _factor_pass(self, reader: FoldReader, folds: range) -> Pass:
        def run(rows: Rows) -> dict[int, Factor]:
            return reader.factors(rows, self.of(rows), folds, STRETCH)

        return Pass(run, partial(merge_by_key, lambda _: operator.add), positional=isinstance(self, RowFolds))


@dataclass(frozen=True)
class RowFolds(Folds):
    """The used rows, dealt in the order of the source."""

    count: int
    units: int
    options: dict[str, Any]  # with which the problem reads its blocks
    used_before: dict[int, int]  # the number of used rows before each partition

    def of(self, rows: Rows) -> FoldOf:
        xp, index, used = rows.xp, rows.index, used_rows(rows, self.options)
        deal = partial(_deal, xp, self.count == self.units, self.used_before[rows.part])
        if used is None:
            folds = deal(len(rows))
        else:
            dealt = deal(int(used.sum()))
            folds = xp.full(len(rows), NEVER_PREDICTED, dtype=dealt.dtype)
            folds[used] = dealt
        if index is None:
            return lambda span: folds[span]
        return lambda span: folds[xp.searchsorted(index, rows.positions(span))]

    def unit_codes(self, rows: Rows) -> None:
        return None


@dataclass(frozen=True)
class GroupFolds(Folds):
    """Whole groups of `groups=`."""

    count: int
    units: int
    key: Name
    of_group: Ints  # the fold of each group code, and last that of a gap

    @classmethod
    def of_codes(cls, problem: Problem, codes: Ints, count: int) -> "GroupFolds":
        """Deal the groups with these codes to `count` folds: ten, or one for each group."""
        of_group = np.full(len(problem.setting.fold_sizes) + 1, NEVER_PREDICTED)
        of_group[codes] = _deal(np, count == len(codes), 0, len(codes))
        return cls(count, len(codes), problem.setting.folds, of_group)

    def of(self, rows: Rows) -> FoldOf:
        of_group, codes = rows.xp.asarray(self.of_group), rows.codes(self.key)
        return lambda span: of_group[codes[span]]

    def unit_codes(self, rows: Rows) -> tuple[FoldOf, int]:
        codes = rows.codes(self.key)
        return lambda span: codes[span], len(self.of_group) - 1


@dataclass(frozen=True)
class TimeBlocks(Folds):
    """The blocks of forward validation.

    Of T distinct times, the first half (rounded up) is never predicted. The rest is cut into at most 20
    blocks, as `numpy.array_split` cuts.
    """

    count: int
    units: int
    key: Name
    ends: Array  # the last time that is never predicted, and then the last time of each block
    forward = True

    def of(self, rows: Rows) -> FoldOf:
        """A row after the last block is not used. It gets the number `count`, which is no fold."""
        xp, times, ends = rows.xp, rows.codes(self.key), rows.xp.asarray(self.ends)
        return lambda span: xp.searchsorted(ends, times[span]) - 1

    def unit_codes(self, rows: Rows) -> tuple[FoldOf, int]:
        return self.of(rows), self.count


def time_blocks(problem: Problem) -> Steps[TimeBlocks]:
    """Cut the times of the used rows into blocks."""
    if problem.transform.absorbed:
        refuse("forward validation", "absorb=")
    times = yield from distinct_times(problem)
    if len(times) < LEAST_TIMES:
        raise _too_few_times(problem, len(times), f"forward validation needs at least {LEAST_TIMES}")
    predicted = len(times) // 2
    count = min(predicted, MOST_TIME_BLOCKS)
    sizes = predicted // count + (np.arange(count) < predicted % count)
    ends = np.cumsum([len(times) - predicted, *sizes]) - 1
    return TimeBlocks(count, count, problem.setting.time, times[ends])


def validation_folds(problem: Problem) -> Steps[Folds | None]:
    """What the model holds out, as folds: the blocks of time, or each group. None for single rows."""
    if problem.setting.time is not None:
        return (yield from time_blocks(problem))
    if problem.setting.folds is None:
        return None
    codes = yield from _used_groups(problem)
    if len(codes) < 2:
        raise too_few_groups(problem.setting.folds)
    return GroupFolds.of_codes(problem, codes, len(codes))


def nested_folds(problem: Problem) -> Steps[Folds]:
    """The outer folds of `compare`. Each training set has to be large enough to choose its own lambda."""
    if problem.setting.time is not None:
        times, least = (yield from distinct_times(problem)), 2 * LEAST_TIMES - 1
        if len(times) < least:
            raise _too_few_times(problem, len(times), f"choosing lambda inside a fold needs at least {least}")
        return (yield from time_blocks(problem))
    few_rows = problem.rows <= ONE_ROW_FOLDS
    if problem.setting.folds is not None:
        codes = yield from _used_groups(problem)
        if len(codes) < 3:
            raise CollinError(
                f"{problem.setting.folds!r} has {len(codes)} groups, and choosing lambda inside a fold "
                "needs 3."
            )
        return GroupFolds.of_codes(problem, codes, len(codes) if few_rows else min(len(codes), FOLDS))
    used = yield Pass(partial(_count_used, problem.block_options), operator.or_)
    parts = sorted(used)
    starts = np.cumsum([0] + [used[part] for part in parts[:-1]]).tolist()
    count = problem.rows if few_rows else FOLDS
    return RowFolds(count, problem.rows, problem.block_options, dict(zip(parts, starts, strict=True)))


def too_few_groups(key: Name) -> CollinError:
    """The error for `groups=` with one group."""
    return CollinError(
        f"The used rows all have the same value of {key!r}. Leaving out groups needs at least two of them."
    )


def _too_few_times(problem: Problem, count: int, need: str) -> CollinError:
    return CollinError(
        f"There are too few times: the used rows have {counted(count, 'distinct value')} of "
        f"{problem.setting.time!r}, and {need}. Use a finer time, or leave out time=."
    )


def _used_groups(problem: Problem) -> Steps[Ints]:
    """The codes of the groups that have a used row."""
    keys = [(problem.setting.folds, len(problem.setting.fold_sizes))]
    return (yield Pass(partial(used_cells, keys=keys, **problem.block_options), np.union1d))


def _count_used(options: dict[str, Any], rows: Rows) -> dict[int, int]:
    used = used_rows(rows, options)
    return {rows.part: len(rows) if used is None else int(used.sum())}


def _deal(xp: Any, singly: bool, first: int, count: int) -> Array:
    """The folds of `count` units, from number `first` on; if `singly`, each unit is a fold.

    Otherwise each run of ten units goes to the ten folds, starting at one that the seed picks. So the folds
    are balanced, and a unit's fold depends only on its number, however the rows are partitioned.
    """
    if singly:
        return xp.arange(first, first + count)
    turns = xp.asarray((np.arange(FOLDS)[:, None] + np.arange(FOLDS)).astype(np.int8) % FOLDS)
    runs = xp.arange(first // FOLDS, (first + count) // FOLDS + 1)
    return turns[scramble(runs + SEED) % FOLDS].reshape(-1)[first % FOLDS :][:count]
