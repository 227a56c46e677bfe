"""Compute the terms of a formula from the columns of a frame, block by block.

An *expression* is a tuple of an operation and its operands. It holds only built-in values, so that a `Fit`
can store it, and only the operations listed here are ever evaluated.

    ("column", name)                  a numeric column
    ("equals", name, text)            1 where a column has this label, and otherwise 0
    ("number", value)
    ("log", x)                        or another of `FUNCTIONS`
    ("+", x, y)                       or other arithmetic, or a comparison, which gives 1 or 0
    ("center", x, mean)
    ("scale", x, mean, deviation)
    ("poly", x, degree, basis)        `degree` columns

The basis of raw powers is None. The basis of orthogonal polynomials is (mean, deviation, rows), where each
row holds the coefficients of one polynomial in the powers 0, 1, ... of (x - mean) / deviation. Under `by=`,
each of these constants is a `PerGroup`.
"""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from .._types import Array, Floats, Name
from .readers import Reader, Span, span_length

Expression: TypeAlias = tuple[Any, ...]

FUNCTIONS = ("log", "log1p", "log2", "log10", "exp", "sqrt", "abs")
LEAVES = ("column", "equals")  # the expressions that read a column
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}
COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "&": lambda x, y: (x != 0) & (y != 0),
    "|": lambda x, y: (x != 0) | (y != 0),
}


@dataclass(frozen=True, eq=False)
class PerGroup:
    """A constant that has its own value in each group of `by=`. The last is for rows without a group."""

    values: Floats


def operands(expression: Expression) -> Sequence[Expression]:
    """The expressions directly inside this one."""
    kind = expression[0]
    if kind == "number" or kind in LEAVES:
        return ()
    return expression[1:3] if kind in _ARITHMETIC or kind in COMPARISONS else expression[1:2]


def with_operands(expression: Expression, inner: Sequence[Expression]) -> Expression:
    """The same operation on other operands."""
    return (expression[0], *inner, *expression[1 + len(inner) :])


def walk(expression: Expression) -> Iterator[Expression]:
    """The expression and all those inside it, innermost first."""
    for inner in operands(expression):
        yield from walk(inner)
    yield expression


def leaves_of(*expressions: Expression) -> list[Expression]:
    """The distinct expressions, among these and inside them, that read a column."""
    return list(dict.fromkeys(node for each in expressions for node in walk(each) if node[0] in LEAVES))


def columns_of(*expressions: Expression) -> list[Name]:
    """The columns that some expressions read."""
    return list(dict.fromkeys(leaf[1] for leaf in leaves_of(*expressions)))


def numbers_of(*expressions: Expression) -> list[Name]:
    """The columns that some expressions read as numbers, and do not only compare with a label."""
    return [leaf[1] for leaf in leaves_of(*expressions) if leaf[0] == "column"]


@dataclass(frozen=True)
class Inputs:
    """What expressions read from one partition."""

    xp: Any
    readers: Mapping[Expression, Reader]  # one for each leaf
    short_floats: Mapping[Expression, str] = field(default_factory=dict)  # the leaves of float32 or float16
    groups: Array | None = None  # under `by=`, each row's place in a `PerGroup`


