"""The binomial and the Poisson family, each with its canonical link.

Throughout, eta is the linear predictor and mu the mean that it gives. A family holds all that differs
between the two models, so no other code asks which one it has.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from .._core.problem import Problem
from .._types import Array

# A Poisson mean is cut off at exp(300), about 1e130, so that even its square is finite.
LARGEST_ETA = 300.0


class Fitted(NamedTuple):
    """How well a linear predictor fits each row, for a weight of one."""

    deviance: Array
    residual: Array  # y - mu, which is minus half the derivative of the deviance by eta
    variance: Array  # of y at mu, which is half the second derivative


class Family(ABC):
    """A distribution of the target, with its link. `xp` is NumPy or CuPy."""

    name: str
    highest: float  # the largest value of a target; the smallest is 0
    allowed: str  # the range of a target, in words

    def for_whole_targets(self) -> "Family":
        """The same family, with a shortcut to the deviance that holds if every target is a whole number."""
        return self

    @abstractmethod
    def link(self, mean: float) -> float:
        """The eta that gives this mean."""

    @abstractmethod
    def variance(self, mean: float, spread: float = 0.0) -> float:
        """The variance of a target with this mean; on average, if means vary with variance `spread`."""

    @abstractmethod
    def mean(self, xp: Any, eta: Array) -> Array:
        """The probability or the rate that each eta gives."""

    @abstractmethod
    def fitted(self, xp: Any, y: Array, eta: Array) -> Fitted:
        """Compare a target with one linear predictor, or with a stack of them."""


class Binomial(Family):
    """A share of successes, with the logit link."""

    name = "binomial"
    highest = 1.0
    allowed = "from 0 to 1: give a share, with the trials as weights"

    def __init__(self, has_shares: bool = True) -> None:
        self._has_shares = has_shares

    def for_whole_targets(self) -> Family:
        return Binomial(has_shares=False)

    def link(self, mean: float) -> float:
        return float(np.log(mean / (1.0 - mean)))

    def variance(self, mean: float, spread: float = 0.0) -> float:
        return mean * (1.0 - mean) - spread

    def mean(self, xp: Any, eta: Array) -> Array:
        odds = xp.exp(-xp.abs(eta))
        return xp.where(eta > 0, 1.0, odds) / (1.0 + odds)

    def fitted(self, xp: Any, y: Array, eta: Array) -> Fitted:
        # All is computed from the less likely outcome. Its probability cannot overflow, and it keeps its
        # digits where that of the other outcome rounds to 1.
        odds = xp.exp(-xp.abs(eta))
        likely = 1.0 / (1.0 + odds)
        unlikely = odds * likely
        success_is_likely = (eta > 0).astype(np.float64)
        residual = y - success_is_likely  # so far, from the likely outcome
        deviance = xp.log1p(odds)
        deviance -= residual * eta
        if self._has_shares:  # even a perfect prediction of a share has a loss, which the deviance leaves out
            deviance += _x_log_x(xp, y) + _x_log_x(xp, 1.0 - y)
        deviance *= 2.0
        residual += (2.0 * success_is_likely - 1.0) * unlikely
        return Fitted(deviance, residual, likely * unlikely)


class Poisson(Family):
    """A count or a rate, with the logarithm as its link."""

    name = "poisson"
    highest = np.inf
    allowed = "0 or more"

    def link(self, mean: float) -> float:
        return float(np.log(mean))

    def variance(self, mean: float, spread: float = 0.0) -> float:
        return mean

    def mean(self, xp: Any, eta: Array) -> Array:
        return xp.exp(eta)

    def fitted(self, xp: Any, y: Array, eta: Array) -> Fitted:
        eta = xp.minimum(eta, LARGEST_ETA)
        mean = xp.exp(eta)
        residual = y - mean
        log_ratio = xp.log(xp.where(y > 0, y, 1.0)) - eta
        return Fitted(deviance=2.0 * (y * log_ratio - residual), residual=residual, variance=mean)


FAMILIES: dict[str, Family] = {family.name: family for family in (Binomial(), Poisson())}


def family_of(problem: Problem) -> Family:
    """The family of a problem that has one."""
    assert problem.setting.family is not None
    return FAMILIES[problem.setting.family]


def _x_log_x(xp: Any, x: Array) -> Array:
    return x * xp.log(xp.where(x > 0, x, 1.0))
