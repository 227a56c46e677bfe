"""Real refits: the fits to some rows, judged on others.

Forward validation is made of these. Leaving out rows or groups needs one only where its formulas would lose
their digits. A far outlier leaves the other rows almost nothing of some direction, and that remainder, found
by subtraction, is mostly rounding.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._blocks.readers import Span
from .._blocks.rows import Rows, add_each
from .._core.deletion import Deleted
from .._core.leaving import MOST_REFITS
from .._core.problem import Problem
from .._kernels.factor import EPSILON, Factor
from .._kernels.factorize import factorize
from .._passes import Pass, Steps
from .._types import Array, Bools, Floats, Ints
from .fold_factors import block_of
from .spectrum import Spectrum, with_scales

# Under some sum (see `doubtful_rows`), the formula for a row of leverage one keeps under eight digits.
# That sum grows with the condition number, between these bounds. The upper one spares the ordinary rows.
WEAK_SHARES = (1e-7, 1e-4)
# With this many rows a refit is dear, so it is kept for a row whose sum is this share of the usual one.
MANY_ROWS, STANDS_OUT = 200, 1e-4
# In a wide design every row has leverage one. With more rows than this, refitting them without a sign of
# lost digits would take seconds in `compare`, which does it again for each fold.
ALL_DOUBTFUL_UP_TO = 20
# Such rows are refitted, the worst first, for about a second of arithmetic.
REFIT_OPERATIONS = 2e9


@dataclass(frozen=True)
class Refit:
    """Some held-out rows, and the fits that predict them."""

    whole: Spectrum  # of all rows
    trained: Spectrum  # of the training rows
    group: Factor  # of the held-out rows
    together: Spectrum | None = None  # of the training and the held-out rows, unless those are all rows

    @property
    def needs_penalty(self) -> bool:
        """Whether the held-out rows add a direction, so that lambda 0 leaves their fit undetermined."""
        return self.trained.problem.parameters < (self.together or self.whole).problem.parameters

    @property
    def undetermined(self) -> bool:
        """Whether they add a direction that is not penalised, so that no lambda determines their fit."""
        return self.trained.free < (self.together or self.whole).free

    @property
    def values(self) -> Floats:
        """The held-out rows, as a block of the trained problem."""
        return block_of(self.group, self.trained.problem.factor.shift)

    def residual_maps(self, lams: Floats, shift: Floats) -> Floats:
        """`residual_maps` of the fit at each lambda; NaN where the prediction is undetermined."""
        maps = residual_maps(self.trained.problem, self.trained.slopes(lams), shift)
        maps[self.undetermined | (self.needs_penalty & (lams == 0))] = np.nan
        return maps

    def complement(self, lam: float) -> float:
        """One less the leverage of a single held-out row that adds no direction, without a subtraction."""
        scores = self.trained.scores.apply(self.values)[:-1, 0]
        return float(1 / (1 + self.trained.kept(np.array([lam]))[0] @ np.square(scores)))

    def residuals(self, lams: Floats) -> Floats:
        """The held-out residuals of `values`, lambdas by rows, as shares of the whole target's length."""
        maps = self.residual_maps(lams, self.trained.problem.factor.shift)
        return maps @ self.values / self.whole.problem.y.norm


def residual_maps(trained: Problem, slopes: Floats, shift: Floats) -> Floats:
    """For each row of `slopes`, the vector m for which `m @ block` is the residuals of that fit.

    The block may hold any rows, and has been read with `shift`.
    """
    maps = trained.maps.target() - trained.maps.terms(slopes)
    maps[:, 0] += maps[:, 1:] @ (shift - trained.factor.shift)
    return maps


def doubtful_rows(spectrum: Spectrum, extreme: Deleted, unreached: Bools) -> Ints:
    """The places, among the extreme rows, of those of leverage one that need a real refit.

    As lambda goes to zero, one less a row's leverage is in proportion to the sum of (score / d)**2. That
    is tiny for a row that has next to no part in the weakest components, such as a far outlier, and the
    formula then loses its digits. The `unreached` rows seem to have no part in any penalised component.
    """
    problem, singular = spectrum.problem, spectrum.singular[spectrum.free :]
    ratios = singular.min(initial=np.inf) / singular
    sums = np.square(ratios) @ extreme.scores.squares[spectrum.free : -1]
    least = np.clip(1e8 * EPSILON / ratios.min(initial=1.0), *WEAK_SHARES)
    if problem.residual_df and not problem.is_small:
        least = 0.0  # `correct_weak_scores` serves these rows
    elif problem.is_delicate and (problem.residual_df or problem.rows <= ALL_DOUBTFUL_UP_TO):
        least = np.inf
    elif not problem.residual_df and problem.rows >= MANY_ROWS:
        # In a nearly square design the sums of all rows are small, and that alone costs few digits.
        least = min(least, STANDS_OUT * np.median(sums))
    doubtful = np.flatnonzero(extreme.undetermined & (~unreached | problem.is_delicate) & (sums < least))
    operations = problem.rows * problem.size * min(problem.rows, problem.size)
    most = int(np.clip(REFIT_OPERATIONS / max(operations, 1), 1, MOST_REFITS))
    return doubtful[np.argsort(sums[doubtful], kind="stable")[:most]]


def refits_by_reading(spectrum: Spectrum, positions: Ints) -> Steps[dict[int, Refit]]:
    """A refit for each of a few rows, by its place among `positions`, even if it has leverage one.

    A row that the fixed effects alone fit exactly has none.
    """
    problem, refits = spectrum.problem, {}
    for i, position in enumerate(positions.tolist()):
        if problem.transform.refit is None:
            factors = yield Pass(partial(_without_and_alone, position), add_each, positional=True)
            other, alone = problem.on(factors[0]), factors[1]
        else:
            again = yield from problem.transform.refit(positions[i : i + 1])
            if again is None or again.rank < problem.transform.rank:
                continue
            other = problem.refitted(again)
            alone = Factor.of_row(again.row, other.factor.shift, other.factor.audit)
        refits[i] = Refit(spectrum, with_scales(other, spectrum.penalty, spectrum.scales), alone)
    return refits


def _without_and_alone(position: int, rows: Rows) -> tuple[Factor, Factor]:
    """The factor of all rows but the one at a position of the source, and that of this row."""

    def is_it(span: Span) -> Array:
        return rows.positions(span) == position - rows.start

    alone = factorize(rows.without(lambda span: ~is_it(span)))
    return factorize(rows.without(is_it)), replace(alone, root=alone.root[:0])  # one row has no spread


def row_refits(spectrum: Spectrum, deleted: Deleted) -> dict[int, Refit]:
    """A refit for each of the deleted rows that the others can predict, by its place among them."""
    return {
        i: Refit(spectrum, with_scales(other, spectrum.penalty, spectrum.scales), deleted.alone[i])
        for i, other in enumerate(deleted.without)
        if other is not None
    }
