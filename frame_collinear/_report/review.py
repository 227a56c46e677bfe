"""Gather from one factor everything that the report and its plots show."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core.problem import Problem
from .._diagnostics import dependencies, prune, summary
from .._diagnostics.influence import notable_rows
from .._diagnostics.vdp import vdp
from .._diagnostics.vif import term_vifs, vif
from .._passes import Steps, all_of
from .._regression import ridge
from .._regression.loocv import default_curve
from .._regression.ols import ols
from .._regression.search import default_grid
from .._regression.spectrum import Ridge, Spectrum, decompose
from .._regression.validation import ByRow
from .._table import Table, Texts
from .._types import Floats, Ints, Name

RowLabels = Callable[[Ints], list[Any]]
ROW_BUDGET = 2e8  # each row examined costs a decomposition, of about terms**3 operations


class Thresholds(NamedTuple):
    """What counts as a problem."""

    condition_index: float = 30.0
    proportion: float = 0.5
    max_vif: float = 10.0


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
    term_vifs: Floats  # by label; missing for the intercept
    dependencies: list[dependencies.Dependency]
    dropped: list[Name]
    max_vif_after: float
    rows: Table
    curve: Table | None = None
    trace: Trace | None = None

    @property
    def statistics(self) -> dict[str, float]:
        """The summary."""
        return dict(zip(self.tables["summary"]["statistic"], self.tables["summary"]["value"], strict=True))


def trace(spectrum: Spectrum, lams: Floats | None, chosen: float) -> Trace:
    """The path on the given lambdas, or on the default grid."""
    lams = np.union1d(default_grid(spectrum.singular), [chosen]) if lams is None else np.unique(lams)
    return Trace(lams, spectrum.problem.terms.names, spectrum.slopes(lams) * spectrum.scales, chosen)


def leading_rows(problem: Problem, top: int, row_labels: RowLabels) -> Steps[Table]:
    """The rows of highest leverage, with what each does to the condition number."""
    problem = problem.select(range(len(problem.terms.columns)))
    found = yield from notable_rows(problem, top, np.zeros((0, 0)))
    shown = np.flatnonzero(~np.isnan(found.values[1]))
    leverage, without, change, effect = found.values[:, shown]
    columns: dict[Name, Any] = {
        "leverage": leverage,
        "cond_without": without,
        "cond_change": change,
        "effect": effect,
    }
    return Table(
        {"row": Texts(row_labels(found.positions[shown]))},
        {**columns, "cond": np.full(len(shown), found.condition)},
    )


def review(problem: Problem, thresholds: Thresholds, row_labels: RowLabels) -> Steps[Review]:
    """Diagnose, and with a target fit. What a method would warn of becomes a finding instead."""
    problem = problem.on(problem.factor)
    found = dependencies.find(problem, thresholds.condition_index, thresholds.proportion)
    tables = {
        "summary": summary.summary(problem),
        "vif": vif(problem),
        "vdp": (yield from vdp(problem, False, "unit")),
        "dependencies": dependencies.dependency_table(problem, found),
    }
    steps, left = prune.prune(problem, thresholds.max_vif, (), "vif")
    top = int(np.clip(ROW_BUDGET / problem.parameters**3, 10, 200))
    analyses: dict[str, Steps[Any]] = {"rows": leading_rows(problem, top, row_labels)}
    if problem.target is not None:
        spectrum = yield from decompose(problem, Ridge(None, "std"))
        analyses |= {"ols": ols(problem, "drop", 0.95), "curve": default_curve(ByRow(spectrum))}
    results = yield from all_of(analyses)
    curve = path = None
    if problem.target is not None:
        lam = results["curve"].lams[results["curve"].best]
        curve, path = results["curve"].table(), trace(spectrum, None, lam)
        fits = {"ols": results["ols"], "ridge": ridge.coefficient_table(spectrum, lam)}
        tables["coefficients"] = Table(
            {"term": Texts(problem.labels)},
            {
                f"{model}_{name}": table[name]
                for model, table in fits.items()
                for name in ("coef", "se", "vif")
            },
        )
    vifs = np.append([np.nan] * problem.intercept, term_vifs(problem))
    dropped = [step.dropped for step in steps]
    return Review(
        thresholds, tables, problem.labels, vifs, found, dropped, left, results["rows"], curve, path
    )
