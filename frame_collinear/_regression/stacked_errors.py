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
    operands = stacked.stack.shift, stacked.scoring(), loadings / spread[:, :, None], accuracy, rows
    sums = yield stacked.summed(partial(_sums, covariance), *operands, copies=2)
    stacked.check_rows(sums)
    by_row, objections = sums[:, :count], sums[:, -2]
    done = (objections == 0) & ~only_rounding(by_row, accuracy, stacked.rss[:, None] / df).any(axis=1)
    if covariance.keys:
        variances, df = sums[:, count : 2 * count], sums[:, 2 * count, None]
    else:
        variances = by_row * small_sample_scale(covariance.kind, rows, df)
    return GroupErrors(np.sqrt(variances) * spread * stacked.y_norm[:, None], df, done)


def _sums(
    covariance: Covariance,
    padded: Padded,
    shift: Array,
    scoring: Array,
    loadings: Array,
    accuracy: Array,
    rows: Array,
) -> Floats:
    """A row for each group of a stack.

    It holds the sums of the squared scores; then, for errors that have cells, the variances and their degrees
    of freedom; then the number of objections to finishing the group here; and last its checksum.
    """
    scores, checksum = stack_scores(padded, shift, scoring)
    pulls, residuals, complements = (
        loadings @ scores.values[:, :-1],
        scores.values[:, -1],
        scores.squares[:, -1],
    )
    groupings = [[key] for key in covariance.keys]
    if len(groupings) == 2:
        groupings.append(list(covariance.keys))
    totals = [stack_totals(padded, names, pulls, residuals) for names in groupings]
    weights = squared_residuals(residuals, complements, LEVERAGE_POWERS.get(covariance.kind, 0))
    by_row = to_host(weighted_products(pulls, weights, False))

    # A row whose leverage is this near one needs a real deletion. See `leverage_floor`.
    floors = namespace(accuracy).minimum(1e8 * accuracy + 1e-6, 1e-3)
    troubled = complements < floors
    for name in covariance.clusters:
        troubled |= (padded.codes(name) < 0) & (padded.weights > 0)
    objections = to_host(troubled.sum(axis=1))
    if not totals:
        return np.column_stack([by_row, objections, to_host(checksum)])
    variances, df, doubtful = _from_totals(covariance, totals, by_row, to_host(rows), to_host(accuracy))
    return np.column_stack([by_row, variances, df, objections + doubtful, to_host(checksum)])


def _from_totals(
    covariance: Covariance, totals: list[Totals], by_row: Floats, rows: Any, accuracy: Floats
) -> tuple[Floats, Floats, Bools]:
    """The clustered or HAC variances, their degrees of freedom, and whether a group needs a closer look."""
    rank, sums = by_row.shape[1], [KeySums() for _ in totals]
    for each, found in zip(sums, totals, strict=True):
        each.add(found)
    if covariance.clusters:
        variances, df = cluster_variances(sums, covariance.kind, rows, rank)
    else:
        variances, df = _over_time(totals[0], sums[0].count, covariance.lags, rows, rank)
    doubtful = (df < LEAST_CLUSTERS - 1) | ~(variances > 0)
    for each in sums[: len(covariance.keys)]:
        doubtful |= each.cancels(by_row, rounding_of_totals(accuracy)) | each.rests_on_few(by_row)
    in_pieces = totals[0].rows.sum(axis=1) != rows[:, 0]
    return variances, df, doubtful.any(axis=1) | in_pieces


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
