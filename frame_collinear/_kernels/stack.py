"""The factors of many small groups at once, and later passes over the same groups.

Groups of like size are padded to one length and read as a stack of blocks. One batched product gives their
cross-products, and the host factors all of those together. So the number of calls depends on the number of
rows, and not on the number of groups. Arrays here have the groups on their first axis.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._blocks.arrays import namespace, to_host
from .._blocks.coded import dense
from .._blocks.groups import Groups, Key
from .._blocks.pool import pooled
from .._blocks.readers import EXACT_INTEGERS
from .._blocks.rows import Rows
from .._blocks.threads import map_in_order
from .._types import Array, Floats, Ints, Name
from .compensated import two_sum
from .direct import centre
from .factor import EPSILON, Audit, Factor, merge_factors, triangular
from .factorize import FAST_VIF_SUM, factorize
from .gram import SAFE_SQUARES
from .leverage import Scores

T = TypeVar("T")

# The values in one stack of blocks: 3 MB, which stays in the host's cache, and 128 MB, which fills a device.
HOST_CELLS, DEVICE_CELLS = 400_000, 2**24
WIDEST = 100  # with more columns than this, the arithmetic of one group outweighs the cost of its calls
PADDING = 1.25  # a stack's longest group has at most about this many times the rows of its shortest


@dataclass(frozen=True)
class Stack:
    """The fields of a `Factor`, for many groups that each have more rows than columns."""

    keys: list[Key]
    used: Ints
    dropped: Ints
    weight: Floats
    shift: Floats
    offset: Floats
    root: Floats
    error: Floats

    def take(self, groups: Ints) -> "Stack":
        """Some of the groups, by their places."""
        arrays = (getattr(self, field.name)[groups] for field in fields(self)[1:])
        return Stack([self.keys[i] for i in groups.tolist()], *arrays)

    def with_keys(self, keys: list[Key]) -> "Stack":
        """Some of the groups, by their keys."""
        places = dict(zip(self.keys, range(len(self.keys)), strict=True))
        return self.take(np.array([places[key] for key in keys], dtype=int))

    def factor(self, i: int, whole: Audit) -> Factor:
        """The factor of one group. Its counts of gaps by column are those of the `whole` frame."""
        audit = replace(whole, used=int(self.used[i]), dropped=int(self.dropped[i]))
        return Factor(
            audit, float(self.weight[i]), self.shift[i], self.offset[i], self.root[i], self.error[i]
        )

    def merged(self, other: "Stack") -> "Stack":
        """Merge each group with the group at the same place in `other`, as `merge_factors` does."""
        apart, weight = (other.shift - self.shift) + (other.offset - self.offset), self.weight + other.weight
        share = (other.weight / weight)[:, None]
        between = np.sqrt(self.weight[:, None] * share) * apart
        return Stack(
            self.keys,
            self.used + other.used,
            self.dropped + other.dropped,
            weight,
            *two_sum(self.shift, self.offset + share * apart),
            triangular(np.concatenate([self.root, other.root, between[:, None]], axis=1)),
            np.maximum(self.error, other.error),
        )


def joined(stacks: list[Stack], width: int) -> Stack:
    """One stack of the groups of several, whose factors have `width` columns. There may be none."""
    shapes = {"shift": (width,), "offset": (width,), "root": (width, width)}
    arrays = []
    for field in fields(Stack)[1:]:
        nothing = np.zeros((0, *shapes.get(field.name, ())), dtype=int)
        arrays.append(np.concatenate([nothing, *(getattr(stack, field.name) for stack in stacks)]))
    return Stack([key for stack in stacks for key in stack.keys], *arrays)


class Grouped(NamedTuple):
    """The factor of every group: in the stack, or else on its own."""

    stack: Stack
    others: dict[Key, Factor]
    audit: Audit  # of all rows that have a key
    unkeyed: int  # the number of rows that have a gap in a key

    def merge(self, other: "Grouped") -> "Grouped":
        """The groups of two partitions. A group that is on its own in either is on its own in the result."""
        audit = self.audit + other.audit
        alone = {key: [factor] for key, factor in self.others.items()}
        for key, factor in other.others.items():
            alone.setdefault(key, []).append(factor)
        for stack in (self.stack, other.stack):
            for i, key in enumerate(stack.keys):
                if key in alone:
                    alone[key].append(stack.factor(i, audit))
        others = {key: some[0] if len(some) == 1 else merge_factors(some) for key, some in alone.items()}

        shared = set(self.stack.keys).intersection(other.stack.keys)
        stacks = [
            stack.with_keys([key for key in stack.keys if key not in shared and key not in alone])
            for stack in (self.stack, other.stack)
        ]
        if both := [key for key in self.stack.keys if key in shared]:
            stacks.append(self.stack.with_keys(both).merged(other.stack.with_keys(both)))
        return Grouped(joined(stacks, self.stack.shift.shape[1]), others, audit, self.unkeyed + other.unkeyed)


class Padded(NamedTuple):
    """The rows of some groups, padded to one length with rows of weight zero."""

    groups: Ints
    values: Array  # columns by groups by rows, with no shift or weights applied
    weights: Array  # groups by rows; zero for a row that is not used
    complete: Array  # the number of each group's rows that have no gap
    codes: Callable[[Name], Array]  # gives the codes of a key column, as groups by rows

    def blocks(self, shift: Array) -> Array:
        """Each group's block, as groups by columns by rows. This overwrites `values`."""
        values = self.values
        values[1:] -= shift.T[:, :, None]
        values *= self.weights**0.5
        return values.transpose(1, 0, 2)


