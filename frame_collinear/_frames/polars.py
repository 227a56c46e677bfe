"""The adapter for Polars. The functions below the class also serve a LazyFrame."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np
import polars as pl

from .._blocks.labels import NANOSECONDS, Moment, Ticks
from .._blocks.readers import EXACT_INTEGERS, Buffers, Column, Matrix, Reader, Span
from .._cached import cached_property
from .._errors import CollinError
from .._table import Keys, Repeated, Table, TextLists
from .._types import Array, Name
from .base import (
    SAMPLE_VALUES,
    ColumnsRead,
    Encoded,
    Frame,
    Given,
    Rescaling,
    host_vector,
    refuse_labelled,
    too_long,
)
from .kinds import Kind, Role
from .phrases import POLARS
from .times import NO_TIME, Times

# Types go by the names of their classes, which are much quicker to compare than the types themselves.
_KINDS = {
    "Float64": Kind(Role.NUMBER, "float64"),
    "Decimal": Kind(Role.NUMBER, "float64"),
    "Float32": Kind(Role.NUMBER, "float32"),
    "Float16": Kind(Role.NUMBER, "float16"),
    "Boolean": Kind(Role.BOOLEAN),
    "String": Kind(Role.TEXT),
    "Duration": Kind(Role.DURATION),
    "Null": Kind(Role.EMPTY),
    **dict.fromkeys(["Categorical", "Enum"], Kind(Role.CATEGORY)),
    **dict.fromkeys(["Date", "Datetime", "Time"], Kind(Role.DATE)),
    **{f"{sign}Int{bits}": Kind(Role.NUMBER) for sign in ("", "U") for bits in (8, 16, 32, 64, 128)},
}
_FLOATS = {"Float64", "Float32"}
_VIEWABLE = {*_FLOATS, *(f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64))}
_LONG_INTEGERS = {"Int64", "UInt64", "Int128", "UInt128"}
# Each run of columns that cannot be viewed costs a call to Polars for every block. Where viewable and other
# columns alternate more often than this, one call that converts them all is quicker.
_FEW_RUNS = 3


class PolarsFrame(Frame):
    library = "polars"
    phrases = POLARS
    _calls_polars = False  # whether any of the readers calls Polars while it reads

    @cached_property
    def _types(self) -> dict[Name, str]:
        return dict(zip(self.names, map(attrgetter("__class__.__name__"), self.native.dtypes), strict=True))

    def column(self, name: Name) -> Any:
        """Return a column as a Series."""
        return self.given[name] if name in self.given else self.native.get_column(name)

    def _type(self, name: Name) -> str:
        return self._types.get(name) or type(self.given[name].dtype).__name__

    def kinds(self, names: Sequence[Name]) -> list[Kind]:
        other, types = Kind(Role.OTHER), self._types
        return [_KINDS.get(types.get(name) or self._type(name), other) for name in names]

    def sample(self, name: Name) -> list[str]:
        column = self.column(name).drop_nulls()
        return list(column.gather_every(max(1, len(column) // SAMPLE_VALUES)).head(SAMPLE_VALUES))

    def head(self, name: Name, count: int) -> list[str | None]:
        return [None if value is None else str(value) for value in self.column(name).head(count).to_list()]

    def expand(self, selector: Any) -> list[Name] | None:
        if not isinstance(selector, pl.Expr):
            return None
        try:
            return list(pl.selectors.expand_selector(self.native, selector, strict=False))
        except (TypeError, pl.exceptions.PolarsError) as error:
            raise CollinError(
                "columns= must pick columns of the frame, not compute them; use with_columns() first. "
                f"{error}"
            ) from error

    def columns_read(self, expression: Any) -> ColumnsRead | None:
        """Selectors and patterns have no root names, so each leaf of the expression is also expanded."""
        if not isinstance(expression, pl.Expr):
            return None
        names: list[Name] = list(expression.meta.root_names())
        pending = [expression]
        while pending:
            node = pending.pop()
            inputs = node.meta.pop()
            pending += inputs
            if not inputs and not node.meta.is_literal():
                with suppress(TypeError, pl.exceptions.PolarsError):  # a leaf such as len() is no column
                    names += pl.selectors.expand_selector(self.native, node, strict=False)
        return ColumnsRead(names, computes=not expression.meta.is_column())

    def allows_workers(self) -> bool:
        """Off the main thread, this call may itself be one of Polars' tasks.

        Polars' thread pool then waits for the call, and a worker that needed the pool would wait for ever.
        """
        return not self._calls_polars or threading.current_thread() is threading.main_thread()

    def snapshot(self) -> Any:
        return self.native.clone()

    def assign(self, columns: Mapping[str, Array]) -> Any:
        return self.native.with_columns(pl.Series(*item, nan_to_null=True) for item in columns.items())

    def _make_readers(self, names: Sequence[Name]) -> list[Reader]:
        only_floats = set(self._types.values()) <= _FLOATS
        if only_floats:  # spares a very wide frame a loop over its columns
            unusual = list(self.given)
        else:
            unusual = [name for name in names if name in self.given or self._types[name] in _LONG_INTEGERS]
        treatments = {name: self._treatment(name) for name in unusual}
        readers: list[Reader] = []
        for treatment, items in groupby(names, key=treatments.get):
            run = list(items)
            if treatment == "long integers":
                readers += [_integer_reader(name, self.column(name)) for name in run]
            elif treatment == "given":
                readers += [reader for name in run for reader in _readers([self.column(name)])]
            elif len(run) > len(self):
                readers.append(self._wide_reader(run, only_floats))
            else:
                readers += _readers([self.column(name) for name in run])
        self._calls_polars |= not all(isinstance(reader, Buffers) for reader in readers)
        return readers

    def _treatment(self, name: Name) -> str | None:
        """Tell why a column has to be read on its own, if it has to."""
        if self._type(name) in _LONG_INTEGERS:
            column = self.column(name)
            if max(abs(column.min() or 0), abs(column.max() or 0)) > EXACT_INTEGERS:
                return "long integers"
        return "given" if name in self.given else None

    def _wide_reader(self, names: list[Name], only_floats: bool) -> Reader:
        """Copy the columns once for all passes. With more columns than rows, the factor is as large."""
        start = self.places[names[0]]
        columns = slice(start, start + len(names))
        if only_floats and 2 * len(names) > len(self.names) and names == self.names[columns]:
            values = self.native.to_numpy()[:, columns]  # quicker than picking most of the columns
        else:
            values = pl.DataFrame([self.column(name) for name in names]).cast(pl.Float64).to_numpy()
        return Matrix(values.__getitem__, len(names))

    def _factorize(self, name: Name) -> Encoded:
        column, declared = self.column(name), self._is_ordered(name)
        if column.dtype.is_float():
            column = column.fill_nan(None)
        if declared:
            values, codes = column.dtype.categories, column.to_physical()
        elif self._type(name) == "Categorical":
            return _categorical(column)
        elif self._type(name) == "String":
            values = column.drop_nulls().unique()
            codes = column.cast(pl.Enum(values)).to_physical()
        elif column.dtype.is_integer() and (levels := _short_range(column)):
            codes = (column.cast(pl.Int64) - levels.start).cast(pl.Int32)
            return Encoded(codes.fill_null(-1).to_numpy(), partial(list, levels), False)
        else:
            values, codes = column.drop_nulls().unique().sort(), column.rank("dense") - 1
        smallest = pl.Int8 if len(values) < 2**7 else pl.Int32
        return Encoded(codes.cast(smallest).fill_null(-1).to_numpy(), partial(_labels, values), declared)

    def _is_ordered(self, name: Name) -> bool:
        return self._type(name) == "Enum"

    def _times(self, name: Name) -> Times | None:
        if self._type(name) in ("Date", "Datetime", "Duration", "Time", "Enum"):
            return Times(self.column(name).to_physical().cast(pl.Int64).fill_null(NO_TIME).to_numpy())
        return None

    def _as_series(self, name: Given, value: Any) -> Any:
        if isinstance(value, pl.Expr):
            return evaluate(name, self.native, value).to_series()
        return as_series(name, value)

    def table(self, table: Table) -> Any:
        return pl.DataFrame([self._series(*item) for item in (table.labels | table.columns).items()])

    def _series(self, name: Any, values: Any) -> Any:
        """Convert one column of a result table."""
        if isinstance(values, Repeated):
            return self._series(name, values.values).gather(values.codes)
        if isinstance(values, Keys):
            dtype = self.column(name).dtype
            if _needs_ticks(dtype):
                return pl.Series(name, list(map(int, values)), pl.Int64).cast(dtype)
            return pl.Series(name, list(values), dtype=dtype)
        if isinstance(values, list):
            text = pl.List(pl.String) if isinstance(values, TextLists) else pl.String
            return pl.Series(name, list(values), text)
        if isinstance(values, np.ma.MaskedArray):
            return pl.Series(name, values.tolist(), pl.Boolean if values.dtype.kind == "b" else pl.Int64)
        return pl.Series(name, np.ascontiguousarray(values), nan_to_null=True)

    def per_row(self, columns: Mapping[str, Array], words: Mapping[str, Sequence[str]]) -> Any:
        result = {name: pl.Series(values, nan_to_null=True) for name, values in columns.items()}
        for name, choices in words.items():
            result[name] = pl.Series(choices).gather(result[name].cast(pl.UInt32))
        return pl.DataFrame(result)

    def drop(self, names: Sequence[Name]) -> Any:
        return dropped(self.native, self.names, names)

    def rescale(self, maps: Mapping[Name, Rescaling]) -> Any:
        return rescaled(self, self.native, maps)


def dropped(native: Any, everything: Sequence[Name], names: Sequence[Name]) -> Any:
    """Drop columns from an eager or lazy frame. It goes by position, since a name can look like a pattern."""
    unwanted = set(names)
    return native.select(pl.nth([i for i, name in enumerate(everything) if name not in unwanted]))


def rescaled(frame: PolarsFrame, native: Any, maps: Mapping[Name, Rescaling]) -> Any:
    """Shift and scale columns of an eager or lazy frame that has the same columns as `frame`."""
    expressions = []
    for name, (shift, offset, divisor) in maps.items():
        column = pl.nth(frame.places[name])
        if abs(shift) > EXACT_INTEGERS and frame.kinds([name])[0].storage == "exact":
            shifted = (column.cast(pl.Int128) - pl.lit(int(shift), pl.Int128)).cast(pl.Float64)
        else:
            shifted = column.cast(pl.Float64) - shift
        expressions.append((shifted - offset) / divisor)
    return native.with_columns(expressions)


def evaluate(name: Given, native: Any, expression: Any) -> Any:
    """Return an eager or lazy frame of the one column that an expression gives.

    A single value, as from `pl.lit(2.0)` or a mean, is repeated for every row, as `with_columns` does.
    """
    try:
        result = native.select(expression)
        width = len(result.collect_schema())
        if width == 1 and isinstance(result, pl.DataFrame) and len(result) == 1 != len(native):
            result = native.select(expression.alias("value"), pl.nth(0).alias("rows")).select("value")
    except pl.exceptions.PolarsError as error:
        raise CollinError(f"The expression for {name} fails on this frame: {error}") from error
    if width != 1:
        raise CollinError(f"The expression for {name} gives {width} columns. It must give one.")
    return result


def as_series(name: Given, value: Any) -> Any:
    """Convert an argument's value to a Polars Series."""
    if isinstance(value, pl.Series):
        return value
    array = host_vector(name, value)
    refuse_labelled(name, value)
    dtype: Any = getattr(value, "dtype", None)  # NumPy has neither of these two types of pandas
    if hasattr(dtype, "freq"):
        array = np.asarray(getattr(value, "array", value).to_timestamp())
    if getattr(dtype, "ordered", False) and all(isinstance(each, str) for each in dtype.categories):
        return pl.Series(
            [each if isinstance(each, str) else None for each in array], dtype=pl.Enum(list(dtype.categories))
        )
    if array.dtype.kind == "c":
        raise CollinError(f"{name} holds complex numbers. Pass its real or imaginary part.")
    if array.dtype.kind in "Mm" and np.datetime_data(array.dtype)[0] not in ("ms", "us", "ns"):
        array = array.astype(f"{array.dtype.kind}8[ms]")  # the coarsest unit that Polars has
    return pl.Series(array.tolist(), strict=False) if array.dtype.kind == "O" else pl.Series(array)


