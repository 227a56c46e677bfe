"""Leave one row out at a time, without refitting.

A row's held-out residual is e / (1 - h), where e is its residual in sample and h its leverage. One pass sums
the squares of these for all lambdas. Where h is so near one that the subtraction loses its digits, the row is
*extreme*: the pass skips it, and the model is really fitted without it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._blocks.arrays import to_host
from .._blocks.rows import Block, Rows
from .._core.deletion import Deleted, delete_extreme, delete_worst_fitted, forms_of, leverage_floor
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
from .._passes import Pass, PerRow, Steps
from .._types import Array, Floats, Ints
from .holdout import Holdout, warn_of_centring
from .own_terms import correct_weak_scores
from .path import Errors
from .refits import Refit, doubtful_rows, refits_by_reading, row_refits
from .residuals import RowFits, warn_of_missing
from .spectrum import Spectrum

# A leverage this near one is found from its complement, which has fewer digits where it is larger.
NEAR_ONE = 1e-6


class _Sums(NamedTuple):
    """What a pass finds in some rows."""

    sums: Array  # see `BlockSums`
    largest_leverage: float
    picked: Picked | None  # the rows of highest leverage, if they are wanted


class ByRow(Holdout):
    """Exact leave-one-out."""

    name = "leave-one-out"

    def __init__(self, spectrum: Spectrum) -> None:
        super().__init__(spectrum)
        self._fits_every_row = not self.problem.residual_df  # then every row has leverage one
        self._extreme: Deleted | None = None
        self._corrected = False
        self._refits: dict[int, Refit] = {}  # by the row's place among the extreme ones

    @property
    def small_units(self) -> int:
        return self.problem.rows

    @property
    def is_delicate(self) -> bool:
        """Whether the problem is small and ill-conditioned, or has proved so without one of its rows."""
        problems = [self.problem, *(refit.trained.problem for refit in self._refits.values())]
        return any(problem.is_delicate for problem in problems)

    def errors(self, lams: Floats) -> Steps[Errors]:
        matrices = self.spectrum.loo_matrices(lams)
        return self.average(ridge_errors, *matrices, refitted=lambda refit: refit.residuals(lams), lams=lams)

    def average(
        self,
        errors: Callable[..., Array],
        *operands: Floats,
        refitted: Callable[[Refit], Floats | None],
        lams: Floats | None = None,
    ) -> Steps[Errors]:
        """Average the squares of the held-out residuals `errors(scores, *operands)` over all rows.

        `refitted` gives the same residuals for a row that was really left out, or None if it cannot. Passing
        `lams` says that the residuals are those of ridge at these lambdas, which has a quicker kernel.
        """
        problem = self.problem
        warn_of_centring(problem)
        sums: Floats = np.zeros((5, len(operands[0])))
        if not self._fits_every_row:
            found = yield self._summing_pass(errors, operands, lams)
            sums, self.leading = found.sums, found.picked or self.leading
            if lams is not None and np.isfinite(found.largest_leverage):
                self.largest_leverage[float(lams[0])] = found.largest_leverage
        if self._fits_every_row or sums[4].any():
            extreme = yield from self._extreme_rows(penalised=lams is None or bool(lams.any()))
            held_out = prefer_known(errors, extreme.computed, extreme.scores, *operands)
            for i, refit in self._refits.items():
                if (exact := refitted(refit)) is not None:
                    held_out[:, i : i + 1] = exact
            sums[:4] += error_sums(held_out, extreme.scores.root_weights**2 / problem.weight)
        return Errors.from_sums(sums, problem.rows)

    def _summing_pass(
        self, errors: Callable[..., Array], operands: tuple[Floats, ...], lams: Floats | None
    ) -> Pass:
        """The pass that gives the `_Sums` of the rows that are not extreme."""
        problem, scoring, options = self.problem, self.spectrum.scores, self.problem.block_options
        limits: dict[str, Any] = {"floor": leverage_floor(problem), "total_weight": problem.weight}
        picker = Picker(self.top) if self.top and self.leading is None else None
        kept = forms = None
        if lams is not None:
            kept = self.spectrum.kept(np.append(lams, 0.0))
            forms = forms_of(problem, scoring, kept)

        def merge(left: _Sums, right: _Sums) -> _Sums:
            picked = None
            if picker and left.picked and right.picked:
                picked = picker.merge(left.picked, right.picked)
            return _Sums(left.sums + right.sums, max(left.largest_leverage, right.largest_leverage), picked)

        def run(rows: Rows) -> _Sums:
            by_forms = forms is not None and forms.suits(rows)
            arrays: list[Any]
            if kept is None or rows.xp is not np:
                summed, arrays = partial(sum_errors, errors=errors), [scoring, *operands]
            else:
                residual = np.asfortranarray(scoring.combined(operands[0])) if by_forms else operands[0]
                summed = partial(sum_ridge_errors, forms=forms if by_forms else None)
                arrays = [scoring, residual, kept]

            def kernel(block: Block, *arrays: Any) -> _Sums:
                sums, complements, largest = summed(block, *arrays, **limits)
                return _Sums(sums, largest, picker.pick(rows, block, 1.0 - complements) if picker else None)

            sums, largest, picked = rows.reduce(
                kernel, *arrays, merge=merge, outputs=len(operands[0]), keeps_codes=by_forms, **options
            )
            return _Sums(to_host(sums), largest, picker.fetched(picked) if picker and picked else None)

        return Pass(run, merge, positional=picker is not None)

    def _extreme_rows(self, penalised: bool) -> Steps[Deleted]:
        """The rows that the pass skips. Their scores are corrected once a lambda above zero needs them."""
        if self._extreme is None:
            self._extreme = yield from self._find_extreme_rows()
        if penalised and not self._corrected:
            correct_weak_scores(self.spectrum, self._extreme)
            self._corrected = True
        return self._extreme

    def _find_extreme_rows(self) -> Steps[Deleted]:
        """Find the extreme rows, and make the refits that they need."""
        spectrum, problem, free = self.spectrum, self.problem, self.spectrum.free
        if self._fits_every_row:
            extreme, rounding = (yield from self._all_rows()), 1e-9
        else:
            extreme = yield from delete_extreme(problem, spectrum.scores)
            rounding = np.clip(100 * problem.x.accuracy, 1e-10, 1e-4)
        # If the unpenalised terms alone give a row leverage one, its penalised scores are only rounding. Set
        # to zero, they make its error 0 / 0 at every lambda, and not a ratio of two roundings.
        rows = extreme.scores
        unreached = extreme.undetermined & (rows.squares[free:-1].sum(axis=0) < rounding**2)
        rows.values[free:, unreached] = rows.squares[free:, unreached] = 0.0
        self._refits = row_refits(spectrum, extreme)
        doubtful = doubtful_rows(spectrum, extreme, unreached)
        found = yield from refits_by_reading(spectrum, extreme.positions[doubtful])
        self._refits |= {int(doubtful[i]): refit for i, refit in found.items()}
        return extreme

    def _all_rows(self) -> Steps[Deleted]:
        """Every row as an extreme one. There are then no more rows than terms, so they fit in memory."""
        reflection, known = self.problem.factor.reflection, self.spectrum.row_scores()
        if reflection is not None and known is not None:
            table = np.vstack([reflection.positions, reflection.root_weights, known])
        else:
            table = np.hstack((yield all_scores(self.spectrum.scores, **self.problem.block_options)))
        computed = squared(table[2:], table[1])
        positions, count = table[0].astype(int), self.problem.rows
        return Deleted(
            positions, computed, interpolated(computed), [None] * count, np.ones(count, dtype=bool)
        )

    def why_missing(self) -> str:
        if self._fits_every_row:
            return f"Every row has leverage 1, since the terms fit all {self.problem.rows:,} rows exactly"
        assert self._extreme is not None
        rows = np.sort(self._extreme.positions[self._extreme.undetermined])
        return f"Leverage is 1 in {self.problem.setting.name_rows(rows)}"

    def residuals(self, lam: float) -> Steps[PerRow]:
        positions, patch = yield from self._patches(lam)
        if np.isnan(patch).any():
            warn_of_missing(self.problem, self.why_missing())
        return replace(RowFits(self.spectrum, lam).per_row(), patch=(positions, patch))

    def corrected_in_sample(self, result: PerRow, lam: float) -> Steps[PerRow]:
        """Give the `residuals` of another holdout the fitted values, residuals and leverages of this one."""
        if not self.problem.is_delicate:
            return result
        positions, patch = yield from self._patches(lam)
        return replace(result, patch=(positions, patch[:3]))

    def _patches(self, lam: float) -> Steps[tuple[Ints, Floats]]:
        """The positions of the rows for which the formulas lose digits, and their columns of `residuals`."""
        problem, fits = self.problem, RowFits(self.spectrum, lam)
        extreme = yield from self._extreme_rows(penalised=lam > 0)
        positions, patch = extreme.positions, self._patch(fits, lam, extreme, self._refits)
        if problem.is_delicate and self.spectrum.rss:
            # The prediction of an outlier in the target is a small difference of two huge numbers.
            worst = yield from delete_worst_fitted(problem, self.spectrum.scores)
            own = self._patch(fits, lam, worst, row_refits(self.spectrum, worst))
            positions, patch = np.append(positions, worst.positions), np.hstack([patch, own])
        return positions, patch

    def _patch(self, fits: RowFits, lam: float, rows: Deleted, refits: dict[int, Refit]) -> Floats:
        """The columns of `residuals` for some rows that were really deleted."""
        problem = self.problem
        patch = prefer_known(fits.of_scores, rows.computed, rows.scores, *fits.operands)
        targets = fits.of_scores(rows.computed, *fits.operands)[:2].sum(axis=0)
        for i, refit in refits.items():
            held_out = refit.residuals(np.array([lam])).item() * problem.y.norm / np.sqrt(refit.group.weight)
            if problem.transform.refit is None:  # the row's own value has none of the fit's rounding
                targets[i] = refit.group.shift[problem.target]
            if not refit.needs_penalty:  # the two residuals differ by the complement
                patch[1, i] = held_out * refit.complement(lam)
            elif np.isfinite(held_out) and abs(patch[-1, i]) > 0:
                patch[1, i] *= held_out / patch[-1, i]
            patch[-1, i] = held_out
        complements = fits.operands[-1] @ rows.scores.squares
        patch[2] = np.where(complements < NEAR_ONE, 1.0 - complements, patch[2])
        patch[0], patch[-2] = targets - patch[1], targets - patch[-1]
        return patch
