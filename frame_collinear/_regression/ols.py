"""The tables of `ols` and `glm`, for one problem or for the many groups of `by=` at once."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.equations import Equation, describe, exact_equations, involved_labels
from .._core.linear import LinearFit
from .._core.problem import Problem
from .._core.stacked import Stacked
from .._diagnostics.vif import basis_vifs, term_vifs
from .._errors import CollinError, listing
from .._passes import Steps
from .._table import Many, Table, Texts
from .._types import Name
from .covariance import CLASSICAL, Covariance
from .estimates import Estimates, estimate_terms
from .refine import refined, refined_stack
from .spectrum import Ridge, decompose
from .stacked_errors import GroupErrors, stacked_errors

# Stored values with more rounding than this, such as float32, miss their dependencies visibly. Refining the
# solution of least norm on them would fit that rounding.
COARSE = 1e-10


def ols(problem: Problem, singular: str, level: float, covariance: Covariance = CLASSICAL) -> Steps[Table]:
    """The result of `ols`."""
    equations = _dependencies(problem, singular)
    if equations and singular == "minnorm":
        least_norm = yield from decompose(problem, Ridge(None, "std"))
        found = yield from estimate_terms(problem, covariance, least_norm)
        fit = LinearFit.of(problem, least_norm.directions(), least_norm.target[least_norm.lead :])
        is_refined = problem.x.precision[problem.x.slots].max() < COARSE
    else:
        found = yield from estimate_terms(problem, covariance)
        fit, is_refined = LinearFit.least_squares(problem), True
    if is_refined:
        found = replace(found, values=(yield from refined(problem, fit, found.values)))
    return _table(problem, equations, found.columns(level))


def glm(problem: Problem, level: float, covariance: Covariance = CLASSICAL) -> Steps[Table]:
    """The result of `glm`, from the last step of Newton's method."""
    equations = _dependencies(problem, "drop")
    found = yield from estimate_terms(problem, covariance)
    return _table(problem, equations, found.columns(level))


def stacked_ols(stacked: Stacked, level: float, covariance: Covariance) -> Steps[Many | None]:
    """The result of `ols` for many groups."""
    if not len(stacked.groups):
        return None
    fit = stacked.fit(stacked.basis.inverse)
    if covariance.classical:
        errors = GroupErrors(fit.spread() * stacked.sigma[:, None], stacked.residual_df[:, None])
    else:
        errors = yield from stacked_errors(stacked, fit.loadings(), covariance)
    values = yield from refined_stack(stacked, fit.coefficients())
    found = Estimates(values, errors.se, errors.df, np.ones(values.shape, dtype=bool))
    vifs = np.pad(basis_vifs(stacked.basis), ((0, 0), (1, 0)), constant_values=np.nan)
    return stacked.many({**found.columns(level), "vif": vifs, "estimable": found.estimable}, done=errors.done)


def _dependencies(problem: Problem, singular: str) -> list[Equation]:
    """The exact dependencies, after the warning or the error that `singular` asks for."""
    equations = exact_equations(problem)
    if not equations:
        return equations
    found = describe(problem, equations)
    way_out = "Drop a column of each dependency, as prune(max_vif=inf) does"
    if singular == "raise":
        raise CollinError(f"{found}. {way_out}, or pass singular='drop' or singular='minnorm'.")
    if singular == "drop":
        choice = f"The coefficient is missing for {listing(problem.labels[each.pivot] for each in equations)}"
    else:
        choice = "This is the solution of least norm"
    problem.warn(
        f"{found}. {choice}, and the terms that are not estimable depend on that choice. {way_out}, or use "
        "ridge()."
    )
    return equations


def _table(problem: Problem, equations: list[Equation], columns: dict[Name, Any]) -> Table:
    # Where a categorical stands in for the intercept, the VIFs are those of the same fit with an intercept.
    usual = problem.conventional
    by_name = dict(zip(usual.terms.names, term_vifs(usual).tolist(), strict=True))
    vifs = np.array([by_name.get(label, np.nan) for label in problem.labels])
    estimable = ~involved_labels(problem, equations)
    return Table({"term": Texts(problem.labels)}, {**columns, "vif": vifs, "estimable": estimable})
