"""The one decision on rank, and the split of terms into a basis and exact combinations of it.

Each column comes with a *tolerance*: the rounding that its stored values can carry, relative to
its length. Measured in those units, an exact dependency is a singular value of at most one.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .._cached import cached_property
from .._types import Bools, Floats, Ints
from .linalg import RowSpectrum, Scaled, invert_triangle, lengths, qr_of_columns, row_spectrum

SPLIT_FIRST_FROM = 100  # terms; an SVD then costs more than the split that most callers need anyway
LARGEST_PANEL = 128  # so many columns are decomposed at a time, at which BLAS is about at full speed
MOST_SIFTED = 50  # terms can be tried one at a time in a few milliseconds
LEAST_MISFIT = 1e-10  # an equation that holds to this share of its term's length is always good enough
CANCELLING = 1e-14  # or to this share of the lengths that it adds up, which no arithmetic can better by much


@dataclass(frozen=True)
class Basis:
    """The independent terms X = QR, and the others as combinations of them. All columns have length one."""

    independent: Ints
    dependent: Ints
    rotation: Floats | None  # Q, in the rows of the root; None if the root is triangular already
    triangle: Floats  # R
    inverse: Floats  # of R
    coefficients: Floats  # independent by dependent terms; exactly zero where a term takes no part

    @cached_property
    def involved(self) -> Bools:
        """Whether each term is part of an exact dependency."""
        involved = np.ones(len(self.independent) + len(self.dependent), dtype=bool)
        involved[self.independent] = self.coefficients.any(axis=1)
        return involved

    def expansion(self) -> Floats:
        """The matrix that gives every term from the independent ones."""
        expansion = np.zeros((len(self.independent), len(self.involved)))
        expansion[np.arange(len(self.independent)), self.independent] = 1.0
        expansion[:, self.dependent] = self.coefficients
        return expansion

    def null(self) -> Floats:
        """A column for each exact dependency, with the coefficients by which the terms add up to zero."""
        null = np.zeros((len(self.involved), len(self.dependent)))
        null[self.independent], null[self.dependent] = -self.coefficients, np.eye(len(self.dependent))
        return null


class Rank:
    """The rank of a root whose columns have length one or are zero. A square root must be triangular."""

    def __init__(self, unit: Scaled, tolerance: Floats, centred: bool) -> None:
        self._unit, self._tolerance = unit, tolerance
        # The misfit of an equation. Centring shortens a column and so raises its tolerance. Uncentred columns
        # get more room instead, so that "0 + g" finds the same terms dependent as "g" does.
        self._allowed = max(LEAST_MISFIT, (10 if centred else 1000) * tolerance.max(initial=0.0))
        self.row_spectrum: RowSpectrum | None = None  # of a wide design of full rank
        self._inverse: Floats | None = None
        rows, columns = unit.matrix.shape
        if rows == columns:
            self._inverse = invert_triangle(unit.whole)
            # The Frobenius norm bounds the largest singular value, and spares most designs an SVD.
            if np.linalg.norm(tolerance[:, None] * self._inverse) < 1:
                self.value = columns
                return
            if columns >= SPLIT_FIRST_FROM and self._proves_rank(*self._by_diagonal):
                self.basis = self._by_diagonal[0]
                self.value = len(self.basis.independent)
                return
        elif rows:
            spectrum = row_spectrum(unit)
            if spectrum is not None and spectrum.singular[-1] > tolerance.max():
                self.value, self.row_spectrum = rows, spectrum
                return
        self.value = int((np.linalg.svd(unit.whole / tolerance, compute_uv=False) > 1).sum()) if rows else 0

    @cached_property
    def basis(self) -> Basis:
        """The split in which the later term of each dependency is the dependent one."""
        unit, tolerance, count = self._unit.whole, self._tolerance, len(self._tolerance)
        if self.value == count:
            assert self._inverse is not None
            return Basis(np.arange(count), np.arange(0), None, unit, self._inverse, np.zeros((count, 0)))
        if len(unit) == count:
            basis, misfit = self._by_diagonal
            # This is the test of `_first_independent`.
            are_independent = lengths(tolerance[basis.independent, None] * basis.inverse) < 1
            if (
                len(are_independent) == self.value
                and are_independent.all()
                and (misfit <= self._allowed).all()
            ):
                return basis
        noisy = unit / tolerance
        chosen = _first_independent(noisy, self.value)
        if len(chosen) == self.value:
            basis, misfit = self._split(chosen)
            if (misfit <= self._allowed).all():
                return basis
        # The first columns are barely independent, and so make a poor basis for the others.
        _, order = scipy.linalg.qr(noisy, mode="r", pivoting=True)
        return self._split(np.sort(order[: self.value]))[0]

    @cached_property
    def _by_diagonal(self) -> tuple[Basis, Floats]:
        """The split that a triangular root suggests, with its misfits.

        A term whose diagonal entry is above its noise is independent of all before it. So if there are as
        many of those as the rank, they are the first independent terms.
        """
        return self._split(np.flatnonzero(np.abs(self._unit.whole.diagonal()) > self._tolerance))

    def _proves_rank(self, basis: Basis, misfit: Floats) -> bool:
        """Whether a split proves the rank that an SVD would give.

        In units of the noise, no singular value of the chosen terms is under one, and what they leave of the
        others is shorter than one in all. So as many singular values are over one as terms are chosen.
        """
        of_chosen = np.linalg.norm(self._tolerance[basis.independent, None] * basis.inverse)
        return bool(of_chosen < 1 and np.linalg.norm(misfit / self._tolerance[basis.dependent]) < 1)

    def _split(self, independent: Ints) -> tuple[Basis, Floats]:
        """The basis of these terms, and the length of what it leaves of each other term."""
        unit, tolerance = self._unit.whole, self._tolerance
        dependent = np.setdiff1d(np.arange(unit.shape[1]), independent)
        is_triangular = len(unit) == unit.shape[1]
        rotation, triangle = (
            qr_of_columns(unit, independent) if is_triangular else np.linalg.qr(unit[:, independent])
        )
        inverse = invert_triangle(triangle)
        inside = rotation.T @ unit[:, dependent]
        coefficients = inverse @ inside
        # Without this step of refinement, a term that takes no part could get more than its noise.
        coefficients += inverse @ (inside - triangle @ coefficients)
        misfit = lengths(unit[:, dependent] - rotation @ inside)
        noise = np.hypot(tolerance[dependent], lengths(tolerance[independent, None] * coefficients))
        needed = np.abs(coefficients) > np.outer(lengths(inverse.T), noise)
        # A coefficient within the noise is set to zero, if the equation then holds about as well.
        for j in np.flatnonzero(~needed.all(axis=0) & coefficients.any(axis=0)):
            for sparse in _sparser(triangle, inside[:, j], coefficients[:, j], needed[:, j], noise[j]):
                allowed = max(self._allowed, CANCELLING * np.abs(sparse).sum())
                if np.linalg.norm(triangle @ sparse - inside[:, j]) <= min(4 * noise[j], allowed):
                    coefficients[:, j] = sparse
                    break
        return Basis(independent, dependent, rotation, triangle, inverse, coefficients), misfit


def _sparser(triangle: Floats, column: Floats, full: Floats, needed: Bools, noise: float) -> Iterator[Floats]:
    """Yield coefficients of a column that have more zeros than the `full` ones, the sparsest first.

    The first has only the `needed` terms. But two terms can each be needless beside the other, although one
    of them is needed. So for the second they are left out one at a time, the least needed first.
    """
    sparse = np.where(needed, full, 0.0)
    # In a large design the solves add up, so they are made only where the zeros have changed something.
    is_moved = len(full) <= LARGEST_PANEL or np.abs(full - sparse).max() > CANCELLING
    if is_moved and 0 < needed.sum() <= LARGEST_PANEL:
        sparse[needed] = np.linalg.lstsq(triangle[:, needed], column, rcond=0.0)[0]
    yield sparse
    used = np.arange(len(full))
    while 0 < len(used) <= MOST_SIFTED:
        rotation, own = np.linalg.qr(triangle[:, used])
        inverse = invert_triangle(own)
        sparse = np.zeros(len(full))
        sparse[used] = inverse @ (rotation.T @ column)
        parts = np.abs(sparse[used]) / lengths(inverse.T)
        if parts.min() > noise:
            yield sparse
            return
        used = np.delete(used, parts.argmin())


def _first_independent(noisy: Floats, rank: int) -> Ints:
    """Take columns in order, and skip each that those already taken explain to within the noise.

    The columns are in units of their noise. A column of the inverse triangle has the length
    sqrt(1 + |coefficients|²) / residual, so a column is independent if that is under one. The columns are
    tried in panels, which grow for as long as all of them pass.
    """
    rows, columns = noisy.shape
    q, inverse = np.zeros((rows, rank), order="F"), np.zeros((rank, rank), order="F")
    chosen: list[int] = []
    at, width = 0, 8
    while at < columns and len(chosen) < rank:
        taken = len(chosen)
        known = q[:, :taken]
        panel = noisy[:, at : at + min(width, rank - taken)]
        inside = known.T @ panel
        outside = panel - known @ inside
        outside -= known @ (known.T @ outside)  # a second time, for what rounding has left
        new_q, corner = np.linalg.qr(outside)
        regular = _leading(np.abs(corner.diagonal()) > 1)
        corner = invert_triangle(corner[:regular, :regular])
        above = -inverse[:taken, :taken] @ (inside[:, :regular] @ corner)
        good = _leading(np.hypot(lengths(above), lengths(corner)) < 1)
        new = slice(taken, taken + good)
        q[:, new] = new_q[:, :good]
        inverse[:taken, new], inverse[new, new] = above[:, :good], corner[:good, :good]
        chosen += range(at, at + good)
        at += min(good + 1, panel.shape[1])
        width = min(2 * good + 1, LARGEST_PANEL)
    return np.array(chosen, dtype=int)


def _leading(passed: Bools) -> int:
    """How many pass before the first that does not."""
    return int(np.argmin(np.append(passed, False)))
