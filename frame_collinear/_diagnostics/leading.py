"""The rows of highest leverage, and what the design would be without each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.deletion import delete, highest_leverage, leverage_floor
from .._core.linalg import condition
from .._core.problem import Problem
from .._kernels.influence import condition_measures, condition_without
from .._kernels.leverage import Scores
from .._kernels.picking import Picked
from .._passes import Steps
from .._table import Table, Texts
from .._types import Floats, Ints, Name


@dataclass(frozen=True)
class Leading:
    """A row that the others cannot predict has a complement of zero. Nothing here refers to the frame."""

    labels: list[Any]
    scores: Scores
    design: Floats  # not centred, as in `influence`
    refitted: dict[int, float]  # its condition number without each extreme row

    def table(self) -> Table:
        """What each row does to the condition number."""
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
    """Fetch the `top` rows, unless another pass has `picked` them."""
    problem = problem.select(range(len(problem.terms.columns)))
    design, basis = problem.raw.design[0], problem.lift.ols_scores()
    if picked is None or not len(design):
        picked = yield highest_leverage(problem, basis, top, 0.0 if len(design) else 2.0)
    rows = basis.scores(picked.values)
    extreme = rows.squares[-1] < leverage_floor(problem)
    deleted = yield from delete(problem, basis, picked, extreme)
    rows.squares[:, extreme] = deleted.scores.squares
    conditions = (np.inf if other is None else condition(other.raw.design[0]) for other in deleted.without)
    return Leading(
        row_labels(picked.positions),
        rows,
        design,
        dict(zip(np.flatnonzero(extreme).tolist(), conditions, strict=True)),
    )
