"""One call: read the factor, serve the passes that an analysis asks for, and deliver its result."""

import inspect
import operator
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any, TypeAlias, TypeVar, overload

import numpy as np

from ._blocks.rows import Rows
from ._blocks.threads import single_threaded_blas
from ._core.problem import Problem, Setting
from ._design.design import Design, build_design
from ._design.levels import describe_keys, sort_keys
from ._design.messages import empty_columns, no_rows
from ._design.selection import Arguments, select
from ._errors import CollinError, counted, listing, warn
from ._kernels.factor import MAX_TERMS, Audit, Factor, check_size
from ._kernels.factorize import factorize, factorize_groups
from ._kernels.fingerprint import fingerprint
from ._passes import Pass, PerRow, Steps, each_group, finished, merge_by_key, together
from ._sources import open_source
from ._sources.base import Partition, Source
from ._table import Table, stack_groups
from ._types import Array, Ints

THREADED_TERMS = 256

T = TypeVar("T")
Key: TypeAlias = tuple[Any, ...]  # of a group; empty without `by`
Analysis: TypeAlias = Callable[[Problem], T | Steps[T]]


@contextmanager
def open_study(
    native: Any, arguments: Arguments, *, square: bool = True, rereads: bool = False
) -> Iterator["Study"]:
    """A study of the frame.

    `square` says that the analysis needs a terms-by-terms matrix, and `rereads` that it may ask for
    more passes, so that the first has to take a fingerprint of a streamed source.
    """
    source = open_source(native)
    notes: list[str] = []
    try:
        with source.context(), np.errstate(all="ignore"):
            study = Study(source, arguments, notes, square, rereads)
            # Threads gain nothing on small matrices, and would spin while the passes need the cores.
            with (
                single_threaded_blas() if len(study.design.terms.owners) <= THREADED_TERMS else nullcontext()
            ):
                yield study
    finally:
        source.progress.close()
    for note in notes:
        warn(note)


