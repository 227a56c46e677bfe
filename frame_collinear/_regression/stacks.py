"""`ols` and `ridge` for many regular groups at once."""

from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from .._blocks.arrays import to_host
from .._blocks.groups import Key
from .._blocks.rows import Rows
from .._core.stacked import Stacked
from .._kernels.fingerprint import changed
from .._kernels.stack import Padded, cholesky, each_stack, invert_triangles, weighted
from .._passes import Pass, Steps
from .._table import Many
from .._types import Bools, Floats, Ints
from .estimates import Estimates
from .interpolation import MOST_NODES, Axis, last_terms, series
from .ridge import coefficient_columns
from .spectrum import Ridge

ACCURACY = 1e-13
LEVERAGE_MARGIN = 6.0  # the axis allows for a leverage of one less its inverse
CLEAR = 1e-8  # the error of a curve, as a share of the depth of its minimum, that leaves lambda six digits


def ols(stacked: Stacked, level: float) -> Many:
    """The result of `ols`."""
    coef, se = stacked.in_units(np.einsum("gij,gj->gi", stacked.inverse, stacked.inside), stacked.inverse)
    vif = np.pad(stacked.vifs, ((0, 0), (1, 0)), constant_values=np.nan)
    columns = Estimates(coef, se, stacked.residual_df, np.ones(coef.shape, dtype=bool)).columns(level)
    return stacked.many({**columns, "vif": vif, "estimable": np.ones(coef.shape, dtype=bool)})


def ridge(stacked: Stacked, family: Ridge, lam: float | str) -> Steps[Many | None]:
    """Plain `ridge`. With C the correlations, the slopes are (C + a I)^-1 X'y."""
    plain = family.penalty is None and family.scale in ("std", "unit")
    if not plain or (isinstance(lam, str) and lam != "loocv") or not len(stacked.groups):
        return None
    if isinstance(lam, str) and stacked.timed:
        return None
    # The squared length of a scaled column.
    length = stacked.weight if family.scale == "std" else np.ones_like(stacked.weight)
    across = stacked.unit.swapaxes(1, 2)
    gram = across @ stacked.unit
    if isinstance(lam, str):
        added, done = yield from _search(stacked, gram)
        lams = added * length
    else:
        added, done, lams = lam / length, None, np.full(length.shape, lam)
    share = (1 / (1 + added))[:, :, None]  # which keeps an infinite lambda finite
    inverse = invert_triangles(cholesky(share * gram + (1 - share) * np.eye(gram.shape[1])))
    loadings = share * (inverse @ (inverse.swapaxes(1, 2) @ across))
    coef, se = stacked.in_units(np.einsum("gij,gj->gi", loadings, stacked.inside), loadings)
    vif, scales = np.einsum("gij,gij->gi", loadings, loadings), stacked.norms / np.sqrt(length)
    return stacked.many(coefficient_columns(coef, se, vif, scales, stacked.y_mean, lams), done=done)


def _search(stacked: Stacked, gram: Floats) -> Steps[tuple[Floats, Bools]]:
    """Each group's a of least leave-one-out error, from one pass, and whether that pass has settled it."""
    squares, axes = np.linalg.eigh(gram)
    axis = Axis(squares[:, :1] / LEVERAGE_MARGIN, squares[:, -1:] * 1.5)
    nodes = axis.lams(chebyshev.chebpts2(min(axis.nodes(ACCURACY), MOST_NODES)))
    (count, size), stack = squares.shape, stacked.stack
    components = (axes / np.sqrt(squares)[:, None, :]).swapaxes(1, 2)
    target = np.einsum("gkj,gij,gi->gk", components, stacked.unit, stacked.inside, optimize=True)
    # The map from a group's rows to its components, then to the OLS residual.
    scoring = np.zeros((count, size + 1, 1 + stack.shift.shape[1]))
    scoring[:, :size, 1 : size + 1] = components / stacked.norms[:, None, :]
    scoring[:, size, size + 1] = 1 / stacked.y_norm[:, 0]
    scoring[:, size] -= np.einsum("gk,gkj->gj", target, scoring[:, :size])
    scoring[:, :, 0] = -np.einsum("gkj,gj->gk", scoring[:, :, 1:], stack.offset)
    places = dict(zip(stack.keys, range(count), strict=True))
    sums = yield Pass(
        partial(_errors, places, (stack.shift, stacked.weight, scoring, target, squares, nodes))
    )
    if not np.abs(sums[:, -1] - size - stacked.rss[:, 0]).max() < 1e-6:
        raise changed()
    x, settled = _least(series(sums[:, :-1]))
    return np.where(settled, axis.lams(x[:, None])[:, 0], 0.0)[:, None], settled


