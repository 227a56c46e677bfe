"""The options, each measured on the model of the tables, and the one to take."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._blocks.expressions import walk
from .._core.problem import Problem
from .._diagnostics import prune
from .._engine.call import Call
from .._types import Name
from .._wording import figure, names
from . import code
from .exact import saturated
from .finding import Evidence, Finding, crowded
from .measure import Measured, measure, merged, reread, rounded, without_columns, without_rows

MEASURABLE = 0.01  # a change in the held-out error; with few rows, two over their number
MOST_HARM = 0.25
DEPENDENCE = ("exact", "near", "constant", "wide")


class Option(NamedTuple):
    """A row of `Report.advice`. A repair of higher `urgency` is recommended before any other option."""

    action: str
    code: str
    measured: Measured
    text: str
    urgency: int = 0
    recommended: bool = False


class Ridged(NamedTuple):
    """The best ridge fit, beside the error of least squares."""

    lam: float
    mse: float
    max_vif: float
    ols_mse: float


class Adviser:
    """Each kind of option is one method."""

    def __init__(
        self, call: Call, evidence: Evidence, findings: list[Finding], ridged: Ridged | None
    ) -> None:
        self._call, self._evidence, self._findings, self._ridged = call, evidence, findings, ridged
        self._model, source = evidence.model, call.source
        self._code = code.Code(source.frame.library, source.streamed, source.frame.names)
        self._own = set(self._model.terms.sources(*self._model.terms.columns))
        self._keep: Measured = call.result(
            lambda problem: measure(problem, ridged.ols_mse if ridged else None)
        )
        self._margin = float(np.clip(2 / self._model.rows, MEASURABLE, MOST_HARM))
        problems = [each for each in findings if each.problem and each.kind in DEPENDENCE]
        inflated = self._keep.max_vif > evidence.thresholds.max_vif and not evidence.sparse
        self._dependent = any(
            self._own.issuperset(each.columns) or (inflated and len(self._own.intersection(each.columns)) > 1)
            for each in problems
        )
        self._in_text = any(not self._own.issuperset(each.columns) for each in problems)

    def options(self) -> list[Option]:
        """`keep` first. Exactly one is recommended."""
        options = [*self._repairs(), *self._drops(), *self._ridge(), *self._centre()]
        best = self._choose(options)
        keep = Option("keep", "df", self._keep, self._about_keeping(best is None), recommended=best is None)
        return [keep, *(each._replace(recommended=each is best) for each in options)]

    def _columns(self, kind: str) -> list[Name]:
        return [name for each in self._findings if each.kind == kind for name in each.columns]

    def _ratio(self, measured: Measured) -> float:
        """An error as a multiple of today's; missing if either is."""
        keep = self._keep
        ratio = (
            np.divide(measured.mse, keep.mse)
            if measured.mse + keep.mse > 0
            else np.divide(measured.gcv, keep.gcv)
        )
        return float(ratio)

    def _effect(self, measured: Measured) -> str:
        ratio, error = (
            self._ratio(measured),
            "the fit's error" if self._model.setting.family else "the held-out error",
        )
        if not np.isfinite(ratio):
            return ""
        if abs(ratio - 1) <= self._margin:
            return " That makes no measurable difference to prediction."
        if ratio >= 2:
            return f" That makes {error} {figure(ratio, 2)} times as large."
        return f" That {'raises' if ratio > 1 else 'lowers'} {error} by {abs(ratio - 1):.0%}."

    def _measured(self, change: Callable[[Problem], Problem]) -> Measured:
        return self._call.result(lambda problem: measure(change(problem)))

    def _without(self, columns: list[Name]) -> Measured | None:
        own = self._own.intersection(columns)
        if not own:
            return self._keep
        if own.intersection(self._evidence.gaps) or self._model.setting.family:
            return reread(self._call, own)
        return self._measured(lambda problem: without_columns(problem, own))

    def _repairs(self) -> Iterator[Option]:
        evidence, reading = self._evidence, self._call.reading
        if evidence.totals:
            with suppress(ValueError):
                text = f"Drop the row of totals, {names(evidence.totals)}, and run the report again."
                measured = self._call.result(
                    lambda problem: without_rows(problem, np.array(list(reading.totals)))
                )
                yield Option("repair", self._code.without_value(*self._largest_total()), measured, text, 5)
        if leaks := self._columns("target_leak"):
            text = f"Drop {names(leaks)}, for giving the target away, and run the report again."
            yield Option(
                "repair", self._code.drop(leaks), self._without(leaks) or Measured(self._model.rows), text, 4
            )
        costly = [name for name in evidence.sparse or evidence.costly if name in self._own]
        if costly and (measured := self._without(costly)) and measured.rows > 1.1 * self._model.rows:
            text = (
                f"Drop {names(costly, 4)}, to get {measured.rows - self._model.rows:,} rows back. The error "
                "is then that of other rows."
            )
            yield Option("repair", self._code.drop(costly), measured, text, 3 * bool(evidence.sparse))
        if merges := [merge for each in self._findings for merge in each.merges]:
            with suppress(ValueError):
                own = any(name in self._own for name, _, _ in merges)
                measured = self._measured(lambda problem: merged(problem, merges)) if own else self._keep
                text = (
                    f"Merge the shared level into another in {names((name for name, _, _ in merges), 3)}. "
                    "One column keeps it, so nothing is lost."
                )
                yield Option(
                    "repair", self._code.merge(merges), measured, text, 2 if own else int(not self._dependent)
                )

    def _largest_total(self) -> tuple[Name, float]:
        """The column in which the total stands out most, and that total."""
        model, terms = self._model, self._model.terms
        factor = model.setting.effects.total if model.setting.effects else model.factor
        (values, *_) = self._call.reading.totals.values()
        slots = {
            name: model.x.slots[at]
            for name, at in zip(terms.columns, terms.starts, strict=True)
            if terms.is_column(name) and name not in terms.levels
        }
        name = max(
            slots,
            key=lambda name: (
                abs(values[slots[name]]) / (np.linalg.norm(factor.root[:, slots[name]]) or np.inf)
            ),
        )
        return name, float(values[slots[name]])

    def _drops(self) -> Iterator[Option]:
        """What `prune` drops and, if that costs accuracy, only the exactly redundant columns."""
        limit, repeats = (
            self._evidence.thresholds.max_vif,
            [name for each in self._findings for name in each.redundant],
        )
        pruned = self._pruned(limit)
        if not (gone := pruned + repeats) or not (measured := self._without(gone)):
            return
        aim = (
            f"as prune(max_vif={limit:g}) does"
            if not repeats and not self._columns("identifier")
            else "which the others explain"
        )
        yield self._drop(gone, measured, aim)
        if self._ratio(measured) > 1 + self._margin and not saturated(self._model):
            exact = self._pruned(np.inf)
            if exact and len(exact) < len(pruned) and (measured := self._without(exact + repeats)):
                yield self._drop(exact + repeats, measured, "which the others give exactly")

    def _drop(self, gone: list[Name], measured: Measured, aim: str) -> Option:
        effect, ridged = self._effect(measured), self._ridged
        if not effect and ridged and measured.mse > ridged.mse * (1 + MEASURABLE):
            effect = f" That predicts {measured.mse / ridged.mse - 1:.0%} worse than ridge."
        unwanted = set(gone)
        in_order = [name for name in self._call.source.frame.names if name in unwanted]
        return Option(
            "drop", self._code.drop(in_order), measured, f"Drop {names(in_order, 6)}, {aim}.{effect}"
        )

    def _pruned(self, max_vif: float) -> list[Name]:
        if not self._dependent:
            return []
        terms, rules = self._model.terms, prune.Rules(max_vif, expendable=self._columns("identifier"))
        gone = self._call.result(lambda problem: prune.dropped(replace(problem, notes=[]), rules))
        # Only a column that stands alone can leave a formula with the frame.
        shared = terms.sources(*(name for name in terms.products if not terms.is_column(name)))
        return [name for name in gone if terms.is_column(name) and name not in shared]

    def _ridge(self) -> Iterator[Option]:
        if self._ridged is None or not self._dependent or np.isnan(self._ridged.lam):
            return
        lam, mse, vif, _ = self._ridged
        measured = Measured(self._model.rows, vif, mse, mse)
        text = f"Keep every column, and use ridge at lam = {lam:.3g}.{self._effect(measured)}"
        if lam == 0 or np.isinf(lam):
            text = (
                "Ridge does not help: least squares predicts best."
                if lam == 0
                else "No fit beats the mean of the target."
            )
        yield Option(
            "ridge",
            code.ridge(
                self._call.reading.spec, float(f"{lam:.6g}"), self._call.reading.design.selection.predictors
            ),
            measured,
            text,
        )

    def _centre(self) -> Iterator[Option]:
        model, terms = self._model, self._model.terms
        nodes = [
            node
            for name in terms.products
            for variable in terms.variables(name)
            for node in walk(variable.expression)
        ]
        polynomial = all(node[0] in ("column", "number", "*", "**", "+", "-", "poly") for node in nodes)
        wanted = (
            {*self._columns("large_mean")}
            if not terms.products
            else {*self._columns("near")} & {*terms.sources(*terms.products)}
        )
        columns = [
            i
            for i, name in enumerate(terms.columns)
            if name in wanted and name not in terms.levels and terms.is_column(name)
        ]
        if not columns or not polynomial or not model.intercept or (self._dependent and not terms.products):
            return
        at = terms.starts[columns]
        means = rounded(model.x.means[at], model.x.norms[at] / np.sqrt(model.weight))
        shifts = {terms.columns[i]: mean for i, mean in zip(columns, means, strict=True) if mean}
        if shifts and (measured := reread(self._call, shifts=shifts) if terms.products else self._keep):
            with suppress(ValueError):
                why = (
                    "so that the powers and products are formed of centred values"
                    if terms.products
                    else "for an intercept that means something"
                )
                yield Option(
                    "center",
                    self._code.shift(shifts),
                    measured,
                    f"Centre {names(shifts)}, {why}.{self._effect(measured)}",
                )

    def _choose(self, options: list[Option]) -> Option | None:
        urgent = max(options, key=lambda each: each.urgency, default=None)
        if urgent and urgent.urgency:
            return urgent
        harmless = [each for each in options if not self._ratio(each.measured) > 1 + self._margin]
        ridge = next((each for each in harmless if each.action == "ridge"), None)
        cures = [
            each
            for each in harmless
            if each.action == "center" and each.measured.max_vif < self._keep.max_vif / 2
        ]
        cure = next(iter(cures + [each for each in harmless if each.action == "drop"]), None)
        if ridge is None or not (self._ridged.lam if self._ridged else 0) > 0:
            return cure
        rival = min(np.nan_to_num(self._ratio(cure.measured), nan=1.0), 1.0) if cure else 1.0
        return (
            ridge
            if saturated(self._model) or self._ratio(ridge.measured) < rival * (1 - 2 * self._margin)
            else cure
        )

    def _about_keeping(self, recommended: bool) -> str:
        text = "Keep the model as it is."
        if self._dependent and not crowded(self._model):
            text += " Dependence makes the coefficients of those columns uncertain, and not the predictions."
            text += " Read them together, not one by one." * recommended
        elif not self._dependent and self._in_text:
            text += " The dependencies matter once the text columns are in it."
        elif not any(each.problem for each in self._findings):
            text = "Nothing needs doing."
        return text
