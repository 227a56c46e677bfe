"""The pass that sums the Gram matrix X'WX of the blocks, and counts their gaps on the way."""

import threading
from typing import NamedTuple

import numpy as np

from .._blocks.arrays import maximum, to_host
from .._blocks.coded import Coded, assemble, dense, products
from .._blocks.rows import TILE_ROWS, Block, Rows, add_each
from .._types import Array, Floats, Ints
from .factor import Audit, refuse_overflow

# Up to so many columns, BLAS's general product of small tiles beats its symmetric product, which packs.
NARROW_WIDTH = 20
# Sums of squares within this range leave room to be squared again or added up without leaving float64.
SAFE_SQUARES = (1e-250, 1e250)


class Gram(NamedTuple):
    """The Gram matrix of the columns of the blocks, each times its `scale`."""

    matrix: Floats
    scale: Floats  # a power of two, which is one unless the column's squares would be out of range
    audit: Audit


class Replacement(NamedTuple):
    """Some columns of a dense block on the host, each to be replaced by a combination of all the columns."""

    columns: Ints
    combinations: Floats


def in_range(squares: Floats) -> Array:
    """Whether each sum of squares is far from both overflow and underflow."""
    return (squares > SAFE_SQUARES[0]) & (squares < SAFE_SQUARES[1])


def scaled_gram(rows: Rows, shift: Floats) -> Gram:
    """The Gram matrix. It takes further passes only if a column is extremely large, small or constant."""
    gram, audit = audited_gram(rows, shift)
    scale, unsafe = np.ones(rows.width), ~in_range(gram.diagonal())
    if rows.layout:  # a level without rows needs no second look
        unsafe &= (gram.diagonal() != 0) | np.isin(np.arange(rows.width), rows.layout.places)
    if audit.used and not audit.refused and unsafe.any():
        columns = np.flatnonzero(unsafe)
        peak = to_host(rows.reduce(_peak, columns, shift=shift, merge=maximum))
        if peak.any():
            scale[columns] = np.ldexp(1.0, np.minimum(-np.frexp(peak)[1], 1000))
            gram = to_host(rows.reduce(_rescaled_gram, scale, shift=shift))
            refuse_overflow(np.isfinite(gram.diagonal()[1:]), rows.sheet.labels)
    return Gram(gram, scale, audit)


def audited_gram(rows: Rows, shift: Floats, replacement: Replacement | None = None) -> tuple[Floats, Audit]:
    """The Gram matrix and the audit, in one pass.

    Looking for gaps costs time, so it starts only once a gap has made some product NaN. The host looks at
    each block's product. A device would have to wait for that, so it looks at the sum, and starts again.
    """
    found_gaps = threading.Event()
    if rows.sheet.keys or rows.excluded:  # gaps in these would not show in a product
        found_gaps.set()

    def kernel(block: Block) -> tuple[Array, Array]:
        gram = _block_gram(block, replacement)
        is_unscreened = block.tally is None and block.xp is np
        if is_unscreened and not np.isfinite(gram.sum() if gram.ndim == 1 else gram.trace()):
            found_gaps.set()
            block = rows.load(block.span, shift)
            gram = _block_gram(block, replacement)
        if block.tally is not None:
            return gram, block.tally
        tally = rows.sheet.empty_tally(block.xp)
        tally[-1] = block.values.shape[1] if block.weights is None else (block.weights > 0).sum()
        return gram, tally

    while True:
        screened = found_gaps.is_set()
        sums = rows.reduce(kernel, shift=shift, merge=add_each, screen=found_gaps.is_set, keeps_codes=True)
        gram, tally = map(to_host, sums)
        if screened or rows.xp is np or np.isfinite(gram).all():
            return assemble(rows.layout, gram) if rows.layout else gram, Audit.from_tally(tally)
        found_gaps.set()


def _block_gram(block: Block, replacement: Replacement | None) -> Array:
    values = block.values
    if isinstance(values, Coded) and values.less is None:
        return products(values)
    values = dense(values)
    if replacement is not None:
        values[replacement.columns] = replacement.combinations @ values
    return dense_gram(values) if block.xp is np else values @ values.T


def dense_gram(values: Floats) -> Floats:
    """`values @ values.T` for a dense block on the host, by the quickest way for its width."""
    width, tiles = len(values), values.shape[1] // TILE_ROWS
    if width > NARROW_WIDTH or not tiles:
        return values @ values.T
    stack = values[:, : tiles * TILE_ROWS].reshape(width, tiles, TILE_ROWS).transpose(1, 0, 2)
    rest = values[:, tiles * TILE_ROWS :]
    gram = rest @ rest.T
    # Leaving out the first column keeps NumPy from choosing the symmetric product.
    gram[1:] += (stack[:, 1:] @ stack.transpose(0, 2, 1)).sum(axis=0)
    gram[0] = np.append(values[0] @ values[0], gram[1:, 0])
    return gram


def _rescaled_gram(block: Block, scale: Array) -> Array:
    values = dense(block.values) * scale[:, None]
    return values @ values.T


def _peak(block: Block, columns: Array) -> Array:
    return block.xp.abs(dense(block.values)[columns]).max(axis=1)
