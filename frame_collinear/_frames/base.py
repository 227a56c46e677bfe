"""The interface of an adapter: all that the rest of the package may ask of an in-memory frame."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from .._blocks.arrays import namespace
from .._blocks.readers import Reader, span_length
from .._cached import cached_property
from .._errors import CollinError
from .._table import Table
from .._types import Array, Ints, Name
from .kinds import Kind, Role
from .phrases import Phrases
from .times import NO_TIME, Times, times_of_labels

SAMPLE_VALUES = 200  # enough to tell what most of a text column looks like
HEAD_VALUES = 10_000  # how far down a column of numeric text is searched for the value that made it text
SHORT_HEAD_VALUES = 50  # of any other column, only the top is of interest: it may hold a misread header

T = TypeVar("T")


@dataclass(frozen=True)
class Given:
    """The name of a column that was passed as an argument's value, as in `weights=array`."""

    argument: str

    def __repr__(self) -> str:
        return f"{self.argument}="


class Encoded(NamedTuple):
    """A column as integer codes into a list of its values, with -1 for missing. Some values may be unused."""

    codes: Array
    values: Callable[[], list[Any]]  # a function, so that too many can be refused before they are fetched
    declared: bool  # whether the user chose the order of the values


class Look(NamedTuple):
    """A few values of a column, as text. They show what it holds where its type does not."""

    kind: Kind
    head: list[str | None]  # the first values, with None for a gap
    sample: list[str]  # values spread over the rows, without gaps


class ColumnsRead(NamedTuple):
    """The columns that an expression reads."""

    names: list[Name]
    computes: bool  # False if the expression only names a column


class Rescaling(NamedTuple):
    """The map from x to ((x - shift) - offset) / divisor. Two subtractions keep a large mean's digits."""

    shift: float
    offset: float
    divisor: float


class Frame(ABC):
    """An adapter around the user's frame, which is `native`. It never changes that frame."""

    library: ClassVar[str]
    phrases: Phrases  # how this library spells what messages suggest
    xp: Any = np  # the module of the arrays that hold the frame's values
    index_names: Sequence[Name] = ()
    index_depth = 0  # the number of levels of an unnamed index, or 0 if it only numbers the rows

    def __init__(self, native: Any) -> None:
        self.native = native
        self.given: dict[Name, Any] = {}  # the columns that `attach` has added
        self.time_units: Mapping[Name, str] = {}  # for `times`, where partitions have to agree on a unit
        self._readers: dict[tuple[Name, ...], list[Reader]] = {}
        self._memo: dict[Any, Any] = {}

    def __len__(self) -> int:
        return len(self.native)

    @cached_property
    def names(self) -> list[Name]:
        """The column labels, in order."""
        return list(self.native.columns)

    @cached_property
    def places(self) -> dict[Name, int]:
        """The position of each column."""
        return dict(zip(self.names, range(len(self.names)), strict=True))

    def context(self) -> AbstractContextManager[Any]:
        """Return the context in which work on this frame has to run, such as its GPU."""
        return nullcontext()

    def attach(self, name: Given, value: Any) -> None:
        """Take a Series or an array as a further column."""
        series = self._as_series(name, value)
        check_length(name, len(series), len(self))
        self.given[name] = series

    def expand(self, selector: Any) -> list[Name] | None:
        """Return the columns that a selector picks, or None if it is no selector of this library."""
        return None

    def columns_read(self, expression: Any) -> ColumnsRead | None:
        """Return the columns that an expression reads, or None if it is no expression of this library."""
        return None

    def coded(self, name: Name) -> Encoded:
        """Return the column as integer codes."""
        return self.once(type(self)._factorize, name)

    def labels(self, name: Name) -> list[Any]:
        """Return the value that each code of a column stands for."""
        return self.once(_labels, name)

    def once(self, compute: Callable[[Any, Any], T], argument: Any, key: str = "") -> T:
        """Return `compute(self, argument)`, and keep it for later passes.

        The result is kept under the function itself, or under `key` if the function is made anew each time.
        """
        entry = (key or compute, argument)
        if entry not in self._memo:
            self._memo[entry] = compute(self, argument)
        return self._memo[entry]

    def values(self, names: Sequence[Name], span: slice) -> Array:
        """Return some rows of numeric columns as floats, columns by rows, with NaN for gaps."""
        out, at = self.xp.empty((len(names), span_length(span))), 0
        for reader in self.readers(names):
            reader.fill(span, out[at : at + reader.width], np.zeros(reader.width))
            at += reader.width
        return out

    def times(self, name: Name) -> Array | None:
        """Return a column of dates, durations or ordered categories as one exact number for each row.

        The numbers are in the order of the values, and on the same scale in every partition. They are int64
        with `NO_TIME` for a gap or, for categories that are floats, float64 with NaN. They may be a view of
        the user's column. The result is None for a column that has no order, and for plain numbers.
        """
        times = self.counted_times(name)
        return None if times is None else times.in_unit(self.time_units.get(name))

    def counted_times(self, name: Name) -> Times | None:
        """Return what `times` does, together with the unit in which this frame counts them."""
        return self.once(type(self)._times, name)

    def _times(self, name: Name) -> Times | None:
        """Go through the column's distinct values. An adapter overrides this for the types it can view."""
        (kind,) = self.kinds([name])
        if kind.role not in (Role.CATEGORY, Role.DATE, Role.DURATION):
            return None
        encoded = self.coded(name)
        if self._is_ordered(name):
            return Times(self.xp.where(encoded.codes < 0, NO_TIME, encoded.codes.astype(np.int64)))
        if (by_code := times_of_labels(encoded.values())) is None:
            return None
        return Times(self.xp.asarray(by_code.values)[encoded.codes], by_code.unit)

    def look(self, name: Name) -> Look:
        """Return a few values of a column, and the kind of column that they show it to be."""
        (kind,) = self.kinds([name])
        sample = self.sample(name) if kind.role is Role.TEXT else []
        if kind.role is Role.TEXT and not sample:
            kind = Kind(Role.EMPTY)
        may_be_numbers = any(value.strip()[-1:].isdigit() for value in sample[:20])
        return Look(kind, self.head(name, HEAD_VALUES if may_be_numbers else SHORT_HEAD_VALUES), sample)

    def allows_workers(self) -> bool:
        """Tell whether other threads may use the readers that have been made so far."""
        return True

    def readers(self, names: Sequence[Name]) -> list[Reader]:
        """Return readers that copy these numeric columns, in order, from the frame's own buffers."""
        key = tuple(names)
        if key not in self._readers:
            self._readers[key] = self._make_readers(names)
        return self._readers[key]

    def row_labels(self, positions: Ints) -> list[Any]:
        """Return what the user calls the rows at these positions."""
        return list(positions.tolist())

    @abstractmethod
    def snapshot(self) -> Any:
        """Return a copy of the frame that later changes to the user's do not reach."""

    @abstractmethod
    def kinds(self, names: Sequence[Name]) -> list[Kind]:
        """Return the kind of each column."""

    @abstractmethod
    def sample(self, name: Name) -> list[str]:
        """Return up to `SAMPLE_VALUES` values of a text column, none of them missing."""

    @abstractmethod
    def head(self, name: Name, count: int) -> list[str | None]:
        """Return the first values of a column as text, with None for a gap."""

    @abstractmethod
    def assign(self, columns: Mapping[str, Array]) -> Any:
        """Return a new frame that also has these columns of floats."""

    @abstractmethod
    def table(self, table: Table) -> Any:
        """Convert a result table to a frame of this library."""

    @abstractmethod
    def per_row(self, columns: Mapping[str, Array], words: Mapping[str, Sequence[str]]) -> Any:
        """Make a result that has this frame's rows, and its index if it has one.

        A column that is named in `words` becomes text: its values are positions in that list of words.
        """

    @abstractmethod
    def drop(self, names: Sequence[Name]) -> Any:
        """Return a new frame without these columns."""

    @abstractmethod
    def rescale(self, maps: Mapping[Name, Rescaling]) -> Any:
        """Return a new frame in which these columns are shifted and scaled."""

    @abstractmethod
    def _make_readers(self, names: Sequence[Name]) -> list[Reader]:
        """Make what `readers` returns."""

    @abstractmethod
    def _as_series(self, name: Given, value: Any) -> Any:
        """Convert an argument's value to a Series of this library, in the order of the frame's rows."""

    @abstractmethod
    def _factorize(self, name: Name) -> Encoded:
        """Make what `coded` returns."""

    @abstractmethod
    def _is_ordered(self, name: Name) -> bool:
        """Tell whether the column is a categorical whose type says that its categories are ordered."""


