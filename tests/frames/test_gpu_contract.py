"""What cuDF and CuPy do and refuse. These hold for the light doubles and for cuDF's own code alike."""

from decimal import Decimal

import cudf
import cupy
import numpy as np
import pandas as pd
import pytest

from tests.data import correlated


def series(values, dtype=None):
    return cudf.from_pandas(pd.Series(values, dtype=dtype))


REFUSED = {
    "an array as a host array": lambda: np.asarray(cupy.ones(3)),
    "a host operand": lambda: cupy.ones(3) + np.ones(3),
    "a list as an operand": lambda: cupy.sqrt([1.0]),
    "a host array among others": lambda: cupy.concatenate([cupy.ones(3), np.ones(1)]),
    "a frame as a host array": lambda: np.asarray(cudf.from_pandas(correlated())),
    "iterating an index": lambda: list(cudf.from_pandas(correlated()).index),
    "an index as a list": lambda: cudf.from_pandas(correlated().set_index("x0")).index.tolist(),
    "a nullable integer as an array": lambda: series([1, 2], "Int64").to_cupy(),
    "an Arrow integer as an array": lambda: series([1, 2], "int64[pyarrow]").to_cupy(),
    "booleans with nulls as an array": lambda: series([True, None], "boolean").to_cupy(),
    "half precision": lambda: series([1, 2], "float16"),
    "mixed objects": lambda: series([1, "a"], object),
    "an index of decimals": lambda: series([Decimal("1.5")]).factorize(),
    "duplicate names": lambda: cudf.from_pandas(pd.DataFrame([[1, 2]], columns=["a", "a"])),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_refused(name):
    with pytest.raises((TypeError, ValueError, NotImplementedError)):
        REFUSED[name]()


def test_a_plain_column_is_a_writable_view():
    column = cudf.Series(cupy.ones(3))
    column.to_cupy()[0] = 5
    assert column.to_pandas()[0] == 5


def test_nan_is_a_value_and_null_is_none():
    column = cudf.from_pandas(pd.Series([np.nan, 1.0]), nan_as_null=False)
    assert (column.null_count, column.nans_to_nulls().null_count) == (0, 1)
    assert column.isna().to_pandas().tolist() == [True, False]
    assert column.nans_to_nulls().factorize()[0].get().tolist() == [-1, 0]
    assert np.isnan(column.nans_to_nulls().to_cupy().get()[0])


def test_extension_types_are_kept():
    assert [str(series([1, 2], name).dtype) for name in ("Int64", "int64[pyarrow]")] == [
        "Int64",
        "int64[pyarrow]",
    ]


def test_arrays_fail_silently():
    assert np.isnan(cupy.linalg.cholesky(-cupy.eye(2)).get()).any()
    assert int(cupy.arange(3)[cupy.asarray([4])][0]) == 1
    assert not any(hasattr(cupy, name) for name in ("errstate", "block", "geomspace"))


@pytest.mark.doubles
def test_a_host_copy_of_rows_is_counted():
    native, before = cudf.from_pandas(correlated(1000)), cupy.state.to_host
    native["y"].to_pandas()
    native["x0"].to_cupy().get()
    assert cupy.state.to_host - before >= 16_000
