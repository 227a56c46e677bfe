"""From rows to their factor, by the cheapest route that keeps the digits.

*Direct:* few rows are decomposed as they are, by Householder reflections.
*Fast:* one pass sums the Gram matrix, and Cholesky gives the root. This loses eps times the
sum of the VIFs, the target's included.
*Careful:* where that is too much, a second pass measures the weak directions of the Gram matrix on
the rows themselves. Those directions are short but nearly orthogonal, so their Gram matrix is well
conditioned once scaled, and the root is as good as Householder's.

A device only multiplies matrices. Every decomposition here runs on the host.
"""

import threading
from typing import Any

import numpy as np
from scipy.linalg import lapack

from .._blocks.arrays import maximum, to_host
from .._blocks.coded import Coded, assemble, cross, dense, products, project
from .._blocks.rows import TILE_ROWS, Block, Rows, add_each
from .._blocks.strips import unbuffered
from .._blocks.threads import single_threaded_blas
from .._types import Array, Floats
from .direct import factorize_directly
from .factor import EPSILON, Audit, Factor, check_size, refuse_overflow, triangular

DIRECT_CELLS = 60_000
FAST_VIF_SUM = 1e5  # a condition number of about 500; eps times this bounds the error
STRONG_CONDITION = 100.0  # directions within this factor of the strongest are not measured again
SAMPLE_ROWS = 128
NARROW_WIDTH = 20
SAFE_SQUARES = (1e-250, 1e250)
FAR_COSINE = 0.99  # with the ones: the shift is 7 deviations off, and centring would cost two digits
MOST_RESHIFTS = 3


def factorize(rows: Rows, shift: Floats | None = None) -> Factor:
    """The factor of these rows. `shift` is a guess of their means, which a sample gives otherwise."""
    count = len(rows)
    check_size(min(count, rows.width - 2))
    with np.errstate(all="ignore"):
        if count <= rows.width:
            with unbuffered():
                return factorize_directly(rows)
        small = rows.xp is np and count * rows.width <= DIRECT_CELLS
        return factorize_directly(rows) if small else _blockwise(rows, shift)


def _mean(block: Block) -> Floats:
    """The weighted mean of an unscaled block; exact for a constant column, and zero without rows."""
    values = dense(block.values)
    weights = values[0] if block.weights is None else block.weights
    first = values[1:, weights.argmax()]
    mean = to_host(first + (values[1:] - first[:, None]) @ (weights / weights.sum()))
    return np.where(np.isfinite(mean), mean, 0.0)


