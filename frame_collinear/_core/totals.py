"""Whether a row holds the totals of the others, from the factor of all of them.

With n rows of mean m, such a row is t = n m / 2 in each column.
"""

import numpy as np

from .._types import Bools, Floats
from .linalg import lengths
from .problem import Problem

LEAST_ROWS = 5
MOST_COLUMNS = 200


def is_total(problem: Problem, values: Floats, weighted: bool) -> Bools:
    """For each row of an unshifted, unweighted block: whether most numeric columns have their total there."""
    terms, factor, n = problem.terms, problem.factor, problem.rows
    numeric = [
        i
        for i, name in enumerate(terms.columns[:MOST_COLUMNS])
        if name not in terms.levels and name not in terms.products
    ]
    slots = np.append(problem.x.slots[terms.starts[numeric]], problem.setting.targets)
    if n < LEAST_ROWS or not len(slots):
        return np.zeros(values.shape[1], dtype=bool)
    t, mean = values[1 + slots].T, factor.shift[slots]
    others, variance = n * mean - t, np.square(lengths(factor.root[:, slots])) / factor.weight
    stands_out = np.square(t) > 2 * (n * (variance + mean * mean) - np.square(t))
    close = np.abs(t - others) <= 1e-6 * np.abs(t)
    matches = close & (t != 0) & (stands_out | (t != np.rint(t)))
    # Rounded figures, rows dropped for gaps and a row of means below it all leave the sum a little off.
    share = n / (n + factor.audit.dropped)
    near = stands_out & (others / t > 0.9 * share) & (others / t < 1.02 + 1.5 / n)
    if weighted:  # the weighted mean says little of the sum, so only a row far beyond all others counts
        near = (np.abs(t) > 0) & (
            np.abs(t / _rest(t, mean, variance) / (n + factor.audit.dropped - 1) - 1) < 0.3
        )
    count = (matches | near).sum(axis=1)
    return (2 * count > len(slots)) & ((count > 1) | matches.any(axis=1)) & (values[0] > 0)


def _rest(t: Floats, mean: Floats, variance: Floats) -> Floats:
    """The mean of the other rows, if this one holds nearly all of the variance."""
    return mean - variance / (t - mean)
