"""The one question about a possible leak that the verdict asks of the last model."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from .._errors import CollinError
from .._findings import suspects
from .._findings.carriers import carriers
from .._findings.naming import is_named_like_time
from .._findings.series import find_series
from .._findings.settling import settling_columns
from .._findings.suspects import Suspect
from .._findings.target import about_settling, find_leak
from .._types import Name
from .._wording import figure, names, verb
from .plan import Recipe
from .skill import skill_of

# Shares of the mean's error that a model takes off. A law of nature gives them, and so does a leak.
NEARLY_PERFECT, CLOSE = 0.998, 0.99
NEARLY_PERFECT_FORECAST = 0.9999  # beside the mean of its past, any forecast of a drifting series looks close
CLOSE_AFTER_A_LEAK = 0.9  # a table with one leak often has more


def leak_question(recipe: Recipe) -> Suspect:
    """The columns in doubt, and a clause with the error without them. Both are empty if none is in doubt."""
    if not recipe.has_fit:
        return Suspect([], "")
    end, evidence = recipe.end, recipe.before_logistic.evidence
    if leak := end.evidence.once(find_leak):
        return Suspect(
            leak.columns, f"the error stays too good, since {names(leak.columns, 3)} had to be kept"
        )
    found: Suspect | None
    if settling := list(evidence.once(settling_columns)):
        found = Suspect(settling, about_settling(settling, evidence))
    elif clause := suspects.one_period(evidence):
        found = Suspect([], clause)
    else:
        found = suspects.suspected_leak(evidence) or _about_a_close_fit(recipe) or _about_separation(recipe)
    columns, clause = found or ([], "")
    return Suspect(columns, clause + _without(recipe, columns))


def _about_a_close_fit(recipe: Recipe) -> Suspect | None:
    end, skill = recipe.end, skill_of(recipe)
    is_perfect = skill > (NEARLY_PERFECT if end.spec.time is None else NEARLY_PERFECT_FORECAST)
    had_a_leak = any(step.action == "leak" for step in recipe.steps)
    series = recipe.before_logistic.evidence.once(find_series)
    drifts = end.spec.time is not None or (series is not None and bool(series.drifting))
    is_close = skill > CLOSE_AFTER_A_LEAK if had_a_leak else skill > CLOSE and not drifts
    columns = carriers(recipe.before_logistic.evidence) if is_perfect or is_close else []
    # That a close fit rests on all of its columns, or on a trend, is no news.
    is_a_trend = len(columns) == 1 and is_named_like_time(columns[0])
    if (0 < len(columns) < len(end.predictors) and not is_a_trend) or (is_perfect and columns):
        fit = f"the {'nearly perfect' if is_perfect else 'close'} fit rests on {names(columns)}"
        check = f"check that {verb(columns, 'it is', 'they are')} known beforehand, and not computed from"
        return Suspect(columns, f"{fit}, so {check} {end.target}")
    if is_perfect:
        return Suspect(
            [], f"the fit is nearly perfect, so check that no column was computed from {end.target}"
        )
    return None


def _about_separation(recipe: Recipe) -> Suspect | None:
    """Two or three numeric columns that separate the classes suggest a rule that defines them."""
    end = recipe.end
    if 2 <= len(end.separating) <= 3 and set(end.separating).issubset(end.evidence.numeric):
        which = names(end.separating)
        return Suspect(
            [], f"check that {which}, which separate the values of {end.target}, are known beforehand"
        )
    return None


def _without(recipe: Recipe, columns: Sequence[Name]) -> str:
    """The typical error of the last model without some columns, as a remark in brackets."""
    if not columns or recipe.start.spec.family or not set(columns).issubset(recipe.end.predictors):
        return ""
    with suppress(CollinError):
        error = recipe.end.without(columns).squared_error(recipe.steps[-1].measured.lam)
        if np.isfinite(error):
            return f" (without {verb(columns, 'it', 'them')} the typical error is {figure(np.sqrt(error))})"
    return ""
