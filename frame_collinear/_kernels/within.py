"""Blocks within fixed effects: each column less the effects of the row's levels on that column.

The effects come from `_core.dummies`. Taking them out of a block is only a look-up in a table for each
absorbed categorical, so no dummy is ever formed. The first categorical is the one with most levels, and the
levels of all the *others* are numbered through, one categorical after another.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._blocks.arrays import namespace, to_device, to_host
from .._blocks.coded import Coded, Layout, Values, dense, ones
from .._blocks.readers import Indicators, Reader, Span
from .._blocks.rows import Block, Rows, numbers
from .._types import Array, Floats, Ints
from .crosstabs import Absorbed

SCORES_AT_A_TIME = 32  # keeps the temporary arrays about as small as a block


def numbered_through(absorbed: list[Absorbed], levels: list[Array]) -> list[Array]:
    """Renumber each row's level of the other categoricals, so that their levels follow one another."""
    starts = np.cumsum([0, *(each.size for each in absorbed[1:])]).tolist()
    return [own + start for own, start in zip(levels[1:], starts, strict=False)]


class LeverageByScores(NamedTuple):
    """Leverage as a sum of squared coordinates. It is accurate, but its cost grows with the levels."""

    base: Array  # one over the weight of each level of the first categorical
    first: Array  # coordinates by levels of the first categorical
    others: Array  # coordinates by levels of the others

    def scores(self, first: Array, others: list[Array], which: slice = slice(None)) -> Array:
        """The rows' coordinates in an orthonormal basis of what the other dummies add to the first."""
        scores = _look_up(self.first[which], first)
        for levels in others:
            scores += _look_up(self.others[which], levels)
        return scores

    def of(self, first: Array, others: list[Array]) -> Array:
        """The leverage, per unit of weight, of rows with these levels."""
        leverage = self.base[first]
        for start in range(0, len(self.first), SCORES_AT_A_TIME):
            scores = self.scores(first, others, slice(start, start + SCORES_AT_A_TIME))
            scores *= scores
            leverage += scores.sum(axis=0)
        return leverage


class LeverageByCells(NamedTuple):
    """Leverage as a quadratic form, tabulated for the pairs of levels that occur. Its cost is constant."""

    base: Array  # for each level of the first categorical
    cells: Array  # the sorted numbers of the pairs of a first and another level
    by_cell: Array
    between: Array  # other levels by other levels; it has no rows where there is only one other categorical

    def of(self, first: Array, others: list[Array]) -> Array:
        """The leverage, per unit of weight, of rows with these levels."""
        xp, leverage = namespace(first), self.base[first]
        for i, levels in enumerate(others):
            places = xp.searchsorted(self.cells, first * self.between.shape[1] + levels)
            leverage += self.by_cell[
                xp.minimum(places, len(self.cells) - 1)
            ]  # an unused row may have no cell
            for earlier in others[:i]:
                leverage += self.between[earlier, levels]
        return xp.maximum(leverage, 0.0)


Leverage: TypeAlias = LeverageByScores | LeverageByCells


class LeverageOnDemand:
    """Makes the tables of leverage when a pass first needs them. Coefficients and VIFs never do."""

    def __init__(self, source: Leverage | Callable[[], Leverage]) -> None:
        self._source, self._lock = source, threading.Lock()

    def __call__(self) -> Leverage:
        with self._lock:
            if callable(self._source):
                self._source = self._source()
            return self._source

    def __reduce__(self) -> tuple[Any, ...]:
        return LeverageOnDemand, (self(),)  # send the tables, so that the workers do not each make them


class CodedEffects(NamedTuple):
    """The effects on the columns that stay codes. As a table of levels by columns they would be too large."""

    means: Any  # first levels by columns, sparse
    shares: Any  # first levels by other levels, sparse: the mean of each other dummy
    others: Floats  # other levels by columns


class _FittedCodes(NamedTuple):
    """The sum of the effects of each row's levels on the coded columns: the `Fitted` of a block."""

    effects: CodedEffects
    first: Ints
    others: list[Ints]
    width: int  # of the block, which may end with a column of leverage

    def times(self, matrix: Floats | None) -> Floats:
        means, shares, others = self.effects
        if matrix is not None and len(others) > len(self.first):  # multiplying the table would cost more
            return self.times(None) @ matrix
        distinct, places = np.unique(self.first, return_inverse=True)
        matrix = None if matrix is None else matrix[: means.shape[1]]
        by_first = means[distinct].toarray() if matrix is None else means[distinct] @ matrix
        by_other = others if matrix is None else others @ matrix
        if self.others:
            by_first -= shares[distinct] @ by_other
        fitted = by_first[places]
        for levels in self.others:
            fitted += by_other[levels]
        return np.pad(fitted, ((0, 0), (0, self.width - means.shape[1]))) if matrix is None else fitted

    def part(self, rows: Any) -> "_FittedCodes":
        return self._replace(first=self.first[rows], others=[levels[rows] for levels in self.others])


