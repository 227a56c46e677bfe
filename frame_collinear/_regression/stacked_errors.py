"""Robust, clustered and HAC standard errors for the many groups of `by=` at once.

The formulas are those of one problem. A group for which one of their guards would speak is not finished here,
and is solved again on its own, where it gets its warning. So is a group whose cells lie in several
partitions.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._blocks.arrays import namespace, to_host
from .._core.linear import row_lengths
from .._core.stacked import Stacked
from .._kernels.sandwich import Totals, squared_residuals, stack_totals, weighted_products
from .._kernels.stack import Padded, stack_scores
from .._passes import Steps
from .._types import Array, Bools, Floats
from .cell_sums import (
    LEAST_CLUSTERS,
    LEAST_TIMES,
    Bartlett,
    KeySums,
    cluster_variances,
    default_lags,
    rounding_of_totals,
)
from .covariance import LEVERAGE_POWERS, Covariance
from .robust import only_rounding, small_sample_scale


class GroupErrors(NamedTuple):
    """The standard errors of many groups."""

    se: Floats
    df: Any  # (groups, 1)
    done: Bools | None = None  # whether each group is finished; None if all are


def stacked_errors(stacked: Stacked, loadings: Floats, covariance: Covariance) -> Steps[GroupErrors]:
    """The standard errors of the estimates that have these `LinearFit.loadings`."""
    spread, rows, df = row_lengths(loadings), stacked.stack.used[:, None], stacked.residual_df[:, None]
    accuracy, count = stacked.accuracy[:, None], spread.shape[1]
    by_cell = bool(covariance.clusters) or covariance.kind == "hac"
    kernel = partial(_by_cell if by_cell else _by_row, covariance)
    operands = stacked.stack.shift, stacked.scoring(), loadings / spread[:, :, None], accuracy, rows
    sums = yield stacked.summed(kernel, *operands, copies=2)
    stacked.check_rows(sums)
    by_row, objections = sums[:, :count], sums[:, -2]
    done = (objections == 0) & ~only_rounding(by_row, accuracy, stacked.rss[:, None] / df).any(axis=1)
    if by_cell:
        variances, df = sums[:, count : 2 * count], sums[:, 2 * count, None]
    else:
        variances = by_row * small_sample_scale(covariance.kind, rows, df)
    return GroupErrors(np.sqrt(variances) * spread * stacked.y_norm[:, None], df, done)


def _extreme(complements: Array, accuracy: Array) -> Floats:
    """How many rows of each group have a leverage too near one for subtraction. See `leverage_floor`."""
    floors = namespace(accuracy).minimum(1e8 * accuracy + 1e-6, 1e-3)
    return np.asarray(to_host((complements < floors).sum(axis=1)))


def _by_row(
    covariance: Covariance,
    padded: Padded,
    shift: Array,
    scoring: Array,
    loadings: Array,
    accuracy: Array,
    rows: Array,
) -> Floats:
    """For each group: its sums of squared scores, its number of objections, and its checksum."""
    scores, checksum = stack_scores(padded, shift, scoring)
    residuals, complements = scores.values[:, -1], scores.squares[:, -1]
    weights = squared_residuals(residuals, complements, LEVERAGE_POWERS[covariance.kind])
    sums = weighted_products(loadings @ scores.values[:, :-1], weights, False)
    return np.column_stack([to_host(sums), _extreme(complements, accuracy), to_host(checksum)])


def _by_cell(
    covariance: Covariance,
    padded: Padded,
    shift: Array,
    scoring: Array,
    loadings: Array,
    accuracy: Array,
    rows: Array,
) -> Floats:
    """As `_by_row`, with each group's variances and degrees of freedom after its sums of squared scores."""
    scores, checksum = stack_scores(padded, shift, scoring)
    pulls, residuals = loadings @ scores.values[:, :-1], scores.values[:, -1]
    keys = list(covariance.clusters) or [covariance.time]
    groupings = [[key] for key in keys]
    if len(keys) == 2:
        groupings.append(keys)
    totals = [stack_totals(padded, names, pulls, residuals) for names in groupings]
    by_row = to_host(weighted_products(pulls, residuals * residuals, False))

    used, rank, sums = to_host(rows), pulls.shape[1], [KeySums() for _ in totals]
    for each, found in zip(sums, totals, strict=True):
        each.add(found)
    if covariance.clusters:
        variances, df = cluster_variances(sums, covariance.kind, used, rank)
        doubtful = (df < LEAST_CLUSTERS - 1) | ~(variances > 0)
        for name in keys:
            doubtful |= to_host(((padded.codes(name) < 0) & (padded.weights > 0)).any(axis=1))[:, None]
    else:
        variances, df = _over_time(totals[0], sums[0].count, covariance.lags, used, rank)
        doubtful = np.isnan(variances)
    rounding = rounding_of_totals(to_host(accuracy))
    for each in sums[: len(keys)]:
        doubtful |= each.cancels(by_row, rounding) | each.rests_on_few(by_row)
    in_pieces = totals[0].rows.sum(axis=1) != used[:, 0]
    objections = _extreme(scores.squares[:, -1], accuracy) + doubtful.any(axis=1) + in_pieces
    return np.column_stack([by_row, variances, df, objections, to_host(checksum)])


def _over_time(totals: Totals, times: Any, given: int | None, rows: Any, rank: int) -> tuple[Floats, Floats]:
    """The HAC variances and their degrees of freedom; NaN for a group that has too few times."""
    lags = default_lags(times) if given is None else np.full(times.shape, min(given, times.max()))
    usable = (times >= LEAST_TIMES) & (lags < times)
    variances, df = np.full((len(times), rank), np.nan), np.zeros(times.shape)
    for count in np.unique(lags[usable]).tolist():
        these, bartlett = (usable & (lags == count))[:, 0], Bartlett(count)
        bartlett.add(totals.scores[these])
        variances[these], df[these] = bartlett.variances(times[these], rows[these], rank)
    return variances, df
