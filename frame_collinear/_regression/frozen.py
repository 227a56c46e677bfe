"""The state of a `Fit`. It holds only built-in types and the user's labels, so its pickle outlives a release.

With x the terms of a row, the linear prediction is `combination[0] + combination[1:] @ (x - shift)`, plus the
effects of the row's levels and its offset. Subtracting the shift keeps the digits of columns with large
means.

The entries of format 3:

- `columns`, `levels`, `products`: the `Terms`. `gaps_are_levels` says how a gap in a categorical is read.
- `shares`: each level's share of the training weight, which gives the "mean" of a level that was not seen.
- `shift`, `combination`: as above.
- `checks`: the exact dependencies of the training rows. Each is its text, and the places and values of a
  combination of the shifted terms that lies between -1 and 1 in a row which keeps to it.
- `effects`: for each absorbed categorical its name, its levels, a table, and the mean of each row of the
  table. The table has a value for each level in each of its rows. These are added to the prediction, to each
  check, and to one more check, which fails where the training rows do not link a row's levels.
- `offset`: its expression, or None. `family`: its name, or None.
- `uncertainty`: see `uncertainty`, or None.
- `terms`, `coef`, `stats`, `library`: the two tables, and the library to make them in.
"""

from typing import Any

import numpy as np

from .._blocks.labels import storable
from .._core.equations import Equation, exact_equations, spelt
from .._core.problem import Problem
from .._core.terms import Terms
from .._kernels.fingerprint import uniform
from .._passes import Steps
from .._table import Table
from .._types import Floats, Name
from .penalty import standard_form
from .spectrum import Spectrum
from .uncertainty import uncertainty

FORMAT = 3
MOST_CHECKS = 8  # each costs a product in every prediction, so the others share one random combination
BROKEN = 1e-6  # how far a row may miss a dependency, in standard deviations of the term that it is solved for


def frozen_fit(
    spectrum: Spectrum, lam: float, coef: Table, stats: Table, largest_leverage: float | None = None
) -> Steps[dict[str, Any]]:
    """The state of the fit at `lam`, whose tables are given. For `largest_leverage`, see `uncertainty`."""
    problem = spectrum.problem
    assert problem.target is not None
    x, terms, factor = problem.x, problem.terms, problem.total_factor
    slopes = coef["coef"][int(problem.intercept) :]
    shift, base = np.zeros(x.size), 0.0
    if x.centred:
        shift, base = factor.shift[x.slots] + x.bias, factor.shift[problem.target]
    if problem.intercept:
        base += factor.offset[problem.target] - slopes @ factor.offset[x.slots]
    checks = _checks(problem, _open_equations(spectrum, lam))
    state = {
        "format": FORMAT,
        "columns": list(terms.columns),
        "levels": {name: list(map(storable, levels)) for name, levels in terms.levels.items()},
        "products": {
            name: [list(map(tuple, part)) for part in parts] for name, parts in terms.products.items()
        },
        "shares": {name: _shares(problem, name, factor.shift) for name in terms.levels},
        "shift": (shift - _lone_levels(problem)).tolist(),
        "combination": [float(base), *slopes.tolist()],
        "checks": [(text, np.flatnonzero(row).tolist(), row[row != 0].tolist()) for text, row in checks],
        "effects": [],
        "offset": None,
        "family": problem.setting.family,
        "uncertainty": (yield from uncertainty(spectrum, lam, largest_leverage)),
        "terms": list(coef["term"]),
        "coef": {name: values.tolist() for name, values in coef.columns.items()},
        "stats": dict(zip(stats["statistic"], stats["value"].tolist(), strict=True)),
    }
    # What a transform has taken out of the residual belongs to the prediction, and likewise for a check.
    combinations = np.zeros((1 + len(checks), len(factor.shift)))
    combinations[:, x.slots] = -np.array([slopes, *(row for _, row in checks)])
    combinations[0, problem.target] = 1.0
    for replay in problem.transform.replays:
        state.update(replay(combinations))
    return state


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """A state of any format, in today's."""
    if state["format"] == 1:
        added = {"products": {}, "effects": [], "checks": [], "gaps_are_levels": False}
        state = {**state, **added, "format": 2, "shares": _shares_in_format_1(state)}
    if state["format"] == 2:
        effects = [
            (name, levels, [values, [0.0] * len(values)], [mean, 0.0])
            for name, levels, values, mean in state["effects"]
        ]
        state = {
            **state,
            "format": 3,
            "effects": effects,
            "offset": None,
            "family": None,
            "uncertainty": None,
        }
    return state


def _shares_in_format_1(state: dict[str, Any]) -> dict[Name, list[float]]:
    """Format 1 has the shares of the levels only as the shift of their terms, and only with an intercept."""
    if len(state["terms"]) == len(state["shift"]):
        return {}
    terms, shares = Terms(state["columns"], state["levels"]), {}
    for name, levels in terms.levels.items():
        others = [state["shift"][i] for i in terms.of(terms.columns.index(name))][: len(levels) - 1]
        shares[name] = [1.0 - sum(others), *others]
    return shares


def _lone_levels(problem: Problem) -> Floats:
    """One for the term of a categorical that has a single level, since a new frame reads it as zeros."""
    terms = problem.terms
    lone = [len(terms.levels.get(name, ())) == 1 and name != problem.setting.full for name in terms.columns]
    return np.array(lone, dtype=float)[terms.owners]


def _shares(problem: Problem, name: Name, means: Floats) -> list[float]:
    others = means[problem.setting.level_slots[name]]
    shares = dict(zip(problem.setting.terms.levels[name], [1.0 - others.sum(), *others], strict=False))
    return [float(shares[level]) for level in problem.terms.levels[name]]


def _open_equations(spectrum: Spectrum, lam: float) -> list[Equation]:
    """The exact dependencies along which the fit is arbitrary. A penalty settles those that it touches."""
    problem = spectrum.problem
    if lam == 0:
        return exact_equations(problem)
    if problem.full_rank or problem.wide:
        return []
    free = standard_form(spectrum.penalty, problem).null

    def is_free(equation: Equation) -> bool:
        direction = _check(problem, equation) * spectrum.scales
        penalised = direction - free @ (free.T @ direction)
        return bool(np.linalg.norm(penalised) < BROKEN * np.linalg.norm(direction))

    return list(filter(is_free, exact_equations(problem))) if free.size else []


def _checks(problem: Problem, equations: list[Equation]) -> list[tuple[str, Floats]]:
    """The text and the combination of each of these exact dependencies."""
    checks = [(spelt(problem, each, 8), _check(problem, each)) for each in equations[:MOST_CHECKS]]
    if others := equations[MOST_CHECKS:]:
        together = np.zeros(problem.size)
        for weight, each in zip(uniform(np.arange(len(others))) / len(others), others, strict=True):
            together += weight * _check(problem, each)
        checks.append(("another such equation", together))
    return checks


def _check(problem: Problem, equation: Equation) -> Floats:
    """The equation as a combination of the terms, divided by how far a row may miss it."""
    x, first = problem.x, int(problem.intercept)
    row = np.zeros(first + x.size)
    row[equation.others], row[equation.pivot] = -equation.coefficients, 1.0
    row, pivot = row[first:], equation.pivot - first
    length = 0.0 if x.constant[pivot] else x.norms[pivot]
    allowed = (BROKEN * length + 10 * np.abs(row) @ x.noise) / np.sqrt(problem.weight)
    return row / (allowed or BROKEN)
