"""Condition indices and variance-decomposition proportions, after Belsley, Kuh and Welsch."""

from typing import NamedTuple

import numpy as np

from .._core.equations import exact_equations, involved_labels
from .._core.linalg import invert_triangle, lengths, nonzero, svd
from .._core.problem import Problem
from .._core.scaling import divisors
from .._errors import CollinError, listing
from .._passes import Steps
from .._table import Table
from .._types import Floats
from .wide import warn_if_wide


class Decomposition(NamedTuple):
    """The finite components of a design."""

    singular: Floats
    proportions: Floats  # components by independent terms
    right: Floats  # V'


def decompose(triangle: Floats, whole: Floats) -> Decomposition:
    """Decompose `whole`, whose independent columns are those of `triangle` up to their scale."""
    left, singular, right = svd(whole)
    # This is V / d, but each row is accurate for its own size, however unequal the columns are.
    loadings = (invert_triangle(triangle / lengths(triangle)) @ left).T
    return Decomposition(singular, np.square(loadings / lengths(loadings)), right)


def whole_design(problem: Problem) -> Floats:
    """The uncentred root of all terms in the user's units, with exact dependencies made exact."""
    basis = problem.x.basis
    root = basis.triangle if problem.full_rank else basis.triangle @ basis.expansion()
    return problem.raw.root(root, np.arange(problem.size))


def vdp(problem: Problem, center: bool, scale: str | None) -> Steps[Table]:
    """The result of `vdp`."""
    problem = problem.conventional.with_intercept() if center else problem
    center = center and problem.intercept  # within fixed effects the columns are centred already
    warn_if_wide(problem)
    whole, triangle, independent = whole_design(problem), problem.raw.design[0], problem.raw.places
    first, sizes = int(problem.intercept), lengths(whole)
    if center:
        whole, triangle, sizes = whole[1:, 1:], problem.x.basis.triangle, lengths(whole[1:])
    scales = yield from divisors(problem, scale, sizes[first:])
    if first and not center:
        scales = np.append(np.sqrt(problem.weight) if scale == "unit" else 1.0, scales)
    if not len(whole):
        raise CollinError(
            f"{listing(problem.terms.columns)}: no column varies, so there is nothing to decompose."
        )
    singular, finite, _ = decompose(triangle, whole / scales)

    equations, skipped = exact_equations(problem), int(center)
    proportions = np.zeros((len(singular) + len(equations), problem.size + first))
    proportions[: len(singular), independent[skipped:]] = finite
    if equations:
        involved = involved_labels(problem, equations)
        null, sizes = proportions[len(singular) :], nonzero(sizes)
        for row, equation in zip(null, equations, strict=True):
            row[equation.pivot] = 1.0
            row[equation.others] = np.square(
                equation.coefficients * sizes[equation.others] / sizes[equation.pivot]
            )
            row /= row[skipped:].sum()
        null /= nonzero(null.sum(axis=0))
        proportions[: len(singular), involved] = 0.0
    singular = np.append(singular, np.zeros(len(equations)))
    table = Table(
        {"component": np.arange(1, len(singular) + 1)},
        {"singular_value": singular, "condition_index": singular[0] / singular},
    )
    return table.with_terms(problem.labels[skipped:], proportions[:, skipped:])
