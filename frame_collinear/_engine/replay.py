"""Turn the state of a `Fit` into the terms to read from a new frame, and one matrix to apply to their blocks.

The matrix has a row for the linear prediction, one for each check, and then those of the root of the
leverage. The fit's terms come first among its columns. Each absorbed categorical and the offset are then read
as further terms. Every categorical gets one more level, for the labels that the fit has not seen, whose
coefficients are the training mean of the other levels'.
"""

from math import prod
from typing import Any, NamedTuple

import numpy as np

from .._core.terms import Crossed, Product, Terms, Variable
from .._types import Floats, Name

ANY_OTHER = ("any other level",)


class Replay(NamedTuple):
    """`matrix @ block` gives the values of each row, where the block holds the `terms` less the `shift`."""

    terms: Terms
    shift: Floats
    matrix: Floats
    checks: slice  # the rows for the exact dependencies
    link: int  # the row that checks whether the training rows link the levels of the effects
    leverage: slice  # the rows whose squares sum to the leverage


def replay_of(state: dict[str, Any], *, with_leverage: bool) -> Replay:
    """Build the replay of a state. For its entries, see `_regression.frozen`."""
    products = {
        name: tuple(tuple(Variable(*variable) for variable in part) for part in parts)
        for name, parts in state["products"].items()
    }
    fitted, link = Terms(state["columns"], state["levels"], products), 1 + len(state["checks"])
    matrix: Floats = np.zeros((link + 1, len(state["combination"])))
    matrix[0] = state["combination"]
    for row, (_, places, values) in zip(matrix[1:, 1:], state["checks"], strict=False):
        row[places] = values
    if with_leverage:
        root = np.frombuffer(state["uncertainty"]["root"], dtype="<f8")
        matrix = np.vstack([matrix, root.reshape(-1, matrix.shape[1])])
    matrix, shift = _with_other_levels(fitted, matrix, np.array(state["shift"]), state["shares"])

    columns, levels, products, pieces = list(fitted.columns), dict(fitted.levels), dict(products), [matrix]
    for name, known, table, means in state["effects"]:
        key = Crossed(tuple(name)) if isinstance(name, list) else name
        label: Name = ("effect", key)
        columns.append(label)
        levels[label], products[label] = known, ((Variable(label, ("column", key), "full"),),)
        pieces.append(np.zeros((len(matrix), len(known) + 1)))
        pieces[-1][: link + 1] = np.column_stack([table, means])
    if state["offset"] is not None:
        label = "offset()"
        columns.append(label)
        products[label] = ((Variable(label, state["offset"]),),)
        pieces.append(np.eye(len(matrix), 1))
    matrix = np.hstack(pieces)
    return Replay(
        terms=Terms(columns, {name: [*known, ANY_OTHER] for name, known in levels.items()}, products),
        shift=np.pad(shift, (0, matrix.shape[1] - 1 - len(shift))),
        matrix=matrix,
        checks=slice(1, link),
        link=link,
        leverage=slice(link + 1, None),
    )


def _with_other_levels(terms: Terms, matrix: Floats, shift: Floats, shares: Any) -> tuple[Floats, Floats]:
    """The matrix and the shift, once each categorical has one more level.

    Terms with a categorical are read unshifted, so their shift moves into the matrix's first column.
    """
    if terms.plain:
        return matrix, shift
    constant = matrix[:, :1].copy()
    pieces, shifts, start = [constant], [], 0
    for part in (part for name in terms.columns for part in terms.parts(name)):
        own = slice(start, start + prod(terms.shape(part)))
        piece, start = matrix[:, 1:][:, own], own.stop
        if all(variable.coding == "number" for variable in part):
            pieces.append(piece)
            shifts.append(shift[own])
        else:
            constant -= piece @ shift[own, None]
            pieces.append(_widened(terms, part, piece, shares))
            shifts.append(np.zeros(pieces[-1].shape[1]))
    return np.hstack(pieces), np.concatenate(shifts)


def _widened(terms: Terms, part: Product, piece: Floats, shares: Any) -> Floats:
    """The columns of one product, with the mean over the levels appended along each categorical's axis."""
    table = piece.reshape(len(piece), *terms.shape(part)[::-1])  # the first variable varies fastest
    for axis, variable in enumerate(part[::-1], start=1):
        if variable.coding != "number":
            count, first = len(terms.levels[variable.label]), int(variable.coding == "contrast")
            weights = np.array(shares.get(variable.label, [0.0] * count))[first:]
            table = np.moveaxis(table, axis, -1)[..., : count - first]
            table = np.moveaxis(np.concatenate([table, table @ weights[:, None]], axis=-1), -1, axis)
    return table.reshape(len(piece), -1)
