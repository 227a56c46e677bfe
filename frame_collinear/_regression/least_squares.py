"""The penalised path of least squares, on which every fit and every held-out error is exact."""

from typing import Any

import numpy as np

from .._core.problem import Problem
from .._kernels.picking import Picked
from .._passes import PerRow, Steps, finished
from .._table import Table
from .._types import Floats
from . import loocv, ridge, rules
from .frozen import frozen_fit
from .holdouts import holdout_for
from .path import Errors, Path, Point, Trace
from .search import default_grid
from .spectrum import PLAIN_RIDGE, Ridge, Spectrum, decompose


class LeastSquaresPath(Path):
    """The `spectrum` gives the fit for any lambda, and the `holdout` gives its error."""

    measure = "mean squared error"

    def __init__(self, spectrum: Spectrum) -> None:
        self.spectrum, self.problem = spectrum, spectrum.problem
        self.holdout = holdout_for(spectrum)
        self.held_out = self.holdout.name
        self._curve: loocv.Curve | None = None

    def errors(self, lams: Floats) -> Steps[Errors]:
        shares = yield from self.holdout.errors(lams)
        return Errors(shares.mean * self.spectrum.mean_square, shares.se * self.spectrum.mean_square)

    def gcv(self, lams: Floats) -> Floats:
        """Generalised cross-validation, in the target's units. It reads no rows."""
        return self.spectrum.gcv(lams) * self.spectrum.mean_square

    def best(self) -> Steps[Point]:
        curve = yield from self._default_curve()
        if curve.best is None:
            return Point(np.nan, np.nan, np.nan)
        error, se = (float(shares[curve.best]) * self.spectrum.mean_square for shares in curve.errors)
        return Point(float(curve.lams[curve.best]), error, se)

    def fetch_leading(self, top: int) -> None:
        self.holdout.top = top

    @property
    def leading(self) -> Picked | None:
        return self.holdout.leading

    def why_missing(self) -> str:
        return self.holdout.why_missing()

    def resolve(self, lam: float | str) -> Steps[float]:
        return rules.resolve(self.holdout, lam)

    def curve(self, lams: Floats | None) -> Steps[Table]:
        if lams is None:
            return (yield from self._default_curve()).table()
        return (yield from loocv.given_curve(self.holdout, lams)).table()

    def _default_curve(self) -> Steps[loocv.Curve]:
        if self._curve is None:
            self._curve = yield from loocv.default_curve(self.holdout)
        return self._curve

    def select_lambda(self) -> Steps[Table]:
        return rules.select_lambda(self.holdout)

    def coefficient_table(self, lam: float) -> Steps[Table]:
        return finished(ridge.coefficient_table(self.spectrum, lam))

    def coefficient_path(self, lams: Floats | None) -> Steps[Table]:
        return finished(ridge.path(self.spectrum, lams))

    def statistics(self, lam: float) -> Steps[Table]:
        return ridge.fit_statistics(self.holdout, lam)

    def frozen(self, lam: float) -> Steps[dict[str, Any]]:
        coef = ridge.coefficient_table(self.spectrum, lam)
        stats = yield from self.statistics(lam)
        return (
            yield from frozen_fit(self.spectrum, lam, coef, stats, self.holdout.largest_leverage.get(lam))
        )

    def trace(self, lams: Floats | None, chosen: float) -> Steps[Trace]:
        spectrum = self.spectrum
        lams = np.union1d(default_grid(spectrum.singular), [chosen]) if lams is None else np.unique(lams)
        scaled = spectrum.slopes(lams) * spectrum.scales
        return finished(Trace(lams, self.problem.terms.names, scaled, chosen))

    def residuals(self, lam: float) -> Steps[PerRow]:
        """The result of `residuals`."""
        return self.holdout.residuals(lam)


def least_squares_path(problem: Problem, ridge: Ridge = PLAIN_RIDGE) -> Steps[LeastSquaresPath]:
    """The least-squares path of a problem under a penalty."""
    return LeastSquaresPath((yield from decompose(problem, ridge)))
