"""The adapter for pandas."""

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from functools import partial
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._blocks.readers import Buffers, Matrix, Reader
from .._table import Table
from .._types import Array, Ints, Name
from .arrow import dictionary_codes
from .base import SAMPLE_VALUES, Encoded, Given, host_vector, no_labels
from .indexed import IndexedFrame
from .kinds import Kind, Role
from .pandas_columns import densified, object_kind, view_or_reader
from .pandas_tables import to_pandas
from .phrases import PANDAS
from .times import NO_TIME, Times

COPIED_CELLS = 100_000  # up to this many values, copying columns together is quicker than viewing each
_MANY_ARRAYS = 90  # pandas warns from 100 arrays on, and a few columns may be added

_FLOAT_SIZES: dict[type, int] = {np.dtypes.Float32DType: 4, np.dtypes.Float64DType: 8}


class PandasFrame(IndexedFrame):
    library = "pandas"
    phrases = PANDAS

    def kinds(self, names: Sequence[Name]) -> list[Kind]:
        kinds = super().kinds(names)
        for i, kind in enumerate(kinds):
            if not kind.numeric and _holds_objects(self.dtype(names[i])):
                kinds[i] = object_kind(self._dense(names[i]))
        return kinds

    def _dense(self, name: Name) -> Any:
        return densified(self.column(name))

    def sample(self, name: Name) -> list[str]:
        column = self._dense(name)
        spread = column.iloc[:: max(1, len(column) // SAMPLE_VALUES)].dropna()
        return [str(value) for value in (spread if len(spread) else column.dropna()).iloc[:SAMPLE_VALUES]]

    def head(self, name: Name, count: int) -> list[str | None]:
        values = densified(self.column(name).iloc[:count])
        pairs = zip(values.tolist(), values.isna().tolist(), strict=True)
        return [None if gap else str(value) for value, gap in pairs]

    def _reindexed(self, series: Any) -> Any:
        places = series.index.get_indexer(self.native.index)
        return densified(series).iloc[places] if places.min(initial=0) >= 0 else None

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
        """Yield one reader for neighbouring float columns that share an array, and else each column alone."""
        places = np.array([self.places.get(name, -2) for name in names])  # -2 is next to no column
        sizes = np.array([_FLOAT_SIZES.get(type(dtype), 0) for dtype in map(self._dtypes.get, names)])
        continues_run = (np.diff(places) == 1) & (sizes[1:] == sizes[:-1]) & (sizes[1:] > 0)
        for start, stop in pairwise([0, *(np.flatnonzero(~continues_run) + 1), len(names)]):
            run = names[start:stop]
            matrix = self._matrix(self.places[run[0]], len(run)) if len(run) > 1 else None
            if matrix is None:
                yield from (view_or_reader(name, self.column(name)) for name in run)
            else:
                yield Matrix(matrix.__getitem__, len(run))

    def _matrix(self, start: int, count: int) -> Any:
        """Return neighbouring columns as one array, or None if that would take a costly copy."""
        columns = slice(start, start + count)
        cheap = len(self) <= count or len(self) * count <= COPIED_CELLS
        if cheap or np.may_share_memory(
            self.native.iloc[:1].iloc[:, columns].to_numpy(), self.native.iloc[:, start].to_numpy()
        ):
            return self.native.iloc[:, columns].to_numpy()
        return None

    def _factorize(self, name: Name) -> Encoded:
        column = self._dense(name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            return Encoded(column.array.codes, column.dtype.categories.tolist, True)
        if self.kinds([name])[0].role is Role.CATEGORY:  # an Arrow dictionary
            codes, categories = dictionary_codes(column.array.__arrow_array__())
            return Encoded(codes, pd.arrays.ArrowExtensionArray(categories).tolist, self._is_ordered(name))
        arrow_floats = column.dtype.kind == "f" and isinstance(column.dtype, pd.ArrowDtype)
        if arrow_floats:  # Arrow keeps NaN apart from null
            column = column.mask(np.isnan(column.to_numpy(float, na_value=np.nan)))
        try:
            codes, values = pd.factorize(column)
        except TypeError:
            raise no_labels(name) from None
        labels = partial(_signed_labels, values) if arrow_floats else values.tolist
        return Encoded(codes.astype(np.min_scalar_type(-len(values) - 1)), labels, False)

    def _times(self, name: Name) -> Times | None:
        if self.kinds([name])[0].role not in (Role.DATE, Role.DURATION):
            return super()._times(name)
        column = self._dense(name)
        if _holds_objects(column.dtype):
            column = column.infer_objects()
        if isinstance(column.dtype, pd.ArrowDtype):
            chunks = column.array.__arrow_array__()
            ticks = chunks.cast(f"int{chunks.type.bit_width}").cast("int64").fill_null(NO_TIME).to_numpy()
            date_unit = "D" if chunks.type.bit_width == 32 else "ms"
            return Times(ticks, getattr(chunks.type, "unit", date_unit))
        if column.dtype.kind in "Mm" or isinstance(column.dtype, pd.PeriodDtype):
            index = pd.Index(column, copy=False)
            return Times(index.asi8, getattr(index, "unit", None))
        return super()._times(name)

    def _as_series(self, name: Given, value: Any) -> Any:
        if isinstance(value, pd.Series):
            return self._aligned(name, value)
        if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray) and value.ndim == 1:
            return pd.Series(value.to_flat_index() if isinstance(value, pd.MultiIndex) else value)
        return pd.Series(host_vector(name, value), copy=False)

    def table(self, table: Table) -> Any:
        return to_pandas(table, self._key_dtype)

    def _key_dtype(self, name: Name) -> Any:
        dtype = self.dtype(name)
        return dtype.subtype if isinstance(dtype, pd.SparseDtype) else dtype

    def per_row(self, columns: Mapping[str, Array], words: Mapping[str, Sequence[str]]) -> Any:
        data = dict(columns)
        for name, choices in words.items():
            codes = np.nan_to_num(columns[name], nan=len(choices)).astype(int)
            data[name] = pd.Series([*choices, None]).array.take(codes)
        return pd.DataFrame(data, index=self.native.index.copy(), copy=False)

    def assign(self, columns: Mapping[str, Array]) -> Any:
        """pandas warns of each column that is inserted into a frame of many arrays, but not of a `concat`."""
        native = self.native
        if len(self.names) < _MANY_ARRAYS or native.columns.nlevels > 1:
            return super().assign(columns)
        result = super().assign({name: values for name, values in columns.items() if name in self.places})
        new = {name: values for name, values in columns.items() if name not in self.places}
        result = pd.concat([result, pd.DataFrame(new, index=result.index, copy=False)], axis=1)
        result.columns.name, result.attrs = native.columns.name, deepcopy(native.attrs)
        return result

    def _independent(self, native: Any) -> Any:
        result = native.copy(deep=pd.__version__.startswith("2."))  # pandas 3 copies on write
        result.index, result.columns = native.index.copy(), native.columns.copy()  # their names can be set
        return result

    def _set(self, native: Any, name: Name, values: Any) -> None:
        native.isetitem(self.places[name], values)


def _holds_objects(dtype: Any) -> bool:
    stored = dtype.subtype if isinstance(dtype, pd.SparseDtype) else dtype
    return isinstance(stored, np.dtypes.ObjectDType)


class _MinusZero(float):
    """The label -0.0, which differs from 0.0 here because pandas groups the two apart in an Arrow column."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _MinusZero)

    def __hash__(self) -> int:
        return 1


def _signed_labels(values: Any) -> list[Any]:
    return [_MinusZero(value) if str(value) == "-0.0" else value for value in values.tolist()]
