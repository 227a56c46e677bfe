"""Where the rows of one call come from: a sequence of in-memory partitions."""

from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeVar

from .._frames.base import Frame, Given, Look, Rescaling
from .._kernels.fingerprint import Seen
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


@dataclass
class Ledger:
    """What the passes over one design have seen of the order of a streamed source."""

    witness: Callable[[Partition, Sequence[Seen], bool], Seen]
    seen: list[Seen] = field(default_factory=list)

    def near(self, start: int, rows: int) -> list[Seen]:
        """The records that overlap some rows."""
        first = bisect_right(self.seen, start, key=lambda each: each.start + each.rows)
        return self.seen[first : bisect_left(self.seen, start + rows, key=lambda each: each.start)]

    def wanted(self, positional: bool) -> bool:
        """Whether a pass has anything to record or to compare."""
        return positional or not self.seen


class Source(ABC):
    """A source lives for one call, or as long as its model."""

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

    def plain(self, value: Any) -> Any:
        """An argument's value, out of any wrapper that the frame's library puts around it."""
        return value

    def look_at(self, names: Sequence[Name]) -> dict[Name, Look]:
        """Some values of columns whose type does not tell what they hold."""
        return {name: self.frame.look(name) for name in names}

    def by_position(self, names: Sequence[Name]) -> bool:
        """Whether any of these columns was given as values that are matched to streamed rows by position."""
        return False

    def rereadings(self) -> int:
        """How many further readings it takes to trust the order of the rows, which were just read."""
        return 0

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
    def attach(self, name: Given, value: Any) -> None:
        """Take an argument's value as a column."""

    @abstractmethod
    def first(self, names: Sequence[Name], task: Task[T]) -> T | None:
        """The task's result on some of the first rows; None if there are none."""

    @abstractmethod
    def reduce(
        self,
        names: Sequence[Name],
        task: Task[T],
        merge: Callable[[T, T], T],
        ledger: Ledger | None = None,
        positional: bool = False,
    ) -> T | None:
        """Merge the task's results over the partitions of some columns; None if there are no rows.

        A streamed source keeps the `ledger` and, if the task is `positional`, holds its order to it.
        """

    @abstractmethod
    def per_row(
        self,
        names: Sequence[Name],
        task: Task[dict[str, Array]],
        words: Mapping[str, Sequence[str]],
        ledger: Ledger,
    ) -> Any:
        """A frame of the task's columns, with the source's rows. An empty ledger needs no positions."""

    @abstractmethod
    def assign(self, names: Sequence[Name], name: str, compute: Callable[[Frame], Array]) -> Any:
        """The user's frame with a column that is computed from `names`, beside each row."""

    @abstractmethod
    def snapshot(self) -> Any:
        """The user's frame, out of the reach of later changes to it."""

    @abstractmethod
    def drop(self, names: Sequence[Name]) -> Any:
        """The user's frame without these columns."""

    @abstractmethod
    def rescale(self, maps: Mapping[Name, Rescaling]) -> Any:
        """The user's frame with these columns transformed."""


def merge_present(merge: Callable[[T, T], T], left: T | None, right: T | None) -> T | None:
    """Merge two results, of which an empty partition's is None."""
    if left is None or right is None:
        return right if left is None else left
    return merge(left, right)
