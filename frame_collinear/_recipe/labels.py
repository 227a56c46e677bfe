"""The steps that make categoricals of numbers on which a slope means little."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._diagnostics.near_groups import crowded
from .._errors import CollinError
from .._findings.groups import find_groups_of_rows
from .._findings.labels import calendar_columns, is_constant_within, labels_in_model, least_straight
from .._types import Name
from .._wording import figure, names, verb
from .candidate import Candidate
from .edits import AsLabels
from .step import Outlook, Step, effect, margin

GROUPS_A_VALUE = 4  # with fewer, the levels of a trait nearly name the groups
SEASONAL = 0.1  # the share of the error that a number has to save as a categorical


def label(before: Candidate) -> Iterator[Step]:
    """Make categoricals of the numbers that are labels. A formula says itself how to read its columns."""
    if before.rows < 2 or before.is_formula:
        return
    found = before.free(before.evidence.once(labels_in_model))
    if columns := [name for name in found if before.spelling.can_edit(name)]:
        edits, who = [AsLabels(tuple(map(str, columns)))], names(columns, 4)
        command = f"make {who} {verb(columns, 'a categorical', 'categoricals')}"
        text = f"{command.replace('make', 'Make', 1)}, so that each label has an effect of its own."
        step = Step("identifier", columns, text, command, before.after(edits), edits)
        if step.measured.error > before.baseline.error * (1 + margin(before.rows)):
            text += " The error rises, since there is more to estimate."
        if before.max_vif <= before.brief.thresholds.max_vif < step.after.max_vif < np.inf:
            vif = figure(step.after.max_vif)
            text += f" The other slopes then rest on the variation within a label, with a VIF of {vif}."
        if not crowded(step.after.problem):
            yield replace(step, text=text)


def season(before: Candidate) -> Iterator[Step]:
    """Make a categorical of a month or the like, if the seasons are far from a straight line."""
    if before.rows < 2 or before.is_formula or not before.target:
        return
    for name in filter(before.spelling.can_edit, before.free(calendar_columns(before.evidence))):
        edits = [AsLabels((str(name),))]
        after = before.after(edits)
        if after.baseline.error < before.baseline.error * (1 - max(SEASONAL, 2 * margin(before.rows))):
            change = effect(before.baseline.error, after.baseline.error, 0.0)
            text = f"Make {name} a categorical, since its effect is no straight line."
            text += f" That {change}." if change else ""
            yield Step("identifier", [name], text, f"make {name} a categorical", after, edits)


def about_a_code(last: Step, plain: Candidate) -> Outlook:
    """Name a number of few values that would predict much better as a categorical, since it may be a code.

    `plain` is the last model before any logistic step. A dose can be curved too, so no step follows.
    """
    end, (lam, error, _) = last.after, last.measured
    if not end.target or plain.spec.family or end.separating or end.is_formula or not np.isfinite(error):
        return Outlook()
    name = least_straight(plain.evidence)
    if name is not None and _helps_to_tell_the_group(name, plain):
        return Outlook()
    if name is None or not end.free([name]) or not end.spelling.can_edit(name):
        return Outlook()
    with suppress(CollinError, TypeError):
        lower = end.after([AsLabels((str(name),))]).squared_error(lam)
        if lower < error * (1 - max(SEASONAL, 2 * margin(end.rows))):
            sentence = (
                f"The effect of {name} is no straight line: as a categorical it gives a typical error of "
                f"{figure(np.sqrt(lower))}. Make it one if its numbers are codes, and otherwise try a curve."
            )
            return Outlook(sentence, f"{name} predicts better as a categorical than as a straight line")
    return Outlook()


def _helps_to_tell_the_group(name: Name, model: Candidate) -> bool:
    """Whether a number is a trait of the groups of rows, and each of its values has only a few."""
    groups, sample = model.evidence.once(find_groups_of_rows), model.sample
    if groups is None or not is_constant_within(sample.levels(groups.key), sample.numbers[name]):
        return False
    return bool(sample.levels(groups.key).max() < GROUPS_A_VALUE * (sample.levels(name).max() + 1))
