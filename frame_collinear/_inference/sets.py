"""Sets of columns: which terms a user's set means, and what those terms add to the rest of the model."""

import difflib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .._core.linalg import condition, lengths
from .._core.problem import Problem
from .._core.terms import Terms
from .._errors import CollinError, listing
from .._types import Floats, Ints, Name

LONGEST_GUESS = 200  # characters of a wrong name that are compared with the right ones; difflib is quadratic
ZERO_WEIGHT = 1e-12  # what an SVD leaves of a zero, which would make a combination look inestimable
TANGLED = 1e4  # rows of the inverse with a larger condition number give their span to under twelve digits


class Added(NamedTuple):
    """The directions of the fit that some terms add to all the others. Their number is the rank added.

    The hypothesis that the terms add nothing is `combinations @ coefficients = 0`. Under classical errors the
    estimates of these combinations are uncorrelated and of equal variance, so their covariance is safe to
    invert however nearly the terms depend on one another.
    """

    axes: Floats  # orthonormal columns, in the coordinates of the problem's basis
    combinations: Floats  # a row for each axis and a column for each of the terms, in the user's units


def not_among(name: Name, known: Sequence[Name], noun: str) -> str:
    """The end of a message on a wrong name: the closest right one, and all the right ones."""
    folded = {str(each).casefold(): each for each in known}
    close = difflib.get_close_matches(str(name).casefold()[:LONGEST_GUESS], folded, n=1)
    guess = f" Did you mean {folded[close[0]]!r}?" if close else ""
    return f"the model has no {noun} {name!r}.{guess} Its {noun}s are {listing(known, 20)}."


def terms_of_set(problem: Problem, name: Name, members: Sequence[Name]) -> Ints:
    """The terms that a set names, in the order of the design.

    A member is a predictor as `vif` lists it, a single term such as `g[u]`, or else a column of the frame,
    which stands for every predictor made from it: `x` for `log(x)` or `poly(x, 3)`.
    """
    terms = problem.terms
    column_of = {column: i for i, column in enumerate(terms.columns)}
    found = []
    for member in members:
        if member in column_of:
            found.append(terms.of(column_of[member]))
        elif member in terms.names:
            found.append(np.array([terms.names.index(member)]))
        elif made := [i for column, i in column_of.items() if member in terms.sources(column)]:
            found.append(terms.of(*made))
        else:
            raise CollinError(f"In the set {name!r}: {not_among(member, terms.columns, 'predictor')}")
    return np.unique(np.concatenate(found))


def added_directions(problem: Problem, terms: Ints) -> Added:
    """What these terms add to the model of all the others."""
    basis = problem.x.basis
    estimable, independent = _estimable_combinations(problem, terms), np.isin(terms, basis.independent)
    # On the very threshold of rank, the count can admit a combination of dependent terms alone.
    estimable = estimable[estimable[:, independent].any(axis=1)]
    if not len(estimable):
        return Added(np.zeros((len(basis.independent), 0)), estimable)
    # An estimable combination has the same value in every solution, so dependent terms can count as zero.
    rows = basis.inverse[np.searchsorted(basis.independent, terms[independent])]
    axes, triangle = np.linalg.qr((estimable[:, independent] @ rows).T)
    if (
        not basis.involved[terms].any()
        and len(terms) > 1
        and condition(triangle / lengths(triangle)) > TANGLED
    ):
        return _beside_the_others(problem, terms)
    return Added(axes, solve_triangular(triangle, estimable, trans="T") * problem.x.norms[terms])


def _beside_the_others(problem: Problem, terms: Ints) -> Added:
    """The same from a decomposition of all other terms, which is slower.

    Terms that nearly depend on one another have nearly parallel rows in the inverse, and what tells those
    apart is mostly rounding.
    """
    basis = problem.x.basis
    own = np.isin(basis.independent, terms)
    axes = np.linalg.qr(basis.triangle[:, ~own], mode="complete")[0][:, -len(terms) :]
    return Added(axes, axes.T @ basis.triangle[:, own] * problem.x.norms[terms])


def _estimable_combinations(problem: Problem, terms: Ints) -> Floats:
    """Rows that span the combinations of these terms' scaled coefficients which the data determine.

    Such a combination is orthogonal to every exact dependency. How many there are is left to the library's
    one decision on rank: it is the rank that the model loses without the terms.
    """
    basis, identity = problem.x.basis, np.eye(len(terms))
    involved = basis.involved[terms]
    if not involved.any():
        return identity
    if len(terms) == 1:
        return identity[:0]
    rest = np.setdiff1d(np.arange(problem.size), terms)
    rank_without = problem.restrict(Terms(rest.tolist(), {}), rest).x.rank.value if len(rest) else 0
    count = int(np.clip(problem.x.rank.value - rank_without - (~involved).sum(), 0, involved.sum() - 1))

    null = basis.null()[terms[involved]]
    null = null[:, null.any(axis=0)]
    orthogonal = np.linalg.svd(null / lengths(null))[0][:, len(null) - count :]
    orthogonal[np.abs(orthogonal) < ZERO_WEIGHT] = 0.0
    return np.vstack([identity[~involved], orthogonal.T @ identity[involved]])
