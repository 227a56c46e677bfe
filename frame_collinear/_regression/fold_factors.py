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
from .._kernels.factorize import FAST_VIF_SUM, factorize
from .._kernels.gram import SAFE_SQUARES
from .._types import Array, Floats

# With fewer rows than this, gathering is quick, since the frame stays in the cache.
MANY_ROWS = 20_000
# With more columns, the arithmetic outweighs gathering. With more folds, each has few rows in a block.
MOST_COLUMNS, MOST_FOLDS = 160, 32
# A fold is often less well conditioned than all rows, so rotate well before their VIFs sum to the limit.
ROTATE_FROM = FAST_VIF_SUM / 20
# Subtracting half of the rows doubles the sum of the VIFs, or more, so it is not tried above this.
SUBTRACT_UP_TO = FAST_VIF_SUM / 3
# A rotation leaves rounding in a column that is constant within a fold, which would pass for variation. So a
# fold is gathered if one of its columns has under this share of that column's length in all rows.
LEAST_ROTATED_SHARE = 1e-6


@dataclass(frozen=True)
class FoldReader:
    """How to read the folds of one problem. It goes to where the rows are, so it is small."""

    options: dict[str, Any]  # with which the problem reads its blocks
    audit: Audit  # of all rows
    one_pass: bool = False  # whether to try the Gram matrices
    subtracts: bool = False  # whether `remainder` is worth trying
    # For ill-conditioned columns: the matrix that takes a block to its principal components, whose Gram
    # matrix is well conditioned once it is scaled; and the one that takes a root of that back.
    rotation: Floats | None = None
    back: Floats | None = None

    @classmethod
    def of(cls, problem: Problem, count: int) -> "FoldReader":
        """Plan the reading of `count` folds, from the factor of all rows."""
        factor, options = problem.factor, problem.block_options
        if problem.rows < MANY_ROWS or len(factor.shift) > MOST_COLUMNS or count > MOST_FOLDS:
            return cls(options, factor.audit)
        sizes = nonzero(lengths(factor.root))
        _, singular, axes = np.linalg.svd(factor.root / sizes)
        vif_sum = np.sum(singular**-2.0)
        subtracts = bool(vif_sum <= SUBTRACT_UP_TO)
        if vif_sum <= ROTATE_FROM:
            return cls(options, factor.audit, True, subtracts)
        return cls(options, factor.audit, True, subtracts, block_diag(1.0, axes / sizes), axes * sizes)

    def factors(
        self, rows: Rows, fold_of: Callable[[Span], Array], folds: range, stretch: int
    ) -> dict[int, Factor]:
        """The factor of each of the `folds` that has rows here.

        Fold numbers start at -1. Gathering holds the positions of `stretch` rows at a time.
        """
        factors: dict[int, Factor] = {}
        pending = list(folds)
        if self.one_pass and rows.xp is np and rows.layout is None:
            grams, counts = rows.reduce(partial(self._grams, fold_of, folds), merge=add_each, **self.options)
            pending = []
            for fold, gram, used in zip(folds, grams, counts, strict=True):
                factor = self._from_gram(gram, gram.diagonal(), int(used), self.back)
                if factor is not None:
                    factors[fold] = factor
                elif used:
                    pending.append(fold)
        if pending:
            for fold, factor in _gathered(rows, fold_of, pending, stretch):
                factors[fold] = factors[fold] + factor if fold in factors else factor
        return factors

    def remainder(self, whole: Factor, parts: Iterable[Factor]) -> Factor | None:
        """The factor of the rows that are in none of the `parts`, if subtraction keeps enough digits."""
        block = block_of(whole, whole.shift)
        gram, used = block @ block.T, whole.audit.used
        squares = gram.diagonal().copy()  # the rounding is that of all rows
        for part in parts:
            block = block_of(part, whole.shift)
            gram, used = gram - block @ block.T, used - part.audit.used
        return self._from_gram(gram, squares, used, None)

    def _grams(self, fold_of: Callable[[Span], Array], folds: range, block: Block) -> tuple[Floats, Array]:
        """Each fold's Gram matrix in one block, and its number of used rows."""
        values: Any = block.values
        own = fold_of(block.span)
        used = np.bincount(own + 1, values[0] > 0, minlength=folds.stop + 1)[folds.start + 1 : folds.stop + 1]
        return grams_by_fold(values, own, folds, self.rotation), used

    def _from_gram(self, gram: Floats, squares: Floats, used: int, back: Floats | None) -> Factor | None:
        """The factor with this Gram matrix, unless that loses more digits than `factorize` allows itself.

        The rounding of the matrix is relative to `squares`, which is usually its diagonal.
        """
        least, most = SAFE_SQUARES
        if not ((squares > least) & (squares < most)).all():
            return None
        sizes = np.sqrt(squares)
        triangle, failed = lapack.dpotrf(gram / sizes / sizes[:, None])
        vif_sum = np.inf if failed else np.square(lapack.dtrtri(triangle)[0]).sum()
        if not vif_sum <= FAST_VIF_SUM:
            return None
        triangle *= sizes
        root = triangle[:, 1:] if back is None else triangle[:, 1:] @ back
        if back is not None and (lengths(root[1:]) < LEAST_ROTATED_SHARE * lengths(back)).any():
            return None
        offset, error = root[0] / triangle[0, 0], 4 * EPSILON * vif_sum
        return Factor.of(self.audit.clean(used), gram[0, 0], self.options["shift"], offset, root[1:], error)


def grams_by_fold(values: Floats, fold_of_row: Array, folds: range, rotation: Floats | None = None) -> Floats:
    """For each of some folds, the Gram matrix of its rows, after a rotation if there is one.

    `values` is columns by rows, and is overwritten.
    """
    places = (fold_of_row + 1).astype(np.uint8)  # for which NumPy has a radix sort
    ends = np.cumsum(np.bincount(places + 1, minlength=folds.stop + 2))[folds.start + 1 : folds.stop + 2]
    if (places[1:] < places[:-1]).any():
        order = np.argsort(places, kind="stable")[ends[0] : ends[-1]]
        for column in values:  # one at a time and in place is three times as fast as all at once
            column[ends[0] : ends[-1]] = column.take(order, mode="clip")
    values = values[:, ends[0] : ends[-1]]
    if rotation is not None:
        values = rotation @ values
    grams = np.zeros((len(folds), len(values), len(values)))
    for gram, own in zip(grams, np.split(values, ends[1:-1] - ends[0], axis=1), strict=True):
        if own.size:
            gram[...] = own @ own.T
    return grams


def block_of(factor: Factor, shift: Floats) -> Floats:
    """A short block with the same cross-products as a factor's rows, read with `shift`. One row is itself."""
    values = np.zeros((1 + len(shift), 1 + len(factor.root)))
    values[:, 0] = np.sqrt(factor.weight) * np.append(1.0, (factor.shift - shift) + factor.offset)
    values[1:, 1:] = factor.root.T
    return values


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
