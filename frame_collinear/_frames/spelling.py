"""How each frame library performs, and spells as code, the few edits that the report's recipe makes.

Each edit gives a `Spelt`: the text of a method call, and a function that does the same. Names and levels
enter the text only as literals, and the text itself is never run by this package.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib import import_module
from keyword import iskeyword
from typing import Any, NamedTuple

import numpy as np

from .._blocks.expressions import Expression
from .._types import Name

_OPERATORS: dict[str, Any] = {"+": operator.add, "-": operator.sub, "*": operator.mul, "**": pow}
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "**": 3}


class Spelt(NamedTuple):
    """An edit of a frame. `code` follows the frame's name, as in `df` + `.drop(columns=['a'])`."""

    code: str
    run: Callable[[Any], Any]


def literal(value: Any) -> str:
    """Return text that evaluates to the value. Raise `ValueError` if there is none."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return f"float('{value}')"
    if type(value) in (str, int, float, bool, type(None)):
        return repr(value)
    if isinstance(value, list):
        return f"[{', '.join(map(literal, value))}]"
    if isinstance(value, tuple):
        return f"({', '.join(map(literal, value))}{',' if len(value) == 1 else ''})"
    raise ValueError(f"{type(value).__name__} has no literal")


class Spelling:
    """The edits for pandas, and for cuDF and Dask, which follow it."""

    host_library = "pandas"  # for a small table that another package has to read

    def can_edit(self, name: Name) -> bool:
        """Whether a column of this name can be computed with, and replaced."""
        return isinstance(name, str) and name != "self"

    def imports(self, code: str) -> list[str]:
        """The import statements that some code needs."""
        return ["import numpy as np"] if "np.arange(" in code else []

    def standing_alone(self, chain: str) -> str:
        """Make a chain of calls into an expression that needs no name but `df`."""
        return f"df{chain}"

    def columns(self, frame: str) -> str:
        """Code for the names of a frame's columns."""
        return f"{frame}.columns"

    def row_numbers(self, frame: str) -> str:
        """Code for the numbers of a frame's rows, as an argument of `model()`."""
        return f"np.arange(len({frame}))"

    def parsed_dates(self, frame: str, name: str) -> str:
        """Code for a column of text such as "2024-01-31" as dates, as an argument of `model()`."""
        return f"{frame}[{name!r}].astype('datetime64[ns]')"

    def date_index(self, frame: Any) -> Any:
        """A frame's index if that holds dates and has no name; otherwise None."""
        index = frame.index
        is_dates = getattr(getattr(index, "dtype", None), "kind", "") == "M" or hasattr(index, "freqstr")
        return index if is_dates and index.name is None else None

    def drop(self, names: Sequence[Name], everything: Sequence[Name]) -> str:
        """Code that drops some columns. A source does the dropping itself."""
        try:
            return f".drop(columns={literal(list(names))})"
        except ValueError:
            return f".drop(columns=df.columns[{[list(everything).index(name) for name in names]}])"

    def compute(self, name: str, expression: Expression) -> Spelt:
        """Set a column to arithmetic on columns."""
        code = _spell(expression, lambda column: f"d[{column!r}]")
        return self._assign(name, code, lambda d: _evaluate(expression, d.__getitem__))

    def merge(self, names: Sequence[str], level: Any, into: Any) -> Spelt:
        """Replace one level of some columns by another. The level None is a gap."""

        def merged(name: str, frame: Any) -> Any:
            column = frame[name]
            # With ==, a gap of a nullable type would compare as missing, which `mask` takes for true.
            return column.fillna(into) if level is None else column.mask(column.isin([level]), into)

        column = f"d[{names[0]!r}]" if len(names) == 1 else "d[c]"
        code = f"{column}.mask({column}.isin([{literal(level)}]), {literal(into)})"
        if level is None:
            code = f"{column}.fillna({literal(into)})"
        if len(names) == 1:
            return self._assign(names[0], code, partial(merged, names[0]))
        return Spelt(
            f".assign(**{{c: lambda d, c=c: {code} for c in {literal(list(names))}}})",
            lambda frame: frame.assign(**{name: partial(merged, name) for name in names}),
        )

    def as_labels(self, names: Sequence[str]) -> Spelt:
        """Make categoricals of some columns of whole numbers."""
        types = dict.fromkeys(names, "category")
        return Spelt(f".astype({types!r})", lambda frame: frame.astype(types))

    def keep_rows(self, name: str, limit: float) -> Spelt:
        """Drop the rows in which a column is beyond a limit, away from zero."""
        sign, compare = ("<", operator.lt) if limit > 0 else (">", operator.gt)
        code = f".pipe(lambda d: d[(d[{name!r}] {sign} {limit!r}) | d[{name!r}].isna()])"
        return Spelt(code, lambda d: d[compare(d[name], limit) | d[name].isna()])

    def differences(self, names: Sequence[Name], time: Name, unit: Name) -> Spelt:
        """Keep only some columns, as their changes from one time to the next, within each unit of a panel."""
        types = dict.fromkeys(names, "float64")  # unsigned integers would wrap around
        code = "" if time is None else f".sort_values({literal(time)})"
        code += f".astype(dict.fromkeys({literal(list(names))}, 'float64'))"
        code += "" if unit is None else f".groupby({literal(unit)}, observed=True)"

        def run(frame: Any) -> Any:
            frame = (frame if time is None else frame.sort_values(time)).astype(types)
            rows = frame if unit is None else frame.groupby(unit, observed=True)
            if not hasattr(type(rows[list(names)]), "diff"):
                raise TypeError("this library has no differences within groups")
            return rows[list(names)].diff()

        return Spelt(f"{code}[{literal(list(names))}].diff()", run)

    def _assign(self, name: str, code: str, values: Callable[[Any], Any]) -> Spelt:
        is_plain = name.isidentifier() and name.isascii() and not iskeyword(name)
        argument = f"{name}=lambda d: {code}" if is_plain else f"**{{{name!r}: lambda d: {code}}}"
        return Spelt(f".assign({argument})", lambda frame: frame.assign(**{name: values}))


