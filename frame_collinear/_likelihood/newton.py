"""Newton's method for a penalised likelihood, and the test for separation.

It minimises deviance + lam * sum((coef / d)**2) over the coefficients of the components (see `observations`),
where d is a component's singular value, and infinite if the penalty leaves it free.

Near a minimum the steps shrink quadratically. Under *separation* there is no minimum: some combination of the
free terms predicts some rows perfectly, and each step moves those rows by about 1 in eta, for ever.
Where rounding may have hidden that, the test in `separation` decides.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._blocks.arrays import maximum
from .._blocks.coded import project
from .._core.problem import Problem
from .._kernels.factor import EPSILON
from .._passes import Steps
from .._types import Array, Bools, Floats, Name
from .expansion import LEAST_INFORMATION, Expansion, at_the_mean, expand, guess_at_the_mean, whiten
from .failures import NoFitError, SeparationError, main_columns, no_convergence, separation_error
from .families import Family
from .observations import Chunk, Observations, observe
from .separation import MOST_CELLS, Separation, find_separation

# Under a tiny penalty a separated row gains about 1 in eta a step, and may have to get as far as 100.
MOST_STEPS = 200
# After so many steps that promised more than the one before, only rounding is moving the fit.
MOST_SETBACKS = 25
# A last step of this size in eta leaves an error of about its square.
LAST_STEP = 1e-6
# A step may be this many times as long as the coefficients, and a failed one is cut by as much.
GROWTH = 4.0
# So many cuts leave only rounding of a step.
MOST_CUTS = 30
# A step must bring this share of the fall that it promised.
ENOUGH = 0.1
# A row is predicted perfectly when its variance is under this share of the usual one. A true row that lies up
# to about 1e13 deviations out is slowing down by then, and so is not taken for separation.
PERFECT = 1e-10
# Separated rows move by about 1 in eta. A move of this size is far from what convergence would leave.
SEPARATED_MOVE = 0.1
# The *pace* is a step's gain over that of the step before. Under separation it is 1 / e, or 0.368. Near a
# minimum it is far smaller.
STEADY_PACE, QUICK_PACE = 0.36, 0.1
# With a gain under this share of a row's deviance, rounding is about to hide the pace.
LEAST_GAIN = 1e-14
# Rounding that can move a row by this much in eta may have stopped a separated one, which would move by 1.
DOUBTFUL_MOVE = 0.01
# A row with under this share of the usual weight can stop the others after they have begun to look separated.
LIGHT = 1e-4
# Up to so many values the test for separation takes milliseconds, so it confirms every sign of it.
ALWAYS_TESTED_CELLS = 20_000
# A light weight is lowered by this factor at a time, which moves a row by about 2 in eta. The fit at a stage
# is only a start for the next, so it may end with a longer step.
STAGE, STAGE_STEP = 10.0, 1e-3
# In the last step a row may move this many times as far as any could if all weights were equal.
UNEVEN_MOVE = 3.0
# So many of the columns that are named first are tried alone, to see whether one separates every row.
TRIED_ALONE = 3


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
        self.expansion: Expansion | None = None  # the last one of the last fit
        self.separates_all = False  # whether a fit that ended in separation had predicted every row perfectly

    @property
    def has_free_terms(self) -> bool:
        """Whether the penalty leaves more free than the intercept."""
        return bool(np.isinf(self.singular[int(self.observations.problem.intercept) :]).any())

    def fit(self, lam: float, start: Floats | None = None, last_step: float = LAST_STEP) -> Steps[Solution]:
        """Find the minimum at `lam`, or raise a `NoFitError`."""
        try:
            solution = yield from self._iterate(lam, start, last_step)
        except NoFitError as error:
            return (yield from self._try_again(lam, last_step, error))
        if self._rounding_in_a_row(solution.whitener[:, self._free(lam)]) > DOUBTFUL_MOVE:
            self._refuse_if_separated((yield from find_separation(self.observations, self._free(lam))))
        return solution

    def _free(self, lam: float) -> Bools:
        return np.isinf(self.singular) | (lam == 0)

    def _try_again(self, lam: float, last_step: float, failure: NoFitError) -> Steps[Solution]:
        """Raise the failure of a fit, unless a poor start, a far row or rows of tiny weight are to blame.

        The objective hardly sees light rows, so a step can throw them far off. The second attempt gives them
        the usual weight at first, and lowers it by stages.
        """
        observations, problem = self.observations, self.observations.problem
        weight, least_weight = problem.weight / problem.rows, observations.survey.least_weight
        has_light_rows = least_weight < LIGHT * weight
        is_small = problem.rows * observations.size <= ALWAYS_TESTED_CELLS
        if isinstance(failure, SeparationError) and not (has_light_rows or is_small):
            raise failure
        found = yield from find_separation(observations, self._free(lam))
        if isinstance(failure, SeparationError) and not found.is_ruled_out:
            raise failure
        self._refuse_if_separated(found)
        # Rows that are read again are rounded anew in each pass, which can keep light ones moving for ever.
        observations = yield from observations.held_up_to(MOST_CELLS)
        coef, again = at_the_mean(observations), Solver(observations, self.singular)
        while has_light_rows and weight > least_weight:
            stage = Solver(replace(observations, least_weight=weight), self.singular)
            with suppress(NoFitError):  # the next stage may do without this one
                coef = (yield from stage._iterate(lam, coef, STAGE_STEP, may_separate=False)).coef
            weight /= STAGE
        try:
            solution = yield from again._iterate(lam, coef, last_step, may_separate=False)
        except NoFitError:
            raise failure from None
        self.expansion = yield from expand(self.observations, solution.coef)
        return solution

    def _refuse_if_separated(self, found: Separation) -> None:
        if found.parts is not None:
            problem = self.observations.problem
            self.expansion = None  # which may lie far out, and so is no start for another fit
            raise separation_error(problem, main_columns(problem, found.parts), self.has_free_terms)

    def _iterate(
        self, lam: float, start: Floats | None, last_step: float, may_separate: bool = True
    ) -> Steps[Solution]:
        penalties = np.where(np.isinf(self.singular), 0.0, np.square(np.sqrt(lam) / self.singular))
        movable = np.isfinite(penalties)
        penalties[~movable] = 0.0
        here = yield from self._start(start, penalties, movable)
        tolerance = max(last_step, self._rounding_in_eta(penalties, movable))

        is_last_resort = not (may_separate or self.observations.least_weight)  # see `_try_again`
        gain, setbacks = np.inf, 0  # the gain is the fall of the objective that a step promises
        length = np.inf  # of the coefficients
        for _ in range(MOST_STEPS):
            whitener = yield from whiten(self.observations, here, penalties, movable)
            slope = whitener @ (here.gradient + penalties * here.coef)
            step, gain, earlier_gain = -slope @ whitener, float(slope @ slope), gain
            pace = gain / earlier_gain if earlier_gain else 1.0
            is_last = yield from self._is_last(
                here, step, gain, pace, tolerance, may_separate and _is_free(step, penalties)
            )
            length, earlier_length = float(np.linalg.norm(here.coef)), length
            # On the way to a far minimum the gain stays as it is, while the coefficients multiply.
            setbacks += gain >= earlier_gain and length < 2 * earlier_length
            if setbacks > MOST_SETBACKS and is_last_resort and not is_last:
                is_last = yield from self._is_blurred_minimum(lam, here, step, gain)
            self._check_information(here, whitener, penalties, is_last)
            if is_last:
                self.expansion = here
                deviance = float(here.deviance + step @ (2 * here.gradient + here.information @ step))
                return Solution(lam, here.coef + step, max(deviance, 0.0), penalties, whitener, last_step)
            if setbacks > MOST_SETBACKS:
                break
            # The bound on rounding is generous. If the fit is stuck, what it hides may be the way on.
            rounding = self._rounding_at(here) if setbacks <= MOST_SETBACKS / 2 else 0.0
            here = yield from self._descend(here, whitener, penalties, tolerance, rounding)
        raise self._no_convergence(step)

    def _start(self, start: Floats | None, penalties: Floats, movable: Bools) -> Steps[Expansion]:
        observations, problem, last = self.observations, self.observations.problem, self.expansion
        if start is None and last is not None and not last.coef[~movable].any():
            return last
        if start is not None and not start[~movable].any():
            return (yield from expand(observations, start))
        knows_gradient = (
            problem.intercept and problem.setting.offset is None and observations.training is None
        )
        if not knows_gradient or problem.wide:
            return (yield from expand(observations, at_the_mean(observations)))
        guess = guess_at_the_mean(observations)
        whitener = np.diag((guess.information.diagonal() + penalties) ** -0.5)[movable]
        return (yield from self._descend(guess, whitener, penalties, LAST_STEP, self._rounding_at(guess)))

    def _descend(
        self, here: Expansion, whitener: Floats, penalties: Floats, tolerance: float, rounding: float
    ) -> Steps[Expansion]:
        """Take the best step within a radius, which shrinks until the objective falls as it should.

        Cutting Newton's step short would not do. Where the link is flat that step is astronomical, and a
        short piece of it makes no progress in any other direction.
        """
        observations = self.observations
        before = here.deviance + penalties @ np.square(here.coef)
        gradient = here.gradient + penalties * here.coef
        step: Floats = -(whitener @ gradient) @ whitener
        radius = GROWTH * float(np.linalg.norm(here.coef) + np.sqrt(observations.problem.weight))
        for _ in range(MOST_CUTS):
            if not np.linalg.norm(step) <= radius:
                step = _step_within(radius, whitener, gradient, rounding)
            there = yield from expand(observations, here.coef + step)
            fall = before - there.deviance - penalties @ np.square(there.coef)
            promised = -gradient @ step
            # Rounding can hide a small fall of the objective, but the slope along the step still shows it.
            hidden = abs(fall) + promised <= max(tolerance, LAST_STEP) * (abs(before) + observations.unit)
            slope = (there.gradient + penalties * there.coef) @ step
            if fall >= ENOUGH * promised or (hidden and slope <= promised):
                return there
            radius = float(np.linalg.norm(step)) / GROWTH
        raise self._no_convergence(step)

    @property
    def _rounding_in_gradient(self) -> float:
        """A generous bound: the gradient is a sum of residuals times scores, which have length one."""
        observations = self.observations
        return 100 * EPSILON * float(np.sqrt(observations.problem.weight * observations.usual_variance))

    def _rounding_at(self, here: Expansion) -> float:
        """The same, but less where all residuals are tiny, as they are when every row is separated."""
        return min(
            self._rounding_in_gradient, 100 * EPSILON * np.sqrt(abs(here.deviance) + here.working_weight)
        )

    def _rounding_in_eta(self, penalties: Floats, movable: Bools) -> float:
        """How much eta jitters from pass to pass, since a weak component is a difference of large terms."""
        if self.observations.held is not None:
            return 0.0
        kept = movable / (1.0 + penalties / self.observations.usual_variance)
        return 10 * EPSILON * float((self._amplification * kept).max(initial=0.0))

    @property
    def _amplification(self) -> Floats:
        """For each component, how many times it magnifies the rounding of the terms."""
        x = self.observations.problem.x
        return np.abs(self.observations.basis[:, 1 + x.slots]) @ x.norms

    def _rounding_in_a_row(self, whitener: Floats) -> float:
        """A bound on how far the rounding of the gradient can move any row in a step of Newton's method."""
        noise = self._rounding_in_gradient * self._amplification.max(initial=1.0)
        return float(noise * np.square(whitener).sum() / np.sqrt(self.observations.survey.least_weight))

    def _is_last(
        self, here: Expansion, step: Floats, gain: float, pace: float, tolerance: float, may_separate: bool
    ) -> Steps[bool]:
        """Tell whether a step is small enough to end with, and raise if it shows separation."""
        observations = self.observations
        # The components are orthonormal, so the length of a step gives its root mean square in eta, and a
        # bound on what it does to any one row.
        length, row_tolerance = float(np.linalg.norm(step)), np.sqrt(tolerance)
        typical = length / np.sqrt(observations.problem.weight)
        # The Hessian is that before the step, so a row should move less, unless rounding prevents it.
        wanted = min(row_tolerance, UNEVEN_MOVE * np.sqrt(observations.problem.rows) * tolerance)
        if typical <= tolerance and length / np.sqrt(observations.survey.least_weight) <= wanted:
            return True
        if gain > PERFECT * observations.unit and not (pace <= QUICK_PACE and typical <= tolerance):
            return False

        # There is next to nothing left to gain, yet some rows may still move. See which they are.
        of_ordinary, of_perfect = yield from self._moves(here, step)
        # A true row that lies very far out looks separated until the last steps, in which it slows down.
        steady = pace >= STEADY_PACE or gain <= LEAST_GAIN * observations.unit
        if of_perfect > SEPARATED_MOVE and of_ordinary <= tolerance and steady and may_separate:
            raise self._separation(here, step)
        if max(of_ordinary, of_perfect) > row_tolerance:
            return False
        if max(of_ordinary, of_perfect) > wanted and pace <= QUICK_PACE:
            return False
        # Where a far row makes the step look long, the other rows decide. Rounding may keep them moving.
        return typical <= tolerance or of_ordinary <= tolerance or pace > QUICK_PACE

    def _is_blurred_minimum(self, lam: float, here: Expansion, step: Floats, gain: float) -> Steps[bool]:
        """Tell whether a fit that only rounding moves is at a minimum, as nearly as the rows define one.

        The gain is the squared length of the step in standard errors, so that must be tiny.
        """
        if (
            gain > LAST_STEP * self.observations.unit
            or max((yield from self._moves(here, step))) > SEPARATED_MOVE
        ):
            return False
        if lam > 0 and not self.has_free_terms:
            return True
        return (yield from find_separation(self.observations, self._free(lam))).is_ruled_out

    def _moves(self, here: Expansion, step: Floats) -> Steps[list[float]]:
        observations = self.observations
        (moves,) = yield from observations.reduce(
            observations.kernel(_largest_moves, least_variance=PERFECT * observations.usual_variance),
            observations.lift(here.coef[None]),
            observations.lift(step[None]),
            merge=lambda left, right: (maximum(left[0], right[0]),),
        )
        return moves.tolist()

    def _check_information(self, here: Expansion, whitener: Floats, penalties: Floats, is_last: bool) -> None:
        """Raise if the fit has come to rest, and yet some direction has no information.

        One long step can leave separated rows without any weight, and then no step shows them moving.
        """
        variances = np.square(whitener).sum(axis=1)
        if variances.max(initial=0.0) * LEAST_INFORMATION * self.observations.usual_variance < 0.1:
            return
        direction = whitener[variances.argmax()] / np.sqrt(variances.max())
        pull = penalties * here.coef
        at_rest = 1e3 * self._rounding_at(here) + LAST_STEP * np.linalg.norm(pull)
        if is_last or np.linalg.norm(here.gradient + pull) <= at_rest:
            if _is_free(direction, penalties):
                raise self._separation(here, direction)
            raise self._no_convergence(direction)

    def _separation(self, here: Expansion, step: Floats) -> SeparationError:
        self.separates_all = here.information.trace() < PERFECT**0.5 * self.observations.usual_variance
        return separation_error(self.observations.problem, self._movers(step), self.has_free_terms)

    def _no_convergence(self, step: Floats) -> NoFitError:
        return no_convergence(self.observations, self._movers(step))

    def _movers(self, step: Floats) -> tuple[Name, ...]:
        problem = self.observations.problem
        return main_columns(problem, (step @ self.observations.basis)[1 + problem.x.slots] * problem.x.norms)


