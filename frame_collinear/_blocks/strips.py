"""Helpers for a matrix of few rows and very many columns, whose cost is in moving memory."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

STRIP_CELLS = 200_000
SHORT_BUFFER = 128


def strips(rows: int, columns: int) -> list[slice]:
    """Windows on the columns that stay in the cache from one step to the next, and are never tall.

    Worker threads gain nothing on them, since they would contend with those of BLAS.
    """
    step = max(STRIP_CELLS // max(rows, 1), 4 * rows)
    return [slice(start, start + step) for start in range(0, columns, step)]


@contextmanager
def unbuffered() -> Iterator[None]:
    """Keep NumPy from copying short columns to a buffer before it broadcasts over them, in this thread."""
    usual = np.getbufsize()
    try:
        np.setbufsize(SHORT_BUFFER)
        yield
    finally:
        np.setbufsize(usual)
