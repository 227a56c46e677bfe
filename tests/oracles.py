"""Slow and plain ways to the same numbers. None of them uses the package."""

import mpmath
import numpy as np
import scipy.linalg
from numpy.testing import assert_allclose


def close(actual, desired, rtol=1e-8, atol=0.0):
    assert_allclose(np.asarray(actual, dtype=float), np.asarray(desired, dtype=float), rtol=rtol, atol=atol)


def near(actual, desired, tolerance=1e-8):
    """Equal relative to the largest finite value."""
    desired = np.asarray(desired, dtype=float)
    close(actual, desired, tolerance, tolerance * np.abs(desired[np.isfinite(desired)]).max(initial=0.0))


def scales(x, w=None, intercept=True, scale="std"):
    w = np.ones(len(x)) if w is None else w
    centred = x - np.average(x, axis=0, weights=w) * intercept
    lengths = np.sqrt(w @ centred**2)
    return {
        "std": lengths / np.sqrt(w.sum()),
        "unit": lengths,
        "minmax": np.ptp(x, axis=0),
        None: np.ones(x.shape[1]),
    }[scale]


def ridge(x, y, lam, w=None, intercept=True, divisors=1.0, root=None):
    """The intercept and slopes from one stacked least-squares solve. The penalty is |root @ b|**2."""
    w = np.ones(len(x)) if w is None else w
    root = np.eye(x.shape[1]) if root is None else root
    x_mean, y_mean = np.average(x, axis=0, weights=w) * intercept, np.average(y, weights=w) * intercept
    a, b = np.sqrt(w)[:, None] * (x - x_mean) / divisors, np.sqrt(w) * (y - y_mean)

    def solve(matrix, vector):
        return np.linalg.lstsq(matrix, vector, rcond=1e-11)[0] if matrix.size else np.zeros(matrix.shape[1])

    if lam == np.inf:
        free = scipy.linalg.null_space(root, 1e-11)
        slopes = free @ solve(a @ free, b)
    elif lam == 0:  # of all least-squares solutions, the one of least penalty
        slopes, unseen = solve(a, b), scipy.linalg.null_space(a, 1e-11)
        moved = root @ unseen
        slopes -= unseen @ solve(np.where(np.abs(moved) < 1e-12, 0, moved), root @ slopes)
    else:
        slopes = solve(np.vstack([a, np.sqrt(lam) * root]), np.append(b, np.zeros(len(root))))
    slopes = slopes / divisors
    return np.append(y_mean - x_mean @ slopes, slopes)


def held_out(x, y, lam, w=None, groups=None, **options):
    """Each row's residual from a real refit without it, or without its group."""
    groups = np.arange(len(x)) if groups is None else np.asarray(groups)
    errors = np.empty(len(x))
    for group in np.unique(groups):
        out = groups == group
        coef = ridge(x[~out], y[~out], lam, None if w is None else w[~out], **options)
        errors[out] = y[out] - coef[0] - x[out] @ coef[1:]
    return errors


def held_out_mse(x, y, lam, w=None, groups=None, **options):
    return np.average(held_out(x, y, lam, w, groups, **options) ** 2, weights=w)


def scaled_condition(x, intercept=True):
    design = np.column_stack([np.ones(len(x)), x]) if intercept else x
    return np.linalg.cond(design / np.linalg.norm(design, axis=0))


def exact_gram(x):
    """X'X for the columns behind an intercept, in the current mpmath precision."""
    columns = [[mpmath.mpf(1)] * len(x), *([mpmath.mpf(v) for v in column] for column in x.T.tolist())]
    return mpmath.matrix([[mpmath.fdot(a, b) for b in columns] for a in columns])


@mpmath.workdps(80)
def exact_vifs(x):
    gram = exact_gram(x)
    inverse = gram**-1
    return [float(inverse[j, j] * (gram[j, j] - gram[0, j] ** 2 / len(x))) for j in range(1, gram.rows)]


@mpmath.workdps(80)
def exact_ridge(x, y, lam=0.0):
    gram, size = exact_gram(np.column_stack([x, y])), x.shape[1] + 1
    system = gram[:size, :size] + mpmath.diag([0] + [lam] * (size - 1))
    return [float(value) for value in mpmath.lu_solve(system, gram[:size, size])]
