"""The penalised path of a logistic or Poisson model, which minimises the deviance + lam * b'Pb.

The spectrum of least squares, under the user's weights, supplies the scales and the components in which the
penalty is a sum of squares. The fits and the held-out deviance come from `_likelihood`.
"""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from .._core.equations import exact_equations, involved_labels
from .._core.problem import Problem
from .._core.refusals import refuse
from .._errors import CollinError
from .._likelihood.failures import NoFitError, SeparationError
from .._likelihood.held_out import FoldValidation, leave_rows_out
from .._likelihood.newton import Solution, Solver
from .._likelihood.observations import observe
from .._likelihood.search import HeldOut, Search, guess_step, lattice, lattice_ends
from .._likelihood.working import PLAIN_ROWS, linearise, plain_problem
from .._passes import Steps
from .._table import Table, Texts, statistics
from .._types import Floats, Name
from . import ridge as tables
from .folds import validation_folds
from .frozen import frozen_fit
from .least_squares import LeastSquaresPath
from .path import Errors, Path, Point, Trace
from .rules import RULES
from .spectrum import PLAIN_RIDGE, Ridge, Spectrum, decompose, with_scales

# With so many rows, and so many for each component, Akaike's criterion finds the dip of the held-out curve.
MANY_ROWS, ROWS_A_COMPONENT = 5_000, 50
# Few rows give a bumpy curve. Up to so many products for a Hessian, the scan tries every point of the grid.
CHEAP_FIT = 300_000
# The fit behind that guess may end with a step of the first size in eta, and the fits of the search with the
# second. That leaves an error of 1e-7 in eta, and saves a pass at most lambdas.
GUESS_STEP, SEARCH_STEP = 0.03, 3e-4
# A fit for a table ends with a smaller step, since its df is that of the Hessian before the step.
TABLE_STEP = 1e-7
# How far beyond the end of a user's grid the deviance is tried. It must outrun the roughness of the curve.
PROBE = 1.5
NO_FIT = HeldOut(np.nan, np.nan, np.nan, np.nan, np.nan)


