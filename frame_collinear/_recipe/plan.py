"""Plan the recipe: take the most urgent step, measure what it leaves, and look again.

The loop ends only when no kind of step has anything left to do, which is what makes the recipe complete.
To add a kind of step, write a function that yields it, and put that in one of the lists below.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from .._errors import CollinError, OutOfMemoryError, SourceChangedError, counted
from .._findings.derived import find_derived
from .._findings.drift import has_a_trend
from .._findings.series import Series, find_series
from . import exact, fitting, forward, labels, leak, near, reexpress, repairs
from .candidate import Candidate
from .edits import Edit, tidied
from .step import Allowance, Step

Proposer: TypeAlias = Callable[[Candidate], Iterator[Step]]

REPAIRS = (
    repairs.totals,
    repairs.rows_first,
    leak.leak,
    repairs.identifier,
    repairs.sparse,
    labels.label,
    labels.season,
)
LOSSLESS = (
    exact.period_dummies,
    exact.exact,
    exact.merge,
    exact.rounded,
    exact.too_fine,
    exact.finest,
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

    @property
    def before_logistic(self) -> Candidate:
        """The last model of the same family as the first."""
        return next(
            step.after for step in reversed(self.steps) if step.after.spec.family == self.start.spec.family
        )

    @property
    def series(self) -> Series | None:
        """What the last model shows of the order of the rows, or else a trend before the drops."""
        sound = self.steps[self.repaired].after.evidence
        own = self.before_logistic.evidence.once(find_series)
        return own or (sound.once(find_series) if sound.once(has_a_trend) else None)

    @property
    def has_slopes(self) -> bool:
        """Whether there is a fit, and it is more than the target's mean."""
        return self.has_fit and not np.isinf(self.steps[-1].measured.lam)

    def edits(self, last: int | None = None) -> list[Edit]:
        """What the steps do to the frame, up to the one numbered `last`."""
        steps = self.steps if last is None else self.steps[: last + 1]
        return tidied(edit for step in steps for edit in step.edits)


def plan(start: Candidate) -> Recipe:
    """Plan the recipe for a model."""
    steps = [Step("start", [], _about_the_start(start), "", start)]
    while _take(steps, REPAIRS, lambda step: step.after.rows >= 2):
        pass
    _ = steps[-1].after.problem  # if no repair has brought rows back, this raises the usual error
    if leak.leaves_nothing(steps[-1].after):
        return Recipe(steps, len(steps) - 1, has_fit=False)
    _take(steps, [forward.time], lambda step: bool(np.isfinite(step.measured.error)))

    repaired, allowance = len(steps) - 1, Allowance.of(steps[-1].after)

    def is_harmless(step: Step) -> bool:
        return allowance.permits(step.measured.error)

    lossless = [partial(kind, allowance=allowance) for kind in LOSSLESS]
    while _take(steps, lossless, is_harmless):
        pass
    allowance = replace(allowance, is_dependent=steps[-1].after.is_dependent)
    # Near drops are made once, so that their costs add up. They can free a column for the steps above.
    drops = [partial(near.near, allowance=allowance)]
    if _take(steps, drops, is_harmless):
        shorter = steps[:-2]
        if _undoes_a_centring(steps) and _take(shorter, drops, is_harmless):
            steps = shorter
        while _take(steps, lossless, is_harmless):
            pass

    last = steps[-1].after
    if last.target:
        logistic = []
        with _unless_impossible():
            logistic = fitting.logistic(last, allowance)
        steps += logistic or fitting.ridge(last, allowance)
    return Recipe(steps, repaired, has_fit=bool(last.target))


def _take(steps: list[Step], kinds: Sequence[Proposer], accepts: Callable[[Step], bool]) -> bool:
    """Add the first acceptable step that one of these kinds proposes, and tell whether there was one."""
    if len(steps) >= MOST_STEPS:
        return False
    for propose in kinds:
        with _unless_impossible():
            for step in propose(steps[-1].after):
                if accepts(step):
                    steps.append(_with_the_rows_it_gains(step, steps[-1].after))
                    return True
    return False


def _with_the_rows_it_gains(step: Step, before: Candidate) -> Step:
    """Say so if a step brings rows back on its way. Two kinds of step say that themselves."""
    if step.action in ("sparse", "near") or before.rows < 2 or (gained := step.after.rows - before.rows) <= 0:
        return step
    remark = ", so the error is that of other rows" if before.target else ""
    return replace(step, text=f"{step.text} That brings {counted(gained, 'row')} back{remark}.")


def _undoes_a_centring(steps: list[Step]) -> bool:
    """Whether the last step drops all the powers and products that the one before it has centred."""
    centring, last = steps[-2:]
    if centring.action != "reexpress":
        return False
    derived = steps[-3].after.evidence.once(find_derived)
    products = {name for name in centring.columns if name in derived}
    return bool(products) and products.issubset(last.columns)


@contextmanager
def _unless_impossible() -> Iterator[None]:
    """Give up a step whose model cannot be fitted, or whose edit the types of the columns do not allow."""
    try:
        yield
    except (SourceChangedError, OutOfMemoryError):
        raise
    except (CollinError, TypeError):
        pass


def _about_the_start(start: Candidate) -> str:
    if start.rows < 2:
        return "The model as it stands has no complete rows to be fitted on."
    _ = start.leading  # before the error is measured, so that one pass serves both
    if start.baseline.lam > 0:
        what = "The unpenalised fit" if start.spec.family else "Least squares"
        return f"The model as it stands, with ridge. {what} cannot predict every held-out row."
    return "The model as it stands."
