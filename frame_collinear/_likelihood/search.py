"""The search for the lambda of least held-out deviance.

Unlike in least squares, each lambda costs a fit. So lambdas are taken from a lattice of three to a decade,
whose points the default grid of `loocv` shares. The search first finds the right dip of the curve, by a scan
or from a guess, then walks to the lowest point of the lattice, and ends with a few parabolas.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._passes import Steps
from .._types import Floats, Ints
from .newton import Solution

# A component goes from 90% kept to 10% in two decades, so a dip of the curve spans several such points.
PER_DECADE = 3
# The default grid reaches this far beyond the spectrum. There, each component is 99.9% kept or shrunk.
MARGIN_DECADES = 3
# The search starts further up, if the fit there has this many more degrees of freedom than at infinity.
UNSHRUNK_DF = 0.5
# While the deviance still falls, the search goes this much further down, as that of least squares does.
TAIL_DECADES = 11
# A gain of under this share of the deviance is not worth another fit.
NEGLIGIBLE = 1e-7
# Below the default grid, where a smaller lambda mainly inflates the coefficients, it takes this share.
NEGLIGIBLE_IN_THE_TAIL = 1e-4
# Under separation the deviance can fall for ever as lambda does, while the coefficients grow without bound.
# The search then settles for a mean deviance that is this much above the least; less if events are rare.
SLACK = 1e-3
# A few rows near the boundary can keep it falling by more, although the fit hardly changes. So the search
# also gives up this many standard errors, while the summed deviance of the fit itself rises by under 1. No
# likelihood-ratio test could tell such fits apart.
STANDARD_ERRORS = 2.0
# A smooth curve needs one or two. More would chase the small jumps that refitting other rows makes.
MOST_PARABOLAS = 4
# A scan stops once the deviance is this share and two standard errors above the least.
CLEARLY_WORSE = 0.25


class HeldOut(NamedTuple):
    """The fit at one lambda, measured. The losses are means, and NaN if a held-out row has no prediction."""

    df: float
    deviance: float
    se: float
    mse: float
    own: float  # the deviance of the fit on its own rows


def lattice(step: int | Ints) -> Floats:
    """The lambda at a step of the lattice."""
    return 10.0 ** (np.asarray(step) / PER_DECADE)


def lattice_ends(singular: Floats, variance: float) -> tuple[int, int]:
    """The first and last step of the default grid. A component is halved near lam = variance * d**2."""
    finite = singular[np.isfinite(singular)]
    decades = 2 * np.log10([finite.min(), finite.max()]) + np.log10(variance)
    decades += np.array([-MARGIN_DECADES, MARGIN_DECADES])
    # Rounding first keeps the last digit of a singular value from deciding the grid.
    steps = np.round(PER_DECADE * np.clip(decades, -290, 300), 6)
    return int(np.floor(steps[0])), int(np.ceil(steps[1]))


def guess_step(fit: Solution, singular: Floats, dispersion: float, ends: tuple[int, int]) -> int:
    """The step at which Akaike's criterion is least, by the expansion at a barely penalised fit."""
    scaled = fit.whitener / singular
    strengths, axes = np.linalg.eigh(scaled @ scaled.T)
    strengths = np.maximum(
        strengths, 0.0
    )  # lam times these is the penalty on each axis, over its information
    pull = (scaled @ (fit.coef / singular)) @ axes
    steps = np.arange(ends[0] - PER_DECADE * TAIL_DECADES, ends[1] + 1)[::-1]
    lams = lattice(steps)[:, None]
    kept = 1.0 / (1.0 + lams * strengths)
    criterion = (np.square(lams * kept * pull) + 2 * dispersion * kept).sum(axis=1)
    return int(steps[np.nanargmin(criterion)])


