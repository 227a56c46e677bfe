"""Penalised logistic and Poisson fits on a dense matrix, with real refits and no code of the package."""

import numpy as np
import pandas as pd
from scipy.special import expit, xlogy

FAMILIES = ["binomial", "poisson"]


def mean(family, eta):
    return expit(eta) if family == "binomial" else np.exp(eta)


def variance(family, eta):
    return expit(eta) * expit(-eta) if family == "binomial" else np.exp(eta)


def deviance(family, y, eta):
    if family == "binomial":
        return 2 * (np.logaddexp(0, eta) - y * eta + xlogy(y, y) + xlogy(1 - y, 1 - y))
    return 2 * (np.exp(eta) - y - y * eta + xlogy(y, y))


class Dense:
    """The design has a column of ones, then the centred terms divided by `scales`."""

    def __init__(self, family, x, y, weights=None, offset=None, penalty=None, scaled=True):
        x, self.y, self.family = np.asarray(x, dtype=float), np.asarray(y, dtype=float), family
        self.weights = np.ones(len(x)) if weights is None else np.asarray(weights, dtype=float)
        self.offset = np.zeros(len(x)) if offset is None else np.asarray(offset, dtype=float)
        self.means = np.average(x, axis=0, weights=self.weights)
        deviations = np.sqrt(np.average((x - self.means) ** 2, axis=0, weights=self.weights))
        self.scales = np.where(scaled, deviations, 1.0)
        self.design = np.column_stack([np.ones(len(x)), (x - self.means) / self.scales])
        self.penalty = np.pad(np.eye(x.shape[1]) if penalty is None else penalty, (1, 0))

    def fit(self, lam, rows=slice(None), start=None):
        x, y, w, offset = self.design[rows], self.y[rows], self.weights[rows], self.offset[rows]
        b = np.zeros(x.shape[1]) if start is None else start

        def objective(b):
            with np.errstate(over="ignore"):
                return w @ deviance(self.family, y, x @ b + offset) + lam * b @ self.penalty @ b

        for _ in range(200):
            eta = x @ b + offset
            hessian = (x.T * (w * variance(self.family, eta))) @ x + lam * self.penalty
            step = np.linalg.solve(hessian, x.T @ (w * (y - mean(self.family, eta))) - lam * self.penalty @ b)
            if np.abs(x @ step).max() < 1e-6:
                return b + step
            before = objective(b)
            while not objective(b + step) <= before * (1 + 1e-10):
                step /= 2
            b = b + step
        raise AssertionError("the dense fit did not converge")

    def coefficients(self, lam):
        b = self.fit(lam)
        return np.append(b[0] - b[1:] @ (self.means / self.scales), b[1:] / self.scales)

    def information(self, lam):
        eta = self.design @ self.fit(lam) + self.offset
        return (self.design.T * (self.weights * variance(self.family, eta))) @ self.design

    def held_out(self, lam, folds=None, forward=False):
        """The mean deviance, its standard error and the mean squared error. Fold -1 is never predicted."""
        folds = np.arange(len(self.y)) if folds is None else np.asarray(folds)
        start, sums = self.fit(lam), []
        for fold in np.unique(folds[folds >= 0]):
            own = folds == fold
            eta = (
                self.design[own] @ self.fit(lam, folds < fold if forward else ~own, start) + self.offset[own]
            )
            w, y = self.weights[own], self.y[own]
            sums.append([w.sum(), w @ deviance(self.family, y, eta), w @ (y - mean(self.family, eta)) ** 2])
        w, loss, squares = np.transpose(sums) / np.sum(sums, axis=0)[0]
        se = np.sqrt(np.sum((loss - w * loss.sum()) ** 2) * len(w) / (len(w) - 1))
        return loss.sum(), se, squares.sum()


def drawn(family, rows=120, seed=0, strength=1.0):
    """Three numbers, two of them close; a categorical; trials or exposures `w`; and a share or rate `y`."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.normal(size=(rows, 3)), columns=list("abc"))
    frame["b"] = frame["a"] + 0.2 * frame["b"] + 100
    frame["g"] = pd.Categorical(np.array(list("uvw"))[np.arange(rows) % 3])
    frame["w"] = random.integers(1, 4, rows)
    eta = strength * (0.8 * frame["a"] - 0.5 * frame["c"] + 0.5 * (frame["g"] == "v"))
    w = frame["w"]
    counts = random.binomial(w, expit(eta)) if family == "binomial" else random.poisson(w * np.exp(eta))
    return frame.assign(y=counts / w)


def terms(frame):
    """The terms of `drawn`, in the package's order."""
    return pd.get_dummies(frame[["a", "b", "c", "g"]], drop_first=True, dtype=float)
