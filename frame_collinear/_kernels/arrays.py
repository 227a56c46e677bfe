"""The few places where NumPy and CuPy differ."""

import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from .._types import Array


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


def maximum(left: Array, right: Array) -> Array:
    """The merge for a kernel that returns largest values."""
    return namespace(left).maximum(left, right)


def checked_linalg(xp: Any) -> AbstractContextManager[Any]:
    """Make a failed decomposition raise, which CuPy does only on request."""
    if xp is np:
        return nullcontext()
    import cupyx

    return cupyx.errstate(linalg="raise")
