"""Keep the digits of the held-out error of a row that has a term to itself, such as a level of one row.

Such a row has leverage one. At a small lambda its held-out error is a ratio of sums in which its score along
each component is divided by d**2. Along a weak component that score is tiny, and as computed from the row it
is mostly rounding, which the division blows up.

But the row's own indicator is a combination X c of the terms, and c can be found with its zeros exact, as an
exact dependency among the other rows. The score along a component with coefficients b is then d**2 b'Pc,
which is accurate however small d is.
"""

import numpy as np

from .._core.deletion import Deleted
from .._core.linalg import lengths, nonzero
from .._core.problem import Problem
from .._kernels.factor import EPSILON
from .._types import Floats
from .penalty import standard_form
from .spectrum import Spectrum

# The computed scores are kept unless they could cause a larger relative error than this.
HARMLESS = 1e-9
# A corrected score differs from the computed one by rounding. If it differs by this many times the accuracy
# of a leverage, the dependency was not found, and the computed one stays.
AGREEMENT = 1e3


def correct_weak_scores(spectrum: Spectrum, extreme: Deleted) -> None:
    """Correct, in place, the scores of the rows of leverage one along the weak components."""
    problem, free, rest = spectrum.problem, spectrum.free, extreme.rest
    singular = spectrum.singular[free:]
    rows = np.flatnonzero(extreme.undetermined & extreme.scores.values[free:-1].any(axis=0))
    if rest is None or extreme.values is None or not len(rows) or not len(singular):
        return
    computed = extreme.scores.values[free:-1, rows]
    weakness = np.square(singular.min() / singular)
    rounding = EPSILON * np.linalg.norm(problem.x.basis.inverse)
    if (rounding * weakness.sum() <= HARMLESS * (weakness @ np.square(computed))).all():
        return
    own = _own_combinations(problem, rest, extreme.values)[rows] * spectrum.scales
    penalised = standard_form(spectrum.penalty, problem).times(own)
    directions = spectrum.directions()[free - spectrum.lead :] * spectrum.scales
    corrected = singular[:, None] * ((singular[:, None] * directions) @ penalised.T)
    # The new formula's rounding grows with d, so the strong components keep their computed scores.
    is_weak = singular[:, None] * np.sqrt(np.abs((own * penalised).sum(axis=1))) < 1
    agrees = np.abs(corrected - computed) <= AGREEMENT * problem.x.accuracy
    scores = np.where(is_weak & (agrees | ~is_weak).all(axis=0), corrected, computed)
    extreme.scores.values[free:-1, rows], extreme.scores.squares[free:-1, rows] = scores, np.square(scores)


def _own_combinations(problem: Problem, rest: Problem, values: Floats) -> Floats:
    """For each extreme row, coefficients whose fit is one there and zero in all other rows, if there are any.

    They are sought among the exact dependencies of the `rest`. `values` holds the extreme rows as a block.
    """
    null = rest.x.basis.null().T / rest.x.norms
    null /= nonzero(lengths((null * problem.x.norms).T))[:, None]
    maps = rest.maps.terms(null)
    maps[:, 0] += maps[:, 1:] @ (problem.factor.shift - rest.factor.shift)
    return np.linalg.pinv(maps @ values) @ null
