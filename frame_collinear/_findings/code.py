"""Advice as one Python expression in `df`. Names and levels enter it only as literals."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._design.names import is_label
from .._design.spec import Spec
from .._types import Name

_RENAMED = ".alias('x')"  # Polars cannot compute with a Series whose name looks like a pattern


def literal(value: Any) -> str:
    """Text that evaluates to the value. `ValueError` if it has none."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return f"float('{value}')"
    if type(value) in (str, int, float, bool, type(None)):
        return repr(value)
    if isinstance(value, list | tuple):
        items = ", ".join(map(literal, value))
        return f"[{items}]" if isinstance(value, list) else f"({items}{',' * (len(value) == 1)})"
    raise ValueError(f"{type(value).__name__} has no literal")


class Code:
    """For one library. A LazyFrame has no columns to compute with, so its code maps the frame's batches."""

    def __init__(self, library: str, lazy: bool, columns: Sequence[Name]) -> None:
        self._polars, self._columns = library == "polars", list(columns)
        self._lazy = lazy and self._polars

    def drop(self, names: Sequence[Name]) -> str:
        """The frame without some columns."""
        if self._polars:  # a name may look like a pattern
            return f"df.drop({literal([_exactly(str(name)) for name in names])})"
        try:
            return f"df.drop(columns={literal(list(names))})"
        except ValueError:
            return f"df.drop(columns=df.columns[{[self._columns.index(name) for name in names]}])"

    def merge(self, merges: Sequence[tuple[Name, Any, Any]]) -> str:
        """The frame with one level of some columns in the place of another."""
        alike: dict[tuple[str, str], list[Name]] = {}
        for name, level, other in merges:
            alike.setdefault((literal(level), literal(other)), []).append(name)

        def change(level: str, other: str, column: str) -> str:
            return (
                f"{column}.replace({level}, {other})"
                if self._polars
                else f"{column}.mask({column} == {level}, {other})"
            )

        return self._assign([(names, partial(change, *levels)) for levels, names in alike.items()])

    def shift(self, amounts: Mapping[Name, float]) -> str:
        """The frame with numbers subtracted from some columns."""
        return self._assign(
            [([name], f"{{}} {'-' if by > 0 else '+'} {abs(by)!r}".format) for name, by in amounts.items()]
        )

    def without_value(self, name: Name, value: float) -> str:
        """The frame without the row in which a column is as large as `value`."""
        column, side = f"df[{literal(name)}]", f"{'<' if value > 0 else '>'} {float(f'{0.9 * value:.3g}')!r}"
        if self._polars:
            return self._mapped(f"df.filter(({column}{_RENAMED * _is_pattern(name)} {side}).fill_null(True))")
        return f"df[({column} {side}) | {column}.isna()]"

    def _assign(self, changes: Sequence[tuple[list[Name], Callable[[str], str]]]) -> str:
        """Each change takes the text of a column to that of its new values."""
        parts = []
        for names, change in changes:
            if not all(isinstance(name, str) for name in names):
                raise ValueError("assign takes only text as names")
            key, loop = (literal(names[0]), "") if len(names) == 1 else ("c", f" for c in {literal(names)}")
            value = change(f"df[{key}]")
            if self._polars and any(map(_is_pattern, names)):
                value = f"({change(f'df[{key}]{_RENAMED}')}).alias({key})"
            if self._polars:
                parts.append(f"*[{value}{loop}]" if loop else value)
            else:
                parts.append(f"**{{{key}: {value}{loop}}}")
        text = self._mapped(f"df.{'with_columns' if self._polars else 'assign'}({', '.join(parts)})")
        looped = any(len(names) > 1 for names, _ in changes)  # a comprehension sees no local `df`
        return f"df.pipe(lambda df: {text})" if looped and not self._lazy else text

    def _mapped(self, text: str) -> str:
        if not self._lazy:
            return text
        options = ["projection_pushdown", "predicate_pushdown", "slice_pushdown", "validate_output_schema"]
        return f"df.map_batches(lambda df: {text}, {', '.join(f'{name}=False' for name in options)})"


def _is_pattern(name: Name) -> bool:
    return name == "*" or (str(name).startswith("^") and str(name).endswith("$"))


def _exactly(name: str) -> str:
    escaped = "".join(c if c.isalnum() else f"\\x{{{ord(c):x}}}" for c in name)
    return f"^{escaped}$" if _is_pattern(name) else name


def ridge(spec: Spec, lam: float, columns: Sequence[Name]) -> str:
    """The call of `ridge`. An argument that was given as values stands there by its own name."""
    usual, arguments = Spec(), {}
    for name in ("y", "columns", "weights", "intercept", "missing", "groups", "absorb"):
        value = getattr(spec, name)
        if value is not getattr(usual, name) and not (
            isinstance(value, str) and value == getattr(usual, name)
        ):
            try:
                named = is_label(value) or name == "absorb"
                arguments[name] = (
                    literal(list(columns)) if name == "columns" else literal(value) if named else name
                )
            except ValueError:
                arguments[name] = name
    if spec.with_text:
        arguments["columns"] = literal(list(columns))
    y, options = arguments.pop("y"), "".join(f", {name}={value}" for name, value in arguments.items())
    if "absorb" in arguments:
        return f"df.collin.model({y}{options}).ridge(lam={literal(lam)})"
    return f"df.collin.ridge({y}, {literal(lam)}{options})"
