"""Array helpers that work on NumPy and CuPy alike, and the few places where the two differ."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from .._types import Array

STACK_CELLS = 2_000_000  # of a stack of small matrices that one call decomposes


def namespace(array: Array) -> Any:
    """The module, NumPy or CuPy, that an array belongs to."""
    cupy = sys.modules.get("cupy")
    return cupy if cupy is not None and isinstance(array, cupy.ndarray) else np


def to_host(array: Array) -> Any:
    """The array in host memory. For a device array this waits for the device."""
    return array if namespace(array) is np else array.get()


def to_device(xp: Any, operand: Any) -> Any:
    """A host array, or a named tuple of them, in the memory that `xp` works on."""
    return type(operand)(*map(xp.asarray, operand)) if isinstance(operand, tuple) else xp.asarray(operand)


def aligned_empty(xp: Any, size: int) -> Array:
    """A vector that starts on a cache line, which CuPy's do by themselves. BLAS reads it a third faster."""
    if xp is not np:
        return xp.empty(size)
    spare = np.empty(size + 7)
    return spare[-spare.ctypes.data % 64 // 8 :][:size]


def maximum(left: Array, right: Array) -> Array:
    """The merge for a kernel that returns largest values."""
    return namespace(left).maximum(left, right)


def split_by_code(codes: Array, items: Array) -> Iterator[tuple[int, Array]]:
    """Each distinct code with its items, in their order."""
    if len(codes):
        xp = namespace(codes)
        distinct, counts = (to_host(part).tolist() for part in xp.unique(codes, return_counts=True))
        items, start = items[xp.argsort(codes, kind="stable")], 0
        for code, count in zip(distinct, counts, strict=True):
            yield code, items[start : start + count]
            start += count


def checked_linalg(xp: Any) -> AbstractContextManager[Any]:
    """Make a failed decomposition raise, which CuPy does only on request."""
    if xp is np:
        return nullcontext()
    import cupyx

    return cupyx.errstate(linalg="raise")


def sums_by(codes: Array, count: int, values: Array, factors: Array) -> Array:
    """For each of `count` codes, the sum of its `values` (columns by rows) times their `factors`."""
    xp = namespace(values)
    if xp is not np:
        cells = codes + count * xp.arange(len(values))[:, None]  # each call of bincount waits for the device
        sums = xp.bincount(cells.reshape(-1), (values * factors).reshape(-1), minlength=count * len(values))
        return sums.reshape(len(values), count).T
    from scipy.sparse import csc_matrix

    starts = np.arange(len(codes) + 1, dtype=np.int32)
    return csc_matrix((factors, codes, starts), shape=(count, len(codes))) @ values.T
