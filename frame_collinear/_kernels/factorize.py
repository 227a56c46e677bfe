"""From rows to their factor, by the cheapest route that keeps the digits.

*Direct.* A few rows are decomposed as they are, by Householder reflections.

*Fast.* One pass sums the Gram matrix, and Cholesky gives its root. The relative error of that is about the
machine epsilon times the sum of the VIFs, the target's included.

*Preconditioned.* Where a sample of the rows shows that this would be too much, the one pass first replaces
each nearly dependent column by its residual on the others, as the sample estimates it. The new columns are
well conditioned, so Cholesky is accurate on them, and the replacement is undone on the root.

*Careful.* Otherwise a second pass measures the weak directions of the Gram matrix on the rows themselves.
Those directions are short but nearly orthogonal, so their own Gram matrix is well conditioned once scaled.

The last two are as accurate as the first. A device only multiplies; every decomposition runs on the host.
"""

from typing import Any

import numpy as np
from scipy.linalg import lapack, solve_triangular

from .._blocks.arrays import to_host
from .._blocks.coded import Coded, Values, cross, dense, project
from .._blocks.rows import Block, Rows, add_each
from .._blocks.strips import unbuffered
from .._blocks.threads import single_threaded_blas
from .._passes import Pass, Steps, block_pass, drive
from .._types import Array, Floats
from .direct import factorize_directly
from .factor import EPSILON, Factor, check_size, refuse_overflow, triangular
from .gram import Gram, Replacement, audited_gram, in_range, scaled_gram

DIRECT_CELLS = 60_000  # up to here Householder reflections take under a millisecond
FAST_VIF_SUM = 1e5  # a condition number of about 500, at which Cholesky keeps ten digits
STRONG_CONDITION = 100.0  # directions within this ratio of the strongest keep twelve digits as they are
SAMPLE_ROWS = 128  # enough to guess each mean to a tenth of a standard deviation
SAMPLED_PER_COLUMN = 8  # such a sample has each singular value right to within about a third
LEAST_ROWS_PER_SAMPLED = 25  # with fewer rows than this, studying a sample would not pay
SAMPLE_PIVOT = 1e-14  # a column of which the others leave a smaller share may be exactly dependent
FAR_COSINE = 0.99  # with the ones: the shift is 7 deviations from the mean, and centring costs two digits
MOST_RESHIFTS = 3  # each gains up to sixteen digits of a mean


def factorize(rows: Rows, shift: Floats | None = None) -> Factor:
    """The factor of these rows. `shift` is a guess of their means; without one, a sample gives it."""
    count = len(rows)
    check_size(min(count, rows.width - 2))
    with np.errstate(all="ignore"):
        if count <= rows.width:
            with unbuffered():
                return factorize_directly(rows)
        if rows.xp is np and count * rows.width <= DIRECT_CELLS:
            return factorize_directly(rows)
        if shift is None:
            shift = _mean(rows.load(_sample(rows, SAMPLE_ROWS), np.zeros(rows.width - 1), scaled=False))
        return _preconditioned(rows, shift) or _by_gram(rows, shift)


