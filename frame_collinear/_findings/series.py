"""Rows in time order: errors that neighbours share, and columns that only drift together."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from .._diagnostics.near_groups import crowded
from .._types import Bools, Floats, Name
from .._wording import figure, names, verb
from .finding import Evidence, Finding
from .naming import (
    SUBJECT_WORDS,
    is_named_like_a_place,
    is_named_like_elapsed_time,
    is_named_like_time,
    words_of,
)
from .order import (
    DRIFTS,
    FEW_TURNS,
    LEAST_TIMES,
    MOST_COLUMNS,
    TURNS,
    Order,
    find_grouping,
    find_order,
    find_sorting,
    has_wandering_columns,
    is_listed_otherwise,
    is_lopsided,
    is_monotone,
    is_sorted_by_a_time_as_target,
    is_sorted_by_class,
)
from .sample_fits import residuals, unexplained

LEAST_PAIRS = 15  # of neighbouring rows
# The least autocorrelation of the residuals that is reported. At 0.25, a mean's variance is understated by
# the ratio 1.25 / 0.75. It must also be this many standard errors, which chance gives once in 1,000 times.
SERIAL, SIGNIFICANT = 0.25, 3.1
SIGNIFICANT_IF_DRIFTING = 2.0  # like errors are the rule where the target and some columns drift
REAL = 1e-5  # the p-value below which an effect on the changes is believed
HARDLY_EVER = 0.03  # of the steps in a panel, at which a target changes that is mostly a trait of the unit
ROUNDED = 1e6  # a VIF from which an identity, and not the drift, is the cause
LEAST_CLUSTERS = 10  # with fewer, clustered standard errors are too small
FEW_GROUPS = 5  # fewer can be neither held out nor clustered on
# With no other sign of time, the order of the rows is taken for it from this autocorrelation and length on.
STRONG, LONG = 0.5, 60
SHORT = 35  # in fewer rows, even columns that wander are no sign of time
MOST_SORTING, KNOTS = 4, 8  # the columns by which rows are taken to be sorted, and the knots of each's curve


class Series(NamedTuple):
    """What was found about the order of the rows."""

    order: Order
    autocorrelation: float  # of the residuals; zero if it is not worth reporting
    drifting: list[Name]  # the numeric predictors whose level carries over
    grouping: Name = None  # if the like errors come from groups of rows and not from time, their column
    is_in_time: bool = True  # false if place, batches or sorting explain the like errors as well as time does
    sorted_by: Name = None  # a column by which the rows are sorted, if that explains only a part of them

    @property
    def is_serial(self) -> bool:
        """Whether held-out errors have to be measured forward."""
        return bool(self.autocorrelation) and self.grouping is None and self.is_in_time


def find_series(evidence: Evidence) -> Series | None:
    """Find whether the rows are a series, or come in groups with like errors."""
    problem, sample = evidence.problem, evidence.sample
    order = evidence.once(find_order)
    if len(order.later) < LEAST_PAIRS or crowded(problem):
        return None
    numeric = [name for name in evidence.numeric[:MOST_COLUMNS] if name != order.time]
    drifting = [
        name for name in numeric if order.autocorrelation(order.within(sample.numbers[name])) >= DRIFTS
    ]

    autocorrelation = 0.0
    if problem.target is not None and problem.y.varies:
        autocorrelation = order.autocorrelation(evidence.once(residuals))
        # A fit of k terms lowers the autocorrelation by about k / n, so this test errs on the safe side.
        drifts = order.autocorrelation(order.within(sample.terms[problem.target])) >= DRIFTS
        least = SIGNIFICANT_IF_DRIFTING if drifts and drifting else SIGNIFICANT
        if autocorrelation < max(SERIAL, least / np.sqrt(len(order.later))):
            autocorrelation = 0.0
    if not autocorrelation and not drifting:
        return None
    series = Series(order, autocorrelation, drifting)
    is_panel = autocorrelation and order.unit is not None
    if is_panel and np.mean(order.differences(sample.terms[problem.target]) != 0) < HARDLY_EVER:
        return series._replace(drifting=[], grouping=order.unit)  # the target is a property of the unit
    if is_panel and (_follows_subjects(order, evidence) or _is_only_a_level(order, evidence.once(residuals))):
        return series._replace(grouping=order.unit)
    if order.time is None:
        return _without_a_clock(series, evidence)
    # Most neighbours may share one time. Then it is the listing that makes them neighbours.
    times = sample.dates.get(order.time, sample.numbers.get(order.time))
    if autocorrelation and times is not None and np.mean(order.differences(times) == 0) > 0.5:
        sorted_by = find_sorting(evidence)
        if sorted_by and not _are_alike_beyond(sorted_by, order, evidence):
            return None
    return series


def _without_a_clock(series: Series, evidence: Evidence) -> Series | None:
    """Decide what the order of the rows means, if no column gives a time."""
    order, sample = series.order, evidence.sample
    if is_sorted_by_class(evidence):
        return None
    may_be_time = len(order.later) >= SHORT and not (
        is_sorted_by_a_time_as_target(evidence) or is_listed_otherwise(evidence)
    )
    least_turns = FEW_TURNS if series.autocorrelation >= DRIFTS else TURNS
    if may_be_time and has_wandering_columns(evidence, order, series.drifting, least_turns):
        return series
    if not series.autocorrelation or _is_within_a_key(order, evidence):
        return None
    # Sorting explains like errors, unless the sorted column's runs are groups.
    grouping, sorted_by = find_grouping(sample), find_sorting(evidence)
    if sorted_by and (grouping is None or list(sorted_by) != [grouping]):
        if not _are_alike_beyond(sorted_by, order, evidence):
            return None
        monotone = (name for name, values in sorted_by.items() if is_monotone(values))
        return series._replace(drifting=[], is_in_time=False, sorted_by=next(monotone, None))
    if grouping is None and _is_one_step(order, evidence.once(residuals), sample.used):
        return None
    is_in_time = may_be_time and series.autocorrelation >= STRONG and len(order.later) >= LONG
    return series._replace(drifting=[], grouping=grouping, is_in_time=is_in_time)


def _is_clear(order: Order, errors: Floats) -> bool:
    """Whether some errors have an autocorrelation that is worth reporting."""
    pairs = len(order.later)
    return pairs >= LEAST_PAIRS and order.autocorrelation(errors) >= max(SERIAL, SIGNIFICANT / np.sqrt(pairs))


def _are_alike_beyond(sorted_by: dict[Name, Floats], order: Order, evidence: Evidence) -> bool:
    """Whether neighbours still have like errors once a curve in each sorted column is taken out of them."""
    used, curves = evidence.sample.used, []
    if len(np.unique(sorted_by.get(evidence.target, ()))) > 2 and not _carries_series(order, evidence):
        return False
    for values in list(sorted_by.values())[:MOST_SORTING]:
        knots = np.unique(np.quantile(values, np.arange(KNOTS) / KNOTS))
        curves += [np.maximum(values - knot, 0.0) for knot in knots]
    errors = np.zeros(len(used))
    errors[used] = unexplained(evidence.once(residuals)[used], np.array(curves))
    return _is_clear(order, errors) and order.autocorrelation(errors) >= STRONG


def _carries_series(order: Order, evidence: Evidence) -> bool:
    """Whether a target by which the rows are sorted is a time or a place, along which other columns drift."""
    sample, y = evidence.sample, evidence.sample.terms[evidence.problem.target]
    steps = order.differences(y)
    if min((steps > 0).sum(), (steps < 0).sum()) >= FEW_GROUPS:  # it starts anew with each subject or group
        return False
    drifting = [
        name
        for name in evidence.numeric[:MOST_COLUMNS]
        if order.autocorrelation(values := sample.numbers[name]) >= DRIFTS
        and _varies(order.differences(values))
        and not (sample.last_place(name) == 1 and is_lopsided(values))
    ]
    is_named = is_named_like_time(evidence.target) or is_named_like_a_place(evidence.target)
    return len(drifting) >= (1 if is_named else 2)


def _is_one_step(order: Order, errors: Floats, used: Bools) -> bool:
    """Whether the errors are alike only because the table is two tables, one after the other."""
    sums, counts = np.cumsum(errors[used])[:-1], np.arange(1, used.sum())
    is_later = np.arange(used.sum()) > np.argmax(sums**2 / (counts * counts[::-1]))
    rest = np.zeros(len(used))
    rest[used] = unexplained(errors[used], is_later[None].astype(float))
    return order.autocorrelation(rest) < SERIAL * 0.8


def _is_within_a_key(order: Order, evidence: Evidence) -> bool:
    """Whether neighbours are alike only within the small groups of a key, which has a finding of its own."""
    sample = evidence.sample
    for name in [*sample.numbers, *sample.codes]:
        if name not in evidence.columns and not is_named_like_time(name):
            across = order.between(sample.levels(name))
            are_small = len(across.later) >= LEAST_PAIRS and 0.2 < len(across.later) / len(order.later) < 0.8
            if are_small and not _is_clear(across, evidence.once(residuals)):
                return True
    return False


def _follows_subjects(order: Order, evidence: Evidence) -> bool:
    """Whether each unit is a subject with a clock of its own. It is then new subjects that get predicted."""
    is_named = words_of(order.unit) <= SUBJECT_WORDS and is_named_like_elapsed_time(order.time)
    return is_named and evidence.problem.setting.time is None and order.unit not in evidence.columns


def _is_only_a_level(order: Order, errors: Floats) -> bool:
    """Whether a panel's errors are alike only because each unit has a level of its own."""
    assert order.units is not None
    units = len(np.unique(order.units[order.later]))
    steps = len(order.later) / units
    # Taking out a unit's mean gives independent errors an autocorrelation of about -1 / steps.
    left = order.autocorrelation(order.within(errors)) + 1 / steps
    return units >= LEAST_CLUSTERS and steps >= LEAST_TIMES - 1 and left < SERIAL / 3


