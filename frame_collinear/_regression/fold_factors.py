"""Read the factor of each of a few folds, whose rows may be scattered through the frame.

Gathering each fold's rows and factoring them always works, but it reads the memory many times over. So large
frames first try one pass in the frame's order, which sorts each block by fold while it is in the cache and
sums a Gram matrix for each fold. A fold whose Gram matrix is too ill-conditioned to keep its digits is then
gathered after all.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag, lapack

from .._blocks.readers import Span
from .._blocks.rows import Block, Rows, add_each
from .._core.linalg import lengths, nonzero
from .._core.problem import Problem
from .._kernels.factor import EPSILON, Audit, Factor
from .._kernels.factorize import FAST_VIF_SUM, SAFE_SQUARES, factorize
from .._types import Array, Floats

# With fewer rows than this, gathering is quick, since the frame stays in the cache.
MANY_ROWS = 20_000
# With more columns, the arithmetic outweighs gathering. With more folds, each has few rows in a block.
MOST_COLUMNS, MOST_FOLDS = 160, 32
# A fold is often less well conditioned than all rows, so rotate well before those reach the limit.
ROTATE_FROM = FAST_VIF_SUM / 20


@dataclass(frozen=True)
class FoldReader:
    """Folds are numbered from -1 to `count` - 1. A row with the number `count` belongs to none."""

    count: int
    options: dict[str, Any]  # with which the problem reads its blocks
    audit: Audit  # of all rows
    one_pass: bool  # whether to try the Gram matrices
    # For ill-conditioned columns: the matrix that takes a block to its principal components, whose Gram
    # matrix is well conditioned once it is scaled; and the one that takes a root of that back.
    rotation: tuple[Floats, Floats] | None = None

    @classmethod
    def of(cls, problem: Problem, count: int) -> "FoldReader":
        """Plan the reading from the factor of all rows."""
        factor = problem.factor
        one_pass = problem.rows >= MANY_ROWS and len(factor.shift) <= MOST_COLUMNS and count <= MOST_FOLDS
        rotation = None
        if one_pass:
            sizes = nonzero(lengths(factor.root))
            _, singular, axes = np.linalg.svd(factor.root / sizes)
            if np.sum(singular**-2.0) > ROTATE_FROM:
                rotation = block_diag(1.0, axes / sizes), axes * sizes
        return cls(count, problem.block_options, factor.audit, one_pass, rotation)

    def factors(self, rows: Rows, fold_of: Callable[[Span], Array], stretch: int) -> dict[int, Factor]:
        """The factor of each fold that has rows here. Positions are held for `stretch` rows at a time."""
        factors: dict[int, Factor] = {}
        pending = list(range(-1, self.count))
        if self.one_pass and rows.xp is np and rows.layout is None:
            grams, used = rows.reduce(partial(self._grams, fold_of), merge=add_each, **self.options)
            pending = [fold for fold in pending if used[fold + 1]]
            for fold in pending:
                if (factor := self._from_gram(grams[fold + 1], int(used[fold + 1]))) is not None:
                    factors[fold] = factor
            pending = [fold for fold in pending if fold not in factors]
        for fold, factor in _gathered(rows, fold_of, pending, stretch) if pending else ():
            factors[fold] = factors[fold] + factor if fold in factors else factor
        return factors

    def _grams(self, fold_of: Callable[[Span], Array], block: Block) -> tuple[Floats, Array]:
        """Each fold's Gram matrix in one block, and its number of used rows, from fold -1 on."""
        values: Any = block.values
        folds = fold_of(block.span)
        used = np.bincount(folds + 1, values[0] > 0, minlength=self.count + 2)
        if self.rotation is not None:
            values = self.rotation[0] @ values
        return grams_by_fold(values, folds, self.count), used

    def _from_gram(self, gram: Floats, used: int) -> Factor | None:
        """The factor with this Gram matrix, unless that loses more digits than `factorize` allows itself."""
        least, most = SAFE_SQUARES
        if not ((gram.diagonal() > least) & (gram.diagonal() < most)).all():
            return None
        sizes = np.sqrt(gram.diagonal())
        triangle, failed = lapack.dpotrf(gram / sizes / sizes[:, None])
        inflation = np.inf if failed else np.square(lapack.dtrtri(triangle)[0]).sum()
        if not inflation <= FAST_VIF_SUM:
            return None
        triangle *= sizes
        root = triangle[:, 1:] if self.rotation is None else triangle[:, 1:] @ self.rotation[1]
        offset, error = root[0] / triangle[0, 0], 4 * EPSILON * inflation
        return Factor.of(self.audit.clean(used), gram[0, 0], self.options["shift"], offset, root[1:], error)


def grams_by_fold(values: Floats, folds: Array, count: int) -> Floats:
    """The Gram matrix of each fold's rows in `values` (columns by rows), for the folds -1 to `count` - 1."""
    places = (folds + 1).astype(np.uint8)  # for which NumPy has a radix sort
    if (places[1:] < places[:-1]).any():
        values = values.take(np.argsort(places, kind="stable"), axis=1, mode="clip")
    grams, start = np.zeros((count + 1, len(values), len(values))), 0
    for place, size in enumerate(np.bincount(places)[: count + 1].tolist()):
        if size:
            own = values[:, start : start + size]
            grams[place], start = own @ own.T, start + size
    return grams


def _gathered(
    rows: Rows, fold_of: Callable[[Span], Array], folds: Iterable[int], stretch: int
) -> Iterator[tuple[int, Factor]]:
    """Factor the rows of each of some folds, one stretch of the frame after another."""
    for start in range(0, len(rows), stretch):
        span = rows.span(start, min(start + stretch, len(rows)))
        positions, own = rows.positions(span), fold_of(span)
        for fold in folds:
            members = positions[own == fold]
            if not len(members):
                continue
            if rows.xp is np and members[-1] - members[0] + 1 == len(members):  # neighbours need no gathering
                members = range(members[0], members[-1] + 1)
            yield fold, factorize(rows.subset(members))
