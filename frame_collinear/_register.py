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
    """The libraries keep an accessor on its frame. That cycle would keep the frame alive."""

    def __get__(self, frame: Any, owner: type | None = None) -> Any:
        accessor = import_module(__package__).CollinAccessor
        return accessor if frame is None else accessor(frame)


def register() -> None:
    """Register now for the libraries that are loaded, and later for the others."""
    for module in _LIBRARIES:
        wrapt.register_post_import_hook(partial(_hook, module), module)


def _hook(name: str, module: Any) -> None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of overriding: a proxy class starts with what pandas has
            for registrar, frame_class in _LIBRARIES[name](module):
                if NAME in vars(frame_class):
                    delattr(frame_class, NAME)
                registrar(NAME)(_Uncached().__get__)  # which also tells the library that the name is taken
                setattr(frame_class, NAME, _Uncached())
    except Exception as error:  # nothing may break the user's import, not even a warning turned error
        message = f"Could not add .{NAME} to {name} ({error!r}). Use frame_collinear.collin(df) instead."
        warnings.showwarning(CollinWarning(message), CollinWarning, __file__, 0, sys.stderr)
