"""The order of the rows in time, and whether the order of a frame means time at all.

The order is that of `time=`, else of a column or index of dates, else of the rows. A frame that is merely
sorted also has like errors in neighbouring rows, so the order of the rows alone needs further evidence.
"""

from typing import NamedTuple

import numpy as np

from .._design.times import Time
from .._types import Floats, Ints, Name
from .finding import Evidence
from .naming import is_named_like_time
from .sample import Sample

DRIFTS = 0.7  # the autocorrelation of a column from which its level carries over from row to row
# The differences of independent noise have an autocorrelation of -0.5, and those of a random walk of 0.
WANDERS = -0.25
# The share of its steps at which a random walk changes direction. An index of prices does so less often,
# and counts only if the errors of neighbouring rows are very alike too.
TURNS, FEW_TURNS = 0.1, 0.02
LEAST_TIMES = 6  # fewer cannot be validated forward
MOSTLY_DATED = 0.9  # the share of the rows that must have a time, for it to give their order
SHARED_TIMES = 0.25  # in a panel, at least this share of the times have rows of several units
MOST_COLUMNS = 200  # that are looked at; more would tell nothing new


class Order(NamedTuple):
    """Which rows of the sample are neighbours in time."""

    earlier: Ints
    later: Ints
    time: Name = None  # the column that gives the order; None for the order of the rows
    unit: Name = None  # in a panel, the column that tells whose series a row belongs to
    units: Ints | None = None  # its level in each row of the sample

    def describe(self) -> str:
        if self.time is None:
            return "in the order of the rows"
        within = "" if self.unit is None else f" within {self.unit}"
        return f"in the order of {self.time}{within}"

    def times(self, sample: Sample) -> Floats:
        """The time of each row of the sample."""
        return sample.dates.get(self.time, sample.numbers.get(self.time, np.arange(len(sample.used)) * 1.0))

    def within(self, values: Floats) -> Floats:
        """In a panel, take out each unit's mean: that units differ is no drift."""
        if self.units is None:
            return values
        known = np.isfinite(values) & np.isin(np.arange(len(values)), [self.earlier, self.later])
        sums, counts = (np.bincount(self.units, each) for each in (np.where(known, values, 0.0), known))
        return values - (sums / np.maximum(counts, 1))[self.units]

    def autocorrelation(self, values: Floats) -> float:
        before, after = (values[rows] - values[rows].mean() for rows in (self.earlier, self.later))
        lengths = np.linalg.norm(before) * np.linalg.norm(after)
        return float(before @ after / lengths) if 0 < lengths < np.inf else 0.0

    def between(self, groups: Ints) -> "Order":
        """Only the pairs whose two rows are in different groups."""
        differ = groups[self.earlier] != groups[self.later]
        return self._replace(earlier=self.earlier[differ], later=self.later[differ])

    def differences(self, values: Floats) -> Floats:
        return values[..., self.later] - values[..., self.earlier]


def find_order(evidence: Evidence) -> Order:
    """Pair each used row of the sample with the one before it in time."""
    sample, time = evidence.sample, evidence.problem.setting.time
    if isinstance(time, Time):
        candidates = {time.column: sample.dates.get(time.column, sample.numbers.get(time.column))}
    else:
        named = {
            name: values
            for name, values in sample.numbers.items()
            if is_named_like_time(name) or _are_years(values)
        }
        # The finest comes first: a count of months tells the order, where the year only makes a panel.
        finest = sorted(named, key=lambda name: -len(np.unique(named[name])))
        candidates = {**sample.dates, **{name: named[name] for name in finest}}
    for name, values in candidates.items():
        if values is None or (dated := np.isfinite(values)).mean() < MOSTLY_DATED:
            continue
        distinct = len(np.unique(values[dated]))
        if distinct < LEAST_TIMES:
            continue
        repeats = distinct < dated.sum()
        unit = _panel_unit(sample, values) if repeats else None
        # A number called "hours" or "time" is often a duration. As the time it has to order the rows.
        if (
            unit is not None
            or time is not None
            or name in sample.dates
            or _is_a_clock(values[dated], repeats)
        ):
            keys = np.zeros(len(values), dtype=int) if unit is None else possible_keys(sample)[unit]
            rows = np.lexsort([values, keys])
            rows = rows[sample.used[rows] & dated[rows]]
            same = keys[rows[:-1]] == keys[rows[1:]]
            return Order(rows[:-1][same], rows[1:][same], name, unit, None if unit is None else keys)
    later = 1 + np.flatnonzero(sample.follows[1:] & sample.used[1:] & sample.used[:-1])
    return Order(later - 1, later)


