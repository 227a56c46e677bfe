"""The functions that run on a Dask worker, each on one partition."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._frames import adapt
from .._frames.base import Frame, Given, Look, Rescaling
from .._frames.times import Times
from .._kernels.fingerprint import Seen, changed
from .._types import Name
from .base import Ledger, NewColumns, Partition, T, Task, merge_present


@dataclass(eq=False)
class Job:
    """What all partitions of a pass have in common."""

    task: Task[Any]
    aliases: dict[Name, Given]  # the columns under which given Dask Series travel
    labelled: dict[Given, Any]  # Series in memory, which each partition aligns on its own index
    time_units: dict[Name, str]
    ledger: Ledger | None = None
    positional: bool = False
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __dask_tokenize__(self) -> str:
        return self.token


class Opaque:
    """Hides its value from Dask, which would search containers and dataclasses for collections."""

    def __init__(self, value: Any) -> None:
        self.value = value


@dataclass
class Place:
    """Where a partition stands in the source, and its share of the values that are matched by position."""

    number: int
    start: int = 0
    rows: int | None = None  # None in a first pass, which does not know the start either
    arrays: dict[Given, Any] = field(default_factory=dict)


def _open(frame: Frame, job: Job, place: Place) -> tuple[Partition, Seen]:
    """Add the given columns to a partition, and check it against what earlier passes saw of it."""
    if place.rows not in (None, len(frame)):
        raise changed("another number of rows")
    frame.time_units = job.time_units
    frame.given |= {name: frame.native[alias] for alias, name in job.aliases.items() if alias in frame.places}
    for name, values in (job.labelled | place.arrays).items():
        frame.attach(name, values)
    partition = Partition(frame, place.number, place.start, parallel=False)
    if job.ledger is None or not len(frame):
        return partition, Seen(place.start, len(frame))
    return partition, job.ledger.witness(partition, job.ledger.near(place.start, len(frame)), job.positional)


def reduce_partition(native: Any, job: Opaque, place: Opaque) -> tuple[Any, list[Seen]]:
    """Run the job's task. Return its result, or None for an empty partition, and the partition's record."""
    frame = adapt(native)
    with frame.context(), np.errstate(all="ignore"):
        partition, seen = _open(frame, job.value, place.value)
        return job.value.task(partition) if seen.rows else None, [seen]


def merge_all(merge: Callable[[T, T], T], *parts: tuple[T | None, list[Seen]]) -> tuple[T | None, list[Seen]]:
    """Merge some results of `reduce_partition`, or of this function, as one node of the tree."""
    result = None
    for value, _ in parts:
        result = merge_present(merge, result, value)
    return result, [record for _, seen in parts for record in seen]


class Scorer:
    """Computes a per-row result inside the user's own graph."""

    def __init__(self, job: Job, words: Mapping[str, Sequence[str]], arrays: dict[Given, Any]) -> None:
        self.job, self.words, self.arrays = job, words, arrays

    def __dask_tokenize__(self) -> str:
        return self.job.token

    def __call__(self, native: Any, end: Any = None) -> Any:
        """`end` is a Series of one value: the number of rows up to the end of this partition."""
        frame = adapt(native)
        stop = len(frame) if end is None else int(end.iloc[0])
        if self.job.ledger is not None:
            last = self.job.ledger.seen[-1]
            if stop > last.start + last.rows:
                raise changed("more rows")
        place = Place(0, stop - len(frame), None, slices(self.arrays, stop - len(frame), stop))
        with frame.context(), np.errstate(all="ignore"):
            partition, _ = _open(frame, self.job, place)
            return frame.per_row(self.job.task(partition), self.words)


def slices(arrays: Mapping[Given, Any], start: int, stop: int) -> dict[Given, Any]:
    """Return some rows of each array or Series."""
    return {name: getattr(values, "iloc", values)[start:stop] for name, values in arrays.items()}


def length(native: Any) -> Any:
    """Return the number of rows, as a partition of a Series."""
    import pandas as pd

    return pd.Series([len(native)], dtype="int64")


def look(native: Any, names: Opaque) -> dict[Name, Look]:
    """Look at some columns. An empty partition shows nothing."""
    frame = adapt(native)
    return {name: frame.look(name) for name in names.value} if len(frame) else {}


def some_times(name: Name, partition: Partition) -> Times | None:
    """Tell whether a column can be read as times, and in which unit, without sending the values back."""
    times = partition.frame.counted_times(name)
    return None if times is None else Times(None, times.unit)


def labels(native: Any) -> Any:
    """Return the index, on the host."""
    return native.index.to_pandas() if hasattr(native.index, "to_pandas") else native.index


def rescale(maps: Mapping[Name, Rescaling], native: Any) -> Any:
    """See `Source.rescale`."""
    frame = adapt(native)
    with frame.context():
        return frame.rescale(maps)


def assign(compute: NewColumns, native: Any) -> Any:
    """See `Source.assign_many`."""
    frame = adapt(native)
    with frame.context():
        return frame.assign(compute(frame))
