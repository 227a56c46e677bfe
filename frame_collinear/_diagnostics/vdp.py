"""Condition indices and variance-decomposition proportions, after Belsley, Kuh and Welsch.

With the scaled design X = U diag(d) V', the variance of coefficient j is proportional to the sum over the
components k of (V[j, k] / d[k])². The *proportion* is component k's share of that sum, and the component's
*condition index* is d[0] / d[k].
"""

from typing import NamedTuple

import numpy as np

from .._core.equations import Equation, exact_equations, involved_labels
from .._core.linalg import invert_triangle, lengths, nonzero, svd
from .._core.problem import Problem
from .._core.scaling import divisors
from .._errors import CollinError, listing
from .._passes import Steps
from .._table import Table
from .._types import Floats, Ints, Name
from .wide import warn_if_wide

# From this proportion a term is worth showing beside a component. It is below the usual 0.5, because two
# components of like strength split a term's variance between them.
WORTH_SHOWING = 0.3


class Decomposition(NamedTuple):
    """The components of a design whose singular values are not zero."""

    singular: Floats
    proportions: Floats  # components by independent terms
    right: Floats  # V'


class Excerpt(NamedTuple):
    """The part of a `vdp` table that fits on a page."""

    components: Ints  # the rows to show
    terms: Ints  # the columns of `proportions` to show
    names: list[Name]  # of all terms
    proportions: Floats  # all components by all terms


def decompose(triangle: Floats, whole: Floats) -> Decomposition:
    """Decompose the root `whole`, whose independent columns are those of `triangle` up to their scale."""
    left, singular, right = svd(whole)
    # This equals V / d, but each term's row is accurate for its own size, however unequal the columns are.
    loadings = (invert_triangle(triangle / lengths(triangle)) @ left).T
    return Decomposition(singular, np.square(loadings / lengths(loadings)), right)


def whole_design(problem: Problem) -> Floats:
    """A root of the uncentred design in the user's units, in which exact dependencies have no rounding."""
    basis = problem.x.basis
    root = basis.triangle
    if basis.rotation is not None:
        root = root @ basis.expansion()
        # On a poor basis an equation cancels digits. If it has no zeros to keep, the term itself is better.
        dense = basis.dependent[basis.coefficients.all(axis=0)]
        root[:, dense] = basis.rotation.T @ problem.x.unit[:, dense]
    return problem.raw.root(root, np.arange(problem.size))


def vdp(problem: Problem, center: bool, scale: str | None) -> Steps[Table]:
    """The table of `vdp`. Each exact dependency is a last component, with a singular value of zero."""
    if center:
        problem = problem.conventional.with_intercept()
    center = center and problem.intercept  # within fixed effects the columns are centred already
    warn_if_wide(problem)
    whole, triangle = whole_design(problem), problem.raw.design[0]
    first_term, sizes = int(problem.intercept), lengths(whole)
    if center:  # the first row of the root holds the means, and the first column the intercept
        whole, triangle, sizes = whole[1:, 1:], problem.x.basis.triangle, lengths(whole[1:])
    scales = yield from divisors(problem, scale, sizes[first_term:])
    if problem.intercept and not center:
        scales = np.append(np.sqrt(problem.weight) if scale == "unit" else 1.0, scales)
    if not len(whole):
        raise CollinError(
            f"{listing(problem.terms.columns)}: no column varies, so there is nothing to decompose."
        )
    finite = decompose(triangle, whole / scales)

    equations, first_shown = exact_equations(problem), int(center)
    proportions = np.zeros((len(finite.singular), len(problem.labels)))
    proportions[:, problem.raw.places[first_shown:]] = finite.proportions
    if equations:
        proportions[:, involved_labels(problem, equations)] = 0.0
        proportions = np.vstack([proportions, _exact_proportions(equations, nonzero(sizes), first_shown)])
    singular = np.append(finite.singular, np.zeros(len(equations)))
    table = Table(
        {"component": np.arange(1, len(singular) + 1)},
        {"singular_value": singular, "condition_index": singular[0] / singular},
    )
    return table.with_terms(problem.labels[first_shown:], proportions[:, first_shown:])


def _exact_proportions(equations: list[Equation], sizes: Floats, first_shown: int) -> Floats:
    """Split each term's infinite variance among its exact dependencies, by its squared weight in each."""
    squares = np.zeros((len(equations), len(sizes)))
    for row, equation in zip(squares, equations, strict=True):
        weights = equation.coefficients * sizes[equation.others] / sizes[equation.pivot]
        row[equation.pivot], row[equation.others] = 1.0, np.square(weights)
        row /= row[first_shown:].sum()
    return squares / nonzero(squares.sum(axis=0))


def weakest_part(table: Table, components: int, terms: int) -> Excerpt:
    """Choose from a `vdp` table at most this many of the weakest components and of the terms in them."""
    names = list(table.columns)[2:]
    proportions = np.column_stack([table[name] for name in names])
    rows = np.arange(len(table))[-components:]
    # A term ranks by the weakest component that holds much of its variance.
    weakness = np.where(proportions[rows] > WORTH_SHOWING, 1.0 + np.arange(len(rows))[:, None], 0.1)
    involvement = np.nan_to_num((proportions[rows] * weakness).max(axis=0), nan=np.inf)
    chosen = np.sort(np.argsort(-involvement, kind="stable")[:terms])
    if len(chosen) < len(names):  # a component whose terms found no room would look harmless, so it goes too
        rows = rows[np.argmax(proportions[np.ix_(rows, chosen)].max(axis=1) > WORTH_SHOWING) :]
    return Excerpt(rows, chosen, names, proportions)
