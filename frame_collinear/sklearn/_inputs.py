"""Turn what scikit-learn passes to an estimator into the frames and vectors that the accessor takes."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import validation

from .._errors import CollinError, import_extra, listing
from .._frames import is_instance

# float32 stays as it is, since its rounding decides which dependencies are exact.
FLOAT_TYPES = [np.float64, np.float32]


class Training(NamedTuple):
    """The rows that an estimator is fitted to."""

    frame: Any
    targets: Any  # rows by targets
    weights: Any
    groups: Any


def is_frame(x: Any) -> bool:
    """Whether `x` is a pandas or a Polars frame."""
    return any(is_instance(x, library, "DataFrame") for library in ("pandas", "polars"))


def as_frame(estimator: Any, x: Any, *, reset: bool, lenient: bool = False) -> Any:
    """Check `x` as scikit-learn does, and give it as a frame with the columns of the fit.

    `reset` says that this is the fit. An array gets the names x0, x1 and so on. It may hold gaps and text
    only if `lenient`.
    """
    named = is_frame(x) and (reset or estimator._named)
    if named:
        validation.validate_data(estimator, x, reset=reset, skip_check_array=True)
    else:
        x = validation.validate_data(
            estimator,
            x,
            reset=reset,
            dtype=object if lenient and _holds_text(x) else FLOAT_TYPES,
            ensure_all_finite="allow-nan" if lenient else True,
            ensure_min_samples=2 if reset else 1,
        )
    if reset:
        estimator._named = named
        estimator._columns = list(x.columns) if named else [f"x{i}" for i in range(x.shape[1])]
    if named:
        return with_fitted_columns(estimator, x)
    frame = import_extra("pandas", "pandas").DataFrame(x, columns=estimator._columns)
    return frame.infer_objects() if x.dtype == object else frame


def with_fitted_columns(estimator: Any, frame: Any) -> Any:
    """Match a frame's columns to those of the fit: by name, or by position if the fit was to an array.

    scikit-learn has checked the names only if they are text.
    """
    fitted, given = estimator._columns, list(frame.columns)
    if not estimator._named:
        return (
            frame.set_axis(fitted, axis=1)
            if hasattr(frame, "iloc")
            else frame.rename(dict(zip(given, fitted, strict=True)))
        )
    if given == fitted or isinstance(fitted[0], str) != isinstance(given[0], str):
        return frame
    if absent := [name for name in fitted if name not in given]:
        raise CollinError(
            f"X lacks {listing(absent)}. Its column names should match those that were passed during fit."
        )
    return frame[fitted]


def _holds_text(x: Any) -> bool:
    """Whether `x` is an array of objects, among which is text that is no number."""
    if not isinstance(x, np.ndarray) or x.dtype != object:
        return False
    try:
        x.astype(float)
    except ValueError:
        return True
    except TypeError:  # scikit-learn has its own message for that
        pass
    return False


def numeric_targets(y: Any, frame: Any) -> Any:
    """`y` as an array of rows by targets. scikit-learn matches values to rows by position, not by index."""
    y = validation.check_array(y, ensure_2d=False, dtype=FLOAT_TYPES, input_name="y")
    _check_length(y, frame)
    return y.reshape(len(y), -1)


def labels(y: Any, frame: Any) -> Any:
    """`y` as a vector of numbers or of any labels."""
    y = validation.column_or_1d(
        validation.check_array(y, ensure_2d=False, dtype=None, input_name="y"), warn=True
    )
    _check_length(y, frame)
    return y


def training_rows(frame: Any, targets: Any, sample_weight: Any, groups: Any) -> Training:
    """Check the weights and the groups of a fit."""
    weights = None
    if sample_weight is not None:
        weights = np.full(len(frame), sample_weight) if np.isscalar(sample_weight) else sample_weight
        weights = validation.check_array(
            weights, ensure_2d=False, dtype=np.float64, input_name="sample_weight"
        )
        if weights.shape != (len(frame),):
            raise CollinError(
                f"sample_weight has the shape {weights.shape}. Give one for each of {len(frame):,} rows."
            )
        if not weights.any():
            raise CollinError("Every sample weight is zero. At least two must be positive.")
    if groups is not None:
        _, groups = np.unique(labels(groups, frame), return_inverse=True)
        return Training(frame, targets, weights, groups)
    return _with_copies_merged(Training(frame, targets, weights, None))


def _with_copies_merged(rows: Training) -> Training:
    """In a wide table of measurements, make the copies of a row one row with the sum of their weights.

    The fit at any lambda stays the same. But such a table can be fitted exactly, so a copy would give a
    held-out row away, and leave-one-out would choose no penalty at all. Copies come from resampling, which
    scikit-learn holds to be the same as weighting. Rows of categories agree by chance, and are left alone.
    """
    frame, count = rows.frame, rows.frame.shape[1]
    head = frame.head(2 * count).to_numpy()  # most tables show here that they have more rows than columns
    if head.dtype.kind != "f" or count < len(np.unique(head[:, 0])) or len(np.unique(head, axis=0)) > count:
        return rows
    values = frame.to_numpy()
    _, first, copy_of = np.unique(
        np.column_stack([values, rows.targets]), axis=0, return_index=True, return_inverse=True
    )
    distinct = np.sort(values[first], axis=0)
    measured = len(first) > 2 and (np.diff(distinct, axis=0) > 0).all(axis=0).any()
    if len(first) == len(values) or len(first) > count or not measured:
        return rows
    weights = np.bincount(copy_of.ravel(), rows.weights).astype(float)
    return Training(
        frame.iloc[first] if hasattr(frame, "iloc") else frame[first], rows.targets[first], weights, None
    )


def _check_length(values: Any, frame: Any) -> None:
    validation.check_consistent_length(values, np.empty(len(frame)))
