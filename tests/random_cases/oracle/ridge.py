"""Penalised least squares, and its held-out errors from real refits."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from . import NoAnswer
from .encoding import CATEGORICAL
from .span import Span, lengths

MOST_FORWARD_BLOCKS = 20


def divisors(dense, scale):
    """What each column of x is divided by. A column that does not vary is left alone."""
    sizes = {
        "std": lengths(dense.within) / np.sqrt(dense.w.sum()),
        "unit": lengths(dense.within),
        "minmax": np.ptp(dense.within / dense.root_w[:, None] if dense.model.absorb else dense.x, axis=0),
        None: np.ones(len(dense.names)),
    }[scale]
    return np.where(sizes * ~dense.is_constant > 0, sizes, 1.0)


class Penalty(NamedTuple):
    """Any slopes are `free @ a + root @ b`, and their penalty is |b|²."""

    scales: np.ndarray
    free: np.ndarray
    root: np.ndarray


def ties_terms(penalty):
    """Whether a penalty compares the coefficients of different terms."""
    return penalty in ("equal", "difference") or isinstance(penalty, list)


def penalty_of(dense, penalty=None, scale="auto"):
    """The manual's table of penalties."""
    count = len(dense.names)
    if scale == "auto":
        scale = None if ties_terms(penalty) else "std"
    scales, matrix = divisors(dense, scale), np.eye(count)
    if penalty == "equal":
        matrix = np.eye(count) / count - 1 / count**2
    elif penalty == "difference":
        matrix = np.diff(matrix, axis=0).T @ np.diff(matrix, axis=0)
    elif penalty == "levels":
        for term, own in dense.terms.items():
            if term in CATEGORICAL.values():
                scales[own] = 1.0
                if term != dense.encoding.in_place_of_intercept:
                    if not dense.z.size:
                        raise NoAnswer("intercept")
                    matrix[np.ix_(own, own)] -= 1 / (len(own) + 1)
    elif isinstance(penalty, list):
        if len(penalty) != count:
            raise NoAnswer("penalty")
        matrix = np.array(penalty, dtype=float)
    elif penalty is not None:
        if not set(penalty) <= set(dense.owners):
            raise NoAnswer("penalty")
        matrix = np.diag([float(penalty.get(term, 1)) for term in dense.owners])
    values, vectors = np.linalg.eigh(matrix)
    is_free, vectors = values < 1e-10, vectors / scales[:, None]
    free, root = vectors[:, is_free], vectors[:, ~is_free] / np.sqrt(values[~is_free])
    return Penalty(scales, free, _graded(free, root, lengths(dense.within)) if ties_terms(penalty) else root)


def _graded(free, root, sizes):
    """A root of the same penalty whose later columns mix only the shorter terms, and so keep their digits."""
    longest, others = np.split(np.argsort(-sizes), [free.shape[1]])
    root = root - free @ np.linalg.solve(free[longest], root[longest])
    root[longest], root[others] = 0.0, np.linalg.qr(root[others].T, mode="r").T
    return root


def _svd(matrix):
    """The left vectors, the singular values, and the coefficients by which the matrix gives those vectors.

    With the longest columns first, LAPACK keeps the small singular values of columns in unlike units. But a
    weak vector can still have a little of a long column. A step of refinement takes that out again.
    """
    order = np.argsort(-lengths(matrix))
    left, singular, right = np.linalg.svd(matrix[:, order], full_matrices=False)
    coefficients = right[:, np.argsort(order)].T / singular
    return left, singular, coefficients - coefficients @ np.triu(left.T @ (matrix @ coefficients), 1)


