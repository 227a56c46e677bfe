"""Dependencies among the centred columns, for `dependencies(center=True)`.

The terms are taken by falling VIF. Each whose column is over the limit, and is in no equation yet, is
regressed on the few others that explain it.
"""

import numpy as np

from .._core.equations import Equation, exact_equations
from .._core.problem import Problem
from .._table import Table
from .._types import Floats, Ints
from .dependencies import Dependency, dependency_table
from .support import Explainer, Regression
from .units import Units
from .vif import adjusted_vifs
from .wide import warn_if_wide

HALF = 0.499  # an equation should leave under half of its pivot's variance, so that its R² is over 0.5
SMALL_CONSTANT = (
    0.33  # of the residuals' deviation. Leaving such a constant out adds a tenth to their square.
)


def dependencies(problem: Problem, max_vif: float) -> Table:
    """The table of `dependencies(center=True)`: the exact dependencies, then the near ones by strength."""
    problem = problem.conventional.with_intercept()
    warn_if_wide(problem)
    found = [Dependency(equation, np.inf, 1.0) for equation in exact_equations(problem)]
    if problem.residual_df and problem.x.rank.value > 1:
        found += sorted(_near_dependencies(problem, max_vif), key=lambda each: -each.condition_index)
    return dependency_table(problem, found)


def _near_dependencies(problem: Problem, max_vif: float) -> list[Dependency]:
    owners, unit = problem.terms.owners, problem.x.unit
    explainer, inverse = Explainer(problem), Units(problem).inverse
    largest_singular = np.linalg.norm(unit, 2)
    vifs = np.einsum("ij,ij->i", inverse, inverse)  # zero for the dependent term of an exact dependency
    unexplained = adjusted_vifs(problem) > max_vif
    found = []
    for pivot in _largest_first(vifs).tolist():
        if not unexplained[owners[pivot]] or vifs[pivot] <= max_vif:
            continue
        allowed = (vifs > 0) & (np.arange(problem.size) != pivot)
        # All terms together leave 1 / VIF of the pivot, so a small VIF cannot be explained by half.
        goal = 1.01 / vifs[pivot] if vifs[pivot] < 1 / HALF else HALF
        support = explainer.support(unit[:, pivot], allowed, explainer.direct(inverse[pivot]), goal)
        fit = explainer.fit(unit[:, pivot], support)
        unexplained[owners[np.append(support, pivot)]] = False
        # The equation's coefficients, scaled to length one, combine the columns to this short a vector.
        shortest = np.sqrt(fit.rss / (1 + fit.coefficients @ fit.coefficients))
        equation = near_equation(problem, pivot, support, fit)
        found.append(Dependency(equation, float(largest_singular / shortest), 1 - fit.rss))
    return found


def _largest_first(vifs: Floats) -> Ints:
    """The terms by falling VIF. Of two that are equal but for rounding, the later comes first."""
    return np.argsort(np.round(np.log(vifs + 1e-300), 9), kind="stable")[::-1]


def near_equation(problem: Problem, pivot: int, support: Ints, fit: Regression) -> Equation:
    """Turn the `fit` of the term `pivot` on the terms `support` into an equation in the user's units."""
    x, first = problem.x, int(problem.intercept)
    slopes = fit.coefficients * x.norms[pivot] / x.norms[support]
    constant = float(x.means[pivot] - slopes @ x.means[support]) if problem.intercept else 0.0
    if abs(constant) <= SMALL_CONSTANT * x.norms[pivot] * np.sqrt(fit.rss / problem.weight):
        constant = 0.0
    return Equation(pivot + first, support + first, slopes, False, constant)
