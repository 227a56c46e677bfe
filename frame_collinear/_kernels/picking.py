"""Fetch the few rows that have the largest values of a key, such as leverage, without keeping the others."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._blocks.arrays import namespace, to_host
from .._blocks.coded import dense, ones, part
from .._blocks.rows import Block, Rows
from .._passes import Pass
from .._types import Array

# Keys are rounded to multiples of one over this. Keys that differ only by rounding then tie, and the earlier
# row wins, however the rows are partitioned.
STEPS = 2.0**40


class Picked(NamedTuple):
    """A few rows, best first."""

    keys: Array  # in units of 1 / STEPS
    positions: Array  # in the whole source
    values: Array  # columns by rows, as in a block


class Picker(NamedTuple):
    """Picks the `number` used rows with the largest keys, among those whose key is at least `least`."""

    number: int
    least: float = 0.0

    def pick(self, rows: Rows, block: Block, keys: Array) -> Picked:
        """Pick from one block. A device always keeps `number` rows, since choosing would make it wait."""
        keys = block.xp.where(ones(block.values) > 0, block.xp.rint(keys * STEPS), -1.0)
        order = _largest(keys, self.number)
        if block.xp is np:
            order = order[keys[order] >= self.least * STEPS]
        return Picked(
            keys[order], rows.positions(block.span)[order] + rows.start, dense(part(block.values, order))
        )

    def merge(self, left: Picked, right: Picked) -> Picked:
        """Pick from the rows of two blocks or partitions."""
        xp = namespace(left.keys)
        keys, positions, values = (xp.concatenate(pair, axis=-1) for pair in zip(left, right, strict=True))
        order = _largest(keys, self.number)
        return Picked(keys[order], positions[order], values[:, order])

    def fetched(self, picked: Picked) -> Picked:
        """Bring the rows to the host, without those that a device kept only to fill up the number."""
        keys, positions, values = map(to_host, picked)
        wanted = keys >= self.least * STEPS
        return Picked(keys[wanted], positions[wanted], values[:, wanted])


def pick_rows(
    key: Callable[..., Array], *operands: Any, count: int, least: float = 0.0, **options: Any
) -> Pass:
    """The pass that picks `count` rows by `key(block, *operands)`, which gives a number for each row."""
    picker = Picker(count, least)

    def run(rows: Rows) -> Picked:
        def kernel(block: Block, *operands: Array) -> Picked:
            return picker.pick(rows, block, key(block, *operands))

        return picker.fetched(rows.reduce(kernel, *operands, merge=picker.merge, **options))

    return Pass(run, picker.merge, positional=True)


def _largest(keys: Array, count: int) -> Array:
    """The places of the `count` largest keys, largest first. Of equal keys the earlier comes first."""
    xp = namespace(keys)
    if xp is not np or len(keys) <= 4 * count:
        return xp.argsort(-keys, kind="stable")[:count]
    places = np.flatnonzero(keys >= np.partition(keys, -count)[-count])
    return places[np.argsort(-keys[places], kind="stable")[:count]]


def without_positions(rows: Rows, positions: Array) -> Rows:
    """The same rows, except that those at these positions of the whole source are not used."""
    mask = rows.xp.zeros(rows.size, dtype=bool)
    here = positions[(positions >= rows.start) & (positions < rows.start + rows.size)]
    mask[rows.xp.asarray(here - rows.start)] = True
    return rows.without(mask.__getitem__)