class Study:
    """Warnings gather in `notes`, and are issued once the call has succeeded."""

    def __init__(
        self, source: Source, arguments: Arguments, notes: list[str], square: bool, rereads: bool
    ) -> None:
        self.source, self.notes, self._arguments, self._rereads = source, notes, arguments, rereads
        self.design = design = build_design(source, select(source, arguments, notes.append))
        terms = len(design.terms.owners)
        if square:
            check_size(terms)
        elif terms > MAX_TERMS:
            check_size(min(terms, source.count()))
        self._by = design.selection.by
        self._setting = Setting(
            design.terms,
            design.precision,
            bool(arguments.intercept),
            self._name_rows,
            design.selection.groups,
            design.fold_sizes,
        )

    def table(self, analysis: Analysis[Table]) -> Any:
        """The analysis's table as a native frame; with `by`, those of all groups in one."""
        tables = self._run(analysis)
        table = stack_groups(self._by, tables, self.design.terms.names) if self._by else tables[()]
        assert table is not None
        return self.source.table(table)

    @overload
    def result(self, analysis: Callable[[Problem], Steps[T]]) -> T: ...
    @overload
    def result(self, analysis: Callable[[Problem], T]) -> T: ...
    def result(self, analysis: Analysis[Any]) -> Any:
        """What the analysis returns, for a call without `by`."""
        result = self._run(analysis)[()]
        assert result is not None
        return result

    def per_row(self, analysis: Analysis[PerRow]) -> Any:
        """The analysis's values for each row, as a native frame."""
        results = {key: result for key, result in self._run(analysis).items() if result is not None}
        return score_rows(self.source, self.design, results, checked=True)

    def _run(self, analysis: Analysis[T]) -> dict[Key, T | None]:
        """The result of each group, or None for one that cannot be computed."""
        factors = self._factors()
        problems: dict[Key, Problem] = {}

        def analyse(key: Key) -> Steps[T]:
            if (used := factors[key].audit.used) < 2:
                raise CollinError(
                    f"There {'is only 1 usable row' if used else 'are no usable rows'}, and at least 2 are "
                    "needed. Rows with a missing value or a weight of zero do not count."
                )
            problem = problems[key] = Problem.of(self._setting, factors[key])
            result: Any = analysis(problem)
            steps: Any = result if inspect.isgenerator(result) else finished(result)
            return (yield from steps)

        if not self._by:
            result = self._drive(analyse(()))
            self.notes += problems[()].notes
            return {(): result}
        self.source.progress.stage("solving", len(factors), "groups")
        outcomes = self._drive(
            together({key: analyse(key) for key in factors}, each_group, self.source.progress.advance)
        )
        failed = {key: outcome for key, outcome in outcomes.items() if isinstance(outcome, CollinError)}
        if len(failed) == len(outcomes):
            raise next(iter(failed.values()))
        if failed:
            self.notes.append(self._about_groups(failed, "could not be computed, and got missing values"))
        if noted := {key: " ".join(p.notes) for key, p in problems.items() if p.notes and key not in failed}:
            self.notes.append(self._about_groups(noted, "need care"))
        return {
            key: None if isinstance(outcome, CollinError) else outcome for key, outcome in outcomes.items()
        }

    def _about_groups(self, messages: Mapping[Key, object], verdict: str) -> str:
        key, message = next(iter(messages.items()))
        return (
            f"These groups of {listing(self._by)} {verdict}: {describe_keys(messages, 20)}. "
            f"In {describe_keys([key])}: {message}"
        )

    def _drive(self, steps: Steps[T]) -> T:
        answer = None
        while True:
            try:
                request = steps.send(answer)
            except StopIteration as stop:
                return stop.value
            assert self._rereads
            answer = self._serve(request)

    def _serve(self, request: Pass) -> Any:
        checksum = partial(_on_rows, self.design, fingerprint) if self._rereads else None
        task = partial(_on_rows, self.design, request.run)
        return self.source.reduce(
            self.design.selection.names, task, request.merge, checksum, request.positional
        )

    def _factors(self) -> dict[Key, Factor]:
        run = partial(_factorize_groups, bool(self._by))
        factors = self._serve(Pass(run, partial(merge_by_key, lambda _: operator.add)))
        if factors is None:
            raise no_rows()
        unkeyed = factors.pop(None, 0)
        audits = [factor.audit for factor in factors.values()]
        if not audits:
            raise CollinError(
                f"There are no usable rows: each lacks a value of {listing(self._by)}. Check by=."
            )
        self._report_gaps(sum(audits[1:], audits[0]), unkeyed)
        return {key: factors[key] for key in sort_keys(self.source.frame, self._by, factors)}

    def _report_gaps(self, audit: Audit, unkeyed: int) -> None:
        if not audit.dropped and not unkeyed:
            return
        labels = self.design.labels
        gaps = {labels[i]: int(audit.gaps[i]) for i in np.flatnonzero(audit.gaps)}
        if not audit.used and (empty := [name for name, count in gaps.items() if count == audit.dropped]):
            raise empty_columns(empty)
        places = [f"{name!r} ({count:,})" for name, count in sorted(gaps.items(), key=lambda item: -item[1])]
        places += [f"the keys {listing(self._by)} ({unkeyed:,})"] * bool(unkeyed)
        rows = counted(audit.dropped + unkeyed, "row")
        what = f"{rows} with missing values, in {listing(places, quote=False)}"
        if self._arguments.missing == "raise":
            raise CollinError(f"Found {what}. Fill or drop them, or pass missing='drop'.")
        if audit.used < 2:
            raise CollinError(
                f"There are too few usable rows after dropping {what}. Fill them, or use fewer columns."
            )
        self.notes.append(f"Dropped {what}. Fill or drop them first to silence this.")

    def _name_rows(self, positions: Ints) -> str:
        labels = self.source.row_labels(positions[:8]) + [None] * (len(positions) - 8)
        return f"{'row' if len(labels) == 1 else 'rows'} {listing(labels)}"


def score_rows(source: Source, design: Design, results: Mapping[Key, PerRow], *, checked: bool) -> Any:
    """Compute per-row results, one for each group, wherever the rows are."""
    words = next(iter(results.values())).words
    checksum = partial(_on_rows, design, fingerprint) if checked else None
    return source.per_row(design.selection.names, partial(_score, design, results), words, checksum)


def _on_rows(design: Design, run: Callable[[Rows], T], partition: Partition) -> T:
    return run(design.rows(partition))


def _factorize_groups(grouped: bool, rows: Rows) -> dict[Key | None, Any]:
    """The factor of each group and, under None, the number of rows without a key."""
    if not grouped:
        return {(): factorize(rows)}
    groups = dict(rows.groups())
    unkeyed = len(groups.pop(None, ()))
    return factorize_groups(rows, groups) | {None: unkeyed}


def _score(design: Design, results: Mapping[Key, PerRow], partition: Partition) -> dict[str, Array]:
    frame = partition.frame
    names = dict.fromkeys(name for result in results.values() for name in result.names)
    columns = {name: frame.xp.full(len(frame), np.nan) for name in names}
    if len(frame):
        rows = design.rows(partition)
        for key, view in each_group(rows) if design.selection.by else [((), rows)]:
            if key in results:
                results[key].fill(view, [columns[name] for name in results[key].names])
    return columns
