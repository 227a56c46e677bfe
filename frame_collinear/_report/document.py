"""The one neutral description of a report's words, from which every format is rendered. All text is plain."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.terms import MISSING
from .._errors import counted
from .._recipe.fitting import why_no_plain_error
from .._recipe.plan import Recipe
from .._recipe.skill import LITTLE_SKILL, error_of_the_mean, error_of_the_overall_mean
from .._recipe.step import Step
from .._wording import figure, names, verb
from .review import Review
from .sheets import Cell, Sheet, number

TITLE = "Collinearity report"
_WHY_LEFT_OUT = {
    "identifier": "identifier",
    "levels": "too many levels",
    "namesake": "repeats another column",
    "numbers": "numbers read as text",
    "dates": "dates",
    "empty": "empty",
}


class Item(NamedTuple):
    """A headline, perhaps an equation on a line of its own, and some sentences."""

    headline: str
    detail: str = ""
    literal: str = ""
    number: int | None = None  # its label in `findings` or `steps`


class Section(NamedTuple):
    """Items under a title; without a title, plain paragraphs."""

    title: str
    items: list[Item]


@dataclass(frozen=True)
class Document:
    """The parts of a report, in the order in which they are read."""

    verdict: str
    model: list[str]  # sentences on the model, its error, and what was left out
    findings: list[Section]
    steps: Sheet  # the figures after each step of the recipe
    recipe: list[Section]  # what each step does, and what stays
    code: str


def describe(review: Review) -> Document:
    """Put a review into words."""
    numbered = list(enumerate(review.findings, start=1))
    problems = [Item(each.headline, each.detail, each.equation, i) for i, each in numbered if each.problem]
    notes = [
        Item(each.headline, each.detail, each.equation)
        for each in review.findings
        if each.is_printed and not each.problem
    ]
    steps = [Item("", step.text, number=i) for i, step in enumerate(review.recipe.steps) if i]
    if penalty := _about_a_forced_penalty(review.recipe):
        steps.append(Item("", penalty))
    stays = [Item("", text) for text in review.about_the_remainder]
    return Document(
        review.verdict,
        _about_the_model(review),
        [Section(title, items) for title, items in (("Problems", problems), ("Notes", notes)) if items],
        _steps(review.recipe),
        [Section(title, items) for title, items in (("Recipe", steps), ("What stays", stays)) if items],
        review.code,
    )


def _about_a_forced_penalty(recipe: Recipe) -> str:
    """Tell of a penalty that no step has brought in, since the model had it from the start."""
    last = recipe.steps[-1]
    if not recipe.has_fit or last.point is not None or not last.measured.lam > 0:
        return ""
    if np.isinf(last.measured.lam):
        return (
            "Fit only the mean, since no slope improves on it. The errors below cannot tell the steps apart."
        )
    return f"Fit by ridge, at lam = {figure(last.measured.lam)}. The note under the table says why."


def _about_the_model(review: Review) -> list[str]:
    model = review.model
    selection, audit = model.reading.design.selection, model.problem.factor.audit
    kind = {None: "", "binomial": "logistic, ", "poisson": "Poisson, "}[model.spec.family]
    what = model.spec.y.strip() if model.is_formula else counted(len(model.predictors), "column")
    if not model.is_formula:
        what = f"{model.target} on {what}" if model.target else f"no target; {what}"
    rows = counted(model.rows, "row")
    rows = f"{model.rows:,} of {counted(audit.used + audit.dropped, 'row')}" if audit.dropped else rows
    text = f"Model: {kind}{what} ({counted(model.terms, 'term')}){model.problem.transform.scope}, {rows}"
    text += ", weighted." if selection.weights is not None else "."
    for labels in model.reading.design.target_levels.values():
        text += f" {labels[1]!r} counts as 1."
    levels = model.reading.design.terms.levels
    if gappy := [name for name in model.predictors if MISSING in levels.get(name, ())]:
        text += f" A gap in {names(gappy, 3)} counts as a level."
    if model.target:
        text += f" Error: {model.path.measure}, {model.path.held_out}."

    reasons: dict[str, list[object]] = {}
    for name, reason in review.left_out.reasons.items():
        reasons.setdefault(_WHY_LEFT_OUT.get(reason.kind, "not numbers"), []).append(name)
    if sparse := [name for name in review.recipe.start.predictors if name not in model.predictors]:
        reasons["too many gaps"] = list(sparse)
    left_out = "; ".join(f"{names(columns, 3)} ({why})" for why, columns in reasons.items())
    return [text, f"Left out: {left_out}."] if reasons else [text]


def _steps(recipe: Recipe) -> Sheet:
    start = recipe.start
    header = ["Step", "Action", "Rows", "Terms", "Largest VIF"]
    has_lambda = any(step.measured.lam > 0 for step in recipe.steps)
    if start.target:
        header += ["Lambda"] if has_lambda else []
        header += ["Deviance"] if start.spec.family else ["Error (MSE)", "Typical error"]

    def cells(i: int, step: Step) -> list[Cell]:
        lam, error, _ = step.measured
        row = [number(i, 0), Cell(step.action), number(step.after.rows, 0), number(step.after.terms, 0)]
        row.append(_figure(step.largest_vif, infinite="exact"))
        if start.target:
            row += [_figure(lam, infinite="mean only")] if has_lambda else []
            row += [_figure(error, 4)] if start.spec.family else [_figure(error, 4), _figure(np.sqrt(error))]
        return row

    notes = []
    if start.target and not start.spec.family:
        notes.append(f"The typical error is the root of the MSE, in the units of {start.target}.")
        if recipe.end.spec.family:
            notes.append("In a logistic fit it is that of the probability.")
        if recipe.has_fit and 0 < (of_the_mean := error_of_the_mean(recipe)) < np.inf:
            own, text = recipe.before_logistic.error_of_the_mean, figure(np.sqrt(of_the_mean))
            if not np.isclose(own, of_the_mean):
                text += f", or {figure(np.sqrt(own))} in the units of {start.target}"
            if (plain := error_of_the_overall_mean(recipe)) < of_the_mean * (1 - LITTLE_SKILL):
                text += f", and the mean of all groups together {figure(np.sqrt(plain))}"
            notes.append(f"Predicting the mean would give {text}.")
    if any(step.max_vif is not None and np.isfinite(step.max_vif) for step in recipe.steps):
        notes.append("Where a step brings in ridge, its VIF is that of the shrunk coefficients.")
    forced = [i for i, step in enumerate(recipe.steps) if step.point is None and step.measured.lam > 0]
    if forced:
        which = f"{verb(forced, 'Step', 'Steps')} {names(forced, 6)} {verb(forced, 'has', 'have')}"
        why = why_no_plain_error(recipe.steps[forced[-1]].after)
        notes.append(
            f"{which} the error of ridge at its best lambda. Without a penalty some held-out row has no "
            f"prediction, since {why}."
        )
    rows = [cells(i, step) for i, step in enumerate(recipe.steps)]
    return Sheet("Figures after each step", header, "rl" + "r" * (len(header) - 2), rows, " ".join(notes))


def _figure(value: float, digits: int = 3, infinite: str = "") -> Cell:
    """A cell with a word for infinity, and a dash for a figure that does not exist."""
    if np.isfinite(value):
        return Cell(figure(value, digits), float(value))
    return Cell(infinite if np.isinf(value) else "-", float(value))
