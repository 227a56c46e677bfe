"""Fetch the few rows with the largest values of a key, and keep no others."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._blocks.arrays import namespace, to_host
from .._blocks.coded import dense, ones, part
from .._blocks.rows import Block, Rows
from .._passes import Pass
from .._types import Array

STEPS = 2.0**40  # rounding makes equal keys tie, so that the earlier row wins under any partitioning


class Picked(NamedTuple):
    """A few rows, best first."""

    keys: Array
    positions: Array  # in the whole source
    values: Array  # as in a block


class Picker(NamedTuple):
    """For the `number` used rows with the largest keys, from `least` up."""

    number: int
    least: float = 0.0

    def pick(self, rows: Rows, block: Block, keys: Array) -> Picked:
        """Those of one block."""
        keys = block.xp.where(ones(block.values) > 0, block.xp.rint(keys * STEPS), -1.0)
        order = _largest(keys, self.number)
        if block.xp is np:
            order = order[keys[order] >= self.least * STEPS]
        return Picked(
            keys[order], rows.positions(block.span)[order] + rows.start, dense(part(block.values, order))
        )

    def merge(self, left: Picked, right: Picked) -> Picked:
        xp = namespace(left.keys)
        keys, positions, values = (xp.concatenate(pair, axis=-1) for pair in zip(left, right, strict=True))
        order = _largest(keys, self.number)
        return Picked(keys[order], positions[order], values[:, order])

    def fetched(self, picked: Picked) -> Picked:
        """On the host, and without those that only filled up the number."""
        keys, positions, values = map(to_host, picked)
        wanted = keys >= self.least * STEPS
        return Picked(keys[wanted], positions[wanted], values[:, wanted])


def pick_rows(
    key: Callable[..., Array], *operands: Any, count: int, least: float = 0.0, **options: Any
) -> Pass:
    """The pass of a `Picker` on `key(block, *operands)`."""
    picker = Picker(count, least)

    def run(rows: Rows) -> Picked:
        def kernel(block: Block, *operands: Array) -> Picked:
            return picker.pick(rows, block, key(block, *operands))

        return picker.fetched(rows.reduce(kernel, *operands, merge=picker.merge, **options))

    return Pass(run, picker.merge, positional=True)


def _largest(keys: Array, count: int) -> Array:
    """The places of the largest keys, best first, and of equal ones the earlier."""
    xp = namespace(keys)
    if xp is not np or len(keys) <= 4 * count:
        return xp.argsort(-keys, kind="stable")[:count]
    places = np.flatnonzero(keys >= np.partition(keys, -count)[-count])
    return places[np.argsort(-keys[places], kind="stable")[:count]]


def without_positions(rows: Rows, positions: Array) -> Rows:
    """The same rows, with those at these positions of the whole source not used."""
    mask = rows.xp.zeros(rows.size, dtype=bool)
    here = positions[(positions >= rows.start) & (positions < rows.start + rows.size)]
    mask[rows.xp.asarray(here - rows.start)] = True
    return rows.without(mask.__getitem__)
