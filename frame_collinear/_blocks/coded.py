"""Blocks whose categoricals stay codes, and the few products that kernels need of any block.

A dense block is an array of columns by rows. A `Coded` block stands for the same array, but holds a term with
many levels as one *entry* a row: the column that is not zero, and its value. With D the matrix of those
entries, s the shift and o the row of ones, the block's coded columns are D - s o'. Within fixed effects
they are D - M[g] o' - s o', where M holds the shares of each column in the level g of a row.

Kernels go through `project`, `cross`, `ones` and `dense`, and so never learn which form a block has.
"""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._types import Array, Floats, Ints
from .arrays import namespace, sums_by


class Layout(NamedTuple):
    """Where the rows of a coded block belong among the columns that it stands for."""

    width: int
    places: Ints  # the column of each dense row, the ones first
    entries: list[slice]  # the columns among which each entry lies


@dataclass(frozen=True)
class Coded:
    """See the top of this module."""

    stored: Array  # the dense rows, then the value of each entry
    cells: list[Array]  # for each entry, its column, counted from the start of its slice
    layout: Layout
    shift: Floats  # of every column; zero for the dense ones, which are stored shifted
    within: tuple[Ints, Any] | None = None  # g for each row, and M as a sparse matrix; only on the host

    @property
    def shape(self) -> tuple[int, int]:
        return self.layout.width, self.stored.shape[1]

    @property
    def numbers(self) -> Array:
        """The dense rows."""
        return self.stored[: len(self.layout.places)]

    def entries(self) -> list[tuple[slice, Array, Array]]:
        """The columns, the cells and the values of each entry."""
        values = (self.stored[i] for i in range(len(self.layout.places), len(self.stored)))
        return list(zip(self.layout.entries, self.cells, values, strict=True))

    def sparse(self) -> Any:
        """D', as a SciPy matrix of rows by columns."""
        from scipy.sparse import csr_matrix

        (width, count), each = self.shape, len(self.cells)
        columns = np.empty((count, each), dtype=np.int32)
        for i, (at, cells, _) in enumerate(self.entries()):
            np.add(cells, at.start, out=columns[:, i], casting="unsafe")
        values, starts = self.stored[-each:].T.ravel(), np.arange(0, each * count + 1, each, dtype=np.int32)
        return csr_matrix((values, columns.ravel(), starts), shape=(count, width))


Values: TypeAlias = "Array | Coded"


def stored(values: Values) -> Array:
    """The array to scale or zero in order to scale or zero rows of the frame."""
    return values.stored if isinstance(values, Coded) else values


def ones(values: Values) -> Array:
    """The first column: the root of each row's weight, and zero for a row that is not used."""
    return stored(values)[0]


def column(values: Values, slot: int) -> Array:
    """A writable view of a numeric column, such as a target. `slot` is its place in the factor."""
    if not isinstance(values, Coded):
        return values[1 + slot]
    return values.stored[int(np.searchsorted(values.layout.places, 1 + slot))]


def part(values: Values, rows: Any) -> Values:
    """Some of the frame's rows."""
    if not isinstance(values, Coded):
        return values[:, rows]
    within = values.within and (values.within[0][rows], values.within[1])
    return replace(
        values, stored=values.stored[:, rows], cells=[c[rows] for c in values.cells], within=within
    )


def dense(values: Values) -> Array:
    """The array that a block stands for."""
    if not isinstance(values, Coded):
        return values
    xp = namespace(values.stored)
    out = xp.asarray(-values.shift)[:, None] * ones(values)
    out[xp.asarray(values.layout.places)] = values.numbers
    rows = xp.arange(values.shape[1])
    for at, cells, entry in values.entries():
        out[cells + at.start, rows] += entry
    if values.within is not None:
        levels, shares = values.within
        out -= shares[levels].toarray().T * ones(values)
    return out


