"""The held-out deviance of a penalised likelihood: by rows, by groups or forward in time.

Folds are really refitted. Rows are too many for that, so leave-one-out is approximate (Rad and Maleki, 2020):
one Newton step from the fit on all rows moves the linear predictor of the row left out to

    eta + q w (mu - y) / (1 - w v q),   with   q = x' (X'WX + lam P)^-1 x,

where w is the row's weight and v its variance. That is accurate while the move is small, and flatters a fit
near separation. So each row gets a *doubt*, a generous guess of the error in its deviance, and the most
doubtful rows are really refitted until the doubt that is left does not matter. Very many small groups are
treated in the same way, to a far higher accuracy.

A row's own move can also be small only because a *stop* holds the fit: a row at an end of the target's range
that alone keeps some coefficient from going further, as a far row does. A stop can push but not pull. So if
the step would turn its residual round, the step says nothing, and the row left out is really refitted.
"""

from bisect import bisect_left
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._blocks.arrays import namespace, sums_by
from .._blocks.coded import project
from .._passes import Steps
from .._types import Array, Floats, Ints
from .expansion import at_the_mean, expand
from .families import Family, Fitted
from .newton import UNEVEN_MOVE, Solution, Solver
from .observations import Chunk, Observations
from .refits import LEAST_CURVATURE, Refits

# The doubt that may be left, as a share of the held-out deviance. For rows, 1% is promised.
ROW_DOUBT, GROUP_DOUBT = 2e-3, 1e-5
# The accuracy of one refit; see `Refits`.
ROW_ACCURACY, FOLD_ACCURACY = 1e-3, 1e-7
# Under so many rows, a fold can be far steeper than the rows that predict it, and is refitted more closely.
FEW_ROWS, SMALL_FOLD_ACCURACY = 1_000, 3e-8
# Beyond this move in eta, one Newton step says little about a refit. A row that is the only one of its kind,
# such as the one event of a level, moves by about 1, and its refit may not exist.
FAR_MOVE = 0.5
# A longer move is cut short. Its loss could be so large that only rounding is left when a refit replaces it.
LONGEST_MOVE = 10.0
# The least leverage of a stop. Without a penalty, several rows together may be all that prevents separation.
STOP_LEVERAGE, UNPENALISED_STOP_LEVERAGE = 0.98, 0.1
# So many stops are watched, and one lets go when a step takes away this share of its residual.
MOST_STOPS, LETS_GO = 16, 0.9
# Refits come in rounds that double from this size. Each round shows how much of the doubt is real.
FIRST_ROUND = 16
# At one lambda, at most so many rows are refitted, and no more than make this many products a step.
MOST_ROWS, MOST_PRODUCTS = 2048, 400_000_000
# Every fold is refitted if there are at most so many, or if folds times rows is at most so much.
FEW_FOLDS, FEW_CELLS = 32, 1_000_000
# With under this share of the full fit's curvature in some direction, a small gradient of a refit does not
# show that its held-out loss is accurate.
FLAT = 0.05
# Each such pass gains a factor of the group's leverage, which is small where groups are many.
GROUP_PASSES = 4
# One less a leverage is found by subtraction, so below this it is rounding.
LEAST_COMPLEMENT = 1e-12


class Losses(NamedTuple):
    """What is known of some units, each a row or a group. The losses are weighted sums over its rows."""

    unit: Array
    weight: Array
    deviance: Array
    squared_error: Array
    doubt: Array
    reach: Array  # see `Refits.without`

    def only(self, which: Array) -> "Losses":
        return Losses(*(values[which] for values in self))

    def sums(self) -> Array:
        """The sums that `Totals` names."""
        w, s = self.weight, self.deviance
        return namespace(w).stack(
            [s.sum(), w @ s, s @ s, w @ w, w.sum(), self.squared_error.sum(), self.doubt.sum()]
        )


class Totals(NamedTuple):
    """Sums over all units, with s a unit's held-out deviance and w its weight."""

    deviance: float
    weighted_deviance: float  # of w s
    squared_deviance: float  # of s**2
    squared_weight: float
    weight: float
    squared_error: float
    doubt: float

    def size(self, usual: float) -> float:
        """The deviance by which a doubt is called small. `usual` is the variance at the target's mean.

        One far row can make up nearly all of the deviance, but not of the squared error, which is reported
        too. Without such a row, twice the squared error over the variance is about the deviance, or more.
        """
        return min(self.deviance, 2 * self.squared_error / usual)


