"""The part of an adapter that pandas and cuDF share, since both have an index and use NumPy's types."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._cached import cached_property
from .._errors import CollinError
from .._types import Array, Name
from .base import Frame, Given, Rescaling
from .kinds import Kind, kind_of


class IndexedFrame(Frame):
    """A frame whose rows have labels. A named level of its index can be read like a column."""

    @cached_property
    def names(self) -> list[Name]:
        return list(self.native.columns.tolist())

    @cached_property
    def _dtypes(self) -> dict[Name, Any]:
        return dict(zip(self.names, self.native.dtypes.tolist(), strict=True))

    def dtype(self, name: Name) -> Any:
        """Return the type of a column."""
        return self._dtypes[name] if name in self._dtypes else self.column(name).dtype

    @cached_property
    def index_names(self) -> list[Name]:  # type: ignore[override]
        return [name for name in self.native.index.names if name is not None]

    @property
    def index_depth(self) -> int:  # type: ignore[override]
        index = self.native.index
        return 0 if self.index_names or getattr(index, "start", None) == 0 else index.nlevels

    def snapshot(self) -> Any:
        return self._independent(self.native)

    def assign(self, columns: Mapping[str, Array]) -> Any:
        result = self._independent(self.native)
        for name, values in columns.items():
            result[name] = values
        return result

    def column(self, name: Name) -> Any:
        """Return a column, or a level of the index, as a Series."""
        if name in self.given:
            return self.given[name]
        if name not in self.places:
            return self._series(self.native.index.get_level_values(name))
        return self._column(self.places[name])

    def _column(self, place: int) -> Any:
        return self.native.iloc[:, place]

    def kinds(self, names: Sequence[Name]) -> list[Kind]:
        # A wide frame has thousands of columns but few type objects, and hashing a type can be slow.
        dtypes = list(map(self.dtype, names))
        distinct = {id(dtype): dtype for dtype in dtypes}
        known = {key: kind_of(dtype) for key, dtype in distinct.items()}
        return [known[id(dtype)] for dtype in dtypes]

    def drop(self, names: Sequence[Name]) -> Any:
        dropped = set(names)
        kept = [i for i, name in enumerate(self.names) if name not in dropped]
        return self._independent(self.native.iloc[:, kept])

    def rescale(self, maps: Mapping[Name, Rescaling]) -> Any:
        result = self._independent(self.native)
        for name, (shift, offset, divisor) in maps.items():
            values = self.xp.empty((1, len(self)))
            self.readers([name])[0].fill(slice(0, len(self), 1), values, np.array([shift]))
            self._set(result, name, (values[0] - offset) / divisor)
        return result

    def _is_ordered(self, name: Name) -> bool:
        dtype = self.dtype(name)
        return bool(getattr(getattr(dtype, "pyarrow_dtype", dtype), "ordered", False))

    def _aligned(self, name: Given, series: Any) -> Any:
        """Put a Series in the order of the frame's rows, by its labels."""
        index = self.native.index
        if series.index.equals(index):
            return series
        if series.index.is_unique and series.index.nlevels == index.nlevels:
            aligned = self._reindexed(series)
            if aligned is not None:
                return aligned
        raise CollinError(
            f"{name} is a Series whose index cannot be aligned with the frame's: it lacks some of the "
            "labels, or repeats them. Fix the index or, if its order is that of the rows, pass its values "
            "as an array."
        )

    @abstractmethod
    def _reindexed(self, series: Any) -> Any:
        """Put a Series with unique labels in the order of the frame's, or return None if it lacks some."""

    @abstractmethod
    def _series(self, index: Any) -> Any:
        """Convert a level of the index to a Series."""

    @abstractmethod
    def _independent(self, native: Any) -> Any:
        """Return a copy that can be written to without changing the user's frame."""

    @abstractmethod
    def _set(self, native: Any, name: Name, values: Any) -> None:
        """Replace a column of such a copy."""
