"""The table's own names for its rows.

A sentence calls a row by its label in the index. Where the index only counts the rows from 0, such a name is
added, since "row 4" could otherwise be taken for the fourth.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from .._types import Name
from .sample import Sample

LONGEST = 30  # characters; longer text is a remark, and no name


def with_own_names(rows: list[int], sample: Sample, predictors: Collection[Name]) -> list[Any]:
    """Add to the numbers of some rows their values in an identifier. The sample has all the rows."""
    count = len(sample.used)
    for name, codes in sample.codes.items():
        own = [sample.labels[name][code] for code in codes[rows]]
        are_names = all(isinstance(each, str) and 0 < len(each) <= LONGEST for each in own)
        if are_names and len(sample.labels[name]) == count:
            own = [each if any(map(str.isalpha, each)) else f"{name} {each}" for each in own]
            return [f"{row} ({each})" for row, each in zip(rows, own, strict=True)]
    for name, values in sample.numbers.items():
        is_a_key = name not in predictors and len(np.unique(values)) == count and not (values % 1).any()
        if is_a_key and (values != np.arange(count)).any():
            return [f"{row} ({name} {values[row]:.0f})" for row in rows]
    return rows
