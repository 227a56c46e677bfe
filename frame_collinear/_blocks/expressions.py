"""Arithmetic on columns, block by block.

An expression is a tuple of built-in values, so that a `Fit` can store it: an operation of the tables
below and its operands. Nothing else is ever evaluated.

    ("column", name)    ("number", value)    ("log", x)    ("+", x, y)
    ("center", x, mean)    ("scale", x, mean, deviation)    ("poly", x, degree, basis)

The basis of raw powers is None. That of orthogonal polynomials is (mean, deviation, rows), where each row
holds the coefficients of one polynomial in the powers 0, 1, ... of (x - mean) / deviation.
"""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from .._types import Array, Floats, Name
from .readers import Reader, Span, span_length

Expression: TypeAlias = tuple[Any, ...]

FUNCTIONS = ("log", "log1p", "log2", "log10", "exp", "sqrt", "abs")
_OPERATORS: dict[str, Any] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": pow,
}


def operands(expression: Expression) -> Sequence[Expression]:
    """The expressions directly inside this one."""
    kind = expression[0]
    return () if kind in ("column", "number") else expression[1 : 3 if kind in _OPERATORS else 2]


def walk(expression: Expression) -> Iterator[Expression]:
    """The expression and all inside it, innermost first."""
    for inner in operands(expression):
        yield from walk(inner)
    yield expression


def columns_of(*expressions: Expression) -> list[Name]:
    """The columns that some expressions read."""
    return list(dict.fromkeys(node[1] for each in expressions for node in walk(each) if node[0] == "column"))


class Evaluator:
    """The values of expressions on the rows of one span. Each column is read once."""

    def __init__(self, xp: Any, inputs: Mapping[Name, Reader], span: Span) -> None:
        self._xp, self._inputs, self._span = xp, inputs, span
        self._known: dict[Expression, list[Array]] = {}
        self._finite: dict[Name, bool] = {}

    def columns(self, expression: Expression) -> list[Array]:
        """One array, or one for each degree of a polynomial."""
        if expression not in self._known:
            self._known[expression] = self._compute(expression)
        return self._known[expression]

    def _compute(self, expression: Expression) -> list[Array]:
        xp, (kind, *rest), count = self._xp, expression, span_length(self._span)
        if kind == "column":
            out = xp.empty((1, count))
            self._inputs[rest[0]].fill(self._span, out, np.zeros(1))
            self._finite[rest[0]] = xp is np and bool(np.isfinite(out.sum()))
            return [out[0]]
        if kind == "number":
            return [xp.full(count, float(rest[0]))]
        (x,) = self.columns(rest[0])
        if kind in FUNCTIONS:
            return [getattr(xp, kind)(x)]
        if kind in _OPERATORS:
            other = float(rest[1][1]) if rest[1][0] == "number" else self.columns(rest[1])[0]
            return [_OPERATORS[kind](x, other)]
        if kind == "center":
            return [x - rest[1]]
        if kind == "scale":
            return [(x - rest[1]) / rest[2]]
        if kind != "poly":
            raise ValueError(f"There is no operation {kind!r}.")
        if rest[2] is None:
            return [x ** float(power) for power in range(1, rest[1] + 1)]
        mean, deviation, rows = rest[2]
        z = (x - mean) / deviation
        return [reduce(lambda value, c: value * z + c, row[-2::-1], row[-1]) for row in rows]

    def marked(self, values: Array, names: Sequence[Name]) -> Array:
        """NaN where a column in `names` has a gap, and else inf wherever one or the result is not finite."""
        xp = self._xp
        if xp is np and all(self._finite[name] for name in names) and np.isfinite(values.sum()):
            return values
        values = xp.where(xp.isfinite(values), values, np.inf)
        inputs = [self.columns(("column", name))[0] for name in names]
        for test, mark in ((xp.isinf, np.inf), (xp.isnan, np.nan)):
            for column in inputs:
                xp.copyto(values, mark, where=test(column))
        return values

    def products(self, factors: Sequence[Expression], out: Iterator[Array] | None = None) -> Iterator[Array]:
        """Each product of one column of every factor. The first factor varies fastest. `out` has arrays that
        may be used to hold them.
        """
        columns = [self.columns(factor) for factor in factors[::-1]]
        # The product of two finite columns is never NaN.
        safe = len(factors) < 3 and all(each[0] == "column" and self._finite[each[1]] for each in factors)
        names = [] if safe else columns_of(*factors)
        for chosen in product(*columns):
            values = reduce(partial(self._xp.multiply, out=out and next(out)), chosen)
            yield values if safe else self.marked(values, names)


@dataclass(frozen=True)
class Computed:
    """A reader of neighbouring terms that are products of expressions."""

    xp: Any
    inputs: Mapping[Name, Reader]
    terms: Sequence[Sequence[Expression]]
    width: int

    def fill(self, span: Span, out: Array, shift: Floats) -> None:
        evaluator, rows = Evaluator(self.xp, self.inputs, span), [out[i] for i in range(self.width)]
        unused = iter(rows)
        columns = (values for factors in self.terms for values in evaluator.products(factors, unused))
        for row, values in zip(rows, columns, strict=True):
            if values is not row:
                row[...] = values
        out -= self.xp.asarray(shift)[:, None]


@dataclass(frozen=True)
class Categorical:
    """A factor of a product. Its tables go from a partition's codes to a cell, and to 1, 0 or NaN."""

    codes: Array
    cells: Array
    values: Array


def entries(
    xp: Any,
    inputs: Mapping[Name, Reader],
    numbers: Sequence[Expression],
    offsets: Sequence[int],
    categoricals: Sequence[Categorical],
) -> Callable[[Span], list[tuple[Array, Array]]]:
    """The `take` of `Indicators`. `offsets` has the first cell of each product of the `numbers`."""

    def take(span: Span) -> list[tuple[Array, Array]]:
        codes = [each.codes[span].astype(np.intp) for each in categoricals]
        cells = reduce(operator.add, (each.cells[at] for each, at in zip(categoricals, codes, strict=True)))
        present = reduce(
            operator.mul, (each.values[at] for each, at in zip(categoricals, codes, strict=True))
        )
        if not numbers:
            return [(cells, present)]
        pairs = zip(offsets, Evaluator(xp, inputs, span).products(numbers), strict=True)
        return [(cells + offset, xp.where(xp.isinf(x), x, x * present)) for offset, x in pairs]

    return take