class LikelihoodPath(Path):
    """Each lambda is fitted when it is first asked for, starting from the nearest one that is known."""

    measure = "deviance"

    def __init__(self, least_squares: LeastSquaresPath, solver: Solver) -> None:
        self.problem, self._spectrum = least_squares.problem, least_squares.spectrum
        self._by_rows = self.problem.setting.folds is None and self.problem.setting.time is None
        self.held_out = "approximate leave-one-out" if self._by_rows else least_squares.held_out
        self._least_squares, self._solver, self._observations = least_squares, solver, solver.observations
        self._folds: FoldValidation | None = None  # made when an error is first wanted
        self._penalises = bool(np.isfinite(solver.singular).any())
        self._last: Solution | None = None
        self._coefs: dict[float, Floats] = {}
        self._measured: dict[float, HeldOut] = {}
        self._undetermined: dict[bool, bool] = {}  # with a penalty, and without
        self._why: dict[float, str] = {}  # for each lambda whose deviance is missing
        self._failures: dict[float, NoFitError] = {}  # the lambdas at which a fit did not converge
        self._best: float | None = None
        self._floor, self._ran_off = 0.0, False  # see `Search`
        self._working: tuple[float, Spectrum] | None = None

    def errors(self, lams: Floats) -> Steps[Errors]:
        _, deviance, se, *_ = yield from self._measure_each(lams)
        return Errors(deviance, se)

    def best(self) -> Steps[Point]:
        lam = yield from self._best_lambda()
        return Point(np.nan, np.nan, np.nan) if np.isnan(lam) else (yield from self.at(lam))

    def why_missing(self) -> str:
        return self._why[max(self._why)]

    def resolve(self, lam: float | str) -> Steps[float]:
        if not isinstance(lam, str):
            return lam
        refuse(f"lam={lam!r}", "family=")
        value = yield from (self._best_lambda() if lam == "loocv" else self._within_one_se())
        if np.isnan(value):
            yield from self._coef(np.inf)  # if the free terms separate the target, that is the thing to say
            raise CollinError(
                f"The rule {lam!r} has no answer here. {self.why_missing()}, whatever lambda is. "
                "Give lam a number."
            )
        self._warn_of_separation()
        return value

    def curve(self, lams: Floats | None) -> Steps[Table]:
        given = lams is not None
        if lams is None:
            chosen = yield from self._best_lambda()
            self._warn_of_separation()
            lams = np.union1d(self._default_grid(), [] if np.isnan(chosen) else [chosen])
            lams = lams[lams >= self._floor]
            # Under separation the smallest lambdas have no fit. That needs no warning here.
            known = ~np.isnan((yield from self._measure_each(lams))[1])
            lams = lams[known] if known.any() else lams
        df, deviance, se, mse, _ = yield from self._measure_each(lams)
        for lam in self._failures.keys() & lams.tolist():
            raise self._failures[lam]
        best = best_1se = np.zeros(len(lams), dtype=bool)
        if not np.isnan(deviance).all():
            best = _largest_of(lams, deviance == np.nanmin(deviance))
            best_1se = _largest_of(lams, deviance <= deviance[best] + se[best])
            if given:
                yield from self._warn_of_short_grid(lams, float(lams[best][0]))
        if (missing := lams[np.isnan(deviance)]).size:
            self._warn_of_missing("the held-out deviance is", float(missing.max()))
        columns: dict[Name, Any] = {"df": df, "deviance": deviance, "deviance_se": se, "mse": mse}
        return Table({"lam": lams}, {**columns, "best": best, "best_1se": best_1se})

    def select_lambda(self) -> Steps[Table]:
        chosen = {"loocv": (yield from self.best()).lam, "1se": (yield from self._within_one_se())}
        if np.isnan(chosen["loocv"]):
            self.problem.warn(f"{self.why_missing()}, whatever lambda is. So no rule has an answer.")
        self._warn_of_separation()
        lams = np.array([chosen.get(rule, np.nan) for rule in RULES])
        df, deviance, _, mse, _ = np.array([self._measured.get(lam, NO_FIT) for lam in lams.tolist()]).T
        return Table({"rule": Texts(RULES)}, {"lam": lams, "df": df, "deviance": deviance, "mse": mse})

    def coefficient_table(self, lam: float) -> Steps[Table]:
        table = tables.coefficient_table((yield from self.working_spectrum(lam)), lam, 1.0)
        # The working problem gives the standard errors. Its own solution is one more Newton step, which
        # loses digits where the working weights are tiny.
        coef, first = self._coefs[lam], int(self.problem.intercept)
        at_means = coef[:first] / np.sqrt(self.problem.weight)
        table.columns["coef"] = self._in_units(coef[None])[0]
        table.columns["coef_scaled"] = np.append(at_means, table["coef"][first:] * self._spectrum.scales)
        if lam == 0 and not self.problem.full_rank:
            # A term may be in a dependency only through a far row, which the working weights leave out.
            involved = involved_labels(self.problem, exact_equations(self.problem))
            table["se"][involved], table["vif"][first:][involved[first:]] = np.nan, np.inf
        return table

    def coefficient_path(self, lams: Floats | None) -> Steps[Table]:
        lams, coefficients = yield from self._along(lams, [])
        return Table({"lam": lams}, {}).with_terms(self.problem.labels, coefficients)

    def trace(self, lams: Floats | None, chosen: float) -> Steps[Trace]:
        lams, coefficients = yield from self._along(None if lams is None else np.unique(lams), [chosen])
        scaled = coefficients[:, int(self.problem.intercept) :] * self._spectrum.scales
        return Trace(lams, self.problem.terms.names, scaled, chosen)

    def statistics(self, lam: float) -> Steps[Table]:
        problem, fit = self.problem, (yield from self._fit(lam))
        held_out = yield from self._measure(lam)
        if np.isnan(held_out.deviance):
            self._warn_of_missing("loo_deviance and loo_mse are", lam)
        usual = problem.conventional
        mean_only = yield from observe(usual, np.zeros((0, usual.size)))
        null = yield from Solver(mean_only, np.full(mean_only.size, np.inf)).fit(0.0)
        varies = self._observations.survey.lowest < self._observations.survey.highest
        return statistics(
            {
                "rows": problem.rows,
                "rank": problem.parameters,
                "df": fit.df,
                "lam": lam,
                "deviance": fit.deviance / problem.weight,
                "r2": 1.0 - fit.deviance / null.deviance if varies and null.deviance else np.nan,
                "loo_deviance": held_out.deviance,
                "loo_mse": held_out.mse,
            }
        )

    def predictor(self, lam: float) -> Steps[Floats]:
        """The row that takes a block to the linear predictor of the fit at `lam`, without the offset."""
        return (yield from self._coef(lam)) @ self._observations.basis

    def frozen(self, lam: float) -> Steps[dict[str, Any]]:
        stats = yield from self.statistics(lam)
        coef = yield from self.coefficient_table(lam)
        return (yield from frozen_fit((yield from self.working_spectrum(lam)), lam, coef, stats))

    def working_spectrum(self, lam: float) -> Steps[Spectrum]:
        """The spectrum of the least-squares problem with the working weights of the fit at `lam`."""
        if self._working is None or self._working[0] != lam:
            working = yield from linearise(self.problem, (yield from self.predictor(lam)))
            self._working = lam, with_scales(working, self._spectrum.penalty, self._spectrum.scales)
        return self._working[1]

    def _fit(self, lam: float, last_step: float = TABLE_STEP) -> Steps[Solution]:
        if self._last is None or self._last.lam != lam or self._last.last_step > last_step:
            start = None  # the solver then goes on from its last fit, which saves a pass
            if self._last is not None:
                nearest = min(self._coefs, key=lambda known: _distance(known, lam))
                if _distance(nearest, lam) < _distance(self._last.lam, lam):
                    start = self._coefs[nearest]
            self._last = yield from self._solver.fit(lam, start, last_step)
            self._coefs[lam] = self._last.coef
        return self._last

    def _coef(self, lam: float) -> Steps[Floats]:
        if lam not in self._coefs:
            yield from self._fit(lam)
        return self._coefs[lam]

    def _measure(self, lam: float) -> Steps[HeldOut]:
        if lam not in self._measured:
            self._measured[lam] = yield from self._hold_out(lam)
        return self._measured[lam]

    def _measure_each(self, lams: Floats) -> Steps[Floats]:
        """The fields of `HeldOut`, as rows. The largest lambda goes first, since it is the easiest."""
        for lam in sorted(set(lams.tolist()), reverse=True):
            yield from self._measure(lam)
        return np.array([self._measured[lam] for lam in lams.tolist()]).reshape(-1, len(NO_FIT)).T

    def _hold_out(self, lam: float, last_step: float = TABLE_STEP) -> Steps[HeldOut]:
        if self._folds is None and (folds := (yield from PLAIN_ROWS.serve(validation_folds(self.problem)))):
            in_folds = yield from self._observations.with_folds(folds.of)
            self._folds = FoldValidation(Solver(in_folds, self._solver.singular), folds.count, folds.forward)
        try:
            return (yield from self._hold_out_fit((yield from self._fit(lam, last_step))))
        except NoFitError as error:
            self._why[lam] = error.cause
            if not isinstance(error, SeparationError):
                self._failures[lam] = error
            return NO_FIT

    def _hold_out_fit(self, fit: Solution) -> Steps[HeldOut]:
        lam = fit.lam
        if (yield from self._is_undetermined(lam)):
            self._why[lam] = self._least_squares.why_missing()
            return NO_FIT._replace(df=fit.df)
        totals = yield from (
            leave_rows_out(self._solver, fit) if self._folds is None else self._folds.totals(fit)
        )
        if np.isnan(totals.deviance):
            unit = "row" if self._by_rows else "fold"
            self._why[lam] = f"Without one {unit} the other rows are separated, and have no fit"
            return NO_FIT._replace(df=fit.df)
        survey, has_offset = self._observations.survey, self.problem.setting.offset is not None
        if survey.lowest == survey.highest and self.problem.intercept and not has_offset:
            return HeldOut(fit.df, 0.0, 0.0, 0.0, 0.0)  # or else rounding would choose lambda
        shares = np.array(totals[:4]) / totals.weight ** np.array([1, 2, 2, 2])
        deviance, se = Errors.from_sums(
            shares, self.problem.rows if self._folds is None else self._folds.count
        )
        mse, own = totals.squared_error / totals.weight, fit.deviance / self.problem.weight
        return HeldOut(fit.df, float(deviance), float(se), mse, own)

    def _is_undetermined(self, lam: float) -> Steps[bool]:
        """Whether the other rows say nothing about some held-out one. That is as in least squares."""
        penalised = lam > 0
        if penalised and self._spectrum.free == self._spectrum.lead and self.problem.intercept:
            return False
        if penalised not in self._undetermined:
            point = yield from PLAIN_ROWS.serve(self._least_squares.at(np.inf if penalised else 0.0))
            self._undetermined[penalised] = bool(np.isnan(point.error))
        return self._undetermined[penalised]

    def _ends(self) -> tuple[int, int]:
        return lattice_ends(self._solver.singular, self._observations.usual_variance)

    def _default_grid(self) -> Floats:
        if not self._penalises:
            return np.array([0.0, np.inf])
        bottom, top = self._ends()
        return np.array([0.0, *(float(lattice(step)) for step in range(bottom, top + 1)), np.inf])

    def _best_lambda(self) -> Steps[float]:
        if self._best is None:
            self._best = yield from self._search()
        return self._best

    def _search(self) -> Steps[float]:
        if not self._penalises:
            return np.nan if np.isnan((yield from self._measure(np.inf)).deviance) else np.inf
        rows, size, usual = self.problem.rows, self._observations.size, self._observations.usual_variance
        guess = (yield from self._guess()) if rows >= max(MANY_ROWS, ROWS_A_COMPONENT * size) else None
        if guess is not None:
            search = Search(partial(self._hold_out, last_step=SEARCH_STEP), self._ends(), usual, rows)
            best = yield from search.from_guess(*guess)
        else:
            search = Search(self._measure, self._ends(), usual, rows)
            best = yield from search.from_scan(thorough=rows * size**2 <= CHEAP_FIT)
        self._floor, self._ran_off = search.floor, search.ran_off
        return best

    def _guess(self) -> Steps[tuple[int, bool] | None]:
        """A step of the lattice near the best lambda, and whether the fit behind it needed a penalty."""
        solver, ends = self._solver, self._ends()
        for lam in (0.0, float(lattice(ends[0]))):
            with suppress(NoFitError):
                rough = yield from solver.fit(lam, last_step=GUESS_STEP)
                assert solver.expansion is not None
                return guess_step(rough, solver.singular, solver.expansion.dispersion, ends), lam > 0
        return None

    def _within_one_se(self) -> Steps[float]:
        """The largest lambda of the default grid whose deviance is within one standard error of the least."""
        best = yield from self.best()
        grid = self._default_grid()
        for lam in grid[grid > best.lam][::-1].tolist():
            # A held-out deviance of rows is never below that of the fit, which spares most of them.
            if (
                self._by_rows
                and (yield from self._fit(lam)).deviance > (best.error + best.se) * self.problem.weight
            ):
                continue
            if (yield from self._measure(lam)).deviance <= best.error + best.se:
                return lam
        return best.lam

    def _warn_of_separation(self) -> None:
        if self._ran_off:
            self.problem.warn(
                f"{self._why[0.0]}. A smaller lambda than {self._best:.4g} would inflate the coefficients, "
                "and would not predict measurably better. The penalty, and not the data, sets their size."
            )

    def _warn_of_missing(self, subject: str, lam: float) -> None:
        if lam == 0:
            remedy = "Use lam > 0"
        elif self._solver.has_free_terms:
            remedy = "Penalise every term"
        else:
            remedy = "The rows that are left must not all have the same outcome"
        self.problem.warn(f"{self._why[lam]}. So {subject} missing at lam = {lam:g}. {remedy}.")

    def _warn_of_short_grid(self, lams: Floats, best: float) -> Steps[None]:
        ends = {"smallest": (lams.min(), best / PROBE), "largest": (lams.max(), best * PROBE)}
        for word, (end, beyond) in ends.items():
            if best == end and lams.min() < lams.max():
                probed = yield from self._measure(beyond)
                if probed.deviance < self._measured[best].deviance * (1 - 1e-9):
                    self.problem.warn(
                        f"The best of these lambdas is the {word}, {end:g}, and the deviance still falls "
                        "beyond it. Extend the grid, or leave out lams= to search all lambdas."
                    )

    def _along(self, lams: Floats | None, also: Iterable[float]) -> Steps[tuple[Floats, Floats]]:
        """Some lambdas and the coefficients at each. The default grid ends where the fits do."""
        given = lams is not None
        lams = np.union1d(self._default_grid(), list(also)) if lams is None else lams
        for lam in sorted(set(lams.tolist()), reverse=True):
            try:
                yield from self._coef(lam)
            except NoFitError:
                if given or lam == np.inf:
                    raise
                lams = lams[lams > lam]
                break
        return lams, self._in_units(np.array([self._coefs[lam] for lam in lams.tolist()]))

    def _in_units(self, coefs: Floats) -> Floats:
        """Turn the coefficients of the components, one fit in each row, into those of `ridge`."""
        problem = self.problem
        slopes = coefs[:, int(problem.intercept) :] @ self._spectrum.directions()
        if not problem.intercept:
            return slopes
        return np.column_stack([coefs[:, 0] / np.sqrt(problem.weight) - slopes @ problem.x.means, slopes])


def likelihood_path(problem: Problem, ridge: Ridge = PLAIN_RIDGE) -> Steps[LikelihoodPath]:
    """The path of a problem that has a family, whether or not it comes with working weights."""
    plain = plain_problem(problem)
    spectrum = yield from PLAIN_ROWS.serve(decompose(plain, ridge))
    observations = yield from observe(plain, spectrum.directions())
    return LikelihoodPath(LeastSquaresPath(spectrum), Solver(observations, spectrum.singular))


def _largest_of(lams: Floats, among: Any) -> Any:
    """Mark the first row of the largest lambda among some."""
    return np.arange(len(lams)) == np.argmax(np.where(among, lams, -1.0))


def _distance(left: float, right: float) -> float:
    """How far apart two lambdas are on a logarithmic scale, on which 0 and inf are the two ends."""
    logs = np.log(np.clip([left, right], 1e-300, 1e300))
    return float(abs(logs[0] - logs[1]))
