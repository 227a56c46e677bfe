"""The order of dates that are still text, as they are in a CSV file that was read without options."""

import re
from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np

from .._types import Floats

_NUMBERS = re.compile(r"\d+")
_YEARS = range(1678, 2262)  # that a count of nanoseconds can hold


def ranks_of_dates(labels: Sequence[Any]) -> Floats | None:
    """Rank labels such as "2024-01-31" or "31/1/2024 09:30" by time, with NaN for a gap.

    The result is None unless the order is certain, as it is not if "1/2/2024" could be read either way.
    """
    texts = {place: label for place, label in enumerate(labels) if isinstance(label, str) and label.strip()}
    fields = [_NUMBERS.findall(text) for text in texts.values()]
    has_words = any(re.search(r"[^\W\d_TQZ]", text) for text in texts.values())  # such as "Jan" or "pm"
    if has_words or len({len(each) for each in fields}) != 1 or len(fields[0]) < 2:
        return None
    numbers = np.array(fields, dtype=float)
    if any(len(each[0]) != 4 for each in fields):
        if len(fields[0]) < 3 or any(len(each[2]) != 4 for each in fields):
            return None
        first, second = numbers[:, 0], numbers[:, 1]
        if max(first.max(), second.max()) <= 12 and np.ptp(first) > 0 and np.ptp(second) > 0:
            return None
        year_month_day = [2, 1, 0] if first.max() > 12 else [2, 0, 1]
        numbers[:, :3] = numbers[:, year_month_day]
    ranks = np.full(len(labels), np.nan)
    ranks[list(texts)] = np.unique(numbers, axis=0, return_inverse=True)[1].ravel()
    return ranks


def are_iso_dates(labels: Sequence[Any]) -> bool:
    """Whether every label is a real date such as "2024-01-31", which each library parses without a format."""
    try:
        return all(
            (day := date.fromisoformat(label)).isoformat() == label and day.year in _YEARS for label in labels
        )
    except (TypeError, ValueError):
        return False
