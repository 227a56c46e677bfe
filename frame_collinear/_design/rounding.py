"""How much rounding each column of the factor can carry, relative to its size.

A dependency counts as exact if it holds to within this rounding. For a column of the frame it follows from
the column's type. Arithmetic can magnify it: a float32 temperature in kelvin is off by 1e-7 of 290, and
`center(kelvin)` is off by as much, though its values are now near 1. So the first pass measures each
expression that can cancel digits, by computing it again with its inputs moved by their own rounding.
Under `by=`, each group has constants of its own for `center`, `scale` and `poly`, and so its own rounding.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._blocks.arrays import to_host
from .._blocks.expressions import COMPARISONS, Evaluator, Expression, Inputs, numbers_of, walk
from .._blocks.readers import EXACT_INTEGERS, Reader
from .._cached import cached_property
from .._core.terms import Product
from .._frames.kinds import PRECISION, Kind
from .._kernels.fingerprint import uniform
from .._types import Array, Floats, Name

if TYPE_CHECKING:
    from .design import Segment

_INTEGER_PRODUCTS = 4e-16  # integers, and their sums and products, are exact up to 2**53 and then round so
# Dummies that stay codes are summed without a shift. So one that is nearly all ones has their rounding.
_CODES = 1e-14
_CANCELLING = {"+", "-", "center", "scale", "poly", "log", "log2", "log10"}  # a logarithm cancels near 1
_SAMPLED_ROWS = 1024
# A sample may miss the few rows that give a term its size, and so overstate its relative rounding. Below this
# figure that could only affect VIFs over 1e8. Above it, all rows are measured.
_DOUBTFUL = 1e-4
_MEASURED_ROWS = 2**18  # at a time, to bound the memory


class Rounding:
    """The rounding of the columns of one design."""

    def __init__(self, segments: Sequence["Segment"], kinds: Mapping[Name, Kind], groups: int) -> None:
        """`groups` is the number of groups that have constants of their own, which is usually zero."""
        self._segments, self._kinds, self._groups = segments, kinds, groups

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
        self, inputs_for: Callable[[list[Expression]], Inputs], rows: int, weights: Reader | None
    ) -> Floats:
        """The weighted sums over one partition of each such column's squared errors and values.

        The axes are the columns, the two sums, and the groups. Without `groups`, all rows are one group.
        """
        if not self._measured:
            return np.zeros((0, 2, 1))
        inputs = inputs_for(list(dict.fromkeys(expression for expression, _ in self._measured)))
        if self._groups:  # a sample would miss the small groups
            return self._of_all_rows(inputs, self._measured, rows, weights)
        step = max(1, rows // _SAMPLED_ROWS)
        sums = self._squares(inputs, self._measured, slice(0, rows, step), weights) * step
        doubtful = np.flatnonzero(sums[:, 0] > _DOUBTFUL**2 * sums[:, 1])
        if step > 1 and len(doubtful):
            sums[doubtful] = self._of_all_rows(inputs, [self._measured[i] for i in doubtful], rows, weights)
        return sums

    def _of_all_rows(
        self, inputs: Inputs, columns: list[tuple[Expression, int]], rows: int, weights: Reader | None
    ) -> Floats:
        sums = np.zeros((len(columns), 2, self._groups or 1))
        for at in range(0, rows, _MEASURED_ROWS):
            sums += self._squares(inputs, columns, slice(at, min(at + _MEASURED_ROWS, rows), 1), weights)
        return sums

    def _squares(
        self, inputs: Inputs, columns: list[tuple[Expression, int]], span: slice, weights: Reader | None
    ) -> Floats:
        xp, plain, moved = inputs.xp, Evaluator(inputs, span), Evaluator(inputs, span)
        sums: list[Array] = []
        shares = xp.ones((1, len(range(span.start, span.stop, span.step))))
        bins = None if inputs.groups is None else inputs.groups[span].astype(np.intp) + 1

        def total(values: Array, is_used: Array) -> Array:
            """The sum in each group. The first bin holds the rows that have no group."""
            values = xp.where(is_used, values, 0.0)
            return (
                values.sum()[None]
                if bins is None
                else xp.bincount(bins, values, minlength=self._groups + 1)[1:]
            )

        with np.errstate(all="ignore"):
            if weights is not None:
                weights.fill(span, shares, np.zeros(1))
            for i, name in enumerate(numbers_of(*(expression for expression, _ in columns))):
                (x,) = plain.columns(("column", name))
                is_up = uniform(xp.arange(len(x)) + i * len(x)) > 0  # so that two inputs do not move together
                moves = xp.where(is_up, x, -x) * max(self._stored([name]), _INTEGER_PRODUCTS)
                if self._kinds[name].storage == "exact":  # only an integer too long for float64 is rounded
                    moves = xp.where(xp.abs(x) > 2 * EXACT_INTEGERS, moves, 0.0)
                moved.known["column", name] = [x + moves]
            for expression, column in columns:
                # A comparison is exactly 0 or 1. Moving a value across its threshold would not be rounding.
                exact = (node for node in walk(expression) if node[0] in COMPARISONS)
                moved.known |= {node: plain.columns(node) for node in exact}
                values = plain.columns(expression)[column]
                errors = moved.columns(expression)[column] - values
                is_used = xp.isfinite(errors) & (shares[0] > 0)
                of_errors, of_values = (total(shares[0] * each**2, is_used) for each in (errors, values))
                if expression[0] == "poly" and expression[3] is not None:
                    # Beside an outlier, a polynomial is a small difference of huge powers. Each row has the
                    # rounding of its own powers, and through the coefficients that of the average row's.
                    own = (PRECISION["float64"] * plain.summands(expression, column)) ** 2
                    is_present = xp.isfinite(own)
                    average = total(own, is_present) / xp.maximum(total(1.0, is_present), 1.0)
                    of_errors += total(shares[0] * own, is_used) + average * total(shares[0], is_used)
                sums += [of_errors, of_values]
        return to_host(xp.stack(sums)).reshape(len(columns), 2, -1)

    def precision(self, sums: Floats) -> Floats:
        """The precision of each column in each group, given the total of `measure` over all partitions."""
        if not self._measured:
            return self.from_types[None]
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
