"""The middle of a sandwich estimator. Row i moves the coefficients by g_i e_i, with g_i = (X'X)^-1 x_i.

Only variances are wanted, so the sums are of squares: over the rows, or over each cluster's total.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._blocks.arrays import sums_by, to_host
from .._blocks.coded import ones, project
from .._blocks.readers import Span
from .._blocks.rows import Block, Rows
from .._types import Array, Floats, Ints, Name
from .leverage import Scoring


def squared_moves(block: Block, basis: Scoring, moves: Array, *, power: int, floor: float) -> Array:
    """The sums of (g e)**2 / (1 - leverage)**power, then the count of extreme rows, which are left out."""
    xp, rows = block.xp, basis.scores(block.values)
    extreme, moved = rows.squares[-1] < floor, project(moves, block.values)
    factors = xp.where(extreme, 0.0, rows.values[-1] ** 2 / rows.squares[-1] ** power)
    moved *= moved
    return xp.concatenate([moved @ factors, extreme.sum()[None] * 1.0])


class Totals(NamedTuple):
    """Sums for each combination of levels of some keys. The last two count used and extreme rows."""

    cells: Ints  # sorted; negative where a key has a gap
    sums: Floats

    def merge(self, other: "Totals") -> "Totals":
        """Of two partitions."""
        cells = np.union1d(self.cells, other.cells)
        sums = np.zeros((len(cells), self.sums.shape[1]))
        for each in (self, other):
            sums[np.searchsorted(cells, each.cells)] += each.sums
        return Totals(cells, sums)

    def used(self) -> "Totals":
        """Without the cells that have no used row."""
        used = self.sums[:, -2] > 0
        return Totals(self.cells[used], self.sums[used])


def _cells(rows: Rows, keys: Sequence[tuple[Name, int]]) -> tuple[Ints, Callable[[Span], Array]]:
    """The cells that these rows may have, and the function that gives each row's place among them."""
    xp, (name, size) = rows.xp, keys[0]
    if len(keys) == 1 and size <= len(rows):
        return np.arange(-1, size), lambda span: rows.codes(name)[span] + 1
    own = rows.span(0, len(rows))
    cells = rows.codes(name)[own].astype(np.int64)
    for name, size in keys[1:]:
        codes = rows.codes(name)[own]
        cells = xp.where(xp.minimum(cells, codes) < 0, -1, cells * size + codes)
    distinct, places = xp.unique(cells, return_inverse=True)
    if rows.index is None:
        return to_host(distinct), places.__getitem__
    return to_host(distinct), lambda span: places[xp.searchsorted(rows.index, span)]


def cluster_totals(
    rows: Rows,
    keys: list[list[tuple[Name, int]]],
    basis: Scoring,
    moves: Floats,
    floor: float,
    **options: Any,
) -> list[Totals]:
    """The totals of g e for each list of keys, which come with their numbers of levels."""
    found = [_cells(rows, some) for some in keys]

    def kernel(block: Block, basis: Scoring, moves: Array) -> list[Array]:
        xp, scores, used = block.xp, basis.scores(block.values), (ones(block.values) > 0) * 1.0
        moved = project(moves, block.values)
        moved *= scores.values[-1]
        values = xp.concatenate([moved, used[None], (scores.squares[-1:] < floor) * 1.0])
        return [sums_by(place(block.span), len(cells), values, used) for cells, place in found]

    def merge(left: list[Array], right: list[Array]) -> list[Array]:
        return [a + b for a, b in zip(left, right, strict=True)]

    least = max(len(cells) for cells, _ in found)
    sums = rows.reduce(kernel, basis, moves, merge=merge, least=least, **options)
    return [Totals(cells, to_host(each)).used() for (cells, _), each in zip(found, sums, strict=True)]


def used_cells(rows: Rows, keys: list[tuple[Name, int]], **options: Any) -> Ints:
    """The combinations of levels that have a used row."""
    cells, place = _cells(rows, keys)

    def kernel(block: Block) -> Array:
        return block.xp.bincount(place(block.span), ones(block.values), minlength=len(cells))

    return cells[to_host(rows.reduce(kernel, least=len(cells), **options)) > 0]
