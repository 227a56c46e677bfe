"""How well the last model forecasts, if its rows may be a series."""

import numpy as np

from .._findings.drift import has_a_trend
from .._findings.labels import is_in_runs
from .._findings.naming import is_named_like_time
from .._findings.order import LEAST_TIMES, Order, find_order
from .._findings.sample import Sample
from .._findings.series import Series
from .._types import Bools
from .._wording import figure
from .candidate import Candidate
from .forward import in_time_order
from .plan import Recipe
from .step import Outlook

MOST_SEASONS = 31  # a time with no more values may be a month or a day, which repeats
CARRIES_OVER = 0.5  # the autocorrelation of a target from which a forecast is a task of its own
# The ratios of the forward error to the other one from which the report, and its verdict, name it. Forward
# validation has only some of the rows to learn from, which alone raises its error somewhat.
WORSE, MUCH_WORSE = 1.1, 1.4
SLIGHT_LAMBDA = 0.01  # gives a term that a fit has not seen no effect, and hardly shrinks the others


def for_forecasts(recipe: Recipe) -> Outlook | None:
    """Validate forward a model that the recipe has validated by leave-one-out."""
    evidence, series = recipe.before_logistic.evidence, recipe.series
    if series is None or not _may_be_forecast(series, recipe):
        return None
    order, y = series.order, evidence.sample.terms[evidence.problem.target]
    is_a_series = series.is_serial or order.autocorrelation(order.within(y)) >= CARRIES_OVER
    models = (evidence, recipe.steps[recipe.repaired].after.evidence)
    # A large table without a trend is forecast about as well as it is filled in, so it is not read again.
    is_small_and_dated = order.time is not None and evidence.sample.is_whole
    if not (is_a_series or is_small_and_dated or any(each.once(has_a_trend) for each in models)):
        return None
    if (timed := in_time_order(recipe.end, order)) is None:
        return None
    ratio, figures = _measured(recipe, timed.after, order)
    if np.isnan(ratio) or not (is_a_series or ratio > WORSE):
        return None
    condition = "if the rows are in time order, " if order.time is None else ""
    clause = f"{condition}in forecasts {figures}"
    argument = timed.code or repr(timed.after.spec.time)
    tests = ", and cov='hac' for tests" if series.is_serial else ""
    sentence = (
        f"The error above is that of filling in one row between others{f'; {clause}' if ratio > 1 else ''}. "
        f"To judge forecasts, pass time={argument} to model(){tests}."
    )
    return Outlook(sentence, clause if ratio > MUCH_WORSE else "")


def _may_be_forecast(series: Series, recipe: Recipe) -> bool:
    """Whether the rows follow time, as far as the table shows, and not just some grouping."""
    if series.order.unit in recipe.end.predictors:
        return True
    if series.grouping is not None or not (series.is_serial or series.drifting):
        return False
    # A clock that does not follow the rows shows that they are not in time order.
    return series.order.time is not None or not any(
        is_named_like_time(name) and not is_in_runs(values) and len(np.unique(values)) > MOST_SEASONS
        for name, values in recipe.before_logistic.sample.numbers.items()
    )


def _measured(recipe: Recipe, timed: Candidate, order: Order) -> tuple[float, str]:
    """The ratio of the forward error to the recipe's last, at the same lambda, and both in words."""
    end, (lam, own, _) = recipe.end, recipe.steps[-1].measured
    if timed.rows != end.rows or not own > 0:
        return np.nan, ""
    if recipe.start.spec.family:
        error = timed.on_path(lambda path: path.at(lam)).error
        return error / own, f"the deviance is {figure(error)}, against {figure(own)}"
    error = timed.squared_error(lam)
    if np.isnan(error):  # some term is new in the later rows
        error = timed.squared_error(max(lam, SLIGHT_LAMBDA))
    rows = ""
    if end.small_table is not None:  # the later rows may just be harder to predict
        own = end.small_table.errors(lam)[0, _is_scored(order, end.sample)[end.sample.used]].mean()
        rows = " on the same rows"
    figures = f"the typical error is {figure(np.sqrt(error))}, against {figure(np.sqrt(own))}{rows}"
    return error / own, f"{figures} and {figure(np.sqrt(timed.squared_error(np.inf)))} for the mean"


def _is_scored(order: Order, sample: Sample) -> Bools:
    """Which rows of the sample have one of the later times, which forward validation predicts."""
    times = order.times(sample)
    return times > np.median(np.unique(times[sample.used & np.isfinite(times)]))


def about_the_last_value(recipe: Recipe) -> str:
    """Compare forecasts with the plainest one there is, if that is the better."""
    end, evidence = recipe.end, recipe.before_logistic.evidence
    if (
        not recipe.has_fit
        or end.spec.time is None
        or recipe.start.spec.family
        or end.spec.weights is not None
    ):
        return ""
    order, sample = evidence.once(find_order), evidence.sample
    changes = order.differences(sample.terms[evidence.problem.target])
    changes = np.sign(changes) if end.spec.family else changes  # the error is then that of a probability
    if len(changes) < 2 * LEAST_TIMES or not sample.is_whole:
        return ""
    is_scored = _is_scored(order, sample)[order.later]
    error = np.square(changes[is_scored]).sum() / is_scored.sum()
    if not error < recipe.steps[-1].measured.error:
        return ""
    last = f"the last {end.target}" if order.unit is None else f"each {order.unit}'s last {end.target}"
    return (
        f"One step ahead, {last} has a typical error of only {figure(np.sqrt(error))}. "
        "If that is known in time, add it as a predictor and run the report again."
    )
