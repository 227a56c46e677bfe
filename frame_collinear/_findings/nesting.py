"""Categoricals of very many levels, and the columns that they explain.

Such a column, a country in a panel or the owner of a farm, explains whatever is constant within its levels.
That says nothing against the coarser column, which is often the one that the analyst cares about.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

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


def find_nested(evidence: Evidence) -> dict[Name, tuple[Name, ...]]:
    """For each column that much finer categoricals determine, the one that does so, or else all of them."""
    problem = evidence.problem
    terms, nested = problem.terms, dict[Name, tuple[Name, ...]]()
    if problem.full_rank or saturated(problem):
        return nested
    fine = sorted(many_levelled(problem), key=lambda name: len(terms.levels[name]))
    for finer in dict.fromkeys([*((name,) for name in fine), tuple(fine)] if fine else []):
        own = terms.of(*map(terms.columns.index, finer))
        span = (
            linalg.orth(problem.x.unit[:, own], 1e-10)
            if len(finer) > 1
            else np.linalg.qr(problem.x.unit[:, own])[0]
        )
        explained = np.square(span.T @ problem.x.unit).sum(axis=0) > 1 - UNEXPLAINED
        for i in np.flatnonzero(np.minimum.reduceat(explained, terms.starts)).tolist():
            name = terms.columns[i]
            is_coarser = name not in finer and terms.widths[i] < len(own)
            if is_coarser and not any(is_code_of(evidence, name, each) for each in finer):
                nested.setdefault(name, finer)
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
    terms, coarser = evidence.problem.terms, dict[tuple[Name, ...], list[Name]]()
    for name, finer in evidence.once(find_nested).items():
        coarser.setdefault(finer, []).append(name)
    for finer, columns in coarser.items():
        levels = f"{sum(len(terms.levels[name]) for name in finer):,} levels"
        who = verb(
            finer,
            f"{finer[0]}, with its {levels}, determines",
            f"{names(finer, 3)}, with their {levels}, determine",
        )
        effect = verb(columns, "its effect", "their effects")
        those = verb(finer, str(finer[0]), "the finer columns")
        detail = f"That is nesting, and does no harm to the fit. To estimate {effect}, leave out {those}."
        brief = f"no effect of {names(columns, 3)} can be estimated beside {names(finer, 2)}"
        headline = f"{who} {names(columns, 4)}."
        yield Finding("exact", False, terms.sources(*finer, *columns), headline, detail, brief=brief)
