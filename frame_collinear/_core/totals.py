"""Recognise a row that holds the totals of the other rows, as a spreadsheet often ends with.

Only the factor of all the rows is at hand. With n rows of mean m, the others of a row t sum to n m - t.
"""

import numpy as np

from .._types import Bools, Floats
from .linalg import lengths
from .problem import Problem

LEAST_ROWS = 5  # among fewer, a row is too often the sum of the others by chance
MOST_COLUMNS = 200  # enough to tell, and it keeps the cost small for a wide design
EXACT = 1e-6  # the relative error of a total that was stored in single precision
# A total of rounded figures may exceed their sum by a tenth, or fall short of it by a little.
ROUNDED_SUM = (0.9, 1.02)
WEIGHTED_SUM = 0.3  # how far weights may move the mean of the other rows, as a share of it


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
    own, mean = values[1 + slots].T, factor.shift[slots]
    variance, all_rows = np.square(lengths(factor.root[:, slots])) / factor.weight, n + factor.audit.dropped
    sum_of_others, squares_of_others = n * mean - own, n * (variance + mean * mean) - np.square(own)
    stands_out = np.square(own) > 2 * squares_of_others

    # A small whole number can equal the sum by chance, so it counts only if it also stands out.
    is_sum = np.abs(own - sum_of_others) <= EXACT * np.abs(own)
    exact = is_sum & (own != 0) & (stands_out | (own != np.rint(own)))
    if weighted:
        # The weighted mean says little of the sum. But a row that holds nearly all of the variance gives
        # away the mean of the others.
        mean_of_others = mean - variance / (own - mean)
        near = (own != 0) & (np.abs(own / mean_of_others / (all_rows - 1) - 1) < WEIGHTED_SUM)
    else:
        # Rows that were dropped for gaps make the sum too small, and a row of means below makes it too large.
        ratio = sum_of_others / own
        near = stands_out & (ratio > ROUNDED_SUM[0] * n / all_rows) & (ratio < ROUNDED_SUM[1] + 1.5 / n)
    count = (exact | near).sum(axis=1)
    return (2 * count > len(slots)) & ((count > 1) | exact.any(axis=1)) & (values[0] > 0)
