"""The few terms that explain a column: by their partial correlations, then by forward selection."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._cached import cached_property
from .._core.linalg import invert_triangle, lengths
from .._core.problem import Problem
from .._kernels.factor import triangular
from .._types import Bools, Floats, Ints

MATTERS = 0.1  # the least partial R² of a term in an equation
CHANCE = 1e-4  # of taking a term that has no part in it
GRAM_ROUNDING = 1e-12


class Regression(NamedTuple):
    """A vector on some columns, all of length one."""

    coefficients: Floats
    inverse: Floats  # of the columns' triangle
    rss: float

    @property
    def spread(self) -> Floats:
        """The standard errors, for errors of variance one."""
        return lengths(self.inverse.T)

    @property
    def partial_r2(self) -> Floats:
        return self.partial_given(self.spread)

    def partial_given(self, spread: Floats) -> Floats:
        """`partial_r2`, where the spread is known."""
        gain = np.square(self.coefficients / spread)
        return gain / (gain + self.rss)

    def joint_r2(self, among: Bools) -> float:
        """The partial R² of several columns."""
        gain = np.square(self.coefficients[among] @ invert_triangle(triangular(self.inverse[among].T))).sum()
        return float(gain / (gain + self.rss))


def regress(columns: Floats, vectors: Floats) -> list[Regression]:
    """Each of `vectors` on the same independent columns."""
    count = columns.shape[1]
    root = triangular(np.column_stack([columns, vectors]))
    inverse = invert_triangle(root[:count, :count])
    pairs = zip((inverse @ root[:count, count:]).T, lengths(root[count:, count:]) ** 2, strict=True)
    return [Regression(coefficients, inverse, rss) for coefficients, rss in pairs]


def least_partial(df: int) -> float:
    """The partial R² from which a term matters, with so many residual degrees of freedom."""
    return max(MATTERS, float(special.betaincinv(0.5, max(df, 1) / 2, 1 - CHANCE)))


class Explainer:
    """Vectors are in the rows of the problem's root, and have length one."""

    def __init__(self, problem: Problem) -> None:
        self._unit, self._problem = problem.x.unit, problem

    @cached_property
    def gram(self) -> Floats:
        """The correlations."""
        return self._unit.T @ self._unit

    def direct(self, row: Floats) -> Bools:
        """The terms that matter to a combination, given all the others. `row` is its row of the inverse."""
        basis, found = self._problem.x.basis, np.zeros(self._problem.size, dtype=bool)
        partial = np.square(basis.inverse @ row) / self._vifs / (row @ row)
        found[basis.independent] = partial >= least_partial(self._problem.residual_df)
        return found

    @cached_property
    def _vifs(self) -> Floats:
        return np.square(lengths(self._problem.x.basis.inverse.T))

    def support(
        self, vector: Floats, allowed: Bools, first: Bools | None = None, goal: float = 1.0, most: int = 10**6
    ) -> Ints:
        """The `first` terms, then others while they matter or over `goal` of the vector is left."""
        problem, allowed = self._problem, allowed.copy()
        pending = [] if first is None else np.flatnonzero(first & allowed).tolist()
        inner, left, rss = vector @ self._unit, self.gram.diagonal().copy(), 1.0
        factors, chosen = np.empty((8, len(left))), list[int]()
        while len(chosen) < most and (pending or rss > GRAM_ROUNDING):
            if pending:
                term = pending.pop()
            else:
                gains = np.where(allowed & (left > GRAM_ROUNDING), inner * inner / left, 0.0)
                term = int(gains.argmax())
                needed = (
                    least_partial(problem.rows - problem.unpenalised - len(chosen) - 1) if rss <= goal else 0
                )
                if gains[term] <= max(needed, 1e-9) * rss:
                    break
            if len(chosen) == len(factors):
                factors = np.vstack([factors, factors])
            known, root = factors[: len(chosen)], np.sqrt(max(left[term], GRAM_ROUNDING))
            new = factors[len(chosen)] = (
                self.gram[term] - known[:, term] @ known
            ) / root  # a step of Cholesky
            along = inner[term] / root
            inner, left, rss, allowed[term] = (
                inner - along * new,
                left - new * new,
                rss - along * along,
                False,
            )
            chosen.append(term)
        return np.sort(np.array(chosen, dtype=int))

    def fit(self, vector: Floats, terms: Ints) -> Regression:
        """The vector on some terms."""
        return regress(self._unit[:, terms], vector)[0]
