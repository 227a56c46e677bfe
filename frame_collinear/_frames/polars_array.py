"""A NumPy matrix of floats, read where it is and treated as a Polars frame."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from .._blocks.readers import Buffers, Matrix, Reader
from .._cached import cached_property
from .._types import Floats, Name
from .polars import PolarsFrame


class PolarsArrayFrame(PolarsFrame):
    """Polars stores columns, so it has to copy a matrix that is stored by rows, as most are.

    That copy takes longer than most calls do. It is made only for a call that returns the frame itself.
    """

    def __init__(self, array: Floats, names: list[str]) -> None:
        super().__init__(None)
        del self.native  # leaves the property below
        self._array, self.names = array, list(names)
        self._types = dict.fromkeys(names, f"Float{8 * array.itemsize}")

    @cached_property
    def native(self) -> Any:
        """A frame that shares no memory with the user's array."""
        return pl.DataFrame(np.array(self._array, order="F"), schema=list(map(str, self.names)), orient="row")

    def __len__(self) -> int:
        return len(self._array)

    def column(self, name: Name) -> Any:
        if name in self.given:
            return self.given[name]
        return pl.Series(str(name), np.ascontiguousarray(self._array[:, self.places[name]]))

    def _make_readers(self, names: Sequence[Name]) -> list[Reader]:
        """Read each run of neighbouring columns with one slice."""
        readers: list[Reader] = []
        start = 0
        while start < len(names):
            if names[start] in self.given:
                readers += super()._make_readers([names[start]])
                start += 1
                continue
            first, count = self.places[names[start]], 1
            while start + count < len(names) and self.places.get(names[start + count]) == first + count:
                count += 1
            run = self._array[:, first : first + count]
            readers.append(Matrix(run.__getitem__, count) if count > 1 else Buffers([run[:, 0]]))
            start += count
        return readers
