"""`prune` and `ridge` as scikit-learn estimators. A frame keeps its names and its categoricals."""

import typing as _typing
import warnings as _warnings

import numpy as _np

from ._api.accessor import collin as _collin
from ._errors import CollinError as _CollinError
from ._errors import import_extra as _import_extra
from ._frames import is_instance as _is_instance

_import_extra("sklearn", "sklearn")

from sklearn import base as _base  # noqa: E402
from sklearn import feature_selection as _selection  # noqa: E402
from sklearn.utils import validation as _validation  # noqa: E402

__all__ = ["RidgeLOO", "VIFSelector"]

_Any: _typing.TypeAlias = _typing.Any


def _is_frame(x: _Any) -> bool:
    return any(_is_instance(x, library, "DataFrame") for library in ("pandas", "polars"))


def _frame(estimator: _Any, x: _Any, *, reset: bool) -> _Any:
    """`x` as a frame. What came as an array, in the fit or now, gets the columns of the fit."""
    named = _is_frame(x) and (reset or estimator._named)
    checks = {"skip_check_array": True} if named else {"dtype": "float64", "ensure_min_samples": 1 + reset}
    values = _validation.validate_data(estimator, x, reset=reset, **checks)
    if reset:
        estimator._named = named
        estimator._columns = list(x.columns) if named else [f"x{i}" for i in range(values.shape[1])]
    return x if named else _import_extra("pandas", "pandas").DataFrame(values, columns=estimator._columns)


def _vector(values: _Any, frame: _Any, name: str) -> _Any:
    """scikit-learn matches values to rows by position, whatever their index."""
    values = _validation.check_array(values, ensure_2d=False, dtype="float64", input_name=name)
    values = _validation.column_or_1d(values, warn=True)
    _validation.check_consistent_length(values, _np.empty(len(frame)))
    return values


class VIFSelector(_selection.SelectorMixin, _base.BaseEstimator):  # type: ignore[misc]
    """Select the columns that `prune` keeps. `keep` and `prefer` take names or, for an array, positions.

    Examples
    --------
    >>> from frame_collinear.sklearn import VIFSelector
    >>> VIFSelector().fit(df[["a", "b", "total"]]).get_feature_names_out().tolist()
    ['a', 'b']
    """

    def __init__(
        self, max_vif: float = 10, keep: _Any = (), method: str = "vif", prefer: _Any = None
    ) -> None:
        self.max_vif, self.keep, self.method, self.prefer = max_vif, keep, method, prefer

    def fit(self, X: _Any, y: _Any = None) -> _typing.Self:
        """Choose the columns. Only ``prefer="target"`` uses `y`."""
        frame, by_target = (
            _frame(self, X, reset=True),
            isinstance(self.prefer, str) and self.prefer == "target",
        )
        if by_target and y is None:
            raise _CollinError('prefer="target" needs y. Pass it to fit().')
        with _warnings.catch_warnings():
            _warnings.filterwarnings("ignore", "y (is a monotone function|equals)")
            kept = _collin(frame).prune(
                self.max_vif,
                self._names(self.keep),
                self.method,
                prefer=self.prefer if by_target else self._names(self.prefer),
                y=_vector(y, frame, "y") if by_target else None,
            )
        self.support_ = _np.array([name in kept.columns for name in self._columns])
        return self

    def _names(self, given: _Any) -> _Any:
        if self._named or given is None:
            return given
        return [f"x{each}" if isinstance(each, int) else each for each in _np.atleast_1d(given).tolist()]

    def _get_support_mask(self) -> _Any:
        _validation.check_is_fitted(self)
        return self.support_

    def transform(self, X: _Any) -> _Any:
        """The chosen columns: a frame for a frame, and else an array."""
        if not _is_frame(X):
            return super().transform(X)
        chosen = self.get_support(indices=True).tolist()
        _validation.validate_data(self, X, reset=False, skip_check_array=True)
        return X.iloc[:, chosen] if hasattr(X, "iloc") else X[:, chosen]


class RidgeLOO(_base.RegressorMixin, _base.BaseEstimator):  # type: ignore[misc]
    """Ridge regression, by default at the lambda of least leave-one-out error. See `ridge` for the arguments.

    `coef_` has a value for each of `terms_`. A level that the fit has not seen is predicted as the mean.

    Examples
    --------
    >>> from frame_collinear.sklearn import RidgeLOO
    >>> RidgeLOO(lam=0.5).fit(df[["a", "b", "total"]], df["y"]).coef_.round(1).tolist()
    [0.5, 0.7, 0.4]
    """

    def __init__(
        self,
        lam: float | str = "loocv",
        penalty: _Any = None,
        scale: str | None = "auto",
        fit_intercept: bool = True,
    ) -> None:
        self.lam, self.penalty, self.scale, self.fit_intercept = lam, penalty, scale, fit_intercept

    def fit(self, X: _Any, y: _Any) -> _typing.Self:
        """Fit on every column of `X`."""
        if y is None:
            raise _CollinError("RidgeLOO requires y to be passed, but the target y is None.")
        frame, first = _frame(self, X, reset=True), int(bool(self.fit_intercept))
        self.fit_ = _collin(frame).fit(
            _vector(y, frame, "y"),
            self.lam,
            penalty=self.penalty,
            scale=self.scale,
            columns=self._columns,
            intercept=bool(first),
        )
        table = self.fit_._state["coef"]
        self.coef_, self.intercept_ = _np.array(table["coef"][first:]), table["coef"][0] if first else 0.0
        self.lam_, self.terms_ = table["lam"][0], self.fit_._state["terms"][first:]
        return self

    def predict(self, X: _Any) -> _Any:
        """An array with a prediction for each row."""
        _validation.check_is_fitted(self)
        return _np.array(self.fit_.predict(_frame(self, X, reset=False), unseen="mean").to_numpy())
