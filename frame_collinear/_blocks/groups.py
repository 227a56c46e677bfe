"""The rows of a partition, sorted into the groups of `by=`."""

from collections.abc import Container, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._types import Array, Ints

Key: TypeAlias = tuple[Any, ...]  # a group's value in each column of `by=`; empty without `by=`


class Groups(NamedTuple):
    """Group i has the rows `order[starts[i] : starts[i] + sizes[i]]`, in the order of the frame."""

    keys: list[Key]
    order: Array
    starts: Ints
    sizes: Ints
    unkeyed: int = 0  # the number of rows that are in no group, because they have a gap in a key

    def positions(self, i: int) -> Array:
        """Return the positions of the rows of group i."""
        return self.order[self.starts[i] : self.starts[i] + self.sizes[i]]

    def among(self, wanted: Container[Key]) -> Iterator[tuple[Key, Array]]:
        """Yield the key and the rows of each group that is wanted."""
        return ((key, self.positions(i)) for i, key in enumerate(self.keys) if key in wanted)


def no_groups() -> Groups:
    """Return the groups of a call without `by=`, of which there are none."""
    return Groups([], np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0, dtype=int))
