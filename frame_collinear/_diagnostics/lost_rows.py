"""Check a drop on the rows that gaps in other columns have cost.

A column can look redundant only because the complete rows are a special kind: among those with a mortgage,
everyone is an owner. So it is explained by a few columns, and measured again on all rows complete in those.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._blocks.rows import Rows
from .._core.linalg import svd
from .._core.problem import Problem
from .._kernels.factor import Factor
from .._kernels.factorize import factorize
from .._passes import Pass, Steps, all_of
from .._types import Ints, Name
from .support import Explainer
from .units import Units

MANY_LOST = 0.25  # from this share of the rows on, near dependencies are checked too, and not only exact ones
ROWS_A_TERM = 5  # with fewer, chance explains much
MARGIN = 1.5  # a drop stands if its few partners alone give the column a VIF within this factor of the limit


class _Check(NamedTuple):
    """One drop, the columns that explain it, and the columns whose gaps can be ignored in measuring that."""

    names: list[Name]
    partners: list[Name]
    ignored: frozenset[Name]


def unconfirmed(
    problem: Problem, drops: list[list[Name]], exact: set[Name], max_vif: float
) -> Steps[list[Name]]:
    """Return the columns, among some drops in order, that are not redundant on the other rows.

    `exact` names those that the complete rows show to be exactly redundant.
    """
    audit, terms, all_terms = problem.factor.audit, problem.terms, problem.setting.terms
    has_gaps = audit.gaps[: len(all_terms.owners)] > 0
    sparse = frozenset(all_terms.columns[i] for i in all_terms.owners[has_gaps])
    if not audit.dropped or not sparse:
        return []
    many_are_lost = audit.dropped >= MANY_LOST * (audit.used + audit.dropped)
    most_partners = max(problem.rows // ROWS_A_TERM, 1) if many_are_lost else problem.size

    explainer, remaining, checks = Explainer(problem), np.ones(problem.size, dtype=bool), []
    for names in drops:
        own = terms.of(*map(terms.columns.index, names))
        remaining[own] = False
        if not many_are_lost and names[0] not in exact:
            continue
        # Unequal weights make one vector that needs every column which explains any of the terms.
        mix = problem.x.unit[:, own] @ np.sqrt(np.arange(1.0, len(own) + 1))
        mix /= np.linalg.norm(mix) or 1.0
        support = explainer.support(mix, remaining, None, 1 / max_vif, most_partners)
        partners = [terms.columns[i] for i in np.unique(terms.owners[support])]
        # The levels of fixed effects and the weights of a family are known only on the complete rows.
        ignored = sparse - {*names, *partners} if problem.transform.row_by_row else frozenset()
        checks.append(_Check(names, partners, ignored))

    wider = yield from all_of({check.ignored: _wider(problem, check.ignored) for check in checks})
    failed = [
        each for each in checks if _vif(wider[each.ignored], each.names, each.partners) < max_vif / MARGIN
    ]
    return [name for check in failed for name in check.names]


def _wider(problem: Problem, ignored: frozenset[Name]) -> Steps[Problem]:
    """The problem of the rows that are complete in all but the `ignored` columns."""
    if not ignored:
        return problem
    terms = problem.setting.terms
    memo, key = problem.factor.memo, ("without the gaps of", ignored)  # a report asks for it at each step
    if key not in memo:
        memo[key] = yield Pass(partial(_factorize, 1 + terms.of(*map(terms.columns.index, ignored))))
    return Problem.of(problem.setting, memo[key]).conventional.with_intercept(problem.intercept)


def _factorize(ignored: Ints, rows: Rows) -> Factor:
    return factorize(replace(rows, sheet=replace(rows.sheet, ignored=ignored)))


def _vif(problem: Problem, names: list[Name], others: list[Name]) -> float:
    """The VIF of the combination of some columns that the `others` explain best."""
    part = problem.select([problem.terms.columns.index(name) for name in [*others, *names]])
    own, units = part.terms.of(*range(len(others), len(others) + len(names))), Units(part)
    if part.x.basis.involved[own].all():
        return np.inf
    rows = [units.contrasts(unit) for unit in np.unique(units.owners[own])]
    return max((float(svd(each)[1][0]) ** 2 for each in rows if len(each)), default=np.inf)
