"""Result tables as pandas frames. cuDF's are made from these."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._table import Keys, Table, TextLists, Texts
from .._types import Name


def to_pandas(table: Table, dtype_of: Callable[[Name], Any]) -> Any:
    """The table, with its labels as the index. `dtype_of` gives the type of a `by` column."""
    levels = [
        _keys(v, dtype_of(name)) if isinstance(v, Keys) else _index(v) for name, v in table.labels.items()
    ]
    names = list(table.labels)
    index = levels[0].rename(names[0]) if len(levels) == 1 else pd.MultiIndex.from_arrays(levels, names=names)
    values = list(table.columns.values())
    if all(type(column) is np.ndarray and column.dtype.kind == "f" for column in values):
        result = pd.DataFrame(np.array(values).T, index=index, copy=False)
    else:
        result = pd.DataFrame(dict(enumerate(map(_values, values))))
        result.index = index
    result.columns = _index(Texts(table.columns))
    return result


def _values(column: Any) -> Any:
    if isinstance(column, np.ma.MaskedArray):
        nullable = pd.arrays.BooleanArray if column.dtype.kind == "b" else pd.arrays.IntegerArray
        return nullable(column.data, np.ma.getmaskarray(column))
    if isinstance(column, TextLists):
        return pd.Series(list(column), dtype=object)
    return pd.Series(_index(column)) if isinstance(column, list) else column


def _index(column: Any) -> Any:
    if not isinstance(column, list):
        return pd.Index(_values(column))
    types = set(map(type, column))
    if types <= {str, type(None)}:
        return pd.Index(list(column), dtype=pd.Index([""]).dtype)
    return pd.Index(list(column), dtype=None if types == {int} else object, tupleize_cols=False)


def _keys(keys: Keys, dtype: Any) -> Any:
    if isinstance(dtype, pd.CategoricalDtype) and not set(keys) <= set(dtype.categories):
        dtype = "category"  # Dask did not know the categories
    return pd.Index(list(keys), dtype=dtype, tupleize_cols=False)
