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

from .._blocks.arrays import STACK_CELLS, checked_linalg, namespace, split_by_code, to_host
from .._blocks.coded import ones, project
from .._blocks.rows import Block, Rows
from .._passes import merge_by_key
from .._types import Array, Bools, Floats, Ints, Name
from .factor import Factor
from .factorize import factorize, gram_root
from .leverage import SAFE_COMPLEMENT, Scoring, error_sums


@dataclass(frozen=True)
class Gathered:
    """Scores, with the root weight after them: Gram matrices of large groups, and the rows of small ones."""

    grams: dict[int, Floats]
    pieces: list[tuple[Array, Array]]  # group codes, and rows by scores

    def __add__(self, other: "Gathered") -> "Gathered":
        return Gathered(merge_by_key(lambda _: np.add, self.grams, other.grams), self.pieces + other.pieces)

    def only(self, wanted: Bools) -> "Gathered":
        """The groups that are `wanted`, by group code."""
        masks = (namespace(codes).asarray(wanted)[codes] for codes, _ in self.pieces)
        pieces = [
            (codes[mask], values[mask]) for (codes, values), mask in zip(self.pieces, masks, strict=True)
        ]
        return Gathered({code: gram for code, gram in self.grams.items() if wanted[code]}, pieces)


def gather(rows: Rows, key: Name, basis: Scoring, large: Bools, **options: Any) -> Gathered:
    """Read the scores of each group. `large` tells, by group code, which groups to reduce."""
    members, small = _members(rows, key, large)
    grams = {code: to_host(rows.subset(at).reduce(_gram, basis, **options)) for code, at in members.items()}
    if not len(small):
        return Gathered(grams, [])
    return Gathered(grams, rows.subset(small).reduce(partial(_rows, folds=rows.codes(key)), basis, **options))


def factorize_apart(rows: Rows, key: Name, apart: Bools) -> dict[int, Factor]:
    """The factor of each group that is set `apart`, by group code, and under -1 that of all other rows."""
    members, others = _members(rows, key, apart)
    return {code: factorize(rows.subset(at)) for code, at in (members | {-1: others}).items() if len(at)}


def squares_elsewhere(rows: Rows, key: Name, lifted: Floats, owners: Ints, **options: Any) -> Floats:
    """For each row of `lifted`, its sum of squares over the rows of all groups but its owner."""
    folds = rows.codes(key)

    def kernel(block: Block, lifted: Array, owners: Array) -> Array:
        return (project(lifted, block.values) ** 2 * (owners[:, None] != folds[block.span])).sum(axis=1)

    return to_host(rows.reduce(kernel, lifted, owners, **options))


def _members(rows: Rows, key: Name, chosen: Bools) -> tuple[dict[int, Array], Array]:
    """The positions of each `chosen` group's rows, and those of the other groups together."""
    folds = rows.codes(key)
    positions = rows.positions(rows.span(0, len(rows)))
    positions = positions[folds[positions] >= 0]
    inside = rows.xp.asarray(chosen)[folds[positions]]
    return dict(split_by_code(folds[positions[inside]], positions[inside])), positions[~inside]


def _scored(block: Block, basis: Scoring) -> Array:
    return block.xp.concatenate([basis.apply(block.values), ones(block.values)[None]])


def _gram(block: Block, basis: Scoring) -> Array:
    projected = _scored(block, basis)
    return projected @ projected.T


