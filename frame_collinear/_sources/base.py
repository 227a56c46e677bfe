"""Where the rows of one call come from: a sequence of in-memory partitions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, ClassVar, NamedTuple, TypeVar

from .._errors import CollinError
from .._frames.base import Frame, Given, Rescaling
from .._kernels.fingerprint import Fingerprint
from .._progress import Progress
from .._table import Table
from .._types import Array, Ints, Name

T = TypeVar("T")


def _unwatched(count: int) -> None:
    """Progress that is counted elsewhere."""


class Partition(NamedTuple):
    """Some rows in memory. No task sees an empty one, except for the shape of a per-row result."""

    frame: Frame
    number: int = 0
    start: int = 0  # the position of the first row; a Dask frame knows it from its second pass on
    parallel: bool = True  # whether a pass may start threads
    advance: Callable[[int], None] = _unwatched


Task = Callable[[Partition], T]
Checksum = Task[Fingerprint]


class Source(ABC):
    """A source lives for one call."""

    streamed: ClassVar[bool] = True  # whether a second pass might see other rows

    def __init__(self, frame: Frame) -> None:
        self.frame = frame  # has the columns and their types; of a streamed source, few rows or none
        self.progress = Progress()

    @property
    def library(self) -> str:
        """The module whose frames the user gets as tables."""
        return self.frame.library

    def context(self) -> AbstractContextManager[Any]:
        """The setting in which the call runs."""
        return self.frame.context()

    def table(self, table: Table) -> Any:
        """A result table, as the user's type of frame."""
        return self.frame.table(table)

    def expand(self, columns: Any) -> list[Name] | None:
        """The names that a selector stands for, or None if it is no selector."""
        return None

    def look_at(self, names: Sequence[Name]) -> Frame:
        """A frame with some values of these columns, whose type does not tell what they hold."""
        return self.frame

    def row_labels(self, positions: Ints) -> list[Any]:
        """What the user calls the rows at these positions."""
        return list(positions.tolist())

    def series(self, result: Any, name: str) -> Any:
        """A column of a per-row result."""
        return result[name]

    @abstractmethod
    def count(self) -> int:
        """The number of rows."""

    @abstractmethod
    def attach(self, name: Given, value: Any) -> list[Name]:
        """Take an argument's value as a column. Returns the frame's columns that it stands for."""

    @abstractmethod
    def reduce(
        self,
        names: Sequence[Name],
        task: Task[T],
        merge: Callable[[T, T], T],
        checksum: Checksum | None = None,
        positional: bool = False,
    ) -> T | None:
        """Merge the task's results over the partitions of some columns; None if there are no rows.

        A streamed source compares `checksum` with that of earlier passes: its order too, if `positional`.
        """

    @abstractmethod
    def per_row(
        self,
        names: Sequence[Name],
        task: Task[dict[str, Array]],
        words: Mapping[str, Sequence[str]],
        checksum: Checksum | None = None,
    ) -> Any:
        """A frame of the task's columns, with the source's rows."""

    @abstractmethod
    def drop(self, names: Sequence[Name]) -> Any:
        """The user's frame without these columns."""

    @abstractmethod
    def rescale(self, maps: Mapping[Name, Rescaling]) -> Any:
        """The user's frame with these columns transformed."""


def changed(what: str = "other values") -> CollinError:
    """The error for a source that did not give the same rows twice."""
    return CollinError(
        f"The source changed between two passes: it gave {what}. Its files may have been rewritten, or its "
        "query may be random or have no fixed order. Write it to Parquet, or persist or collect it, first."
    )


def compare(first: Fingerprint, later: Fingerprint, positional: bool) -> None:
    """Refuse a pass whose rows were not those of the first."""
    if first.content != later.content:
        raise changed()
    if positional and first.order != later.order:
        raise changed("its rows in another order")


def merge_present(merge: Callable[[T, T], T], left: T | None, right: T | None) -> T | None:
    """Merge two results, of which an empty partition's is None."""
    if left is None or right is None:
        return right if left is None else left
    return merge(left, right)
