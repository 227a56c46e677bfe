"""Result tables as pandas frames. cuDF's are made from these."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._table import Keys, Repeated, Table, TextLists, Texts
from .._types import Name


def to_pandas(table: Table, dtype_of: Callable[[Name], Any]) -> Any:
    """The table, with its labels as the index. `dtype_of` gives the type of a `by` column."""
    levels = [_level(values, dtype_of, name) for name, values in table.labels.items()]
    names = list(table.labels)
    if len(levels) == 1:
        ((distinct, codes),) = levels
        index = (distinct if codes is None else distinct.take(codes)).rename(names[0])
    else:
        pairs = [
            _coded(*level, isinstance(getattr(label, "values", None), Keys))
            for level, label in zip(levels, table.labels.values(), strict=True)
        ]
        index = pd.MultiIndex(*zip(*pairs, strict=True), names=names, verify_integrity=False)
    values = list(table.columns.values())
    if all(type(column) is np.ndarray and column.dtype.kind == "f" for column in values):
        result = pd.DataFrame(np.array(values).T, index=index, copy=False)
    else:
        result = pd.DataFrame(dict(enumerate(map(_values, values))))
        result.index = index
    result.columns = _index(Texts(table.columns))
    return result


def _level(values: Any, dtype_of: Callable[[Name], Any], name: Name) -> tuple[Any, Any]:
    values, codes = values if isinstance(values, Repeated) else (values, None)
    return _keys(values, dtype_of(name)) if isinstance(values, Keys) else _index(values), codes


def _coded(values: Any, rows: Any, distinct: bool) -> tuple[Any, Any]:
    """A level of a MultiIndex and its codes, from values that are far fewer than the `rows`."""
    if distinct:
        return values, rows
    short = pd.MultiIndex.from_arrays([values])
    return short.levels[0], short.codes[0] if rows is None else short.codes[0][rows]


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
        dtype = pd.CategoricalDtype(list(keys), dtype.ordered)  # Dask did not know the categories
    return pd.Index(list(keys), dtype=dtype, tupleize_cols=False)
