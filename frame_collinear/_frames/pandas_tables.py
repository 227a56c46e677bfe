"""Conversion of a result table to a pandas frame. cuDF's results are made from these too."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._table import Keys, Repeated, Table, TextLists, Texts
from .._types import Name


class _Level(NamedTuple):
    """One label column of a table. Row i has the label `values[codes[i]]`, or `values[i]` without codes."""

    values: Any
    codes: Any
    is_key: bool  # the keys of `by=` are distinct and in order already


def to_pandas(table: Table, dtype_of: Callable[[Name], Any]) -> Any:
    """Convert a table, with its label columns as the index. `dtype_of` gives the type of a `by=` column."""
    levels = [_level(values, dtype_of, name) for name, values in table.labels.items()]
    names = list(table.labels)
    if len(levels) == 1:
        values, codes, _ = levels[0]
        index = (values if codes is None else values.take(codes)).rename(names[0])
    else:
        distinct, codes = zip(*map(_factorized, levels), strict=True)
        index = pd.MultiIndex(distinct, codes, names=names, verify_integrity=False)
    columns = list(table.columns.values())
    if all(type(column) is np.ndarray and column.dtype.kind == "f" for column in columns):
        result = pd.DataFrame(np.array(columns).T, index=index, copy=False)  # far quicker for a wide table
    else:
        result = pd.DataFrame(dict(enumerate(map(_values, columns))))
        result.index = index
    result.columns = _index(Texts(table.columns))
    return result


def _level(label: Any, dtype_of: Callable[[Name], Any], name: Name) -> _Level:
    values, codes = label if isinstance(label, Repeated) else (label, None)
    if isinstance(values, Keys):
        return _Level(_keys(values, dtype_of(name)), codes, codes is not None)
    return _Level(_index(values), codes, False)


def _factorized(level: _Level) -> tuple[Any, Any]:
    """Return the distinct values and the codes that a MultiIndex needs, without spelling out every row."""
    if level.is_key:
        return level.values, level.codes
    short = pd.MultiIndex.from_arrays([level.values])
    return short.levels[0], short.codes[0] if level.codes is None else short.codes[0][level.codes]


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
        return pd.Index(list(column), dtype=pd.Index([""]).dtype)  # this version's default type for text
    return pd.Index(list(column), dtype=None if types == {int} else object, tupleize_cols=False)


def _keys(keys: Keys, dtype: Any) -> Any:
    if isinstance(dtype, pd.CategoricalDtype) and not set(keys) <= set(dtype.categories):
        dtype = pd.CategoricalDtype(list(keys), dtype.ordered)  # Dask did not know the categories
    return pd.Index(list(keys), dtype=dtype, tupleize_cols=False)
