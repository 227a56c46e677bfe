"""Sources that are one partition in memory: a frame, an array, an Arrow stream, or a `cudf.pandas` proxy."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from .._frames import adapt
from .._frames.base import Given, Rescaling
from .._frames.inputs import adapt_array, import_library
from .._table import Table
from .._types import Array, Ints, Name
from .base import Ledger, NewColumns, Partition, Source, T, Task


class MemorySource(Source):
    streamed = False

    def count(self) -> int:
        return len(self.frame)

    def attach(self, name: Given, value: Any) -> None:
        self.frame.attach(name, value)

    def first(self, names: Sequence[Name], task: Task[T]) -> T | None:
        return task(Partition(self.frame)) if len(self.frame) else None

    def assign_many(self, names: Sequence[Name], outputs: Sequence[str], compute: NewColumns) -> Any:
        return self._deliver(self.frame.assign(compute(self.frame)))

    def snapshot(self) -> Any:
        return self._deliver(self.frame.snapshot())

    def row_labels(self, positions: Ints) -> list[Any]:
        return self.frame.row_labels(positions)

    def _partition(self, title: str) -> Partition:
        self.progress.stage(title, len(self.frame), "rows")
        return Partition(self.frame, advance=self.progress.advance)

    def reduce(
        self,
        names: Sequence[Name],
        task: Task[T],
        merge: Callable[[T, T], T],
        ledger: Ledger | None = None,
        positional: bool = False,
    ) -> T | None:
        return task(self._partition("reading")) if len(self.frame) else None

    def per_row(
        self,
        names: Sequence[Name],
        task: Task[dict[str, Array]],
        words: Mapping[str, Sequence[str]],
        ledger: Ledger,
    ) -> Any:
        return self._deliver(self.frame.per_row(task(self._partition("scoring")), words))

    def drop(self, names: Sequence[Name]) -> Any:
        return self._deliver(self.frame.drop(names))

    def rescale(self, maps: Mapping[Name, Rescaling]) -> Any:
        return self._deliver(self.frame.rescale(maps))

    def _deliver(self, native: Any) -> Any:
        """Prepare a frame for the user."""
        return native


class ArraySource(MemorySource):
    """A 2-D array, read where it is. A frame that the user gets back must not share its memory."""

    def __init__(self, array: Array) -> None:
        super().__init__(adapt_array(array))

    def conversion(self) -> list[str]:
        return [self.frame.phrases.import_line, f"clean = {self.frame.phrases.array_to_frame}"]

    def _deliver(self, native: Any) -> Any:
        return native.copy() if self.library == "pandas" else native  # the others have made a copy already


class ReadStream(NamedTuple):
    """The rows of an Arrow stream, as a frame."""

    native: Any


class StreamSource(MemorySource):
    """An Arrow stream that has been read."""

    def __init__(self, stream: ReadStream) -> None:
        super().__init__(adapt(stream.native))

    def conversion(self) -> list[str]:
        phrases = self.frame.phrases
        imports = ["import pyarrow as pa"] if phrases.stream_to_frame.startswith("pa.") else []
        return [phrases.import_line, *imports, f"clean = {phrases.stream_to_frame}"]


class ProxySource(MemorySource):
    """A `cudf.pandas` proxy. The frame behind it is used where it is, and results are proxies again."""

    def __init__(self, proxy: Any) -> None:
        with _unaccelerated():
            super().__init__(adapt(proxy._fsproxy_wrapped))  # the public ways to unwrap would move the data

    @property
    def library(self) -> str:
        return "pandas"

    @contextmanager
    def context(self) -> Iterator[None]:
        with _unaccelerated(), self.frame.context():
            yield

    def attach(self, name: Given, value: Any) -> None:
        super().attach(name, self.plain(value))

    def plain(self, value: Any) -> Any:
        if not is_proxy(value):
            return value
        if self.frame.library == "cudf":
            # This fails for an array of text, which has no form on the device.
            with suppress(TypeError, ValueError, NotImplementedError, RuntimeError):
                return value.as_gpu_object()
        return value.as_cpu_object()

    def table(self, table: Table) -> Any:
        return self._deliver(super().table(table))

    def series(self, result: Any, name: str) -> Any:
        return self._deliver(result._fsproxy_wrapped[name])

    def _deliver(self, native: Any) -> Any:
        return sys.modules["cudf.pandas"].as_proxy_object(native)


def empty_source(library: str) -> MemorySource:
    """Return a source without rows, which serves to build tables of the library with this name.

    Under `cudf.pandas` those tables start on the host.
    """
    module = import_library(library)
    frame = module.DataFrame()
    if not is_proxy(frame):
        return MemorySource(adapt(frame))
    with _unaccelerated():
        return ProxySource(sys.modules["cudf.pandas"].as_proxy_object(module.DataFrame()))


def is_proxy(value: object) -> bool:
    """Tell whether the value is a `cudf.pandas` proxy."""
    check = getattr(sys.modules.get("cudf.pandas"), "is_proxy_object", None)
    return check is not None and bool(check(value))


def _unaccelerated() -> Any:
    """Return a context in which pandas is the real pandas."""
    from cudf.pandas.module_accelerator import disable_module_accelerator

    return disable_module_accelerator()
