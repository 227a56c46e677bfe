"""Kernels for leverages and leave-one-out errors.

A row's *scores* are its coordinates along orthonormal components of the fit, followed by its least-squares
residual. Its leverage at lambda 0 is the sum of the squared coordinates, and its *complement* is one less
that. A complement found by subtraction has few digits when it is tiny. So a row whose complement is under a
`floor` is *extreme*: the kernels skip it, and the host computes it from a real refit.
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

# Above this, one less a leverage keeps about eleven digits when it is found by subtraction.
SAFE_COMPLEMENT = 1e-5
# A squared score under this can only be rounding.
ROUNDED_SQUARE = 1e-20
# A block is worked through in tiles. Smaller ones suit the cache, but their short calls wait for the GIL.
TILE_CELLS = 160_000
# With few components, a product with more outputs than this runs at half the speed on some processors.
TILE_OUTPUTS = 20


class Scores(NamedTuple):
    """The scores of some rows."""

    values: Array  # components by rows, with the OLS residual last
    squares: Array  # the squared components, with the complement last
    root_weights: Array


class Scoring(NamedTuple):
    """The map from a block to its scores."""

    matrix: Array  # gives the components, then the target
    target: Array  # the target's coordinates in the components

    def apply(self, values: Values) -> Array:
        """The scores of a block, as an array of components by rows with the residual last.

        The residual is taken from the computed components. So when a lambda shrinks a weak component and
        adds it back to the residual, its rounding cancels.
        """
        projected = project(self.matrix, values)
        projected[-1] -= self.target @ projected[:-1]
        return projected

    def combined(self, mix: Floats) -> Floats:
        """The matrix that takes a block straight to `mix @ scores`."""
        return np.column_stack([mix[:, :-1] - mix[:, -1:] * self.target, mix[:, -1]]) @ self.matrix

    def scores(self, values: Values) -> Scores:
        """The scores of a block, with their squares."""
        return squared(self.apply(values), ones(values))


def squared(projected: Array, root_weights: Array) -> Scores:
    """Add the squares and the complements to the result of `Scoring.apply`."""
    squares = projected * projected
    squares[-1] = 1.0 - squares[:-1].sum(axis=0)
    return Scores(projected, squares, root_weights)


def interpolated(rows: Scores) -> Scores:
    """The same rows as ones of leverage 1: each used one gets a residual and a complement of exactly zero."""
    values, squares = rows.values * 1.0, rows.squares * 1.0
    values[-1], squares[-1] = 0.0, rows.root_weights == 0
    return Scores(values, squares, rows.root_weights)


def prefer_known(function: Callable[..., Array], computed: Scores, known: Scores, *operands: Array) -> Array:
    """Apply `function` to extreme rows, whose complement and residual are known better than computed.

    The computed values are kept for a lambda that shrinks some component by over a half, and leaves one less
    the leverage ample. Subtraction then does no harm, and they have the merit that `Scoring.apply` describes.
    The last operand has to be the matrix that takes squared scores to one less the leverage.
    """
    complement = operands[-1]
    shrinks_much = complement[..., :-1].max(axis=-1, keepdims=True, initial=0.0) > 0.5
    as_computed = shrinks_much & (complement @ known.squares > SAFE_COMPLEMENT)
    return np.where(as_computed, function(computed, *operands), function(known, *operands))


def ridge_errors(rows: Scores, residual: Array, complement: Array) -> Array:
    """Leave-one-out residuals, lambdas by rows, from the matrices of `Spectrum.loo_matrices`."""
    errors = residual @ rows.values
    errors /= complement @ rows.squares
    return errors


def column_errors(rows: Scores, loadings: Array, gain: Array, complement: Array) -> Array:
    """Leave-one-out residuals of each column predicted from the others, columns by rows.

    `redundancy._loadings` derives the operands. A row that the others cannot predict gives NaN.
    """
    residuals = loadings @ rows.values[:-1]
    whole = complement @ rows.squares
    own = whole + gain[:, None] * residuals * residuals
    return namespace(own).where((whole == 0) & (own < ROUNDED_SQUARE), np.nan, residuals / own)


def error_sums(errors: Array, weights: Array, uniform: bool = False) -> Array:
    """The four sums over units from which `Errors.from_sums` finds a mean and its standard error.

    `errors` (lambdas by units) is overwritten. With s its squares and w the `weights`, the sums are those of
    s, w s, s**2 and w**2. `uniform` promises that all weights are equal, which saves a product.
    """
    xp = namespace(errors)
    errors *= errors
    sums = xp.empty((4, len(errors)))
    cross = sums[1] = errors @ weights
    sums[0] = cross / weights[0] if uniform else errors @ xp.ones(len(weights))
    sums[2] = (errors[:, None, :] @ errors[:, :, None])[:, 0, 0]
    sums[3] = weights @ weights
    return sums


class BlockSums(NamedTuple):
    """What a leave-one-out kernel finds in one block."""

    sums: Array  # `error_sums` over the rows that are not extreme, and a fifth row that counts the others
    complements: Array  # of each row
    # The largest leverage per unit of weight at the first lambda; NaN if the kernel does not find it.
    largest_leverage: float = np.nan


def sum_errors(
    block: Block,
    scoring: Scoring,
    *operands: Array,
    errors: Callable[..., Array],
    floor: float,
    total_weight: float,
) -> BlockSums:
    """Sum the squares of `errors(scores, *operands)`, which gives held-out residuals as outputs by rows.

    An operand has a row for each output, or one row for all. The host works in tiles of outputs by rows.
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
        rows, weights = scoring.scores(part(block.values, window)), all_weights[window]
        complements[window] = rows.squares[-1]
        if xp is not np or rows.squares[-1].min() < floor:
            extreme, uniform = rows.squares[-1] < floor, False
            sums[4] += extreme.sum()
            for array, harmless in ((rows.values, 0.0), (rows.squares, 1.0), (weights, 0.0)):
                xp.copyto(array, harmless, where=extreme)
        for some, own in parts:
            sums[:4, some] += error_sums(errors(rows, *own), weights, uniform)
    return BlockSums(sums, complements)


