"""Put `.collin` on each frame class when its library is imported, without importing any."""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import wrapt

from ._errors import CollinWarning

NAME = "collin"

# For each module, the functions that register an accessor on its frame classes.
_LIBRARIES: dict[str, Callable[[Any], list[Callable[[str], Any]]]] = {
    "pandas": lambda pd: [pd.api.extensions.register_dataframe_accessor],
    "polars": lambda pl: [pl.api.register_dataframe_namespace, pl.api.register_lazyframe_namespace],
    "cudf": lambda cudf: [cudf.api.extensions.register_dataframe_accessor],
    "dask.dataframe": lambda _: [import_module("dask.dataframe.extensions").register_dataframe_accessor],
    # Without its own accessor, a cudf.pandas proxy would hand over a copy of its data on the CPU.
    "cudf.pandas._wrappers.pandas": lambda proxies: [proxies._register_dataframe_accessor],
}


def register(accessor: type) -> None:
    """Register now for the libraries that are loaded, and later for the others."""
    for module in _LIBRARIES:
        wrapt.register_post_import_hook(partial(_hook, module, accessor), module)


def _hook(name: str, accessor: type, module: Any) -> None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of overriding: a proxy class starts with what pandas has
            for registrar in _LIBRARIES[name](module):
                registrar(NAME)(accessor)
    except Exception as error:  # nothing may break the user's import, not even a warning turned error
        message = f"Could not add .{NAME} to {name} ({error!r}). Use frame_collinear.collin(df) instead."
        warnings.showwarning(CollinWarning(message), CollinWarning, __file__, 0, sys.stderr)
