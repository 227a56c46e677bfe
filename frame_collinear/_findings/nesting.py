"""Categoricals of very many levels, and the columns that they explain.

Such a column, a country in a panel or the owner of a farm, explains whatever is constant within its levels.
That says nothing against the coarser column, which is often the one that the analyst cares about.
"""

from collections.abc import Iterator

import numpy as np

from .._core.problem import Problem
from .._diagnostics.near_groups import saturated
from .._types import Name
from .._wording import names, verb
from .finding import Evidence, Finding

MANY_LEVELS = 20  # from here on the levels are units, such as firms or places, and not kinds
UNEXPLAINED = 1e-12  # the share of a term's variance that rounding can leave


def many_levelled(problem: Problem) -> list[Name]:
    """The categorical predictors that have very many levels."""
    terms = problem.terms
    return [name for name in terms.columns if len(terms.levels.get(name, ())) >= MANY_LEVELS]


def find_nested(evidence: Evidence) -> dict[Name, Name]:
    """For each column that is constant within the levels of a much finer one, that finer column."""
    problem = evidence.problem
    terms, nested = problem.terms, dict[Name, Name]()
    if problem.full_rank or saturated(problem):
        return nested
    for fine in sorted(many_levelled(problem), key=lambda name: len(terms.levels[name])):
        own = terms.of(terms.columns.index(fine))
        span = np.linalg.qr(problem.x.unit[:, own])[0]
        explained = np.square(span.T @ problem.x.unit).sum(axis=0) > 1 - UNEXPLAINED
        for i in np.flatnonzero(np.minimum.reduceat(explained, terms.starts)).tolist():
            name = terms.columns[i]
            if terms.widths[i] < len(own) and not is_code_of(evidence, name, fine):
                nested.setdefault(name, fine)
    return nested


def is_code_of(evidence: Evidence, number: Name, categorical: Name) -> bool:
    """Whether a numeric column numbers the levels of a categorical that determines it, one by one."""
    sample = evidence.sample
    if number not in sample.numbers or categorical not in sample.codes:
        return False
    values = np.unique(sample.numbers[number][sample.used])
    levels = len(np.unique(sample.codes[categorical][sample.used]))
    return len(values) == levels and (
        levels < MANY_LEVELS or bool(np.ptp(values) < 2 * levels and not (values % 1).any())
    )


def nesting(evidence: Evidence) -> Iterator[Finding]:
    """Note the columns that are constant within the levels of a finer one."""
    terms, coarser = evidence.problem.terms, dict[Name, list[Name]]()
    for name, fine in evidence.once(find_nested).items():
        coarser.setdefault(fine, []).append(name)
    for fine, columns in coarser.items():
        headline = f"{fine}, with its {len(terms.levels[fine]):,} levels, determines {names(columns, 4)}."
        effect = verb(columns, "its effect", "their effects")
        detail = f"That is nesting, and does no harm to the fit. To estimate {effect}, leave out {fine}."
        yield Finding("exact", False, terms.sources(fine, *columns), headline, detail)
