"""Penalised logistic and Poisson fits, and their held-out deviance from real refits."""

import numpy as np

from .likelihood import check_target, deviances, independent_terms, is_separated, maximise, working
from .ridge import Ridge, penalty_of, splits


class Penalised:
    """Minimises the deviance + lam * b'Pb.

    It works in the directions of the least-squares ridge fit, where the penalty is diagonal and exact
    dependencies are gone.
    """

    def __init__(self, dense, **options):
        check_target(dense)
        self.dense, self.penalty = dense, penalty_of(dense, **options)
        self.ridge = Ridge(dense, self.penalty)
        # A large mean cancels against the intercept in this product, so it is taken in long doubles.
        self.columns = (dense.design.astype(np.longdouble) @ self.ridge.directions).astype(float)
        self._solutions, self._refitted = {}, {}

    def _unpenalised(self, lam):
        return self.ridge.rank if lam == 0 else self.ridge.free_rank

    def has_fit(self, lam, rows=slice(None)):
        """Whether the fit to some rows is finite."""
        free = (independent_terms(self.dense) if lam == 0 else self.columns[:, : self.ridge.free_rank])[rows]
        if self.dense.has_intercept and free.shape[1] == 1 and np.ptp(self.dense.y[rows]):
            return True
        return not is_separated(self.dense.model.family, free, self.dense.y[rows])

    def _solve(self, lam, rows, start):
        count = self.ridge.free_rank if lam == np.inf else self.ridge.rank
        penalties = np.where(
            np.arange(count) < self.ridge.free_rank, 0.0, lam / self.ridge.singular[:count] ** 2
        )
        solution = maximise(
            self.dense, self.columns[:, :count], penalties, self.dense.w * rows, start[:count]
        )
        return np.append(solution, np.zeros(self.ridge.rank - count))

    def _solution(self, lam):
        if lam not in self._solutions:
            self._solutions[lam] = self._solve(lam, True, np.zeros(self.ridge.rank))
        return self._solutions[lam]

    def coefficients(self, lam):
        return self.ridge.directions @ self._solution(lam)

    def eta(self, lam):
        return self.dense.offset + self.columns @ self._solution(lam)

    def last_step(self, lam):
        """The ridge fit that is Newton's last step. Its leverages and degrees of freedom are the model's."""
        return Ridge(working(self.dense, self.eta(lam)), self.penalty)

    def refitted(self, lam):
        """Each row's linear predictor from a real refit without it, or without its group or its future."""
        if lam not in self._refitted:
            eta = np.full(self.dense.n, np.nan)
            for train, test in splits(self.dense):
                if self._can_predict(lam, train, test) and self.has_fit(lam, train):
                    solution = self._solve(lam, train, self._solution(lam))
                    eta[test] = (self.dense.offset + self.columns @ solution)[test]
            self._refitted[lam] = eta
        return self._refitted[lam]

    def _can_predict(self, lam, train, test):
        if self._unpenalised(lam) <= self.dense.has_intercept:
            return True
        refit, both = (Ridge(self.dense, self.penalty, rows) for rows in (train, train | test))
        if lam == 0:
            return refit.rank >= both.rank
        return refit.free_rank >= both.free_rank

    def deviances(self, eta):
        return deviances(self.dense.model.family, self.dense.y, eta)
