"""The table of `loocv`: the held-out errors of a target along a grid of lambdas, with the best one marked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._passes import Steps
from .._table import Table
from .._types import Floats, Name
from .error_curve import ErrorCurve
from .holdout import Holdout
from .path import Errors
from .search import FLAT, default_grid

# The error is also tried this factor beyond each end of a user's grid, to see whether it still falls there.
PROBE = 1.02


@dataclass(frozen=True)
class Curve:
    """The errors at some lambdas, as shares of the target's mean square."""

    holdout: Holdout
    lams: Floats
    errors: Errors
    best: int | None  # the place of the best lambda; None if every error is missing

    @property
    def best_1se(self) -> int | None:
        """The place of the largest lambda whose error is within one standard error of the least."""
        if self.best is None:
            return None
        mse, se = self.errors
        return int(np.argmax(np.where(mse <= mse[self.best] + se[self.best], self.lams, -1.0)))

    def table(self) -> Table:
        """The result of `loocv`."""
        spectrum, problem, lams = self.holdout.spectrum, self.holdout.problem, self.lams
        (mse, se), places = self.errors, np.arange(len(lams))
        if (missing := lams[np.isnan(mse)]).size:
            where = "at lam = 0, which cannot be best. Use lam > 0"
            if missing.any():
                where = "for any lam. Penalise the terms that fit them alone, or drop them"
            problem.warn(f"{self.holdout.why_missing()}. Their held-out error is missing {where}.")
        r2 = 1.0 - mse * problem.about_mean if problem.conventional.y.varies else np.full(len(lams), np.nan)
        columns: dict[Name, Any] = {
            "df": spectrum.df(lams),
            "mse": mse * spectrum.mean_square,
            "mse_se": se * spectrum.mean_square,
            "r2": r2,
            "gcv": spectrum.gcv(lams) * spectrum.mean_square,
            "best": places == self.best,
            "best_1se": places == self.best_1se,
        }
        return Table({"lam": lams}, columns)


def best_lambda(holdout: Holdout) -> Steps[float]:
    """The lambda of least held-out error; NaN if every error is missing."""
    return (yield from ErrorCurve(holdout).minimum()).lam


def default_curve(holdout: Holdout) -> Steps[Curve]:
    """The curve on the default grid, with the best of all lambdas added to it."""
    lams, errors = default_grid(holdout.spectrum.singular), ErrorCurve(holdout)
    minimum, best = (yield from errors.minimum(shown=lams)), None
    if not np.isnan(minimum.lam):
        lams = np.union1d(lams, [minimum.lam])
        best = int(np.searchsorted(lams, minimum.lam))
    return Curve(holdout, lams, (yield from errors.errors(lams)), best)


def given_curve(holdout: Holdout, lams: Floats) -> Steps[Curve]:
    """The curve on the user's lambdas, with a warning if they stop short of the minimum."""
    low, high, count = lams.min(), lams.max(), len(lams)
    probes = [low / PROBE, high * PROBE] if low < high else []
    mse, se = yield from ErrorCurve(holdout).on_grid(np.append(lams, probes))
    errors = Errors(mse[:count], se[:count])
    if np.isnan(errors.mean).all():
        return Curve(holdout, lams, errors, None)
    best = int(np.argmax(np.where(errors.mean == np.nanmin(errors.mean), lams, -1.0)))
    for end, beyond, word in zip((low, high), mse[count:], ("smallest", "largest"), strict=False):
        if lams[best] == end and beyond < mse[best] * (1 - FLAT):
            holdout.problem.warn(
                f"The best of these lambdas is the {word}, {end:g}, and the error still falls beyond it. "
                "Extend the grid, or leave out lams= to search all lambdas."
            )
    return Curve(holdout, lams, errors, best)
