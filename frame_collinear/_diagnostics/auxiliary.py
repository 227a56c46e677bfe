"""Belsley's auxiliary regressions: the pivot of each dependency on all terms that are not pivots."""

import numpy as np

from .._core.equations import Equation, exact_equations, involved_labels
from .._core.linalg import lengths
from .._core.problem import Problem
from .._table import Table, Texts
from .._types import Floats, Ints
from .dependencies import weak_components
from .support import regress
from .vdp import whole_design
from .wide import warn_if_wide

COLUMNS = ("coef", "se", "t", "r2")


def auxiliary(problem: Problem, index: float) -> Table:
    """The table of `auxiliary`, with the pivots of exact dependencies first."""
    warn_if_wide(problem)
    labels, places, (design, _, sizes) = problem.labels, problem.raw.places, problem.raw.design
    equations, near_pivots = exact_equations(problem), weak_components(problem, index).pivots
    rest = np.setdiff1d(np.arange(len(design)), near_pivots)
    whole = whole_design(problem)

    parts = []
    for equation in equations:
        if involved_labels(problem, [equation])[places[near_pivots]].any():
            # Its equation needs a near pivot, which is no regressor here. So the fit is not exact.
            column = whole[:, [equation.pivot]]
            size = lengths(column)
            parts += _regressions(problem, rest, column / size, size)
        else:
            parts.append(_exact_regression(problem, rest, equation))
    if near_pivots:
        parts += _regressions(problem, rest, design[:, near_pivots], sizes[near_pivots])
    pivots = [equation.pivot for equation in equations] + places[near_pivots].tolist()
    values = np.hstack(parts) if parts else np.zeros((len(COLUMNS), 0))
    return Table(
        {
            "pivot": Texts(labels[pivot] for pivot in pivots for _ in rest),
            "term": Texts(labels[term] for _ in pivots for term in places[rest]),
        },
        dict(zip(COLUMNS, values, strict=True)),
    )


def _regressions(problem: Problem, rest: Ints, pivots: Floats, pivot_sizes: Floats) -> list[Floats]:
    """The `COLUMNS` of each pivot's regression on the columns `rest` of the design, in the user's units.

    The columns of `pivots` have been divided by their lengths, `pivot_sizes`.
    """
    design, _, sizes = problem.raw.design
    fits = regress(design[:, rest], pivots)
    df = problem.residual_df + len(design) - len(rest)  # which counts any fixed effects
    totals = np.square(pivots[int(problem.intercept) :]).sum(axis=0)  # the first row holds the means
    spread, parts = fits[0].spread, []
    for fit, size, total in zip(fits, pivot_sizes, totals, strict=True):
        se, to_units = spread * np.sqrt(fit.rss / df), size / sizes[rest]
        r2 = np.full(len(rest), max(1.0 - fit.rss / total, 0.0))
        parts.append(np.array([fit.coefficients * to_units, se * to_units, fit.coefficients / se, r2]))
    return parts


def _exact_regression(problem: Problem, rest: Ints, equation: Equation) -> Floats:
    """The `COLUMNS` of an exact equation: t is infinite for its members, and missing for the other terms."""
    coef = np.zeros(len(problem.labels))
    coef[equation.others] = equation.coefficients
    coef = coef[problem.raw.places[rest]]
    return np.array([coef, np.zeros(len(rest)), coef / 0.0, np.ones(len(rest))])
