"""Dependencies among the centred columns: an equation for each inflated column that is in none yet."""

import numpy as np

from .._core.equations import Equation, exact_equations
from .._core.problem import Problem
from .._table import Table
from .._types import Ints
from .dependencies import Dependency, dependency_table
from .support import Explainer, Regression
from .units import Units
from .vif import adjusted_vifs
from .wide import warn_if_wide

HALF = 0.499


def dependencies(problem: Problem, max_vif: float) -> Table:
    """The result of `dependencies(center=True)`."""
    problem = problem.conventional.with_intercept()
    warn_if_wide(problem)
    found = [Dependency(equation, np.inf, 1.0) for equation in exact_equations(problem)]
    terms, x, near = problem.terms, problem.x, []
    if problem.residual_df and x.rank.value > 1:
        explainer, inverse, largest = Explainer(problem), Units(problem).inverse, np.linalg.norm(x.unit, 2)
        vifs = np.einsum("ij,ij->i", inverse, inverse)
        over = adjusted_vifs(problem) > max_vif
        for pivot in np.argsort(-np.round(np.log(vifs + 1e-300), 9)[::-1], kind="stable").tolist():
            pivot = problem.size - 1 - pivot  # of equals, the later
            if not over[terms.owners[pivot]] or vifs[pivot] <= max_vif:
                continue
            allowed = (vifs > 0) & (np.arange(problem.size) != pivot)
            goal = max(HALF, 1.01 / vifs[pivot]) if vifs[pivot] < 1 / HALF else HALF
            support = explainer.support(x.unit[:, pivot], allowed, explainer.direct(inverse[pivot]), goal)
            fit = explainer.fit(x.unit[:, pivot], support)
            over[terms.owners[np.append(support, pivot)]] = False
            index = largest * np.sqrt((1 + fit.coefficients @ fit.coefficients) / fit.rss)
            near.append(Dependency(near_equation(problem, pivot, support, fit), float(index), 1 - fit.rss))
    return dependency_table(problem, found + sorted(near, key=lambda each: -each.condition_index))


def near_equation(problem: Problem, pivot: int, support: Ints, fit: Regression) -> Equation:
    """A regression of one term on others, in the user's units. A constant that hardly counts is left out."""
    x, first = problem.x, int(problem.intercept)
    slopes = fit.coefficients * x.norms[pivot] / x.norms[support]
    constant = float(x.means[pivot] - slopes @ x.means[support]) * first
    counts = abs(constant) > 0.33 * x.norms[pivot] * np.sqrt(fit.rss / problem.weight)
    return Equation(pivot + first, support + first, slopes, False, constant * counts)
