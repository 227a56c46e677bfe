"""What each row does to the fit and to the condition number, without a refit."""

from typing import NamedTuple

import numpy as np

from .._blocks.arrays import STACK_CELLS, checked_linalg, namespace
from .._blocks.coded import project
from .._blocks.rows import Block
from .._types import Array
from .leverage import Scores, Scoring


class Residuals(NamedTuple):
    """The OLS fit, in units in which the target has length one."""

    rss: float
    df: int
    rank: int


def deleted_rss(rows: Scores, fit: Residuals) -> Array:
    """The residual sum of squares without each row."""
    return fit.rss - rows.values[-1] ** 2 / rows.squares[-1]


def fit_measures(rows: Scores, without: Array, fit: Residuals, betas: Array) -> list[Array]:
    """Studentised residual, Cook's D, DFFITS, COVRATIO, then a DFBETAS for each row of `betas`."""
    xp, rank = namespace(rows.values), fit.rank
    residual, complement = rows.values[-1], rows.squares[-1]
    odds = rows.squares[:-1].sum(axis=0) / complement
    variance = fit.rss / fit.df if fit.df and fit.rss else np.nan
    deleted = xp.maximum(without, 0.0) * (1 / (fit.df - 1) if fit.df > 1 and fit.rss else np.nan)
    student = residual / xp.sqrt(deleted * complement)
    changes = (betas @ rows.values[len(rows.values) - 1 - betas.shape[1] : -1]) * (
        student / xp.sqrt(complement)
    )
    return [
        student,
        residual * residual * odds / (complement * (rank * variance)),
        student * xp.sqrt(odds),
        (deleted / variance) ** rank / complement,
        *(changes[i] for i in range(len(betas))),
    ]


def condition_without(rows: Scores, design: Array) -> Array:
    """The condition number of unit-length columns after each row's deletion, by downdating `design`.

    If the scores have one more component, it stands for the means that were taken out of the design.
    """
    xp, rank = namespace(design), len(design)
    result = xp.empty(rows.values.shape[1])
    step = max(1, STACK_CELLS // rank**2)
    for start in range(0, len(result), step):
        window = slice(start, start + step)
        u, complement = rows.values[-1 - rank : -1, window].T, rows.squares[-1, window]
        if len(rows.values) > rank + 1:
            left = 1.0 - rows.squares[0, window]
            u, complement = u / xp.sqrt(left)[:, None], complement / left
        # The floor keeps an extreme row's matrix regular; its value comes from a real deletion.
        damped = u / (1.0 + xp.sqrt(xp.maximum(complement, 1e-12)))[:, None]
        downdated = design - damped[:, :, None] * (u @ design)[:, None, :]
        downdated /= xp.sqrt(xp.maximum((downdated * downdated).sum(axis=1), 1e-300))[:, None, :]
        with checked_linalg(xp):
            singular = xp.linalg.svd(downdated, compute_uv=False)
        result[window] = singular[:, 0] / singular[:, -1]
    return result


def condition_measures(without: Array, condition: float) -> list[Array]:
    """The condition number without the row, its relative change, and 0 for "hides" or 1 for "creates"."""
    xp, ratio = namespace(without), without / condition
    return [without, ratio - 1.0, xp.where(ratio >= 2.0, 0.0, xp.where(ratio <= 0.5, 1.0, np.nan))]


def row_measures(
    block: Block,
    basis: Scoring,
    design: Array,
    betas: Array,
    *,
    condition: float | None,
    fit: Residuals | None,
) -> list[Array]:
    """The columns of `influence`. Without `condition`, those about the condition number are missing."""
    xp, rows = block.xp, basis.scores(block.values)
    columns = [rows.squares[:-1].sum(axis=0)]
    if condition is None:
        columns += [xp.full(len(columns[0]), np.nan)] * 3
    else:
        columns += condition_measures(condition_without(rows, design), condition)
    if fit is not None:
        columns += fit_measures(rows, deleted_rss(rows, fit), fit, betas)
    return [xp.where(rows.root_weights > 0, column, np.nan) for column in columns]


def notability(block: Block, basis: Scoring, *, fit: Residuals | None, floor: float) -> Array:
    """Leverage, plus two for a row that holds nearly all of the residual sum of squares."""
    rows = basis.scores(block.values)
    key = 1.0 - rows.squares[-1]
    if fit is not None and fit.rss and fit.df > 1:
        key += 2.0 * (deleted_rss(rows, fit) < floor * fit.rss)
    return key


def largest_elasticity(block: Block, columns: Array, inverse: Array, *, first: int) -> Array:
    """For each coefficient, the largest elasticity of its variance to an entry from column `first` on."""
    xp = block.xp
    x = project(columns, block.values)
    pull, size = xp.abs(inverse @ x), xp.abs(x[first:])
    weights = xp.abs(inverse[:, first:])
    return xp.stack(
        [
            2.0 * (pull[i] * (size * weights[i][:, None]).max(axis=0)).max() / inverse[i, i]
            for i in range(len(x))
        ]
    )
