"""Sums over the rows by the levels of absorbed categoricals, from which fixed effects are estimated."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from .._blocks.arrays import count_by, sums_by, to_host
from .._blocks.coded import Coded, ones
from .._blocks.readers import Span
from .._blocks.rows import Block, Rows, add_each, numbers
from .._types import Array, Floats, Ints, Name

CHUNK_ROWS = 2**21  # so many rows are tabulated at a time, which bounds the memory of sorting them


class Absorbed(NamedTuple):
    """One absorbed categorical. In a group that has only some of its levels, those are numbered afresh."""

    name: Name
    size: int  # the number of levels
    present: Ints | None = None  # the frame's codes of those levels; None if it has them all

    def levels(self, rows: Rows, span: Span) -> Array:
        """The level of each row of a span. A row that is not used may have any level."""
        xp, codes = rows.xp, rows.codes(self.name)[span]
        if self.present is None:
            return xp.maximum(codes, 0).astype(np.intp)
        return xp.searchsorted(xp.asarray(self.present[1:]), codes, side="right")


@dataclass(frozen=True)
class CrossTabs:
    """D'WD, where D has a dummy for every level of every absorbed categorical."""

    totals: list[Floats]  # for each categorical, the weight of each level
    pairs: dict[tuple[int, int], Any]  # for each two of them, the weight of each pair of levels; sparse

    def __add__(self, other: "CrossTabs") -> "CrossTabs":
        totals: list[Floats] = [own + more for own, more in zip(self.totals, other.totals, strict=True)]
        return CrossTabs(totals, {pair: table + other.pairs[pair] for pair, table in self.pairs.items()})


def present_levels(rows: Rows, names: list[Name]) -> list[Ints]:
    """For each of these columns, the codes that occur in the rows."""
    found = (to_host(rows.xp.unique(rows.codes(name)[rows.span(0, len(rows))])) for name in names)
    return [codes[codes >= 0] for codes in found]


def cross_tabulate(rows: Rows, absorbed: list[Absorbed], **options: Any) -> tuple[CrossTabs, ...]:
    """The cross-tabulations of the used rows: by count and then, if the frame has weights, by weight."""
    has_weights = rows.sheet.weights is not None
    row_weights: list[Array | None] = [None]
    if has_weights or options["screen"] or rows.excluded:  # otherwise the codes alone tell
        weights = rows.xp.concatenate(rows.reduce(_row_weights, scaled=False, keeps_codes=True, **options))
        row_weights = [(weights > 0) * 1.0, weights] if has_weights else [weights]
    found: tuple[CrossTabs, ...] = ()
    for start in range(0, len(rows), CHUNK_ROWS):
        stop = min(start + CHUNK_ROWS, len(rows))
        levels = [each.levels(rows, rows.span(start, stop)) for each in absorbed]
        more = tuple(
            _tabulate(rows.xp, absorbed, levels, None if own is None else own[start:stop])
            for own in row_weights
        )
        found = add_each(found, more) if found else more
    return found


def _row_weights(block: Block) -> list[Array]:
    return [ones(block.values) * (1.0 if block.weights is None else block.weights)]


def _tabulate(xp: Any, absorbed: list[Absorbed], levels: list[Array], weights: Array | None) -> CrossTabs:
    from scipy.sparse import csr_matrix

    sizes = [each.size for each in absorbed]
    totals = [to_host(count_by(own, size, weights)) * 1.0 for own, size in zip(levels, sizes, strict=True)]
    pairs = {}
    for a, b in combinations(range(len(absorbed)), 2):
        cells, values = (levels[a], levels[b]), xp.ones(len(levels[a])) if weights is None else weights
        if xp is not np:  # sum on the device, so that each pair of levels goes to the host once
            distinct, places = xp.unique(levels[a] * sizes[b] + levels[b], return_inverse=True)
            cells = np.divmod(to_host(distinct), sizes[b])
            values = to_host(count_by(places, len(distinct), values))
        pairs[a, b] = csr_matrix((values, cells), shape=(sizes[a], sizes[b]))
        pairs[a, b].eliminate_zeros()
    return CrossTabs(totals, pairs)


@dataclass(frozen=True)
class LevelSums:
    """D'WX: the weighted sums of a block's columns in each level, as a table for each categorical."""

    places: Ints  # of the block's dense columns, the ones first
    dense: list[Array]  # levels by those columns
    coded: list[Any]  # levels by all columns, sparse, for the columns that stay codes; empty if none do

    def __add__(self, other: "LevelSums") -> "LevelSums":
        dense = [own + more for own, more in zip(self.dense, other.dense, strict=True)]
        coded = [own + more for own, more in zip(self.coded, other.coded, strict=True)]
        return LevelSums(self.places, dense, coded)

    def joined(self) -> "LevelSums":
        """Add up the two parts of sums that were taken with `bounds`."""
        return LevelSums(self.places, [np.add(*np.hsplit(table, 2)) for table in self.dense], self.coded)


def sum_by_level(
    rows: Rows, absorbed: list[Absorbed], *, with_codes: bool, bounds: Floats | None = None
) -> LevelSums:
    """Sum the columns of the blocks in each level. Columns that are codes are summed only `with_codes`.

    `bounds` has a power of two for each dense column, which is well above any sum of it. Each value is then
    split into a multiple of the last digit of that, whose sums are exact, and a tiny rest. The tables have
    the sums of the first parts, and beside them those of the rests.
    """
    places = rows.layout.places if rows.layout else np.arange(rows.width)

    def kernel(block: Block) -> LevelSums:
        values, dense, coded = block.values, [], []
        columns, weights = numbers(values)[0], ones(values)
        if bounds is not None:
            columns, weights, bound = columns * weights, block.xp.ones(len(weights)), block.xp.asarray(bounds)
            coarse = (columns + bound[:, None]) - bound[:, None]
            columns = block.xp.concatenate([coarse, columns - coarse])
        if block.xp is np and len(absorbed) > 1:  # SciPy would make this copy for each categorical
            columns = np.asfortranarray(columns)
        for each in absorbed:
            levels = each.levels(rows, block.span)
            dense.append(sums_by(levels, each.size, columns, weights))
            if with_codes and isinstance(values, Coded):
                coded.append(_coded_sums(values, levels, each.size))
        return LevelSums(places, dense, coded)

    most = max(each.size for each in absorbed)
    sums = rows.reduce(kernel, least=most, keeps_codes=True, shift=np.zeros(rows.width - 1))
    return LevelSums(places, [to_host(table) for table in sums.dense], sums.coded)


def _coded_sums(values: Coded, levels: Ints, size: int) -> Any:
    from scipy.sparse import csr_matrix

    entries = values.entries()
    cells = np.tile(levels, len(entries)), np.concatenate([own + at.start for at, own, _ in entries])
    sums = (values.stored[-len(entries) :] * ones(values)).ravel()
    return csr_matrix((sums, cells), shape=(size, values.shape[0]))
