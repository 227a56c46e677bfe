"""What the rest of the package may ask of an in-memory frame."""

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

SAMPLE_VALUES, HEAD_VALUES = 200, 10_000

T = TypeVar("T")


@dataclass(frozen=True)
class Given:
    """The name of a column that came as an argument's value."""

    argument: str

    def __repr__(self) -> str:
        return f"{self.argument}="


class Coded(NamedTuple):
    """A column as codes into its values, with -1 for missing. Some values may be unused."""

    codes: Array
    values: Callable[[], list[Any]]  # a call, so that too many can be refused before they are fetched
    declared: bool  # whether the user chose their order


class Look(NamedTuple):
    """Some values of a column whose type does not tell what it holds, as text."""

    kind: Kind
    head: list[str | None]  # the first ones, with None for a gap
    sample: list[str]  # spread over the rows, without gaps


class Rescaling(NamedTuple):
    """The map from x to ((x - shift) - offset) / divisor."""

    shift: float
    offset: float
    divisor: float


class Frame(ABC):
    """An adapter lives for one call, and never changes the frame."""

    library: ClassVar[str]
    xp: Any = np
    index_names: Sequence[Name] = ()
    index_depth = 0  # the number of levels of an index that is more than the rows' numbers

    def __init__(self, native: Any) -> None:
        self.native = native
        self.given: dict[Name, Any] = {}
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
        """The setting in which work on this frame runs."""
        return nullcontext()

    def attach(self, name: Given, value: Any) -> None:
        """Take a Series or an array as a further column."""
        series = self._as_series(name, value)
        check_length(name, len(series), len(self))
        self.given[name] = series

    def coded(self, name: Name) -> Coded:
        """The column as codes."""
        return self.once(type(self)._factorize, name)

    def labels(self, name: Name) -> list[Any]:
        """The value of each code of a column."""
        return self.once(_labels, name)

    def once(self, compute: Callable[[Any, Any], T], argument: Any, key: str = "") -> T:
        """`compute(self, argument)`, which is kept for later passes."""
        entry = (key or compute, argument)
        if entry not in self._memo:
            self._memo[entry] = compute(self, argument)
        return self._memo[entry]

    def values(self, names: Sequence[Name], span: slice) -> Array:
        """Some rows of numeric columns, as floats with NaN for gaps."""
        out, at = self.xp.empty((len(names), span_length(span))), 0
        for reader in self.readers(names):
            reader.fill(span, out[at : at + reader.width], np.zeros(reader.width))
            at += reader.width
        return out

    def look(self, name: Name) -> Look:
        """What a column of text or objects holds."""
        (kind,) = self.kinds([name])
        sample = self.sample(name) if kind.role is Role.TEXT else []
        if kind.role is Role.TEXT and not sample:
            kind = Kind(Role.EMPTY)
        like_numbers = sum(value.strip()[-1:].isdigit() for value in sample[:20]) > 0
        return Look(kind, self.head(name, HEAD_VALUES if like_numbers else 50), sample)

    def allows_workers(self) -> bool:
        """Whether other threads may use the readers that were made so far."""
        return True

    def readers(self, names: Sequence[Name]) -> list[Reader]:
        """Readers that fill these numeric columns, in order, from the frame's own buffers; made once."""
        key = tuple(names)
        if key not in self._readers:
            self._readers[key] = self._make_readers(names)
        return self._readers[key]

    def row_labels(self, positions: Ints) -> list[Any]:
        """What the user calls the rows at these positions."""
        return list(positions.tolist())

    @abstractmethod
    def snapshot(self) -> Any:
        """A frame that later changes to the user's do not reach."""

    @abstractmethod
    def kinds(self, names: Sequence[Name]) -> list[Kind]:
        """The kind of each column."""

    @abstractmethod
    def sample(self, name: Name) -> list[str]:
        """Up to `SAMPLE_VALUES` of a text column's values that are not missing."""

    @abstractmethod
    def head(self, name: Name, count: int) -> list[str | None]:
        """The first values of a column as text, with None for a gap."""

    @abstractmethod
    def assign(self, name: str, values: Array) -> Any:
        """A new frame with this column."""

    @abstractmethod
    def table(self, table: Table) -> Any:
        """A result table in this library."""

    @abstractmethod
    def per_row(self, columns: Mapping[str, Array], words: Mapping[str, Sequence[str]]) -> Any:
        """A frame with this one's rows. A column in `words` holds positions in its list of words."""

    @abstractmethod
    def drop(self, names: Sequence[Name]) -> Any:
        """A new frame without these columns."""

    @abstractmethod
    def rescale(self, maps: Mapping[Name, Rescaling]) -> Any:
        """A new frame with these columns transformed."""

    @abstractmethod
    def _make_readers(self, names: Sequence[Name]) -> list[Reader]: ...

    @abstractmethod
    def _as_series(self, name: Given, value: Any) -> Any: ...

    @abstractmethod
    def _factorize(self, name: Name) -> Coded: ...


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
    """The error for a column whose values cannot be told apart or hashed."""
    return CollinError(f"The values of {name!r} cannot serve as labels. Convert it to integers or text.")


def check_length(name: Given, length: int, rows: int) -> None:
    """Refuse a column of another length than the frame."""
    if length != rows:
        raise CollinError(
            f"{name} has {length:,} values, but the frame has {rows:,} rows. Give one for each row."
        )


def too_long(name: Name) -> CollinError:
    """The error for a column of integers that no 64-bit type holds."""
    return CollinError(f"{name!r} holds integers beyond 64 bits. Subtract an offset, or convert it to float.")


def host_vector(name: Given, value: Any) -> Any:
    """An argument's value as a one-dimensional NumPy array."""
    if namespace(value) is not np or type(value).__module__.startswith("cudf"):
        raise CollinError(f"{name} is on the GPU, but the frame is not. Move one of them.")
    if isinstance(value, np.ma.MaskedArray):
        gap: Any = np.nan if value.dtype.kind in "fiub" else None
        value = np.where(np.ma.getmaskarray(value), gap, value.data)
    if hasattr(value, "__dask_graph__"):
        raise CollinError(
            f"{name} is a Dask collection that is not a Series of this frame. Compute it first."
        )
    array = np.asarray(value)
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
    """Refuse a Series with an index of its own, where there is none to align it on."""
    index = getattr(value, "index", None)
    if (
        index is not None
        and hasattr(index, "equals")
        and not np.array_equal(index.to_numpy(), np.arange(len(index)))
    ):
        raise CollinError(
            f"{name} is a Series with an index, and this frame has none to align it on. "
            "If its order is that of the rows, pass its .to_numpy()."
        )
