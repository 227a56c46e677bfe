"""One step of the recipe, and the rule for when a step does measurable harm."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._regression.path import Point
from .._types import Name
from .._wording import figure
from .candidate import Candidate
from .edits import Drop, Edit

# A change in the held-out error is measurable from 1% on. With n rows it also has to pass 2 / n, which is
# what one useless term changes it by. But a rise of over a quarter is never called harmless.
LEAST_MARGIN, MOST_MARGIN = 0.01, 0.25


@dataclass(frozen=True)
class Step:
    """A row of `Report.steps`, with the model that it leaves."""

    action: str
    columns: list[Name]
    text: str
    command: str  # the step in a few words, for the verdict
    after: Candidate
    edits: Sequence[Edit] = ()
    point: Point | None = None  # its lambda and error, if they are not the candidate's baseline
    max_vif: float | None = None  # likewise
    proviso: str = ""  # ends the verdict's "at no measurable cost in prediction", if that needs one
    arguments: dict[str, str] = field(default_factory=dict)  # code for new arguments that have no literal

    @property
    def measured(self) -> Point:
        return self.point or self.after.baseline

    @property
    def largest_vif(self) -> float:
        return self.after.max_vif if self.max_vif is None else self.max_vif


class Outlook(NamedTuple):
    """What no step deals with: a sentence for the report's end, and a clause if the verdict should say it."""

    sentence: str = ""
    clause: str = ""


def dropping(action: str, before: Candidate, columns: Sequence[Name], text: str, command: str) -> Step:
    """A step that drops some columns, which it lists in the order of the model."""
    unwanted = set(columns)
    ordered = [name for name in before.predictors if name in unwanted]
    return Step(action, ordered, text, command, before.without(ordered), [Drop(tuple(ordered))])


def margin(rows: int) -> float:
    """The share by which a held-out error has to change for the change to count."""
    return float(np.clip(2 / rows, LEAST_MARGIN, MOST_MARGIN))


@dataclass(frozen=True)
class Allowance:
    """What the steps from `exact` on may, together, do to the held-out error."""

    reference: float  # the error before the first of them; NaN without a target
    margin: float
    rounding: float  # an error that is zero but for rounding
    is_dependent: bool  # whether the model was so when its near drops were chosen

    @classmethod
    def of(cls, sound: Candidate) -> "Allowance":
        """The allowance that starts from a repaired model."""
        problem = sound.problem
        rounding = 1e-20 * problem.y.norm**2 / problem.weight
        return cls(sound.baseline.error, margin(sound.rows), rounding, sound.is_dependent)

    def permits(self, error: float) -> bool:
        """Whether a model with this error is acceptable."""
        return bool(np.isnan(self.reference) or error <= self.reference * (1 + self.margin) + self.rounding)

    def left(self, error: float) -> float:
        """The share by which this error may still rise. A fall so far earns no credit."""
        if np.isnan(self.reference):
            return np.inf
        return float(
            np.nan_to_num(min(self.margin, np.divide(self.reference * (1 + self.margin), error) - 1))
        )


def effect(before: float, after: float, measurable: float) -> str:
    """Say what a change does to the held-out error, as the rest of a sentence that starts with "That"."""
    ratio = np.divide(after, before)
    if not np.isfinite(ratio) or not after:
        return ""
    if abs(ratio - 1) <= measurable:
        return "makes no measurable difference to the error"
    if ratio >= 2:
        return f"makes the error {figure(ratio, 2)} times as large"
    return f"{'raises' if ratio > 1 else 'lowers'} the error by {min(abs(ratio - 1), 0.99):.0%}"
