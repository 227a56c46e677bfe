"""The table of `compare`: five models side by side, by their held-out errors.

The held-out error of a tuned model is too good, since its lambda was chosen to minimise that very error. So
the models are judged by nested validation, which chooses scales and lambda again inside each fold.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._blocks.arrays import sums_by, to_host
from .._blocks.coded import ones, project
from .._blocks.rows import Block, Rows
from .._core.problem import Problem
from .._errors import CollinError, listing
from .._kernels.factor import Factor, merge_factors
from .._kernels.factorize import factorize
from .._passes import Pass, Steps, all_of
from .._table import Table, Texts
from .._types import Array, Bools, Floats, Name
from .folds import MOST_TIME_BLOCKS, ONE_ROW_FOLDS, Folds, RowFolds, nested_folds
from .holdout import Holdout
from .holdouts import holdout_for
from .loocv import best_lambda
from .refits import residual_maps
from .search import FLAT
from .spectrum import PLAIN_RIDGE, Ridge, decompose
from .tiny_leverage import read_moments

MODELS = ("mean", "ols", "equal_weights", "ridge", "ridge_equal")
# At lambda inf, this leaves one common coefficient for the columns in their own units.
EQUAL_WEIGHTS = Ridge("equal", None)
MOST_REFITS = 3 * ONE_ROW_FOLDS  # the folds are fitted in step, each under about three penalties


class _Model(NamedTuple):
    """One point of a penalised path."""

    holdout: Holdout
    lam: float  # NaN if no lambda has a held-out error

    def slopes(self) -> Floats:
        spectrum = self.holdout.spectrum
        if np.isnan(self.lam):
            return np.full(spectrum.problem.size, np.nan)
        return spectrum.slopes(np.array([self.lam]))[0]


def compare(problem: Problem, plain: Ridge, equal: Ridge) -> Steps[Table]:
    """The result of `compare`. `plain` and `equal` are the penalties of the two tuned models."""
    if problem.rows < 3:
        raise CollinError(f"There are {problem.rows} usable rows, and choosing lambda inside a fold needs 3.")
    models = yield from _models(problem, plain, equal, best_lambda)
    lam, df, mse, se = yield from _held_out_errors(models)
    if problem.transform.row_by_row:
        nested, difference_se = yield from _nested_errors(problem, plain, equal)
        unit = models[0].holdout.spectrum.mean_square
        nested, difference_se = nested * unit, difference_se * unit
        judged = nested
    else:
        problem.warn(
            "mse_nested is missing, since a fold would have to estimate the effects of "
            f"{listing(problem.transform.absorbed)} again. So mse decides, which flatters the tuned models a "
            "little."
        )
        nested, judged, difference_se = np.full(len(MODELS), np.nan), mse, np.zeros((len(MODELS),) * 2)
    if np.isnan(judged).all():
        problem.warn(f"{models[0].holdout.why_missing()}. So no model has an error, and none is marked best.")
    elif missing := np.flatnonzero(np.isnan(mse + judged)).tolist():
        problem.warn(
            f"Errors are missing for {listing(MODELS[i] for i in missing)}: some rows cannot be predicted "
            "from the others without a penalty. The remaining models are compared."
        )
    columns: dict[Name, Any] = {"lam": lam, "df": df, "mse": mse, "mse_se": se, "mse_nested": nested}
    columns["best"], columns["best_1se"] = _winners(judged, difference_se, df)
    return Table({"model": Texts(MODELS)}, columns)


def _winners(errors: Floats, difference_se: Floats, df: Floats) -> tuple[Bools, Bools]:
    """Mark the model of least error, and the simplest one within one standard error of that."""
    places = np.arange(len(errors))
    if np.isnan(errors).all():
        return places < 0, places < 0
    # Of equal errors the earlier model wins: a tuned one that chose lambda 0 or inf has earned nothing.
    best = np.argmax(errors <= np.nanmin(errors) * (1 + FLAT))
    close = errors <= errors[best] * (1 + FLAT) + difference_se[best]
    simplest = np.argmin(np.where(close & ~np.isnan(df), np.round(df, 9), np.inf))
    return places == best, places == simplest


def _models(
    problem: Problem, plain: Ridge, equal: Ridge, tune: Callable[[Holdout], Steps[float]]
) -> Steps[list[_Model]]:
    """The five models, in the order of `MODELS`. Those with the same penalty share a holdout."""
    ridges = [plain, equal, PLAIN_RIDGE, EQUAL_WEIGHTS]
    holdouts: list[Holdout] = []
    for i, ridge in enumerate(ridges):
        if (first := ridges.index(ridge)) < i:
            holdouts.append(holdouts[first])
        else:
            holdouts.append(holdout_for((yield from decompose(problem, ridge))))
    tuned_plain, tuned_equal, standardised, equal_weights = holdouts
    yield from standardised.prepare()
    lams = yield from all_of({"plain": tune(tuned_plain), "equal": tune(tuned_equal)})
    return [
        _Model(standardised, np.inf),
        _Model(standardised, 0.0),
        _Model(equal_weights, np.inf),
        _Model(tuned_plain, lams["plain"]),
        _Model(tuned_equal, lams["equal"]),
    ]


def _held_out_errors(models: list[_Model]) -> Steps[Floats]:
    """Lambda, df, the error and its standard error, as four rows with a column for each model."""
    table = np.full((4, len(models)), np.nan)
    table[0] = [model.lam for model in models]
    places: dict[Holdout, list[int]] = {}
    for i in np.flatnonzero(~np.isnan(table[0])).tolist():
        places.setdefault(models[i].holdout, []).append(i)
    found = yield from all_of({holdout: holdout.errors(table[0, own]) for holdout, own in places.items()})
    for holdout, own in places.items():
        table[1, own] = holdout.spectrum.df(table[0, own])
        table[2:, own] = np.array(found[holdout]) * holdout.spectrum.mean_square
    return table


def _nested_errors(problem: Problem, plain: Ridge, equal: Ridge) -> Steps[tuple[Floats, Floats]]:
    """Each model's mean squared error on rows that had no part in its scales, lambda or coefficients.

    Also returns the standard error of the difference between each two models. Both are shares of the
    target's mean square.
    """
    folds, factors = (yield from nested_folds(problem)), None
    # Merging the folds' factors is cheaper than reading each training set, if a fold has many rows.
    if folds.count <= MOST_TIME_BLOCKS and problem.rows > 2 * folds.count * problem.size:
        factors = yield from folds.factors(problem)
    moments = (yield from read_moments(problem, folds)) if isinstance(folds, RowFolds) else None

    def train(fold: int) -> Steps[Floats]:
        """Tune and fit each model on one fold's training rows, and give their `residual_maps`."""

        def tune(holdout: Holdout) -> Steps[float]:
            return best_lambda(holdout) if moments is None else moments.best_lambda(fold, holdout.spectrum)

        trained = yield from _training_problem(problem, folds, factors, fold)
        slopes = np.array([model.slopes() for model in (yield from _models(trained, plain, equal, tune))])
        if trained.parameters < problem.parameters:
            slopes[MODELS.index("ols")] = np.nan
        return residual_maps(trained, slopes, problem.factor.shift)

    training = {fold: train(fold) for fold in range(folds.count)}
    maps = np.array(list((yield from all_of(training, folds.training)).values())) / problem.y.norm
    sums = yield Pass(partial(_sum_squares, folds, maps, problem.block_options), positional=True)
    if sums.by_unit:
        totals, products = sums.values.sum(axis=0), sums.values.T @ sums.values
    else:
        totals, products = sums.values[0], sums.values[1:]
    # Let s be a unit's weighted squared errors and w its weight. The variance of the difference of two
    # models is the sum over the units of (s_i - s_j - w (m_i - m_j))**2, where m are their mean errors.
    errors, weight = totals[:-1], totals[-1]
    centring = np.hstack([np.eye(len(errors)), -errors[:, None] / weight])
    known = np.append(np.isfinite(errors), True)
    centring, products = np.nan_to_num(centring[:, known]), products[np.ix_(known, known)]
    covariance = centring @ products @ centring.T * folds.units / (folds.units - 1)
    variances = covariance.diagonal() + covariance.diagonal()[:, None] - 2 * covariance
    to_mean = problem.weight / weight  # forward validation predicts only some of the rows
    return errors * to_mean, np.sqrt(np.maximum(variances, 0.0)) * to_mean


