"""What the data say of a group of dependent columns: whether it matters, and what is well determined.

The coefficients of such columns are uncertain because the columns never move apart. The effect of moving them
as they do move, along their first principal component, is known about as well as that of a single column.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._core.problem import Problem
from .._diagnostics.aliasing import aliased_sets, components
from .._diagnostics.near_groups import near_groups, saturated
from .._diagnostics.units import dummy_sets
from .._errors import listing
from .._passes import Steps, all_of
from .._regression.covariance import CLASSICAL, Covariance
from .._types import Name
from .combinations import Weights, spell
from .contrast import estimate_combinations
from .joint import JointTest, joint_test
from .sets import terms_of_set

NO_LOADING = 1e-8  # a column whose loading is this small does not move with the component, but for rounding


class GroupEffect(NamedTuple):
    """A group's joint test, and the effect of a step along its first principal component.

    A figure that is not defined is NaN. Under a family the effect is on the scale of the link.
    """

    df: int
    f: float
    p_value: float
    r2_lost: float
    weights: Weights  # how far each column moves in that step; empty without two numeric columns
    estimate: float
    se: float
    t_p_value: float


def group_effect(
    problem: Problem, columns: Sequence[Name], covariance: Covariance | None = None
) -> Steps[GroupEffect]:
    """Test a group of columns and estimate its principal contrast, in one reading at most and silently."""
    problem, covariance = replace(problem.conventional, notes=[]), covariance or CLASSICAL
    weights = principal_direction(problem, columns)
    analyses: dict[str, Steps[Any]] = {
        "test": joint_test(problem, "group", terms_of_set(problem, "group", columns), covariance),
        "contrast": estimate_combinations(problem, [("group", weights)] if weights else [], covariance),
    }
    found = yield from all_of(analyses)
    test: JointTest = found["test"]
    if not weights:
        return GroupEffect(*test, weights, np.nan, np.nan, np.nan)
    row = {name: float(values[0]) for name, values in found["contrast"].columns(0.95).items()}
    return GroupEffect(*test, weights, row["coef"], row["se"], row["p_value"])


def principal_direction(problem: Problem, columns: Sequence[Name]) -> Weights:
    """How far each numeric column moves along their first principal component, while the first rises by 1.

    The component is that of the correlations, so it does not depend on the columns' units. Categoricals and
    sets of dummies cannot move by a little, so they are held fixed.
    """
    terms, wanted = problem.terms, set(columns)
    dummies = {i for members in dummy_sets(problem) for i in members}
    numeric = [
        i
        for i, name in enumerate(terms.columns)
        if name in wanted and terms.widths[i] == 1 and terms.is_numeric(name) and i not in dummies
    ]
    if len(numeric) < 2:
        return {}
    places = terms.starts[numeric]
    loadings = np.linalg.svd(problem.x.unit[:, places], full_matrices=False)[2][0]
    moves = np.abs(loadings) > NO_LOADING
    places = places[moves]
    steps = loadings[moves] * problem.x.norms[places]
    return {terms.names[place]: float(step / steps[0]) for place, step in zip(places, steps, strict=True)}


def default_contrasts(problem: Problem) -> list[tuple[Name, Weights]]:
    """The principal contrast of each group of nearly dependent columns, labelled with its own text."""
    problem = problem.conventional
    directions = (principal_direction(problem, group) for group in dependent_groups(problem, exact=False))
    return [(spell(weights), weights) for weights in directions if weights]


def default_sets(problem: Problem) -> dict[Name, list[Name]]:
    """The groups of dependent columns, and then each categorical."""
    problem = problem.conventional
    sets: dict[Name, list[Name]] = {
        listing(group, 6, quote=False): group for group in dependent_groups(problem, exact=True)
    }
    for name in problem.terms.columns:
        first, *others = problem.terms.variables(name)
        if first.coding != "number" and not others:
            sets[name] = [name]
    return sets


def dependent_groups(problem: Problem, *, exact: bool) -> list[list[Name]]:
    """The groups of nearly dependent columns, worst first, and with `exact` then those of identities.

    A near group takes in the columns that an exact dependency ties to it. They move with it, and while they
    stayed outside, it could neither be tested nor have an estimable contrast.
    """
    if saturated(problem):
        return []
    columns = problem.terms.columns
    position = {name: i for i, name in enumerate(columns)}
    near = [[position[name] for name in group.columns] for group in near_groups(problem)]
    identities = [] if problem.full_rank else aliased_sets(problem)
    edges = [(group[0], other) for group in near + identities for other in group[1:]]
    group_of = {i: tuple(group) for group in components(len(columns), edges) for i in group}
    wanted = near + identities if exact else near
    groups = dict.fromkeys(group_of[group[0]] for group in wanted if len(group) > 1)
    return [[columns[i] for i in group] for group in groups]
