"""The global minimum of an error curve over lambda, in two evaluations of many lambdas each.

Every curve here is a rational function of lambda with its poles on the negative axis. In
log(lambda) it is therefore analytic in a strip of half-width pi: a scan at three points a decade
shows each of its minima, and a Chebyshev interpolant around one finds it to rounding.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev

from .._passes import Steps, finished
from .._types import Floats

MARGIN_DECADES = 3  # of the default grid, beyond the spectrum
POINTS_PER_DECADE = 3
LEAST_POINTS = 48
LOWER_TAIL, UPPER_TAIL = 11, 4  # further decades that only the search looks at
NODES = 17
MOST_MINIMA = 4
FLAT = 1e-12  # a relative difference that rounding can make


def default_grid(singular: Floats) -> Floats:
    """Sorted lambdas that span the squared singular values, between 0 and inf."""
    finite = singular[np.isfinite(singular)]
    if not len(finite):
        return np.array([0.0, np.inf])
    ends = 2 * np.log10([finite.min(), finite.max()]) + [-MARGIN_DECADES, MARGIN_DECADES]
    low, high = np.clip(ends, -307, 308)
    count = max(LEAST_POINTS, int(POINTS_PER_DECADE * (high - low) + 1.5))
    return np.concatenate([[0.0], np.logspace(low, high, count), [np.inf]])


def scan_grid(grid: Floats) -> Floats:
    """The default grid with sparse tails: a near-perfect fit has its minimum far below the spectrum."""
    if len(grid) == 2:
        return grid
    tails = np.append(
        grid[1] / 10.0 ** np.arange(1, LOWER_TAIL + 1), grid[-2] * 10.0 ** np.arange(1, UPPER_TAIL + 1)
    )
    return np.union1d(grid, tails)


@dataclass(frozen=True)
class Minimum:
    """A lambda and its error. Both are missing if the curve is."""

    lam: float
    value: float


def refine(evaluate: Callable[[Floats], Steps[Floats]], lams: Floats, values: Floats) -> Steps[Minimum]:
    """The minimum of the curve that `evaluate` gives, from its `values` on the scan grid."""
    known = np.isfinite(values)
    lams, values = lams[known], values[known]
    if not len(lams):
        return Minimum(np.nan, np.nan)
    best = Minimum(lams[values.argmin()], values.min())
    left, middle, right = values[:-2], values[1:-1], values[2:]
    dips = (middle <= left) & (middle <= right) & (np.maximum(left, right) > middle * (1 + FLAT))
    centres = 1 + np.flatnonzero(dips & (lams[:-2] > 0) & np.isfinite(lams[2:]))
    brackets = [np.log(lams[[i - 1, i + 1]]) for i in centres[np.argsort(values[centres])][:MOST_MINIMA]]
    if brackets:
        unit = np.cos(np.pi * np.arange(NODES) / (NODES - 1))
        nodes = np.array([(low + high) / 2 + unit * (high - low) / 2 for low, high in brackets])
        heights = (yield from evaluate(np.exp(nodes.ravel()))).reshape(nodes.shape)
        for x, y in zip(nodes, heights, strict=True):
            curve = Chebyshev.fit(x, y - y.min(), NODES - 1)
            roots = curve.deriv().roots()
            for at in roots.real[
                (np.abs(roots.imag) < 1e-9) & (roots.real > x.min()) & (roots.real < x.max())
            ]:
                if curve(at) + y.min() < best.value:
                    best = Minimum(float(np.exp(at)), float(curve(at) + y.min()))
    for end in (-1, 0):
        if values[end] <= best.value * (1 + FLAT):
            return Minimum(lams[end], values[end])
    return best


def minimise(curve: Callable[[Floats], Floats], singular: Floats) -> Steps[Minimum]:
    """The minimum of a curve that needs no rows."""
    lams = scan_grid(default_grid(singular))
    return refine(lambda lams: finished(curve(lams)), lams, curve(lams))
