"""The held-out error as a function of lambda, and its minimum, at the least cost.

With few rows, or where a lambda is cheap, this simply evaluates what `search` asks for. With many rows each
lambda is costly and so is each pass. The errors are then very near generalised cross-validation (GCV), which
needs no rows. So GCV says where to look, one pass evaluates a few lambdas there, and a `Window` interpolates
the small difference between the two. Whatever it cannot vouch for is evaluated after all, so the result is
the same to rounding.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebval

from .._kernels.factor import EPSILON
from .._passes import Steps
from .._types import Bools, Floats
from .holdout import Holdout
from .interpolation import MOST_NODES, Axis, last_terms, series
from .path import Errors
from .search import FLAT, POINTS_PER_DECADE, Minimum, default_grid, refine, scan_grid
from .spectrum import Spectrum

# With fewer rows, planning costs more than it saves. With fewer units for each term, leverages are too large
# for GCV to be a good guide.
MANY_ROWS, UNITS_A_TERM = 10_000, 50
# The relative error that is aimed for in an interpolated variance of the error, and the one that is accepted.
# The second leaves the standard error ten digits, as many as the factor's fast route promises.
SE_ACCURACY, ACCEPTED_SE_ERROR = 1e-12, 2e-10
# For tiny lambdas the variance is a polynomial of degree 8. Two more terms have to show that it has ended.
LEAST_SE_NODES = 11
# A narrow window reaches this far to each side of GCV's minimum, in the t of `interpolation`. That is a
# factor of 2.2 in lambda, which holds the true minimum unless the errors are very heteroskedastic.
REACH = 0.8
# In a narrow window, this many nodes gave the variance to `SE_ACCURACY` on every kind of data that was tried.
NARROW_NODES = 13
# A window ends before the error has risen by this factor, or its low end would lose relative accuracy.
MOST_RISE = 2.0
# GCV's minimum is looked for among so many evenly spaced t, which places it to within a tenth of `REACH`.
GUESSES = 200


class Window:
    """A range of lambdas in which the errors are interpolated from those at its `nodes`."""

    def __init__(self, spectrum: Spectrum, axis: Axis, count: int) -> None:
        self._spectrum, self.axis, self.count = spectrum, axis, count
        self.has_means = self.has_se = False  # whether it gives those to rounding

    def nodes(self) -> Floats:
        """The lambdas at which the errors are needed."""
        return self.axis.lams(chebpts2(self.count))

    def covers(self, lams: Floats) -> Bools:
        """Whether each lambda is in the range, or outside it only by rounding."""
        return (lams >= self.axis.bottom * (1 - FLAT)) & (lams <= self.axis.top * (1 + FLAT))

    def fit(self, found: Errors) -> None:
        """Take the errors at the nodes, and see whether the series through them have converged."""
        variances = np.square(found.se)
        self._series = series(np.array([found.mean - self._spectrum.gcv(self.nodes()), variances]))
        mean_error, variance_error = last_terms(self._series)
        # The residuals of a nearly perfect fit have this much rounding, however they are computed.
        rounding = 10 * EPSILON / np.sqrt(self._spectrum.rss)
        self.has_means = bool(mean_error <= (FLAT + rounding) * found.mean.min())
        self.has_se = self.has_means and bool(
            variance_error <= (ACCEPTED_SE_ERROR + rounding) * variances.min()
        )

    def errors(self, lams: Floats) -> Errors:
        """The errors at lambdas that it covers."""
        excess, variance = chebval(self.axis.place(lams), self._series.T)
        return Errors(self._spectrum.gcv(lams) + excess, np.sqrt(np.maximum(variance, 0.0)))


class _Plan(NamedTuple):
    """What one pass evaluates: the nodes of a window, and those of some lambdas that it does not cover."""

    window: Window
    lams: Floats

    @property
    def cost(self) -> float:
        """The number of lambdas in the pass."""
        if self.window.count > MOST_NODES:
            return np.inf
        return self.window.count + int((~self.window.covers(self.lams)).sum())


class ErrorCurve:
    """Evaluates one holdout, and never twice at the same lambda."""

    def __init__(self, holdout: Holdout) -> None:
        self._holdout, self._spectrum = holdout, holdout.spectrum
        self._known: dict[float, tuple[float, float]] = {}  # the mean and its standard error, by lambda
        self._window: Window | None = None

    def errors(self, lams: Floats, *, with_se: bool = True) -> Steps[Errors]:
        """The errors at some lambdas. Unless `with_se`, the standard errors may be rough."""
        table, covered = np.empty((2, len(lams))), np.zeros(len(lams), dtype=bool)
        if self._window is not None and (self._window.has_se or not with_se):
            covered = self._window.covers(lams)
            table[:, covered] = self._window.errors(lams[covered])
        others = lams[~covered].tolist()
        if new := [lam for lam in others if lam not in self._known]:
            self._remember(new, (yield from self._holdout.errors(np.array(new))))
        if others:
            table[:, ~covered] = np.transpose([self._known[lam] for lam in others])
        return Errors(*table)

    def on_grid(self, lams: Floats) -> Steps[Errors]:
        """`errors`, by way of a window where that makes the pass shorter."""
        if self._is_costly():
            plan = min(self._plans_from_zero(lams, 0.0), key=lambda each: each.cost, default=None)
            if plan is not None and plan.cost < len(lams):
                yield from self._follow(plan)
        return (yield from self.errors(lams))

    def minimum(self, shown: Floats | None = None) -> Steps[Minimum]:
        """The least error over all lambdas. `shown` is the default grid, if its errors are wanted too."""
        spectrum = self._spectrum
        scan = scan_grid(default_grid(spectrum.singular))
        if self._is_costly():
            plan = self._plan_search(scan, shown)
            yield from self._follow(plan)
            if self._window is not None:
                window = self._window
                inside = np.append(scan[window.covers(scan)], [window.axis.bottom, window.axis.top])
                lams = np.union1d(inside, plan.lams[~window.covers(plan.lams)])
                means = yield from self._means(lams)
                if self._holds_minimum(lams, means, window):
                    return (yield from refine(self._means, lams, means))
        means = yield from self._means(scan)
        if spectrum.problem.rows <= spectrum.df(scan[-1:])[0] + 1 and np.isfinite(means[-1]):
            return Minimum(np.inf, means[-1])  # the free terms alone fit the other rows, so all lambdas tie
        return (yield from refine(self._means, scan, means))

    def _means(self, lams: Floats) -> Steps[Floats]:
        return (yield from self.errors(lams, with_se=False)).mean

    def _remember(self, lams: list[float], errors: Errors) -> None:
        self._known.update(zip(lams, zip(errors.mean, errors.se, strict=True), strict=True))

    def _follow(self, plan: _Plan) -> Steps[None]:
        """Make the planned pass, and keep its window if that has converged."""
        window, count = plan.window, plan.window.count
        outside = plan.lams[~window.covers(plan.lams)]
        mean, se = yield from self._holdout.errors(np.append(window.nodes(), outside))
        self._remember(outside.tolist(), Errors(mean[count:], se[count:]))
        window.fit(Errors(mean[:count], se[:count]))
        if window.has_means:
            self._window = window

    def _holds_minimum(self, lams: Floats, means: Floats, window: Window) -> bool:
        """Whether a scan of only these lambdas is sure to show the minimum."""
        # A held-out error is never below the in-sample one, which rises with lambda.
        beyond = np.inf if np.isinf(lams[-1]) else self._spectrum.residual_ss(lams[-1:])[0]
        if not means.min() < beyond:
            return False
        best = int(means.argmin())  # next to 0 or inf, only the window has the tails that `refine` needs
        return 2 <= best < len(lams) - 2 or bool(window.covers(lams[max(best - 1, 0) : best + 2]).all())

    def _is_costly(self) -> bool:
        spectrum, problem = self._spectrum, self._spectrum.problem
        many = problem.rows >= MANY_ROWS and self._holdout.small_units >= UNITS_A_TERM * problem.parameters
        return many and spectrum.rss > 0 and spectrum.free < len(spectrum.singular)

    def _axis(self, top: float = np.inf, bottom: float = 0.0) -> Axis:
        """Its poles allow for a row or a group with a leverage of up to one half."""
        squares = np.square(self._spectrum.singular[self._spectrum.free :])
        return Axis(squares.min() / 2, squares.max() * 2, top, bottom)

    def _mean_accuracy(self) -> float:
        """What GCV leaves of the curve is of the order of terms / units, and so needs fewer digits."""
        return min(FLAT * self._holdout.small_units / self._spectrum.problem.parameters, 1e-6)

    def _plans_from_zero(self, shown: Floats, least_top: float) -> list[_Plan]:
        """The windows from lambda 0 up to `least_top`, or up to one of the shown lambdas above that."""
        spectrum = self._spectrum
        tops = shown[(shown > least_top) & (spectrum.residual_ss(shown) < MOST_RISE * spectrum.rss)]
        tops = np.unique(np.append(tops, least_top))
        tops = tops[tops > 0][:: max(1, len(tops) // 50)]
        plans = []
        for axis in map(self._axis, tops):
            if len(shown):
                count = max(axis.nodes(SE_ACCURACY) + 1, LEAST_SE_NODES)
            else:
                count = axis.nodes(self._mean_accuracy())
            plans.append(_Plan(Window(spectrum, axis, count), shown))
        return plans

    def _plan_search(self, scan: Floats, shown: Floats | None) -> _Plan:
        """The shortest pass that probably finds the minimum, and gives the errors at the shown lambdas.

        For a narrow spectrum that is one window from lambda 0. For a spread one it is a scan, with a narrow
        window where GCV expects the minimum.
        """
        spectrum, axis = self._spectrum, self._axis()
        heights = np.linspace(0.0, float(axis.length), GUESSES)
        gcv = spectrum.gcv(axis.at_height(heights))
        # The least error exceeds that of GCV by about terms / units, at most. No lambda can be best whose
        # in-sample error is above that.
        ceiling = gcv.min() * (1 + (4 * spectrum.problem.parameters + 40) / self._holdout.small_units)
        top = scan[min(int(np.searchsorted(spectrum.residual_ss(scan), ceiling)), len(scan) - 1)]
        narrow = self._axis(*axis.at_height(heights[gcv.argmin()] + np.array([REACH, -REACH])))
        if shown is None:
            step = np.log(10) / POINTS_PER_DECADE
            scanned = np.append(axis.at_height(np.arange(0.0, float(axis.height(top)) - step / 2, step)), top)
            plans = self._plans_from_zero(np.zeros(0), top)
            window = Window(spectrum, narrow, narrow.nodes(self._mean_accuracy()))
        else:
            scanned, plans = shown, self._plans_from_zero(shown, top)
            window = Window(spectrum, narrow, NARROW_NODES)
        if spectrum.residual_ss(np.array([narrow.top]))[0] < MOST_RISE * gcv.min():
            plans.append(_Plan(window, scanned))
        return min(plans, key=lambda plan: plan.cost)
