"""What each term is divided by, for each choice of the `scale` argument."""

import numpy as np

from .._blocks.arrays import maximum
from .._blocks.coded import dense, ones
from .._blocks.rows import Block
from .._passes import Steps, block_pass
from .._types import Array, Floats
from .linalg import nonzero
from .problem import Problem

SCALES = ("std", "unit", "minmax", None)


def divisors(problem: Problem, scale: str | None, lengths: Floats | None = None) -> Steps[Floats]:
    """A positive divisor for each term: its standard deviation, its length or its range; one for a constant.

    `lengths` replaces the lengths of the problem's own terms. Only "minmax" has to read the rows.
    """
    if scale is None:
        return np.ones(problem.size)
    if scale == "minmax":
        highest, negated_lowest = yield block_pass(
            _extremes, merge=maximum, scaled=False, **problem.block_options
        )
        return np.where(problem.x.constant, 1.0, nonzero((highest + negated_lowest)[problem.x.slots]))
    if lengths is None:
        lengths = np.where(problem.x.constant, 0.0, problem.x.norms)
    return nonzero(lengths / (np.sqrt(problem.weight) if scale == "std" else 1.0))


def _extremes(block: Block) -> Array:
    """Each column's largest value, and its least one negated, so that both merge by taking the maximum."""
    xp, used, values = block.xp, ones(block.values) > 0, dense(block.values)[1:]
    return xp.stack([xp.where(used, signed, -np.inf).max(axis=1) for signed in (values, -values)])