def project(matrix: Array, values: Values) -> Array:
    """`matrix @ block`."""
    if not isinstance(values, Coded):
        return matrix @ values
    xp = namespace(matrix)
    on_numbers = matrix[:, xp.asarray(values.layout.places)]
    on_numbers[:, 0] -= matrix @ xp.asarray(values.shift)
    if xp is not np:
        out = on_numbers @ values.numbers
        for at, cells, entry in values.entries():
            out += matrix[:, cells + at.start] * entry
        return out
    by_column = np.ascontiguousarray(matrix.T)
    out = values.sparse() @ by_column
    out += values.numbers.T @ on_numbers.T
    if values.within is not None:
        levels, shares = values.within
        if shares.shape[0] > len(levels):
            present, levels = np.unique(levels, return_inverse=True)
            shares = shares[present]
        out -= (shares @ by_column).take(levels, axis=0) * ones(values)[:, None]
    return out.T


def cross(values: Values, other: Array) -> Array:
    """`block @ other.T`."""
    if not isinstance(values, Coded):
        return values @ other.T
    xp, inner = namespace(other), values.numbers @ other.T
    out = xp.asarray(-values.shift)[:, None] * inner[0]
    out[xp.asarray(values.layout.places)] = inner
    if xp is np:
        out += values.sparse().T @ other.T
    else:
        for at, cells, entry in values.entries():
            out[at] += sums_by(cells, at.stop - at.start, other, entry)
    if values.within is not None:
        levels, shares = values.within
        out -= shares.T @ sums_by(levels, shares.shape[0], other, ones(values))
    return out


def level_sums(values: Coded, levels: Ints, count: int) -> Any:
    """The weighted sums of the coded columns in each of `count` levels, as a sparse matrix."""
    from scipy.sparse import coo_matrix

    entries = values.entries()
    places = np.tile(levels, len(entries)), np.concatenate([cells + at.start for at, cells, _ in entries])
    sums = (values.stored[-len(entries) :] * ones(values)).ravel()
    return coo_matrix((sums, places), shape=(count, values.shape[0])).tocsr()


def products(values: Coded) -> Array:
    """What is not zero of the Gram matrix of an unshifted block, as one vector. See `assemble`."""
    xp, entries = namespace(values.stored), values.entries()
    pieces = [cross(values, values.numbers)]
    pieces += [
        xp.bincount(cells, entry * entry, minlength=at.stop - at.start) for at, cells, entry in entries
    ]
    for (at, cells, entry), (to, others, second) in combinations(entries, 2):
        rows, columns = at.stop - at.start, to.stop - to.start
        pieces.append(xp.bincount(cells * columns + others, entry * second, minlength=rows * columns))
    if values.within is not None:
        levels, shares = values.within
        weights = np.bincount(levels, ones(values) ** 2, minlength=shares.shape[0])
        half = level_sums(values, levels, len(weights)) - shares.multiply(weights[:, None] / 2)
        pieces.append((half.T @ shares).toarray())
    return xp.concatenate([piece.reshape(-1) for piece in pieces])


def assemble(layout: Layout, sums: Floats) -> Floats:
    """The Gram matrix, from the sum of the `products` of all blocks."""
    width, places, entries = layout
    gram, read = np.zeros((width, width)), 0

    def take(*shape: int) -> Floats:
        nonlocal read
        read += int(np.prod(shape))
        return sums[read - int(np.prod(shape)) : read].reshape(shape)

    gram[:, places] = take(width, len(places))
    gram[places] = gram[:, places].T
    for at in entries:
        own = np.arange(at.start, at.stop)
        gram[own, own] += take(len(own))
    for at, to in combinations(entries, 2):
        counts = take(at.stop - at.start, to.stop - to.start)
        gram[at, to] += counts
        gram[to, at] += counts.T
    if read < len(sums):  # within fixed effects: D D' - H'M - M'H
        before, taken = gram.diagonal().copy(), take(width, width)
        gram -= taken + taken.T
        explained = gram.diagonal() <= 1e-12 * before  # an indicator keeps about a row's weight, or nothing
        gram[explained] = gram[:, explained] = 0.0
    return gram
