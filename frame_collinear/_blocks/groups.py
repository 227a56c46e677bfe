"""The rows of a partition, sorted into the groups of `by=`."""

from collections.abc import Container, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._types import Array, Ints

Key: TypeAlias = tuple[Any, ...]  # of a group; empty without `by`


class Groups(NamedTuple):
    """Group i has the rows `order[starts[i] : starts[i] + sizes[i]]`, in the order of the frame."""

    keys: list[Key]
    order: Array
    starts: Ints
    sizes: Ints
    unkeyed: int = 0  # the number of rows with a gap in a key

    def positions(self, i: int) -> Array:
        """The rows of one group."""
        return self.order[self.starts[i] : self.starts[i] + self.sizes[i]]

    def among(self, wanted: Container[Key]) -> Iterator[tuple[Key, Array]]:
        """The key and the rows of each wanted group."""
        return ((key, self.positions(i)) for i, key in enumerate(self.keys) if key in wanted)


def no_groups() -> Groups:
    """The groups of a call without `by`."""
    return Groups([], np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0, dtype=int))
