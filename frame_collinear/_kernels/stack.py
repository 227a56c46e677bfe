"""The factors of many small groups at once.

Groups of like size are padded to one length and read as a stack of blocks. One batched product gives their
Gram matrices, and the host factors all of them together. Arrays here have the groups on their first axis.
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, TypeVar

import numpy as np

from .._blocks.arrays import to_host
from .._blocks.coded import dense
from .._blocks.groups import Groups, Key
from .._blocks.pool import pooled
from .._blocks.readers import EXACT_INTEGERS
from .._blocks.rows import Rows
from .._blocks.threads import map_in_order
from .._types import Array, Floats, Ints
from .compensated import two_sum
from .direct import centre
from .factor import EPSILON, Audit, Factor, merge_factors, triangular
from .factorize import FAST_VIF_SUM, SAFE_SQUARES, factorize

T = TypeVar("T")

HOST_CELLS, DEVICE_CELLS = 400_000, 2**24  # of one stack of blocks
WIDEST = 100
PADDING = 1.25


@dataclass(frozen=True)
class Stack:
    """The fields of a `Factor`, for groups that have more rows than columns."""

    keys: list[Key]
    used: Ints
    dropped: Ints
    weight: Floats
    shift: Floats
    offset: Floats
    root: Floats
    error: Floats

    def take(self, groups: Ints) -> "Stack":
        """Some of the groups."""
        arrays = (getattr(self, field.name)[groups] for field in fields(self)[1:])
        return Stack([self.keys[i] for i in groups.tolist()], *arrays)

    def factor(self, i: int, whole: Audit) -> Factor:
        """One group alone. It shares the counts of gaps of the `whole` frame."""
        audit = replace(whole, used=int(self.used[i]), dropped=int(self.dropped[i]))
        return Factor(
            audit, float(self.weight[i]), self.shift[i], self.offset[i], self.root[i], self.error[i]
        )

    def merged(self, other: "Stack") -> "Stack":
        """Each group with the same group of `other`, as in `merge_factors`."""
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
    """The groups of several stacks, whose factors have `width` columns."""
    shapes = [(), (), (), (width,), (width,), (width, width), ()]
    arrays = (
        np.concatenate([np.zeros((0, *shape), dtype=int), *(getattr(stack, field.name) for stack in stacks)])
        for field, shape in zip(fields(Stack)[1:], shapes, strict=True)
    )
    return Stack([key for stack in stacks for key in stack.keys], *arrays)


class Grouped(NamedTuple):
    """The factor of every group: in the stack, or else on its own."""

    stack: Stack
    others: dict[Key, Factor]
    audit: Audit  # of all rows that have a key
    unkeyed: int

    def merge(self, other: "Grouped") -> "Grouped":
        """The groups of two partitions."""
        audit, alone = self.audit + other.audit, {key: [factor] for key, factor in self.others.items()}
        for key, factor in other.others.items():
            alone.setdefault(key, []).append(factor)
        places = []
        for stack in (self.stack, other.stack):
            places.append({key: i for i, key in enumerate(stack.keys) if key not in alone})
            for i, key in enumerate(stack.keys) if len(places[-1]) < len(stack.keys) else ():
                if key in alone:
                    alone[key].append(stack.factor(i, audit))
        left, right = places

        def among(stack: Stack, own: dict[Key, int], keys: list[Key]) -> Stack:
            return stack.take(np.array([own[key] for key in keys], dtype=int))

        both = [key for key in left if key in right]
        stacks = [
            among(self.stack, left, [key for key in left if key not in right]),
            among(other.stack, right, [key for key in right if key not in left]),
        ]
        stacks += [among(self.stack, left, both).merged(among(other.stack, right, both))] if both else []
        others = {key: some[0] if len(some) == 1 else merge_factors(some) for key, some in alone.items()}
        return Grouped(joined(stacks, self.stack.shift.shape[1]), others, audit, self.unkeyed + other.unkeyed)


class Padded(NamedTuple):
    """The blocks of some groups."""

    groups: Ints
    values: (
        Array  # columns by groups by rows; unshifted and unweighted, with zeros for a row that is not used
    )
    weights: Array  # groups by rows
    complete: Array  # the number of each group's rows that have no gap


def each_stack(rows: Rows, groups: Groups, chosen: Ints, work: Callable[[Padded], T]) -> Iterator[T]:
    """Do the work on the chosen groups, in stacks of like size."""
    xp, cells = rows.xp, HOST_CELLS if rows.xp is np else DEVICE_CELLS
    chosen = chosen[np.argsort(groups.sizes[chosen], kind="stable")]
    sizes, batches, at = groups.sizes[chosen], [], 0
    while at < len(chosen):
        end = int(np.searchsorted(sizes, PADDING * sizes[at] + 4, side="right"))
        batches.append(chosen[at : min(end, at + max(1, cells // (int(sizes[end - 1]) * rows.width)))])
        at += len(batches[-1])

    def run(batch: Ints) -> T:
        steps = xp.arange(int(groups.sizes[batch[-1]]))
        own = steps < xp.asarray(groups.sizes[batch])[:, None]
        # A short group is padded with its first row.
        positions = groups.order[xp.asarray(groups.starts[batch])[:, None] + steps * own]
        with np.errstate(all="ignore"):
            block = rows.read(positions.reshape(-1), np.zeros(rows.width - 1), True, None, zeroed=False)
            values = dense(block.values).reshape(rows.width, len(batch), -1)
            complete = values[0] * own
            weights = complete if block.weights is None else block.weights.reshape(len(batch), -1) * own
            return work(Padded(batch, values, weights, complete.sum(axis=1)))

    if xp is not np or len(batches) < 2:
        with pooled(xp):
            results = list(map(run, batches))
        yield from results
        return
    with closing(map_in_order(run, batches, parallel=rows.parallel)) as ordered:
        yield from ordered


def weighted(padded: Padded, shift: Array) -> Array:
    """The blocks, in place: less each group's shift and times the roots of the weights."""
    values = padded.values
    values[1:] -= shift.T[:, :, None]
    values *= padded.weights**0.5
    return values.transpose(1, 0, 2)


