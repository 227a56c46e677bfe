"""Worker threads for the blocks of a pass.

BLAS is held to one thread while they run: blocks in parallel are faster than one parallel product at a time.
"""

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
    """BLAS has one limit for the process, so the first call to arrive sets it and the last restores it."""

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
        """Hold BLAS to one thread, and yield the number of threads that the user allows."""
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
    """Set a BLAS library's number of threads, from whichever thread this is.

    From threadpoolctl 3.8 on, the public setter makes its caller the owner of OpenBLAS's limit, and ignores
    all other threads. Another call of ours could then not restore the limit, nor could the user set it. So
    the private setter is used while it exists. Without it, the ownership is given up at once.
    """
    if hasattr(library, "_real_set_num_threads"):
        library._real_set_num_threads(count)
        return
    library.set_num_threads(count)
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_in_order(task: Callable[[S], T], items: Sequence[S], *, parallel: bool) -> Generator[T, None, None]:
    """Yield `task(item)` for each item, in order. Few tasks are queued ahead, so closing stops promptly."""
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
    """Wait until the gate is open."""
    with gate:
        pass
