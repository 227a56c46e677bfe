"""Columns that depend on one another, or seem to explain the target, only because they all drift."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from .._types import Floats, Name
from .._wording import figure, names, verb
from .finding import Evidence, Finding
from .order import DRIFTS, MOST_COLUMNS, Order, varies
from .sample_fits import unexplained
from .series import find_series

REAL = 1e-5  # the p-value below which an effect on the changes is believed
ROUNDED = 1e6  # a VIF from which an identity, and not the drift, is the cause


def trend(evidence: Evidence) -> Iterator[Finding]:
    """Report columns that depend on one another, or explain the target, only because all drift."""
    series, problem, sample = evidence.once(find_series), evidence.problem, evidence.sample
    if series is None:
        return
    order, limit = series.order, evidence.thresholds.max_vif
    # The time itself, like any straight line, has constant differences.
    columns = [name for name in series.drifting if varies(order.differences(sample.numbers[name]))]
    if not columns or len(order.later) < 3 * len(columns):
        return
    x = np.array([order.within(sample.numbers[name]) for name in columns])
    in_levels, in_differences = _largest_vif(x[:, order.later]), _largest_vif(order.differences(x))
    are_tied = limit < in_levels < 1e12 and in_differences < max(in_levels / 10, min(limit, in_levels / 2))

    explains = ""
    if series.autocorrelation and problem.target is not None:
        y = order.within(sample.terms[problem.target])
        level_fit, p_value = _fit(x[:, order.later], y[order.later])
        changes = order.differences(x), order.differences(y)
        change_fit, _ = _fit(*changes)
        # An effect that shows in the changes, beside those of the other columns, is more than drift.
        others = [sample.numbers[name] for name in evidence.numeric[:MOST_COLUMNS] if name not in columns]
        beside = order.differences(np.reshape(others, (len(others), len(y))))
        is_real = (
            len(order.later) > 3 * len(others)
            and _fit(*(unexplained(each, beside) for each in changes))[1] < REAL
        )
        if (
            order.autocorrelation(y) >= DRIFTS
            and p_value < 0.05
            and change_fit < level_fit / 2
            and not is_real
        ):
            whose = "The" if order.unit is None else f"Within each {order.unit}, the"
            explains = (
                f" {whose} drifting columns explain {min(level_fit, 0.99):.0%} of {evidence.target}, but "
                f"only {max(change_fit, 0):.0%} of its changes."
            )
    if are_tied or explains:
        along = "along the rows" if order.time is None else "with time"
        headline = f"{names(columns, 6)} {verb(columns, 'drifts', 'drift')} {along}."
        detail = (
            f"Among their differences the largest VIF is {figure(in_differences)}."
            if len(columns) > 1 and in_differences < ROUNDED
            else ""
        )
        if explains:
            brief = f"the effects of {names(columns, 3)} may come from drift alone"
        else:
            how = "mainly" if in_differences <= limit / 2 and order.unit is None else "partly"
            brief = f"columns are tied {how} because they drift {along}"
        condition = ", if the rows are in time order," if order.time is None else ""
        advice = (
            f" Drift makes unrelated series look related, so{condition} consider a model of the differences."
        )
        yield Finding("trend", True, columns, headline, (detail + explains + advice).strip(), brief=brief)


def shows_in_the_changes(columns: list[Name], order: Order, evidence: Evidence) -> bool:
    """Whether some columns clearly explain the target's changes from row to row, as mere drift does not."""
    sample = evidence.sample
    x = np.array([sample.numbers[name] for name in columns if name in sample.numbers])
    if not 0 < len(x) <= len(order.later) / 3:
        return False
    return _fit(order.differences(x), order.differences(sample.terms[evidence.problem.target]))[1] < REAL


def has_a_trend(evidence: Evidence) -> bool:
    """Whether `trend` has something to report."""
    return any(trend(evidence))


def _fit(x: Floats, y: Floats) -> tuple[float, float]:
    """The adjusted R² of y on x, and the ordinary p-value of that fit."""
    left, df = unexplained(y, x).var() / y.var(), len(y) - len(x) - 1
    return float(1 - left * (len(y) - 1) / df), float(special.betainc(df / 2, len(x) / 2, min(left, 1.0)))


def _largest_vif(x: Floats) -> float:
    correlations = np.atleast_2d(np.corrcoef(x)) + 1e-13 * np.eye(len(x))
    return float(np.linalg.inv(correlations).diagonal().max())
