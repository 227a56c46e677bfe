"""What runs on a Dask worker: one partition as a frame, held to what earlier passes saw of it."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._frames import adapt
from .._frames.base import Frame, Given, Look, Rescaling
from .._kernels.fingerprint import Seen, changed
from .._types import Array, Name
from .base import Ledger, Partition, T, Task, merge_present


@dataclass(eq=False)
class Job:
    """What every partition's task is given."""

    task: Task[Any]
    aliases: dict[Name, Given]  # Dask Series that were made columns
    labelled: dict[Given, Any]  # Series in memory, which each partition aligns on its own index
    ledger: Ledger | None = None
    positional: bool = False
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __dask_tokenize__(self) -> str:
        return self.token


class Opaque:
    """Hides its value from Dask, which searches containers and dataclasses for collections."""

    def __init__(self, value: Any) -> None:
        self.value = value


@dataclass
class Place:
    """Where a partition stands in the source, and its share of the values that are matched by position."""

    number: int
    start: int = 0
    rows: int | None = None  # None in a first pass, which knows no start either
    arrays: dict[Given, Any] = field(default_factory=dict)


def _open(frame: Frame, job: Job, place: Place) -> tuple[Partition, Seen]:
    if place.rows not in (None, len(frame)):
        raise changed("another number of rows")
    frame.given |= {name: frame.native[alias] for alias, name in job.aliases.items() if alias in frame.places}
    for name, values in (job.labelled | place.arrays).items():
        frame.attach(name, values)
    partition, seen = (
        Partition(frame, place.number, place.start, parallel=False),
        Seen(place.start, len(frame)),
    )
    if job.ledger is not None and len(frame):
        seen = job.ledger.witness(partition, job.ledger.near(place.start, len(frame)), job.positional)
    return partition, seen


def reduce_partition(native: Any, job: Opaque, place: Opaque) -> tuple[Any, list[Seen]]:
    """The task's result, and the record of the partition."""
    frame = adapt(native)
    with frame.context(), np.errstate(all="ignore"):
        partition, seen = _open(frame, job.value, place.value)
        return job.value.task(partition) if seen.rows else None, [seen]


def merge_all(merge: Callable[[T, T], T], *parts: tuple[T | None, list[Seen]]) -> tuple[T | None, list[Seen]]:
    """A node of the tree over the results of `reduce_partition`."""
    result = None
    for value, _ in parts:
        result = merge_present(merge, result, value)
    return result, [found for _, seen in parts for found in seen]


class Scorer:
    """Computes a per-row result inside the user's own graph, which may cut the rows at other places."""

    def __init__(self, job: Job, words: Mapping[str, Sequence[str]], arrays: dict[Given, Any]) -> None:
        self.job, self.words, self.arrays = job, words, arrays

    def __dask_tokenize__(self) -> str:
        return self.job.token

    def __call__(self, native: Any, end: Any = None) -> Any:
        frame = adapt(native)
        stop = len(frame) if end is None else int(end.iloc[0])
        if self.job.ledger is not None and stop > sum(self.job.ledger.seen[-1][:2]):
            raise changed("more rows")
        place = Place(0, stop - len(frame), None, slices(self.arrays, stop - len(frame), stop))
        with frame.context(), np.errstate(all="ignore"):
            return frame.per_row(self.job.task(_open(frame, self.job, place)[0]), self.words)


def slices(arrays: Mapping[Given, Any], start: int, stop: int) -> dict[Given, Any]:
    """Some rows of each array or Series."""
    return {name: getattr(values, "iloc", values)[start:stop] for name, values in arrays.items()}


def length(native: Any) -> Any:
    """The number of rows, as a partition of a Series."""
    import pandas as pd

    return pd.Series([len(native)], dtype="int64")


def look(native: Any, names: Opaque) -> tuple[int, dict[Name, Look]]:
    """The number of rows, and a look at some columns."""
    frame = adapt(native)
    return len(frame), {name: frame.look(name) for name in names.value}


def labels(native: Any) -> Any:
    """The index, on the host."""
    return native.index.to_pandas() if hasattr(native.index, "to_pandas") else native.index


def rescale(maps: Mapping[Name, Rescaling], native: Any) -> Any:
    """See `Source.rescale`."""
    frame = adapt(native)
    with frame.context():
        return frame.rescale(maps)


def assign(name: str, compute: Callable[[Frame], Array], native: Any) -> Any:
    """See `Source.assign`."""
    frame = adapt(native)
    with frame.context():
        return frame.assign(name, compute(frame))