def stackable(rows: Rows, groups: Groups) -> Ints:
    """The groups that are neither wide nor large."""
    most = (HOST_CELLS if rows.xp is np else DEVICE_CELLS) // 2
    fits = (groups.sizes > rows.width) & (groups.sizes * rows.width <= most) & (rows.width <= WIDEST)
    return np.flatnonzero(fits)


def factorize_groups(rows: Rows) -> Grouped:
    """The factor of each group of a partition."""
    groups, stacks = rows.groups(), []
    for stack in each_stack(rows, groups, stackable(rows, groups), lambda padded: _factors(groups, padded)):
        rows.advance(int(stack.used.sum()))
        stacks.append(stack)
    stack = joined(stacks, rows.width - 1)
    done = set(stack.keys) if len(stack.keys) < len(groups.keys) else ()
    others = {
        key: factorize(rows.subset(groups.positions(i)))
        for i, key in enumerate(groups.keys if done != () else ())
        if key not in done
    }
    tally = rows.sheet.empty_tally(np)
    tally[-1] = stack.used.sum() + sum(factor.audit.used for factor in others.values())
    if tally[-1] < groups.sizes.sum():  # a pass of its own says why
        keyed = rows.subset(groups.order[groups.unkeyed :])
        tally = to_host(keyed.reduce(lambda block: block.tally, shift=np.zeros(rows.width - 1), scaled=False))
    return Grouped(stack, others, Audit.from_tally(tally), groups.unkeyed)


def _factors(groups: Groups, padded: Padded) -> Stack:
    """The groups whose values this route can hold. The others are left out."""
    values, weights, width = padded.values, padded.weights, len(padded.values)
    shares = weights / weights.sum(axis=1)[:, None]
    shift = (values[1:].transpose(1, 0, 2) @ shares[:, :, None])[:, :, 0]
    blocks = weighted(padded, shift)
    gram, shift = to_host(blocks @ blocks.transpose(0, 2, 1)), to_host(shift)
    used, complete = (to_host(count).astype(int) for count in ((weights > 0).sum(axis=1), padded.complete))
    squares = np.diagonal(gram, axis1=1, axis2=2)
    lengths, (least, most) = np.sqrt(squares), SAFE_SQUARES
    triangle = cholesky(gram / lengths[:, :, None] / lengths[:, None, :])
    inflation = np.square(invert_triangles(triangle)).sum(axis=(1, 2))
    triangle *= lengths[:, None, :]
    offset, root, error = (
        triangle[:, 0, 1:] / triangle[:, :1, 0],
        triangle[:, 1:, 1:],
        4 * EPSILON * inflation,
    )
    plain = (used > width) & (np.abs(shift).max(axis=1) <= EXACT_INTEGERS) & (squares.max(axis=1) < most)
    done = plain & (inflation <= FAST_VIF_SUM) & (squares.min(axis=1) > least)
    if isinstance(blocks, np.ndarray) and (weak := plain & ~done).any():  # reflections keep their digits
        some = blocks[weak]
        offset[weak], error[weak], done = centre(some[:, :1], some[:, 1:]), EPSILON, plain
        root[weak] = triangular(some[:, 1:, 1:].swapaxes(1, 2))
    keys, dropped = [groups.keys[i] for i in padded.groups.tolist()], groups.sizes[padded.groups] - complete
    stack = Stack(keys, used, dropped, gram[:, 0, 0], *two_sum(shift, offset), root, error)
    return stack if done.all() else stack.take(np.flatnonzero(done))


def cholesky(grams: Floats) -> Floats:
    """The upper triangular root of each matrix; NaN where it has none, for which NumPy would refuse all."""
    try:
        return np.linalg.cholesky(grams).swapaxes(1, 2)
    except np.linalg.LinAlgError:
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
