"""The real cuDF, `cudf.pandas` and dask_cudf on a CPU, with only their compiled layer replaced.

pyarrow does the work of pylibcudf, and the strict double of the light tests that of CuPy. This shows cuDF's
types, indexing, constructors and errors. It shows nothing of libcudf, CuPy's kernels, streams or speed. It
leans on pylibcudf's internals, so it takes one version.
"""

import warnings
from functools import cache
from importlib.metadata import version

CUDF_VERSION = "26.10.2"


@cache
def install():
    """Do this before any cuDF frame is made."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the missing GPU
        import cudf

        from . import arrays, columns, functions

    if (found := version("cudf-cu12")) != CUDF_VERSION:
        raise RuntimeError(f"This stand-in is for cuDF {CUDF_VERSION}, and {found} is installed.")
    arrays.install()
    functions.install()
    columns.install()
    return cudf
