"""The one question about a possible leak that the verdict asks of the last model."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from .._errors import CollinError
from .._findings import oddities, suspects
from .._findings.carriers import carriers, mainstays, most_correlated
from .._findings.finding import without
from .._findings.leaks import find_leak
from .._findings.naming import is_named_like_a_unit, is_named_like_time
from .._findings.nesting import many_levelled
from .._findings.order import find_order
from .._findings.series import find_series
from .._findings.settling import is_two_valued, settling_columns
from .._findings.survival import follow_up
from .._findings.suspects import Suspect
from .._findings.target import about_settling
from .._types import Name
from .._wording import figure, names, verb
from .candidate import Candidate, gcv
from .edits import Compute
from .far_rows import one_row_decides_without
from .plan import Recipe
from .skill import is_a_rule, may_be_tuning, skill_of

# Shares of the mean's error that a model takes off. A law of nature gives them, and so does a leak.
NEARLY_PERFECT, CLOSE = 0.998, 0.99
NEARLY_PERFECT_FORECAST = 0.9999  # beside the mean of its past, any forecast of a drifting series looks close
RELATED, RELATED_AFTER_A_LEAK = 0.8, 0.0  # correlations of the target with a column that is named after it
LEAST_SKILL = 0.05  # below this share, neither a fit nor a column's part in it is worth a sentence
STAND_IN = 0.7  # of the error without some columns, if other ones are to count as taking their place
CLOSE_AFTER_A_LEAK = 0.9  # a table with one leak often has more


def leak_question(recipe: Recipe) -> Suspect:
    """The columns in doubt, and a clause with the error without them. Both are empty if none is in doubt."""
    if not recipe.has_fit:
        return Suspect([], "")
    end, evidence = recipe.end, recipe.before_logistic.evidence
    # The repairs end with a search for leaks, so one that they leave was in keep=.
    repaired = next(step.after for step in recipe.steps[recipe.repaired :: -1] if step.action != "time")
    if (leak := repaired.evidence.once(find_leak)) and set(leak.columns).issubset(end.predictors):
        return Suspect(
            leak.columns, f"the error stays too good, since {names(leak.columns, 3)} had to be kept"
        )
    # Among many columns one formula can hide behind others, and show only once the near drops are made.
    if _had_a_leak(recipe) and (leak := evidence.once(find_leak)) and not set(leak.columns) & end.fixed:
        return Suspect(leak.columns, f"{leak.headline} too, so run the report again on the clean frame")
    found: Suspect | None
    if settling := list(evidence.once(settling_columns)):
        found = Suspect(settling, about_settling(settling, evidence))
    elif clause := oddities.one_period(evidence) or oddities.only_numbers_the_rows(evidence):
        found = Suspect([], clause)
    else:
        found = follow_up(evidence, list(recipe.start.source.frame.names))
        found = found or suspects.suspected_leak(evidence)
        found = found or _about_a_close_fit(recipe) or _about_separation(recipe)
        found = found or suspects.named_after_the_target(
            evidence, RELATED_AFTER_A_LEAK if _had_a_leak(recipe) else RELATED
        )
    columns, clause = found or oddities.counter(evidence) or ([], "")
    return Suspect(columns, clause + _without(recipe, columns))


def _had_a_leak(recipe: Recipe) -> bool:
    return any(step.action == "leak" for step in recipe.steps)


def _about_a_close_fit(recipe: Recipe) -> Suspect | None:
    end, skill = recipe.end, skill_of(recipe)
    is_perfect = skill > (NEARLY_PERFECT if end.spec.time is None else NEARLY_PERFECT_FORECAST)
    series = recipe.before_logistic.evidence.once(find_series)
    drifts = end.spec.time is not None or (series is not None and bool(series.drifting))
    is_close = skill > CLOSE_AFTER_A_LEAK if _had_a_leak(recipe) else skill > CLOSE and not drifts
    columns = carriers(recipe.before_logistic.evidence) if is_perfect or is_close else []
    if columns and (is_perfect or not (_is_no_news(columns, recipe) or _stand_ins(recipe, columns))):
        kind = "nearly perfect fit" if is_perfect else "close fit"
        fit = f"the {kind} rests on {names(columns)}"
        check = f"check that {verb(columns, 'it is', 'they are')} known beforehand, and not computed from"
        return Suspect(columns, f"{fit}, so {check} {end.target}")
    if is_close and _had_a_leak(recipe) and (closest := most_correlated(recipe.before_logistic.evidence)):
        check = f"check that the columns which stay are known beforehand, above all {names(closest)}"
        return Suspect([], f"the fit is still close, which may be a further leak, so {check}")
    if is_perfect:
        return Suspect(
            [], f"the fit is nearly perfect, so check that no column was computed from {end.target}"
        )
    return None


def _is_no_news(columns: list[Name], recipe: Recipe) -> bool:
    """Whether a fit rests on nothing, on all of its columns, on a trend, or on the many kinds of its rows."""
    if len(columns) == 1:
        levels = recipe.end.problem.terms.levels.get(columns[0], ())
        if len(levels) > 2 or is_named_like_time(columns[0]):
            return True
    return not 0 < len(columns) < len(recipe.end.predictors)


def _about_separation(recipe: Recipe) -> Suspect | None:
    """Two or three numeric columns that separate the classes suggest a rule that defines them."""
    end = recipe.end
    if (
        is_a_rule(recipe)
        and 2 <= len(end.separating) <= 3
        and set(end.separating).issubset(end.evidence.numeric)
    ):
        which = names(end.separating)
        return Suspect(
            end.separating,
            f"check that {which}, which separate the values of {end.target}, are known beforehand",
        )
    return None


def about_the_mainstays(recipe: Recipe) -> str:
    """Name the one or two columns that the error depends on. Only the user knows if they will be at hand."""
    if not recipe.has_fit or not skill_of(recipe) > LEAST_SKILL or may_be_tuning(recipe):
        return ""
    evidence, (lam, error, _) = recipe.before_logistic.evidence, recipe.steps[-1].measured
    columns = mainstays(evidence)
    # Units are always known. But they may just be sorted into the two classes of a target.
    are_units = any(name in many_levelled(evidence.problem) or is_named_like_a_unit(name) for name in columns)
    if are_units and not is_two_valued(evidence):
        return ""
    if not _can_be_taken_out(recipe, columns) or columns == [evidence.once(find_order).time]:
        return ""
    if one_row_decides_without(recipe.end, columns, lam):
        return ""
    worse = _error_without(recipe.end, columns, lam)
    if not worse > error * (1 + LEAST_SKILL):  # as under ridge, where other columns may take their place
        return ""
    remark = f"without {verb(columns, 'it', 'them')} the typical error is {figure(np.sqrt(worse))}"
    if found := _stand_ins(recipe, columns):
        remark += f", unless {names(found[0], 3)} {verb(found[0], 'comes', 'come')} back"
    known = f"{verb(columns, 'it is', 'they are')} known before {recipe.end.target}, and not derived from it"
    return f"Much of the fit rests on {names(columns)} ({remark}). The error holds only if {known}."


def _can_be_taken_out(recipe: Recipe, columns: Sequence[Name]) -> bool:
    """Whether the last model has a squared error without some columns, and no step has copied them."""
    made = (edit for edit in recipe.edits() if isinstance(edit, Compute))
    is_copied = any(set(edit.reads).intersection(columns) - {edit.name} for edit in made)
    return not (is_copied or recipe.start.spec.family) and set() < set(columns) < set(recipe.end.predictors)


def _without(recipe: Recipe, columns: Sequence[Name]) -> str:
    """The typical error of the last model without some columns, as a remark in brackets."""
    if not _can_be_taken_out(recipe, columns):
        return ""
    error = _error_without(recipe.end, columns, recipe.steps[-1].measured.lam)
    how = f"without {verb(columns, 'it', 'them')}"
    if found := _stand_ins(recipe, columns):
        error, how = found[1], f"with {names(found[0], 3)} back in {verb(columns, 'its', 'their')} place,"
    return f" ({how} the typical error is {figure(np.sqrt(error))})" if np.isfinite(error) else ""


def _stand_ins(recipe: Recipe, columns: Sequence[Name]) -> tuple[list[Name], float] | None:
    """The columns of a `near` step, if they can take the place of some others, and the error then."""
    for before, step in pairwise(recipe.steps):
        if step.action == "near" and before.after.rows == step.after.rows and not recipe.start.spec.family:
            if not set(columns) < set(before.after.predictors) & set(recipe.end.predictors):
                return None
            error = _error_without(before.after, columns, before.measured.lam)
            if error < STAND_IN * _error_without(recipe.end, columns, recipe.steps[-1].measured.lam):
                return step.columns, error
    return None


def _error_without(model: Candidate, columns: Sequence[Name], lam: float) -> float:
    """The held-out squared error, or NaN. The sample and GCV keep to the same rows, and spare a reading."""
    with suppress(CollinError):
        if table := model.small_table_without(columns):
            return float(table.errors(lam).mean())
        problem = without(model.evidence.problem, columns)
        is_plain = lam == 0 and not model.spec.family and model.problem.y.projection[1]
        if is_plain and model.gcv_is_accurate:
            return model.baseline.error * gcv(problem) / gcv(model.problem)
        return model.without(columns).squared_error(lam)
    return np.nan
