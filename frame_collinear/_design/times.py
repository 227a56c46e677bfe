"""The column that `time=` names, read as one number for each row.

There may be as many distinct times as rows, so times are never collected as levels. Each is read as a number
that sorts as the time does, and that means the same in every partition.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._blocks.readers import EXACT_INTEGERS
from .._errors import CollinError
from .._frames.base import Frame
from .._frames.kinds import Kind, Role
from .._frames.times import NO_TIME
from .._sources.base import Partition, Source
from .._types import Array, Name


@dataclass(frozen=True)
class Time:
    """The key under which `Rows.codes` gives the times.

    It is not simply the column's name, because the same column may also be a cluster or a fixed effect,
    whose codes are the numbers of its levels.
    """

    column: Name
    origin: float = 0.0  # subtracted from integers that are too long for float64, such as epoch nanoseconds

    def __repr__(self) -> str:
        return repr(self.column)


def time_key(source: Source, name: Name) -> Time:
    """Check that a column can put the rows in order, and return its key."""
    kind = source.kind(name)
    if not kind.numeric:
        if not source.has_times(name):
            raise _unordered(name, kind)
        return Time(name)
    if kind.storage != "exact":
        return Time(name)
    first = source.first([name], partial(_first_value, name)) or 0.0
    return Time(name, first if abs(first) > EXACT_INTEGERS else 0.0)


def _first_value(name: Name, partition: Partition) -> float:
    return float(partition.frame.values([name], slice(0, 1, 1))[0, 0])


def read_times(frame: Frame, time: Time) -> Array:
    """Return the time of each row of a partition, as int64 or float64. Refuse a missing time."""
    xp, (kind,) = frame.xp, frame.kinds([time.column])
    if kind.numeric:
        values = xp.empty((1, len(frame)))
        frame.readers([time.column])[0].fill(slice(0, len(frame), 1), values, np.array([time.origin]))
        times = values[0]
    elif (times := frame.times(time.column)) is None:
        raise _unordered(time.column, kind)
    if not len(times):
        return times
    earliest = times.min()  # a gap is NaN or the least integer, and either one becomes the minimum
    if bool(xp.isnan(earliest) if times.dtype.kind == "f" else earliest == NO_TIME):
        raise CollinError(
            f"The time {time!r} has gaps, and a row with a missing time has no place in the order. Fill "
            "them, or drop those rows."
        )
    return times


def _unordered(name: Name, kind: Kind) -> CollinError:
    if kind.role is Role.EMPTY:
        return CollinError(
            f"The time {name!r} is missing in some rows or in all. Fill it, or drop those rows."
        )
    if kind.role not in (Role.TEXT, Role.CATEGORY):
        return CollinError(
            f"The time {name!r} holds {kind.role.value}, which have no order. Convert it to dates or numbers."
        )
    return CollinError(
        f"The time {name!r} is text, whose alphabetical order need not be the order of time. Parse it first, "
        "with to_datetime, or make it a number or an ordered categorical."
    )
