"""How an analysis asks for rows without knowing where they are.

An analysis that needs rows is a generator. It yields a `Pass`, and is sent the result, merged over all the
partitions. Its caller can serve the pass from memory, from a stream or from a cluster, and can serve the
passes of many analyses at one time.
"""

import operator
from collections.abc import Callable, Container, Generator, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ._blocks.arrays import to_host
from ._blocks.rows import Rows
from ._errors import CollinError, SourceChangedError
from ._types import Array, Floats, Ints

K = TypeVar("K")
T = TypeVar("T")


@dataclass(frozen=True)
class Pass:
    """One pass over the rows: what to compute on a partition, and how to merge two results."""

    run: Callable[[Rows], Any]
    merge: Callable[[Any, Any], Any] = operator.add
    positional: bool = False  # whether it relies on the rows keeping their order from pass to pass


Steps: TypeAlias = Generator[Pass, Any, T]
Views: TypeAlias = Callable[[Rows, Container[Any]], Iterable[tuple[Any, Rows]]]


@dataclass(frozen=True)
class PerRow:
    """A result with a value for each row, to be computed wherever the rows are."""

    names: list[str]
    write: Callable[..., None]  # called as write(rows, out=a column of the partition for each name)
    words: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # columns that hold codes for words
    # Some positions in the source, and better values for those rows in the first few columns, or in all.
    patch: tuple[Ints, Floats] | None = None
    levelled: tuple[str, ...] = ()  # fitted values, which get back what a transform took out of the target
    after: Callable[[Rows, list[Array]], None] | None = None  # a last step, on the patched values

    def fill(self, rows: Rows, out: list[Array]) -> None:
        """Compute the values of these rows."""
        self.write(rows, out=out)
        if self.patch is not None:
            positions, values = self.patch
            here = (positions >= rows.start) & (positions < rows.start + rows.size)
            if here.any():
                at, values = rows.xp.asarray(positions[here] - rows.start), rows.xp.asarray(values[:, here])
                for i, column in enumerate(out[: len(values)]):
                    column[at] = values[i]
        if self.after is not None:
            self.after(rows, out)


def block_pass(
    kernel: Callable[..., Array], *operands: Any, merge: Callable[..., Any] = operator.add, **options: Any
) -> Pass:
    """The pass that merges one array from each block and brings it to the host."""
    return Pass(lambda rows: to_host(rows.reduce(kernel, *operands, merge=merge, **options)), merge)


def row_writer(kernel: Callable[..., Array], *operands: Any, **options: Any) -> Callable[..., None]:
    """Make the `write` of a `PerRow` whose values come from one kernel."""
    return lambda rows, out: rows.scatter(kernel, *operands, out=out, **options)


def finished(value: T) -> Steps[T]:
    """An analysis that needs no pass."""
    yield from ()
    return value


def together(
    analyses: Mapping[K, Steps[T]], views: Views | None = None, advance: Callable[[], None] = lambda: None
) -> Steps[dict[K, T | CollinError]]:
    """Run analyses in step, so that one pass serves them all. The outcome of one that fails is its error.

    Given a partition and the keys of the analyses that are still running, `views` gives the rows that each
    is to see. By default all see every row. `advance` is called after each step, for the progress bar.
    """
    outcomes: dict[K, T | CollinError] = {}
    answers: dict[K, Any] = dict.fromkeys(analyses)
    while True:
        requests: dict[K, Pass] = {}
        for key, answer in answers.items():
            try:
                requests[key] = analyses[key].send(answer)
            except StopIteration as stop:
                outcomes[key] = stop.value
            except SourceChangedError:
                raise
            except CollinError as error:
                outcomes[key] = error.with_traceback(None)  # a traceback would keep the frame alive
            advance()
        if not requests:
            return {key: outcomes[key] for key in analyses}
        merges = {key: request.merge for key, request in requests.items()}
        found = yield Pass(
            partial(_run_each, requests, views),
            partial(merge_by_key, merges.__getitem__),
            any(request.positional for request in requests.values()),
        )
        answers = {key: found.get(key) for key in requests}  # None if a changed source has lost a group


def all_of(analyses: Mapping[K, Steps[T]], views: Views | None = None) -> Steps[dict[K, T]]:
    """`together`, where one failure fails the whole."""
    outcomes = yield from together(analyses, views)
    results = {}
    for key, outcome in outcomes.items():
        if isinstance(outcome, CollinError):
            raise outcome
        results[key] = outcome
    return results


def merge_by_key(
    merge_for: Callable[[K], Callable[[T, T], T]], left: dict[K, T], right: dict[K, T]
) -> dict[K, T]:
    """Merge two dictionaries of partial results. `merge_for(key)` merges two values of that key."""
    merged = dict(left)
    for key, value in right.items():
        merged[key] = merge_for(key)(left[key], value) if key in left else value
    return merged


def each_group(rows: Rows, wanted: Container[Any]) -> Iterable[tuple[Any, Rows]]:
    """The `views` for `by`, in which each analysis sees the rows of its own group."""
    return ((key, rows.subset(positions)) for key, positions in rows.groups().among(wanted))


def amended(
    steps: Steps[T], amend: Callable[[Pass], Pass], unwrap: Callable[[Any], Any] = lambda x: x
) -> Steps[T]:
    """The same analysis, with each of its passes amended and each answer unwrapped."""
    answer = None
    while True:
        try:
            request = steps.send(answer)
        except StopIteration as stop:
            return stop.value
        answer = unwrap((yield amend(request)))


def through(view: Callable[[Rows], Rows], request: Pass) -> Pass:
    """The same pass, on the rows that `view` makes of each partition."""
    return replace(request, run=partial(_run_on_view, view, request.run))


def all_through(view: Callable[[Rows], Rows], steps: Steps[T], *, positional: bool = False) -> Steps[T]:
    """The same analysis, with each of its passes `through` a view. One that picks rows is `positional`."""
    return amended(steps, lambda each: replace(through(view, each), positional=positional or each.positional))


def _run_on_view(view: Callable[[Rows], Rows], run: Callable[[Rows], T], rows: Rows) -> T:
    return run(view(rows))


def drive(steps: Steps[T], serve: Callable[[Pass], Any]) -> T:
    """Run an analysis to its end, with `serve` answering each of its passes."""
    answer = None
    while True:
        try:
            request = steps.send(answer)
        except StopIteration as stop:
            return stop.value
        answer = serve(request)


def as_steps(result: Any) -> Steps[Any]:
    """What an analysis returned, as steps. An analysis that needs no pass need not be a generator."""
    return result if isinstance(result, Generator) else finished(result)


def _run_each(requests: dict[K, Pass], views: Views | None, rows: Rows) -> dict[K, Any]:
    seen = ((key, rows) for key in requests) if views is None else views(rows, requests)
    with np.errstate(all="ignore"):
        return {key: requests[key].run(view) for key, view in seen if key in requests}
