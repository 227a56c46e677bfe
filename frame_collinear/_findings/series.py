"""Errors that neighbouring rows share, and whether time is the cause."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._diagnostics.near_groups import crowded
from .._types import Floats, Name
from .finding import Evidence, Finding
from .listing import (
    LEAST_PAIRS,
    LONG,
    SERIAL,
    SIGNIFICANT,
    STRONG,
    all_grow,
    are_alike_beyond,
    find_grouping,
    find_sorting,
    follows_the_rows,
    is_an_expanded_table,
    is_listed_otherwise,
    is_monotone,
    is_one_step,
    is_sorted_by_a_time_as_target,
    is_sorted_by_class,
    is_within_a_key,
)
from .naming import SUBJECT_WORDS, is_named_like_elapsed_time, words_of
from .order import (
    DRIFTS,
    FEW_TURNS,
    LEAST_TIMES,
    MOST_COLUMNS,
    TURNS,
    Order,
    find_order,
    has_wandering_columns,
)
from .sample_fits import residuals

SIGNIFICANT_IF_DRIFTING = 2.0  # like errors are the rule where the target and some columns drift
HARDLY_EVER = 0.03  # of the steps in a panel, at which a target changes that is mostly a trait of the unit
LEAST_CLUSTERS = 10  # with fewer, clustered standard errors are too small
SHORT = 35  # in fewer rows, even columns that wander are too weak a sign of time to validate forward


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
    if order.unit is None and is_sorted_by_class(evidence):  # the target marks a period, and is no series
        return series._replace(is_in_time=False)
    # Most neighbours may share one time. Then it is the listing that makes them neighbours.
    if autocorrelation and np.mean(order.differences(order.times(sample)) == 0) > 0.5:
        sorted_by = find_sorting(evidence)
        if sorted_by and not are_alike_beyond(sorted_by, order, evidence):
            return None
    return series


def _without_a_clock(series: Series, evidence: Evidence) -> Series | None:
    """Decide what the order of the rows means, if no column gives a time."""
    order, sample = series.order, evidence.sample
    if is_sorted_by_class(evidence) or is_an_expanded_table(evidence):
        return None
    may_be_time = not (is_sorted_by_a_time_as_target(evidence) or is_listed_otherwise(evidence))
    may_be_time = may_be_time and (bool(series.drifting) or not follows_the_rows(evidence))
    if len(order.later) < SHORT and evidence.problem.target is not None:  # such as the table of a league
        may_be_time = may_be_time and not is_monotone(sample.terms[evidence.problem.target][sample.used])
    least_turns = FEW_TURNS if series.autocorrelation >= DRIFTS else TURNS
    if may_be_time and has_wandering_columns(evidence, order, series.drifting, least_turns):
        return series._replace(is_in_time=len(order.later) >= SHORT)
    if (
        not series.autocorrelation
        and all_grow(evidence, series.drifting)
        and not is_listed_otherwise(evidence)
    ):
        return series._replace(is_in_time=False)
    if not series.autocorrelation or is_within_a_key(order, evidence):
        return None
    # Sorting explains like errors, unless the sorted column's runs are groups.
    grouping, sorted_by = find_grouping(sample), find_sorting(evidence)
    if sorted_by and (grouping is None or list(sorted_by) != [grouping]):
        if not are_alike_beyond(sorted_by, order, evidence):
            return None
        monotone = (name for name, values in sorted_by.items() if is_monotone(values))
        return series._replace(drifting=[], is_in_time=False, sorted_by=next(monotone, None))
    if grouping is None and is_one_step(order, evidence.once(residuals), sample.used):
        return None
    # A measurement that often repeats from one row to the next is rather that of a batch.
    y = sample.terms[evidence.problem.target]
    repeats = len(np.unique(y)) > SHORT and np.mean(order.differences(y) == 0) > 0.2
    is_in_time = may_be_time and not repeats and series.autocorrelation >= STRONG and len(order.later) >= LONG
    return series._replace(drifting=[], grouping=grouping, is_in_time=is_in_time)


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
        yield Finding("serial", False, [], headline, detail, brief=brief)
        return
    can_cluster = order.units is not None and order.units.max() + 1 >= LEAST_CLUSTERS
    errors = "cov='hac'" if not can_cluster else f"cluster={order.unit!r} or cov='hac'"
    is_held_out_wrongly = setting.time is None and setting.folds is None
    held_out = ", and leave-one-out errors may be" if is_held_out_wrongly else ""
    detail = f"Ordinary p-values are then too good{held_out}. For tests, use {errors}."
    if setting.folds is not None and order.unit in evidence.columns:  # so the groups are not the units
        detail += " The model's groups do not allow for this."
    if is_held_out_wrongly and order.time in evidence.sample.dated_by_text:
        detail += f" {order.time} is text: parse it as dates to pass it as time=."
    brief = f"neighbouring rows have like errors, so ordinary p-values are too good{held_out}"
    columns: list[Name] = [name for name in (order.time, order.unit) if isinstance(name, str | int)]
    yield Finding("serial", True, columns, headline, detail, brief=brief)
