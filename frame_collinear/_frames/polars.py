"""The adapter for Polars."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np
import polars as pl

from .._blocks.readers import EXACT_INTEGERS, Buffers, Column, Matrix, Reader, Span
from .._cached import cached_property
from .._errors import CollinError
from .._table import Keys, Repeated, Table, TextLists
from .._types import Array, Name
from .base import SAMPLE_VALUES, Coded, Frame, Given, Rescaling, host_vector, refuse_labelled, too_long
from .kinds import Kind, Role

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
_FEW_RUNS = 3


class PolarsFrame(Frame):
    library = "polars"
    _calls_polars = False  # whether any reader does

    @cached_property
    def _types(self) -> dict[Name, str]:
        return dict(zip(self.names, map(attrgetter("__class__.__name__"), self.native.dtypes), strict=True))

    def column(self, name: Name) -> Any:
        """A column as a Series."""
        return self.given[name] if name in self.given else self.native.get_column(name)

    def _type(self, name: Name) -> str:
        return self._types.get(name) or type(self.given[name].dtype).__name__

    def kinds(self, names: Sequence[Name]) -> list[Kind]:
        other = Kind(Role.OTHER)
        types = self._types
        return [_KINDS.get(types.get(name) or self._type(name), other) for name in names]

    def sample(self, name: Name) -> list[str]:
        column = self.column(name).drop_nulls()
        return list(column.gather_every(max(1, len(column) // SAMPLE_VALUES)).head(SAMPLE_VALUES))

    def head(self, name: Name, count: int) -> list[str | None]:
        return [None if value is None else str(value) for value in self.column(name).head(count).to_list()]

    def allows_workers(self) -> bool:
        """On another thread this call may be one of Polars' own tasks. Its pool then waits for the call, and
        a worker of ours that needs the pool would wait for ever.
        """
        return not self._calls_polars or threading.current_thread() is threading.main_thread()

    def snapshot(self) -> Any:
        return self.native.clone()

    def assign(self, name: str, values: Array) -> Any:
        return self.native.with_columns(pl.Series(name, values, nan_to_null=True))

    def _make_readers(self, names: Sequence[Name]) -> list[Reader]:
        readers: list[Reader] = []
        floats = set(self._types.values()) <= _FLOATS
        unusual = (
            self.given
            if floats
            else [name for name in names if self._types.get(name, "Int64") in _LONG_INTEGERS]
        )
        special = {name: self._way(name) for name in unusual}
        for way, items in groupby(names, key=special.get):
            run = list(items)
            if way == "exact":
                readers += [_integer_reader(name, self.column(name)) for name in run]
            elif way == "given":
                readers += [reader for name in run for reader in _readers([self.column(name)])]
            elif len(run) > len(self):
                readers.append(self._wide(run, floats))
            else:
                readers += _readers([self.column(name) for name in run])
        self._calls_polars |= not all(isinstance(reader, Buffers) for reader in readers)
        return readers

    def _wide(self, names: list[Name], floats: bool) -> Reader:
        """More columns than rows: the factor is as large as one copy, which every pass then shares."""
        start = self.places[names[0]]
        if floats and 2 * len(names) > len(self.names) and names == self.names[start : start + len(names)]:
            values = self.native.to_numpy()[:, start : start + len(names)]
        else:
            values = pl.DataFrame([self.column(name) for name in names]).cast(pl.Float64).to_numpy()
        return Matrix(values.__getitem__, len(names))

    def _way(self, name: Name) -> str | None:
        if self._type(name) in _LONG_INTEGERS:
            column = self.column(name)
            if max(abs(column.min() or 0), abs(column.max() or 0)) > EXACT_INTEGERS:
                return "exact"
        return "given" if name in self.given else None

    def _factorize(self, name: Name) -> Coded:
        column = self.column(name)
        declared = isinstance(column.dtype, pl.Enum)
        if column.dtype.is_float():
            column = column.fill_nan(None)
        if declared:
            values, codes = column.dtype.categories, column.to_physical()
        elif self._type(name) == "Categorical":
            return _categorical(column)
        elif self._type(name) == "String":
            values = column.drop_nulls().unique()
            codes = column.cast(pl.Enum(values)).to_physical()
        elif column.dtype.is_integer() and (span := _short_range(column)):
            return Coded(
                (column.cast(pl.Int64) - span.start).cast(pl.Int32).fill_null(-1).to_numpy(),
                lambda: list(span),
                False,
            )
        else:
            values, codes = column.drop_nulls().unique().sort(), column.rank("dense") - 1
        small = pl.Int8 if len(values) < 2**7 else pl.Int32
        return Coded(codes.cast(small).fill_null(-1).to_numpy(), partial(_labels, values), declared)

    def _as_series(self, name: Given, value: Any) -> Any:
        if isinstance(value, pl.Expr):
            return evaluate(name, self.native, value).to_series()
        return as_series(name, value)

    def table(self, table: Table) -> Any:
        return pl.DataFrame([self._series(*item) for item in (table.labels | table.columns).items()])

    def _series(self, name: Any, values: Any) -> Any:
        if isinstance(values, Repeated):
            return self._series(name, values.values).gather(values.codes)
        if isinstance(values, Keys):
            dtype = self.column(name).dtype
            if _needs_ticks(dtype):
                return pl.Series(name, list(map(int, values)), pl.Int64).cast(dtype)
            return pl.Series(name, list(values), dtype=dtype)
        if isinstance(values, list):
            return pl.Series(
                name, list(values), pl.List(pl.String) if isinstance(values, TextLists) else pl.String
            )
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


class Ticks(int):
    """A time as Polars stores it. Python's own would lose nanoseconds, and the hour that autumn repeats."""

    text: str

    def __repr__(self) -> str:
        return self.text


