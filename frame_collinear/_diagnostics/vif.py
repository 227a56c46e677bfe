"""Variance inflation factors, plain and generalised."""

import numpy as np

from .._core.problem import Problem
from .._kernels.factor import triangular
from .._table import Table, Texts
from .._types import Floats


def term_vifs(problem: Problem) -> Floats:
    """The VIF of each term; inf for those in an exact dependency."""
    basis = problem.basis
    vifs = np.empty(problem.size)
    vifs[basis.independent] = np.maximum(np.einsum("ij,ij->i", basis.inverse, basis.inverse), 1.0)
    vifs[basis.involved] = np.inf
    return vifs


def log_volume(columns: Floats) -> float:
    """The logarithm of the determinant of `columns.T @ columns`."""
    return float(2 * np.log(np.abs(triangular(columns).diagonal())).sum())


def log_vifs(problem: Problem) -> Floats:
    """The logarithm of each column's generalised VIF, which itself can overflow."""
    terms, basis = problem.terms, problem.basis
    by_term = np.log(term_vifs(problem))
    logs = by_term[terms.starts]
    for column in np.flatnonzero(terms.widths > 1).tolist():
        own = terms.of(column)
        logs[column] = np.inf
        if np.isfinite(by_term[own]).all():
            places = np.searchsorted(basis.independent, own)
            logs[column] = max(
                log_volume(basis.triangle[:, places]) + log_volume(basis.inverse[places].T), 0.0
            )
    return logs


def vif(problem: Problem) -> Table:
    """The result of `vif`."""
    logs, df = log_vifs(problem), problem.terms.widths
    return Table(
        {"term": Texts(problem.terms.columns)},
        {
            "vif": np.exp(logs),
            "df": df,
            "vif_adjusted": np.exp(logs / df),
            "tolerance": np.exp(-logs),
            "r2": 0.0 - np.expm1(-logs),
        },
    )