def serial(evidence: Evidence) -> Iterator[Finding]:
    """Report that neighbouring rows have like errors. If they come in groups, `grouped_rows` does so."""
    series, setting = evidence.once(find_series), evidence.problem.setting
    if series is None or not series.autocorrelation or series.grouping is not None:
        return
    order, size = series.order, f"autocorrelation {min(series.autocorrelation, 0.99):.2f}"
    headline = f"Neighbouring rows have like errors ({size}, {order.describe()})."
    if not series.is_serial:
        detail = (
            "Rows that are close in time or place, or from one batch, do that. Ordinary p-values are then "
            "too good, and the error may be. If you know the cause, pass it as time= or groups=."
        )
        if series.sorted_by is not None:
            detail = f"That they are sorted by {series.sorted_by} explains only a part of it. {detail}"
        brief = "neighbouring rows have like errors, so p-values and the error may be too good"
        yield Finding(
            "serial", False, [], headline, detail, brief=brief if series.autocorrelation >= STRONG else ""
        )
        return
    can_cluster = order.units is not None and order.units.max() + 1 >= LEAST_CLUSTERS
    errors = "cov='hac'" if not can_cluster else f"cluster={order.unit!r} or cov='hac'"
    is_held_out_wrongly = setting.time is None and setting.folds is None
    held_out = ", and leave-one-out errors may be" if is_held_out_wrongly else ""
    detail = f"Ordinary p-values are then too good{held_out}. For tests, use {errors}."
    if is_held_out_wrongly and order.time in evidence.sample.dated_by_text:
        detail += f" {order.time} is text: parse it as dates to pass it as time=."
    brief = f"neighbouring rows have like errors, so ordinary p-values are too good{held_out}"
    columns: list[Name] = [name for name in (order.time, order.unit) if isinstance(name, str | int)]
    yield Finding("serial", True, columns, headline, detail, brief=brief)


