"""Whether a column is redundant only on the rows that the gaps of other columns leave."""

from dataclasses import replace
from functools import partial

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
MARGIN = 1.5


def unconfirmed(
    problem: Problem, drops: list[list[Name]], exact: set[Name], max_vif: float
) -> Steps[list[Name]]:
    """Of the sets of columns that are dropped in this order, those that the other rows speak for.

    Each is explained by a few columns that are still there, and is measured again on all rows complete in
    those.
    """
    audit, terms, setting = problem.factor.audit, problem.terms, problem.setting
    many = audit.dropped >= MANY_LOST * (audit.used + audit.dropped)
    gaps = audit.gaps[: len(setting.terms.owners)]
    sparse = frozenset(setting.terms.columns[i] for i in setting.terms.owners[gaps > 0])
    if not audit.dropped or not sparse:
        return []
    explainer, allowed, checks = Explainer(problem), np.ones(problem.size, dtype=bool), []
    for names in drops:
        own = terms.of(*map(terms.columns.index, names))
        allowed[own] = False
        if many or names[0] in exact:
            mix = problem.x.unit[:, own] @ np.sqrt(np.arange(1.0, len(own) + 1))
            most = max(problem.rows // ROWS_A_TERM, 1) if many else problem.size
            support = explainer.support(mix / (np.linalg.norm(mix) or 1.0), allowed, None, 1 / max_vif, most)
            others = [terms.columns[i] for i in np.unique(terms.owners[support])]
            # The levels of fixed effects and the weights of a family are known only on the complete rows.
            checks.append(
                (
                    names,
                    others,
                    sparse - {*names, *others} if problem.transform.row_by_row else frozenset(),
                )
            )
    wider = yield from all_of({ignored: _wider(problem, ignored) for _, _, ignored in checks})
    least = max_vif / MARGIN
    return [
        n for names, others, ignored in checks if _vif(wider[ignored], names, others) < least for n in names
    ]


def _wider(problem: Problem, ignored: frozenset[Name]) -> Steps[Problem]:
    if not ignored:
        return problem
    terms = problem.setting.terms
    factor = yield Pass(partial(_factorize, 1 + terms.of(*map(terms.columns.index, ignored))))
    return Problem.of(problem.setting, factor).conventional.with_intercept(problem.intercept)


def _factorize(ignored: Ints, rows: Rows) -> Factor:
    return factorize(replace(rows, sheet=replace(rows.sheet, ignored=ignored)))


def _vif(problem: Problem, names: list[Name], others: list[Name]) -> float:
    """That of the best explained direction of some columns."""
    part = problem.select([problem.terms.columns.index(name) for name in [*others, *names]])
    own, units = part.terms.of(*range(len(others), len(others) + len(names))), Units(part)
    if part.x.basis.involved[own].all():
        return np.inf
    rows = [units.contrasts(unit) for unit in np.unique(units.owners[own])]
    return max((float(svd(each)[1][0]) ** 2 for each in rows if len(each)), default=np.inf)
