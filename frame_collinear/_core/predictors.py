"""The terms of a factor as a matrix X of columns of length one, centred if there is an intercept.

X itself is never held. Least squares needs only a *root* of X'X, which is any matrix R with R'R = X'X.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from .._cached import cached_property
from .._kernels.factor import EPSILON, Factor, triangular
from .._types import Bools, Floats, Ints
from .linalg import Scaled, lengths, nonzero
from .rank import Basis, Rank

# The rounding that the passes themselves may add to a column, relative to its centred length. It is some
# hundreds of machine epsilons, which leaves a margin for sums over many rows.
ARITHMETIC_TOLERANCE = 1e-13


@dataclass(frozen=True)
class Predictors:
    """The terms and their decompositions. All targets of a factor share them, as do the calls on a model."""

    factor: Factor
    slots: Ints  # the column of the factor that holds each term
    bias: Floats  # a constant to add to each term; see `Terms.with_levels`
    targets: Ints  # further columns of the factor, which are rotated together with the terms
    centred: bool
    precision: Floats  # of each column of the factor: its rounding, relative to its uncentred length
    least_noise: Floats | None = None  # see `Transform.noise`
    memo: dict[Any, Any] = field(default_factory=dict)  # decompositions that need no target

    @property
    def size(self) -> int:
        """The number of terms."""
        return len(self.slots)

    @cached_property
    def columns(self) -> Ints:
        """The columns of the factor: the terms, then the targets."""
        return np.append(self.slots, self.targets)

    @cached_property
    def all_means(self) -> Floats:
        """The mean of each of `columns`."""
        means = self.factor.shift[self.columns]
        means[: self.size] += self.bias
        return means

    @cached_property
    def root(self) -> Floats:
        """A root of `columns` in the user's units. It is triangular unless it has fewer rows than terms."""
        root, count = self.factor.root, len(self.columns)
        if np.array_equal(self.columns, np.arange(count)):
            is_triangular = len(root) == root.shape[1]
            root = root[:count, :count] if is_triangular else root[:, :count]
        else:
            root, is_triangular = root[:, self.columns], False
        if not self.centred:  # one more row puts the means back
            root, is_triangular = np.vstack([np.sqrt(self.factor.weight) * self.all_means, root]), False
        return triangular(root) if len(root) >= self.size and not is_triangular else root

    @cached_property
    def sizes(self) -> tuple[Floats, Floats]:
        """The length of each of `columns`, and the length of the rounding that it can carry.

        A column that is no longer than its rounding is constant, and gets the length zero.
        """
        length = uncentred = lengths(self.root)
        if self.centred:
            uncentred = np.hypot(length, np.sqrt(self.factor.weight) * self.all_means)
        noise = np.maximum(self.precision[self.columns] * uncentred, ARITHMETIC_TOLERANCE * length)
        if self.least_noise is not None:
            noise = np.maximum(noise, self.least_noise[self.columns])
        return np.where(length > noise, length, 0.0), noise

    @property
    def means(self) -> Floats:
        """The mean of each term."""
        return self.all_means[: self.size]

    @property
    def constant(self) -> Bools:
        """Whether each term is constant or, without an intercept, zero."""
        return self.sizes[0][: self.size] == 0

    @cached_property
    def norms(self) -> Floats:
        """The length of each term. A constant gets one, so that this can be divided by."""
        return nonzero(self.sizes[0][: self.size])

    @property
    def noise(self) -> Floats:
        """The rounding that each term can carry, as a length."""
        return self.sizes[1][: self.size]

    @cached_property
    def tolerance(self) -> Floats:
        """The noise of each term, relative to its length."""
        return np.where(self.constant, ARITHMETIC_TOLERANCE, self.noise / self.norms)

    @cached_property
    def scaled(self) -> Scaled:
        """`unit`, as the root in the user's units and a multiplier for each of its columns."""
        return Scaled(self.root[: self.size, : self.size], ~self.constant / self.norms)

    @property
    def unit(self) -> Floats:
        """The root of the terms alone, each scaled to length one. A constant is a column of zeros."""
        return self.scaled.whole

    @cached_property
    def rank(self) -> Rank:
        return Rank(self.scaled, self.tolerance, self.centred)

    @property
    def basis(self) -> Basis:
        return self.rank.basis

    @cached_property
    def accuracy(self) -> float:
        """About the absolute error of a leverage."""
        return max(self.factor.error, EPSILON * float(np.linalg.norm(self.basis.inverse)))

    def components(self, axes: Floats | None = None) -> Floats:
        """The combinations of the terms (as rows, in the user's units) that give orthonormal columns.

        With X = QR for the independent terms, they give the columns of Q, or of `Q @ axes`.
        """
        basis = self.basis
        # A solve keeps a strong axis accurate, where a product with the inverse would not.
        solved = basis.inverse if axes is None or not axes.size else solve_triangular(basis.triangle, axes)
        components = np.zeros((len(basis.independent), self.size))
        components[:, basis.independent] = solved.T / self.norms[basis.independent]
        return components
