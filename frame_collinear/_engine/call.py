"""Run an analysis on each group and target of a reading, and deliver its result in the user's library."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from .._blocks.groups import Key
from .._blocks.rows import Rows
from .._blocks.threads import single_threaded_blas
from .._core.problem import Problem
from .._core.stacked import Stacked, StackedAnalysis
from .._design.design import Design
from .._design.levels import describe_keys, key_order
from .._errors import CollinError, OutOfMemoryError, listing, warn
from .._kernels.factor import check_size
from .._kernels.fingerprint import Content
from .._kernels.within import Within, add_removed
from .._kernels.working import Working
from .._passes import Pass, PerRow, Steps, all_of, amended, as_steps, each_group, together
from .._sources.base import Ledger, Partition, Source
from .._table import Keys, Many, Repeated, Table, stack_groups, stack_targets
from .._types import Array
from .cautions import without_intercept
from .effects import absorb
from .likelihood import maximise
from .reading import Reading

THREADED_TERMS = 256
SQUARE_COPIES = 6  # about as many terms-by-terms matrices as an analysis holds at one time

T = TypeVar("T")
Analysis: TypeAlias = Callable[[Problem], Any]  # gives its result, or the steps to it


class Prepared(NamedTuple):
    """A group's problem, and the blocks that later passes have to read for it."""

    problem: Problem
    blocks: Within | Working | None
    content: Content | None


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
        if (
            stacked is not None
            and Stacked.fits(reading.setting, bool(reading.design.selection.absorb))
            and stack.keys
        ):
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
            keys[i]: _through(reading.prepared[keys[i]], result)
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
        reading = self.reading
        if key not in reading.prepared:
            reading.prepared[key] = yield from self._prepare(key, place)
        problem, blocks, content = reading.prepared[key]
        problem = replace(problem, notes=list(problem.notes), target=problem.target if self._uses_y else None)
        noted[key] = problem.notes
        steps = as_steps(analysis(problem))
        if blocks is not None:
            steps = amended(
                steps, lambda request: replace(request, run=partial(_viewed, blocks, request.run))
            )
        return (yield from _checked(steps, content))

    def _prepare(self, key: Key, place: int | None) -> Steps[Prepared]:
        reading, selection = self.reading, self.reading.design.selection
        factor = reading.factor(key, place)
        if (used := factor.audit.used) < 2:
            raise CollinError(
                f"There {'is only 1 usable row' if used else 'are no usable rows'}, and at least 2 are "
                "needed. Rows with a missing value or a weight of zero do not count."
            )
        problem = Problem.of(reading.setting, factor)
        blocks: Within | Working | None = None
        content = Content(factor, reading.setting.precision) if self.source.streamed or self._kept else None
        if selection.absorb:
            problem, blocks = yield from _checked(
                absorb(problem, list(selection.absorb), bool(selection.by)), content
            )
        elif reading.spec.family:
            problem, blocks = yield from _checked(maximise(problem, selection.targets[0].label), content)
        if not selection.intercept:
            problem.notes.extend(without_intercept(problem))
        return Prepared(problem, blocks, content)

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


def _checked(steps: Steps[T], content: Content | None) -> Steps[T]:
    """The same steps, with each pass held to the content that the first one found."""
    if content is None:
        return steps

    def amend(request: Pass) -> Pass:
        merge = partial(_merge_both, request.merge)
        return Pass(partial(_run_both, request.run, content.request.run), merge, request.positional)

    def unwrap(answer: Any) -> Any:
        content.check(None if answer is None else answer[1])
        return answer[0]

    return amended(steps, amend, unwrap)


def _run_both(run: Callable[[Rows], Any], check: Callable[[Rows], Any], rows: Rows) -> tuple[Any, Any]:
    return run(rows), check(replace(rows, advance=lambda _: None))


def _merge_both(merge: Callable[[Any, Any], Any], left: Any, right: Any) -> tuple[Any, Any]:
    return merge(left[0], right[0]), left[1] + right[1]


def _viewed(blocks: Within | Working, run: Callable[..., T], rows: Rows, **options: Any) -> T:
    return run(blocks.view(rows), **options)


def _through(prepared: Prepared, result: PerRow) -> PerRow:
    """A per-row result, for the frame's own rows."""
    problem, blocks, _ = prepared
    if blocks is None:
        return result
    after = None
    if isinstance(blocks, Within) and result.levelled and problem.target is not None:
        places = [result.names.index(name) for name in result.levelled]
        after = partial(_add_effects, blocks, problem.target, problem.factor.shift, places)
    return replace(result, write=partial(_viewed, blocks, result.write), after=after)


def _add_effects(
    within: Within, target: int, shift: Any, places: list[int], rows: Rows, out: list[Array]
) -> None:
    add_removed(rows, within, target, shift, [out[i] for i in places])


def score_rows(source: Source, design: Design, results: Mapping[Key, PerRow], ledger: Ledger) -> Any:
    """Compute per-row results, one for each group, wherever the rows are."""
    words = next(iter(results.values())).words
    return source.per_row(design.names, partial(score, design, results), words, ledger)


def score(design: Design, results: Mapping[Key, PerRow], partition: Partition) -> dict[str, Array]:
    """The columns of per-row results in one partition."""
    frame = partition.frame
    names = dict.fromkeys(name for result in results.values() for name in result.names)
    columns = {name: frame.xp.full(len(frame), np.nan) for name in names}
    if len(frame):
        rows = design.rows(partition)
        for key, view in each_group(rows, results) if design.selection.by else [((), rows)]:
            results[key].fill(view, [columns[name] for name in results[key].names])
    return columns
