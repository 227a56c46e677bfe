"""The few columns on which a very close fit rests.

A leak whose formula is unknown still shows itself in this way. So does a law of nature, which is why such
columns are only asked about.
"""

import numpy as np

from .._core.problem import Problem
from .._diagnostics.stepwise import Backward
from .._diagnostics.units import Units
from .._types import Name
from .finding import Evidence, without

MOST_CARRIERS, MOST_TERMS = 3, 150
# Without its carriers a fit leaves this many times as much unexplained, and at least this share.
COLLAPSE, ORDINARY = 9.0, 0.04


def carriers(evidence: Evidence) -> list[Name]:
    """The columns without which the fit is an ordinary one; none if it takes more than a few."""
    problem = evidence.problem
    if problem.size > MOST_TERMS or not problem.residual_df:
        return []
    goal = max(COLLAPSE * _unexplained(problem), ORDINARY)
    found: list[Name] = []
    while len(found) < MOST_CARRIERS and problem.size:
        found += problem.terms.sources(*_most_needed(problem))
        problem = without(problem, found)
        if _unexplained(problem) >= min(goal, 0.9):
            return found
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
    if max(costs) > rss:
        return units.names(int(np.argmax(costs)))
    columns = problem.terms.columns
    alone = [problem.select([i], problem.target).y.projection[1] for i in range(len(columns))]
    return [columns[int(np.argmin(alone))]]
