"""Tables that are no frame: 2-D arrays, and anything with an Arrow stream.

Each is treated as a frame of the library in which its results come: cuDF for a CuPy array, else Polars if it
is installed, else pandas.
"""

from importlib import import_module
from typing import Any

import numpy as np

from .._blocks.arrays import namespace
from .._errors import CollinError, import_extra
from . import adapt
from .arrow import dictionary_codes
from .base import Frame, Given, unmasked


def is_array(value: object) -> bool:
    """Tell whether the value is a NumPy or a CuPy array."""
    return isinstance(value, np.ndarray) or namespace(value) is not np


def import_library(library: str) -> Any:
    """Import a frame library by the name of its module, or say how to install it."""
    return import_extra(library, "cuda12" if library == "cudf" else library)


def check_matrix(array: Any) -> None:
    """Refuse an array that is not rows by columns."""
    if array.ndim != 2:
        raise CollinError(
            f"The array has shape {array.shape}, but it needs two dimensions: rows by columns. Reshape it, "
            "or make it a frame."
        )


def adapt_array(array: Any) -> Frame:
    """Return an adapter for a 2-D array, whose columns are called x0, x1 and so on."""
    check_matrix(array)
    names = [f"x{j}" for j in range(array.shape[1])]
    if namespace(array) is not np:
        import_library("cudf")
        from .cudf import from_array

        return adapt(from_array(array, names))
    array = unmasked(array)
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    if (pl := _installed("polars")) is None:
        return adapt(import_library("pandas").DataFrame(array, columns=names, copy=False))
    from .polars import as_series
    from .polars_array import PolarsArrayFrame

    if array.dtype.kind == "f" and array.itemsize in (4, 8):
        return PolarsArrayFrame(array, names)
    if array.dtype.kind == "f":  # Polars lacks these sizes
        return PolarsArrayFrame(array.astype(np.float32 if array.itemsize < 4 else np.float64), names)
    if array.dtype.kind == "c":
        raise CollinError("The array holds complex numbers. Pass its real or imaginary part.")
    columns = {name: as_series(Given(name), array[:, j].copy()) for j, name in enumerate(names)}
    return adapt(pl.DataFrame(columns))


def read_stream(stream: Any) -> Any:
    """Read an Arrow stream into a frame. Some streams, such as a RecordBatchReader, can be read only once."""
    if hasattr(type(stream), "dtype") or hasattr(type(stream), "num_chunks"):
        raise CollinError(
            f"Expected a table, but this {type(stream).__name__} is one column. Pass the frame that holds it."
        )
    pl = _installed("polars")
    if pl is not None and _installed("pyarrow") is None:
        return pl.DataFrame(stream)
    table = import_extra("pyarrow", "dask").table(stream)
    if len(set(table.column_names)) < table.num_columns:
        twice = next(name for name in table.column_names if table.column_names.count(name) > 1)
        raise CollinError(f"The table has duplicate columns called {twice!r}. Rename or drop them.")
    if pl is None:
        return table.to_pandas(types_mapper=import_library("pandas").ArrowDtype)
    return pl.DataFrame({name: _to_polars(pl, table[name]) for name in table.column_names})


def _to_polars(pl: Any, chunks: Any) -> Any:
    """Convert one column. Left to itself, Polars forgets a dictionary's order, and decodes one of numbers."""
    if not hasattr(chunks.type, "ordered"):
        return pl.Series(chunks)
    codes, categories = dictionary_codes(chunks)
    labels = categories.to_pylist()
    order = labels if chunks.type.ordered else sorted(labels)
    return pl.Series([*map(str, labels), None], dtype=pl.Enum(list(map(str, order)))).gather(codes)


def _installed(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        return None
