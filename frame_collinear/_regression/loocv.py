"""The leave-one-out curve of a target, its minimum, and its table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebval

from .._cached import cached_property
from .._passes import Steps
from .._table import Table
from .._types import Floats, Name
from .interpolation import MOST_NODES, Axis, last_terms, series
from .search import FLAT, Minimum, default_grid, minimise, refine, scan_grid
from .validation import ByRow, Errors, Validator

PROBE = 1.02  # how far beyond the ends of a user's grid the error is tried
MANY_ROWS, ROWS_A_TERM = 10_000, 50
SE_ACCURACY = 1e-12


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
            "r2": 1.0 - mse * problem.about_mean
            if problem.conventional.y.varies
            else np.full(len(lams), np.nan),
            "gcv": spectrum.gcv(lams) * unit,
            "best": places == self.best,
            "best_1se": places == self.best_1se,
        }
        return Table({"lam": lams}, columns)


def mean_square(scheme: Validator) -> float:
    """The target's mean square, in which a scheme's errors are measured."""
    problem = scheme.spectrum.problem
    return float(np.square(problem.y.norm / np.sqrt(problem.weight)))


class LowEnd:
    """With many rows: the errors at all lambdas up to `top`, from one pass at a few. See `interpolation`."""

    def __init__(self, scheme: Validator, top: float, accuracy: float) -> None:
        squares = np.square(scheme.spectrum.singular[scheme.spectrum.free :])
        self._spectrum, self.top = scheme.spectrum, top
        self._axis = Axis(squares.min() / 2, squares.max() * 2, top)
        self.count = min(self._axis.nodes(accuracy), MOST_NODES)

    @cached_property
    def nodes(self) -> Floats:
        """The lambdas at which the errors are needed."""
        return self._axis.lams(chebpts2(self.count))

    def fit(self, found: Errors, with_se: bool) -> bool:
        """Take the errors at the nodes, and tell whether they suffice. GCV has nearly all of the curve."""
        self._series = series(np.array([found.mean - self._spectrum.gcv(self.nodes), np.square(found.se)]))
        allowed = [FLAT * found.mean.min(), SE_ACCURACY * np.square(found.se).min() if with_se else np.inf]
        return bool((last_terms(self._series) <= allowed).all())

    def errors(self, lams: Floats) -> Errors:
        """Beyond `top` they are missing."""
        excess, variance = chebval(np.where(lams <= self.top, self._axis.place(lams), np.nan), self._series.T)
        return Errors(self._spectrum.gcv(lams) + excess, np.sqrt(variance))


def _low_end(scheme: Validator, lams: Floats, searching: bool) -> LowEnd | None:
    """The range that makes a pass shortest, for these lambdas and perhaps the search."""
    spectrum, problem = scheme.spectrum, scheme.spectrum.problem
    many = problem.rows >= max(MANY_ROWS, ROWS_A_TERM * problem.parameters)
    if not (many and isinstance(scheme, ByRow) and spectrum.rss and spectrum.free < len(spectrum.singular)):
        return None
    least = 0.0
    if searching:
        # A held-out error is never below the in-sample one, which rises with lambda. GCV guesses the least.
        grid = scan_grid(default_grid(spectrum.singular))
        guess = spectrum.gcv(grid).min() * (1 + (4 * problem.parameters + 40) / problem.rows)
        least = grid[min(int(np.searchsorted(spectrum.residual_ss(grid), guess)), len(grid) - 1)]
    tops = np.unique(np.append(lams[(lams > least) & (spectrum.residual_ss(lams) < 2 * spectrum.rss)], least))
    # What GCV leaves of the curve is of the order of terms / rows, and so needs fewer digits.
    accuracy = SE_ACCURACY if len(lams) else min(FLAT * problem.rows / problem.parameters, 1e-6)
    options = [LowEnd(scheme, top, accuracy) for top in tops[tops > 0][:: max(1, len(tops) // 50)]]
    costs = [option.count + (lams > option.top).sum() for option in options]
    return options[int(np.argmin(costs))] if options and (searching or min(costs) < len(lams)) else None


def _errors(scheme: Validator, lams: Floats, low: LowEnd | None) -> Steps[tuple[Errors, LowEnd | None]]:
    """The errors at some lambdas, and `low` if it has served for those in its range."""
    if low is not None:
        beyond, count = lams > low.top, low.count
        found = np.array((yield from scheme.errors(np.append(low.nodes, lams[beyond]))))
        if low.fit(Errors(*found[:, :count]), with_se=len(lams) > 0):
            errors = np.array(low.errors(lams))
            errors[:, beyond] = found[:, count:]
            return Errors(*errors), low
    return (yield from scheme.errors(lams)) if len(lams) else Errors(lams, lams), None


def _in_one_pass(scheme: Validator, lams: Floats) -> Steps[tuple[Minimum, Errors, LowEnd] | None]:
    """The minimum and the errors at `lams`, if there are many rows and its range was guessed right."""
    spectrum, low = scheme.spectrum, _low_end(scheme, lams, searching=True)
    if low is None:
        return None
    errors, fitted = yield from _errors(scheme, lams, low)
    if fitted is None:
        return None
    minimum = yield from minimise(lambda some: low.errors(some).mean, spectrum.singular)
    certain = np.isinf(low.top) or minimum.value < spectrum.residual_ss(np.array([low.top]))[0]
    return (minimum, errors, low) if certain else None


def _search(scheme: Validator, grid: Floats) -> Steps[tuple[Minimum, Errors]]:
    """The minimum, from a scan and a second pass around its dips, and the errors on the default `grid`."""

    def evaluate(lams: Floats) -> Steps[Floats]:
        return (yield from scheme.errors(lams)).mean

    lams, problem = scan_grid(grid), scheme.spectrum.problem
    mse, se = yield from scheme.errors(lams)
    shown = np.isin(lams, grid)
    if problem.rows <= scheme.spectrum.df(lams[-1:])[0] + 1 and np.isfinite(mse[-1]):
        minimum = Minimum(np.inf, mse[-1])  # the free terms alone fit the other rows, so all lambdas tie
    else:
        minimum = yield from refine(evaluate, lams, mse)
    return minimum, Errors(mse[shown], se[shown])


def best_lambda(scheme: Validator) -> Steps[float]:
    """The lambda of least held-out error; missing if every error is."""
    quick = yield from _in_one_pass(scheme, np.zeros(0))
    return (quick or (yield from _search(scheme, default_grid(scheme.spectrum.singular))))[0].lam


def default_curve(scheme: Validator) -> Steps[Curve]:
    """The default grid, with the minimiser in it."""
    lams = default_grid(scheme.spectrum.singular)
    quick = yield from _in_one_pass(scheme, lams)
    minimum, errors = quick[:2] if quick else (yield from _search(scheme, lams))
    if np.isnan(minimum.lam):
        return Curve(scheme, lams, errors, None)
    best, at = int(np.searchsorted(lams, minimum.lam)), np.array([minimum.lam])
    if lams[best] != minimum.lam:
        mse, se = quick[2].errors(at) if quick else (yield from scheme.errors(at))
        lams = np.insert(lams, best, minimum.lam)
        errors = Errors(np.insert(errors.mean, best, mse), np.insert(errors.se, best, se))
    return Curve(scheme, lams, errors, best)


def given_curve(scheme: Validator, lams: Floats) -> Steps[Curve]:
    """The user's lambdas, with a warning if they stop short of the minimum."""
    low, high, count = lams.min(), lams.max(), len(lams)
    probes = [low / PROBE, high * PROBE] if low < high else []
    tried = np.append(lams, probes)
    (mse, se), _ = yield from _errors(scheme, tried, _low_end(scheme, tried, searching=False))
    errors = Errors(mse[:count], se[:count])
    if np.isnan(errors.mean).all():
        return Curve(scheme, lams, errors, None)
    best = int(np.argmax(np.where(errors.mean == np.nanmin(errors.mean), lams, -1.0)))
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
