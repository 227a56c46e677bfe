"""Single columns that nearly settle a two-valued target. The data cannot tell whether they are honest."""

import numpy as np
from scipy import special

from .._types import Bools, Floats, Ints, Name
from .finding import Evidence
from .sample import Sample

# A column nearly settles a two-valued target if it leaves at most this share of the errors of always
# guessing the commoner value.
FEW_ERRORS = 0.1
LEAST_EVENTS = 6  # with fewer rows of the rarer value, chance can set them apart
UNLIKELY = 1e-3  # the chance that any of the columns sets some given rows apart


def is_two_valued(evidence: Evidence) -> bool:
    """Whether the target has exactly two values in the sample."""
    slot, sample = evidence.problem.target, evidence.sample
    return slot is not None and len(np.unique(sample.terms[slot][sample.used])) == 2


def is_unlikely(marked: Bools, evidence: Evidence) -> bool:
    """Whether it is no chance if a column sets just these rows apart from the others."""
    return bool(len(evidence.columns) < UNLIKELY * special.comb(len(marked), marked.sum()))


def settling_columns(evidence: Evidence) -> dict[Name, float]:
    """The columns that alone nearly settle a two-valued target, with the share of rows each gets right."""
    sample, slot = evidence.sample, evidence.problem.target
    if slot is None or not is_two_valued(evidence):
        return {}
    values = sample.terms[slot][sample.used]
    y = values == values.max()
    rarer = min(y.sum(), (~y).sum())
    found = {}
    is_telling = rarer >= LEAST_EVENTS or is_unlikely(y, evidence)
    for name in evidence.columns if is_telling else ():
        if (errors := errors_by(name, sample, sample.used, y)) <= FEW_ERRORS * rarer:
            found[name] = 1 - errors / len(y)
    return found


def errors_by(name: Name, sample: Sample, rows: Bools, marked: Bools) -> int:
    """How many of some rows a column gets wrong, if it alone has to tell which of them are marked."""
    if name in sample.numbers:
        return errors_by_threshold(sample.numbers[name][rows], marked)
    return _errors_by_level(sample.codes[name][rows], marked)


def _errors_by_level(codes: Ints, y: Bools) -> int:
    """The rows that the majority of the other rows in their level gets wrong. A tie counts as wrong."""
    rows, ones = np.bincount(codes), np.bincount(codes, y)
    alike = np.where(y, ones[codes], rows[codes] - ones[codes]) - 1
    return int((2 * alike <= rows[codes] - 1).sum())


def errors_by_threshold(x: Floats, y: Bools) -> int:
    """The rows that the best single threshold gets wrong."""
    order = np.argsort(x, kind="stable")
    ones_below = np.cumsum(y[order])
    zeros_above = (len(y) - ones_below[-1]) - (np.arange(1, len(y) + 1) - ones_below)
    errors = (ones_below + zeros_above)[:-1][np.diff(x[order]) > 0]
    return int(np.minimum(errors, len(y) - errors).min(initial=len(y)))