def leave_rows_out(solver: Solver, fit: Solution) -> Steps[Totals]:
    """Approximate leave-one-out, with real refits of the doubtful rows."""
    observations, problem = solver.observations, solver.observations.problem
    operands = observations.lift(fit.coef[None]), observations.lift(fit.whitener)
    # Without a penalty, a far move can mean an infinite deviance, which no share of the total bounds.
    options = {"usual": observations.usual_variance, "far_doubt": np.inf if fit.lam == 0 else 0.0}
    # A leverage is only as sure as the Hessian, which is from before the last step. Where that cannot tell
    # it from 1, as at a far row, the move is the ratio of two errors.
    options["sure_reach"] = 1 / min(UNEVEN_MOVE * np.sqrt(problem.rows) * fit.last_step, LEAST_CURVATURE)
    outputs = max(len(fit.whitener), 2)
    least_leverage = UNPENALISED_STOP_LEVERAGE if fit.lam == 0 else STOP_LEVERAGE

    kernel = observations.kernel(_row_sums, least_leverage=least_leverage, **options)
    (sums,) = yield from observations.reduce(kernel, *operands, outputs=outputs)
    totals, stops = Totals(*sums[:-1]), np.zeros((0, len(fit.whitener)))
    if sums[-1]:
        reach, stops = yield from observations.reduce(
            observations.kernel(_stops, least_leverage=least_leverage, **options),
            *operands,
            merge=lambda left, right: _highest(*_joined(left, right)),
            outputs=outputs,
        )
        stops = stops[reach > 0]
    elif totals.doubt <= ROW_DOUBT * totals.size(observations.usual_variance):
        return totals

    count = int(np.clip(MOST_PRODUCTS // (problem.rows * observations.size), FIRST_ROUND, MOST_ROWS))
    found = yield from observations.reduce(
        observations.kernel(_most_doubtful_rows, count=count, **options),
        *operands,
        observations.lift(stops @ fit.whitener),
        merge=lambda left, right: _most_doubtful(Losses(*_joined(left, right)), count),
        outputs=outputs,
        with_units=True,
    )
    doubtful = Losses(*found)
    refits = Refits(solver, fit, ROW_ACCURACY)
    return (yield from _corrected(totals, doubtful.only(doubtful.doubt > 0), refits, ROW_DOUBT))


class FoldValidation:
    """Real folds. Each refit starts from its own difference to the full fit at the lambda before."""

    def __init__(self, solver: Solver, count: int, forward: bool) -> None:
        self.solver, self.count, self.forward = solver, count, forward
        self._earlier: tuple[float, Floats] | None = None
        self._penalised_fits_exist = not solver.has_free_terms
        self._flat_below: Floats | None = None  # see `_flat_lambda`

    def totals(self, fit: Solution) -> Steps[Totals]:
        """The held-out losses at the lambda of a fit on all rows."""
        # If only rows that the full fit predicts perfectly tie down some direction of a refit, then the refit
        # may be separated without a sign of it in the gradient. That takes a small table.
        in_doubt = fit.lam == 0 or not self._penalised_fits_exist
        certify = in_doubt and self.solver.observations.held is not None
        rows = self.solver.observations.problem.rows
        accuracy = SMALL_FOLD_ACCURACY if rows < FEW_ROWS else FOLD_ACCURACY
        refits = Refits(self.solver, fit, accuracy, self.forward, certify)
        if self.count > FEW_FOLDS and self.count * rows > FEW_CELLS and not self.forward:
            groups = yield from self._approximate(fit)
            return (
                yield from _corrected(
                    Totals(*groups.sums()), _most_doubtful(groups, self.count), refits, GROUP_DOUBT
                )
            )
        starts = None
        if self._earlier is not None and 0.01 < fit.lam / self._earlier[0] < 100:
            starts = fit.coef + self._earlier[1]
        units = np.arange(self.count)
        if self._flat_below is None:
            self._flat_below = yield from self._flat_lambdas(refits)
        found = yield from refits.without(units, starts, np.where(fit.lam < self._flat_below, np.inf, 1.0))
        if fit.lam > 0 and np.isfinite(found.deviance).all():
            self._earlier, self._penalised_fits_exist = (fit.lam, found.coef - fit.coef), True
        nothing = np.zeros(self.count)
        return Totals(
            *Losses(units, found.weight, found.deviance, found.squared_error, nothing, nothing).sums()
        )

    def _flat_lambdas(self, refits: Refits) -> Steps[Floats]:
        """The `_flat_lambda` of each refit.

        A refit is not flat if some of its rows are not. So the rows before the first time, or else the odd
        and the even folds, usually clear all refits in a pass or two.
        """
        singular, lams = self.solver.singular, np.zeros(self.count)
        for parity in (0, 1):
            some = refits.training(0)
            if not self.forward:
                some = replace(some, training=partial(_has_other_parity, parity))
            if (yield from _flat_lambda(some, singular)):
                for unit in range(parity, self.count, 2):
                    lams[unit] = yield from _flat_lambda(refits.training(unit), singular)
        return lams

    def _approximate(self, fit: Solution) -> Steps[Losses]:
        """Refit every group at once, with the objective of all rows replaced by its quadratic expansion.

        In whitened coordinates the refit without a group minimises |u|**2 / 2 - loss(u), where the loss is
        half the group's deviance. So u is the gradient of that loss at u, which is found by iteration.
        """
        observations = self.solver.observations
        kernel = observations.kernel(_group_sums, usual=observations.usual_variance)
        operands = observations.lift(fit.coef[None]), observations.lift(fit.whitener)
        moves, sums = np.zeros((self.count, len(fit.whitener))), np.zeros((4, self.count))
        for _ in range(GROUP_PASSES):
            before = sums[1]
            moves, sums = yield from observations.reduce(kernel, *operands, moves, with_units=True)
        weight, deviance, squared_error, doubt = sums
        doubt = doubt + np.abs(deviance - before)
        # A group of high leverage can run off. Its losses are left to the refit.
        lost = ~(doubt <= np.abs(before) + observations.unit) | ~np.isfinite(squared_error)
        deviance[lost], squared_error[lost], doubt[lost] = 0.0, 0.0, np.inf
        return Losses(np.arange(self.count), weight, deviance, squared_error, doubt, np.ones(self.count))


def _has_other_parity(parity: int, units: Array) -> Array:
    return units % 2 != parity


def _flat_lambda(training: Observations, singular: Floats) -> Steps[float]:
    """The lambda below which some direction of a refit has little of the full fit's curvature.

    That happens where the fold left out holds a far row, a whole level or most of the weight. The gradient
    along such a direction is small however far off the refit is, so only Newton's method can finish it.
    """
    least = FLAT * training.usual_variance
    surplus = (yield from expand(training, at_the_mean(training))).information - least * np.eye(len(singular))

    def is_curved(lam: float) -> bool:
        # The penalty can be far stronger on some components than on others, which does not disturb Cholesky.
        penalties = np.minimum(np.square(np.sqrt(lam) / singular), 1e300)
        return not lapack.dpotrf(surplus + np.diag(penalties))[1]

    if is_curved(0.0):
        return 0.0
    lams = np.logspace(-300, 300, 2000)
    return float(np.append(lams, np.inf)[bisect_left(lams, True, key=is_curved)])


def _corrected(totals: Totals, doubtful: Losses, refits: Refits, allowed: float) -> Steps[Totals]:
    """Refit units, the most doubtful first, until the error that is probably left is within `allowed`."""
    finite = np.where(np.isfinite(doubtful.doubt), doubtful.doubt, 0.0)
    unlisted = max(totals.doubt - finite.sum(), 0.0) if np.isfinite(totals.doubt) else finite.sum()
    sums, first, size, real_share = np.array(totals), 0, FIRST_ROUND, 1.0
    usual = refits.solver.observations.usual_variance
    while first < len(finite):
        if not real_share * (doubtful.doubt[first:].sum() + unlisted) > allowed * Totals(*sums).size(usual):
            break
        some = doubtful.only(slice(first, first + size))
        found = yield from refits.without(some.unit, reach=some.reach)
        sums += some._replace(deviance=found.deviance, squared_error=found.squared_error).sums() - some.sums()
        if np.isfinite(some.doubt).all():
            real_share = float(np.abs(found.deviance - some.deviance).sum() / some.doubt.sum())
        first, size = first + size, 2 * size
    return Totals(*sums)


def _doubt(xp: Array, weights: Array, move: Array, residual: Array, usual: float) -> Array:
    """Guess the error of an approximate deviance. The error of a move in eta is of the order of its square.

    The deviance changes by the residual for each unit of eta, but after a long move that can be far larger.
    """
    share = xp.minimum(xp.abs(move), 1.0)
    return weights * xp.abs(move) * share * xp.maximum(xp.abs(residual), usual * share * share)


def _row_losses(
    family: Family,
    chunk: Chunk,
    predictor: Array,
    whitener: Array,
    usual: float,
    far_doubt: float,
    sure_reach: float,
) -> tuple[Losses, Fitted, Array]:
    """The losses after one Newton step for each row; and the fit and the whitened scores that it rests on."""
    xp, weights = chunk.xp, chunk.weights
    eta = chunk.eta(predictor)[0]
    fitted = family.fitted(xp, chunk.y, eta)
    scores = project(whitener, chunk.values)
    q = np.einsum("ij,ij->j", scores, scores) if xp is np else (scores * scores).sum(axis=0)
    weighted_q = weights * q
    reach = 1.0 / xp.maximum(1.0 - weighted_q * fitted.variance, LEAST_COMPLEMENT)
    move = xp.minimum(xp.maximum(-weighted_q * fitted.residual * reach, -LONGEST_MOVE), LONGEST_MOVE)
    held_out = family.fitted(xp, chunk.y, eta + move)
    doubt = _doubt(xp, weights, move, held_out.residual, usual)
    # An error in eta moves the squared error by the variance times as much, which tells at a high leverage.
    doubt *= xp.maximum((1.0 - 1.0 / reach) * held_out.variance / usual, 1.0)
    doubt = xp.where(reach > sure_reach, np.inf, doubt)
    if far_doubt:
        doubt = xp.where(xp.abs(move) > FAR_MOVE, far_doubt, doubt)
    squared_error = weights * held_out.residual * held_out.residual
    return (
        Losses(chunk.units, weights, weights * held_out.deviance, squared_error, doubt, reach),
        fitted,
        scores,
    )


def _is_stop(family: Family, chunk: Chunk, losses: Losses, least_leverage: float) -> Array:
    return (losses.reach > 1 / (1 - least_leverage)) & ((chunk.y == 0) | (chunk.y == family.highest))


def _row_sums(
    family: Family, chunk: Chunk, *operands: Array, least_leverage: float, **options: float
) -> tuple[Array]:
    """The sums of `Totals`, and then the number of stops."""
    losses = _row_losses(family, chunk, *operands, **options)[0]
    return (
        chunk.xp.concatenate([losses.sums(), _is_stop(family, chunk, losses, least_leverage).sum()[None]]),
    )


def _stops(
    family: Family, chunk: Chunk, *operands: Array, least_leverage: float, **options: float
) -> tuple[Array, Array]:
    """The reach of the main stops, and the matrix that takes a whitened step to what it does to them.

    That is the share of its residual that each loses. Where there are too few stops, the rest is zeros.
    """
    losses, fitted, scores = _row_losses(family, chunk, *operands, **options)
    is_stop = _is_stop(family, chunk, losses, least_leverage)
    shares = fitted.variance / chunk.xp.where(is_stop, fitted.residual, np.inf)
    return _highest(losses.reach * is_stop, (scores * shares).T)


def _highest(reach: Array, matrix: Array) -> tuple[Array, Array]:
    order = namespace(reach).argsort(-reach, kind="stable")[:MOST_STOPS]
    return reach[order], matrix[order]


def _most_doubtful_rows(
    family: Family,
    chunk: Chunk,
    predictor: Array,
    whitener: Array,
    stops: Array,
    count: int,
    **options: float,
) -> Losses:
    losses, fitted, _ = _row_losses(family, chunk, predictor, whitener, **options)
    if len(stops):
        taken = project(stops, chunk.values) * (-chunk.weights * fitted.residual * losses.reach)
        lets_go = taken.max(axis=0) > LETS_GO
        doubt, reach = (chunk.xp.where(lets_go, np.inf, each) for each in (losses.doubt, losses.reach))
        losses = losses._replace(doubt=doubt, reach=reach)
    return _most_doubtful(losses, count)


def _most_doubtful(losses: Losses, count: int) -> Losses:
    order: Ints = namespace(losses.doubt).argsort(-losses.doubt, kind="stable")
    return losses.only(order[:count])


def _joined(left: tuple[Array, ...], right: tuple[Array, ...]) -> list[Array]:
    return [namespace(pair[0]).concatenate(pair) for pair in zip(left, right, strict=True)]


def _group_sums(
    family: Family, chunk: Chunk, predictor: Array, whitener: Array, moves: Array, usual: float
) -> tuple[Array, Array]:
    """For each group at its own move: the gradient of its loss; and its weight, two losses and doubt."""
    xp, weights = chunk.xp, chunk.weights
    groups = xp.maximum(chunk.units, 0)  # a row without a group has no weight
    scores = project(whitener, chunk.values)
    move = (moves[groups].T * scores).sum(axis=0)
    fitted = family.fitted(xp, chunk.y, chunk.eta(predictor)[0] + move)
    doubt = _doubt(xp, 1.0, move, fitted.residual, usual)
    losses = xp.stack([xp.ones(len(weights)), fitted.deviance, fitted.residual * fitted.residual, doubt])
    return sums_by(groups, len(moves), scores, -weights * fitted.residual), sums_by(
        groups, len(moves), losses, weights
    ).T
