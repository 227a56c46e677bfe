"""A strict stand-in for cuDF. Its public names are the calls that the package may make, and no others."""

import operator
from decimal import Decimal
from types import SimpleNamespace

import cupy
import numpy as np
import pandas as pd


def _refuse(*_, **__):
    raise TypeError("Implicit conversion to a host object is not allowed")


def _rows(key):
    return key if isinstance(key, slice) else cupy._plain(key)


class _Indexer:
    def __init__(self, function):
        self._function = function

    def __getitem__(self, key):
        return self._function(key)


class Index:
    __iter__ = __array__ = _refuse

    def __init__(self, _host):
        if len({type(value) for value in _host.dropna()}) > 1 and _host.dtype == object:
            raise TypeError("Cannot create a column with mixed types")
        if _host.inferred_type == "decimal":
            raise NotImplementedError("An index cannot hold decimals")
        self._host = _host

    def __len__(self):
        return len(self._host)

    is_unique = property(lambda self: self._host.is_unique)
    nlevels = property(lambda self: self._host.nlevels)

    names = property(lambda self: self._host.names)

    def __getattr__(self, name):
        """Only a RangeIndex has a start."""
        if name != "start":
            raise AttributeError(name)
        return self._host.start

    def copy(self):
        return Index(self._host.copy())

    def get_level_values(self, level):
        return Index(self._host.get_level_values(level))

    def equals(self, other):
        cupy.transferred(1)
        return self._host.equals(other._host)

    dtype = property(lambda self: self._host.dtype)

    def tolist(self):
        _refuse()

    def astype(self, dtype):
        return Index(self._host.astype(dtype))

    def __mul__(self, factor):
        return Index(self._host * factor)

    def get_indexer(self, target):
        if self.dtype.kind == "M" and self.dtype != target.dtype:  # cuDF compares no two units of time
            return cupy.full(len(target), -1)
        cupy.transferred(8)
        return cupy.ndarray(self._host.get_indexer(target._host))

    def take(self, indices):
        return Index(self._host[_rows(indices)])

    def to_pandas(self):
        cupy.transferred(8 * len(self))
        return self._host


class CategoricalAccessor:
    def __init__(self, _series):
        self._series = _series

    @property
    def codes(self):
        series = self._series
        return series._like(
            series._values.codes.astype(np.uint8 if len(series._values.categories) < 255 else np.uint32)
        )

    @property
    def categories(self):
        return Index(self._series._values.categories)


