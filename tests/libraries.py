"""Make any library's frame from a pandas one, and turn its results back, checking the contract on the way."""

import warnings
from contextlib import contextmanager
from importlib import import_module

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import frame_collinear

LABELS = {"vdp": 1, "vif": 1, "auxiliary": 2, "influence": 0, "residuals": 0, "prune": 0, "standardize": 0}


class Library:
    def __init__(self, name):
        self.name = name
        self.is_polars, self.is_dask, self.on_device = (
            name.startswith("polars"),
            name.startswith("dask"),
            "cudf" in name,
        )

    def __call__(self, frame):
        """An accessor on this library's copy of the frame, whose results are pandas frames."""
        return _Calls(self, self.make(frame))

    def make(self, frame):
        if self.is_polars:
            native = pl.from_pandas(frame, nan_to_null=False)
            declared = frame.select_dtypes("category")
            native = native.with_columns(
                pl.Series(
                    name,
                    [None if pd.isna(v) else str(v) for v in column],
                    pl.Enum(map(str, column.cat.categories)),
                )
                for name, column in declared.items()
            )
            return native.lazy() if self.name == "polars-lazy" else native
        if self.name == "dask":
            return dd.from_pandas(frame, npartitions=3, sort=False)
        if self.on_device:
            import cudf

            native = cudf.from_pandas(frame)
            return (
                native
                if self.name == "cudf"
                else import_module("dask_cudf").from_cudf(native, npartitions=3, sort=False)
            )
        names = {
            "float64": ("Float64", "double[pyarrow]"),
            "int64": ("Int64", "int64[pyarrow]"),
            "bool": ("boolean", "bool[pyarrow]"),
        }
        if self.name in ("pandas-nullable", "pandas-arrow"):
            choice = self.name == "pandas-arrow"
            return frame.astype(
                {k: names[str(v)][choice] for k, v in frame.dtypes.items() if str(v) in names}
            )
        return frame.copy()

    def require_whole_library(self):
        """The light double of cuDF has only what the package itself calls."""
        if self.name == "cudf" and not hasattr(self.table_type(), "groupby"):
            pytest.skip("needs cuDF's own code, as in .ci/rapids")

    def table_type(self):
        if self.on_device:
            import cudf

            return cudf.DataFrame
        return pl.DataFrame if self.is_polars else pd.DataFrame


def to_pandas(native):
    if isinstance(native, pl.LazyFrame):
        native = native.collect()
    if isinstance(native, dd.DataFrame | dd.Series):
        native = native.compute()
    return native.to_pandas() if hasattr(native, "to_pandas") else native


class _Calls:
    def __init__(self, library, native, accessor=None, by=None):
        self.library, self.native, self._accessor, self._by = library, native, accessor, by

    def model(self, *args, **kwargs):
        return _Calls(self.library, self.native, self.native.collin.model(*args, **kwargs), kwargs.get("by"))

    def __getattr__(self, method):
        def call(*args, **kwargs):
            library, in_memory = self.library, not self.library.is_dask and self.library.name != "polars-lazy"
            before = to_pandas(self.native).copy() if in_memory else None
            result = getattr(self._accessor or self.native.collin, method)(*args, **kwargs)
            if in_memory:
                assert to_pandas(self.native).equals(before), "the user's frame was changed"
            if isinstance(result, frame_collinear.Fit | frame_collinear.Report):
                return result
            labels = LABELS.get(method, 1)
            keeps_type = method in ("prune", "standardize") or (not labels and library.is_dask)
            assert type(result) is (type(self.native) if keeps_type else library.table_type())
            table = to_pandas(result)
            if labels and library.is_polars:
                by = kwargs.get("by", self._by)
                keys = 0 if by is None else len(np.atleast_1d(by))
                keys += table.columns[keys] == "target"
                table = table.set_index(list(table.columns[: keys + labels]))
            for name in ("terms", "explained_by", "columns"):
                if name in table:
                    table[name] = [list(cell) if np.ndim(cell) else None for cell in table[name]]
            return table

        return call


@contextmanager
def warnings_of():
    """Gather the texts of the package's warnings."""
    texts = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", frame_collinear.CollinWarning)
        yield texts
    texts += [str(each.message) for each in caught]
