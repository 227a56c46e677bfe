"""Ways to copy some rows of a frame's columns into a block, subtracting a shift on the way."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from .._types import Array, Floats
from .arrays import namespace

Span: TypeAlias = "slice | Array"  # rows of a partition: a slice, or an array of positions
FEW_BUFFERS, LONG_BUFFERS = 16, 8_000
EXACT_INTEGERS = 2.0**52  # a margin below the size at which float64 starts to round integers


class Reader(Protocol):
    """Neighbouring columns of the design."""

    @property
    def width(self) -> int:
        """How many columns it fills."""

    def fill(self, span: Span, out: Array, shift: Floats) -> None:
        """Write values less `shift` to the contiguous `out` (columns by rows), NaN where missing."""


@dataclass(frozen=True)
class Column:
    """One column, from a function that gives its rows in any real type."""

    take: Callable[[Span], Array]
    nulls: Callable[[Span], Array] | None = None  # for types that cannot hold NaN
    width = 1

    def fill(self, span: Span, out: Array, shift: Floats) -> None:
        xp = namespace(out)
        _subtract(self.take(span), float(shift[0]), out[0])
        if self.nulls is not None:
            xp.copyto(out[0], np.nan, where=self.nulls(span))


@dataclass(frozen=True)
class Buffers:
    """NumPy columns, each in its own buffer. One call copies many short ones, which spares the GIL."""

    arrays: list[Array]

    @property
    def width(self) -> int:
        return len(self.arrays)

    def fill(self, span: Span, out: Array, shift: Floats) -> None:
        if self.width <= FEW_BUFFERS or out.shape[1] >= LONG_BUFFERS or np.abs(shift).max() > EXACT_INTEGERS:
            for array, by, row in zip(self.arrays, shift, out, strict=True):
                _subtract(array[span], float(by), row)
        else:
            np.concatenate([array[span] for array in self.arrays], out=out.reshape(-1))
            out -= shift[:, None]


@dataclass(frozen=True)
class Matrix:
    """Columns that float64 holds exactly, from a function that gives a NumPy array of rows by columns."""

    take: Callable[[Span], Array]
    width: int

    def fill(self, span: Span, out: Array, shift: Floats) -> None:
        np.subtract(self.take(span).T, shift[:, None], out=out)


@dataclass(frozen=True)
class Indicators:
    """Terms of which a row has few that are not zero: a categorical, alone or times other variables.

    `take` gives, for each of the `count` entries of a row, its cell among the terms and its value. The value
    is zero in a reference level, and NaN where the row has a gap.
    """

    take: Callable[[Span], list[tuple[Array, Array]]]
    width: int
    count: int = 1
    coded: bool = False  # whether blocks keep the entries as they are, without a column for each term
    pure: bool = True  # whether its values are only 0 and 1

    def fill(self, span: Span, out: Array, shift: Floats) -> None:
        xp = namespace(out)
        entries, rows = self.take(span), xp.arange(out.shape[1])
        out[...] = xp.asarray(-shift)[:, None]
        for cells, values in entries:
            out[cells, rows] += xp.where(xp.isfinite(values), values, 0.0)
            xp.copyto(out[0], values, where=~xp.isfinite(values))


def span_length(span: Span) -> int:
    """The number of rows in a span."""
    return len(range(span.start, span.stop, span.step)) if isinstance(span, slice) else len(span)


def _subtract(values: Array, shift: float, out: Array) -> None:
    xp = namespace(out)
    if values.dtype.kind in "iu" and values.dtype.itemsize == 8 and abs(shift) > EXACT_INTEGERS:
        # Each half converts exactly, and the shift cancels the upper one before anything is rounded.
        low = values & 0xFFFFFFFF
        xp.subtract((values - low).astype(np.float64), shift, out=out)
        out += low.astype(np.float64)
    else:
        xp.subtract(values, shift, out=out, dtype=np.float64)
