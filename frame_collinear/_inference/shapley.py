"""Shapley shares of R²: what each set of terms adds to the fit, averaged over all orders of entry.

The sets are called *players*, as in game theory. Everything here works on a *root*: an upper triangular
matrix R of full rank with R'R = X'X, and one more column that holds the target's coordinates in R's rows.
The target has length one, so the R² of the first k terms is the sum of its first k squared coordinates.
Other subsets are reached by rotating the root. That keeps the digits which sweeping X'X would lose on
nearly dependent columns.
"""

from collections.abc import Callable, Iterator
from math import comb

import numpy as np

from .._core.linalg import invert_triangle
from .._kernels.factor import triangular
from .._types import Floats, Ints

STACK_CELLS = 2**19  # a larger stack of roots is worked on in halves, to bound memory and stay near the cache

# Rough times in seconds. Their ratios choose between two ways of rotating a stack.
NUMPY_ROTATION, NUMPY_CELL = 1.2e-5, 4e-9  # of one Givens rotation of a stack, and of each cell that it turns
LAPACK_CALL, LAPACK_CELL, LAPACK_FLOP = 1e-6, 3e-8, 1e-10


def exact_shares(root: Floats, widths: Ints, advance: Callable[[int], None]) -> Floats:
    """The share of each player, from the R² of all subsets. Player i has the next `widths[i]` terms.

    Wide players should come first, while there are still few subsets to keep a root for.
    """
    return shares_of(_subset_r2(root[:, :, None], np.zeros(1), widths, advance)[:, 0])


def shares_of(r2: Floats) -> Floats:
    """The share of each player, given the R² of each subset.

    With m players, the share of i is the sum of (R²(S + i) - R²(S)) / (m C(m - 1, |S|)) over the subsets S
    without i.
    """
    count = len(r2).bit_length() - 1
    sizes = np.zeros(1, dtype=np.uint8)
    for _ in range(count - 1):
        sizes = np.concatenate([sizes, sizes + 1])
    weights = np.array([1 / (count * comb(count - 1, size)) for size in range(count)])[sizes]
    shares = np.empty(count)
    for player in range(count):
        pairs = r2.reshape(-1, 2, 2**player)  # bit i of a subset's number says whether it has player i
        shares[player] = weights @ (pairs[:, 1] - pairs[:, 0]).ravel()
    return np.maximum(shares, 0.0)


def exact_seconds(widths: Ints) -> float:
    """About how long `exact_shares` takes."""
    left = widths.sum() - np.cumsum(widths)
    steps = enumerate(zip(left.tolist(), widths.tolist(), strict=True))
    return sum(min(_rotation_seconds(terms, width, 2**i)) for i, (terms, width) in steps)


