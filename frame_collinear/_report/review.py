"""All that a report knows: its findings and recipe at once, and its tables and alternatives on demand."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise
from typing import Any

import numpy as np

from .._cached import cached_property
from .._design.spec import Spec
from .._diagnostics.leading import Leading
from .._engine.call import Call, running
from .._errors import CollinError, counted
from .._findings.detect import detect
from .._findings.exact import constant_columns
from .._findings.finding import Finding
from .._findings.groups import grouped_rows
from .._findings.omissions import left_out, lost_rows, rows_lost
from .._findings.rows import total_row
from .._findings.series import serial
from .._findings.target import target_leak
from .._recipe.advice import Option, advice
from .._recipe.candidate import Candidate
from .._recipe.forecasts import about_the_last_value
from .._recipe.labels import about_a_code
from .._recipe.leak_question import about_the_mainstays, leak_question
from .._recipe.opening import Opening
from .._recipe.outlook import about_a_term_for_the_groups, about_known_units, outlook
from .._recipe.plan import plan
from .._recipe.remainder import about_the_remainder, remainder
from .._recipe.repairs import rests_on_a_remnant
from .._recipe.script import script
from .._recipe.skill import is_a_rule
from .._recipe.step import Step
from .._recipe.verdict import verdict
from .._table import Table, TextLists, Texts
from .._types import Name
from .._wording import names
from .pictures import Pictures, pictures_of
from .tables import Tables, tables_of


class Review:
    """`model` is the candidate that the findings and tables are about."""

    def __init__(self, opening: Opening, asked: Spec, conversion: list[str]) -> None:
        """Examine a model, and plan its recipe. `asked` has the arguments as the user gave them.

        `conversion` is the code that makes a frame of the user's `df`, if that is an array or a stream.
        """
        self.left_out, self._asked, self._lock = opening.left_out, asked, threading.RLock()
        self.recipe = recipe = plan(opening.candidate)
        self.thresholds = recipe.start.brief.thresholds
        # A model without complete rows has no tables, so the first one with rows takes its place.
        self.model = next(step.after for step in recipe.steps if step.after.rows >= 2)
        self.examined = self.model  # the candidate that the findings are of; see `_findings_of_the_model`
        found = self._findings_of_the_model()
        found = self._behind_the_leaks(found) + opening.findings
        if is_a_rule(recipe):  # then only the straight line of the first model leaves a pattern in the errors
            found = [
                each for each in found if each.kind != "serial" or each.problem or each in opening.findings
            ]
        found += left_out(opening.left_out)
        self.findings = sorted(found, key=lambda each: not each.problem)
        self.remainder = remainder(recipe)
        ahead, doubt = outlook(recipe), leak_question(recipe)
        code = about_a_code(recipe.steps[-1], recipe.before_logistic)
        self.verdict = verdict(
            recipe, self.findings, self.remainder, doubt.clause, ahead.clause or code.clause
        )
        sentences = [
            ahead.sentence,
            about_known_units(recipe),
            about_a_term_for_the_groups(recipe),
            about_the_last_value(recipe),
            code.sentence,
            "" if doubt.clause else about_the_mainstays(recipe),
            *about_the_remainder(recipe, self.remainder, doubt.columns),
        ]
        self.about_the_remainder = list(filter(None, sentences))
        self.code = script(recipe, conversion)

    def _findings_of_the_model(self) -> list[Finding]:
        """Where gaps leave too few rows to judge by, look at the model without its sparse columns."""
        start = self.recipe.start
        numbered = [(i, step) for i, step in enumerate(self.recipe.steps) if step.action == "sparse"]
        if not numbered or not (rests_on_a_remnant(start) or self._hides_columns(numbered[-1][1])):
            return detect(self.model.evidence)
        number, step = numbered[-1]
        self.examined = step.after
        audit = start.reading.found.grouped.audit
        sparse = [name for _, each in numbered for name in each.columns]
        gaps = lost_rows(start.gaps, audit.dropped, audit.used + audit.dropped)
        where = f"the {counted(step.after.rows, 'row')} after step {number}, without {names(sparse, 3)}"
        gaps = gaps._replace(columns=sparse, detail=f"{gaps.detail} The findings below are of {where}.")
        totals = list(total_row(start.evidence)) if start.rows >= 2 else []
        still_lost = list(rows_lost(step.after.evidence))
        return [gaps, *totals, *(each for each in detect(step.after.evidence) if each not in still_lost)]

    def _hides_columns(self, sparse: Step) -> bool:
        """Whether some columns vary only in the rows that a step brings back."""
        constant = set(constant_columns(self.recipe.start.problem))
        return not constant.issubset([*constant_columns(sparse.after.problem), *sparse.columns])

    def _behind_the_leaks(self, found: list[Finding]) -> list[Finding]:
        """Add the leaks that show only once another is gone, and judge the residuals without any of them.

        Beside a leak the residuals are only what the computation left over, such as a fee by time of day.
        """
        pairs = [pair for pair in pairwise(self.recipe.steps) if pair[1].action == "leak"]
        if not pairs:
            return found
        leaks = [each for each in found if each.kind == "target_leak"]
        for before, _ in pairs:
            known = [each.columns for each in leaks]
            leaks += [each for each in target_leak(before.after.evidence) if each.columns not in known]
        honest = pairs[-1][1].after.evidence
        first = [each for each in found if each.kind in ("rows_lost", "total_row") and each.problem]
        rest = [each for each in found if each not in first and each.kind not in ("target_leak", "serial")]
        gone = {name for _, step in pairs for name in step.columns}
        leaks = [each for each in leaks if each.problem or not gone.issuperset(each.columns)]
        rest = [
            each
            for each in rest
            if each.kind not in ("influential_row", "identifier") or gone.isdisjoint(each.columns)
        ]
        alike = [
            each._replace(headline=f"Without the leak, {each.headline[0].lower()}{each.headline[1:]}")
            for each in (*serial(honest), *grouped_rows(honest))
        ]
        return [*first, *leaks, *alike, *rest]

    @contextmanager
    def _working(self) -> Iterator[None]:
        """The setting of a call, for work that is done after `report` has returned."""
        with self._lock, running(self.model.source), Call(self.model.reading, [], uses_y=True).sized(True):
            yield

    @cached_property
    def tables(self) -> Tables:
        """The tables of `model`."""
        with self._working():
            return tables_of(self.model)

    @cached_property
    def default_tables(self) -> Tables:
        """The tables that the other methods give for the same arguments, and so without text columns."""
        start = self.recipe.start
        with self._working(), suppress(CollinError):
            default = Candidate(start.frame, self._asked, start.brief, start.source)
            if default.predictors != self.model.predictors or default.spec.missing != self.model.spec.missing:
                return tables_of(default)
        return self.tables

    @cached_property
    def leading(self) -> Leading:
        """The rows of highest leverage in `model`."""
        with self._working():
            return self.model.leading

    @cached_property
    def advice(self) -> list[Option]:
        with self._working():
            return advice(self.recipe)

    @cached_property
    def pictures(self) -> Pictures:
        """The charts of the HTML page."""
        with self._working():
            return pictures_of(self.recipe, self.findings, self.examined, self.tables)

    def finish(self) -> None:
        """Do now all the work that is otherwise done on demand."""
        _ = self.tables, self.default_tables, self.leading, self.advice, self.pictures

    def findings_table(self) -> Table:
        """`Report.findings`."""
        found = self.findings
        columns: dict[Name, Any] = {
            "kind": Texts(each.kind for each in found),
            "severity": Texts("problem" if each.problem else "note" for each in found),
            "columns": TextLists(each.columns for each in found),
            "text": Texts(each.text for each in found),
        }
        return Table({"finding": np.arange(1, len(found) + 1)}, columns)

    def steps_table(self) -> Table:
        """`Report.steps`."""
        steps = self.recipe.steps
        columns: dict[Name, Any] = {
            "action": Texts(step.action for step in steps),
            "columns": TextLists(step.columns for step in steps),
            "rows": np.array([step.after.rows for step in steps]),
            "terms": np.array([step.after.terms for step in steps]),
            "max_vif": np.array([step.largest_vif for step in steps]),
            "lam": np.array([step.measured.lam for step in steps]),
            "error": np.array([step.measured.error for step in steps]),
            "text": Texts(step.text for step in steps),
        }
        return Table({"step": np.arange(len(steps))}, columns)

    def advice_table(self) -> Table:
        """`Report.advice`."""
        options = self.advice
        columns: dict[Name, Any] = {
            "action": Texts(each.action for each in options),
            "code": Texts(each.code for each in options),
            "rows": np.array([each.rows for each in options]),
            "max_vif": np.array([each.max_vif for each in options]),
            "mse": np.array([each.mse for each in options]),
            "recommended": np.array([each.recommended for each in options]),
            "text": Texts(each.text for each in options),
        }
        return Table({"option": np.arange(1, len(options) + 1)}, columns)
