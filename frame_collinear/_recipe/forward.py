"""The step that validates a series forward in time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._design.rewrite import formula_without
from .._findings.naming import is_named_like_elapsed_time
from .._findings.order import Order
from .._findings.series import find_series
from .._findings.text_dates import are_iso_dates
from .._types import Name
from .candidate import DATE_INDEX, Candidate
from .step import Step


def time(before: Candidate) -> Iterator[Step]:
    """Validate forward, if the rows are a series whose neighbours have like errors."""
    selection = before.reading.design.selection
    if before.rows < 2 or selection.time is not None or selection.groups is not None or selection.absorb:
        return
    series = before.evidence.once(find_series)
    if series is None or not series.is_serial:
        return
    if (found := in_time_order(before, series.order)) is None:
        return
    order, command = series.order._replace(unit=None).describe(), "validate forward in time"
    text = (
        f"Predict each stretch of rows from the earlier ones only, {order}, so that no row's "
        "neighbours give it away. From here on, only the later half is scored."
    )
    if found.after.baseline.error < before.baseline.error:
        # The errors are then alike for some other reason, such as a curve that each subject follows.
        is_in_doubt = (
            not series.drifting
            if series.order.time is None
            else is_named_like_elapsed_time(series.order.time)
        )
        if is_in_doubt and (series.order.time is None or series.order.unit is not None):
            return
        text += " That is why the error can fall."
    if series.order.time is None:
        text += " If that order is not one of time, this still shows how well one stretch predicts another."
        command = "validate forward along the rows (if they are in time order)"
    columns, arguments = ([], {"time": found.code}) if found.code else ([found.after.spec.time], {})
    yield Step("time", columns, text, command, found.after, arguments=arguments)


class Timed(NamedTuple):
    """A model with `time=`, and the code for that argument unless it is the name of a column."""

    after: Candidate
    code: str


def in_time_order(before: Candidate, order: Order) -> Timed | None:
    """The same model validated forward, or None if `time=` cannot express the order."""
    column = _row_counter(before) if order.time is None else order.time
    rows, rows_as_code = np.arange(before.source.count()), before.spelling.row_numbers("clean")
    value: Any
    if column is None:
        value, code = rows, rows_as_code
    elif column in before.sample.dated_by_text:
        # `time=` takes no text. The rows can stand in if they are in the order of the dates, or its reverse.
        sample = before.sample
        steps = np.diff(sample.dates[column][np.isfinite(sample.dates[column])])
        if not steps.min() < 0 < steps.max():
            value, code = (rows, rows_as_code) if steps.max() > 0 else (-rows, f"-{rows_as_code}")
        elif sample.is_whole and before.spelling.can_edit(column) and are_iso_dates(sample.labels[column]):
            value, code = sample.dates[column], before.spelling.parsed_dates("clean", str(column))
        else:
            return None
    elif column == DATE_INDEX:
        value, code = before.frame.index, "clean.index"
    else:
        value, code = column, ""

    changes = {"time": value}
    if before.is_formula and "." in before.spec.y:  # the dot would leave out the time, which has a role
        changes["y"] = formula_without(before.reading.design.selection, before.spec.y, [])
    return Timed(before.after([], **changes), code)


def _row_counter(before: Candidate) -> Name:
    """An identifier that rises from each row to the next, or None."""
    numbers = before.sample.numbers
    rising = (
        name for name in before.brief.bystanders if name in numbers and (np.diff(numbers[name]) > 0).all()
    )
    return next(rising, None)
