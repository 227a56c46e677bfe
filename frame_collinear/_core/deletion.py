"""Real deletion of the few rows for which the usual shortcuts would lose their digits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._blocks.rows import Rows
from .._kernels.factor import Factor, merge_factors
from .._kernels.factorize import FAST_VIF_SUM, factorize
from .._kernels.forms import Forms
from .._kernels.leverage import Scores, Scoring, interpolated, leverage
from .._kernels.picking import Picked, pick_rows, without_positions
from .._passes import Pass, Steps
from .._types import Bools, Floats, Ints
from .problem import Problem


def leverage_floor(problem: Problem) -> float:
    """The complement under which a row is extreme: where subtraction leaves fewer than about eight digits."""
    if problem.setting.effects:  # no row can be deleted from the level means, so only leverage 1 is set apart
        return float(np.clip(100 * problem.x.accuracy, 1e-10, 1e-6))
    return float(np.clip(1e8 * problem.x.accuracy, 1e-6, 1e-3))


@dataclass(frozen=True)
class Deleted:
    """Rows whose complement and residual come from a fit without them."""

    positions: Ints
    computed: Scores
    scores: Scores
    without: list[Problem | None]  # None where the other rows cannot predict this one
    alone: Sequence[Factor] = ()  # the factor of each row, if any can be predicted

    @property
    def undetermined(self) -> Bools:
        """Whether each row has leverage one."""
        return np.array([problem is None for problem in self.without], dtype=bool)


def forms_of(problem: Problem, basis: Scoring, kept: Floats) -> Forms | None:
    """The leverages as quadratic forms, if those keep as many digits as the factor's fast route."""
    sound = np.square(problem.x.basis.inverse).sum() <= FAST_VIF_SUM
    return Forms(basis.matrix[:-1], kept, problem.rows) if sound else None


def highest_leverage(problem: Problem, basis: Scoring, count: int, least: float) -> Pass:
    """The pass that picks rows by their leverage at lambda 0."""
    options, forms = (
        {"count": count, "least": least, **problem.reading},
        forms_of(problem, basis, np.ones((1, len(basis.target)))),
    )
    by_scores = pick_rows(leverage, basis, **options)

    def run(rows: Rows) -> Picked:
        if forms is None or not forms.suits(rows):
            return by_scores.run(rows)
        return pick_rows(lambda block: forms.leverages(block.values)[0], keeps_codes=True, **options).run(
            rows
        )

    return replace(by_scores, run=run)


def delete_extreme(problem: Problem, basis: Scoring) -> Steps[Deleted]:
    """Find the rows whose leverage is too near one for the kernels, and fit without each."""
    floor = leverage_floor(problem)
    picked = yield highest_leverage(problem, basis, problem.parameters + 1, 1 - 2 * floor)
    return (yield from delete(problem, basis, picked, basis.scores(picked.values).squares[-1] < floor))


def delete(problem: Problem, basis: Scoring, picked: Picked, which: Bools) -> Steps[Deleted]:
    """Fit without each of the picked rows in `which`. One pass serves them all."""
    positions, values = picked.positions[which], picked.values[:, which]
    computed = basis.scores(values)
    rows = interpolated(computed)
    without: list[Problem | None] = [None] * len(positions)
    if not len(positions) or not problem.residual_df or problem.setting.effects:
        return Deleted(positions, computed, rows, without)
    rest = yield Pass(lambda part: factorize(without_positions(part, positions)), positional=True)
    if problem.on(rest).parameters + len(positions) <= problem.parameters:
        return Deleted(positions, computed, rows, without)
    alone = [Factor.of_row(row, problem.factor.shift, rest.audit) for row in values.T]
    for i, row in enumerate(values.T):
        other = problem.on(merge_factors([rest, *alone[:i], *alone[i + 1 :]]))
        if other.parameters < problem.parameters:
            continue
        moved = row + row[0] * np.append(0.0, problem.factor.shift - other.factor.shift)
        inside = None if problem.target is None else other.y.projection[0]
        *coordinates, missed = other.lift.scoring(other.x.components(), inside).apply(moved)
        complement = 1.0 / (1.0 + np.sum(np.square(coordinates)))
        rows.squares[-1, i] = complement
        rows.values[-1, i] = (
            complement * missed * other.y.norm / problem.y.norm if problem.y.projection[1] else 0.0
        )
        without[i] = other
    return Deleted(positions, computed, rows, without, alone)
