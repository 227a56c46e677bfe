"""Linear combinations of the coefficients, which are often well determined when no single one is."""

from collections.abc import Sequence

import numpy as np

from .._core.equations import describe, exact_equations
from .._core.problem import Problem
from .._errors import listing
from .._passes import Steps
from .._regression.covariance import Covariance
from .._regression.estimates import Estimates, estimate
from .._table import Table, Texts
from .._types import Name
from .combinations import Weights


def contrast(
    problem: Problem, combinations: Sequence[tuple[Name, Weights]], covariance: Covariance, level: float
) -> Steps[Table]:
    """The table of `contrast`, for combinations with their labels."""
    found = yield from estimate_combinations(problem, combinations, covariance)
    values, se, ratio, p_value, low, high = found.columns(level).values()
    return Table(
        {"contrast": Texts(label for label, _ in combinations)},
        {
            "estimate": values,
            "se": se,
            "t": ratio,
            "p_value": p_value,
            "ci_low": low,
            "ci_high": high,
            "estimable": found.estimable,
        },
    )


def estimate_combinations(
    problem: Problem, combinations: Sequence[tuple[Name, Weights]], covariance: Covariance
) -> Steps[Estimates]:
    """Estimate the combinations, and warn of those that these rows do not determine.

    One group of `by=` may lack a level that the others have. A combination with that term is then missing.
    """
    if not combinations:
        return Estimates(np.zeros(0), np.zeros(0), None, np.zeros(0, dtype=bool))
    place = {term: i for i, term in enumerate(problem.labels)}
    labels = [label for label, _ in combinations]
    matrix, complete = np.zeros((len(labels), len(place))), np.ones(len(labels), dtype=bool)
    for row, (label, weights) in enumerate(combinations):
        if absent := [term for term in weights if term not in place]:
            complete[row] = False
            problem.warn(f"These rows have no term {listing(absent)}, so {label!r} is missing.")
        else:
            matrix[row, [place[term] for term in weights]] = list(weights.values())
    found = yield from estimate(problem, covariance, matrix, labels)
    if undetermined := [labels[row] for row in np.flatnonzero(complete & ~found.estimable)]:
        problem.warn(
            f"{describe(problem, exact_equations(problem))}. So the data do not determine "
            f"{listing(undetermined)}, and the estimate is missing. A combination is estimable if its "
            "weights satisfy each equation as the columns do."
        )
    values, se = (np.where(complete, part, np.nan) for part in (found.values, found.se))
    return Estimates(values, se, found.df, found.estimable & complete)
