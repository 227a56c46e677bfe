"""Least squares on the dummies of fixed effects, from their cross-tabulations alone.

Let D be the dummies of the categorical with most levels, and Z those of the others. D'WD is diagonal, so D is
eliminated by taking means. With C = D'WZ, and S = inv(D'WD) C the mean of Z in each level of D, what is left
is the system A = Z'WZ - C'S, which has a row for each level of Z. It is solved directly, by Cholesky.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from .._kernels.crosstabs import CrossTabs
from .._kernels.factor import EPSILON
from .._kernels.fingerprint import uniform
from .._kernels.within import CodedEffects, Leverage, LeverageByCells, LeverageByScores
from .._types import Bools, Floats, Ints
from .linalg import invert_triangle, nonzero

# A singular system shows an estimated error near 1. Above this one, the rank is found from the counts.
SURELY_REGULAR = 1e-6
# In the system of counts with a unit diagonal, rounding leaves a pivot under 1e-12, and one linking row
# among a billion leaves 1e-9.
LEAST_PIVOT = 1e-10
# Up to so many other levels, scores are as quick as a table of cells.
FEW_LEVELS = 32
# A dense product does about so many operations in the time that a sparse one does one.
DENSE_SPEEDUP = 100
STRIP_CELLS = 1_000_000  # of a temporary array


@dataclass(frozen=True)
class Dummies:
    """The factorised normal equations of the dummies. A level without rows gets an effect of zero."""

    totals: list[Floats]  # for each categorical, the weight of each level
    shares: Any  # S, sparse
    independent: Ints  # the other levels that have an effect of their own; the rest are references
    scales: Floats  # the root of A's diagonal, at those levels
    triangle: Floats  # the Cholesky root of that part of A, scaled to a unit diagonal
    error: float  # about the relative error of a solution
    unlinked: Floats | None  # a solution of A v = 0 other than a constant for each categorical, if any
    by_scores: bool  # whether leverages come from scores

    @classmethod
    def of(cls, counts: CrossTabs, weights: CrossTabs) -> "Dummies":
        """Factorise the system. The rank does not depend on the weights, so the counts settle any doubt."""
        system, shares = _reduced_system(weights)
        diagonal, windows = system.diagonal(), _windows(weights.totals)
        linking = diagonal > 0  # a level that is nested in the first categorical adds nothing to it
        chosen = linking.copy()
        for window in windows:  # a categorical's dummies sum to one; the heaviest makes the best reference
            chosen[window.start + diagonal[window].argmax()] = False
        independent: Ints = np.flatnonzero(chosen)
        null: Floats = np.zeros(len(system))
        cancellation = _cancellation(weights, diagonal)
        triangle, inverse_norm = _cholesky(system, independent)
        if not EPSILON * cancellation * inverse_norm < SURELY_REGULAR:
            of_counts = system if counts is weights else _reduced_system(counts)[0]
            independent, null = _independent_levels(of_counts, None if counts is weights else diagonal)
            triangle, inverse_norm = _cholesky(system, independent, insist=True)

        null[~linking] = _unlike(len(system))[~linking]
        levels = sum(np.count_nonzero(own) for own in weights.totals[1:])
        return cls(
            totals=weights.totals,
            shares=shares,
            independent=independent,
            scales=np.sqrt(diagonal[independent]),
            triangle=triangle,
            error=min(EPSILON * cancellation * max(inverse_norm, 1.0), 1.0),
            unlinked=null if levels - len(independent) > len(windows) else None,
            by_scores=len(independent) <= FEW_LEVELS,
        )

    @property
    def rank(self) -> int:
        """The rank of all the dummies together."""
        return int(np.count_nonzero(self.totals[0])) + len(self.independent)

    def solve(self, sums: list[Floats]) -> list[Floats]:
        """The effects on some columns, from their sums. Both are a table for each categorical."""
        means = sums[0] / nonzero(self.totals[0])[:, None]
        if len(sums) == 1:
            return [means]
        return self.by_categorical(means, self._solve(np.vstack(sums[1:]) - self.shares.T @ sums[0]))

    def by_categorical(self, means: Floats, others: Floats) -> list[Floats]:
        """The effects of each categorical, given the means in the first and the effects of the others."""
        return [means - self.shares @ others, *(others[window] for window in _windows(self.totals))]

    def solve_coded(self, sums: list[Any]) -> tuple[CodedEffects, Floats]:
        """`solve` for sparse sums. It also gives the cross-product of the fitted values."""
        means = _divided(sums[0], self.totals[0])
        rest = np.vstack([np.zeros((0, means.shape[1])), *(own.toarray() for own in sums[1:])])
        rest -= (self.shares.T @ sums[0]).toarray()
        others = self._solve(rest)
        return CodedEffects(means, self.shares, others), _product(sums[0], means) + rest.T @ others

    def _solve(self, right: Floats) -> Floats:
        solution, scales = np.zeros(right.shape), self.scales[:, None]
        if len(scales) and right.size:
            solution[self.independent] = (
                lapack.dpotrs(self.triangle, right[self.independent] / scales)[0] / scales
            )
        return solution

    def corrected(self, gram: Floats) -> "Dummies":
        """The same system with a better root, given the cross-product of its `scores` on the rows.

        The rows keep digits that forming A has lost: the error falls to that of a QR decomposition.
        """
        scales = np.sqrt(nonzero(gram.diagonal()))
        triangle, inverse_norm = _cholesky(gram, np.arange(len(gram)), insist=True)
        error = max(EPSILON * inverse_norm, float(np.sqrt(EPSILON * self.error)))
        return replace(self, triangle=triangle * scales @ self.triangle, error=error, by_scores=True)

    def leverage(self) -> Leverage:
        """Tables for a row's leverage: 1 / (its first level's weight) + z' inv(A) z, with z its Z less S."""
        return self._cells() if len(self.independent) and not self.by_scores else self.scores()

    def leverage_at(self, first: int, others: list[int]) -> float:
        """The leverage per unit of weight at one combination of levels, which need not occur in the rows."""
        centred = -self.shares[[first]].toarray().T
        centred[others] += 1.0
        return float(1 / nonzero(self.totals[0])[first] + np.sum(centred * self._solve(centred)))

    def scores(self) -> LeverageByScores:
        """The tables that give inv(R') z, where R is the root of A."""
        others = np.zeros((len(self.independent), self.shares.shape[1]))
        others[:, self.independent] = invert_triangle(self.triangle).T / self.scales
        first = np.ascontiguousarray(-(self.shares @ others.T).T)
        return LeverageByScores(1 / nonzero(self.totals[0]), first, others)

    def _cells(self) -> LeverageByCells:
        """Expand z' inv(A) z into parts that depend on one level or on two."""
        shares, count = self.shares, self.shares.shape[1]
        upper = lapack.dpotri(self.triangle)[0] / self.scales / self.scales[:, None]
        inverse = np.zeros((count, count))
        inverse[np.ix_(self.independent, self.independent)] = upper + np.triu(upper, 1).T
        firsts = np.repeat(np.arange(shares.shape[0]), np.diff(shares.indptr))
        mixed = _product_at_entries(shares, inverse)
        return LeverageByCells(
            base=1 / nonzero(self.totals[0]) + np.bincount(firsts, shares.data * mixed, shares.shape[0]),
            cells=firsts * count + shares.indices,
            by_cell=inverse.diagonal()[shares.indices] - 2 * mixed,
            between=2 * inverse if len(self.totals) > 2 else np.zeros((0, count)),
        )


