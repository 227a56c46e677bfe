"""Sort the columns that nearly depend on one another into groups that do not overlap.

Each column whose VIF is over the limit is regressed on the few others that explain it. That gives it a *tie*
to each of them, measured by the partial R². Strong ties form the groups. A weak tie only brings in a column
that has no group yet, because on real tables weak ties would join everything to everything.

The work is done on `Units`, so that a set of dummy columns counts as one categorical.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.equations import Equation, spelt
from .._core.problem import Problem
from .._types import Bools, Floats, Ints, Name
from .aliasing import components, redundant
from .centred import HALF, near_equation
from .support import Explainer
from .units import Units

# A tie is strong from this R². On its own it then multiplies a variance by five, half of the usual limit.
STRONG = 0.8
# Unrelated columns have a VIF of about rows / residual df. From this value on, chance is a large part of any.
CROWDED = 3.0
# A column with a smaller VIF has hardly any trouble of its own, so it joins a group only if it is needed.
BYSTANDER_VIF = 2.5
FAINT = 0.2  # with a weaker tie than this, so does any column whose own VIF is under the limit


@dataclass(frozen=True)
class NearGroup:
    """Columns that nearly depend on one another, and how.

    The *pivot* is the member with the largest VIF. It is one column, or one set of dummy columns.
    """

    vifs: dict[Name, float]  # the adjusted VIF of each column, in the order of the design
    pivot: list[Name]
    pivot_terms: int  # with several, `r2` is that of the contrast of them that is explained best
    r2: float  # of the pivot, on the members that explain it
    least_correlation: float  # the smallest in size between two members; NaN if one has several terms
    equation: Equation | None  # of the pivot; None if it, or a column that explains it, has several terms
    partial_r2: Floats  # of each term on the right of the equation
    problem: Problem  # the design without its exactly redundant columns, to which `equation` refers

    @property
    def columns(self) -> list[Name]:
        """The members, in the order of the design."""
        return list(self.vifs)

    def equation_text(self, most: int) -> str:
        """The equation, with at most `most` terms, which are then the strongest. Empty if there is none."""
        equation = self.equation
        if equation is None:
            return ""
        if len(equation.others) > most:
            order = np.argsort(-self.partial_r2)
            others, coefficients = equation.others[order], equation.coefficients[order]
            equation = Equation(equation.pivot, others, coefficients, False, equation.constant)
        return spelt(self.problem, equation, most)


class _Explanation(NamedTuple):
    """The regression of one unit on the few others that explain it."""

    vector: Floats  # what was regressed, in the rows of the problem's root
    ties: dict[int, float]  # the partial R² of each unit that explains it
    rss: float


def saturated(problem: Problem) -> bool:
    """Whether there are so few rows that the terms would depend on one another whatever their values."""
    return problem.wide and not problem.residual_df


def crowded(problem: Problem) -> bool:
    """Whether there are so few rows for the terms that even unrelated columns would have large VIFs."""
    return problem.rows - problem.unpenalised >= CROWDED * problem.residual_df and problem.size > 1


def near_groups(problem: Problem, max_vif: float = 10.0) -> list[NearGroup]:
    """The groups that hold the columns whose adjusted VIF is over `max_vif`, the worst group first.

    Exactly redundant columns are set aside first, since their infinite VIFs would hide the near dependencies.
    """
    problem = problem.conventional
    if saturated(problem) or problem.x.rank.value < 2:
        return []
    reduced = _without_redundant(problem)
    units, explainer = Units(reduced), Explainer(reduced)
    worst_first = np.argsort(-units.vifs, kind="stable").tolist()
    inflated = [unit for unit in worst_first if max_vif < units.vifs[unit] < np.inf]
    everything = np.ones(len(units), dtype=bool)
    explanations = {unit: _explain(units, explainer, unit, everything) for unit in inflated}
    if crowded(reduced):
        # Keep a column only if its few partners alone give it half the limit. The rest is chance.
        explanations = {unit: each for unit, each in explanations.items() if each.rss < 2 / max_vif}

    explanations = {
        unit: _without_bystanders(units, explainer, each, max_vif) for unit, each in explanations.items()
    }
    groups = components(len(units), _strong_ties(units, explainer, explanations))
    _add_weak_ties(groups, explanations)
    position = {name: i for i, name in enumerate(problem.terms.columns)}
    described = []
    for members in groups:
        pivot = next(unit for unit in explanations if unit in members)
        described.append(_describe(units, explainer, members, pivot, position))
    return sorted(described, key=lambda group: -group.vifs[group.pivot[0]])


def _without_redundant(problem: Problem) -> Problem:
    """Drop what exact dependencies make redundant. Columns go by name, so their order changes nothing."""
    # A column can be redundant only if each of its terms is part of some dependency.
    if problem.full_rank or not np.minimum.reduceat(problem.x.basis.involved, problem.terms.starts).any():
        return problem
    columns = problem.terms.columns
    by_name = np.array(sorted(range(len(columns)), key=lambda i: str(columns[i])))
    gone = redundant(problem.select(by_name.tolist()), np.zeros(len(columns)))
    if not gone:
        return problem
    return problem.select(np.setdiff1d(by_name, by_name[gone]).tolist())


def _explain(units: Units, explainer: Explainer, unit: int, among: Bools) -> _Explanation:
    """Regress a unit on those of the units `among` that matter to it."""
    vector, inverse_row = _best_explained_direction(units, unit)
    allowed = among[units.owners] & (units.owners != unit) & units.inverse.any(axis=1)
    # With few rows any column can be explained by enough others, so none is added just to reach the goal.
    goal = 1.0 if crowded(units.problem) else HALF
    support = explainer.support(vector, allowed, explainer.direct(inverse_row), goal)
    terms = np.flatnonzero(allowed & np.isin(units.owners, units.owners[support]))
    fit, owners = explainer.fit(vector, terms), units.owners[terms]
    ties = dict(zip(owners.tolist(), fit.partial_r2.tolist(), strict=True))
    for other in ties:
        if units.widths[other] > 1:
            ties[other] = fit.joint_r2(owners == other)
    return _Explanation(vector, ties, fit.rss)


def _best_explained_direction(units: Units, unit: int) -> tuple[Floats, Floats]:
    """The combination of a unit's terms that the other columns explain best, and its row of the inverse."""
    x, terms = units.problem.x, units.terms[unit]
    if len(terms) == 1:
        return x.unit[:, terms[0]], units.inverse[terms[0]]
    inverse_row = np.linalg.svd(units.contrasts(unit), full_matrices=False)[2][0]
    residual = inverse_row if x.basis.rotation is None else x.basis.rotation @ inverse_row
    span = np.linalg.qr(x.unit[:, terms])[0]
    vector = span @ (span.T @ residual)
    return vector / np.linalg.norm(vector), inverse_row


