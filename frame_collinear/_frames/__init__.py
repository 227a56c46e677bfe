"""Adapters: everything that depends on which library an in-memory frame belongs to.

A library is recognised through `sys.modules`, so none is imported that the user has not imported already.
"""

import importlib
import sys
from typing import Any

from .._errors import CollinError
from .base import Frame

_ADAPTERS = {"cudf": "CudfFrame", "pandas": "PandasFrame", "polars": "PolarsFrame"}


def is_instance(value: object, module: str, name: str) -> bool:
    """Tell whether the value is of a class in a module that may not have been imported."""
    cls = getattr(sys.modules.get(module), name, None)
    return isinstance(cls, type) and isinstance(value, cls)


def is_frame(value: object) -> bool:
    """Tell whether the value is an in-memory frame of a library that has an adapter."""
    return any(is_instance(value, library, "DataFrame") for library in _ADAPTERS)


def is_expression(value: object) -> bool:
    """Tell whether the value is a Polars expression or selector."""
    return is_instance(value, "polars", "Expr")


def is_deferred(value: object) -> bool:
    """Tell whether the value has yet to be computed, as a Polars expression or a Dask collection has."""
    return is_expression(value) or hasattr(value, "__dask_graph__")


def host_items(values: Any) -> list[Any]:
    """Return the items of a list, an array, an index or a Series of any library, as Python objects."""
    if type(values).__module__.startswith("cudf"):  # it refuses to be iterated
        values = values.to_pandas()
    return list(values.tolist() if hasattr(values, "tolist") else values)


def adapt(native: Any) -> Frame:
    """Return the adapter for an in-memory frame."""
    for library, adapter in _ADAPTERS.items():
        if is_instance(native, library, "DataFrame"):
            return getattr(importlib.import_module(f"{__name__}.{library}"), adapter)(native)
    raise unsupported(native)


def unsupported(value: object) -> CollinError:
    """Make the error for something that is no table."""
    return CollinError(
        "Expected a pandas, Polars, cuDF or Dask frame, a 2-D NumPy or CuPy array, or a table with an Arrow "
        f"stream, but got {type(value).__name__}. Convert it to one of those first."
    )
