"""What deleting each row would do to the fit and to the condition number, computed without a refit.

The functions work on the `Scores` of some rows: their coordinates in an orthonormal basis of the fit, whose
squares sum to the leverage h. The last of the `values` is the residual e, and the last of the `squares` is
the complement 1 - h. The formulas are those of Belsley, Kuh and Welsch (1980), chapter 2.
"""

from typing import NamedTuple

import numpy as np

from .._blocks.arrays import STACK_CELLS, checked_linalg, namespace
from .._blocks.coded import project
from .._blocks.rows import Block
from .._types import Array
from .leverage import Scores, Scoring

NOTABLE_RATIO = 2.0  # a row is notable if the condition number doubles or halves without it
HIDES, CREATES = 0.0, 1.0  # the codes of the column `effect`


class Residuals(NamedTuple):
    """The least-squares fit, in units in which the target has length one."""

    rss: float
    df: int
    rank: int


def deleted_rss(rows: Scores, fit: Residuals) -> Array:
    """The residual sum of squares without each row: RSS - e² / (1 - h)."""
    return fit.rss - rows.values[-1] ** 2 / rows.squares[-1]


def fit_measures(rows: Scores, rss_without: Array, fit: Residuals, directions: Array) -> list[Array]:
    """The studentised residual, Cook's D, DFFITS and COVRATIO, then a DFBETAS for each of `directions`.

    A direction is a unit vector that takes a row's scores to the change in one coefficient.
    """
    xp = namespace(rows.values)
    residual, complement = rows.values[-1], rows.squares[-1]
    odds = rows.squares[:-1].sum(axis=0) / complement  # h / (1 - h)
    variance = fit.rss / fit.df if fit.df and fit.rss else np.nan
    per_df = 1 / (fit.df - 1) if fit.df > 1 and fit.rss else np.nan
    variance_without = xp.maximum(rss_without, 0.0) * per_df
    student = residual / xp.sqrt(variance_without * complement)
    scores = rows.values[len(rows.values) - 1 - directions.shape[1] : -1]
    dfbetas = (directions @ scores) * (student / xp.sqrt(complement))
    cooks_d = residual * residual * odds / (complement * (fit.rank * variance))
    dffits = student * xp.sqrt(odds)
    covratio = (variance_without / variance) ** fit.rank / complement
    return [student, cooks_d, dffits, covratio, *(dfbetas[i] for i in range(len(directions)))]


def condition_without(rows: Scores, design: Array) -> Array:
    """The condition number of the design without each row, with its columns scaled to length one again.

    If R is a root of the design and u holds a row's scores, then (I - u u' / (1 + sqrt(1 - h))) R is a root
    of the design without that row. Within fixed effects the scores have one more component, the first, for
    the means that were taken out. Deleting the row changes those means too, which magnifies u.
    """
    xp, rank = namespace(design), len(design)
    result = xp.empty(rows.values.shape[1])
    step = max(1, STACK_CELLS // rank**2)
    for start in range(0, len(result), step):
        window = slice(start, start + step)
        u, complement = rows.values[-1 - rank : -1, window].T, rows.squares[-1, window]
        if len(rows.values) > rank + 1:
            beside_means = xp.maximum(1.0 - rows.squares[0, window], 1e-12)  # zero if the effects fit a row
            u, complement = u / xp.sqrt(beside_means)[:, None], complement / beside_means
        # The floors keep the matrix of a row of leverage 1 regular. Its value comes from a real deletion.
        damped = u / (1.0 + xp.sqrt(xp.maximum(complement, 1e-12)))[:, None]
        downdated = design - damped[:, :, None] * (u @ design)[:, None, :]
        downdated /= xp.sqrt(xp.maximum((downdated * downdated).sum(axis=1), 1e-300))[:, None, :]
        with checked_linalg(xp):
            singular = xp.linalg.svd(downdated, compute_uv=False)
        result[window] = singular[:, 0] / singular[:, -1]
    return result


def condition_measures(without: Array, condition: float) -> list[Array]:
    """The columns `cond_without`, `cond_change` and `effect`, from the condition numbers without each row."""
    xp, ratio = namespace(without), without / condition
    effect = xp.where(ratio <= 1 / NOTABLE_RATIO, CREATES, np.nan)
    return [without, ratio - 1.0, xp.where(ratio >= NOTABLE_RATIO, HIDES, effect)]


def row_measures(
    block: Block,
    basis: Scoring,
    design: Array,
    directions: Array,
    *,
    condition: float | None,
    fit: Residuals | None,
) -> list[Array]:
    """The columns of `influence` for a block. Without `condition`, the three that need it are missing."""
    xp, rows = block.xp, basis.scores(block.values)
    columns = [rows.squares[:-1].sum(axis=0)]
    if condition is None:
        columns += [xp.full(len(columns[0]), np.nan)] * 3
    else:
        columns += condition_measures(condition_without(rows, design), condition)
    if fit is not None:
        columns += fit_measures(rows, deleted_rss(rows, fit), fit, directions)
    return [xp.where(rows.root_weights > 0, column, np.nan) for column in columns]


def notability(block: Block, basis: Scoring, *, fit: Residuals | None, floor: float) -> Array:
    """The key by which rows are fetched for a closer look: their leverage.

    A row that holds nearly all of the residual sum of squares gets 2 more, which puts it before any other.
    What is left without it cannot be found by subtraction, so it has to be really deleted.
    """
    rows = basis.scores(block.values)
    key = 1.0 - rows.squares[-1]
    if fit is not None and fit.rss and fit.df > 1:
        key += 2.0 * (deleted_rss(rows, fit) < floor * fit.rss)
    return key


def largest_elasticity(
    block: Block, columns: Array, basis: Scoring, root_inverse: Array, *, first: int, floor: float
) -> Array:
    """`elasticities` of a block without its extreme rows, and last whether it has any of those.

    `columns` takes the block to the design X = QR, and `basis` takes it to Q.
    """
    xp, rows = block.xp, basis.scores(block.values)
    extreme = rows.squares[-1] < floor
    pulls = xp.where(extreme, 0.0, root_inverse @ rows.values[-1 - len(columns) : -1])
    largest = elasticities(project(columns, block.values), pulls, root_inverse @ root_inverse.T, first)
    return xp.concatenate([largest, extreme.any()[None] * 1.0])


def elasticities(x: Array, pulls: Array, inverse: Array, first: int) -> Array:
    """For each coefficient, the largest elasticity of its variance to one entry of some rows x.

    With C = `inverse` = inv(X'X) and `pulls` = C x, the elasticity of C[i, i] to the entry x[j] is
    2 |(C x)[i] C[i, j] x[j]| / C[i, i]. The columns before `first`, the intercept's, are no data.
    """
    xp = namespace(x)
    pulls, entries, weights = xp.abs(pulls), xp.abs(x[first:]), xp.abs(inverse[:, first:])
    largest = []
    for i in range(len(x)):
        by_row = pulls[i] * (entries * weights[i][:, None]).max(axis=0)
        largest.append(2.0 * by_row.max() / inverse[i, i])
    return xp.stack(largest)
