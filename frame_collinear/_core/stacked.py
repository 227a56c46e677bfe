"""Many groups as one least-squares problem. Arrays have the groups on their first axis.

It holds only *regular* groups: with all their terms, well conditioned, and with a residual to speak of.
Nothing about them calls for a warning or for care. The others each become a `Problem`.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .._kernels.factorize import FAST_VIF_SUM
from .._kernels.stack import Stack, invert_triangles
from .._table import Many
from .._types import Bools, Floats, Name
from .problem import Setting
from .terms import INTERCEPT

CLEAR_OF_ROUNDING = 1e-3  # a column's rounding, times the root of the sum of the VIFs, must be below this
LEAST_RSS = 1e-8


class Stacked:
    """Names follow `Predictors` and `Target`: columns have length one, and are centred."""

    def __init__(self, setting: Setting, stack: Stack, uses_y: bool) -> None:
        self.terms, size = setting.terms, len(setting.terms.owners)
        self.timed = setting.time is not None
        count = size + bool(uses_y and len(setting.targets))
        root, means = stack.root[:, :count, :count], stack.shift[:, :count]
        norms = np.sqrt(np.einsum("gij,gij->gj", root, root))
        unit = root / norms[:, None, :]
        inverse = invert_triangles(unit[:, :size, :size])
        vifs = np.einsum("gij,gij->gi", inverse, inverse)
        noise = setting.precision[:count] * np.hypot(1.0, np.sqrt(stack.weight)[:, None] * means / norms)
        total, rss = vifs.sum(axis=1), np.square(unit[:, -1, -1]) if count > size else np.ones(len(unit))
        regular = (
            (total <= FAST_VIF_SUM)
            & (rss > LEAST_RSS)
            & (noise.max(axis=1) ** 2 * total < CLEAR_OF_ROUNDING**2 * rss)
        )
        regular &= (norms.min(axis=1) > 1e-100) & (norms.max(axis=1) < 1e100)
        self.groups = np.flatnonzero(regular)
        own: Any = slice(None) if regular.all() else self.groups
        self.stack = stack if regular.all() else stack.take(self.groups)
        self.unit, self.inverse, self.vifs = unit[own, :size, :size], inverse[own], np.maximum(vifs[own], 1.0)
        self.norms, self.means = norms[own, :size], means[own, :size]
        self.inside, self.rss = unit[own, :size, -1], rss[own, None]
        self.y_norm, self.y_mean = norms[own, -1:], means[own, -1:]
        self.weight, self.residual_df = self.stack.weight[:, None], self.stack.used[:, None] - size - 1

    @staticmethod
    def fits(setting: Setting, has_effects: bool = False) -> bool:
        """Whether groups of this design can be stacked."""
        return setting.intercept and not (has_effects or setting.family or setting.folds is not None)

    def in_units(self, unit: Floats, loadings: Floats) -> tuple[Floats, Floats]:
        """Coefficients with their intercept, and their standard errors, from a root of the slopes'
        covariance.
        """
        slopes, sigma = unit * self.y_norm / self.norms, self.y_norm * np.sqrt(self.rss / self.residual_df)
        through_means = np.einsum("gi,gij->gj", self.means / self.norms, loadings)
        level = np.sqrt(1 / self.weight + np.square(through_means).sum(axis=1, keepdims=True))
        spread = np.sqrt(np.einsum("gij,gij->gi", loadings, loadings)) / self.norms
        coef = np.hstack([self.y_mean - (slopes * self.means).sum(axis=1, keepdims=True), slopes])
        return coef, np.hstack([level, spread]) * sigma

    def many(
        self, columns: dict[Name, Any], labels: list[Name] | None = None, done: Bools | None = None
    ) -> Many:
        """The tables of the groups that are `done`, by default by term."""
        own: Any = slice(None) if done is None else done
        labels = [INTERCEPT, *self.terms.names] if labels is None else labels
        return Many(self.groups[own], labels, {name: values[own] for name, values in columns.items()})


StackedAnalysis: TypeAlias = Callable[[Stacked], Any]  # gives `Many` or None, or the steps to that
