"""What a `Fit` stores: built-in types and the user's labels, without rows or arrays.

With x the terms, a prediction is `combination[0] + combination[1:] @ (x - shift)`, plus the fixed effects.
The shift keeps the digits of columns with large means.
"""

from typing import Any

import numpy as np

from .._core.equations import Equation, exact_equations
from .._core.problem import Problem
from .._core.terms import Terms
from .._kernels.fingerprint import uniform
from .._table import Table
from .._types import Floats

FORMAT = 2
MOST_CHECKS = 8  # further dependencies are checked together, as one random combination
BROKEN = 1e-6  # how far a row may miss a dependency, in standard deviations of its pivot


def freeze(problem: Problem, coef: Table, stats: Table) -> dict[str, Any]:
    """The state of a fit."""
    assert problem.target is not None
    x, terms, setting = problem.x, problem.terms, problem.setting
    slopes, factor = (
        coef["coef"][int(problem.intercept) :],
        setting.effects.total if setting.effects else problem.factor,
    )
    shift, base, effects = np.zeros(x.size), 0.0, []
    if x.centred:
        shift, base = factor.shift[x.slots] + x.bias, factor.shift[problem.target]
    if problem.intercept:
        base += factor.offset[problem.target] - slopes @ factor.offset[x.slots]
    if setting.effects:
        residual = np.zeros(len(factor.shift))
        residual[x.slots], residual[problem.target] = -slopes, 1.0
        for name, codes, values, mean in setting.effects.estimates(residual):
            levels = list(setting.keys[name])
            effects.append(
                (name, [_built_in(levels[code]) for code in codes.tolist()], values.tolist(), mean)
            )
    alone = [
        len(terms.levels.get(terms.columns[i], ())) == 1 and terms.columns[i] != setting.full
        for i in terms.owners
    ]
    return {
        "format": FORMAT,
        "columns": list(terms.columns),
        "levels": {name: list(map(_built_in, levels)) for name, levels in terms.levels.items()},
        "products": {
            name: [list(map(tuple, part)) for part in parts] for name, parts in terms.products.items()
        },
        "shares": {name: _shares(problem, name, factor.shift) for name in terms.levels},
        "shift": (shift - alone).tolist(),  # a lone level is read as a column of zeros
        "combination": [float(base), *slopes.tolist()],
        "effects": effects,
        "checks": _checks(problem) if coef["lam"][0] == 0 and not setting.effects else [],
        "terms": list(coef["term"]),
        "coef": {name: values.tolist() for name, values in coef.columns.items()},
        "stats": dict(zip(stats["statistic"], stats["value"].tolist(), strict=True)),
    }


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """A state in today's format. Format 1 has the shares of levels only as the shift of a centred fit."""
    if state["format"] == FORMAT:
        return state
    terms, shares = Terms(state["columns"], state["levels"]), {}
    for name, levels in terms.levels.items() if len(state["terms"]) > len(state["shift"]) else ():
        own = [state["shift"][i] for i in terms.of(terms.columns.index(name))][: len(levels) - 1]
        shares[name] = [1.0 - sum(own), *own]
    return {
        **state,
        "format": FORMAT,
        "products": {},
        "shares": shares,
        "effects": [],
        "checks": [],
        "gaps_are_levels": False,
    }


def _built_in(level: Any) -> Any:
    kind = type(level)
    return kind.__mro__[1](level) if kind.__module__.startswith("frame_collinear") else level


def _shares(problem: Problem, name: Any, means: Floats) -> list[float]:
    others = means[problem.setting.level_slots[name]]
    shares = dict(zip(problem.setting.terms.levels[name], [1.0 - others.sum(), *others], strict=False))
    return [float(shares[level]) for level in problem.terms.levels[name]]


def _checks(problem: Problem) -> list[tuple[str, list[int], list[float]]]:
    """The exact dependencies: their text, and a combination of the shifted terms that stays within 1 of 0."""
    x, first, equations = problem.x, int(problem.intercept), exact_equations(problem)

    def combination(equation: Equation) -> Floats:
        row = np.zeros(x.size + first)
        row[equation.others], row[equation.pivot] = -equation.coefficients, 1.0
        row, pivot = row[first:], equation.pivot - first
        allowed = BROKEN * x.norms[pivot] * ~x.constant[pivot] + 10 * np.abs(row) @ x.noise
        return row / (allowed / np.sqrt(problem.weight) or BROKEN)

    rows = [(each.text(problem.labels, 8), combination(each)) for each in equations[:MOST_CHECKS]]
    if others := equations[MOST_CHECKS:]:
        mix = uniform(np.arange(len(others))) / len(others)
        rows.append(
            (
                "another such equation",
                sum((w * combination(each) for w, each in zip(mix, others, strict=True)), np.zeros(x.size)),
            )
        )
    return [(text, np.flatnonzero(row).tolist(), row[row != 0].tolist()) for text, row in rows]
