"""Covariances of coefficients: classical, robust, clustered, and for rows in time order."""

from typing import NamedTuple

import numpy as np

from . import NoAnswer, Undecidable
from .span import lengths


def estimator(dense):
    """The matrix that takes the weighted target to least-squares coefficients; zero for a dropped column."""
    matrix = np.zeros((dense.design.shape[1], dense.n))
    matrix[dense.span.kept] = dense.span.inverse @ dense.span.q.T
    return matrix


def leverages(dense):
    """Each row's leverage, and one less it. The latter is zero if the design loses rank without the row."""
    q = np.linalg.qr(dense.span.matrix[:, dense.span.kept], mode="complete")[0]
    leverage, complement = (np.square(part).sum(axis=1) for part in np.split(q, [dense.span.rank], axis=1))
    for row in np.flatnonzero(complement < 1e-6):
        if dense.span_of(np.arange(dense.n) != row).rank < dense.span.rank:
            complement[row] = 0.0
    if dense.model.family and not complement.all() and dense.w.min() < 1e-20 * dense.w.max():
        raise Undecidable("a row is alone only if those of vanishing working weight count as absent")
    return leverage, complement


class Covariance(NamedTuple):
    """Of some linear combinations of the weighted target."""

    matrix: np.ndarray
    df: float
    unknown: np.ndarray  # the combinations whose variance the residuals cannot show
    root: np.ndarray | None = None  # of a sandwich that is a sum of squares, up to a factor

    @property
    def se(self):
        return np.where(self.unknown, np.nan, np.sqrt(self.matrix.diagonal()))


def _clearly_positive(shares):
    """Whether each share of a variance is more than rounding."""
    if np.any((shares > 1e-26) & (shares < 1e-7)):
        raise Undecidable("a share of a variance is too small to tell from zero")
    return shares > 1e-12


def check_keys(dense, cov="classical", cluster=None, lags=None):
    """Clusters need two values and no gap. HAC errors need three times, and more times than lags."""
    for name in np.atleast_1d(cluster or []):
        if dense.key(name).min() < 0 or not dense.key(name).any():
            raise NoAnswer("cluster")
    if cov == "hac" and dense.key(dense.model.time).max() < max(2, lags or 0):
        raise NoAnswer("times|lags")


def covariance(dense, combinations, cov="classical", cluster=None, lags=None):
    """The covariance of `combinations @ dense.weighted_y`. Under a family `dense` is the working problem."""
    n, df, residuals = dense.n, dense.residual_df, dense.residuals
    family = dense.model.family
    known = np.zeros(len(combinations), dtype=bool)
    if family and cov == "classical" and not cluster:
        return Covariance(combinations @ combinations.T, np.inf, known)
    if not df or (family and not residuals.any()):  # a sandwich that is zero by construction is missing
        return Covariance(np.full((len(combinations),) * 2, np.nan), np.nan, known)
    if not residuals.any() or (cov == "classical" and not cluster):
        return Covariance(combinations @ combinations.T * (residuals @ residuals) / df, df, known)

    check_keys(dense, cov, cluster, lags)
    complement = leverages(dense)[1]
    alone = complement == 0
    unknown = _clearly_positive(np.square(lengths(combinations[:, alone].T) / lengths(combinations.T)))
    scores = np.where(alone, 0.0, combinations * residuals)
    spread = np.linalg.norm(residuals) / np.sqrt(n)
    usual = lengths(combinations.T) * (min(spread, 1.0) if family else spread)
    unknown |= lengths(scores.T) < 1e-13 * usual  # it rests only on rows that are fitted exactly
    if cluster:
        keys = [dense.key(name) for name in np.atleast_1d(cluster)]
        matrix, df = _clustered(dense, scores, keys)
        root = scores @ _dummies(keys[0]) if len(keys) == 1 else None
        for key in keys:
            unknown |= _sums_to_zero(dense, combinations, key)
    elif cov == "hac":
        root, df = _newey_west(dense, scores, lags)
        matrix = root @ root.T
        unknown |= _sums_to_zero(dense, combinations, dense.key(dense.model.time))
    else:
        power = {"hc0": 0, "hc1": 0, "hc2": 0.5, "hc3": 1}[cov]
        root = scores / np.where(alone, 1.0, complement) ** power
        matrix = root @ root.T * (n / df if cov == "hc1" else 1)
    return Covariance(matrix, np.inf if family else df, unknown, root)


def _dummies(key):
    return (key[:, None] == np.unique(key)).astype(float)


def _sums_to_zero(dense, combinations, key):
    """Whether the scores of each combination sum to zero in every cluster, whatever the target is."""
    left = sum(np.square(dense.span.residuals((combinations * own).T)).sum(axis=0) for own in _dummies(key).T)
    return ~_clearly_positive(left / lengths(combinations.T) ** 2) & combinations.any(axis=1)


def _clustered(dense, scores, keys):
    def one_way(key):
        sums = scores @ _dummies(key)
        return sums @ sums.T * sums.shape[1] / (sums.shape[1] - 1)

    matrix = sum(map(one_way, keys))
    if len(keys) == 2:
        matrix = matrix - one_way(keys[0] * dense.n + keys[1])
    if not dense.model.family:
        matrix = matrix * (dense.n - 1) / (dense.n - dense.span.rank + _nested_levels(dense, keys))
    return matrix, min(key.max() for key in keys)


def _nested_levels(dense, keys):
    """The degrees of freedom of the fixed effects that lie within clusters, and so cost none."""
    nested, others, start = [], 0, 0
    for levels in dense.encoding.effects.values():
        codes = dense.z[:, start : start + len(levels)].argmax(axis=1)
        start += len(levels)
        if any(len(np.unique(codes * dense.n + key)) == len(levels) for key in keys):
            nested.append(len(levels) - 1)
        else:
            others += len(levels) - 1
    return max(min(sum(nested), dense.z_span.rank - 1 - others), *nested, 0)


def _newey_west(dense, scores, lags):
    """A root of the covariance, and its degrees of freedom."""
    sums = scores @ _dummies(dense.key(dense.model.time))
    times = sums.shape[1]
    if lags is None:
        lags = int(4 * (times / 100) ** (2 / 9))
    apart = np.abs(np.subtract.outer(np.arange(times), np.arange(times)))
    root = sums @ np.linalg.cholesky(np.maximum(1 - apart / (lags + 1), 0))
    return root * np.sqrt(dense.n / dense.residual_df), min(dense.residual_df, times - 1)
