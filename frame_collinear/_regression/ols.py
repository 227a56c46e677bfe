"""Ordinary least squares, refined to the last digits where that is affordable."""

from typing import Any

import numpy as np

from .._blocks.readers import EXACT_INTEGERS
from .._core.equations import Equation, describe, exact_equations, involved_labels
from .._core.problem import Problem
from .._diagnostics.vif import term_vifs
from .._errors import CollinError, listing
from .._kernels import compensated
from .._passes import Steps, block_pass
from .._table import Table, Texts
from .._types import Floats, Name
from .covariance import CLASSICAL, Covariance
from .estimates import estimate_terms
from .spectrum import Ridge, decompose

ALWAYS_REFINED_CELLS = 100_000
REFINED_CELLS = 2_000_000  # for a design that is ill-conditioned
ILL_CONDITIONED = 300.0
ONE_STEP_CONDITION = 1e5


def ols(problem: Problem, singular: str, level: float, covariance: Covariance = CLASSICAL) -> Steps[Table]:
    """The result of `ols`."""
    equations = _dependencies(problem, singular)
    if equations and singular == "minnorm":
        least_norm = yield from decompose(problem, Ridge(None, "std"))
        found = yield from estimate_terms(problem, covariance, least_norm)
    else:
        found = yield from estimate_terms(problem, covariance)
        places = problem.raw.places
        found.values[places] = yield from _refined(problem, found.values[places])
    return _table(problem, equations, found.columns(level))


def glm(problem: Problem, level: float, covariance: Covariance | None = None) -> Any:
    """The result of `glm`, from the last step of Newton's method."""
    steps = _glm(problem, level, covariance or CLASSICAL)
    if covariance is not None:
        return steps
    try:
        next(steps)
    except StopIteration as stop:
        return stop.value


def _glm(problem: Problem, level: float, covariance: Covariance) -> Steps[Table]:
    equations = _dependencies(problem, "drop")
    found = yield from estimate_terms(problem, covariance)
    return _table(problem, equations, found.columns(level))


def _dependencies(problem: Problem, singular: str) -> list[Equation]:
    equations, labels = exact_equations(problem), problem.labels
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
            "choice. Drop a column of each dependency, as prune(max_vif=inf) does"
            + ("." if problem.setting.family else ", or use ridge().")
        )
    return equations


def _table(problem: Problem, equations: list[Equation], columns: dict[Name, Any]) -> Table:
    usual = problem.conventional
    vifs = dict(zip(usual.terms.names, term_vifs(usual).tolist(), strict=True))
    columns["vif"] = np.array([vifs.get(label, np.nan) for label in problem.labels])
    return Table(
        {"term": Texts(problem.labels)}, {**columns, "estimable": ~involved_labels(problem, equations)}
    )


def _refined(problem: Problem, coef: Floats) -> Steps[Floats]:
    """Newton steps on a gradient in double-double arithmetic, taken from the values as they are stored."""
    basis, factor, first = problem.x.basis, problem.factor, int(problem.intercept)
    if problem.transform.absorbed or problem.rows * len(factor.shift) > REFINED_CELLS:
        return coef
    condition = np.linalg.norm(problem.raw.design[1])
    affordable = REFINED_CELLS if condition > ILL_CONDITIONED else ALWAYS_REFINED_CELLS
    sizes = np.log10(np.append(problem.x.norms, [problem.y.norm, problem.weight]))
    if (
        problem.rows * len(factor.shift) > affordable
        or not problem.y.varies
        or np.abs(sizes).max() > 70
        or np.abs(factor.shift).max() > EXACT_INTEGERS
    ):
        return coef
    assert problem.target is not None
    slots = problem.x.slots[basis.independent]
    unshifted = np.zeros(len(factor.shift))
    unshifted[problem.x.slots] = -problem.x.bias
    reading: dict[str, Any] = {**problem.reading, "shift": unshifted, "scaled": False}
    for _ in range(1 if condition < ONE_STEP_CONDITION else 3):
        combination = np.zeros(len(unshifted) + 1)
        combination[0], combination[1 + slots] = -coef[:first].sum(), -coef[first:]
        combination[1 + problem.target] = 1.0
        gradient = yield block_pass(compensated.gradient, combination, merge=compensated.add, **reading)
        slope, total = gradient[:, 1 + slots], gradient[:, 0]
        if first:
            means = problem.x.means[basis.independent]
            high, low = compensated.two_product(means, total[0])
            slope = compensated.add(
                slope, -np.array([high, low + means * total[1] + factor.offset[slots] * total[0]])
            )
        inside = (slope[0] / problem.x.norms[basis.independent]) @ basis.inverse
        coef = coef + problem.in_units(basis.inverse @ inside, total[0] / problem.weight)
    return coef
