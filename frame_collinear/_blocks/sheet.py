"""Fill the array behind a block from a partition's readers, and screen it for gaps and infinities.

That *raw* array has one column for each row of the frame. From the top it holds the ones, the dense terms and
targets, the entries of categoricals that are kept as codes, the keys, and the weights. The block itself ends
before the keys, which are only there so that one screen finds every gap.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._cached import cached_property
from .._types import Array, Floats, Ints, Name
from .arrays import namespace
from .coded import Coded, Layout, Values
from .readers import Indicators, Reader, Span


@dataclass(frozen=True)
class Sheet:
    """The readers of one partition, and where each of them writes in the raw array."""

    readers: Sequence[Reader]  # of the terms and the targets
    labels: Sequence[Name]  # what the user calls each column of the readers, the keys and the weights
    keys: Sequence[Reader] = ()  # only checked for gaps
    weights: Reader | None = None
    ignored: Ints | None = None  # columns of the block that are read as zeros, so that their gaps drop no row

    @cached_property
    def _extras(self) -> list[Reader]:
        """The readers of what is no column of the block."""
        return [*self.keys, self.weights] if self.weights else list(self.keys)

    @cached_property
    def _slices(self) -> list[slice]:
        """The columns of the block that each reader stands for."""
        ends = np.cumsum([1, *(reader.width for reader in self.readers)]).tolist()
        return list(map(slice, ends, ends[1:]))

    @cached_property
    def width(self) -> int:
        """The number of columns of a block, with its column of ones."""
        return 1 + sum(reader.width for reader in self.readers)

    @cached_property
    def layout(self) -> Layout | None:
        """Where the dense columns and the entries belong in the block, or None if every column is dense."""
        pairs = [(r, at) for r, at in zip(self.readers, self._slices, strict=True) if _is_coded(r)]
        if not pairs:
            return None
        is_dense = np.ones(self.width, dtype=bool)
        for _, at in pairs:
            is_dense[at] = False
        entries = [at for reader, at in pairs if isinstance(reader, Indicators) for _ in range(reader.count)]
        return Layout(self.width, np.flatnonzero(is_dense), entries)

    @cached_property
    def _places(self) -> Ints:
        """For each row of the raw array, its place among the ones and the labels."""
        extras = np.arange(self.width, self.width + len(self._extras))
        if self.layout is None:
            return np.append(np.arange(self.width), extras)
        entries: list[int] = []  # the entries of one reader take its first columns, one each
        for columns in self.layout.entries:
            same_reader = bool(entries) and entries[-1] >= columns.start
            entries.append(entries[-1] + 1 if same_reader else columns.start)
        return np.concatenate([self.layout.places, entries, extras])

    @cached_property
    def depth(self) -> int:
        """The number of rows of the raw array."""
        return len(self._places)

    def fill(self, span: Span, raw: Array, shift: Floats) -> Values:
        """Read the rows of a span into `raw`, less `shift`, and return the block that it then holds."""
        layout, cells = self.layout, []
        at = 1  # the next row of `raw` for a dense column
        entry = len(layout.places) if layout else self.width  # and the next for an entry
        raw[0] = 1.0
        for reader, own in zip(self.readers, self._slices, strict=True):
            if isinstance(reader, Indicators) and reader.coded:
                for cell, values in reader.take(span):
                    raw[entry] = values
                    entry += 1
                    cells.append(cell)
            else:
                reader.fill(span, raw[at : at + reader.width], shift[own.start - 1 : own.stop - 1])
                at += reader.width
        for i, reader in enumerate(self._extras, start=entry):
            reader.fill(span, raw[i : i + 1], np.zeros(1))
        if self.ignored is not None:
            raw[namespace(raw).asarray(np.flatnonzero(np.isin(self._places, self.ignored)))] = 0.0
        if layout is None:
            return raw[:entry]
        shifts = np.append(0.0, shift)
        shifts[layout.places] = 0.0  # the dense columns are shifted already
        return Coded(raw[:entry], cells, layout, shifts)

    def empty_tally(self, xp: Any) -> Array:
        """The counts of a block without any fault. `Audit.from_tally` says how they are laid out."""
        return xp.zeros(2 * (self.width + len(self._extras)) + 3)

    def screen(self, raw: Array) -> Array:
        """Zero each of the frame's rows that has a gap or an infinity, and return the tally of faults."""
        xp = namespace(raw)
        tally = self.empty_tally(xp)
        if self.weights is not None:
            tally[-3] = (raw[-1] < 0).sum()
        suspects: Any = slice(None)  # a device looks at every row, because choosing would wait for it
        if xp is np:  # a row's sum is finite only if all its values are
            suspects = np.flatnonzero(~np.isfinite(np.ones(len(raw)) @ raw))
            if not len(suspects):
                return tally
        examined, places = raw[:, suspects], xp.asarray(self._places)
        gaps, infinite = xp.isnan(examined), xp.isinf(examined)
        unusable = gaps.any(axis=0) | infinite.any(axis=0)
        tally[places] = gaps.sum(axis=1)
        tally[places + self.width + len(self._extras)] = infinite.sum(axis=1)
        tally[-2] = unusable.sum()
        if xp is np:
            raw[:, suspects[unusable]] = 0.0
        else:
            xp.copyto(raw, 0.0, where=unusable)
        return tally


def _is_coded(reader: Reader) -> bool:
    return isinstance(reader, Indicators) and reader.coded