def trend(evidence: Evidence) -> Iterator[Finding]:
    """Report columns that depend on one another, or explain the target, only because all drift."""
    series, problem, sample = evidence.once(find_series), evidence.problem, evidence.sample
    if series is None:
        return
    order, limit = series.order, evidence.thresholds.max_vif
    # The time itself, like any straight line, has constant differences.
    columns = [name for name in series.drifting if _varies(order.differences(sample.numbers[name]))]
    if not columns or len(order.later) < 3 * len(columns):
        return
    x = np.array([order.within(sample.numbers[name]) for name in columns])
    in_levels, in_differences = _largest_vif(x[:, order.later]), _largest_vif(order.differences(x))
    are_tied = limit < in_levels < 1e12 and in_differences < max(in_levels / 10, min(limit, in_levels / 2))

    explains = ""
    if series.autocorrelation and problem.target is not None:
        y = order.within(sample.terms[problem.target])
        level_fit, p_value = _fit(x[:, order.later], y[order.later])
        changes = order.differences(x), order.differences(y)
        change_fit, _ = _fit(*changes)
        # An effect that shows in the changes, beside those of the other columns, is more than drift.
        others = [sample.numbers[name] for name in evidence.numeric[:MOST_COLUMNS] if name not in columns]
        beside = order.differences(np.reshape(others, (len(others), len(y))))
        is_real = (
            len(order.later) > 3 * len(others)
            and _fit(*(unexplained(each, beside) for each in changes))[1] < REAL
        )
        if (
            order.autocorrelation(y) >= DRIFTS
            and p_value < 0.05
            and change_fit < level_fit / 2
            and not is_real
        ):
            whose = "The" if order.unit is None else f"Within each {order.unit}, the"
            explains = (
                f" {whose} drifting columns explain {min(level_fit, 0.99):.0%} of {evidence.target}, but "
                f"only {max(change_fit, 0):.0%} of its changes."
            )
    if are_tied or explains:
        along = "along the rows" if order.time is None else "with time"
        headline = f"{names(columns, 6)} {verb(columns, 'drifts', 'drift')} {along}."
        detail = (
            f"Among their differences the largest VIF is {figure(in_differences)}."
            if len(columns) > 1 and in_differences < ROUNDED
            else ""
        )
        if explains:
            brief = f"the effects of {names(columns, 3)} may come from drift alone"
        else:
            how = "mainly" if in_differences <= limit and order.unit is None else "partly"
            brief = f"columns are tied {how} because they drift {along}"
        condition = ", if the rows are in time order," if order.time is None else ""
        advice = (
            f" Drift makes unrelated series look related, so{condition} consider a model of the differences."
        )
        yield Finding("trend", True, columns, headline, (detail + explains + advice).strip(), brief=brief)


def _fit(x: Floats, y: Floats) -> tuple[float, float]:
    """The adjusted R² of y on x, and the ordinary p-value of that fit."""
    left, df = unexplained(y, x).var() / y.var(), len(y) - len(x) - 1
    return float(1 - left * (len(y) - 1) / df), float(special.betainc(df / 2, len(x) / 2, min(left, 1.0)))


def _largest_vif(x: Floats) -> float:
    correlations = np.atleast_2d(np.corrcoef(x)) + 1e-13 * np.eye(len(x))
    return float(np.linalg.inv(correlations).diagonal().max())


def _varies(values: Floats) -> bool:
    """Whether differences vary in more than a few rows. A step, such as "after the reform", does not."""
    return bool((np.abs(values - np.median(values)) > 1e-6 * np.abs(values).max()).mean() > 0.25)
