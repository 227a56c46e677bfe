"""Checks of the unpenalised fits and their tests."""

import numpy as np
from scipy import special

from ..claims import equal, same
from ..oracle import NoAnswer
from ..oracle.covariance import covariance, estimator
from ..oracle.inflation import column_vifs
from ..oracle.likelihood import at_maximum
from ..oracle.ridge import Ridge, penalty_of


def quantile(level, df):
    return special.ndtri((1 + level) / 2) if df == np.inf else special.stdtrit(df, (1 + level) / 2)


def inference(table, name, estimate, errors, level):
    """The claims on an estimate, its standard error, its test and its interval."""
    se = np.where(np.isnan(estimate), np.nan, errors.se)
    ratio = np.where(se > 0, estimate / se, np.nan)
    tail = special.ndtr(-np.abs(ratio)) if errors.df == np.inf else special.stdtr(errors.df, -np.abs(ratio))
    half = quantile(level, errors.df) * se
    yield equal(name, table[name], estimate, unit=se)
    yield equal("se", table["se"], se)
    # An se with no sure digit may be missing, which the claim above has judged. What needs it then is too.
    ratio, tail, half = (np.where(table["se"].isna(), np.nan, each) for each in (ratio, tail, half))
    yield equal("t", table["z" if "z" in table else "t"], ratio, unit=1)
    # A tail of exp(-t²/2) has the digits of t in its logarithm.
    logs = (np.log(np.maximum(p, 1e-280)) for p in (table["p_value"].to_numpy(float), 2 * tail))
    yield equal("log of p_value", *logs, unit=1)
    yield equal("ci_low", table["ci_low"], estimate - half, unit=half)
    yield equal("ci_high", table["ci_high"], estimate + half, unit=half)


def ols(dense, table, singular="drop", level=0.95, **errors):
    """Also the check of `glm`, which is least squares on the working problem at the maximum."""
    dense = at_maximum(dense)
    if dense.involved.any() and singular == "raise":
        raise NoAnswer("dependen|more terms")
    rows = estimator(dense)
    is_missing = np.isin(np.arange(len(rows)), dense.span.dropped)
    if singular == "minnorm":
        rows = Ridge(dense, penalty_of(dense)).estimator(0.0)
        is_missing[:] = False
    rows = rows[dense.shown]
    coef = np.where(is_missing[dense.shown], np.nan, rows @ dense.weighted_y)
    errors = covariance(dense, rows, **errors)
    same("term", table["term"], dense.labels)
    yield from inference(table, "coef", coef, errors, level)
    yield equal("vif", table["vif"], column_vifs(dense))
    yield equal("estimable", table["estimable"], ~dense.span.involved[dense.shown])
