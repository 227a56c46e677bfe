"""The *units* that `prune` and the report keep or drop whole.

A unit is one column, or a set of ready-made 0/1 columns that exclude one another. Such a set is really one
categorical, and its members inflate one another's VIFs without any harm.
"""

import numpy as np

from .._cached import cached_property
from .._core.linalg import lengths
from .._core.problem import Problem
from .._kernels.factor import triangular
from .._types import Bools, Floats, Name
from .vif import log_volume

ALIASED = 1e-6  # a component of a null vector of length one that is more than rounding


def zero_one(problem: Problem) -> Bools:
    """Whether each term has the variance m (1 - m) of a 0/1 column of mean m."""
    factor = problem.total_factor
    mean, variance = factor.shift[problem.x.slots], lengths(factor.root)[problem.x.slots] ** 2 / factor.weight
    return (variance > 0) & (np.abs(mean * (1 - mean) - variance) < 1e-8 * variance)


def dummy_sets(problem: Problem) -> list[list[int]]:
    """Find the sets of 0/1 columns that exclude one another.

    Only a set that covers over half of the rows counts, since a smaller one cannot give a VIF over 2.
    """
    terms, factor = problem.terms, problem.total_factor
    columns = [i for i in np.flatnonzero(zero_one(problem)[terms.starts]).tolist() if terms.widths[i] == 1]
    columns = [
        i for i in columns if terms.columns[i] not in terms.levels and terms.is_column(terms.columns[i])
    ]
    slots = problem.x.slots[terms.starts[columns]]
    shares, root = factor.shift[slots], factor.root[:, slots]
    # Two 0/1 columns exclude each other if their covariance is minus the product of their means.
    apart = np.abs(root.T @ root / factor.weight / np.outer(shares, shares) + 1) < 1e-6
    sets: list[list[int]] = []
    for i in sorted(
        range(len(columns)), key=lambda i: (-round(float(shares[i]), 12), str(terms.columns[columns[i]]))
    ):
        home = next((members for members in sets if apart[i, members].all()), None)
        if home is None:
            sets.append([i])
        else:
            home.append(i)
    return [sorted(columns[i] for i in own) for own in sets if len(own) > 1 and shares[own].sum() > 0.5]


def null_space(problem: Problem) -> Floats:
    """Orthonormal coefficients, terms by dependencies, that combine the terms to zero."""
    basis = problem.x.basis
    null = np.zeros((problem.size, len(basis.dependent)))
    null[basis.independent], null[basis.dependent] = -basis.coefficients, np.eye(len(basis.dependent))
    if null.size:
        null[basis.involved] = np.linalg.qr(null[basis.involved])[0]
    return null


class Units:
    """The units of a design. `columns` and `terms` list those of each unit, and `owners` each term's unit."""

    def __init__(self, problem: Problem) -> None:
        self.problem, terms = problem, problem.terms
        sets = {members[0]: members for members in dummy_sets(problem)}
        later = {i for members in sets.values() for i in members[1:]}
        self.columns = [sets.get(i, [i]) for i in range(len(terms.columns)) if i not in later]
        self.terms = [terms.of(*members) for members in self.columns]
        self.widths = np.array([len(own) for own in self.terms], dtype=int)
        self.owners = np.zeros(problem.size, dtype=int)
        for unit, own in enumerate(self.terms):
            self.owners[own] = unit

    def __len__(self) -> int:
        return len(self.columns)

    def names(self, *units: int) -> list[Name]:
        """The columns of some units, in the order of the design."""
        return [
            self.problem.terms.columns[i] for i in sorted(i for unit in units for i in self.columns[unit])
        ]

    @cached_property
    def aliased(self) -> Bools:
        """Whether each unit is part of an exact dependency."""
        return np.bincount(self.owners, self.problem.x.basis.involved, len(self)) > 0

    @cached_property
    def inverse(self) -> Floats:
        """A root of the generalised inverse of the correlations, with zero rows for the dependent terms."""
        basis = self.problem.x.basis
        rows = np.zeros((self.problem.size, len(basis.independent)))
        rows[basis.independent] = basis.inverse
        return rows

    @cached_property
    def _null(self) -> Floats:
        return null_space(self.problem)

    def contrasts(self, unit: int) -> Floats:
        """Rows like those of `inverse`, for orthonormal combinations of a unit's terms that are estimable."""
        own = self.terms[unit]
        root = triangular(self.problem.x.unit[:, own])
        if self.aliased[unit]:
            left, singular, _ = np.linalg.svd(self._null[own], full_matrices=False)
            shared = left[:, singular > ALIASED * singular.max()]
            root = np.linalg.qr(root @ shared, mode="complete")[0][:, shared.shape[1] :].T @ root
        return root @ self.inverse[own]

    @cached_property
    def vifs(self) -> Floats:
        """Adjusted VIFs. An aliased unit has that of the part that no other column repeats, or inf."""
        vifs = np.bincount(self.owners, np.einsum("ij,ij->i", self.inverse, self.inverse), len(self))
        vifs[self.aliased] = np.inf
        for unit in np.flatnonzero(self.widths > 1).tolist():
            if len(rows := self.contrasts(unit)):
                vifs[unit] = np.exp(log_volume(rows.T) / len(rows))
        return np.maximum(vifs, 1.0)