class Ridge:
    """The fit to some rows, for any lambda.

    The columns of `basis` are orthonormal, and are the weighted design times `directions`. A lambda keeps the
    share d² / (d² + lambda) of each, where d is `singular`. What is not penalised has d = inf.
    """

    def __init__(self, dense, penalty, rows=None):
        self.dense, self.penalty = dense, penalty
        span = dense.span if rows is None else dense.span_of(rows)
        z_width = dense.z.shape[1]
        z_rank = int((span.kept < z_width).sum())
        x = span.r @ span.combinations[:, z_width:]  # in the coordinates of span.q, where z comes first
        within = x[z_rank:]

        noise = span.noise[z_width:] * span.equations[z_rank:, z_width:].any(
            axis=0
        )  # a constant is just zero
        free = Span(within @ penalty.free, lengths(noise[:, None] * penalty.free))
        free_slopes = penalty.free[:, free.kept] @ free.inverse
        others = (
            np.linalg.qr(free.q, mode="complete")[0][:, free.rank :] if free.rank else np.eye(len(within))
        )
        left, singular, coefficients = _svd(others.T @ within @ penalty.root)
        slopes = penalty.root @ coefficients
        slopes = np.hstack([free_slopes, slopes - free_slopes @ (free.q.T @ within @ slopes)])
        if len(free.dropped):  # neither the data nor the penalty decides these, so take the least norm
            undecided = np.linalg.qr(penalty.scales[:, None] * penalty.free @ free.null)[0]
            slopes -= undecided / penalty.scales[:, None] @ (undecided.T * penalty.scales @ slopes)

        self.directions = np.zeros((dense.design.shape[1], span.rank))
        self.directions[z_width:, z_rank:] = slopes
        z_inverse = span.inverse[:z_rank, :z_rank]
        self.directions[span.kept[:z_rank]] = np.hstack([z_inverse, -z_inverse @ x[:z_rank] @ slopes])
        self.basis = np.hstack([span.q[:, :z_rank], span.q[:, z_rank:] @ np.hstack([free.q, others @ left])])
        self.rank, self.free_rank = span.rank, z_rank + free.rank
        self.singular = np.append(np.full(self.free_rank, np.inf), singular)
        self.target = self.basis.T @ (dense.weighted_y if rows is None else dense.weighted_y[rows])

    def kept(self, lams):
        """The share of each direction that is kept, lambdas by directions."""
        kept = 1 / (1 + np.atleast_1d(lams)[:, None] / self.singular**2)
        kept[:, : self.free_rank] = 1.0
        return kept

    def shrunk(self, lams):
        """One less `kept`, without the loss of digits of a subtraction."""
        shrunk = 1 / (1 + self.singular**2 / np.atleast_1d(lams)[:, None])
        shrunk[:, : self.free_rank] = 0.0
        return shrunk

    def coefficients(self, lams):
        """Lambdas by the columns of [z, x]."""
        return self.kept(lams) * self.target @ self.directions.T

    def estimator(self, lam):
        """The matrix that takes the weighted target to the coefficients."""
        return self.directions * self.kept(lam) @ self.basis.T

    def df(self, lams):
        return self.kept(lams).sum(axis=1)

    def residual_df(self, lams):
        return self.dense.residual_df + self.shrunk(lams).sum(axis=1)

    def residual_ss(self, lams):
        return np.square(self.dense.residuals).sum() + np.square(self.shrunk(lams) * self.target).sum(axis=1)

    @property
    def needs_no_penalised_term(self):
        """Whether what the penalty leaves free fits the target exactly, so that every lambda does."""
        dense = self.dense
        if dense.residuals.any() or not self.penalty.free.size:
            return False
        free = block_diag(np.eye(dense.z.shape[1]), self.penalty.free)
        return dense.explains_y(Span(dense.span.matrix @ free, lengths(dense.span.noise[:, None] * free)))

    def gcv(self, lams):
        return self.residual_ss(lams) / self.dense.w.sum() / np.square(self.residual_df(lams) / self.dense.n)

    def grid(self):
        """Lambdas from far below the spectrum to far above it, with both limits."""
        squares = self.singular[self.free_rank :] ** 2
        inner = np.geomspace(squares.min() / 100, squares.max() * 100, 60) if len(squares) else []
        return np.array([0.0, *inner, np.inf])


def splits(dense):
    """The training rows and the test rows of each refit, as masks."""
    model = dense.model
    if model.time:
        times = dense.key(model.time)
        later = np.arange((times.max() + 2) // 2, times.max() + 1)
        if len(later) < 2:
            raise NoAnswer("times|usable rows")
        blocks = np.array_split(later, min(len(later), MOST_FORWARD_BLOCKS))
        return [(times < block[0], np.isin(times, block)) for block in blocks]
    groups = dense.key(model.groups) if model.groups else np.arange(dense.n)
    if not groups.any():
        raise NoAnswer("groups")
    return [(groups != group, groups == group) for group in range(groups.max() + 1)]


class HeldOut:
    """A real refit for each split, with the whole frame's scales."""

    def __init__(self, dense, penalty):
        self.dense, self.whole = dense, Ridge(dense, penalty)
        self.splits = splits(dense)

    @cached_property
    def _refits(self):
        """Each refit, and the fit with its test rows too. Where these differ in rank, it cannot predict."""
        dense, penalty = self.dense, self.whole.penalty
        return [
            (
                Ridge(dense, penalty, train),
                self.whole if (train | test).all() else Ridge(dense, penalty, train | test),
            )
            for train, test in self.splits
        ]

    def residuals(self, lams):
        """Lambdas by rows. A residual is missing if the row is never predicted, or cannot be."""
        dense, lams = self.dense, np.atleast_1d(lams)
        residuals = np.full((len(lams), dense.n), np.nan)
        for (_, test), (refit, both) in zip(self.splits, self._refits, strict=True):
            own = (dense.y - dense.offset)[test] - refit.coefficients(lams) @ dense.design[test].T
            own[np.where(lams == 0, refit.rank < both.rank, refit.free_rank < both.free_rank)] = np.nan
            residuals[:, test] = own
        return residuals

    def errors(self, lams):
        """The weighted mean square for each lambda, and its standard error."""
        return mean_and_se(np.square(self.residuals(lams)), self.dense.w, self.splits)


def mean_and_se(losses, w, splits):
    """The weighted mean of the test rows' losses, and its standard error over the splits."""
    sums = np.array([losses[..., test] @ w[test] for _, test in splits])
    weights = np.array([w[test].sum() for _, test in splits])
    mean = sums.sum(axis=0) / weights.sum()
    deviations = sums - np.multiply.outer(weights, mean)
    return mean, lengths(deviations) / weights.sum() * np.sqrt(len(splits) / (len(splits) - 1))


def held_out(dense, penalty=None, scale="auto"):
    """The refits of a model, which are kept for its other calls."""
    key = repr((penalty, scale))
    if key not in dense.memo:
        dense.memo[key] = HeldOut(dense, penalty_of(dense, penalty, scale))
    return dense.memo[key]
