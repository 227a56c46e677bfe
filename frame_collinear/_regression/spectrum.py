"""Diagonalise the data and the penalty together, after which a ridge fit at any lambda is nearly free.

The result is a set of *components*: combinations of the terms whose columns are orthonormal. Each has a
singular value d, and the fit at lambda keeps the share d**2 / (d**2 + lam) of the target's coordinate along
it. The intercept and whatever the penalty leaves free come first, and have d = inf. For plain ridge the
others are the principal components of the scaled columns.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._cached import cached_property
from .._core.linalg import RowSpectrum, lengths, svd
from .._core.linear import LinearFit
from .._core.predictors import ARITHMETIC_TOLERANCE
from .._core.problem import Problem
from .._core.scaling import divisors
from .._errors import CollinError, listing
from .._kernels.factor import EPSILON, Factor
from .._kernels.leverage import Scoring
from .._passes import Steps
from .._types import Floats
from .penalty import Penalty, StandardForm, graded, standard_form

# Components with a larger error are found again by `graded`, unless its matrix would be too large.
REGRADE_FROM, MOST_GRADED_TERMS = 1e-10, 2_000
# So few terms are always graded, if a penalty ties together columns whose sizes differ by this factor.
FEW_TERMS, UNLIKE_UNITS = 200, 1e4
# A penalty may cost a component six more digits than the design's own conditioning does. It is refused
# beyond that, though never while six digits are left, and always once fewer than three are.
PENALTY_LOSS, LEAST_ALLOWED, MOST_ALLOWED = 1e6, 1e-6, 1e-3


@dataclass(frozen=True)
class Ridge:
    """The user's choices that define a path of ridge fits, apart from lambda."""

    penalty: Penalty
    scale: str | None


PLAIN_RIDGE = Ridge(None, "std")


@dataclass(frozen=True)
class Spectrum:
    """The components of one problem under one penalty.

    The target is scaled to length one here, so its sums of squares are shares. A method that takes `lams`
    gives a row or a value for each lambda.
    """

    problem: Problem
    penalty: Penalty
    scales: Floats  # what each term is divided by before it is penalised
    singular: Floats  # d, of every component
    # The coefficients of each component but the intercept, in the user's units. For a wide design this is as
    # large as the frame, and often not needed, so it is computed on demand.
    directions: Callable[[], Floats]
    axes: Floats  # those components as columns: in the problem's basis or, if `spans_rows`, in its root
    spans_rows: bool  # whether there are more terms than rows, and they can fit any target

    @property
    def lead(self) -> int:
        """One if the first component stands for the intercept, or for all the fixed effects; else zero."""
        return int(self.problem.x.centred)

    @cached_property
    def target(self) -> Floats:
        """The coordinate of y along every component. That along the intercept is zero, as y is centred."""
        y = self.problem.y
        return np.append(np.zeros(self.lead), (y.unit if self.spans_rows else y.projection[0]) @ self.axes)

    @property
    def rss(self) -> float:
        """The residual sum of squares at lambda 0."""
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
        """The map from a block to its rows' coordinates along the components, and their OLS residuals."""
        problem = self.problem
        components = self.directions() if self.spans_rows else problem.x.components(self.axes)
        return problem.maps.scoring(components, self.target[self.lead :] if self.rss else None)

    def row_scores(self) -> Floats | None:
        """The scores of all rows without reading them. None unless a wide factor still holds those rows."""
        reflection = self.problem.factor.reflection
        if reflection is None or not self.spans_rows:
            return None
        components = reflection.undo(block_diag(1.0, self.axes) if self.problem.intercept else self.axes).T
        return np.vstack([components, np.zeros(self.problem.rows)])

    def kept(self, lams: Floats) -> Floats:
        """The share of each component that each lambda keeps."""
        return shares_kept(self.singular, lams)

    def shrunk(self, lams: Floats) -> Floats:
        """One less `kept`, computed without a subtraction that would lose the digits of a small share."""
        return 1.0 / (1.0 + 1.0 / _ratios(self.singular, lams))

    def df(self, lams: Floats) -> Floats:
        """The effective degrees of freedom: the trace of the hat matrix."""
        return self.kept(lams).sum(axis=1) + (self.problem.unpenalised - self.lead)

    def residual_df(self, lams: Floats) -> Floats:
        """The number of rows less `df`."""
        return self.problem.residual_df + self.shrunk(lams).sum(axis=1)

    def residual_ss(self, lams: Floats) -> Floats:
        """The residual sum of squares in sample."""
        return self.rss + np.square(self.shrunk(lams) * self.target).sum(axis=1)

    @property
    def needs_no_penalised_term(self) -> bool:
        """Whether what the penalty leaves free fits the target perfectly, so that every lambda does."""
        if self.rss or self.free == self.lead:
            return False
        problem, lams = self.problem, np.array([np.inf])
        return problem.y.is_rounding(
            np.sqrt(self.residual_ss(lams)[0]), self.slopes(lams)[0] / problem.y.norm
        )

    def gcv(self, lams: Floats) -> Floats:
        """Generalised cross-validation: leave-one-out as if every row had the mean leverage."""
        return self.residual_ss(lams) / np.square(self.residual_df(lams) / self.problem.rows)

    def loo_matrices(self, lams: Floats) -> tuple[Floats, Floats]:
        """The matrices that take scores to residuals, and squared scores to one less the leverage."""
        shrunk, ones = self.shrunk(lams), np.ones(len(lams))
        return np.column_stack([shrunk * self.target, ones]), np.column_stack([shrunk, ones])

    def slopes(self, lams: Floats) -> Floats:
        """The coefficients of the terms, in the user's units."""
        return self.coefficients(lams)[:, int(self.problem.intercept) :]

    def coefficients(self, lams: Floats) -> Floats:
        """The intercept, if there is one, and then the slopes."""
        return self._fit(self.kept(lams)).coefficients()

    def spread(self, lam: float) -> Floats:
        """The standard deviation of each coefficient, if the errors have variance one."""
        return self._fit(self.kept(np.array([lam]))[0]).spread()

    def _fit(self, kept: Floats) -> LinearFit:
        return LinearFit.of(self.problem, self.directions(), self.target[self.lead :], kept[..., self.lead :])


