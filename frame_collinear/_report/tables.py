"""The diagnostic tables and the coefficients of one model, as the report shows them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._diagnostics import dependencies, summary
from .._diagnostics.vdp import vdp
from .._diagnostics.vif import vif
from .._engine.covariance import covariance_of
from .._recipe.candidate import Candidate
from .._regression import ols
from .._regression.path import Trace
from .._table import Table, Texts
from .._types import Name

LEVEL = 0.95


@dataclass(frozen=True)
class Tables:
    """Finished results, which no longer refer to the frame."""

    by_name: dict[str, Table]
    labels: list[Name]  # of the terms, to which the equations of `dependencies` refer
    dependencies: list[dependencies.Dependency]
    curve: Table | None = None  # the held-out error by lambda
    trace: Trace | None = None


def tables_of(candidate: Candidate) -> Tables:
    """Diagnose a model and, if it has a target, fit it with and without a penalty."""
    problem = candidate.problem
    found = candidate.run(lambda problem: dependencies.find(problem, *candidate.brief.thresholds))
    by_name = {
        "summary": candidate.run(summary.summary),
        "vif": candidate.run(vif),
        "vdp": candidate.run(lambda problem: vdp(problem, False, "unit")),
        "dependencies": dependencies.dependency_table(problem, found),
    }
    if not candidate.target:
        return Tables(by_name, problem.labels, found)

    covariance, fits = covariance_of(candidate.reading, candidate.spec), dict[str, Any]()
    if not candidate.spec.family:
        fits["ols"] = candidate.run(lambda problem: ols.ols(problem, "drop", LEVEL, covariance))
    elif candidate.separating or problem.wide:
        fits["glm"] = dict.fromkeys(("coef", "se", "vif"), np.full(len(problem.labels), np.nan))
    else:
        fits["glm"] = candidate.run(lambda problem: ols.glm(problem, LEVEL, covariance))
    curve = candidate.on_path(lambda path: path.curve(None))
    lam = float(curve["lam"][curve["best"]][0]) if curve["best"].any() else np.inf
    fits["ridge"] = candidate.on_path(lambda path: path.coefficient_table(lam))
    columns: dict[Name, Any] = {
        f"{fit}_{name}": table[name] for fit, table in fits.items() for name in ("coef", "se", "vif")
    }
    by_name["coefficients"] = Table({"term": Texts(problem.labels)}, columns)
    return Tables(
        by_name, problem.labels, found, curve, candidate.on_path(lambda path: path.trace(None, lam))
    )
