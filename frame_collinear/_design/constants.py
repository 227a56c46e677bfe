"""Find the constants of `center`, `scale` and `poly`, and write them into a formula's expressions.

As in R, the constants come from all values of the column, also from rows that a gap in another column drops.
Under `by=` each group has its own, just as if it were the whole frame.
"""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from .._blocks.expressions import Expression, PerGroup, columns_of, operands, walk, with_operands
from .._core.terms import Terms, Variable
from .._errors import CollinError, counted, listing
from .._kernels.factor import Audit, Factor
from .._kernels.factorize import factorize
from .._kernels.stack import Grouped, factorize_groups
from .._passes import merge_by_key
from .._sources.base import Partition, Source
from .._types import Bools, Floats, Ints
from . import messages
from .design import Design
from .selection import Selection

_OPEN_LENGTH = {"center": 2, "scale": 2, "poly": 3}  # of each expression before it has its constants
_NO_SPREAD = 1e-14  # a standard deviation this small beside the mean is only the rounding of equal values
_DEPENDENT_POWER = 1e-10  # the share of its length that a power must keep beside the lower ones


class _Moments(NamedTuple):
    """What is needed of the factor of an expression with k columns. The first axis runs over the groups."""

    rows: Ints
    means: Floats  # groups by k
    roots: Floats  # groups by k by k; triangular, or padded with zeros for a group of too few rows

    @classmethod
    def of(cls, factors: Sequence[Factor], width: int) -> "_Moments":
        moments = cls(
            np.array([factor.audit.used for factor in factors], dtype=int),
            np.reshape([factor.shift for factor in factors], (-1, width)),
            np.zeros((len(factors), width, width)),
        )
        for root, factor in zip(moments.roots, factors, strict=True):
            root[: len(factor.root)] = factor.root
        return moments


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
        for node, moments in zip(nodes, self._moments([node[1] for node in nodes]), strict=True):
            mean = self._constant(moments.means[:, 0])
            if node[0] == "center":
                known[node] = (*node, mean)
                continue
            deviation = self._constant(self._deviations(node, moments))
            known[node] = (*node, mean, deviation)
            if node[0] == "poly":
                powers[node] = ("poly", ("scale", node[1], mean, deviation), node[2], None)
        for node, moments in zip(powers, self._moments(list(powers.values())), strict=True):
            mean, deviation = known[node][-2:]
            known[node] = (*node, (mean, deviation, self._orthogonal_rows(node, moments)))
        return known

    def _constant(self, values: Floats) -> Any:
        return PerGroup(np.append(values, 1.0)) if self.selection.by else float(values[0])

    def _deviations(self, node: Expression, moments: _Moments) -> Floats:
        """The standard deviations, with the divisor n - 1."""
        deviations = np.abs(moments.roots[:, 0, 0]) / np.sqrt(np.maximum(moments.rows - 1, 1))
        varies = deviations > _NO_SPREAD * np.abs(moments.means[:, 0])
        self._refuse(
            ~varies, f"{node[0]}() needs values that vary, but those of {_read(node)} do not. Remove it."
        )
        return np.where(varies, deviations, 1.0)

    def _orthogonal_rows(self, node: Expression, moments: _Moments) -> tuple[Any, ...]:
        """The coefficients of each orthonormal polynomial, in the powers of the standardized values.

        With Z the centred powers and Z'Z = R'R, the columns of Z R^-1 are those polynomials.
        """
        degree, roots = node[2], moments.roots
        diagonals = roots.diagonal(axis1=1, axis2=2)
        is_regular = (np.abs(diagonals) > _DEPENDENT_POWER * np.linalg.norm(roots, axis=1)).all(axis=1)
        self._refuse(
            ~is_regular, f"poly() of {_read(node)} has too few distinct values for degree {degree}. Lower it."
        )
        slopes = np.zeros_like(roots)  # groups by polynomials by powers
        positive = (roots * np.sign(diagonals)[..., None])[is_regular]
        slopes[is_regular] = np.linalg.inv(positive).transpose(0, 2, 1)
        rows = np.concatenate([-slopes @ moments.means[..., None], slopes], axis=2).transpose(1, 2, 0)
        return tuple(tuple(map(self._constant, row[: k + 2])) for k, row in enumerate(rows))

    def _refuse(self, groups: Bools, message: str) -> None:
        """Refuse the marked groups. Under `by=`, the others still get their result."""
        if not groups.any():
            return
        if not self.selection.by:
            raise CollinError(message)
        refused = dict.fromkeys(compress(self.selection.group_places, groups), message)
        self.selection = replace(self.selection, refused_groups=refused | self.selection.refused_groups)

    def _moments(self, expressions: Sequence[Expression]) -> list[_Moments]:
        """The moments of each expression in each group, on all the rows where the expression is present."""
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
        if selection.by and not (found[0].stack.keys or found[0].others):
            raise messages.empty_columns(list(selection.by))
        for expression, each in zip(expressions, found.values(), strict=True):
            _check_values(expression, each.audit)
        if selection.by:
            return [self._of_groups(grouped) for grouped in found.values()]
        return [_Moments.of([factor], len(factor.shift)) for factor in found.values()]

    def _of_groups(self, grouped: Grouped) -> _Moments:
        """The moments of the groups in the order of `group_places`, which the first of these passes sets."""
        stack, keys = grouped.stack, [*grouped.stack.keys, *grouped.others]
        if not self.selection.group_places:
            self.selection = replace(self.selection, group_places={key: i for i, key in enumerate(keys)})
        order = np.argsort([self.selection.group_places[key] for key in keys])
        stacked = _Moments(stack.used, stack.shift, stack.root)
        others = _Moments.of(list(grouped.others.values()), stack.shift.shape[1])
        return _Moments._make(np.concatenate(both)[order] for both in zip(stacked, others, strict=True))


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
