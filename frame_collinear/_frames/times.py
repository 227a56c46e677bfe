"""Dates, durations and other ordered values as exact numbers, by which `time=` puts the rows in order."""

import datetime
import numbers
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from .._blocks.arrays import namespace
from .._blocks.labels import NANOSECONDS, moment_of
from .._types import Array

NO_TIME = np.iinfo(np.int64).min  # marks a gap, as it does in NumPy's and pandas' own NaT


class Times(NamedTuple):
    """One number for each row, and the unit of time that it counts."""

    values: Array
    unit: str | None = None  # a key of `NANOSECONDS`, or None for numbers that only give an order

    def in_unit(self, unit: str | None) -> Array:
        """Return the values, converted to another unit if both this and that one are units of time."""
        if unit is None or self.unit in (None, unit):
            return self.values
        own, wanted = NANOSECONDS[str(self.unit)], NANOSECONDS[unit]
        converted = self.values * (own // wanted) if own > wanted else self.values // (wanted // own)
        return namespace(converted).where(self.values == NO_TIME, NO_TIME, converted)


def times_of_labels(labels: Sequence[Any]) -> Times | None:
    """Convert the distinct values of a column to numbers, or return None if they have no common order.

    The mark of a gap is appended, so that the code -1 picks it.
    """
    if all(isinstance(label, datetime.time) for label in labels):
        labels = [datetime.datetime.combine(datetime.date(1970, 1, 1), label) for label in labels]
    moments = [moment for label in labels if (moment := moment_of(label)) is not None]
    if len(moments) == len(labels) and len({moment.kind for moment in moments}) <= 1:
        # Nanoseconds reach only from 1677 to 2262, so they are used only where a value needs them.
        unit = "ns" if any(moment.nanoseconds % 1000 for moment in moments) else "us"
        return Times(_with_gap([moment.nanoseconds // NANOSECONDS[unit] for moment in moments]), unit)
    if all(hasattr(label, "ordinal") for label in labels):  # pandas' periods
        one_frequency = len({label.freqstr for label in labels}) == 1
        return Times(_with_gap([label.ordinal for label in labels])) if one_frequency else None
    if all(isinstance(label, numbers.Integral) and abs(int(label)) < 2**63 for label in labels):
        return Times(_with_gap(labels))
    if all(isinstance(label, numbers.Real | Decimal) for label in labels):
        return Times(np.array([*labels, np.nan], dtype=np.float64))
    return None


def _with_gap(integers: Sequence[int]) -> Array:
    return np.array([*integers, NO_TIME], dtype=np.int64)
