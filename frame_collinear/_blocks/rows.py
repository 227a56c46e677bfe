"""The rows of one partition, served block by block.

A block is an array of columns by rows. Its first column is all ones, the terms follow, and the targets come
last. Each column has a shift subtracted (about its mean, to keep digits), and each row is multiplied by the
square root of its weight. A row that is not used is all zeros. So no kernel treats weights or gaps as a
special case, and no block changes shape.
"""

import operator
import threading
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from .._types import Array, Floats, Name
from .arrays import aligned_empty, to_device
from .coded import Coded, Layout, Values, ones, stored
from .groups import Groups, no_groups
from .pool import pooled
from .readers import Span, span_length
from .sheet import Sheet
from .threads import map_in_order

T = TypeVar("T")

# A whole number of cache lines, but not a power of two, at which the columns would compete for cache sets.
TILE_ROWS = 520
# About 7 MB, so that a block is still in the cache when the kernel reads it.
HOST_BLOCK_CELLS = 880_000
# Shorter blocks spend their time in Python, and longer ones leave the threads too few tasks.
HOST_BLOCK_ROWS = (6 * TILE_ROWS, 32 * TILE_ROWS)
# A kernel that keeps categoricals as codes does little for each row, so its blocks are this much longer.
CODED_BLOCKS = 4
# Fixed, since block edges that followed the free memory would change the last digit from run to run.
DEVICE_BLOCK_BYTES = 2**27
# A device that is short of memory halves its blocks down to the first. The second suits 32-bit indices.
DEVICE_BLOCK_ROWS = (2**10, 2**21)
# A thread takes up to so many blocks, or cells, at a time, which makes the cost of handing over small.
BLOCKS_PER_TASK, TASK_CELLS = 8, 1_700_000


class Block(NamedTuple):
    """Some rows, laid out as the top of this module describes."""

    values: Values
    span: Span
    xp: Any
    weights: Array | None  # None when every used row has weight one
    tally: Array | None  # see `Audit.from_tally`; None when no gaps were looked for


class BlockTransform(Protocol):
    """Computes other values or weights from each block, before the weights are multiplied in."""

    def read(self, rows: "Rows", span: Span, shift: Floats, scratch: Array | None) -> Block:
        """Give the unweighted block, less `shift`, with zeros in each unused row.

        `rows.read` gives the block as the earlier transforms leave it, which is how transforms chain.
        """


