"""One adapter for each in-memory frame library. A library is recognised without being imported."""

import importlib
import sys
from typing import Any

from .._errors import CollinError
from .base import Frame

_ADAPTERS = {"cudf": "CudfFrame", "pandas": "PandasFrame", "polars": "PolarsFrame"}


def is_instance(value: object, module: str, name: str) -> bool:
    """Whether the value is of a class in a module that may not have been imported."""
    cls = getattr(sys.modules.get(module), name, None)
    return isinstance(cls, type) and isinstance(value, cls)


def adapt(native: Any) -> Frame:
    """The adapter for a frame."""
    for library, adapter in _ADAPTERS.items():
        if is_instance(native, library, "DataFrame"):
            return getattr(importlib.import_module(f"{__name__}.{library}"), adapter)(native)
    raise CollinError(
        f"Expected a pandas, Polars, cuDF or Dask frame, but got {type(native).__name__}. Wrap it in "
        "one first."
    )
