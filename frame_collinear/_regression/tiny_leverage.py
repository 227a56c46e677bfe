"""Choose lambda inside the folds of `compare` without reading each training set, where leverages are tiny.

The leave-one-out error is the sum of e**2 / (1 - h)**2 over the rows. With hundreds of thousands of rows for
a few dozen terms, h is so small that only its first power matters. The sum is then RSS / (1 - g)**2, where g
is the mean of h weighted by the squared residuals. That mean is linear in the cross-products of the rows
times their residuals, which one pass gives for every fold, penalty and lambda.

What this leaves out is of the order of the mean of h**2. It only moves a fold's lambda, which is not
reported, and through that `mse_nested` by less than one part in a billion.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._blocks.rows import Block, Rows, add_each
from .._core.problem import Problem
from .._kernels.leverage import Scoring
from .._passes import Pass, Steps
from .._types import Floats
from .fold_factors import block_of, grams_by_fold
from .folds import Folds
from .search import minimise
from .spectrum import Spectrum

# The largest mean of h**2 that counts as tiny. Well-behaved data reach it at 7,500 rows for each term.
TINY_SQUARE = 2e-8
# With fewer rows the exact search is quick, and `mse_nested` is more sensitive to a fold's lambda.
LEAST_ROWS = 200_000


@dataclass(frozen=True)
class Moments:
    """The cross-products of the rows' scores times their least-squares residuals, for each fold."""

    problem: Problem
    by_fold: Floats
    squares: Floats  # each fold's sum of squared residuals

    def best_lambda(self, fold: int, trained: Spectrum) -> Steps[float]:
        """The lambda of least leave-one-out error on the rows outside a fold, whose spectrum is given."""
        whole = self.problem
        # The components of the training set, as combinations of the scores of all rows.
        own = trained.scores.matrix[:-1] @ block_of(whole.factor, trained.problem.factor.shift)
        scores = whole.maps.ols_scores().matrix[:-1] @ block_of(whole.factor, whole.factor.shift)
        mix = own @ scores.T
        products = np.delete(self.by_fold, fold, axis=0).sum(axis=0)
        leverages = ((mix @ products) * mix).sum(axis=1) / np.delete(self.squares, fold).sum()

        def error(lams: Floats) -> Floats:
            return trained.residual_ss(lams) / np.square(1.0 - trained.kept(lams) @ leverages)

        return (yield from minimise(error, trained.singular)).lam


def read_moments(problem: Problem, folds: Folds) -> Steps[Moments | None]:
    """The moments of folds of single rows. None unless the leverages are tiny, and the rows on the host."""
    mean_leverage = problem.parameters / problem.rows
    if problem.rows < LEAST_ROWS or mean_leverage**2 > TINY_SQUARE or not problem.y.projection[1]:
        return None
    found = yield Pass(
        partial(_read, folds, problem.maps.ols_scores(), problem.block_options), add_each, True
    )
    grams, (plain, weighted) = found
    # Both the plain mean of h**2 and the one weighted by the squared residuals have to be small.
    if not max(plain / problem.rows, weighted / problem.y.projection[1]) <= TINY_SQUARE:
        return None
    return Moments(problem, grams[:, :-1, :-1], grams[:, -1, -1])


def _read(folds: Folds, scoring: Scoring, options: dict[str, Any], rows: Rows) -> tuple[Floats, Floats]:
    if rows.xp is not np:
        return np.zeros(0), np.full(2, np.inf)
    fold_of = folds.of(rows)

    def kernel(block: Block) -> tuple[Floats, Floats]:
        scores = scoring.apply(block.values)
        leverages, residuals = np.einsum("ij,ij->j", scores[:-1], scores[:-1]), scores[-1]
        squares = np.array([leverages @ leverages, np.square(leverages * residuals).sum()])
        scores[:-1] *= residuals
        return grams_by_fold(scores, fold_of(block.span), range(folds.count)), squares

    return rows.reduce(kernel, merge=add_each, **options)
