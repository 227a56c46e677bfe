"""Rules for choosing lambda. The equations are in docs/lambda.md."""

import numpy as np

from .._errors import CollinError
from .._passes import Steps
from .._table import Table, Texts
from .._types import Floats
from .loocv import best_lambda, default_curve, mean_square
from .search import minimise
from .validation import Validator

RULES = ("loocv", "1se", "gcv", "hkb", "lw", "ridgm", "sridg")


def resolve(scheme: Validator, lam: float | str) -> Steps[float]:
    """A number as it is, or the lambda of a rule."""
    if not isinstance(lam, str):
        return lam
    spectrum = scheme.spectrum
    if lam == "loocv":
        value = yield from best_lambda(scheme)
    elif lam == "1se":
        curve = yield from default_curve(scheme)
        value = np.nan if curve.best_1se is None else curve.lams[curve.best_1se]
    else:
        value = yield from _from_factor(scheme, lam)
    if not np.isnan(value):
        return float(value)
    if lam in ("loocv", "1se"):
        reason = f"{scheme.why_missing()}, whatever lambda is"
    elif spectrum.free == len(spectrum.singular):
        reason = "No coefficient is penalised"
    elif not spectrum.problem.full_rank or not spectrum.problem.residual_df:
        reason = "It needs unique OLS coefficients and a residual variance"
    else:
        reason = "The predictors explain no more than noise would"
    raise CollinError(f"The rule {lam!r} has no answer here. {reason}. Give lam a number or another rule.")


def select_lambda(scheme: Validator) -> Steps[Table]:
    """Every rule's lambda, with its held-out error."""
    curve = yield from default_curve(scheme)
    lams, mse, df = (np.full(len(RULES), np.nan) for _ in range(3))
    if curve.best is not None and curve.best_1se is not None:
        lams[:2] = curve.lams[[curve.best, curve.best_1se]]
    for i, rule in enumerate(RULES[2:], start=2):
        lams[i] = yield from _from_factor(scheme, rule)
    known = ~np.isnan(lams)
    if known.any():
        df[known] = scheme.spectrum.df(lams[known])
        mse[known] = (yield from scheme.errors(lams[known])).mean * mean_square(scheme)
    return Table({"rule": Texts(RULES)}, {"lam": lams, "df": df, "mse": mse})


def _from_factor(scheme: Validator, rule: str) -> Steps[float]:
    spectrum, problem = scheme.spectrum, scheme.spectrum.problem
    if rule == "gcv":
        return (yield from minimise(spectrum.gcv, spectrum.singular)).lam
    d, z = spectrum.singular[spectrum.free :], spectrum.target[spectrum.free :]
    if not (len(d) and problem.full_rank and problem.residual_df and z.any()):
        return np.nan
    variance, count = spectrum.rss / problem.residual_df, len(d)
    if rule == "hkb":
        return count * variance / np.sum(np.square(z / d))
    if rule == "lw":
        return count * variance * np.mean(d * d) / np.sum(z * z)

    def shrunk(lams: Floats) -> Floats:
        return spectrum.shrunk(lams)[:, spectrum.free :]

    if rule == "sridg":

        def coefficient_error(lams: Floats) -> Floats:
            kept = spectrum.kept(lams)[:, spectrum.free :]
            return (variance * kept**2 + np.square(shrunk(lams) * z)) @ np.square(d.min() / d)

        return (yield from minimise(coefficient_error, d)).lam if variance else 0.0
    if z @ z <= count * variance:
        return np.nan
    if not variance:
        return 0.0
    from scipy.optimize import brentq

    log_lam = brentq(lambda t: shrunk(np.exp([t]))[0] @ (z * z) - count * variance, -800, 800, xtol=1e-14)
    return float(np.exp(log_lam))
