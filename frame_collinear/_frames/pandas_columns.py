"""Reading one pandas column as numbers, whichever way it is stored: NumPy, masked, Arrow, sparse or objects.

A column is viewed where its buffer allows that, and otherwise converted one block of rows at a time.
"""

import numbers
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._blocks.readers import EXACT_INTEGERS, Column, Reader, Span
from .._errors import CollinError
from .._types import Name
from .base import too_long
from .kinds import Kind, Role

# By what `pandas.api.types.infer_dtype` calls the objects.
_OBJECT_KINDS = {
    "integer": Kind(Role.NUMBER),
    "boolean": Kind(Role.BOOLEAN),
    "complex": Kind(Role.COMPLEX),
    "empty": Kind(Role.EMPTY),
    "string": Kind(Role.TEXT),
    **dict.fromkeys(["floating", "mixed-integer-float", "decimal"], Kind(Role.NUMBER, "float64")),
    **dict.fromkeys(["date", "datetime", "datetime64", "time", "period"], Kind(Role.DATE)),
    **dict.fromkeys(["timedelta", "timedelta64"], Kind(Role.DURATION)),
}


def object_kind(column: Any) -> Kind:
    """Tell what a column of Python objects holds, from its values."""
    inferred = pd.api.types.infer_dtype(column, skipna=True)
    if inferred in _OBJECT_KINDS:
        return _OBJECT_KINDS[inferred]
    types = set(map(type, column.dropna()))
    if not types:
        return Kind(Role.EMPTY)
    if all(issubclass(each, numbers.Real | Decimal | np.bool_) for each in types):
        return Kind(Role.NUMBER, "float64")
    return Kind(Role.TEXT if str in types else Role.OTHER)


def view_or_reader(name: Name, column: Any) -> Any:
    """Return a NumPy view of a numeric column if there is one, and else a `Reader` that converts it."""
    dtype, array = column.dtype, column.array
    if isinstance(dtype, pd.ArrowDtype) and dtype.name.startswith("decimal"):
        return Column(partial(_decimals, array))
    if dtype.kind not in "fiub":
        return _object_reader(name, densified(column))
    if isinstance(dtype, np.dtype):
        return column.to_numpy()
    if isinstance(dtype, pd.SparseDtype):
        return _sparse_reader(array)
    if isinstance(dtype, pd.ArrowDtype):
        chunks = array.__arrow_array__()
        if chunks.num_chunks == 1 and not chunks.null_count and dtype.kind != "b":  # booleans are bits
            return chunks.chunk(0).to_numpy()
    elif not column.hasnans:
        return array.to_numpy(dtype=dtype.numpy_dtype)
    elif hasattr(array, "_data") and hasattr(array, "_mask"):  # no public call gives these without a copy
        return Column(array._data.__getitem__, array._mask.__getitem__)
    if dtype.kind == "f":
        return Column(lambda span: array[span].to_numpy(dtype=dtype.numpy_dtype, na_value=np.nan))
    zero = dtype.numpy_dtype.type(0).item()
    return Column(
        lambda span: array[span].to_numpy(dtype=dtype.numpy_dtype, na_value=zero),
        lambda span: np.asarray(array[span].isna()),
    )


def densified(column: Any) -> Any:
    """Return a sparse column as an ordinary one with the same values and gaps. Any other is returned as is.

    pandas' own `to_dense` casts a gap to the column's type, which makes it a huge integer, or True.
    """
    if not isinstance(column.dtype, pd.SparseDtype):
        return column
    sparse = column.array
    if sparse.dtype.kind not in "iub" or not pd.isna(sparse.fill_value):
        fill = np.nan if sparse.dtype.kind == "f" and pd.isna(sparse.fill_value) else sparse.fill_value
        places = np.full(len(sparse), -1)
        places[sparse.sp_index.indices] = np.arange(sparse.npoints)
        return pd.Series(pd.api.extensions.take(sparse.sp_values, places, allow_fill=True, fill_value=fill))
    reader, everything = _sparse_reader(sparse), slice(0, len(sparse), 1)
    assert reader.nulls is not None
    nullable = pd.arrays.BooleanArray if sparse.dtype.kind == "b" else pd.arrays.IntegerArray
    return pd.Series(nullable(reader.take(everything), reader.nulls(everything)))


def _sparse_reader(sparse: Any) -> Column:
    stored_rows, values, fill = sparse.sp_index.indices, sparse.sp_values, sparse.fill_value
    if not pd.isna(fill):
        return Column(partial(_spread, stored_rows, values, fill))
    if values.dtype.kind == "f":
        return Column(partial(_spread, stored_rows, values, np.nan))
    present = np.zeros(len(values), dtype=bool)
    return Column(partial(_spread, stored_rows, values, 0), partial(_spread, stored_rows, present, True))


def _spread(stored_rows: Any, values: Any, fill: Any, span: Span) -> Any:
    """Return some rows of a column that has `values` in the sorted `stored_rows`, and `fill` elsewhere."""
    if isinstance(span, slice) and span.step == 1:
        first, last = np.searchsorted(stored_rows, np.array([span.start, span.stop], stored_rows.dtype))
        out = np.full(span.stop - span.start, fill, dtype=values.dtype)
        out[stored_rows[first:last] - span.start] = values[first:last]
        return out
    rows = np.arange(span.start, span.stop, span.step) if isinstance(span, slice) else span
    out = np.full(len(rows), fill, dtype=values.dtype)
    if len(values):
        nearest = np.minimum(np.searchsorted(stored_rows, rows.astype(stored_rows.dtype)), len(values) - 1)
        is_stored = stored_rows[nearest] == rows
        out[is_stored] = values[nearest[is_stored]]
    return out


def _decimals(array: Any, span: Span) -> Any:
    """Convert some rows of an Arrow decimal column to floats, with NaN for a gap.

    The usual decimal is a 128-bit integer to be divided by 10**scale. Reading its two halves straight from
    the buffer is several times faster than Arrow's cast, and rounds correctly up to 15 digits.
    """
    chunks = array[span].__arrow_array__()
    part = chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()
    if part.type.bit_width != 128 or not len(part):
        return part.cast("float64").to_numpy(zero_copy_only=False)
    halves = np.frombuffer(part.buffers()[1], "<i8", 2 * len(part), 16 * part.offset)
    low, high = halves[0::2], halves[1::2]
    values = low.astype(np.float64)
    beyond = high - (low >> 63)  # `low` was read with a sign, so this is zero if it holds the whole value
    if beyond.any():
        values += beyond * 2.0**64
    values /= 10.0**part.type.scale
    if part.null_count:
        values[part.is_null().to_numpy(zero_copy_only=False)] = np.nan
    return values


def _object_reader(name: Name, column: Any) -> Reader:
    if object_kind(column.astype(object)).role not in (Role.NUMBER, Role.BOOLEAN, Role.EMPTY):
        raise CollinError(
            f"{name!r} holds values that are not numbers in some rows. Convert it with pd.to_numeric."
        )
    array = column.array
    dtype: Any = np.float64
    if pd.api.types.infer_dtype(column, skipna=True) == "integer":
        largest = column.dropna().abs().max()
        if largest >= 2**63:
            raise too_long(name)
        if largest > EXACT_INTEGERS:
            dtype = np.int64

    def take(span: Span) -> Any:
        values = np.asarray(array[span], dtype=object)
        return np.where(pd.isna(values), 0, values).astype(dtype)

    return Column(take, lambda span: np.asarray(pd.isna(array[span])))
