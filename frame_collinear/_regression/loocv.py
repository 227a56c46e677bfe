"""The leave-one-out curve of a target, its minimum, and its table."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._passes import Steps
from .._table import Table
from .._types import Floats, Name
from .search import FLAT, Minimum, default_grid, refine, scan_grid
from .validation import Errors, Validator

PROBE = 1.02  # how far beyond the ends of a user's grid the error is tried


@dataclass(frozen=True)
class Curve:
    """Errors at some lambdas."""

    scheme: Validator
    lams: Floats
    errors: Errors
    best: int | None  # None if every error is missing

    @property
    def best_1se(self) -> int | None:
        """The largest lambda whose error is within one standard error of the least."""
        if self.best is None:
            return None
        mse, se = self.errors
        return int(np.argmax(np.where(mse <= mse[self.best] + se[self.best], self.lams, -1.0)))

    def table(self) -> Table:
        """The result of `loocv`."""
        spectrum, lams, (mse, se) = self.scheme.spectrum, self.lams, self.errors
        problem = spectrum.problem
        unit, places = mean_square(self.scheme), np.arange(len(lams))
        if (missing := lams[np.isnan(mse)]).size:
            where = "at lam = 0, which cannot be best. Use lam > 0"
            if missing.any():
                where = "for any lam. Penalise the terms that fit them alone, or drop them"
            problem.warn(f"{self.scheme.why_missing()}. Their held-out error is missing {where}.")
        columns: dict[Name, Any] = {
            "df": spectrum.df(lams),
            "mse": mse * unit,
            "mse_se": se * unit,
            "r2": 1.0 - mse if problem.y_varies else np.full(len(lams), np.nan),
            "gcv": spectrum.gcv(lams) * unit,
            "best": places == self.best,
            "best_1se": places == self.best_1se,
        }
        return Table({"lam": lams}, columns)


def mean_square(scheme: Validator) -> float:
    """The target's mean square, in which a scheme's errors are measured."""
    problem = scheme.spectrum.problem
    return float(np.square(problem.y_norm / np.sqrt(problem.weight)))


def search(scheme: Validator) -> Steps[tuple[Minimum, Floats, Errors]]:
    """The minimum of the held-out error, with the default grid and the errors on it."""

    def evaluate(lams: Floats) -> Steps[Floats]:
        return (yield from scheme.errors(lams)).mse

    grid = default_grid(scheme.spectrum.singular)
    lams = scan_grid(grid)
    mse, se = yield from scheme.errors(lams)
    shown = np.isin(lams, grid)
    if scheme.spectrum.problem.rows <= scheme.spectrum.free + 1 and np.isfinite(mse[-1]):
        minimum = Minimum(np.inf, mse[-1])  # the free terms alone fit the other rows, so all lambdas tie
    else:
        minimum = yield from refine(evaluate, lams, mse)
    return minimum, grid, Errors(mse[shown], se[shown])


def default_curve(scheme: Validator) -> Steps[Curve]:
    """The default grid, with the minimiser in it."""
    minimum, lams, errors = yield from search(scheme)
    if np.isnan(minimum.lam):
        return Curve(scheme, lams, errors, None)
    best = int(np.searchsorted(lams, minimum.lam))
    if lams[best] != minimum.lam:
        mse, se = yield from scheme.errors(np.array([minimum.lam]))
        lams = np.insert(lams, best, minimum.lam)
        errors = Errors(np.insert(errors.mse, best, mse), np.insert(errors.se, best, se))
    return Curve(scheme, lams, errors, best)


def given_curve(scheme: Validator, lams: Floats) -> Steps[Curve]:
    """The user's lambdas, with a warning if they stop short of the minimum."""
    low, high, count = lams.min(), lams.max(), len(lams)
    probes = [low / PROBE, high * PROBE] if low < high else []
    mse, se = yield from scheme.errors(np.append(lams, probes))
    errors = Errors(mse[:count], se[:count])
    if np.isnan(errors.mse).all():
        return Curve(scheme, lams, errors, None)
    best = int(np.argmax(np.where(errors.mse == np.nanmin(errors.mse), lams, -1.0)))
    for end, beyond, word in zip((low, high), mse[count:], ("smallest", "largest"), strict=False):
        if lams[best] == end and beyond < mse[best] * (1 - FLAT):
            scheme.spectrum.problem.warn(
                f"The best of these lambdas is the {word}, {end:g}, and the error still falls beyond it. "
                "Extend the grid, or leave out lams= to search all lambdas."
            )
    return Curve(scheme, lams, errors, best)


def curve(scheme: Validator, lams: Floats | None) -> Steps[Curve]:
    """The curve on the user's lambdas, or on the default grid."""
    return default_curve(scheme) if lams is None else given_curve(scheme, lams)
