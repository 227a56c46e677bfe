"""All findings, worst first. A new kind is one function of the `Evidence`, in the list below."""

from collections.abc import Iterator

import numpy as np

from .._diagnostics.units import dummy_sets
from .._diagnostics.vif import adjusted_vifs
from .._wording import names
from . import exact, near, notes, rows, target, unseen
from .finding import Evidence, Finding, crowded, verb

DETECTORS = (
    unseen.rows_lost,
    rows.total_row,
    target.target_leak,
    exact.wide,
    exact.exact,
    exact.constant,
    rows.influential_row,
    near.near,
    unseen.gaps_as_levels,
    unseen.not_checked,
    notes.identifier,
    notes.rare_level,
    notes.large_mean,
)


def detect(evidence: Evidence) -> list[Finding]:
    """Problems, then notes; each in the order of the detectors, and then by size."""
    found = [
        each for detector in DETECTORS for each in sorted(detector(evidence), key=lambda each: -each.size)
    ]
    found += _inflated_in_the_tables(evidence, found)
    inflated = {name for each in found if each.kind in ("exact", "near") for name in each.columns}
    found = [each for each in found if each.kind != "large_mean" or not inflated.issuperset(each.columns)]
    return sorted(found, key=lambda each: not each.problem)


def _inflated_in_the_tables(evidence: Evidence, found: list[Finding]) -> Iterator[Finding]:
    """Columns that the table of VIFs marks, and that are in no dependency yet."""
    model = evidence.model
    terms, vifs = model.terms, adjusted_vifs(model)
    named = {name for each in found if each.kind in ("exact", "near", "constant") for name in each.columns}
    named |= {terms.columns[i] for members in dummy_sets(model) for i in members}
    over = [
        i
        for i in np.flatnonzero(vifs > evidence.thresholds.max_vif)
        if not named.issuperset(terms.sources(terms.columns[i]))
    ]
    by_shape = crowded(model) or bool(evidence.sparse)
    for kind, size in (("exact", "infinite"), ("near", f"above {evidence.thresholds.max_vif:g}")):
        if columns := [terms.columns[i] for i in over if np.isinf(vifs[i]) == (kind == "exact")]:
            headline = f"The VIF is {size} for {names(columns, 4)}."
            why = f"{verb(columns, 'It depends', 'They depend')} on many other columns, a little on each."
            why = (
                f"That follows from having only {model.rows:,} rows for {model.size:,} terms."
                if crowded(model)
                else why
            )
            why = f"That holds only on the {model.rows:,} complete rows." if evidence.sparse else why
            yield Finding(kind, not by_shape, terms.sources(*columns), headline, why)
