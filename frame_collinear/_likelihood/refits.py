"""Real refits of a penalised likelihood, each without one row, one group or the future.

All refits start from the fit on every row, whose Hessian is close to their own. So they are solved side by
side by a quasi-Newton method (L-BFGS) in the coordinates that make that Hessian the identity. A step of all
of them is then two matrix products, where Newton's method would need a Hessian for each. The few that do
not converge in this way are finished by Newton's method, which also recognises separation.
"""

from collections import deque
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._blocks.coded import cross
from .._passes import Steps
from .._types import Array, Bools, Floats, Ints
from .failures import SeparationError
from .families import Family
from .newton import Solution, Solver
from .observations import Chunk, Observations

# So many refits share a pass. More would push a block's results out of the cache.
STACK = 128
# Most refits need under ten steps. After this many, Newton's method is the cheaper way on.
MOST_STEPS = 50
# The number of past steps from which the Hessian is estimated.
MEMORY = 12
# A step that raises the objective is cut to this share.
CUT = 0.2
# Along a step with less curvature than this, where the full fit has 1, the refit may be running off to
# infinity. The test of convergence cannot tell, so Newton's method takes over.
LEAST_CURVATURE = 1e-3
# One long step can jump over all that curvature. So Newton's method also takes over where the objective has
# fallen to this share, or where some terms are not penalised and the held-out loss has grown by this ratio.
COLLAPSE, SURGE = 0.01, 1.5
# A mean held-out deviance of so many times 1 plus the fit's own comes from a row far outside the others. It
# rests on a direction that the refit hardly sees, so Newton's method takes over there too.
FAR_LOSS = 30.0
# The share of the objective that rounding can hide.
ROUNDING = 1e-9


class Refitted(NamedTuple):
    """For each refit, its coefficients and its weighted sums over the rows that it had to predict.

    The losses are NaN if the other rows have no fit.
    """

    coef: Floats
    deviance: Floats
    squared_error: Floats
    weight: Floats


class _Point(NamedTuple):
    """Where each refit stands. `position` and `gradient` are in whitened coordinates."""

    position: Floats
    objective: Floats  # half the penalised deviance of the training rows
    gradient: Floats
    losses: Floats  # the last three sums of `Refitted`, as columns

    def only(self, which: Bools) -> "_Point":
        return _Point(*(values[which] for values in self))


class _Secant(NamedTuple):
    """A past step of each refit, and the change of the gradient along it."""

    step: Floats
    change: Floats
    inverse_curvature: Floats  # 1 / (step' change); zero for a step that was not taken


