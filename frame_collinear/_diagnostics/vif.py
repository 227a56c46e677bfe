"""Variance inflation factors: of single terms, and generalised (Fox and Monette) for a set of terms.

With C the correlations of the terms, the VIF of term j is inv(C)[j, j]. The functions that take a `Basis`
also take one whose matrices have a leading axis of groups, so `by=` uses the same formulas.
"""

from typing import Any

import numpy as np

from .._core.problem import Problem
from .._core.rank import Basis
from .._core.stacked import Stacked
from .._core.terms import Terms
from .._kernels.factor import triangular
from .._table import Many, Table, Texts
from .._types import Floats, Ints, Name
from .wide import warn_if_wide


def basis_vifs(basis: Basis) -> Floats:
    """The VIF of each term. It is infinite for a term that is part of an exact dependency."""
    squares = np.einsum("...ij,...ij->...i", basis.inverse, basis.inverse)
    vifs = np.empty((*squares.shape[:-1], len(basis.involved)))
    vifs[..., basis.independent] = np.maximum(squares, 1.0)
    vifs[..., basis.involved] = np.inf
    return vifs


def term_vifs(problem: Problem) -> Floats:
    """The VIF of each term of a problem."""
    return basis_vifs(problem.x.basis)


def adjusted_vifs(problem: Problem) -> Floats:
    """Each column's VIF to the power of one over its number of terms, which makes columns comparable."""
    return np.exp(_log_vifs(problem.x.basis, problem.terms) / problem.terms.widths)


def log_volume(columns: Floats) -> Any:
    """The logarithm of the determinant of `columns.T @ columns`, of one matrix or of a stack."""
    return 2 * np.log(np.abs(np.diagonal(triangular(columns), axis1=-2, axis2=-1))).sum(axis=-1)


def _log_gvif(basis: Basis, terms: Ints) -> Any:
    """The logarithm of the generalised VIF of a sorted set S of terms. The VIF itself can overflow.

    It is det C[S, S] times det inv(C)[S, S]. Let R be the triangular root of C. If the terms are neighbours,
    the same number is det(I + K K') det(I + L L'), with K = R[before, S] inv(R[S, S]) and
    L = R[S, S] inv(R)[S, after]. That costs little even for a categorical of a thousand levels.
    """
    if basis.involved[terms].any():
        return np.inf
    root, inverse = basis.triangle, basis.inverse
    places = np.searchsorted(basis.independent, terms)
    start, stop = places[0], places[-1] + 1
    if stop - start > len(places):
        total = log_volume(root[..., places]) + log_volume(inverse[..., places, :].swapaxes(-1, -2))
    else:
        own = slice(start, stop)
        before = root[..., :start, own] @ inverse[..., own, own]
        after = root[..., own, own] @ inverse[..., own, stop:]
        total = _log_one_plus(before) + _log_one_plus(after)
    return np.maximum(total, 0.0)


def _log_one_plus(matrix: Floats) -> Any:
    """The logarithm of det(I + M M'), which equals det(I + M'M), so the smaller of the two is taken."""
    if matrix.shape[-2] < matrix.shape[-1]:
        matrix = matrix.swapaxes(-1, -2)
    *leading, _, size = matrix.shape
    if not size:
        return np.zeros(leading)
    return log_volume(
        np.concatenate([np.broadcast_to(np.eye(size), (*leading, size, size)), matrix], axis=-2)
    )


def _log_vifs(basis: Basis, terms: Terms) -> Floats:
    """The logarithm of each column's VIF, which is the generalised one if it has several terms."""
    logs = np.log(basis_vifs(basis))[..., terms.starts]
    for column in np.flatnonzero(terms.widths > 1).tolist():
        logs[..., column] = _log_gvif(basis, terms.of(column))
    return logs


def vif(problem: Problem, per: str = "term") -> Table:
    """The result of `vif`."""
    problem = problem.conventional
    warn_if_wide(problem)
    names, sets, logs = _measured(problem.x.basis, problem.terms, per)
    columns = _columns(sets, logs)
    if problem.transform.absorbed:
        # With the effects as dummies, inv(X'X)[S, S] is the same as within them. Only the other determinant
        # changes, because the columns have their whole length again.
        whole, within = problem.total_factor.root[:, problem.x.slots] / problem.x.norms, problem.x.unit
        with_effects = logs.copy()
        for i in np.flatnonzero(np.isfinite(logs)):
            with_effects[i] += log_volume(whole[:, sets[i]]) - log_volume(within[:, sets[i]])
        columns["vif_with_effects"] = np.exp(with_effects)
    return Table({"term": Texts(names)}, columns)


def stacked_vif(stacked: Stacked, per: str = "term") -> Many:
    """The result of `vif` for many groups."""
    names, sets, logs = _measured(stacked.basis, stacked.terms, per)
    return stacked.many(_columns(sets, logs), names)


def _measured(basis: Basis, terms: Terms, per: str) -> tuple[list[Name], list[Ints], Floats]:
    """The rows of the table: their names, the terms of each, and the logarithms of their VIFs."""
    if per == "column" and terms.products:
        names, sets = _with_partners(terms)
        return names, sets, np.stack([_log_gvif(basis, each) for each in sets], axis=-1)
    sets = np.split(np.arange(len(terms.owners)), terms.starts[1:])
    return terms.columns, sets, _log_vifs(basis, terms)


def _columns(sets: list[Ints], logs: Floats) -> dict[Name, Any]:
    df = np.zeros(logs.shape, dtype=int) + [len(each) for each in sets]
    return {
        "vif": np.exp(logs),
        "df": df,
        "vif_adjusted": np.exp(logs / df),
        "tolerance": np.exp(-logs),
        "r2": 0.0 - np.expm1(-logs),  # subtracting from 0.0 avoids a negative zero
    }


def _with_partners(terms: Terms) -> tuple[list[Name], list[Ints]]:
    """Each of the frame's columns, with the set of terms that stands for it.

    A column's partners are those that it shares an interaction with. Its set holds every term that is made
    only of it and its partners: in `a * b + c`, that of `a` is `a`, `b` and `a:b`.
    """
    sources = [set(terms.sources(name)) for name in terms.columns]
    names, sets = terms.sources(*terms.columns), []
    for name in names:
        partners = set().union(*(each for each in sources if name in each))
        sets.append(terms.of(*(i for i, each in enumerate(sources) if each <= partners)))
    return names, sets
