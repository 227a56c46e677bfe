"""The rules that choose lambda. Two go by the held-out error, and five need only the factor.

Below, d are the singular values of the p penalised components, z the target's coordinates along them, and
s2 the residual variance of least squares. The sources are in docs/lambda.md.
"""

import numpy as np

from .._errors import CollinError
from .._passes import Steps
from .._table import Table, Texts
from .._types import Floats
from .holdout import Holdout
from .loocv import best_lambda, default_curve
from .search import minimise
from .spectrum import Spectrum

RULES = ("loocv", "1se", "gcv", "hkb", "lw", "ridgm", "sridg")


def resolve(holdout: Holdout, lam: float | str) -> Steps[float]:
    """Return a number as it is, or the lambda of a rule. A rule that has no answer is an error."""
    if not isinstance(lam, str):
        return lam
    spectrum = holdout.spectrum
    if lam == "loocv":
        value = yield from best_lambda(holdout)
    elif lam == "1se":
        curve = yield from default_curve(holdout)
        value = np.nan if curve.best_1se is None else curve.lams[curve.best_1se]
    else:
        value = yield from _from_factor(spectrum, lam)
    if not np.isnan(value):
        return float(value)
    if lam in ("loocv", "1se"):
        reason = f"{holdout.why_missing()}, whatever lambda is"
    elif spectrum.free == len(spectrum.singular):
        reason = "No coefficient is penalised"
    elif not spectrum.problem.full_rank or not spectrum.problem.residual_df:
        reason = "It needs unique OLS coefficients and a residual variance"
    else:
        reason = "The predictors explain no more than noise would"
    raise CollinError(f"The rule {lam!r} has no answer here. {reason}. Give lam a number or another rule.")


def select_lambda(holdout: Holdout) -> Steps[Table]:
    """The table of every rule's lambda, with its held-out error."""
    spectrum, curve = holdout.spectrum, (yield from default_curve(holdout))
    lams, mse, df = (np.full(len(RULES), np.nan) for _ in range(3))
    if curve.best is not None and curve.best_1se is not None:
        lams[:2] = curve.lams[[curve.best, curve.best_1se]]
    for i, rule in enumerate(RULES[2:], start=2):
        lams[i] = yield from _from_factor(spectrum, rule)
    known = ~np.isnan(lams)
    if known.any():
        df[known] = spectrum.df(lams[known])
        mse[known] = (yield from holdout.errors(lams[known])).mean * spectrum.mean_square
    return Table({"rule": Texts(RULES)}, {"lam": lams, "df": df, "mse": mse})


def _from_factor(spectrum: Spectrum, rule: str) -> Steps[float]:
    """The lambda of a rule that reads no rows; NaN if it has no answer."""
    problem = spectrum.problem
    if rule == "gcv":
        return (yield from minimise(spectrum.gcv, spectrum.singular)).lam
    d, z = spectrum.singular[spectrum.free :], spectrum.target[spectrum.free :]
    if not (len(d) and problem.full_rank and problem.residual_df and z.any()):
        return np.nan
    s2, p = spectrum.rss / problem.residual_df, len(d)
    if rule == "hkb":  # Hoerl, Kennard and Baldwin: p s2 over the squared length of the coefficients
        return p * s2 / np.sum(np.square(z / d))
    if rule == "lw":  # Lawless and Wang: the same, with each coefficient weighted by its eigenvalue
        return p * s2 * np.mean(d * d) / np.sum(z * z)
    if not s2:
        return 0.0
    if rule == "sridg":
        return (yield from _least_coefficient_error(spectrum, s2))
    return _matching_the_prior(spectrum, s2)


def _least_coefficient_error(spectrum: Spectrum, s2: float) -> Steps[float]:
    """The rule "sridg": minimise the coefficients' variance plus their squared bias, as OLS estimates it."""
    free = spectrum.free
    d, z = spectrum.singular[free:], spectrum.target[free:]

    def error(lams: Floats) -> Floats:
        kept, shrunk = spectrum.kept(lams)[:, free:], spectrum.shrunk(lams)[:, free:]
        return (s2 * kept**2 + np.square(shrunk * z)) @ np.square(d.min() / d)

    return (yield from minimise(error, d)).lam


def _matching_the_prior(spectrum: Spectrum, s2: float) -> float:
    """The rule "ridgm": the lambda whose prior expects z as large as it is, sum(shrunk * z**2) = p s2."""
    from scipy.optimize import brentq

    z = spectrum.target[spectrum.free :]
    if z @ z <= len(z) * s2:
        return np.nan

    def excess(log_lam: float) -> float:
        return float(spectrum.shrunk(np.exp([log_lam]))[0, spectrum.free :] @ (z * z) - len(z) * s2)

    return float(np.exp(brentq(excess, -800, 800, xtol=1e-14)))  # exp gives 0 and inf at those ends
