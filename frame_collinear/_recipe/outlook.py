"""What the last model's error would be for new groups of rows, or for later rows.

Only the user knows which rows will have to be predicted, so the recipe does not choose. It measures both.
"""

from contextlib import suppress

import numpy as np

from .._errors import CollinError
from .._findings.groups import find_groups_of_rows
from .._findings.labels import ROWS_A_LEVEL
from .._findings.listing import FEW_GROUPS, follows_the_rows, is_lopsided
from .._findings.naming import is_named_like_a_unit
from .._findings.nesting import many_levelled
from .._findings.series import find_series
from .._wording import figure, names
from .candidate import Candidate
from .forecasts import SLIGHT_LAMBDA, for_forecasts
from .plan import Recipe
from .refits import SmallTable
from .step import Outlook

WORSE_FOR_GROUPS = 1.1  # the ratio of two errors from which the verdict names the larger
STRETCHES = 10
# A key of up to so many levels is tried as a categorical, and named if it leaves this share of the error.
MOST_LEVELS, WORTH_A_TERM = 150, 0.8


def outlook(recipe: Recipe) -> Outlook:
    """Measure the last model on the rows that its own error may be too good for."""
    setting = recipe.end.problem.setting
    if recipe.has_slopes and setting.folds is None and not recipe.end.spec.absorb:
        with suppress(CollinError):
            if setting.time is not None:  # forecasts are of the units that the model has seen
                return (_for_new_groups(recipe) if recipe.start.spec.time is None else None) or Outlook()
            return _for_new_groups(recipe) or for_forecasts(recipe) or _for_stretches(recipe) or Outlook()
    return Outlook()


def about_known_units(recipe: Recipe) -> str:
    """Say that the error is for the units that have a term, such as the countries of a panel."""
    problem = recipe.end.problem
    fine, levels = many_levelled(problem), problem.terms.levels
    units = [
        name
        for name in recipe.end.predictors
        if name in fine or (len(levels.get(name, ())) >= FEW_GROUPS and is_named_like_a_unit(name))
    ]
    if not units or not recipe.has_slopes or problem.setting.folds is not None:
        return ""
    seen = f"The error is for the levels of {names(units, 3)} that the model has seen."
    if len(units) == 1 and recipe.end.spec.time is None and is_named_like_a_unit(units[0]):
        with suppress(CollinError):
            ratio, figures = _measured(recipe, recipe.end.without(units).after([], groups=units[0]))
            if ratio < 1:
                return f"Consider dropping {units[0]}. Without it, and with each held out whole, {figures}."
            if figures:
                seen += f" Without that term, and with each {units[0]} held out whole, {figures}."
    return f"{seen} To choose a model for new ones, pass that column as groups=, and not as a predictor."


def about_a_term_for_the_groups(recipe: Recipe) -> str:
    """Tell what a key that was left out would be worth as a categorical, for the groups that it has seen."""
    end, groups = recipe.end, recipe.before_logistic.evidence.once(find_groups_of_rows)
    if not recipe.has_fit or groups is None or end.small_table is None or end.is_formula:
        return ""
    key, sample = groups.key, end.sample
    rows = np.bincount(sample.levels(key)[sample.used])
    if key in end.predictors or len(rows) > min(MOST_LEVELS, end.rows / ROWS_A_LEVEL):
        return ""
    table = end.small_table
    dummies = sample.levels(key)[sample.used, None] == np.flatnonzero(rows)[1:]
    error = SmallTable(np.hstack([table.x, dummies]), table.y).errors(SLIGHT_LAMBDA).mean()
    if not error < WORTH_A_TERM * recipe.steps[-1].measured.error:
        return ""
    gain = f"the typical error is then about {figure(np.sqrt(error))}"
    return f"To predict for a known {key}, add it as a categorical: {gain}."


def _for_new_groups(recipe: Recipe) -> Outlook | None:
    groups = recipe.before_logistic.evidence.once(find_groups_of_rows)
    if groups is None:
        return None
    key = groups.key
    ratio, figures = _measured(recipe, recipe.end.after([], groups=key, time=None))
    if recipe.end.spec.time is not None:
        held_out = f"With each {key} held out whole instead, and all rows scored, {figures}."
        return Outlook(held_out) if figures else None
    if np.isnan(ratio):  # as when the key has gaps, whose rows cannot be held out with any group
        return Outlook(
            clause=f"rows with the same {key} are alike, so the error may be too good for a new one"
        )
    if ratio <= WORSE_FOR_GROUPS:
        return Outlook(f"With each {key} held out whole, {figures}.")
    return Outlook(
        f"For a new {key}, {figures}. To choose a model for that, pass groups={key!r}.",
        f"rows with the same {key} are alike, so for a new one {figures}",
    )


def _for_stretches(recipe: Recipe) -> Outlook | None:
    """Hold out runs of rows, if neighbours are alike for a reason that the table does not show."""
    evidence = recipe.before_logistic.evidence
    series, sample = evidence.once(find_series), evidence.sample
    if series is None or not series.autocorrelation or series.order.time is not None:
        return None
    # In a table that is sorted by the target, each stretch would have values that no other has.
    y = sample.terms[evidence.problem.target][sample.used]
    if is_lopsided(y) or follows_the_rows(evidence):
        return None
    rows = recipe.end.source.count()
    ratio, figures = _measured(recipe, recipe.end.after([], groups=np.arange(rows) * STRETCHES // rows))
    if np.isnan(ratio):
        return None
    held_out = f"with each of {STRETCHES} stretches of rows held out whole, {figures}"
    clause = f"neighbouring rows have like errors, and {held_out}" if ratio > WORSE_FOR_GROUPS else ""
    return Outlook(f"W{held_out[1:]}.", clause)


def _measured(recipe: Recipe, other: Candidate) -> tuple[float, str]:
    """The ratio of another held-out error to the recipe's last, at the same lambda, and both in words."""
    lam, own, _ = recipe.steps[-1].measured
    is_squared = not recipe.start.spec.family
    error = other.squared_error(lam) if is_squared else other.on_path(lambda path: path.at(lam)).error
    if not (np.isfinite(error) and own > 0) or other.rows != recipe.end.rows:
        return np.nan, ""
    what, power = ("typical error", 0.5) if is_squared else ("deviance", 1.0)
    figures = f"the {what} is {figure(error**power)}"
    if recipe.end.spec.time is None:  # otherwise the two errors are of different rows
        figures += f", against {figure(own**power)}"
    if is_squared and error > own and error >= other.squared_error(np.inf):
        figures += ", which is no better than predicting the mean"
    return error / own, figures
