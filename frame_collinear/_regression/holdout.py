"""What is held out, to judge a least-squares fit: a row, a group, or the future.

Each way of holding out is one subclass of `Holdout`, and `holdouts.holdout_for` chooses among them. The
search for lambda, `compare` and everything above them know only this interface.

Every way has the same meaning. Its errors equal those of real refits that estimate the intercept again, and
that keep the whole frame's scales and the same lambda.
"""

from abc import ABC, abstractmethod

import numpy as np

from .._core.problem import Problem
from .._kernels.picking import Picked
from .._passes import PerRow, Steps, finished
from .._types import Floats
from .path import Errors
from .spectrum import Spectrum

# With more residual degrees of freedom than this, the leak from centring is too small to mention.
FEW_ROWS_LEFT = 30
# A mean under this share of its column's spread was made zero by centring, and not by chance.
CENTRED = 1e-6


class Holdout(ABC):
    """The held-out errors of the fits that one `Spectrum` describes."""

    name: str  # for the user, such as "leave-one-out"

    # The report wants the rows of highest leverage. A holdout that computes every leverage anyway fetches
    # the `top` rows during its next pass, as `leading`. The others leave that None.
    top = 0
    leading: Picked | None = None

    def __init__(self, spectrum: Spectrum) -> None:
        self.spectrum, self.problem = spectrum, spectrum.problem
        # By lambda, the largest leverage per unit of weight, where a pass has found it on the way.
        self.largest_leverage: dict[float, float] = {}

    @property
    def small_units(self) -> int:
        """The number of rows or groups that are left out in turn, if each lambda costs work for each one.

        With very many, the search evaluates few lambdas and interpolates. That needs each unit to be
        predicted from all the others. Zero means that a lambda is cheap, or that this does not hold.
        """
        return 0

    def prepare(self) -> Steps[None]:
        """Read what does not depend on the penalty or the target, so that other holdouts can share it.

        Calling this is optional. It saves passes where several holdouts of the same rows run in step.
        """
        return finished(None)

    @abstractmethod
    def errors(self, lams: Floats) -> Steps[Errors]:
        """The held-out mean squared errors, as shares of `Spectrum.mean_square`."""

    @abstractmethod
    def why_missing(self) -> str:
        """Say, as the start of a sentence, why `errors` gave NaN."""

    @abstractmethod
    def residuals(self, lam: float) -> Steps[PerRow]:
        """The result of `residuals`: each row's fit in sample, and as this holdout predicts it."""


def warn_of_centring(problem: Problem) -> None:
    """Warn if centred columns without an intercept give a held-out row away.

    Centred rows sum to zero, so the other rows tell a row's target. A fit with enough terms finds that out.
    """
    x = problem.x
    if x.centred or problem.residual_df > FEW_ROWS_LEFT or 2 * problem.residual_df > problem.rows:
        return
    if (np.abs(x.all_means) * np.sqrt(problem.weight) <= CENTRED * x.sizes[0]).all():
        problem.warn(
            "The columns were centred on these rows, and there is no intercept. That has leaked each row "
            "into the others, so held-out errors are too small. Leave intercept=True."
        )
