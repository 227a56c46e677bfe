"""The other dummies of the variable that a two-valued target, or a leak, is a dummy of."""

import numpy as np

from .._types import Bools, Floats, Name
from .finding import Evidence
from .identities import Columns
from .sample_fits import used_values
from .settling import LEAST_EVENTS, is_two_valued

# If unrelated dummies would share this many rows on average, they share none once in a million times.
EXPECTED_ROWS = 14


def exclusive_dummies(evidence: Evidence) -> list[Name]:
    """Two or more 0/1 columns that never share a row with a 0/1 target, nor with one another."""
    y, numbers = evidence.once(used_values)
    if not is_two_valued(evidence) or not np.isin(y, (0, 1)).all():
        return []
    found, taken = [], y == 1
    for name in sorted(numbers, key=lambda name: -numbers[name].sum()):
        is_one = numbers[name] == 1
        if np.isin(numbers[name], (0, 1)).all() and is_one.any() and not (is_one & taken).any():
            found.append(name)
            taken = taken | is_one
    is_no_chance = (taken.sum() - y.sum()) * y.mean() > EXPECTED_ROWS
    return [name for name in numbers if name in found] if len(found) >= 2 and is_no_chance else []


def other_dummies(evidence: Evidence, y: Floats) -> list[Name]:
    """The 0/1 columns that make a full set of dummies with the target, such as the other eleven months."""
    columns = Columns.of(evidence.sample, evidence.numeric)
    is_event, values = y == y.max(), columns.values
    is_other = np.isin(values, (0, 1)).all(axis=1) & values.any(axis=1) & ~values[:, is_event].any(axis=1)
    if not is_other.any():
        return []
    # Other dummies may also never meet the target. The set is those that add up to the rest of the rows.
    weights = np.linalg.lstsq(values[is_other].T, 1.0 - is_event, rcond=None)[0]
    members = np.flatnonzero(is_other)[weights > 0.25]
    is_full_set = (values[members].any(axis=0) != is_event).all() and np.allclose(
        weights @ values[is_other], ~is_event
    )
    return [columns.names[i] for i in members] if is_full_set else []


def dummies_of(columns: list[Name], evidence: Evidence) -> list[Name]:
    """The 0/1 columns that mark just one value of one of some numeric columns."""
    numbers = evidence.once(used_values)[1]
    return [
        name
        for name, x in numbers.items()
        if name not in columns and np.isin(x, (0, 1)).all() and x.sum() >= LEAST_EVENTS
        if any(marks_one_value(x == 1, numbers[each]) for each in columns if each in numbers)
    ]


def marks_one_value(is_marked: Bools, values: Floats) -> bool:
    """Whether the marked rows are just those in which a column has some one value."""
    return bool(((values == values[is_marked][0]) == is_marked).all())