def _errors(places: dict[Key, int], operands: tuple[Floats, ...], rows: Rows) -> Floats:
    """Each group's errors at its nodes, then the sum of its squared scores, which the factor foretells."""
    xp, groups = rows.xp, rows.groups()
    owners = np.array([places.get(key, -1) for key in groups.keys])

    def work(padded: Padded) -> tuple[Ints, Floats]:
        own = owners[padded.groups]
        shift, weight, scoring, target, squares, nodes = (operand[own] for operand in operands)
        shrunk = np.pad(
            1 / (1 + squares[:, None, :] / nodes[:, :, None]), ((0, 0), (0, 0), (0, 1)), constant_values=1.0
        )
        scores = xp.asarray(scoring) @ weighted(padded, xp.asarray(shift))
        errors: Any = (
            xp.asarray(shrunk * np.pad(target, ((0, 0), (0, 1)), constant_values=1.0)[:, None, :]) @ scores
        )
        scores *= scores
        total = scores.sum(axis=(1, 2))
        scores[:, -1] = 1.0 - scores[:, :-1].sum(axis=1) - padded.weights / xp.asarray(weight)
        errors /= xp.asarray(shrunk) @ scores
        squared = (errors[:, :, None, :] @ errors[:, :, :, None])[:, :, 0, 0]
        return own, to_host(xp.concatenate([squared, total[:, None]], axis=1))

    sums = np.zeros((len(places), operands[-1].shape[1] + 1))
    for own, found in each_stack(rows, groups, np.flatnonzero(owners >= 0), work):
        sums[own] = found
    return sums


def _least(curves: Floats) -> tuple[Floats, Bools]:
    """Where each Chebyshev series is least, and whether its own error leaves that beyond doubt."""
    degree, error = curves.shape[1] - 1, last_terms(curves)
    grid = chebyshev.chebpts2(6 * degree)
    values = curves @ chebyshev.chebvander(grid, degree).T
    best = np.nan_to_num(values, nan=np.inf).argmin(axis=1)
    low, x, high = grid[np.maximum(best - 1, 0)], grid[best], grid[np.minimum(best + 1, len(grid) - 1)]
    first, second = (chebyshev.chebder(curves.T, order) for order in (1, 2))
    for _ in range(5):  # Newton's method, within the bracket
        slope, bend = (chebyshev.chebval(x, each, tensor=False) for each in (first, second))
        x, before = np.clip(x - slope / np.abs(bend), low, high), x
    depth = values[:, [0, -1]].min(axis=1) - chebyshev.chebval(x, curves.T, tensor=False)
    dips = (values[:, 1:-1] <= values[:, :-2]) & (values[:, 1:-1] <= values[:, 2:])
    rivals = (dips & (values[:, 1:-1] < values.min(axis=1, keepdims=True) * (1 + 1e-3))).sum(axis=1)
    at_an_end = (np.abs(x) == 1) & (error * degree**2 < 1e-3 * np.abs(slope)) & (rivals == 0)
    inside = (np.abs(x) < 1) & (error < CLEAR * depth) & (np.abs(x - before) < 1e-9) & (rivals < 2)
    return x, at_an_end | inside
