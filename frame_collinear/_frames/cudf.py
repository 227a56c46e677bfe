"""The adapter for cuDF. It has run on cuDF's own code on a CPU, and never on a GPU: see docs/gpu.md."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

import cudf
import cupy
import numpy as np
import pandas as pd

from .._blocks.readers import Column, Reader
from .._cached import cached_property
from .._errors import CollinError, OutOfMemoryError
from .._table import Keys, Repeated, Table, TextLists, Texts
from .._types import Array, Ints, Name
from .base import SAMPLE_VALUES, Coded, Given, check_vector, host_vector, refuse_labelled
from .indexed import IndexedFrame
from .kinds import Role
from .pandas_tables import to_pandas

_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}  # in a second


class CudfFrame(IndexedFrame):
    library = "cudf"
    xp = cupy

    @contextmanager
    def context(self) -> Iterator[None]:
        try:
            with self._device():
                yield
        except (CollinError, Warning):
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
        """The device that holds the frame, as a view of one of its columns tells."""
        for name, dtype in self._dtypes.items():
            if _is_plain(dtype) and len(self) and not self.column(name).null_count:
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
        return [
            None if gap else str(value)
            for value, gap in zip(values.tolist(), values.isna().tolist(), strict=True)
        ]

    def _reindexed(self, series: Any) -> Any:
        """By the labels' values alone: cuDF's own `reindex` also wants the same names and units of time."""
        count, keys = len(series), cupy.zeros(len(series) + len(self), dtype=np.int64)
        for i in range(series.index.nlevels):
            theirs, own = _comparable(series.index.get_level_values(i), self.native.index.get_level_values(i))
            codes, values = cudf.Series(theirs).factorize()
            codes = cupy.concatenate([cupy.where(codes < 0, len(values), codes), values.get_indexer(own)])
            keys = cupy.unique(keys * (len(values) + 2) + codes, return_inverse=True)[1]
        places = cupy.full(len(keys), -1)
        places[keys[:count]] = cupy.arange(count)
        places = places[keys[count:]]
        return None if bool((places < 0).any()) else series.take(places)

    def _series(self, index: Any) -> Any:
        return cudf.Series(index)

    def row_labels(self, positions: Ints) -> list[Any]:
        return list(self.native.index.take(cupy.asarray(positions)).to_pandas().tolist())

    def _make_readers(self, names: Sequence[Name]) -> list[Reader]:
        return [self.once(_reader, name) for name in names]

    def _factorize(self, name: Name) -> Coded:
        column = self.column(name)
        declared, decimal = self.kinds([name])[0].role is Role.CATEGORY, _is_decimal(column.dtype)
        if declared:
            codes, values = column.cat.codes.astype("int32").fillna(-1).to_cupy(), column.cat.categories
        elif decimal:  # an index cannot hold them
            codes, values = column.astype("str").factorize()
        else:
            codes, values = (
                column.nans_to_nulls() if _is_plain(column.dtype) and column.dtype.kind == "f" else column
            ).factorize()
        return Coded(
            codes, lambda: [Decimal(v) if decimal else v for v in values.to_pandas().tolist()], declared
        )

    def _as_series(self, name: Given, value: Any) -> Any:
        if isinstance(value, cudf.Series):
            return self._aligned(name, value)
        if isinstance(value, cudf.Index) and value.nlevels == 1:
            return cudf.Series(value)
        if isinstance(value, cupy.ndarray):
            check_vector(name, value)
            return cudf.Series(
                value.astype(np.float32) if value.dtype == np.float16 else value, nan_as_null=False
            )
        if isinstance(value, pd.Series):
            return self._aligned(name, _from_host(value))
        refuse_labelled(name, value)
        typed = isinstance(value, pd.api.extensions.ExtensionArray)
        return _from_host(pd.Series(value if typed else host_vector(name, value)))

    def table(self, table: Table) -> Any:
        def host_dtype(name: Name) -> Any:
            return None if _is_decimal(self.dtype(name)) else self.column(name).head(0).to_pandas().dtype

        labels = {name: _uniform(values) for name, values in table.labels.items()}
        columns = dict(
            zip(_uniform(Texts(table.columns)), map(_uniform, table.columns.values()), strict=True)
        )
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


def _is_plain(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "fiub"


def _is_decimal(dtype: Any) -> bool:
    return str(dtype.name).startswith("decimal")


def _reader(frame: CudfFrame, name: Name) -> Reader:
    """A plain column is read through a view that is never written to. Any other is copied once."""
    column = frame.column(name)
    plain = np.dtype(
        np.float64 if _is_decimal(column.dtype) else getattr(column.dtype, "numpy_dtype", column.dtype)
    )
    if not column.null_count or plain.kind == "f":  # whose nulls become NaN
        return Column(column.astype(plain, copy=False).to_cupy().__getitem__)
    values, nulls = (
        column.fillna(plain.type(0).item()).astype(plain, copy=False),
        column.isna().astype("bool", copy=False),
    )
    return Column(values.to_cupy().__getitem__, nulls.to_cupy().__getitem__)


def _from_host(series: Any) -> Any:
    """cuDF has no column of half precision, and none of objects."""
    if series.dtype == object:
        numbers = pd.to_numeric(series, errors="coerce")
        is_text = any(isinstance(value, str) for value in series)
        series = numbers if not is_text and numbers.count() == series.count() else series.infer_objects()
    return cudf.from_pandas(series.astype(np.float32) if series.dtype == np.float16 else series)


def _comparable(*levels: Any) -> list[Any]:
    """Two levels of labels, with times as counts of the finer unit."""
    if {level.dtype.kind for level in levels} not in ({"M"}, {"m"}):
        return list(levels)
    ticks = [
        _TICKS[getattr(level.dtype, "unit", None) or np.datetime_data(level.dtype)[0]] for level in levels
    ]
    return [level.astype("int64") * (max(ticks) // own) for level, own in zip(levels, ticks, strict=True)]


def _uniform(values: Any) -> Any:
    """Names as text unless all are integers: a cuDF column has one type."""
    if isinstance(values, Repeated):
        return values._replace(values=_uniform(values.values))
    if isinstance(values, TextLists):
        return TextLists(None if cell is None else [str(name) for name in cell] for cell in values)
    if isinstance(values, Keys) and any(isinstance(key, Decimal) for key in values):
        return Keys(map(float if len(set(map(float, values))) == len(values) else str, values))
    if isinstance(values, Keys) or not isinstance(values, list) or set(map(type, values)) == {int}:
        return values
    return Texts(None if name is None else str(name) for name in values)
