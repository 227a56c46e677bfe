"""The design as Belsley, Kuh and Welsch take it: a column of ones, then uncentred terms."""

from dataclasses import dataclass

import numpy as np

from .._cached import cached_property
from .._types import Floats, Ints
from .linalg import invert_triangle, lengths
from .predictors import Predictors


@dataclass(frozen=True)
class Uncentred:
    """The uncentred design of some predictors. Without an intercept it is the predictors as they are."""

    x: Predictors
    intercept: bool

    def root(self, root: Floats, terms: Ints) -> Floats:
        """Turn a root of some centred terms of length one into a root of the ones and the uncentred terms."""
        root = root * self.x.norms[terms]
        if not self.intercept:
            return root
        top = np.sqrt(self.x.factor.weight) * np.append(1.0, self.x.means[terms])
        return np.vstack([top, np.column_stack([np.zeros(len(root)), root])])

    @cached_property
    def design(self) -> tuple[Floats, Floats, Floats]:
        """The triangular root of the ones and the independent terms, its inverse, and their lengths.

        The columns of the root are scaled to length one.
        """
        raw = self.root(self.x.basis.triangle, self.x.basis.independent)
        sizes = lengths(raw)
        return raw / sizes, invert_triangle(raw / sizes), sizes

    @property
    def places(self) -> Ints:
        """The place among the problem's labels of each column of `design`."""
        return np.append(np.arange(int(self.intercept)), self.x.basis.independent + self.intercept)
