"""Single columns that restate the target: a monotone function of it, or bands that were cut from it."""

import numpy as np

from .._types import Bools, Floats, Ints, Name
from .finding import Evidence
from .naming import is_named_like_time

LEAST_ROWS = 20
LEAST_SURPRISE = 20.0  # minus the logarithm of the chance that unrelated columns agree as well
MANY_ROWS = 100  # in fewer, two honest columns that both grow can have the very same ranks
TRENDING = 0.95  # the correlation of the target's ranks with the order of the rows
FEW_VALUES = 10  # a column with fewer may be bands that were cut from another
# Neighbouring values of a continuous column lie this many median spacings apart once in 4,000 times.
TIGHT_CUT = 12.0
LOOSE = 0.03  # of a standard deviation; two columns that were both rounded agree better than this
TAIL = 0.05  # of the rows
VALLEY = 2.5  # values that lie this many times as thinly between two heaps are two classes by nature


def restating_columns(evidence: Evidence, y: Floats) -> list[Name]:
    """The columns that are a monotone function of the target, or of which the target is one."""
    sample = evidence.sample
    if len(y) < LEAST_ROWS or counts_the_rows(
        y, sample.used
    ):  # any column that the table is sorted by would be in step
        return []
    order = np.argsort(y, kind="stable")
    y_ranks = np.unique(y, return_inverse=True)[1]
    found: dict[Name, Floats] = {}
    for name in evidence.columns:
        if name not in sample.numbers:
            x = _mean_by_level(sample.codes[name][sample.used], y)
            if _restates_as_labels(sample.codes[name][sample.used], x, y):
                found[name] = x
        elif _in_step(sample.numbers[name][sample.used][order], y[order]):
            found[name] = sample.numbers[name][sample.used]

    # Series that all rise with time are in step too, and so is a step at some time. Neither is a leak.
    rises_by_row = y_ranks.max() > 1 and abs(np.corrcoef(y_ranks, np.arange(len(y)))[0, 1]) > TRENDING
    return [
        name
        for name, x in found.items()
        if _relabels(x, y)
        or not (
            (tells_the_time(name, x) and not is_named_like_time(evidence.target))
            or (
                rises_by_row
                and (is_named_like_time(evidence.target) or not 2 < len(np.unique(x)) < FEW_VALUES)
            )
            or _is_step_in_another_column(evidence, x, found)
        )
    ]


def counts_the_rows(y: Floats, used: Bools) -> bool:
    """Whether a target, which is on the `used` rows, is the number of each row, counted from 0 or 1."""
    offsets = y - np.flatnonzero(used)
    return bool(offsets[0] in (0, 1) and np.ptp(offsets) == 0)


def _relabels(x: Floats, y: Floats) -> bool:
    """Whether a column that is in step with a two-valued target has two values too, and so is the target."""
    return len(np.unique(x)) == len(np.unique(y)) == 2


def tells_the_time(name: Name, values: Floats) -> bool:
    """Whether a column is a clock, such as "year". "pay_per_month" only has the name of one."""
    steps = np.diff(np.unique(values))
    return is_named_like_time(name) and bool(np.isclose(steps, np.median(steps), rtol=0.1).mean() > 0.5)


def _mean_by_level(codes: Ints, y: Floats) -> Floats:
    return (np.bincount(codes, y) / np.maximum(np.bincount(codes), 1))[codes]


def _restates_as_labels(codes: Ints, means: Floats, y: Floats) -> bool:
    """Whether a categorical has one level for each value of the target, or cuts the target into bands."""
    levels = len(np.unique(codes))
    if levels < 2 or 4 * levels > len(codes):
        return False
    if levels > len(np.unique(y)):  # finer than the target, as an honest mark of a class can be
        return False
    if len(np.unique(means)) < levels:  # two levels with the same mean are not different bands
        return False
    order = np.argsort(y, kind="stable")
    # The order of the levels was chosen to fit, which makes agreement by chance more likely.
    return _in_step(means[order], y[order], luck=levels * np.log(levels))