@dataclass(frozen=True)
class Within:
    """What to take out of the blocks. It is filled in step by step, and stays on the host."""

    absorbed: list[Absorbed]
    shift: Floats  # the effects are those on the dense columns less this shift
    screen: bool
    keeps_codes: bool = True  # whether a large categorical among the terms may stay codes
    effects: tuple[Floats, ...] = ()  # for each categorical: levels by the dense columns, without the ones
    coded: CodedEffects | None = None  # until it is set, codes pass through as they are
    leverage: LeverageOnDemand | None = None  # if it is set, blocks end with the root of the leverage

    def view(self, rows: Rows) -> Rows:
        """The same rows within the effects."""
        sheet, width = rows.sheet, None
        if sheet.layout:
            sheet = replace(sheet, readers=[self._as_needed(reader, rows.xp) for reader in sheet.readers])
        if self.coded is not None or self.leverage is not None:
            width = sheet.width + (self.leverage is not None)
        return rows.transformed(_WithinBlocks(self, rows.xp), sheet=sheet, rebuilt_width=width)

    def _as_needed(self, reader: Reader, xp: Any) -> Reader:
        """Codes need sparse matrices, which are on the host, and values that need no shift."""
        if isinstance(reader, Indicators) and not (self.keeps_codes and xp is np and reader.pure):
            return replace(reader, coded=False)
        return reader


class _WithinBlocks:
    """The `BlockTransform` of one partition, with the tables on its device."""

    def __init__(self, within: Within, xp: Any) -> None:
        self._within, self._effects = within, [xp.asarray(table) for table in within.effects]
        self._leverage: Leverage | None = None

    def read(self, rows: Rows, span: Span, shift: Floats, scratch: Array | None) -> Block:
        xp, within = rows.xp, self._within
        block = rows.read(span, within.shift, within.screen, scratch)
        values: Any = block.values
        used = ones(values)
        if isinstance(values, Coded):
            values = replace(values, shift=np.zeros(len(values.shift)))  # the effects take out any constant
        if not self._effects:
            return block._replace(values=values)

        levels = [each.levels(rows, span) for each in within.absorbed]
        others, columns = numbered_through(within.absorbed, levels), numbers(values)[0][1:]
        for table, own in zip(self._effects, levels, strict=True):
            columns -= (table.take(own, axis=0) if xp is np else table[own]).T
        if within.screen or block.weights is not None or rows.excluded:
            columns *= used

        if within.leverage is not None:
            root = xp.zeros(len(used))
            if rows.needs_leverage:
                self._leverage = self._leverage or to_device(xp, within.leverage())
                root = xp.sqrt(self._leverage.of(levels[0], others)) * used
            values = _with_column(values, root)
        if within.coded is not None:
            values = replace(values, less=_FittedCodes(within.coded, levels[0], others, values.shape[0]))
        if shift.any():
            values = dense(values)
            values[1:] -= xp.asarray(shift)[:, None] * used
        return block._replace(values=values)


def _with_column(values: Values, column: Array) -> Values:
    """The block with one more dense column, last."""
    if not isinstance(values, Coded):
        return namespace(column).concatenate([values, column[None]])
    width, places, entries = values.layout
    stored = np.insert(values.stored, len(places), column, axis=0)
    layout = Layout(width + 1, np.append(places, width), entries)
    return Coded(stored, values.cells, layout, np.append(values.shift, 0.0))


def _look_up(table: Array, levels: Array) -> Array:
    """`table[:, levels]`. NumPy is quicker at it without the check of bounds."""
    return table.take(levels, axis=1, mode="wrap") if namespace(table) is np else table[:, levels]


def gram_of_scores(rows: Rows, absorbed: list[Absorbed], scores: LeverageByScores, **options: Any) -> Array:
    """The weighted cross-product of the rows' coordinates. It is the identity if the basis is accurate."""

    def kernel(block: Block, scores: LeverageByScores) -> Array:
        levels = [each.levels(rows, block.span) for each in absorbed]
        found = scores.scores(levels[0], numbered_through(absorbed, levels))
        found *= ones(block.values)
        return found @ found.T

    return to_host(rows.reduce(kernel, scores, outputs=len(scores.first), **options))
