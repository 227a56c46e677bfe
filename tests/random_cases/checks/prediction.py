"""Checks of what a Fit predicts for new rows."""

import numpy as np
from scipy.linalg import block_diag

from ..claims import equal, same
from ..oracle.encoding import CATEGORICAL, labels_of, numbers, reads
from ..oracle.likelihood import mean_of
from ..oracle.span import Span, lengths
from .infer import quantile

LEVEL = 0.9


def target_unit(dense):
    """The unit of a fitted value or a residual: a thousandth of the target's spread."""
    return 1e-3 * np.std(dense.y - dense.offset) or np.abs(dense.y).max()


def new_design(dense, new):
    """The design of new rows, and their offset. A row that cannot be predicted is missing."""
    encoding = dense.encoding
    z, x = encoding.unpenalised(new), encoding.predictors(new)[0]
    design = np.hstack([z, x])
    for name in set(reads(" ".join(encoding.terms))) & set(CATEGORICAL.values()):
        seen = set(labels_of(encoding.frame[name][dense.used]))
        design[[label not in seen for label in labels_of(new[name])]] = np.nan
    if encoding.effects:
        design[z.sum(axis=1) < len(encoding.effects)] = np.nan  # a level that the fit has not seen
        design[(np.abs(z @ dense.z_span.null) > 1e-6).any(axis=1)] = np.nan  # levels that no rows connect
    offset = numbers(dense.model.offset, new, encoding.frame)[0][:, 0] if dense.model.offset else 0.0
    return design, offset


def predictions(dense, result, coefficients, ridge, lam):
    """Under a family, `ridge` is the last step of Newton's method."""
    family = dense.model.family
    design, offset = new_design(dense, result.new)
    eta = offset + design @ coefficients
    prediction = mean_of(family, eta) if family else eta
    yield equal("prediction", result.prediction, prediction, target_unit(dense))
    yield equal("the column of assign", result.assigned["prediction"], result.prediction, target_unit(dense))
    has_intervals = not dense.model.absorb
    same("whether there are intervals", [result.with_interval is not None], [has_intervals])
    if has_intervals:
        yield from _intervals(dense, result.with_interval, design, eta, ridge, lam)


def _intervals(dense, assigned, design, eta, ridge, lam):
    family = dense.model.family
    leverage, is_defined = _leverages(ridge, lam, design)
    leverage[np.isnan(eta)] = np.nan
    reach = leverage / _leverages(ridge, lam, dense.design)[0].max()
    yield equal("reach", assigned["prediction_reach"], reach, unit=1e-3, where=is_defined)
    if lam == 0:
        is_outside = (_misses(design, dense.span.null) > 0.1) & ~np.isnan(eta)
        yield equal("reach beyond a dependency", assigned["prediction_reach"], np.inf, where=is_outside)
    if family:
        half = quantile(LEVEL, np.inf) * np.sqrt(leverage)
        low, high = mean_of(family, eta - half), mean_of(family, eta + half)
    else:
        df = ridge.residual_df(lam)[0]
        is_defined &= not 0 < df < 0.1  # Student's quantile is then beyond 1e10, and SciPy's is not exact
        half = quantile(LEVEL, df) * np.sqrt(ridge.residual_ss(lam)[0] / df * (1 + leverage))
        low, high = eta - half, eta + half
    unit = np.fmax(target_unit(dense), np.where(high < np.inf, (high - low) / 2, 0.0))
    yield equal("low", assigned["prediction_low"], low, unit, where=is_defined)
    yield equal("high", assigned["prediction_high"], high, unit, where=is_defined)


def _leverages(ridge, lam, design):
    """x'(X'WX + lam P)⁻¹x for each row x, and whether that is defined."""
    span, penalty = ridge.dense.span, ridge.penalty
    slopes = penalty.free if lam == np.inf else np.hstack([penalty.free, penalty.root])
    change = block_diag(np.eye(ridge.dense.z.shape[1]), slopes)  # after which P is ones and zeros
    penalised = np.eye(change.shape[1])[ridge.dense.z.shape[1] + penalty.free.shape[1] :]
    stacked = np.vstack([span.r @ span.combinations @ change, np.sqrt(lam) * penalised])
    noise = lengths(span.noise[:, None] * change) * np.where(penalised.any(axis=0) & (lam > 0), 1e-9, 1.0)
    stacked, rows = Span(stacked, noise), design @ change
    outside = _misses(design, span.null) if lam == 0 else _misses(rows, stacked.null)
    return np.square(rows[:, stacked.kept] @ stacked.inverse).sum(axis=1), outside < 1e-10


def _misses(rows, null):
    """How far each row breaks the exact dependencies, as a share of the sizes in the equation."""
    return np.nan_to_num(np.abs(rows @ null) / (np.abs(rows) @ np.abs(null))).max(axis=1, initial=0.0)
