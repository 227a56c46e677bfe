"""Targets that hold two labels, and which of the two counts as 1."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._core.terms import Variable
from .._errors import CollinError, listing
from .._frames.kinds import Role
from .._frames.phrases import Phrases
from .._sources.base import Partition, Source
from .._types import Name
from . import messages
from .levels import MAX_LEVELS, Levels, find_level, survey_levels
from .selection import Selection

_SCANNED_ROWS = 2**18  # at a time, so that the whole column is never copied


def with_labelled_targets(source: Source, selection: Selection, family: str | None) -> Selection:
    """Mark each numeric target whose two values are labels, such as 1 and 2, as a categorical.

    They are labels if `event=` names one of them. They are also labels if a logistic model cannot take
    them for shares, because one lies outside the range from 0 to 1.
    """
    targets = []
    for target in selection.targets:
        if target.coding == "number" and _holds_labels(source, selection, target, family):
            target = target._replace(coding="contrast")
        targets.append(target)
    return replace(selection, targets=tuple(targets))


def _holds_labels(source: Source, selection: Selection, target: Variable, family: str | None) -> bool:
    if target.expression[0] != "column":
        if selection.event not in (None, 1):
            raise CollinError(
                f"event= names a label of a column, but the target {target.label} is computed. Leave out "
                "event=, and compute the target so that the event is 1."
            )
        return False
    if selection.event is not None:
        return True
    name = target.expression[1]
    if family != "binomial" or selection.kinds[name].role is Role.BOOLEAN:
        return False
    if not source.reduce([name], partial(_exceeds_shares, name), max):
        return False
    return survey_levels(source, {name: 2})[name].distinct == 2


def _exceeds_shares(name: Name, partition: Partition) -> bool:
    """Whether any value of a column is below 0 or above 1."""
    frame = partition.frame
    step = _SCANNED_ROWS if frame.xp is np else len(frame)
    for start in range(0, len(frame), step):
        values = frame.values([name], slice(start, min(start + step, len(frame)), 1))
        if bool(((values < 0) | (values > 1)).any()):
            return True
    return False


def two_labels(target: Variable, found: Levels, event: Any, phrases: Phrases) -> list[Any]:
    """Return the label that counts as 0, then the one that counts as 1: the `event`, or else the later."""
    labels = found.ordered()
    if found.distinct != 2:
        count = f"over {MAX_LEVELS:,}" if found.distinct > MAX_LEVELS else f"{found.distinct:,}"
        if event is not None:
            raise CollinError(
                f"event= is for a target with two labels, and {target.label!r} has {count}. Leave out "
                "event=, or make a target that says whether the event happened."
            )
        reason = messages.disguised(target.label, [str(label) for label in labels], phrases)
        why = reason.sentence if reason else f"{target.label!r} has {count}; convert it to numbers."
        raise CollinError(f"The target must be numeric, or have two labels. {why}")
    if event is None:
        return labels
    place = find_level(labels, event)
    if place is None:
        raise CollinError(
            f"event={event!r} is no label of the target {target.label!r}. Its labels are {listing(labels)}."
        )
    return [labels[1 - place], labels[place]]


def about_labels(target_levels: Mapping[Name, list[Any]], family: str | None) -> list[str]:
    """The warnings that say which label counts as 1, for a model without `event=`."""
    notes = []
    for target, labels in target_levels.items():
        if family == "binomial" and labels == [0, 1]:
            continue
        note = (
            f"The target {target!r} has two labels, and {labels[1]!r} counts as 1. To choose the label, and "
            f"to silence this, use model(..., event={labels[1]!r})."
        )
        notes.append(note if family == "binomial" else f"{note} For a logistic model, use glm().")
    return notes
