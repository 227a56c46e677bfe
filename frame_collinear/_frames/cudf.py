"""The adapter for cuDF. It has run on cuDF's own code on a CPU, and never on a GPU: see docs/gpu.md."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

import cudf
import cupy
import numpy as np
import pandas as pd

from .._blocks.labels import NANOSECONDS
from .._blocks.readers import Column, Reader, Span
from .._cached import cached_property
from .._errors import CollinError, OutOfMemoryError
from .._table import Keys, Repeated, Table, TextLists, Texts
from .._types import Array, Ints, Name
from .base import SAMPLE_VALUES, Encoded, Given, check_vector, host_vector, refuse_labelled
from .indexed import IndexedFrame
from .kinds import Role
from .pandas_tables import to_pandas
from .phrases import CUDF
from .times import NO_TIME, Times


class CudfFrame(IndexedFrame):
    library = "cudf"
    phrases = CUDF
    xp = cupy

    @contextmanager
    def context(self) -> Iterator[None]:
        """Work on the frame's own device, and turn a failure there into an error that gives a way out."""
        try:
            with self._device():
                yield
        except (CollinError, Warning, np.linalg.LinAlgError):  # the last is the host's: see `checked_linalg`
            raise
        except Exception as error:
            cause = (
                f"A step on the GPU failed with {type(error).__name__}: {error}. Nothing was computed on "
                "the CPU instead."
            )
            if not isinstance(error, MemoryError):
                raise CollinError(f"{cause} Call .to_pandas() to work there.") from error
            raise OutOfMemoryError(
                f"{cause} Smaller blocks do not help. Free some device memory: delete frames that you no "
                "longer need, or fill the nulls of these columns, each of which is copied. Or call "
                ".to_pandas()."
            ) from error

    def _device(self) -> Any:
        """Find the device that holds the frame, from a view of one of its columns.

        Columns that may be spilled must not be viewed, and cuDF brings those back to the current device.
        """
        if len(self) and not _spills():
            for name, dtype in self._dtypes.items():
                if _is_plain(dtype) and not self.column(name).null_count:
                    return self.column(name).to_cupy().device
        return cupy.cuda.Device()

    @cached_property
    def _columns(self) -> list[Any]:
        return [series for _, series in self.native.items()]

    def _column(self, place: int) -> Any:
        return self._columns[place]

    def sample(self, name: Name) -> list[str]:
        return [str(value) for value in self.column(name).dropna().head(SAMPLE_VALUES).to_pandas()]

    def head(self, name: Name, count: int) -> list[str | None]:
        values = self.column(name).head(count).to_pandas()
        pairs = zip(values.tolist(), values.isna().tolist(), strict=True)
        return [None if gap else str(value) for value, gap in pairs]

    def _reindexed(self, series: Any) -> Any:
        """Match the labels by their values alone. cuDF's `reindex` also wants equal names and units of time.

        `keys` numbers the distinct labels, level by level: first the Series' rows, then the frame's.
        """
        count, keys = len(series), cupy.zeros(len(series) + len(self), dtype=np.int64)
        for i in range(series.index.nlevels):
            theirs, own = _comparable(series.index.get_level_values(i), self.native.index.get_level_values(i))
            codes, values = cudf.Series(theirs).factorize()
            codes = cupy.concatenate([cupy.where(codes < 0, len(values), codes), values.get_indexer(own)])
            keys = cupy.unique(keys * (len(values) + 2) + codes, return_inverse=True)[1]
        place_of_key = cupy.full(len(keys), -1)
        place_of_key[keys[:count]] = cupy.arange(count)
        places = place_of_key[keys[count:]]
        return None if bool((places < 0).any()) else series.take(places)

    def _series(self, index: Any) -> Any:
        return cudf.Series(index)

    def row_labels(self, positions: Ints) -> list[Any]:
        return list(self.native.index.take(cupy.asarray(positions)).to_pandas().tolist())

    def _make_readers(self, names: Sequence[Name]) -> list[Reader]:
        return [self.once(_reader, name) for name in names]

    def _factorize(self, name: Name) -> Encoded:
        column = self.column(name)
        declared, decimal = self.kinds([name])[0].role is Role.CATEGORY, _is_decimal(column.dtype)
        if declared:
            codes, values = _own_array(column.cat.codes.astype("int32").fillna(-1)), column.cat.categories
        elif decimal:  # an index cannot hold decimals
            codes, values = column.astype("str").factorize()
        elif _is_plain(column.dtype) and column.dtype.kind == "f":
            codes, values = column.nans_to_nulls().factorize()
        else:
            codes, values = column.factorize()

        def labels() -> list[Any]:
            return [Decimal(value) if decimal else value for value in values.to_pandas().tolist()]

        return Encoded(codes, labels, declared)

    def _times(self, name: Name) -> Times | None:
        column = self.column(name)
        if column.dtype.kind not in "Mm":
            return super()._times(name)
        return Times(_own_array(column.astype("int64").fillna(NO_TIME)), _time_unit(column.dtype))

    def _as_series(self, name: Given, value: Any) -> Any:
        if isinstance(value, cudf.Series):
            return self._aligned(name, value)
        if isinstance(value, cudf.Index) and value.nlevels == 1:
            return cudf.Series(value)
        if isinstance(value, cupy.ndarray):
            check_vector(name, value)
            return cudf.Series(_without_float16(value), nan_as_null=False)
        if isinstance(value, pd.Series):
            return self._aligned(name, _from_host(value))
        refuse_labelled(name, value)
        typed = isinstance(value, pd.api.extensions.ExtensionArray)
        return _from_host(pd.Series(value if typed else host_vector(name, value)))

    def table(self, table: Table) -> Any:
        def host_dtype(name: Name) -> Any:
            return None if _is_decimal(self.dtype(name)) else self.column(name).head(0).to_pandas().dtype

        labels = {name: _of_one_type(values) for name, values in table.labels.items()}
        names = _of_one_type(Texts(table.columns))
        columns = dict(zip(names, map(_of_one_type, table.columns.values()), strict=True))
        if len(columns) < len(table.columns):
            raise CollinError(
                "Two columns have the same name once it is written as text. Rename one of them."
            )
        return cudf.from_pandas(to_pandas(Table(labels, columns), host_dtype), nan_as_null=False)

    def per_row(self, columns: Mapping[str, Array], words: Mapping[str, Sequence[str]]) -> Any:
        result = cudf.DataFrame(dict(columns), nan_as_null=False)
        for name, choices in words.items():
            codes = cupy.where(cupy.isnan(columns[name]), len(choices), columns[name]).astype(np.int32)
            result[name] = cudf.Series([*choices, None]).take(codes).reset_index(drop=True)
        result.index = self.native.index.copy()
        return result

    def _independent(self, native: Any) -> Any:
        return native.copy()

    def _set(self, native: Any, name: Name, values: Any) -> None:
        native[name] = values


