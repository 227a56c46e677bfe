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
from .._core.problem import Problem
from .._kernels.factor import Factor
from .._kernels.factorize import factorize
from .._passes import Pass, Steps
from .._types import Array, Floats, Ints
from .fold_factors import block_of
from .spectrum import Spectrum, with_scales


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
