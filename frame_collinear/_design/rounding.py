"""How much rounding each column of the factor can carry, relative to its size.

A dependency counts as exact if it holds to within this rounding. For a column of the frame it follows from
the column's type. Arithmetic can magnify it: a float32 temperature in kelvin is off by 1e-7 of 290, and
`center(kelvin)` is off by as much, though its values are now near 1. So the first pass measures each
expression that can cancel digits, by computing it again with its inputs moved by their own rounding.
Under `by=`, each group is measured by itself, so that an outlier in one does not affect the others.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from .._blocks.arrays import to_host
from .._blocks.expressions import COMPARISONS, Evaluator, Expression, Inputs, numbers_of, walk
from .._blocks.groups import Key
from .._blocks.readers import EXACT_INTEGERS, Reader
from .._cached import cached_property
from .._core.terms import Product
from .._frames.kinds import PRECISION, Kind
from .._types import Array, Floats, Name

if TYPE_CHECKING:
    from .design import Segment

_INTEGER_PRODUCTS = 4e-16  # integers, and their sums and products, are exact up to 2**53 and then round so
# Dummies that stay codes are summed without a shift. So one that is nearly all ones has their rounding.
_CODES = 1e-14
_CANCELLING = {"+", "-", "center", "scale", "poly", "log", "log2", "log10"}  # a logarithm cancels near 1
_SAMPLED_ROWS, _SAMPLED_IN_A_GROUP = 1024, 16
# A sample may miss the few rows that give a term its size, and so overstate its relative rounding. Below this
# figure that could only affect VIFs over 1e8. Above it, all rows are measured.
_DOUBTFUL = 1e-4
_MEASURED_ROWS = 2**18  # at a time, to bound the memory


@dataclass(frozen=True)
class Measured:
    """The weighted sums of the squared errors and values of each column that can cancel digits."""

    keys: Sequence[Key]  # of the groups; without `by=`, all rows are the group ()
    sums: Floats  # columns by the two sums by groups

    def __add__(self, other: "Measured") -> "Measured":
        places = {key: i for i, key in enumerate(dict.fromkeys([*self.keys, *other.keys]))}
        sums = np.zeros((len(self.sums), 2, len(places)))
        for each in (self, other):
            sums[..., [places[key] for key in each.keys]] += each.sums
        return Measured(list(places), sums)

    def of(self, keys: Sequence[Key]) -> Floats:
        """The sums of some groups. One that the sample has missed gets those of all rows."""
        places, sums = self._table
        return sums[..., [places.get(key, -1) for key in keys]]

    @cached_property
    def _table(self) -> tuple[dict[Key, int], Floats]:
        total = self.sums.sum(axis=-1, keepdims=True)
        sums = np.concatenate([np.where(self.sums[:, 1:] > 0, self.sums, total), total], axis=-1)
        return {key: i for i, key in enumerate(self.keys)}, sums


class Rounding:
    """The rounding of the columns of one design."""

    def __init__(self, segments: Sequence["Segment"], kinds: Mapping[Name, Kind]) -> None:
        self._segments, self._kinds = segments, kinds

    def _stored(self, names: Iterable[Name]) -> float:
        return max((PRECISION[self._kinds[name].storage] for name in names), default=PRECISION["exact"])

    @cached_property
    def from_types(self) -> Floats:
        """The precision of each column, if no expression magnifies the rounding of its inputs."""
        precision: list[float] = []
        for segment in self._segments:
            if segment.product:
                precision += [self._of_product(segment.product)] * segment.width
            else:
                precision += [PRECISION[self._kinds[name].storage] for name in segment.labels]
        return np.array(precision)

    @cached_property
    def coarsest(self) -> Floats:
        """For each column, the precision of the coarsest type among its inputs."""
        precision: list[float] = []
        for segment in self._segments:
            numbers = [variable.expression for variable in segment.product if variable.coding == "number"]
            precision += [self._stored(numbers_of(*numbers))] * segment.width
        return np.maximum(self.from_types, precision)

    def _unmeasured(self, expression: Expression) -> float:
        """That of the coarsest input, or of the finest where `measure` finds what each input contributes."""
        each = [self._stored([name]) for name in numbers_of(expression)] or [PRECISION["exact"]]
        return min(each) if any(map(_cancels, walk(expression))) else max(each)

    def _of_product(self, product: Product) -> float:
        numbers = [variable.expression for variable in product if variable.coding == "number"]
        stored = max(map(self._unmeasured, numbers), default=PRECISION["exact"])
        if len(numbers) < len(product):
            stored = max(stored, _CODES)
        if len(numbers) < 2 and all(each[0] == "column" for each in numbers):
            return stored
        is_whole = all(_keeps_integers(node) for each in numbers for node in walk(each))
        return max(stored, _INTEGER_PRODUCTS if is_whole else PRECISION["float64"])

    @cached_property
    def _measured(self) -> list[tuple[Expression, int]]:
        """Each column of the expressions that can cancel digits. A polynomial has one for each degree."""
        expressions = dict.fromkeys(each.expression for segment in self._segments for each in segment.product)
        cancelling = [expression for expression in expressions if any(map(_cancels, walk(expression)))]
        return [(each, column) for each in cancelling for column in range(_width(each))]

    def measure(
        self,
        inputs_for: Callable[[list[Expression]], Inputs],
        rows: int,
        weights: Reader | None,
        groups: Callable[[], tuple[Sequence[Key], Array]] | None,
    ) -> Measured:
        """Measure one partition. Under `by=`, `groups` gives the keys and each row's place among them."""
        if not self._measured:
            return Measured([], np.zeros((0, 2, 0)))
        inputs = inputs_for(list(dict.fromkeys(expression for expression, _ in self._measured)))
        keys, codes = groups() if groups else ([()], None)
        squares = partial(self._squares, inputs, weights, codes, len(keys))
        step = max(1, rows // max(_SAMPLED_ROWS, _SAMPLED_IN_A_GROUP * len(keys)))
        sums = squares(self._measured, slice(0, rows, step)) * step
        doubtful = np.flatnonzero((sums[:, 0] > _DOUBTFUL**2 * sums[:, 1]).any(axis=1))
        if step > 1 and len(doubtful):
            columns = [self._measured[i] for i in doubtful]
            spans = (slice(at, min(at + _MEASURED_ROWS, rows), 1) for at in range(0, rows, _MEASURED_ROWS))
            sums[doubtful] = sum(squares(columns, span) for span in spans)
        return Measured(keys, sums)

    def _squares(
        self,
        inputs: Inputs,
        weights: Reader | None,
        codes: Array | None,
        groups: int,
        columns: list[tuple[Expression, int]],
        span: slice,
    ) -> Floats:
        xp, plain = inputs.xp, Evaluator(inputs, span)
        sums: list[Array] = []
        shares = xp.ones((1, len(range(span.start, span.stop, span.step))))
        bins = None if codes is None else codes[span].astype(np.intp) + 1

        @cache
        def moved(name: Name, expression: Expression) -> list[Array]:
            """The columns of an expression, after one input has been moved by its rounding."""
            (x,), other = plain.columns(("column", name)), Evaluator(inputs, span)
            moves = x * max(self._stored([name]), _INTEGER_PRODUCTS)
            if self._kinds[name].storage == "exact":  # only an integer too long for float64 is rounded
                moves = xp.where(xp.abs(x) > 2 * EXACT_INTEGERS, moves, 0.0)
            # A comparison is exactly 0 or 1. Moving a value across its threshold would not be rounding.
            other.known = {node: plain.columns(node) for node in walk(expression) if node[0] in COMPARISONS}
            other.known["column", name] = [x + moves]
            return other.columns(expression)

        def total(values: Array, is_used: Array) -> Array:
            """The sum in each group. The first bin holds the rows that have no group."""
            values = xp.where(is_used, values, 0.0)
            return values.sum()[None] if bins is None else xp.bincount(bins, values, minlength=groups + 1)[1:]

        with np.errstate(all="ignore"):
            if weights is not None:
                weights.fill(span, shares, np.zeros(1))
            for expression, column in columns:
                values = plain.columns(expression)[column]
                # Each input moves by itself, since two that moved together could cancel in an outlying row.
                each_moved = (moved(name, expression)[column] for name in numbers_of(expression))
                errors = sum(((each - values) ** 2 for each in each_moved), 0.0 * values)
                is_used = xp.isfinite(errors) & (shares[0] > 0)
                of_errors, of_values = (total(shares[0] * each, is_used) for each in (errors, values**2))
                if expression[0] == "poly" and expression[3] is not None:
                    # Beside an outlier, a polynomial is a small difference of huge powers. Each row has the
                    # rounding of its own powers, and through the coefficients that of the average row's.
                    own = (PRECISION["float64"] * plain.summands(expression, column)) ** 2
                    is_present = xp.isfinite(own)
                    average = total(own, is_present) / xp.maximum(total(1.0, is_present), 1.0)
                    of_errors += total(shares[0] * own, is_used) + average * total(shares[0], is_used)
                sums += [of_errors, of_values]
        return to_host(xp.stack(sums)).reshape(len(columns), 2, groups)

    def precision(self, found: Measured, keys: Sequence[Key]) -> Floats:
        """The precision of each column in some groups, or one row for all where only the types decide."""
        if not self._measured:
            return self.from_types[None]
        sums = found.of(keys)
        with np.errstate(all="ignore"):
            ratios = np.sqrt(sums[:, 0] / sums[:, 1])
        # A ratio is not finite for a column of zeros, or where the squares overflow. The types then decide.
        measured = dict(zip(self._measured, np.where(np.isfinite(ratios), ratios, 0.0), strict=True))
        precision: list[Floats] = []
        none = np.zeros(sums.shape[-1])
        for segment in self._segments:
            expressions = [variable.expression for variable in segment.product]
            own = [measured.get((each, j), none) for each in expressions for j in range(_width(each))]
            if len(expressions) == 1 and len(own) == segment.width:
                precision += own
            else:
                precision += [np.max([none, *own], axis=0)] * segment.width
        return np.maximum(self.from_types, np.transpose(precision))


def _width(expression: Expression) -> int:
    return expression[2] if expression[0] == "poly" else 1


def _cancels(node: Expression) -> bool:
    is_raw_power = node[0] == "poly" and node[3] is None
    return node[0] in _CANCELLING and not is_raw_power


def _keeps_integers(node: Expression) -> bool:
    """Whether an operation gives whole numbers when its operands are whole."""
    kind = node[0]
    if kind == "**":
        return node[2][0] == "number" and node[2][1] >= 0
    if kind == "number":
        return node[1] % 1 == 0
    if kind == "poly":
        return node[3] is None
    return kind in ("column", "equals", "+", "-", "*", "abs", *COMPARISONS)
