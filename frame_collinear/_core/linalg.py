"""Decompositions of small matrices that stay accurate when columns differ greatly in size."""

from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, qr

from .._blocks.strips import strips, unbuffered
from .._blocks.threads import single_threaded_blas
from .._cached import cached_property
from .._errors import CollinError
from .._types import Floats, Ints

GRAM_CONDITION = 300.0  # up to this condition number, the eigenvalues of A A' keep eleven digits
GRAM_MOST_CONDITION = 1e8  # beyond this one, A A' no longer even shows which directions are the weak ones
GRAM_SIZE = 100  # for a matrix smaller than this, a plain SVD is quick
PLAIN_SVD_CONDITION = 1e5  # up to this condition number, a plain SVD keeps eleven digits of every value
UNLIKE_SIZES = 100.0  # only if columns differ by more than this can Jacobi's method gain digits
PANEL = 32  # columns that LAPACK reflects at a time
SAFE_LENGTHS = (1e-140, 1e140)  # the squares of these are still far inside float64


def lengths(matrix: Floats) -> Floats:
    """The length of each column, without overflow or underflow in the squares."""
    result = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    risky = ~((result > SAFE_LENGTHS[0]) & (result < SAFE_LENGTHS[1]))
    if risky.any():
        risky &= matrix.any(axis=0)
        peak = np.abs(matrix[:, risky]).max(axis=0, initial=0.0)
        result[risky] = peak * np.linalg.norm(matrix[:, risky] / peak, axis=0)
    return result


def nonzero(divisors: Floats) -> Floats:
    """Divisors with one in place of zero."""
    return np.where(divisors > 0, divisors, 1.0)


def invert_triangle(triangle: Floats) -> Floats:
    """The inverse of an upper triangular matrix; infinite if it is singular.

    With X = QR, the columns of `X @ inverse` are orthonormal only if `R @ inverse` is the identity to
    rounding. LAPACK makes sure of `inverse @ R` instead, and the other product can be worse by the condition
    number. So it is given the transpose.
    """
    if not triangle.size:
        return triangle.copy()
    # SciPy has threads of its own, which would spin against NumPy's.
    with single_threaded_blas() if len(triangle) > GRAM_SIZE else nullcontext():
        inverse, singular = lapack.dtrtri(triangle.T, lower=True)
    return np.full_like(triangle, np.inf) if singular else inverse.T


def orthonormal(matrix: Floats) -> Floats:
    """Orthonormal columns with the same span. Pivoting, with the longest rows first, keeps the short rows."""
    order = np.argsort(-lengths(matrix.T), kind="stable")
    return np.asarray(qr(matrix[order], mode="economic", pivoting=True)[0][np.argsort(order)])


def condition(triangle: Floats) -> float:
    """The condition number, from the inverse so that unequal column sizes cost no digits."""
    sizes = lengths(triangle)
    inverse = invert_triangle(triangle / nonzero(sizes))
    if not np.isfinite(inverse).all():
        return np.inf
    return float(np.linalg.norm(triangle, 2) * np.linalg.norm(inverse / sizes[:, None], 2))


@dataclass(frozen=True)
class Scaled:
    """A matrix times a multiplier for each column. Most wide designs never need the product as a whole."""

    matrix: Floats
    multipliers: Floats

    @cached_property
    def whole(self) -> Floats:
        return self.matrix * self.multipliers

    def row_gram(self) -> Floats:
        """The cross-product of the rows."""
        gram = np.zeros((len(self.matrix),) * 2)
        with unbuffered():
            for strip in strips(*self.matrix.shape):
                part = self.matrix[:, strip] * self.multipliers[strip]
                gram += part @ part.T
        return gram

    def combined(self, weights: Floats) -> Floats:
        """Some combinations of the rows."""
        rows = weights @ self.matrix
        rows *= self.multipliers
        return rows