def _sample(rows: Rows, count: int) -> Any:
    """The span of about so many rows, evenly spread. An odd step does not fall in with alternating rows."""
    return rows.span(0, len(rows), max(1, len(rows) // count) | 1)


def _mean(block: Block) -> Floats:
    """The weighted mean of an unscaled block. It is exact for a constant column, and zero without rows."""
    values = dense(block.values)
    weights = values[0] if block.weights is None else block.weights
    first = values[1:, weights.argmax()]
    mean = to_host(first + (values[1:] - first[:, None]) @ (weights / weights.sum()))
    return np.where(np.isfinite(mean), mean, 0.0)


def _preconditioned(rows: Rows, shift: Floats) -> Factor | None:
    """The factor by the preconditioned route. None if it is not needed, or if the sample has misled."""
    sampled = max(SAMPLED_PER_COLUMN * rows.width, SAMPLE_ROWS)
    if rows.xp is not np or rows.layout or len(rows) < LEAST_ROWS_PER_SAMPLED * sampled:
        return None
    replacement = _residuals_in(dense(rows.load(_sample(rows, sampled), shift).values))
    if replacement is None:
        return None
    gram, audit = audited_gram(rows, shift, replacement)
    if audit.refused:
        return Factor.empty(audit, len(shift))
    if not in_range(gram.diagonal()).all():
        return None
    lengths = np.sqrt(gram.diagonal())
    triangle, vif_sum = _cholesky(gram / lengths / lengths[:, None])
    if not vif_sum <= FAST_VIF_SUM:
        return None
    mixing = np.eye(rows.width)
    mixing[replacement.columns] = replacement.combinations
    # Undo the replacement in unit columns, so that the solver's pivoting does not depend on their units.
    own = np.sqrt(np.square(np.linalg.inv(mixing)) @ gram.diagonal())
    root = triangular(np.linalg.solve(mixing * own / lengths[:, None], triangle.T).T) * own
    error = EPSILON * max(4 * vif_sum, STRONG_CONDITION**2)
    return Factor.of(audit, float(gram[0, 0]), shift, root[0, 1:] / root[0, 0], root[1:, 1:], error)


def _residuals_in(sample: Floats) -> Replacement | None:
    """The replacement that makes a sample well conditioned. None if it is so already, or is singular."""
    gram = sample @ sample.T
    if not in_range(gram.diagonal()).all():
        return None
    lengths = np.sqrt(gram.diagonal())
    unit = gram / lengths / lengths[:, None]
    if _cholesky(unit)[1] <= FAST_VIF_SUM:
        return None
    unit[0, 0] += 4 * EPSILON  # the ones are taken first, and so are never replaced
    root, order, rank, _ = lapack.dpstrf(unit, tol=SAMPLE_PIVOT)
    if rank < len(unit) or order[0] != 1:
        return None
    # Row j of this gives the residual of the jth column in `order` on those before it, with length one.
    residuals = solve_triangular(np.triu(root), np.eye(rank)).T
    weak = np.cumsum(np.square(residuals).sum(axis=1)) > STRONG_CONDITION**2
    combinations = np.zeros((int(weak.sum()), rank))
    combinations[:, order - 1] = residuals[weak]
    columns = order[weak] - 1
    return Replacement(columns, combinations / lengths * lengths[columns, None])


def _by_gram(rows: Rows, shift: Floats) -> Factor:
    """The factor by the fast or the careful route. A shift that proves far from the mean is corrected."""
    shiftable = np.isin(np.arange(1, rows.width), rows.layout.places) if rows.layout else True
    shift = shift * shiftable  # codes are only counted, which is exact
    for attempt in range(MOST_RESHIFTS + 1):
        gram = scaled_gram(rows, shift)
        matrix, scale, audit = gram
        if not audit.used or audit.refused:
            return Factor.empty(audit, len(shift))
        lengths = np.sqrt(matrix.diagonal())
        mean = shift + matrix[0, 1:] / matrix[0, 0] * (scale[0] / scale[1:])
        far = (np.abs(matrix[0, 1:]) > FAR_COSINE * lengths[0] * lengths[1:]) & (mean != shift) & shiftable
        if not far.any() or attempt == MOST_RESHIFTS:
            break
        shift = np.where(far, mean, shift)
    factor = drive(factor_of_gram(gram, shift, screen=audit.dropped > 0), lambda request: request.run(rows))
    refuse_overflow(np.isfinite(factor.root).all(axis=0) & np.isfinite(factor.shift), rows.sheet.labels)
    return factor


def factor_of_gram(gram: Gram, shift: Floats, *, screen: bool) -> Steps[Factor]:
    """The factor of the blocks that have this Gram matrix, which is overwritten. It may take one pass."""
    matrix, scale, audit = gram
    lengths, weight = np.sqrt(matrix.diagonal()), float(matrix[0, 0] / scale[0] ** 2)
    live = np.flatnonzero(lengths)  # the columns that are not all zeros
    among: Any = np.s_[:, :] if len(live) == len(matrix) else np.ix_(live, live)
    unit = matrix[among]
    unit /= lengths[live]
    unit /= lengths[live, None]
    root, vif_sum = _cholesky(unit)
    error = 4 * EPSILON * vif_sum
    if not vif_sum <= FAST_VIF_SUM:
        to_unit = np.zeros((len(live), len(matrix)))
        to_unit[np.arange(len(live)), live] = scale[live] / lengths[live]
        root = yield from _careful(unit, to_unit, shift=shift, screen=screen)
        error = EPSILON * STRONG_CONDITION**2
    root *= (lengths / scale)[live]
    if len(live) < len(matrix):
        of_live, root = root, np.zeros_like(matrix)
        root[among] = of_live
    return Factor.of(audit, weight, shift, root[0, 1:] / root[0, 0], root[1:, 1:], error)


def _cholesky(unit: Floats) -> tuple[Floats, float]:
    """The upper triangular root of a matrix with a unit diagonal, and the sum of the VIFs."""
    with single_threaded_blas():  # SciPy has threads of its own, which would spin against NumPy's
        triangle, failed = lapack.dpotrf(unit)
        return triangle, np.inf if failed else float(np.square(lapack.dtrtri(triangle)[0]).sum())


def _careful(unit: Floats, to_unit: Floats, **options: Any) -> Steps[Floats]:
    """The triangular root of `unit`, which is the Gram matrix of `to_unit @ block`, to full accuracy."""
    spectrum, axes = np.linalg.eigh(unit)
    weak = int(np.searchsorted(spectrum, spectrum[-1] / STRONG_CONDITION**2))
    rotation = axes.T @ to_unit
    if 3 * weak > len(unit):  # measuring every direction then takes fewer operations
        gram = yield block_pass(_rotated_gram, rotation, **options)
    else:

        def run(rows: Rows) -> tuple[Floats, ...]:
            return tuple(
                map(to_host, rows.reduce(_weak_products, rotation[:weak], merge=add_each, **options))
            )

        among_weak, with_columns = yield Pass(run, add_each)
        gram = axes.T @ unit @ axes
        gram[:, :weak] = rotation @ with_columns
        gram[:weak] = gram[:, :weak].T
        gram[:weak, :weak] = among_weak
    return triangular(gram_root(gram) @ axes.T)


def gram_root(gram: Floats) -> Floats:
    """A square root of a Gram matrix that may be singular, accurate relative to each column's own length."""
    lengths = np.sqrt(gram.diagonal())
    divisor = np.where(lengths > 0, lengths, 1.0)
    spectrum, axes = np.linalg.eigh(gram / divisor / divisor[:, None])
    return np.sqrt(np.maximum(spectrum, 0.0))[:, None] * axes.T * lengths


def _rotated_gram(block: Block, rotation: Array) -> Array:
    rotated = project(rotation, _subtracted(block.values))
    return rotated @ rotated.T


def _weak_products(block: Block, rotation: Array) -> tuple[Array, Array]:
    values = _subtracted(block.values)
    weak = project(rotation, values)
    return weak @ weak.T, cross(values, weak)


def _subtracted(values: Values) -> Values:
    """Take the fixed effects off coded columns before a rotation, and not after it.

    A column that the effects explain is only rounding, so the rotation magnifies it by 1e16. Subtracting
    afterwards would spread an error of that size over every column.
    """
    return dense(values) if isinstance(values, Coded) and values.less is not None else values
