"""A Polars LazyFrame, streamed in batches of the columns that a call needs."""

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from .._errors import CollinError, listing
from .._frames import polars as adapter
from .._frames.base import HEAD_VALUES, SAMPLE_VALUES, Frame, Given, Look, Rescaling, check_length
from .._frames.kinds import Role
from .._kernels.fingerprint import changed
from .._types import Array, Name
from .base import Ledger, NewColumns, Partition, Source, T, Task, merge_present
from .lazy_plan import may_reorder

BATCH_CELLS = 4_000_000  # 32 MB of floats: little memory, yet the fixed cost of a batch does not show
LEAST_BATCH_ROWS = 1_000
# A short query without a fixed order often gives the same order by chance. It is therefore read again until
# about REREAD_ROWS rows have been compared, but no more than MOST_REREADINGS times.
REREAD_ROWS, MOST_REREADINGS = 200_000, 24


class LazySource(Source):
    """Columns are selected by position, since Polars would take a name such as `^x.*$` for a pattern."""

    frame: adapter.PolarsFrame

    def __init__(self, native: Any) -> None:
        super().__init__(adapter.PolarsFrame(pl.DataFrame(schema=native.collect_schema())))
        self._native = native
        self._expressions: dict[Name, Any] = {}  # given columns that the query computes
        self._arrays: dict[Given, Any] = {}  # given columns in memory, which meet the rows by position
        self._rows: int | None = None

    def count(self) -> int:
        if self._rows is None:
            self._rows = int(self._native.select(pl.len()).collect(engine="streaming").item())
        return self._rows

    def snapshot(self) -> Any:
        return self._native.clone()

    def _look_at(self, names: Sequence[Name]) -> dict[Name, Look]:
        top = _collected(self._query(names).head(HEAD_VALUES))
        looks = {name: top.look(name) for name in names}
        for name, look in looks.items():
            if look.kind.role is Role.EMPTY and len(top) == HEAD_VALUES:  # its values may start further down
                filled = self._query([name]).filter(pl.nth(0).is_not_null()).head(SAMPLE_VALUES)
                looks[name] = _collected(filled).look(name)._replace(head=look.head)
        return looks

    def attach(self, name: Given, value: Any) -> None:
        if isinstance(value, pl.Expr):
            schema = adapter.evaluate(name, self._native, value).collect_schema()
            self.frame.given[name] = pl.Series(dtype=schema.dtypes()[0])
            self._expressions[name] = value
            return
        series = self._arrays[name] = adapter.as_series(name, value)
        check_length(name, len(series), self.count())
        self.frame.given[name] = series.clear()

    def by_position(self, names: Sequence[Name]) -> bool:
        return any(name in names for name in self._arrays)

    def rereadings(self) -> int:
        if not may_reorder(self._native):
            return 0
        return int(np.clip(REREAD_ROWS // max(self._rows or 0, 1), 1, MOST_REREADINGS))

    def _query(self, names: Sequence[Name]) -> Any:
        """Select these columns. At least one of the frame's own is kept, so that the rows are all there."""
        places = [self.frame.places[name] for name in names if name in self.frame.places]
        given = [self._expressions[name].alias(_alias(name)) for name in names if name in self._expressions]
        return self._native.select(pl.nth(places or [0]), *given)

    def _frame(self, batch: Any, names: Sequence[Name], start: int) -> Frame:
        """Adapt a batch that begins at the row `start`, with its share of the given columns."""
        frame = adapter.PolarsFrame(batch)
        frame.given |= {name: batch.get_column(_alias(name)) for name in names if name in self._expressions}
        for name, series in self._arrays.items():
            frame.attach(name, series.slice(start, len(batch)))
        return frame

    def first(self, names: Sequence[Name], task: Task[T]) -> T | None:
        batch = self._query(names).head(LEAST_BATCH_ROWS).collect(engine="streaming")
        return task(Partition(self._frame(batch, names, 0))) if len(batch) else None

    def _batches(self, names: Sequence[Name]) -> Generator[Any, None, None]:
        """Yield frames of a fixed length, so that every pass cuts the rows at the same places."""
        size = max(BATCH_CELLS // len(names), LEAST_BATCH_ROWS)
        batches = held = None
        try:
            batches = self._query(names).collect_batches(chunk_size=size)
            for batch in batches:
                held = batch if held is None else pl.concat([held, batch])
                while held is not None and len(held) >= size:
                    yield held.head(size)
                    held = held.slice(size) if len(held) > size else None
            if held is not None and len(held):
                yield held
        except pl.exceptions.PolarsError as error:
            if not (given := [name for name in names if name in self._expressions]):
                raise
            raise CollinError(
                f"The query, with the expression for {listing(given)}, fails: {error}"
            ) from error
        finally:
            del batches  # this stops the query, even while a traceback keeps this function's variables alive

    def _partitions(
        self, title: str, names: Sequence[Name], ledger: Ledger | None, positional: bool
    ) -> Generator[Partition, None, None]:
        """Yield the partitions of one pass, and check them against what earlier passes found."""
        self.progress.stage(title, self._rows, "rows")
        start, seen = 0, []
        with closing(self._batches(names)) as batches:
            for number, batch in enumerate(batches):
                if self._rows is not None and start + len(batch) > self._rows:
                    raise changed("more rows")
                partition = Partition(self._frame(batch, names, start), number, start)
                if ledger is not None and ledger.wanted(positional):
                    seen.append(ledger.witness(partition, ledger.near(start, len(batch)), positional))
                yield partition
                start += len(batch)
                self.progress.advance(len(batch))
        if self._rows not in (None, start):
            raise changed("fewer rows")
        self._rows = start
        if ledger is not None and seen:
            ledger.seen = seen

    def reduce(
        self,
        names: Sequence[Name],
        task: Task[T],
        merge: Callable[[T, T], T],
        ledger: Ledger | None = None,
        positional: bool = False,
    ) -> T | None:
        result = None
        with closing(self._partitions("streaming", names, ledger, positional)) as partitions:
            for partition in partitions:
                result = merge_present(merge, result, task(partition))
        return result

    def per_row(
        self,
        names: Sequence[Name],
        task: Task[dict[str, Array]],
        words: Mapping[str, Sequence[str]],
        ledger: Ledger,
    ) -> Any:
        with closing(self._partitions("scoring", names, ledger, True)) as partitions:
            parts = [partition.frame.per_row(task(partition), words) for partition in partitions]
        # The user will put the result beside the rows of yet another run of the query.
        for _ in range(self.rereadings()):
            self.reduce(names, bool, max, ledger, True)
        return pl.concat(parts) if parts else self.frame.per_row(task(Partition(self.frame)), words)

    def assign_many(self, names: Sequence[Name], outputs: Sequence[str], compute: NewColumns) -> Any:
        inputs = pl.struct([pl.nth(self.frame.places[each]).alias(f"c{i}") for i, each in enumerate(names)])
        fields = pl.Struct(dict.fromkeys(outputs, pl.Float64))
        function = partial(_computed, list(names), list(outputs), compute)
        computed = inputs.map_batches(function, fields, is_elementwise=True)
        # As a column of its own the struct is computed once, however many fields are taken from it.
        alias = _alias("outputs")
        taken = [pl.col(alias).struct[i] for i in range(len(outputs))]
        return self._native.with_columns(computed.alias(alias)).with_columns(taken).drop(alias)

    def drop(self, names: Sequence[Name]) -> Any:
        return adapter.dropped(self._native, self.frame.names, names)

    def rescale(self, maps: Mapping[Name, Rescaling]) -> Any:
        return adapter.rescaled(self.frame, self._native, maps)


def _collected(query: Any) -> Frame:
    return adapter.PolarsFrame(query.collect(engine="streaming"))


def _computed(names: list[Any], outputs: list[str], compute: NewColumns, inputs: Any, **_: Any) -> Any:
    """Turn a batch of the struct of inputs into the struct of outputs."""
    batch = inputs.struct.unnest()
    batch.columns = names
    frame = adapter.PolarsFrame(batch)
    columns = compute(frame)
    return frame.per_row({name: columns[name] for name in outputs}, {}).to_struct()


def _alias(name: Name) -> str:
    return f"__frame_collinear_{name}__"
