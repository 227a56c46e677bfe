"""The accessor, and the typed way to it."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar, overload

from .base import FrameT, TableT
from .diagnose import Diagnose
from .present import Present
from .regress import Regress
from .remedy import Remedy


class CollinAccessor(
    Diagnose[FrameT, TableT], Remedy[FrameT, TableT], Regress[FrameT, TableT], Present[FrameT, TableT]
):
    """``df.collin``: collinearity diagnostics, remedies and ridge regression.

    A result is a frame of the library and on the device that came in. Its label is the index on pandas
    and cuDF, and the leading column on Polars. The input is never changed.

    The methods share these arguments:

    y
        The target: a column name, a Series or 1-D array, or a Polars expression. It is no predictor.
        A method that needs no target only leaves it out.
    columns
        The predictors: names or a Polars selector. By default every numeric, boolean, decimal and
        categorical column that has no other role. A text column asked for by name is a categorical.
    weights
        A column name or an array. The loss is ``sum(w e**2)``, and zero drops a row.
    intercept
        It is never penalised. Without it nothing is centred.
    missing
        ``"drop"`` drops rows with a null or NaN, with a warning. ``"raise"`` refuses them.
    by
        A column name or names: the same result for each group, with the sorted keys first in the label.

    The ridge family also shares these:

    penalty
        None for plain ridge; ``"equal"`` to pull the coefficients toward one another; ``"difference"`` for
        neighbours; a mapping of column to factor; or a positive semi-definite matrix.
    scale
        ``"std"``, ``"unit"``, ``"minmax"`` or None. ``"auto"`` is ``"std"`` for no penalty or a mapping,
        and None for the others, which speak of raw coefficients.
    """

    __module__ = "frame_collinear"


class _Deferred(Protocol):
    """A Polars LazyFrame or a Dask frame, whose tables are of another type."""

    @property
    def explain(self) -> Callable[..., str | None]: ...


_DeferredT = TypeVar("_DeferredT", bound=_Deferred)


@overload
def collin(frame: _DeferredT) -> CollinAccessor[_DeferredT, Any]: ...
@overload
def collin(frame: FrameT) -> CollinAccessor[FrameT, FrameT]: ...
def collin(frame: Any) -> CollinAccessor[Any, Any]:
    """The same as ``frame.collin``, in a form that type checkers can see.

    Examples
    --------
    >>> frame_collinear.collin(df).vif().equals(df.collin.vif())
    True
    """
    return CollinAccessor(frame)