@dataclass(frozen=True)
class Refits:
    """Refits at the lambda of one fit. Each leaves out a unit and, if `forward`, all later units as well."""

    solver: Solver
    full: Solution
    accuracy: float  # of a held-out deviance, relative to itself plus the mean deviance of a fitted row
    forward: bool = False
    certify: bool = False  # whether Newton's method finishes every refit, so that none can hide separation

    def without(
        self, units: Ints, starts: Floats | None = None, reach: Floats | None = None
    ) -> Steps[Refitted]:
        """Refit without each of `units`, from the coefficients `starts` if some are known.

        `reach` multiplies the first step, and for one row 1 / (1 - leverage) makes it Newton's own. If it
        is infinite, Newton's method takes over at once.
        """
        coef = np.tile(self.full.coef, (len(units), 1)) if starts is None else starts.copy()
        reach = np.ones(len(units)) if reach is None else reach
        losses = np.full((len(units), 3), np.nan)
        for first in range(0, len(units), STACK):
            some = slice(first, first + STACK)
            yield from self._side_by_side(units[some], coef[some], reach[some], losses[some])
        for i in np.flatnonzero(np.isnan(losses[:, 0]) | self.certify):
            try:
                coef[i], losses[i] = yield from self._by_newton(int(units[i]), coef[i])
            except SeparationError:
                losses[i] = np.nan
                break  # one missing loss makes the mean missing, so the others need not be found
        return Refitted(coef, *losses.T)

    def training(self, unit: int) -> Observations:
        """The rows that the refit without a unit is fitted to."""
        return replace(self.solver.observations, training=partial(_trains, self.forward, unit))

    def _side_by_side(self, units: Ints, coef: Floats, reach: Floats, losses: Floats) -> Steps[None]:
        """Improve `coef` in place, and fill in the `losses` of the refits that converge."""
        whitener, starts, going = self.full.whitener, coef.copy(), np.arange(len(units))
        here = yield from self._evaluate(units, starts, np.zeros((len(units), len(whitener))))
        history: deque[_Secant] = deque(maxlen=MEMORY)
        observations = self.solver.observations
        small = (self.full.deviance + ROUNDING * observations.unit) / observations.problem.rows
        may_separate = self.full.lam == 0 or self.solver.has_free_terms
        least_objective, most_loss = COLLAPSE * here.objective, SURGE * here.losses[:, 0] + small
        far_loss = FAR_LOSS * (1.0 + self.full.deviance / observations.problem.weight)
        lengths = reach.copy()
        settled, flat = np.zeros(len(units), dtype=bool), reach * LEAST_CURVATURE > 1
        for _ in range(MOST_STEPS):
            direction = -_times_inverse_hessian(history, here.gradient)
            gain = -_dots(direction, here.gradient)
            coef[going] = starts[going] + here.position @ whitener
            # The error of a held-out loss is of the order of the root of what is left to gain.
            done = settled & ~flat & (gain <= self.accuracy**2 * (np.abs(here.objective) + small))
            losses[going[done]] = here.losses[done]
            left = ~(done | flat)
            if not left.any():
                return
            if not left.all():
                going, here, direction = going[left], here.only(left), direction[left]
                lengths, gain = lengths[left], gain[left]
                history = deque((_Secant(*(part[left] for part in past)) for past in history), MEMORY)

            step = direction * lengths[:, None]
            there = yield from self._evaluate(units[going], starts[going], here.position + step)
            rise = there.objective - here.objective
            hidden = (rise <= ROUNDING * np.abs(here.objective)) & (_dots(there.gradient, direction) <= gain)
            taken = (rise <= 0) | hidden
            change = np.where(taken[:, None], there.gradient - here.gradient, 0.0)
            curvature = _dots(step, change)
            history.append(_Secant(step, change, np.where(curvature > 0, 1 / curvature, 0.0)))

            moved = np.abs(there.losses[:, 0] - here.losses[:, 0])
            settled = taken & (moved <= self.accuracy * (there.losses[:, 0] + small))
            flat = taken & (curvature < LEAST_CURVATURE * _dots(step, step))
            flat |= taken & (there.objective < least_objective[going])
            flat |= settled & (there.losses[:, 0] > far_loss * there.losses[:, 2])
            if may_separate:
                flat |= settled & (there.losses[:, 0] > most_loss[going])
            lengths = np.where(taken, 1.0, lengths * CUT)
            for now, new in zip(here, there, strict=True):
                now[taken] = new[taken]

    def _evaluate(self, units: Ints, starts: Floats, position: Floats) -> Steps[_Point]:
        observations, full = self.solver.observations, self.full
        coef = starts + position @ full.whitener
        kernel = observations.kernel(_refit_sums, forward=self.forward)
        sums, gradient = yield from observations.reduce(
            kernel, observations.lift(coef), units, outputs=max(len(units), 2), with_units=True
        )
        objective = (sums[0] + np.square(coef) @ full.penalties) / 2
        gradient = (observations.lower(gradient).T + coef * full.penalties) @ full.whitener.T
        return _Point(position, objective, gradient, sums[1:].T.copy())

    def _by_newton(self, unit: int, start: Floats) -> Steps[tuple[Floats, Floats]]:
        solution = yield from Solver(self.training(unit), self.solver.singular).fit(self.full.lam, start)
        point = yield from self._evaluate(
            np.array([unit]), solution.coef[None], np.zeros((1, len(self.full.whitener)))
        )
        return solution.coef, point.losses[0]


def _trains(forward: bool, left_out: Array, units: Array) -> Array:
    """Whether each row is among those that a refit is fitted to."""
    return units < left_out if forward else units != left_out


def _refit_sums(
    family: Family, chunk: Chunk, predictors: Array, units: Array, forward: bool
) -> tuple[Array, Array]:
    """For each refit: its training deviance and the three sums of `Refitted`; and its gradient."""
    xp, left_out = chunk.xp, units[:, None]
    fitted = family.fitted(xp, chunk.y, chunk.eta(predictors))
    training = chunk.weights * _trains(forward, left_out, chunk.units)
    testing = chunk.weights * (chunk.units == left_out)
    sums = [
        training * fitted.deviance,
        testing * fitted.deviance,
        testing * fitted.residual * fitted.residual,
        testing,
    ]
    return xp.stack([each.sum(axis=1) for each in sums]), -cross(chunk.values, training * fitted.residual)


def _times_inverse_hessian(history: deque[_Secant], gradient: Floats) -> Floats:
    """The two-loop recursion of L-BFGS, for every refit at once."""
    result, shares = gradient.copy(), []
    for step, change, inverse_curvature in reversed(history):
        shares.append(inverse_curvature * _dots(step, result))
        result -= shares[-1][:, None] * change
    # The latest step tells the scale of the Hessian. The first does not: it goes along the rows left out.
    if len(history) > 1:
        _, change, inverse_curvature = history[-1]
        scale = inverse_curvature * _dots(change, change)
        result /= np.where(scale > 0, scale, 1.0)[:, None]
    for step, change, inverse_curvature in history:
        result += (shares.pop() - inverse_curvature * _dots(change, result))[:, None] * step
    return result


def _dots(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->i", left, right)
