"""Blocks within fixed effects.

The largest factor is taken out by subtracting each level's weighted means. The others are read as further
indicator columns Z, which lose those means too. With B the regression of the design's columns X on Z, the
final block is X - B'Z. Its last column is the root of the row's leverage by all the effects: its share of its
level's weight, plus its leverage in Z.
"""

from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from .._blocks.arrays import sums_by, to_host
from .._blocks.coded import Coded, level_sums, ones, project, stored
from .._blocks.readers import Indicators, Span
from .._blocks.rows import Block, Rows, add_each, numbers
from .._types import Array, Bools, Floats, Ints, Name

CODED_WIDTH = 48


class Absorbed(NamedTuple):
    """One factor. Its levels are numbered among the `present` ones, for a group that has only some."""

    name: Name
    size: int
    present: Ints | None = None
    alive: Bools | None = None  # None if no level has lost its rows as singletons

    def codes(self, rows: Rows) -> Any:
        """The function that gives the level of each row of a span. A row that is not used may have any."""
        xp, codes = rows.xp, rows.codes(self.name)
        if self.present is None:
            return lambda span: xp.maximum(codes[span], 0)
        present = xp.asarray(self.present[1:])
        return lambda span: xp.searchsorted(present, codes[span], side="right")

    @property
    def kept(self) -> Ints:
        """The levels that have rows."""
        return np.arange(self.size) if self.alive is None else np.flatnonzero(self.alive)


@dataclass(frozen=True)
class Within:
    """The stages that are known so far, on the host. The largest factor is first."""

    factors: list[Absorbed]
    shift: Floats  # of the design's own columns
    screen: bool
    expanded: bool = False  # whether the blocks have Z
    weights: Floats | None = None  # of each level
    means: Floats | None = None  # dense columns, the ones included, by levels
    shares: Any = None  # levels by coded columns, sparse
    places: Any = None  # of the dense columns
    regression: Floats | None = None  # B, with a row for each column of Z
    components: Floats | None = None  # combinations of Z that are orthonormal

    def view(self, rows: Rows) -> Rows:
        """The same rows, as these stages leave them."""
        xp, sheet = rows.xp, rows.sheet
        readers = [
            *sheet.readers,
            *(self._indicators(rows, f) for f in self.factors[1:] if self.expanded and len(f.kept) > 1),
        ]
        for i, reader in enumerate(readers):
            if isinstance(reader, Indicators) and reader.coded and not (xp is np and reader.pure):
                # Subtracting means from codes needs sparse matrices.
                readers[i] = replace(reader, coded=False)
        sheet = replace(sheet, readers=readers)
        reader = _Reader(self, replace(rows, sheet=sheet))
        return rows.transformed(
            reader, sheet=sheet, rebuilt_width=None if self.regression is None else reader.width
        )

    @staticmethod
    def _indicators(rows: Rows, factor: Absorbed) -> Indicators:
        kept, codes = factor.kept[1:], factor.codes(rows)
        cells, values = np.zeros(factor.size, dtype=np.intp), np.zeros(factor.size)
        cells[kept], values[kept] = np.arange(len(kept)), 1.0
        cells, values = rows.xp.asarray(cells), rows.xp.asarray(values)

        def take(span: Span) -> list[tuple[Array, Array]]:
            levels = codes(span).astype(np.intp)
            return [(cells[levels], values[levels])]

        return Indicators(take, len(kept), coded=len(kept) >= CODED_WIDTH)

    def estimates(self, combination: Floats) -> list[tuple[Name, Ints, Floats, float]]:
        """For each factor: the codes of its levels, their effects on a combination of the shifted columns,
        and the mean of those over the rows.
        """
        assert not (self.means is None or self.regression is None or self.weights is None)  # noqa: PT018
        others, main = self.regression @ combination, self.factors[0].kept
        whole, rows = np.concatenate([[0.0], combination, -others]), self.weights / self.weights.sum()
        first, means = whole[self.places] @ self.means, np.zeros(len(whole))
        means[self.places] = self.means @ rows
        if self.shares is not None:
            coded = np.isin(np.arange(1, len(self.shift) + 1), self.places, invert=True)
            first += self.shares @ whole - (self.shift * coded) @ combination
            means += rows @ self.shares
        found = [(first[main], float(first @ rows))]
        ends = np.cumsum([len(factor.kept) - 1 for factor in self.factors[1:]], dtype=int)
        for own, shares in zip(
            *(np.split(each, ends)[:-1] for each in (others, means[1 + len(combination) :])), strict=True
        ):
            found.append((np.append(0.0, own), float(own @ shares)))
        return [
            (factor.name, factor.kept if factor.present is None else factor.present[factor.kept], *own)
            for factor, own in zip(self.factors, found, strict=True)
        ]


