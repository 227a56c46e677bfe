"""Kernels on scores: a row's coordinates in an orthonormal basis of the fit, then its OLS residual.

A row's *complement* is one less its leverage at lambda 0. A complement found by subtraction has few digits
when it is tiny, so a row with complement under `floor` is *extreme*: kernels pass over it, and the host
computes it from a real deletion.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._blocks.arrays import namespace, to_host
from .._blocks.coded import Values, ones, part, project
from .._blocks.rows import TILE_ROWS, Block, Rows
from .._passes import Pass
from .._types import Array, Floats
from .forms import Forms

SAFE_COMPLEMENT = 1e-5
ROUNDED_SQUARE = 1e-20  # a squared score that can only be rounding
TILE_CELLS = 160_000  # smaller tiles suit the cache, but their many short calls wait for the GIL
TILE_OUTPUTS = 20  # a shallow product with more outputs runs at half the speed on some processors


class Scores(NamedTuple):
    """Some rows in the basis of the fit."""

    values: Array  # components by rows, with the OLS residual last
    squares: Array  # the squared components, with the complement last
    root_weights: Array


class Scoring(NamedTuple):
    """The map from a block to its scores."""

    matrix: Array  # gives the components, then the target
    target: Array  # the target's coordinates in the components

    def apply(self, values: Values) -> Array:
        """The residual is taken from the computed components, so that the rounding of a weak one cancels
        when a lambda gives its share back.
        """
        projected = project(self.matrix, values)
        projected[-1] -= self.target @ projected[:-1]
        return projected

    def combined(self, mix: Floats) -> Floats:
        """The matrix that takes a block to some combinations (rows) of its scores."""
        return np.column_stack([mix[:, :-1] - mix[:, -1:] * self.target, mix[:, -1]]) @ self.matrix

    def scores(self, values: Values) -> Scores:
        return squared(self.apply(values), ones(values))


def squared(projected: Array, root_weights: Array) -> Scores:
    """Scores, from the result of `Scoring.apply`."""
    squares = projected * projected
    squares[-1] = 1.0 - squares[:-1].sum(axis=0)
    return Scores(projected, squares, root_weights)


def interpolated(rows: Scores) -> Scores:
    """The same rows, with the residual and the complement of each used one set to exactly zero."""
    values, squares = rows.values * 1.0, rows.squares * 1.0
    values[-1], squares[-1] = 0.0, rows.root_weights == 0
    return Scores(values, squares, rows.root_weights)


def prefer_known(function: Callable[..., Array], computed: Scores, known: Scores, *operands: Array) -> Array:
    """`function` of rows whose complement and residual are known better than they were computed.

    The known ones count only where one less the leverage is tiny: elsewhere subtraction does no harm,
    and the computed ones cancel the rounding of weak components. The last operand gives 1 - leverage.
    """
    ample = operands[-1] @ known.squares > SAFE_COMPLEMENT
    return namespace(ample).where(ample, function(computed, *operands), function(known, *operands))


def ridge_errors(rows: Scores, residual: Array, complement: Array) -> Array:
    """Leave-one-out residuals, lambdas by rows, from the matrices of `Spectrum.loo_matrices`."""
    errors = residual @ rows.values
    errors /= complement @ rows.squares
    return errors


def column_errors(rows: Scores, loadings: Array, gain: Array, complement: Array) -> Array:
    """Leave-one-out residuals of each column predicted from the others, columns by rows."""
    residuals = loadings @ rows.values[:-1]
    whole = complement @ rows.squares
    own = whole + gain[:, None] * residuals * residuals
    return namespace(own).where((whole == 0) & (own < ROUNDED_SQUARE), np.nan, residuals / own)


def error_sums(errors: Array, weights: Array, uniform: bool = False) -> Array:
    """With s the weighted squared errors: the sums of s, w s, s**2 and w**2. Overwrites `errors`."""
    xp = namespace(errors)
    errors *= errors
    sums = xp.empty((4, len(errors)))
    cross = sums[1] = errors @ weights
    sums[0] = cross / weights[0] if uniform else errors @ xp.ones(len(weights))
    sums[2] = (errors[:, None, :] @ errors[:, :, None])[:, 0, 0]
    sums[3] = weights @ weights
    return sums


def sum_errors(
    block: Block,
    basis: Scoring,
    *operands: Array,
    errors: Callable[..., Array],
    floor: float,
    total_weight: float,
) -> tuple[Array, Array]:
    """`error_sums` over the rows that are not extreme, with a fifth row that counts those; and each
    complement.

    An operand has a row for each output, or one for all. The host works in tiles of outputs by rows.
    """
    xp, (width, count), (outputs, depth) = block.xp, block.values.shape, operands[0].shape
    most_outputs, most_rows = outputs, count
    if xp is np:
        most_outputs = max(TILE_OUTPUTS, depth)
        most_rows = max(TILE_CELLS // max(width, min(outputs, most_outputs)), 2 * TILE_ROWS)
    parts = [
        (some, [a[some] if len(a) > 1 else a for a in operands]) for some in _evenly(outputs, most_outputs)
    ]
    sums, all_weights = xp.zeros((5, outputs)), ones(block.values) ** 2 / total_weight
    uniform, complements = xp is np and all_weights.min() == all_weights.max() > 0, xp.empty(count)
    for window in _evenly(count, most_rows):
        rows, weights = basis.scores(part(block.values, window)), all_weights[window]
        complements[window] = rows.squares[-1]
        if xp is not np or rows.squares[-1].min() < floor:
            extreme, uniform = rows.squares[-1] < floor, False
            sums[4] += extreme.sum()
            for array, harmless in ((rows.values, 0.0), (rows.squares, 1.0), (weights, 0.0)):
                xp.copyto(array, harmless, where=extreme)
        for some, own in parts:
            sums[:4, some] += error_sums(errors(rows, *own), weights, uniform)
    return sums, complements


def sum_ridge_errors(
    block: Block, matrix: Floats, kept: Floats, *, forms: Forms | None, floor: float, total_weight: float
) -> tuple[Floats, Floats]:
    """`sum_errors` of ridge for a well-conditioned design on the host, in fewer steps.

    `matrix` takes a block to its residual at each lambda and then, without `forms`, to its components. `kept`
    has lambda 0 once more, last.
    """
    count, outputs, weights = block.values.shape[1], len(kept) - 1, ones(block.values) ** 2 / total_weight
    sums, complements, uniform = np.zeros((5, outputs)), np.empty(count), weights.min() == weights.max() > 0
    for window in _evenly(count, 4 * TILE_ROWS if forms else max(TILE_CELLS // len(matrix), 2 * TILE_ROWS)):
        values = part(block.values, window)
        errors, scores = np.split(project(matrix, values), [outputs])
        left = forms.leverages(values) if forms else kept @ np.square(scores, out=scores)
        errors /= np.subtract(1.0, left, out=left)[:-1]
        complements[window] = left[-1]
        if (extreme := left[-1] < floor).any():
            sums[4] += extreme.sum()
            errors[:, extreme], weights[window][extreme], uniform = 0.0, 0.0, False
        sums[:4] += error_sums(np.ascontiguousarray(errors), weights[window], uniform)
    return sums, complements


def _evenly(count: int, most: int) -> list[slice]:
    """The fewest windows of like size, at most about `most`, that cover `count` items."""
    step = -(-count // -(-count // most))
    return [slice(start, start + step) for start in range(0, count, step)]


def all_scores(basis: Scoring, **options: Any) -> Pass:
    """The pass that fetches each used row's position, root weight and scores. Only for wide designs."""

    def run(rows: Rows) -> list[Floats]:
        def kernel(block: Block, basis: Scoring) -> list[Array]:
            positions = rows.positions(block.span)[None] + float(rows.start)
            return [block.xp.concatenate([positions, ones(block.values)[None], basis.apply(block.values)])]

        table = to_host(rows.xp.concatenate(rows.reduce(kernel, basis, **options), axis=1))
        return [table[:, table[1] > 0]]

    return Pass(run)


def leverage(block: Block, basis: Scoring) -> Array:
    """Each row's leverage at lambda 0."""
    return 1.0 - basis.scores(block.values).squares[-1]
