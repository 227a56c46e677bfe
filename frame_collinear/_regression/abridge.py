"""Many lambdas far below the spectrum, from the errors at a few.

With many rows, most of a customary grid lies there. The poles of a held-out error are the negated
eigenvalues of the design without one row. Unless a row has high leverage they are far from such
lambdas, and a polynomial of low degree matches the curve to rounding. Its last coefficient tells.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from .._passes import Steps
from .._types import Floats
from .spectrum import Spectrum

NODES = 9
LEAST_LAMBDAS = 14  # fewer would not repay the risk of a second pass
BELOW_SPECTRUM = 32  # each Chebyshev coefficient is then about 130 times less than the one before
LAST_COEFFICIENT = 1e-12  # relative to the curve


def abridged(evaluate: Callable[[Floats], Steps[Floats]], spectrum: Spectrum, lams: Floats) -> Steps[Floats]:
    """The same as `evaluate(lams)`, which gives curves by lambdas."""
    small = lams * BELOW_SPECTRUM < np.square(spectrum.singular.min(initial=np.inf))
    small &= spectrum.residual_ss(lams) < 2 * spectrum.rss  # a curve that climbs would lose its low end
    if len(np.unique(lams[small])) < LEAST_LAMBDAS:
        return (yield from evaluate(lams))
    half, nodes = lams[small].max() / 2, chebyshev.chebpts2(NODES)
    found = yield from evaluate(np.append((nodes + 1) * half, lams[~small]))
    curves = np.empty((len(found), len(lams)))
    heights, curves[:, ~small] = found[:, :NODES], found[:, NODES:]
    start = heights[:, :1]
    coefficients = np.linalg.solve(chebyshev.chebvander(nodes, NODES - 1), (heights - start).T)
    if (np.abs(coefficients[-1]) <= LAST_COEFFICIENT * heights.min(axis=1)).all():
        curves[:, small] = start + chebyshev.chebval(lams[small] / half - 1, coefficients)
    else:
        curves[:, small] = yield from evaluate(lams[small])
    return curves
