"""Which terms depend on which, as equations, by the method of Belsley, Kuh and Welsch.

Each weak component of the uncentred design is one near dependency. It gets a *pivot*: a term that loads
heavily on it, and that stands on the left of its equation. The terms on the right are those that the
variance-decomposition proportions name, and as many more as the pivot's auxiliary regression needs.

A "column" here is a column of `problem.raw.design`: the intercept or an independent term, of length one.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .._core.equations import Equation, exact_equations, spelt
from .._core.linalg import invert_triangle, lengths, nonzero
from .._core.problem import Problem
from .._kernels.factor import triangular
from .._table import Table, TextLists, Texts
from .._types import Bools, Floats, Ints
from .support import regress
from .vdp import decompose, whole_design
from .vif import term_vifs
from .wide import warn_if_wide

NEARLY_AS_WELL = (
    4.0  # an equation's residuals may have this times the variance, so twice the size, of the best
)
CONSTANT_HELPS = 0.9  # a constant is worth its place in an equation if it takes a tenth off the squared error
WEAK_R2 = 0.5  # an equation that explains less cannot even double a variance
COMPETING = 2.0  # components whose indices are within this ratio split a term's proportion arbitrarily
ROUNDING_R2 = 1e-14  # what subtraction leaves of an R² of zero


class Dependency(NamedTuple):
    """An equation, how strong it is, and how much of its pivot it explains."""

    equation: Equation
    condition_index: float
    r2: float
    cause: str = "columns"


class WeakComponents(NamedTuple):
    """The components whose condition index is over the limit, the weakest first."""

    indices: Floats
    pivots: list[int]  # a different column for each
    proportions: Floats  # components by columns


def dependencies(problem: Problem, index: float, proportion: float, max_vif: float) -> Table:
    """The table of `dependencies`."""
    warn_if_wide(problem)
    return dependency_table(problem, find(problem, index, proportion, max_vif))


def find(problem: Problem, index: float, proportion: float, max_vif: float) -> list[Dependency]:
    """Find all dependencies: the exact ones, and then the near ones by falling condition index."""
    found = [Dependency(equation, np.inf, 1.0) for equation in exact_equations(problem)]
    weak = weak_components(problem, index)
    if weak.pivots:
        finder, vifs = _EquationFinder(problem, weak, proportion), term_vifs(problem)
        for component in range(len(weak.pivots)):
            near = finder.dependency(component)
            found.append(near._replace(cause=_cause(problem, near, vifs, max_vif)))
    return found


def weak_components(problem: Problem, index: float) -> WeakComponents:
    """The components whose finite condition index in `vdp` is over `index`, and a pivot for each."""
    design = problem.raw.design[0]
    if len(design) < 2:
        return WeakComponents(np.zeros(0), [], np.zeros((0, len(design))))
    singular, proportions, loadings = decompose(design, design)
    if not problem.full_rank:  # `vdp` keeps the dependent terms, which changes the singular values
        whole = whole_design(problem)
        singular = np.linalg.svd(whole / nonzero(lengths(whole)), compute_uv=False)
    indices = (singular[0] / singular)[:0:-1]
    count = int((indices > index).sum())
    proportions, loadings = proportions[::-1][:count], loadings[::-1][:count].copy()
    pivots = []
    for i, row in enumerate(loadings):
        # Among the large loadings the largest proportion decides, and among equal ones the later column.
        size = np.abs(row)
        size[: int(problem.intercept)] = 0.0
        score = np.where(size >= 0.5 * size.max(), proportions[i], -1.0)
        pivot = int(np.flatnonzero(score >= score.max() * (1 - 1e-9))[-1])
        # Eliminating the pivot from the later components keeps the pivots independent of one another.
        loadings[i + 1 :] -= np.outer(loadings[i + 1 :, pivot] / row[pivot], row)
        pivots.append(pivot)
    return WeakComponents(indices[:count], pivots, proportions)


class _EquationFinder:
    """Chooses the terms of each weak component's equation, from decompositions that all of them share."""

    def __init__(self, problem: Problem, weak: WeakComponents, proportion: float) -> None:
        self._problem, self._weak, self._proportion = problem, weak, proportion
        design = problem.raw.design[0]
        self._rest = np.setdiff1d(np.arange(len(design)), weak.pivots)
        fits = regress(design[:, self._rest], design[:, weak.pivots])
        spread = fits[0].spread
        self._partial_r2 = np.array([fit.partial_given(spread) for fit in fits])  # pivots by the rest
        # Row k is each column's proportion in the first k components together.
        self._cumulative = np.vstack([np.zeros(len(design)), np.cumsum(weak.proportions, axis=0)])

        # In this order one triangle regresses each pivot on the rest and the pivots of milder dependencies.
        # Those are needed where two columns with large means, both pivots, also depend on one another.
        self._order = np.append(self._rest, weak.pivots[::-1])
        self._triangle = triangular(design[:, self._order])
        squares = np.square(invert_triangle(self._triangle))
        # At [i, k]: the partial R² of column i for column k, given the other columns before k.
        self._nested_r2 = squares / np.cumsum(squares, axis=1).clip(min=np.finfo(float).tiny)

    def dependency(self, component: int) -> Dependency:
        """The near dependency of one weak component."""
        indices, proportion, count = self._weak.indices, self._proportion, len(self._rest)
        competing = np.flatnonzero(np.abs(np.log(indices / indices[component])) <= np.log(COMPETING))
        start, stop = competing[0], competing[-1] + 1
        place = len(self._order) - 1 - component
        milder = count + np.flatnonzero(self._nested_r2[count:place, place] > max(proportion, 0.5))
        candidates = np.append(self._rest, self._order[milder])
        root = _small_root(self._triangle, count, np.append(milder, place))

        if len(milder):
            partial_r2 = regress(root[:, :-1], root[:, -1])[0].partial_r2
            named = np.zeros(len(candidates), dtype=bool)
        else:
            # Competing components pool their proportions, and a column joins the pivot it explains best.
            partial_r2 = self._partial_r2[component]
            pooled = (self._cumulative[stop] - self._cumulative[start])[self._rest]
            named = (pooled > proportion) & (partial_r2 >= self._partial_r2[start:stop].max(axis=0))
            named &= partial_r2 > proportion / len(competing) / 2
        # A stronger dependency can hold the variance that would have shown a member of this one.
        named |= (self._cumulative[stop, candidates] > proportion) & (partial_r2 > proportion)
        chosen = _members(self._problem, root, partial_r2, named)
        equation, r2 = _fitted_equation(self._problem, self._weak.pivots[component], candidates, root, chosen)
        return Dependency(equation, indices[component], r2)


