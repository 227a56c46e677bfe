"""Test whether a set of columns matters as a whole, given all the others.

With q the rank that the set adds, c the q combinations that vanish if it does not matter, and V their
covariance, Wald's statistic is F = c' inv(V) c / q. With classical errors that is the usual F test of two
nested least-squares fits. Under a family, q F has a chi-squared distribution.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from .._core.problem import Problem
from .._passes import Steps, all_of
from .._regression.covariance import Covariance
from .._regression.estimates import Estimates, estimate
from .._table import Table, TextLists, Texts
from .._types import Ints, Name
from .sets import added_directions, terms_of_set

# The combinations are uncorrelated under classical errors, so an eigenvalue of their correlations that is
# this small is a zero of the robust estimate, and no sign of nearly dependent columns.
SINGULAR = 1e-9


class JointTest(NamedTuple):
    """The test of one set. A figure that is not defined is NaN."""

    df: int
    f: float
    p_value: float
    r2_lost: float  # by leaving the set out; NaN under a family


def joint(problem: Problem, sets: Mapping[Name, list[Name]], covariance: Covariance) -> Steps[Table]:
    """The table of `joint`. One reading of the rows serves the robust errors of all sets."""
    problem = problem.conventional
    terms = {name: terms_of_set(problem, name, members) for name, members in sets.items()}
    tests = yield from all_of({name: joint_test(problem, name, terms[name], covariance) for name in sets})
    return Table(
        {"set": Texts(sets)},
        {
            "columns": TextLists(sets.values()),
            "df": np.array([test.df for test in tests.values()], dtype=int),
            "f": np.array([test.f for test in tests.values()], dtype=float),
            "p_value": np.array([test.p_value for test in tests.values()], dtype=float),
            "r2_lost": np.array([test.r2_lost for test in tests.values()], dtype=float),
        },
    )


def joint_test(problem: Problem, name: Name, terms: Ints, covariance: Covariance) -> Steps[JointTest]:
    """Test that these terms add nothing to the others. Warnings call them by `name`."""
    added = added_directions(problem, terms)
    df = len(added.combinations)
    r2_lost = np.nan
    if problem.setting.family is None and problem.y.varies:
        r2_lost = float(np.square(problem.y.projection[0] @ added.axes).sum())
    if not df:
        problem.warn(
            f"The set {name!r} adds nothing that the other columns do not hold exactly, so its df is 0 and "
            "it has no test. Put the columns that repeat it into the same set."
        )
        return JointTest(0, np.nan, np.nan, r2_lost)

    matrix = np.zeros((df, len(problem.labels)))
    matrix[:, terms + problem.intercept] = added.combinations / problem.y.norm  # so that no square overflows
    found = yield from estimate(problem, covariance, matrix, [name] * df, full=not covariance.classical)
    f = _wald(problem, name, found) / df
    p_value = special.chdtrc(df, df * f) if found.df is None else special.fdtrc(df, found.df, f)
    return JointTest(df, f, float(p_value), r2_lost)


def _wald(problem: Problem, name: Name, found: Estimates) -> float:
    """The quadratic form c' inv(V) c, or NaN if V cannot be inverted."""
    if not (found.se > 0).all():  # `estimate` has said why
        return np.nan
    ratios = found.values / found.se
    if found.covariance is None:
        return float(ratios @ ratios)
    variances, axes = np.linalg.eigh(found.covariance / np.outer(found.se, found.se))
    if variances[0] < SINGULAR:
        problem.warn(
            f"The robust covariance of the set {name!r} is not positive definite, so it has no test. Its "
            f"{len(ratios)} degrees of freedom need many more clusters, times or rows than that, and no "
            "level that rests on one of them. Test a smaller set, or use other errors."
        )
        return np.nan
    return float((np.square(ratios @ axes) / variances).sum())
