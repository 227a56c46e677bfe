"""Near dependencies, as groups of columns that do not overlap."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from .._diagnostics.near_groups import NearGroup, crowded, near_groups
from .._errors import counted
from .._types import Name
from .._wording import figure, names, percent, verb
from .derived import find_derived
from .exact import MOST_EQUATION_TERMS, SEVEN_DIGITS_VIF, find_rounded
from .finding import Evidence, Finding, without
from .identities import WITHOUT_SLIPS, Columns, holds_but_for_slips
from .nesting import many_levelled
from .omissions import often_empty

FEW_SLIPS = 4  # rows, that a sentence names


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
    # A group whose worst VIF is that of an identity would only repeat the finding on that identity.
    precise = [set(each.members) for each in evidence.once(find_rounded) if each.vif > SEVEN_DIGITS_VIF]
    nested: dict[Name, float] = {}
    for group in evidence.once(find_groups):
        if is_nesting(evidence, group):
            nested |= group.vifs
        elif set(group.columns) not in rounded and not any(set(group.pivot) <= each for each in precise):
            yield _describe(group, evidence)
    if nested:
        yield describe_nesting(nested, evidence)


def _describe(group: NearGroup, evidence: Evidence) -> Finding:
    columns, pivot = group.columns, names(group.pivot, 2)
    vifs = np.array([vif for vif in group.vifs.values() if np.isfinite(vif)])
    who = (
        names(columns) if len(columns) <= 8 else names(sorted(columns, key=lambda name: -group.vifs[name]), 6)
    )
    whose = f" for {pivot}" if vifs.max() > 2 * vifs.min() else ""
    if vifs.max() * (1 - group.r2) > 2 and group.r2 < 0.9 and group.pivot_terms == 1 and len(columns) <= 8:
        who = names([*columns, "other columns"], 9)  # the members alone would not give that VIF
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
        if (excess := vifs.max() * (1 - group.r2)) > 1.2 and group.pivot_terms == 1:
            share = "much" if excess > 2 else "some"
            sentences[-1] = f"{sentences[-1][:-1]}, and the model's other terms {share} of the rest."
    sentences += _about_slips(group, evidence)
    widths = " to ".join(dict.fromkeys(figure(np.sqrt(vif), 2) for vif in (vifs.min(), vifs.max())))
    sentences.append(f"Standard errors are {widths} times those of unrelated columns.")
    sources = evidence.problem.terms.sources(*columns)
    if gappy := [name for name in sources if name in evidence.once(often_empty)]:
        sentences.append(f"A gap in {names(gappy, 3)} counts as a level, and may be the cause.")
    return Finding("near", True, sources, headline, " ".join(sentences), equation, float(vifs.max()), who)


def _about_slips(group: NearGroup, evidence: Evidence) -> Iterator[str]:
    """Name the rows that alone keep a group from being an exact sum."""
    sample, (pivot, *_) = evidence.sample, group.pivot
    others = [name for name in evidence.numeric if name in group.vifs and name != pivot]
    if not sample.is_whole or pivot not in evidence.numeric or len(others) > MOST_EQUATION_TERMS:
        return
    if any(pivot in each.members for each in evidence.once(find_rounded)):
        return
    result = Columns.of(sample, [pivot])
    if identity := holds_but_for_slips(result, Columns.of(sample, others)):
        remainder = result.values[0] - identity.coefficients @ Columns.of(sample, identity.parts).values
        misfit = np.abs(remainder - np.median(remainder))
        rounding = 0.0 if result.places[0] == 1 else len(identity.parts) * result.places[0]
        slips = np.flatnonzero(
            misfit > max(5 * np.quantile(misfit, WITHOUT_SLIPS), rounding, 1e-6 * misfit.max())
        )
        if not len(slips):
            return
        rows = counted(len(slips), "row")
        if len(slips) <= FEW_SLIPS:
            rows = f"{verb(slips, 'row', 'rows')} {names(evidence.used_rows(slips))}, which may be wrong"
        yield f"The equation {identity.equation} holds to rounding but for {rows}."


def tied_levels(evidence: Evidence) -> Iterator[Finding]:
    """Note the categoricals of which some levels nearly coincide. A VIF over all the levels hides that."""
    problem, limit = evidence.problem, evidence.thresholds.max_vif
    terms, fine = problem.terms, many_levelled(problem)
    columns = [i for i, name in enumerate(terms.columns) if name in terms.levels and name not in fine]
    if len(columns) < 2 or crowded(problem):
        return
    spans = {terms.columns[i]: np.linalg.qr(problem.x.unit[:, terms.of(i)])[0] for i in columns}
    groups, vifs = [set(group.columns) for group in evidence.once(find_groups)], {}
    for pair in combinations(spans, 2):
        cosines = spans[pair[0]].T @ spans[pair[1]]
        if np.square(cosines).sum() > 1 - 1 / limit and not any(group.issuperset(pair) for group in groups):
            unexplained = 1 - np.linalg.norm(cosines, 2) ** 2  # by the largest canonical correlation
            if 1 / SEVEN_DIGITS_VIF < unexplained < 1 / (2 * limit):
                vifs[pair] = 1 / unexplained
    if vifs:
        pair = max(vifs, key=vifs.__getitem__)
        what = f"levels of {names(pair)} mark nearly the same rows"
        others = f" So do those of {counted(len(vifs) - 1, 'more pair')}." if len(vifs) > 1 else ""
        headline = f"Some {what} (VIF {figure(vifs[pair])} for that contrast).{others}"
        detail = "Their effects are hard to tell apart. The other levels and the predictions are sound."
        yield Finding(
            "near", False, list(pair), headline, detail, brief=f"some {what}, which blurs their effects"
        )


def describe_nesting(vifs: dict[Name, float], evidence: Evidence) -> Finding:
    """Explain the VIFs that pass the limit only beside categoricals of very many levels."""
    problem, limit = evidence.problem, evidence.thresholds.max_vif
    fine = many_levelled(problem)
    inflated = sorted((name for name in vifs if limit < vifs[name] < np.inf), key=lambda name: -vifs[name])
    has = verb(inflated, "has a VIF of", "have VIFs of up to")
    headline = f"{names(inflated, 4)} {has} {figure(vifs[inflated[0]])}."
    # The levels are the cause if they alone give the larger part of a VIF, which is a product of two.
    nested = [name for name in inflated if name in fine or _vif_from(fine, name, evidence) ** 2 >= vifs[name]]
    related = [name for name in inflated if name not in nested]
    clauses = [f"{names(nested, 4)} {verb(nested, 'varies', 'vary')} little"] if nested else []
    if related:
        clauses.append(f"{names(related, 4)} {verb(related, 'moves', 'move')} with other columns")
    fine = [name for name in fine if name not in inflated] or fine
    what = f"within {names(fine, 2)}, {', and '.join(clauses)}"
    detail = (
        f"{'That is nesting: the' if not related else 'The'} many levels of {names(fine, 3)} leave only the "
        f"variation within a level to estimate from, and {what}. Read such coefficients with care."
    )
    brief = f"{what}, which makes the estimates imprecise"
    return Finding("near", False, problem.terms.sources(*vifs), headline, detail, brief=brief)


def _vif_from(fine: list[Name], name: Name, evidence: Evidence) -> float:
    """The largest VIF that one of some categoricals alone gives a numeric column; infinite for any other."""
    sample = evidence.sample
    if name not in evidence.numeric or not set(fine).issubset(sample.codes):
        return np.inf
    values, left = sample.numbers[name][sample.used], []
    for codes in (sample.codes[each][sample.used] for each in fine):
        left.append((values - (np.bincount(codes, values) / np.maximum(np.bincount(codes), 1))[codes]).var())
    return float(np.divide(values.var(), min(left)))
