"""Tables of a ridge fit: coefficients, their path, shrinkage, residuals and statistics."""

from typing import Any

import numpy as np

from .._core.equations import describe, exact_equations, involved_labels
from .._passes import Steps
from .._table import Table, Texts, statistics
from .._types import Floats, Name
from .holdout import Holdout
from .search import default_grid
from .spectrum import Spectrum


def sigma(spectrum: Spectrum, lam: float) -> float:
    """The error's standard deviation: that of OLS where it has one, else from this fit's residuals."""
    problem, lams = spectrum.problem, np.array([lam])
    if problem.residual_df:
        return problem.y.norm * np.sqrt(spectrum.rss / problem.residual_df)
    return problem.y.norm * np.sqrt(spectrum.residual_ss(lams)[0] / np.square(spectrum.shrunk(lams)).sum())


def coefficient_table(spectrum: Spectrum, lam: float, deviation: float | None = None) -> Table:
    """The result of `ridge`."""
    problem, first = spectrum.problem, int(spectrum.problem.intercept)
    coef, spread = spectrum.coefficients(np.array([lam]))[0], spectrum.spread(lam)
    if deviation is None:
        deviation = sigma(spectrum, lam)
    se, vif = spread * deviation, np.square(spread[first:] * problem.x.norms) * ~problem.x.constant
    if (usual := problem.conventional) is not problem:  # the levels stand in for the intercept
        centred = dict(zip(usual.terms.names, usual.x.norms * ~usual.x.constant, strict=True))
        vif = np.square(spread * [centred.get(name, np.nan) for name in problem.terms.names])
        vif[problem.terms.of(problem.terms.columns.index(problem.setting.full))] = np.nan
    if lam == 0 and not problem.full_rank:
        equations = exact_equations(problem)
        involved = involved_labels(problem, equations)
        se[involved], vif[involved[first:]] = np.nan, np.inf
        problem.warn(
            f"{describe(problem, equations)}. At lam = 0 this is the solution of least penalty, and the "
            "terms that are not estimable depend on that choice. Drop a column of each dependency, as "
            "prune(max_vif=inf) does, or use lam > 0."
        )
    columns = coefficient_columns(coef, se, vif, spectrum.scales, problem.y.mean, lam)
    return Table({"term": Texts(problem.labels)}, columns)


def coefficient_columns(
    coef: Floats, se: Floats, vif: Floats, scales: Floats, mean: Any, lam: Any
) -> dict[Name, Any]:
    """The columns of `ridge`, with the terms on the last axis. `vif` and `scales` have no intercept."""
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
    """The result of `shrinkage`. Each exact dependency of a tall design is a component of size zero."""
    problem, first = spectrum.problem, spectrum.lead
    null = np.zeros(max(min(problem.size, problem.rows - problem.unpenalised) - problem.x.rank.value, 0))
    d = np.append(spectrum.singular[first:], null)
    finite = np.isfinite(d)
    squares = np.square(d / d[finite].max(initial=0.0))
    return Table(
        {"component": np.arange(1, len(d) + 1)},
        {
            "singular_value": d,
            "variance_share": np.where(finite, squares / squares[finite].sum(), np.nan),
            "factor": np.append(spectrum.kept(np.array([lam]))[0, first:], null),
        },
    )


def fit_statistics(holdout: Holdout, lam: float) -> Steps[Table]:
    """The `stats` of a `Fit`."""
    spectrum, problem, lams = holdout.spectrum, holdout.spectrum.problem, np.array([lam])
    df, left, rss = spectrum.df(lams)[0], spectrum.residual_df(lams)[0], spectrum.residual_ss(lams)[0]
    usual = problem.conventional
    unexplained, free = rss * problem.about_mean if usual.y.varies else np.nan, usual.unpenalised
    loo = (yield from holdout.errors(lams)).mean[0] * spectrum.mean_square
    if np.isnan(loo):
        problem.warn(f"{holdout.why_missing()}. So loo_mse is missing. Use lam > 0, or penalise every term.")
    return statistics(
        {
            "rows": problem.rows,
            "rank": problem.parameters,
            "df": df,
            "lam": lam,
            "sigma": problem.y.norm * np.sqrt(rss / left),
            "r2": 1.0 - unexplained,
            "r2_adjusted": 1.0 - unexplained * (problem.rows - free) / left,
            "f": (1.0 - unexplained) / (df - free) / (unexplained / left) if df > free else np.nan,
            "loo_mse": loo,
        }
    )
