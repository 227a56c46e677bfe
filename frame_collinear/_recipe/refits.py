"""Ridge on the rows of a small table, refitted without some of them.

`loocv` keeps the scales and the lambda of the whole table. That is harmless unless a few rows decide them,
and these refits show whether they do.
"""

from dataclasses import dataclass

import numpy as np

from .._core.problem import Problem
from .._diagnostics.near_groups import crowded
from .._findings.sample import Sample
from .._types import Floats, Ints

MOST_TERMS = 200  # with more, a refit is slow, and a few rows seldom decide
WORK = 2e7  # operations for all the refits of one model, which take some hundredths of a second
LEAST_REFITS, MOST_REFITS = 3, 100
UNDETERMINED = 1e-12  # one less the leverage of a row that the others cannot predict, but for rounding
LAMBDAS = np.logspace(-8, 3, 45)  # per row


@dataclass(frozen=True)
class SmallTable:
    """The terms and the target of an unweighted model with an intercept."""

    x: Floats  # rows by terms
    y: Floats

    @classmethod
    def of(cls, problem: Problem, sample: Sample) -> "SmallTable | None":
        """None unless the sample has all the rows, and there are clearly more of them than terms."""
        is_plain = problem.intercept and not problem.transform.absorbed and problem.setting.offset is None
        if not (is_plain and sample.is_whole) or not 0 < problem.size <= MOST_TERMS or crowded(problem):
            return None
        values = sample.terms[:, sample.used]
        return cls(values[problem.x.slots].T, values[problem.target])

    def without(self, rows: Ints | int) -> "SmallTable":
        return SmallTable(np.delete(self.x, rows, axis=0), np.delete(self.y, rows))

    def errors(self, *lams: float) -> Floats:
        """The squared leave-one-out residuals, as lambdas by rows."""
        return _Ridge(self).errors(np.array(lams))

    def farthest_row(self) -> tuple[int, float]:
        """The place and the leverage of the row whose terms are most unusual."""
        leverages = _Ridge(self).leverages
        return int(leverages.argmax()), float(leverages.max())

    def vifs(self) -> Floats:
        """The VIF of each term, for a design of full rank."""
        return _Ridge(self).vifs

    def nested_error(self, lam: float) -> float:
        """The mean squared error when the scales and lambda are chosen without the held-out row.

        The rows that matter most are refitted, and the others keep their error at `lam`. The result is NaN
        if the table is too large for even a few refits.
        """
        rows, terms = self.x.shape
        count = min(int(WORK / (rows * (terms + 5) ** 2)), MOST_REFITS)
        if count < LEAST_REFITS:
            return np.nan
        errors, nearly_plain = self.errors(lam, min(lam, 1e-2))
        for row in np.argsort(-np.fmax(errors, nearly_plain))[:count].tolist():
            fit, lams = _Ridge(self.without(row)), rows * LAMBDAS
            best = lams[np.nan_to_num(fit.errors(lams).sum(axis=1), nan=np.inf).argmin()]
            errors[row] = (self.y[row] - fit.predict(self.x[row], best)) ** 2
        return float(errors.mean())


class _Ridge:
    """The fits of one table at any lambda, on standardised columns."""

    def __init__(self, table: SmallTable) -> None:
        x, self._level = table.x, table.y.mean()
        self._means, self._scales = x.mean(axis=0), np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
        scores, singular, axes = np.linalg.svd((x - self._means) / self._scales, full_matrices=False)
        is_real = singular > 1e-10 * singular[0]
        self._scores, self._singular, self._axes = scores[:, is_real], singular[is_real], axes[is_real]
        self._y = table.y - self._level
        self._coordinates = self._y @ self._scores

    def errors(self, lams: Floats) -> Floats:
        kept = self._singular**2 / (self._singular**2 + lams[:, None])
        residuals = self._y - (kept * self._coordinates) @ self._scores.T
        complements = 1 - 1 / len(self._y) - kept @ np.square(self._scores.T)
        is_known = (complements > UNDETERMINED) | (lams[:, None] > 0)
        return np.square(residuals / np.where(is_known, complements, np.nan))

    @property
    def leverages(self) -> Floats:
        return np.square(self._scores).sum(axis=1) + 1 / len(self._y)

    @property
    def vifs(self) -> Floats:
        return len(self._y) * np.square(self._axes.T / self._singular).sum(axis=1)

    def predict(self, row: Floats, lam: float) -> float:
        slopes = self._coordinates * self._singular / (self._singular**2 + lam)
        return float(self._level + slopes @ self._axes @ ((row - self._means) / self._scales))
