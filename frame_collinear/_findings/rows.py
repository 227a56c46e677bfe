"""Single rows that decide the diagnosis: a row of totals, and a row that hides or makes a dependency."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from .._core.linalg import condition, lengths
from .._diagnostics.units import zero_one
from .._kernels.influence import condition_without
from .._kernels.leverage import Scores
from .._wording import figure, names
from .finding import Evidence, Finding, crowded

CHANCE = 1e-3  # that any row of normal data has such a leverage
MOST_ROWS = 3


def total_row(evidence: Evidence) -> Iterator[Finding]:
    """It was found in the first pass."""
    if evidence.totals:
        terms = evidence.model.terms
        columns = terms.sources(*(name for name in terms.columns if terms.is_numeric(name)))
        headline = f"Row {names(evidence.totals)} holds the totals of the other rows."
        yield Finding(
            "total_row",
            True,
            columns,
            headline,
            "It makes all columns look dependent, and decides every fit.",
        )


def influential_row(evidence: Evidence) -> Iterator[Finding]:
    """Rows whose deletion halves or doubles the centred condition number, with a VIF over the limit on one
    side.
    """
    problem, leading, limit = evidence.model, evidence.leading, evidence.thresholds.max_vif
    basis, terms, rank = problem.x.basis, problem.terms, problem.x.rank.value
    if crowded(problem) or rank < 2 or problem.residual_df < 2 or evidence.totals:
        return
    # A deletion changes the condition number by a factor of at most one over the complement.
    unusual = min(special.betaincinv(problem.residual_df / 2, rank / 2, CHANCE / problem.rows), 0.5)
    numeric = ~zero_one(problem)[basis.independent]
    vifs, found = np.square(lengths(basis.inverse.T)), []
    for i in np.flatnonzero(leading.scores.squares[-1] < unusual).tolist():
        row = Scores(*(part[..., i : i + 1] for part in leading.scores))
        left = 1.0 - row.squares[0, 0] * problem.x.centred
        if left < 1e-9:
            continue
        u, complement = row.values[-1 - rank : -1, 0] / np.sqrt(left), row.squares[-1, 0] / left
        pull, kept = basis.inverse @ u, np.maximum(1.0 - np.square(u @ basis.triangle), 0.0)
        after = np.where(kept > 1e-9, (vifs + pull * pull / (complement + 1e-300)) * kept, 0.0)
        ratio = condition_without(row, basis.triangle)[0] / condition(basis.triangle)
        high, low = (after, vifs) if ratio >= 2 else (vifs, after)
        moved = (
            numeric
            & (high > limit)
            & (high > 2 * low)
            & (kept > 1e-9)
            & (np.abs(pull) > 1e-6 * np.abs(pull).max())
        )
        if not 0.5 < ratio < 2 and moved.sum() > (complement == 0):
            worst = np.where(moved, high, 0.0).argmax()
            columns = [terms.columns[j] for j in np.unique(terms.owners[basis.independent[moved]])]
            does = "hides" if ratio >= 2 else "creates"
            headline = (
                f"Row {leading.labels[i]} {does} {'a near' if complement else 'an exact'} dependency of "
                f"{names(columns)}."
            )
            change = f"from {figure(vifs[worst])} to {figure(after[worst] if complement else np.inf)}"
            detail = f"Without it the VIF goes {change}. Check that row for errors."
            found.append(
                Finding(
                    "influential_row",
                    True,
                    terms.sources(*columns),
                    headline,
                    detail,
                    size=abs(np.log(ratio)),
                )
            )
    yield from found[:MOST_ROWS]