def maximum_likelihood(problem: Problem) -> Steps[Floats]:
    """Fit without a penalty, and give the row that takes a block to the linear predictor less the offset."""
    solver = yield from _unpenalised_solver(problem)
    try:
        return (yield from solver.fit(0.0)).coef @ solver.observations.basis
    except SeparationError as error:
        failure = error
    # Where one column separates all of a few rows, the widest margin uses others too. They are not the cause.
    if solver.separates_all and len(failure.columns) > 1 and solver.observations.held is not None:
        for name in failure.columns[:TRIED_ALONE]:
            alone = yield from _unpenalised_solver(
                problem.select([problem.terms.columns.index(name)], problem.target)
            )
            try:
                yield from alone.fit(0.0)
            except NoFitError as error:
                if alone.separates_all:
                    raise error from None
    raise failure


def _unpenalised_solver(problem: Problem) -> Steps[Solver]:
    observations = yield from observe(problem, problem.x.components())
    return Solver(observations, np.ones(observations.size))  # singular values do not matter at lam = 0


def _is_free(step: Floats, penalties: Floats) -> bool:
    """Whether a step leaves the penalised coefficients alone, so that no penalty will ever stop it."""
    return bool(np.linalg.norm(step[penalties > 0]) <= LAST_STEP * np.linalg.norm(step))


