"""A model that the recipe considers: a frame and the arguments of `model()`, with all that is measured on it.

Everything is worked out on first use and then kept. A candidate that only has fewer columns than another
shares that one's factor, and so costs no reading until its held-out error is asked for.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from .._blocks.expressions import columns_of
from .._cached import cached_property
from .._core.problem import Problem
from .._core.terms import uncrossed
from .._design.formulas import is_formula
from .._design.rewrite import formula_without
from .._design.spec import Spec
from .._diagnostics.leading import Leading, leading_rows
from .._diagnostics.near_groups import crowded
from .._diagnostics.vif import adjusted_vifs
from .._engine.call import Call
from .._engine.cautions import gaps_by_column
from .._engine.reading import Reading
from .._errors import CollinError
from .._findings.finding import Evidence, Thresholds, without
from .._findings.sample import Sample, take_sample
from .._frames.base import Given
from .._frames.spelling import Spelling, spelling_of
from .._passes import Steps
from .._regression.compare import compare
from .._regression.least_squares import LeastSquaresPath
from .._regression.loocv import best_lambda
from .._regression.path import Path, Point
from .._regression.paths import penalised_path
from .._regression.search import default_grid
from .._regression.spectrum import PLAIN_RIDGE
from .._sources import open_source
from .._sources.base import Source
from .._types import Name
from .edits import Drop, Edit, Merge, edited
from .refits import SmallTable

T = TypeVar("T")

DATE_INDEX = Given("index")  # an index of dates that has no name, taken as a column
UNMEASURED = Point(np.nan, np.nan, np.nan)
LEADING_WORK = 2e8  # each row of high leverage costs a decomposition, of about terms**3 operations
# With this many rows for each term, and in all, GCV is within about a thousandth of the leave-one-out error.
ROWS_A_TERM, MANY_ROWS = 200, 20_000
FEW_ROWS = 100
TOKEN_LAMBDA = 1e-8  # makes a fit unique, as any smaller one does, and survives rounding in other tools


@dataclass(frozen=True)
class Brief:
    """What holds for every candidate of one report."""

    thresholds: Thresholds
    keep: Collection[Name] = ()  # the columns that no step may drop
    bystanders: Sequence[Name] = ()  # columns outside the model that may give the order or a panel's unit


class Candidate:
    """`spec` names its predictors, by `columns=` or by a formula."""

    def __init__(
        self,
        frame: Any,
        spec: Spec,
        brief: Brief,
        source: Source | None = None,
        reading: Reading | None = None,
    ) -> None:
        self.frame, self.spec, self.brief = frame, spec, brief
        self.source = source or open_source(frame)
        self._reading = reading
        self._wider: Candidate | None = None  # the candidate whose reading this one shares
        self._dropped: frozenset[Name] = frozenset()

    # Other candidates

    def without(self, columns: Collection[Name]) -> "Candidate":
        """The same model without some of the frame's columns."""
        if set(columns).issuperset(self.predictors):
            raise CollinError("A model needs at least one predictor.")
        if self.is_formula:
            spec = replace(self.spec, y=formula_without(self.reading.design.selection, self.spec.y, columns))
            return Candidate(self.frame, spec, self.brief, self.source)
        unwanted = set(columns)
        spec = replace(self.spec, columns=[name for name in self.spec.columns if name not in unwanted])
        narrower = Candidate(self.frame, spec, self.brief, self.source)
        # Without a column that has gaps the rows change, and under a family the working weights do.
        if unwanted.isdisjoint(self.gaps) and not spec.family:
            narrower._reading, narrower._wider = self.reading, self._wider or self
            narrower._dropped = self._dropped | unwanted
        else:
            selection = self.reading.design.selection.without(self._dropped | unwanted)
            narrower._reading = Reading(self.source, spec, True, selection)
        return narrower

    def after(self, edits: Sequence[Edit], **arguments: Any) -> "Candidate":
        """The same model of an edited frame, or with other arguments. The frame keeps its dropped columns."""
        changes = [edit for edit in edits if not isinstance(edit, Drop)]
        spec = replace(self.spec, **arguments)
        if not changes:
            return Candidate(self.frame, spec, self.brief, self.source)
        candidate = Candidate(edited(self.frame, changes), spec, self.brief)
        candidate.source.progress = self.source.progress  # one call has one bar
        selection = self.reading.design.selection
        has_values = any(isinstance(name, Given) for name in selection.names)
        if not arguments and not has_values and all(isinstance(edit, Merge) for edit in changes):
            # No column has changed its type, so they need not be examined again.
            candidate._reading = Reading(candidate.source, spec, True, selection.without(self._dropped))
        return candidate

    # The design

    @property
    def is_formula(self) -> bool:
        return is_formula(self.source.frame, self.spec.y)

    @property
    def spelling(self) -> Spelling:
        return spelling_of(self.source.frame.library)

    @property
    def reading(self) -> Reading:
        if self._reading is None:
            self._reading = Reading(self.source, self.spec, uses_y=True)
        return self._reading

    @cached_property
    def gaps(self) -> Mapping[Name, int]:
        """The missing values of each column whose gaps cost rows."""
        return gaps_by_column(self.reading.design, self.reading.found.grouped.audit)

    @property
    def rows(self) -> int:
        """The number of rows that the model uses."""
        complete = self.reading.found.grouped.audit.used
        return complete if complete < 2 else self.problem.rows

    @property
    def predictors(self) -> list[Name]:
        """The frame's columns that the predictors are made of."""
        return [name for name in self.reading.design.selection.predictors if name not in self._dropped]

    @property
    def terms(self) -> int:
        """The number of terms, with the intercept or the fixed effects, as `summary` counts them."""
        if self.rows < 2:
            return len(self.reading.design.terms.owners) + self.reading.design.selection.intercept
        return self.problem.size + self.problem.unpenalised

    @cached_property
    def fixed(self) -> set[Name]:
        """The columns that no step may drop or change: those to keep, and those with another role."""
        selection = self.reading.design.selection
        variables = [*selection.targets, *([selection.offset] if selection.offset else [])]
        roles = [selection.weights, selection.time, *uncrossed(selection.keys)]
        return {*self.brief.keep, *roles, *columns_of(*(variable.expression for variable in variables))}

    def free(self, columns: Sequence[Name]) -> list[Name]:
        """Those of some columns that a step may drop or change."""
        return [name for name in columns if name not in self.fixed]

    @cached_property
    def problem(self) -> Problem:
        """Under a family it has the working weights, of the best ridge fit if there is no maximum."""
        if self._wider is not None:
            return without(self._wider.problem, self._dropped)
        return self._call().at("maximum or penalised").result(lambda problem: replace(problem, notes=[]))

    @cached_property
    def max_vif(self) -> float:
        """The largest adjusted VIF, as `summary` gives it."""
        return float(adjusted_vifs(self.problem.conventional).max()) if self.rows >= 2 else np.nan

    @property
    def is_dependent(self) -> bool:
        """Whether it has a VIF over the limit, or too few rows."""
        return self.max_vif > self.brief.thresholds.max_vif or crowded(self.problem)

    def run(self, analysis: Callable[[Problem], Any]) -> Any:
        """Run an analysis on `problem`. Its warnings are not issued: they are findings instead."""
        problem = replace(self.problem, notes=[])
        return self._call().at("maximum or penalised").result(lambda _: analysis(problem))

    def _call(self) -> Call:
        return Call(self.reading, [], uses_y=True)

    # What the detectors look at

    @cached_property
    def evidence(self) -> Evidence:
        totals = np.array(list(self.reading.totals), dtype=int)
        return Evidence(
            self.problem.conventional,
            self.sample,
            self.brief.thresholds,
            self.target,
            self.gaps,
            self.source.row_labels(totals) if len(totals) else [],
            self.source.row_labels,
            lambda: self.leading,
            lambda: self.separating,
        )

    @cached_property
    def sample(self) -> Sample:
        if self._wider is not None:
            return self._wider.sample.without(self._dropped - self.fixed)
        others = list(self.brief.bystanders)
        index = None if self.source.streamed else self.spelling.date_index(self.frame)
        if index is not None:
            self.source.attach(DATE_INDEX, index)
            others.append(DATE_INDEX)
        return take_sample(self.reading, others)

    @property
    def target(self) -> str:
        """What a sentence calls the target; empty if there is none."""
        targets = self.reading.design.selection.targets
        if not targets:
            return ""
        return "the target" if isinstance(targets[0].label, Given) else str(targets[0].label).strip()

    @cached_property
    def leading(self) -> Leading:
        """The rows of highest leverage. The pass that measures the error fetches them on its way."""
        top = int(np.clip(LEADING_WORK / max(self.problem.x.rank.value, 1) ** 3, 10, 200))
        picked = None
        if self.target and not self.spec.family:
            self.path.fetch_leading(top)
            _, picked = self.unpenalised, self.path.leading
        return self.run(lambda problem: leading_rows(problem, top, self.source.row_labels, picked))

    @cached_property
    def separating(self) -> list[Name]:
        """The columns that leave the likelihood without a maximum."""
        working = self.problem.transform.working if self.spec.family else None
        return self.problem.terms.sources(*working.separating) if working else []

    # Held-out errors

    @cached_property
    def path(self) -> Path:
        if self.spec.family:
            return self._call().at("none").result(lambda plain: penalised_path(replace(plain, notes=[])))
        return self.run(penalised_path)

    def on_path(self, question: Callable[[Path], Steps[T]]) -> T:
        """Ask the penalised path for something that may read the rows."""
        path = self.path
        return self._call().at("none").result(lambda _: question(path))

    def squared_error(self, lam: float) -> float:
        """The held-out mean squared error at one lambda, under a family too."""
        if not self.spec.family:
            return self.on_path(lambda path: path.at(lam)).error
        return float(self.on_path(lambda path: path.curve(np.array([lam])))["mse"][0])

    @cached_property
    def unpenalised(self) -> Point:
        """The held-out error at lambda 0, which is missing where some prediction is undetermined."""
        return self.on_path(lambda path: path.at(0.0)) if self.target and self.rows >= 2 else UNMEASURED

    @cached_property
    def best(self) -> Point:
        """The lambda of least held-out error, to the four digits that the script shows, with its error."""
        if not self.target or self.rows < 2:
            return UNMEASURED
        # `best` makes a curve on its way, at the cost of a reading. Only the report's tables need that, and
        # they are made at once only for a streamed frame.
        if isinstance(self.path, LeastSquaresPath) and not self.source.streamed:
            holdout = self.path.holdout
            lam = self.on_path(lambda _: best_lambda(holdout))
        else:
            lam = self.on_path(lambda path: path.best()).lam
        if np.isnan(lam):
            return UNMEASURED

        def at(lam: float) -> Point:
            return self.on_path(lambda path: path.at(lam))

        if (
            0 < lam < TOKEN_LAMBDA
            and not self.spec.family
            and (token := at(TOKEN_LAMBDA)).error <= at(lam).error * (1 + 1e-4)
        ):
            return token
        short = at(float(f"{lam:.4g}"))
        return short if np.isfinite(short.error) else at(lam)

    @property
    def baseline(self) -> Point:
        """The fit without a penalty if that has a held-out error, and otherwise the best one."""
        return (
            self.unpenalised
            if not self._has_a_lone_row and np.isfinite(self.unpenalised.error)
            else self.best
        )

    @cached_property
    def _has_a_lone_row(self) -> bool:
        """Whether a level has one row, which no unpenalised fit can predict. That saves a reading."""
        spec = self.spec
        if (
            not self.target
            or self.rows < 2
            or any(each is not None for each in (spec.time, spec.weights, spec.absorb))
        ):
            return False
        terms, sample = self.problem.terms, self.sample
        labels = [name for name in terms.columns if terms.is_column(name) and name in terms.levels]
        counts = (np.bincount(sample.codes[name][sample.used]) for name in labels if name in sample.codes)
        return sample.is_whole and any((rows == 1).any() for rows in counts)

    @cached_property
    def error_of_the_mean(self) -> float:
        """The held-out squared error of the target's mean as a prediction; NaN without an intercept."""
        problem = self.problem.conventional
        if not problem.intercept:
            return np.nan
        if problem.setting.time is not None or problem.setting.folds is not None:
            return self.squared_error(np.inf)
        return float(problem.y.norm**2 / problem.weight * (problem.rows / (problem.rows - 1)) ** 2)

    @property
    def gcv_is_accurate(self) -> bool:
        """Whether GCV can stand in for the held-out error when a choice is made."""
        is_large = self.rows >= max(MANY_ROWS, ROWS_A_TERM * self.terms)
        return is_large and isinstance(self.path, LeastSquaresPath) and self.path.held_out == "leave-one-out"

    @cached_property
    def small_table(self) -> SmallTable | None:
        """The rows for real refits, if the model is a plain one that is validated by leave-one-out."""
        spec = self.spec
        is_plain = all(each is None for each in (spec.family, spec.weights, spec.time, spec.groups))
        is_plain = is_plain and self.problem.intercept  # the refits always have one
        return SmallTable.of(self.problem.conventional, self.sample) if is_plain else None

    def small_table_without(self, columns: Collection[Name]) -> SmallTable | None:
        """The same rows for real refits, without some of the frame's columns."""
        if self.small_table is None:
            return None
        return SmallTable.of(without(self.evidence.problem, columns), self.sample)

    @cached_property
    def nested_error(self) -> float:
        """The error of ridge when lambda is chosen without the held-out row; NaN where that matters little.

        One or two rows can decide lambda, and the least error is then far too good.
        """
        if self.small_table is not None:
            return self.small_table.nested_error(self.best.lam)
        if self.rows > FEW_ROWS or not isinstance(self.path, LeastSquaresPath):
            return np.nan
        try:
            table = self.run(lambda problem: compare(problem, PLAIN_RIDGE, PLAIN_RIDGE))
        except CollinError:
            return np.nan
        return float(table["mse_nested"][list(table["model"]).index("ridge")])

    def most_that_ridge_gains(self) -> float:
        """The share of the error that ridge can save, by GCV if that is accurate and saves a pass."""
        if self.gcv_is_accurate and isinstance(self.path, LeastSquaresPath):
            errors = self.path.gcv(default_grid(self.path.spectrum.singular))
            if errors.min() > 0.995 * errors[0]:
                return float(1 - errors.min() / errors[0])
        return float(1 - np.divide(self.best.error, self.baseline.error))


def gcv(problem: Problem) -> float:
    """Generalised cross-validation, up to a constant that models of the same rows share."""
    rss = problem.y.projection[1] if problem.size else 1.0
    return float(np.divide(rss, (problem.residual_df if problem.size else problem.rows - 1) ** 2))
