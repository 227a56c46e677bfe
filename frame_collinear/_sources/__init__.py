"""Sources of rows: a frame in memory, a Polars LazyFrame that is streamed, or a Dask frame."""

from typing import Any

from .._frames import adapt, is_frame, is_instance, unsupported
from .._frames.inputs import check_matrix, is_array, read_stream
from .base import Source
from .memory import ArraySource, MemorySource, ProxySource, ReadStream, StreamSource, is_proxy


def accepted(table: Any) -> Any:
    """Return the user's table in a form that `open_source` can open any number of times, or refuse it.

    An Arrow stream is read into a frame here. A frame or a 2-D array is returned as it is.
    """
    if is_proxy(table) and is_array(table):
        return accepted(table._fsproxy_wrapped)
    if is_proxy(table) or is_frame(table) or _is_lazy(table) or _is_dask(table):
        return table
    if isinstance(table, ReadStream):
        return table
    if is_array(table):
        check_matrix(table)
        return table
    if hasattr(table, "__arrow_c_stream__"):
        return ReadStream(read_stream(table))
    raise unsupported(table)


def open_source(table: Any) -> Source:
    """Return the source for a user's frame, array or Arrow stream."""
    native = accepted(table)
    if is_proxy(native):
        return ProxySource(native)
    if is_array(native):
        return ArraySource(native)
    if isinstance(native, ReadStream):
        return StreamSource(native)
    if _is_lazy(native):
        from .lazy import LazySource

        return LazySource(native)
    if _is_dask(native):
        from .dask import DaskSource

        return DaskSource(native)
    return MemorySource(adapt(native))


def _is_lazy(table: object) -> bool:
    return is_instance(table, "polars", "LazyFrame")


def _is_dask(table: object) -> bool:
    return is_instance(table, "dask.dataframe", "DataFrame")