def shares_kept(singular: Floats, lams: Floats) -> Floats:
    """The share d**2 / (d**2 + lam) of each component that each lambda keeps, lambdas by components."""
    return 1.0 / (1.0 + _ratios(singular, lams))


def _ratios(singular: Floats, lams: Floats) -> Floats:
    """lam / d**2, which is zero for a free component even at lambda inf. d**2 itself might overflow."""
    ratios = np.square(np.sqrt(lams)[:, None] / singular)
    ratios[:, np.isinf(singular)] = 0.0
    return ratios


def decompose(problem: Problem, ridge: Ridge) -> Steps[Spectrum]:
    """The spectrum of a problem under a penalty. Only the scale "minmax" reads rows."""
    named = ridge.penalty is None or isinstance(ridge.penalty, str)
    if named and ridge in problem.x.memo:  # from another target, or from an earlier call of a model
        return Spectrum(problem, *problem.x.memo[ridge])
    form = standard_form(ridge.penalty, problem)
    scales = yield from divisors(problem, ridge.scale)
    if form.unscaled is not None:
        scales = np.where(form.unscaled, 1.0, scales)
    known = problem.x.rank.row_spectrum
    if (
        ridge.penalty is None
        and ridge.scale in ("std", "unit")
        and known
        and _spans_rows(problem, problem.x.norms / scales)
    ):
        length = np.sqrt(problem.weight) if ridge.scale == "std" else 1.0
        spectrum = _from_rank(problem, scales, length, known)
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


def _spans_rows(problem: Problem, sizes: Floats) -> bool:
    """Whether to decompose the root of a wide design as it is, without splitting off its dependencies.

    That is much quicker, but it lends each dependency a little of every term. Where a dependency has only
    some of the terms, and others have huge coefficients, that little would show. They have them if the
    design is ill-conditioned, or if the `sizes` of the scaled terms are far apart.
    """
    x = problem.x
    if not x.rank.value == len(x.unit) < problem.size or problem.residual_df:
        return False
    varying = sizes[~x.constant]
    is_graded = problem.is_small and varying.max(initial=0.0) > UNLIKE_UNITS * varying.min(initial=np.inf)
    return not (is_graded or problem.is_delicate) or bool(x.basis.coefficients.all())


def _from_rank(problem: Problem, scales: Floats, length: float, known: RowSpectrum) -> Spectrum:
    """Plain ridge on a wide design whose scaled columns all have one `length`.

    Finding the rank has already decomposed the columns of length one, so that only needs rescaling.
    """
    norms = problem.x.norms

    @cache
    def directions() -> Floats:
        rows = known.right(1 / known.singular)
        rows /= norms
        return rows

    singular = np.append(np.full(int(problem.x.centred), np.inf), known.singular * length)
    return Spectrum(problem, None, scales, singular, directions, known.left, True)


