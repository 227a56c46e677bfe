"""Build the matrices that compute fitted values, residuals and scores from a block of rows.

The mathematics works with coefficients in the user's units. A block stores shifted columns, in an order of
its own, behind a column of ones. Each matrix M here bridges the two, so that `M @ block` is the wanted value
for each row.
"""

from dataclasses import dataclass

import numpy as np

from .._cached import cached_property
from .._kernels.leverage import Scoring
from .._types import Floats
from .predictors import Predictors
from .target import Target


@dataclass(frozen=True)
class BlockMaps:
    """For blocks that are read with the factor's shift, as those of every later pass are.

    With an intercept or fixed effects, the terms and the target come out centred.
    """

    x: Predictors
    y: Target
    has_leverage: bool  # whether a block's last column is the root of the row's leverage by fixed effects

    @cached_property
    def _origin(self) -> Floats:
        """What to add to a block's columns to centre them or, without an intercept, to undo their shift."""
        return -self.x.factor.offset[self.x.columns] if self.x.centred else self.x.all_means

    def terms(self, combinations: Floats, out: Floats | None = None) -> Floats:
        """The matrix that gives some combinations of the terms, such as fitted values.

        `combinations` has a row of coefficients for each. `out` may be a matrix of zeros to fill.
        """
        x = self.x
        matrix = np.zeros((len(combinations), len(x.factor.shift) + 1)) if out is None else out
        if np.array_equal(x.slots, np.arange(x.size)):  # a slice is much quicker for a wide design
            matrix[:, 1 : 1 + x.size] = combinations
        else:
            matrix[:, 1 + x.slots] = combinations
        matrix[:, 0] = combinations @ self._origin[: x.size]
        return matrix

    def target(self) -> Floats:
        """The vector that gives the target, in the user's units."""
        assert self.y.slot is not None
        row = np.zeros(len(self.x.factor.shift) + 1)
        row[0], row[1 + self.y.slot] = self._origin[self.y.place], 1.0
        return row

    def scoring(self, components: Floats, target: Floats | None) -> Scoring:
        """The map to each row's scores: along the intercept or the effects, then along the `components`.

        `components` has the coefficients of orthonormal combinations of the terms, and `target` the
        coordinates of y along them. Without `target`, every residual is zero.
        """
        first = int(self.x.centred)
        # Column-major, since a categorical that is kept as codes picks whole columns of it.
        matrix = np.zeros((first + len(components) + 1, len(self.x.factor.shift) + 1), order="F")
        if self.has_leverage:
            matrix[0, -1] = 1.0
        else:
            matrix[:first, 0] = self.x.factor.weight**-0.5
        self.terms(components, out=matrix[first:-1])
        if target is None:
            return Scoring(matrix, np.zeros(len(matrix) - 1))
        matrix[-1] = self.target() / self.y.norm
        return Scoring(matrix, np.append(np.zeros(first), target))

    def ols_scores(self) -> Scoring:
        """`scoring` along the basis of least squares."""
        coordinates, rss = self.y.projection
        return self.scoring(self.x.components(), coordinates if rss else None)
