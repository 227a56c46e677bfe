"""Signs that the table is not one sample of like cases, so that its held-out error means little.

None of them is proof. Each only gives a clause that asks the reader to check.
"""

import numpy as np

from .._types import Floats, Name
from .._wording import figure, names
from .finding import Evidence
from .naming import is_named_like_a_quantity, is_named_like_time, is_named_like_weights
from .nesting import MANY_LEVELS
from .order import DRIFTS, MOST_COLUMNS, find_order
from .restating import LEAST_ROWS, counts_the_rows
from .sample_fits import used_values
from .settling import is_two_valued
from .suspects import Suspect

FILL_VALUES = (-99, -999, -9999, -99999, 99, 999, 9999, 99999, 999999)
SMALL_FILL_VALUES = (0, -1, -9)
APART = 1.5  # the least distance of such a value from the rest, in standard deviations
OTHER_SCALE = 300  # the ratio of two levels' typical targets from which they are different quantities
MOST_SWITCHES = 2  # of a two-valued target along the rows, for it to mark one period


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


def is_a_correlation_matrix(evidence: Evidence) -> bool:
    """Whether each row is the one in which some column has the value 1, and none is larger."""
    y, columns = evidence.once(used_values)
    peaks = {
        int(x.argmax())
        for x in (y, *columns.values())
        if np.abs(x).max() == 1 and (x == 1).sum() == 1 and (x % 1).any()
    }
    return 3 <= len(y) == len(peaks)


def only_numbers_the_rows(evidence: Evidence) -> str:
    """A target that is 1, 2, 3 and so on down the table, without being called a time."""
    y = evidence.sampled_target
    assert y is not None
    if counts_the_rows(y[evidence.sample.used], evidence.sample.used) and not is_named_like_time(
        evidence.target
    ):
        return f"{evidence.target} only numbers the rows, so the fit tells how the table is sorted"
    return ""


def one_period(evidence: Evidence) -> str:
    """A two-valued target that marks one stretch of rows, along which the columns drift."""
    y, columns = evidence.once(used_values)
    switches = np.flatnonzero(np.diff(y))
    if not is_two_valued(evidence) or len(switches) > MOST_SWITCHES or evidence.problem.setting.folds:
        return ""
    longest = max(np.split(np.arange(len(y)), switches + 1), key=len)
    runs = (x[longest] for x in columns.values() if len(np.unique(x[longest])) >= LEAST_ROWS)
    if sum(np.corrcoef(x[1:], x[:-1])[0, 1] >= DRIFTS for x in runs) < 2:
        return ""
    if evidence.once(find_order).time is not None or any(map(is_named_like_time, columns)):
        what = f"{evidence.target} marks whole series or periods"
        return f"{what}, so a row's neighbours give it away and the error is too good"
    return (
        f"{evidence.target} marks one stretch of rows, so if they are in time order, any drifting column "
        "predicts it and the error is too good"
    )


def mixed_scales(evidence: Evidence) -> str:
    """A categorical between whose levels the size of the target differs by orders of magnitude."""
    sample, sizes = evidence.sample, np.abs(evidence.once(used_values)[0])
    for name in evidence.columns:
        if name in sample.numbers or (codes := sample.codes[name][sample.used]).max() >= MANY_LEVELS:
            continue
        levels = np.flatnonzero(np.bincount(codes) >= LEAST_ROWS / 2)
        typical = [size for level in levels if (size := np.median(sizes[codes == level]))]
        if typical and max(typical) > OTHER_SCALE * min(typical):
            logarithms = "take logarithms, or " if evidence.once(used_values)[0].min() > 0 else ""
            return (
                f"{evidence.target} is typically {figure(min(typical))} in one level of {name} and "
                f"{figure(max(typical))} in another, so {logarithms}model each level apart"
            )
    return ""


def fill_value(evidence: Evidence) -> Suspect | None:
    """A value such as -999 that lies far from the others of its column, and so seems to mark a gap."""
    y, columns = evidence.once(used_values)
    found: dict[float, list[Name]] = {}
    for name, values in {evidence.target: y, **columns}.items():
        for end in {values.min(), values.max()}:
            if _marks_gaps(end, values) and (end or not is_named_like_time(name)):  # a clock starts at 0
                found.setdefault(end, []).append(name)
    for value, holders in found.items():
        if abs(value) >= 999:  # so odd a value marks gaps in any other column too, whatever its range
            holders = [name for name, values in {evidence.target: y, **columns}.items() if value in values]
        where = f"{value:.0f} in {names(holders, 4)}"
        return Suspect(holders, f"if {where} marks a gap, make it a missing value and run the report again")
    return None


def _marks_gaps(value: float, values: Floats) -> bool:
    is_large = int(value) in FILL_VALUES
    if not (is_large or value in SMALL_FILL_VALUES) or len(others := values[values != value]) < LEAST_ROWS:
        return False
    if is_large:
        others = others[np.abs(others - value) > 2]  # a survey has several such codes, as 97, 98 and 99
        if len(others) < LEAST_ROWS:
            return False
        return bool(np.abs(others - value).min() > np.ptp(others) > 0)
    # A zero is a usual value, so it has to stand in some rows, and well below a heap of measurements.
    is_repeated = max(2, len(values) / 100) <= len(values) - len(others) < len(others)
    return bool(
        is_repeated and others.min() - value > APART * others.std() and len(np.unique(others)) >= LEAST_ROWS
    )


def counts_of_cells(evidence: Evidence) -> Name:
    """The predictor that counts the cases of each cell, if the rows are the cells of a table; else None."""
    sample = evidence.sample
    counts = next(filter(is_named_like_weights, evidence.numeric), None)
    if counts is None or sample.last_place(counts) != 1 or not sample.is_whole:
        return None
    others = [sample.levels(name)[sample.used] for name in evidence.columns if name != counts]
    cells = np.column_stack([*others, evidence.once(used_values)[0]])
    are_factors = all(len(np.unique(each)) <= len(cells) / 2 for each in cells.T)
    return counts if are_factors and len(np.unique(cells, axis=0)) == len(cells) else None


def unused_weights(evidence: Evidence) -> str:
    """A predictor that is named like a frequency or a sampling weight."""
    for name in filter(is_named_like_weights, evidence.numeric):
        if np.nanmin(evidence.sample.numbers[name]) >= 0:
            counts = f"if {name} says how many cases a row stands for"
            return f"{counts}, these figures do not hold: pass it as weights={name!r}"
    return ""
