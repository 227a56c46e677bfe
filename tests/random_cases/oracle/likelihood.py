"""Logistic and Poisson fits, by Newton's method on the dense design."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linprog
from scipy.special import expit, xlogy

from . import NoAnswer, Undecidable
from .dense import JITTER

MOST_STEPS = 200


def mean_of(family, eta):
    return expit(eta) if family == "binomial" else np.exp(eta)


def variance_of(family, eta):
    return expit(eta) * expit(-eta) if family == "binomial" else np.exp(eta)


def misses(family, y, eta):
    """The target less its mean, without the loss of digits where a probability is near one."""
    return y * expit(-eta) - (1 - y) * expit(eta) if family == "binomial" else y - np.exp(eta)


def deviances(family, y, eta):
    if family == "poisson":
        return 2 * (xlogy(y, y) - y * eta - y + np.exp(eta))
    saturated = xlogy(y, y) + xlogy(1 - y, 1 - y)
    return 2 * (saturated + y * np.logaddexp(0, -eta) + (1 - y) * np.logaddexp(0, eta))


def is_separated(family, columns, y):
    """Whether some direction raises the likelihood for ever. This is a linear programme (Konis, 2007).

    Such a direction moves no row but those at an end of the target's range, and moves those outward.
    """
    signs = np.where(y == 0, -1.0, 0.0)
    if family == "binomial":
        signs[y == 1] = 1.0
    if not signs.any() or not columns.size:
        return False
    # A positive multiple of a row or a column changes no sign, and this scaling tames far values.
    typical = [np.median(np.abs(column[column != 0])) if column.any() else 1.0 for column in columns.T]
    columns = columns / typical
    columns = columns / np.maximum(np.abs(columns).max(axis=1, keepdims=True), 1e-300)
    columns = np.linalg.qr(columns)[0]
    outward, inner = (signs[:, None] * columns)[signs != 0], columns[signs == 0]
    found = linprog(
        -outward.sum(axis=0), -outward, np.zeros(len(outward)), inner, np.zeros(len(inner)), bounds=(-1, 1)
    )
    if not found.success:
        raise Undecidable("the test for separation failed")
    if -found.fun < 1e-5:
        return False
    # The solver lets a constraint be broken by 1e-7, which a far value can turn into a false direction.
    if max(-(outward @ found.x).min(), np.abs(inner @ found.x).max(initial=0.0)) > 1e-12:
        raise Undecidable("the rows are separated only to some digits")
    return True


def independent_terms(dense):
    """The columns for `is_separated`. A zero that was jittered is zero again, or it would set their scale."""
    x = dense.x
    if dense.jitter is not None:
        x = np.where(np.abs(x) <= JITTER * dense.x_rounding, 0.0, x)
    return np.hstack([dense.z, x])[:, dense.span.kept]


def maximise(dense, columns, penalties, w, start):
    """The coefficients of `columns` that minimise the deviance + sum(penalties * coefficients²)."""
    family, y = dense.model.family, dense.y
    columns, y, offset, w = columns[w > 0], y[w > 0], dense.offset[w > 0], w[w > 0]

    def loss(coefficients):
        return w @ deviances(family, y, offset + columns @ coefficients) + penalties @ coefficients**2

    coefficients = start
    for _ in range(MOST_STEPS):
        eta = offset + columns @ coefficients
        gradient = columns.T @ (w * misses(family, y, eta)) - penalties * coefficients
        weighted = np.sqrt(w * variance_of(family, eta))[:, None] * columns
        r = np.linalg.qr(np.vstack([weighted, np.diag(np.sqrt(penalties))]), mode="r")
        if not r.diagonal().all():
            break
        step = np.linalg.solve(r, np.linalg.solve(r.T, gradient))
        if np.all(np.abs(columns @ step) <= 1e-9 * (1 + np.abs(eta))):
            return coefficients + step
        limit = loss(coefficients) * (1 + 1e-12) + 1e-12 * w.sum()
        while not loss(coefficients + step) <= limit and np.isfinite(step).all():
            step /= 2
        coefficients = coefficients + step
    raise Undecidable("the maximum of the likelihood is too flat to find")


def check_target(dense):
    if not dense.y.any() or (dense.model.family == "binomial" and (dense.y == 1).all()):
        raise NoAnswer("every used row|separation")


def working(dense, eta):
    """The weighted least-squares problem of one Newton step at a linear predictor."""
    family = dense.model.family
    variance = np.maximum(variance_of(family, eta), 1e-200)
    y = eta + misses(family, dense.y, eta) / variance
    step = replace(dense, y=y, w=dense.w * variance, y_rounding=np.zeros(dense.n))
    if len(dense.span.dropped) and step.span.rank > dense.span.rank:
        # A dependency held within the rounding of a row that now has no weight. The fit took it as exact.
        misfit = dense.design - dense.design[:, dense.span.kept] @ dense.span.equations
        return replace(step, x_rounding=dense.x_rounding + 100 * np.abs(misfit[:, dense.z.shape[1] :]))
    return step


def _check_terms_are_seen(dense, eta):
    """Newton's method stops anywhere, once every row of a term is fitted to within the others' rounding."""
    is_seen = np.abs(misses(dense.model.family, dense.y, eta)) + variance_of(dense.model.family, eta) > 1e-18
    if not independent_terms(dense)[is_seen].any(axis=0).all():
        raise Undecidable("a term's rows are predicted perfectly to all digits")


def at_maximum(dense):
    """The least-squares problem whose diagnostics are those of the model: itself, if it has no family."""
    if not dense.model.family:
        return dense
    if "maximum" not in dense.memo:
        check_target(dense)
        if dense.design.shape[1] > dense.n:
            raise NoAnswer("more terms|separation")
        if is_separated(dense.model.family, independent_terms(dense), dense.y):
            raise NoAnswer("separation|converge")
        columns = dense.design[:, dense.span.kept] @ dense.span.inverse
        zeros = np.zeros(dense.span.rank)
        coefficients = maximise(dense, columns, zeros, dense.w, zeros)
        eta = dense.offset + columns @ coefficients
        _check_terms_are_seen(dense, eta)
        dense.memo["maximum"] = working(dense, eta)
    return dense.memo["maximum"]
