"""scikit-learn estimators for `prune` and `ridge`. A frame keeps its names and its categoricals."""

import typing as _typing
import warnings as _warnings

import numpy as _np

from .._api.accessor import collin as _collin
from .._engine.likelihood import USUAL_LAMBDA as _USUAL_LAMBDA
from .._errors import CollinError as _CollinError
from .._errors import entry_point as _entry_point
from .._errors import import_extra as _import_extra
from .._errors import listing as _listing
from .._errors import warn as _warn
from .._likelihood.families import FAMILIES as _FAMILIES

_import_extra("sklearn", "sklearn")

from sklearn import base as _base  # noqa: E402
from sklearn import feature_selection as _selection  # noqa: E402
from sklearn.utils import multiclass as _multiclass  # noqa: E402
from sklearn.utils import validation as _validation  # noqa: E402

from . import _inputs  # noqa: E402

__all__ = ["LogisticLOO", "RidgeLOO", "VIFSelector"]

_Any: _typing.TypeAlias = _typing.Any


class VIFSelector(_selection.SelectorMixin, _base.BaseEstimator):  # type: ignore[misc]
    """Select the columns that `prune` keeps. See there for the arguments.

    `keep` and `prefer` take names or, for an array, positions. A text column is examined as a categorical, in
    which a gap is a level. A row with a gap in a number is left out of the fit, and `transform` keeps it.

    Examples
    --------
    >>> from frame_collinear.sklearn import VIFSelector
    >>> VIFSelector().fit(df[["a", "b", "total"]]).get_feature_names_out().tolist()
    ['a', 'b']
    """

    max_loss: float | None = None  # for an estimator that was pickled before there was this argument

    def __init__(
        self,
        max_vif: float = 10,
        keep: _Any = (),
        method: str = "vif",
        prefer: _Any = None,
        max_loss: float | None = None,
    ) -> None:
        self.max_vif = max_vif
        self.keep = keep
        self.method = method
        self.prefer = prefer
        self.max_loss = max_loss

    def __sklearn_tags__(self) -> _Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.required = self._prefers_target() or self.max_loss is not None
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @_entry_point
    def fit(self, X: _Any, y: _Any = None) -> _typing.Self:
        """Choose the columns. Only ``prefer="target"`` and `max_loss` use `y`: numbers, or two labels."""
        needs_target = self.__sklearn_tags__().target_tags.required
        if needs_target and y is None:
            argument = 'prefer="target"' if self._prefers_target() else "max_loss="
            raise _CollinError(f"{argument} requires y to be passed, but the target y is None.")
        frame = _inputs.as_frame(self, X, reset=True, lenient=True)
        with _warnings.catch_warnings():
            _warnings.filterwarnings("ignore", "y (is a monotone function|equals)")
            kept = (
                _collin(frame)
                ._with(with_text=True)
                .prune(
                    self.max_vif,
                    self._names(self.keep),
                    self.method,
                    prefer=self.prefer if self._prefers_target() else self._names(self.prefer),
                    y=self._target(y, frame) if needs_target else None,
                    missing="level",
                    max_loss=self.max_loss,
                )
            )
        self.support_ = _np.array([name in kept.columns for name in self._columns])
        return self

    @_entry_point
    def transform(self, X: _Any) -> _Any:
        """Give the chosen columns: a frame for a frame, and an array for anything else."""
        if not _inputs.is_frame(X):
            return super().transform(X)
        chosen = self.get_support(indices=True).tolist()
        _validation.validate_data(self, X, reset=False, skip_check_array=True)
        frame = _inputs.with_fitted_columns(self, X)
        return frame.iloc[:, chosen] if hasattr(frame, "iloc") else frame[:, chosen]

    def _get_support_mask(self) -> _Any:
        _validation.check_is_fitted(self)
        return self.support_

    def _prefers_target(self) -> bool:
        return isinstance(self.prefer, str) and self.prefer == "target"

    def _names(self, given: _Any) -> _Any:
        """The names that `as_frame` has given to the columns at some positions."""
        if self._named or given is None:
            return given
        return [f"x{each}" if isinstance(each, int) else each for each in _np.atleast_1d(given).tolist()]

    @staticmethod
    def _target(y: _Any, frame: _Any) -> _Any:
        y = _inputs.labels(y, frame)
        if not any(isinstance(value, str) for value in y[:1]):
            return _inputs.numeric_targets(y, frame)[:, 0]
        classes, codes = _np.unique(y, return_inverse=True)
        if len(classes) > 2:
            raise _CollinError(
                f"y has {len(classes):,} labels, {_listing(classes.tolist(), 4)}, and the selection "
                'can measure only numbers or two labels. Leave out prefer="target" and max_loss=.'
            )
        return codes.astype(float)