class Series:
    """Values with a separate mask of nulls, since NaN is a value on the device."""

    __iter__ = __array__ = _refuse
    __hash__ = None

    def __init__(self, data, *, nan_as_null=True):
        self._device = cupy.state.device
        data = pd.Series(data._host) if isinstance(data, Index) else data
        host = (
            data
            if isinstance(data, pd.Series)
            else pd.Series(cupy._plain(data) if isinstance(data, cupy.ndarray) else data)
        )
        self._name, self._index, self._nulls = host.name, host.index, host.isna().to_numpy().copy()
        self._extension = host.dtype if hasattr(host.dtype, "numpy_dtype") else None
        if host.dtype == np.float16:
            raise TypeError("cuDF has no float16")
        if isinstance(host.dtype, pd.CategoricalDtype | pd.DatetimeTZDtype):
            self._values = host.array
        elif host.dtype.kind in "fiub":
            dtype = getattr(host.dtype, "numpy_dtype", host.dtype)
            self._values = host.to_numpy(
                dtype, copy=True, na_value=np.nan if dtype.kind == "f" else dtype.type(0)
            )
            if host.dtype == dtype and not nan_as_null:
                self._nulls[:] = False
        else:
            self._values = host.to_numpy()
            if host.dtype == object and {type(value) for value in host.dropna()} not in (
                set(),
                {str},
                {Decimal},
                {list},
            ):
                raise TypeError("Cannot create a column with mixed types")

    def _like(self, values, nulls=None, index=None):
        result = object.__new__(Series)
        result._name, result._device, result._values = self._name, self._device, values
        result._nulls = self._nulls if nulls is None else nulls
        result._extension = self._extension if values.dtype == self._values.dtype else None
        result._index = self._index if index is None else index
        return result

    def _pick(self, rows):
        return self._like(self._values[rows], self._nulls[rows], self._index[rows])

    def __len__(self):
        return len(self._values)

    name = property(lambda self: self._name)
    index = property(lambda self: Index(self._index))
    null_count = property(lambda self: int(self._nulls.sum()))
    iloc = property(lambda self: _Indexer(lambda key: self._pick(_rows(key))))
    cat = property(CategoricalAccessor)

    @property
    def dtype(self):
        if self._values.dtype == object and isinstance(next(iter(self._values[~self._nulls]), None), Decimal):
            return SimpleNamespace(kind="O", name="decimal64", itemsize=8)
        return self._extension or self._values.dtype

    def astype(self, dtype, *, copy=True):
        if self.dtype == dtype and not copy:
            return self
        if dtype == "category":
            return self._like(pd.Categorical(pd.Series(self._values).mask(self._nulls)))
        if self._values.dtype.kind in "Mm":
            return self._like(np.where(self._nulls, 0, pd.Index(self._values).asi8))
        values = np.where(self._nulls, 0, self._values).astype(dtype)
        result = self._like(values.astype(object) if dtype == "str" else values)
        result._extension = None
        return result

    def copy(self):
        return self._like(self._values.copy())

    def _combine(self, other, operation):
        """An arithmetic operation or a comparison with a scalar or a Series. A null stays null."""
        if isinstance(other, Series):
            assert other._index.equals(self._index), "a Series would be aligned"
        values, nulls = (other._values, other._nulls) if isinstance(other, Series) else (other, False)
        nulls = self._nulls | nulls
        own = self._values
        if own.dtype == object and self.dtype.name.startswith("decimal"):
            own = np.where(self._nulls, 0, own).astype(float)
        with np.errstate(all="ignore"):
            return self._like(np.asarray(operation(own, values)), nulls)

    def isin(self, values):
        found = pd.Series(self._values).isin(values).to_numpy() & ~self._nulls
        return self._like(found, np.zeros(len(self), bool))

    def mask(self, cond, other):
        chosen = cond._values & ~cond._nulls
        values = pd.Series(self._values).mask(chosen, other)
        values = values.array if isinstance(values.dtype, pd.CategoricalDtype) else values.to_numpy()
        return self._like(values, self._nulls & ~chosen)

    def isna(self):
        return self._like(self._nulls | pd.isna(self._values), np.zeros(len(self), bool))

    def nans_to_nulls(self):
        return self._like(self._values, self.isna()._values)

    def fillna(self, value):
        return self._like(np.where(self._nulls, value, self._values), np.zeros(len(self), bool))

    def dropna(self):
        return self._pick(~self._nulls)

    def head(self, n):
        return self._pick(slice(n))

    def take(self, indices):
        return self._pick(_rows(indices))

    def reset_index(self, *, drop):
        assert drop
        return self._like(self._values, index=pd.RangeIndex(len(self)))

    def factorize(self):
        """NaN is a value like any other; only null is missing."""
        codes = np.full(len(self), -1, dtype=np.int32)
        codes[~self._nulls], values = pd.factorize(self._values[~self._nulls], use_na_sentinel=False)
        cupy.transferred(8)
        return cupy.ndarray(codes, self._device), Index(pd.Index(values))

    def to_cupy(self):
        """Without nulls this is a writable view. A categorical gives its values, not its codes."""
        if self._extension is not None and self._extension.kind in "iub":
            raise TypeError(f"Cannot interpret '{self._extension}' as a data type")
        values = np.asarray(self._values)
        if self.null_count:
            cupy.transferred(8)
            if values.dtype.kind == "b":
                raise ValueError("Column must have no nulls.")
            values = np.where(self._nulls, np.nan, values)
        return cupy.ndarray(values, self._device)

    def to_pandas(self):
        cupy.transferred(8 * len(self))
        host = pd.Series(self._values, index=self._index, name=self._name, copy=True)
        if self.null_count and host.dtype.kind in "iub":
            host = host.convert_dtypes()
        return host.mask(self._nulls) if self.null_count else host


def _operator(operation, reflected=False):
    if reflected:
        return lambda self, other: self._combine(other, lambda own, values: operation(values, own))
    return lambda self, other: self._combine(other, operation)


