"""Collinearity diagnostics and ridge regression, as ``.collin`` on pandas, Polars, cuDF and Dask frames.

Importing this package registers the accessor, whichever frame library is imported first.
"""

from ._api.accessor import CollinAccessor, collin
from ._api.fit import Fit
from ._errors import CollinError, CollinWarning
from ._progress import set_progress
from ._register import register as _register_accessor
from ._report.report import Report

__all__ = ["CollinAccessor", "CollinError", "CollinWarning", "Fit", "Report", "collin", "set_progress"]
__version__ = "0.1.0"

_register_accessor(CollinAccessor)
