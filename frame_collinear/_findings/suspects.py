"""Signs that a column may give the target away, or that the table is not one sample of like rows.

None of them is proof. Each only gives a clause that asks the reader to check.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._types import Bools, Floats, Ints, Name
from .._wording import figure, names, verb
from .finding import Evidence
from .identities import SMALL_SHARE, select_parts
from .labels import ROWS_A_LEVEL
from .naming import (
    is_named_after,
    is_named_like_a_duration,
    is_named_like_a_quantity,
    is_named_like_an_event,
    is_named_like_time,
    is_named_like_weights,
)
from .nesting import MANY_LEVELS
from .order import DRIFTS, MOST_COLUMNS
from .restating import FEW_VALUES, LEAST_ROWS, TRENDING, counts_the_rows, tells_the_time
from .sample_fits import unexplained
from .settling import is_two_valued

NEARLY_ALONE = 0.999  # the share of the target's variance from which one column's fit is worth a question
OFTEN_EQUAL = 0.5  # likewise, the share of the rows in which a column equals the target
MANY_VALUES, SOMETIMES_EQUAL = 50, 0.15  # with so many values, a smaller share is no chance
# A column looks like a total if its parts explain the share `NEARLY_A_SUM` of it, with weights that differ by
# less than the factor `EVEN`, and if the target cuts what the other parts leave to the share `NEEDS_IT`.
NEARLY_A_SUM, EVEN, NEEDS_IT = 0.97, 1.5, 0.3
UNLIKELY = 1e5  # the ways to choose the rows on one side of a cut, from which a clean split is no chance
MOST_TOTALS = 60  # columns that are tried
FILL_VALUES = (-99, -999, -9999, -99999, 999, 9999, 99999, 999999)
SMALL_FILL_VALUES, APART = (
    (0, -1, -9),
    1.5,
)  # the second is their distance from the rest, in standard deviations
OTHER_SCALE = 1_000  # the ratio of two levels' typical targets from which they are different quantities
MOST_SWITCHES = 2  # of a two-valued target along the rows, for it to mark one period


class Suspect(NamedTuple):
    """Columns that may be a leak, and the clause that asks about them."""

    columns: list[Name]  # to measure the model without; none if that would say little
    clause: str


def _used(evidence: Evidence) -> tuple[Floats, dict[Name, Floats]]:
    """The target and the numeric predictors on the rows that the model uses."""
    sample = evidence.sample
    columns = {name: sample.numbers[name][sample.used] for name in evidence.numeric[:MOST_COLUMNS]}
    return sample.terms[evidence.problem.target][sample.used], columns


def suspected_leak(evidence: Evidence) -> Suspect | None:
    """The first columns that show one of the signs of a leak."""
    return (
        _follow_up(evidence)
        or _near_copy(evidence)
        or _splitting(evidence)
        or _shares(evidence)
        or _total_with_the_target(evidence)
    )


def named_after_the_target(evidence: Evidence, least: float) -> Suspect | None:
    """The columns whose names hold the target's, and whose correlation with it is at least `least`."""
    y, columns = _used(evidence)
    found = [
        name
        for name, x in columns.items()
        if is_named_after(name, evidence.target) and abs(np.corrcoef(x, y)[0, 1]) >= least
    ]
    if not found:
        return None
    are = verb(found, "is", "are")
    which = f"{names(found, 4)}, which {are} named after {evidence.target}"
    return Suspect(found, f"check that {which}, {are} not computed from it")


def _near_copy(evidence: Evidence) -> Suspect | None:
    """A column that alone fits a numeric target almost perfectly, or often equals it."""
    y, columns = _used(evidence)
    values, rows = np.unique(y, return_counts=True)
    if len(y) < LEAST_ROWS or len(values) <= 2:
        return None
    is_telling = y != values[rows.argmax()]  # any sparse column would agree on the zeros
    is_timed = evidence.problem.setting.time is not None  # series that drift are all near copies
    for name, x in columns.items():
        if not is_timed and np.corrcoef(x, y)[0, 1] ** 2 > NEARLY_ALONE and not tells_the_time(name, x):
            return Suspect(
                [name], f"check that {name}, which alone nearly gives {evidence.target}, is known beforehand"
            )
        if len(values) >= FEW_VALUES and np.mean(x[is_telling] == y[is_telling]) > (
            OFTEN_EQUAL if len(values) < MANY_VALUES else max(SOMETIMES_EQUAL, 10 / len(values))
        ):
            equals = f"equals {evidence.target} in {min(np.mean(x == y), 0.99):.0%} of the rows"
            return Suspect([name], f"check that {name}, which {equals}, is known beforehand")
    return None


