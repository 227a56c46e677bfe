"""The rows of highest leverage, and the condition number without each, for the report and the plot."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.deletion import delete, highest_leverage, leverage_floor, on_basis_of
from .._core.linalg import condition
from .._core.problem import Problem
from .._kernels.influence import condition_measures, condition_without
from .._kernels.leverage import Scores
from .._kernels.picking import Picked
from .._passes import Steps
from .._table import Table, Texts
from .._types import Floats, Ints, Name

NO_LEVERAGE = 2.0  # a least leverage that no row reaches


@dataclass(frozen=True)
class Leading:
    """Some rows, with what it takes to measure them later. It holds no reference to the frame.

    A row that the others cannot predict has a complement (one less its leverage) of exactly zero.
    """

    labels: list[Any]
    scores: Scores
    design: Floats  # a root of the uncentred design, as in `influence`
    refitted: dict[int, float]  # the condition number without each row that had to be really deleted
    mean_leverage: float  # of all rows

    def table(self) -> Table:
        """Each row's leverage, and what deleting it does to the condition number."""
        without, whole = np.zeros(0), np.nan
        if self.labels:
            without, whole = condition_without(self.scores, self.design), condition(self.design)
        without[list(self.refitted)] = list(self.refitted.values())
        names: list[Name] = ["leverage", "cond_without", "cond_change", "effect"]
        values = [np.minimum(self.scores.squares[:-1].sum(axis=0), 1.0), *condition_measures(without, whole)]
        return Table({"row": Texts(self.labels)}, dict(zip(names, values, strict=True)))


def leading_rows(
    problem: Problem, top: int, row_labels: Callable[[Ints], list[Any]], picked: Picked | None = None
) -> Steps[Leading]:
    """Fetch the `top` rows by leverage, unless another pass has `picked` them already."""
    problem = problem.select(range(len(problem.terms.columns)))  # the same columns without the target
    design, basis = problem.raw.design[0], problem.maps.ols_scores()
    if not len(design):  # every column is zero, so no row has any leverage
        picked = yield highest_leverage(problem, basis, top, NO_LEVERAGE)
    elif picked is None:
        picked = yield highest_leverage(problem, basis, top, 0.0)
    rows = basis.scores(picked.values)
    extreme = rows.squares[-1] < leverage_floor(problem)
    deleted = yield from delete(problem, basis, picked, extreme)
    rows.squares[:, extreme] = deleted.scores.squares
    refitted = {
        row: np.inf if other is None else condition(on_basis_of(problem, other).raw.design[0])
        for row, other in zip(np.flatnonzero(extreme).tolist(), deleted.without, strict=True)
    }
    return Leading(row_labels(picked.positions), rows, design, refitted, problem.parameters / problem.rows)
