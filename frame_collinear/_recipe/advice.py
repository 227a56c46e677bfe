"""`Report.advice`: the recipe as one option, beside the alternatives and what each would cost.

An alternative starts from the repaired model, since an error measured with a leak in it says nothing.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._design.spec import Spec
from .._diagnostics import prune
from .._diagnostics.near_groups import crowded, saturated
from .._errors import CollinError
from .._findings.drift import trend
from .._findings.notes import large_means
from .._findings.omissions import MANY_LOST
from .._findings.series import find_series
from .._frames.spelling import literal
from .._types import Name
from .._wording import figure, names
from .candidate import DATE_INDEX, Candidate
from .droppable import wishes_of
from .edits import Drop, Edit, tidied
from .fitting import ridge_vif
from .plan import Recipe
from .reexpress import round_mean, shifted
from .repairs import sparse_columns
from .script import columns_after, frame_calls, model_arguments
from .step import effect, margin


class Option(NamedTuple):
    """A row of `Report.advice`."""

    action: str
    code: str
    rows: int
    max_vif: float
    mse: float
    text: str
    recommended: bool = False


def advice(recipe: Recipe) -> list[Option]:
    """List the options: first the model as it is, then the recipe, then the alternatives."""
    start, whole = recipe.steps[0], _whole_recipe(recipe)
    text = "Keep the model as it is."
    if start.measured.lam > 0:
        text += " Its error is that of the best ridge fit, since without a penalty it has none."
    keep = Option(
        "keep", "df", start.after.rows, start.largest_vif, start.measured.error, text, whole is None
    )
    options = [keep] if whole is None else [keep, whole]
    if recipe.has_fit or not recipe.end.target:
        for alternative in (_more_rows, _pruning, _ridge, _centring, _differencing):
            with suppress(CollinError, TypeError, ValueError):
                options += [
                    each for each in alternative(recipe) if all(each.code != other.code for other in options)
                ]
    return options


def pruned(recipe: Recipe) -> list[Name]:
    """The columns that `prune` drops from the repaired model, as far as they can leave the frame."""
    sound = recipe.steps[recipe.repaired].after
    limit = sound.brief.thresholds.max_vif
    if not sound.max_vif > limit:
        return []
    fixed = wishes_of(sound).fixed
    rules = prune.Rules(limit, order=[name for name in sound.brief.keep if name in sound.predictors])
    gone = set(sound.run(lambda problem: prune.dropped(problem, rules)))
    return [name for name in sound.predictors if name in gone and name not in fixed]


def _whole_recipe(recipe: Recipe) -> Option | None:
    """The recipe as one expression, or None if it changes neither the frame nor the penalty."""
    last, edits = recipe.steps[-1], recipe.edits()
    actions = {step.action for step in recipe.steps if step.edits}
    code, max_vif = _frame_code(recipe, edits), last.largest_vif
    commands = [step.command for step in recipe.steps[1:]]
    has_no_plain_fit = crowded(last.after.problem) or bool(last.after.separating)
    needs_ridge = last.measured.lam > 0 and has_no_plain_fit and last.action != "logistic"
    if last.action == "ridge" or (recipe.has_fit and needs_ridge):
        action, code = "ridge", _ridge_code(recipe, last.after, edits, last.measured.lam)
        max_vif = ridge_vif(last.after, last.measured.lam)
        if last.action != "ridge":
            commands.append("use ridge")
    elif not edits:
        return None
    elif actions & {"totals", "leak", "sparse"}:
        action = "repair"
    elif any(
        isinstance(edit, Drop) for step in recipe.steps if step.action != "reexpress" for edit in step.edits
    ):
        action = "drop"
    else:
        action = "center" if "reexpress" in actions else "repair"
    text = f"Follow the recipe: {'; '.join(commands)}."
    return Option(action, code, last.after.rows, max_vif, last.measured.error, text, recommended=True)


def _frame_code(recipe: Recipe, edits: Sequence[Edit], then: str = "") -> str:
    return recipe.start.spelling.standing_alone("".join(frame_calls(recipe.start, edits)) + then)


def _ridge_code(recipe: Recipe, candidate: Candidate, edits: Sequence[Edit], lam: float) -> str:
    """Code for the table of ridge coefficients. At a given lambda that does not depend on the time."""
    untimed = candidate.after([], time=recipe.start.spec.time)
    arguments, _ = model_arguments(untimed, columns_after(recipe.start, edits), {}, frame=None)
    return _frame_code(recipe, edits, f".collin.model({', '.join(arguments)}).ridge(lam={literal(lam)})")


def _option(recipe: Recipe, action: str, after: Candidate, edits: list[Edit], text: str) -> Option:
    """Measure an alternative that edits the repaired frame."""
    sound = recipe.steps[recipe.repaired]
    if after.rows == sound.after.rows or action == "drop":
        change = effect(sound.measured.error, after.baseline.error, margin(after.rows))
        text += f" That {change}." if change else ""
    code = _frame_code(recipe, tidied([*recipe.edits(recipe.repaired), *edits]))
    return Option(action, code, after.rows, after.max_vif, after.baseline.error, _after_repairs(recipe, text))


def _after_repairs(recipe: Recipe, text: str) -> str:
    return f"After step {recipe.repaired}: {text[0].lower()}{text[1:]}" if recipe.repaired else text


def _more_rows(recipe: Recipe) -> Iterator[Option]:
    sound = recipe.steps[recipe.repaired].after
    worst = max((sound.gaps.get(name, 0) for name in sound.predictors), default=0) / sound.sample.frame_rows
    columns = sparse_columns(sound, max(worst / 2, MANY_LOST / 2))
    if columns and 2 * len(columns) <= len(sound.predictors):
        after = sound.without(columns)
        if after.rows > (1 + MANY_LOST) * sound.rows:
            text = f"Drop {names(columns, 4)}, to get {after.rows - sound.rows:,} rows back."
            text += " The error is then that of other rows." if sound.target else ""
            yield _option(recipe, "repair", after, [Drop(tuple(columns))], text)


def _pruning(recipe: Recipe) -> Iterator[Option]:
    sound = recipe.steps[recipe.repaired].after
    if columns := pruned(recipe):
        text = f"Drop {names(columns, 6)}, as prune(max_vif={sound.brief.thresholds.max_vif:g}) does."
        yield _option(recipe, "drop", sound.without(columns), [Drop(tuple(columns))], text)


def _ridge(recipe: Recipe) -> Iterator[Option]:
    sound = recipe.steps[recipe.repaired].after
    is_dependent = sound.max_vif > sound.brief.thresholds.max_vif or saturated(sound.problem)
    if not is_dependent or np.isnan(sound.best.lam):
        return
    lam, error, _ = sound.best
    if lam == 0:
        text = "Ridge does not help: the fit without a penalty predicts best."
    elif np.isinf(lam):
        text = "No ridge fit predicts better than the mean of the target."
    else:
        text = f"Keep every column, and use ridge at lam = {figure(lam)}."
        if sound.baseline.lam == 0 and (change := effect(sound.baseline.error, error, margin(sound.rows))):
            text += f" That {change}."
    code = _ridge_code(recipe, sound, recipe.edits(recipe.repaired), lam)
    yield Option("ridge", code, sound.rows, ridge_vif(sound, lam), error, _after_repairs(recipe, text))


def _centring(recipe: Recipe) -> Iterator[Option]:
    sound = recipe.steps[recipe.repaired].after
    problem, fixed = sound.evidence.problem, wishes_of(sound).fixed
    columns = [
        name
        for name in sound.evidence.once(large_means)
        if name not in fixed and sound.spelling.can_edit(name)
    ]
    if columns:
        edits: list[Edit] = [shifted(name, round_mean(problem, name)) for name in columns]
        yield _option(
            recipe, "center", sound, edits, f"Centre {names(columns)}, for an intercept that means something."
        )


def _differencing(recipe: Recipe) -> Iterator[Option]:
    sound = recipe.steps[recipe.repaired].after
    evidence = sound.evidence
    series = evidence.once(find_series)
    if series is None or not any(trend(evidence)) or sound.is_formula:
        return
    order, spelling = series.order, sound.spelling
    sample = evidence.sample

    def varies(name: Name) -> bool:
        """A straight line has constant differences, which the intercept takes over."""
        values = sample.numbers[name]
        return bool(order.differences(values).std() > 1e-9 * values[sample.used].std())

    predictors = [name for name in evidence.numeric if name != order.time and varies(name)]
    gone = {name for step in recipe.steps if step.action == "exact" for name in step.columns} - set(
        recipe.end.predictors
    )
    predictors = [name for name in predictors if name not in gone]
    columns = [*predictors, *([sound.spec.y] if sound.target else [])]
    if not predictors or not all(map(spelling.can_edit, columns)) or sound.spec.family:
        return
    time = order.time if order.time in sound.source.frame.places else None
    if order.time == DATE_INDEX and not sound.frame.index.is_monotonic_increasing:
        return
    changes = spelling.differences(columns, time, order.unit)
    spec = Spec(y=sound.spec.y, columns=predictors)
    after = Candidate(changes.run(sound.frame), spec, replace(sound.brief, bystanders=()))
    text = (
        f"Model the changes from one time to the next. The largest VIF is then {figure(after.max_vif)}, "
        "and the error is that of predicting a change."
    )
    if np.isfinite(after.max_vif):
        code = _frame_code(recipe, recipe.edits(recipe.repaired), changes.code)
        yield Option(
            "difference", code, after.rows, after.max_vif, after.baseline.error, _after_repairs(recipe, text)
        )
