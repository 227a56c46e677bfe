"""The numbers behind the ridge trace. A report keeps them, so this module does not need matplotlib."""

from typing import NamedTuple

import numpy as np

from .._regression.search import default_grid
from .._regression.spectrum import Spectrum
from .._types import Floats, Name


class Trace(NamedTuple):
    """The coefficients of the scaled columns along a path of lambdas, and the lambda that was chosen."""

    lams: Floats
    names: list[Name]
    coefficients: Floats  # lambdas by terms
    chosen: float


def trace(spectrum: Spectrum, lams: Floats | None, chosen: float) -> Trace:
    """The least-squares ridge path on the given lambdas, or on the default grid with `chosen` added."""
    lams = np.union1d(default_grid(spectrum.singular), [chosen]) if lams is None else np.unique(lams)
    return Trace(lams, spectrum.problem.terms.names, spectrum.slopes(lams) * spectrum.scales, chosen)
