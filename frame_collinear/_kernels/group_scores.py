"""Read what leaving out groups needs to know of each group's rows, in one pass.

That is the rows' scores (see `leverage`), each followed by the root of its weight. Only sums of squares over
a group are wanted later, so a group with more rows than scores is reduced to the Gram matrix of its scores.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._blocks.arrays import count_by, namespace, to_device, to_host
from .._blocks.coded import ones, project
from .._blocks.groups import Groups
from .._blocks.readers import EXACT_INTEGERS
from .._blocks.rows import Block, Rows
from .._types import Array, Bools, Floats, Ints, Name
from .leverage import Scoring
from .stack import Padded, each_stack

# A group of more cells than this fills blocks by itself. Smaller ones are read many at a time.
STACKED_CELLS = 200_000


@dataclass(frozen=True)
class GroupScores:
    """The scores of all groups. Those of two partitions merge with `+`."""

    codes: Ints  # of the large groups, in rising order
    grams: Floats  # the Gram matrix of each large group
    pieces: list[tuple[Array, Array]]  # of the small groups: each row's group code, and rows by scores

    def __add__(self, other: "GroupScores") -> "GroupScores":
        codes = np.union1d(self.codes, other.codes)
        grams = np.zeros((len(codes), *self.grams.shape[1:]))
        for part in (self, other):
            grams[np.searchsorted(codes, part.codes)] += part.grams
        return GroupScores(codes, grams, self.pieces + other.pieces)

    def only(self, wanted: Bools) -> "GroupScores":
        """Keep the groups that are `wanted`, which has a value for each group code."""
        pieces = []
        for codes, values in self.pieces:
            kept = namespace(codes).asarray(wanted)[codes]
            pieces.append((codes[kept], values[kept]))
        kept = wanted[self.codes]
        return GroupScores(self.codes[kept], self.grams[kept], pieces)


def read_group_scores(rows: Rows, key: Name, scoring: Scoring, large: Bools, **options: Any) -> GroupScores:
    """Read the groups of `key` in one partition. `large` tells, by group code, which ones to reduce."""
    xp, codes = rows.xp, rows.codes(key)
    positions = rows.positions(rows.span(0, len(rows)))
    positions = positions[codes[positions] >= 0]
    in_large = xp.asarray(large)[codes[positions]]
    small = positions[~in_large]
    pieces: list[tuple[Array, Array]] = []
    if len(small):
        view = rows if len(small) == len(rows) else rows.subset(small)
        pieces = view.reduce(partial(_scores_by_row, codes=codes), scoring, **options)
    positions = positions[in_large]
    width = len(scoring.matrix) + 1
    if not len(positions):
        return GroupScores(np.zeros(0, dtype=int), np.zeros((0, width, width)), pieces)
    order, sizes = sort_by_code(codes[positions])
    present = np.flatnonzero(sizes)
    starts = np.cumsum(sizes) - sizes
    groups = Groups([], positions[order], starts[present], sizes[present])
    return GroupScores(present, _grams(rows, groups, scoring, options), pieces)


def sort_by_code(codes: Array) -> tuple[Array, Ints]:
    """The order that sorts group codes and keeps ties as they are, and how often each code occurs."""
    xp = namespace(codes)
    sizes = to_host(count_by(codes, int(codes.max()) + 1)).astype(int)
    if len(sizes) <= 2**16:
        codes = codes.astype(np.uint16)  # for which NumPy has a radix sort
    return xp.argsort(codes, kind="stable"), sizes


def _grams(rows: Rows, groups: Groups, scoring: Scoring, options: dict[str, Any]) -> Floats:
    """The Gram matrix of each group's scores."""
    xp, width = rows.xp, len(scoring.matrix) + 1
    on_device, shift = to_device(xp, scoring), xp.asarray(options["shift"])

    def of_stack(padded: Padded) -> tuple[Ints, Floats]:
        values = padded.values
        values[1:] -= shift[:, None, None]
        values *= xp.sqrt(padded.weights)
        scores = _scores(values.reshape(rows.width, -1), on_device)
        scores = scores.reshape(width, len(padded.groups), -1).transpose(1, 0, 2)
        return padded.groups, to_host(scores @ scores.transpose(0, 2, 1))

    grams = np.empty((len(groups.sizes), width, width))
    stacked = groups.sizes * rows.width <= STACKED_CELLS
    # A stack is shifted after it is read, which would round huge integers.
    if np.abs(options["shift"]).max() > EXACT_INTEGERS:
        stacked[:] = False
    for places, found in each_stack(rows, groups, np.flatnonzero(stacked), of_stack):
        grams[places] = found
        rows.advance(int(groups.sizes[places].sum()))
    for i in np.flatnonzero(~stacked).tolist():
        grams[i] = to_host(rows.subset(groups.positions(i)).reduce(_gram, scoring, **options))
    return grams


def _scores(values: Any, scoring: Scoring) -> Array:
    root_weights = ones(values)
    return namespace(root_weights).concatenate([scoring.apply(values), root_weights[None]])


def _gram(block: Block, scoring: Scoring) -> Array:
    scores = _scores(block.values, scoring)
    return scores @ scores.T


def _scores_by_row(block: Block, scoring: Scoring, *, codes: Array) -> list[tuple[Array, Array]]:
    return [(codes[block.span], _scores(block.values, scoring).T)]


def squares_elsewhere(rows: Rows, key: Name, matrix: Floats, owners: Ints, **options: Any) -> Floats:
    """For each row of `matrix @ block`, the sum of squares over all groups but the one that owns that row."""
    codes = rows.codes(key)

    def kernel(block: Block, matrix: Array, owners: Array) -> Array:
        return (project(matrix, block.values) ** 2 * (owners[:, None] != codes[block.span])).sum(axis=1)

    return to_host(rows.reduce(kernel, matrix, owners, **options))