def _needs_ticks(dtype: Any) -> bool:
    return bool(getattr(dtype, "time_zone", None)) or getattr(dtype, "time_unit", None) == "ns"


def _labels(values: Any) -> list[Any]:
    if not _needs_ticks(values.dtype):
        return list(values.to_list())
    if isinstance(values.dtype, pl.Duration):
        kind = "duration"
    else:
        kind = "instant" if values.dtype.time_zone else "local time"
    tick = NANOSECONDS[values.dtype.time_unit]
    labels = [Ticks(count) for count in values.to_physical().to_list()]
    for label, value in zip(labels, values.to_list(), strict=True):
        label.text, label.moment = str(value), Moment(kind, label * tick)
        if beyond_microseconds := label.moment.nanoseconds % 1000:
            label.text += f" + {beyond_microseconds} ns"
    return labels


def _categorical(column: Any) -> Encoded:
    """Number the categories that a Categorical uses from 0. Its own codes are shared with other columns."""
    values = column.unique().drop_nulls()
    shared = values.to_physical().to_numpy()
    gap = int(shared.max(initial=0)) + 1
    renumbered = np.full(gap + 1, -1, dtype=np.int8 if len(shared) < 2**7 else np.int32)
    renumbered[shared] = np.arange(len(shared))
    codes = column.to_physical().cast(pl.UInt32).fill_null(gap).to_numpy()
    return Encoded(renumbered[codes], values.to_list, False)