def _are_years(values: Floats) -> bool:
    """Whether a column, whatever its name, goes through the years one by one."""
    return bool(
        values[0] % 1 == 0 and 1500 <= values[0] <= 2200 - len(values) and (np.diff(values) == 1).all()
    )


def _is_a_clock(values: Floats, repeats: bool) -> bool:
    """Whether values are evenly spaced in any order, or rise through the rows by a few sizes of step."""
    if not repeats and np.ptp(np.diff(np.sort(values))) == 0:
        return True
    steps = np.diff(values)
    return bool((steps >= 0).all()) and len(np.unique(np.round(steps, 2))) < LEAST_TIMES


def possible_keys(sample: Sample) -> dict[Name, Ints]:
    """The columns that could name a group: categoricals, and whole numbers."""
    whole = {
        name: sample.levels(name)
        for name in list(sample.numbers)[:MOST_COLUMNS]
        if sample.last_place(name) == 1
    }
    return whole | sample.codes


def _panel_unit(sample: Sample, times: Floats) -> Name:
    """The column whose every level has at most one row at a time, and is followed over several times."""
    ranks = np.unique(times, return_inverse=True)[1]
    rows_a_time, best = np.bincount(ranks).max(), None
    if (np.bincount(ranks) > 1).mean() < SHARED_TIMES:  # a series in which a few times have two rows
        return None
    for name, codes in sorted(possible_keys(sample).items(), key=lambda item: -item[1].max()):
        if is_named_like_time(name):  # years and months make a calendar, and no panel
            continue
        units = codes.max() + 1
        is_filled = 3 * units <= len(times) and units <= 10 * rows_a_time
        has_room = np.maximum(np.bincount(codes) - (ranks.max() + 1), 0).sum() <= 0.01 * len(
            times
        )  # a quick test
        if is_filled and has_room and len(np.unique(codes * (ranks.max() + 1) + ranks)) >= 0.99 * len(times):
            best = name
    return best


def has_wandering_columns(evidence: Evidence, order: Order, drifting: list[Name], least_turns: float) -> bool:
    """Whether some column moves like a random walk: up and down, each step building on the last.

    A sorted column never turns, and a column that depends on a sorted one is a curve plus independent noise.
    """
    sample, slot = evidence.sample, evidence.problem.target
    columns = [sample.numbers[name] for name in drifting]
    if slot is not None and order.autocorrelation(sample.terms[slot]) >= DRIFTS:
        columns.append(sample.terms[slot])
    wandering = 0
    for values in columns:
        steps = order.differences(values)
        turns = np.mean(np.sign(steps[1:]) * np.sign(steps[:-1]) < 0)
        carried = np.corrcoef(steps[1:], steps[:-1])[0, 1]
        # Rows that are sorted within groups jump back at each new group, which gives a few huge steps.
        is_steady = np.abs(steps).mean() > 0.5 * np.sqrt(np.square(steps).mean())
        wandering += bool(turns > least_turns and carried > WANDERS and is_steady)
    return wandering >= min(2, max(len(columns), 1))


def varies(values: Floats) -> bool:
    """Whether differences vary in more than a few rows. A step, such as "after the reform", does not."""
    return bool((np.abs(values - np.median(values)) > 1e-6 * np.abs(values).max()).mean() > 0.25)
