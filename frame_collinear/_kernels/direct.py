"""The factor of a few rows, or of many small groups of rows at once, by Householder reflections."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._blocks.arrays import to_host
from .._blocks.readers import EXACT_INTEGERS
from .._blocks.rows import HOST_BLOCK_CELLS, Rows
from .._blocks.strips import strips
from .._types import Floats, Ints
from .compensated import two_sum
from .factor import Audit, Factor, Reflection, refuse_overflow, triangular

K = TypeVar("K")


def factorize_directly(rows: Rows) -> Factor:
    """The factor of rows that fit in one block."""
    span = rows.span(0, len(rows))
    block = rows.load(span, np.zeros(rows.width - 1), scaled=False)
    audit = Audit.from_tally(to_host(block.tally), rows.labels)
    rows.advance(len(rows))
    if not audit.used:
        return Factor.empty(audit, rows.width - 1)
    weights = block.values[0] if block.weights is None else block.weights
    shift = to_host(block.values[1:] @ (weights / weights.sum()))
    exact = np.abs(shift).max() > EXACT_INTEGERS  # then only the readers can subtract without rounding
    data = to_host((rows.load(span, shift, scaled=False) if exact else block).values)[1:]
    ones = np.sqrt(to_host(weights))
    used = ones > 0
    if audit.used < len(rows):
        data, ones = data[:, used], ones[used]
    offset = np.empty(len(data))
    for strip in strips(audit.used, len(data)):
        if not exact:
            data[strip] -= shift[strip, None]
        if rows.weighted:
            data[strip] *= ones
        offset[strip] = _centre(ones[None], data[strip], level=not rows.weighted)
    refuse_overflow(np.isfinite(offset), rows.labels)
    factor = Factor.of(audit, float(np.square(ones).sum()), shift, offset, data[:, 1:].T)
    if audit.used >= rows.width or (rows.part and not rows.start):  # a first pass may not know its start
        return factor
    positions = to_host(rows.positions(span))[used] + rows.start
    return replace(factor, reflection=Reflection(positions, ones))


def factorize_together(rows: Rows, groups: Mapping[K, Ints]) -> dict[K, Factor]:
    """The factors of groups of host rows that have more rows than columns, in a few calls for each size.

    A group is left out if too few of its rows are used, or it has values too large for this route.
    """
    factors, zeros = {}, np.zeros(rows.width - 1)
    for keys in _like_sizes({key: len(positions) for key, positions in groups.items()}, rows.width):
        sizes = np.array([len(groups[key]) for key in keys])
        own = np.arange(sizes.max()) < sizes[:, None]
        places = (np.cumsum(sizes) - sizes)[:, None] + own * np.arange(own.shape[1])  # pads with the first
        positions = np.concatenate([groups[key] for key in keys])[places]
        block = rows.load(positions.ravel(), zeros, scaled=False)
        values = block.values.reshape(rows.width, *own.shape).swapaxes(0, 1)
        weights = own * (block.values[0] if block.weights is None else block.weights).reshape(own.shape)
        shift = (values[:, 1:] @ (weights / weights.sum(axis=1, keepdims=True))[:, :, None])[:, :, 0]
        values[:, 1:] -= shift[:, :, None]
        values *= np.sqrt(weights)[:, None]
        weight, offset = np.square(values[:, 0]).sum(axis=1), _centre(values[:, :1], values[:, 1:])
        used = (weights > 0).sum(axis=1)
        plain = (used > rows.width) & (np.abs(shift + offset).max(axis=1) <= EXACT_INTEGERS)
        mean, remainder = two_sum(shift, offset)
        root, no_gaps = triangular(values[:, 1:, 1:].swapaxes(1, 2)), np.zeros(len(rows.labels))
        for i in np.flatnonzero(plain).tolist():
            audit = Audit(int(sizes[i]), 0, no_gaps)
            if used[i] < sizes[i]:  # only the group's own tally says why
                audit = Audit.from_tally(to_host(rows.load(groups[keys[i]], zeros).tally), rows.labels)
            factors[keys[i]] = Factor(audit, float(weight[i]), mean[i], remainder[i], root[i])
        rows.advance(int(sizes[plain].sum()))
    return factors


def _like_sizes(sizes: Mapping[K, int], width: int) -> Iterator[list[K]]:
    """Keys of groups that fill about a block when they are padded to the largest, by at most a half."""
    keys: list[K] = []
    for key in sorted(sizes, key=sizes.__getitem__):
        if keys and (sizes[key] > 1.5 * sizes[keys[0]] or len(keys) * sizes[key] * width > HOST_BLOCK_CELLS):
            yield keys
            keys = []
        keys.append(key)
    if keys:
        yield keys


def _centre(ones: Floats, data: Floats, *, level: bool = False) -> Floats:
    """The means of a block's columns, or of those of a stack of blocks. `data[..., 1:]` becomes a root.

    One reflection turns the column of ones into the first axis, and so centres the other rows.
    `level` promises that every row has weight one.
    """
    length = np.sqrt(np.square(ones).sum(axis=-1, keepdims=True))
    along = data @ (ones / length).swapaxes(-1, -2)
    reflected = (along + data[..., :1]) / (length + ones[..., :1])
    data[..., 1:] -= reflected if level else reflected * ones[..., 1:]
    return (along / length)[..., 0]
