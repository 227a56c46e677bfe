"""From combinations of the terms to the matrices that compute them from a block."""

from dataclasses import dataclass

import numpy as np

from .._cached import cached_property
from .._kernels.leverage import Scoring
from .._types import Floats
from .predictors import Predictors
from .target import Target


@dataclass(frozen=True)
class Lifting:
    """For the blocks of a later pass, whose shift is the factor's."""

    x: Predictors
    y: Target
    within: bool  # whether the last column of a block is the root of a row's leverage by the fixed effects

    @cached_property
    def _origin(self) -> Floats:
        """What to add to a block's columns to centre them or, without an intercept, to undo their shift."""
        return -self.x.factor.offset[self.x.columns] if self.x.centred else self.x.all_means

    def terms(self, combinations: Floats, out: Floats | None = None) -> Floats:
        """The matrix that takes a block to some combinations (rows) of the terms, in the user's units."""
        x = self.x
        lifted = np.zeros((len(combinations), len(x.factor.shift) + 1)) if out is None else out
        leading = np.array_equal(x.slots, np.arange(x.size))
        lifted[:, slice(1, 1 + x.size) if leading else 1 + x.slots] = combinations
        lifted[:, 0] = combinations @ self._origin[: x.size]
        return lifted

    def target(self) -> Floats:
        """The row that takes a block to the target, in the user's units."""
        assert self.y.slot is not None
        row = np.zeros(len(self.x.factor.shift) + 1)
        row[0], row[1 + self.y.slot] = self._origin[self.y.place], 1.0
        return row

    def scoring(self, components: Floats, target: Floats | None) -> Scoring:
        """Scores for the leverage kernels: the intercept or effects, orthonormal `components`, the residual.

        `target` holds the coordinates of y in the components. Without it the residual is zero.
        """
        first = int(self.x.centred)
        # Column-major, since coded terms pick whole columns of it.
        matrix = np.zeros((first + len(components) + 1, len(self.x.factor.shift) + 1), order="F")
        if self.within:
            matrix[0, -1] = 1.0
        else:
            matrix[:first, 0] = self.x.factor.weight**-0.5
        self.terms(components, out=matrix[first:-1])
        if target is None:
            return Scoring(matrix, np.zeros(len(matrix) - 1))
        matrix[-1] = self.target() / self.y.norm
        return Scoring(matrix, np.append(np.zeros(first), target))

    def ols_scores(self) -> Scoring:
        """`scoring` in the coordinates of the basis."""
        inside, rss = self.y.projection
        return self.scoring(self.x.components(), inside if rss else None)
