"""Near dependencies, as disjoint groups of columns.

Each inflated column is explained by a few others. *Strong* ties make the groups. A weak tie only brings in a
column that has no group yet, since on real tables weak ties would join everything to everything.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._core.equations import spelt
from .._diagnostics.aliasing import components, redundant
from .._diagnostics.centred import HALF, near_equation
from .._diagnostics.support import Explainer
from .._diagnostics.units import Units
from .._types import Bools, Floats, Ints
from .._wording import figure, names, percent
from .exact import MOST_EQUATION_TERMS, saturated
from .finding import Evidence, Finding, crowded

STRONG = 0.8  # an R², given the other members or alone


class _Explained(NamedTuple):
    vector: Floats
    ties: dict[int, float]  # the partial R² of each unit that explains it
    rss: float


def near(evidence: Evidence) -> Iterator[Finding]:
    """One finding for each group."""
    whole, limit = evidence.examined, evidence.thresholds.max_vif
    if saturated(whole) or whole.x.rank.value < 2:
        return
    columns = whole.terms.columns
    by_name = sorted(range(len(columns)), key=lambda i: str(columns[i]))
    gone = [] if whole.full_rank else redundant(whole.select(by_name), np.zeros(len(columns)))
    problem = whole.select(np.setdiff1d(by_name, np.array(by_name)[gone]).tolist()) if gone else whole
    units, explainer = Units(problem), Explainer(problem)
    over = [
        unit for unit in np.argsort(-units.vifs, kind="stable").tolist() if limit < units.vifs[unit] < np.inf
    ]
    everything = np.ones(len(units), dtype=bool)
    explained = {unit: _explain(units, explainer, unit, everything) for unit in over}
    if crowded(problem):  # most of what inflates a column is then chance
        explained = {unit: each for unit, each in explained.items() if each.rss < 2 / limit}
    for group in _groups(units, explainer, explained):
        pivot = next(unit for unit in explained if unit in group)
        yield _described(units, explainer, group, pivot)


def _explain(units: Units, explainer: Explainer, unit: int, among: Bools) -> _Explained:
    problem, own = units.problem, units.terms[unit]
    basis, vector, row = problem.x.basis, problem.x.unit[:, own[0]], units.inverse[own[0]]
    if len(own) > 1:  # its combination that the others explain best
        rows = units.contrasts(unit)
        row = np.linalg.svd(rows, full_matrices=False)[2][0]
        span = np.linalg.qr(problem.x.unit[:, own])[0]
        vector = span @ (span.T @ (row if basis.rotation is None else basis.rotation @ row))
        vector /= np.linalg.norm(vector)
    allowed = among[units.owners] & (units.owners != unit) & units.inverse.any(axis=1)
    support = explainer.support(vector, allowed, explainer.direct(row), 1.0 if crowded(problem) else HALF)
    members = np.unique(units.owners[support])
    terms = np.flatnonzero(allowed & np.isin(units.owners, members))
    fit = explainer.fit(vector, terms)
    ties = dict(zip(units.owners[terms].tolist(), fit.partial_r2.tolist(), strict=True))
    ties |= {other: fit.joint_r2(units.owners[terms] == other) for other in ties if units.widths[other] > 1}
    return _Explained(vector, ties, fit.rss)


def _groups(units: Units, explainer: Explainer, explained: dict[int, _Explained]) -> list[list[int]]:
    edges, single = [], (units.widths == 1)[units.owners]
    for unit, each in explained.items():
        strong = [other for other, tie in each.ties.items() if tie >= STRONG]
        numbers = [other for other in strong if units.widths[other] == 1]
        # A panel's unit would tie everything together.
        edges += [(unit, other) for other in numbers or strong]
        if units.widths[unit] == 1:
            close = single & (np.square(explainer.gram[units.terms[unit][0]]) >= STRONG)
            edges += [(unit, other) for other in units.owners[close].tolist() if other != unit]
    groups = components(len(units), edges)
    home = {unit: group for group in groups for unit in group}
    weak = sorted(
        ((tie, unit, other) for unit, each in explained.items() for other, tie in each.ties.items()),
        reverse=True,
    )
    for _, unit, other in weak:
        if unit not in home and other not in home:
            groups.append(home.setdefault(unit, [unit]))
        for guest, host in ((unit, other), (other, unit)):
            if guest not in home:
                home[guest] = home[host]
                home[host].append(guest)
    return groups


def _described(units: Units, explainer: Explainer, group: list[int], pivot: int) -> Finding:
    problem, columns, vifs = units.problem, units.names(*group), units.vifs[group]
    vifs, own = vifs[np.isfinite(vifs)], units.terms[pivot]
    among = np.isin(np.arange(len(units)), group)
    explained = _explain(units, explainer, pivot, among)
    widths = " to ".join(dict.fromkeys(figure(np.sqrt(vif), 2) for vif in (vifs.min(), vifs.max())))
    worst = [name for unit in sorted(group, key=lambda unit: -units.vifs[unit]) for name in units.names(unit)]
    headline = (
        f"{names(columns if len(columns) <= 8 else worst, 8 if len(columns) <= 8 else 6)} nearly depend on "
        f"one another (VIF {figure(units.vifs[pivot])}"
    )
    headline += f" for {names(units.names(pivot), 2)})." if vifs.max() > 2 * vifs.min() else ")."
    equation, detail = "", ""
    terms: Ints = np.flatnonzero(among[units.owners])
    pairs = np.abs(explainer.gram[np.ix_(terms, terms)][np.triu_indices(len(terms), 1)])
    if len(group) > 2 and len(terms) == len(group) and pairs.min() ** 2 >= HALF:
        detail = f"They move together, with correlations of {pairs.min():.2f} or more in size. "
    elif explained.rss < HALF:
        support = np.flatnonzero(np.isin(units.owners, list(explained.ties)))
        share = (
            f"{percent(1 - explained.rss)} of the variance of "
            f"{'a contrast of ' * (len(own) > 1)}{names(units.names(pivot), 2)}"
        )
        if len(own) == 1 and len(support) == len(explained.ties):
            fit = explainer.fit(explained.vector, support)
            order = np.argsort(-fit.partial_r2) if len(support) > MOST_EQUATION_TERMS else slice(None)
            found = near_equation(
                problem, int(own[0]), support[order], fit._replace(coefficients=fit.coefficients[order])
            )
            equation, detail = spelt(problem, found, MOST_EQUATION_TERMS), f"This explains {share}. "
        else:
            detail = f"The others explain {share}. "
    detail += f"Standard errors are {widths} times as wide as for unrelated columns."
    return Finding(
        "near", True, problem.terms.sources(*columns), headline, detail, equation, float(vifs.max())
    )
