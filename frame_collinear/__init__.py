"""Collinearity diagnostics and ridge regression, as ``.collin`` on pandas, Polars, cuDF and Dask frames.

Importing this package registers the accessor, whichever frame library is imported first.
"""

import importlib as _importlib
import typing as _typing

from ._errors import CollinError, CollinWarning
from ._progress import set_progress
from ._register import register as _register_accessor

if _typing.TYPE_CHECKING:
    from ._api.accessor import CollinAccessor, collin
    from ._api.fit import Fit
    from ._report.report import Report
else:
    # These need SciPy, which takes as long to import as pandas does. They are loaded on first use.
    _LAZY = {
        "CollinAccessor": "_api.accessor",
        "collin": "_api.accessor",
        "Fit": "_api.fit",
        "Report": "_report.report",
    }

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LAZY})


__all__ = ["CollinAccessor", "CollinError", "CollinWarning", "Fit", "Report", "collin", "set_progress"]
__version__ = "0.3.0"

_register_accessor()
