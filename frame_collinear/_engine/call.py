"""Run an analysis on each group and target of a reading, and deliver its result in the user's library."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from .._blocks.groups import Key
from .._blocks.threads import single_threaded_blas
from .._core.problem import Problem
from .._core.stacked import Stacked, StackedAnalysis
from .._design.levels import describe_keys, key_order
from .._errors import CollinError, OutOfMemoryError, listing, warn
from .._kernels.factor import check_size
from .._passes import Steps, all_of, as_steps, each_group, together
from .._sources.base import Source
from .._table import Keys, Many, Repeated, Table, stack_groups, stack_targets
from .per_row import on_own_rows, score_rows
from .prepare import Likelihood, Prepared, checked, prepare, stages_of
from .reading import Reading

THREADED_TERMS = 256
SQUARE_COPIES = 6  # about as many terms-by-terms matrices as an analysis holds at one time

T = TypeVar("T")
Analysis: TypeAlias = Callable[[Problem], Any]  # gives its result, or the steps to it


@contextmanager
def running(source: Source) -> Iterator[list[str]]:
    """The setting of a call. It gathers warnings, which are issued once the call has succeeded."""
    notes: list[str] = []
    source.progress.restart()
    try:
        with source.context(), np.errstate(all="ignore"):
            yield notes
    finally:
        source.progress.close()
    for note in dict.fromkeys(notes):
        warn(note)


class Call:
    """`kept` says that the reading outlives the call, so that even a frame in memory may have changed."""

    def __init__(self, reading: Reading, notes: list[str], *, uses_y: bool, kept: bool = False) -> None:
        self.reading, self.source, self.notes = reading, reading.source, notes
        self._uses_y, self._kept = uses_y, kept
        self._likelihood: Likelihood = "maximum"

    def at(self, likelihood: Likelihood) -> "Call":
        """The same call, with the working weights of another fit. It matters only under a family."""
        call = copy(self)
        if self.reading.spec.family:
            call._likelihood = likelihood
        return call

    def unmaximised(self) -> "Call":
        """The same call, whose analyses get the frame's own weights and target even under a family."""
        return self.at("none")

    @contextmanager
    def sized(self, square: bool) -> Iterator["Call"]:
        """The setting for this many terms. A `square` analysis needs a terms-by-terms matrix."""
        terms = len(self.reading.design.terms.owners)
        if square:
            check_size(terms)
        try:
            # Threads gain nothing on small matrices, and would spin while the passes need the cores.
            with single_threaded_blas() if terms <= THREADED_TERMS else nullcontext():
                yield self
        except MemoryError as error:
            if isinstance(error, CollinError) or self.source.frame.xp is not np:
                raise
            need = f", and needs up to {8e-9 * SQUARE_COPIES * terms**2:.2g} GB for its {terms:,} terms" * (
                terms > 1_000
            )
            raise OutOfMemoryError(
                f"This call ran out of memory{need}. {error}. Choose fewer columns with columns=, since "
                "memory grows with their square. With fewer rows than terms, ridge() needs far less."
            ) from error

    def table(
        self, analysis: Analysis, stacked: StackedAnalysis | None = None, *, each_target: bool = False
    ) -> Any:
        """The analysis's table as a native frame: with `by`, those of all groups in one.

        `stacked` does the same for many well-conditioned groups at once.
        """
        reading = self.reading
        if each_target and len(targets := reading.design.selection.targets) > 1:
            analysis, stacked = partial(_each_target, analysis, [target.label for target in targets]), None
        if not reading.design.selection.by:
            return self.source.table(self.result(analysis, each_target=each_target))
        stack, many = reading.found.grouped.stack, None
        if stacked is not None and stack.keys and Stacked.fits(reading.setting, bool(stages_of(reading))):
            self._check_targets(False)
            many = self.drive(as_steps(stacked(Stacked(reading.setting, stack, self._uses_y))))
        many = many if many is not None and len(many.groups) else None
        keys = [*stack.keys, *reading.found.grouped.others]
        values, places = key_order(keys, reading.found.declared)
        tables = self._run(analysis, np.lexsort(places[::-1]), many, each_target)
        by = zip(reading.design.selection.by, values, places, strict=True)
        labels = {name: Repeated(Keys(distinct), codes) for name, distinct, codes in by}
        return self.source.table(stack_groups(labels, tables, reading.design.terms.names, many))

    def result(self, analysis: Analysis, *, each_target: bool = False) -> Any:
        """What the analysis returns, for a call without `by`."""
        if by := self.reading.design.selection.by:
            raise CollinError(
                f"This gives one result, and the model has by={listing(by)}. Use a model without by=."
            )
        return self._run(analysis, np.zeros(1, dtype=int), None, each_target)[0]

    def per_row(self, analysis: Analysis) -> Any:
        """The analysis's values for each row, as a native frame."""
        reading = self.reading
        keys = self._keys()
        order = (
            np.lexsort(key_order(keys, reading.found.declared)[1][::-1]) if keys != [()] else np.zeros(1, int)
        )
        results = {
            keys[i]: on_own_rows(reading.prepared[keys[i], self._likelihood].problem, result)
            for i, result in self._run(analysis, order, None, False).items()
            if result is not None
        }
        return score_rows(self.source, reading.design, results, reading.ledger)

    def _keys(self) -> list[Key]:
        grouped = self.reading.found.grouped
        return [*grouped.stack.keys, *grouped.others]

    def _check_targets(self, each_target: bool) -> None:
        targets = self.reading.design.selection.targets
        if self._uses_y and len(targets) > 1 and not each_target:
            raise CollinError(
                f"This takes one target, but there are {len(targets)}: "
                f"{listing(each.label for each in targets)}. Several are for ols, ridge, loocv and "
                "select_lambda."
            )

    def _run(self, analysis: Analysis, order: Any, many: Many | None, each_target: bool) -> dict[int, Any]:
        """The result of each group that is not among the `many`, or None for one that cannot be computed."""
        reading, keys = self.reading, self._keys()
        self._check_targets(each_target)
        self.notes += [note for notes in reading.notes.values() for note in notes]
        stacked, noted = len(reading.found.grouped.stack.keys), dict[Key, list[str]]()
        order = (order if many is None else order[~np.isin(order, many.groups)]).tolist()
        analyses = {
            keys[i]: self._analyse(analysis, keys[i], i if i < stacked else None, noted) for i in order
        }
        if keys == [()]:
            result = self.drive(analyses[()])
            self.notes += noted[()]
            return {0: result}
        self.source.progress.stage("solving", len(analyses), "groups")
        outcomes = self.drive(together(analyses, each_group, self.source.progress.advance))
        failed = {key: outcome for key, outcome in outcomes.items() if isinstance(outcome, CollinError)}
        if len(failed) == len(keys):
            raise next(iter(failed.values()))
        if failed:
            self.notes.append(self._about_groups(failed, "could not be computed, and got missing values"))
        if careful := {key: " ".join(noted[key]) for key in outcomes if key not in failed and noted[key]}:
            self.notes.append(self._about_groups(careful, "need care"))
        return {i: None if keys[i] in failed else outcomes[keys[i]] for i in order}

    def _analyse(
        self, analysis: Analysis, key: Key, place: int | None, noted: dict[Key, list[str]]
    ) -> Steps[Any]:
        """Run the analysis on one group. Its warnings go to `noted`."""
        problem, content = yield from self._prepared(key, place)
        problem = replace(problem, notes=list(problem.notes), target=problem.target if self._uses_y else None)
        noted[key] = problem.notes
        return (yield from checked(problem.transform.serve(as_steps(analysis(problem))), content))

    def _prepared(self, key: Key, place: int | None) -> Steps[Prepared]:
        """A group's problem. The reading keeps it, so that a model transforms its blocks only once."""
        reading, memo = self.reading, (key, self._likelihood)
        if memo not in reading.prepared:
            may_change = self.source.streamed or self._kept
            stages = stages_of(reading, self._likelihood)
            reading.prepared[memo] = yield from prepare(
                reading, reading.factor(key, place), stages, may_change
            )
        prepared: Prepared = reading.prepared[memo]
        return prepared

    def _about_groups(self, messages: Mapping[Key, object], verdict: str) -> str:
        key, message = next(iter(messages.items()))
        return (
            f"These groups of {listing(self.reading.design.selection.by)} {verdict}: "
            f"{describe_keys(messages, 20)}. In {describe_keys([key])}: {message}"
        )

    def drive(self, steps: Steps[T]) -> T:
        """Serve the passes of an analysis until it is done."""
        answer = None
        while True:
            try:
                request = steps.send(answer)
            except StopIteration as stop:
                return stop.value
            answer = self.reading.serve(request)


def _each_target(analysis: Analysis, names: list[Any], problem: Problem) -> Steps[Table]:
    problems = {
        name: replace(problem, target=slot, notes=[])
        for name, slot in zip(names, problem.x.targets.tolist(), strict=True)
    }
    tables = yield from all_of({name: as_steps(analysis(each)) for name, each in problems.items()})
    for name, each in problems.items():
        for note in each.notes:
            shared = all(note in other.notes for other in problems.values())
            problem.warn(note if shared else f"For the target {name!r}: {note}")
    return stack_targets(tables)
