"""What every kind of model offers along its penalised path: fits and held-out errors for any lambda.

The ridge methods, their plots, `prune` and the report use only this interface. So they need not know whether
the model is least squares or a likelihood, nor whether a row, a group or the future is held out.
`paths.penalised_path` makes the right `Path` for a problem.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from .._core.problem import Problem
from .._kernels.picking import Picked
from .._passes import Steps
from .._table import Table
from .._types import Floats, Name


class Errors(NamedTuple):
    """For each of some lambdas, the mean held-out loss and its standard error.

    Both are NaN where the other rows leave some prediction undetermined.
    """

    mean: Floats
    se: Floats

    @classmethod
    def from_sums(cls, sums: Floats, units: int) -> "Errors":
        """Make the errors from the `error_sums` of so many held-out units: rows, groups or blocks of time.

        With w a unit's share of the weight and s its weighted loss, the mean is m = sum(s), and its variance
        is sum((s - w m)**2) * units / (units - 1).
        """
        mean, cross, squares, weights = sums[:4]
        spread = np.maximum(squares - 2 * mean * cross + mean * mean * weights, 0.0)
        return cls(mean, np.sqrt(spread * units / (units - 1)))


class Point(NamedTuple):
    """One lambda, with its held-out error and the standard error of that."""

    lam: float
    error: float
    se: float


class Trace(NamedTuple):
    """The coefficients of the scaled columns along a path, as the ridge trace plots them."""

    lams: Floats
    names: list[Name]
    coefficients: Floats  # lambdas by terms
    chosen: float  # the lambda to mark


class Path(ABC):
    """The fits of one problem under one penalty. A method that returns `Steps` may read the rows."""

    problem: Problem
    measure: str  # what an error is: "mean squared error" or "deviance"
    held_out: str  # how it is found, such as "leave-one-out" or "forward"

    @abstractmethod
    def errors(self, lams: Floats) -> Steps[Errors]:
        """The held-out errors at some lambdas, in the units of `measure`."""

    def at(self, lam: float) -> Steps[Point]:
        """The held-out error at one lambda."""
        errors = yield from self.errors(np.array([lam], dtype=float))
        return Point(float(lam), float(errors.mean[0]), float(errors.se[0]))

    @abstractmethod
    def best(self) -> Steps[Point]:
        """The lambda of least held-out error. All three numbers are NaN if no lambda has an error."""

    def fetch_leading(self, top: int) -> None:  # noqa: B027
        """Ask the next pass to fetch the `top` rows of highest leverage too, if that costs it nothing."""

    @property
    def leading(self) -> Picked | None:
        """The rows that `fetch_leading` asked for. None if they need a pass of their own."""
        return None

    @abstractmethod
    def why_missing(self) -> str:
        """Say, as the start of a sentence, why an error was missing."""

    @abstractmethod
    def resolve(self, lam: float | str) -> Steps[float]:
        """Return a number as it is, or the lambda that a named rule chooses."""

    @abstractmethod
    def curve(self, lams: Floats | None) -> Steps[Table]:
        """The table of `loocv`, on these lambdas or on a default grid that holds the best one."""

    @abstractmethod
    def select_lambda(self) -> Steps[Table]:
        """The table of `select_lambda`."""

    @abstractmethod
    def coefficient_table(self, lam: float) -> Steps[Table]:
        """The table of `ridge`."""

    @abstractmethod
    def coefficient_path(self, lams: Floats | None) -> Steps[Table]:
        """The table of `ridge_path`."""

    @abstractmethod
    def statistics(self, lam: float) -> Steps[Table]:
        """The table of `Fit.stats`."""

    @abstractmethod
    def frozen(self, lam: float) -> Steps[dict[str, Any]]:
        """The state of the `Fit` at one lambda."""

    @abstractmethod
    def trace(self, lams: Floats | None, chosen: float) -> Steps[Trace]:
        """What `plot.ridge_path` draws, on these lambdas or on the default grid."""