def _splitting(evidence: Evidence) -> Suspect | None:
    """Columns whose two values, or whose zeros, tell without error on which side of a cut the target lies."""
    (y, columns), sample = _used(evidence), evidence.sample
    if len(np.unique(y)) < FEW_VALUES:
        return None
    marks = {
        name: x == (0 if (x == 0).any() else x.min())
        for name, x in columns.items()
        if ((x == x.min()) | (x == x.max())).all() or (not y.all() and ((x == 0) == (y == 0)).all())
    }
    for name in evidence.columns:
        if name not in sample.numbers and sample.codes[name].max() == 1:
            marks[name] = sample.codes[name][sample.used] == 0
    cuts = {name: cut for name, is_marked in marks.items() if (cut := _cut(y, is_marked)) is not None}
    if not cuts:
        return None
    first = next(iter(cuts.values()))
    found = [name for name, cut in cuts.items() if cut == first]
    # A step in a series that only rises is a date, and no leak.
    is_one_value = first == y.min() or any((marks[found[0]] == each).all() for each in (y == 0, y != 0))
    if not is_one_value and abs(np.corrcoef(y, np.arange(len(y)))[0, 1]) > TRENDING:
        return None
    where = f"where {evidence.target} is {figure(first)}{'' if is_one_value else ' or less'}"
    tells = verb(found, "tells", "tell")
    return Suspect(
        found,
        f"check that {names(found, 4)}, which {tells} {where}, {verb(found, 'is', 'are')} known beforehand",
    )


def _cut(y: Floats, is_marked: Bools) -> float | None:
    """The value at or up to which the target lies in just the marked rows, or just the others; else None."""
    count = int(is_marked.sum())
    if (
        not 0 < count < len(y)
        or special.comb(len(y), count) < UNLIKELY
        or min(count, len(y) - count) < max(3, len(y) / 100)
    ):
        return None
    if (is_marked == (y == 0)).all() or (is_marked == (y != 0)).all():
        return 0.0
    low, high = sorted((y[is_marked], y[~is_marked]), key=np.mean)
    # Rounding may put a few rows on the cut itself, on either side.
    is_clean = low.max() < high.min() or low.min() < low.max() == high.min() < high.max()
    return float(low.max()) if is_clean else None


def _total_with_the_target(evidence: Evidence) -> Suspect | None:
    """A column that is nearly the sum or the mean of the target and of some other columns."""
    y, columns = _used(evidence)
    problem = evidence.problem
    if len(columns) < 2 or len(y) < max(LEAST_ROWS, 2 * len(columns)) or problem.y.projection[1] > 0.5:
        return None
    x = np.array([y, *columns.values()])
    # Only a column that the others and the target nearly explain can be such a total.
    vifs = np.linalg.inv(np.nan_to_num(np.corrcoef(x)) + 1e-12 * np.eye(len(x))).diagonal()
    tried = 1 + np.flatnonzero(vifs[1:] * (1 - NEARLY_A_SUM) > 1)
    for i in tried[:MOST_TOTALS].tolist():
        name, others = list(columns)[i - 1], np.delete(x, i, axis=0)
        parts, weights = select_parts(x[i], others)
        clause = f"check that {name} is no total or index that includes {evidence.target}"
        if _adds_up(x[i], others, parts, weights):
            return Suspect([name], clause)
        if len(parts) < 2 or parts[0] != 0 or not 0 < weights.max() < EVEN * weights.min():
            continue
        if len(parts) == 2 and abs(weights.mean() - 1) > 0.1:  # two like weights are often chance
            continue
        left = unexplained(x[i], others[parts]).var()
        if (
            left < (1 - NEARLY_A_SUM) * x[i].var()
            and left < NEEDS_IT * unexplained(x[i], others[parts[1:]]).var()
        ):
            # Further totals may hold it too, so the error without this one alone would mislead.
            return Suspect([], clause)
    return None


def _shares(evidence: Evidence) -> Suspect | None:
    """Columns that, with the target, nearly add up to 1 or to 100."""
    y, columns = _used(evidence)
    if len(columns) < 2 or y.min() < 0 or y.max() > 100 or is_two_valued(evidence):
        return None
    x = np.array(list(columns.values()))
    parts, weights = select_parts(y, x)
    parts = parts[np.abs(weights + 1) < 0.5]
    total = y + x[parts].sum(axis=0)
    whole = 100 if total.mean() > 10 else 1
    if (
        len(parts) < 2
        or x[parts].min() < 0
        or abs(total.mean() / whole - 1) > 0.05
        or total.var() > SMALL_SHARE * y.var()
    ):
        return None
    found = [list(columns)[i] for i in parts]
    adds_up = f"add up with {evidence.target} to about {whole}"
    return Suspect(found, f"check that {names(found, 4)}, which {adds_up}, are known beforehand")


