"""The table of `prune_steps`: the drops are played again, to say why each column went."""

from typing import NamedTuple

import numpy as np

from .._core.problem import Problem
from .._table import Table, TextLists, Texts
from .._types import Name
from .prune import Rules, as_pruned, without_columns
from .stepwise import Backward
from .units import Units


class _Step(NamedTuple):
    dropped: Name
    vif: float
    explained_by: list[Name]
    max_vif_before: float


def step_table(problem: Problem, rules: Rules, gone: list[Name]) -> Table:
    """Describe some drops. Those of an exact dependency come first, and the others keep their order."""
    problem, _ = as_pruned(problem, rules)
    places = {name: i for i, name in enumerate(problem.terms.columns)}
    last = [places.pop(name) for name in gone]
    # With the first drop last, the dropped columns are the ones that a basis takes for dependent.
    problem, kept = problem.select([*places.values(), *last[::-1]]), len(places)

    steps = _exact_steps(problem, kept) if gone else []
    problem, worst = without_columns(problem, [step.dropped for step in steps]), np.nan
    if gone and problem.size:
        units = Units(problem)
        state = Backward(units)

        def largest_vif() -> float:
            return np.inf if units.aliased.any() else float(np.exp(state.logs.max()))

        for unit in reversed(range(len(units))):
            if units.columns[unit][0] >= kept:
                partners = [name for other in state.partners(unit) for name in units.names(other)]
                vif, before = float(np.exp(state.logs[unit])), largest_vif()
                steps += [_Step(name, vif, partners, before) for name in units.names(unit)]
                state.drop(unit)
        worst = largest_vif()
    return Table(
        {"step": np.arange(1, len(steps) + 1)},
        {
            "dropped": Texts(step.dropped for step in steps),
            "vif": np.array([step.vif for step in steps], dtype=float),
            "explained_by": TextLists(step.explained_by for step in steps),
            "max_vif_after": np.array([*(step.max_vif_before for step in steps), worst][1:], dtype=float),
        },
    )


def _exact_steps(problem: Problem, kept: int) -> list[_Step]:
    """Describe the columns, after the first `kept`, that earlier ones give exactly."""
    if problem.full_rank:
        return []
    basis, terms, steps = problem.x.basis, problem.terms, []
    dependent, independent = terms.owners[basis.dependent], terms.owners[basis.independent]
    for column in np.unique(dependent[dependent >= kept])[::-1].tolist():
        others = np.unique(independent[basis.coefficients[:, dependent == column].any(axis=1)])
        partners = [terms.columns[i] for i in others if i != column]
        steps.append(_Step(terms.columns[column], np.inf, partners, np.inf))
    return steps
