"""The constants of `center`, `scale` and `poly`. As in R, they come from all of a column's values."""

import operator
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._blocks.expressions import Expression, columns_of, operands, walk
from .._core.linalg import invert_triangle, lengths
from .._core.terms import Terms, Variable
from .._errors import CollinError, counted, listing
from .._kernels.factor import Factor
from .._kernels.factorize import factorize
from .._passes import merge_by_key
from .._sources.base import Partition, Source
from . import messages
from .design import Design
from .selection import Selection

_OPEN = {"center": 2, "scale": 2, "poly": 3}  # the length of each before it has its constants


def with_constants(source: Source, selection: Selection) -> Selection:
    """One pass for each depth of nesting, and one more for polynomials."""
    while True:
        variables = [*selection.targets, *(variable for term in selection.formula or () for variable in term)]
        variables += [selection.offset] if selection.offset else []
        nodes = (node for variable in variables for node in walk(variable.expression) if _is_open(node))
        ready = [node for node in dict.fromkeys(nodes) if not any(map(_is_open, walk(node[1])))]
        if not ready:
            return selection
        known = _constants(source, selection, ready)

        def filled(variable: Variable, known: dict[Expression, Expression] = known) -> Variable:
            return variable._replace(expression=_substituted(variable.expression, known))

        formula = [tuple(map(filled, term)) for term in selection.formula or ()]
        targets, offset = tuple(map(filled, selection.targets)), selection.offset and filled(selection.offset)
        selection = replace(selection, formula=formula, targets=targets, offset=offset)


def _is_open(node: Expression) -> bool:
    return _OPEN.get(node[0]) == len(node)


def _substituted(node: Expression, known: dict[Expression, Expression]) -> Expression:
    inner = [_substituted(each, known) for each in operands(node)]
    return known.get(node) or (node[0], *inner, *node[1 + len(inner) :])


def _constants(source: Source, selection: Selection, nodes: list[Expression]) -> dict[Expression, Expression]:
    known, powers = {}, {}
    for node, factor in zip(nodes, _factors(source, selection, [node[1] for node in nodes]), strict=True):
        mean = float(factor.shift[0])
        deviation = float(lengths(factor.root)[0] / np.sqrt(max(factor.audit.used - 1, 1)))
        if node[0] != "center" and not deviation > 1e-14 * abs(mean):
            raise CollinError(
                f"{node[0]}() needs values that vary, but those of {_read(node)} do not. Remove it."
            )
        if node[0] == "poly":
            powers[node] = ("poly", ("scale", node[1], mean, deviation), node[2], None)
        known[node] = (*node, mean) if node[0] == "center" else (*node, mean, deviation)
    for node, factor in zip(powers, _factors(source, selection, list(powers.values())), strict=True):
        # With Z the centred powers and Z'Z = R'R, the columns of Z R^-1 are the orthonormal polynomials.
        root, degree = factor.root, node[2]
        if len(root) < degree or (np.abs(root.diagonal()) <= 1e-10 * lengths(root)).any():
            raise CollinError(
                f"poly() of {_read(node)} has too few distinct values for degree {degree}. Lower it."
            )
        inverse = invert_triangle(root * np.sign(root.diagonal())[:, None]).T
        rows = np.column_stack([-inverse @ factor.shift, inverse]).tolist()
        basis = tuple(tuple(row[: i + 2]) for i, row in enumerate(rows))
        known[node] = (*node, (*known[node][-2:], basis))
    return known


def _read(node: Expression) -> str:
    return listing(columns_of(node))


def _factors(source: Source, selection: Selection, expressions: Sequence[Expression]) -> list[Factor]:
    """The factor of each expression, on all the rows where it is present."""
    if not expressions:
        return []
    designs = [
        Design(Selection(columns_of(each), selection.kinds), Terms([0], {}, {0: ((Variable(0, each),),)}))
        for each in expressions
    ]
    merge = partial(merge_by_key, lambda _: operator.add)
    found = source.reduce(columns_of(*expressions), partial(_factorize, designs), merge)
    if found is None:
        raise messages.no_rows()
    for each, factor in zip(expressions, found.values(), strict=True):
        if count := int(factor.audit.infinite.max()):
            raise CollinError(
                f"What center(), scale() or poly() is given of {_read(each)} is not finite in "
                f"{counted(count, 'row')}. Drop those rows, or set them to missing."
            )
        if not factor.audit.used:
            raise messages.empty_columns(columns_of(each))
    return list(found.values())


def _factorize(designs: list[Design], partition: Partition) -> dict[int, Factor]:
    return {i: factorize(design.rows(partition)) for i, design in enumerate(designs)}
