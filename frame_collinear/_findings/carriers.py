"""The few columns on which a fit rests.

A leak whose formula is unknown still shows itself in this way. So does a law of nature, which is why such
columns are only asked about.
"""

import numpy as np

from .._core.problem import Problem
from .._diagnostics.near_groups import crowded
from .._diagnostics.stepwise import Backward
from .._diagnostics.units import Units
from .._types import Name
from .finding import Evidence, without
from .naming import is_named_like_time
from .sample_fits import used_values

MOST_CARRIERS, MOST_TERMS = 3, 150
FOLLOWS = 0.8  # a correlation with the target
# Without its carriers a close fit leaves this many times as much unexplained, and at least this share.
COLLAPSE, ORDINARY = 9.0, 0.04
# Any other fit has carriers if without one or two columns its error doubles, or a quarter of its R² is left.
DOUBLED, REMNANT, LEAST_FIT = 2.0, 0.25, 0.05


def carriers(evidence: Evidence) -> list[Name]:
    """The columns without which a very close fit is an ordinary one; none if it takes more than a few."""
    problem = evidence.problem
    if problem.size > MOST_TERMS or not problem.residual_df:
        return []
    return _dropped_until(problem, min(max(COLLAPSE * _unexplained(problem), ORDINARY), 0.9), MOST_CARRIERS)


def mainstays(evidence: Evidence) -> list[Name]:
    """The one or two columns that give any fit most of its worth; none if that is spread more widely."""
    problem = evidence.problem
    if crowded(problem) or (left := _unexplained(problem)) > 1 - LEAST_FIT:
        return []
    if problem.size > MOST_TERMS:
        return _doubling(problem)
    return _dropped_until(problem, min(DOUBLED * left, 1 - REMNANT * (1 - left)), 2)


def _doubling(problem: Problem) -> list[Name]:
    """The one numeric column without which the error doubles, if any. That takes no new decomposition."""
    basis, terms, (coordinates, rss) = problem.x.basis, problem.terms, problem.y.projection
    costs = np.square(basis.inverse @ coordinates) / np.square(basis.inverse).sum(axis=1)
    is_alone = (terms.widths[terms.owners] == 1) & ~basis.involved
    costs = np.where(is_alone[basis.independent], costs, 0.0)
    name = terms.columns[terms.owners[basis.independent[costs.argmax()]]]
    return terms.sources(name) if costs.max() > (DOUBLED - 1) * rss else []


def most_correlated(evidence: Evidence) -> list[Name]:
    """The few numeric predictors that follow the target most closely, apart from a time."""
    y, columns = evidence.once(used_values)
    sizes = {
        name: abs(np.corrcoef(x, y)[0, 1]) for name, x in columns.items() if not is_named_like_time(name)
    }
    return sorted((name for name in sizes if sizes[name] > FOLLOWS), key=lambda name: -sizes[name])[
        :MOST_CARRIERS
    ]


def _dropped_until(problem: Problem, goal: float, most: int) -> list[Name]:
    """Drop the most needed columns until this share is unexplained. Return none if it takes too many."""
    found: list[Name] = []
    while len(found) < most and problem.size:
        found += problem.terms.sources(*_most_needed(problem))
        problem = without(problem, found)
        if _unexplained(problem) >= goal:
            return found if len(found) <= MOST_CARRIERS else []
    return []


def _unexplained(problem: Problem) -> float:
    """One less the adjusted R²."""
    if not problem.size:
        return 1.0
    return float(problem.y.projection[1] * (problem.rows - 1) / problem.residual_df)


def _most_needed(problem: Problem) -> list[Name]:
    """The column whose loss costs most. If each has a stand-in, the one that alone predicts best."""
    units = Units(problem)
    design = Backward(units)
    costs = [0.0 if units.aliased[unit] else design.cost(unit) for unit in range(len(units))]
    rss = problem.y.projection[1]
    # If the fit collapses without any one of a few columns, it takes them all to give the target.
    vital = [
        name
        for unit, cost in enumerate(costs)
        if cost > max(COLLAPSE * rss, ORDINARY)
        for name in units.names(unit)
    ]
    if 0 < len(vital) <= MOST_CARRIERS:
        return vital
    if max(costs) > min(rss, (1 - rss) / 3):
        return units.names(int(np.argmax(costs)))
    # The terms and the target have length one, so these are their correlations.
    basis = problem.x.basis
    alone = np.abs(problem.y.projection[0] @ basis.triangle)
    return units.names(int(units.owners[basis.independent[alone.argmax()]]))
