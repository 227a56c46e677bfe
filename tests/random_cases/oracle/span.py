"""Which columns of a matrix are independent, given the rounding that each can carry."""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtrtri

from . import Undecidable

# The manual calls a dependency exact if it holds to within the columns' rounding. That rounding is only an
# estimate, so a residual of between these multiples of it can fairly be called either zero or not.
DOUBTFUL = (0.5, 30.0)
COARSE = 1e-8  # a relative rounding above this is that of float32


def lengths(matrix):
    return np.sqrt(np.square(matrix).sum(axis=0))


def inverse(triangle):
    """By way of the transpose, with which LAPACK keeps `triangle @ inverse` nearest the identity."""
    return dtrtri(triangle.T, lower=True)[0].T if len(triangle) else triangle


def beyond_rounding(multiples):
    """Whether each of some values, given as multiples of their rounding, is more than that."""
    if np.any((multiples > DOUBTFUL[0]) & (multiples < DOUBTFUL[1])):
        raise Undecidable("a value is about as large as its rounding")
    return multiples > 1


def careful_qr(matrix):
    """Householder's method in long doubles, with each reflection aimed at the largest entry of its column.

    LAPACK's would mix a light row into a heavy one that has a zero there, which costs it its digits.
    """
    r, mirrors = matrix.astype(np.longdouble), []
    free, pivots = np.ones(len(r), dtype=bool), []
    for j in range(r.shape[1]):
        mirror = r[:, j] * free
        pivot = np.where(free, np.abs(mirror), -1).argmax()
        mirror[pivot] += np.copysign(np.sqrt(mirror @ mirror), mirror[pivot])
        mirror /= np.sqrt(mirror @ mirror / 2) or 1
        r[:, j:] -= np.outer(mirror, mirror @ r[:, j:])
        free[pivot], pivots, mirrors = False, [*pivots, pivot], [mirror, *mirrors]
    q = np.eye(len(r), dtype=np.longdouble)[:, pivots]
    for mirror in mirrors:
        q -= np.outer(mirror, mirror @ q)
    return q.astype(float), np.triu(r[pivots]).astype(float)


class Span:
    """Goes through the columns in order, and keeps each that the earlier ones do not explain.

    `matrix[:, kept]` is `q @ r`. `noise` is the length of the rounding error that each column can carry.
    `doubt` is explained under `combinations`. The `skipped` columns are never kept.
    """

    def __init__(self, matrix, noise, doubt=0.0, has_light_rows=False, skipped=()):
        self.doubt = doubt
        self.matrix, self.noise = matrix, np.maximum(noise, 1e-140)  # a column of zeros has none
        kept = np.setdiff1d(np.flatnonzero(beyond_rounding(lengths(matrix) / self.noise)), skipped)
        order = np.argsort(-lengths((matrix / self.noise).T))  # so that very light rows keep their digits
        qr = careful_qr if has_light_rows else np.linalg.qr
        while True:
            self.kept = kept[: len(matrix)]
            q, self.r = qr(matrix[order][:, self.kept])
            self.q = q[np.argsort(order)]
            own_noise = self.noise[self.kept]
            np.fill_diagonal(self.r, np.where(self.r.diagonal() == 0, 1e-9 * own_noise, self.r.diagonal()))
            self.inverse = inverse(self.r)
            # Column j of the inverse is the regression of column j on the earlier ones, over its residual.
            multiples = 1 / lengths(own_noise[:, None] * self.inverse)
            explained = np.flatnonzero(~(multiples > 1))
            beyond_rounding(multiples[: explained[0] + 1] if len(explained) else multiples)
            if not len(explained):
                break
            kept = np.delete(kept, explained[0])
        self.rank = len(self.kept)
        self.dropped = np.delete(np.arange(matrix.shape[1]), self.kept)

    def _parts(self, columns, noise):
        """Regress columns on the kept ones. Also give what each of those adds, in multiples of rounding."""
        coefficients = self.inverse @ (self.q.T @ columns)
        rounding = np.hypot(noise, lengths(self.noise[self.kept, None] * coefficients))
        return coefficients, np.abs(coefficients) / lengths(self.inverse.T)[:, None] / rounding, rounding

    @cached_property
    def combinations(self):
        """The matrix C for which `matrix[:, kept] @ C` is the whole matrix.

        Setting a coefficient within the rounding of float32 to zero moves the data in their seventh digit,
        and leaving it is just as right. So a jittered model goes back by the share `doubt` of that move.
        """
        combinations = self.equations.copy()
        if self.doubt and len(self.dropped):
            columns = self.matrix[:, self.dropped]
            coefficients, _, rounding = self._parts(columns, self.noise[self.dropped])
            doubt = self.doubt * (rounding > COARSE * lengths(columns))
            combinations[:, self.dropped] += doubt * (coefficients - combinations[:, self.dropped])
        return combinations

    @cached_property
    def equations(self):
        """The `combinations` in which each coefficient that is only rounding is exactly zero."""
        combinations = np.zeros((self.rank, self.matrix.shape[1]))
        combinations[np.arange(self.rank), self.kept] = 1.0
        if not len(self.dropped):
            return combinations
        coefficients, parts, rounding = self._parts(self.matrix[:, self.dropped], self.noise[self.dropped])
        combinations[:, self.dropped] = coefficients
        for column, needed, own in zip(self.dropped, beyond_rounding(parts).T, rounding, strict=True):
            if not needed.all():
                combinations[:, column] = self._sparse(self.matrix[:, column], needed, own)
        return combinations

    def _sparse(self, column, needed, rounding):
        """The coefficients of a column on the needed ones, and on any more that its equation takes.

        Two columns can each be needless beside the other, although one of them is needed. They are then
        left out one at a time, the least needed first.
        """
        used = needed
        while True:
            q, r = np.linalg.qr(self.matrix[:, self.kept[used]])
            coefficients = np.zeros(self.rank)
            coefficients[used] = inverse(r) @ (q.T @ column)
            if used is needed:
                if np.linalg.norm(self.q.T @ (column - q @ (q.T @ column))) < DOUBTFUL[1] * rounding:
                    return coefficients
                used = np.ones(self.rank, dtype=bool)
                continue
            parts = np.abs(coefficients[used]) / lengths(inverse(r).T) / rounding
            if beyond_rounding(parts.min()):
                return coefficients
            used[np.flatnonzero(used)[parts.argmin()]] = False

    @cached_property
    def null(self):
        """One column for each exact dependency, such that `matrix @ null` is zero."""
        null = np.eye(self.matrix.shape[1])[:, self.dropped]
        null[self.kept] = -self.equations[:, self.dropped]
        return null

    @property
    def has_poor_basis(self):
        """Whether the kept columns give another only as a difference that cancels five digits."""
        sizes = lengths(self.matrix)
        return bool((sizes[self.kept] @ np.abs(self.equations) > 1e5 * sizes).any())

    @cached_property
    def involved(self):
        """Whether each column is in an exact dependency."""
        return (self.null != 0).any(axis=1)

    def residuals(self, columns):
        """What the kept columns leave of others. The second projection removes the rounding of the first."""
        for _ in range(2):
            columns = columns - self.q @ (self.q.T @ columns)
        return columns

    def residual_in_roundings(self, column, noise):
        """The length of a column's residual, as a multiple of the rounding that it can carry."""
        rounding = self._parts(column[:, None], noise)[2][0]
        return np.linalg.norm(self.residuals(column)) / rounding if rounding else 0.0