def sum_ridge_errors(
    block: Block,
    scoring: Scoring,
    residual: Floats,
    kept: Floats,
    *,
    forms: Forms | None,
    floor: float,
    total_weight: float,
) -> BlockSums:
    """Do what `sum_errors` does for ridge, in fewer steps. This is for the host only.

    `residual` takes the scores to the residuals at each lambda. If `forms` give the leverages, no scores are
    computed, and it takes the block itself there. `kept` has a row for each lambda, and a last one for 0.
    """
    count, outputs = block.values.shape[1], len(kept) - 1
    row_weights = ones(block.values) ** 2
    weights = row_weights / total_weight
    uniform = weights.min() == weights.max() > 0
    sums, complements, first_leverages = np.zeros((5, outputs)), np.empty(count), np.empty(count)
    tile_rows = 4 * TILE_ROWS if forms else max(TILE_CELLS // (len(scoring.matrix) + outputs), 2 * TILE_ROWS)
    for window in _evenly(count, tile_rows):
        values = part(block.values, window)
        if forms:
            errors, leverages = project(residual, values), forms.leverages(values)
        else:
            scores = scoring.apply(values)
            errors = residual @ scores
            leverages = kept @ np.square(scores, out=scores)[:-1]
        first_leverages[window] = leverages[0]
        remainders = np.subtract(1.0, leverages, out=leverages)
        errors /= remainders[:-1]
        complements[window] = remainders[-1]
        if (extreme := remainders[-1] < floor).any():
            sums[4] += extreme.sum()
            errors[:, extreme], weights[window][extreme], uniform = 0.0, 0.0, False
        sums[:4] += error_sums(np.ascontiguousarray(errors), weights[window], uniform)
    largest = np.max(first_leverages / row_weights, where=row_weights > 0, initial=0.0)
    return BlockSums(sums, complements, float(largest))


def _evenly(count: int, most: int) -> list[slice]:
    """The fewest windows of like size, at most about `most`, that cover `count` items."""
    step = -(-count // -(-count // most))
    return [slice(start, start + step) for start in range(0, count, step)]


def all_scores(scoring: Scoring, **options: Any) -> Pass:
    """The pass that fetches each used row's position, root weight and scores. Only for few rows."""

    def run(rows: Rows) -> list[Floats]:
        def kernel(block: Block, scoring: Scoring) -> list[Array]:
            positions = rows.positions(block.span)[None] + float(rows.start)
            return [block.xp.concatenate([positions, ones(block.values)[None], scoring.apply(block.values)])]

        table = to_host(rows.xp.concatenate(rows.reduce(kernel, scoring, **options), axis=1))
        return [table[:, table[1] > 0]]

    return Pass(run)


def leverage(block: Block, scoring: Scoring) -> Array:
    """Each row's leverage at lambda 0."""
    return 1.0 - scoring.scores(block.values).squares[-1]
