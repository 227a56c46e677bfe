"""Variance inflation factors, plain and generalised."""

from typing import Any

import numpy as np

from .._core.problem import Problem
from .._core.stacked import Stacked
from .._core.terms import Terms
from .._kernels.factor import triangular
from .._table import Many, Table, Texts
from .._types import Floats, Ints, Name
from .wide import warn_if_wide


def term_vifs(problem: Problem) -> Floats:
    """The VIF of each term; inf for those in an exact dependency."""
    basis = problem.x.basis
    vifs = np.empty(problem.size)
    vifs[basis.independent] = np.maximum(np.einsum("ij,ij->i", basis.inverse, basis.inverse), 1.0)
    vifs[basis.involved] = np.inf
    return vifs


def log_volume(columns: Floats) -> Any:
    """The logarithm of the determinant of `columns.T @ columns`, of one matrix or of a stack."""
    return 2 * np.log(np.abs(np.diagonal(triangular(columns), axis1=-2, axis2=-1))).sum(axis=-1)


def log_gvif(problem: Problem, terms: Ints) -> float:
    """The logarithm of the generalised VIF of some terms, in order; it can itself overflow.

    With C the correlations and S the terms, that is det C[S, S] times det inv(C)[S, S]. For neighbouring
    terms, with R the root of C, it is det(I + K K') det(I + L L'), where K = R[before, S] inv(R[S, S]) and L
    = R[S, S] inv(R)[S, after]. That costs little even for a thousand levels.
    """
    basis = problem.x.basis
    if basis.involved[terms].any():
        return np.inf
    places = np.searchsorted(basis.independent, terms)
    start, stop = places[0], places[-1] + 1
    if stop - start > len(places):
        return max(log_volume(basis.triangle[:, places]) + log_volume(basis.inverse[places].T), 0.0)
    own = slice(start, stop)
    sides = (
        basis.triangle[:start, own] @ basis.inverse[own, own],
        basis.triangle[own, own] @ basis.inverse[own, stop:],
    )
    tall = (side if len(side) >= side.shape[1] else side.T for side in sides if side.size)
    return max(sum(log_volume(np.vstack([np.eye(side.shape[1]), side])) for side in tall), 0.0)


def log_vifs(problem: Problem) -> Floats:
    """`log_gvif` of each column."""
    terms = problem.terms
    logs = np.log(term_vifs(problem))[terms.starts]
    for column in np.flatnonzero(terms.widths > 1).tolist():
        logs[column] = log_gvif(problem, terms.of(column))
    return logs


def adjusted_vifs(problem: Problem) -> Floats:
    """Each column's VIF to the power of one over its degrees of freedom."""
    return np.exp(log_vifs(problem) / problem.terms.widths)


def vif(problem: Problem, per: str = "term") -> Table:
    """The result of `vif`."""
    problem = problem.conventional
    warn_if_wide(problem)
    terms = problem.terms
    names, sets = terms.columns, None
    if per == "column" and terms.products:
        names, sets = _with_partners(terms)
        logs, df = np.array([log_gvif(problem, own) for own in sets]), np.array(list(map(len, sets)))
    else:
        logs, df = log_vifs(problem), terms.widths
    columns = _columns(logs, df)
    if problem.transform.absorbed:
        # The dummies leave the inverse as it is, and the columns as long as they were.
        total, within = problem.total_factor.root[:, problem.x.slots] / problem.x.norms, problem.x.unit
        sets = sets or [terms.of(i) for i in range(len(names))]
        longer = [
            log_volume(total[:, own]) - log_volume(within[:, own]) if np.isfinite(log) else 0.0
            for own, log in zip(sets, logs, strict=True)
        ]
        columns["vif_with_effects"] = np.exp(logs + longer)
    return Table({"term": Texts(names)}, columns)


def stacked_vif(stacked: Stacked) -> Many:
    """The result of `vif` for many groups."""
    terms = stacked.terms
    logs = np.log(stacked.vifs)[:, terms.starts]
    for column in np.flatnonzero(terms.widths > 1).tolist():
        own = terms.of(column)
        logs[:, column] = np.maximum(
            log_volume(stacked.unit[:, :, own]) + log_volume(stacked.inverse[:, own].swapaxes(1, 2)), 0.0
        )
    return stacked.many(_columns(logs, np.broadcast_to(terms.widths, logs.shape)), terms.columns)


def _columns(logs: Floats, df: Ints) -> dict[Name, Any]:
    return {
        "vif": np.exp(logs),
        "df": df,
        "vif_adjusted": np.exp(logs / df),
        "tolerance": np.exp(-logs),
        "r2": 0.0 - np.expm1(-logs),
    }


def _with_partners(terms: Terms) -> tuple[list[Name], list[Ints]]:
    """Each of the frame's columns, with the terms that are made only of it and of those it shares a term
    with.
    """
    reads = [set(terms.sources(name)) for name in terms.columns]
    names, sets = terms.sources(*terms.columns), []
    for name in names:
        related = set().union(*(read for read in reads if name in read))
        sets.append(terms.of(*(i for i, read in enumerate(reads) if read <= related)))
    return names, sets
