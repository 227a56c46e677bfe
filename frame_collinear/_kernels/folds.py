"""Kernels for leaving out whole groups of rows.

With U a group's scores and e its residuals, its held-out residuals are (I - U F U')^-1 e. Only
their sum of squares is wanted, which a rotation of the group's rows does not change. So a group
with more rows than scores is replaced by a root of its Gram matrix, and the rows are read once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._types import Array, Bools, Floats
from .arrays import checked_linalg, namespace, to_host
from .factorize import gram_root
from .leverage import error_sums
from .passes import merge_by_key
from .rows import Block, Rows

BATCH_CELLS = 2_000_000


@dataclass(frozen=True)
class Gathered:
    """Scores, with the root weight after them: Gram matrices of large groups, and the rows of small ones."""

    grams: dict[int, Floats]
    pieces: list[tuple[Array, Array]]  # group codes, and rows by scores

    def __add__(self, other: "Gathered") -> "Gathered":
        return Gathered(merge_by_key(lambda _: np.add, self.grams, other.grams), self.pieces + other.pieces)


def gather(rows: Rows, basis: Floats, large: Bools, **options: Any) -> Gathered:
    """Read the scores of each group. `large` tells, by group code, which groups to reduce."""
    xp, folds = rows.xp, rows.folds
    assert folds is not None
    basis = np.vstack([basis, np.eye(1, basis.shape[1])])
    positions = rows.positions(rows.span(0, len(rows)))
    positions = positions[folds[positions] >= 0]
    in_large = xp.asarray(large)[folds[positions]]
    grams = {
        code: to_host(rows.subset(members).reduce(_gram, basis, **options))
        for code, members in split_by_code(folds[positions[in_large]], positions[in_large])
    }
    small = positions[~in_large]
    if not len(small):
        return Gathered(grams, [])
    return Gathered(grams, rows.subset(small).reduce(partial(_rows, folds=folds), basis, **options))


def split_by_code(codes: Array, items: Array) -> Iterator[tuple[int, Array]]:
    """Each distinct code with its items, in their order."""
    if len(codes):
        xp = namespace(codes)
        distinct, counts = (to_host(part).tolist() for part in xp.unique(codes, return_counts=True))
        items, start = items[xp.argsort(codes, kind="stable")], 0
        for code, count in zip(distinct, counts, strict=True):
            yield code, items[start : start + count]
            start += count


def _gram(block: Block, basis: Array) -> Array:
    projected = basis @ block.values
    return projected @ projected.T


def _rows(block: Block, basis: Array, *, folds: Array) -> list[tuple[Array, Array]]:
    return [(folds[block.span], block.values.T @ basis.T)]


class Batch:
    """Groups of one size, rotated so that I - U U' is diagonal. Its zeros are then exact."""

    def __init__(self, codes: Array, values: Array, floor: float, free: int) -> None:
        xp = self._xp = namespace(values)
        self.codes = codes
        self.weights = (values[:, :, -1] ** 2).sum(axis=1)
        scores = values[:, :, :-2]
        with checked_linalg(xp):
            taken, axes = xp.linalg.eigh(scores @ scores.transpose(0, 2, 1))
        rotated = axes.transpose(0, 2, 1) @ values[:, :, :-1]
        null = 1.0 - taken < floor
        self._slack = xp.where(null, 0.0, 1.0 - taken)
        self._scores, self._residuals = rotated[:, :, :-1], xp.where(null, 0.0, rotated[:, :, -1])
        self.open_at_zero = null.any(axis=1)  # groups whose prediction is undetermined at lambda 0
        self.always_open = self.open_at_zero  # and at every lambda, since the penalty misses the direction
        if bool(self.open_at_zero.any()):
            with checked_linalg(xp):
                least = xp.linalg.eigvalsh(self._matrix(xp.asarray(np.arange(scores.shape[2]) >= free)))[:, 0]
            self.always_open = self.open_at_zero & (least < floor)

    def _matrix(self, shrunk: Array) -> Array:
        identity = self._xp.eye(self._slack.shape[1])
        return (self._scores * shrunk) @ self._scores.transpose(0, 2, 1) + self._slack[:, :, None] * identity

    def sums(self, shrunk: Floats, target: Floats, total_weight: float) -> Floats:
        """`error_sums` over groups, for each row of `shrunk`: the share that a lambda takes off each score."""
        xp = self._xp
        errors = xp.full((len(shrunk), len(self.codes)), np.nan)
        if not bool(self.always_open.any()):
            solvable = shrunk.any(axis=1) | (not bool(self.open_at_zero.any()))
            shares, lost = xp.asarray(shrunk), xp.asarray(shrunk * target)
            for i in np.flatnonzero(solvable).tolist():
                residuals = self._residuals + self._scores @ lost[i]
                held_out = xp.linalg.solve(self._matrix(shares[i]), residuals[:, :, None])
                errors[i] = xp.sqrt((held_out * held_out).sum(axis=(1, 2)))
        return to_host(error_sums(errors, self.weights / total_weight))


def batches(gathered: Gathered, floor: float, free: int) -> Iterator[Batch]:
    """The groups, ready to be left out. `free` is the number of leading scores that no lambda shrinks."""
    for code, gram in gathered.grams.items():
        yield Batch(np.array([code]), gram_root(gram)[None], floor, free)
    if not gathered.pieces:
        return
    xp = namespace(gathered.pieces[0][0])
    codes, values = (xp.concatenate(part) for part in zip(*gathered.pieces, strict=True))
    order = xp.argsort(codes, kind="stable")
    distinct, sizes = xp.unique(codes, return_counts=True)
    starts = xp.cumsum(sizes) - sizes
    for size, groups in split_by_code(sizes, xp.arange(len(sizes))):
        step = max(1, BATCH_CELLS // (size * values.shape[1]))
        for at in range(0, len(groups), step):
            chosen = groups[at : at + step]
            members = order[starts[chosen][:, None] + xp.arange(size)]
            yield Batch(distinct[chosen], values[members], floor, free)


def row_numbers(rows: Rows, before: dict[int, int]) -> Array:
    """Each row's number among the used rows of the source, or -1. `before` counts those of earlier partitions."""
    xp = rows.xp
    used = xp.zeros(rows.size, dtype=bool)
    rows.scatter(lambda block: [block.values[0] > 0], out=[used], shift=np.zeros(rows.width - 1))
    return xp.where(used, xp.cumsum(used) + (before[rows.part] - 1), -1)