def _adds_up(total: Floats, others: Floats, parts: Ints, weights: Floats) -> bool:
    """Whether the first of `others` and some more leave a remainder that is small and never negative."""
    parts = parts[np.abs(weights - 1) < 0.3]
    remainder = total - others[parts].sum(axis=0)
    is_sum = len(parts) >= 2 and parts[0] == 0 and others[parts].min() >= 0 and remainder.min() >= 0
    return bool(is_sum and np.median(remainder) < 0.2 * np.median(others[0]))


def _follow_up(evidence: Evidence) -> Suspect | None:
    """A duration beside a target that marks an event, as in survival data."""
    if is_two_valued(evidence) and is_named_like_an_event(evidence.target):
        for name in filter(is_named_like_a_duration, evidence.numeric):
            return Suspect(
                [name], f"if {name} is the time until the event, it is a leak, and a survival model is needed"
            )
    return None


def counter(evidence: Evidence) -> Suspect | None:
    """A predictor that only counts the rows, and was kept as a trend although it is not called a time."""
    sample = evidence.sample
    for name in evidence.numeric[:MOST_COLUMNS]:
        if (
            sample.is_whole
            and sample.last_place(name) == 1
            and not (is_named_like_time(name) or is_named_like_a_quantity(name))
        ):
            steps = np.diff(sample.numbers[name])
            if steps.min() > 0 and np.median(steps) == 1 and sample.numbers[name][0] in (0, 1):
                return Suspect([name], f"{name} counts the rows, so drop it unless it is a time or an amount")
    return None


def correlation_matrix(evidence: Evidence) -> str:
    """A table of correlations, whose rows are no cases. Each of its columns is 1 in a row of its own."""
    y, columns = _used(evidence)
    peaks = {
        int(x.argmax())
        for x in (y, *columns.values())
        if np.abs(x).max() == 1 and (x == 1).sum() == 1 and (x % 1).any()
    }
    if len(y) < 3 or len(peaks) < len(y):
        return ""
    return "the table looks like a matrix of correlations, so no figure here holds: pass the cases themselves"


def only_numbers_the_rows(evidence: Evidence) -> str:
    """A target that is 1, 2, 3 and so on down the table, without being called a time."""
    y = evidence.sampled_target
    assert y is not None
    if counts_the_rows(y[evidence.sample.used]) and not is_named_like_time(evidence.target):
        return f"{evidence.target} only numbers the rows, so the fit tells how the table is sorted"
    return ""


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
            logarithms = "take logarithms, or " if _used(evidence)[0].min() > 0 else ""
            return (
                f"{evidence.target} is typically {figure(min(typical))} in one level of {name} and "
                f"{figure(max(typical))} in another, so {logarithms}model each level apart"
            )
    return ""


def fill_value(evidence: Evidence) -> Suspect | None:
    """A value such as -999 that lies far from the others of its column, and so seems to mark a gap."""
    y, columns = _used(evidence)
    for name, values in {evidence.target: y, **columns}.items():
        for end in (values.min(), values.max()):
            if _marks_gaps(end, values):
                clause = (
                    f"if {end:.0f} in {name} marks a gap, make it a missing value and run the report again"
                )
                return Suspect([name], clause)
    return None


def _marks_gaps(value: float, values: Floats) -> bool:
    if value not in (*FILL_VALUES, *SMALL_FILL_VALUES) or len(others := values[values != value]) < LEAST_ROWS:
        return False
    if value in FILL_VALUES:
        return bool(np.abs(others - value).min() > np.ptp(others) > 0)
    # A zero is a usual value, so it has to stand in some rows, and well below a heap of measurements.
    is_repeated = max(2, len(values) / 100) <= len(values) - len(others) < len(others)
    return bool(
        is_repeated and others.min() - value > APART * others.std() and len(np.unique(others)) >= LEAST_ROWS
    )


def unused_weights(evidence: Evidence) -> str:
    """A predictor that is named like a frequency or a sampling weight."""
    for name in filter(is_named_like_weights, evidence.numeric):
        if np.nanmin(evidence.sample.numbers[name]) >= 0:
            counts = f"if {name} says how many cases a row stands for"
            return f"{counts}, these figures do not hold: pass it as weights={name!r}"
    return ""
