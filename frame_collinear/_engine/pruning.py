"""Run `prune` and `prune_steps`, and measure what their drops cost a target.

Unless the target is to choose the drops, its gaps cost no row and its type does not matter. So the columns
are chosen without it, and it is read as well only to measure them.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._core.problem import Problem
from .._diagnostics.prune import Rules, dropped
from .._diagnostics.prune_steps import step_table
from .._errors import CollinError, SourceChangedError
from .._passes import Steps
from .._regression.drop_costs import dropped_within, errors_after_each, warn_of_the_cost
from .._table import Table
from .._types import Floats, Name
from .call import Call
from .cautions import gaps_by_column
from .reading import Reading


class Pruning:
    """`_choosing` is the call that the drops are chosen on. `_measuring` has the target, if there is one."""

    def __init__(self, call: Call, rules: Rules, max_loss: float | None, *, kept: bool) -> None:
        self._rules, self._max_loss = rules, max_loss
        self._choosing = call
        self._measuring: Call | None = None
        reading = call.reading
        if not reading.uses_y and reading.spec.y is not None:
            with _if_possible():
                reading = Reading(call.source, reading.spec, uses_y=True)
        if len(reading.design.selection.targets) != 1:
            return
        if reading is call.reading:
            self._choosing = self._measuring = Call(reading, call.notes, uses_y=True, kept=kept)
            return
        with _if_possible():
            gaps = gaps_by_column(reading.design, reading.found.grouped.audit)
            reading.notes.pop("labels", None)  # which label counts as 1 changes no error
            if all(name in call.reading.design.names for name in gaps):  # so one reading serves both
                self._choosing = self._measuring = Call(reading, call.notes, uses_y=True)
            else:
                reading.notes.clear()
                self._measuring = Call(reading, call.notes, uses_y=True)

    def frame(self) -> Any:
        """The result of `prune`."""
        gone = self._choosing.result(self._drops)
        if gone and self._measuring is not None and self._max_loss is None:
            with _if_possible():
                self._measuring.result(lambda problem: warn_of_the_cost(problem, gone))
        return self._choosing.source.drop(gone)

    def steps(self) -> Any:
        """The result of `prune_steps`."""
        return self._choosing.table(self._table)

    def _drops(self, problem: Problem) -> Steps[list[Name]]:
        if self._max_loss is None:
            return dropped(problem, self._rules)
        return dropped_within(problem, self._rules, self._max_loss)

    def _table(self, problem: Problem) -> Steps[Table]:
        table = step_table(problem, self._rules, (yield from self._drops(problem)))
        if self._measuring is not None:
            table.columns["error"] = yield from self._errors(problem, list(table["dropped"]))
        return table

    def _errors(self, problem: Problem, gone: list[Name]) -> Steps[Floats]:
        assert self._measuring is not None
        with _if_possible():
            if self._measuring is self._choosing:
                return (yield from errors_after_each(problem, gone))
            if not self._choosing.reading.design.selection.by:
                return self._measuring.result(lambda own: errors_after_each(own, gone))
            problem.warn("The errors are missing, since the target has gaps. Drop those rows first.")
        return np.full(len(gone), np.nan)


@contextmanager
def _if_possible() -> Iterator[None]:
    """Go without a figure where the target cannot be fitted, as with three labels. The drops still stand."""
    try:
        yield
    except SourceChangedError:
        raise
    except CollinError:
        pass
