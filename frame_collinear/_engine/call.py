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
from .._design import files
from .._design.levels import describe_keys, key_order
from .._errors import CollinError, OutOfMemoryError, listing, warn
from .._kernels.factor import check_size
from .._passes import Steps, all_of, as_steps, drive, each_group, together
from .._sources.base import Source
from .._table import Keys, Many, Repeated, Table, stack_groups, stack_targets
from .._types import Ints
from .per_row import on_own_rows, score_rows
from .prepare import Likelihood, Prepared, checked, prepare, stages_of
from .reading import Reading

# Up to so many terms BLAS's threads gain little. They spin while they wait for one another, so that on a busy
# machine they can make a call many times as slow.
THREADED_TERMS = 700
MANY_TERMS = 1_000  # from here on, it is likely the terms-by-terms matrices that have used up the memory
SQUARE_COPIES = 6  # about as many terms-by-terms matrices as an analysis holds at one time
BATCH_CELLS_OF_FITS = 50_000_000  # 400 MB
OVERHEAD_TERMS = 20  # a fit's Python objects and grids of lambda take about as much as so many more terms

T = TypeVar("T")
Analysis: TypeAlias = Callable[[Problem], Any]  # gives its result, or the steps to it


@contextmanager
def running(source: Source) -> Iterator[list[str]]:
    """Surround the work of a call. The warnings put in the list are issued once the call has succeeded."""
    notes: list[str] = []
    source.progress.restart()
    try:
        with source.context(), np.errstate(all="ignore"), files.explaining(source):
            yield notes
    finally:
        source.progress.close()
    for note in dict.fromkeys(notes):
        warn(note)


