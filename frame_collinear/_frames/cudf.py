"""The adapter for cuDF. It has run on strict test doubles, and never on a GPU: see docs/gpu.md."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import cudf
import cupy
import numpy as np

from .._blocks.readers import Column, Reader, Span
from .._errors import CollinError
from .._table import Keys, Repeated, Table, TextLists, Texts
from .._types import Array, Ints, Name
from .base import SAMPLE_VALUES, Coded, Given, check_vector, host_vector, refuse_labelled
from .indexed import IndexedFrame
from .kinds import Role
from .pandas_tables import to_pandas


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
            raise CollinError(
                f"A step on the GPU failed with {type(error).__name__}: {error}. Nothing was computed "
                "on the CPU instead. Free some device memory, or call .to_pandas() to work on the CPU."
            ) from error

    def _device(self) -> Any:
        """The device that holds the frame, as a view of one of its columns tells."""
        for name, dtype in self._dtypes.items():
            if _is_plain(dtype) and len(self) and not self.column(name).null_count:
                return self.column(name).to_cupy().device
        return cupy.cuda.Device()

    def sample(self, name: Name) -> list[str]:
        return [str(value) for value in self.column(name).dropna().head(SAMPLE_VALUES).to_pandas()]

    def head(self, name: Name, count: int) -> list[str | None]:
        values = self.column(name).head(count).to_pandas()
        return [
            None if gap else str(value)
            for value, gap in zip(values.tolist(), values.isna().tolist(), strict=True)
        ]

    def _reindexed(self, series: Any) -> Any:
        return series.reindex(self.native.index) if bool(self.native.index.isin(series.index).all()) else None

    def _series(self, index: Any) -> Any:
        return cudf.Series(index)

    def row_labels(self, positions: Ints) -> list[Any]:
        return list(self.native.index.take(cupy.asarray(positions)).to_pandas().tolist())

    def _make_readers(self, names: Sequence[Name]) -> list[Reader]:
        return [_reader(self.column(name)) for name in names]

    def _factorize(self, name: Name) -> Coded:
        column = self.column(name)
        declared = self.kinds([name])[0].role is Role.CATEGORY
        if declared:
            codes, values = column.cat.codes.astype("int32").fillna(-1).to_cupy(), column.cat.categories
        else:
            codes, values = (column.nans_to_nulls() if column.dtype.kind == "f" else column).factorize()
        return Coded(codes, lambda: values.to_pandas().tolist(), declared)

    def _as_series(self, name: Given, value: Any) -> Any:
        if isinstance(value, cudf.Series):
            return self._aligned(name, value)
        if isinstance(value, cupy.ndarray):
            check_vector(name, value)
            return cudf.Series(value, nan_as_null=False)
        if hasattr(value, "reindex") and value.ndim == 1:
            return self._aligned(name, cudf.from_pandas(value))
        refuse_labelled(name, value)
        array = host_vector(name, value)
        return cudf.Series(array.tolist() if array.dtype.kind in "OU" else array)

    def table(self, table: Table) -> Any:
        def host_dtype(name: Name) -> Any:
            return self.column(name).head(0).to_pandas().dtype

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


def _reader(column: Any) -> Reader:
    if _is_plain(column.dtype) and not column.null_count:
        return Column(column.to_cupy().__getitem__)  # a writable view of the user's data, which is only read
    if column.dtype.kind in "iu" and column.dtype.itemsize == 8:
        return Column(
            lambda span: column.iloc[span].fillna(0).to_cupy(),
            lambda span: column.iloc[span].isna().to_cupy(),
        )
    return Column(partial(_as_floats, column))


def _as_floats(column: Any, span: Span) -> Array:
    return column.iloc[span].astype("float64", copy=False).to_cupy()


def _uniform(values: Any) -> Any:
    """Names as text unless all are integers: a cuDF column has one type."""
    if isinstance(values, Repeated):
        return values._replace(values=_uniform(values.values))
    if isinstance(values, TextLists):
        return TextLists(None if cell is None else [str(name) for name in cell] for cell in values)
    if isinstance(values, Keys) or not isinstance(values, list) or set(map(type, values)) == {int}:
        return values
    return Texts(None if name is None else str(name) for name in values)
