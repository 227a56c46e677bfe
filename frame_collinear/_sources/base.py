"""The interface of a source, which serves the rows of one call as a sequence of in-memory partitions.

A frame in memory is one partition. A LazyFrame or a Dask frame is *streamed*: its query runs again for each
pass, so a later pass might find other rows, or the same rows in another order.
"""

from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeVar

from .._frames.base import Frame, Given, Look, Rescaling
from .._frames.kinds import Kind, Role
from .._kernels.fingerprint import Seen
from .._progress import Progress
from .._table import Table
from .._types import Array, Ints, Name

T = TypeVar("T")


def _unwatched(count: int) -> None:
    """Ignore progress, for a source that counts it by whole partitions."""


class Partition(NamedTuple):
    """Some rows in memory. A task is given an empty one only to learn the columns of a per-row result."""

    frame: Frame
    number: int = 0
    start: int = 0  # the position of the first row; a Dask frame knows it from its second pass on
    parallel: bool = True  # whether a pass may start threads
    advance: Callable[[int], None] = _unwatched  # is told how many more rows are done


Task = Callable[[Partition], T]
NewColumns = Callable[[Frame], Mapping[str, Array]]


@dataclass
class Ledger:
    """What earlier passes saw of each partition of a streamed source, so that a new order is noticed.

    A pass is *positional* if it relies on the position of each row, as when it matches an array of weights
    to the rows. `witness(partition, earlier, positional)` makes the record of a partition and, for a
    positional pass, checks it against the earlier records of the same rows.
    """

    witness: Callable[[Partition, Sequence[Seen], bool], Seen]
    seen: list[Seen] = field(default_factory=list)

    def near(self, start: int, rows: int) -> list[Seen]:
        """Return the records that overlap `rows` rows from the position `start` on."""
        first = bisect_right(self.seen, start, key=lambda each: each.start + each.rows)
        return self.seen[first : bisect_left(self.seen, start + rows, key=lambda each: each.start)]

    def wanted(self, positional: bool) -> bool:
        """Tell whether a pass has anything to record or to compare."""
        return positional or not self.seen


class Source(ABC):
    """The user's table, for the length of one call or for as long as a model keeps it."""

    streamed: ClassVar[bool] = True

    def __init__(self, frame: Frame) -> None:
        self.frame = frame  # tells the columns and their types; for a streamed source it has no rows
        self.progress = Progress()
        self._looks: dict[Name, Look] = {}

    @property
    def library(self) -> str:
        """The name of the module whose frames the user gets as results."""
        return self.frame.library

    def context(self) -> AbstractContextManager[Any]:
        """Return the context in which a call on this source has to run."""
        return self.frame.context()

    def table(self, table: Table) -> Any:
        """Convert a result table to the user's type of frame."""
        return self.frame.table(table)

    def conversion(self) -> list[str]:
        """Return lines of code that set `clean` to a frame of the user's `df`, if that is no frame itself."""
        return []

    def expand(self, columns: Any) -> list[Name] | None:
        """Return the names that a selector stands for, or None if it is no selector."""
        return self.frame.expand(columns)

    def plain(self, value: Any) -> Any:
        """Take an argument's value out of any wrapper that the frame's library puts around it."""
        return value

    def look_at(self, names: Sequence[Name]) -> dict[Name, Look]:
        """Return a few values of each column. A column is read for this only once."""
        if unseen := [name for name in names if name not in self._looks]:
            self._looks |= self._look_at(unseen)
        return {name: self._looks[name] for name in names}

    def kind(self, name: Name) -> Kind:
        """Return a column's kind. That of a Dask column of objects shows only in its values."""
        (kind,) = self.frame.kinds([name])
        is_unknown = kind.role is Role.EMPTY and name in self.frame.places
        return self.look_at([name])[name].kind if is_unknown else kind

    def _look_at(self, names: Sequence[Name]) -> dict[Name, Look]:
        return {name: self.frame.look(name) for name in names}

    def has_times(self, name: Name) -> bool:
        """Tell whether `Frame.times` can read a column, on the same scale in every partition."""
        return self.frame.times(name) is not None

    def by_position(self, names: Sequence[Name]) -> bool:
        """Tell whether any of these columns was given as values that meet streamed rows by position."""
        return False

    def rereadings(self) -> int:
        """Return how many more passes must find the rows in the same order before that order is trusted."""
        return 0

    def row_labels(self, positions: Ints) -> list[Any]:
        """Return what the user calls the rows at these positions."""
        return list(positions.tolist())

    def series(self, result: Any, name: str) -> Any:
        """Return one column of a per-row result."""
        return result[name]

    @abstractmethod
    def count(self) -> int:
        """Return the number of rows."""

    @abstractmethod
    def attach(self, name: Given, value: Any) -> None:
        """Take an argument's value as a further column."""

    @abstractmethod
    def first(self, names: Sequence[Name], task: Task[T]) -> T | None:
        """Run a task on some of the first rows. The result is None if there are no rows."""

    @abstractmethod
    def reduce(
        self,
        names: Sequence[Name],
        task: Task[T],
        merge: Callable[[T, T], T],
        ledger: Ledger | None = None,
        positional: bool = False,
    ) -> T | None:
        """Make one pass: run a task on each partition of some columns, and merge the results in order.

        The result is None if there are no rows. A streamed source records the pass in the `ledger`, and
        refuses a `positional` pass that finds the rows in another order than the ledger has.
        """

    @abstractmethod
    def per_row(
        self,
        names: Sequence[Name],
        task: Task[dict[str, Array]],
        words: Mapping[str, Sequence[str]],
        ledger: Ledger,
    ) -> Any:
        """Return a frame with the source's rows, and the columns that the task gives for each partition.

        If the ledger is empty, the task must not rely on positions. For `words`, see `Frame.per_row`.
        """

    @abstractmethod
    def assign_many(self, names: Sequence[Name], outputs: Sequence[str], compute: NewColumns) -> Any:
        """Return the user's frame with the float columns `outputs`, which are computed from `names`.

        Each value is computed beside its own row, so the order of the rows does not matter.
        """

    @abstractmethod
    def snapshot(self) -> Any:
        """Return a copy of the user's frame that later changes to it do not reach."""

    @abstractmethod
    def drop(self, names: Sequence[Name]) -> Any:
        """Return the user's frame without these columns."""

    @abstractmethod
    def rescale(self, maps: Mapping[Name, Rescaling]) -> Any:
        """Return the user's frame with these columns shifted and scaled."""


def merge_present(merge: Callable[[T, T], T], left: T | None, right: T | None) -> T | None:
    """Merge the results of two partitions, where that of an empty partition is None."""
    if left is None or right is None:
        return right if left is None else left
    return merge(left, right)