class Call:
    """One call of a method. It serves the passes of an analysis, and gathers its warnings in `notes`.

    `kept` says that the reading belongs to a model, and so outlives the call.
    """

    def __init__(self, reading: Reading, notes: list[str], *, uses_y: bool, kept: bool = False) -> None:
        self.reading, self.source, self.notes = reading, reading.source, notes
        self._uses_y = uses_y
        self._likelihood: Likelihood = "maximum"
        # A frame in memory can have changed only if an earlier call has made the first pass.
        self._may_have_changed = self.source.streamed or (kept and "found" in vars(reading))

    def at(self, likelihood: Likelihood) -> "Call":
        """The same call, with the working weights of another fit. It matters only under a family."""
        call = copy(self)
        if self.reading.spec.family:
            call._likelihood = likelihood
        return call

    @contextmanager
    def sized(self, square: bool) -> Iterator["Call"]:
        """Suit the threads to the number of terms, and explain a lack of memory.

        A `square` analysis needs a terms-by-terms matrix, and is refused at once if that is too large.
        """
        terms = len(self.reading.design.terms.owners)
        if square:
            check_size(terms)
        try:
            with single_threaded_blas() if terms <= THREADED_TERMS else nullcontext():
                yield self
        except MemoryError as error:
            if isinstance(error, CollinError) or self.source.frame.xp is not np:
                raise
            need = ""
            if terms > MANY_TERMS:
                need = f", and needs up to {8e-9 * SQUARE_COPIES * terms**2:.2g} GB for its {terms:,} terms"
            raise OutOfMemoryError(
                f"This call ran out of memory{need}. {error}. Choose fewer columns with columns=, since "
                "memory grows with their square. With fewer rows than terms, ridge() needs far less."
            ) from error

    def table(
        self,
        analysis: Analysis,
        stacked: StackedAnalysis | None = None,
        *,
        each_target: bool = False,
        refits: int = 0,
    ) -> Any:
        """The analysis's table as a native frame. With `by`, it holds the tables of all the groups.

        `stacked` computes the same for many groups at once, and `analysis` then gets only those it leaves.
        With `each_target` there may be several targets, and the table has a part for each. An analysis
        that holds up to `refits` fits at a time runs on only so many groups at once as memory allows.
        """
        reading, selection = self.reading, self.reading.design.selection
        self._refuse_several_targets(unless=each_target)
        if each_target and len(selection.targets) > 1:
            analysis, stacked = partial(_each_target, analysis, [y.label for y in selection.targets]), None
        if not selection.by:
            return self.source.table(self._run_on_all_rows(analysis))
        many = None if stacked is None else self._run_stacked(stacked)
        values, places = key_order(self._keys(), reading.found.declared)
        order = np.lexsort(places[::-1])
        tables = self._run_on_groups(
            analysis, order if many is None else order[~np.isin(order, many.groups)], refits
        )
        by = zip(selection.by, values, places, strict=True)
        labels = {name: Repeated(Keys(distinct), codes) for name, distinct, codes in by}
        return self.source.table(stack_groups(labels, tables, reading.design.terms.names, many))

    def result(self, analysis: Analysis, *, each_target: bool = False) -> Any:
        """Whatever the analysis returns, for a call without `by`."""
        if by := self.reading.design.selection.by:
            raise CollinError(
                f"This gives one result, and the model has by={listing(by)}. Use a model without by=."
            )
        self._refuse_several_targets(unless=each_target)
        return self._run_on_all_rows(analysis)

    def per_row(self, analysis: Analysis) -> Any:
        """The analysis's values for each row, as a native frame."""
        self._refuse_several_targets()
        reading, keys = self.reading, self._keys()
        if reading.design.selection.by:
            order = np.lexsort(key_order(keys, reading.found.declared)[1][::-1])
            found = self._run_on_groups(analysis, order)
        else:
            found = {0: self._run_on_all_rows(analysis)}
        results = {
            keys[i]: on_own_rows(reading.prepared[keys[i], self._likelihood].problem, result)
            for i, result in found.items()
            if result is not None
        }
        return score_rows(self.source, reading.design, results, reading.ledger)

    def drive(self, steps: Steps[T]) -> T:
        """Serve the passes of an analysis until it is done."""
        return drive(steps, self.reading.serve)

    def _keys(self) -> list[Key]:
        """The key of each group: first those whose factors are in one stack, then the others."""
        grouped = self.reading.found.grouped
        return [*grouped.stack.keys, *grouped.others]

    def _refuse_several_targets(self, unless: bool = False) -> None:
        targets = self.reading.design.selection.targets
        if self._uses_y and len(targets) > 1 and not unless:
            raise CollinError(
                f"This takes one target, but there are {len(targets)}: "
                f"{listing(each.label for each in targets)}. Several are for ols, ridge, loocv and "
                "select_lambda."
            )

    def _note_the_design(self) -> None:
        self.notes += [note for notes in self.reading.notes.values() for note in notes]

    def _run_on_all_rows(self, analysis: Analysis) -> Any:
        self._note_the_design()
        notes: list[str] = []
        result = self.drive(self._analyse(analysis, (), None, notes))
        self.notes += notes
        return result

    def _run_stacked(self, stacked: StackedAnalysis) -> Many | None:
        """The tables of those groups that can be computed together; None if there are none."""
        reading, stack = self.reading, self.reading.found.grouped.stack
        if not stack.keys or not Stacked.fits(reading.setting, bool(stages_of(reading))):
            return None
        regular = Stacked(reading.setting, stack, reading.precision_in(stack.keys), self._uses_y)
        many: Many | None = self.drive(as_steps(stacked(regular)))
        return many if many is not None and len(many.groups) else None

    def _run_on_groups(self, analysis: Analysis, groups: Ints, refits: int = 0) -> dict[int, Any]:
        """The result of each of these groups, by its place among the keys. One that fails has None."""
        self._note_the_design()
        keys, in_stack = self._keys(), len(self.reading.found.grouped.stack.keys)
        places = {keys[i]: i for i in groups.tolist()}
        notes: dict[Key, list[str]] = {key: [] for key in places}
        analyses = {
            key: self._analyse(analysis, key, i if i < in_stack else None, notes[key])
            for key, i in places.items()
        }
        self.source.progress.stage("solving", len(analyses), "groups")
        outcomes: dict[Key, Any] = {}
        pending = list(analyses.items())
        step = self._groups_at_once(refits) if refits else len(keys)
        for start in range(0, len(pending), step):
            batch = dict(pending[start : start + step])
            outcomes |= self.drive(together(batch, each_group, self.source.progress.advance))
        failed = {key: outcome for key, outcome in outcomes.items() if isinstance(outcome, CollinError)}
        if len(failed) == len(keys):
            raise next(iter(failed.values()))
        if failed:
            self.notes.append(self._about_groups(failed, "could not be computed, and got missing values"))
        if warned := {key: " ".join(own) for key, own in notes.items() if own}:
            self.notes.append(self._about_groups(warned, "need care"))
        return {i: None if key in failed else outcomes[key] for key, i in places.items()}

    def _groups_at_once(self, refits: int) -> int:
        """Each batch of groups reads the source for itself, so a batch is as large as memory allows."""
        terms = len(self.reading.design.terms.owners)
        return max(1, BATCH_CELLS_OF_FITS // (refits * SQUARE_COPIES * (terms + OVERHEAD_TERMS) ** 2))

    def _analyse(self, analysis: Analysis, key: Key, place: int | None, notes: list[str]) -> Steps[Any]:
        """Run the analysis on one group. If it succeeds, its warnings are added to `notes`."""
        problem, content = yield from self._prepared(key, place)
        problem = replace(problem, notes=list(problem.notes), target=problem.target if self._uses_y else None)
        steps = problem.transform.serve(as_steps(analysis(problem)))
        result = yield from checked(steps, content) if self._may_have_changed else steps
        notes += problem.notes
        return result

    def _prepared(self, key: Key, place: int | None) -> Steps[Prepared]:
        """A group's problem. The reading keeps it, so that a model estimates its transforms only once."""
        reading, memo = self.reading, (key, self._likelihood)
        if memo not in reading.prepared:
            factor, stages = reading.factor(key, place), stages_of(reading, self._likelihood)
            reading.prepared[memo] = yield from prepare(reading, key, factor, stages, self._may_have_changed)
        prepared: Prepared = reading.prepared[memo]
        return prepared

    def _about_groups(self, messages: Mapping[Key, object], verdict: str) -> str:
        """One warning for many groups, which quotes the message of the first."""
        key, message = next(iter(messages.items()))
        return (
            f"These groups of {listing(self.reading.design.selection.by)} {verdict}: "
            f"{describe_keys(messages, 20)}. In {describe_keys([key])}: {message}"
        )


def _each_target(analysis: Analysis, names: list[Any], problem: Problem) -> Steps[Table]:
    """Run the analysis for every target, in step. A warning that is not about all of them names its own."""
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
