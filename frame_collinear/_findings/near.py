"""Near dependencies, as groups of columns that do not overlap."""

from collections.abc import Iterator

import numpy as np

from .._diagnostics.near_groups import NearGroup, near_groups
from .._types import Name
from .._wording import figure, names, percent, verb
from .derived import find_derived
from .exact import MOST_EQUATION_TERMS, find_rounded
from .finding import Evidence, Finding, without
from .nesting import many_levelled
from .omissions import often_empty


def find_groups(evidence: Evidence) -> list[NearGroup]:
    """The groups of the model, the worst first."""
    return near_groups(evidence.problem, evidence.thresholds.max_vif)


def inflated_without_nesting(evidence: Evidence) -> set[Name]:
    """The columns whose VIF is over the limit even without the categoricals of very many levels."""
    fine, limit = many_levelled(evidence.problem), evidence.thresholds.max_vif
    if not fine:
        groups = evidence.once(find_groups)
    else:
        rest = without(evidence.problem, fine)
        groups = near_groups(rest, limit) if rest.size else []
    return {name for group in groups for name, vif in group.vifs.items() if vif > limit}


def is_nesting(evidence: Evidence, group: NearGroup) -> bool:
    """Whether a group is there only because a categorical of very many levels explains its columns."""
    return evidence.once(inflated_without_nesting).isdisjoint(group.columns)


def near(evidence: Evidence) -> Iterator[Finding]:
    """Report each group. Those that are only nesting share one note."""
    rounded = [set(each.members) for each in evidence.once(find_rounded)]
    nested: dict[Name, float] = {}
    for group in evidence.once(find_groups):
        if is_nesting(evidence, group):
            nested |= group.vifs
        elif set(group.columns) not in rounded:
            yield _describe(group, evidence)
    if nested:
        yield _describe_nesting(nested, evidence)


def _describe(group: NearGroup, evidence: Evidence) -> Finding:
    columns, pivot = group.columns, names(group.pivot, 2)
    vifs = np.array([vif for vif in group.vifs.values() if np.isfinite(vif)])
    who = (
        names(columns) if len(columns) <= 8 else names(sorted(columns, key=lambda name: -group.vifs[name]), 6)
    )
    whose = f" for {pivot}" if vifs.max() > 2 * vifs.min() else ""
    headline = f"{who} nearly depend on one another (VIF {figure(vifs.max())}{whose})."

    equation, sentences = "", []
    derived = {
        name: each
        for name, each in evidence.once(find_derived).items()
        if name in columns and not set(each.bases).isdisjoint(columns)
    }
    if derived:
        clauses = (f"{name} is {each.describe()}" for name, each in derived.items())
        sentences.append(f"{names(clauses, 2)}.")
    elif len(columns) > 2 and group.least_correlation**2 >= 0.5:
        least = np.floor(100 * group.least_correlation) / 100
        sentences.append(f"They move together, with correlations of {least:.2f} or more in size.")
    elif group.r2 > 0.5:
        equation = group.equation_text(MOST_EQUATION_TERMS // 2 + 1)
        contrast = "a contrast of " if group.pivot_terms > 1 else ""
        who_explains = "This explains" if equation else "The others explain"
        sentences.append(f"{who_explains} {percent(group.r2)} of the variance of {contrast}{pivot}.")
        if 2 / (1 - group.r2 + 1e-300) < vifs.max() and group.r2 < 0.99:
            sentences[-1] = f"{sentences[-1][:-1]}, and the model's other terms much of the rest."
    widths = " to ".join(dict.fromkeys(figure(np.sqrt(vif), 2) for vif in (vifs.min(), vifs.max())))
    sentences.append(f"Standard errors are {widths} times those of unrelated columns.")
    sources = evidence.problem.terms.sources(*columns)
    if gappy := [name for name in sources if name in evidence.once(often_empty)]:
        sentences.append(f"A gap in {names(gappy, 3)} counts as a level, and may be the cause.")
    return Finding("near", True, sources, headline, " ".join(sentences), equation, float(vifs.max()), who)


def _describe_nesting(vifs: dict[Name, float], evidence: Evidence) -> Finding:
    problem, limit = evidence.problem, evidence.thresholds.max_vif
    fine = many_levelled(problem)
    inflated = sorted((name for name in vifs if limit < vifs[name] < np.inf), key=lambda name: -vifs[name])
    has = verb(inflated, "has a VIF of", "have VIFs of up to")
    headline = f"{names(inflated, 4)} {has} {figure(vifs[inflated[0]])}."
    detail = (
        f"That is nesting: the many levels of {names(fine, 3)} leave only the variation within a level to "
        "estimate from, so read such coefficients with care."
    )
    brief = f"{names(inflated, 3)} {verb(inflated, 'varies', 'vary')} little within {names(fine, 2)}"
    return Finding(
        "near",
        False,
        problem.terms.sources(*vifs),
        headline,
        detail,
        brief=f"{brief}, which makes the estimates imprecise",
    )
