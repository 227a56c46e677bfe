"""Ordinary least squares, refined to the last digits where that is affordable."""

from typing import Any

import numpy as np
from scipy import special

from .._blocks.readers import EXACT_INTEGERS
from .._core.equations import describe, exact_equations, involved_labels
from .._core.linalg import lengths
from .._core.problem import Problem
from .._diagnostics.vif import term_vifs
from .._errors import CollinError, listing
from .._kernels import compensated
from .._passes import Steps, block_pass
from .._table import Table, Texts
from .._types import Floats
from .spectrum import Ridge, decompose

ALWAYS_REFINED_CELLS = 100_000
REFINED_CELLS = 2_000_000  # for a design that is ill-conditioned
ILL_CONDITIONED = 300.0
ONE_STEP_CONDITION = 1e5


def ols(problem: Problem, singular: str, level: float) -> Steps[Table]:
    """The result of `ols`."""
    equations = exact_equations(problem)
    involved, labels = involved_labels(problem, equations), problem.labels
    if equations and singular == "raise":
        raise CollinError(
            f"{describe(problem, equations)}. Drop a column of each dependency, as prune(max_vif=inf) does, "
            "or pass singular='drop' or singular='minnorm'."
        )
    if equations:
        remedy = (
            f"The coefficient is missing for {listing(labels[equation.pivot] for equation in equations)}"
            if singular == "drop"
            else "This is the solution of least norm"
        )
        problem.warn(
            f"{describe(problem, equations)}. {remedy}, and the terms that are not estimable depend on that "
            "choice. Drop a column of each dependency, as prune(max_vif=inf) does, or use ridge()."
        )
    if equations and singular == "minnorm":
        spectrum = yield from decompose(problem, Ridge(None, "std"))
        coef, spread = spectrum.coefficients(np.zeros(1))[0], spectrum.spread(0.0)
    else:
        coef, spread = np.full((2, len(labels)), np.nan)
        _, inverse, sizes = problem.design
        unit = problem.basis.inverse @ problem.projection[0] * problem.y_norm
        coef[problem.design_terms] = yield from _refined(problem, problem.in_units(unit, problem.y_mean))
        spread[problem.design_terms] = lengths(inverse.T) / sizes

    rss, df = problem.projection[1], problem.residual_df
    if not df:
        problem.warn(
            "No rows are left to estimate the error, so the standard errors are missing. Use ridge()."
        )
    elif not rss:
        cause = "The predictors fit the target exactly" if problem.y_varies else "The target is constant"
        problem.warn(f"{cause}, so the standard errors are 0 and t and p_value are missing. Check y.")
    se = spread * (problem.y_norm * np.sqrt(rss / df) if df else np.nan)
    t = np.where(se > 0, coef / se, np.nan)
    margin = se * special.stdtrit(df, 0.5 + level / 2) if df else se
    return Table(
        {"term": Texts(labels)},
        {
            "coef": coef,
            "se": se,
            "t": t,
            "p_value": 2 * special.stdtr(max(df, 1), -np.abs(t)),
            "ci_low": coef - margin,
            "ci_high": coef + margin,
            "vif": np.append(np.full(int(problem.intercept), np.nan), term_vifs(problem)),
            "estimable": ~involved,
        },
    )


def _refined(problem: Problem, coef: Floats) -> Steps[Floats]:
    """Newton steps on a gradient in double-double arithmetic, taken from the values as they are stored."""
    basis, factor, first = problem.basis, problem.factor, int(problem.intercept)
    condition = np.linalg.norm(problem.design[1])
    affordable = REFINED_CELLS if condition > ILL_CONDITIONED else ALWAYS_REFINED_CELLS
    sizes = np.log10(np.append(problem.norms, [problem.y_norm, problem.weight]))
    if (
        problem.rows * len(factor.shift) > affordable
        or not problem.y_varies
        or np.abs(sizes).max() > 70
        or np.abs(factor.shift).max() > EXACT_INTEGERS
    ):
        return coef
    assert problem.target is not None
    slots = problem.slots[basis.independent]
    unshifted = np.zeros(len(factor.shift))
    unshifted[problem.slots] = -problem.bias
    reading: dict[str, Any] = {**problem.reading, "shift": unshifted, "scaled": False}
    for _ in range(1 if condition < ONE_STEP_CONDITION else 3):
        combination = np.zeros(len(unshifted) + 1)
        combination[0], combination[1 + slots] = -coef[:first].sum(), -coef[first:]
        combination[1 + problem.target] = 1.0
        gradient = yield block_pass(compensated.gradient, combination, merge=compensated.add, **reading)
        slope, total = gradient[:, 1 + slots], gradient[:, 0]
        if first:
            means = problem.means[basis.independent]
            high, low = compensated.two_product(means, total[0])
            slope = compensated.add(
                slope, -np.array([high, low + means * total[1] + factor.offset[slots] * total[0]])
            )
        inside = (slope[0] / problem.norms[basis.independent]) @ basis.inverse
        coef = coef + problem.in_units(basis.inverse @ inside, total[0] / problem.weight)
    return coef
