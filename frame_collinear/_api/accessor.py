"""The `.collin` accessor, the `Model` that binds its arguments, and `collin()` for type checkers."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, overload

from .._design.describe import describe
from .._errors import entry_point
from .._sources import accepted, open_source
from .base import FrameT, Kept, TableT, method
from .combine import Combine
from .diagnose import Diagnose
from .fit import Fit
from .infer import Infer
from .present import Present
from .regress import Regress
from .remedy import Remedy


class CollinAccessor(
    Diagnose[FrameT, TableT],
    Remedy[FrameT, TableT],
    Infer[FrameT, TableT],
    Combine[FrameT, TableT],
    Regress[FrameT, TableT],
    Present[FrameT, TableT],
):
    """``df.collin``: collinearity diagnostics, remedies and ridge regression.

    A result is a frame of the library and on the device that came in. Its label is the index on pandas
    and cuDF, and the leading column on Polars. The input is never changed.

    The methods share these arguments:

    y
        The target: a column name, a Series or 1-D array, or a Polars expression. It is no predictor.
        A method that needs no target only leaves it out. Text with a ``~`` is a formula, such as
        ``"log(y) ~ a * b"``, and a list of names is several targets. A formula may be spelled as in
        statsmodels or R, and may end in fixed effects, as in ``"y ~ x | firm + state:year"``.
    columns
        The predictors: names or a Polars selector. By default every numeric, boolean, decimal and
        categorical column that has no other role. A text column asked for by name is a categorical.
    weights
        A column name or an array. The loss is ``sum(w e**2)``, and zero drops a row.
    intercept
        It is never penalised. Without it nothing is centred.
    missing
        ``"drop"`` drops rows with a null or NaN, with a warning. ``"raise"`` refuses them.
        ``"level"`` makes a gap in a categorical a level of its own.
    by
        A column name or names: the same result for each group, with the sorted keys first in the label.
        Each group is treated as if it were the whole frame.

    Option words, such as ``"drop"`` or ``"hc1"``, may be written in any case.

    The ridge family also shares these:

    penalty
        None for plain ridge; ``"equal"`` to pull the coefficients toward one another; ``"difference"`` for
        neighbours; ``"levels"`` to treat all levels of a categorical alike; a mapping
        of column to multiplier; or a positive semi-definite matrix.
    scale
        ``"std"``, ``"unit"``, ``"minmax"`` or None. ``"auto"`` is ``"std"`` for no penalty, ``"levels"`` or a
        mapping, and None for the others, which speak of raw coefficients.
    """

    __module__ = "frame_collinear"

    @method
    def model(
        self,
        y: Any = None,
        *,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
        groups: Any = None,
        absorb: Any = None,
        family: str | None = None,
        time: Any = None,
        event: Any = None,
        cov: str | None = None,
        cluster: Any = None,
        lags: int | None = None,
    ) -> "Model[FrameT, TableT]":
        """Say the model once. The result has the same methods, with these arguments bound.

        The rows are read on first use, and again only for what needs rows. All tables rest on the rows that
        are complete in every used column, the target included, of the frame as it is now.

        Parameters
        ----------
        absorb
            A name or names: fixed effects, which take the intercept's place and have no rows in any table.
        family
            ``"binomial"`` or ``"poisson"``: a logistic or a Poisson model. ``"logit"`` and ``"logistic"``
            also mean ``"binomial"``. The diagnostics then use that model's working weights.
        time
            The time of each row: a column name, an index level or values, of any ordered type. Held-out
            errors then come from predicting later rows from earlier ones. The frame need not be sorted, and
            times may repeat. The column is a predictor only if `columns` or the formula names it.
        event
            The label of a two-valued target that counts as 1. By default it is the later of the two in
            sorted or declared order, and a warning says which that is.
        cov, cluster, lags
            The standard errors, as in `ols`. They then apply to every table of coefficients, the report's
            included.

        Examples
        --------
        >>> m = df.collin.model("y ~ a * b")
        >>> list(m.vif().index), list(m.ols().index)
        (['a', 'b', 'a:b'], ['(intercept)', 'a', 'b', 'a:b'])
        """
        source = open_source(self._frame)
        with source.context():
            model: Model[FrameT, TableT] = Model(source.snapshot())
            model._spec = self._spec.copied()
        model._kept = Kept(model._spec, self._given | (self._kept.bound if self._kept else frozenset()))
        return model


class Model(CollinAccessor[FrameT, TableT]):
    """What `model` returns. `y` may be left out of every call."""

    def __repr__(self) -> str:
        return describe(open_source(self._frame), self._spec)

    if TYPE_CHECKING:
        ols: Callable[..., TableT]
        ridge: Callable[..., TableT]
        ridge_path: Callable[..., TableT]
        select_lambda: Callable[..., TableT]
        compare: Callable[..., TableT]
        residuals: Callable[..., TableT]
        contrast: Callable[..., TableT]
        joint: Callable[..., TableT]
        importance: Callable[..., TableT]
        fit: Callable[..., Fit]


class _Deferred(Protocol):
    """A Polars LazyFrame or a Dask frame, whose tables are of another type."""

    @property
    def explain(self) -> Callable[..., str | None]: ...


_DeferredT = TypeVar("_DeferredT", bound=_Deferred)


@overload
def collin(frame: _DeferredT) -> CollinAccessor[_DeferredT, Any]: ...
@overload
def collin(frame: FrameT) -> CollinAccessor[FrameT, FrameT]: ...
@entry_point
def collin(frame: Any) -> CollinAccessor[Any, Any]:
    """The same as ``frame.collin``, in a form that type checkers can see.

    It also takes a 2-D NumPy or CuPy array, whose columns are called ``x0``, ``x1`` and so on, and anything
    with an Arrow stream, such as a pyarrow table or a DuckDB relation. Results then come in cuDF for CuPy.
    Otherwise they come in Polars if that is installed, and else in pandas.

    Examples
    --------
    >>> frame_collinear.collin(df).vif().equals(df.collin.vif())
    True
    """
    if hasattr(frame, "__arrow_c_stream__"):  # a stream may give its rows only once, so it is read now
        frame = accepted(frame)
    return CollinAccessor(frame)
