"""Plain `ridge` for the many groups of `by=` at once, with each group's own lambda if it is to be chosen.

With C the correlations of a group's terms, the slopes on columns of length one are (C + a I)^-1 X'y. Here `a`
is lambda over the squared length that `scale=` gives a column.
"""

import numpy as np
from numpy.polynomial import chebyshev

from .._blocks.arrays import namespace
from .._core.stacked import Stacked
from .._kernels.factorize import FAST_VIF_SUM
from .._kernels.leverage import ridge_errors
from .._kernels.stack import Padded, cholesky, invert_triangles, stack_scores
from .._passes import Steps
from .._table import Many
from .._types import Array, Bools, Floats
from .interpolation import Axis, last_terms, series
from .ridge import coefficient_columns
from .spectrum import Ridge

ACCURACY = 1e-13  # that the series of each curve of errors aims for
MOST_NODES = 200  # enough for that accuracy up to a condition number of 1e8
# Leaving out a row can shrink the least eigenvalue by one less its leverage. The series allows for leverages
# up to 5/6, and a group with a higher one shows itself by the last terms of its series.
LEVERAGE_MARGIN = 6.0
CLEAR = 1e-8  # an error of a curve under this share of the depth of its minimum leaves lambda six digits


def ridge(stacked: Stacked, options: Ridge, lam: float | str) -> Steps[Many | None]:
    """The tables of `ridge`, or None for options that need each group's own spectrum."""
    plain = options.penalty is None and options.scale in ("std", "unit")
    by_row = lam == "loocv" and stacked.setting.time is None
    if not plain or (isinstance(lam, str) and not by_row) or not len(stacked.groups):
        return None
    weight = stacked.stack.weight[:, None]
    squared_length = weight if options.scale == "std" else np.ones_like(weight)
    if isinstance(lam, str):
        added, done = yield from _search(stacked)
        lams = added * squared_length
    else:
        added, done, lams = lam / squared_length, None, np.full(weight.shape, lam)
    fit = stacked.fit(_solution(stacked, added))
    spread = fit.spread()
    se, vif = spread * stacked.sigma[:, None], np.square(spread[:, 1:] * stacked.norms)
    scales = stacked.norms / np.sqrt(squared_length)
    columns = coefficient_columns(fit.coefficients(), se, vif, scales, fit.y_mean[:, None], lams)
    return stacked.many(columns, done=done)


def _solution(stacked: Stacked, added: Floats) -> Floats:
    """(C + a I)^-1 R' for each group, where R is the root of C."""
    root, identity = stacked.basis.triangle, np.eye(stacked.size)
    # Work with (C + a I) / (1 + a), which stays finite at an infinite lambda.
    data, penalty = (1 / (1 + added))[:, :, None], (1 / (1 + 1 / added))[:, :, None]
    across = root.swapaxes(1, 2)
    inverse = invert_triangles(cholesky(data * (across @ root) + penalty * identity))
    solution = data * (inverse @ (inverse.swapaxes(1, 2) @ across))
    if (weak := stacked.vif_sums > FAST_VIF_SUM).any():  # C has lost too many digits, and its root has not
        both = [np.sqrt(data[weak]) * root[weak], np.sqrt(penalty[weak]) * identity]
        q, triangle = np.linalg.qr(np.concatenate(both, axis=1))
        solution[weak] = (
            np.sqrt(data[weak]) * invert_triangles(triangle) @ q[:, : stacked.size].swapaxes(1, 2)
        )
    return np.asarray(solution)


def _search(stacked: Stacked) -> Steps[tuple[Floats, Bools]]:
    """Each group's `a` of least leave-one-out error, and whether that is settled.

    Ill-conditioned groups have a pass of their own, since they need many more nodes than the others.
    """
    added, settled = np.zeros((len(stacked.groups), 1)), np.zeros(len(stacked.groups), dtype=bool)
    weak = stacked.vif_sums > FAST_VIF_SUM
    for chosen, spectra in ((~weak, _quick_spectra), (weak, _careful_spectra)):
        if chosen.any():
            some = stacked.among(chosen)
            added[chosen], settled[chosen] = yield from _interpolate(some, *spectra(some.basis.triangle))
    return added, settled


def _quick_spectra(roots: Floats) -> tuple[Floats, Floats]:
    """The squared singular values in rising order, and the left singular vectors."""
    squares, axes = np.linalg.eigh(roots @ roots.swapaxes(1, 2))
    return squares, axes


