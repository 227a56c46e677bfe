"""Really delete the few rows for which the formulas for leaving a row out would lose their digits.

Those formulas divide by the row's *complement*, one less its leverage. A row whose complement is tiny is
*extreme*. Its complement and its residual are worked out here from a fit to the other rows, which needs no
subtraction. If the other rows cannot predict it at all, its leverage is exactly one.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .._blocks.rows import Block, Rows
from .._kernels.factor import EPSILON, Factor
from .._kernels.factorize import FAST_VIF_SUM
from .._kernels.forms import Forms
from .._kernels.leverage import Scores, Scoring, interpolated, leverage
from .._kernels.picking import Picked, pick_rows
from .._passes import Pass, Steps
from .._types import Array, Bools, Floats, Ints
from .leaving import as_block, leave_out_each
from .problem import Problem
from .terms import Terms


def leverage_floor(problem: Problem) -> float:
    """The complement under which a row is extreme: where subtraction leaves fewer than about eight digits.

    It is at most 1e-3, so that the extreme rows stay few, and lower where each refit takes several passes.
    A small problem always has the highest.
    """
    if problem.is_small:
        return 1e-3
    if not problem.transform.row_by_row and problem.transform.refit:
        return 1e-6
    # The residuals of a close fit have lost digits before they are divided by the complement.
    of_residuals = 10 * EPSILON / np.sqrt(problem.y.projection[1] or 1.0)
    return float(np.clip(1e8 * max(problem.x.accuracy, of_residuals), 1e-6, 1e-3))


@dataclass(frozen=True)
class Deleted:
    """Some extreme rows."""

    positions: Ints  # in the whole source
    computed: Scores  # as the kernels give them
    scores: Scores  # the same, with the complement and the residual corrected
    without: list[Problem | None]  # the problem of all other rows; None where there is no refit
    undetermined: Bools  # whether each row has leverage one, so that the other rows cannot predict it
    alone: Mapping[int, Factor] = field(default_factory=dict)  # the factor of each row that has a refit
    values: Floats | None = None  # the rows, as a block
    rest: Problem | None = None  # the problem of the rows that are not extreme, if it has been read

    def exact_pulls(self, problem: Problem) -> dict[int, Floats]:
        """`problem.pulls` of each row, by its place, that has a refit.

        An outlier pulls only a little on the coefficients that it does not dominate, and the full fit has
        that little mostly as rounding. But inv(X'X) x is exactly the complement times the same for the other
        rows.
        """
        pulls: dict[int, Floats] = {}
        for i, refit in enumerate(self.without):
            if refit is not None:
                refit, pulls[i] = on_basis_of(problem, refit), np.zeros(len(problem.labels))
                own = refit.pulls(as_block(self.alone[i], refit))
                pulls[i][problem.raw.places] = self.scores.squares[-1, i] * own
        return pulls


def on_basis_of(problem: Problem, refit: Problem) -> Problem:
    """A refit of only the independent terms of the problem. Without an outlier it might choose others."""
    terms = problem.x.basis.independent
    return refit if problem.full_rank else refit.restrict(Terms(terms.tolist(), {}), terms, refit.target)


def forms_of(problem: Problem, scoring: Scoring, kept: Floats) -> Forms | None:
    """The leverages as quadratic forms, if those keep as many digits as the factor's fast route."""
    well_conditioned = np.square(problem.x.basis.inverse).sum() <= FAST_VIF_SUM
    return Forms(scoring.matrix[:-1], kept, problem.rows) if well_conditioned else None


def highest_leverage(problem: Problem, scoring: Scoring, count: int, least: float) -> Pass:
    """The pass that picks up to `count` rows by their leverage at lambda 0, from `least` up."""
    options = {"count": count, "least": least, **problem.block_options}
    forms = forms_of(problem, scoring, np.ones((1, len(scoring.target))))
    by_scores = pick_rows(leverage, scoring, **options)

    def run(rows: Rows) -> Picked:
        if forms is None or not forms.suits(rows):
            return by_scores.run(rows)
        by_forms = pick_rows(lambda block: forms.leverages(block.values)[0], keeps_codes=True, **options)
        return by_forms.run(rows)

    return replace(by_scores, run=run)


def delete_extreme(problem: Problem, scoring: Scoring) -> Steps[Deleted]:
    """Find the extreme rows, and fit without each. Leverages sum to the rank, which bounds their number."""
    floor = leverage_floor(problem)
    picked = yield highest_leverage(problem, scoring, problem.parameters + 1, 1 - 2 * floor)
    return (yield from delete(problem, scoring, picked, scoring.scores(picked.values).squares[-1] < floor))


def delete_worst_fitted(problem: Problem, scoring: Scoring) -> Steps[Deleted]:
    """Fit without the row of the largest residual, unless that row is extreme."""
    picked = yield pick_rows(_squared_residuals, scoring, count=1, **problem.block_options)
    is_ordinary = scoring.scores(picked.values).squares[-1] >= leverage_floor(problem)
    return (yield from delete(problem, scoring, picked, is_ordinary))


def _squared_residuals(block: Block, scoring: Scoring) -> Array:
    return scoring.apply(block.values)[-1] ** 2


def delete(problem: Problem, scoring: Scoring, picked: Picked, which: Bools) -> Steps[Deleted]:
    """Fit without each of the picked rows that `which` marks.

    If q is a row's leverage with respect to the other rows, its complement is 1 / (1 + q), and its residual
    is the complement times the error with which they predict it.
    """
    positions, values = picked.positions[which], picked.values[:, which]
    computed = scoring.scores(values)
    found = yield from leave_out_each(problem, positions, computed.squares[-1])
    rows, determined = interpolated(computed), ~found.undetermined
    rows.values[:, determined] = computed.values[:, determined]
    rows.squares[:, determined] = computed.squares[:, determined]
    without: list[Problem | None] = [None] * len(positions)
    for i, refit in found.refits.items():
        without[i], other = refit.problem, on_basis_of(problem, refit.problem)
        target = None if problem.target is None else other.y.projection[0]
        *coordinates, error = other.maps.scoring(other.x.components(), target).apply(refit.values)
        complement = rows.squares[-1, i] = 1.0 / (1.0 + np.sum(np.square(coordinates)))
        fits_perfectly = not problem.y.projection[1]
        rows.values[-1, i] = 0.0 if fits_perfectly else complement * error * other.y.norm / problem.y.norm
    alone = {i: refit.factor for i, refit in found.refits.items()}
    return Deleted(positions, computed, rows, without, found.undetermined, alone, values, found.rest)
