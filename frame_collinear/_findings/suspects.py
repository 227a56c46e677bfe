"""Signs that a column may give the target away, or that the table is not one sample of like rows.

None of them is proof. Each function gives a clause that asks the reader to check, or nothing.
"""

import numpy as np

from .._types import Floats, Name
from .._wording import figure
from .finding import Evidence
from .labels import ROWS_A_LEVEL
from .naming import is_named_like_a_duration, is_named_like_an_event, is_named_like_weights
from .nesting import MANY_LEVELS
from .order import DRIFTS, MOST_COLUMNS
from .restating import FEW_VALUES, LEAST_ROWS, tells_the_time
from .sample_fits import unexplained
from .settling import is_two_valued

NEARLY_ALONE = 0.999  # the share of the target's variance from which one column's fit is worth a question
OFTEN_EQUAL = 0.5  # likewise, the share of the rows in which a column equals the target
# A total that holds the target tells little of it alone, and nearly all beside its other parts. So it has to
# take this share off the error that the other columns leave, in a model that explains `TOGETHER`.
TELLS_THE_REST, TOGETHER, ALONE = 0.8, 0.95, 0.7
FILL_VALUES = (-99, -999, -9999, -99999, 999, 9999, 99999, 999999)
OTHER_SCALE = 1_000  # the ratio of two levels' typical targets from which they are different quantities
MOST_SWITCHES = 2  # of a two-valued target along the rows, for it to mark one period


def _used(evidence: Evidence) -> tuple[Floats, dict[Name, Floats]]:
    """The target and the numeric predictors on the rows that the model uses."""
    sample = evidence.sample
    columns = {name: sample.numbers[name][sample.used] for name in evidence.numeric[:MOST_COLUMNS]}
    return sample.terms[evidence.problem.target][sample.used], columns


def near_copy(evidence: Evidence) -> str:
    """A column that alone fits a numeric target almost perfectly, or often equals it."""
    y, columns = _used(evidence)
    values, rows = np.unique(y, return_counts=True)
    if len(y) < LEAST_ROWS or len(values) <= 2:
        return ""
    is_telling = y != values[rows.argmax()]  # any sparse column would agree on the zeros
    for name, x in columns.items():
        if np.corrcoef(x, y)[0, 1] ** 2 > NEARLY_ALONE and not tells_the_time(name, x):
            return f"check that {name}, which alone nearly gives {evidence.target}, is known beforehand"
        if len(values) >= FEW_VALUES and np.mean(x[is_telling] == y[is_telling]) > OFTEN_EQUAL:
            equals = f"equals {evidence.target} in {min(np.mean(x == y), 0.99):.0%} of the rows"
            return f"check that {name}, which {equals}, is known beforehand"
    return ""


def total_with_the_target(evidence: Evidence) -> str:
    """A column that gives the target only once the others are subtracted from it."""
    y, columns = _used(evidence)
    if len(columns) < 2 or len(y) < max(LEAST_ROWS, 3 * len(columns)) or is_two_valued(evidence):
        return ""
    x = np.array(list(columns.values()))
    correlations = np.nan_to_num(np.corrcoef(x, y)[-1, :-1])
    if (left := unexplained(y, x).var()) > (1 - TOGETHER) * y.var() or np.square(correlations).max() > ALONE:
        return ""
    precision = np.linalg.pinv(np.nan_to_num(np.corrcoef(x)), hermitian=True)
    slopes = precision @ correlations  # of the standardised columns; one over 1 has others subtracted from it
    best = int(slopes.argmax())
    if slopes[best] < 1 or left > (1 - TELLS_THE_REST) * unexplained(y, np.delete(x, best, axis=0)).var():
        return ""
    name = list(columns)[best]
    return (
        f"check that {name} is no total or index that includes {evidence.target}, since the fit rests on it"
    )


def follow_up(evidence: Evidence) -> str:
    """A duration beside a target that marks an event, as in survival data."""
    if not is_two_valued(evidence) or not is_named_like_an_event(evidence.target):
        return ""
    name = next((name for name in evidence.numeric if is_named_like_a_duration(name)), None)
    if name is None:
        return ""
    return (
        f"if {name} is the time until the event, it is not known beforehand, and a survival model is needed"
    )


def one_period(evidence: Evidence) -> str:
    """A two-valued target that marks one stretch of rows, along which the columns drift."""
    y, columns = _used(evidence)
    switches = np.flatnonzero(np.diff(y))
    if not is_two_valued(evidence) or len(switches) > MOST_SWITCHES or evidence.problem.setting.folds:
        return ""
    longest = max(np.split(np.arange(len(y)), switches + 1), key=len)
    runs = (x[longest] for x in columns.values() if len(np.unique(x[longest])) >= LEAST_ROWS)
    if sum(np.corrcoef(x[1:], x[:-1])[0, 1] >= DRIFTS for x in runs) < 2:
        return ""
    return (
        f"{evidence.target} marks one stretch of rows along which the columns drift, so any drifting column "
        "predicts it and the error is too good"
    )


def mixed_scales(evidence: Evidence) -> str:
    """A categorical between whose levels the size of the target differs by orders of magnitude."""
    sample, sizes = evidence.sample, np.abs(_used(evidence)[0])
    for name in evidence.columns:
        if name in sample.numbers or (codes := sample.codes[name][sample.used]).max() >= MANY_LEVELS:
            continue
        levels = np.flatnonzero(np.bincount(codes) >= ROWS_A_LEVEL)
        typical = [size for level in levels if (size := np.median(sizes[codes == level]))]
        if typical and max(typical) > OTHER_SCALE * min(typical):
            return (
                f"{evidence.target} is typically {figure(min(typical))} in one level of {name} and "
                f"{figure(max(typical))} in another, so one error means little: model each level apart"
            )
    return ""


def fill_value(evidence: Evidence) -> str:
    """A value such as -999 that lies far from the others of its column, and so seems to mark a gap."""
    y, columns = _used(evidence)
    for name, values in {evidence.target: y, **columns}.items():
        for end in (values.min(), values.max()):
            others = values[values != end] if end in FILL_VALUES else values[:0]
            if len(others) >= LEAST_ROWS and np.abs(others - end).min() > np.ptp(others) > 0:
                return f"if {end:.0f} in {name} marks a gap, make it a missing value and run the report again"
    return ""


def unused_weights(evidence: Evidence) -> str:
    """A predictor that is named like a frequency or a sampling weight."""
    for name in filter(is_named_like_weights, evidence.numeric):
        if np.nanmin(evidence.sample.numbers[name]) >= 0:
            return f"if {name} says how many cases a row stands for, pass it as weights={name!r}"
    return ""
