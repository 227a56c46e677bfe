"""Coefficients that are linear in the target, as those of least squares and of ridge are.

Every array may have leading axes. A single problem has none, and the groups of `by=` have one, so the
formulas here serve one group and many alike.
"""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from .._blocks.strips import strips
from .._types import Floats
from .linalg import lengths
from .problem import Problem


@dataclass(frozen=True)
class LinearFit:
    """The fit whose slopes are `(kept * target) @ directions`, and which passes through the means.

    `target` holds the coordinates of y along orthonormal columns that span the centred terms. Row j of
    `directions` is what the slopes gain when coordinate j rises by one. If the errors are independent with
    variance one, so are the coordinates, and so is the mean of y times the root of the total weight.
    """

    directions: Floats  # (..., coordinates, terms), in the user's units
    target: Floats  # (..., coordinates), in the units of y
    means: Floats  # (..., terms)
    y_mean: Any  # (...)
    weight: Any  # (...), the sum of the rows' weights
    intercept: bool
    kept: Floats | None = None  # (..., coordinates), the share of each that a penalty leaves; None keeps all

    @classmethod
    def of(
        cls, problem: Problem, directions: Floats, target: Floats, kept: Floats | None = None
    ) -> "LinearFit":
        """A fit of one problem. `target` is for y scaled to length one, as a problem has it."""
        y = problem.y
        return cls(
            directions, target * y.norm, problem.x.means, y.mean, problem.weight, problem.intercept, kept
        )

    @classmethod
    def least_squares(cls, problem: Problem) -> "LinearFit":
        """The least-squares fit of one problem. The dependent term of an exact dependency gets zero."""
        return cls.of(problem, problem.x.components(), problem.y.projection[0])

    def coefficients(self) -> Floats:
        """The intercept, if there is one, and then the slopes."""
        shrunk = self._shrunk(self.target)
        if self.directions.ndim == 2:  # one product serves any number of lambdas
            slopes = shrunk @ self.directions
        else:
            slopes = (shrunk[..., None, :] @ self.directions)[..., 0, :]
        if not self.intercept:
            return slopes
        intercept = self.y_mean - (slopes * self.means).sum(axis=-1)
        return np.concatenate([intercept[..., None], slopes], axis=-1)

    def loadings(self, combinations: Floats | None = None) -> Floats:
        """The matrix L for which the estimates have covariance L L', if the errors have variance one.

        It has a row for each coefficient, or for each row of `combinations` of the coefficients. It has a
        column for each coordinate of y, after one for the mean of y if there is an intercept.
        """
        slopes = self._slope_loadings(slice(None))
        if not self.intercept:
            return slopes if combinations is None else combinations @ slopes
        *leading, terms, coordinates = slopes.shape
        loadings = np.zeros((*leading, 1 + terms, 1 + coordinates))
        loadings[..., 0, :], loadings[..., 1:, 1:] = self._intercept_loadings(), slopes
        return loadings if combinations is None else combinations @ loadings

    def spread(self) -> Floats:
        """The standard deviation of each coefficient, if the errors have variance one."""
        pieces = strips(*self.directions.shape[-2:])  # a wide design is never copied whole
        slopes = np.concatenate([row_lengths(self._slope_loadings(terms)) for terms in pieces], axis=-1)
        if not self.intercept:
            return slopes
        return np.concatenate([row_lengths(self._intercept_loadings()[..., None, :]), slopes], axis=-1)

    def _shrunk(self, coordinates: Floats) -> Floats:
        return coordinates if self.kept is None else self.kept * coordinates

    def _slope_loadings(self, terms: slice) -> Floats:
        directions = self.directions[..., terms]
        return (directions if self.kept is None else self.kept[..., None] * directions).swapaxes(-1, -2)

    def _intercept_loadings(self) -> Floats:
        """The intercept is the mean of y, less the slopes times the means of the terms."""
        through_slopes = self._shrunk((self.directions @ self.means[..., None])[..., 0])
        return np.concatenate([np.asarray(self.weight**-0.5)[..., None], -through_slopes], axis=-1)


def row_lengths(matrices: Floats) -> Floats:
    """The length of each row of a matrix, or of a stack of matrices, without overflow in the squares."""
    *leading, columns = matrices.shape
    return lengths(matrices.reshape(prod(leading), columns).T).reshape(leading)