def _training_problem(
    whole: Problem, folds: Folds, factors: dict[int, Factor] | None, fold: int
) -> Steps[Problem]:
    """The problem of the rows that train one fold, from the folds' `factors` if those have been read."""
    if factors is None:
        return whole.on((yield Pass(factorize, positional=True)))
    factor = merge_factors([each for other, each in factors.items() if not folds.withholds(fold, other)])
    return whole.on(replace(factor, audit=replace(factor.audit, dropped=whole.factor.audit.dropped)))


class _Squares(NamedTuple):
    """Sums of each model's squared errors, with the weights as one more column."""

    by_unit: bool
    # If `by_unit`, a row for each group or block. Else the totals, and then the cross-products over the rows.
    values: Floats

    def __add__(self, other: Any) -> "_Squares":
        return _Squares(self.by_unit, self.values + other.values)


def _sum_squares(folds: Folds, maps: Floats, options: dict[str, Any], rows: Rows) -> _Squares:
    """Predict each row by the models of its own fold. `maps` is folds by models by columns."""
    xp, fold_of, units = rows.xp, folds.of(rows), folds.unit_codes(rows)

    def kernel(block: Block, maps: Array) -> Array:
        own, count = fold_of(block.span), block.values.shape[1]
        by_fold = project(maps, block.values).reshape(folds.count, len(MODELS), count)
        residuals = by_fold[xp.maximum(own, 0) % folds.count, :, xp.arange(count)]
        squares = xp.concatenate([residuals.T, ones(block.values)[None]]) ** 2 * (own >= 0)
        if units is None:
            return xp.concatenate([squares.sum(axis=1)[None], squares @ squares.T])
        unit_of, size = units
        return sums_by(xp.maximum(unit_of(block.span), 0) % size, size, squares, xp.ones(count))

    stacked, least = maps.reshape(-1, maps.shape[-1]), units[1] if units else 0
    sums = rows.reduce(kernel, stacked, outputs=len(stacked), least=least, **options)
    return _Squares(units is not None, to_host(sums))
