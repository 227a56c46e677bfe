"""What has to be checked of the target and the weights of a logistic or Poisson model."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._blocks.arrays import maximum, to_host
from .._blocks.coded import column, ones
from .._blocks.rows import Block, Rows
from .._core.problem import Problem
from .._errors import CollinError
from .._passes import Pass, Steps
from .._types import Array, Floats, Name
from .families import family_of
from .working import PLAIN_ROWS, plain_problem

# If the weights are those of a survey, the true variance of a coefficient is about sum(w**2) / sum(w) times
# the classical one. There is a warning where a standard error would be off by a factor of 2. Whole weights
# may well count like rows, so for them it takes a factor of 3.
MISLEADING_RATIO, MISLEADING_RATIO_IF_WHOLE = 4.0, 9.0


class Survey(NamedTuple):
    """What one look at the used rows has shown."""

    mean: float  # of the target, weighted
    lowest: float
    highest: float
    whole_target: bool  # whether all its values are whole numbers
    whole_weights: bool
    least_weight: float
    squared_weights: float  # their sum


def target_name(problem: Problem) -> Name:
    """What the user calls the target."""
    return problem.setting.target_names[problem.setting.targets.tolist().index(problem.target)]


def survey_target(problem: Problem) -> Steps[Survey]:
    """Look at the rows, once for each problem, and refuse a target that the family cannot model."""
    key = ("survey", problem.target)
    if key not in problem.x.memo:
        assert problem.target is not None
        options = {**problem.block_options, "shift": np.zeros(len(problem.factor.shift))}
        largest, squared_weights = yield Pass(
            PLAIN_ROWS.applied(partial(_look, problem.target, options)), _merge
        )
        highest, negated_lowest, target_fraction, weight_fraction, negated_weight = largest.tolist()
        problem.x.memo[key] = Survey(
            mean=float(problem.factor.shift[problem.target]),
            lowest=0.0 - negated_lowest,
            highest=highest,
            whole_target=not target_fraction,
            whole_weights=not weight_fraction,
            least_weight=-negated_weight,
            squared_weights=float(squared_weights),
        )
    survey, family, name = problem.x.memo[key], family_of(problem), target_name(problem)
    if survey.lowest < 0 or survey.highest > family.highest:
        raise CollinError(
            f"{name!r} runs from {survey.lowest:g} to {survey.highest:g}, but a {family.name} target is "
            f"{family.allowed}."
        )
    if survey.highest == 0 or survey.lowest == family.highest:
        raise CollinError(
            f"{name!r} is {survey.highest:g} in every used row, so there is nothing to model. Check y."
        )
    return survey


def warn_of_survey_weights(problem: Problem) -> Steps[None]:
    """Warn where classical standard errors take for trials what look like the weights of a survey.

    A share or a rate has its trials or its exposure as weights. But if the target is a whole number in every
    row, then the weights probably say how many people a row stands for, which adds no information.
    """
    plain = plain_problem(problem)
    if plain.weight == plain.rows:
        return
    survey = yield from survey_target(plain)
    ratio = survey.squared_weights / plain.weight
    limit = MISLEADING_RATIO_IF_WHOLE if survey.whole_weights else MISLEADING_RATIO
    if survey.whole_target and not 1 / limit < ratio < limit:
        problem.warn(
            f"The weights count as trials, so the standard errors take these {plain.rows:,} rows for "
            f"{plain.weight:,.6g} observations. If they are survey weights, pass cov='hc0' or cluster=: the "
            f"true standard errors are then about {np.sqrt(ratio):.2g} times these."
        )


def _look(target: int, options: dict[str, Any], rows: Rows) -> tuple[Floats, Floats]:
    """Find the extremes that a `Survey` holds, each as a maximum, and the sum of the squared weights."""

    def kernel(block: Block) -> tuple[Array, Array]:
        xp, y = block.xp, column(block.values, target)
        weights = ones(block.values) if block.weights is None else block.weights
        used = weights > 0  # the other rows are all zeros, and so are whole numbers
        largest = [
            xp.where(used, y, -np.inf).max(),
            xp.where(used, -y, -np.inf).max(),
            xp.abs(y - xp.rint(y)).max(),
            xp.abs(weights - xp.rint(weights)).max(),
            xp.where(used, -weights, -np.inf).max(),
        ]
        return xp.stack(largest), weights @ weights

    largest, squared_weights = rows.reduce(kernel, merge=_merge, scaled=False, keeps_codes=True, **options)
    return to_host(largest), to_host(squared_weights)


def _merge(left: tuple[Array, Array], right: tuple[Array, Array]) -> tuple[Array, Array]:
    return maximum(left[0], right[0]), left[1] + right[1]