def levels_without_singletons(counts: CrossTabs) -> list[Bools]:
    """For each categorical, which levels keep rows once every row that is alone in a level has gone.

    Dropping such a row can leave another alone. To follow that without the rows, each level carries the sums
    of its rows' codes in the other categoricals. When one row is left, those sums are its codes.
    """
    left, every = [own.copy() for own in counts.totals], range(len(counts.totals))
    code_sums = {}
    for a, b in permutations(every, 2):
        table = counts.pairs[a, b] if a < b else counts.pairs[b, a].T
        code_sums[a, b] = table @ np.arange(table.shape[1], dtype=float)
    pending = [(a, np.flatnonzero(left[a] == 1)) for a in every]
    while pending:
        a, levels = pending.pop()
        levels = np.unique(levels[left[a][levels] == 1])
        if not len(levels):
            continue
        codes = [levels if b == a else code_sums[a, b][levels].astype(int) for b in every]
        for b in every:
            np.subtract.at(left[b], codes[b], 1)
        for (b, c), sums in code_sums.items():
            np.subtract.at(sums, codes[b], codes[c])
        pending += [(b, codes[b]) for b in every if b != a]
    return [own > 0 for own in left]


def _windows(totals: list[Floats]) -> list[slice]:
    """Where each of the other categoricals lies among the other levels."""
    ends = np.cumsum([0, *map(len, totals[1:])]).tolist()
    return list(map(slice, ends, ends[1:]))


