"""Array helpers that work on NumPy and CuPy alike, and the few places where the two differ.

`xp` is the array module: `numpy` for a frame in host memory, and `cupy` for one on a GPU (the "device").
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._types import Array

STACK_CELLS = 2_000_000  # small matrices are decomposed together, up to this many values (16 MB) at a time
_CACHE_LINE_BYTES = 64


def namespace(array: Array) -> Any:
    """Return the module, NumPy or CuPy, that an array belongs to."""
    cupy = sys.modules.get("cupy")
    return cupy if cupy is not None and isinstance(array, cupy.ndarray) else np


def to_host(array: Array) -> Any:
    """Return the array in host memory. For a device array this waits until the device has finished."""
    return array if namespace(array) is np else array.get()


def to_device(xp: Any, operand: Any) -> Any:
    """Move a host array, or a named tuple of them, to the memory that `xp` works on."""
    return type(operand)(*map(xp.asarray, operand)) if isinstance(operand, tuple) else xp.asarray(operand)


def aligned_empty(xp: Any, size: int) -> Array:
    """Allocate a vector of floats that starts on a cache line, since BLAS reads that a third faster."""
    if xp is not np:  # CuPy aligns every array
        return xp.empty(size)
    padded = np.empty(size + _CACHE_LINE_BYTES // 8 - 1)
    first = (-padded.ctypes.data % _CACHE_LINE_BYTES) // 8
    return padded[first : first + size]


def maximum(left: Array, right: Array) -> Array:
    """Merge the results of a kernel that returns largest values."""
    return namespace(left).maximum(left, right)


def split_by_code(codes: Array, items: Array) -> Iterator[tuple[int, Array]]:
    """Yield each distinct code together with its items, which keep their order."""
    if not len(codes):
        return
    xp = namespace(codes)
    distinct, counts = (to_host(part).tolist() for part in xp.unique(codes, return_counts=True))
    items, start = items[xp.argsort(codes, kind="stable")], 0
    for code, count in zip(distinct, counts, strict=True):
        yield code, items[start : start + count]
        start += count


@contextmanager
def checked_linalg(xp: Any) -> Iterator[None]:
    """Make a failed decomposition raise an error, which CuPy does only on request.

    CuPy raises NumPy's LinAlgError. It is given another type here, so that it can be told from the host's.
    """
    if xp is np:
        yield
        return
    import cupyx

    try:
        with cupyx.errstate(linalg="raise"):
            yield
    except np.linalg.LinAlgError as error:
        raise ArithmeticError(str(error)) from error


def count_by(codes: Array, size: int, weights: Array | None = None) -> Array:
    """Count how often each code from 0 to `size - 1` occurs, as integers, or sum its `weights`.

    Use this in place of `bincount`. Without weights CuPy's goes to CUB's histogram, whose workspace grows
    with the number of levels. With weights it adds straight into the result.
    """
    xp = namespace(codes)
    if weights is not None:
        return xp.bincount(codes, weights, minlength=size)
    if xp is np:
        return np.bincount(codes, minlength=size)
    return xp.bincount(codes, xp.ones(len(codes)), minlength=size).astype(np.int64)


def sums_by(codes: Array, count: int, values: Array, multipliers: Array) -> Array:
    """Sum `values * multipliers` over the rows of each code.

    `values` is columns by rows, and the result is `count` codes by columns.
    """
    xp = namespace(values)
    if xp is not np:
        # Each call of bincount waits for the device, so all columns go into one call.
        cells = codes + count * xp.arange(len(values))[:, None]
        sums = count_by(cells.reshape(-1), count * len(values), (values * multipliers).reshape(-1))
        return sums.reshape(len(values), count).T
    from scipy.sparse import csc_matrix

    starts = np.arange(len(codes) + 1, dtype=np.int32)
    return csc_matrix((multipliers, codes, starts), shape=(count, len(codes))) @ values.T
