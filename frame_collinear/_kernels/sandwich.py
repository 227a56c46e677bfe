"""The sums over rows that make the middle of a sandwich estimator.

An estimate that is linear in y is a weighted sum of the rows' targets. The weight a_i of row i is its *pull*
on that estimate, and a_i e_i, with e_i its residual, is its *score*. Robust variances are sums of squared
scores. Clustered and HAC variances first add the scores up within each *cell*: a cluster, a pair of clusters,
or a time.

The `Scores` and `Scoring` of `leverage` are another thing: a row's coordinates, from which its pulls follow.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._blocks.arrays import namespace, sums_by, to_host
from .._blocks.coded import ones, project
from .._blocks.readers import Span
from .._blocks.rows import Block, Rows, add_each
from .._types import Array, Floats, Ints, Name
from .leverage import Scoring
from .stack import Padded


def squared_residuals(residuals: Array, complements: Array, power: int) -> Array:
    """Each row's estimate of its error variance: e**2 / (1 - leverage)**power."""
    squares = residuals * residuals
    return squares / complements**power if power else squares


def weighted_products(pulls: Array, weights: Array, full: bool) -> Array:
    """The sum over the rows of w a a', or only its diagonal. It may overwrite `pulls`.

    `pulls` is estimates by rows. For the diagonal, both arrays may also have a leading axis of groups.
    """
    if full:
        return (pulls * weights) @ pulls.T
    pulls *= pulls
    return (pulls @ weights[..., None])[..., 0]


def robust_sums(
    rows: Rows, basis: Scoring, pulls: Floats, power: int, floor: float, full: bool, **options: Any
) -> tuple[Floats, ...]:
    """The sum of the squared scores, and the number of rows that it leaves out.

    `pulls` takes a block to the pulls of its rows. A row is left out where one less its leverage is under
    `floor`, because its residual has then lost its digits.
    """

    def kernel(block: Block, basis: Scoring, pulls: Array) -> tuple[Array, ...]:
        scores = basis.scores(block.values)
        extreme = scores.squares[-1] < floor
        weights = block.xp.where(
            extreme, 0.0, squared_residuals(scores.values[-1], scores.squares[-1], power)
        )
        return weighted_products(project(pulls, block.values), weights, full), extreme.sum()

    sums = rows.reduce(kernel, basis, pulls, merge=add_each, outputs=len(pulls), **options)
    return tuple(to_host(each) for each in sums)


class CellKey(NamedTuple):
    """A column that sorts the rows into cells. Its levels are numbered from 0, and a gap is -1."""

    name: Name
    size: int
    times: Any = None  # for a time column, its distinct values in order; a time's number is its rank

    def codes(self, rows: Rows, span: Span) -> Array:
        """The number of each row's level."""
        codes = rows.codes(self.name)[span]
        if self.times is None:
            return codes
        # The time of a row that is not used may be missing from `times`. Any rank will do for it.
        return rows.xp.searchsorted(rows.xp.asarray(self.times[1:]), codes, side="right")


class Totals(NamedTuple):
    """Sums within each cell that has a used row."""

    cells: Ints  # sorted; -1 holds the rows that have a gap in a key
    rows: Floats  # the number of used rows
    scores: Floats  # cells by estimates
    squared_pulls: Floats  # cells by estimates; without columns for pairs of clusters, which need none

    @classmethod
    def empty(cls, estimates: int, with_pulls: bool) -> "Totals":
        """The totals of no rows."""
        squares = np.zeros((0, estimates if with_pulls else 0))
        return cls(np.zeros(0, dtype=int), np.zeros(0), np.zeros((0, estimates)), squares)

    def __add__(self, other: Any) -> "Totals":
        """The totals of two partitions."""
        if not len(self.cells) or not len(other.cells):
            return self if len(self.cells) else Totals(*other)
        if self.cells[-1] < other.cells[0]:  # as when the frame is sorted by the key
            joined: list[Any] = [np.concatenate(both) for both in zip(self, other, strict=True)]
            return Totals(*joined)
        cells = union(self.cells, other.cells)
        own, theirs = np.searchsorted(cells, self.cells), np.searchsorted(cells, other.cells)
        merged = []
        for first, second in zip(self[1:], other[1:], strict=True):
            sums = np.zeros((len(cells), *first.shape[1:]))
            sums[own] = first
            sums[theirs] += second
            merged.append(sums)
        return Totals(cells, *merged)


def union(left: Ints, right: Ints) -> Ints:
    """The distinct values of two sorted arrays. A stable sort merges them far faster than `union1d`."""
    both = np.sort(np.concatenate([left, right]), kind="stable")
    return np.delete(both, np.flatnonzero(both[1:] == both[:-1]))


class _Scored(NamedTuple):
    """Some rows, with their places among the cells. The rows are on the last axis of each array."""

    places: Array
    pulls: Array
    residuals: Array
    used: Array


