"""Standard errors that are robust to unequal variances, or to dependence within clusters.

With n rows, rank k and G clusters, a variance is the sum of squares of `_kernels.sandwich`, times n / (n - k)
for hc1, and times G / (G - 1) * (n - 1) / (n - k) for clusters. Two clusters give V_a + V_b - V_ab.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core.deletion import delete_extreme, leverage_floor
from .._core.linalg import lengths, nonzero
from .._core.problem import Problem
from .._errors import CollinError, counted, listing
from .._kernels import sandwich
from .._kernels.leverage import Scoring
from .._passes import Pass, Steps, block_pass
from .._types import Floats, Name
from .spectrum import Spectrum

KINDS = {"hc0": 0, "hc1": 0, "hc2": 1, "hc3": 2}  # the power of one less the leverage that divides a square
RESTS = 1e-10  # the share of a coefficient's variance from which it rests on a row


class Covariance(NamedTuple):
    """One of `KINDS`, or clusters."""

    kind: str
    clusters: list[Name]

    @classmethod
    def of(cls, cov: str, clusters: list[Name]) -> "Covariance | None":
        """None for the classical errors."""
        if len(clusters) > 2:
            raise CollinError(f"cluster= takes one name or two, but got {listing(clusters)}.")
        if clusters and cov not in ("classical", "hc1"):
            raise CollinError(f"cluster= has one correction of its own, like hc1's. Leave out cov={cov!r}.")
        return cls(cov, clusters) if clusters or cov != "classical" else None


def robust_errors(
    problem: Problem, covariance: Covariance, spectrum: Spectrum | None
) -> Steps[tuple[Floats, int]]:
    """The standard errors and their degrees of freedom. A `spectrum` stands for the fit of least norm."""
    basis = spectrum.scores if spectrum else problem.lift.ols_scores()
    slopes = (spectrum.directions() if spectrum else problem.x.components()).T
    loadings = np.pad(slopes, ((0, 0), (int(problem.x.centred), 0)))  # from a row's scores to its g
    if problem.intercept:
        loadings = np.vstack([np.append(problem.weight**-0.5, -problem.x.means @ slopes), loadings])
    spread = lengths(loadings.T)
    loadings /= nonzero(spread)[:, None]
    moves, floor, df = loadings @ basis.matrix[:-1], leverage_floor(problem), problem.residual_df
    if covariance.clusters:
        variances, extreme, df = yield from _clustered(problem, covariance.clusters, basis, moves)
    else:
        kernel = partial(sandwich.squared_moves, power=KINDS[covariance.kind], floor=floor)
        sums = yield block_pass(kernel, basis, moves, **problem.reading)
        variances, extreme = sums[:-1], sums[-1]
    if extreme:
        deleted = yield from delete_extreme(problem, basis)
        rows, alone = deleted.scores, deleted.undetermined
        squares = np.square(loadings @ rows.values[:-1])
        if not covariance.clusters:
            factors = np.square(rows.values[-1]) / rows.squares[-1] ** KINDS[covariance.kind]
            variances = variances + squares[:, ~alone] @ factors[~alone]
        if (resting := squares[:, alone].sum(axis=1) > RESTS).any():
            variances[resting] = np.nan
            problem.warn(
                f"Leverage is 1 in {problem.setting.name_rows(np.sort(deleted.positions[alone]))}, whose "
                "error cannot be seen. So se is missing for "
                f"{listing(problem.labels[i] for i in np.flatnonzero(resting))}. Merge rare levels, or drop "
                "those rows."
            )
    if covariance.kind == "hc1" and not covariance.clusters:
        variances = variances * problem.rows / df
    if (negative := variances < 0).any():
        problem.warn(
            "Clustering both ways gives a negative variance for "
            f"{listing(problem.labels[i] for i in np.flatnonzero(negative))}, so se is missing there. "
            "Cluster by one key."
        )
    return np.where(spread > 0, np.sqrt(variances) * spread * problem.y.norm, np.nan), df


def _clustered(
    problem: Problem, names: list[Name], basis: Scoring, moves: Floats
) -> Steps[tuple[Any, float, int]]:
    sized = [(name, len(problem.setting.keys[name])) for name in names]
    keys = [[key] for key in sized] + [sized] * (len(names) == 2)
    run = partial(
        sandwich.cluster_totals,
        keys=keys,
        basis=basis,
        moves=moves,
        floor=leverage_floor(problem),
        **problem.reading,
    )
    totals = yield Pass(run, lambda left, right: list(map(sandwich.Totals.merge, left, right)))
    counts = [len(each.cells) for each in totals]
    for name, each in zip(names, totals, strict=False):
        if each.cells[0] < 0:
            raise CollinError(
                f"The cluster {name!r} is missing in {counted(int(each.sums[0, -2]), 'used row')}. Fill or "
                "drop them."
            )
        if len(each.cells) < 2:
            raise CollinError(
                f"The used rows all have the same value of {name!r}, and cluster= needs two clusters at "
                "least."
            )
    rank = problem.parameters - (yield from _nested_rank(problem, dict(zip(sized, counts, strict=False))))
    parts = [
        np.square(each.sums[:, :-2]).sum(axis=0) * count / (count - 1)
        for each, count in zip(totals, counts, strict=True)
    ]
    variances = (sum(parts[:2]) - sum(parts[2:])) * (problem.rows - 1) / (problem.rows - rank)
    return variances, totals[0].sums[:, -1].sum(), min(counts) - 1


def _nested_rank(problem: Problem, clusters: dict[tuple[Name, int], int]) -> Steps[int]:
    """The rank, less the intercept's, of the absorbed factors of which each level lies in one cluster."""
    effects, nested, others = problem.setting.effects, [], 0
    if effects is None:
        return 0
    for name, levels in zip(effects.names, effects.counts, strict=True):
        inside = any(name == cluster for cluster, _ in clusters)
        for key, count in clusters.items():
            if not inside and count <= levels:
                keys = [(name, len(problem.setting.keys[name])), key]
                inside = (
                    len((yield Pass(partial(sandwich.used_cells, keys=keys, **problem.reading), np.union1d)))
                    == levels
                )
        nested += [levels - 1] * inside
        others += (levels - 1) * (not inside)
    return max(min(sum(nested), effects.rank - 1 - others), *nested, 0)
