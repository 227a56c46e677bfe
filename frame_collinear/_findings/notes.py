"""Oddities that look like collinearity in some tables, and do no harm to the slopes."""

import re
from collections.abc import Iterator

import numpy as np

from .._diagnostics.units import dummy_sets, zero_one
from .._diagnostics.vif import adjusted_vifs
from .._types import Floats, Name
from .._wording import figure, names
from .finding import Evidence, Finding, verb

LEAST_ROWS = 20
_KEY = re.compile(r"(?i:(^|[\W_])(\w?id|key|index|idx|no|nr|row|order|unnamed)($|[\W_\d]))|[a-z](ID|Id)$|^$")


def identifier(evidence: Evidence) -> Iterator[Finding]:
    """Whole numbers without a repeat, which count the rows, or are named or sized like keys."""
    problem, sample = evidence.examined, evidence.sample
    terms, rows = problem.terms, problem.rows + problem.factor.audit.dropped
    whole = (sample == np.rint(sample)).all(axis=1)[problem.x.slots[terms.starts]] & (
        sample.shape[1] >= LEAST_ROWS
    )
    found = []
    for i in np.flatnonzero(whole).tolist():
        name, values = terms.columns[i], sample[problem.x.slots[terms.starts[i]]]
        if name not in terms.levels and terms.is_column(name) and _is_key(name, values, rows):
            found.append(name)
    if found:
        headline = f"{names(found)} {verb(found, 'looks like an identifier', 'look like identifiers')}."
        yield Finding("identifier", False, found, headline, "A number for each row is seldom a predictor.")


def _is_key(name: Name, values: Floats, rows: int) -> bool:
    low, high = values.min(), values.max()
    if len(np.unique(values)) < len(values) or (low >= 1500 and high <= 2200 and not _KEY.search(str(name))):
        return False
    counts = high - low < rows and abs(values.std() * np.sqrt(12) / rows - 1) < 0.1
    return bool(counts or _KEY.search(str(name)))


def large_mean(evidence: Evidence) -> Iterator[Finding]:
    """Columns whose mean alone gives a condition index over the threshold."""
    problem, limits = evidence.examined, evidence.thresholds
    if not problem.intercept or problem.wide:
        return
    terms, x = problem.terms, problem.x
    ratios = np.where(
        x.constant | zero_one(problem), 0.0, np.abs(x.means) * np.sqrt(problem.weight) / x.norms
    )
    ratios = np.where(
        (terms.widths == 1) & (adjusted_vifs(problem) <= limits.max_vif), ratios[terms.starts], 0.0
    )
    if found := [terms.columns[i] for i in np.flatnonzero(2 * ratios > limits.condition_index)]:
        headline = (
            f"{names(found)} {verb(found, 'is', 'are')} nearly collinear with the intercept: the mean is "
            f"{'up to ' * (len(found) > 1)}{figure(ratios.max(), 2)} times the spread."
        )
        yield Finding(
            "large_mean",
            False,
            terms.sources(*found),
            headline,
            "That is harmless: it leaves the slopes alone.",
        )


def rare_level(evidence: Evidence) -> Iterator[Finding]:
    """Categoricals of the model whose reference level is so rare that it inflates the terms of the others."""
    problem, limits = evidence.model if not evidence.sparse else evidence.examined, evidence.thresholds
    if not problem.intercept:
        return
    terms, found, shares = problem.terms, list[Name](), []
    plain = [
        [i] for i, name in enumerate(terms.columns) if len(terms.levels.get(name, ())) == terms.widths[i] + 1
    ]
    for members in plain + dummy_sets(problem):
        others = problem.x.means[terms.of(*members)]
        reference = 1.0 - others.sum()
        if reference > 1e-9 and (
            ((1 - others) * (others + reference)).max() > limits.max_vif * reference
            or reference * len(others) * limits.condition_index**2 < 4
        ):
            found += [terms.columns[i] for i in members]
            shares.append(reference)
    if found:
        headline = (
            f"The reference level of {names(found)} is rare: {figure(100 * min(shares), 2)}% of the rows."
        )
        detail = (
            "That inflates the VIFs of the single levels, and does no harm to the fit. Take a common level "
            "as the reference."
        )
        yield Finding("rare_level", False, terms.sources(*found), headline, detail)
