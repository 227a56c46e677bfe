"""A Dask frame. Each pass is one task for each partition, and a tree of merges, run by Dask's scheduler."""

import re
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.dataframe.utils import UNKNOWN_CATEGORIES, make_meta

from .._blocks.arrays import namespace
from .._blocks.threads import single_threaded_blas
from .._errors import CollinError, listing
from .._frames import adapt
from .._frames.base import Given, Look, Rescaling, check_length, check_vector, host_vector
from .._frames.kinds import Role
from .._frames.phrases import under_dask
from .._kernels.fingerprint import changed
from .._types import Array, Name
from . import dask_plan as plan
from . import dask_tasks as tasks
from .base import Ledger, NewColumns, Partition, Source, T, Task
from .dask_tasks import Job, Opaque, Place

FAN_IN = 8  # how many results one node of the tree merges, as in Dask's own reductions
_PLAIN_NUMBER = re.compile(r"-?[\d.]+")


class DaskSource(Source):
    """A given column is a Dask Series, a Series in memory that is matched by label, or plain values."""

    def __init__(self, native: Any) -> None:
        super().__init__(adapt(make_meta(native)))
        self.frame.phrases = under_dask(self.frame.phrases)
        self._native = native
        self._extended = native  # with each given Dask Series as a column, under its alias
        self._aliases: dict[Name, Given] = {}
        self._labelled: dict[Given, Any] = {}
        self._arrays: dict[Given, Any] = {}
        self._time_units: dict[Name, str] = {}
        self._graphs: dict[tuple[Name, ...], list[Any]] = {}
        self._lengths: list[int] | None = None  # of the partitions, once a pass has found them

    def count(self) -> int:
        if self._lengths is None:
            self._lengths = list(dask.compute(*map(dask.delayed(len), self._parts([]))))
        return sum(self._lengths)

    def snapshot(self) -> Any:
        return self._native.copy()

    def _look_at(self, names: Sequence[Name]) -> dict[Name, Look]:
        """Look at 1, 2, 4, ... further partitions, until each column has shown what it holds."""
        looks, parts = {name: self.frame.look(name) for name in names}, self._parts(names)
        firsts: dict[Name, Look] = {}  # from the first partition that has rows
        pending, at = list(names), 0
        while pending and at < len(parts):
            calls = [dask.delayed(tasks.look)(part, Opaque(pending)) for part in parts[at : 2 * at + 1]]
            for found in dask.compute(*calls):
                for name in set(found).intersection(pending):
                    looks[name] = _continued(firsts.setdefault(name, found[name]), found[name])
                pending = [name for name in pending if name not in firsts or _undecided(looks[name])]
            at = 2 * at + 1
        return looks

    def has_times(self, name: Name) -> bool:
        """The empty frame shows neither what objects are, nor categories that differ between partitions."""
        (kind,) = self.frame.kinds([name])
        if kind.role is Role.CATEGORY and self.frame.labels(name) in ([], [UNKNOWN_CATEGORIES]):
            return False
        times = self.frame.counted_times(name)
        if times is None and kind.role in (Role.TEXT, Role.EMPTY):
            times = self.first([name], partial(tasks.some_times, name))
        if times is not None and times.unit is not None:
            # Partitions can differ in their unit. Only nanoseconds are finer than microseconds.
            self._time_units[name] = "ns" if times.unit == "ns" else "us"
        return times is not None

    def attach(self, name: Given, value: Any) -> None:
        if isinstance(value, dd.Index):
            value = value.to_series()
        if isinstance(value, dd.Series):
            self._attach_series(name, value)
        elif hasattr(value, "reindex") and hasattr(value, "iloc") and value.ndim == 1:  # a Series in memory
            self.frame.attach(name, value.iloc[:0])
            if self._matches_by_label(name, value):
                self._labelled[name] = value
            else:
                # A Series with repeated labels keeps them, so that each partition can check its own.
                self._attach_by_position(name, value.values if value.index.is_unique else value)
        else:
            self._attach_by_position(name, self._as_vector(name, value))

    def _as_vector(self, name: Given, value: Any) -> Any:
        """Convert values to something that can be cut into the partitions' shares."""
        on_device = namespace(value) is not np or type(value).__module__.startswith("cudf")
        is_ordered = getattr(getattr(value, "dtype", None), "ordered", False)  # NumPy would lose the order
        if (on_device and self.frame.xp is not np) or (is_ordered and not on_device):
            check_vector(name, value)
            return value
        return host_vector(name, value)

    def _attach_series(self, name: Given, value: Any) -> None:
        if not plan.share_partitions(self._native, value):
            raise CollinError(
                f"{name} is a Series whose partitions are not the frame's. Make it a column first."
            )
        self.frame.attach(name, make_meta(value))
        alias = f"__frame_collinear_{name.argument}__"
        self._extended, self._aliases[alias] = self._extended.assign(**{alias: value}), name

    def _attach_by_position(self, name: Given, values: Any) -> None:
        if plan.is_shuffled(self._native):
            raise CollinError(
                f"{name} would be matched to the rows by position, but a shuffle or a merge leaves them no "
                "fixed order. Make it a column before that step, or sort the frame by a unique key."
            )
        check_length(name, len(values), self.count())
        self._arrays[name] = values
        self.frame.attach(name, tasks.slices({name: values}, 0, 0)[name])

    def _matches_by_label(self, name: Given, series: Any) -> bool:
        """Tell whether a Series in memory is matched by label. Where labels say nothing, position decides."""
        own = tasks.labels(series)
        if not own.is_unique:
            return False
        if not _counts_from_zero(own):
            return True
        first, *others = indexes = dask.compute(*map(dask.delayed(tasks.labels), self._parts([])))
        self._lengths = list(map(len, indexes))
        if first.append(others).is_unique:
            return True
        if all(map(_counts_from_zero, indexes)):  # as after read_csv
            return False
        raise CollinError(
            f"{name} is a Series on 0, 1, 2, ..., and the frame's index repeats labels, so it is not clear "
            "which row each value belongs to. Make it a column or, if its order is that of the rows, pass "
            "its .to_numpy()."
        )

    def by_position(self, names: Sequence[Name]) -> bool:
        return any(name in names for name in self._arrays)

    def rereadings(self) -> int:
        return int(plan.may_reorder(self._native))

    def _narrow(self, names: Sequence[Name]) -> Any:
        """Select these columns. At least one of the frame's own is kept, so that the rows are all there."""
        columns = [name for name in names if name in self.frame.places] or self.frame.names[:1]
        aliases = [alias for alias, name in self._aliases.items() if name in names]
        return self._extended[columns + aliases] if aliases else self._native[columns]

    def _parts(self, names: Sequence[Name]) -> list[Any]:
        """Return the delayed partitions of some columns."""
        key = tuple(names)
        if key not in self._graphs:
            self._graphs[key] = plan.delayed_partitions(self._narrow(names))
        return self._graphs[key]

    def _job(self, names: Sequence[Name], task: Task[Any], ledger: Ledger | None, positional: bool) -> Job:
        labelled = {name: series for name, series in self._labelled.items() if name in names}
        as_it_is_now = None if ledger is None else Ledger(ledger.witness, ledger.seen)
        return Job(task, self._aliases, labelled, self._time_units, as_it_is_now, positional)

    def _leaves(self, names: Sequence[Name], job: Job) -> list[Any]:
        """Make the delayed task of each partition."""
        parts, lengths = self._parts(names), self._lengths
        if lengths is not None and len(lengths) != len(parts):
            raise changed("another number of partitions")
        starts = np.cumsum([0, *(lengths or [0] * len(parts))]).tolist()
        arrays = {name: values for name, values in self._arrays.items() if name in names}
        shared = dask.delayed(Opaque(job), traverse=False)
        call = dask.delayed(tasks.reduce_partition, name="collin-partition")
        leaves = []
        for i, part in enumerate(parts):
            share = tasks.slices(arrays, starts[i], starts[i + 1])
            place = Place(i, starts[i], lengths[i] if lengths else None, share)
            leaves.append(call(part, shared, Opaque(place)))
        return leaves

    def first(self, names: Sequence[Name], task: Task[T]) -> T | None:
        for leaf in self._leaves(names, self._job(names, task, None, False)):
            result, (seen,) = self._compute(names, leaf, [leaf])
            if seen.rows:
                return result
        return None

    def reduce(
        self,
        names: Sequence[Name],
        task: Task[T],
        merge: Callable[[T, T], T],
        ledger: Ledger | None = None,
        positional: bool = False,
    ) -> T | None:
        ledger = ledger if ledger is not None and ledger.wanted(positional) else None
        nodes = leaves = self._leaves(names, self._job(names, task, ledger, positional))
        combine = dask.delayed(partial(tasks.merge_all, merge), name="collin-merge")
        while len(nodes) > 1:
            nodes = [combine(*nodes[i : i + FAN_IN]) for i in range(0, len(nodes), FAN_IN)]
        result, seen = self._compute(names, nodes[0], leaves)
        self._lengths = [record.rows for record in seen]
        if ledger is not None:  # in a first pass the partitions did not know where they start
            starts = np.cumsum([0, *self._lengths]).tolist()
            placed = (record._replace(start=start) for record, start in zip(seen, starts, strict=False))
            ledger.seen = [record for record in placed if record.rows]
        return result

    def _compute(self, names: Sequence[Name], root: Any, leaves: list[Any]) -> Any:
        try:
            return self._watched(root, leaves)
        except (ValueError, AssertionError) as error:
            given = [name for name in self._aliases.values() if name in names]
            if isinstance(error, CollinError) or not given:
                raise
            raise CollinError(
                f"Dask could not put {listing(given)} beside the frame's rows: {error}. Make it a column "
                "before any filter."
            ) from error

    def _watched(self, root: Any, leaves: list[Any]) -> Any:
        """Compute the root of the tree. If a progress bar can be seen, count the leaves as they finish."""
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
            counting = Callback(posttask=lambda key, *_: self.progress.advance(int(key in keys)))
        with counting, single_threaded_blas():
            return root.compute(optimize_graph=False)

    def per_row(
        self,
        names: Sequence[Name],
        task: Task[dict[str, Array]],
        words: Mapping[str, Sequence[str]],
        ledger: Ledger,
    ) -> Any:
        """Build the result on the user's own frame, so that Dask knows that the two have the same partitions.

        Dask may cut that frame differently when it is computed. So each partition learns its position from a
        running sum of the lengths.
        """
        meta, narrow = self.frame.per_row(task(Partition(self.frame)), words), self._narrow(names)
        arrays = {name: values for name, values in self._arrays.items() if name in names}
        scorer = tasks.Scorer(self._job(names, task, ledger if ledger.seen else None, True), words, arrays)
        if not ledger.seen:
            return narrow.map_partitions(scorer, meta=meta, enforce_metadata=False)
        lengths = narrow.map_partitions(tasks.length, meta=tasks.length([]).iloc[:0], enforce_metadata=False)
        return narrow.map_partitions(scorer, lengths.cumsum(), meta=meta, enforce_metadata=False)

    def assign_many(self, names: Sequence[Name], outputs: Sequence[str], compute: NewColumns) -> Any:
        function = partial(tasks.assign, compute)
        return self._native.map_partitions(function, meta=function(self.frame.native), enforce_metadata=False)

    def drop(self, names: Sequence[Name]) -> Any:
        return self._native.drop(columns=list(names))

    def rescale(self, maps: Mapping[Name, Rescaling]) -> Any:
        return self._native.map_partitions(partial(tasks.rescale, dict(maps)), meta=self.frame.rescale(maps))


def _counts_from_zero(index: Any) -> bool:
    return np.array_equal(index.to_numpy(), np.arange(len(index)))


def _continued(first: Look, later: Look) -> Look:
    """Extend the look at a column's first partition by that at a later one."""
    if later is first:
        return first
    shown = later if first.kind.role is Role.EMPTY else first
    return shown._replace(head=first.head + later.head)


def _undecided(look: Look) -> bool:
    """Tell whether a column has shown only gaps so far, or is text that has shown only numbers."""
    values = [value for value in look.head if value is not None]
    numeric = look.kind.role is Role.TEXT and all(map(_PLAIN_NUMBER.fullmatch, values))
    return numeric or look.kind.role is Role.EMPTY
