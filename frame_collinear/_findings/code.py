"""Advice as one Python expression in `df`. Names and levels enter it only as literals."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._design.names import is_label
from .._design.spec import Spec
from .._types import Name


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
        self._polars, self._lazy, self._columns = (
            library == "polars",
            lazy and library == "polars",
            list(columns),
        )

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
        alike: dict[str, list[Name]] = {}
        for name, level, other in merges:
            level, other = literal(level), literal(other)
            change = f".replace({level}, {other})" if self._polars else f".mask(df[c] == {level}, {other})"
            alike.setdefault(change, []).append(name)
        return self._assign(alike)

    def shift(self, amounts: Mapping[Name, float]) -> str:
        """The frame with numbers subtracted from some columns."""
        return self._assign(
            {f" {'-' if by > 0 else '+'} {abs(by)!r}": [name] for name, by in amounts.items()}
        )

    def without_value(self, name: Name, value: float) -> str:
        """The frame without the row in which a column is as large as `value`."""
        column, side = f"df[{literal(name)}]", f"{'<' if value > 0 else '>'} {float(f'{0.9 * value:.3g}')!r}"
        if self._polars:
            return self._mapped(f"df.filter(({column} {side}).fill_null(True))")
        return f"df[({column} {side}) | {column}.isna()]"

    def _assign(self, changes: Mapping[str, list[Name]]) -> str:
        if not all(isinstance(name, str) for names in changes.values() for name in names):
            raise ValueError("assign takes only text as names")
        parts = []
        for change, names in changes.items():
            column = literal(names[0]) if len(names) == 1 else "c"
            value, loop = f"df[c]{change}", f" for c in {literal(names)}" * (len(names) > 1)
            if len(names) == 1:
                head, found, rest = (
                    change.partition("df[c]") if change.startswith(".mask") else (change, "", "")
                )
                value = f"df[{column}]{head}{f'df[{column}]' * bool(found)}{rest}"
            parts.append(
                f"*[{value}{loop}]"
                if self._polars and loop
                else value
                if self._polars
                else f"**{{{column}: {value}{loop}}}"
            )
        text = self._mapped(f"df.{'with_columns' if self._polars else 'assign'}({', '.join(parts)})")
        # A comprehension sees `df` only as a global or an argument.
        return (
            f"df.pipe(lambda df: {text})"
            if not self._lazy and any(len(names) > 1 for names in changes.values())
            else text
        )

    def _mapped(self, text: str) -> str:
        if not self._lazy:
            return text
        return f"df.map_batches(lambda df: {text}, projection_pushdown=False, predicate_pushdown=False, slice_pushdown=False, validate_output_schema=False)"


def _exactly(name: str) -> str:
    if name == "*" or (name.startswith("^") and name.endswith("$")):
        return "^" + "".join(c if c.isalnum() else f"\\x{{{ord(c):x}}}" for c in name) + "$"
    return name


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
    y, options = arguments.pop("y"), "".join(f", {name}={value}" for name, value in arguments.items())
    if "absorb" in arguments:
        return f"df.collin.model({y}{options}).ridge(lam={literal(lam)})"
    return f"df.collin.ridge({y}, {literal(lam)}{options})"
