"""Tables of a ridge fit: coefficients, their path, shrinkage, residuals and statistics."""

from functools import partial

import numpy as np

from .._blocks.arrays import namespace
from .._blocks.rows import Block
from .._kernels.leverage import Scores, Scoring, prefer_known
from .._passes import PerRow, Steps, row_writer
from .._table import Table, Texts, statistics
from .._types import Array, Floats
from .loocv import mean_square
from .search import default_grid
from .spectrum import Spectrum
from .validation import ByRow, Validator


def sigma(spectrum: Spectrum, lam: float) -> float:
    """The error's standard deviation: that of OLS where it has one, else from this fit's residuals."""
    problem, lams = spectrum.problem, np.array([lam])
    if problem.residual_df:
        return problem.y_norm * np.sqrt(spectrum.rss / problem.residual_df)
    return problem.y_norm * np.sqrt(spectrum.residual_ss(lams)[0] / np.square(spectrum.shrunk(lams)).sum())


def coefficient_table(spectrum: Spectrum, lam: float) -> Table:
    """The result of `ridge`."""
    problem, first = spectrum.problem, int(spectrum.problem.intercept)
    coef, spread = spectrum.coefficients(np.array([lam]))[0], spectrum.spread(lam)
    return Table(
        {"term": Texts(problem.labels)},
        {
            "coef": coef,
            "coef_scaled": np.append([problem.y_mean] * first, coef[first:] * spectrum.scales),
            "se": spread * sigma(spectrum, lam),
            "vif": np.append([np.nan] * first, np.square(spread[first:] * problem.norms) * ~problem.constant),
            "lam": np.full(len(coef), lam),
        },
    )


def path(spectrum: Spectrum, lams: Floats | None) -> Table:
    """The result of `ridge_path`."""
    lams = default_grid(spectrum.singular) if lams is None else lams
    return Table({"lam": lams}, {}).with_terms(spectrum.problem.labels, spectrum.coefficients(lams))


def shrinkage(spectrum: Spectrum, lam: float) -> Table:
    """The result of `shrinkage`. Each exact dependency of a tall design is a component of size zero."""
    problem, first = spectrum.problem, int(spectrum.problem.intercept)
    null = np.zeros(max(min(problem.size, problem.rows - first) - problem.rank.value, 0))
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


def fit_statistics(scheme: Validator, lam: float) -> Steps[Table]:
    """The `stats` of a `Fit`."""
    spectrum, problem, lams = scheme.spectrum, scheme.spectrum.problem, np.array([lam])
    df, left, rss = spectrum.df(lams)[0], spectrum.residual_df(lams)[0], spectrum.residual_ss(lams)[0]
    unexplained = rss if problem.y_varies else np.nan
    loo = (yield from scheme.errors(lams)).mse[0] * mean_square(scheme)
    if np.isnan(loo):
        problem.warn(f"{scheme.why_missing()}. So loo_mse is missing. Use lam > 0, or penalise every term.")
    return statistics(
        {
            "rows": problem.rows,
            "rank": problem.parameters,
            "df": df,
            "lam": lam,
            "sigma": problem.y_norm * np.sqrt(rss / left),
            "r2": 1.0 - unexplained,
            "r2_adjusted": 1.0 - unexplained * (problem.rows - problem.intercept) / left,
            "f": (1.0 - unexplained) / (df - problem.intercept) / (unexplained / left)
            if df > problem.intercept
            else np.nan,
            "loo_mse": loo,
        }
    )


def residuals(scheme: ByRow, lam: float) -> Steps[PerRow]:
    """The result of `residuals`."""
    spectrum, problem, lams = scheme.spectrum, scheme.spectrum.problem, np.array([lam])
    assert problem.target is not None
    residual, complement = spectrum.loo_matrices(lams)
    level = problem.y_mean + (problem.factor.offset[problem.target] if problem.intercept else 0.0)
    kept = np.append(spectrum.kept(lams)[0], 0.0)
    operands = (
        kept * np.append(spectrum.target, 0.0) * problem.y_norm,
        residual[0] * problem.y_norm,
        kept,
        complement[0],
    )
    deleted = yield from scheme.high_leverage()
    patch = prefer_known(partial(_row_values, level=level), deleted.computed, deleted.scores, *operands)
    for i, refit in scheme.refits.items():
        held_out = refit.residuals(lams).item() * problem.y_norm / np.sqrt(refit.group.weight)
        patch[-2:, i] = refit.group.shift[problem.target] - held_out, held_out
    if np.isnan(patch).any():
        problem.warn(f"{scheme.why_missing()}. So loo_fitted and loo_resid are missing there. Use lam > 0.")
    kernel = partial(_block_values, level=level)
    return PerRow(
        ["fitted", "resid", "leverage", "loo_fitted", "loo_resid"],
        row_writer(kernel, spectrum.scores, *operands, **problem.reading),
        patch=(deleted.positions, patch),
    )


def _block_values(block: Block, basis: Scoring, *operands: Array, level: float) -> Array:
    rows = basis.scores(block.values)
    return block.xp.where(rows.root_weights > 0, _row_values(rows, *operands, level=level), np.nan)


def _row_values(
    rows: Scores, fit: Array, residual: Array, kept: Array, complement: Array, *, level: float
) -> Array:
    fitted = level + fit @ rows.values / rows.root_weights
    resid = residual @ rows.values / rows.root_weights
    held_out = resid / (complement @ rows.squares)
    return namespace(resid).stack([fitted, resid, kept @ rows.squares, fitted + resid - held_out, held_out])