class _Running:
    """Sums by cell in the making. Adding two of these uses both up.

    A table of all cells for every block would cost far more than the block when there are many cells. So rows
    wait until there are as many of them as cells, and are then added up together.
    """

    def __init__(self, cells: int, with_pulls: bool, scored: _Scored) -> None:
        self._cells, self._with_pulls = cells, with_pulls
        self._waiting, self._sums = [scored], list[Array]()
        self._add_up(cells)

    def __add__(self, other: "_Running") -> "_Running":
        self._waiting += other._waiting
        self._take(other._sums)
        other._waiting, other._sums = [], []
        self._add_up(self._cells)
        return self

    def totals(self, cells: Ints) -> Totals:
        """The finished sums, on the host."""
        self._add_up(1)
        sums = [to_host(each) for each in self._sums]
        filled = np.flatnonzero(sums[0])
        kept: Any = filled
        if len(filled) and filled[-1] - filled[0] < len(filled):  # one run of cells, which needs no copy
            kept = slice(filled[0], filled[-1] + 1)
        return Totals(cells[kept], *(each[kept] for each in sums))

    def _take(self, sums: list[Array]) -> None:
        if not self._sums:
            self._sums = sums
        elif sums:
            for total, more in zip(self._sums, sums, strict=True):
                total += more

    def _add_up(self, least: int) -> None:
        """Add the waiting rows to the sums, if there are at least so many."""
        waiting, cells = self._waiting, self._cells
        if sum(len(each.places) for each in waiting) < least:
            return
        xp, scored = namespace(waiting[0].pulls), waiting[0]
        if len(waiting) > 1:
            scored = _Scored(*(xp.concatenate(parts, axis=-1) for parts in zip(*waiting, strict=True)))
        waiting.clear()
        self._take(_sums_by_cell(scored, cells, self._with_pulls))


def _sums_by_cell(scored: _Scored, cells: int, with_pulls: bool) -> list[Array]:
    """The `rows`, `scores` and `squared_pulls` of `Totals`, for every cell."""
    (places, pulls, residuals, used), xp = scored, namespace(scored.pulls)
    if xp is not np:  # each sum by cell waits for the device, so the three are taken as one
        squares = pulls * pulls if with_pulls else pulls[:0]
        sums = sums_by(places, cells, xp.concatenate([used[None], pulls * residuals, squares]), used)
        return [sums[:, 0], sums[:, 1 : 1 + len(pulls)], sums[:, 1 + len(pulls) :]]
    pulls = np.asfortranarray(pulls)  # the order that both sparse products read
    squares = sums_by(places, cells, pulls * pulls, used) if with_pulls else np.zeros((cells, 0))
    return [np.bincount(places, used, minlength=cells), sums_by(places, cells, pulls, residuals), squares]


class Window(NamedTuple):
    """The rows whose level of a key is numbered from `start` up to, but not including, `stop`."""

    key: CellKey
    start: int
    stop: int

    def among(self, rows: Rows) -> Rows:
        """Those of some rows that are in the window."""
        key, span = self.key, rows.span(0, len(rows))
        if self.start < 0 and self.stop == key.size:
            return rows
        values = rows.codes(key.name)[span]

        def before(level: int) -> Array:
            return values < (level if key.times is None else key.times[level])

        if self.start < 0:
            inside = before(self.stop)
        elif self.stop == key.size:
            inside = ~before(self.start)
        else:
            inside = before(self.stop) & ~before(self.start)
        return rows.subset(rows.positions(span)[inside])


class ScoreMaps(NamedTuple):
    """What a pass needs to compute the scores of a block, and to find its rows of leverage one."""

    pulls: Floats  # takes a block to the pulls of its rows
    basis: Scoring
    rounding: float  # the largest residual that a row of leverage one can show
    floor: float  # one less the leverage of such a row is under this
    # For rows that were really deleted: their positions in the source, and their pulls above their residuals.
    known: tuple[Ints, Floats] | None = None


