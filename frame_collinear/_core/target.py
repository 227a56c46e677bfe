"""The target y, scaled to length one, and its least-squares fit."""

from dataclasses import dataclass

import numpy as np

from .._cached import cached_property
from .._types import Floats
from .predictors import Predictors

PERFECT_FIT = 0.04  # in units of the tolerance: rounding itself, without the margin that rank needs


@dataclass(frozen=True)
class Target:
    """One of the `targets` of some predictors. Without any it is a column of zeros."""

    x: Predictors
    slot: int | None  # the column of the factor that holds it
    residual_df: int

    @cached_property
    def place(self) -> int:
        """Its place among the `columns` of the predictors."""
        return self.x.size + self.x.targets.tolist().index(self.slot)

    @property
    def mean(self) -> float:
        """Zero without an intercept, since then nothing is centred."""
        return float(self.x.all_means[self.place]) if self.x.centred else 0.0

    @property
    def varies(self) -> bool:
        return self.slot is not None and bool(self.x.sizes[0][self.place])

    @property
    def norm(self) -> float:
        """Its length; one for a constant."""
        return float(self.x.sizes[0][self.place]) if self.varies else 1.0

    @cached_property
    def unit(self) -> Floats:
        """Its column of the root: beside `x.unit`, and with more rows if the root has them."""
        return self.x.root[:, self.place] / self.norm if self.varies else np.zeros(len(self.x.root))

    @cached_property
    def projection(self) -> tuple[Floats, float]:
        """Its coordinates in the basis, and the OLS residual sum of squares."""
        x = self.x
        basis, y, outside = x.basis, self.unit[: x.size], self.unit[x.size :]
        inside = y if basis.rotation is None else basis.rotation.T @ y
        if basis.rotation is not None:
            outside = np.append(y - basis.rotation @ inside, outside)
        residual = float(np.linalg.norm(outside))
        carried = np.linalg.norm(x.tolerance[basis.independent] * (basis.inverse @ inside))
        own = x.sizes[1][self.place] / self.norm if self.varies else 0.0
        return inside, residual**2 if self.residual_df and residual > PERFECT_FIT * np.hypot(
            own, carried
        ) else 0.0