def each_stack(
    rows: Rows, groups: Groups, chosen: Ints, work: Callable[[Padded], T], copies: int = 1
) -> Iterator[T]:
    """Do the work on the chosen groups, in stacks of like size.

    Work that holds several `copies` of a stack at one time gets stacks that are so much smaller.
    """
    xp = rows.xp
    batches = _batches(groups.sizes, chosen, _most_cells(xp) // (copies * rows.width))

    def run(batch: Ints) -> T:
        steps = xp.arange(int(groups.sizes[batch[-1]]))
        real = steps < xp.asarray(groups.sizes[batch])[:, None]
        # A short group is padded with its first row.
        positions = groups.order[xp.asarray(groups.starts[batch])[:, None] + steps * real]
        with np.errstate(all="ignore"):
            block = rows.read(positions.reshape(-1), np.zeros(rows.width - 1), True, None, zeroed=False)
            values = dense(block.values).reshape(rows.width, len(batch), -1)
            complete = values[0] * real
            weights = complete if block.weights is None else block.weights.reshape(len(batch), -1) * real
            counts = complete.sum(axis=1)
            return work(Padded(batch, values, weights, counts, lambda name: rows.codes(name)[positions]))

    if xp is not np or len(batches) < 2:
        with pooled(xp):
            results = list(map(run, batches))
        yield from results
        return
    with closing(map_in_order(run, batches, parallel=rows.parallel)) as ordered:
        yield from ordered


def _most_cells(xp: Any) -> int:
    return HOST_CELLS if xp is np else DEVICE_CELLS


def _batches(sizes: Ints, chosen: Ints, most_rows: int) -> list[Ints]:
    """Split the chosen groups into batches of like size, each with its longest group last."""
    chosen = chosen[np.argsort(sizes[chosen], kind="stable")]
    sizes, batches, start = sizes[chosen], [], 0
    while start < len(chosen):
        alike = int(np.searchsorted(sizes, PADDING * sizes[start] + 4, side="right"))
        stop = min(alike, start + max(1, most_rows // int(sizes[alike - 1])))
        batches.append(chosen[start:stop])
        start = stop
    return batches


def sum_by_group(
    rows: Rows,
    places: Mapping[Key, int],
    kernel: Callable[..., Array],
    operands: Sequence[Floats],
    copies: int,
) -> Any:
    """Apply `kernel(padded, *operands)` to the wanted groups of a partition, which `places` numbers.

    The operands and the result have an entry for each wanted group, and the kernel sees only the entries of
    its own stack. A group without rows here gets zeros, so the results of partitions can be added.
    """
    groups = rows.groups()
    numbers = np.array([places.get(key, -1) for key in groups.keys])

    def work(padded: Padded) -> tuple[Ints, Floats]:
        own = numbers[padded.groups]
        return own, to_host(kernel(padded, *(rows.xp.asarray(operand[own]) for operand in operands)))

    sums = None
    for own, found in each_stack(rows, groups, np.flatnonzero(numbers >= 0), work, copies):
        if sums is None:
            sums = np.zeros((len(places), *found.shape[1:]))
        sums[own] = found
    return 0.0 if sums is None else sums


def stack_scores(padded: Padded, shift: Array, scoring: Array) -> tuple[Scores, Array]:
    """The `Scores` of each group's rows, from the matrices of `Stacked.scoring`, and each group's checksum.

    The checksum is the sum of the squared scores, which the factor foretells.
    """
    values = scoring @ padded.blocks(shift)
    squares = values * values
    leverages = squares[:, :-1].sum(axis=1)
    checksum = (leverages + squares[:, -1]).sum(axis=1)
    squares[:, -1] = 1.0 - leverages
    return Scores(values, squares, padded.values[0]), checksum


def factorize_groups(rows: Rows) -> Grouped:
    """The factor of each group of a partition. Groups that are neither wide nor large go in the stack."""
    groups, stacks = rows.groups(), []
    small = groups.sizes * rows.width <= _most_cells(rows.xp) // 2
    stackable = np.flatnonzero(small & (groups.sizes > rows.width) & (rows.width <= WIDEST))
    for stack in each_stack(rows, groups, stackable, partial(_factors, groups)):
        rows.advance(int(stack.used.sum()))
        stacks.append(stack)
    stack, others = joined(stacks, rows.width - 1), {}
    if len(stack.keys) < len(groups.keys):
        done = set(stack.keys)
        for i, key in enumerate(groups.keys):
            if key not in done:
                others[key] = factorize(rows.subset(groups.positions(i)))
    tally = rows.sheet.empty_tally(np)
    tally[-1] = stack.used.sum() + sum(factor.audit.used for factor in others.values())
    if tally[-1] < groups.sizes.sum():  # some rows were dropped, and a pass of its own counts the reasons
        keyed = rows.subset(groups.order[groups.unkeyed :])
        tally = to_host(keyed.reduce(lambda block: block.tally, shift=np.zeros(rows.width - 1), scaled=False))
    return Grouped(stack, others, Audit.from_tally(tally), groups.unkeyed)


def _factors(groups: Groups, padded: Padded) -> Stack:
    """The factors of some groups. One with too few used rows, or with values out of range, is left out."""
    values, weights, width = padded.values, padded.weights, len(padded.values)
    shares = weights / weights.sum(axis=1)[:, None]
    shift = (values[1:].transpose(1, 0, 2) @ shares[:, :, None])[:, :, 0]
    blocks = padded.blocks(shift)
    gram, shift = to_host(blocks @ blocks.transpose(0, 2, 1)), to_host(shift)
    used, complete = (to_host(count).astype(int) for count in ((weights > 0).sum(axis=1), padded.complete))

    squares = np.diagonal(gram, axis1=1, axis2=2)
    lengths = np.sqrt(squares)
    triangle = cholesky(gram / lengths[:, :, None] / lengths[:, None, :])
    vif_sums = np.square(invert_triangles(triangle)).sum(axis=(1, 2))
    triangle *= lengths[:, None, :]
    offset, root = triangle[:, 0, 1:] / triangle[:, :1, 0], triangle[:, 1:, 1:]
    error = 4 * EPSILON * vif_sums

    least, most = SAFE_SQUARES
    in_range = (used > width) & (np.abs(shift).max(axis=1) <= EXACT_INTEGERS) & (squares.max(axis=1) < most)
    sound = (vif_sums <= FAST_VIF_SUM) & (squares.min(axis=1) > least)
    if len(weak := np.flatnonzero(in_range & ~sound)):  # their cross-products have lost too many digits
        offset[weak], root[weak] = _from_rows(blocks[namespace(blocks).asarray(weak)])
        error[weak] = EPSILON
    keys, dropped = [groups.keys[i] for i in padded.groups.tolist()], groups.sizes[padded.groups] - complete
    stack = Stack(keys, used, dropped, gram[:, 0, 0], *two_sum(shift, offset), root, error)
    return stack if in_range.all() else stack.take(np.flatnonzero(in_range))


def _from_rows(blocks: Array) -> tuple[Floats, Floats]:
    """The means and the centred roots of a stack of blocks, by a QR decomposition. This overwrites them.

    CuPy's batched QR is a loop over the groups. So a device takes one step of modified Gram-Schmidt for each
    column, in all groups at once. The triangle of that is as accurate as Householder's.
    """
    xp = namespace(blocks)
    if xp is np:
        offset = centre(blocks[:, :1], blocks[:, 1:])
        return offset, triangular(blocks[:, 1:, 1:].swapaxes(1, 2))
    count, width, _ = blocks.shape
    peaks = xp.abs(blocks).max(axis=2)
    blocks /= xp.where(peaks > 0, peaks, 1.0)[:, :, None]  # so that no square underflows
    triangle = xp.zeros((count, width, width))
    for j in range(width):
        products = (blocks[:, j:] @ blocks[:, j, :, None])[:, :, 0]
        square = products[:, :1]
        slopes = products / xp.where(square > 0, square, 1.0)
        triangle[:, j, j:] = slopes * xp.sqrt(square)
        blocks[:, j + 1 :] -= slopes[:, 1:, None] * blocks[:, j, None]
    found = to_host(triangle * peaks[:, None, :])
    return found[:, 0, 1:] / found[:, :1, 0], found[:, 1:, 1:]


def cholesky(grams: Floats) -> Floats:
    """The upper triangular root of each matrix, with NaN where it has none."""
    try:
        return np.linalg.cholesky(grams).swapaxes(1, 2)
    except np.linalg.LinAlgError:  # NumPy refuses the whole stack for one such matrix
        root = np.zeros_like(grams)
        for i in range(grams.shape[1]):
            row = grams[:, i, i:] - (root[:, None, :i, i] @ root[:, :i, i:])[:, 0]
            root[:, i, i:] = row / np.sqrt(row[:, :1])
        return root


def invert_triangles(triangles: Floats) -> Floats:
    """The inverse of each upper triangular matrix, by back substitution in all of them at once."""
    matrices = np.ascontiguousarray(triangles.transpose(1, 2, 0))
    inverse = np.zeros_like(matrices)
    for i in reversed(range(len(matrices))):
        inverse[i, i] = 1.0 / matrices[i, i]
        later = np.einsum("jg,jkg->kg", matrices[i, i + 1 :], inverse[i + 1 :, i + 1 :])
        inverse[i, i + 1 :] = -later * inverse[i, i]
    return inverse.transpose(2, 0, 1)
