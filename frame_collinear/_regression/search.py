"""Find the global minimum of an error curve over lambda, in two evaluations of many lambdas each.

Every curve here is a rational function of lambda with its poles on the negative axis. As a function of
log(lambda) it is therefore smooth on a known scale: its poles are pi away from the real axis. So a scan at
three points a decade shows each of its dips, and a Chebyshev interpolant around one finds it to rounding.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebpts2, chebroots

from .._passes import Steps, finished
from .._types import Floats
from .interpolation import series

# This far beyond the squared singular values, a lambda is within 0.1% of keeping everything, or nothing.
MARGIN_DECADES = 3
POINTS_PER_DECADE = 3  # a component fades over two decades, so no dip of the error falls between points
# A narrow spectrum still gets a grid that plots as a smooth curve.
LEAST_POINTS = 48
# The search looks so many decades beyond the grid, where the curve is flat to rounding. A nearly perfect
# fit has its minimum far below the spectrum.
LOWER_TAIL, UPPER_TAIL = 15, 4
# Between two neighbours of a scanned point, this many nodes interpolate to rounding.
NODES = 17
# A real curve has one or two dips. Any beyond the lowest few are rounding.
MOST_MINIMA = 4
# Beside an outlier a dip can be so much lower than its sides that the interpolant places it too roughly. It
# is then interpolated again, within this distance in log(lambda).
STEEP, CLOSE = 1e3, 0.01
# A relative difference that rounding can make.
FLAT = 1e-12

_UNIT_NODES = chebpts2(NODES)
_TO_SERIES = series(np.eye(NODES))  # takes the values at those nodes to their Chebyshev series


def default_grid(singular: Floats) -> Floats:
    """Sorted lambdas that span the squared singular values, with 0 before them and inf after them."""
    finite = singular[np.isfinite(singular)]
    if not len(finite):
        return np.array([0.0, np.inf])
    ends = 2 * np.log10([finite.min(), finite.max()]) + [-MARGIN_DECADES, MARGIN_DECADES]
    low, high = np.clip(ends, -307, 308)  # the range of float64
    count = max(LEAST_POINTS, int(POINTS_PER_DECADE * (high - low) + 1.5))
    return np.concatenate([[0.0], np.logspace(low, high, count), [np.inf]])


def scan_grid(grid: Floats) -> Floats:
    """The default grid, with one more point for each decade of the tails."""
    if len(grid) == 2:
        return grid
    lower = grid[1] / 10.0 ** np.arange(1, LOWER_TAIL + 1)
    upper = grid[-2] * 10.0 ** np.arange(1, UPPER_TAIL + 1)
    return np.union1d(grid, np.append(lower, upper))


@dataclass(frozen=True)
class Minimum:
    """A lambda and its error. Both are NaN if the whole curve is."""

    lam: float
    value: float


def refine(evaluate: Callable[[Floats], Steps[Floats]], lams: Floats, values: Floats) -> Steps[Minimum]:
    """The minimum of the curve that `evaluate` gives, from its `values` on a sorted scan of `lams`.

    An end of the scan wins a tie, the larger first, so that a flat curve gives the simplest model.
    """
    known = np.isfinite(values)
    lams, values = lams[known], values[known]
    if not len(lams):
        return Minimum(np.nan, np.nan)
    best = Minimum(lams[values.argmin()], values.min())
    brackets = _brackets(lams, values)
    for is_last in (False, True):
        if not brackets:
            break
        nodes = np.array([(low + high) / 2 + _UNIT_NODES * (high - low) / 2 for low, high in brackets])
        heights = (yield from evaluate(np.exp(nodes.ravel()))).reshape(nodes.shape)
        brackets = []
        for logs, own in zip(nodes, heights, strict=True):
            for point in _turning_points(logs, own):
                if own.max() > STEEP * point.value and not is_last:
                    brackets.append(np.log(point.lam) + np.array([-CLOSE, CLOSE]))
                elif point.value < best.value:
                    best = point
    for end in (-1, 0):
        if values[end] <= best.value * (1 + FLAT):
            return Minimum(lams[end], values[end])
    return best


def _brackets(lams: Floats, values: Floats) -> list[Floats]:
    """For each dip of the scan that may hold the minimum, the logarithms of the lambdas on either side."""
    inner = (lams > 0) & np.isfinite(lams)
    logs, values = np.log(lams[inner]), values[inner]
    left, middle, right = values[:-2], values[1:-1], values[2:]
    is_dip = (middle <= left) & (middle <= right) & (np.maximum(left, right) > middle * (1 + FLAT))
    # A convex dip stays above the line through its middle and either neighbour. Allow for twice that fall.
    stretch = np.diff(logs)[1:] / np.diff(logs)[:-1]
    fall = 2 * np.maximum((left - middle) * stretch, (right - middle) / stretch)
    dips = np.flatnonzero(is_dip & ~(middle - fall > values.min(initial=np.inf)))
    return [logs[[i, i + 2]] for i in dips[np.argsort(middle[dips])][:MOST_MINIMA]]


def _turning_points(logs: Floats, heights: Floats) -> list[Minimum]:
    """Where the polynomial through the curve at a bracket's nodes has a slope of zero, within the bracket."""
    if not np.isfinite(heights).all():
        return []
    coefficients = (heights - heights.min()) @ _TO_SERIES
    roots = chebroots(chebder(coefficients))
    x = roots.real[(np.abs(roots.imag) < 1e-9) & (np.abs(roots.real) < 1)]
    lams = np.exp(logs[0] + (x + 1) / 2 * (logs[-1] - logs[0]))
    values = np.cos(np.outer(np.arccos(x), np.arange(NODES))) @ coefficients + heights.min()
    return [Minimum(*pair) for pair in zip(lams.tolist(), values.tolist(), strict=True)]


def minimise(curve: Callable[[Floats], Floats], singular: Floats) -> Steps[Minimum]:
    """The minimum of a curve that needs no rows."""
    lams = scan_grid(default_grid(singular))
    return refine(lambda lams: finished(curve(lams)), lams, curve(lams))