def _without_bystanders(
    units: Units, explainer: Explainer, explanation: _Explanation, max_vif: float
) -> _Explanation:
    """Cut the ties to units of small VIF, unless that more than doubles what is left unexplained.

    So a dummy that merely helps to explain a column by its square stays out of their group, but the many
    unrelated parts of a total, each with a small VIF, stay in it.
    """
    ties = {
        other: tie
        for other, tie in explanation.ties.items()
        if units.vifs[other] >= (BYSTANDER_VIF if tie >= FAINT else max_vif)
    }
    if not ties or len(ties) == len(explanation.ties):
        return explanation
    terms = np.flatnonzero(np.isin(units.owners, list(ties)) & units.inverse.any(axis=1))
    rss = explainer.fit(explanation.vector, terms).rss
    return _Explanation(explanation.vector, ties, rss) if rss <= 2 * explanation.rss else explanation


def _strong_ties(
    units: Units, explainer: Explainer, explanations: dict[int, _Explanation]
) -> list[tuple[int, int]]:
    """The pairs of units with a strong partial R², or with a strong plain one."""
    pairs: list[tuple[int, int]] = []
    is_single = (units.widths == 1)[units.owners]
    for unit, explanation in explanations.items():
        partners = [other for other, tie in explanation.ties.items() if tie >= STRONG]
        # A categorical counts only if no number does: a panel's firm would tie every column together.
        partners = [other for other in partners if units.widths[other] == 1] or partners
        if units.widths[unit] == 1:
            correlated = is_single & (np.square(explainer.gram[units.terms[unit][0]]) >= STRONG)
            partners += [other for other in units.owners[correlated].tolist() if other != unit]
        pairs += [(unit, other) for other in partners]
    return pairs


def _add_weak_ties(groups: list[list[int]], explanations: dict[int, _Explanation]) -> None:
    """Put each unit without a group into that of its strongest tie. No two groups are merged."""
    group_of = {unit: group for group in groups for unit in group}
    ties = [(tie, unit, other) for unit, each in explanations.items() for other, tie in each.ties.items()]
    for _, unit, other in sorted(ties, reverse=True):
        if unit not in group_of and other not in group_of:
            group_of[unit] = [unit]
            groups.append(group_of[unit])
        for guest, host in ((unit, other), (other, unit)):
            if guest not in group_of:
                group_of[guest] = group_of[host]
                group_of[host].append(guest)


def _describe(
    units: Units, explainer: Explainer, members: list[int], pivot: int, position: dict[Name, int]
) -> NearGroup:
    """Explain the pivot again, by the members of its own group alone."""
    among = np.isin(np.arange(len(units)), members)
    explanation = _explain(units, explainer, pivot, among)
    terms: Ints = np.flatnonzero(among[units.owners])
    least_correlation = np.nan
    if len(terms) == len(members):
        least_correlation = float(np.abs(explainer.gram[np.ix_(terms, terms)]).min())

    equation = None
    partial_r2: Floats = np.zeros(0)
    support = np.flatnonzero(np.isin(units.owners, list(explanation.ties)))
    if units.widths[pivot] == 1 and len(support) == len(explanation.ties) > 0:
        fit = explainer.fit(explanation.vector, support)
        equation = near_equation(units.problem, int(units.terms[pivot][0]), support, fit)
        partial_r2 = fit.partial_r2

    vifs = {name: float(units.vifs[unit]) for unit in members for name in units.names(unit)}
    return NearGroup(
        vifs={name: vifs[name] for name in sorted(vifs, key=position.__getitem__)},
        pivot=units.names(pivot),
        pivot_terms=int(units.widths[pivot]),
        r2=1.0 - explanation.rss,
        least_correlation=least_correlation,
        equation=equation,
        partial_r2=partial_r2,
        problem=units.problem,
    )
