"""Reuse of GPU memory during a pass.

Importing cuDF gives CuPy the allocator of RMM, which by default asks the driver for every array and waits for
the device whenever one is freed. A pass allocates the same few sizes for every block, so it keeps them.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np

_SMALLEST_BYTES = 512  # CuPy rounds every request up to a multiple of this
_SIZES_PER_DOUBLING = 8  # so that rounding a request up wastes at most an eighth of it


class _Pool:
    """An allocator that keeps one CuPy pool for each size of block.

    A single CuPy pool would split a large free block to serve a small request, and cannot give that block
    back while any piece of it is in use. One small result would then hold on to hundreds of megabytes. A
    pool whose requests all have the same size never splits.

    It lives as long as the process, because arrays that are still in use may have come from it.
    """

    def __init__(self, cupy: Any, allocator: Callable[[int], Any]) -> None:
        self._cupy, self._allocator = cupy, allocator
        self._by_size: dict[int, Any] = {}

    def __call__(self, size: int) -> Any:
        step = max(_SMALLEST_BYTES, 2 ** (size.bit_length() - 1) // _SIZES_PER_DOUBLING) if size else 1
        size = -(-size // step) * step
        if size not in self._by_size:
            self._by_size.setdefault(size, self._cupy.cuda.MemoryPool(self._allocate))
        return self._by_size[size].malloc(size)

    def _allocate(self, size: int) -> Any:
        try:
            return self._allocator(size)
        except MemoryError:
            self.release()
            return self._allocator(size)

    def release(self) -> None:
        """Give back every block that no array holds."""
        for pool in list(self._by_size.values()):
            pool.free_all_blocks()


_pool_for = cache(_Pool)


@contextmanager
def pooled(xp: Any) -> Iterator[None]:
    """Reuse this thread's device allocations, and give back at the end all that no array holds."""
    if xp is np or isinstance(allocator := xp.cuda.get_allocator(), _Pool):
        yield
        return
    pool = _pool_for(xp, allocator)
    try:
        with xp.cuda.using_allocator(pool):
            yield
    finally:
        with suppress(RuntimeError):  # a device that has failed must not hide the first error
            pool.release()
