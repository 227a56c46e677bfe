"""Find the constants of `center`, `scale` and `poly`, and write them into a formula's expressions.

As in R, the constants come from all values of the column, also from rows that a gap in another column drops.
Under `by=` each group has its own, just as if it were the whole frame.
"""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._blocks.expressions import Expression, PerGroup, columns_of, operands, walk, with_operands
from .._blocks.groups import Key
from .._core.linalg import invert_triangle, lengths
from .._core.terms import Terms, Variable
from .._errors import CollinError, counted, listing
from .._kernels.factor import Audit, Factor
from .._kernels.factorize import factorize
from .._kernels.stack import Grouped, factorize_groups
from .._passes import merge_by_key
from .._sources.base import Partition, Source
from .._types import Floats
from . import messages
from .design import Design
from .selection import Selection

_OPEN_LENGTH = {"center": 2, "scale": 2, "poly": 3}  # of each expression before it has its constants
_NO_SPREAD = 1e-14  # a standard deviation this small beside the mean is only the rounding of equal values
_DEPENDENT_POWER = 1e-10  # the share of its length that a power must keep beside the lower ones


class _Spread(NamedTuple):
    """The mean and the standard deviation of an expression, for each group."""

    means: Floats
    deviations: Floats


def with_constants(source: Source, selection: Selection) -> Selection:
    """Fill in all constants. This takes one pass for each depth of nesting, and one more for polynomials."""
    while True:
        nodes = (node for each in selection.variables for node in walk(each.expression) if _is_open(node))
        ready = [node for node in dict.fromkeys(nodes) if not any(map(_is_open, walk(node[1])))]
        if not ready:
            return selection
        finder = _Finder(source, selection)
        filled = partial(_filled, known=finder.find(ready))
        selection = replace(
            finder.selection,
            formula=[tuple(map(filled, term)) for term in selection.formula or ()],
            targets=tuple(map(filled, selection.targets)),
            offset=selection.offset and filled(selection.offset),
        )


def _is_open(node: Expression) -> bool:
    return _OPEN_LENGTH.get(node[0]) == len(node)


def _filled(variable: Variable, known: Mapping[Expression, Expression]) -> Variable:
    def substituted(node: Expression) -> Expression:
        return known.get(node) or with_operands(node, [substituted(each) for each in operands(node)])

    return variable._replace(expression=substituted(variable.expression))


class _Finder:
    """Finds the constants of some expressions. Without `by=`, the whole frame is the one group."""

    def __init__(self, source: Source, selection: Selection) -> None:
        self._source = source
        self.selection = selection  # gains the groups, and those for which a constant does not exist

    def find(self, nodes: Sequence[Expression]) -> dict[Expression, Expression]:
        """Return each of the nodes with its constants."""
        known, powers = {}, {}
        for node, factors in zip(nodes, self._factors([node[1] for node in nodes]), strict=True):
            mean, deviation = map(self._constant, self._spread(node, factors))
            known[node] = (*node, mean) if node[0] == "center" else (*node, mean, deviation)
            if node[0] == "poly":
                powers[node] = ("poly", ("scale", node[1], mean, deviation), node[2], None)
        for node, factors in zip(powers, self._factors(list(powers.values())), strict=True):
            mean, deviation = known[node][-2:]
            known[node] = (*node, (mean, deviation, self._orthogonal_rows(node, factors)))
        return known

    def _constant(self, values: Floats) -> Any:
        return PerGroup(np.append(values, 1.0)) if self.selection.by else float(values[0])

    def _spread(self, node: Expression, factors: Mapping[Key, Factor]) -> _Spread:
        spread = _Spread(np.zeros(len(factors)), np.ones(len(factors)))
        for i, (key, factor) in enumerate(factors.items()):
            spread.means[i] = factor.shift[0]
            if node[0] == "center":
                continue
            deviation = lengths(factor.root)[0] / np.sqrt(max(factor.audit.used - 1, 1))
            if deviation > _NO_SPREAD * abs(factor.shift[0]):
                spread.deviations[i] = deviation
            else:
                self._refuse(
                    key, f"{node[0]}() needs values that vary, but those of {_read(node)} do not. Remove it."
                )
        return spread

    def _orthogonal_rows(self, node: Expression, factors: Mapping[Key, Factor]) -> tuple[Any, ...]:
        """The coefficients of each orthonormal polynomial, in the powers of the standardized values.

        With Z the centred powers and Z'Z = R'R, the columns of Z R^-1 are those polynomials.
        """
        degree = node[2]
        rows = np.zeros((degree, degree + 1, len(factors)))
        for i, (key, factor) in enumerate(factors.items()):
            root = factor.root
            if len(root) < degree or (np.abs(root.diagonal()) <= _DEPENDENT_POWER * lengths(root)).any():
                self._refuse(
                    key, f"poly() of {_read(node)} has too few distinct values for degree {degree}. Lower it."
                )
                continue
            inverse = invert_triangle(root * np.sign(root.diagonal())[:, None]).T
            rows[..., i] = np.column_stack([-inverse @ factor.shift, inverse])
        return tuple(tuple(map(self._constant, row[: k + 2])) for k, row in enumerate(rows))

    def _refuse(self, key: Key, message: str) -> None:
        """Refuse the call. Under `by=`, only this group goes without a result."""
        if not self.selection.by:
            raise CollinError(message)
        if not self.selection.refused_groups:
            self.selection = replace(self.selection, refused_groups={})  # the empty one may be shared
        self.selection.refused_groups.setdefault(key, message)

    def _factors(self, expressions: Sequence[Expression]) -> list[dict[Key, Factor]]:
        """The factor of each expression in each group, on all the rows where the expression is present."""
        if not expressions:
            return []
        selection = self.selection
        alone = Selection(
            columns_of(*expressions),
            selection.kinds,
            by=selection.by,
            group_places=selection.group_places,
            gaps_are_levels=selection.gaps_are_levels,
        )
        designs = [Design(alone, Terms([0], {}, {0: ((Variable(0, each),),)})) for each in expressions]
        merge = partial(merge_by_key, lambda _: Grouped.merge if selection.by else operator.add)
        found = self._source.reduce(alone.names, partial(_factorize_each, designs), merge)
        if found is None:
            raise messages.no_rows()
        for expression, each in zip(expressions, found.values(), strict=True):
            _check_values(expression, each.audit)
        return [self._by_group(each) if selection.by else {(): each} for each in found.values()]

    def _by_group(self, grouped: Grouped) -> dict[Key, Factor]:
        """The factor of each group, in the order of `group_places`, which the first pass decides."""
        stack = grouped.stack
        factors = {key: stack.factor(i, grouped.audit) for i, key in enumerate(stack.keys)} | grouped.others
        if not self.selection.group_places:
            self.selection = replace(self.selection, group_places={key: i for i, key in enumerate(factors)})
        return {key: factors[key] for key in self.selection.group_places}


def _factorize_each(designs: list[Design], partition: Partition) -> dict[int, Any]:
    compute = factorize_groups if designs[0].selection.by else factorize
    return {i: compute(design.rows(partition)) for i, design in enumerate(designs)}


def _check_values(expression: Expression, audit: Audit) -> None:
    if count := int(audit.infinite.max()):
        raise CollinError(
            f"What center(), scale() or poly() is given of {_read(expression)} is not finite in "
            f"{counted(count, 'row')}. Drop those rows, or set them to missing."
        )
    if not audit.used:
        raise messages.empty_columns(columns_of(expression))


def _read(node: Expression) -> str:
    return listing(columns_of(node))