def _reduced_system(tabs: CrossTabs) -> tuple[Floats, Any]:
    """A and S."""
    from scipy.sparse import csr_matrix, hstack

    windows = _windows(tabs.totals)
    if not windows:
        return np.zeros((0, 0)), csr_matrix((len(tabs.totals[0]), 0))
    tables = [table for (a, _), table in tabs.pairs.items() if a == 0]
    cross = hstack(tables, format="csr") if len(tables) > 1 else tables[0]
    cross.sort_indices()
    shares = _divided(cross, tabs.totals[0])
    system = _product(cross, shares)
    np.negative(system, out=system)
    for (a, b), table in tabs.pairs.items():
        if a > 0:
            system[windows[a - 1], windows[b - 1]] += table.toarray()
            system[windows[b - 1], windows[a - 1]] = system[windows[a - 1], windows[b - 1]].T
    for window in windows:  # each row of this block sums to zero, which gives its diagonal without cancelling
        own = system[window, window]
        np.fill_diagonal(own, 0.0)
        np.fill_diagonal(own, -own.sum(axis=1))
    return system, shares


def _cancellation(tabs: CrossTabs, diagonal: Floats) -> float:
    """How far a level's heaviest cell exceeds what A keeps of the level. Rounding is enlarged by as much."""
    heaviest = np.zeros(len(diagonal))
    for b, window in enumerate(_windows(tabs.totals), start=1):
        np.maximum.at(heaviest[window], tabs.pairs[0, b].indices, tabs.pairs[0, b].data)
    return float((heaviest[diagonal > 0] / diagonal[diagonal > 0]).max(initial=1.0))


def _unit_diagonal(system: Floats, levels: Ints) -> Floats:
    """Some rows and columns of a symmetric matrix, scaled to a unit diagonal and in LAPACK's order."""
    part, scales = (
        system.take(levels, axis=0).take(levels, axis=1),
        np.sqrt(nonzero(system.diagonal()[levels])),
    )
    part /= scales
    part /= scales[:, None]
    return part.T


def _cholesky(system: Floats, levels: Ints, *, insist: bool = False) -> tuple[Floats, float]:
    """The root of a part of the system with a unit diagonal, and about the norm of that part's inverse.

    The norm is infinite if the part is singular. To `insist` is to raise the diagonal until it is not.
    """
    if not len(levels):
        return np.zeros((0, 0)), 1.0
    raised = 0.0
    while True:
        unit = _unit_diagonal(system, levels)
        np.fill_diagonal(unit, 1.0 + raised)
        triangle, failed = lapack.dpotrf(unit, overwrite_a=True)
        if not failed:
            return triangle, 1 / max(lapack.dpocon(triangle, 1.0)[0], EPSILON**2)
        if not insist or raised > len(levels):
            return triangle, np.inf
        raised = max(100 * raised, 10 * EPSILON)