class Search:
    """One search. `measure` gives the held-out losses at a lambda; `usual` is the variance at the mean."""

    def __init__(
        self, measure: Callable[[float], Steps[HeldOut]], ends: tuple[int, int], usual: float, rows: int
    ) -> None:
        self._measure, (self._bottom, self._top) = measure, ends
        rarity = min(4 * usual, 1.0)  # the variance of a fair coin is a quarter
        self._slack, self._own_slack = SLACK * rarity, rarity / rows
        self.floor = 0.0  # if the search has settled: the lambda below which there is nothing to show
        self.ran_off = False  # whether it was drawn toward a lambda of 0, at which there is no fit
        self._found: dict[float, HeldOut] = {}
        self._deviances: dict[float, float] = {}  # by lambda; infinite where there is none
        self._steps: dict[int, float] = {}  # the same for the points of the lattice

    def from_scan(self, thorough: bool) -> Steps[float]:
        """Go down the default grid, and then find the minimum.

        Unless `thorough`, it takes one point a decade, and stops once the deviance has clearly turned up.
        """
        least = yield from self._try(np.inf)
        # The grid assumes the usual variance. Rows of far more, such as rare events, resist a larger lambda.
        while (yield from self._try_step(self._top)).df > least.df + UNSHRUNK_DF:
            self._top += PER_DECADE
        for step in range(self._top, self._bottom - 1, -1 if thorough else -PER_DECADE):
            found = yield from self._try_step(step)
            if found.deviance < least.deviance or np.isnan(least.deviance):
                least = found
            clearly_worse = found.deviance > (1 + CLEARLY_WORSE) * least.deviance + 2 * least.se
            turned_up = clearly_worse and found.df > least.df + 1 and not thorough
            if turned_up or found.deviance < SLACK * self._slack:
                break
        else:
            yield from self._try(0.0)
        return (yield from self._descend())

    def from_guess(self, step: int, may_be_separated: bool) -> Steps[float]:
        """Find the minimum near a step of the lattice."""
        yield from self._try_step(step)
        return (yield from self._descend(may_be_separated))

    def _descend(self, may_be_separated: bool = True) -> Steps[float]:
        stride = 1
        while (step := self._next_step(stride)) is not None:
            beyond = not min(self._steps) < step < max(self._steps)
            yield from self._try_step(step)
            if beyond and step == self._best_step():
                stride *= 2

        best = self._best_step()
        is_lowest = all(np.isinf(deviance) for step, deviance in self._steps.items() if step < best)
        if best == max(self._steps):
            yield from self._try(np.inf)
            return self._choice()
        if not is_lowest:
            yield from self._refine()
        if not self._choice() < np.inf:
            return self._choice()
        is_barely_penalised = best < self._bottom or self._found[self._choice()].own < self._slack
        if is_lowest or (is_barely_penalised and may_be_separated):
            unpenalised = yield from self._try(0.0)
            self.ran_off = bool(np.isnan(unpenalised.df))
            if self.ran_off or (is_lowest and np.isnan(unpenalised.deviance)):
                yield from self._settle(best, is_lowest)
        return self._choice()

    def _best_step(self) -> int:
        return min(self._steps, key=lambda step: (self._steps[step], -step))

    def _next_step(self, stride: int) -> int | None:
        """The next point to try beside the best one; None once both its neighbours are known."""
        best = self._best_step()
        above = min((step for step in self._steps if step > best), default=None)
        below = max((step for step in self._steps if step < best), default=None)
        if above is None and best < self._top:
            return min(best + stride, self._top)
        if below is None and self._may_fall_below(best, above):
            return max(best - stride, min(best - PER_DECADE, self._bottom))
        for neighbour in (above, below):
            if neighbour is not None and abs(neighbour - best) > 1:
                return (best + neighbour) // 2
        return None

    def _may_fall_below(self, lowest: int, above: int | None) -> bool:
        deviance = self._steps[lowest]
        if np.isinf(deviance) or lowest <= self._bottom - PER_DECADE * TAIL_DECADES:
            return False
        if above is None:
            return True
        if deviance < SLACK * self._slack:  # all but perfect; if 0 has a fit, that will be tried
            return False
        return lowest > self._bottom or self._steps[above] - deviance > NEGLIGIBLE_IN_THE_TAIL * deviance

    def _settle(self, best: int, is_lowest: bool) -> Steps[None]:
        """Raise the floor from the best point, a decade at a time, while that costs nothing measurable."""
        least = self._found[self._choice()]
        if is_lowest:
            self.floor = float(lattice(best))
        for step in range(best + PER_DECADE, self._top + PER_DECADE, PER_DECADE):
            found = yield from self._try_step(step)
            allowed = least.deviance + self._slack
            if self.ran_off and found.own <= least.own + self._own_slack:
                allowed += STANDARD_ERRORS * found.se
            if not found.deviance <= allowed:
                return
            self.floor = float(lattice(step))

    def _refine(self) -> Steps[None]:
        """Go to the vertex of the parabola, in log(lam), through the best point and its two neighbours."""
        for _ in range(MOST_PARABOLAS):
            lams = sorted(lam for lam in self._deviances if 0 < lam < np.inf)
            at = int(np.argmin([self._deviances[lam] for lam in lams]))
            deviances = np.array([self._deviances[lam] for lam in lams[max(at - 1, 0) : at + 2]])
            if len(deviances) < 3 or not np.isfinite(deviances).all():
                return
            logs = np.log(np.array(lams[at - 1 : at + 2]) / lams[at])
            slopes = np.diff(deviances) / np.diff(logs)
            curvature = (slopes[1] - slopes[0]) / (logs[2] - logs[0])
            slope = slopes[0] - curvature * logs[0]
            if not slope**2 > 4 * curvature * NEGLIGIBLE * deviances[1]:
                return
            yield from self._try(lams[at] * float(np.exp(-slope / (2 * curvature))))

    def _choice(self) -> float:
        """The lambda of least deviance, and the largest of equals. NaN if none has a deviance."""
        lams = (lam for lam in self._deviances if lam >= self.floor)
        best = min(lams, key=lambda lam: (self._deviances[lam], -lam))
        return best if np.isfinite(self._deviances[best]) else np.nan

    def _try_step(self, step: int) -> Steps[HeldOut]:
        lam = float(lattice(step))
        found = yield from self._try(lam)
        self._steps[step] = self._deviances[lam]
        return found

    def _try(self, lam: float) -> Steps[HeldOut]:
        found = self._found[lam] = yield from self._measure(lam)
        self._deviances[lam] = np.inf if np.isnan(found.deviance) else found.deviance
        return found
