"""The gradient of the least-squares loss in double-double arithmetic, the same on every platform."""

from typing import Any

from .._blocks.arrays import namespace
from .._blocks.coded import dense
from .._blocks.rows import Block
from .._types import Array

_SPLITTER = 2.0**27 + 1.0


def two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """The rounded sum and its error (Knuth)."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def _halves(a: Array) -> tuple[Array, Array]:
    stretched = a * _SPLITTER
    high = stretched - (stretched - a)
    return high, a - high


def two_product(a: Array, b: Array) -> tuple[Array, Array]:
    """The rounded product and its error (Dekker)."""
    product = a * b
    (a_high, a_low), (b_high, b_low) = _halves(a), _halves(b)
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


def add(left: Array, right: Array) -> Array:
    """The sum of two arrays whose first axis holds a high and a low part."""
    high, error = two_sum(left[0], right[0])
    return namespace(left).stack(two_sum(high, error + (left[1] + right[1])))


def _total(high: Array, low: Array) -> Any:
    """Sums over the first axis, by halving."""
    xp, rest = namespace(high), low.sum(axis=0)
    while len(high) > 1:
        half = len(high) // 2
        folded, error = two_sum(high[:half], high[half : 2 * half])
        high, rest = xp.concatenate([folded, high[2 * half :]]), rest + error.sum(axis=0)
    return two_sum(high[0], rest)


def gradient(block: Block, combination: Array) -> Array:
    """With e = `combination @ block` on unscaled values: `block @ (w e)`, as high and low parts."""
    xp, values = block.xp, dense(block.values)
    high, low = _total(*two_product(values, combination[:, None]))
    if block.weights is not None:
        high, error = two_product(high, block.weights)
        low = error + low * block.weights
    product, error = two_product(values, high)
    return xp.stack(_total(product.T, (error + values * low).T))