def _independent_levels(system: Floats, heaviness: Floats | None) -> tuple[Ints, Floats]:
    """The levels of a largest regular part of the system, and a random solution of A v = 0.

    The levels that are left out become references. Where `heaviness` is given the heaviest are chosen, since
    effects that are measured from a light reference lose digits.
    """
    linking = np.flatnonzero(system.diagonal() > 0)
    root, order, rank, _ = lapack.dpstrf(_unit_diagonal(system, linking), tol=LEAST_PIVOT, overwrite_a=True)
    levels, spare = linking[order - 1], len(linking) - rank
    null = np.vstack([-scipy.linalg.solve_triangular(root[:rank, :rank], root[:rank, rank:]), np.eye(spare)])
    null /= np.sqrt(system.diagonal()[levels])[:, None]
    null /= np.abs(null).max(axis=0)
    solution = np.zeros(len(system))
    solution[levels] = null @ _unlike(len(system))[levels[rank:]]
    if heaviness is None:
        return np.sort(levels[:rank]), solution
    null[np.abs(null) < np.sqrt(LEAST_PIVOT)] = 0.0  # rounding, which a heavy level would enlarge
    order = scipy.linalg.qr(null.T * np.sqrt(heaviness[levels]), mode="r", pivoting=True)[1]
    return np.sort(levels[order[spare:]]), solution


def _unlike(count: int) -> Floats:
    """Numbers from 1 up, of which no two are near and no sums agree by more than chance."""
    return np.arange(1, count + 1) + np.abs(uniform(np.arange(count))) / 4


def _divided(table: Any, weights: Floats) -> Any:
    """A sparse table with each row divided by its weight."""
    result = table.copy()
    result.data /= np.repeat(nonzero(weights), np.diff(table.indptr))
    return result


def _is_sparse(table: Any) -> bool:
    """Whether a product over the entries of this table is quicker than a dense one."""
    pairs = np.square(np.diff(table.indptr), dtype=float).sum()
    return bool(DENSE_SPEEDUP * pairs < float(table.shape[0]) * table.shape[1] ** 2)


def _strips(count: int, width: int) -> Iterator[slice]:
    step = max(STRIP_CELLS // max(width, 1), 1)
    return (slice(start, start + step) for start in range(0, count, step))


def _product(left: Any, right: Any) -> Floats:
    """`left.T @ right` as a dense array, for two sparse tables with entries in the same places."""
    if _is_sparse(left):
        return np.asarray((left.T.tocsr() @ right).toarray())
    if left.shape[0] * left.shape[1] <= STRIP_CELLS:
        return np.asarray(left.toarray().T @ right.toarray())
    product = np.zeros((left.shape[1], right.shape[1]))
    for strip in _strips(*left.shape):
        product += left[strip].toarray().T @ right[strip].toarray()
    return product


def _product_at_entries(table: Any, matrix: Floats) -> Floats:
    """`table @ matrix`, only at the places where the sparse table has its entries."""
    found, counts = np.empty(table.nnz), np.diff(table.indptr)
    if not _is_sparse(table):
        for strip in _strips(*table.shape):
            part, start = table[strip], table.indptr[strip.start]
            rows = np.repeat(np.arange(part.shape[0]), counts[strip])
            found[start : start + part.nnz] = (part.toarray() @ matrix)[rows, part.indices]
        return found
    for count in np.unique(counts[counts > 0]).tolist():  # rows with equally many entries make one stack
        starts = table.indptr[:-1][counts == count]
        for strip in _strips(len(starts), count * count):
            entries = starts[strip, None] + np.arange(count)
            columns = table.indices[entries]
            among = matrix.take(columns[:, :, None] * len(matrix) + columns[:, None, :], mode="wrap")
            found[entries] = np.einsum("gij,gj->gi", among, table.data[entries])
    return found
