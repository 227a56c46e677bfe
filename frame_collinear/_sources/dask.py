"""A Dask frame: one task for each partition, merged in a tree by Dask's own scheduler."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.dataframe as dd
import numpy as np
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.dataframe.dispatch import concat

from .._blocks.threads import single_threaded_blas
from .._errors import CollinError
from .._frames import adapt
from .._frames.base import SAMPLE_VALUES, Frame, Given, Rescaling, check_length, host_vector, refuse_labelled
from .._kernels.fingerprint import Fingerprint
from .._types import Array, Name
from .base import Checksum, Partition, Source, T, Task, changed, compare, merge_present

FAN_IN = 8
_LEAF = "collin-partition"


class _Seen(NamedTuple):
    """What a pass found in one partition."""

    rows: int
    fingerprint: Fingerprint | None


class _Job:
    """What every partition's task is given. Not a container, which Dask would search for collections."""

    def __init__(
        self,
        task: Task[Any],
        checksum: Checksum | None,
        aliases: dict[Name, Given],
        words: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self.task, self.checksum, self.aliases, self.words = task, checksum, aliases, words or {}


class DaskSource(Source):
    def __init__(self, native: Any) -> None:
        super().__init__(adapt(native._meta))
        self._native = self._extended = native
        self._aliases: dict[Name, Given] = {}
        self._arrays: dict[Given, Any] = {}
        self._graphs: dict[tuple[Name, ...], tuple[list[Any], tuple[Any, ...]]] = {}
        self._seen: dict[tuple[Name, ...], list[_Seen]] = {}
        self._total: int | None = None

    def count(self) -> int:
        return len(self._native)

    def look_at(self, names: Sequence[Name]) -> Frame:
        heads = []
        for part in self._native[list(names)].to_delayed()[:FAN_IN]:
            heads.append(dask.delayed(_head)(part).compute())
            if sum(map(len, heads)) >= SAMPLE_VALUES:
                break
        return adapt(concat(heads))

    def attach(self, name: Given, value: Any) -> list[Name]:
        if not isinstance(value, dd.Series):
            refuse_labelled(name, value)
            self._arrays[name] = host_vector(name, value)
            self.frame.attach(name, self._arrays[name][:0])
            return []
        if not dd.dask_expr._expr.are_co_aligned(self._native.expr, value.expr) and not (
            value.known_divisions and value.divisions == self._native.divisions
        ):
            raise CollinError(
                f"{name} is a Series whose partitions are not the frame's. Make it a column first."
            )
        self.frame.attach(name, value._meta)
        alias = f"__frame_collinear_{name.argument}__"
        self._extended, self._aliases[alias] = self._extended.assign(**{alias: value}), name
        is_column = value.name in self.frame.places and self._native[value.name]._name == value._name
        return [value.name] if is_column else []

    def _graph(self, names: Sequence[Name]) -> tuple[list[Any], tuple[Any, ...]]:
        """The delayed partitions of some columns and their divisions, the same for every pass."""
        key = tuple(names)
        if key not in self._graphs:
            columns = [name for name in names if name in self.frame.places]
            columns += [alias for alias, name in self._aliases.items() if name in names]
            narrow = self._extended[columns or self.frame.names[:1]].optimize()
            self._graphs[key] = narrow.to_delayed(optimize_graph=False), narrow.divisions
        return self._graphs[key]

    def _tasks(self, names: Sequence[Name], function: Callable[..., Any], job: _Job) -> list[Any]:
        parts, _ = self._graph(names)
        if self._arrays and tuple(names) not in self._seen:
            lengths = dask.compute(*map(dask.delayed(len), parts))
            self._seen[tuple(names)] = [_Seen(length, None) for length in lengths]
            for name, array in self._arrays.items():
                check_length(name, len(array), sum(lengths))
        seen = self._seen.get(tuple(names))
        starts = np.cumsum([0, *(found.rows for found in seen)]).tolist() if seen else [0] * (len(parts) + 1)
        shared, call = dask.delayed(job, traverse=False), dask.delayed(function, name=_LEAF)
        return [
            call(
                part,
                shared,
                _Place(i, starts[i], seen[i] if seen else None, self._slices(*starts[i : i + 2])),
            )
            for i, part in enumerate(parts)
        ]

    def _slices(self, start: int, stop: int) -> dict[Given, Any]:
        return {name: array[start:stop] for name, array in self._arrays.items()}

    def reduce(
        self,
        names: Sequence[Name],
        task: Task[T],
        merge: Callable[[T, T], T],
        checksum: Checksum | None = None,
        positional: bool = False,
    ) -> T | None:
        level = leaves = self._tasks(
            names, partial(_reduce_partition, positional=positional), _Job(task, checksum, self._aliases)
        )
        combine = dask.delayed(partial(_merge_all, merge), name="collin-merge")
        while len(level) > 1:
            level = [combine(*level[i : i + FAN_IN]) for i in range(0, len(level), FAN_IN)]
        result, seen = self._compute(level[0], leaves)
        rows = sum(found.rows for found in seen)
        if self._total not in (None, rows):
            raise changed("another number of rows")
        self._total = rows
        earlier = self._seen.get(tuple(names))
        if earlier is None or all(found.fingerprint is None for found in earlier):
            self._seen[tuple(names)] = seen
        return result

    def _compute(self, root: Any, leaves: list[Any]) -> Any:
        """Compute the root, and count the leaves as they finish if somebody is watching."""
        self.progress.stage("reducing", len(leaves), "partitions")
        client: Any = getattr(get_scheduler(collections=[root]), "__self__", None)
        if self.progress.visible and hasattr(client, "submit") and hasattr(client, "cancel"):
            answer, *marks = client.compute([root, *(dask.delayed(bool)(leaf) for leaf in leaves)])
            try:
                for _ in sys.modules["distributed"].as_completed(marks, loop=client.loop):
                    self.progress.advance()
                return answer.result()
            finally:
                client.cancel([answer, *marks])
        keys = {leaf.key for leaf in leaves}
        counting: AbstractContextManager[Any] = nullcontext()
        if self.progress.visible:
            counting = Callback(posttask=lambda key, *_: self.progress.advance(key in keys))
        with counting, single_threaded_blas():
            return root.compute(optimize_graph=False)

    def per_row(
        self,
        names: Sequence[Name],
        task: Task[dict[str, Array]],
        words: Mapping[str, Sequence[str]],
        checksum: Checksum | None = None,
    ) -> Any:
        meta = self.frame.per_row(task(Partition(self.frame)), words)
        parts = self._tasks(names, _score_partition, _Job(task, checksum, self._aliases, words))
        return dd.from_delayed(parts, meta=meta, divisions=self._graph(names)[1], verify_meta=False)

    def drop(self, names: Sequence[Name]) -> Any:
        return self._native.drop(columns=list(names))

    def rescale(self, maps: Mapping[Name, Rescaling]) -> Any:
        return self._native.map_partitions(partial(_rescale, dict(maps)), meta=self.frame.rescale(maps))


class _Place:
    """Where a partition stands in the source, and what an earlier pass found in it."""

    def __init__(self, number: int, start: int, seen: _Seen | None, arrays: dict[Given, Any]) -> None:
        self.number, self.start, self.seen, self.arrays = number, start, seen, arrays


def _open(native: Any, job: _Job, place: _Place, positional: bool) -> tuple[Partition, _Seen]:
    if place.seen is not None and len(native) != place.seen.rows:
        raise changed("another number of rows")
    frame = adapt(native)
    frame.given |= {name: native[alias] for alias, name in job.aliases.items() if alias in frame.places}
    for name, array in place.arrays.items():
        frame.attach(name, array)
    partition = Partition(frame, place.number, place.start, parallel=False)
    fingerprint = job.checksum(partition) if job.checksum is not None and len(frame) else None
    if fingerprint is not None and place.seen is not None and place.seen.fingerprint is not None:
        compare(place.seen.fingerprint, fingerprint, positional)
    return partition, _Seen(len(frame), fingerprint)


def _reduce_partition(native: Any, job: _Job, place: _Place, *, positional: bool) -> tuple[Any, list[_Seen]]:
    with adapt(native).context(), np.errstate(all="ignore"):
        partition, seen = _open(native, job, place, positional)
        return job.task(partition) if seen.rows else None, [seen]


def _score_partition(native: Any, job: _Job, place: _Place) -> Any:
    with adapt(native).context(), np.errstate(all="ignore"):
        partition, _ = _open(native, job, place, positional=True)
        return partition.frame.per_row(job.task(partition), job.words)


def _merge_all(
    merge: Callable[[T, T], T], *parts: tuple[T | None, list[_Seen]]
) -> tuple[T | None, list[_Seen]]:
    result = None
    for value, _ in parts:
        result = merge_present(merge, result, value)
    return result, [found for _, seen in parts for found in seen]


def _rescale(maps: Mapping[Name, Rescaling], native: Any) -> Any:
    frame = adapt(native)
    with frame.context():
        return frame.rescale(maps)


def _head(native: Any) -> Any:
    return native.head(5 * SAMPLE_VALUES)