def _diagonalise(problem: Problem, penalty: Penalty, form: StandardForm, scales: Floats) -> Spectrum:
    """Find the components, with more care if the penalty has cost them digits."""
    sizes = problem.x.norms / scales  # the length of each scaled term
    found = _components(problem, form, sizes, checked=penalty is not None)
    if form.null.shape[1] and problem.size <= FEW_TERMS and sizes.max() > UNLIKE_UNITS * sizes.min():
        # The check sees only the fitted values, and not how the terms of a dependency share them.
        found = found._replace(error=max(found.error, 2 * REGRADE_FROM))
    # Exact dependencies that are kept apart mix the graded columns again, so the last try does without that.
    for apart in (True,) if problem.full_rank else (True, False):
        if found.error > REGRADE_FROM and problem.size <= MOST_GRADED_TERMS:
            again = _components(problem, graded(form, sizes), sizes, checked=True, apart=apart)
            found = min(found, again, key=lambda each: each.error)
    # Working weights can all but remove a term. Unless it is tied to others, the penalty alone then fixes it.
    if not (problem.transform.working and isinstance(penalty, dict)):
        _refuse_lost_digits(problem, found.error, sizes)
    if penalty is None or isinstance(penalty, dict):  # nothing ties a constant term to the others
        found.directions[problem.x.constant] = 0.0
    in_units = found.directions.T / scales
    singular = np.append(np.full(int(problem.x.centred), np.inf), found.singular)
    return Spectrum(problem, penalty, scales, singular, lambda: in_units, found.axes, found.spans_rows)


class _Components(NamedTuple):
    """The fields of a `Spectrum`, without the intercept and for the scaled terms."""

    singular: Floats
    directions: Floats  # terms by components
    axes: Floats
    spans_rows: bool
    error: float  # by how much the directions, applied to the design, miss the axes; zero if not checked


def _components(
    problem: Problem, form: StandardForm, sizes: Floats, *, checked: bool, apart: bool = True
) -> _Components:
    """Take out what the penalty leaves free, and then the SVD of the rest in the penalty's standard form."""
    x = problem.x
    spans_rows = _spans_rows(problem, sizes)
    # A root of the scaled design is `independent @ expansion`. Keeping the exact dependencies apart, in
    # `expansion`, keeps their zeros exact.
    expansion = None
    if spans_rows:
        independent = x.unit * sizes
    else:
        independent = x.basis.triangle * sizes[x.basis.independent]
        if not problem.full_rank:
            expansion = x.basis.expansion() * sizes / sizes[x.basis.independent, None]
    design = independent if expansion is None else independent @ expansion
    if not apart:
        independent, expansion = design, None

    free = _free_part(design, form, x.tolerance * sizes)
    penalised = independent
    if free is not None:
        penalised = free.other_axes.T @ independent
        # Of a copy of a free term only rounding is left, and a weak component would give that a coefficient.
        penalised[:, lengths(penalised) <= ARITHMETIC_TOLERANCE * lengths(independent)] = 0.0
    if expansion is None:
        axes, singular, right = svd(form.forward(penalised))
    else:
        span, triangle = np.linalg.qr(form.forward(expansion).T)
        axes, singular, right = svd(penalised @ triangle.T)
        right = right @ span.T
    directions = form.back(right.T / singular)
    if free is not None:
        # Make the penalised components orthogonal to the free ones, and put those first.
        directions = directions - free.directions @ (free.axes.T @ design @ directions)
        directions = np.hstack([free.directions, directions])
        directions -= free.undetermined @ (free.undetermined.T @ directions)
        axes = np.hstack([free.axes, free.other_axes @ axes])
        singular = np.append(np.full(free.axes.shape[1], np.inf), singular)
    error = 0.0
    if checked:
        fitted = design @ directions
        error = np.abs(fitted - axes).max(initial=0.0) if fitted.shape == axes.shape else np.inf
    return _Components(singular, directions, axes, spans_rows, np.inf if np.isnan(error) else error)


class _FreePart(NamedTuple):
    """What a penalty leaves free. Each field has a column for each component."""

    axes: Floats  # orthonormal, spanning the fits that the free coefficients can make
    other_axes: Floats  # orthonormal, spanning the rest
    directions: Floats  # the coefficients that give `axes`
    undetermined: Floats  # orthonormal coefficients that change neither the penalty nor the fit


def _free_part(design: Floats, form: StandardForm, noise: Floats) -> _FreePart | None:
    """Split off what the penalty leaves free, if anything. `noise` is the rounding in each column."""
    if not form.null.shape[1]:
        return None
    null = form.null / lengths(noise[:, None] * form.null)  # so that a singular value up to one is rounding
    axes, singular, right = np.linalg.svd(design @ null)
    rank = int((singular > 1).sum())
    undetermined = np.linalg.qr(null @ right[rank:].T)[0]
    return _FreePart(axes[:, :rank], axes[:, rank:], null @ right[:rank].T / singular[:rank], undetermined)


def _refuse_lost_digits(problem: Problem, error: float, sizes: Floats) -> None:
    """Refuse a penalty that mixes columns of such unlike size that the small ones are lost to rounding."""
    if error <= LEAST_ALLOWED:
        return
    own_error = EPSILON * np.linalg.norm(problem.x.basis.inverse)
    if error <= max(min(PENALTY_LOSS * own_error, MOST_ALLOWED), 100 * own_error):
        return
    names = dict.fromkeys(problem.terms.names[i] for i in (sizes.argmax(), sizes.argmin()))
    raise CollinError(
        "This penalty ties together columns that float64 cannot hold side by side, such as "
        f"{listing(names)}. Bring them to like units, or pass scale='std'."
    )
