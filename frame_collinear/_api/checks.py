"""Check the arguments that name no columns, and return them in the form that the analyses take.

These checks run before any row is read, so that a mistake costs no time.
"""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._blocks.arrays import to_host
from .._core.scaling import SCALES
from .._design.spec import choice
from .._errors import CollinError, listing
from .._kernels.factor import check_size
from .._regression.penalty import Penalty, PenaltyMatrix
from .._regression.rules import RULES
from .._regression.spectrum import Ridge
from .._types import Floats, Name


def number(argument: str, value: Any, least: float, most: float = np.inf, *, strict: bool = False) -> float:
    """Check for a real number from `least` to `most`. If `strict`, those ends are excluded."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_real or not least <= value <= most or (strict and value in (least, most)):
        ends = f"between {least:g} and {most:g}, ends excluded" if strict else f"from {least:g} to {most:g}"
        raise CollinError(f"{argument}={value!r} is not allowed. Give a number {ends}.")
    return float(value)


def whole(argument: str, value: Any, least: int) -> int:
    """Check for an integer of at least `least`."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise CollinError(f"{argument}={value!r} is not allowed. Give a whole number of at least {least}.")
    return int(value)


def lam(value: Any) -> float | str:
    """Check for one lambda, or the name of a rule that chooses it."""
    if isinstance(value, str):
        return choice("lam", value, tuple(RULES))
    if np.ndim(value):
        raise CollinError("lam takes one number or a rule's name. For several, use ridge_path() or loocv().")
    return number("lam", value, 0)


def lams(values: Any) -> Floats | None:
    """Check for one lambda or several, and return them as an array in the order given."""
    if values is None:
        return None
    try:
        array = np.array(
            to_host(values.to_numpy() if hasattr(values, "to_numpy") else values), dtype=float, ndmin=1
        )
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim != 1 or not len(array):
        raise CollinError(f"lams={values!r} is not allowed. Give one number or a list of them.")
    if not (array >= 0).all():
        raise CollinError(
            f"lams has {listing(array[~(array >= 0)].tolist())}. Every lambda must be from 0 to inf."
        )
    return array + 0.0  # turns -0.0 into 0.0


def ridge(penalty: Any, scale: str | None) -> Ridge:
    """Check the penalty and the scale. "auto" standardizes, unless the penalty compares raw coefficients."""
    scale = choice("scale", scale, ("auto", *SCALES))
    parsed = _penalty(penalty)
    if scale == "auto":
        scale = "std" if parsed in (None, "levels") or isinstance(parsed, dict) else None
    return Ridge(parsed, scale)


def _penalty(penalty: Any) -> Penalty:
    if penalty is None or isinstance(penalty, str):
        return choice("penalty", penalty, (None, "equal", "difference", "levels"))
    if hasattr(penalty, "to_cupy"):  # a cuDF Series or frame, which cannot be iterated
        penalty = penalty.to_pandas()
    is_series = hasattr(penalty, "reindex") and penalty.ndim == 1
    if isinstance(penalty, Mapping) or is_series:
        largest = float(np.finfo(float).max)
        return {name: number(f"penalty[{name!r}]", value, 0, largest) for name, value in penalty.items()}
    shape = getattr(penalty, "shape", ())
    check_size(max(shape, default=0), "Use a named penalty or a mapping.")
    if hasattr(penalty, "columns"):
        return _labelled_matrix(penalty)
    return PenaltyMatrix(_square(to_host(penalty)), None)


def _labelled_matrix(frame: Any) -> PenaltyMatrix:
    """Read a penalty matrix from a frame, and put its rows in the order of its columns.

    The rows are labelled by the index, or by a leading text column. Without either they follow the columns.
    """
    columns: list[Name] = list(frame.columns)
    values, rows = frame.to_numpy(), None
    if len(columns) == len(values) + 1 and all(isinstance(label, str) for label in values[:, 0]):
        columns, rows, values = columns[1:], list(values[:, 0]), values[:, 1:]
    elif hasattr(frame, "index") and (
        set(frame.index) == set(columns) or list(frame.index) != list(range(len(values)))
    ):
        rows = list(frame.index)
    values = _square(values)
    if len(set(columns)) < len(columns) or (rows is not None and set(rows) != set(columns)):
        raise CollinError(
            f"The penalty matrix has the columns {listing(columns)} and the rows {listing(rows or columns)}. "
            "Both must be the terms, each once."
        )
    if rows is not None:
        place = {label: i for i, label in enumerate(rows)}
        values = values[[place[label] for label in columns]]
    return PenaltyMatrix(values, columns)


def _square(values: Any) -> Floats:
    """Convert a dense or sparse matrix to a square array of finite floats."""
    try:
        matrix = np.array(values.toarray() if hasattr(values, "toarray") else values, dtype=float)
    except (TypeError, ValueError) as error:
        raise CollinError(f"The penalty is not a matrix of numbers: {error}.") from error
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1]:
        raise CollinError(
            f"The penalty has shape {matrix.shape}. Give a square matrix with a row and a column for "
            "each term, or a mapping of column to multiplier."
        )
    if not np.isfinite(matrix).all():
        raise CollinError("The penalty matrix has missing or infinite entries. Every entry must be finite.")
    return matrix
