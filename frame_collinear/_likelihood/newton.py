"""Newton's method for a penalised likelihood, and the test for separation.

It minimises deviance + lam * sum((coef / d)**2) over the coefficients of the components (see `observations`),
where d is a component's singular value, and infinite if the penalty leaves it free. Gradients and Hessians
here are those of half this objective. A step is kept within a radius that it can be trusted for.

Near a minimum the steps shrink quadratically. Under *separation* there is no minimum: some combination of the
free terms predicts some rows perfectly, and each step moves those rows by about 1 in eta, for ever.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._blocks.arrays import maximum
from .._blocks.coded import Coded, assemble, cross, products, project
from .._blocks.rows import Rows
from .._core.linalg import invert_triangle, nonzero
from .._core.problem import Problem
from .._errors import CollinError, listing
from .._kernels.factor import EPSILON
from .._passes import Steps
from .._types import Array, Floats, Name
from .families import Family
from .observations import Chunk, Observations, observe
from .target import target_name
from .working import plain_problem

# Under a tiny penalty a separated row gains about 1 in eta a step, and may have to get as far as 100.
MOST_STEPS = 200
# A last step of this size in eta leaves an error of about its square.
LAST_STEP = 1e-6
# A step may be this many times as long as the coefficients, and a failed one is cut by as much.
GROWTH = 4.0
# So many cuts leave only rounding of a step.
MOST_CUTS = 30
# A step must bring this share of the fall that it promised.
ENOUGH = 0.1
# A Hessian that is wrong by this share makes each step gain four digits, which is enough.
HESSIAN_ACCURACY = 1e-4
# Each pass that measures the Hessian again gains about eight digits in the directions that were lost.
MOST_REMEASUREMENTS = 4
# A row is predicted perfectly when its variance is under this share of the usual one.
PERFECT = 1e-10
# With less information than this, relative to the usual variance, a direction holds only rounding.
NO_INFORMATION = 1e-27
# A column is named as a cause if it makes this share of the largest column's part in a step.
NAMED_SHARE = 0.1


class SeparationError(CollinError):
    """The likelihood has no maximum. `columns` predict some rows perfectly; the largest part comes first."""

    def __init__(self, message: str, columns: tuple[Name, ...] = ()) -> None:
        super().__init__(message)
        self.columns = columns

    @property
    def cause(self) -> str:
        """The start of the message, without the consequence and the remedy."""
        return str(self).rpartition(", so a coefficient")[0]


class Expansion(NamedTuple):
    """The deviance around some coefficients, to the second order."""

    coef: Floats
    deviance: float
    gradient: Floats
    information: Floats  # the Hessian, X'WX with the working weights
    rounding: Floats  # for each value of a chunk, the root of its weighted sum of squares
    dispersion: float  # the variance of the gradient, over what the model says that it is


class Solution(NamedTuple):
    """The fit at one lambda."""

    lam: float
    coef: Floats
    deviance: float  # summed over the rows
    penalties: Floats  # lam / d**2 for each component; zero in place of inf, where the coefficient is zero
    whitener: Floats  # W, with W'W the inverse of the penalised Hessian
    last_step: float  # how large that was allowed to be

    @property
    def df(self) -> float:
        """The trace of the hat matrix."""
        return float(len(self.whitener) - np.square(self.whitener).sum(axis=0) @ self.penalties)


class Solver:
    """Fits one lambda after another. Each fit starts where the last one ended, so neighbours are cheap."""

    def __init__(self, observations: Observations, singular: Floats) -> None:
        self.observations, self.singular = observations, singular
        self.expansion: Expansion | None = None

    def fit(self, lam: float, start: Floats | None = None, last_step: float = LAST_STEP) -> Steps[Solution]:
        """Find the minimum at `lam`, or raise `SeparationError` if there is none."""
        penalties = np.where(np.isinf(self.singular), 0.0, np.square(np.sqrt(lam) / self.singular))
        movable = np.isfinite(penalties)
        penalties[~movable] = 0.0
        here = yield from self._start(start, movable)
        tolerance = max(last_step, self._rounding_in_eta(penalties, movable))

        for _ in range(MOST_STEPS):
            whitener = yield from self._whiten(here, penalties, movable)
            slope = whitener @ (here.gradient + penalties * here.coef)
            step, gain = -slope @ whitener, float(slope @ slope)
            if (yield from self._is_last(here, step, gain, penalties, tolerance)):
                self._check_information(whitener, penalties)
                self.expansion = here
                deviance = here.deviance + step @ (2 * here.gradient + here.information @ step)
                deviance = max(float(deviance), 0.0)
                return Solution(lam, here.coef + step, deviance, penalties, whitener, last_step)
            here = yield from self._descend(here, whitener, penalties, tolerance)
        raise self._no_convergence(step)

    def _start(self, start: Floats | None, movable: Array) -> Steps[Expansion]:
        last = self.expansion
        if start is None and last is not None and not last.coef[~movable].any():
            return last
        if start is None or start[~movable].any():
            start = self._at_the_mean()
        return (yield from self._expand(start))

    def _at_the_mean(self) -> Floats:
        observations, problem = self.observations, self.observations.problem
        coef, offset = np.zeros(observations.size), problem.setting.offset
        if problem.intercept:
            level = observations.family.link(observations.survey.mean)
            coef[0] = np.sqrt(problem.weight) * (
                level - (0.0 if offset is None else problem.factor.shift[offset])
            )
        return coef

    def _expand(self, coef: Floats) -> Steps[Expansion]:
        observations = self.observations
        shift = np.append(0.0, observations.problem.factor.shift)

        def finish(rows: Rows, sums: Floats, gradient: Floats, gram: Floats) -> tuple[Floats, ...]:
            return sums, gradient, _with_shift(rows, gram, shift) if gram.ndim == 1 else gram

        kernel = observations.kernel(_expansion_sums)
        sums, gradient, gram = yield from observations.reduce(
            kernel, observations.lift(coef[None]), finish=finish
        )
        deviance, spread, variance = sums.tolist()
        information = observations.lower(observations.lower(gram).T)
        rounding = np.sqrt(np.abs(gram.diagonal()))
        return Expansion(
            coef,
            deviance,
            observations.lower(gradient),
            information,
            rounding,
            spread / nonzero(np.array(variance)),
        )

    def _descend(
        self, here: Expansion, whitener: Floats, penalties: Floats, tolerance: float
    ) -> Steps[Expansion]:
        """Take the best step within a radius, which shrinks until the objective falls as it should.

        Cutting Newton's step short would not do. Where the link is flat that step is astronomical, and a
        short piece of it makes no progress in any other direction.
        """
        before = here.deviance + penalties @ np.square(here.coef)
        gradient = here.gradient + penalties * here.coef
        step = -(whitener @ gradient) @ whitener
        radius = GROWTH * (np.linalg.norm(here.coef) + np.sqrt(self.observations.problem.weight))
        for _ in range(MOST_CUTS):
            if not np.linalg.norm(step) <= radius:
                step = _step_within(radius, whitener, gradient)
            there = yield from self._expand(here.coef + step)
            fall = before - there.deviance - penalties @ np.square(there.coef)
            promised = -gradient @ step
            # Rounding can hide a small fall of the objective, but the slope along the step still shows it.
            hidden = abs(fall) + promised <= max(tolerance, LAST_STEP) * (abs(before) + self.unit)
            slope = (there.gradient + penalties * there.coef) @ step
            if fall >= ENOUGH * promised or (hidden and slope <= promised):
                return there
            radius = np.linalg.norm(step) / GROWTH
        raise self._no_convergence(step)

    @property
    def has_free_terms(self) -> bool:
        """Whether the penalty leaves more free than the intercept."""
        return bool(np.isinf(self.singular[int(self.observations.problem.intercept) :]).any())

    @property
    def unit(self) -> float:
        """About the deviance of an ordinary row."""
        problem = self.observations.problem
        return self.observations.usual_variance * problem.weight / problem.rows

    def _whiten(self, here: Expansion, penalties: Floats, movable: Array) -> Steps[Floats]:
        """Find the `whitener` of a `Solution`.

        Sums of products lose the digits of a direction with little information, as along a near dependency
        or beside a far row of no weight. The Hessian is then measured again on rows that have been
        rotated and stretched by what is known of it, in which those directions are as long as any other.
        """
        observations = self.observations
        axes: Floats = np.eye(len(movable))[movable]
        hessian = here.information[np.ix_(movable, movable)] + np.diag(penalties[movable])
        whitener = np.zeros_like(axes)
        whitener[:, movable], _ = _inverse_root(hessian)
        error = EPSILON * np.square(observations.lift(whitener) * here.rounding).sum()
        if error <= HESSIAN_ACCURACY:
            return whitener
        if error < 1 or observations.held is not None:  # else the scores themselves are the better start
            axes = whitener
        for _ in range(MOST_REMEASUREMENTS):
            operands = observations.lift(here.coef[None]), observations.lift(axes)
            (information,) = yield from observations.reduce(
                observations.kernel(_rotated_information), *operands, outputs=len(axes)
            )
            root, inflation = _inverse_root(information + (axes * penalties) @ axes.T)
            axes = root @ axes
            if EPSILON * inflation <= HESSIAN_ACCURACY:
                break
        return axes

    def _rounding_in_eta(self, penalties: Floats, movable: Array) -> float:
        """How much eta jitters from pass to pass, since a weak component is a difference of large terms."""
        observations, problem = self.observations, self.observations.problem
        if observations.held is not None:
            return 0.0
        amplification = np.abs(observations.basis[:, 1 + problem.x.slots]) @ problem.x.norms
        kept = movable / (1.0 + penalties / observations.usual_variance)
        return 10 * EPSILON * float((amplification * kept).max(initial=0.0))

    def _is_last(
        self, here: Expansion, step: Floats, gain: float, penalties: Floats, tolerance: float
    ) -> Steps[bool]:
        """Tell whether a step is small enough to end with, and raise if it shows separation."""
        observations, problem = self.observations, self.observations.problem
        # The components are orthonormal, so the length of a step gives its root mean square in eta, and a
        # bound on what it does to any one row.
        length = float(np.linalg.norm(step))
        typical, bound = length / np.sqrt(problem.weight), length / np.sqrt(observations.survey.least_weight)
        if typical <= tolerance and bound <= np.sqrt(tolerance):
            return True
        if typical > tolerance and gain > PERFECT * self.unit:
            return False

        # There is next to nothing left to gain, yet some rows may still move. See which they are.
        operands = observations.lift(here.coef[None]), observations.lift(step[None])
        kernel = observations.kernel(_largest_moves, faint=PERFECT * observations.usual_variance)
        (moves,) = yield from observations.reduce(
            kernel, *operands, merge=lambda a, b: (maximum(a[0], b[0]),)
        )
        of_ordinary, of_perfect = moves.tolist()
        if of_ordinary > np.sqrt(tolerance):
            return False
        if of_perfect > 0.1 and of_ordinary <= tolerance and _is_free(step, penalties):
            raise self._separation(step)
        return of_perfect <= np.sqrt(tolerance) and of_ordinary <= max(tolerance, 100 * typical)

    def _check_information(self, whitener: Floats, penalties: Floats) -> None:
        """One long step can take separated rows so far that they have no weight left, and no step follows."""
        variances = np.square(whitener).sum(axis=1)
        if variances.max(initial=0.0) * self.observations.usual_variance * NO_INFORMATION > 1:
            direction = whitener[variances.argmax()]
            raise (
                self._separation(direction)
                if _is_free(direction, penalties)
                else self._no_convergence(direction)
            )

    def _separation(self, step: Floats) -> SeparationError:
        columns, target = self._movers(step), target_name(self.observations.problem)
        if self.has_free_terms:
            remedy = "Use ridge() with a penalty on every term"
        else:
            remedy = "Use ridge(), whose penalty keeps it finite"
        verb = "predicts" if len(columns) == 1 else "predict"
        return SeparationError(
            f"There is separation: {listing(columns)} {verb} {target!r} without error in some rows, so a "
            f"coefficient would be infinite. {remedy}. Or leave that out, or merge its rare levels.",
            columns,
        )

    def _no_convergence(self, step: Floats) -> CollinError:
        return CollinError(
            f"The fit of {target_name(self.observations.problem)!r} did not converge; "
            f"{listing(self._movers(step))} still moved. Look for extreme values there, leave those out, or "
            "use ridge() with a larger lam."
        )

    def _movers(self, step: Floats) -> tuple[Name, ...]:
        """The columns with a notable part in a step, the largest first."""
        problem = self.observations.problem
        parts = np.nan_to_num((step @ self.observations.basis)[1 + problem.x.slots] * problem.x.norms)
        sizes = np.sqrt(np.bincount(problem.terms.owners, np.square(parts)))
        order = np.argsort(-sizes, kind="stable")
        return tuple(problem.terms.columns[i] for i in order if sizes[i] >= NAMED_SHARE * sizes.max())


def maximum_likelihood(problem: Problem) -> Steps[Floats]:
    """Fit without a penalty, and give the row that takes a block to the linear predictor less the offset."""
    observations = yield from observe(problem, problem.x.components())
    singular = np.ones(observations.size)  # they do not matter at lam = 0
    return (yield from Solver(observations, singular).fit(0.0)).coef @ observations.basis


def separating_columns(problem: Problem) -> Steps[tuple[Name, ...]]:
    """The columns that separate the target, the main one first. There are none if there is a maximum."""
    try:
        yield from maximum_likelihood(plain_problem(problem))
    except SeparationError as error:
        return error.columns
    return ()


def _is_free(step: Floats, penalties: Floats) -> bool:
    """Whether a step leaves the penalised coefficients alone, so that no penalty will ever stop it."""
    return bool(np.linalg.norm(step[penalties > 0]) <= LAST_STEP * np.linalg.norm(step))


def _step_within(radius: float, whitener: Floats, gradient: Floats) -> Floats:
    """The step -(H + t I)^-1 g of Levenberg and Marquardt, with about the least t that fits the radius."""
    _, deviations, axes = np.linalg.svd(np.nan_to_num(whitener), full_matrices=False)
    along, damping = axes @ gradient, np.linalg.norm(gradient) / radius  # this much is always enough
    dampings = damping * 0.5 ** np.arange(120)  # down to where rounding alone decides the step
    steps = along / (deviations**-2.0 + dampings[:, None])
    least = np.flatnonzero(np.linalg.norm(steps, axis=1) <= radius).max(initial=0)
    return -steps[least] @ axes


def _inverse_root(matrix: Floats) -> tuple[Floats, float]:
    """W with W A W' = I, and the factor by which the inversion inflates rounding.

    Where rounding has made A singular, W stretches those directions as far as rounding allows.
    """
    if not matrix.size:
        return matrix, 1.0
    scales = nonzero(np.sqrt(np.abs(matrix.diagonal())))
    unit = matrix / scales / scales[:, None]
    triangle, failed = lapack.dpotrf(unit)
    if failed:
        values, vectors = np.linalg.eigh(np.nan_to_num(unit))
        root = vectors.T / np.sqrt(np.maximum(values, EPSILON))[:, None]
    else:
        root = invert_triangle(triangle).T
    return root / scales, float(np.square(root).sum())


def _expansion_sums(family: Family, chunk: Chunk, predictor: Array) -> tuple[Array, Array, Array]:
    """The deviance and the two sums of the dispersion; the gradient; and the weighted Gram matrix."""
    xp, values = chunk.xp, chunk.values
    fitted = family.fitted(xp, chunk.y, chunk.eta(predictor)[0])
    residuals, weights = chunk.weights * fitted.residual, chunk.weights * fitted.variance
    sums = xp.stack([chunk.weights @ fitted.deviance, residuals @ residuals, weights.sum()])
    gradient = -cross(values, residuals[None])[:, 0]
    if isinstance(values, Coded):  # codes are counted before their shift; see `_with_shift`
        return (
            sums,
            gradient,
            products(Coded(values.stored * xp.sqrt(weights), values.cells, values.layout, 0 * values.shift)),
        )
    weighted = values * xp.sqrt(weights)
    return sums, gradient, weighted @ weighted.T


def _with_shift(rows: Rows, sums: Floats, shift: Floats) -> Floats:
    """The Gram matrix of shifted blocks, from the `products` of blocks whose codes were not shifted."""
    assert rows.layout is not None
    gram, shift = assemble(rows.layout, sums), shift.copy()
    shift[rows.layout.places] = 0.0
    gram -= np.outer(shift, gram[0])
    gram -= np.outer(gram[:, 0], shift)
    return gram


def _rotated_information(family: Family, chunk: Chunk, predictor: Array, axes: Array) -> tuple[Array]:
    variance = family.fitted(chunk.xp, chunk.y, chunk.eta(predictor)[0]).variance
    rotated = project(axes, chunk.values)
    rotated *= chunk.xp.sqrt(chunk.weights * variance)
    return (rotated @ rotated.T,)


def _largest_moves(family: Family, chunk: Chunk, predictor: Array, step: Array, faint: float) -> tuple[Array]:
    """How far a step moves any ordinary row, and any that is predicted perfectly."""
    xp = chunk.xp
    eta, moves = chunk.eta(predictor)[0], xp.abs(project(step, chunk.values)[0])
    variance = family.fitted(xp, chunk.y, eta).variance
    # A row so far out that its variance is zero may move as it likes, as long as it stays far out.
    matters = (chunk.weights > 0) & ((variance > 0) | (moves > xp.abs(eta) / 2))
    moves = xp.where(matters, moves, 0.0)
    perfect = (variance < faint) & ((chunk.y == 0) | (chunk.y == family.highest))
    return (xp.stack([xp.where(perfect, 0.0, moves).max(), xp.where(perfect, moves, 0.0).max()]),)
