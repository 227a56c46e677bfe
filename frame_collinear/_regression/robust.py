"""Sandwich variances: robust to unequal variances, to dependence within clusters, or to dependence in time.

`_kernels.sandwich` defines a row's pull a and its score a e. With n rows and rank k, the variances are:

- hc0 to hc3: the sum of (a e)**2 / (1 - leverage)**power, times n / (n - k) for hc1.
- clusters and HAC: see `cell_sums`.

A sandwich reads the errors from the residuals. Where the model forces those to zero it sees nothing, and
would report a tiny standard error with a huge t. Such a variance is missing here, with a warning that says
why.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._blocks.rows import add_each
from .._cached import cached_property
from .._core.deletion import Deleted, delete_extreme, leverage_floor
from .._core.problem import Problem
from .._errors import listing
from .._kernels import sandwich
from .._kernels.factor import EPSILON
from .._kernels.leverage import Scoring
from .._passes import Pass, Steps
from .._types import Bools, Floats, Name
from . import cells
from .cell_sums import NEGLIGIBLE, rounding_of_totals
from .covariance import LEVERAGE_POWERS, Covariance
from .spectrum import Spectrum

# An estimate rests on the rows of leverage one if they hold this share of its squared pulls. Rounding leaves
# far less to a row that has no pull at all.
RESTS = 1e-10


@dataclass(frozen=True)
class Request:
    """The estimates whose variances are wanted."""

    problem: Problem
    covariance: Covariance
    loadings: Floats  # see `LinearFit.loadings`; a row of zeros is an estimate that is not wanted
    labels: Sequence[Name]
    full: bool  # whether the covariances are wanted too
    warn: Callable[[str], None]
    least_norm: Spectrum | None = None  # the coordinates of the loadings, if not those of the problem's basis
    combinations: Floats | None = None  # of the coefficients, that the loadings are for; None for each alone
    spread: Floats | float = 1.0  # what each row of the loadings has been divided by

    @cached_property
    def basis(self) -> Scoring:
        """The map from a block to its rows' coordinates and residuals."""
        return self.least_norm.scores if self.least_norm else self.problem.maps.ols_scores()

    @cached_property
    def on_scores(self) -> Floats:
        """The matrix that takes a row's coordinates in `basis` to its pulls."""
        # Absorbed effects have a coordinate, the first, but no part in any estimate.
        return np.pad(self.loadings, ((0, 0), (len(self.basis.target) - self.loadings.shape[1], 0)))

    @property
    def pulls(self) -> Floats:
        """The matrix that takes a block to the pulls of its rows."""
        return self.on_scores @ self.basis.matrix[:-1]

    def named(self, chosen: Bools) -> str:
        """The labels of some of the estimates."""
        return listing(dict.fromkeys(self.labels[i] for i in np.flatnonzero(chosen).tolist()))


class _Variances:
    """Variances, or a covariance matrix, from which the guards strike out those that cannot be trusted."""

    def __init__(self, request: Request, values: Floats) -> None:
        self.request, self.values = request, values
        self.open = request.loadings.any(axis=1)  # wanted, and not yet struck out

    @property
    def diagonal(self) -> Floats:
        return self.values.diagonal() if self.request.full else self.values

    def strike(self, chosen: Bools, cause: str, way_out: str) -> None:
        """Make some variances missing, and say why."""
        if not (chosen := chosen & self.open).any():
            return
        self.request.warn(f"{cause}. So se is missing for {self.request.named(chosen)}. {way_out}.")
        self.open &= ~chosen
        self.values[chosen] = self.values[..., chosen] = np.nan


def sandwich_variances(request: Request) -> Steps[tuple[Floats, int]]:
    """The variances, or the covariance matrix, and their degrees of freedom.

    They are for y scaled to length one, and for loadings whose rows have length one.
    """
    if request.covariance.keys:
        return (yield from _by_cell(request))
    return (yield from _by_row(request)), request.problem.residual_df


def _by_row(request: Request) -> Steps[Floats]:
    """hc0 to hc3."""
    problem, kind = request.problem, request.covariance.kind
    power = LEVERAGE_POWERS[kind]
    run = partial(
        sandwich.robust_sums,
        basis=request.basis,
        pulls=request.pulls,
        power=power,
        floor=leverage_floor(problem),
        full=request.full,
        **problem.block_options,
    )
    sums, extreme = yield Pass(run, add_each)
    variances, exact = _Variances(request, sums), np.zeros(len(sums), dtype=bool)
    if extreme:
        deleted = yield from delete_extreme(problem, request.basis)
        values, squares = (part[:, ~deleted.undetermined] for part in deleted.scores[:2])
        pulls = _pulls_of_deleted(request, deleted)[:, ~deleted.undetermined]
        # Real deletion has kept the digits of these, unless the other rows predict a deleted one exactly.
        is_missed = ~only_rounding(np.square(values[-1]) / squares[-1], *_scales_of_a_residual(problem))
        exact = np.square(pulls[:, is_missed]).sum(axis=1) > 0.5
        weights = sandwich.squared_residuals(values[-1], squares[-1], power)
        variances.values += sandwich.weighted_products(pulls, weights, request.full)
        _strike_leverage_one(variances, deleted)
    _strike_without_residuals(variances, np.where(exact, np.inf, variances.diagonal))
    return variances.values * small_sample_scale(kind, problem.rows, problem.residual_df)


