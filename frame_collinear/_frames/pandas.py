"""The adapter for pandas."""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from functools import partial
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._blocks.readers import EXACT_INTEGERS, Buffers, Column, Matrix, Reader
from .._errors import CollinError
from .._table import Table
from .._types import Array, Ints, Name
from .base import SAMPLE_VALUES, Coded, Given, host_vector, no_labels, too_long
from .indexed import IndexedFrame
from .kinds import Kind, Role
from .pandas_tables import to_pandas

COPIED_CELLS = 100_000  # a run of columns this small is cheaper to copy than to take apart

_FLOAT_SIZES: dict[type, int] = {np.dtypes.Float32DType: 4, np.dtypes.Float64DType: 8}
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


class PandasFrame(IndexedFrame):
    library = "pandas"

    def kinds(self, names: Sequence[Name]) -> list[Kind]:
        kinds = super().kinds(names)
        for i, kind in enumerate(kinds):
            if not kind.numeric and isinstance(self.dtype(names[i]), np.dtypes.ObjectDType):
                kinds[i] = _object_kind(self.column(names[i]))
        return kinds

    def sample(self, name: Name) -> list[str]:
        column = self.column(name)
        spread = column.iloc[:: max(1, len(column) // SAMPLE_VALUES)].dropna()
        return [str(value) for value in (spread if len(spread) else column.dropna()).iloc[:SAMPLE_VALUES]]

    def head(self, name: Name, count: int) -> list[str | None]:
        values = self.column(name).iloc[:count]
        return [
            None if gap else str(value)
            for value, gap in zip(values.tolist(), values.isna().tolist(), strict=True)
        ]

    def _reindexed(self, series: Any) -> Any:
        places = series.index.get_indexer(self.native.index)
        return series.iloc[places] if places.min(initial=0) >= 0 else None

    def _series(self, index: Any) -> Any:
        return pd.Series(index)

    def row_labels(self, positions: Ints) -> list[Any]:
        return list(self.native.index[positions].tolist())

    def _make_readers(self, names: Sequence[Name]) -> list[Reader]:
        readers: list[Reader] = []
        for viewed, run in groupby(self._pieces(names), key=lambda piece: isinstance(piece, np.ndarray)):
            pieces = list(run)
            readers += [Buffers(pieces)] if viewed else pieces
        return readers

    def _pieces(self, names: Sequence[Name]) -> Iterator[Any]:
        """A reader for each run of neighbouring float columns that is one array, else each column's own."""
        places = np.array([self.places.get(name, -2) for name in names])
        sizes = np.array([_FLOAT_SIZES.get(type(dtype), 0) for dtype in map(self._dtypes.get, names)])
        joined = (np.diff(places) == 1) & (sizes[1:] == sizes[:-1]) & (sizes[1:] > 0)
        for start, stop in pairwise([0, *(np.flatnonzero(~joined) + 1), len(names)]):
            run = names[start:stop]
            matrix = self._matrix(self.places[run[0]], len(run)) if len(run) > 1 else None
            if matrix is None:
                yield from (_piece(name, self.column(name)) for name in run)
            else:
                yield Matrix(matrix.__getitem__, len(run))

    def _matrix(self, start: int, count: int) -> Any:
        """Neighbouring columns as one array, if that takes no copy or only one that costs little."""
        columns = slice(start, start + count)
        cheap = len(self) <= count or len(self) * count <= COPIED_CELLS
        if cheap or np.may_share_memory(
            self.native.iloc[:1].iloc[:, columns].to_numpy(), self.native.iloc[:, start].to_numpy()
        ):
            return self.native.iloc[:, columns].to_numpy()
        return None

    def _factorize(self, name: Name) -> Coded:
        column = self.column(name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            return Coded(column.array.codes, column.dtype.categories.tolist, True)
        if self.kinds([name])[0].role is Role.CATEGORY:  # an Arrow dictionary
            column = column.astype(pd.ArrowDtype(column.dtype.pyarrow_dtype.value_type))
        signed = column.dtype.kind == "f" and isinstance(column.dtype, pd.ArrowDtype)
        if signed:
            column = column.mask(np.isnan(column.to_numpy(float, na_value=np.nan)))
        try:
            codes, values = pd.factorize(column)
        except TypeError:
            raise no_labels(name) from None
        labels = partial(_signed_labels, values) if signed else values.tolist
        return Coded(codes.astype(np.min_scalar_type(-len(values) - 1)), labels, False)

    def _as_series(self, name: Given, value: Any) -> Any:
        if isinstance(value, pd.Series):
            return self._aligned(name, value)
        if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray) and value.ndim == 1:
            return pd.Series(value.to_flat_index() if isinstance(value, pd.MultiIndex) else value)
        return pd.Series(host_vector(name, value), copy=False)

    def table(self, table: Table) -> Any:
        return to_pandas(table, self.dtype)

    def per_row(self, columns: Mapping[str, Array], words: Mapping[str, Sequence[str]]) -> Any:
        data = dict(columns)
        for name, choices in words.items():
            codes = np.nan_to_num(columns[name], nan=len(choices)).astype(int)
            data[name] = pd.Series([*choices, None]).array.take(codes)
        return pd.DataFrame(data, index=self.native.index.copy(), copy=False)

    def _independent(self, native: Any) -> Any:
        result = native.copy(deep=pd.__version__.startswith("2."))  # pandas 3 copies on write
        result.index, result.columns = native.index.copy(), native.columns.copy()  # their names can be set
        return result

    def _set(self, native: Any, name: Name, values: Any) -> None:
        native.isetitem(self.places[name], values)


class _MinusZero(float):
    """pandas groups an Arrow column's -0.0 apart from its 0.0."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _MinusZero)

    def __hash__(self) -> int:
        return 1


def _signed_labels(values: Any) -> list[Any]:
    return [_MinusZero(value) if str(value) == "-0.0" else value for value in values.tolist()]


def _object_kind(column: Any) -> Kind:
    inferred = pd.api.types.infer_dtype(column, skipna=True)
    if inferred in _OBJECT_KINDS:
        return _OBJECT_KINDS[inferred]
    types = set(map(type, column.dropna()))
    if not types:
        return Kind(Role.EMPTY)
    if all(issubclass(kind, numbers.Real | Decimal | np.bool_) for kind in types):
        return Kind(Role.NUMBER, "float64")
    return Kind(Role.TEXT if str in types else Role.OTHER)


def _piece(name: Name, column: Any) -> Any:
    """A view of the column's buffer if it has one, else a reader that converts block by block."""
    dtype, array = column.dtype, column.array
    if isinstance(dtype, np.dtype):
        return column.to_numpy() if dtype.kind in "fiub" else _object_reader(name, column)
    if isinstance(dtype, pd.SparseDtype):
        return Column(lambda span: np.asarray(array[span], dtype=dtype.subtype))
    if dtype.kind not in "fiub":
        return _object_reader(name, column)
    if not isinstance(dtype, pd.ArrowDtype) and not column.hasnans:
        return array.to_numpy(dtype=dtype.numpy_dtype)
    if hasattr(array, "_data") and hasattr(array, "_mask"):  # no public call gives these without a copy
        return Column(array._data.__getitem__, array._mask.__getitem__)
    if isinstance(dtype, pd.ArrowDtype):
        chunks = array.__arrow_array__()
        if chunks.num_chunks == 1 and not chunks.null_count and dtype.kind != "b":
            return chunks.chunk(0).to_numpy()
    if dtype.kind == "f":
        return Column(lambda span: array[span].to_numpy(dtype=dtype.numpy_dtype, na_value=np.nan))
    zero = dtype.numpy_dtype.type(0).item()
    return Column(
        lambda span: array[span].to_numpy(dtype=dtype.numpy_dtype, na_value=zero),
        lambda span: np.asarray(array[span].isna()),
    )


def _object_reader(name: Name, column: Any) -> Reader:
    array = column.array
    if _object_kind(column.astype(object)).role not in (Role.NUMBER, Role.BOOLEAN, Role.EMPTY):
        raise CollinError(
            f"{name!r} holds values that are not numbers in some rows. Convert it with pd.to_numeric."
        )
    dtype: Any = np.float64
    if pd.api.types.infer_dtype(column, skipna=True) == "integer":
        largest = column.dropna().abs().max()
        if largest >= 2**63:
            raise too_long(name)
        dtype = np.int64 if largest > EXACT_INTEGERS else dtype

    def take(span: Any) -> Any:
        values = np.asarray(array[span], dtype=object)
        return np.where(pd.isna(values), 0, values).astype(dtype)

    return Column(take, lambda span: np.asarray(pd.isna(array[span])))
