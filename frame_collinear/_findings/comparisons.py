"""A two-valued target that only compares columns, as "won" does the points of two teams."""

from itertools import combinations

import numpy as np

from .._types import Floats, Name
from .finding import Evidence
from .sample_fits import used_values
from .settling import is_two_valued, is_unlikely

MOST_COLUMNS = 30  # the search grows with the cube of their number
SCREENED_ROWS = 40  # so many rule out nearly every comparison
LEAST_ROWS = 10  # of each value of the target
CLOSE = 0.1  # in standard deviations; rows of both classes have to come so near to a tie


def find_comparison(evidence: Evidence) -> tuple[list[Name], str] | None:
    """The columns and the text of a rule such as `a > b` or `a > b + c` that gives the target."""
    y, numbers = evidence.once(used_values)
    is_high = y == y.max()
    if not is_two_valued(evidence) or min(is_high.sum(), (~is_high).sum()) < LEAST_ROWS:
        return None
    columns = [name for name, x in numbers.items() if len(np.unique(x[:500])) >= LEAST_ROWS][:MOST_COLUMNS]
    if len(columns) < 2 or not is_unlikely(is_high, evidence):
        return None
    count = len(columns)
    x = np.array([*(numbers[name] for name in columns), np.zeros(len(y))])  # the zeros stand for no column
    pairs = list(combinations(range(count), 2))
    sums = [(a, b, c) for b, c in pairs for a in range(count) if a not in (b, c)]
    rules = np.array([*((a, b, count) for a, b in pairs), *sums])

    some = np.concatenate([np.flatnonzero(each)[: SCREENED_ROWS // 2] for each in (is_high, ~is_high)])
    signs = np.sign(x[:, some][rules[:, 0]] - x[:, some][rules[:, 1]] - x[:, some][rules[:, 2]])
    signs *= np.where(is_high[some], 1, -1)
    for a, b, c in rules[(signs >= 0).all(axis=1) | (signs <= 0).all(axis=1)].tolist():
        if sign := _sign_of_the_rule(x[a] - x[b] - x[c], y):
            left, *right = (columns[i] for i in (a, b, c) if i < count)
            rule = f"{left} {sign} {' + '.join(map(str, right))}"
            return [name for name in columns if name in (left, *right)], rule
    return None


def _sign_of_the_rule(difference: Floats, y: Floats) -> str:
    """The comparison of a difference with zero that is true just where the target is high; or nothing."""
    difference = np.round(difference / (difference.std() or 1.0), 9)
    is_high = y == y.max()
    # Two classes that differ by nature leave a gap around the tie, and may fall on its two sides by chance.
    if max(np.abs(difference[rows]).min() for rows in (is_high, ~is_high)) > CLOSE:
        return ""
    rules = {">": difference > 0, "≥": difference >= 0, "<": difference < 0, "≤": difference <= 0}
    return next((sign for sign, holds in rules.items() if (holds == is_high).all()), "")
