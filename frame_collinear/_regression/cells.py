"""Reads the totals that clustered and HAC variances need, and refuses clusters or times that cannot serve.

The totals of all cells may not fit in memory, so the cells are read a window at a time. `cell_sums` has the
formulas.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._blocks.rows import add_each
from .._core.problem import Problem
from .._errors import CollinError, counted
from .._kernels.sandwich import CellKey, ScoreMaps, Totals, Window, cell_totals, union, used_cells
from .._passes import Pass, Steps
from .._types import Floats, Name
from .cell_sums import LEAST_CLUSTERS, LEAST_TIMES, Bartlett, KeySums, cluster_variances, default_lags
from .covariance import Covariance
from .times import distinct_times

WINDOW_VALUES = 6_000_000  # cells times estimates; a pass holds about eight such arrays, or 400 MB


class CellVariances(NamedTuple):
    """The variances, and what the guards need to judge them."""

    variances: Floats
    df: int
    keys: dict[Name, KeySums]
    by_row: Floats  # the sum of each estimate's squared scores, as if every row were a cell
    extreme: int  # the number of rows that may have leverage one


@dataclass
class Reader:
    """Reads the totals of the scores of some estimates."""

    problem: Problem
    maps: ScoreMaps
    full: bool  # whether the covariances are wanted too
    by_row: Any = 0.0  # these two describe the rows of the last `read`
    extreme: int = 0

    def fits(self, cells: int) -> bool:
        """Whether the totals of so many cells fit in one window."""
        return cells * len(self.maps.pulls) <= WINDOW_VALUES

    def windows(self, key: CellKey, cells_per_level: Floats | None = None) -> list[Window]:
        """Ranges of a key's levels whose totals fit in memory. The first also holds the gaps."""
        if cells_per_level is None:
            step = max(WINDOW_VALUES // len(self.maps.pulls), 1)
            edges = [] if self.fits(self.problem.rows) else list(range(step, key.size, step))
        else:
            numbers = np.cumsum(cells_per_level) * len(self.maps.pulls) // WINDOW_VALUES
            edges = (1 + np.flatnonzero(np.diff(numbers))).tolist()
        return [Window(key, start, stop) for start, stop in pairwise([-1, *edges, key.size])]

    def read(
        self, windows: list[Window], groupings: list[list[CellKey]], takers: list[Callable[[Totals], None]]
    ) -> Steps[None]:
        """Give the totals of each grouping to its taker, one window after another."""
        self.by_row, self.extreme = 0.0, 0
        for window in windows:
            run = partial(
                cell_totals, groupings=groupings, window=window, maps=self.maps, **self.problem.block_options
            )
            *totals, squares, extreme = yield Pass(run, add_each, positional=self.maps.known is not None)
            for keys, take in zip(groupings, takers, strict=True):
                take(_without_gaps(totals.pop(0), keys[0].name))
            self.by_row += squares
            self.extreme += extreme


def _without_gaps(totals: Totals, name: Name) -> Totals:
    """A pair of keys comes after each of the two, so the first gap found is always that of a single key."""
    if len(totals.cells) and totals.cells[0] < 0:
        raise CollinError(
            f"The cluster {name!r} is missing in {counted(int(totals.rows[0]), 'used row')}. Fill or drop "
            "them."
        )
    return totals


def clustered(reader: Reader, covariance: Covariance) -> Steps[CellVariances]:
    """The variances under one cluster key or two."""
    problem = reader.problem
    keys = [CellKey(name, len(problem.setting.keys[name])) for name in covariance.clusters]
    keys.sort(key=lambda key: -key.size)
    if len(keys) == 1:
        sums = [KeySums(reader.full)]
        yield from reader.read(reader.windows(keys[0]), [keys], [sums[0].add])
    else:
        sums = yield from _read_two_keys(reader, *keys)
    by_name = {key.name: each for key, each in zip(keys, sums, strict=False)}
    for name, each in by_name.items():
        if each.count < LEAST_CLUSTERS:
            raise CollinError(
                f"The used rows all have the same value of {name!r}, and cluster= needs two clusters at "
                "least."
            )
    rank = problem.parameters - (yield from _nested_rank(problem, by_name))
    variances, df = cluster_variances(sums, covariance.kind, problem.rows, rank)
    return CellVariances(variances, int(df), by_name, reader.by_row, reader.extreme)


def _read_two_keys(reader: Reader, larger: CellKey, smaller: CellKey) -> Steps[list[KeySums]]:
    """The sums of each key and of their pairs. One pass reads all three, if they fit in one window."""
    problem, both = reader.problem, [larger, smaller]
    first, second, pairs = sums = [KeySums(reader.full) for _ in range(3)]
    if reader.fits(min(problem.rows, larger.size * smaller.size)):
        everything = [Window(larger, -1, larger.size)]
        yield from reader.read(everything, [[larger], [smaller], both], [first.add, second.add, pairs.add])
        return sums
    yield from reader.read(reader.windows(smaller), [[smaller]], [second.add])
    # A pair lies within one level of the larger key, so windows of that key split the pairs too.
    rows_per_level = np.fromiter(problem.setting.keys[larger.name].values(), float)
    windows = reader.windows(larger, np.minimum(rows_per_level, smaller.size))
    yield from reader.read(windows, [[larger], both], [first.add, pairs.add])
    return sums


def _nested_rank(problem: Problem, clusters: dict[Name, KeySums]) -> Steps[int]:
    """The rank, less the intercept's, of the absorbed effects whose levels each lie within one cluster.

    G / (G - 1) already allows for those, so they do not count in k. That is fixest's rule.
    """
    keys, nested, others = problem.setting.keys, [], 0
    for name, levels in problem.transform.absorbed.items():
        inside = name in clusters
        for cluster, sums in clusters.items():
            if not inside and sums.count <= levels:
                pair = [(name, len(keys[name])), (cluster, len(keys[cluster]))]
                cells = yield Pass(partial(used_cells, keys=pair, **problem.block_options), union)
                inside = len(cells) == levels
        if inside:
            nested.append(levels - 1)
        else:
            others += levels - 1
    # Nested effects may overlap one another, so their ranks need not add up.
    return max(min(sum(nested), problem.transform.rank - 1 - others), *nested, 0)


def over_time(reader: Reader, covariance: Covariance) -> Steps[CellVariances]:
    """The HAC variances. A lag is a step from one distinct time of the used rows to the next."""
    problem, name = reader.problem, covariance.time
    times = yield from distinct_times(problem)
    count = len(times)
    if count < LEAST_TIMES:
        raise CollinError(
            f"cov='hac' needs at least {LEAST_TIMES} distinct times, and the used rows have {count} in "
            f"{name!r}. Check time=, or use cluster= for a short panel."
        )
    lags = int(default_lags(count) if covariance.lags is None else covariance.lags)
    if lags >= count:
        raise CollinError(
            f"lags={lags:,} reaches beyond the {count:,} distinct times of {name!r}. Use fewer lags, or "
            f"leave out lags= to get {default_lags(count)}."
        )
    key, sums, bartlett = CellKey(name, count, times), KeySums(reader.full), Bartlett(lags, reader.full)

    def take(totals: Totals) -> None:
        sums.add(totals)
        bartlett.add(totals.scores)

    yield from reader.read(reader.windows(key), [[key]], [take])
    variances, df = bartlett.variances(count, problem.rows, problem.parameters)
    return CellVariances(variances, int(df), {name: sums}, reader.by_row, reader.extreme)
