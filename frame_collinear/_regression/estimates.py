"""Estimates of linear combinations of the coefficients, with their standard errors.

`ols`, `glm`, `contrast` and `joint` all get their numbers from `estimate`. Under a family the problem is the
last step of Newton's method, a weighted least-squares fit whose errors have variance one. Its scores are
those of the likelihood, so the same formulas give Wald's inference and the sandwich.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from .._core.equations import exact_equations
from .._core.linalg import lengths, nonzero
from .._core.linear import LinearFit, row_lengths
from .._core.problem import Problem
from .._likelihood.target import warn_of_survey_weights
from .._passes import Steps
from .._types import Bools, Floats, Name
from .covariance import Covariance
from .robust import Request, sandwich_variances
from .spectrum import Spectrum

# A combination counts as estimable if it misses an exact dependency by this share of its own weights. That
# allows for weights that were themselves computed, or typed to ten digits.
TYPED_ROUNDING = 1e-9
# Rounding leaves about 1e-14 of log odds or a log rate, and a count of even 1e18 has more noise than this.
LEAST_WORKING_RESIDUAL = 1e-11


@dataclass(frozen=True)
class Estimates:
    """Some estimates, on the last axis of each array. Leading axes hold the groups of `by=`."""

    values: Floats
    se: Floats
    df: Any  # of Student's t; None stands for the normal distribution
    estimable: Bools
    covariance: Floats | None = None

    def columns(self, level: float) -> dict[Name, Any]:
        """The estimates with their two-sided tests against zero, and their confidence intervals."""
        ratio = np.where(self.se > 0, self.values / self.se, np.nan)
        if self.df is None:
            name, tail, quantile = "z", special.ndtr(-np.abs(ratio)), special.ndtri(0.5 + level / 2)
        else:
            distinct, places = np.unique(self.df, return_inverse=True)  # a quantile is slow to compute
            quantile = special.stdtrit(distinct, 0.5 + level / 2)[places].reshape(np.shape(self.df))
            name, tail = "t", special.stdtr(self.df, -np.abs(ratio))
        return {
            "coef": self.values,
            "se": self.se,
            name: ratio,
            "p_value": 2 * tail,
            "ci_low": self.values - self.se * quantile,
            "ci_high": self.values + self.se * quantile,
        }


def estimate(
    problem: Problem,
    covariance: Covariance,
    combinations: Floats,
    labels: Sequence[Name],
    *,
    full: bool = False,
    warns: bool = True,
) -> Steps[Estimates]:
    """Estimate each row of `combinations`, which has a column for each of the problem's labels.

    A combination that an exact dependency leaves open is missing. So is a standard error that the rows cannot
    give, after a warning that names its label; `warns=False` silences these. `full=True` also gives the
    covariance matrix. Classical errors read no rows, except once to look at the weights of a family.
    """
    fit = LinearFit.least_squares(problem)
    loadings = fit.loadings(combinations)
    known = _estimable(problem, combinations, row_lengths(loadings))
    loadings[~known] = 0.0
    values = np.where(known, combinations @ fit.coefficients(), np.nan)
    warn = problem.warn if warns else _ignore
    request = Request(problem, covariance, loadings, labels, full, warn, combinations=combinations)
    return replace((yield from _with_errors(request, values)), estimable=known)


def estimate_terms(
    problem: Problem, covariance: Covariance, least_norm: Spectrum | None = None
) -> Steps[Estimates]:
    """Estimate each coefficient.

    The dependent term of an exact dependency is missing, and the others are those of the model without it.
    Given the `least_norm` spectrum, the solution is that of least norm instead.
    """
    if least_norm is None:
        fit = LinearFit.least_squares(problem)
        values = fit.coefficients()
        values[problem.x.basis.dependent + problem.intercept] = np.nan
    else:
        fit = LinearFit.of(problem, least_norm.directions(), least_norm.target[least_norm.lead :])
        values = fit.coefficients()
    request = Request(problem, covariance, fit.loadings(), problem.labels, False, problem.warn, least_norm)
    return (yield from _with_errors(request, values))


def _ignore(message: str) -> None:
    """Stands in for `Problem.warn`."""


def _estimable(problem: Problem, combinations: Floats, spread: Floats) -> Bools:
    """Whether each combination has one value, whichever solution is taken.

    With the dependency c = 2 a + b, moving the coefficients of (a, b, c) by (2, 1, -1) changes no fitted
    value. So a combination is estimable if its weights have w_c = 2 w_a + w_b. Rounding of size s in the
    columns makes the right side uncertain by s times the `spread` of the combination's estimate.
    """
    noise = np.append(np.zeros(int(problem.intercept)), problem.x.noise)
    known = np.ones(len(combinations), dtype=bool)
    for equation in exact_equations(problem):
        weights = np.append(-1.0, equation.coefficients)
        members = np.append(equation.pivot, equation.others)
        parts = combinations[:, members] * weights
        size = np.abs(parts).sum(axis=1)
        # The cap keeps a lone term of the equation from ever passing as rounding.
        rounding = np.minimum(spread * lengths((noise[members] * weights)[:, None])[0], 1e-3 * size)
        known &= np.abs(parts.sum(axis=1)) <= rounding + TYPED_ROUNDING * size
    return known


def _with_errors(request: Request, values: Floats) -> Steps[Estimates]:
    """The estimates with their standard errors, which are missing where the value is."""
    problem, spread = request.problem, row_lengths(request.loadings)
    # Rows of length one keep the squares in range, whatever the units of the columns are.
    request = replace(request, loadings=request.loadings / nonzero(spread)[:, None], spread=nonzero(spread))
    if _has_residuals(problem) and not request.covariance.classical:
        variances, df = yield from sandwich_variances(request)
        sigma = problem.y.norm
    else:
        variances = request.loadings @ request.loadings.T if request.full else np.ones(len(values))
        df = problem.residual_df
        sigma = yield from _classical_deviation(request)
    scale = np.where(np.isnan(values), np.nan, spread * sigma)
    return Estimates(
        values,
        se=scale * np.sqrt(variances.diagonal() if request.full else variances),
        df=None if problem.setting.family else df or np.nan,
        estimable=~np.isnan(values),
        covariance=variances * np.outer(scale, scale) if request.full else None,
    )


def _has_residuals(problem: Problem) -> bool:
    """Under a family the target is on the scale of the link, where a residual's size has a meaning."""
    residual = problem.y.norm * np.sqrt(problem.y.projection[1] / problem.weight)
    return bool(residual > LEAST_WORKING_RESIDUAL if problem.setting.family else problem.y.projection[1])


def _classical_deviation(request: Request) -> Steps[float]:
    """The standard deviation of the errors. Robust errors come here only if there are no residuals."""
    problem = request.problem
    rss, df = problem.y.projection[1], problem.residual_df
    if problem.setting.family:
        if request.covariance.classical:
            yield from warn_of_survey_weights(problem)
            return 1.0
        problem.warn(
            "The model fits every row exactly, so there are no residuals for robust standard errors, and se "
            "is missing. Leave out cov= and cluster=."
        )
        return np.nan
    if not df:
        problem.warn(
            "No rows are left to estimate the error, so the standard errors are missing. Use ridge()."
        )
        return np.nan
    if not rss:
        cause = "The predictors fit the target exactly" if problem.y.varies else "The target is constant"
        problem.warn(f"{cause}, so the standard errors are 0 and t and p_value are missing. Check y.")
    return float(problem.y.norm * np.sqrt(rss / df))
