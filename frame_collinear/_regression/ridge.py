"""The tables that describe ridge fits: coefficients, their path, the shrinkage, and a fit's statistics."""

from typing import Any

import numpy as np

from .._core.equations import describe, exact_equations, involved_labels
from .._core.problem import Problem
from .._errors import listing
from .._passes import Steps
from .._table import Table, Texts, statistics
from .._types import Floats, Name
from .holdout import Holdout
from .search import default_grid
from .spectrum import Spectrum


def sigma(spectrum: Spectrum, lam: float) -> float:
    """Estimate the errors' standard deviation: from least squares if that leaves residuals, else this fit."""
    problem, lams = spectrum.problem, np.array([lam])
    if problem.residual_df:
        return problem.y.norm * np.sqrt(spectrum.rss / problem.residual_df)
    return problem.y.norm * np.sqrt(spectrum.residual_ss(lams)[0] / np.square(spectrum.shrunk(lams)).sum())


def coefficient_table(spectrum: Spectrum, lam: float, deviation: float | None = None) -> Table:
    """The result of `ridge`. `deviation` is that of the errors, if it is known and need not be estimated."""
    problem, first = spectrum.problem, int(spectrum.problem.intercept)
    coef, spread = spectrum.coefficients(np.array([lam]))[0], spectrum.spread(lam)
    se = spread * (sigma(spectrum, lam) if deviation is None else deviation)
    vif = _marquardt_vifs(problem, spread[first:])
    if lam == 0 and not problem.full_rank:
        equations = exact_equations(problem)
        involved = involved_labels(problem, equations)
        se[involved], vif[involved[first:]] = np.nan, np.inf
        problem.warn(
            f"{describe(problem, equations)}. At lam = 0 this is the solution of least penalty, and the "
            "terms that are not estimable depend on that choice. Drop a column of each dependency, as "
            "prune(max_vif=inf) does, or use lam > 0."
        )
    elif problem.transform.absorbed and problem.x.constant.any():
        # The formulas give zero for these terms, which would pass for a coefficient that is known exactly.
        explained = np.flatnonzero(problem.x.constant)
        se[first + explained], vif[explained] = np.nan, np.nan
        problem.warn(
            f"The fixed effects {listing(problem.transform.absorbed)} explain "
            f"{listing(problem.terms.names[i] for i in explained)} completely. Only the penalty sets such a "
            "coefficient, so its se and vif are missing. Leave it out of the model."
        )
    columns = coefficient_columns(coef, se, vif, spectrum.scales, problem.y.mean, lam)
    return Table({"term": Texts(problem.labels)}, columns)


def _marquardt_vifs(problem: Problem, spread: Floats) -> Floats:
    """Each slope's variance, over the variance that it would have in least squares if it were alone."""
    usual = problem.conventional
    lengths = usual.x.norms * ~usual.x.constant
    if usual is problem:
        return np.square(spread * lengths)
    # The levels of a categorical stand in for the intercept. They have no VIF, and they centre the others.
    centred = dict(zip(usual.terms.names, lengths, strict=True))
    vif = np.square(spread * [centred.get(name, np.nan) for name in problem.terms.names])
    vif[problem.terms.of(problem.terms.columns.index(problem.setting.full))] = np.nan
    return vif


def coefficient_columns(
    coef: Floats, se: Floats, vif: Floats, scales: Floats, mean: Any, lam: Any
) -> dict[Name, Any]:
    """The columns of `ridge`, for one group or a stack of them. The terms are on the last axis.

    `vif` and `scales` have no entry for the intercept. On centred columns, that is the target's `mean`.
    """
    first = coef.shape[-1] - vif.shape[-1]
    scaled, vifs = coef.copy(), np.full(coef.shape, np.nan)
    scaled[..., :first], vifs[..., first:] = mean, vif
    scaled[..., first:] *= scales
    return {"coef": coef, "coef_scaled": scaled, "se": se, "vif": vifs, "lam": np.zeros(coef.shape) + lam}


def path(spectrum: Spectrum, lams: Floats | None) -> Table:
    """The result of `ridge_path`."""
    lams = default_grid(spectrum.singular) if lams is None else lams
    return Table({"lam": lams}, {}).with_terms(spectrum.problem.labels, spectrum.coefficients(lams))


def shrinkage(spectrum: Spectrum, lam: float) -> Table:
    """The result of `shrinkage`. An exact dependency of a tall design is a component of size zero."""
    problem, first = spectrum.problem, spectrum.lead
    most_components = min(problem.size, problem.rows - problem.unpenalised)
    zeros = np.zeros(max(most_components - problem.x.rank.value, 0))
    singular = np.append(spectrum.singular[first:], zeros)
    finite = np.isfinite(singular)
    squares = np.square(singular / singular[finite].max(initial=0.0))
    return Table(
        {"component": np.arange(1, len(singular) + 1)},
        {
            "singular_value": singular,
            "variance_share": np.where(finite, squares / squares[finite].sum(), np.nan),
            "factor": np.append(spectrum.kept(np.array([lam]))[0, first:], zeros),
        },
    )


def fit_statistics(holdout: Holdout, lam: float) -> Steps[Table]:
    """The `stats` of a `Fit`. R² and F compare it with the intercept or the fixed effects alone."""
    spectrum, problem, lams = holdout.spectrum, holdout.problem, np.array([lam])
    df, residual_df, rss = spectrum.df(lams)[0], spectrum.residual_df(lams)[0], spectrum.residual_ss(lams)[0]
    rss *= not spectrum.needs_no_penalised_term
    null_df = problem.conventional.unpenalised
    unexplained = rss * problem.about_mean if problem.conventional.y.varies else np.nan
    f = (1.0 - unexplained) / (df - null_df) / (unexplained / residual_df) if df > null_df else np.nan
    held_out = (yield from holdout.errors(lams)).mean[0] * spectrum.mean_square
    if np.isnan(held_out):
        problem.warn(f"{holdout.why_missing()}. So loo_mse is missing. Use lam > 0, or penalise every term.")
    return statistics(
        {
            "rows": problem.rows,
            "rank": problem.parameters,
            "df": df,
            "lam": lam,
            "sigma": problem.y.norm * np.sqrt(rss / residual_df),
            "r2": 1.0 - unexplained,
            "r2_adjusted": 1.0 - unexplained * (problem.rows - null_df) / residual_df,
            "f": f,
            "loo_mse": held_out,
        }
    )