class PolarsSpelling(Spelling):
    """The edits for Polars, as expressions, which serve eager and lazy frames alike."""

    host_library = "polars"

    def __init__(self) -> None:
        self._pl: Any = import_module("polars")

    def can_edit(self, name: Name) -> bool:
        return not _is_pattern(str(name))

    def imports(self, code: str) -> list[str]:
        return ["import polars as pl"] if "pl." in code else []

    def standing_alone(self, chain: str) -> str:
        if not self.imports(chain):
            return f"df{chain}"
        return f"df.pipe(lambda df, pl=__import__('polars'): df{chain})"

    def columns(self, frame: str) -> str:
        return f"{frame}.collect_schema()"

    def row_numbers(self, frame: str) -> str:
        return "pl.int_range(pl.len())"

    def parsed_dates(self, frame: str, name: str) -> str:
        return f"pl.col({name!r}).cast(str).str.to_date()"

    def date_index(self, frame: Any) -> Any:
        return None

    def drop(self, names: Sequence[Name], everything: Sequence[Name]) -> str:
        return f".drop({literal([_exactly(str(name)) for name in names])})"

    def compute(self, name: str, expression: Expression) -> Spelt:
        code = f"({_spell(expression, lambda column: f'pl.col({column!r})')}).alias({name!r})"
        return self._with_column(code, _evaluate(expression, self._pl.col).alias(name))

    def merge(self, names: Sequence[str], level: Any, into: Any) -> Spelt:
        code, columns = f"pl.col({literal(list(names))})", self._pl.col(list(names))
        if level is None:
            return self._with_column(f"{code}.fill_null({literal(into)})", columns.fill_null(into))
        return self._with_column(
            f"{code}.replace({literal(level)}, {literal(into)})", columns.replace(level, into)
        )

    def as_labels(self, names: Sequence[str]) -> Spelt:
        # The cast to whole numbers turns NaN into a gap, and spells 1.0 and 1 alike.
        code = f"pl.col({literal(list(names))}).cast(int, strict=False).cast(str).cast(pl.Categorical)"
        as_text = self._pl.col(list(names)).cast(int, strict=False).cast(str)
        return self._with_column(code, as_text.cast(self._pl.Categorical))

    def keep_rows(self, name: str, limit: float) -> Spelt:
        sign, compare = ("<", operator.lt) if limit > 0 else (">", operator.gt)
        code = f".filter((pl.col({name!r}).fill_nan(None) {sign} {limit!r}).fill_null(True))"
        wanted = compare(self._pl.col(name).fill_nan(None), limit).fill_null(True)
        return Spelt(code, lambda frame: frame.filter(wanted))

    def differences(self, names: Sequence[Name], time: Name, unit: Name) -> Spelt:
        code = f"pl.col({literal(list(names))}).cast(float).diff()"
        changes = self._pl.col(list(names)).cast(float).diff()
        if unit is not None:
            code, changes = f"{code}.over({literal(unit)})", changes.over(unit)
        if time is None:
            return Spelt(f".select({code})", lambda frame: frame.select(changes))
        return Spelt(f".sort({literal(time)}).select({code})", lambda frame: frame.sort(time).select(changes))

    def _with_column(self, code: str, expression: Any) -> Spelt:
        return Spelt(f".with_columns({code})", lambda frame: frame.with_columns(expression))


_SPELLINGS: Mapping[str, type[Spelling]] = {"polars": PolarsSpelling}


def spelling_of(library: str) -> Spelling:
    """The spelling for a frame library."""
    return _SPELLINGS.get(library, Spelling)()


def _spell(expression: Expression, column: Callable[[Name], str], least: int = 0) -> str:
    """Write arithmetic as code, in brackets if it binds less tightly than `least`."""
    kind = expression[0]
    if kind in ("column", "number"):
        return column(expression[1]) if kind == "column" else repr(expression[1])
    own = _PRECEDENCE[kind]
    left = _spell(expression[1], column, own + 1 if kind == "**" else own)
    code = f"{left} {kind} {_spell(expression[2], column, own + 1)}"
    return code if own >= least else f"({code})"


def _evaluate(expression: Expression, column: Callable[[Any], Any]) -> Any:
    kind = expression[0]
    if kind in ("column", "number"):
        return column(expression[1]) if kind == "column" else expression[1]
    return _OPERATORS[kind](_evaluate(expression[1], column), _evaluate(expression[2], column))


def _is_pattern(name: str) -> bool:
    """Whether Polars would take a name for a wildcard or a regular expression."""
    return name == "*" or (name.startswith("^") and name.endswith("$"))


def _exactly(name: str) -> str:
    """A name, or a pattern that matches only it."""
    escaped = "".join(c if c.isalnum() else f"\\x{{{ord(c):x}}}" for c in name)
    return f"^{escaped}$" if _is_pattern(name) else name
