"""Variances from scores that are first added up within cells: clusters, or times.

With n rows, rank k, and s_g the sum of the scores in cell g:

- G clusters give the sum of s_g s_g', times G / (G - 1), and for hc1 times (n - 1) / (n - k). Two keys give
  V_a + V_b - V_ab, each with its own G. The smaller G, less one, is the degrees of freedom.
- T times give the sum of w s_t s_u' over all pairs of times j apart, with Bartlett's w = 1 - j / (lags + 1),
  times n / (n - k). That is Newey and West's estimator for a series, and Driscoll and Kraay's for a panel.

The totals of all cells may not fit in memory, so the cells are read a window at a time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._blocks.arrays import to_host
from .._blocks.coded import ones
from .._blocks.rows import Rows, add_each
from .._core.problem import Problem
from .._errors import CollinError, counted
from .._kernels.sandwich import CellKey, Totals, Window, cell_totals, used_cells
from .._passes import Pass, Steps
from .._types import Floats, Name
from .covariance import Covariance

WINDOW_VALUES = 6_000_000  # cells times estimates; a pass holds about eight such arrays, or 400 MB
LEAST_TIMES = 3  # the scores sum to zero, so those of two times are one number and its negative


class KeySums:
    """What the cells of one key, or of one pair of keys, add up to."""

    def __init__(self, name: Name, noun: str, full: bool) -> None:
        self.name, self.noun, self._full = name, noun, full
        self.count = 0
        self.products: Any = 0.0  # the sum of s s', or its diagonal
        self._concentration: Any = 0.0

    def add(self, totals: Totals) -> None:
        """Take in the cells of one window."""
        if len(totals.cells) and totals.cells[0] < 0:
            raise CollinError(
                f"The cluster {self.name!r} is missing in {counted(int(totals.rows[0]), 'used row')}. Fill "
                "or drop them."
            )
        self.count += len(totals.cells)
        self.products += _products(totals.scores, self._full)
        self._concentration += _products(totals.squared_pulls, False)

    @property
    def squares(self) -> Floats:
        """The sum of each estimate's squared totals."""
        return np.asarray(self.products.diagonal() if self._full else self.products)

    @property
    def effective(self) -> Floats:
        """The effective number of cells of each estimate.

        That is 1 / sum(h**2), where h is a cell's share of the squared pulls. It is the number of cells when
        all count alike, and one when a single cell decides the estimate.
        """
        return np.asarray(1 / self._concentration)


class CellVariances(NamedTuple):
    """The variances, and what the guards need to judge them."""

    variances: Floats
    df: int
    keys: Sequence[KeySums]
    by_row: Floats  # the sum of each estimate's squared scores, as if every row were a cell
    fitted_exactly: int  # the number of rows whose residual is only rounding


