"""Gather from one factor everything that the report and its plots show."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._core.problem import Problem
from .._diagnostics import dependencies, summary
from .._diagnostics.leading import Leading, leading_rows
from .._diagnostics.vdp import vdp
from .._diagnostics.vif import vif
from .._engine.call import Call
from .._findings.advice import Adviser, Option, Ridged
from .._findings.detect import detect
from .._findings.finding import Finding, Thresholds
from .._findings.gather import gather, with_sample
from .._passes import Steps, all_of
from .._regression import ols, ridge
from .._regression.loocv import default_curve
from .._regression.search import default_grid
from .._regression.spectrum import Ridge, Spectrum, decompose
from .._regression.validation import ByRow, validator
from .._table import Table, TextLists, Texts
from .._types import Floats, Name

ROW_BUDGET = 2e8  # each row examined costs a decomposition, of about terms**3 operations


class Trace(NamedTuple):
    """Scaled coefficients along a path."""

    lams: Floats
    names: list[Name]
    coefficients: Floats  # lambdas by terms
    chosen: float


@dataclass(frozen=True)
class Review:
    """Finished results. Nothing here refers to the frame."""

    thresholds: Thresholds
    tables: dict[str, Table]
    labels: list[Name]
    dependencies: list[dependencies.Dependency]
    rows: Leading
    findings: list[Finding]
    advice: list[Option]
    curve: Table | None = None
    trace: Trace | None = None
    text_columns: int = 0  # that only the findings examine

    @property
    def statistics(self) -> dict[str, float]:
        """The summary."""
        return dict(zip(self.tables["summary"]["statistic"], self.tables["summary"]["value"], strict=True))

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

    def advice_table(self) -> Table:
        """`Report.advice`."""
        options = self.advice
        columns: dict[Name, Any] = {
            "action": Texts(each.action for each in options),
            "code": Texts(each.code for each in options),
            **{
                name: np.array([getattr(each.measured, name) for each in options])
                for name in ("rows", "max_vif", "mse")
            },
            "recommended": np.array([each.recommended for each in options]),
            "text": Texts(each.text for each in options),
        }
        return Table({"option": np.arange(1, len(options) + 1)}, columns)


def trace(spectrum: Spectrum, lams: Floats | None, chosen: float) -> Trace:
    """The path on the given lambdas, or on the default grid."""
    lams = np.union1d(default_grid(spectrum.singular), [chosen]) if lams is None else np.unique(lams)
    return Trace(lams, spectrum.problem.terms.names, spectrum.slopes(lams) * spectrum.scales, chosen)


def review(call: Call, thresholds: Thresholds) -> Review:
    """Diagnose, and with a target fit. What a method would warn of becomes a finding instead."""
    results = call.result(lambda problem: _analyses(call, replace(problem, notes=[])))
    (problem, sample), ridged, curve, path = results["sample"], None, None, None
    found = dependencies.find(problem, *thresholds)
    tables = {
        "summary": summary.summary(problem),
        "vif": vif(problem),
        "vdp": results["vdp"],
        "dependencies": dependencies.dependency_table(problem, found),
    }
    fits = {"glm": ols.glm(problem, 0.95)} if problem.setting.family else {}
    if "curve" in results:
        best, spectrum, curve = (
            results["curve"].best,
            results["curve"].scheme.spectrum,
            results["curve"].table(),
        )
        lam = np.inf if best is None else float(curve["lam"][best])
        fits, path = (
            {"ols": results["ols"], "ridge": ridge.coefficient_table(spectrum, lam)},
            trace(spectrum, None, lam),
        )
        worst = np.nanmax(np.append(0.0, fits["ridge"]["vif"]))
        ridged = Ridged(np.nan if best is None else lam, curve["mse"][best or 0], worst, curve["mse"][0])
    if fits:
        columns: dict[Name, Any] = {
            f"{model}_{name}": table[name] for model, table in fits.items() for name in ("coef", "se", "vif")
        }
        tables["coefficients"] = Table({"term": Texts(problem.labels)}, columns)
    evidence = gather(call, problem, sample, results["rows"], thresholds)
    findings = detect(evidence)
    advice = Adviser(call, evidence, findings, ridged).options()
    rows, text = results["rows"], len(evidence.text_columns)
    return Review(thresholds, tables, problem.labels, found, rows, findings, advice, curve, path, text)


def _analyses(call: Call, problem: Problem) -> Steps[dict[str, Any]]:
    """All that needs the rows of the model, in step."""
    top = int(np.clip(ROW_BUDGET / max(problem.x.rank.value, 1) ** 3, 10, 200))
    analyses: dict[str, Steps[Any]] = {"vdp": vdp(problem, False, "unit"), "sample": with_sample(problem)}
    scheme = None
    if problem.target is not None and not problem.setting.family:
        scheme = validator((yield from decompose(problem, Ridge(None, "std"))))
        analyses |= {"ols": ols.ols(problem, "drop", 0.95), "curve": default_curve(scheme)}
    if isinstance(scheme, ByRow):
        scheme.top = top
    results = yield from all_of(analyses)
    picked = scheme.leading if isinstance(scheme, ByRow) else None
    return results | {"rows": (yield from leading_rows(problem, top, call.source.row_labels, picked))}
