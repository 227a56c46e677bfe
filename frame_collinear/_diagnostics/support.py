"""Find the few terms that explain a column, which are called its *support*.

A regression on all other terms would name them all. Instead, the terms with a large partial correlation are
taken first, and forward selection adds what is still needed. No rows are read: the columns of the problem's
root have the same inner products as the real ones, so a regression among them has the same result.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._cached import cached_property
from .._core.linalg import invert_triangle, lengths
from .._core.problem import Problem
from .._kernels.factor import triangular
from .._types import Bools, Floats, Ints

LEAST_PARTIAL_R2 = 0.1  # a term that explains less of what the others leave would only lengthen an equation
CHANCE = 1e-4  # of taking a term that has no part in an equation; small, since hundreds may be tried
GRAM_ROUNDING = 1e-12  # a share of a variance that is this small is lost in the rounding of the correlations
NO_GAIN = 1e-9  # a partial R² that is only rounding


class Regression(NamedTuple):
    """The least-squares fit of a vector on some columns, all of which have length one."""

    coefficients: Floats
    inverse: Floats  # of the columns' triangular root
    rss: float

    @property
    def spread(self) -> Floats:
        """The standard errors of the coefficients, if the errors had variance one."""
        return lengths(self.inverse.T)

    @property
    def partial_r2(self) -> Floats:
        """For each column, the share that it explains of what the other columns leave."""
        return self.partial_given(self.spread)

    def partial_given(self, spread: Floats) -> Floats:
        """`partial_r2` from a `spread` computed before, which all fits on the same columns share."""
        gain = np.square(self.coefficients / spread)
        return gain / (gain + self.rss)

    def joint_r2(self, among: Bools) -> float:
        """The partial R² of several columns together."""
        covariance_root = triangular(self.inverse[among].T)
        gain = np.square(self.coefficients[among] @ invert_triangle(covariance_root)).sum()
        return float(gain / (gain + self.rss))


def regress(columns: Floats, vectors: Floats) -> list[Regression]:
    """Regress each column of `vectors` on the same independent `columns`."""
    count = columns.shape[1]
    root = triangular(np.column_stack([columns, vectors]))
    inverse = invert_triangle(root[:count, :count])
    coefficients, rss = (inverse @ root[:count, count:]).T, lengths(root[count:, count:]) ** 2
    return [Regression(own, inverse, left) for own, left in zip(coefficients, rss, strict=True)]


def least_partial(df: int) -> float:
    """The partial R² from which a term matters, given the residual degrees of freedom.

    That of an unrelated term has the distribution Beta(1/2, df/2), so with few rows the bar is higher.
    """
    return max(LEAST_PARTIAL_R2, float(special.betaincinv(0.5, max(df, 1) / 2, 1 - CHANCE)))


class Explainer:
    """Explains vectors by a problem's terms. A vector has length one, like a column of `problem.x.unit`."""

    def __init__(self, problem: Problem) -> None:
        self._unit, self._problem = problem.x.unit, problem

    @cached_property
    def gram(self) -> Floats:
        """The correlations of the terms."""
        return self._unit.T @ self._unit

    @cached_property
    def _vifs(self) -> Floats:
        return np.square(lengths(self._problem.x.basis.inverse.T))

    def direct(self, row: Floats) -> Bools:
        """Whether each term has a partial correlation that matters with a term or a combination of terms.

        `row` is the latter's row of the inverse root. The cosine between two such rows is, up to its sign,
        the correlation that remains given all other terms.
        """
        basis, found = self._problem.x.basis, np.zeros(self._problem.size, dtype=bool)
        partial_r2 = np.square(basis.inverse @ row) / self._vifs / (row @ row)
        found[basis.independent] = partial_r2 >= least_partial(self._problem.residual_df)
        return found

    def support(
        self, vector: Floats, allowed: Bools, first: Bools | None = None, goal: float = 1.0, most: int = 10**6
    ) -> Ints:
        """Choose at most `most` of the `allowed` terms to explain the vector, starting with those in `first`.

        The best further term is added for as long as it matters, or more than the share `goal` of the
        vector's variance is left.
        """
        selection = _ForwardSelection(self.gram, vector @ self._unit, allowed)
        if first is not None:
            for term in np.flatnonzero(first & allowed)[::-1][:most].tolist():
                selection.add(term)
        while len(selection.chosen) < most and selection.rss > GRAM_ROUNDING:
            gains, needed = selection.gains(), NO_GAIN
            if selection.rss <= goal:
                df = self._problem.rows - self._problem.unpenalised - len(selection.chosen) - 1
                needed = least_partial(df)
            if gains.max() <= needed * selection.rss:
                break
            selection.add(int(gains.argmax()))
        return np.sort(np.array(selection.chosen, dtype=int))

    def fit(self, vector: Floats, terms: Ints) -> Regression:
        """Regress the vector on some terms."""
        return regress(self._unit[:, terms], vector)[0]


class _ForwardSelection:
    """A regression that grows by one term at a time. Each is one step of Cholesky on the correlations."""

    def __init__(self, gram: Floats, inner: Floats, allowed: Bools) -> None:
        self.chosen: list[int] = []
        self.rss = 1.0
        self._gram, self._allowed = gram, allowed.copy()
        self._inner = inner  # of each term with the residual of the vector
        self._left = gram.diagonal()  # the variance of each term that the chosen ones leave
        self._rows = np.empty((8, len(gram)))  # of Cholesky's root; the room doubles when it is used up

    def gains(self) -> Floats:
        """By how much each term would lower `rss`."""
        usable = self._allowed & (self._left > GRAM_ROUNDING)
        return np.where(usable, self._inner * self._inner / self._left, 0.0)

    def add(self, term: int) -> None:
        """Take a term into the regression."""
        count = len(self.chosen)
        if count == len(self._rows):
            self._rows = np.vstack([self._rows, self._rows])
        earlier, length = self._rows[:count], np.sqrt(max(self._left[term], GRAM_ROUNDING))
        row = self._rows[count] = (self._gram[term] - earlier[:, term] @ earlier) / length
        along = self._inner[term] / length
        self._inner = self._inner - along * row
        self._left = self._left - row * row
        self.rss -= along * along
        self._allowed[term] = False
        self.chosen.append(term)
