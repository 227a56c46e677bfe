"""What a sentence calls a row.

That is its label in the index. Where the index only counts the rows from 0, the table's own name for the row
is added, since "row 4" could otherwise be taken for the fourth.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._types import Ints, Name
from .sample import Sample

LONGEST = 30  # characters; longer text is a remark, and no name


def row_names(
    labels: list[Any], sample: Sample, identifiers: Sequence[Name], row_labels: Callable[[Ints], list[Any]]
) -> list[Any]:
    """Name the rows that have some labels. The sample has all rows, and the identifiers."""
    everything = np.arange(len(sample.used))
    if row_labels(everything) != everything.tolist():
        return labels
    for name in identifiers:
        if name in sample.codes and len(sample.labels[name]) == len(everything):
            own = [sample.labels[name][code] for code in sample.codes[name][labels]]
            if all(isinstance(each, str) and 0 < len(each) <= LONGEST for each in own):
                own = [each if each[0].isalpha() else f"{name} {each}" for each in own]
                return [f"{label} ({each})" for label, each in zip(labels, own, strict=True)]
    for name in identifiers:
        values = sample.numbers.get(name, everything)
        if len(np.unique(values)) == len(values) and (values != everything).any() and not (values % 1).any():
            return [f"{label} ({name} {values[label]:.0f})" for label in labels]
    return labels