class _Reader:
    """The `Transform` of one partition, with the tables on its device."""

    def __init__(self, within: Within, rows: Rows) -> None:
        xp, own, self._within = rows.xp, 1 + len(within.shift), within
        self.width = rows.sheet.width if within.regression is None else own + 1
        self._codes = [factor.codes(rows) for factor in within.factors]
        self._alive = [None if f.alive is None else xp.asarray(f.alive) for f in within.factors]
        self._means = None if within.means is None else xp.asarray(within.means)
        self._shift = np.append(within.shift, np.zeros(rows.sheet.width - own))
        if rows.sheet.layout and within.expanded:
            self._shift *= np.isin(np.arange(1, rows.sheet.width), rows.sheet.layout.places)
        self._final = None
        if within.regression is not None and within.components is not None and within.weights is not None:
            matrix = np.zeros((own + len(within.components), rows.sheet.width))
            matrix[np.arange(own), np.arange(own)] = 1.0
            matrix[1:own, own:], matrix[own:, own:] = -within.regression.T, within.components
            self._final = (
                xp.asarray(matrix),
                xp.asarray(1.0 / np.where(within.weights > 0, within.weights, 1.0)),
            )

    def read(self, rows: Rows, span: Span, shift: Floats, scratch: Array | None) -> Block:
        xp, within = rows.xp, self._within
        block = rows.read(span, self._shift, within.screen, scratch)
        values, levels = block.values, self._codes[0](span)
        used, whole = ones(values), not within.screen and block.weights is None and not rows.excluded
        for codes, alive in zip(self._codes, self._alive, strict=True):
            if alive is not None:
                used, whole = used * alive[codes(span)], False
        if self._means is not None:
            own, at = numbers(values)[0], levels.astype(np.intp)
            for i in range(1, len(own)) if xp is np else [slice(1, None)]:
                own[i] -= self._means[i].take(at, mode="wrap") if xp is np else self._means[i, at]
            if isinstance(values, Coded):
                values = replace(values, within=(at, within.shares))
        if not whole:
            stored(values)[...] *= used > 0
        if self._final is not None:
            (matrix, inverse_weights), own = self._final, self.width - 1
            values = (
                values
                if matrix.shape == (own, own) and not isinstance(values, Coded)
                else project(matrix, values)
            )
            leverage = inverse_weights[levels] * used + (values[own:] * values[own:]).sum(axis=0)
            values = xp.concatenate([values[:own], xp.sqrt(leverage)[None]])
        if isinstance(values, Coded):
            shifts = np.append(0.0, shift)
            values.numbers[...] -= xp.asarray(shifts[values.layout.places])[:, None] * used
            shifts[values.layout.places] = 0.0
            values = replace(values, shift=shifts if within.expanded else shifts + values.shift)
        elif shift.any():
            values[1:] -= xp.asarray(shift)[:, None] * used
        return block._replace(values=values, weights=None if block.weights is None else block.weights * used)


def present_levels(rows: Rows, names: list[Name]) -> list[Ints]:
    """The codes that the rows of each factor have."""
    found = (to_host(rows.xp.unique(rows.codes(name)[rows.span(0, len(rows))])) for name in names)
    return [codes[codes >= 0] for codes in found]


def count_levels(rows: Rows, factors: list[Absorbed], **reading: Any) -> tuple[Floats, ...]:
    """The used rows of each level; then for each ordered pair of factors, the sum of the second's codes."""
    xp, readers = rows.xp, [factor.codes(rows) for factor in factors]
    complete = not reading["screen"] and not rows.weighted

    def counts(span: Span, used: Array | None) -> tuple[Array, ...]:
        codes = [read(span).astype(np.intp) for read in readers]
        sums = [xp.bincount(own, used, minlength=f.size) for own, f in zip(codes, factors, strict=True)]
        for i, j in permutations(range(len(factors)), 2):
            sums.append(
                xp.bincount(codes[i], codes[j] * (1.0 if used is None else used), minlength=factors[i].size)
            )
        return tuple(sums)

    least = max(factor.size for factor in factors)
    if complete:  # the codes alone tell
        step = max(least, 2**20)
        spans = [rows.span(start, min(start + step, len(rows))) for start in range(0, len(rows), step)]
        total = counts(spans[0], None)
        for span in spans[1:]:
            total = add_each(total, counts(span, None))
    else:
        total = rows.reduce(
            lambda block: counts(block.span, (ones(block.values) > 0) * 1.0),
            merge=add_each,
            least=least,
            **reading,
        )
    return tuple(to_host(each) * 1.0 for each in total)


def sum_levels(rows: Rows, within: Within) -> tuple[Any, ...]:
    """The weighted sums, in each level of the largest factor, of the dense columns and of the coded ones."""
    rows, main = within.view(rows), within.factors[0]
    codes = main.codes(rows)

    def kernel(block: Block) -> tuple[Any, ...]:
        values, levels = block.values, codes(block.span)
        sums = sums_by(levels, main.size, numbers(values)[0], ones(values))
        return sums, level_sums(values, levels, main.size) if isinstance(values, Coded) else 0

    sums, coded = rows.reduce(
        kernel, merge=add_each, least=main.size, keeps_codes=True, shift=np.zeros(rows.width - 1)
    )
    return (
        to_host(sums),
        coded,
        Layouts(rows.sheet.layout.places if rows.sheet.layout else np.arange(rows.width)),
    )


class Layouts(NamedTuple):
    """The places of the dense columns, which every partition finds alike."""

    places: Ints

    def __add__(self, other: Any) -> "Layouts":
        return self
