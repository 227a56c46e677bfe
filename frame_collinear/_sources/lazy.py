"""A Polars LazyFrame, streamed in batches of the columns that a call needs."""

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from typing import Any

import polars as pl

from .._frames import polars as adapter
from .._frames.base import SAMPLE_VALUES, Frame, Given, Rescaling, check_length
from .._kernels.fingerprint import Fingerprint
from .._types import Array, Name
from .base import Checksum, Partition, Source, T, Task, changed, compare, merge_present
from .memory import expand_selector, expression_columns

BATCH_CELLS = 4_000_000
LEAST_BATCH_ROWS = 1_000


class LazySource(Source):
    frame: adapter.PolarsFrame

    def __init__(self, native: Any) -> None:
        super().__init__(adapter.PolarsFrame(pl.DataFrame(schema=native.collect_schema())))
        self._native = native
        self._expressions: dict[Name, Any] = {}
        self._arrays: dict[Given, Any] = {}
        self._rows: int | None = None
        self._fingerprint: Fingerprint | None = None

    def count(self) -> int:
        return int(self._native.select(pl.len()).collect(engine="streaming").item())

    def expand(self, columns: Any) -> list[Name] | None:
        return expand_selector(self.frame, columns)

    def look_at(self, names: Sequence[Name]) -> Frame:
        columns = pl.nth([self.frame.places[name] for name in names])
        return adapter.PolarsFrame(
            self._native.select(columns).head(5 * SAMPLE_VALUES).collect(engine="streaming")
        )

    def attach(self, name: Given, value: Any) -> list[Name]:
        if isinstance(value, pl.Expr):
            schema = adapter.evaluate(name, self._native, value).collect_schema()
            self.frame.given[name] = pl.Series(dtype=schema.dtypes()[0])
            self._expressions[name] = value
            return expression_columns(self.frame, value)
        series = self._arrays[name] = adapter.as_series(name, value)
        check_length(name, len(series), self.count())
        self.frame.given[name] = series.clear()
        if series.name not in self.frame.places or self.frame.column(series.name).dtype != series.dtype:
            return []
        own = (
            self._native.select(pl.nth(self.frame.places[series.name]))
            .collect(engine="streaming")
            .to_series()
        )
        return [series.name] if own.equals(series) else []

    def _batches(self, names: Sequence[Name]) -> Generator[Any, None, None]:
        """Frames of a fixed length, so that every pass cuts the rows at the same places."""
        size = max(BATCH_CELLS // len(names), LEAST_BATCH_ROWS)
        columns = [pl.nth([self.frame.places[name] for name in names if name in self.frame.places] or [0])]
        columns += [
            self._expressions[name].alias(_alias(name)) for name in names if name in self._expressions
        ]
        batches, held = self._native.select(columns).collect_batches(chunk_size=size), None
        try:
            for batch in batches:
                held = batch if held is None else pl.concat([held, batch])
                while held is not None and len(held) >= size:
                    yield held.head(size)
                    held = held.slice(size) if len(held) > size else None
            if held is not None and len(held):
                yield held
        finally:
            del batches  # stops the query, also while a traceback holds this frame

    def _partitions(
        self, title: str, names: Sequence[Name], checksum: Checksum | None, positional: bool
    ) -> Generator[Partition, None, None]:
        self.progress.stage(title, self._rows, "rows")
        start, seen = 0, Fingerprint()
        with closing(self._batches(names)) as batches:
            for number, batch in enumerate(batches):
                if self._rows is not None and start + len(batch) > self._rows:
                    raise changed("more rows")
                frame = adapter.PolarsFrame(batch)
                frame.given |= {
                    name: batch.get_column(_alias(name)) for name in names if name in self._expressions
                }
                for name, series in self._arrays.items():
                    frame.attach(name, series.slice(start, len(batch)))
                partition = Partition(frame, number, start)
                if checksum is not None:
                    seen = seen.merge(checksum(partition).at(start))
                yield partition
                start += len(batch)
                self.progress.advance(len(batch))
        if self._rows not in (None, start):
            raise changed("fewer rows")
        self._rows = start
        if checksum is not None:
            self._fingerprint = self._fingerprint or seen
            compare(self._fingerprint, seen, positional)

    def reduce(
        self,
        names: Sequence[Name],
        task: Task[T],
        merge: Callable[[T, T], T],
        checksum: Checksum | None = None,
        positional: bool = False,
    ) -> T | None:
        result = None
        with closing(self._partitions("streaming", names, checksum, positional)) as partitions:
            for partition in partitions:
                result = merge_present(merge, result, task(partition))
        return result

    def per_row(
        self,
        names: Sequence[Name],
        task: Task[dict[str, Array]],
        words: Mapping[str, Sequence[str]],
        checksum: Checksum | None = None,
    ) -> Any:
        with closing(self._partitions("scoring", names, checksum, True)) as partitions:
            parts = [partition.frame.per_row(task(partition), words) for partition in partitions]
        return pl.concat(parts) if parts else self.frame.per_row(task(Partition(self.frame)), words)

    def drop(self, names: Sequence[Name]) -> Any:
        return adapter.dropped(self._native, self.frame.names, names)

    def rescale(self, maps: Mapping[Name, Rescaling]) -> Any:
        return adapter.rescaled(self.frame, self._native, maps)


def _alias(name: Name) -> str:
    return f"__frame_collinear_{name}__"