def _labels(frame: Frame, name: Name) -> list[Any]:
    values = frame.coded(name).values()
    try:
        distinct = len(set(values)) == len(values)
    except TypeError:
        distinct = False
    if not distinct:
        raise no_labels(name)
    return values


def no_labels(name: Name) -> CollinError:
    """Make the error for a column whose values cannot be hashed or told apart."""
    return CollinError(f"The values of {name!r} cannot serve as labels. Convert it to integers or text.")


def check_length(name: Given, length: int, rows: int) -> None:
    """Refuse a column of another length than the frame."""
    if length != rows:
        raise CollinError(
            f"{name} has {length:,} values, but the frame has {rows:,} rows. Give one for each row."
        )


def too_long(name: Name) -> CollinError:
    """Make the error for a column of integers that no 64-bit type holds."""
    return CollinError(f"{name!r} holds integers beyond 64 bits. Subtract an offset, or convert it to float.")


def unmasked(array: Any) -> Any:
    """Return a NumPy array in which the masked values, if it has any, are missing values."""
    if not isinstance(array, np.ma.MaskedArray):
        return np.asarray(array)
    gap: Any = np.nan if array.dtype.kind in "fiub" else None
    return np.where(np.ma.getmaskarray(array), gap, array.data)


def host_vector(name: Given, value: Any) -> Any:
    """Convert an argument's value to a one-dimensional NumPy array."""
    if namespace(value) is not np or type(value).__module__.startswith("cudf"):
        raise CollinError(f"{name} is on the GPU, but the frame is not. Move one of them.")
    if hasattr(value, "__dask_graph__"):
        raise CollinError(
            f"{name} is a Dask collection that is not a Series of this frame. Compute it first."
        )
    array = unmasked(value)
    check_vector(name, array)
    return array


def check_vector(name: Given, array: Array) -> None:
    """Refuse an array that is not one column."""
    if array.ndim != 1:
        raise CollinError(
            f"{name} has shape {array.shape}. Give a column name, or a Series or 1-D array "
            "with a value for each row."
        )


def refuse_labelled(name: Given, value: Any) -> None:
    """Refuse a Series with an index of its own, for a frame that has no index to align it on."""
    index: Any = getattr(value, "index", None)
    if hasattr(index, "equals") and not np.array_equal(index.to_numpy(), np.arange(len(index))):
        raise CollinError(
            f"{name} is a Series with an index, and this frame has none to align it on. "
            "If its order is that of the rows, pass its .to_numpy()."
        )
