"""What a drop does to the coefficients that stay."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._core.problem import Problem
from .._diagnostics.near_groups import crowded
from .._findings.groups import find_groups_of_rows
from .._findings.nesting import many_levelled
from .._findings.series import find_series
from .._types import Name
from .._wording import names, verb
from .candidate import Candidate

MOVES = 0.7  # a change in a t value that is more than a nudge


class _Estimate(NamedTuple):
    """A coefficient and its ordinary standard error."""

    value: float
    se: float

    @property
    def t(self) -> float:
        return float(np.divide(self.value, self.se))


def changed_coefficients(before: Candidate, after: Candidate) -> str:
    """Name the coefficients that change sign, or become significant, between two models."""
    if not before.target or not before.problem.y.projection[1]:
        return ""
    old, new = _estimates(before.evidence.problem), _estimates(after.problem.conventional)
    was, now = (_critical_t(each.problem) for each in (before, after))
    by_size = sorted((term for term in new if term in old), key=lambda term: -abs(new[term].t))
    flipped = [term for term in by_size if old[term].value * new[term].value < 0]
    unclear = [term for term in flipped if abs(old[term].t) < was and abs(new[term].t) < now]
    flipped = [term for term in flipped if term not in unclear]

    promoted = [term for term in by_size if abs(old[term].t) < was and abs(new[term].t) >= now]
    barely = [term for term in promoted if abs(new[term].t - old[term].t) < MOVES]
    promoted = [term for term in promoted if term not in barely]
    # A coefficient stands in for the dropped ones if it has taken over a good part of its size from them.
    sharper = [term for term in promoted if old[term].value / new[term].value > 2 / 3]
    grown = [term for term in promoted if term not in sharper]

    clauses = []
    if flipped:
        clauses.append(f"{names(flipped, 5)} {verb(flipped, 'changes', 'change')} sign")
    if grown and grown == flipped:
        clauses[0] += f" and {verb(grown, 'becomes', 'become')} significant"
    elif grown:
        clauses.append(_become_significant(grown))
    text = f" Then {', and '.join(clauses)}, by standing in for what was dropped." if clauses else ""
    if sharper:
        text += f" {_become_significant(sharper)}, mainly through a smaller standard error."
    if promoted:
        text += _doubt_about_the_tests(before, after)
    if barely:
        text += f" {_become_significant(barely)}, but only by a nudge."
    if unclear:
        text += f" {names(unclear, 3)} {verb(unclear, 'changes', 'change')} sign, but only within the noise."
    return text


def _become_significant(terms: list[Name]) -> str:
    return f"{names(terms, 4)} {verb(terms, 'becomes', 'become')} significant"


def _doubt_about_the_tests(before: Candidate, after: Candidate) -> str:
    series, groups = before.evidence.once(find_series), before.evidence.once(find_groups_of_rows)
    if after.spec.cluster is not None:
        return " That is by ordinary tests, and the model's clustered ones may well not agree."
    if groups is not None or (series is not None and series.autocorrelation):
        return " That is by ordinary tests, which are too good for these rows."
    return " With so few rows, such tests mean little." if crowded(after.problem) else ""


def _critical_t(problem: Problem) -> float:
    """The size from which an ordinary test at the 5% level calls a coefficient significant."""
    return float(
        special.ndtri(0.975) if problem.setting.family else special.stdtrit(problem.residual_df, 0.975)
    )


def _estimates(problem: Problem) -> dict[Name, _Estimate]:
    """The estimable terms, apart from the levels of many-levelled columns, in the frame's units."""
    basis, terms, fine = problem.x.basis, problem.terms, many_levelled(problem)
    coordinates, rss = problem.y.projection
    # Under a family the working response has unit variance. Its length is scaled to one here.
    variance = problem.y.norm**-2.0 if problem.setting.family else np.divide(rss, problem.residual_df)
    units = problem.y.norm / problem.x.norms[basis.independent]
    values = units * (basis.inverse @ coordinates)
    errors = units * np.linalg.norm(basis.inverse, axis=1) * np.sqrt(variance)
    return {
        terms.names[term]: _Estimate(value, se)
        for term, value, se in zip(basis.independent, values, errors, strict=True)
        if not basis.involved[term] and terms.columns[terms.owners[term]] not in fine
    }
