"""Five models side by side, with lambda chosen again inside each fold so that tuning is not flattered."""

from dataclasses import replace
from functools import partial
from typing import Any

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
from .._types import Array, Floats, Name
from .folds import FOLDS, Folds, make_folds
from .loocv import best_lambda, mean_square
from .search import FLAT
from .spectrum import Ridge, Spectrum, decompose
from .validation import Validator, validator

MODELS = ("mean", "ols", "equal_weights", "ridge", "ridge_equal")

Models = list[tuple[Validator, float]]


def compare(problem: Problem, plain: Ridge, equal: Ridge) -> Steps[Table]:
    """The result of `compare`."""
    if problem.rows < 3:
        raise CollinError(f"There are {problem.rows} usable rows, and choosing lambda inside a fold needs 3.")
    models = yield from _models(problem, plain, equal)
    lam, df, mse, se = yield from _scores(models)
    spread: Floats
    if effects := problem.setting.effects:
        problem.warn(
            "mse_nested is missing, since a fold would have to estimate the effects of "
            f"{listing(effects.names)} again. So mse decides, which flatters the tuned models a little."
        )
        nested, judged, spread = np.full(len(MODELS), np.nan), mse, np.zeros((len(MODELS),) * 2)
    else:
        nested, spread = (
            part * mean_square(models[0][0]) for part in (yield from _nested(problem, plain, equal))
        )
        judged = nested
    if missing := np.flatnonzero(np.isnan(mse + judged)).tolist():
        problem.warn(
            f"Errors are missing for {listing(MODELS[i] for i in missing)}: some rows cannot be predicted "
            "from the others without a penalty. The remaining models are compared."
        )
    # Of equal errors the simplest model wins: a tuned one that chose an end has earned nothing.
    best, places = np.argmax(judged <= np.nanmin(judged) * (1 + FLAT)), np.arange(len(MODELS))
    close = judged <= judged[best] * (1 + FLAT) + spread[best]
    simplest = np.argmin(np.where(close & ~np.isnan(df), np.round(df, 9), np.inf))
    columns: dict[Name, Any] = {"lam": lam, "df": df, "mse": mse, "mse_se": se, "mse_nested": nested}
    return Table(
        {"model": Texts(MODELS)}, {**columns, "best": places == best, "best_1se": places == simplest}
    )


def _models(problem: Problem, plain: Ridge, equal: Ridge) -> Steps[Models]:
    """Each model as a point on one of three curves."""
    ridges = {"ridge": plain, "ridge_equal": equal, "fixed": Ridge(None, "std"), "mean": Ridge("equal", None)}
    schemes: dict[str, Validator] = {}
    for name, ridge in ridges.items():
        same = next((schemes[other] for other in schemes if ridges[other] == ridge), None)
        schemes[name] = same or validator((yield from decompose(problem, ridge)))
    tuned = yield from all_of({name: best_lambda(schemes[name]) for name in ("ridge", "ridge_equal")})
    return [
        (schemes["fixed"], np.inf),
        (schemes["fixed"], 0.0),
        (schemes["mean"], np.inf),
        *((schemes[name], lam) for name, lam in tuned.items()),
    ]


def _scores(models: Models) -> Steps[Floats]:
    """Lambda, df, the error and its standard error, by model. Models on one curve share a pass."""
    table = np.full((4, len(models)), np.nan)
    table[0] = [lam for _, lam in models]
    places: dict[Validator, list[int]] = {}
    for i in np.flatnonzero(~np.isnan(table[0])).tolist():
        places.setdefault(models[i][0], []).append(i)
    found = yield from all_of({scheme: scheme.errors(table[0, own]) for scheme, own in places.items()})
    for scheme, own in places.items():
        table[1:, own] = scheme.spectrum.df(table[0, own]), *np.array(found[scheme]) * mean_square(scheme)
    return table


def _nested(problem: Problem, plain: Ridge, equal: Ridge) -> Steps[tuple[Floats, Floats]]:
    """Each model's mean square on rows that had no part in its scales, lambda or coefficients, and the
    standard error of the difference between each two.
    """
    folds, own = (yield from make_folds(problem)), None
    if folds.count <= FOLDS and problem.rows > 2 * FOLDS * problem.size:
        own = yield folds.factors()  # each training factor is nine of these
    training = {fold: _train(problem, plain, equal, own, fold) for fold in range(folds.count)}
    missed = np.array(list((yield from all_of(training, folds.training)).values())) / problem.y.norm
    size = len(problem.setting.fold_sizes)
    sums = yield Pass(partial(_test, folds, missed, size, problem.reading), positional=True)
    if size:
        sums = np.vstack([sums.sum(axis=0), sums.T @ sums])
    # With s a unit's weighted squares and w its weight, a difference's variance sums (s_i - s_j - w d)**2.
    errors, products = sums[0, :-1], sums[1:]
    centring = np.hstack([np.eye(len(errors)), -errors[:, None] / problem.weight])
    known = np.append(np.isfinite(errors), True)
    centring, products = np.nan_to_num(centring[:, known]), products[np.ix_(known, known)]
    covariance = centring @ products @ centring.T * folds.units / (folds.units - 1)
    variances = covariance.diagonal() + covariance.diagonal()[:, None] - 2 * covariance
    return errors, np.sqrt(np.maximum(variances, 0.0))


def _train(
    whole: Problem, plain: Ridge, equal: Ridge, own: dict[int, Factor] | None, fold: int
) -> Steps[Floats]:
    """For each model, the row that takes a block to its residuals; missing where the fold does not determine
    them.
    """
    if own is None:
        problem = whole.on((yield Pass(factorize, positional=True)))
    else:
        factor = merge_factors([each for other, each in own.items() if other != fold])
        problem = whole.on(replace(factor, audit=replace(factor.audit, dropped=whole.factor.audit.dropped)))
    models = yield from _models(problem, plain, equal)
    slopes = np.array([_slopes(scheme.spectrum, lam) for scheme, lam in models])
    if problem.parameters < whole.parameters:
        slopes[MODELS.index("ols")] = np.nan
    missed = problem.lift.target() - problem.lift.terms(slopes)
    missed[:, 0] += missed[:, 1:] @ (whole.factor.shift - problem.factor.shift)
    return missed


def _slopes(spectrum: Spectrum, lam: float) -> Floats:
    return np.full(spectrum.problem.size, np.nan) if np.isnan(lam) else spectrum.slopes(np.array([lam]))[0]


def _test(folds: Folds, missed: Floats, groups: int, reading: dict[str, Any], rows: Rows) -> Floats:
    """Of each model's squared residuals and the weights: the sums by group or, over rows, the sums and
    products.
    """
    xp, own = rows.xp, folds.of(rows)

    def kernel(block: Block, missed: Array) -> Array:
        at, count = xp.maximum(own(block.span), 0), block.values.shape[1]
        residuals = project(missed, block.values).reshape(folds.count, len(MODELS), count)[
            at, :, xp.arange(count)
        ]
        squares = xp.concatenate([residuals.T, ones(block.values)[None]]) ** 2
        if groups:
            return sums_by(xp.maximum(rows.codes(folds.key)[block.span], 0), groups, squares, xp.ones(count))
        return xp.concatenate([squares.sum(axis=1)[None], squares @ squares.T])

    stacked = missed.reshape(-1, missed.shape[-1])
    return to_host(rows.reduce(kernel, stacked, outputs=len(stacked), least=groups, **reading))
