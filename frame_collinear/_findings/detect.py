"""All findings of a model, the worst first. A new kind is one function of the `Evidence`, listed below."""

from collections.abc import Iterator

import numpy as np

from .._diagnostics.near_groups import crowded
from .._diagnostics.units import dummy_sets
from .._diagnostics.vif import adjusted_vifs
from .._wording import names, verb
from . import drift, exact, groups, identifiers, labels, near, nesting, notes, omissions, rows, series, target
from .finding import Evidence, Finding

DETECTORS = (
    omissions.rows_lost,
    rows.total_row,
    target.constant_target,
    target.target_leak,
    target.separation,
    series.serial,
    groups.grouped_rows,
    drift.trend,
    exact.wide,
    exact.exact,
    exact.constant,
    nesting.nesting,
    rows.influential_row,
    near.near,
    near.tied_levels,
    omissions.gaps_as_levels,
    identifiers.identifier,
    labels.numbered_label,
    notes.rare_level,
    notes.large_mean,
)
DEPENDENCE = ("exact", "near", "constant")


def detect(evidence: Evidence) -> list[Finding]:
    """Run every detector. Problems come before notes, each in the order of the detectors and then by size."""
    found = [
        each for detector in DETECTORS for each in sorted(detector(evidence), key=lambda each: -each.size)
    ]
    found += _inflated_without_a_group(evidence, found)
    dependent = {name for each in found if each.kind in DEPENDENCE for name in each.columns}
    found = [each for each in found if each.kind != "large_mean" or not dependent.issuperset(each.columns)]
    return sorted(found, key=lambda each: not each.problem)


def _inflated_without_a_group(evidence: Evidence, found: list[Finding]) -> Iterator[Finding]:
    """Report the columns whose VIF is over the limit, and that no finding has named yet."""
    problem, limit = evidence.problem, evidence.thresholds.max_vif
    terms, vifs = problem.terms, adjusted_vifs(problem)
    named = {name for each in found if each.kind in DEPENDENCE for name in each.columns}
    named |= {terms.columns[i] for members in dummy_sets(problem) for i in members}
    over = [i for i in np.flatnonzero(vifs > limit) if not named.issuperset(terms.sources(terms.columns[i]))]

    for kind, what in (("exact", "no finite VIF"), ("near", f"a VIF above {limit:g}")):
        columns = [terms.columns[i] for i in over if np.isinf(vifs[i]) == (kind == "exact")]
        if not columns:
            continue
        if crowded(problem):
            why = f"With only {problem.rows:,} rows for {problem.size:,} terms, chance has a part in that."
        else:
            why = f"The other columns nearly give {verb(columns, 'it', 'each')}: auxiliary() shows how."
        is_problem = not crowded(problem) and not nesting.many_levelled(problem)
        headline = f"{names(columns, 4)} {verb(columns, 'has', 'have')} {what}."
        yield Finding(kind, is_problem, terms.sources(*columns), headline, why)
