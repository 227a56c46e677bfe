"""The penalties b'Pb that ridge accepts, each brought to the form of plain ridge.

Write P = L'L. Any coefficients are then b = N a + L+ z, where the columns of N span what the penalty leaves
free, and L+ is a right inverse of L. The penalty is |z|**2, so z is fitted by plain ridge on the columns
X L+, and a is not penalised. The named penalties apply L+ without forming a terms-by-terms matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.linalg import qr

from .._core.linalg import nonzero
from .._core.problem import Problem
from .._errors import CollinError, listing
from .._kernels.factor import EPSILON, check_size, triangular
from .._types import Bools, Floats, Name

# A user's matrix was computed with rounding. So it may have an eigenvalue this far below zero, relative to
# its largest, and differ this much from its transpose, relative to its diagonal.
NEGATIVE_TOLERANCE = 1e-8
ASYMMETRY_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class PenaltyMatrix:
    """A square matrix, with the names of its rows and columns if it came with any."""

    values: Floats
    labels: list[Name] | None


# None is plain ridge. A name is "equal", "difference" or "levels". A mapping gives each term a multiplier.
Penalty: TypeAlias = str | dict[Name, float] | PenaltyMatrix | None


@dataclass(frozen=True)
class StandardForm:
    """A penalty on the terms of one problem, in the notation at the top of this module."""

    null: Floats  # N, with orthonormal columns
    forward: Callable[[Floats], Floats]  # A -> A L+
    back: Callable[[Floats], Floats]  # Z -> L+ Z
    times: Callable[[Floats], Floats]  # B -> B P
    unscaled: Bools | None = None  # the terms that keep their own units


def standard_form(penalty: Penalty, problem: Problem) -> StandardForm:
    """Match a penalty to the problem's terms."""
    count = problem.size
    if penalty is None:
        return StandardForm(np.zeros((count, 0)), lambda a: a, lambda z: z, lambda b: b)
    if isinstance(penalty, PenaltyMatrix):
        return _from_matrix(_matched(penalty, problem))
    if isinstance(penalty, dict):
        return _from_multipliers(_multipliers(penalty, problem))
    if penalty == "levels":
        return _levels(problem)
    return _equal(count) if penalty == "equal" else _difference(count)


def graded(form: StandardForm, sizes: Floats) -> StandardForm:
    """The same penalty with an L+ that never adds a column of X to a smaller one, given their `sizes`.

    The usual L+ mixes all columns, so that rounding in the large ones swamps the small. But L+ may be turned
    by any rotation, and may gain any free coefficients. That can make it zero for the largest columns, and
    triangular for the others in order of size. It takes a terms-by-terms matrix.
    """
    inverse = form.back(np.eye(form.forward(sizes[None]).shape[1]))
    order = np.argsort(-sizes, kind="stable")
    if free := form.null.shape[1]:
        largest = qr((form.null * sizes[:, None]).T, mode="r", pivoting=True)[1][:free]
        inverse = inverse - form.null @ np.linalg.solve(form.null[largest], inverse[largest])
        order = order[~np.isin(order, largest)]
    ordered = np.zeros((len(sizes), len(order)))
    ordered[order] = triangular(inverse[order].T).T
    return replace(form, forward=lambda a: a @ ordered, back=lambda z: ordered @ z)


def _equal(count: int) -> StandardForm:
    """The variance of the coefficients, which leaves their common value free."""
    return StandardForm(
        np.full((count, 1), count**-0.5),
        lambda a: np.sqrt(count) * (a - a.mean(axis=1, keepdims=True)),
        lambda z: np.sqrt(count) * (z - z.mean(axis=0)),
        lambda b: (b - b.mean(axis=1, keepdims=True)) / count,
    )


def _difference(count: int) -> StandardForm:
    """The sum of the squared differences of neighbouring coefficients. L+ takes running sums."""
    return StandardForm(
        np.full((count, 1), count**-0.5),
        lambda a: np.cumsum(a[:, :0:-1], axis=1)[:, ::-1],
        lambda z: np.vstack([np.zeros((1, z.shape[1])), np.cumsum(z, axis=0)]),
        lambda b: -np.diff(np.diff(b, axis=1), axis=1, prepend=0.0, append=0.0),
    )


def _levels(problem: Problem) -> StandardForm:
    """Penalise all levels of each categorical alike, so that the choice of reference does not matter.

    Ridge on an unscaled dummy for each of k levels leaves their mean to the intercept. On the k - 1 contrasts
    with the reference, that is P = I - 11'/k, whose inverse has the root I + 11'/(1 + sqrt(k)).
    """
    terms, unscaled, blocks = problem.terms, np.zeros(problem.size, dtype=bool), []
    for i, name in enumerate(terms.columns):
        variable, *others = terms.variables(name)
        if variable.coding != "number" and not others:
            unscaled[terms.of(i)] = True
            if variable.coding == "contrast":
                blocks.append(terms.of(i))
                if not problem.x.centred:
                    raise CollinError(
                        f"penalty='levels' needs an intercept, to hold the mean level of {name!r}. Keep it."
                    )

    def back(z: Floats) -> Floats:
        z = z.copy()
        for own in blocks:
            z[own] += z[own].sum(axis=0) / (1 + np.sqrt(len(own) + 1))
        return z

    def times(b: Floats) -> Floats:
        b = b.copy()
        for own in blocks:
            b[:, own] -= b[:, own].sum(axis=1, keepdims=True) / (len(own) + 1)
        return b

    return StandardForm(np.zeros((problem.size, 0)), lambda a: back(a.T).T, back, times, unscaled)


