"""Interpolate held-out errors between a few lambdas, to rounding.

A held-out error is a rational function of lambda. Its poles are the negated eigenvalues of the design without
one row. Unless a row has high leverage, they therefore lie between -high and -low, where low and high are a
little beyond the squared singular values of the whole design.

In the variable t = log((lam + low) / (lam + high)) the lambdas from 0 to inf form a finite interval, and all
poles are pi away from the real axis. So a Chebyshev series in t converges fast, and its last terms show
whether it has.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from .._types import Floats

# More nodes would cost as much as the plain search, which evaluates about this many lambdas.
MOST_NODES = 80
# With fewer, the last terms of a series say little about its error.
LEAST_NODES = 6


@dataclass(frozen=True)
class Axis:
    """Maps the lambdas from `bottom` to `top` to x from -1 to 1, linearly in t.

    For many curves at once, the fields are columns.
    """

    low: Any
    high: Any
    top: Any = np.inf
    bottom: Any = 0.0

    def height(self, lams: Any) -> Floats:
        """The t of some lambdas, less that of lambda 0."""
        with np.errstate(divide="ignore"):
            return np.log1p((self.high - self.low) / self.low / (1.0 + self.high / np.asarray(lams)))

    def at_height(self, heights: Any) -> Floats:
        """The inverse of `height`. A height beyond the ends gives 0 or inf."""
        share = np.expm1(np.maximum(heights, 0.0)) * self.low / (self.high - self.low)
        with np.errstate(divide="ignore"):
            return self.high * share / np.maximum(1 - share, 0.0)

    @property
    def length(self) -> Floats:
        """Of the interval in t."""
        return self.height(self.top) - self.height(self.bottom)

    def place(self, lams: Floats) -> Floats:
        """The x of some lambdas."""
        return 2 * (self.height(lams) - self.height(self.bottom)) / self.length - 1

    def lams(self, x: Floats) -> Floats:
        """The inverse of `place`."""
        return np.where(x < 1, self.at_height(self.height(self.bottom) + (x + 1) / 2 * self.length), self.top)

    def nodes(self, accuracy: float) -> int:
        """About how many nodes a series needs for this relative accuracy.

        With the poles at a distance r from the interval [-1, 1], its terms fall like exp(-k arcsinh(r)). Two
        further terms have to show that the series has ended.
        """
        distance = 2 * np.pi / np.max(self.length)
        return max(int(np.ceil(-np.log(accuracy) / np.arcsinh(distance))) + 2, LEAST_NODES)


def series(values: Floats) -> Floats:
    """The Chebyshev series through values at `chebpts2`. Nodes and degrees are on the last axis."""
    count = values.shape[-1]
    return values @ np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(count), count - 1)).T


def last_terms(coefficients: Floats) -> Floats:
    """Estimate the error of a series from its last two terms, since one of them may be small by chance."""
    return np.abs(coefficients[..., -1]) + 0.25 * np.abs(coefficients[..., -2])
