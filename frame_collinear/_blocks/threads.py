"""Worker threads, with BLAS held to one thread while they run."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from .._cached import cached_property

S = TypeVar("S")
T = TypeVar("T")


class _BlasLimit:
    """The limit is process-wide, so the first caller to arrive sets it and the last to leave restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders: set[object] = set()
        self._original: list[tuple[Any, int]] = []

    @cached_property
    def _libraries(self) -> list[Any]:
        import_module("scipy.linalg")  # it brings a BLAS of its own
        return list(ThreadpoolController().select(user_api="blas").lib_controllers)

    @contextmanager
    def hold(self) -> Iterator[int]:
        """Hold BLAS to one thread, and give the number of threads that the user allows."""
        token = object()
        try:
            with self._lock:
                if not self._holders:
                    self._original = [(library, library.num_threads) for library in self._libraries]
                self._holders.add(token)
                for library, _ in self._original:
                    _set_threads(library, 1)
            yield min([_cores(), *(count for _, count in self._original if count)])
        finally:
            with self._lock:
                if self._holders == {token}:
                    for library, count in self._original:
                        _set_threads(library, count)
                self._holders.discard(token)


single_threaded_blas = _BlasLimit().hold


def _set_threads(library: Any, count: int) -> None:
    """From threadpoolctl 3.8 on, the public setter makes the caller the owner of OpenBLAS's limit, and then
    ignores all other threads: ours could not restore it, and the user's could not set it.
    """
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_in_order(task: Callable[[S], T], items: Sequence[S], *, parallel: bool) -> Generator[T, None, None]:
    """Results in the order of `items`. Few tasks are queued at a time, so that closing stops promptly."""
    with single_threaded_blas() as workers:
        if workers == 1 or not parallel:
            yield from map(task, items)
            return
        workers = min(workers, len(items))
        pool, started = ThreadPoolExecutor(workers, thread_name_prefix="collin"), threading.Lock()
        pending: deque[Future[T]] = deque()
        try:
            # The pool loses a thread if Ctrl-C comes while it starts, so none gets work until all run.
            with started:
                for _ in range(workers):
                    pool.submit(_pass_through, started)
            for item in items:
                pending.append(pool.submit(task, item))
                if len(pending) > 2 * workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def _pass_through(gate: threading.Lock) -> None:
    with gate:
        pass
