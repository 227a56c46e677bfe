"""Adds `.collin` to each library's frames when the user imports that library. It imports none itself."""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import wrapt

from ._errors import CollinWarning

NAME = "collin"

# For each module: the function that registers an accessor on a frame class, and that class.
_LIBRARIES: dict[str, Callable[[Any], list[tuple[Callable[[str], Any], type]]]] = {
    "pandas": lambda pd: [(pd.api.extensions.register_dataframe_accessor, pd.DataFrame)],
    "polars": lambda pl: [
        (pl.api.register_dataframe_namespace, pl.DataFrame),
        (pl.api.register_lazyframe_namespace, pl.LazyFrame),
    ],
    "cudf": lambda cudf: [(cudf.api.extensions.register_dataframe_accessor, cudf.DataFrame)],
    "dask.dataframe": lambda dd: [
        (import_module("dask.dataframe.extensions").register_dataframe_accessor, dd.DataFrame)
    ],
    # Without its own accessor, a cudf.pandas proxy would hand over a copy of its data on the CPU.
    "cudf.pandas._wrappers.pandas": lambda proxies: [
        (proxies._register_dataframe_accessor, proxies.DataFrame)
    ],
}


class _Uncached:
    """Makes a new accessor each time. The libraries' own would be cached on the frame, and keep it alive."""

    def __get__(self, frame: Any, owner: type | None = None) -> Any:
        accessor = import_module(__package__).CollinAccessor
        return accessor if frame is None else accessor(frame)


def register() -> None:
    """Register the accessor now for the libraries that are imported, and for the others when they are."""
    for module in _LIBRARIES:
        wrapt.register_post_import_hook(partial(_hook, module), module)


def _hook(name: str, module: Any) -> None:
    try:
        with warnings.catch_warnings():
            # A proxy class starts with pandas' accessor, so registering warns that a name is overridden.
            warnings.simplefilter("ignore")
            for registrar, frame_class in _LIBRARIES[name](module):
                if NAME in vars(frame_class):
                    delattr(frame_class, NAME)
                registrar(NAME)(_Uncached().__get__)  # this tells the library that the name is taken
                setattr(frame_class, NAME, _Uncached())
    except Exception as error:  # nothing may break the user's import, not even a warning turned error
        message = f"Could not add .{NAME} to {name} ({error!r}). Use frame_collinear.collin(df) instead."
        warnings.showwarning(CollinWarning(message), CollinWarning, __file__, 0, sys.stderr)
