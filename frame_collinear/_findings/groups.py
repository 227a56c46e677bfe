"""Rows that come in groups, such as the visits of one patient.

Leave-one-out predicts a row from the other rows of its own group, so its error can be too good for a new one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from .._diagnostics.near_groups import crowded
from .._types import Floats, Ints, Name
from .finding import Evidence, Finding
from .identifiers import LEAST_KEYS
from .labels import MOST_TRAITS, has_traits, is_constant_within, is_in_runs, is_numbered_label
from .listing import FEW_GROUPS, is_lopsided, is_monotone
from .naming import ends_like_a_number, is_named_like_a_unit, is_named_like_time
from .nesting import MANY_LEVELS
from .order import find_order
from .sample import Sample
from .sample_fits import residuals
from .series import LEAST_CLUSTERS, Series, find_series

# With fewer rows on average, nearly every row stands alone.
ROWS_A_GROUP = 1.1
# The least intraclass correlation of the residuals that is reported, and the most by which chance gives it.
ALIKE, CHANCE = 0.1, 1e-3
VERY_ALIKE = 0.5
CATCH_ALL = 10  # a level with a quarter of the rows, and this many times the usual number, is no unit
PEEKED_ROWS = 500  # a column that repeats no value in so many rows is a plain measurement


class Groups(NamedTuple):
    """A column whose levels group the rows, and how alike the errors within a group are."""

    key: Name
    correlation: float


def key_of_the_target(sample: Sample, y: Floats) -> Name:
    """The column that names the units of which the target is a trait, such as each patient's age; or None.

    `y` is on the rows of the sample, with NaN for a gap. A column that only recodes the target is no such
    key, so it has to look like a unit or a time: by its name, its many levels or its runs.
    """
    known = np.isfinite(y)
    values, rows = np.unique(y[known], return_counts=True)
    if not 2 <= len(values) <= known.sum() / ROWS_A_GROUP:
        return None
    shares, commonest = rows / known.sum(), values[rows.argmax()]
    whole = [name for name in sample.numbers if sample.last_place(name) == 1]
    found: dict[Name, tuple[bool, int]] = {}
    for name in [*sample.codes, *(name for name in whole if np.isfinite(sample.numbers[name][known]).all())]:
        codes = sample.levels(name)
        levels = len(np.unique(codes[known]))
        # Each row beyond the first of its level has to agree, which chance makes easy if one value prevails.
        chance = (shares @ shares) ** (known.sum() - levels)
        if not FEW_GROUPS <= levels <= known.sum() / ROWS_A_GROUP or chance > CHANCE**2:
            continue
        # With the target's commonest value in all levels but one, no fit could learn from the others.
        if (
            name in sample.numbers
            and not is_named_like_a_unit(name)
            and levels == len(values)
            and is_monotone(y[known][np.argsort(codes[known])])
        ):
            continue  # it is the target on another scale, and so a leak
        if is_constant_within(codes, y) and len(np.unique(codes[known & (y != commonest)])) > 1:
            is_named = is_named_like_a_unit(name) or (is_named_like_time(name) and _are_periods(codes[known]))
            if is_named or _looks_like_units(name, sample, y):
                found[name] = (is_named, -levels)
    return max(found, key=found.__getitem__, default=None)


def marks_its_own_units(name: Name, sample: Sample, y: Floats) -> bool:
    """Whether the rows that share a value of the target are one unit, which no column names."""
    known = np.isfinite(y)
    codes = np.unique(np.nan_to_num(y, nan=np.inf), return_inverse=True)[1]
    if not LEAST_KEYS <= codes.max() <= known.sum() / 2:
        return False
    if is_named_like_time(name):  # such as a year with its prices, which may well rise steadily
        measured = [own for own in list(sample.numbers.values())[:MOST_TRAITS] if (own % 1).any()]
        return sum(is_constant_within(codes, own) for own in measured) >= 2
    # Many short runs of one value, in no order and without a time, are the rows of one place or batch.
    is_timed = bool(sample.dates) or any(map(is_named_like_time, sample.numbers))
    repeats = (
        np.mean(np.diff(codes) == 0) > 0.6
        and codes.max() >= MANY_LEVELS
        and np.bincount(codes).max() < len(y) / 3
    )
    # But a table that is sorted by the target has runs too, so some other column has to bear the units out.
    others = (sample.numbers | sample.codes).values()
    if (
        repeats
        and not is_timed
        and not is_lopsided(y[known])
        and any(is_constant_within(codes, own) for own in others)
    ):
        return True
    is_named = is_named_like_a_unit(name) or ends_like_a_number(name)
    return (is_named and is_in_runs(codes)) or has_traits(codes, sample)


def _are_periods(codes: Ints) -> bool:
    """Whether the values of a time are periods with several rows each, and not a duration."""
    rows = np.unique(codes, return_counts=True)[1]
    return bool(len(rows) >= LEAST_KEYS and np.median(rows) >= 3)


def _looks_like_units(name: Name, sample: Sample, y: Floats) -> bool:
    if name in sample.numbers:
        values = sample.numbers[name]
        # A target that only rises or falls with a number was rather computed from it.
        steps = np.diff(y[np.isfinite(y)][np.argsort(values[np.isfinite(y)], kind="stable")])
        is_listed = is_in_runs(values) and sample.levels(name).max() + 1 >= MANY_LEVELS
        return bool(
            is_listed and np.count_nonzero(np.diff(np.sign(steps[steps != 0]))) >= FEW_GROUPS
        ) or is_numbered_label(name, sample, y)
    levels = sample.codes[name].max() + 1
    return levels >= MANY_LEVELS or (levels >= LEAST_KEYS and is_in_runs(sample.codes[name]))


def find_groups_of_rows(evidence: Evidence) -> Groups | None:
    """Find the key within whose levels the errors are most alike."""
    problem, sample = evidence.problem, evidence.sample
    if problem.target is None or not problem.y.varies or crowded(problem):
        return None
    if problem.setting.folds is not None or problem.transform.absorbed:
        return None
    keys = [name for name in [*sample.numbers, *sample.codes] if name not in evidence.columns]
    series = evidence.once(find_series)
    if series is not None and series.grouping is not None:
        keys.append(series.grouping)
    # Where no column names the units, a measurement that each has of its own can stand in for one.
    repeating = [name for name in evidence.numeric[:MOST_TRAITS] if _may_mark_units(sample, name)]
    for candidates in (keys, repeating):
        found = [
            Groups(name, _intraclass(sample.levels(name)[sample.used], evidence.once(residuals)[sample.used]))
            for name in candidates
            if _can_group(sample, name) and not _marks_periods(name, evidence)
        ]
        found = [each for each in found if each.correlation >= ALIKE]
        if found := [each for each in found if each.key in keys or _marks_units(each, sample)]:
            return max(found, key=lambda each: _design_effect(each, sample))
    return None


def _design_effect(groups: Groups, sample: Sample) -> tuple[bool, float]:
    """How much the groups inflate a variance, which ranks a coarse key above one that is nested in it.

    A key with too few groups to cluster on comes last.
    """
    rows = np.bincount(sample.levels(groups.key)[sample.used])
    return bool(np.count_nonzero(rows) >= LEAST_CLUSTERS), 1 + (
        rows @ rows / rows.sum() - 1
    ) * groups.correlation


def _marks_units(groups: Groups, sample: Sample) -> bool:
    """A curved effect gives like errors too, so a number must have traits, or be a decimal that recurs."""
    codes = sample.levels(groups.key)
    recurs = sample.last_place(groups.key) != 1 and MANY_LEVELS <= codes.max() + 1 <= len(codes) / 10
    return (recurs and groups.correlation >= VERY_ALIKE) or has_traits(codes, sample)


def _may_mark_units(sample: Sample, name: Name) -> bool:
    """Whether a number repeats, and has enough values, without any that most rows share."""
    values = sample.numbers[name]
    if len(np.unique(values[:PEEKED_ROWS])) == min(PEEKED_ROWS, len(values)):
        return False
    rows = np.bincount(sample.levels(name))
    return bool(LEAST_KEYS <= len(rows) <= len(values) / 2 and rows.max() < len(values) / 3)


def _can_group(sample: Sample, name: Name) -> bool:
    if not isinstance(name, str | int) or (name in sample.numbers and is_named_like_time(name)):
        return False
    rows = np.unique(sample.levels(name)[sample.used], return_counts=True)[1]
    return bool(FEW_GROUPS <= len(rows) <= rows.sum() / ROWS_A_GROUP and rows.max() < rows.sum() / 2)


def _marks_periods(name: Name, evidence: Evidence) -> bool:
    """Whether a number is the same for all units of a panel at each time, as a rate of interest is."""
    order, sample = evidence.once(find_order), evidence.sample
    if order.unit is None or name not in sample.numbers:
        return False
    times = np.unique(np.nan_to_num(order.times(sample)), return_inverse=True)[1]
    return is_constant_within(times, sample.numbers[name])


def _intraclass(codes: Ints, errors: Floats) -> float:
    """The correlation of two errors of one group, by analysis of variance; zero if chance can give it."""
    # A row that stands alone tells nothing of this. Nor does a level that stands for "none" or "unknown".
    sizes = np.bincount(codes)
    is_shared = ((sizes > 1) & (sizes < max(CATCH_ALL * np.median(sizes[sizes > 0]), len(codes) / 4)))[codes]
    codes, errors = codes[is_shared], errors[is_shared]
    _, codes, sizes = np.unique(codes, return_inverse=True, return_counts=True)
    if len(sizes) < FEW_GROUPS:
        return 0.0
    rows, groups, means = len(codes), len(sizes), np.bincount(codes, errors) / sizes
    between = sizes @ np.square(means - errors.mean()) / (groups - 1)
    within = np.square(errors - means[codes]).sum() / (rows - groups)
    if not special.fdtrc(groups - 1, rows - groups, np.divide(between, within)) < CHANCE:
        return 0.0
    size = (rows - sizes @ sizes / rows) / (groups - 1)
    return float((between - within) / (between + (size - 1) * within))


def grouped_rows(evidence: Evidence) -> Iterator[Finding]:
    """Note that the rows of one group have like errors, unless the finding on their order says so."""
    groups, series = evidence.once(find_groups_of_rows), evidence.once(find_series)
    if groups is None:
        if series is not None and series.grouping is not None and evidence.problem.setting.folds is None:
            yield _about_neighbours(series, evidence.sample)
        return
    if series is not None and series.is_serial and series.order.unit == groups.key:
        return
    key, size = groups.key, min(groups.correlation, 0.99)
    headline = f"Rows with the same {key} have like errors (correlation {size:.2f})."
    detail = f"For tests, use cluster={key!r}. To judge predictions for a new {key}, pass groups={key!r}."
    if key in evidence.numeric:
        detail = (
            f"If such rows belong to one unit or batch, pass groups={key!r} and cluster={key!r}. Otherwise "
            f"the effect of {key} is no straight line."
        )
    yield Finding("serial", False, [key], headline, detail)


def _about_neighbours(series: Series, sample: Sample) -> Finding:
    """Describe like errors that neighbours share within a group, although the group as a whole does not."""
    key, size = series.grouping, f"autocorrelation {min(series.autocorrelation, 0.99):.2f}"
    if series.order.time is None:
        detail = "Listing like rows together can cause that. But if they are in time order, pass time=."
        brief = "neighbouring rows have like errors, which matters if they are in time order"
    else:
        errors = (
            f"cluster={key!r}" if sample.levels(key).max() + 1 >= LEAST_CLUSTERS else "time= and cov='hac'"
        )
        detail = f"The model may lack a curve or a step in {series.order.time}. For tests, use {errors}."
        brief = f"the errors follow a pattern along {series.order.time}, so ordinary p-values are too good"
    headline = f"Neighbouring rows have like errors ({size}), within each {key}."
    return Finding("serial", False, [key], headline, detail, brief=brief)
