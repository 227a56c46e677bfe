"""Plan the recipe: take the most urgent step, measure what it leaves, and look again.

The loop ends only when no kind of step has anything left to do, which is what makes the recipe complete.
To add a kind of step, write a function that yields it, and put that in one of the lists below.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .._diagnostics.near_groups import crowded
from .._errors import CollinError, SourceChangedError
from . import fitting, redundant, reexpress, repairs
from .candidate import Candidate
from .edits import Edit, tidied
from .step import Allowance, Step, effect, margin

T = TypeVar("T")

REPAIRS = (repairs.totals, repairs.leak, repairs.identifier, repairs.sparse)
LOSSLESS = (
    redundant.exact,
    redundant.merge,
    redundant.rounded,
    redundant.too_fine,
    reexpress.centre,
    reexpress.difference,
)
MOST_STEPS = 40  # each costs a reading; real tables have needed under ten


@dataclass(frozen=True)
class Recipe:
    """The steps, from the one that only describes the start."""

    steps: list[Step]
    repaired: int  # the number of the last step that is a repair, or 0
    has_fit: bool

    @property
    def start(self) -> Candidate:
        return self.steps[0].after

    @property
    def end(self) -> Candidate:
        return self.steps[-1].after

    def edits(self, last: int | None = None) -> list[Edit]:
        """What the steps do to the frame, up to the one numbered `last`."""
        steps = self.steps if last is None else self.steps[: last + 1]
        return tidied(edit for step in steps for edit in step.edits)


def plan(start: Candidate) -> Recipe:
    """Plan the recipe for a model."""
    steps = [Step("start", [], _about_the_start(start), "", start)]

    def take(kinds: Sequence[Callable[[Candidate], Iterator[Step]]], accepts: Callable[[Step], bool]) -> bool:
        """Add the first step that any of these kinds proposes and that is accepted."""
        for kind in kinds if len(steps) < MOST_STEPS else ():
            for step in _possible(
                lambda kind=kind: (each for each in kind(steps[-1].after) if accepts(each))
            ):  # type: ignore[misc]
                steps.append(step)
                return True
        return False

    while take(REPAIRS, lambda step: step.after.rows >= 2):
        pass
    _ = steps[-1].after.problem  # if no repair has brought rows back, this raises the usual error
    if repairs.leaves_nothing(steps[-1].after):
        return Recipe(steps, len(steps) - 1, has_fit=False)
    take([repairs.time], lambda step: bool(np.isfinite(step.measured.error)))

    repaired, sound = len(steps) - 1, steps[-1].after
    is_dependent = sound.max_vif > sound.brief.thresholds.max_vif or crowded(sound.problem)
    rounding = 1e-20 * sound.problem.y.norm**2 / sound.problem.weight
    allowance = Allowance(sound.baseline.error, margin(sound.rows), rounding, is_dependent)
    lossless = [lambda before, kind=kind: kind(before, allowance) for kind in LOSSLESS]
    has_dropped = False
    while True:
        while take(lossless, lambda step: allowance.permits(step.measured.error)):
            pass
        # Dropping can free a column for the steps above. It is done once, so that its costs add up.
        if has_dropped or not take([lambda before: redundant.near(before, allowance)], lambda _: True):
            break
        has_dropped = True

    last = steps[-1].after
    if last.target:
        steps += next(_possible(lambda: fitting.logistic(last, allowance)), None) or fitting.ridge(
            last, allowance
        )
    for i in range(repaired + 1, len(steps)):
        steps[i] = _with_effect(steps[i], steps[i - 1], allowance)
    return Recipe(steps, repaired, has_fit=bool(last.target))


def _possible(propose: Callable[[], Iterator[T]]) -> Iterator[T]:
    """Yield proposals until one leads to a model that cannot be fitted, or an edit that the types forbid."""
    try:
        yield from propose()
    except SourceChangedError:
        raise
    except (CollinError, TypeError):
        return


def _about_the_start(start: Candidate) -> str:
    if start.rows < 2:
        return "The model as it stands has no complete rows to be fitted on."
    _ = start.leading  # before the error is measured, so that one pass serves both
    if start.baseline.lam > 0:
        what = "The unpenalised fit" if start.spec.family else "Least squares"
        return f"The model as it stands, with ridge. {what} cannot predict every held-out row."
    return "The model as it stands."


def _with_effect(step: Step, previous: Step, allowance: Allowance) -> Step:
    """Add to a step's text what it does to the error, where the step does not say so itself."""
    if step.action not in ("near", "ridge"):
        return step
    change = effect(previous.measured.error, step.measured.error, allowance.margin)
    if step.action == "near" and change.startswith("lowers"):
        # The target has chosen what to drop, so the fall in the error is flattered.
        change = "does no harm to the predictions"
    first, stop, rest = step.text.partition(". Then ")
    if not change:
        return step
    text = f"{first}. That {change}. Then {rest}" if stop else f"{step.text} That {change}."
    return replace(step, text=text)
