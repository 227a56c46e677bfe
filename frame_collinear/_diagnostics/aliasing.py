"""Exact dependencies between whole columns: which can go at no cost in rank, and which levels are shared."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from .._core.linalg import lengths, nonzero
from .._core.problem import Problem
from .._errors import listing
from .._types import Floats, Name
from .units import ALIASED, dummy_sets, null_space

TIE = 1e-6  # values this close go by name


def last_best(values: Floats) -> int:
    """The place of the largest value; of ties, the last."""
    return int(np.flatnonzero(values >= values.max() - TIE)[-1])


def components(count: int, edges: Iterable[tuple[int, int]]) -> list[list[int]]:
    """The connected sets of the nodes that have an edge."""
    pairs = np.array(list(edges), dtype=int).reshape(-1, 2).T
    labels = connected_components(coo_matrix((np.ones(pairs.shape[1]), tuple(pairs)), (count, count)))[1]
    sets: dict[int, list[int]] = {}
    for node in np.unique(pairs).tolist():
        sets.setdefault(labels[node], []).append(node)
    return list(sets.values())


def aliased_sets(problem: Problem) -> list[list[int]]:
    """The columns that exact dependencies tie together. A constant is a set of its own."""
    basis, owners = problem.x.basis, problem.terms.owners
    others, pivots = np.nonzero(basis.coefficients)
    edges = zip(owners[basis.independent[others]], owners[basis.dependent[pivots]], strict=True)
    return components(len(problem.terms.columns), [*edges, *((i, i) for i in owners[basis.dependent])])


def redundant(problem: Problem, standing: Floats) -> list[int]:
    """Columns to drop so that no other is wholly redundant. Low `standing` goes first, and inf never does.

    Of equal standing goes the one with most weight in the null space: the total rather than a small part,
    whose loss would leave a near dependency. A dummy of a set goes after that, and a categorical last.
    """
    gone: list[int] = []
    while True:
        left = np.setdiff1d(np.arange(len(standing)), gone)
        rest = problem.select(left.tolist()) if gone else problem
        if not rest.size or rest.full_rank or not (found := _round(rest, standing[left])):
            return gone
        gone += left[found].tolist()


def _round(problem: Problem, standing: Floats) -> list[int]:
    terms, null, gone = problem.terms, null_space(problem), list[int]()
    bonus = np.where(terms.widths == 1, 4.0, 0.0)
    bonus[[i for members in dummy_sets(problem) for i in members]] = 2.0
    whole = np.ones(len(standing), dtype=bool)  # whether a column may still prove wholly redundant
    while True:
        squares = np.einsum("ij,ij->i", null, null)
        weights = np.minimum.reduceat(squares, terms.starts)
        whole &= weights > (ALIASED**2 if gone else 0.0)
        for i in np.flatnonzero(whole & (terms.widths > 1)).tolist():
            singular = np.linalg.svd(null[terms.of(i)], compute_uv=False)
            whole[i], weights[i] = (singular > ALIASED).sum() == terms.widths[i], 0.0
        if not whole.any():
            return gone
        column = last_best(np.where(whole & (standing == standing[whole].min()), bonus + weights, -1.0))
        axes = np.linalg.qr(null[terms.of(column)].T)[0]
        shared = null @ axes
        ties = np.add.reduceat(np.square(shared).sum(axis=1), terms.starts)
        lower = (ties > ALIASED**2) & (standing < standing[column])
        if lower.any():  # the redundant column is wanted more than what repeats it
            return [*gone, last_best(np.where(lower, ties, -1.0))]
        if np.isinf(standing[column]):
            return gone
        gone.append(column)
        null -= shared @ axes.T


def shared_levels(problem: Problem, columns: list[int]) -> list[list[tuple[Name, Any]]]:
    """The sets of levels, of several of these categoricals, that have the very same rows."""
    terms, x, levels, vectors = problem.terms, problem.x, list[tuple[Name, Any]](), []
    for i in columns:
        name = terms.columns[i]
        if terms.is_column(name) and len(terms.levels.get(name, ())) == terms.widths[i] + 1 and x.centred:
            own = x.unit[:, terms.of(i)] * x.norms[terms.of(i)]
            vectors += [-own.sum(axis=1, keepdims=True), own]
            levels += [(name, level) for level in terms.levels[name]]
    if not levels:
        return []
    unit = np.hstack(vectors)
    unit /= nonzero(lengths(unit))
    same = np.argwhere(np.triu(unit.T @ unit > 1 - 1e-10, 1)).tolist()
    sets = components(len(levels), ((i, j) for i, j in same if levels[i][0] != levels[j][0]))
    return [[levels[i] for i in own] for own in sorted(sets, key=len, reverse=True)]


def describe_level(shared: list[tuple[Name, Any]]) -> str:
    """What the columns call a shared level."""
    spellings = [level for _, level in shared]
    return listing(sorted(dict.fromkeys(spellings), key=spellings.count, reverse=True), 3).replace(
        " and ", " or "
    )