def cell_totals(
    rows: Rows, groupings: Sequence[Sequence[CellKey]], window: Window, maps: ScoreMaps, **options: Any
) -> tuple[Any, ...]:
    """The `Totals` of each grouping, which is one key or a pair, for the rows in a window.

    Two sums over single rows follow: that of the squared scores, and the number that may have leverage one.
    """
    rows, count = window.among(rows), len(maps.pulls)
    if not len(rows):
        empty = [Totals.empty(count, len(keys) == 1) for keys in groupings]
        return (*empty, np.zeros(count), 0)
    found, on_host = [_cells(rows, keys, window) for keys in groupings], rows.xp is np

    def kernel(block: Block, to_pulls: Array, to_residual: Array, basis: Scoring) -> tuple[Any, ...]:
        pulls, residuals = project(to_pulls, block.values), project(to_residual, block.values)[0]
        if maps.known is not None:
            positions, exact = map(block.xp.asarray, maps.known)
            hits = (positions[:, None] == rows.positions(block.span) + rows.start) * 1.0
            others, exact = 1.0 - hits.sum(axis=0), exact @ hits
            pulls, residuals = pulls * others + exact[:-1], residuals * others + exact[-1]
        used, running = (ones(block.values) > 0) * 1.0, []
        for keys, (cells, places) in zip(groupings, found, strict=True):
            scored = _Scored(places(block.span), pulls, residuals, used)
            running.append(_Running(len(cells), len(keys) == 1, scored))
        return (*running, (pulls * pulls) @ (residuals * residuals), extreme(block, residuals, used, basis))

    def extreme(block: Block, residuals: Array, used: Array, basis: Scoring) -> Any:
        # Leverages cost as much as all the rest, so the host computes them only for rows without a residual.
        # A device would have to wait in order to pick those.
        if on_host:
            suspects = rows.positions(block.span)[np.abs(residuals) < maps.rounding * used]
            if not len(suspects):
                return 0
            block = rows.load(suspects, **options)
        return (basis.scores(block.values).squares[-1] < maps.floor).sum()

    last_score = np.eye(1, len(maps.basis.matrix), len(maps.basis.matrix) - 1)
    operands = maps.pulls, maps.basis.combined(last_score), maps.basis
    light = replace(rows, needs_leverage=not on_host)
    *running, squares, extremes = light.reduce(kernel, *operands, merge=add_each, outputs=count, **options)
    totals = [each.totals(cells) for each, (cells, _) in zip(running, found, strict=True)]
    return (*totals, to_host(squares), int(extremes))


def stack_totals(padded: Padded, names: Sequence[Name], pulls: Array, residuals: Array) -> Totals:
    """The totals in the cells of each group of a stack, on the host, with a leading axis of groups.

    Each group's cells come first and in order, and empty cells pad it. `pulls` is groups by estimates by
    rows.
    """
    xp, (groups, count, length) = namespace(pulls), pulls.shape
    places, owners = xp.arange(groups * length) // length, np.arange(groups)
    for name in names:  # renumbering after each key keeps the combined numbers within 64 bits
        levels, codes = xp.unique(padded.codes(name).reshape(-1), return_inverse=True)
        cells, places = xp.unique(places * len(levels) + codes, return_inverse=True)
        owners = owners[to_host(cells) // len(levels)]
    used = (padded.weights > 0).reshape(-1) * 1.0
    scored = _Scored(places, pulls.transpose(1, 0, 2).reshape(count, -1), residuals.reshape(-1), used)
    sums = [to_host(each) for each in _sums_by_cell(scored, len(owners), True)]

    filled = np.flatnonzero(sums[0])
    owners = owners[filled]
    ranks = np.arange(len(filled)) - np.searchsorted(owners, owners)
    most = ranks.max(initial=0) + 1
    tables = [np.zeros((groups, most, *each.shape[1:])) for each in sums]
    for table, each in zip(tables, sums, strict=True):
        table[owners, ranks] = each[filled]
    return Totals(np.arange(most), *tables)


def used_cells(rows: Rows, keys: Sequence[tuple[Name, int]], **options: Any) -> Ints:
    """The combinations of levels that have a used row. Each key comes with its number of levels."""
    cells, places = _cells(rows, [CellKey(*key) for key in keys])

    seen = rows.xp.zeros(len(cells) + 1)  # rows that are not used mark the last entry

    def mark(block: Block) -> int:
        seen[block.xp.where(ones(block.values) > 0, places(block.span), len(cells))] = 1.0
        return 0

    replace(rows, needs_leverage=False).reduce(mark, **options)
    return cells[to_host(seen)[:-1] > 0]


def _cells(
    rows: Rows, keys: Sequence[CellKey], window: Window | None = None
) -> tuple[Ints, Callable[[Span], Array]]:
    """The cells that these rows may have, and the function that gives the places of a span among them."""
    xp, first = rows.xp, keys[0]
    start, stop = -1, first.size
    if window is not None and window.key is first:
        start, stop = window.start, window.stop
    if len(keys) == 1 and stop - start <= 2 * len(rows):  # few enough to list all, which spares a sort
        return np.arange(start, stop), lambda span: first.codes(rows, span) - start
    everything = rows.span(0, len(rows))
    cells = first.codes(rows, everything).astype(np.int64)
    for key in keys[1:]:
        codes = key.codes(rows, everything)
        cells = xp.where(xp.minimum(cells, codes) < 0, -1, cells * key.size + codes)
    distinct, places = xp.unique(cells, return_inverse=True)
    if rows.index is None:
        return to_host(distinct), places.__getitem__
    return to_host(distinct), lambda span: places[xp.searchsorted(rows.index, span)]
