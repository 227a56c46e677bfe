"""A Dask frame: one task for each partition, merged in a tree by Dask's own scheduler."""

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

from .._blocks.arrays import namespace
from .._blocks.threads import single_threaded_blas
from .._errors import CollinError, listing
from .._frames import adapt
from .._frames.base import Frame, Given, Look, Rescaling, check_length, check_vector, host_vector
from .._frames.kinds import Role
from .._kernels.fingerprint import changed
from .._types import Array, Name
from . import dask_tasks as tasks
from .base import Ledger, Partition, Source, T, Task
from .dask_tasks import Job, Opaque, Place

FAN_IN = 8
_PLAIN_NUMBER = re.compile(r"-?[\d.]+")
_SORTS = ("SortValuesBlockwise", "SortIndexBlockwise")


class DaskSource(Source):
    def __init__(self, native: Any) -> None:
        super().__init__(adapt(native._meta))
        self._native = self._extended = native
        self._aliases: dict[Name, Given] = {}
        self._labelled: dict[Given, Any] = {}
        self._arrays: dict[Given, Any] = {}
        self._graphs: dict[tuple[Name, ...], list[Any]] = {}
        self._lengths: list[int] | None = None

    def count(self) -> int:
        if self._lengths is None:
            self._lengths = list(dask.compute(*map(dask.delayed(len), self._parts([]))))
        return sum(self._lengths)

    def snapshot(self) -> Any:
        return self._native.copy()

    def look_at(self, names: Sequence[Name]) -> dict[Name, Look]:
        looks, parts = {name: self.frame.look(name) for name in names}, self._parts(names)
        at, pending, first = 0, list(names), dict[Name, Look]()
        # More partitions each time, until each column has shown its nature.
        while pending and at < len(parts):
            calls = [dask.delayed(tasks.look)(part, Opaque(pending)) for part in parts[at : 2 * at + 1]]
            for rows, found in dask.compute(*calls):
                for name in (name for name in found if rows and name in pending):
                    start, look = first.setdefault(name, found[name]), found[name]
                    shown = look if start.kind.role is Role.EMPTY else start
                    looks[name] = shown._replace(head=start.head + look.head * (look is not start))
                pending = [name for name in pending if name not in first or _undecided(looks[name])]
            at = 2 * at + 1
        return looks

    def attach(self, name: Given, value: Any) -> None:
        if isinstance(value, dd.Index):
            value = value.to_series()
        if isinstance(value, dd.Series):
            return self._attach_series(name, value)
        if hasattr(value, "reindex") and hasattr(value, "iloc") and value.ndim == 1:
            self.frame.attach(name, value.iloc[:0])
            if self._aligns(name, value):
                self._labelled[name] = value
                return None
            value = value if not value.index.is_unique else value.values
        elif self.frame.xp is not np and namespace(value) is not np:
            check_vector(name, value)
        elif not (self.frame.xp is not np and type(value).__module__.startswith("cudf")):
            value = host_vector(name, value)
        if _is_shuffled(_optimized(self._native).expr):
            raise CollinError(
                f"{name} would be matched to the rows by position, but a shuffle or a merge leaves them no "
                "fixed order. Make it a column before that step, or sort the frame by a unique key."
            )
        check_length(name, len(value), self.count())
        self._arrays[name] = value
        return self.frame.attach(name, tasks.slices({name: value}, 0, 0)[name])

    def _attach_series(self, name: Given, value: Any) -> None:
        if not dd.dask_expr._expr.are_co_aligned(self._native.expr, value.expr) and not (
            value.known_divisions and value.divisions == self._native.divisions
        ):
            raise CollinError(
                f"{name} is a Series whose partitions are not the frame's. Make it a column first."
            )
        self.frame.attach(name, value._meta)
        alias = f"__frame_collinear_{name.argument}__"
        self._extended, self._aliases[alias] = self._extended.assign(**{alias: value}), name

    def _aligns(self, name: Given, series: Any) -> bool:
        """Whether a Series in memory is matched by label. It goes by position where labels say nothing."""
        own = tasks.labels(series)
        if not own.is_unique:  # each partition then checks that it has the very labels of its share
            return False
        if not np.array_equal(own.to_numpy(), np.arange(len(own))):
            return True
        first, *others = indexes = dask.compute(*map(dask.delayed(tasks.labels), self._parts([])))
        self._lengths = list(map(len, indexes))
        if first.append(others).is_unique:
            return True
        if all(np.array_equal(index.to_numpy(), np.arange(len(index))) for index in indexes):
            return False
        raise CollinError(
            f"{name} is a Series on 0, 1, 2, ..., and the frame's index repeats labels, so it is not clear "
            "which row each value belongs to. Make it a column or, if its order is that of the rows, pass "
            "its .to_numpy()."
        )

    def by_position(self, names: Sequence[Name]) -> bool:
        return any(name in names for name in self._arrays)

    def rereadings(self) -> int:
        return int(any(type(step).__name__ in _SORTS for step in _lowered(self._native).walk()))

    def _narrow(self, names: Sequence[Name]) -> Any:
        columns = [name for name in names if name in self.frame.places] or self.frame.names[:1]
        aliases = [alias for alias, name in self._aliases.items() if name in names]
        return self._extended[columns + aliases] if aliases else self._native[columns]

    def _parts(self, names: Sequence[Name]) -> list[Any]:
        """The delayed partitions of some columns."""
        key = tuple(names)
        if key not in self._graphs:
            self._graphs[key] = _optimized(self._narrow(names)).to_delayed(optimize_graph=False)
        return self._graphs[key]

    def _job(self, names: Sequence[Name], task: Task[Any], ledger: Ledger | None, positional: bool) -> Job:
        labelled = {name: series for name, series in self._labelled.items() if name in names}
        return Job(task, self._aliases, labelled, ledger and Ledger(ledger.witness, ledger.seen), positional)

    def _leaves(self, names: Sequence[Name], job: Job) -> list[Any]:
        parts, lengths = self._parts(names), self._lengths
        if lengths is not None and len(lengths) != len(parts):
            raise changed("another number of partitions")
        starts = np.cumsum([0, *(lengths or [0] * len(parts))]).tolist()
        arrays = {name: values for name, values in self._arrays.items() if name in names}
        shared = dask.delayed(Opaque(job), traverse=False)
        call = dask.delayed(tasks.reduce_partition, name="collin-partition")
        return [
            call(
                part,
                shared,
                Opaque(
                    Place(
                        i,
                        starts[i],
                        lengths[i] if lengths else None,
                        tasks.slices(arrays, *starts[i : i + 2]),
                    )
                ),
            )
            for i, part in enumerate(parts)
        ]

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
        level = leaves = self._leaves(names, self._job(names, task, ledger, positional))
        combine = dask.delayed(partial(tasks.merge_all, merge), name="collin-merge")
        while len(level) > 1:
            level = [combine(*level[i : i + FAN_IN]) for i in range(0, len(level), FAN_IN)]
        result, seen = self._compute(names, level[0], leaves)
        self._lengths = [found.rows for found in seen]
        if ledger is not None:
            starts = np.cumsum([0, *self._lengths]).tolist()
            ledger.seen = [
                each._replace(start=at) for each, at in zip(seen, starts, strict=False) if each.rows
            ]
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
        ledger: Ledger,
    ) -> Any:
        """Built on the user's own frame, so that Dask knows that their partitions are the same."""
        meta, narrow = self.frame.per_row(task(Partition(self.frame)), words), self._narrow(names)
        arrays = {name: values for name, values in self._arrays.items() if name in names}
        scorer = tasks.Scorer(self._job(names, task, ledger if ledger.seen else None, True), words, arrays)
        ends = [
            narrow.map_partitions(
                tasks.length, meta=tasks.length([]).iloc[:0], enforce_metadata=False
            ).cumsum()
        ] * bool(ledger.seen)
        return narrow.map_partitions(scorer, *ends, meta=meta, enforce_metadata=False)

    def assign(self, names: Sequence[Name], name: str, compute: Callable[[Frame], Array]) -> Any:
        function = partial(tasks.assign, name, compute)
        return self._native.map_partitions(
            function, meta=function(self._native._meta), enforce_metadata=False
        )

    def drop(self, names: Sequence[Name]) -> Any:
        return self._native.drop(columns=list(names))

    def rescale(self, maps: Mapping[Name, Rescaling]) -> Any:
        return self._native.map_partitions(partial(tasks.rescale, dict(maps)), meta=self.frame.rescale(maps))


def _lowered(native: Any) -> Any:
    return native.expr.simplify().lower_completely().simplify()


def _optimized(native: Any) -> Any:
    """Without the step that joins the files of a narrow read, which would cut each pass at other places."""
    return dd.dask_expr.new_collection(_lowered(native))


def _is_shuffled(plan: Any) -> bool:
    """Whether rows arrive in the order in which tasks happen to finish, with no sort after that."""
    pending, seen = [plan], set()
    while pending:
        step = pending.pop()
        kind = type(step).__name__
        if "Shuffle" in kind or "HashJoin" in kind:
            return True
        if kind not in _SORTS and step._name not in seen:
            seen.add(step._name)
            pending += step.dependencies()
    return False


def _undecided(look: Look) -> bool:
    """Whether a column has shown only gaps, or is text that has shown only numbers."""
    values = [value for value in look.head if value is not None]
    numeric = look.kind.role is Role.TEXT and all(map(_PLAIN_NUMBER.fullmatch, values))
    return numeric or look.kind.role is Role.EMPTY
