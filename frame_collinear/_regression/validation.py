"""Exact held-out errors for any lambdas: one row at a time, or one group at a time."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from .._core.deletion import Deleted, delete, fragile_floor
from .._errors import CollinError, listing
from .._kernels import folds
from .._kernels.arrays import to_host
from .._kernels.leverage import (
    Scoring,
    blend,
    error_sums,
    leverage,
    pick_rows,
    ridge_errors,
    scores,
    sum_errors,
)
from .._kernels.passes import Pass, Steps, block_pass
from .._types import Array, Floats
from .spectrum import Spectrum


class Errors(NamedTuple):
    """The held-out mean square and its standard error, as shares of the target's mean square."""

    mse: Floats
    se: Floats

    @classmethod
    def from_sums(cls, sums: Floats, units: int) -> "Errors":
        """From `error_sums` over rows or groups whose weights sum to one."""
        mse, cross, squares, weights = sums[:4]
        spread = np.maximum(squares - 2 * mse * cross + mse * mse * weights, 0.0)
        return cls(mse, np.sqrt(spread * units / (units - 1)))


class Validator(Protocol):
    """A scheme of leaving out."""

    spectrum: Spectrum

    def errors(self, lams: Floats) -> Steps[Errors]:
        """The errors; missing where a prediction is undetermined."""

    def culprits(self) -> str:
        """The start of a sentence that names what makes an error missing."""


def validator(spectrum: Spectrum) -> Validator:
    """By groups if the call has them, else by rows."""
    return ByGroup(spectrum) if spectrum.problem.setting.fold_sizes else ByRow(spectrum)


class ByRow:
    """Leave one row out."""

    def __init__(self, spectrum: Spectrum) -> None:
        self.spectrum = spectrum
        self.interpolates = not spectrum.problem.residual_df
        self._floor = 0.0 if self.interpolates else fragile_floor(spectrum.problem)
        self._deleted: Deleted | None = None

    def errors(self, lams: Floats) -> Steps[Errors]:
        return self.average(ridge_errors, *self.spectrum.loo_matrices(lams))

    def average(self, errors: Callable[..., Array], *operands: Floats) -> Steps[Errors]:
        """Average the squares of `errors(scores, *operands)` over all rows."""
        spectrum, problem = self.spectrum, self.spectrum.problem
        kernel = partial(
            sum_errors,
            errors=errors,
            floor=self._floor,
            interpolates=self.interpolates,
            total_weight=problem.weight,
        )
        sums = yield block_pass(
            kernel, spectrum.scores, *operands, outputs=len(operands[0]), **problem.reading
        )
        if sums[4].any() or self.interpolates:
            deleted = yield from self.fragile()
            found = blend(errors, deleted.computed, deleted.scores, *operands)
            sums[:4] += error_sums(found, deleted.scores.root_weights**2 / problem.weight)
        return Errors.from_sums(sums, problem.rows)

    def fragile(self) -> Steps[Deleted]:
        """The rows that the kernels cannot do. They are looked for once."""
        if self._deleted is None:
            self._deleted = yield from self._find_fragile()
        return self._deleted

    def _find_fragile(self) -> Steps[Deleted]:
        spectrum, problem = self.spectrum, self.spectrum.problem
        basis, free = spectrum.scores, spectrum.free
        searched, floor = basis, self._floor
        if self.interpolates:
            # Every slack is known to be zero, so only a row that the free components fit alone is special.
            if free == problem.intercept:
                none = scores(np.zeros((basis.matrix.shape[1], 0)), basis)
                return Deleted(np.arange(0), none, none, [])
            searched, floor = Scoring(basis.matrix[[*range(free), -1]], basis.target[:free]), 1e-12
        picked = yield pick_rows(leverage, searched, count=len(searched.matrix), **problem.reading)
        deleted = yield from delete(
            problem, basis, picked, scores(picked.values, searched).squares[-1] < floor
        )
        rows = deleted.scores
        rounding = floor if self.interpolates else np.clip(100 * problem.accuracy, 1e-10, 1e-4) ** 2
        unreached = deleted.undetermined & (rows.squares[free:-1].sum(axis=0) < rounding)
        rows.values[free:, unreached] = rows.squares[free:, unreached] = 0.0
        return deleted

    def culprits(self) -> str:
        problem = self.spectrum.problem
        if self.interpolates:
            return f"Every row has leverage 1, since the terms fit all {problem.rows:,} rows exactly"
        assert self._deleted is not None
        rows = np.sort(self._deleted.positions[self._deleted.undetermined])
        return f"Leverage is 1 in {problem.setting.name_rows(rows)}"


class ByGroup:
    """Leave one group out. The rows are read once, for all lambdas."""

    def __init__(self, spectrum: Spectrum) -> None:
        self.spectrum = spectrum
        self._batches: list[folds.Batch] = []

    def errors(self, lams: Floats) -> Steps[Errors]:
        spectrum, problem = self.spectrum, self.spectrum.problem
        if not self._batches:
            large = np.array(list(problem.setting.fold_sizes.values())) > problem.parameters + 1
            gathered = yield Pass(
                partial(folds.gather, basis=spectrum.scores, large=large, **problem.reading)
            )
            floor = 0.5 if not problem.residual_df else float(np.clip(100 * problem.accuracy, 1e-12, 1e-4))
            self._batches = list(folds.batches(gathered, floor, spectrum.free))
        count = sum(int((batch.weights > 0).sum()) for batch in self._batches)
        if count < 2:
            raise CollinError(
                f"The used rows all have the same value of {problem.setting.fold_name!r}. "
                "Leaving out groups needs at least two of them."
            )
        shrunk = spectrum.shrunk(lams)
        sums = [batch.sums(shrunk, spectrum.target, problem.weight) for batch in self._batches]
        return Errors.from_sums(np.sum(sums, axis=0), count)

    def culprits(self) -> str:
        setting = self.spectrum.problem.setting
        keys = list(setting.fold_sizes)
        codes = sorted(code for b in self._batches for code in to_host(b.codes[b.open_at_zero]).tolist())
        return f"The other groups cannot predict {listing(keys[code] for code in codes)} of {setting.fold_name!r}"
