"""Real refits without the few rows or groups for which the shortcuts would lose their digits.

A far outlier leaves the other rows almost nothing of some direction, and that remainder, found by
subtraction, is mostly rounding. A level of one's own leaves exactly nothing, which the shortcuts handle.
"""

import operator
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._core.deletion import Deleted, leverage_floor
from .._kernels import folds
from .._kernels.factor import Factor, merge_factors
from .._passes import Pass, Steps, merge_by_key
from .._types import Floats, Ints
from .spectrum import Spectrum, refit

FEW_GROUPS = 32
LEAST_EIGENVALUE = 1e-7  # of a system whose largest is at most one


@dataclass(frozen=True)
class Refit:
    """One row or group, and the fits to all other rows."""

    whole: Spectrum
    trained: Spectrum
    group: Factor

    @property
    def open_at_zero(self) -> bool:
        """Whether the prediction is undetermined at lambda 0."""
        return self.trained.problem.parameters < self.whole.problem.parameters

    @property
    def values(self) -> Floats:
        """A block of the trained problem that has the group's cross-products. One row is itself."""
        group, shift = self.group, self.trained.problem.factor.shift
        mean = np.sqrt(group.weight) * np.append(1.0, (group.shift - shift) + group.offset)
        return np.vstack([mean, np.pad(group.root, ((0, 0), (1, 0)))]).T

    def missed(self, lams: Floats) -> Floats:
        """For each lambda, the row that takes a block of the trained problem to its residuals."""
        problem = self.trained.problem
        undetermined = (self.trained.free < self.whole.free) | (self.open_at_zero & (lams == 0))
        return np.where(
            undetermined[:, None],
            np.nan,
            problem.lift.target() - problem.lift.terms(self.trained.slopes(lams)),
        )

    def residuals(self, lams: Floats) -> Floats:
        """The held-out residuals of `values`, lambdas by rows, as shares of the whole target's length."""
        return self.missed(lams) @ self.values / self.whole.problem.y.norm


def row_refits(spectrum: Spectrum, deleted: Deleted) -> dict[int, Refit]:
    """A refit for each of the deleted rows that the others can predict, by its place among them."""
    return {
        i: Refit(spectrum, refit(spectrum, other.factor), deleted.alone[i])
        for i, other in enumerate(deleted.without)
        if other is not None
    }


def group_refits(spectrum: Spectrum, batches: list[folds.Batch]) -> Steps[dict[int, Refit]]:
    """The refits that these groups need, by group code. Most frames need none, and no pass to know it."""
    problem = spectrum.problem
    if problem.residual_df:
        codes = yield from _holding_a_direction(spectrum, batches)
    else:  # every group has leverage one, so what counts is its system as lambda goes to zero
        shares = np.nan_to_num(np.square(spectrum.singular.min(initial=np.inf) / spectrum.singular))
        codes = np.concatenate([batch.nearly_singular(shares, LEAST_EIGENVALUE) for batch in batches])
    if not len(codes):
        return {}
    apart = np.isin(np.arange(len(problem.setting.fold_sizes)), codes)
    factors: dict[int, Factor] = yield Pass(
        partial(folds.factorize_apart, key=problem.setting.folds, apart=apart),
        partial(merge_by_key, lambda _: operator.add),
    )
    refits = {}
    for code in np.flatnonzero(apart).tolist():
        others = merge_factors([factor for key, factor in factors.items() if key != code])
        refits[code] = Refit(spectrum, refit(spectrum, others), factors[code])
    return refits


def _holding_a_direction(spectrum: Spectrum, batches: list[folds.Batch]) -> Steps[Ints]:
    """The groups that hold nearly all of a direction. If many do, those that hold all of it are left out."""
    problem = spectrum.problem
    found = [batch.directions(leverage_floor(problem)) for batch in batches]
    owners, directions = (np.concatenate(part) for part in zip(*found, strict=True))
    if len(np.unique(owners)) <= FEW_GROUPS:
        return owners
    lifted = directions @ spectrum.scores.matrix[:-1]
    squares = yield Pass(
        partial(
            folds.squares_elsewhere,
            key=problem.setting.folds,
            lifted=lifted,
            owners=owners,
            **problem.reading,
        )
    )
    return owners[squares > np.square(100 * problem.x.accuracy)]