class _Penalised(_base.BaseEstimator):  # type: ignore[misc]
    """What the two ridge estimators share."""

    def __init__(
        self,
        lam: float | str = "loocv",
        penalty: _Any = None,
        scale: str | None = "auto",
        fit_intercept: bool = True,
    ) -> None:
        self.lam = lam
        self.penalty = penalty
        self.scale = scale
        self.fit_intercept = fit_intercept

    def _training_frame(self, X: _Any, y: _Any) -> _Any:
        if y is None:
            raise _CollinError(f"{type(self).__name__} requires y to be passed, but the target y is None.")
        return _inputs.as_frame(self, X, reset=True)

    def _fit_each(self, rows: _inputs.Training, lam: float | str, family: str | None) -> list[_Any]:
        """Fit each target, and set the attributes, with one row or value for each."""
        accessor, first = _collin(rows.frame), int(bool(self.fit_intercept))
        fits = [
            accessor._with(family=family).fit(
                target,
                lam,
                penalty=self.penalty,
                scale=self.scale,
                columns=self._columns,
                weights=rows.weights,
                groups=rows.groups,
                intercept=bool(first),
            )
            for target in rows.targets.T
        ]
        coefficients = _np.array([fit._state["coef"]["coef"] for fit in fits])
        self.coef_: _Any = coefficients[:, first:]
        self.intercept_: _Any = coefficients[:, 0] if first else _np.zeros(len(fits))
        self.lam_: _Any = _np.array([fit._state["stats"]["lam"] for fit in fits])
        self.terms_ = fits[0]._state["terms"][first:]
        return fits

    def _predictions(self, fits: list[_Any], X: _Any) -> _Any:
        """An array of rows by fits."""
        frame = _inputs.as_frame(self, X, reset=False)
        return _np.column_stack([fit.predict(frame, unseen="mean").to_numpy() for fit in fits])


class RidgeLOO(_base.RegressorMixin, _Penalised):  # type: ignore[misc]
    """Ridge regression, by default at the lambda of least leave-one-out error. See `ridge` for the arguments.

    `coef_` has a value for each of `terms_`, and `lam_` is the lambda. With several targets each has its own
    lambda, and a row of `coef_`. A level that the fit has not seen is predicted as the mean.

    Examples
    --------
    >>> from frame_collinear.sklearn import RidgeLOO
    >>> RidgeLOO(lam=0.5).fit(df[["a", "b", "total"]], df["y"]).coef_.round(1).tolist()
    [0.5, 0.7, 0.4]
    """

    def __sklearn_tags__(self) -> _Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    @_entry_point
    def fit(self, X: _Any, y: _Any, sample_weight: _Any = None, groups: _Any = None) -> _typing.Self:
        """Fit on every column of `X`. With `groups`, lambda is chosen by leaving out one group at a time."""
        frame = self._training_frame(X, y)
        rows = _inputs.training_rows(frame, _inputs.numeric_targets(y, frame), sample_weight, groups)
        self.fit_: _Any = self._fit_each(rows, self.lam, family=None)
        if len(self.fit_) == 1:
            self.fit_, self.coef_ = self.fit_[0], self.coef_[0]
            self.intercept_, self.lam_ = float(self.intercept_[0]), float(self.lam_[0])
        return self

    @_entry_point
    def predict(self, X: _Any) -> _Any:
        """Give an array with a prediction for each row, and with a column for each of several targets."""
        _validation.check_is_fitted(self)
        if isinstance(self.fit_, list):
            return self._predictions(self.fit_, X)
        return self._predictions([self.fit_], X)[:, 0]