def _in_step(x: Floats, y: Floats, luck: float = 0.0) -> bool:
    """Whether x never falls, or never rises, as the sorted y rises, and that is a computation's doing.

    `luck` is the logarithm of the number of ways in which x was free to be arranged.
    """
    rises = np.diff(y) > 0
    steps = np.diff(x)[rises]
    if not len(steps) or steps.min() < 0 < steps.max():
        return False
    # Among the rows that share a value of y, x has a range. These ranges may not overlap.
    starts = np.append(0, 1 + np.flatnonzero(rises))
    x = x if x[-1] >= x[0] else -x
    low, high = np.minimum.reduceat(x, starts), np.maximum.reduceat(x, starts)
    if not (high[:-1] <= low[1:]).all():
        return False

    # The coarser column decides how easily chance would give such an agreement.
    (x_values, x_counts), (y_values, y_counts) = (np.unique(each, return_counts=True) for each in (x, y))
    x_is_coarser = len(x_values) < len(y_values)
    counts = x_counts if x_is_coarser else y_counts
    surprise = -counts @ np.log(counts / len(y))
    if surprise < LEAST_SURPRISE + luck or counts.max() > len(y) - 5:
        return False
    if len(counts) >= FEW_VALUES:
        if _repeats_loosely(x, y) and _repeats_loosely(y, x):  # as with the start and the end of an interval
            return False
        # In few rows, a strong honest predictor with ties can keep the target's order too.
        is_about_as_fine = len(x_values) >= len(y_values) * 0.8
        return len(y) >= MANY_ROWS or (is_about_as_fine and _is_smooth(low, y_values))

    # The coarser column has few values. It is a leak if it relabels the finer one, or was cut from it.
    is_function = (low == high).all() if x_is_coarser else (high[:-1] < low[1:]).all()
    if not is_function or len(x_values) == len(y_values):
        return bool(is_function)
    if x_is_coarser:
        return _is_cut(fine=y, coarse=x)
    if len(y_values) == 2 and len(y) < MANY_ROWS:  # in so few rows, two classes by nature look cut too
        return False
    by_x = np.argsort(x, kind="stable")
    return _is_cut(fine=x[by_x], coarse=y[by_x])


def _repeats_loosely(given: Floats, other: Floats) -> bool:
    """Whether one column is far from a function of another, although the two are in the same order."""
    _, first, codes = np.unique(given, return_index=True, return_inverse=True)
    return bool(np.sqrt(np.square(other - other[first][codes]).mean()) > LOOSE * other.std())


def _is_smooth(x: Floats, y: Floats) -> bool:
    """Whether the slope between neighbouring points changes little, as a function's does and noise's not."""
    slopes = np.diff(x) / np.diff(y)
    return bool(np.median(np.abs(np.diff(slopes)) / (slopes[1:] + slopes[:-1] + 1e-300)) < 0.1)


def _is_cut(fine: Floats, coarse: Floats) -> bool:
    """Whether the few values of `coarse` look like bands that were cut from the sorted column `fine`.

    A cut goes through the thick of the values. Classes that differ by nature have a gap between them, and a
    column that is zero for one class has no values on that side of the cut.
    """
    distinct = np.unique(fine)
    spacings = np.diff(distinct)
    cuts = np.flatnonzero(np.diff(coarse))
    # In a tail the values lie far apart in any case, so two cuts in the bulk are enough to judge by.
    in_the_bulk = cuts[(cuts > TAIL * len(fine)) & (cuts < (1 - TAIL) * len(fine))]
    cuts = in_the_bulk if len(in_the_bulk) >= 2 else cuts
    for edge in np.searchsorted(distinct, fine[cuts]).tolist():
        if edge < 2 or edge > len(spacings) - 3:
            return False
        below, above = spacings[max(edge - 10, 0) : edge], spacings[edge + 1 : edge + 11]
        if spacings[edge] > TIGHT_CUT * np.median(np.append(below, above)):
            return False
        if abs(np.log10(np.median(below) / np.median(above))) > 2:  # the two sides are in different units
            return False
    return not any(_is_in_a_valley(fine, edge) for edge in cuts.tolist())


def _is_in_a_valley(values: Floats, place: int) -> bool:
    """Whether sorted values lie much more thinly around one place than somewhere on each side of it."""
    reach = max(len(values) // 10, 5)
    if not 2 * reach <= place < len(values) - 2 * reach - 1:
        return False
    widths = values[2 * reach :] - values[: -2 * reach]  # of each window of that many rows
    own = place - reach
    return bool(0 < VALLEY * max(widths[:own].min(), widths[own + 1 :].min()) < widths[own])


def _is_step_in_another_column(evidence: Evidence, x: Floats, leaks: dict[Name, Floats]) -> bool:
    """Whether a column of few values is cut from another predictor, as "after the reform" is from time."""
    sample = evidence.sample
    if len(np.unique(x)) >= FEW_VALUES:
        return False
    order = np.argsort(x, kind="stable")
    others = (
        sample.numbers[name][sample.used]
        for name in evidence.numeric
        if name not in leaks or tells_the_time(name, leaks[name])
    )
    return any(len(np.unique(other)) >= FEW_VALUES and _in_step(other[order], x[order]) for other in others)


def products_with_the_target(evidence: Evidence, y: Floats) -> list[Name]:
    """The columns that are the target times a dummy, or another column times a target that is a dummy."""
    sample, found = evidence.sample, []
    columns = {name: sample.numbers[name][sample.used] for name in evidence.numeric}
    is_dummy = np.isin(y, (0, 1)).all()
    for name, x in columns.items():
        filled = x != 0
        if not LEAST_ROWS <= filled.sum() < len(x) or not y[filled].all() or len(np.unique(x)) < 5:
            continue
        factors = (z for other, z in columns.items() if other != name and is_dummy and z[y == 0].any())
        if (x[filled] == y[filled]).all() or any((x == y * z).all() for z in factors):
            found.append(name)
    return found
