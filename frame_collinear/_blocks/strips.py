"""Work through a matrix of few rows and very many columns, where moving memory is the main cost."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

# 1.6 MB, which stays in the cache.
STRIP_CELLS = 200_000
# NumPy buffers only operands shorter than its buffer, so this turns buffering off for all but tiny ones.
SHORT_BUFFER = 128


def strips(rows: int, columns: int) -> list[slice]:
    """Cut the columns into strips that stay in the cache from one step to the next.

    A strip is at least four times as wide as it is high, so that its products are efficient. Strips are not
    handed to worker threads, which would only contend with those of BLAS.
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
