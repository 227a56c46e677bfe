"""Exact held-out errors for any lambdas: one row at a time, or one group at a time."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np

from .._blocks.arrays import to_host
from .._blocks.rows import Block, Rows
from .._core.deletion import Deleted, delete_extreme, forms_of, leverage_floor
from .._core.problem import Problem
from .._errors import CollinError, listing
from .._kernels import folds
from .._kernels.leverage import (
    all_scores,
    error_sums,
    interpolated,
    prefer_known,
    ridge_errors,
    squared,
    sum_errors,
    sum_ridge_errors,
)
from .._kernels.picking import Picked, Picker
from .._passes import Pass, Steps
from .._types import Array, Floats
from .path import Errors
from .refits import Refit, group_refits, row_refits
from .spectrum import Spectrum

FEW_ROWS_LEFT = 30


class Validator(Protocol):
    """A scheme of leaving out."""

    name: str
    spectrum: Spectrum

    def errors(self, lams: Floats) -> Steps[Errors]:
        """The errors; missing where a prediction is undetermined."""

    def why_missing(self) -> str:
        """The start of a sentence that names what makes an error missing."""


def validator(spectrum: Spectrum) -> Validator:
    """By groups if the call has them, else by rows."""
    return ByGroup(spectrum) if spectrum.problem.setting.fold_sizes else ByRow(spectrum)


class ByRow:
    """Leave one row out."""

    name = "leave-one-out"

    def __init__(self, spectrum: Spectrum) -> None:
        self.spectrum = spectrum
        self.interpolates = not spectrum.problem.residual_df
        self._deleted: Deleted | None = None
        self.refits: dict[int, Refit] = {}  # see `row_refits`; known once `high_leverage` has run
        self.top = 0  # the next pass also fetches so many rows of highest leverage, as `leading`
        self.leading: Picked | None = None

    def errors(self, lams: Floats) -> Steps[Errors]:
        matrices = self.spectrum.loo_matrices(lams)
        return self.average(ridge_errors, *matrices, refitted=lambda refit: refit.residuals(lams), lams=lams)

    def average(
        self,
        errors: Callable[..., Array],
        *operands: Floats,
        refitted: Callable[[Refit], Floats],
        lams: Floats | None = None,
    ) -> Steps[Errors]:
        """Average the squares of `errors(scores, *operands)` over all rows.

        `refitted` gives the same errors for a row that has a refit. `lams` says that they are those of ridge.
        """
        problem = self.spectrum.problem
        sums: Floats = np.zeros((5, len(operands[0])))
        _warn_of_centring(problem)
        if not self.interpolates:
            sums = yield from self._sums(errors, operands, lams)
        if sums[4].any() or self.interpolates:
            deleted = yield from self.high_leverage()
            found = prefer_known(errors, deleted.computed, deleted.scores, *operands)
            for i, refit in self.refits.items():
                found[:, i : i + 1] = refitted(refit)
            sums[:4] += error_sums(found, deleted.scores.root_weights**2 / problem.weight)
        return Errors.from_sums(sums, problem.rows)

    def _sums(
        self, errors: Callable[..., Array], operands: tuple[Floats, ...], lams: Floats | None
    ) -> Steps[Floats]:
        spectrum, problem, basis = self.spectrum, self.spectrum.problem, self.spectrum.scores
        limits: dict[str, Any] = {"floor": leverage_floor(problem), "total_weight": problem.weight}
        forms = None if lams is None else forms_of(problem, basis, spectrum.kept(np.append(lams, 0.0)))
        picker, reading = Picker(self.top) if self.top and self.leading is None else None, problem.reading

        def merge(left: Any, right: Any) -> Any:
            return left[0] + right[0], picker and picker.merge(left[1], right[1])

        def run(rows: Rows) -> Any:
            summed, coded = partial(sum_errors, errors=errors), forms is not None and forms.suits(rows)
            own: list[Any] = [basis, *operands]
            if forms is not None and rows.xp is np:
                summed, matrix = (
                    partial(sum_ridge_errors, forms=forms if coded else None),
                    basis.combined(operands[0]),
                )
                own = [
                    np.asfortranarray(matrix if coded else np.vstack([matrix, basis.matrix[:-1]])),
                    forms.kept,
                ]

            def kernel(block: Block, *own: Any) -> Any:
                sums, complements = summed(block, *own, **limits)
                return sums, picker and picker.pick(rows, block, 1.0 - complements)

            sums, picked = rows.reduce(
                kernel, *own, merge=merge, outputs=len(operands[0]), keeps_codes=coded, **reading
            )
            return to_host(sums), picker and picker.fetched(picked)

        sums, picked = yield Pass(run, merge, positional=picker is not None)
        self.leading = picked or self.leading
        return sums

    def high_leverage(self) -> Steps[Deleted]:
        """The rows that the kernels cannot do. They are looked for once."""
        if self._deleted is None:
            self._deleted = yield from self._find_high_leverage()
            self.refits = row_refits(self.spectrum, self._deleted)
        return self._deleted

    def _find_high_leverage(self) -> Steps[Deleted]:
        spectrum, problem = self.spectrum, self.spectrum.problem
        free, reflection = spectrum.free, problem.factor.reflection
        if self.interpolates:  # every row has leverage one, and there are no more of them than terms
            known = spectrum.row_scores()
            if reflection is not None and known is not None:
                table = np.vstack([reflection.positions, reflection.root_weights, known])
            else:
                table = np.hstack((yield all_scores(spectrum.scores, **problem.reading)))
            computed = squared(table[2:], table[1])
            deleted = Deleted(table[0].astype(int), computed, interpolated(computed), [None] * problem.rows)
        else:
            deleted = yield from delete_extreme(problem, spectrum.scores)
        rows = deleted.scores
        rounding = 1e-18 if self.interpolates else np.clip(100 * problem.x.accuracy, 1e-10, 1e-4) ** 2
        unreached = deleted.undetermined & (rows.squares[free:-1].sum(axis=0) < rounding)
        rows.values[free:, unreached] = rows.squares[free:, unreached] = 0.0
        return deleted

    def why_missing(self) -> str:
        problem = self.spectrum.problem
        if self.interpolates:
            return f"Every row has leverage 1, since the terms fit all {problem.rows:,} rows exactly"
        assert self._deleted is not None
        rows = np.sort(self._deleted.positions[self._deleted.undetermined])
        return f"Leverage is 1 in {problem.setting.name_rows(rows)}"


def _warn_of_centring(problem: Problem) -> None:
    """Centred rows sum to zero, so with enough terms the others tell a row's target."""
    x = problem.x
    if x.centred or problem.residual_df > FEW_ROWS_LEFT or 2 * problem.residual_df > problem.rows:
        return
    if (np.abs(x.all_means) * np.sqrt(problem.weight) <= 1e-6 * x.sizes[0]).all():
        problem.warn(
            "The columns were centred on these rows, and there is no intercept. That has leaked each row "
            "into the others, so held-out errors are too small. Leave intercept=True."
        )


