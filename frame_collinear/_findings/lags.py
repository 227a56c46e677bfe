"""Columns that are the target, or its level, in an earlier row, and the changes from one row to the next."""

import numpy as np

from .._types import Floats, Name
from .finding import Evidence
from .restating import FEW_VALUES, LEAST_ROWS

MOST_LAGS = 4
MOST_LEVELS = 60  # columns that are tried as the level of which the target is the change
SCREENED_ROWS, COMPARED_ROWS = 60, 200


def lags_of_the_target(evidence: Evidence) -> list[Name]:
    """The columns that hold the target of some rows before."""
    y = evidence.sampled_target
    assert y is not None
    earlier = [np.append(np.full(lag, np.nan), y[:-lag]) for lag in range(1, min(MOST_LAGS + 1, len(y)))]
    return [
        name
        for name in evidence.numeric
        if any(_agree(evidence.sample.numbers[name], each) for each in earlier)
    ]


def changes_of_the_target(evidence: Evidence, y: Floats) -> list[Name]:
    """The columns that are the target's change or growth from the row before. `y` is on the used rows."""
    return changes_of(_on_all_rows(y, evidence), evidence)


def _on_all_rows(y: Floats, evidence: Evidence) -> Floats:
    values = np.full(len(evidence.sample.used), np.nan)
    values[evidence.sample.used] = y
    return values


def changes_of(values: Floats, evidence: Evidence) -> list[Name]:
    """The columns that are the difference or the rate of growth of some values, perhaps in percent."""
    before = np.append(np.nan, values[:-1])
    rates = [values / before - 1, np.log(values / before)]
    forms = [values - before, *rates, *(100 * rate for rate in rates)]
    return [
        name
        for name in evidence.numeric
        if any(_agree(evidence.sample.numbers[name], form) for form in forms)
    ]


def other_changes_of_its_level(evidence: Evidence, y: Floats) -> list[Name]:
    """If the target is the change of some column, the columns that are that change in another form."""
    sample, y, found = evidence.sample, _on_all_rows(y, evidence), []
    for name in evidence.numeric[:MOST_LEVELS]:
        values = sample.numbers[name]
        before = np.append(np.nan, values[:-1])
        if any(_agree(y, form) for form in (values - before, np.log(values / before))):
            found += changes_of(values, evidence)
    return list(dict.fromkeys(found))


def _agree(column: Floats, values: Floats) -> bool:
    """Whether a column has these varied values in most rows. In a panel each unit's first row differs."""
    # Nearly every pair differs plainly in a few rows, which spares the work on all of them.
    middle = slice(len(values) // 2, len(values) // 2 + SCREENED_ROWS)
    few, few_values = column[middle], values[middle]
    is_known = np.isfinite(few) & np.isfinite(few_values) & (few_values != 0)
    if is_known.sum() >= LEAST_ROWS:
        few, few_values = few[is_known], few_values[is_known]
        if np.mean(np.abs(few - few_values) <= 1e-3 * np.ptp(few_values)) < 0.2:
            return False
    known = np.flatnonzero(np.isfinite(column) & np.isfinite(values) & (values != 0))
    if len(known) < LEAST_ROWS:
        return False
    some = known[np.linspace(0, len(known) - 1, min(COMPARED_ROWS, len(known))).astype(int)]
    # One rate of growth from nearly zero can be huge, so the spread is that between the deciles.
    spread = np.ptp(np.quantile(values[some], [0.1, 0.9]))
    is_close = np.abs(column[some] - values[some]) <= 1e-4 * spread
    return bool(is_close.mean() > 0.8) and len(np.unique(values[known])) >= FEW_VALUES
