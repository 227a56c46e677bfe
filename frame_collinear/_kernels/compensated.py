"""Double-double arithmetic, and the gradient of the least-squares loss computed in it.

A number is held as a high and a low float64 whose sum it is, which gives about 32 digits. Unlike NumPy's long
double, this is the same on every platform, and it runs on a GPU.
"""

from .._blocks.arrays import namespace
from .._types import Array

_SPLITTER = 2.0**27 + 1.0  # splits 53 bits into two halves whose products are exact


def two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """The rounded sum of two numbers, and its exact rounding error (Knuth)."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def _halves(a: Array) -> tuple[Array, Array]:
    stretched = a * _SPLITTER
    high = stretched - (stretched - a)
    return high, a - high


def two_product(a: Array, b: Array) -> tuple[Array, Array]:
    """The rounded product of two numbers, and its exact rounding error (Dekker)."""
    product = a * b
    (a_high, a_low), (b_high, b_low) = _halves(a), _halves(b)
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


def add(left: Array, right: Array) -> Array:
    """The sum of two arrays whose first axis holds a high and a low part."""
    high, error = two_sum(left[0], right[0])
    return namespace(left).stack(two_sum(high, error + (left[1] + right[1])))


def _total(high: Array, low: Array) -> tuple[Array, Array]:
    """The sums over the first axis. Each round adds one half to the other, and keeps the rounding errors."""
    xp, rest = namespace(high), low.sum(axis=0)
    while len(high) > 1:
        half = len(high) // 2
        folded, error = two_sum(high[:half], high[half : 2 * half])
        high, rest = xp.concatenate([folded, high[2 * half :]]), rest + error.sum(axis=0)
    return two_sum(high[0], rest)


def gradient(values: Array, weights: Array | None, combination: Array) -> Array:
    """X'We as high and low parts, where the residuals e are a `combination` of the columns of X.

    For one group, `values` is columns by rows. For a stack it is columns by groups by rows, `combination` is
    groups by columns, and so is each part of the result.
    """
    high, low = _total(*two_product(values, combination.T[..., None]))
    if weights is not None:
        high, error = two_product(high, weights)
        low = error + low * weights
    product, error = two_product(values, high)
    return namespace(values).stack(_total(product.T, (error + values * low).T))
