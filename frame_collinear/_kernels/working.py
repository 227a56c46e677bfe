"""Blocks with the working weights and response of a logistic or Poisson model.

With eta the linear predictor, mu its mean and v the variance at mu, a step of Newton's method is the
least-squares fit of z = eta + (y - mu) / v, with the weights v times the user's.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._blocks.coded import ones, project
from .._blocks.readers import Span
from .._blocks.rows import Block, Rows, numbers
from .._types import Array, Floats

LARGEST_ETA = 300.0
LEAST_VARIANCE = 1e-15  # as a share of that at the mean, so that z stays finite


@dataclass(frozen=True)
class Working:
    """A `Transform`. Without `slopes`, each row starts between its own value and the mean."""

    family: str
    target: int  # its column of the factor
    mean: float
    screen: bool
    origin: Floats  # the values of the columns at which eta is `level`
    level: float = 0.0
    slopes: Floats | None = None

    @property
    def width(self) -> int:
        return 1 + len(self.origin)

    def view(self, rows: Rows) -> Rows:
        """The same rows, weighted for the next step."""
        return replace(rows, transform=self)

    def read(self, rows: Rows, span: Span, shift: Floats, scratch: Array | None) -> Block:
        xp, unshifted = rows.xp, np.where(np.arange(len(shift)) == self.target, 0.0, shift)
        block = rows.read(span, unshifted, self.screen, scratch)
        (own, places), used = numbers(block.values), ones(block.values)
        y = own[int(np.searchsorted(np.arange(self.width)[places], 1 + self.target))]
        if self.slopes is None:
            mu = (y + (0.5 if self.family == "binomial" else self.mean)) / 2
            eta = xp.log(mu / (1.0 - mu) if self.family == "binomial" else mu)
        else:
            coefficients = np.append(self.level + self.slopes @ (unshifted - self.origin), self.slopes)
            eta = project(xp.asarray(coefficients[None]), block.values)[0]
        residual, variance = self._moments(xp, y, xp.minimum(eta, LARGEST_ETA))
        least = LEAST_VARIANCE * self.mean * (1.0 - self.mean if self.family == "binomial" else 1.0)
        variance = xp.maximum(variance, least)
        residual /= variance
        y[...] = (eta - float(shift[self.target]) + residual) * used
        return block._replace(weights=variance * (used if block.weights is None else block.weights))

    def _moments(self, xp: Any, y: Array, eta: Array) -> tuple[Array, Array]:
        odds = xp.exp(eta)
        if self.family == "poisson":
            return y - odds, odds
        failure = 1.0 / (1.0 + odds)
        success = odds * failure
        return y * failure - (1.0 - y) * success, success * failure