class LogisticLOO(_base.ClassifierMixin, _Penalised):  # type: ignore[misc]
    """Logistic ridge regression for two classes, by default at the lambda of least held-out deviance.

    The arguments are those of `RidgeLOO`. On standardised columns, the ``C`` of scikit-learn's
    ``LogisticRegression`` is ``1 / lam_``. As there, `coef_` has one row, and is for the later of `classes_`.

    Examples
    --------
    >>> from frame_collinear.sklearn import LogisticLOO
    >>> LogisticLOO(lam=1).fit(df[["a", "b"]], df["y"] > 9).predict(df[["a", "b"]].tail(2)).tolist()
    [True, True]
    """

    def __sklearn_tags__(self) -> _Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    @_entry_point
    def fit(self, X: _Any, y: _Any, sample_weight: _Any = None, groups: _Any = None) -> _typing.Self:
        """Fit on every column of `X`. With `groups`, lambda is chosen by leaving out one group at a time."""
        frame = self._training_frame(X, y)
        y = _inputs.labels(y, frame)
        _multiclass.check_classification_targets(y)
        classes, codes = _np.unique(y, return_inverse=True)
        if len(classes) > 2:
            raise _CollinError(
                f"Only binary classification is supported, and y has {len(classes):,} classes. Wrap the "
                "estimator in OneVsRestClassifier."
            )
        rows = _inputs.training_rows(frame, codes[:, None].astype(float), sample_weight, groups)
        weighted = rows.targets if rows.weights is None else rows.targets[rows.weights != 0]
        if weighted.min() == weighted.max():
            raise _CollinError("y has only one class in the rows that have weight. A fit needs two classes.")
        lam = self.lam
        if isinstance(lam, str) and min(weighted.sum(), (1 - weighted).sum()) == 1:
            lam = _USUAL_LAMBDA
            _warn(
                f"One class has a single row, which the others cannot predict, so lam={self.lam!r} has no "
                f"answer. This fit has lam={lam:g}. Give lam a number to silence this."
            )
        (self.fit_,) = self._fit_each(rows, lam, family="binomial")
        self.classes_, self.lam_ = classes, float(self.lam_[0])
        return self

    @_entry_point
    def decision_function(self, X: _Any) -> _Any:
        """Give the log odds of the later class for each row."""
        _validation.check_is_fitted(self)
        return self._predictions([self.fit_._without_link()], X)[:, 0]

    @_entry_point
    def predict_proba(self, X: _Any) -> _Any:
        """Give the probability of each of `classes_` for each row. A row with a gap gets NaN."""
        log_odds = self.decision_function(X)
        return _FAMILIES["binomial"].mean(_np, _np.column_stack([-log_odds, log_odds]))

    @_entry_point
    def predict_log_proba(self, X: _Any) -> _Any:
        """Give the logarithms of `predict_proba`, which stay finite where a probability rounds to 0."""
        log_odds = self.decision_function(X)
        with _np.errstate(invalid="ignore"):
            return -_np.logaddexp(0.0, _np.column_stack([log_odds, -log_odds]))

    @_entry_point
    def predict(self, X: _Any) -> _Any:
        """Give the more probable class for each row."""
        log_odds = self.decision_function(X)
        if gaps := int(_np.isnan(log_odds).sum()):
            raise _CollinError(
                f"X has a missing value in {gaps:,} of its rows, which therefore have no class. Fill "
                "the gaps, or use predict_proba(), which gives NaN there."
            )
        return self.classes_[(log_odds > 0).astype(int)]
