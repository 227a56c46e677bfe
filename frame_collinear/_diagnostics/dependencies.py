"""Which terms depend on which: near dependencies from the proportions and from auxiliary regressions."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .._core.equations import Equation, exact_equations, involved_labels, spelt
from .._core.linalg import invert_triangle, lengths, nonzero
from .._core.problem import Problem
from .._kernels.factor import triangular
from .._table import Table, TextLists, Texts
from .._types import Bools, Floats, Ints
from .support import Regression, regress
from .vdp import decompose, whole_design
from .vif import term_vifs
from .wide import warn_if_wide

NEARLY_AS_WELL = 4.0  # an equation leaves at most this many times the residual variance of all terms
CONSTANT_HELPS = 0.9
WEAK_R2 = 0.5  # an equation that explains less cannot even double a variance
COMPETING = 2.0  # condition indices within this factor of one another share their proportions


class Dependency(NamedTuple):
    """An equation, how strong it is, and how much of its pivot it explains."""

    equation: Equation
    condition_index: float
    r2: float
    cause: str = "columns"


def _regress(design: Floats, pivots: list[int], others: Ints) -> list[Regression]:
    return regress(design[:, others], design[:, pivots])


def dependencies(problem: Problem, index: float, proportion: float, max_vif: float) -> Table:
    """The result of `dependencies`."""
    warn_if_wide(problem)
    return dependency_table(problem, find(problem, index, proportion, max_vif))


def find(problem: Problem, index: float, proportion: float, max_vif: float) -> list[Dependency]:
    """All dependencies, strongest first."""
    exact = [Dependency(equation, np.inf, 1.0) for equation in exact_equations(problem)]
    indices, pivots, shares = _weak_components(problem, index)
    if not pivots:
        return exact
    design = problem.raw.design[0]
    rest = np.setdiff1d(np.arange(len(design)), pivots)

    # One triangle holds the regression of each pivot on the other terms and the weaker pivots. A weaker
    # pivot is needed where two columns with large means, both pivots, also depend on one another.
    order = np.append(rest, pivots[::-1])
    triangle = triangular(design[:, order])
    squares = np.square(invert_triangle(triangle))
    nested = squares / np.cumsum(squares, axis=1).clip(min=np.finfo(float).tiny)
    regressions = _regress(design, pivots, rest)
    spread = regressions[0].spread
    partial = np.array([regression.partial_given(spread) for regression in regressions])
    held = np.vstack([np.zeros(len(design)), np.cumsum(shares, axis=0)])  # by the components before each
    near, vifs = [], term_vifs(problem)
    for i, pivot in enumerate(pivots):
        start, stop = np.flatnonzero(np.abs(np.log(indices / indices[i])) <= np.log(COMPETING))[[0, -1]] + (
            0,
            1,
        )
        own, at = partial[i], len(order) - 1 - i
        named = ((held[stop] - held[start])[rest] > proportion) & (own >= partial[start:stop].max(axis=0))
        named &= own > proportion / (stop - start) / 2
        weaker = len(rest) + np.flatnonzero(nested[len(rest) : at, at] > max(proportion, 0.5))
        others, root = np.append(rest, order[weaker]), _root(triangle, len(rest), np.append(weaker, at))
        if len(weaker):
            own, named = regress(root[:, :-1], root[:, -1])[0].partial_r2, np.zeros(len(others), dtype=bool)
        # A stronger dependency can hold the variance that would have shown a member of this one.
        named |= (held[stop, others] > proportion) & (own > proportion)
        found = _near(problem, pivot, others, root, _members(problem, root, own, named), indices[i])
        near.append(found._replace(cause=_cause(problem, found, vifs, max_vif)))
    return exact + near


def _root(triangle: Floats, count: int, later: Ints) -> Floats:
    """A small root of the first `count` columns of a triangle, and some later ones."""
    root = np.zeros((count + len(later),) * 2)
    root[:count, :count], root[:count, count:] = triangle[:count, :count], triangle[:count, later]
    root[count:, count:] = triangular(triangle[count:, later])
    return root


def _cause(problem: Problem, found: Dependency, vifs: Floats, max_vif: float) -> str:
    """The mean, if the index is high while the predictors in it hardly inflate one another."""
    if not problem.intercept:
        return "columns"
    first, *members = found.equation.members
    harmless = first == 0 and vifs[np.array(members) - 1].max() <= max_vif
    return "mean" if harmless or found.r2 < WEAK_R2 else "columns"


def _near(problem: Problem, pivot: int, others: Ints, root: Floats, chosen: Ints, index: float) -> Dependency:
    """The pivot on the `chosen` of the others alone, with a constant if that is worth having."""
    sizes, places, count = problem.raw.design[2], problem.raw.places, len(chosen)
    chosen = chosen[np.argsort(others[chosen])]
    members, spare = others[chosen], int(problem.intercept and chosen[0] != 0)
    triangle = triangular(root[:, [*chosen, *[0] * spare, -1]])
    left = np.cumsum(triangle[::-1, -1] ** 2)[::-1]
    used = count + (spare and left[-1] < CONSTANT_HELPS * left[count])
    solved = solve_triangular(triangle[:used, :used], triangle[:used, -1], check_finite=False) * sizes[pivot]
    constant = solved[-1] / sizes[0] if used > count else 0.0
    equation = Equation(int(places[pivot]), places[members], solved[:count] / sizes[members], False, constant)
    return Dependency(equation, index, _r2(problem, pivot, left[used]))


def _weak_components(problem: Problem, index: float) -> tuple[Floats, list[int], Floats]:
    """The condition indices over `index` as `vdp` shows them, with a pivot and the proportions of each."""
    design = problem.raw.design[0]
    if len(design) < 2:
        return np.zeros(0), [], np.zeros((0, len(design)))
    singular, shares, loadings = decompose(design, design)
    if not problem.full_rank:
        whole = whole_design(problem)
        singular = np.linalg.svd(whole / nonzero(lengths(whole)), compute_uv=False)
    indices = (singular[0] / singular)[:0:-1]
    count = int((indices > index).sum())
    shares, loadings = shares[::-1][:count], loadings[::-1][:count].copy()
    pivots = []
    for i, row in enumerate(loadings):
        # Elimination keeps the pivots independent. Among large loadings the proportion decides.
        size = np.abs(row)
        size[: int(problem.intercept)] = 0.0
        score = np.where(size >= 0.5 * size.max(), shares[i], -1.0)
        pivot = int(np.flatnonzero(score >= score.max() * (1 - 1e-9))[-1])
        loadings[i + 1 :] -= np.outer(loadings[i + 1 :, pivot] / row[pivot], row)
        pivots.append(pivot)
    return indices[:count], pivots, shares


def _members(problem: Problem, root: Floats, partial: Floats, named: Bools) -> Ints:
    """The named columns of a root, and as many more as explain its last one nearly as well as all do."""
    order = np.lexsort((-partial, ~named))
    column = triangular(root[:, [*order, -1]])[:, -1]
    variances = np.cumsum(column[::-1] ** 2)[::-1] / np.maximum(problem.rows - np.arange(len(column)), 1)
    enough = int(np.argmax(variances <= NEARLY_AS_WELL * variances[-1]))
    return order[: max(enough, int(named.sum()), 1)]


def _r2(problem: Problem, column: int, rss: float) -> float:
    """The R2 of a column of the design, about its mean if there is an intercept."""
    total = np.square(problem.raw.design[0][int(problem.intercept) :, column]).sum()
    r2 = 1.0 - rss / total
    return float(r2) if r2 > 1e-14 else 0.0


def dependency_table(problem: Problem, found: list[Dependency]) -> Table:
    """The result of `dependencies`."""
    labels, equations = problem.labels, [dependency.equation for dependency in found]
    return Table(
        {"dependency": np.arange(1, len(found) + 1)},
        {
            "kind": Texts("exact" if equation.exact else "near" for equation in equations),
            "condition_index": np.array([dependency.condition_index for dependency in found], dtype=float),
            "pivot": Texts(labels[equation.pivot] for equation in equations),
            "terms": TextLists([labels[i] for i in equation.members] for equation in equations),
            "equation": Texts(spelt(problem, equation, None, labels) for equation in equations),
            "r2": np.array([dependency.r2 for dependency in found], dtype=float),
            "cause": Texts(dependency.cause for dependency in found),
        },
    )


def auxiliary(problem: Problem, index: float) -> Table:
    """The result of `auxiliary`. An exact pivot whose equation holds a near pivot is no exact fit here."""
    warn_if_wide(problem)
    labels, places, (design, _, sizes) = problem.labels, problem.raw.places, problem.raw.design
    equations, pivots = exact_equations(problem), _weak_components(problem, index)[1]
    rest = np.setdiff1d(np.arange(len(design)), pivots)
    fits = _regress(design, pivots, rest) if pivots else []
    whole, first, df = whole_design(problem), int(problem.intercept), problem.rows - len(rest)
    is_pivot = np.isin(np.arange(len(labels)), places[pivots])

    def inexact(fit: Regression, size: float, total: float) -> Floats:
        se = fit.spread * np.sqrt(fit.rss / df)
        r2 = np.full(len(rest), max(1.0 - fit.rss / total, 0.0))
        return np.array(
            [fit.coefficients * size / sizes[rest], se * size / sizes[rest], fit.coefficients / se, r2]
        )

    blocks = []
    for equation in equations:
        if (involved_labels(problem, [equation]) & is_pivot).any():
            size = lengths(whole[:, [equation.pivot]])[0]
            column = whole[:, equation.pivot] / size
            (fit,) = _regress(np.column_stack([design, column]), [len(design)], rest)
            blocks.append(inexact(fit, size, np.square(column[first:]).sum()))
        else:
            coef = np.zeros(len(labels))
            coef[equation.others] = equation.coefficients
            coef = coef[places[rest]]
            blocks.append(np.array([coef, np.zeros(len(rest)), coef / 0.0, np.ones(len(rest))]))
    for pivot, fit in zip(pivots, fits, strict=True):
        blocks.append(inexact(fit, sizes[pivot], np.square(design[first:, pivot]).sum()))
    names = [labels[i] for i in [equation.pivot for equation in equations] + places[pivots].tolist()]
    values = np.hstack(blocks) if blocks else np.zeros((4, 0))
    return Table(
        {
            "pivot": Texts(name for name in names for _ in rest),
            "term": Texts(labels[i] for _ in names for i in places[rest]),
        },
        dict(zip(("coef", "se", "t", "r2"), values, strict=True)),
    )
