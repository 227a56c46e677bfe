"""The formulas of clustered and HAC variances, from the totals of the scores in each cell.

With n rows, rank k, and s_g the total in cell g:

- G clusters give the sum of s_g s_g', times G / (G - 1), and for hc1 times (n - 1) / (n - k). Two keys give
  V_a + V_b - V_ab, each with its own G. The smaller G, less one, is the degrees of freedom.
- T times give the sum of w s_t s_u' over all pairs of times j apart, with Bartlett's w = 1 - j / (lags + 1),
  times n / (n - k). That is Newey and West's estimator for a series, and Driscoll and Kraay's for a panel.

Totals are cells by estimates. Unless whole covariance matrices are wanted, they may have a leading axis of
groups, padded with empty cells. Counts then have the shape (groups, 1).
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from .._kernels.sandwich import Totals
from .._types import Bools, Floats

LEAST_CLUSTERS = 2  # the scores sum to zero, so one cluster alone shows no variance
LEAST_TIMES = 3  # the scores sum to zero, so those of two times are one number and its negative

# A standard error is taken for zero only if it is also under this share of a simpler one. That protects a fit
# whose residuals are all close to rounding.
NEGLIGIBLE = 1e-3

# An estimate rests on very few clusters if it has under FEW_CELLS effective ones, and these are under
# FEW_SHARE of all, since Student's t already allows for a small total. Of 20 clusters, one treated gives 1.1
# and two give 2.5, and a 5% test then rejects about 60% and 25% of true nulls.
# `benchmarks/standard_errors.py` measures this.
FEW_CELLS, FEW_SHARE = 4.0, 0.18
LONE_CELL = 1.75  # under this, one cluster decides the estimate, which is too few among any number
COLLAPSED = 0.05  # a clustered variance under this share of the unclustered one shows residuals that cancel


def rounding_of_totals(accuracy: Any) -> Any:
    """What rounding can leave of a sum of scores that is zero. The floor allows for absorbed effects."""
    return np.maximum(1e3 * accuracy, 1e-12)


class KeySums:
    """What the cells of one key, or of one pair of keys, add up to.

    Its methods take `by_row`, the sum of each estimate's squared scores, as if every row were its own cell.
    """

    def __init__(self, full: bool = False) -> None:
        self._full = full
        self.count: Any = 0
        self._rows: Any = 0.0
        self.products: Any = 0.0  # the sum of s s', or its diagonal
        self._concentration: Any = 0.0

    def add(self, totals: Totals) -> None:
        """Take in more cells."""
        stacked = totals.rows.ndim > 1
        self.count += (totals.rows > 0).sum(axis=-1, keepdims=stacked)
        self._rows += totals.rows.sum(axis=-1, keepdims=stacked)
        self.products += _products(totals.scores, self._full)
        self._concentration += _products(totals.squared_pulls, False)

    @property
    def effective(self) -> Floats:
        """The effective number of cells of each estimate.

        That is 1 / sum(h**2), where h is a cell's share of the squared pulls. It is the number of cells when
        all count alike, and one when a single cell decides the estimate.
        """
        return np.asarray(1 / self._concentration)

    def cancels(self, by_row: Floats, rounding: Any) -> Bools:
        """Whether the scores of each estimate add up to zero in every cell."""
        return np.asarray(self._squares < np.minimum(np.square(rounding), NEGLIGIBLE**2 * by_row))

    def rests_on_few(self, by_row: Floats) -> Bools:
        """Whether very few cells decide each estimate.

        The fit draws the residuals of those cells toward zero, and the standard error with them. Cells of
        single rows, as in a series, never count as few: a row that decides an estimate is a matter for
        `influence`, as it is under hc1.
        """
        effective = self.effective
        outnumbered = effective < FEW_SHARE * self.count
        lone = effective < np.minimum(LONE_CELL, self.count / 2)
        collapsed = self._squares < COLLAPSED * by_row
        return np.asarray(
            (effective < FEW_CELLS) & (outnumbered | lone | collapsed) & (self.count < self._rows)
        )

    @property
    def _squares(self) -> Any:
        return self.products.diagonal() if self._full else self.products


def cluster_variances(sums: Sequence[KeySums], kind: str, rows: Any, rank: Any) -> tuple[Floats, Any]:
    """The variances and their degrees of freedom. `sums` is of one key, or of two and then their pairs."""
    parts = [each.products * each.count / (each.count - 1) for each in sums]
    variances = parts[0] if len(parts) == 1 else parts[0] + parts[1] - parts[2]
    if kind == "hc1":
        variances = variances * (rows - 1) / (rows - rank)
    return variances, reduce(np.minimum, (each.count for each in sums)) - 1


def default_lags(times: Any) -> Any:
    """Newey and West's rule of thumb, the whole part of 4 (T / 100)**(2 / 9)."""
    return np.floor(4 * (times / 100) ** (2 / 9) + 1e-9).astype(int)  # rounding must not take 16 down to 15


class Bartlett:
    """The sum of (1 - j / (lags + 1)) s_t s_u' over all pairs of times that are j <= lags apart.

    Slide a window of lags + 1 times along the series, from where it first touches it to where it last does.
    Two times j apart share lags + 1 - j of those windows. So the sum equals that of the squared window totals
    over lags + 1, which costs the same for any number of lags and is never negative.
    """

    def __init__(self, lags: int, full: bool = False) -> None:
        self._width, self._full = lags + 1, full
        self._recent: Any = None  # the running sums at the last `width` times
        self._products: Any = 0.0

    def add(self, scores: Floats) -> None:
        """Take in the totals of the next times, in order."""
        width, (*leading, count, estimates) = self._width, scores.shape
        recent = np.zeros((*leading, width, estimates)) if self._recent is None else self._recent
        running = np.concatenate([recent, scores], axis=-2)
        np.cumsum(running[..., width - 1 :, :], axis=-2, out=running[..., width - 1 :, :])
        self._products += _products(running[..., width:, :] - running[..., :count, :], self._full)
        self._recent = running[..., count:, :].copy()

    def variances(self, times: Any, rows: Any, rank: Any) -> tuple[Floats, Any]:
        """The HAC variances and their degrees of freedom, once all times have been added."""
        last_windows = self._recent[..., -1:, :] - self._recent[..., :-1, :]
        total = (self._products + _products(last_windows, self._full)) / self._width
        return total * rows / (rows - rank), np.minimum(rows - rank, times - 1)


def _products(totals: Floats, full: bool) -> Floats:
    """The sum over the cells of s s', or only its diagonal."""
    return totals.T @ totals if full else np.einsum("...ij,...ij->...j", totals, totals)
