"""A pool in front of CuPy's allocator for the length of a pass.

Importing cuDF gives CuPy the allocator of RMM, which by default asks the driver for every array and waits for
the device whenever one is freed.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np


class _Pool:
    """It lives as long as the process, because arrays that are still in use may have come from it."""

    def __init__(self, cupy: Any, allocator: Callable[[int], Any]) -> None:
        self._allocator, self.blocks = allocator, cupy.cuda.MemoryPool(self._allocate)

    def _allocate(self, size: int) -> Any:
        try:
            return self._allocator(size)
        except MemoryError:  # CuPy does this only for the errors of its own allocator
            self.blocks.free_all_blocks()
            return self._allocator(size)

    def __call__(self, size: int) -> Any:
        return self.blocks.malloc(size)


_pool_for = cache(_Pool)


@contextmanager
def pooled(xp: Any) -> Iterator[None]:
    """Reuse this thread's allocations, and give back at the end all that no array holds."""
    if xp is np or isinstance(allocator := xp.cuda.get_allocator(), _Pool):
        yield
        return
    pool = _pool_for(xp, allocator)
    try:
        with xp.cuda.using_allocator(pool):
            yield
    finally:
        with suppress(RuntimeError):  # a device that has failed must not hide the first error
            pool.blocks.free_all_blocks()