def from_array(array: Array, names: Sequence[str]) -> Any:
    """Copy a 2-D CuPy array into a frame on the same device."""
    with array.device:
        columns = {name: _without_float16(array[:, j]) for j, name in enumerate(names)}
        return cudf.DataFrame(columns, nan_as_null=False)


def _is_plain(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "fiub"


def _is_decimal(dtype: Any) -> bool:
    return str(dtype.name).startswith("decimal")


def _time_unit(dtype: Any) -> str:
    dtype = getattr(dtype, "pyarrow_dtype", dtype)
    return getattr(dtype, "unit", None) or np.datetime_data(dtype)[0]


def _spills() -> bool:
    """Tell whether cuDF moves columns to the host when memory runs short.

    It can never again move a column of which `to_cupy` has made a view, so then only copies are viewed.
    """
    return bool(cudf.get_option("spill"))


def _own_array(column: Any) -> Array:
    return (column.copy() if _spills() else column).to_cupy()


def _taker(column: Any) -> Callable[[Span], Array]:
    """Return a function that gives some rows of a column as an array, which is never written to."""
    if _spills():
        return lambda span: _own_array(column.iloc[span])
    return column.to_cupy().__getitem__


def _reader(frame: CudfFrame, name: Name) -> Reader:
    """Make the reader of a column. One with nulls or decimals is copied once, and any other is viewed."""
    column = frame.column(name)
    stored = np.float64 if _is_decimal(column.dtype) else getattr(column.dtype, "numpy_dtype", column.dtype)
    plain = np.dtype(stored)
    if not column.null_count or plain.kind == "f":  # the nulls of floats become NaN
        return Column(_taker(column.astype(plain, copy=False)))
    values = column.fillna(plain.type(0).item()).astype(plain, copy=False)
    return Column(_taker(values), _taker(column.isna().astype("bool", copy=False)))


def _without_float16(values: Any) -> Any:
    return values.astype(np.float32) if values.dtype == np.float16 else values


def _from_host(series: Any) -> Any:
    """Move a pandas Series to the device, where there are no columns of objects or of half precision."""
    if series.dtype == object:
        numbers = pd.to_numeric(series, errors="coerce")
        is_text = any(isinstance(value, str) for value in series)
        series = numbers if not is_text and numbers.count() == series.count() else series.infer_objects()
    return cudf.from_pandas(_without_float16(series))


def _comparable(*levels: Any) -> list[Any]:
    """Return levels of two indexes in a form that cuDF can compare: times as counts of the finer unit."""
    if {level.dtype.kind for level in levels} not in ({"M"}, {"m"}):
        return list(levels)
    ticks = [NANOSECONDS[_time_unit(level.dtype)] for level in levels]
    return [level.astype("int64") * (own // min(ticks)) for level, own in zip(levels, ticks, strict=True)]


def _of_one_type(values: Any) -> Any:
    """Write a column of names as text, unless all are integers, because a cuDF column has one type."""
    if isinstance(values, Repeated):
        return values._replace(values=_of_one_type(values.values))
    if isinstance(values, TextLists):
        return TextLists(None if cell is None else [str(name) for name in cell] for cell in values)
    if isinstance(values, Keys) and any(isinstance(key, Decimal) for key in values):
        stay_distinct = len(set(map(float, values))) == len(values)
        return Keys(map(float if stay_distinct else str, values))
    if isinstance(values, Keys) or not isinstance(values, list) or set(map(type, values)) == {int}:
        return values
    return Texts(None if name is None else str(name) for name in values)
