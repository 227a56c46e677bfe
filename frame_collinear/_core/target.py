"""The target y, scaled to length one, and its least-squares fit."""

from dataclasses import dataclass

import numpy as np

from .._cached import cached_property
from .._types import Floats
from .predictors import Predictors

# A residual under this share of the tolerance is rounding, and counts as zero. The tolerance has a wide
# margin for the decision on rank, which would here hide the real residual of a very good fit.
PERFECT_FIT = 0.04


@dataclass(frozen=True)
class Target:
    """One of the `targets` of some predictors. A problem without a target has a column of zeros."""

    x: Predictors
    slot: int | None  # the column of the factor that holds it
    residual_df: int

    @cached_property
    def place(self) -> int:
        """Its place among the `columns` of the predictors."""
        return self.x.size + self.x.targets.tolist().index(self.slot)

    @property
    def mean(self) -> float:
        """The mean that was taken out of it. That is zero without an intercept."""
        return float(self.x.all_means[self.place]) if self.x.centred else 0.0

    @property
    def varies(self) -> bool:
        return self.slot is not None and bool(self.x.sizes[0][self.place])

    @property
    def norm(self) -> float:
        """Its length in the user's units. A constant gets one, so that this can be divided by."""
        return float(self.x.sizes[0][self.place]) if self.varies else 1.0

    @cached_property
    def unit(self) -> Floats:
        """Its column of the root, scaled to length one. It may have more rows than `x.unit`."""
        return self.x.root[:, self.place] / self.norm if self.varies else np.zeros(len(self.x.root))

    @cached_property
    def projection(self) -> tuple[Floats, float]:
        """Its coordinates in the orthonormal basis of the terms, and the residual sum of squares."""
        x = self.x
        basis, y, outside = x.basis, self.unit[: x.size], self.unit[x.size :]
        inside = y
        if basis.rotation is not None:
            inside = basis.rotation.T @ y
            outside = np.append(y - basis.rotation @ inside, outside)
        residual = float(np.linalg.norm(outside))
        slopes = np.zeros(x.size)
        slopes[basis.independent] = basis.inverse @ inside / x.norms[basis.independent]
        return inside, residual**2 if self.residual_df and not self.is_rounding(residual, slopes) else 0.0

    def is_rounding(self, residual: float, slopes: Floats) -> bool:
        """Whether a residual of this length is only rounding. `slopes` are those of its fit to `unit`."""
        # Rounding reaches the residual from y itself, and from each term times its coefficient.
        own = self.x.sizes[1][self.place] / self.norm if self.varies else 0.0
        return not residual > PERFECT_FIT * np.hypot(own, np.linalg.norm(self.x.noise * slopes))
