"""The data and the penalty diagonalised together, after which a lambda costs one vector of factors.

A *component* is a combination of the terms; their columns are orthonormal. A lambda keeps the share
d**2 / (d**2 + lam) of each. The intercept and whatever the penalty leaves free come first, with d = inf.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache

import numpy as np
from scipy.linalg import block_diag

from .._blocks.strips import strips
from .._cached import cached_property
from .._core.linalg import RowSpectrum, lengths, svd
from .._core.problem import Problem
from .._core.scaling import divisors
from .._errors import CollinError, listing
from .._kernels.factor import Factor
from .._kernels.leverage import Scoring
from .._passes import Steps
from .._types import Floats
from .penalty import Penalty, StandardForm, standard_form


@dataclass(frozen=True)
class Ridge:
    """The choices that define a family of ridge fits."""

    penalty: Penalty
    scale: str | None


PLAIN_RIDGE = Ridge(None, "std")


@dataclass(frozen=True)
class Spectrum:
    """The target has length one here, and the intercept is no component of `directions`."""

    problem: Problem
    penalty: Penalty
    scales: Floats
    singular: Floats  # d, of every component
    directions: Callable[[], Floats]  # the coefficients of each component in the user's units, on demand
    axes: Floats  # the components, in the basis or, where the terms span the rows, in the rows of the root
    spans_rows: bool

    @property
    def lead(self) -> int:
        """One if the first component stands for the intercept, or for all the fixed effects."""
        return int(self.problem.x.centred)

    @cached_property
    def target(self) -> Floats:
        """y in every component."""
        y = self.problem.y
        return np.append(np.zeros(self.lead), (y.unit if self.spans_rows else y.projection[0]) @ self.axes)

    @property
    def rss(self) -> float:
        """At lambda 0."""
        return 0.0 if self.spans_rows else self.problem.y.projection[1]

    @property
    def mean_square(self) -> float:
        """The target's mean square. Errors here are shares of it, so that no square can overflow."""
        return float(np.square(self.problem.y.norm / np.sqrt(self.problem.weight)))

    @property
    def free(self) -> int:
        """The number of components that no lambda shrinks."""
        return int(np.isinf(self.singular).sum())

    @cached_property
    def scores(self) -> Scoring:
        """The `basis` for the leverage kernels."""
        problem = self.problem
        components = self.directions() if self.spans_rows else problem.x.components(self.axes)
        return problem.lift.scoring(components, self.target[self.lead :] if self.rss else None)

    def row_scores(self) -> Floats | None:
        """The scores of all rows without reading them, if the factor is only a reflection of those rows."""
        reflection = self.problem.factor.reflection
        if reflection is None or not self.spans_rows:
            return None
        components = reflection.undo(block_diag(1.0, self.axes) if self.problem.intercept else self.axes).T
        return np.vstack([components, np.zeros(self.problem.rows)])

    def kept(self, lams: Floats) -> Floats:
        """The share of each component that each lambda keeps."""
        return shares_kept(self.singular, lams)

    def shrunk(self, lams: Floats) -> Floats:
        """One less `kept`, without the subtraction."""
        return 1.0 / (1.0 + 1.0 / _ratios(self.singular, lams))

    def df(self, lams: Floats) -> Floats:
        """The trace of the hat matrix."""
        return self.kept(lams).sum(axis=1) + (self.problem.unpenalised - self.lead)

    def residual_df(self, lams: Floats) -> Floats:
        """The number of rows less `df`."""
        return self.problem.residual_df + self.shrunk(lams).sum(axis=1)

    def residual_ss(self, lams: Floats) -> Floats:
        """The in-sample sum of squares."""
        return self.rss + np.square(self.shrunk(lams) * self.target).sum(axis=1)

    def gcv(self, lams: Floats) -> Floats:
        """Generalised cross-validation, as a share of the target's mean square."""
        return self.residual_ss(lams) / np.square(self.residual_df(lams) / self.problem.rows)

    def loo_matrices(self, lams: Floats) -> tuple[Floats, Floats]:
        """The matrices that take scores to residuals, and squared scores to one less the leverage."""
        shrunk, ones = self.shrunk(lams), np.ones(len(lams))
        return np.column_stack([shrunk * self.target, ones]), np.column_stack([shrunk, ones])

    def slopes(self, lams: Floats) -> Floats:
        """The coefficients of the terms, lambdas by terms."""
        weights = (self.kept(lams) * self.target)[:, self.lead :]
        return weights @ self.directions() * self.problem.y.norm

    def coefficients(self, lams: Floats) -> Floats:
        """`slopes`, behind the intercept if there is one."""
        problem, slopes = self.problem, self.slopes(lams)
        if not problem.intercept:
            return slopes
        return np.column_stack([problem.y.mean - slopes @ problem.x.means, slopes])

    def spread(self, lam: float) -> Floats:
        """The standard deviation of each coefficient, for errors of variance one."""
        problem = self.problem
        kept, directions = self.kept(np.array([lam]))[0, self.lead :], self.directions()
        slopes = np.concatenate(
            [lengths(kept[:, None] * directions[:, at]) for at in strips(*directions.shape)]
        )
        if not problem.intercept:
            return slopes
        through_means = np.linalg.norm(kept * (directions @ problem.x.means))
        return np.append(np.hypot(problem.weight**-0.5, through_means), slopes)


def shares_kept(singular: Floats, lams: Floats) -> Floats:
    """The share d**2 / (d**2 + lam) of each component that each lambda keeps, lambdas by components."""
    return 1.0 / (1.0 + _ratios(singular, lams))