def _short_range(column: Any) -> range | None:
    """Return the integers from a column's least to its greatest, if they are far fewer than its rows.

    Such a column is encoded by one subtraction, where any other needs a sort.
    """
    least, most = column.min(), column.max()
    fits = least is not None and most - least < len(column) // 4 and max(-least, most) < 2**62
    return range(least, most + 1) if fits else None


def _readers(columns: list[Any]) -> list[Reader]:
    """View the columns that allow it, and have Polars convert each run of the others."""
    runs = [(viewable, list(run)) for viewable, run in groupby(columns, _is_viewable)]
    if len(runs) > _FEW_RUNS:
        runs = [(False, columns)]
    return [
        Buffers([column.to_numpy() for column in run]) if viewable else _converted(pl.DataFrame(run))
        for viewable, run in runs
    ]


def _is_viewable(column: Any) -> bool:
    return type(column.dtype).__name__ in _VIEWABLE and column.n_chunks() == 1 and not column.null_count()


def _converted(frame: Any) -> Reader:
    """Make a reader for which Polars copies each block, in one call that does not hold the GIL."""
    if frame.dtypes == [pl.Boolean] and not (flags := frame.to_series()).null_count():
        return Column(lambda span: flags[span].to_numpy())  # spares a yes-or-no target a cast of each block
    only_floats = {type(dtype).__name__ for dtype in frame.dtypes} <= _FLOATS

    def take(span: Span) -> Any:
        part = frame[span]
        return (part if only_floats else part.cast(pl.Float64)).to_numpy()

    return Matrix(take, frame.width)


def _integer_reader(name: Name, column: Any) -> Reader:
    """Make a reader for integers that float64 would round. They stay integers until they are shifted."""
    signed = column.min() < 0
    if column.min() < -(2**63) or column.max() >= (2**63 if signed else 2**64):
        raise too_long(name)
    dtype = pl.Int64 if signed else pl.UInt64
    return Column(
        lambda span: column[span].cast(dtype).fill_null(0).to_numpy(),
        lambda span: column[span].is_null().to_numpy(),
    )