class ByGroup:
    """Leave one group out. The rows are read once, for all lambdas."""

    name = "leave-one-group-out"

    def __init__(self, spectrum: Spectrum) -> None:
        self.spectrum = spectrum
        self._batches: list[folds.Batch] = []
        self._refits: dict[int, Refit] = {}
        self._count = 0
        if effects := spectrum.problem.setting.effects:
            raise CollinError(
                f"groups= cannot leave whole groups out of the fixed effects {listing(effects.names)}. "
                "Leave out groups=, or put C(column) in the formula instead of absorbing it."
            )

    def errors(self, lams: Floats) -> Steps[Errors]:
        spectrum, weight = self.spectrum, self.spectrum.problem.weight
        _warn_of_centring(spectrum.problem)
        if not self._count:
            yield from self._read()
        shrunk = spectrum.shrunk(lams)
        sums = [batch.sums(shrunk, spectrum.target, weight) for batch in self._batches]
        for refit in self._refits.values():
            errors = np.linalg.norm(refit.residuals(lams), axis=1, keepdims=True)
            sums.append(error_sums(errors, np.array([refit.group.weight / weight])))
        return Errors.from_sums(np.sum(sums, axis=0), self._count)

    def missed(self, lam: float) -> Steps[Floats]:
        """For each group, the combination of a block's columns that gives its held-out residuals."""
        spectrum, problem, lams = self.spectrum, self.spectrum.problem, np.array([lam])
        if not self._count:
            yield from self._read()
        basis, shrunk = spectrum.scores, spectrum.shrunk(lams)[0]
        fits = np.full((len(problem.setting.fold_sizes), len(shrunk)), np.nan)
        for batch in self._batches:
            fits[to_host(batch.codes)] = batch.fits_without(shrunk, spectrum.target)
        rows = problem.lift.target() - problem.y.norm * fits @ basis.matrix[:-1]
        for code, refit in self._refits.items():
            rows[code] = refit.missed(lams)[0]
            rows[code, 0] += rows[code, 1:] @ (problem.factor.shift - refit.trained.problem.factor.shift)
        return rows

    def _read(self) -> Steps[None]:
        spectrum, problem = self.spectrum, self.spectrum.problem
        sizes = np.array(list(problem.setting.fold_sizes.values()))
        large = sizes > problem.parameters + 1
        gathered = yield Pass(
            partial(
                folds.gather, key=problem.setting.folds, basis=spectrum.scores, large=large, **problem.reading
            )
        )
        floor = 0.5 if not problem.residual_df else float(np.clip(100 * problem.x.accuracy, 1e-12, 1e-4))
        self._batches = list(folds.batches(gathered, floor, spectrum.free))
        self._count = sum(int((batch.weights > 0).sum()) for batch in self._batches)
        if self._count < 2:
            raise CollinError(
                f"The used rows all have the same value of {problem.setting.folds!r}. "
                "Leaving out groups needs at least two of them."
            )
        self._refits = yield from group_refits(spectrum, self._batches)
        if self._refits:
            ordinary = gathered.only(~np.isin(np.arange(len(sizes)), list(self._refits)))
            self._batches = list(folds.batches(ordinary, floor, spectrum.free))

    def open_groups(self) -> list[int]:
        """The codes of the groups that the others cannot predict without a penalty."""
        codes = [
            code for batch in self._batches for code in to_host(batch.codes[batch.open_at_zero]).tolist()
        ]
        return sorted(codes + [code for code, refit in self._refits.items() if refit.open_at_zero])

    def why_missing(self) -> str:
        setting = self.spectrum.problem.setting
        keys = list(setting.fold_sizes)
        return (
            f"The other groups cannot predict {listing(keys[code] for code in self.open_groups())} of "
            f"{setting.folds!r}"
        )