def _ratios(singular: Floats, lams: Floats) -> Floats:
    """lam / d**2, which is zero for a free component even at lambda inf. No square can overflow."""
    ratios = np.square(np.sqrt(lams)[:, None] / singular)
    ratios[:, np.isinf(singular)] = 0.0
    return ratios


def decompose(problem: Problem, ridge: Ridge) -> Steps[Spectrum]:
    """The spectrum of a problem under a penalty."""
    named = ridge.penalty is None or isinstance(ridge.penalty, str)
    if named and ridge in problem.x.memo:  # another target, or an earlier call of a model
        return Spectrum(problem, *problem.x.memo[ridge])
    form = standard_form(ridge.penalty, problem)
    scales = yield from divisors(problem, ridge.scale)
    if form.unscaled is not None:
        scales = np.where(form.unscaled, 1.0, scales)
    known = problem.x.rank.row_spectrum
    if ridge.penalty is None and ridge.scale in ("std", "unit") and known and not problem.residual_df:
        spectrum = _from_rank(
            problem, scales, np.sqrt(problem.weight) if ridge.scale == "std" else 1.0, known
        )
    else:
        spectrum = _diagonalise(problem, ridge.penalty, form, scales)
    if named:
        problem.x.memo[ridge] = [getattr(spectrum, field.name) for field in fields(spectrum)[1:]]
    return spectrum


def refit(spectrum: Spectrum, factor: Factor) -> Spectrum:
    """The spectrum of other rows, under the same penalty and scales."""
    return with_scales(spectrum.problem.on(factor), spectrum.penalty, spectrum.scales)


def with_scales(problem: Problem, penalty: Penalty, scales: Floats) -> Spectrum:
    """The spectrum of a problem whose terms are divided by the given scales. It reads no rows."""
    return _diagonalise(problem, penalty, standard_form(penalty, problem), scales)


def _from_rank(problem: Problem, scales: Floats, length: float, known: RowSpectrum) -> Spectrum:
    """Where all scaled columns of a wide design have one `length`, the decision on rank has done the work."""
    norms = problem.x.norms

    @cache
    def directions() -> Floats:
        rows = known.right(1 / known.singular)
        rows /= norms
        return rows

    singular = np.append([np.inf] * problem.x.centred, known.singular * length)
    return Spectrum(problem, None, scales, singular, directions, known.left, True)


def _diagonalise(problem: Problem, penalty: Penalty, form: StandardForm, scales: Floats) -> Spectrum:
    first, sizes = int(problem.x.centred), problem.x.norms / scales
    # The scaled design is left @ right, where right holds the exact dependencies with their zeros.
    right = None
    spans_rows = problem.x.rank.value == len(problem.x.unit) < problem.size and not problem.residual_df
    if spans_rows:
        left = problem.x.unit * sizes
    else:
        basis = problem.x.basis
        left = basis.triangle * sizes[basis.independent]
        if not problem.full_rank:
            right = basis.expansion() * sizes / sizes[basis.independent, None]
    design = left if right is None else left @ right

    free_axes, other_axes, free, unseen = _free_part(design, form, problem.x.tolerance * sizes)
    reduced = left if other_axes is None else other_axes.T @ left
    if right is None:
        axes, singular, turn = svd(form.forward(reduced))
    else:
        span, triangle = np.linalg.qr(form.forward(right).T)
        axes, singular, turn = svd(reduced @ triangle.T)
        turn = turn @ span.T
    directions = form.back(turn.T / singular)
    if other_axes is not None:
        directions = np.hstack([free, directions - free @ (free_axes.T @ design @ directions)])
        directions -= unseen @ (unseen.T @ directions)
        axes = np.hstack([free_axes, other_axes @ axes])
    if penalty is not None:
        _check(problem, design @ directions, axes, sizes)

    in_units = directions.T / scales
    return Spectrum(
        problem,
        penalty,
        scales,
        np.append(np.full(first + free.shape[1], np.inf), singular),
        lambda: in_units,
        axes,
        spans_rows,
    )


def _free_part(
    design: Floats, form: StandardForm, noise: Floats
) -> tuple[Floats, Floats | None, Floats, Floats]:
    """Split off what the penalty leaves free.

    Returns orthonormal axes of the fit that the free coefficients reach, the other axes, the
    coefficients that give the first, and the free coefficients that the data do not see either.
    """
    if not form.null.shape[1]:
        return np.zeros((len(design), 0)), None, form.null, form.null
    null = form.null / lengths(noise[:, None] * form.null)
    axes, singular, turn = np.linalg.svd(design @ null)
    seen = int((singular > 1).sum())
    unseen = np.linalg.qr(null @ turn[seen:].T)[0]
    return axes[:, :seen], axes[:, seen:], null @ turn[:seen].T / singular[:seen], unseen


def _check(problem: Problem, fitted: Floats, axes: Floats, sizes: Floats) -> None:
    """A penalty that mixes columns of very unlike size loses the small ones to rounding."""
    allowed = 1e-6 if not problem.residual_df else max(1e-6, 100 * problem.x.accuracy)
    if fitted.shape != axes.shape or not np.abs(fitted - axes).max(initial=0.0) <= allowed:
        names = dict.fromkeys(problem.terms.names[i] for i in (sizes.argmax(), sizes.argmin()))
        raise CollinError(
            "This penalty ties together columns that float64 cannot hold side by side, such as "
            f"{listing(names)}. Bring them to like units, or pass scale='std'."
        )
