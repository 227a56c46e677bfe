"""Readers, which copy some rows of a frame's columns into a block of floats.

Each column has a shift, a value near its mean, which is subtracted on the way. That keeps the digits of a
column whose mean is large beside its spread.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from .._types import Array, Floats
from .arrays import namespace

Span: TypeAlias = "slice | Array"  # rows of a partition: a slice, or an array of positions
# A call for each column is the quickest copy, unless there are more columns than FEW_BUFFERS and the block
# has fewer rows than LONG_BUFFERS. Then the calls themselves take most of the time.
FEW_BUFFERS, LONG_BUFFERS = 16, 8_000
EXACT_INTEGERS = 2.0**52  # a margin below the size at which float64 starts to round integers


class Reader(Protocol):
    """Fills some neighbouring columns of a block."""

    @property
    def width(self) -> int:
        """The number of columns that it fills."""

    def fill(self, span: Span, out: Array, shift: Floats) -> None:
        """Write the values minus `shift` to the contiguous `out` (columns by rows), with NaN for gaps."""


@dataclass(frozen=True)
class Column:
    """Reads one column, through a function that returns some of its rows in any real type."""

    take: Callable[[Span], Array]
    nulls: Callable[[Span], Array] | None = None  # marks the gaps, for types that cannot hold NaN
    width = 1

    def fill(self, span: Span, out: Array, shift: Floats) -> None:
        xp = namespace(out)
        _subtract(self.take(span), float(shift[0]), out[0])
        if self.nulls is not None:
            xp.copyto(out[0], np.nan, where=self.nulls(span))


@dataclass(frozen=True)
class Buffers:
    """Reads NumPy columns that each have their own buffer."""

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
    """Reads columns that float64 holds exactly, through a function that returns NumPy rows by columns."""

    take: Callable[[Span], Array]
    width: int

    def fill(self, span: Span, out: Array, shift: Floats) -> None:
        np.subtract(self.take(span).T, shift[:, None], out=out)


@dataclass(frozen=True)
class Indicators:
    """Reads the dummies of a categorical, alone or multiplied by other variables.

    Of these `width` terms, a row has at most `count` that are not zero, which are its *entries*. For each
    entry `take` returns two arrays over the rows: which of the terms it is, and its value. The value is zero
    in a reference level, and NaN where the row has a gap.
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
            is_finite = xp.isfinite(values)
            if xp is np and len(entries) == 1 and is_finite.all():  # the usual case, in half the time
                out[cells, rows] = values - shift.take(cells)
                return
            out[cells, rows] += xp.where(is_finite, values, 0.0)
            xp.copyto(out[0], values, where=~is_finite)  # one such value marks the whole row


def span_length(span: Span) -> int:
    """Return the number of rows in a span."""
    return len(range(span.start, span.stop, span.step)) if isinstance(span, slice) else len(span)


def _subtract(values: Array, shift: float, out: Array) -> None:
    """Write `values - shift` as floats, exactly even for integers that float64 would round."""
    xp = namespace(out)
    if values.dtype.kind in "iu" and values.dtype.itemsize == 8 and abs(shift) > EXACT_INTEGERS:
        # Each half converts exactly, and the shift cancels the upper one before anything is rounded.
        low = values & 0xFFFFFFFF
        xp.subtract((values - low).astype(np.float64), shift, out=out)
        out += low.astype(np.float64)
    else:
        xp.subtract(values, shift, out=out, dtype=np.float64)
