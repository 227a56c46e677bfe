"""Held-out errors at any lambda, from those at a few.

A held-out error is a rational function of lambda. Its poles are the negated eigenvalues of the design without
one row, so unless a row has high leverage they lie between -high and -low, a little beyond the squared
singular values. In t = log((lam + low) / (lam + high)) the lambdas from 0 to inf are a finite interval, and
the poles are all pi away from the real axis. A Chebyshev series in t therefore converges fast, and its last
terms tell that it has.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from .._types import Floats

MOST_NODES = 80
LEAST_NODES = 6


@dataclass(frozen=True)
class Axis:
    """The lambdas from 0 to `top` as x from -1 to 1. For many curves at once, the fields are columns."""

    low: Any
    high: Any
    top: Any = np.inf

    def _rise(self, lams: Any) -> Floats:
        """t less its value at lambda 0."""
        with np.errstate(divide="ignore"):
            return np.log1p((self.high - self.low) / self.low / (1.0 + self.high / np.asarray(lams)))

    def place(self, lams: Floats) -> Floats:
        """x of some lambdas."""
        return 2 * self._rise(lams) / self._rise(self.top) - 1

    def lams(self, x: Floats) -> Floats:
        """The inverse of `place`."""
        share = np.expm1((x + 1) / 2 * self._rise(self.top)) * self.low / (self.high - self.low)
        return np.where(x < 1, self.high * share / np.maximum(1 - share, 0.0), self.top)

    def nodes(self, accuracy: float) -> int:
        """About how many terms it takes."""
        distance = 2 * np.pi / np.max(self._rise(self.top))
        return max(int(np.ceil(-np.log(accuracy) / np.arcsinh(distance))) + 1, LEAST_NODES)


def series(values: Floats) -> Floats:
    """The Chebyshev series through values at `chebpts2`. Nodes and degrees are on the last axis."""
    count = values.shape[-1]
    return values @ np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(count), count - 1)).T


def last_terms(coefficients: Floats) -> Floats:
    """About the error of a series."""
    return np.abs(coefficients[..., -1]) + 0.25 * np.abs(coefficients[..., -2])
