"""The groups of `by=` as one least-squares problem, whose arrays have the groups on their first axis.

Solving thousands of small groups one at a time would spend nearly all of the time in Python. `Stacked` gives
the same `Basis` and `LinearFit` as a `Problem` does, with one more axis, so the formulas are shared. It takes
only *regular* groups, which are clearly of full rank and clearly have residuals, however ill-conditioned they
are. Every other group needs a decision or a warning, and becomes a `Problem` of its own.
"""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from .._kernels.factor import EPSILON
from .._kernels.fingerprint import changed
from .._kernels.stack import Stack, invert_triangles, sum_by_group
from .._passes import Pass
from .._table import Many
from .._types import Array, Bools, Floats, Ints, Name
from .linear import LinearFit
from .predictors import ARITHMETIC_TOLERANCE
from .problem import Setting
from .rank import Basis
from .terms import INTERCEPT

CLEAR = 0.25  # a regular group passes the test of full rank with this share of the room that `Rank` allows
LARGEST_SIZE = 1e70  # products of four lengths up to this, or down to its inverse, stay within float64


class Stacked:
    """The regular groups of a stack. As in a `Problem`, the columns are centred and scaled to length one."""

    def __init__(self, setting: Setting, stack: Stack, precision: Floats, uses_y: bool) -> None:
        """`precision` is as in the setting, with a row for each group or one for all."""
        self.setting, self.terms = setting, setting.terms
        size = len(self.terms.owners)
        count = size + 1 if uses_y and len(setting.targets) else size  # the target follows the terms
        root, means = stack.root[:, :count, :count], stack.shift[:, :count]
        norms = np.sqrt(np.einsum("gij,gij->gj", root, root))
        unit = root / norms[:, None, :]
        inverse = invert_triangles(unit[:, :size, :size])
        uncentred = np.hypot(1.0, np.sqrt(stack.weight)[:, None] * means / norms)
        tolerance = np.maximum(precision[:, :count] * uncentred, ARITHMETIC_TOLERANCE)
        regular = _regular(unit, inverse, tolerance, np.column_stack([norms, stack.weight]))

        self.size, self.stack = size, stack
        self.groups: Ints = np.arange(len(regular))  # their places in the stack that was given
        self._unit, self._norms, self._means, self._inverse = unit, norms, means, inverse
        self._keep(regular)

    def _keep(self, chosen: Bools) -> None:
        if not chosen.all():
            self.groups, self.stack = self.groups[chosen], self.stack.take(np.flatnonzero(chosen))
            self._unit, self._inverse = self._unit[chosen], self._inverse[chosen]
            self._norms, self._means = self._norms[chosen], self._means[chosen]

    @staticmethod
    def fits(setting: Setting, transformed: bool = False) -> bool:
        """Whether the groups of this model can be stacked."""
        return setting.intercept and not transformed and setting.folds is None

    def among(self, chosen: Bools) -> "Stacked":
        """Some of the groups."""
        some = copy(self)
        some._keep(chosen)
        return some

    @property
    def basis(self) -> Basis:
        """Every term of every group is independent."""
        size = self.size
        triangle = self._unit[:, :size, :size]
        return Basis(np.arange(size), np.arange(0), None, triangle, self._inverse, np.zeros((size, 0)))

    @property
    def norms(self) -> Floats:
        """The length of each centred term."""
        return self._norms[:, : self.size]

    @property
    def residual_df(self) -> Ints:
        return self.stack.used - self.size - 1

    @property
    def vif_sums(self) -> Floats:
        """The sum of each group's VIFs, which is about the square of its condition number."""
        return np.asarray(np.einsum("gij,gij->g", self._inverse, self._inverse))

    @property
    def accuracy(self) -> Floats:
        """About the absolute error of a leverage in each group."""
        return np.maximum(self.stack.error, EPSILON * np.sqrt(self.vif_sums))

    @property
    def y_norm(self) -> Floats:
        """The length of the centred target."""
        return self._norms[:, -1]

    @property
    def y_inside(self) -> Floats:
        """The coordinates of the target, scaled to length one, in the basis."""
        return self._unit[:, : self.size, -1]

    @property
    def rss(self) -> Floats:
        """The residual sum of squares of least squares, as a share of the target's."""
        return np.square(self._unit[:, -1, -1])

    @property
    def sigma(self) -> Floats:
        """The classical estimate of the errors' standard deviation."""
        return np.asarray(self.y_norm * np.sqrt(self.rss / self.residual_df))

    def fit(self, solution: Floats) -> LinearFit:
        """The fit whose slopes on the scaled columns are `solution` times the coordinates of the target."""
        return LinearFit(
            directions=solution.swapaxes(1, 2) / self.norms[:, None, :],
            target=self.y_inside * self.y_norm[:, None],
            means=self._means[:, : self.size],
            y_mean=self._means[:, -1],
            weight=self.stack.weight,
            intercept=True,
        )

    def scoring(self, axes: Floats | None = None) -> Floats:
        """The matrices that take each group's block to the scores of its rows.

        As in `BlockMaps.scoring`, those are a row's coordinates along the intercept and the basis, and then
        its residual. The columns of `axes`, if given, turn the basis.
        """
        size, stack = self.size, self.stack
        components = self._inverse.swapaxes(1, 2) / self.norms[:, None, :]
        matrices = np.zeros((len(components), size + 2, 1 + stack.shift.shape[1]))
        matrices[:, 1:-1, 1 : 1 + size] = components if axes is None else axes.swapaxes(1, 2) @ components
        matrices[:, -1, 1 : 1 + size] = -(self.y_inside[:, None, :] @ components)[:, 0]
        matrices[:, -1, 1 + size] = 1 / self.y_norm
        matrices[:, :, 0] = -(matrices[:, :, 1:] @ stack.offset[:, :, None])[:, :, 0]
        matrices[:, 0, 0] = stack.weight**-0.5
        return matrices

    def summed(self, kernel: Callable[..., Array], *operands: Array, copies: int = 1) -> Pass:
        """The pass that gives `kernel(padded, *operands)` for each group. See `sum_by_group`."""
        places = dict(zip(self.stack.keys, range(len(self.groups)), strict=True))
        run = partial(sum_by_group, places=places, kernel=kernel, operands=operands, copies=copies)
        return Pass(run)

    def check_rows(self, sums: Any) -> None:
        """Refuse a pass that did not see the same rows. The last column of `sums` is from `stack_scores`."""
        expected = 1 + self.size + self.rss  # every coordinate has length one
        allowed = np.maximum(1e-6, 1e3 * self.accuracy)  # far above rounding, and far below a changed row
        if not np.ndim(sums) or not (np.abs(sums[:, -1] - expected) < allowed).all():
            raise changed()

    def many(
        self, columns: dict[Name, Any], labels: list[Name] | None = None, done: Bools | None = None
    ) -> Many:
        """The tables of the groups that are `done`. By default all are, with a row for each coefficient."""
        kept: Any = slice(None) if done is None else done
        labels = [INTERCEPT, *self.terms.names] if labels is None else labels
        return Many(self.groups[kept], labels, {name: values[kept] for name, values in columns.items()})


def _regular(unit: Floats, inverse: Floats, tolerance: Floats, sizes: Floats) -> Bools:
    """Whether each group is well clear of the tests for an exact dependency and for a perfect fit."""
    size = inverse.shape[1]
    regular = np.einsum("gi,gij,gij->g", np.square(tolerance[:, :size]), inverse, inverse) < CLEAR
    if unit.shape[1] > size:
        slopes = (inverse @ unit[:, :size, -1:])[:, :, 0]
        rounding = np.square(tolerance[:, :size] * slopes).sum(axis=1) + np.square(tolerance[:, -1])
        regular &= np.square(unit[:, -1, -1]) > rounding
    return np.asarray(regular & (sizes.min(axis=1) > 1 / LARGEST_SIZE) & (sizes.max(axis=1) < LARGEST_SIZE))


# Gives the `Many` tables of the groups that it can finish, or None; or the steps to either.
StackedAnalysis: TypeAlias = Callable[[Stacked], Any]
