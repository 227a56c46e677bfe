"""Iterative refinement, which takes least-squares coefficients to their last digits.

The rounding of a decomposition leaves the coefficients off by about the condition number times 1e-16. Each
step here computes the gradient X'We from the values as they are stored, in double-double arithmetic, and
solves for the correction with the same decomposition. That costs about forty ordinary passes, so it is for
small problems.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._blocks.coded import dense
from .._blocks.readers import EXACT_INTEGERS
from .._blocks.rows import Block
from .._core.linear import LinearFit
from .._core.problem import Problem
from .._core.stacked import LARGEST_SIZE, Stacked
from .._kernels import compensated
from .._kernels.stack import Padded
from .._passes import Pass, Steps, block_pass
from .._types import Array, Floats, Ints

ALWAYS_REFINED_CELLS = 100_000  # rows times columns; up to here a step takes a few milliseconds
REFINED_CELLS = 2_000_000  # up to here it is worth a longer wait, if the design is ill-conditioned
ILL_CONDITIONED = 300.0  # the condition number from which the coefficients may have fewer than 11 digits
ONE_STEP_CONDITION = 1e5  # below this one step gives every digit, and above it three do
# A group of a stack is refined only if it may have lost over five digits: if the sum of its VIFs, over the
# share of the target that is left in the residuals, is above this.
REFINED_IN_A_STACK = 1e10
COPIES = 8  # about as many arrays of the size of its block as `compensated.gradient` holds


def refined(problem: Problem, fit: LinearFit, coefficients: Floats) -> Steps[Floats]:
    """The refined coefficients of one `fit`, or the same ones where refinement cannot be afforded."""
    steps = _affordable_steps(problem)
    if not steps:
        return coefficients
    assert problem.target is not None
    x, factor = problem.x, problem.factor
    unshifted = np.zeros(len(factor.shift))
    unshifted[x.slots] = -x.bias
    options: dict[str, Any] = {**problem.block_options, "shift": unshifted, "scaled": False}

    def gradient(residual: Floats) -> Pass:
        return block_pass(_block_gradient, residual, merge=compensated.add, **options)

    missing = np.isnan(coefficients)
    start = np.where(missing, 0.0, coefficients)
    found = yield from _newton(fit, start, gradient, x.slots, problem.target, factor.offset, steps)
    return np.where(missing, np.nan, found)


def refined_stack(stacked: Stacked, coefficients: Floats) -> Steps[Floats]:
    """The coefficients of many groups, refined in those that need it."""
    in_need = stacked.vif_sums / stacked.rss > REFINED_IN_A_STACK
    if not in_need.any():
        return coefficients
    some = stacked.among(in_need)

    def gradient(residual: Floats) -> Pass:
        request = some.summed(_stack_gradient, residual, copies=COPIES)
        return Pass(lambda rows: _parts_first(request.run(rows), residual), compensated.add)

    fit, terms = some.fit(some.basis.inverse), np.arange(some.size)
    coefficients = coefficients.copy()
    coefficients[in_need] = yield from _newton(
        fit, coefficients[in_need], gradient, terms, some.size, some.stack.offset, 2
    )
    return coefficients


def _affordable_steps(problem: Problem) -> int:
    factor = problem.factor
    cells = problem.rows * len(factor.shift)
    # Transformed blocks hold computed values, whose rounding no refinement can undo.
    if problem.transform.absorbed or cells > REFINED_CELLS or not problem.y.varies:
        return 0
    sizes = np.append(problem.x.norms, [problem.y.norm, problem.weight])
    if max(sizes.max(), 1 / sizes.min()) > LARGEST_SIZE or np.abs(factor.shift).max() > EXACT_INTEGERS:
        return 0
    condition = np.linalg.norm(problem.raw.design[1])
    if cells > ALWAYS_REFINED_CELLS and condition <= ILL_CONDITIONED:
        return 0
    return 1 if condition < ONE_STEP_CONDITION else 3


def _block_gradient(block: Block, residual: Array) -> Array:
    return compensated.gradient(dense(block.values), block.weights, residual)


def _stack_gradient(padded: Padded, residual: Array) -> Array:
    return compensated.gradient(padded.values, padded.weights, residual).transpose(1, 0, 2)


def _parts_first(gradients: Any, residual: Floats) -> Floats:
    """Put the high and low parts on the first axis. A partition without any of the groups gives zero."""
    return np.broadcast_to(gradients, (len(residual), 2, residual.shape[1])).swapaxes(0, 1)


def _newton(
    fit: LinearFit,
    coefficients: Floats,
    gradient: Callable[[Floats], Pass],
    slots: Ints,
    target: int,
    offset: Floats,
    steps: int,
) -> Steps[Floats]:
    """Take steps of refinement, for one group or a stack.

    `slots` and `target` are columns of the factor, and `offset` is the low part of its means. `gradient`
    gives the pass for the combination of a block's columns that is the residual.
    """
    first = int(fit.intercept)
    for _ in range(steps):
        residual = np.zeros((*offset.shape[:-1], 1 + offset.shape[-1]))
        residual[..., :first] = -coefficients[..., :first]
        residual[..., 1 + slots], residual[..., 1 + target] = -coefficients[..., first:], 1.0
        sums = yield gradient(residual)
        by_term, total = sums[..., 1 + slots], sums[..., :1]
        if fit.intercept:  # centre the terms, which cancels most of the digits of the sums
            high, low = compensated.two_product(fit.means, total[0])
            low += fit.means * total[1] + offset[..., slots] * total[0]
            by_term = compensated.add(by_term, -np.array([high, low]))
        # The correction is the least-squares fit of the residuals.
        coordinates = (fit.directions @ by_term[0][..., None])[..., 0]
        correction = replace(fit, target=coordinates, y_mean=total[0, ..., 0] / fit.weight)
        coefficients = coefficients + correction.coefficients()
    return coefficients
