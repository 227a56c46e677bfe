"""The quadratic expansion of the deviance around some coefficients, and the inverse of its Hessian.

Coefficients are those of the components (see `observations`). Gradients and Hessians are those of half the
deviance, so the Hessian is the information X'WX with the working weights.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._blocks.coded import Coded, assemble, cross, products, project
from .._blocks.rows import Rows
from .._core.linalg import invert_triangle, nonzero
from .._kernels.factor import EPSILON
from .._kernels.gram import dense_gram
from .._passes import Steps
from .._types import Array, Bools, Floats
from .families import Family
from .observations import Chunk, Observations

# Newton's steps would do with less, but a fit's degrees of freedom are only as accurate as its Hessian.
HESSIAN_ACCURACY = 1e-7
# Each pass that measures the Hessian again recovers about eight digits in the directions that were lost.
MOST_REMEASUREMENTS = 4
# Every direction is given this much information, relative to the usual variance. It is a little more than
# the rounding of the scores would give it.
LEAST_INFORMATION = 1e-28
# A least-squares fit is taken to leave at least this share of the variance, even if it is perfect.
LEAST_UNEXPLAINED = 0.25


class Expansion(NamedTuple):
    """The deviance near `coef`, to the second order."""

    coef: Floats
    deviance: float
    gradient: Floats
    information: Floats
    lengths: Floats  # of the weighted values of the chunks, on which the rounding of the information depends
    dispersion: float  # the variance of the gradient, over what the model says that it is
    working_weight: float  # summed over the rows


def expand(observations: Observations, coef: Floats) -> Steps[Expansion]:
    """Read the rows once."""
    sums, gradient, gram = yield from observations.reduce(
        observations.kernel(_expansion_sums, is_held=observations.held is not None),
        observations.lift(coef[None]),
        finish=partial(_assembled, observations.problem.factor.shift),
    )
    deviance, squared_residuals, working_weight = sums
    return Expansion(
        coef=coef,
        deviance=float(deviance),
        gradient=observations.lower(gradient),
        information=observations.lower(observations.lower(gram).T),
        lengths=np.sqrt(np.abs(gram.diagonal())),
        dispersion=float(squared_residuals / working_weight),
        working_weight=float(working_weight),
    )


def at_the_mean(observations: Observations) -> Floats:
    """The coefficients that predict about the target's mean for every row; zeros without an intercept."""
    problem, coef = observations.problem, np.zeros(observations.size)
    if problem.intercept:
        level = observations.family.link(observations.survey.mean)
        if problem.setting.offset is not None:
            level -= problem.factor.shift[problem.setting.offset]
        coef[0] = np.sqrt(problem.weight) * level
    return coef


def guess_at_the_mean(observations: Observations) -> Expansion:
    """Take from the factor enough of an expansion for a first step. It needs an intercept, and no offset.

    The gradient is exact. The deviance is an upper bound, twice Pearson's statistic. The information is the
    average one at the least-squares fit, which makes the step that of discriminant analysis.
    """
    factor, usual = observations.problem.factor, observations.usual_variance
    y = factor.root[:, observations.problem.target]
    gradient = -observations.basis[:, 1:] @ (factor.root.T @ y)
    explained = float(gradient @ gradient) / factor.weight
    variance = observations.family.variance(observations.survey.mean, explained)
    information = max(variance, LEAST_UNEXPLAINED * usual) * np.eye(observations.size)
    deviance, weight = 2 * float(y @ y) / usual, usual * factor.weight
    return Expansion(at_the_mean(observations), deviance, gradient, information, np.zeros(0), 1.0, weight)