@dataclass(frozen=True)
class RowSpectrum:
    """The SVD A = U diag(d) V' of a matrix with no more rows than columns.

    V' costs as much as all the rest, so it is computed only on request.
    """

    source: Scaled
    left: Floats
    singular: Floats
    weak: Floats  # the last rows of V', which U' A / d would give with too few digits

    def right(self, multipliers: Floats | float = 1.0) -> Floats:
        """V', with a multiplier for each row."""
        rows = self.source.combined((self.left * (multipliers / self.singular)).T)
        strong = len(self.left) - len(self.weak)
        rows[strong:] = self.weak * np.broadcast_to(multipliers, len(rows))[strong:, None]
        return rows


def row_spectrum(source: Scaled) -> RowSpectrum | None:
    """The SVD from the eigenvectors of A A'. None if A is nearly singular, or its squares are out of range.

    Small eigenvalues lose digits. So their directions are measured again on A itself, once what they have
    of the strong directions has been taken out.
    """
    gram = source.row_gram()
    if not (np.isfinite(gram).all() and gram.diagonal().max() > 1e-250):
        return None
    squares, left = (np.ascontiguousarray(part[..., ::-1]) for part in np.linalg.eigh(gram))
    strong = int((squares * GRAM_CONDITION**2 > squares[0]).sum())
    if strong == len(squares):
        return RowSpectrum(source, left, np.sqrt(squares), source.matrix[:0])
    known, rest = left[:, :strong], source.combined(left[:, strong:].T)
    shared = known.T @ (source.matrix @ (rest * source.multipliers).T) / squares[:strong, None]
    rest -= source.combined((known @ shared).T)
    again = row_spectrum(Scaled(rest, np.ones(rest.shape[1])))
    if again is None or not again.singular[-1] * GRAM_MOST_CONDITION > np.sqrt(squares[0]):
        return None
    left = np.hstack([known + left[:, strong:] @ shared.T, (left[:, strong:] - known @ shared) @ again.left])
    return RowSpectrum(source, left, np.append(np.sqrt(squares[:strong]), again.singular), again.right())


def svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """U, d and V' of a matrix of full rank, with the small values accurate under any column scaling."""
    rows, columns = matrix.shape
    if not matrix.size:
        return np.zeros((rows, 0)), np.zeros(0), np.zeros((0, columns))
    if columns >= max(rows, GRAM_SIZE) and (quick := row_spectrum(Scaled(matrix, np.ones(columns)))):
        left, singular, right = quick.left, quick.singular, quick.right()
    else:
        left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    if singular[-1] * PLAIN_SVD_CONDITION < singular[0]:
        sizes = lengths(matrix)
        if sizes.max() > UNLIKE_SIZES * sizes[sizes > 0].min():
            return _jacobi_svd(matrix)
    return left, singular, right


def _jacobi_svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """The SVD by Jacobi's method, which is slower, but whose accuracy does not depend on the scaling."""
    if len(matrix) < matrix.shape[1]:
        left, singular, right = _jacobi_svd(matrix.T)
        return right.T, singular, left.T
    singular, left, right, work, _, failed = lapack.dgejsv(matrix, joba=2, jobr=0, jobt=0, jobp=0)
    if failed:
        raise CollinError("The columns differ too much in size for this decomposition. Use scale='std'.")
    return left, singular * (work[0] / work[1]), right.T


def qr_of_columns(triangle: Floats, kept: Ints) -> tuple[Floats, Floats]:
    """Q and R of some columns of an upper triangular matrix, which are given in rising order.

    Their own rows are still a triangle, so only the other rows have to be folded in. If those are few, that
    takes a small part of the work of a plain decomposition.
    """
    others = np.setdiff1d(np.arange(len(triangle)), kept)
    if len(kept) < GRAM_SIZE or not 0 < len(others) <= len(kept) / 2:
        return np.linalg.qr(triangle[:, kept])
    columns = triangle[:, kept]
    with single_threaded_blas():
        upper, reflectors, factors, _ = lapack.dtpqrt(
            0, min(PANEL, len(kept)), columns[kept], columns[others]
        )
        own, rest, _ = lapack.dtpmqrt(
            0, reflectors, factors, np.eye(len(kept), order="F"), np.zeros_like(reflectors), overwrite_a=True
        )
    rotation = np.empty_like(columns)
    rotation[kept], rotation[others] = own, rest
    return rotation, upper
