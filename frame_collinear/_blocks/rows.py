"""The rows of one partition, served block by block.

A block is an array of columns by rows: first a one, then the terms, then the target, all less a
shift and times the square root of the row's weight. A row that is not used is all zeros, so no
kernel treats weights or gaps as a special case and no block changes shape.
"""

import operator
import threading
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._types import Array, Floats, Name
from .arrays import aligned_empty, to_device
from .readers import Reader, Span
from .threads import map_in_order

T = TypeVar("T")

TILE_ROWS = 520  # whole cache lines, but no power of two, whose columns would share cache sets
HOST_BLOCK_CELLS = 880_000
HOST_BLOCK_ROWS = (6 * TILE_ROWS, 32 * TILE_ROWS)
DEVICE_BLOCK_BYTES = 2**28
DEVICE_BLOCK_ROWS = 2**21
BLOCKS_PER_TASK, TASK_CELLS = 8, 1_700_000


class Block(NamedTuple):
    """Some rows, as described above."""

    values: Array
    span: Span
    xp: Any
    weights: Array | None  # None when every used row has weight one
    tally: Array | None  # see `Audit.from_tally`; None when no gaps were looked for


@dataclass(frozen=True)
class Rows:
    """A partition of the design, or a subset of one."""

    xp: Any
    size: int  # of the whole partition
    readers: Sequence[Reader]  # terms and target, then the columns that are only checked
    width: int  # of a block, the one included
    labels: Sequence[Name]  # the frame's column behind each column that the readers fill
    weighted: bool = False  # whether the last reader gives weights
    folds: Array | None = None  # for each row, the code of the group that is left out with it
    groups: Callable[[], dict[Any, Array]] = dict  # the positions of the rows of each `by` group
    part: int = 0  # the partition's number
    start: int = 0  # the position of its first row in the whole source
    parallel: bool = True
    advance: Callable[[int], None] = field(default=lambda count: None)
    index: Array | None = None  # the positions in this subset
    excluded: Array | None = None  # a mask over the partition of rows to treat as having no weight

    def __len__(self) -> int:
        return self.size if self.index is None else len(self.index)

    def subset(self, positions: Array) -> "Rows":
        """The rows at these positions of the partition."""
        return replace(self, index=positions)

    def without(self, mask: Array) -> "Rows":
        """The same rows, with those in `mask` not used."""
        return replace(self, excluded=mask if self.excluded is None else mask | self.excluded)

    def span(self, start: int, stop: int, step: int = 1) -> Span:
        """A range of this subset, as rows of the partition."""
        window = slice(start, stop, step)
        return window if self.index is None else self.index[window]

    def positions(self, span: Span) -> Array:
        """A span as an array of positions in the partition."""
        return self.xp.arange(span.start, span.stop, span.step) if isinstance(span, slice) else span

    def load(
        self,
        span: Span,
        shift: Floats,
        *,
        screen: bool = True,
        scaled: bool = True,
        scratch: Array | None = None,
    ) -> Block:
        """Read one block. `screen=False` promises that it has no gaps; `scaled=False` leaves weights out."""
        xp = self.xp
        count = len(range(span.start, span.stop, span.step)) if isinstance(span, slice) else len(span)
        depth = 1 + len(self.labels)
        raw = (xp.empty(depth * count) if scratch is None else scratch[: depth * count]).reshape(depth, count)
        if depth > self.width:
            shift = np.concatenate([shift, np.zeros(depth - self.width)])
        raw[0] = 1.0
        at = 0
        for reader in self.readers:
            reader.fill(span, raw[at + 1 : at + 1 + reader.width], shift[at : at + reader.width])
            at += reader.width
        tally = self._screen(raw) if screen else None
        if self.excluded is not None:
            xp.copyto(raw, 0.0, where=self.excluded[span])
        values, weights = raw[: self.width], raw[-1] if self.weighted else None
        if tally is not None:
            tally[-1] = (raw[0] if weights is None else weights > 0).sum()
        if weights is not None:
            values *= xp.sqrt(weights) if scaled else weights > 0
        return Block(values, span, xp, weights, tally)

    def empty_tally(self) -> Array:
        """A tally of nothing."""
        return self.xp.zeros(2 * (1 + len(self.labels)) + 3)

    def _screen(self, raw: Array) -> Array:
        """Zero the rows that have a gap, and count what was wrong."""
        xp, depth = self.xp, len(raw)
        tally = self.empty_tally()
        if self.weighted:
            tally[-3] = (raw[-1] < 0).sum()
        suspects: Any = slice(None)  # a device looks at every row, because choosing would wait for it
        if xp is np:
            suspects = np.flatnonzero(~np.isfinite(np.ones(depth) @ raw))
            if not len(suspects):
                return tally
        examined = raw[:, suspects]
        gaps, infinite = xp.isnan(examined), xp.isinf(examined)
        unusable = (gaps | infinite).any(axis=0)
        tally[:depth], tally[depth : 2 * depth] = gaps.sum(axis=1), infinite.sum(axis=1)
        tally[-2] = unusable.sum()
        raw[:, suspects] = xp.where(unusable, 0.0, examined)
        return tally

    def block_rows(self, outputs: int = 0) -> int:
        """How many rows make a block, for a kernel that computes `outputs` values for each."""
        depth = max(self.width, outputs)
        if self.xp is np:
            least, most = HOST_BLOCK_ROWS
            return min(max(HOST_BLOCK_CELLS // depth // TILE_ROWS * TILE_ROWS, least), most)
        free, _ = self.xp.cuda.Device().mem_info
        return max(1, min(min(DEVICE_BLOCK_BYTES, free // 16) // (8 * depth), DEVICE_BLOCK_ROWS))

    def reduce(
        self,
        kernel: Callable[..., T],
        *operands: Any,
        shift: Floats,
        merge: Callable[[T, T], T] = operator.add,
        screen: bool | Callable[[], bool] = True,
        scaled: bool = True,
        outputs: int = 0,
    ) -> T:
        """Merge `kernel(block, *operands)` over all blocks, in an order that no thread count changes."""
        operands = tuple(to_device(self.xp, operand) for operand in operands)
        total = len(self)
        step = min(self.block_rows(outputs), total)
        local = threading.local()

        def run(starts: range) -> T:
            if not hasattr(local, "scratch"):
                local.scratch = aligned_empty(self.xp, (1 + len(self.labels)) * step)
            spans = (self.span(start, min(start + step, total)) for start in starts)
            load = partial(self.load, shift=shift, scaled=scaled, scratch=local.scratch)
            blocks = (load(span, screen=screen() if callable(screen) else screen) for span in spans)
            with np.errstate(all="ignore"):
                return reduce(merge, (kernel(block, *operands) for block in blocks))

        def counted(result: T, starts: range) -> T:
            self.advance(min(starts.stop, total) - starts.start)
            return result

        stride = step * max(1, min(BLOCKS_PER_TASK, TASK_CELLS // (step * self.width)))
        tasks = [range(start, min(start + stride, total), step) for start in range(0, total, stride)]
        if self.xp is not np or len(tasks) == 1:
            return reduce(merge, map(counted, map(run, tasks), tasks))
        with closing(map_in_order(run, tasks, parallel=self.parallel)) as results:
            return reduce(merge, map(counted, results, tasks))

    def scatter(
        self, kernel: Callable[..., Sequence[Array]], *operands: Any, out: Sequence[Array], **options: Any
    ) -> None:
        """Write each array of `kernel(block, *operands)` to the block's rows of a column in `out`."""

        def write(block: Block, *operands: Array) -> int:
            for column, values in zip(out, kernel(block, *operands), strict=True):
                column[block.span] = values
            return 0

        self.reduce(write, *operands, **options)


def add_pairs(left: tuple[Any, Any], right: tuple[Any, Any]) -> tuple[Any, Any]:
    """The merge for a kernel that returns two sums."""
    return left[0] + right[0], left[1] + right[1]