def _rows(block: Block, basis: Scoring, *, folds: Array) -> list[tuple[Array, Array]]:
    return [(folds[block.span], _scored(block, basis).T)]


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
        self._complement, self._scores, self._residuals = 1.0 - taken, rotated[:, :, :-1], rotated[:, :, -1]
        self._null = self._complement < floor
        self.open_at_zero = self._null.any(axis=1)  # groups whose prediction is undetermined at lambda 0
        self._any_open, self._always_open = bool(self.open_at_zero.any()), False
        if self._any_open:  # at every lambda, if the penalty misses a direction that only the group has
            matrix, _ = self._system(xp.asarray(np.arange(scores.shape[2]) >= free))
            with checked_linalg(xp):
                self._always_open = bool(
                    (self.open_at_zero & (xp.linalg.eigvalsh(matrix)[:, 0] < min(floor, 1e-10))).any()
                )

    def directions(self, floor: float) -> tuple[Ints, Floats]:
        """The code of a group, and a direction in the scores, wherever the others hold less than `floor`."""
        complement = self._complement.reshape(-1)
        scarce = self._xp.arange(len(complement))[complement < floor]
        groups, places = scarce // self._complement.shape[1], scarce % self._complement.shape[1]
        return to_host(self.codes[groups]), to_host(self._scores[groups, places])

    def nearly_singular(self, shrunk: Floats, floor: float) -> Ints:
        """The codes of the groups whose system, for these shares, has an eigenvalue under `floor`."""
        xp = self._xp
        with checked_linalg(xp):
            sizes = xp.linalg.eigvalsh(self._system(xp.asarray(shrunk))[0])
        return to_host(self.codes[sizes[:, 0] < floor])

    def _system(self, shrunk: Array) -> tuple[Array, Array]:
        """I - U F U' and the OLS residuals. As in `leverage.prefer_known`, zeros are exact only where it
        matters.
        """
        xp, lost = self._xp, self._scores * shrunk
        complement, residuals = self._complement, self._residuals
        if self._any_open:
            exact = self._null & ((lost * self._scores).sum(axis=2) < SAFE_COMPLEMENT)
            complement, residuals = xp.where(exact, 0.0, complement), xp.where(exact, 0.0, residuals)
        return lost @ self._scores.transpose(0, 2, 1) + complement[:, :, None] * xp.eye(
            complement.shape[1]
        ), residuals

    def sums(self, shrunk: Floats, target: Floats, total_weight: float) -> Floats:
        """`error_sums` over groups, for each row of `shrunk`: what one lambda takes off each score."""
        xp = self._xp
        errors = xp.full((len(shrunk), len(self.codes)), np.nan)
        if not self._always_open:
            solvable = shrunk.any(axis=1) | (not self._any_open)
            shares, lost = xp.asarray(shrunk), xp.asarray(shrunk * target)
            for i in np.flatnonzero(solvable).tolist():
                matrix, residuals = self._system(shares[i])
                held_out = xp.linalg.solve(matrix, (residuals + self._scores @ lost[i])[:, :, None])
                errors[i] = xp.sqrt((held_out * held_out).sum(axis=(1, 2)))
        return to_host(error_sums(errors, self.weights / total_weight))

    def fits_without(self, shrunk: Floats, target: Floats) -> Floats:
        """The fit without each group, in the scores: F (target - U' r), with r the held-out residuals."""
        xp, shares = self._xp, self._xp.asarray(shrunk)
        matrix, residuals = self._system(shares)
        with checked_linalg(xp):
            undetermined = self.open_at_zero & (
                xp.linalg.eigvalsh(matrix)[:, 0] < 1e-10 * float(shrunk.max()) + 1e-300
            )
        matrix = matrix + undetermined[:, None, None] * xp.eye(matrix.shape[1])
        held_out = xp.linalg.solve(
            matrix, (residuals + self._scores @ (shares * xp.asarray(target)))[:, :, None]
        )
        fits = (1.0 - shrunk) * (target - to_host((self._scores * held_out).sum(axis=1)))
        return np.where(to_host(undetermined)[:, None], np.nan, fits)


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
        step = max(1, STACK_CELLS // (size * values.shape[1]))
        for at in range(0, len(groups), step):
            chosen = groups[at : at + step]
            members = order[starts[chosen][:, None] + xp.arange(size)]
            yield Batch(distinct[chosen], values[members], floor, free)