class Evaluator:
    """The values of expressions on the rows of one span. Each distinct expression is computed once."""

    def __init__(self, inputs: Inputs, span: Span) -> None:
        self._xp, self._inputs, self._span = inputs.xp, inputs, span
        self.known: dict[Expression, list[Array]] = {}
        self._finite: dict[Expression, bool] = {}  # whether a leaf is known to have no gap and no infinity

    def columns(self, expression: Expression) -> list[Array]:
        """The values of an expression: one array, or one for each degree of a polynomial."""
        if expression not in self.known:
            self.known[expression] = self._compute(expression)
        return self.known[expression]

    def _compute(self, expression: Expression) -> list[Array]:
        xp, kind = self._xp, expression[0]
        if kind in LEAVES:
            return [self._read(expression)]
        if kind == "number":
            return [xp.full(span_length(self._span), float(expression[1]))]
        if kind in COMPARISONS:
            return [self._compare(*expression)]
        (x,) = self.columns(expression[1])
        if kind in FUNCTIONS:
            return [getattr(xp, kind)(x)]
        if kind in _ARITHMETIC:
            other = expression[2]
            return [_ARITHMETIC[kind](x, float(other[1]) if other[0] == "number" else self.columns(other)[0])]
        if kind == "center":
            return [x - self._constant(expression[2])]
        if kind == "scale":
            return [self._standardized(x, *expression[2:])]
        if kind == "poly":
            return self._polynomials(x, *expression[2:])
        raise ValueError(f"There is no operation {kind!r}.")

    def _read(self, leaf: Expression) -> Array:
        out = self._xp.empty((1, span_length(self._span)))
        self._inputs.readers[leaf].fill(self._span, out, np.zeros(1))
        # A device is not asked, since the answer would make the host wait for it.
        self._finite[leaf] = self._xp is np and bool(np.isfinite(out.sum()))
        return out[0]

    def _compare(self, symbol: str, left: Expression, right: Expression) -> Array:
        """1 where the comparison holds, 0 where it does not, and NaN where a side is undefined."""
        xp, (x,), (y,) = self._xp, self.columns(left), self.columns(right)
        # 0.3 stored as float32 is larger than 0.3. As in pandas and Polars, the number is rounded like it.
        short_floats = self._inputs.short_floats
        if left in short_floats and right[0] == "number":
            y = y.astype(short_floats[left])
        elif right in short_floats and left[0] == "number":
            x = x.astype(short_floats[right])
        return xp.where(xp.isnan(x) | xp.isnan(y), np.nan, COMPARISONS[symbol](x, y).astype(np.float64))

    def _constant(self, value: float | PerGroup) -> Any:
        if not isinstance(value, PerGroup):
            return value
        assert self._inputs.groups is not None
        return self._xp.asarray(value.values)[self._inputs.groups[self._span]]

    def _standardized(self, x: Array, mean: float | PerGroup, deviation: float | PerGroup) -> Array:
        return (x - self._constant(mean)) / self._constant(deviation)

    def _polynomials(self, x: Array, degree: int, basis: Any) -> list[Array]:
        if basis is None:
            return [x ** float(power) for power in range(1, degree + 1)]
        mean, deviation, rows = basis
        z = self._standardized(x, mean, deviation)
        return [_horner(z, map(self._constant, coefficients[::-1])) for coefficients in rows]

    def summands(self, polynomial: Expression, column: int) -> Array:
        """The total size of the powers that one orthogonal polynomial adds up, each with its coefficient."""
        (x,), (mean, deviation, rows) = self.columns(polynomial[1]), polynomial[3]
        z = self._standardized(x, mean, deviation)
        coefficients = map(self._constant, rows[column][::-1])
        return _horner(self._xp.abs(z), (self._xp.abs(self._xp.asarray(each)) for each in coefficients))

    def products(
        self, expressions: Sequence[Expression], out: Iterator[Array] | None = None
    ) -> Iterator[Array]:
        """Yield each product of one column of every expression. The first expression varies fastest.

        `out` yields arrays that may be used to hold the products.
        """
        columns = [self.columns(each) for each in expressions[::-1]]
        # The product of two finite columns may overflow, but is never NaN, and so needs no marks.
        is_safe = len(expressions) < 3 and all(self._finite.get(each) for each in expressions)
        leaves = [] if is_safe else leaves_of(*expressions)
        for chosen in product(*columns):
            values = reduce(partial(self._xp.multiply, out=out and next(out)), chosen)
            yield values if is_safe else self._marked(values, leaves)

    def _marked(self, values: Array, leaves: Sequence[Expression]) -> Array:
        """Tell a gap from a fault. A row with a gap is dropped, while `log(-1)` must be an error.

        The result is NaN where a leaf is missing. Elsewhere it is inf if a leaf or the value is not finite.
        """
        xp = self._xp
        if all(self._finite[leaf] for leaf in leaves) and np.isfinite(values.sum()):
            return values
        values = xp.where(xp.isfinite(values), values, np.inf)
        for test, mark in ((xp.isinf, np.inf), (xp.isnan, np.nan)):
            for leaf in leaves:
                xp.copyto(values, mark, where=test(self.columns(leaf)[0]))
        return values


def _horner(z: Array, coefficients: Iterator[Any]) -> Array:
    """The values of a polynomial by Horner's rule. The coefficient of the highest power comes first."""
    return reduce(lambda values, coefficient: values * z + coefficient, coefficients)


@dataclass(frozen=True)
class Computed:
    """A reader of neighbouring terms, each of which is a product of expressions."""

    inputs: Inputs
    terms: Sequence[Sequence[Expression]]
    width: int

    def fill(self, span: Span, out: Array, shift: Floats) -> None:
        evaluator, rows = Evaluator(self.inputs, span), [out[i] for i in range(self.width)]
        unused = iter(rows)
        columns = (values for term in self.terms for values in evaluator.products(term, unused))
        for row, values in zip(rows, columns, strict=True):
            if values is not row:
                row[...] = values
        out -= self.inputs.xp.asarray(shift)[:, None]


@dataclass(frozen=True)
class Categorical:
    """A categorical variable of a product. `cells` and `values` are tables that are indexed by its codes."""

    codes: Array  # of each row of the partition
    cells: Array  # how far the level moves a row's entry among the product's terms
    values: Array  # 1 for a level that has a term, 0 for the reference level, NaN for a gap


@dataclass(frozen=True)
class Entries:
    """The `take` of `Indicators`, for a product of categoricals and any number of numeric expressions."""

    inputs: Inputs
    categoricals: Sequence[Categorical]
    numbers: Sequence[Expression]
    first_cells: Sequence[int]  # of each product of the `numbers`, of which a polynomial makes several

    def __call__(self, span: Span) -> list[tuple[Array, Array]]:
        xp = self.inputs.xp
        coded = [(each, each.codes[span].astype(np.intp)) for each in self.categoricals]
        cells = reduce(operator.add, (each.cells[codes] for each, codes in coded))
        present = reduce(operator.mul, (each.values[codes] for each, codes in coded))
        if not self.numbers:
            return [(cells, present)]
        products = Evaluator(self.inputs, span).products(self.numbers)
        # An infinity is kept as it is. Times the 0 of a reference level it would pass for a gap.
        return [
            (cells + first, xp.where(xp.isinf(x), x, x * present))
            for first, x in zip(self.first_cells, products, strict=True)
        ]