def _blockwise(rows: Rows, shift: Floats | None) -> Factor:
    if shift is None:
        sample = rows.span(0, len(rows), max(1, len(rows) // SAMPLE_ROWS) | 1)
        shift = _mean(rows.load(sample, np.zeros(rows.width - 1), scaled=False))
    layout = rows.layout
    shiftable = np.isin(np.arange(1, rows.width), layout.places) if layout else True  # codes are only counted
    shift = shift * shiftable
    for attempt in range(MOST_RESHIFTS + 1):
        gram, scale, audit = _safe_gram(rows, shift)
        if not audit.used or audit.refused:
            return Factor.empty(audit, len(shift))
        lengths = np.sqrt(gram.diagonal())
        mean = shift + gram[0, 1:] / gram[0, 0] * (scale[0] / scale[1:])
        far = (np.abs(gram[0, 1:]) > FAR_COSINE * lengths[0] * lengths[1:]) & (mean != shift) & shiftable
        if not far.any() or attempt == MOST_RESHIFTS:
            break
        shift = np.where(far, mean, shift)

    live, weight = np.flatnonzero(lengths), gram[0, 0] / scale[0] ** 2
    among: Any = np.s_[:, :] if len(live) == len(gram) else np.ix_(live, live)
    unit = gram[among]
    unit /= lengths[live]
    unit /= lengths[live, None]
    triangle, inflation = _cholesky(unit)
    if inflation <= FAST_VIF_SUM:
        error = 4 * EPSILON * inflation
    else:
        to_unit = np.zeros((len(live), rows.width))
        to_unit[np.arange(len(live)), live] = scale[live] / lengths[live]
        triangle = _careful(rows, shift, unit, to_unit, screen=audit.dropped > 0)
        error = EPSILON * STRONG_CONDITION**2
    root = triangle
    root *= (lengths / scale)[live]
    if len(live) < len(gram):
        root = np.zeros_like(gram)
        root[among] = triangle
    refuse_overflow(np.isfinite(root[:, 1:]).all(axis=0), rows.sheet.labels)
    return Factor.of(audit, float(weight), shift, root[0, 1:] / root[0, 0], root[1:, 1:], error)


def _safe_gram(rows: Rows, shift: Floats) -> tuple[Floats, Floats, Audit]:
    """The Gram matrix of the columns, each times a power of two that keeps its squares in range."""
    gram, tally = _audited_gram(rows, shift)
    if gram.ndim == 1 and rows.layout:
        gram = assemble(rows.layout, gram)
    audit = Audit.from_tally(tally)
    scale = np.ones(rows.width)
    least, most = SAFE_SQUARES
    unsafe = ~((gram.diagonal() > least) & (gram.diagonal() < most))
    if rows.layout:  # a level without rows needs no second look
        unsafe &= (gram.diagonal() != 0) | np.isin(np.arange(rows.width), rows.layout.places)
    if audit.used and not audit.refused and unsafe.any():
        columns = np.flatnonzero(unsafe)
        peak = to_host(rows.reduce(_peak, columns, shift=shift, merge=maximum))
        if peak.any():
            scale[columns] = np.ldexp(1.0, np.minimum(-np.frexp(peak)[1], 1000))
            gram = to_host(rows.reduce(_gram, scale, shift=shift, merge=add_each)[0])
            refuse_overflow(np.isfinite(gram.diagonal()[1:]), rows.sheet.labels)
    return gram, scale, audit


def _audited_gram(rows: Rows, shift: Floats) -> tuple[Floats, Floats]:
    """The Gram matrix and the tally. Gaps are looked for only once one has shown in a product.

    The host looks at each block's product. A device, which would have to wait for that, looks at their sum.
    """
    found_gaps = threading.Event()
    if rows.sheet.keys or rows.excluded:  # their gaps would not show
        found_gaps.set()

    def kernel(block: Block) -> tuple[Array, Array]:
        gram, tally = _gram(block)
        if (
            tally is None
            and block.xp is np
            and not np.isfinite(gram.sum() if gram.ndim == 1 else gram.trace())
        ):
            found_gaps.set()
            return _gram(rows.load(block.span, shift))
        if tally is None:
            tally = rows.sheet.empty_tally(block.xp)
            tally[-1] = block.values.shape[1] if block.weights is None else (block.weights > 0).sum()
        return gram, tally

    while True:
        screened = found_gaps.is_set()
        sums = rows.reduce(kernel, shift=shift, merge=add_each, screen=found_gaps.is_set, keeps_codes=True)
        gram, tally = map(to_host, sums)
        if screened or rows.xp is np or np.isfinite(gram).all():
            return gram, tally
        found_gaps.set()


def _cholesky(unit: Floats) -> tuple[Floats, float]:
    """The upper triangular root of a matrix with a unit diagonal, and the trace of its inverse."""
    with single_threaded_blas():  # SciPy has threads of its own, which would spin against NumPy's
        triangle, failed = lapack.dpotrf(unit)
        return triangle, np.inf if failed else float(np.square(lapack.dtrtri(triangle)[0]).sum())


def _careful(rows: Rows, shift: Floats, unit: Floats, to_unit: Floats, *, screen: bool) -> Floats:
    """The triangular root of `unit`, the Gram matrix of `to_unit @ block`, to full accuracy."""
    spectrum, axes = np.linalg.eigh(unit)
    weak = int(np.searchsorted(spectrum, spectrum[-1] / STRONG_CONDITION**2))
    rotation = axes.T @ to_unit
    if 3 * weak > len(unit):
        gram = to_host(rows.reduce(_rotated_gram, rotation, shift=shift, screen=screen))
    else:
        own, across = map(
            to_host, rows.reduce(_weak_products, rotation[:weak], shift=shift, merge=add_each, screen=screen)
        )
        gram = axes.T @ unit @ axes
        gram[:, :weak] = rotation @ across
        gram[:weak] = gram[:, :weak].T
        gram[:weak, :weak] = own
    return triangular(gram_root(gram) @ axes.T)


def gram_root(gram: Floats) -> Floats:
    """A square root of a Gram matrix that may be singular, accurate for each column's own length."""
    lengths = np.sqrt(gram.diagonal())
    divisor = np.where(lengths > 0, lengths, 1.0)
    spectrum, axes = np.linalg.eigh(gram / divisor / divisor[:, None])
    return np.sqrt(np.maximum(spectrum, 0.0))[:, None] * axes.T * lengths


def _gram(block: Block, scale: Array | None = None) -> tuple[Array, Array]:
    if isinstance(block.values, Coded) and scale is None:
        return products(block.values), block.tally
    values = dense(block.values) if scale is None else dense(block.values) * scale[:, None]
    width, tiles = len(values), values.shape[1] // TILE_ROWS
    if block.xp is not np or width > NARROW_WIDTH or not tiles:
        return values @ values.T, block.tally
    # For few columns BLAS's general product of small tiles, which skips packing, is faster than its
    # symmetric one. Leaving out the first row keeps NumPy from choosing the symmetric one.
    stack = values[:, : tiles * TILE_ROWS].reshape(width, tiles, TILE_ROWS).transpose(1, 0, 2)
    rest = values[:, tiles * TILE_ROWS :]
    gram = rest @ rest.T
    gram[1:] += (stack[:, 1:] @ stack.transpose(0, 2, 1)).sum(axis=0)
    gram[0] = np.append(values[0] @ values[0], gram[1:, 0])
    return gram, block.tally


def _peak(block: Block, columns: Array) -> Array:
    return block.xp.abs(dense(block.values)[columns]).max(axis=1)


def _rotated_gram(block: Block, rotation: Array) -> Array:
    rotated = project(rotation, block.values)
    return rotated @ rotated.T


def _weak_products(block: Block, rotation: Array) -> tuple[Array, Array]:
    weak = project(rotation, block.values)
    return weak @ weak.T, cross(block.values, weak)