def _pulls_of_deleted(request: Request, deleted: Deleted) -> Floats:
    """The pulls of the extreme rows. hc3 magnifies their rounding, so they come from the refits."""
    pulls = request.on_scores @ deleted.scores.values[:-1]
    for i, exact in deleted.exact_pulls(request.problem).items():
        if request.least_norm is not None:
            exact = _of_least_norm(request.problem, exact)
        combined = exact if request.combinations is None else request.combinations @ exact
        pulls[:, i] = np.where(request.loadings.any(axis=1), combined / request.spread, 0.0)
    return pulls


def _of_least_norm(problem: Problem, coefficients: Floats) -> Floats:
    """The coefficients of least norm that give the same fit. Only those in exact dependencies change."""
    x, null = problem.x, problem.x.basis.null()
    scaled = coefficients[int(problem.intercept) :] * x.norms
    change = null @ np.linalg.lstsq(null, scaled, rcond=0.0)[0] / x.norms
    return coefficients - (np.append(-x.means @ change, change) if problem.intercept else change)


def small_sample_scale(kind: str, rows: Any, residual_df: Any) -> Any:
    """What a kind of robust variance is multiplied by."""
    return rows / residual_df if kind == "hc1" else 1.0


def _by_cell(request: Request) -> Steps[tuple[Floats, int]]:
    """Clustered and HAC variances."""
    problem, covariance = request.problem, request.covariance
    rounding = rounding_of_totals(problem.x.accuracy)
    maps = sandwich.ScoreMaps(request.pulls, request.basis, rounding, leverage_floor(problem))
    read = cells.clustered if covariance.clusters else cells.over_time
    found, deleted = (yield from read(cells.Reader(problem, maps, request.full), covariance)), None
    if found.extreme or problem.is_delicate:
        deleted = yield from delete_extreme(problem, request.basis)
        if any(deleted.without):  # the computed residuals of those rows were mostly rounding
            exact = np.vstack([_pulls_of_deleted(request, deleted), deleted.scores.values[-1]])
            maps = maps._replace(known=(deleted.positions, exact))
            found = yield from read(cells.Reader(problem, maps, request.full), covariance)
    variances = _Variances(request, found.variances)
    if deleted is not None:
        _strike_leverage_one(variances, deleted)
    _strike_without_residuals(variances, found.by_row)
    noun = "cluster" if covariance.clusters else "time"
    for name, sums in found.keys.items():
        variances.strike(
            sums.cancels(found.by_row, rounding),
            f"The model makes the residuals cancel within each {noun} of {name!r}, so that this variance is "
            "zero by construction",
            f"A term that is fitted to single {noun}s cannot be tested against them: use cov='hc1' if the "
            "rows are independent, or else absorb that term",
        )
    variances.strike(
        variances.diagonal < 0, "Clustering both ways gives a negative variance", "Cluster by one key"
    )
    for name, sums in found.keys.items():
        if (few := variances.open & sums.rests_on_few(found.by_row)).any():
            request.warn(
                f"Very few of the {sums.count:,} {noun}s of {name!r}, in effect "
                f"{sums.effective[few].min():.1f}, decide the estimate of {request.named(few)}. So se and "
                f"p_value are likely to be far too small there. Use data in which more {noun}s differ in "
                "that term, or a permutation test."
            )
    return variances.values, found.df


def _strike_leverage_one(variances: _Variances, deleted: Deleted) -> None:
    """The fit passes through a row of leverage one, so an estimate that rests on it has an unseen error."""
    request, alone = variances.request, deleted.undetermined
    if alone.any():
        rows = request.problem.setting.name_rows(np.sort(deleted.positions[alone]))
        variances.strike(
            np.square(request.on_scores @ deleted.scores.values[:-1, alone]).sum(axis=1) > RESTS,
            f"Leverage is 1 in {rows}, whose error cannot be seen",
            "Merge rare levels, or drop those rows",
        )


def only_rounding(squared_scores: Floats, accuracy: Any, classical: Any) -> Bools:
    """Whether sums of squared scores are only rounding, given the classical variance of the errors."""
    # A residual is off by about the accuracy of the fit, and 20 times that is rarely exceeded.
    return squared_scores < np.minimum(np.square(20 * accuracy), NEGLIGIBLE**2 * classical)


def _scales_of_a_residual(problem: Problem) -> tuple[float, float]:
    """The rounding of a residual, and the classical variance of the errors."""
    x, (coordinates, rss) = problem.x, problem.y.projection
    # The rounding of the basis moves a residual in proportion to all residuals, which a close fit has little
    # of. That of the terms moves it in proportion to their coefficients.
    from_terms = EPSILON * np.linalg.norm(x.basis.inverse @ coordinates)
    classical = rss / problem.residual_df
    if problem.setting.family:  # whose own variance is 1, where one badly predicted row can make this 1e15
        classical = min(classical, problem.y.norm**-2)
    rounding = max(x.factor.error, x.accuracy * np.sqrt(classical * problem.residual_df), from_terms)
    return float(rounding), float(classical)


def _strike_without_residuals(variances: _Variances, squared_scores: Floats) -> None:
    """An example is the mean of a level in which the target is constant."""
    variances.strike(
        only_rounding(squared_scores, *_scales_of_a_residual(variances.request.problem)),
        "Some estimates rest only on rows that the model fits exactly, so that their variance is zero",
        "Merge the levels in which the target is constant, or use classical errors",
    )