for _name in ["add", "sub", "mul", "truediv", "pow", "and", "or", "eq", "ne", "lt", "le", "gt", "ge"]:
    setattr(Series, f"__{_name}__", _operator(getattr(operator, f"__{_name}__")))
for _name in ["add", "sub", "mul", "truediv"]:
    setattr(Series, f"__r{_name}__", _operator(getattr(operator, f"__{_name}__"), reflected=True))
Series.__invert__ = lambda self: self._like(~self._values)


class DataFrame:
    __iter__ = __array__ = _refuse
    __hash__ = None

    def __init__(self, data=None, *, nan_as_null=True):
        data = {} if data is None else data
        if len({type(name) for name in data}) > 1:
            raise TypeError("Cannot create a column with mixed types")
        assert all(isinstance(values, cupy.ndarray) for values in data.values()), "a Series would be aligned"
        self._columns = {name: Series(values, nan_as_null=nan_as_null) for name, values in data.items()}
        self._index = pd.RangeIndex(len(next(iter(data.values()), ())))

    @classmethod
    def _of(cls, columns, index):
        result = cls()
        result._columns, result._index = columns, index
        return result

    def __len__(self):
        return len(self._index)

    def __getitem__(self, name):
        if isinstance(name, Series):
            rows = name._values & ~name._nulls
            return self._of({key: each._pick(rows) for key, each in self.items()}, self._index[rows])
        if isinstance(name, list):
            return self._of({each: self._columns[each] for each in name}, self._index)
        series = self._columns[name]._like(self._columns[name]._values, index=self._index)
        series._name = name
        return series

    def __setitem__(self, name, value):
        if isinstance(value, Series):
            assert value._index.equals(self._index), "a Series would be aligned"
        self._columns[name] = value if isinstance(value, Series) else Series(cupy.ndarray(cupy._plain(value)))

    def items(self):
        return ((name, self[name]) for name in self._columns)

    def drop(self, *, columns):
        dropped = columns if isinstance(columns, list) else [columns]
        if absent := set(dropped) - set(self._columns):
            raise KeyError(absent)
        return self[[name for name in self._columns if name not in dropped]]

    def assign(self, **columns):
        result = self[list(self._columns)]
        for name, value in columns.items():
            result[name] = value(result) if callable(value) else value
        return result

    def astype(self, dtype):
        return self.assign(**{name: self[name].astype(own) for name, own in dtype.items()})

    def pipe(self, func):
        return func(self)

    def _locate(self, key):
        assert key[0] == slice(None)
        names = list(self._columns)
        return self[[names[i] for i in key[1]]]

    def _set_index(self, index):
        self._index = index._host

    columns = property(lambda self: pd.Index(list(self._columns)))
    dtypes = property(
        lambda self: pd.Series([series.dtype for series in self._columns.values()], dtype=object)
    )
    index = property(lambda self: Index(self._index), _set_index)
    iloc = property(lambda self: _Indexer(self._locate))

    def copy(self):
        return self._of({name: s._like(s._values.copy()) for name, s in self._columns.items()}, self._index)

    def head(self, n):
        return self._of({name: series.head(n) for name, series in self._columns.items()}, self._index[:n])

    def to_cupy(self):
        raise AssertionError("Some releases return wrong numbers from DataFrame.to_cupy")

    def to_pandas(self):
        columns = {name: self[name].to_pandas().reset_index(drop=True) for name in self._columns}
        return pd.DataFrame(columns).set_axis(self._index)


def from_pandas(obj, *, nan_as_null=True):
    if isinstance(obj, pd.Series):
        return Series(obj, nan_as_null=nan_as_null)
    if not obj.columns.is_unique:
        raise ValueError("Duplicate column names are not allowed")
    for labels in (obj.columns, *(obj.index.get_level_values(i) for i in range(obj.index.nlevels))):
        Index(labels)
    return DataFrame._of(
        {name: Series(obj[name], nan_as_null=nan_as_null) for name in obj.columns}, obj.index
    )


_OPTIONS = {"spill": False}


def get_option(name):
    return _OPTIONS[name]


def _register_dataframe_accessor(name):
    return lambda accessor: setattr(DataFrame, name, property(accessor))


api = SimpleNamespace(extensions=SimpleNamespace(register_dataframe_accessor=_register_dataframe_accessor))