def _subset_r2(stack: Floats, r2: Floats, widths: Ints, advance: Callable[[int], None]) -> Floats:
    """The R² that results from adding each subset of the remaining players to each model of a stack.

    Along its last axis `stack` holds a root for each model: that of the remaining terms, given the model's
    own. `r2` is what each model explains already. The result is subsets by models.
    """
    models = len(r2)
    if not len(widths):
        advance(models)
        return r2[None, :]
    if stack.size > STACK_CELLS and models > 1:
        halves = slice(models // 2), slice(models // 2, None)
        return np.hstack([_subset_r2(stack[:, :, half], r2[half], widths, advance) for half in halves])
    width = int(widths[0])
    gain = np.square(stack[:width, -1]).sum(axis=0)
    stack = np.concatenate([_without_first(stack, width), stack[width:, width:]], axis=2)
    return _subset_r2(stack, np.concatenate([r2, r2 + gain]), widths[1:], advance).reshape(-1, models)


def _rotation_seconds(terms: int, width: int, models: int) -> tuple[float, float]:
    """The time to make a stack triangular again after `width` terms left it: by Givens, and by LAPACK."""
    cells = (terms + width) * (terms + 1)
    givens = width * terms * (NUMPY_ROTATION + NUMPY_CELL * (terms + 6) * models)
    return givens, models * (LAPACK_CALL + cells * (LAPACK_CELL + 2 * terms * LAPACK_FLOP))


def _without_first(stack: Floats, width: int) -> Floats:
    """The roots of a stack when their first `width` terms are left out of the model."""
    terms, models = len(stack) - width, stack.shape[2]
    by_givens, by_lapack = _rotation_seconds(terms, width, models)
    if by_lapack < by_givens:
        return np.moveaxis(triangular(np.moveaxis(stack[:, width:], 2, 0))[:, :terms], 0, 2)
    stack = stack[:, width:].copy()
    for column in range(terms):
        for row in range(column + width, column, -1):  # each column now reaches `width` rows too far down
            upper, lower = stack[row - 1, column:], stack[row, column:]
            length = np.sqrt(upper[0] ** 2 + lower[0] ** 2)  # not zero, since the root has full rank
            cosine, sine = upper[0] / length, lower[0] / length
            upper[:], lower[:] = cosine * upper + sine * lower, cosine * lower - sine * upper
    return stack[:terms]


def sampled_shares(root: Floats, players: list[Ints], random: np.random.Generator) -> Iterator[Floats]:
    """Yield independent, unbiased estimates of the shares, each from one random order of the players.

    The plain estimate is what each player adds at its own place in the order. It is very skewed, because
    among correlated columns the first few take nearly all. So each player is instead tried at *every* place
    among the others, and its gains are averaged. One QR decomposition and its inverse give them all.
    """
    widths = np.array([len(terms) for terms in players])
    while True:
        order = random.permutation(len(players))
        columns = np.concatenate([*(players[i] for i in order), [-1]])
        shares = np.empty(len(players))
        shares[order] = _mean_gains(triangular(root[:, columns]), widths[order])
        yield shares


def _mean_gains(root: Floats, widths: Ints) -> Floats:
    """Each player's gain in R², averaged over the places that it can take while the others keep their order.

    At an earlier place, which starts at row k, the gain is the squared length of the target's projection on
    the player's columns of R, within the rows from k on. At a later place, which ends at row k, it is that of
    the projection on the player's rows of the inverse of R, within the coordinates before k.
    """
    ends = np.cumsum(widths)
    triangle, target, starts = root[: ends[-1], :-1], root[: ends[-1], -1], ends - widths
    inverse, places = invert_triangle(triangle), np.arange(len(widths))
    totals = np.empty(len(widths))

    single = places[widths == 1]  # for these the projections are ratios of running sums
    columns, rows = triangle[::-1, starts[single]], inverse[starts[single]].T
    earlier = _running_projections(columns, target[::-1])[::-1][starts]
    later = _running_projections(rows, target)[ends - 1]
    totals[single] = np.where(places[:, None] <= single, earlier, later).sum(axis=0)

    for player in places[widths > 1].tolist():
        start, end = starts[player], ends[player]
        columns, rows = triangle[:end, start:end][::-1], inverse[start:end, start:].T
        totals[player] = _summed_projections(columns, target[:end][::-1], end - starts[: player + 1])
        totals[player] += _summed_projections(rows, target[start:], ends[player + 1 :] - start)
    return totals / len(widths)


def _running_projections(columns: Floats, target: Floats) -> Floats:
    """At [k, j], the squared length of the projection of `target[:k + 1]` on `columns[:k + 1, j]`."""
    squares = np.cumsum(np.square(columns), axis=0)
    return np.square(np.cumsum(columns * target[:, None], axis=0)) / np.where(squares > 0, squares, 1.0)


def _summed_projections(columns: Floats, target: Floats, counts: Ints) -> float:
    """The sum over k in `counts` of the squared length of the projection of `target[:k]` on `columns[:k]`.

    The first rows of `columns` form a regular square, and no k is smaller than their number.
    """
    width = columns.shape[1]
    extra = len(columns) - width
    if extra**2 < len(counts) * width**2:  # one QR decomposition `extra` wide is cheaper than one for each k
        # The first rows alone are fitted exactly. The residual sum of squares of more rows is then the sum of
        # their squared recursive residuals, which are the errors of that exact fit made uncorrelated.
        predictors = np.linalg.solve(columns[:width].T, columns[width:].T)
        errors = target[width:] - target[:width] @ predictors
        recursive = errors @ invert_triangle(triangular(np.vstack([np.eye(extra), predictors])))
        rss = np.cumsum(np.append(0.0, np.square(recursive)))
        return float((np.cumsum(np.square(target))[counts - 1] - rss[counts - width]).sum())
    both, total = np.column_stack([columns, target]), 0.0
    step = max(1, STACK_CELLS // both.size)
    for first in range(0, len(counts), step):
        kept = np.arange(len(both)) < counts[first : first + step, None]
        roots = triangular(both * kept[:, :, None])
        total += np.square(roots[:, :width, -1]).sum()
    return total
