"""A test for separation that needs no fit, for where rounding keeps Newton's method from telling.

The rows are separated if some combination of the free terms moves no row but those at an end of the target's
range, and moves those only outward. The sizes of the weights play no part in that, and neither does the
offset. Finding such a direction is a linear programme (Konis, 2007).
"""

from typing import NamedTuple

import numpy as np

from .._blocks.coded import dense
from .._kernels.factor import EPSILON
from .._passes import Steps
from .._types import Bools, Floats
from .observations import Observations

# The programme needs all rows at once, so it is only tried on up to so many values, which is 32 MB.
MOST_CELLS = 4_000_000
# It starts with so many rows, and each round adds as many of those that its answer moves the wrong way.
ROWS_A_ROUND = 500
# In orthonormal columns, a direction that separates moves the rows by 1 or more in all, and any other by 0.
LEAST_MOVE = 0.5
# A row that moves the wrong way by more than this is no matter of rounding, in well-conditioned columns.
ROUNDING = 1e-11
# The solver overlooks wrong moves of 1e-7. Worse conditioned columns have more rounding than that, which
# could hide separation.
WELL_CONDITIONED = 1e-8


class Separation(NamedTuple):
    """The outcome of the test. If it has neither, the test could not tell."""

    parts: Floats | None = None  # of each term in a direction that separates the rows
    is_ruled_out: bool = False


def find_separation(observations: Observations, free: Bools) -> Steps[Separation]:
    """Test whether the `free` components separate the rows that are fitted."""
    problem, x, first = observations.problem, observations.problem.x, int(observations.problem.intercept)
    if not free[first:].any() or problem.rows * free.sum() > MOST_CELLS:
        return Separation()
    # The scores mix the terms, so rounding blurs the zeros of a dummy there. The terms themselves keep them.
    if free.all():
        slopes = np.eye(x.size)[x.basis.independent]
    else:
        slopes = observations.basis[first:][free[first:]][:, 1 + x.slots] * x.norms
        slopes /= np.abs(slopes).max(axis=1, keepdims=True)
        slopes[np.abs(slopes) < ROUNDING] = 0.0
    combinations = np.zeros((first + len(slopes), observations.basis.shape[1]))
    combinations[:first, 0] = 1.0
    combinations[first:, 0], combinations[first:, 1 + x.slots] = slopes / x.norms @ x.bias, slopes / x.norms

    rows = yield from observations.unshifted(combinations)
    values, y = dense(rows.values).T[rows.weights > 0], rows.y[rows.weights > 0]
    direction = _direction(values, (y == observations.family.highest) * 1.0 - (y == 0))
    if direction is None or not direction.any():
        return Separation(is_ruled_out=direction is not None)
    spread = values.std(axis=0) if first else np.linalg.norm(values, axis=0)
    return Separation((direction * spread)[first:] @ slopes)


def _direction(values: Floats, outward: Floats) -> Floats | None:
    """Find coefficients that move each row with the sign of `outward`, or not at all where that is zero.

    They are all zero if there are no others, and None if the solver cannot tell.
    """
    from scipy.optimize import linprog

    # Scaling a column or a row changes no sign. This scaling keeps a far value from dwarfing the others.
    scales = np.array([np.median(np.abs(each[each != 0])) if each.any() else 1.0 for each in values.T])
    scaled = values / scales
    scaled /= np.maximum(np.abs(scaled).max(axis=1, keepdims=True), np.finfo(float).tiny)
    axes, lengths, rotation = np.linalg.svd(scaled, full_matrices=False)
    kept = lengths > ROUNDING * lengths[0]  # the rows of a refit may leave a term without any values
    axes, inner = axes[:, kept], outward == 0
    limits = np.vstack([axes[~inner] * outward[~inner, None], axes[inner], -axes[inner]])

    rounding = max(ROUNDING, 10 * EPSILON / max(lengths[kept][-1] / lengths[0], WELL_CONDITIONED))
    total, used = outward @ axes, np.arange(len(limits)) < ROWS_A_ROUND
    while True:
        found = linprog(-total, -limits[used], np.zeros(used.sum()), bounds=(-1, 1))
        if not found.success:
            return None
        if -found.fun < LEAST_MOVE:
            return np.zeros(len(scales)) if lengths[-1] > WELL_CONDITIONED * lengths[0] else None
        moves = limits @ found.x
        wrong = np.flatnonzero(moves < -rounding)
        if not wrong.size:
            return (found.x / lengths[kept]) @ rotation[kept] / scales
        wrong = wrong[~used[wrong]]
        if not wrong.size:  # the solver has let a row move the wrong way by a little
            return None
        used[wrong[np.argsort(moves[wrong])[:ROWS_A_ROUND]]] = True