def whiten(observations: Observations, here: Expansion, penalties: Floats, movable: Bools) -> Steps[Floats]:
    """Find W such that W'W is the inverse of the penalised Hessian, among the `movable` components.

    Sums of products lose the digits of a direction with little information, as along a near dependency or
    beside a far row of no weight. The Hessian is then measured again on rows that have been rotated and
    stretched by what is known of it, in which those directions are as long as any other.
    """
    penalties = penalties + LEAST_INFORMATION * observations.usual_variance
    axes: Floats = np.eye(len(movable))[movable]
    hessian = here.information[np.ix_(movable, movable)] + np.diag(penalties[movable])
    whitener = np.zeros_like(axes)
    whitener[:, movable], _ = _inverse_root(hessian)
    error = EPSILON * np.square(observations.lift(whitener) * here.lengths).sum()
    if error <= HESSIAN_ACCURACY:
        return whitener
    if error < 1 or observations.held is not None:  # else nothing is known, and the scores are a better start
        axes = whitener
    kernel, predictor = observations.kernel(_rotated_information), observations.lift(here.coef[None])
    for _ in range(MOST_REMEASUREMENTS):
        (information,) = yield from observations.reduce(
            kernel, predictor, observations.lift(axes), outputs=len(axes)
        )
        root, inflation = _inverse_root(information + (axes * penalties) @ axes.T)
        axes = root @ axes
        if EPSILON * inflation <= HESSIAN_ACCURACY:
            break
    return axes


def _inverse_root(matrix: Floats) -> tuple[Floats, float]:
    """Find W with W A W' = I, and how many times the inversion inflates rounding.

    Where rounding has made A singular, W stretches those directions as far as rounding allows.
    """
    if not matrix.size:
        return matrix, 1.0
    scales = nonzero(np.sqrt(np.abs(matrix.diagonal())))
    unit = matrix / scales / scales[:, None]
    triangle, failed = lapack.dpotrf(unit)
    if failed:
        values, vectors = np.linalg.eigh(np.nan_to_num(unit))
        root = vectors.T / np.sqrt(np.maximum(values, EPSILON))[:, None]
    else:
        root = invert_triangle(triangle).T
    return root / scales, float(np.square(root).sum())


def _expansion_sums(
    family: Family, chunk: Chunk, predictor: Array, is_held: bool
) -> tuple[Array, Array, Array]:
    """The deviance and the two sums of the dispersion; the gradient; and the weighted Gram matrix."""
    xp, values = chunk.xp, chunk.values
    fitted = family.fitted(xp, chunk.y, chunk.eta(predictor)[0])
    residuals, weights = chunk.weights * fitted.residual, chunk.weights * fitted.variance
    sums = xp.stack([chunk.weights @ fitted.deviance, residuals @ residuals, weights.sum()])
    gradient = -cross(values, residuals[None])[:, 0]
    if isinstance(values, Coded):  # codes can only be counted without their shift; see `_assembled`
        unshifted = replace(values, stored=values.stored * xp.sqrt(weights), shift=0 * values.shift)
        return sums, gradient, products(unshifted)
    # A block is read anew for each pass, and overwriting it keeps it in the cache.
    weighted = xp.multiply(values, xp.sqrt(weights), out=None if is_held else values)
    return sums, gradient, dense_gram(weighted) if xp is np else weighted @ weighted.T


def _assembled(means: Floats, rows: Rows, sums: Floats, gradient: Floats, gram: Floats) -> tuple[Floats, ...]:
    """Turn the `products` of blocks that keep codes into a Gram matrix, and subtract the codes' means."""
    if rows.layout is not None:
        gram, shift = assemble(rows.layout, gram), np.append(0.0, means)
        shift[rows.layout.places] = 0.0
        gram -= np.outer(shift, gram[0])
        gram -= np.outer(gram[:, 0], shift)
    return sums, gradient, gram


def _rotated_information(family: Family, chunk: Chunk, predictor: Array, axes: Array) -> tuple[Array]:
    variance = family.fitted(chunk.xp, chunk.y, chunk.eta(predictor)[0]).variance
    rotated = project(axes, chunk.values)
    rotated *= chunk.xp.sqrt(chunk.weights * variance)
    return (rotated @ rotated.T,)
