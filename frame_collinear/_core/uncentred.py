"""The design as Belsley, Kuh and Welsch have it: not centred, behind a column of ones."""

from dataclasses import dataclass

import numpy as np

from .._cached import cached_property
from .._types import Floats, Ints
from .linalg import invert_triangle, lengths
from .predictors import Predictors


@dataclass(frozen=True)
class Uncentred:
    """Without an intercept it is the predictors as they are."""

    x: Predictors
    intercept: bool

    def root(self, root: Floats, terms: Ints) -> Floats:
        """A root of these terms (in unit columns) in the user's units, behind the intercept if any."""
        root = root * self.x.norms[terms]
        if not self.intercept:
            return root
        top = np.sqrt(self.x.factor.weight) * np.append(1.0, self.x.means[terms])
        return np.vstack([top, np.column_stack([np.zeros(len(root)), root])])

    @cached_property
    def design(self) -> tuple[Floats, Floats, Floats]:
        """The triangle of intercept and basis in unit columns, its inverse, and the lengths."""
        raw = self.root(self.x.basis.triangle, self.x.basis.independent)
        sizes = lengths(raw)
        return raw / sizes, invert_triangle(raw / sizes), sizes

    @property
    def places(self) -> Ints:
        """The place among the problem's labels of each column of `design`."""
        return np.append(np.arange(int(self.intercept)), self.x.basis.independent + self.intercept)
