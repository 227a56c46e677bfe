"""The column that `time=` names, read as one number for each row.

There may be as many distinct times as rows, so times are never collected as levels. Each is read as a number
that sorts as the time does, and that means the same in every partition.
"""

from dataclasses import dataclass

import numpy as np

from .._errors import CollinError
from .._frames.base import Frame
from .._frames.kinds import Role
from .._types import Array, Name

NO_TIME = np.iinfo(np.int64).min  # how a missing time is stored among integers, as in NumPy's NaT


@dataclass(frozen=True)
class Time:
    """The key under which `Rows.codes` gives the times. It differs from the column's name because the same
    column may also be a cluster or a fixed effect, whose codes are the numbers of its levels.
    """

    column: Name

    def __repr__(self) -> str:
        return repr(self.column)


def read_times(frame: Frame, name: Name) -> Array:
    """Return the time of each row of a partition, as int64 or float64. Refuse a missing time."""
    times = frame.times(name)
    if times is None:
        raise _unordered(frame, name)
    if not len(times):
        return times
    earliest = times.min()  # a gap is NaN or the least integer, and either one becomes the minimum
    if bool(frame.xp.isnan(earliest) if times.dtype.kind == "f" else earliest == NO_TIME):
        raise CollinError(
            f"The time {name!r} has gaps, and a row with a missing time has no place in the order. Fill "
            "them, or drop those rows."
        )
    return times


def _unordered(frame: Frame, name: Name) -> CollinError:
    (kind,) = frame.kinds([name])
    if kind.role is Role.EMPTY:
        return CollinError(f"The time {name!r} is missing in every row. Give time= another column.")
    if kind.role not in (Role.TEXT, Role.CATEGORY):
        return CollinError(
            f"The time {name!r} holds {kind.role.value}, which have no order. Convert it to dates or numbers."
        )
    return CollinError(
        f"The time {name!r} is text, whose alphabetical order need not be the order of time. Parse it first, "
        "with to_datetime, or make it a number or an ordered categorical."
    )