def _needs_ticks(dtype: Any) -> bool:
    return bool(getattr(dtype, "time_zone", None)) or getattr(dtype, "time_unit", None) == "ns"


def _labels(values: Any) -> list[Any]:
    if not _needs_ticks(values.dtype):
        return list(values.to_list())
    labels = [Ticks(count) for count in values.to_physical().to_list()]
    for label, text in zip(labels, values.to_list(), strict=True):
        label.text = str(text)
    return labels


def _categorical(column: Any) -> Coded:
    """Its own codes are shared with other columns, so those that it uses are numbered again."""
    values = column.unique().drop_nulls()
    own = values.to_physical().to_numpy()
    gap = int(own.max(initial=0)) + 1
    codes = np.full(gap + 1, -1, dtype=np.int8 if len(own) < 2**7 else np.int32)
    codes[own] = np.arange(len(own))
    return Coded(codes[column.to_physical().cast(pl.UInt32).fill_null(gap).to_numpy()], values.to_list, False)


def _short_range(column: Any) -> range | None:
    """The integers from a column's least to its greatest, if they are few enough to be its levels."""
    least, most = column.min(), column.max()
    fits = least is not None and most - least < len(column) // 4 and max(-least, most) < 2**62
    return range(least, most + 1) if fits else None


def expression_columns(native: Any, expression: Any) -> list[Name]:
    """The columns that an expression reads, also through selectors and patterns."""
    names, pending = list(expression.meta.root_names()), [expression]
    while pending:
        inner = (node := pending.pop()).meta.pop()
        pending += inner
        if not inner and not node.meta.is_literal():
            with suppress(TypeError, pl.exceptions.PolarsError):  # no column, such as len() or element()
                names += pl.selectors.expand_selector(native, node, strict=False)
    return names


def dropped(native: Any, everything: Sequence[Name], names: Sequence[Name]) -> Any:
    """An eager or lazy frame without some columns. By position, since a name can look like a pattern."""
    unwanted = set(names)
    return native.select(pl.nth([i for i, name in enumerate(everything) if name not in unwanted]))


def rescaled(frame: PolarsFrame, native: Any, maps: Mapping[Name, Rescaling]) -> Any:
    """An eager or lazy frame, of the same columns as `frame`, with some of them transformed."""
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
    """An eager or lazy frame of the one column that an expression gives."""
    try:
        result = native.select(expression)
        width = len(result.collect_schema())
    except pl.exceptions.PolarsError as error:
        raise CollinError(f"The expression for {name} fails on this frame: {error}") from error
    if width != 1:
        raise CollinError(f"The expression for {name} gives {width} columns. It must give one.")
    return result


def selected(native: Any, selector: Any) -> list[Name]:
    """The names that a selector picks. An expression that computes something is refused."""
    try:
        return list(pl.selectors.expand_selector(native, selector, strict=False))
    except (TypeError, pl.exceptions.PolarsError) as error:
        raise CollinError(
            f"columns= must pick columns of the frame, not compute them; use with_columns() first. {error}"
        ) from error


def as_series(name: Given, value: Any) -> Any:
    """An argument's value as a Polars Series."""
    if isinstance(value, pl.Series):
        return value
    array = host_vector(name, value)
    refuse_labelled(name, value)
    if array.dtype.kind == "c":
        raise CollinError(f"{name} holds complex numbers. Pass its real or imaginary part.")
    return pl.Series(array.tolist(), strict=False) if array.dtype.kind == "O" else pl.Series(array)


def _readers(columns: list[Any]) -> list[Reader]:
    """Views where Polars has them. Each conversion is a call for each block, so many become one."""
    runs = [(viewable, list(run)) for viewable, run in groupby(columns, _is_viewable)]
    return [
        Buffers([column.to_numpy() for column in run]) if viewable else _converted(pl.DataFrame(run))
        for viewable, run in (runs if len(runs) <= _FEW_RUNS else [(False, columns)])
    ]


def _is_viewable(column: Any) -> bool:
    return type(column.dtype).__name__ in _VIEWABLE and column.n_chunks() == 1 and not column.null_count()


def _converted(frame: Any) -> Reader:
    """Polars itself copies each block, in one call that holds no GIL."""
    if frame.dtypes == [pl.Boolean] and not (flags := frame.to_series()).null_count():
        return Column(
            lambda span: flags[span].to_numpy()
        )  # a yes-or-no target, without a query for each block
    floats = {type(dtype).__name__ for dtype in frame.dtypes} <= _FLOATS

    def take(span: Span) -> Any:
        part = frame[span]
        return (part if floats else part.cast(pl.Float64)).to_numpy()

    return Matrix(take, frame.width)


def _integer_reader(name: Name, column: Any) -> Reader:
    if column.min() < -(2**63) or column.max() >= (2**63 if column.min() < 0 else 2**64):
        raise too_long(name)
    dtype = pl.Int64 if column.min() < 0 else pl.UInt64
    return Column(
        lambda span: column[span].cast(dtype).fill_null(0).to_numpy(),
        lambda span: column[span].is_null().to_numpy(),
    )