def _step_within(radius: float, whitener: Floats, gradient: Floats, rounding: float) -> Floats:
    """The step -(H + t I)^-1 g of Levenberg and Marquardt, with about the least t that fits the radius."""
    _, deviations, axes = np.linalg.svd(np.nan_to_num(whitener), full_matrices=False)
    along = axes @ gradient
    along[np.abs(along) <= rounding] = 0.0
    # The first of these is always enough, and the last is under `LEAST_INFORMATION`.
    dampings = np.linalg.norm(gradient) / radius * 0.5 ** np.arange(120)
    steps = along / (deviations**-2.0 + dampings[:, None])
    least = np.flatnonzero(np.linalg.norm(steps, axis=1) <= radius).max(initial=0)
    return -steps[least] @ axes


def _largest_moves(
    family: Family, chunk: Chunk, predictor: Array, step: Array, least_variance: float
) -> tuple[Array]:
    """How far a step moves any ordinary row, and any that is predicted perfectly."""
    xp = chunk.xp
    eta, moves = chunk.eta(predictor)[0], xp.abs(project(step, chunk.values)[0])
    variance = family.fitted(xp, chunk.y, eta).variance
    # A row so far out that its variance is zero may move as it likes, as long as it stays far out.
    matters = (chunk.weights > 0) & ((variance > 0) | (moves > xp.abs(eta) / 2))
    moves = xp.where(matters, moves, 0.0)
    perfect = (variance < least_variance) & ((chunk.y == 0) | (chunk.y == family.highest))
    return (xp.stack([xp.where(perfect, 0.0, moves).max(), xp.where(perfect, moves, 0.0).max()]),)