@dataclass(frozen=True)
class Rows:
    """A partition of the design, or a subset of one."""

    xp: Any
    size: int  # the number of rows in the whole partition
    sheet: Sheet
    codes: Callable[[Name], Array]  # the level of a key column in each row; -1 is a gap
    groups: Callable[[], Groups] = no_groups
    part: int = 0  # the partition's number
    start: int = 0  # the position of its first row in the whole source
    parallel: bool = True
    advance: Callable[[int], None] = field(default=lambda count: None)  # moves the progress bar
    index: Array | None = None  # the positions of this subset in the partition; a `range` if they adjoin
    excluded: tuple[Callable[[Span], Array], ...] = ()  # each gives a mask of rows that are not used
    transform: BlockTransform | None = None  # the last one of the chain
    before: "Rows | None" = None  # the rows that the last transform was applied to
    rebuilt_width: int | None = None  # the width of the blocks, if a transform builds them anew
    needs_leverage: bool = True  # if not, a transform may leave its column of leverage zero, to save time

    def __len__(self) -> int:
        return self.size if self.index is None else len(self.index)

    @property
    def width(self) -> int:
        """The number of columns of a block, the ones included."""
        return self.rebuilt_width or self.sheet.width

    @property
    def layout(self) -> Layout | None:
        """Which columns are plain codes. None if none are, so that a kernel needs `project` or `dense`."""
        return None if self.rebuilt_width else self.sheet.layout

    @property
    def weighted(self) -> bool:
        """Whether blocks may come with weights."""
        return self.sheet.weights is not None or self.transform is not None

    def subset(self, positions: Array) -> "Rows":
        """The rows at these positions of the partition."""
        return replace(self, index=positions)

    def without(self, mask: Callable[[Span], Array]) -> "Rows":
        """The same rows, except that those which `mask` marks in a span are not used."""
        return replace(self, excluded=(*self.excluded, mask))

    def transformed(
        self, transform: BlockTransform, *, sheet: Sheet | None = None, rebuilt_width: int | None = None
    ) -> "Rows":
        """The same rows with one more transform, which may need a `sheet` with further columns."""
        sheet, width = sheet or self.sheet, rebuilt_width or self.rebuilt_width
        return replace(self, transform=transform, before=self, sheet=sheet, rebuilt_width=width)

    def previous(self) -> "Rows":
        """The same rows without the last transform."""
        assert self.before is not None
        before = self.before
        return replace(
            self, transform=before.transform, before=before.before, rebuilt_width=before.rebuilt_width
        )

    def span(self, start: int, stop: int, step: int = 1) -> Span:
        """A range of this subset, as rows of the partition."""
        window = slice(start, stop, step)
        if self.index is None:
            return window
        positions = self.index[window]
        return slice(positions.start, positions.stop, step) if isinstance(positions, range) else positions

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
        block = self.read(span, shift, screen, scratch, zeroed=not scaled)
        if self.transform is not None:  # the first pass has counted the faults; only the used rows are wanted
            block = block._replace(tally=self.sheet.empty_tally(self.xp))
        if block.tally is not None:
            block.tally[-1] = (ones(block.values) if block.weights is None else block.weights > 0).sum()
        if block.weights is not None and scaled:
            stored(block.values)[...] *= self.xp.sqrt(block.weights)
        return block

    def read(
        self, span: Span, shift: Floats, screen: bool, scratch: Array | None, *, zeroed: bool = True
    ) -> Block:
        """Read one block without multiplying by the weights. If `zeroed`, rows of weight zero are zeros."""
        if self.transform is not None:
            return self.transform.read(self.previous(), span, shift, scratch)
        xp, sheet, count = self.xp, self.sheet, span_length(span)
        raw = xp.empty(sheet.depth * count) if scratch is None else scratch[: sheet.depth * count]
        raw = raw.reshape(sheet.depth, count)
        values = sheet.fill(span, raw, shift)
        tally = sheet.screen(raw) if screen else None
        for mask in self.excluded:
            if xp is np:
                raw[:, np.flatnonzero(mask(span))] = 0.0
            else:
                xp.copyto(raw, 0.0, where=mask(span))
        weights = None if sheet.weights is None else raw[-1]
        if weights is not None and zeroed:
            stored(values)[...] *= weights > 0
        return Block(values, span, xp, weights, tally)

    def block_rows(self, outputs: int = 0, keeps_codes: bool = False) -> int:
        """How many rows make a block, for a kernel that computes `outputs` values for each."""
        keeps_codes &= self.layout is not None
        depth = max(self.sheet.depth, outputs, 0 if keeps_codes else self.width)
        if self.xp is not np:
            return max(1, min(DEVICE_BLOCK_BYTES // (8 * depth), DEVICE_BLOCK_ROWS[1]))
        least, most = HOST_BLOCK_ROWS
        count = min(max(HOST_BLOCK_CELLS // depth // TILE_ROWS * TILE_ROWS, least), most)
        return count * CODED_BLOCKS if keeps_codes else count

    def reduce(
        self,
        kernel: Callable[..., T],
        *operands: Any,
        merge: Callable[[T, T], T] = operator.add,
        outputs: int = 0,
        keeps_codes: bool = False,
        least: int = 0,
        **options: Any,
    ) -> T:
        """Merge `kernel(block, *operands)` over all blocks, in an order that no thread count changes.

        A kernel whose result has a row for each of many levels asks for blocks of at `least` as many rows.
        `options` are those of `load`; `screen` may also be a function that decides for each block.
        """
        operands = tuple(to_device(self.xp, operand) for operand in operands)
        step = min(max(self.block_rows(outputs, keeps_codes), least), len(self))
        while True:
            try:
                with pooled(self.xp):
                    return self._reduce(lambda block: kernel(block, *operands), merge, step, **options)
            except MemoryError:
                if self.xp is np or step <= DEVICE_BLOCK_ROWS[0]:
                    raise
            step = -(-step // 2)

    def _reduce(
        self,
        kernel: Callable[[Block], T],
        merge: Callable[[T, T], T],
        step: int,
        *,
        shift: Floats,
        screen: bool | Callable[[], bool] = True,
        scaled: bool = True,
    ) -> T:
        total, local = len(self), threading.local()

        def run(starts: range) -> T:
            if not hasattr(local, "scratch"):
                local.scratch = aligned_empty(self.xp, self.sheet.depth * step)
            spans = (self.span(start, min(start + step, total)) for start in starts)
            load = partial(self.load, shift=shift, scaled=scaled, scratch=local.scratch)
            blocks = (load(span, screen=screen() if callable(screen) else screen) for span in spans)
            with np.errstate(all="ignore"):
                return reduce(merge, map(kernel, blocks))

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


def add_each(left: tuple[Any, ...], right: tuple[Any, ...]) -> tuple[Any, ...]:
    """The merge for a kernel that returns several sums."""
    return tuple(map(operator.add, left, right))


def numbers(values: Values) -> tuple[Array, Any]:
    """The dense columns of a block, and their places among all of its columns."""
    return (values.numbers, values.layout.places) if isinstance(values, Coded) else (values, slice(None))
