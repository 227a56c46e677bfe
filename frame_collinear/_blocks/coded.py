"""Blocks whose large categoricals stay codes, and the few products that kernels need of any block.

A dense block is an array of columns by rows. A `Coded` block stands for the same array, but holds a
categorical of many levels as one *entry* for each row: which of its dummies is not zero, and that one's
value. With D the matrix of those entries, s the shift and o the column of ones, those columns are D - s o'.
Within fixed effects they are also less their `Fitted` values, which are dense but need never be formed.

Kernels go through `project`, `cross`, `ones` and `dense`, and so never learn which form a block has.
"""

from dataclasses import dataclass, replace
from itertools import combinations
from math import prod
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from .._types import Array, Floats, Ints
from .arrays import namespace, sums_by


class Layout(NamedTuple):
    """Where the parts of a coded block belong among the columns that it stands for."""

    width: int
    places: Ints  # of the dense columns, the ones first
    entries: list[slice]  # for each entry, the columns among which it lies


class Fitted(Protocol):
    """Unweighted values to subtract from the coded columns of a block on the host."""

    def times(self, matrix: Floats | None) -> Floats:
        """These values, as rows by columns, times a matrix; or the values themselves."""

    def part(self, rows: Any) -> "Fitted":
        """Those of some rows."""


@dataclass(frozen=True)
class Coded:
    """A block with some columns as codes, as the top of this module describes."""

    stored: Array  # the dense columns, then the value of each entry
    cells: list[Array]  # for each entry, its column in each row, counted from the start of its slice
    layout: Layout
    shift: Floats  # of every column; zero for the dense ones, which are stored shifted
    less: Fitted | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.layout.width, self.stored.shape[1]

    @property
    def numbers(self) -> Array:
        """The dense columns."""
        return self.stored[: len(self.layout.places)]

    def entries(self) -> list[tuple[slice, Array, Array]]:
        """The columns, the cells and the values of each entry."""
        values = (self.stored[i] for i in range(len(self.layout.places), len(self.stored)))
        return list(zip(self.layout.entries, self.cells, values, strict=True))

    def sparse(self) -> Any:
        """D', as a SciPy matrix of rows by columns."""
        from scipy.sparse import csr_matrix

        (width, count), per_row = self.shape, len(self.cells)
        columns = np.empty((count, per_row), dtype=np.int32)
        for i, (at, cells, _) in enumerate(self.entries()):
            np.add(cells, at.start, out=columns[:, i], casting="unsafe")
        values = self.stored[-per_row:].T.ravel()
        starts = np.arange(0, per_row * count + 1, per_row, dtype=np.int32)
        return csr_matrix((values, columns.ravel(), starts), shape=(count, width))


Values: TypeAlias = "Array | Coded"


def stored(values: Values) -> Array:
    """The array to scale or zero, in order to scale or zero rows of the block."""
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
    """Some of the block's rows."""
    if not isinstance(values, Coded):
        return values[:, rows]
    cells, less = [own[rows] for own in values.cells], values.less and values.less.part(rows)
    return replace(values, stored=values.stored[:, rows], cells=cells, less=less)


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
    if values.less is not None:
        out -= values.less.times(None).T * ones(values)
    return out


def project(matrix: Array, values: Values) -> Array:
    """`matrix @ block`: some combinations of the columns, in each row."""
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
    if values.less is not None:
        fitted = values.less.times(by_column)
        fitted *= ones(values)[:, None]
        out -= fitted
    return out.T


def cross(values: Values, other: Array) -> Array:
    """`block @ other.T`: the sums over the rows of each column times each of some other columns."""
    if not isinstance(values, Coded) or values.less is not None:
        return dense(values) @ other.T
    xp, with_numbers = namespace(other), values.numbers @ other.T
    out = xp.asarray(-values.shift)[:, None] * with_numbers[0]
    out[xp.asarray(values.layout.places)] = with_numbers
    if xp is np:
        out += values.sparse().T @ other.T
    else:
        for at, cells, entry in values.entries():
            out[at] += sums_by(cells, at.stop - at.start, other, entry)
    return out


def products(values: Coded) -> Array:
    """The parts of the Gram matrix that can be other than zero, as one vector. It ignores `shift` and `less`.

    They are every column times the dense ones, each entry's squares, and the table of each pair of entries.
    """
    xp, entries = namespace(values.stored), values.entries()
    pieces = [cross(values, values.numbers)]
    for at, cells, entry in entries:
        pieces.append(xp.bincount(cells, entry * entry, minlength=at.stop - at.start))
    for (at, cells, entry), (to, others, second) in combinations(entries, 2):
        rows, columns = at.stop - at.start, to.stop - to.start
        pieces.append(xp.bincount(cells * columns + others, entry * second, minlength=rows * columns))
    return xp.concatenate([piece.reshape(-1) for piece in pieces])


def assemble(layout: Layout, sums: Floats) -> Floats:
    """The Gram matrix, from the sum of the `products` of all blocks."""
    width, places, entries = layout
    gram, taken = np.zeros((width, width)), 0

    def take(*shape: int) -> Floats:
        nonlocal taken
        taken += prod(shape)
        return sums[taken - prod(shape) : taken].reshape(shape)

    gram[:, places] = take(width, len(places))
    gram[places] = gram[:, places].T
    for at in entries:
        own = np.arange(at.start, at.stop)
        gram[own, own] += take(len(own))
    for at, to in combinations(entries, 2):
        counts = take(at.stop - at.start, to.stop - to.start)
        gram[at, to] += counts
        gram[to, at] += counts.T
    return gram