def _careful_spectra(roots: Floats) -> tuple[Floats, Floats]:
    """The same, at twice the cost and without squaring the condition number."""
    axes, singular, _ = np.linalg.svd(roots)
    return np.square(singular[:, ::-1]), axes[:, :, ::-1]


def _interpolate(stacked: Stacked, squares: Floats, axes: Floats) -> Steps[tuple[Floats, Bools]]:
    """Measure each group's error at Chebyshev nodes in one pass, and find the minimum of their series."""
    axis = Axis(squares[:, :1] / LEVERAGE_MARGIN, squares[:, -1:] * 1.5)
    nodes = axis.lams(chebyshev.chebpts2(min(axis.nodes(ACCURACY), MOST_NODES)))
    # The intercept and the residual join the components, with the values that make the kernel's formula hold:
    # no lambda takes anything from the intercept, and the whole residual stays in the error.
    target = np.pad((stacked.y_inside[:, None, :] @ axes)[:, 0], ((0, 0), (1, 1)), constant_values=1.0)
    sums = yield stacked.summed(_errors, stacked.stack.shift, stacked.scoring(axes), target, squares, nodes)
    stacked.check_rows(sums)
    x, settled = _least(series(sums[:, :-1]))
    return np.where(settled, axis.lams(x[:, None])[:, 0], 0.0)[:, None], settled


def _errors(
    padded: Padded, shift: Array, scoring: Array, target: Array, squares: Array, nodes: Array
) -> Array:
    """Each group's sum of squared leave-one-out errors at its nodes, and then its checksum."""
    xp = namespace(shift)
    shrunk = xp.zeros((*nodes.shape, target.shape[1]))  # the share of each component that a lambda takes away
    shrunk[:, :, 1:-1], shrunk[:, :, -1] = 1 / (1 + squares[:, None, :] / nodes[:, :, None]), 1.0
    scores, checksum = stack_scores(padded, shift, scoring)
    errors = ridge_errors(scores, shrunk * target[:, None, :], shrunk)
    squared = (errors[:, :, None, :] @ errors[:, :, :, None])[:, :, 0, 0]
    return xp.concatenate([squared, checksum[:, None]], axis=1)


def _least(curves: Floats) -> tuple[Floats, Bools]:
    """Where each Chebyshev series is least, and whether its own error leaves that beyond doubt."""
    degree, error = curves.shape[1] - 1, last_terms(curves)
    grid = chebyshev.chebpts2(6 * degree)  # several points for each wiggle that a series can have
    values = np.nan_to_num(curves @ chebyshev.chebvander(grid, degree).T, nan=np.inf)
    # Any dip of the grid within 0.1% of the least value could hide the true minimum between its points.
    lowest = values.min(axis=1, keepdims=True)
    group, start = np.nonzero(values <= lowest + 1e-3 * np.abs(lowest))
    below, above = np.maximum(start - 1, 0), np.minimum(start + 1, len(grid) - 1)
    dips = values[group, start] <= np.minimum(values[group, below], values[group, above])
    group, start, below, above = group[dips], start[dips], below[dips], above[dips]

    candidates, x = curves[group].T, grid[start]
    first, second = (chebyshev.chebder(candidates, order) for order in (1, 2))
    for _ in range(5):  # Newton's method, between the neighbours on the grid
        slope, bend = (chebyshev.chebval(x, each, tensor=False) for each in (first, second))
        x, before = np.clip(x - slope / np.abs(bend), grid[below], grid[above]), x
    least = chebyshev.chebval(x, candidates, tensor=False)

    # Every group has a dip. Take its lowest, which must beat the others by far more than the error.
    order = np.lexsort([least, group])
    best = order[np.searchsorted(group[order], np.arange(len(curves)))]
    tied = np.bincount(group, least <= (least[best] + 1e3 * error)[group], minlength=len(curves))
    x, before, slope, least = x[best], before[best], slope[best], least[best]
    # At an end, the slope of a series can be off by its error times the square of its degree.
    at_an_end = (np.abs(x) == 1) & (error * degree**2 < 1e-3 * np.abs(slope))
    depth = values[:, [0, -1]].min(axis=1) - least
    inside = (np.abs(x) < 1) & (error < CLEAR * depth) & (np.abs(x - before) < 1e-9)
    return x, (tied == 1) & (at_an_end | inside)
