"""Checks of what a Fit predicts for new rows."""

import numpy as np

from ..claims import equal
from ..oracle.encoding import CATEGORICAL, labels_of, numbers, reads
from ..oracle.likelihood import mean_of
from ..oracle.span import lengths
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

    leverage, reach = _leverages(ridge, lam, design), result.assigned["prediction_reach"]
    yield equal("reach", reach, leverage / _leverages(ridge, lam, dense.design).max())
    if family:
        half = quantile(LEVEL, np.inf) * np.sqrt(leverage)
        low, high = mean_of(family, eta - half), mean_of(family, eta + half)
    else:
        df = ridge.residual_df(lam)[0]
        half = quantile(LEVEL, df) * np.sqrt(ridge.residual_ss(lam)[0] / df * (1 + leverage))
        low, high = eta - half, eta + half
    yield equal("low", result.assigned["prediction_low"], low, target_unit(dense))
    yield equal("high", result.assigned["prediction_high"], high, target_unit(dense))


def _leverages(ridge, lam, design):
    """x'(X'WX + lam P)⁻¹x for each row x."""
    return np.square(design @ ridge.directions) @ ridge.kept(lam)[0]
