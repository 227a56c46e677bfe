"""What a `Fit` needs for its intervals: the leverage of any new row, and the largest in training.

The leverage of a row x of weight one is x' M x, with M = inv(X'WX + lam P). It is stored as a root: a matrix
whose product with (1, x less its mean) has that squared length.
"""

from typing import Any

import numpy as np

from .._blocks.arrays import maximum
from .._blocks.coded import project
from .._blocks.rows import Block
from .._core.linalg import orthonormal
from .._passes import Steps, block_pass
from .._types import Array, Floats
from .penalty import standard_form
from .spectrum import Spectrum

MOST_TERMS = 2_000  # the root is about terms by terms, which is 32 MB here
UNPENALISED = 1e-10  # a direction of length one whose penalty has a smaller root is free, but for rounding


def uncertainty(spectrum: Spectrum, lam: float, largest: float | None) -> Steps[dict[str, Any] | None]:
    """The entry of a Fit's state, or None for a fit that gives no intervals.

    `largest` is the largest x' M x of a training row. Unless it is given, finding it takes a pass.
    """
    problem = spectrum.problem
    if problem.size > MOST_TERMS or problem.transform.has_leverage:  # the effects' part is not stored
        return None
    shrinkage = np.sqrt(spectrum.kept(np.array([lam]))[0])[:, None]
    slopes = shrinkage[spectrum.lead :] * spectrum.directions()
    if lam > 0 and not problem.full_rank:
        slopes = np.vstack([slopes, _outside_the_data(spectrum) / np.sqrt(lam)])
    if largest is None:
        scores = shrinkage * spectrum.scores.matrix[:-1]
        if problem.setting.family and not problem.full_rank:
            # A row of vanishing working weight can break the dependencies, as a new row can.
            scores = np.vstack([scores[: spectrum.lead], problem.maps.terms(slopes)])
        options = {"merge": maximum, "outputs": len(scores), "scaled": False, **problem.block_options}
        largest = float((yield block_pass(_largest_square, scores, **options))[0])

    root = np.zeros((spectrum.lead + len(slopes), 1 + problem.size), dtype="<f8")
    root[spectrum.lead :, 1:] = slopes
    if problem.intercept:
        root[0, 0] = problem.weight**-0.5
        root[1:, 0] = -slopes @ problem.factor.offset[problem.x.slots]
    return {"root": root.tobytes(), "largest": largest}


def _largest_square(block: Block, matrix: Array) -> Array:
    scores = project(matrix, block.values)
    scores *= scores
    return scores.sum(axis=0).max()[None]


def _outside_the_data(spectrum: Spectrum) -> Floats:
    """A root of lam times the part of M that the components miss, where the terms are exactly dependent.

    In the directions N that the data do not see only the penalty holds the fit, so that part of M is
    N inv(N' lam P N) N'. The dependencies themselves give N, which keeps the digits of a small column.
    """
    problem = spectrum.problem
    null = orthonormal(problem.x.basis.null() * (spectrum.scales / problem.x.norms)[:, None])
    form = standard_form(spectrum.penalty, problem)
    count = form.forward(np.zeros((1, problem.size))).shape[1]
    # Each direction as a sum of free ones, and of ones that each cost a penalty of 1.
    costs = np.linalg.lstsq(np.hstack([form.back(np.eye(count)), form.null]), null, rcond=None)[0][:count]
    _, singular, turn = np.linalg.svd(costs, full_matrices=False)
    held = singular > UNPENALISED
    return turn[held] / singular[held, None] @ null.T / spectrum.scales
