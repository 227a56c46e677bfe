"""The one place that asks what kind of model a problem is, in order to make its penalised path."""

from .._core.problem import Problem
from .._passes import Steps
from .least_squares import least_squares_path
from .likelihood_path import likelihood_path
from .path import Path
from .spectrum import PLAIN_RIDGE, Ridge


def penalised_path(problem: Problem, ridge: Ridge = PLAIN_RIDGE) -> Steps[Path]:
    """The path of a problem under a penalty; by default, plain ridge on standardised columns."""
    if problem.setting.family:
        return (yield from likelihood_path(problem, ridge))
    return (yield from least_squares_path(problem, ridge))