def _multipliers(given: dict[Name, float], problem: Problem) -> Floats:
    """The multiplier of each term: its own if the user named it, else its column's, else one."""
    known = {*problem.setting.terms.columns, *problem.setting.terms.names, *problem.terms.names}
    if unknown := [name for name in given if name not in known]:
        raise CollinError(
            f"The penalty has a factor for {listing(unknown)}, which is not a predictor. "
            f"The predictors are {listing(problem.terms.columns)}."
        )
    terms = problem.terms
    pairs = zip(terms.names, terms.owners, strict=True)
    return np.array([given.get(name, given.get(terms.columns[owner], 1.0)) for name, owner in pairs])


def _from_multipliers(multipliers: Floats) -> StandardForm:
    """A diagonal penalty. A term whose multiplier is zero is free."""
    free, penalised = np.flatnonzero(multipliers == 0), np.flatnonzero(multipliers)
    roots = np.sqrt(multipliers[penalised])
    check_size(len(free), "Leave fewer terms unpenalised.")
    null = np.zeros((len(multipliers), len(free)))
    null[free, np.arange(len(free))] = 1.0

    def back(z: Floats) -> Floats:
        result = np.zeros((len(multipliers), z.shape[1]))
        result[penalised] = z / roots[:, None]
        return result

    return StandardForm(null, lambda a: a[:, penalised] / roots, back, lambda b: b * multipliers)


def _matched(penalty: PenaltyMatrix, problem: Problem) -> Floats:
    """Check a user's matrix, and take from it the rows and columns of the problem's terms, in their order.

    A group of `by=` may lack some of the frame's levels, and so have fewer terms than the matrix.
    """
    names, everything = problem.terms.names, problem.setting.terms.names
    labels = penalty.labels
    if labels is None:
        if len(penalty.values) not in (len(names), len(everything)):
            raise CollinError(
                f"The penalty matrix has shape {penalty.values.shape}, but needs a row and a column for "
                f"each of the {len(names)} terms, without the intercept: {listing(names)}."
            )
        labels = names if len(penalty.values) == len(names) else everything
    elif all(isinstance(label, str) for label in labels):  # a Polars or cuDF frame has only text labels
        names, everything = [str(name) for name in names], [str(name) for name in everything]
    place, known = {label: i for i, label in enumerate(labels)}, {*everything, *names}
    absent, unknown = [n for n in names if n not in place], [n for n in labels if n not in known]
    if absent or unknown:
        faults = []
        if absent:
            faults.append(f"lacks {listing(absent)}")
        if unknown:
            faults.append(f"has {listing(unknown)}")
        raise CollinError(
            f"The penalty matrix {' and '.join(faults)}. Its labels must be the terms: {listing(names)}."
        )
    order = [place[name] for name in names]
    matrix = penalty.values[np.ix_(order, order)]
    size = nonzero(np.sqrt(np.abs(matrix.diagonal())))
    asymmetry = np.abs(matrix - matrix.T) / size / size[:, None]
    if asymmetry.max() > ASYMMETRY_TOLERANCE:
        i, j = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        raise CollinError(
            f"The penalty matrix is not symmetric: it has {matrix[i, j]:g} for {names[i]!r} and "
            f"{names[j]!r}, but {matrix[j, i]:g} the other way round. For a penalty |L b|**2, pass L.T @ L."
        )
    return matrix


def _from_matrix(matrix: Floats) -> StandardForm:
    """Any positive semi-definite penalty, from the eigenvectors of its matrix scaled to a unit diagonal."""
    size = nonzero(np.sqrt(np.abs(matrix.diagonal())))
    eigenvalues, axes = np.linalg.eigh(matrix / size / size[:, None])
    if eigenvalues[0] < -NEGATIVE_TOLERANCE * np.abs(eigenvalues).max():
        raise CollinError(
            "The penalty matrix is not positive semi-definite, so the loss may have no minimum: its least "
            f"eigenvalue is {np.linalg.eigvalsh(matrix)[0]:.3g}. For a penalty |L b|**2, pass L.T @ L."
        )
    free = eigenvalues <= 16 * len(matrix) * EPSILON * eigenvalues[-1]  # zero, but for the rounding of eigh
    axes = axes / size[:, None]
    inverse = axes[:, ~free] / np.sqrt(eigenvalues[~free])
    null = np.linalg.qr(axes[:, free])[0]
    return StandardForm(null, lambda a: a @ inverse, lambda z: inverse @ z, lambda b: b @ matrix)
