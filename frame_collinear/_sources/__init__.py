"""Sources of rows: in memory, streamed, or on a cluster."""

from typing import Any

from .._frames import adapt, is_instance
from .base import Source
from .memory import MemorySource, ProxySource, is_proxy


def open_source(native: Any) -> Source:
    """The source for a user's frame."""
    if is_proxy(native):
        return ProxySource(native)
    if is_instance(native, "polars", "LazyFrame"):
        from .lazy import LazySource

        return LazySource(native)
    if is_instance(native, "dask.dataframe", "DataFrame"):
        from .dask import DaskSource

        return DaskSource(native)
    return MemorySource(adapt(native))