def _small_root(triangle: Floats, count: int, later: Ints) -> Floats:
    """A triangular root of the first `count` columns of a triangle and of some `later` ones."""
    root = np.zeros((count + len(later),) * 2)
    root[:count, :count], root[:count, count:] = triangle[:count, :count], triangle[:count, later]
    root[count:, count:] = triangular(triangle[count:, later])
    return root


def _nested_rss(triangle: Floats) -> Floats:
    """The residual sum of squares of a triangle's last column on its first 0, 1, 2, ... columns."""
    return np.cumsum(triangle[::-1, -1] ** 2)[::-1]


def _members(problem: Problem, root: Floats, partial_r2: Floats, named: Bools) -> Ints:
    """The `named` columns of a root, and as many more as explain its last column nearly as well as all do."""
    order = np.lexsort((-partial_r2, ~named))
    rss = _nested_rss(triangular(root[:, [*order, -1]]))
    variances = rss / np.maximum(problem.rows - np.arange(len(rss)), 1)
    enough = int(np.argmax(variances <= NEARLY_AS_WELL * variances[-1]))
    return order[: max(enough, int(named.sum()), 1)]


def _fitted_equation(
    problem: Problem, pivot: int, candidates: Ints, root: Floats, chosen: Ints
) -> tuple[Equation, float]:
    """Regress the pivot on the `chosen` candidates alone, and return the equation and its R².

    `root` has a column for each candidate and then the pivot's. If the intercept is not among the chosen, the
    equation still gets a constant where that helps.
    """
    design, _, sizes = problem.raw.design
    chosen = chosen[np.argsort(candidates[chosen])]
    members, count = candidates[chosen], len(chosen)
    may_add_constant = problem.intercept and chosen[0] != 0
    triangle = triangular(root[:, [*chosen, 0, -1] if may_add_constant else [*chosen, -1]])
    rss = _nested_rss(triangle)
    has_constant = may_add_constant and rss[-1] < CONSTANT_HELPS * rss[count]
    used = count + 1 if has_constant else count
    solved = solve_triangular(triangle[:used, :used], triangle[:used, -1], check_finite=False) * sizes[pivot]
    constant = solved[-1] / sizes[0] if has_constant else 0.0
    places = problem.raw.places
    equation = Equation(int(places[pivot]), places[members], solved[:count] / sizes[members], False, constant)
    # The first row of the design holds the means, so without it R² is about the mean.
    r2 = 1.0 - rss[used] / np.square(design[int(problem.intercept) :, pivot]).sum()
    return equation, float(r2) if r2 > ROUNDING_R2 else 0.0


def _cause(problem: Problem, found: Dependency, vifs: Floats, max_vif: float) -> str:
    """Blame the "mean" if the index is high though the predictors in it hardly inflate one another."""
    if not problem.intercept:
        return "columns"
    first, *members = found.equation.members
    harmless = first == 0 and vifs[np.array(members) - 1].max() <= max_vif
    return "mean" if harmless or found.r2 < WEAK_R2 else "columns"


def dependency_table(problem: Problem, found: list[Dependency]) -> Table:
    """Lay out some dependencies as the table of `dependencies`."""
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