@dataclass
class Scores:
    """Reads the totals of the scores. The arguments are those of `cell_totals`."""

    problem: Problem
    pulls: Floats
    residual: Floats
    rounding: float
    full: bool
    by_row: Any = 0.0  # these two describe the rows of the last `read`
    fitted_exactly: int = 0

    def fits(self, cells: int) -> bool:
        """Whether the totals of so many cells fit in one window."""
        return cells * len(self.pulls) <= WINDOW_VALUES

    def windows(self, key: CellKey, cells_per_level: Floats | None = None) -> list[Window]:
        """Ranges of a key's levels whose totals fit in memory. The first also holds the gaps."""
        if cells_per_level is None:
            step = max(WINDOW_VALUES // len(self.pulls), 1)
            edges = [] if self.fits(self.problem.rows) else list(range(step, key.size, step))
        else:
            numbers = np.cumsum(cells_per_level) * len(self.pulls) // WINDOW_VALUES
            edges = (1 + np.flatnonzero(np.diff(numbers))).tolist()
        return [Window(key, start, stop) for start, stop in pairwise([-1, *edges, key.size])]

    def read(
        self, windows: list[Window], groupings: list[list[CellKey]], takers: list[Callable[[Totals], None]]
    ) -> Steps[None]:
        """Give the totals of each grouping to its taker, one window after another."""
        self.by_row, self.fitted_exactly = 0.0, 0
        options = {"pulls": self.pulls, "residual": self.residual, "rounding": self.rounding}
        for window in windows:
            run = partial(cell_totals, groupings=groupings, window=window, **options, **self.problem.reading)
            *totals, squares, exact = yield Pass(run, add_each)
            for take in takers:
                take(totals.pop(0))
            self.by_row += squares
            self.fitted_exactly += exact


def clustered(scores: Scores, covariance: Covariance) -> Steps[CellVariances]:
    """The variances under one cluster key or two."""
    problem = scores.problem
    keys = [CellKey(name, len(problem.setting.keys[name])) for name in covariance.clusters]
    keys.sort(key=lambda key: -key.size)
    sums = [KeySums(key.name, "cluster", scores.full) for key in keys]
    pairs = KeySums(None, "pair", scores.full)
    if len(keys) == 1:
        yield from scores.read(scores.windows(keys[0]), [keys], [sums[0].add])
    else:
        yield from _read_two_keys(scores, keys, sums, pairs)
    for each in sums:
        if each.count < 2:
            raise CollinError(
                f"The used rows all have the same value of {each.name!r}, and cluster= needs two clusters at "
                "least."
            )
    variances = sum(each.products * each.count / (each.count - 1) for each in sums)
    if pairs.count:
        variances -= pairs.products * pairs.count / (pairs.count - 1)
    if covariance.kind == "hc1":
        rank = problem.parameters - (yield from _nested_rank(problem, sums))
        variances *= (problem.rows - 1) / (problem.rows - rank)
    df = min(each.count for each in sums) - 1
    return CellVariances(variances, df, sums, scores.by_row, scores.fitted_exactly)


def _read_two_keys(scores: Scores, keys: list[CellKey], sums: list[KeySums], pairs: KeySums) -> Steps[None]:
    """Add up the cells of each key and of their pairs: in one pass, if they fit in one window."""
    problem, (larger, smaller) = scores.problem, keys
    if scores.fits(min(problem.rows, larger.size * smaller.size)):
        takers = [sums[0].add, sums[1].add, pairs.add]
        yield from scores.read([Window(larger, -1, larger.size)], [[larger], [smaller], keys], takers)
        return
    yield from scores.read(scores.windows(smaller), [[smaller]], [sums[1].add])
    # A pair lies within one level of the larger key, so windows of that key split the pairs too.
    rows_per_level = np.fromiter(problem.setting.keys[larger.name].values(), float)
    windows = scores.windows(larger, np.minimum(rows_per_level, smaller.size))
    yield from scores.read(windows, [[larger], keys], [sums[0].add, pairs.add])


def _nested_rank(problem: Problem, clusters: Sequence[KeySums]) -> Steps[int]:
    """The rank, less the intercept's, of the absorbed effects whose levels each lie within one cluster.

    G / (G - 1) already allows for those, so they do not count in k. That is fixest's rule.
    """
    keys, nested, others = problem.setting.keys, [], 0
    for name, levels in problem.transform.absorbed.items():
        inside = any(name == cluster.name for cluster in clusters)
        for cluster in clusters:
            if not inside and cluster.count <= levels:
                pair = [(name, len(keys[name])), (cluster.name, len(keys[cluster.name]))]
                cells = yield Pass(partial(used_cells, keys=pair, **problem.reading), np.union1d)
                inside = len(cells) == levels
        if inside:
            nested.append(levels - 1)
        else:
            others += levels - 1
    # Nested effects may overlap one another, so their ranks need not add up.
    return max(min(sum(nested), problem.transform.rank - 1 - others), *nested, 0)


def over_time(scores: Scores, covariance: Covariance) -> Steps[CellVariances]:
    """The HAC variances. A lag is a step from one distinct time of the used rows to the next."""
    problem, name = scores.problem, covariance.time
    times = yield from distinct_times(problem)
    count = len(times)
    if count < LEAST_TIMES:
        raise CollinError(
            f"cov='hac' needs at least {LEAST_TIMES} distinct times, and the used rows have {count} in "
            f"{name!r}. Check time=, or use cluster= for a short panel."
        )
    lags = default_lags(count) if covariance.lags is None else int(covariance.lags)
    if lags >= count:
        raise CollinError(
            f"lags={lags:,} reaches beyond the {count:,} distinct times of {name!r}. Use fewer lags, or "
            f"leave out lags= to get {default_lags(count)}."
        )
    key, sums = CellKey(name, count, times), KeySums(name, "time", scores.full)
    bartlett = _Bartlett(lags, len(scores.pulls), scores.full)

    def take(totals: Totals) -> None:
        sums.add(totals)
        bartlett.add(totals.scores)

    yield from scores.read(scores.windows(key), [[key]], [take])
    variances = bartlett.total() * problem.rows / problem.residual_df
    df = min(problem.residual_df, count - 1)
    return CellVariances(variances, df, [sums], scores.by_row, scores.fitted_exactly)


def default_lags(times: int) -> int:
    """Newey and West's rule of thumb, the whole part of 4 (T / 100)**(2 / 9)."""
    return int(4 * (times / 100) ** (2 / 9) + 1e-9)  # rounding must not take an exact 16 down to 15


class _Bartlett:
    """The sum of (1 - j / (lags + 1)) s_t s_u' over all pairs of times that are j <= lags apart.

    Slide a window of lags + 1 times along the series, from where it first touches it to where it last does.
    Two times j apart share lags + 1 - j of those windows. So the sum equals that of the squared window totals
    over lags + 1, which costs the same for any number of lags and is never negative.
    """

    def __init__(self, lags: int, estimates: int, full: bool) -> None:
        self._lags, self._full = lags, full
        self._recent = np.zeros((lags + 1, estimates))  # the running sums at the last times that were added
        self._products: Any = 0.0

    def add(self, scores: Floats) -> None:
        """Take in the totals of the next times, in order."""
        running = np.concatenate([self._recent, scores])
        np.cumsum(running[self._lags :], axis=0, out=running[self._lags :])
        self._products += _products(running[self._lags + 1 :] - running[: len(scores)], self._full)
        self._recent = running[len(scores) :].copy()

    def total(self) -> Floats:
        """The sum, once the window has slid off the end."""
        last_windows = self._recent[-1] - self._recent[:-1]
        return np.asarray((self._products + _products(last_windows, self._full)) / (self._lags + 1))


def _products(totals: Floats, full: bool) -> Floats:
    """The sum over the rows of `totals` of s s', or only its diagonal."""
    return totals.T @ totals if full else np.einsum("ij,ij->j", totals, totals)


def distinct_times(problem: Problem) -> Steps[Floats]:
    """The times of the used rows, in order."""
    name, reading = problem.setting.time, problem.reading

    def run(rows: Rows) -> Floats:
        parts = rows.reduce(lambda block: [rows.codes(name)[block.span][ones(block.values) > 0]], **reading)
        return np.asarray(to_host(rows.xp.unique(rows.xp.concatenate(parts))))

    return np.asarray((yield Pass(run, np.union1d)))
