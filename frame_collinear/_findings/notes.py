"""Oddities that look like collinearity in some tables, and do no harm to the slopes."""

from collections.abc import Iterator

import numpy as np

from .._diagnostics.units import dummy_sets, zero_one
from .._diagnostics.vif import adjusted_vifs
from .._types import Name
from .._wording import figure, names, verb
from .finding import Evidence, Finding
from .nesting import many_levelled


def large_means(evidence: Evidence) -> dict[Name, float]:
    """The columns whose mean alone gives too large a condition index, with their mean over their spread.

    A column and the intercept have a condition index of about twice that ratio.
    """
    problem, limits = evidence.problem, evidence.thresholds
    if not problem.intercept or problem.wide:
        return {}
    terms, x = problem.terms, problem.x
    ratios = np.where(
        x.constant | zero_one(problem), 0.0, np.abs(x.means) * np.sqrt(problem.weight) / x.norms
    )
    is_sound = (terms.widths == 1) & (adjusted_vifs(problem) <= limits.max_vif)
    large = is_sound & (2 * ratios[terms.starts] > limits.condition_index)
    return {terms.columns[i]: float(ratios[terms.starts[i]]) for i in np.flatnonzero(large)}


def large_mean(evidence: Evidence) -> Iterator[Finding]:
    """Note the columns that are nearly collinear with the intercept, and with nothing else."""
    if ratios := evidence.once(large_means):
        found, most = list(ratios), figure(max(ratios.values()), 2)
        headline = (
            f"{names(found, 4)} {verb(found, 'is', 'are')} nearly collinear with the intercept: the mean is "
            f"{verb(found, most, f'up to {most}')} times the spread."
        )
        detail = "That is harmless: it leaves the slopes alone."
        yield Finding("large_mean", False, evidence.problem.terms.sources(*found), headline, detail)


def rare_level(evidence: Evidence) -> Iterator[Finding]:
    """Note the categoricals whose reference level is so rare that it inflates the terms of the others."""
    problem, limits = evidence.problem, evidence.thresholds
    if not problem.intercept:
        return
    terms, fine = problem.terms, many_levelled(problem)
    categoricals = [
        [i]
        for i, name in enumerate(terms.columns)
        if len(terms.levels.get(name, ())) == terms.widths[i] + 1 and name not in fine
    ]
    found, shares = list[Name](), []
    for members in categoricals + dummy_sets(problem):
        others = problem.x.means[terms.of(*members)]
        reference = 1.0 - others.sum()
        if reference <= 1e-9:
            continue
        # These are the largest VIF of one level, and about the squared condition index, with no other column.
        level_vif = ((1 - others) * (others + reference)).max() / reference
        if level_vif > limits.max_vif or 4 / (reference * len(others)) > limits.condition_index**2:
            found += [terms.columns[i] for i in members]
            shares.append(reference)
    if found:
        share = f"{verb(shares, '', 'as little as ')}{figure(100 * min(shares), 2)}% of the rows"
        headline = f"The reference level of {names(found, 4)} is rare: {share}."
        detail = "That widens the standard errors of the other levels, and does no harm to the fit."
        yield Finding("rare_level", False, terms.sources(*found), headline, detail)
