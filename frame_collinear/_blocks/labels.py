"""The values that name the levels of a categorical, and how those of two frames are matched.

Most labels match by ordinary equality. Dates and durations do not, because each frame library hands them
over as another Python type, and in another unit. They are matched by their exact number of nanoseconds.
"""

from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

NANOSECONDS = {"D": 86_400 * 10**9, "s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}  # in each unit

# For each kind of time, the value from which it is counted. An instant is a time that has a time zone.
_ORIGINS: dict[str, Any] = {
    "local time": datetime(1970, 1, 1),
    "instant": datetime(1970, 1, 1, tzinfo=UTC),
    "duration": timedelta(0),
}
_MICROSECOND = timedelta(microseconds=1)


class Moment(NamedTuple):
    """A date, a time or a duration, in a form that is the same for every library and unit."""

    kind: str  # "local time", "instant" or "duration"
    nanoseconds: int


class Ticks(int):
    """A Polars time as the integer that Polars stores.

    Python's `datetime` would lose the nanoseconds, and would treat the two passes through the hour that
    repeats in autumn as equal.
    """

    text: str
    moment: Moment

    def __repr__(self) -> str:
        return self.text


def moment_of(label: Any) -> Moment | None:
    """Return the label as a `Moment`, or None if it is no date, time or duration."""
    if isinstance(label, Ticks):
        return label.moment
    if isinstance(label, tuple) and len(label) == 2 and label[0] in _ORIGINS:  # as `storable` leaves it
        return Moment(*label)
    if isinstance(label, np.datetime64 | np.timedelta64):
        return _numpy_moment(label)
    if isinstance(label, timedelta):
        whole = (label.days * 86_400 + label.seconds) * 10**6 + label.microseconds
        return Moment("duration", 1000 * whole + getattr(label, "nanoseconds", 0))
    if not isinstance(label, date):
        return None
    local = datetime(*label.timetuple()[:6], getattr(label, "microsecond", 0))
    elapsed, kind = local - _ORIGINS["local time"], "local time"
    if isinstance(label, datetime) and (offset := label.utcoffset()) is not None:
        elapsed, kind = elapsed - offset, "instant"
    return Moment(kind, 1000 * (elapsed // _MICROSECOND) + getattr(label, "nanosecond", 0))


def _numpy_moment(label: Any) -> Moment:
    kind = "local time" if isinstance(label, np.datetime64) else "duration"
    unit = np.datetime_data(label.dtype)[0]
    if unit not in NANOSECONDS:
        label, unit = label.astype(f"{label.dtype.kind}8[s]"), "s"
    return Moment(kind, int(label.astype(np.int64)) * NANOSECONDS[unit])


def find_levels(labels: Sequence[Any], places: Mapping[Any, int], absent: int) -> list[int]:
    """Return the place of each label among the known levels, or `absent` for one that is not among them."""
    found = [places.get(label, absent) for label in labels]
    unmatched = {i: moment_of(labels[i]) for i, place in enumerate(found) if place == absent}
    if any(unmatched.values()):
        by_moment = {moment_of(level): place for level, place in places.items()}
        for i, moment in unmatched.items():
            if moment is not None:
                found[i] = by_moment.get(moment, absent)
    return found


def storable(label: Any) -> Any:
    """Return the label without any class of this package, so that a pickle of it outlives the release."""
    if isinstance(label, Ticks):
        kind, nanoseconds = label.moment
        if nanoseconds % 1000:
            return kind, nanoseconds
        return _ORIGINS[kind] + nanoseconds // 1000 * _MICROSECOND
    cls = type(label)
    return cls.__mro__[1](label) if cls.__module__.startswith("frame_collinear") else label
