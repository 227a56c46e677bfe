"""Exact dependencies between whole columns: which can go at no cost in rank, and which levels are shared."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from .._core.linalg import lengths, nonzero
from .._core.problem import Problem
from .._types import Bools, Floats, Name
from .units import ALIASED, dummy_sets, null_space

TIE = 1e-6  # values this close count as equal, so that rounding never decides which column goes


class SharedLevel(NamedTuple):
    """A level of one categorical that marks the same rows as a level of another."""

    column: Name
    level: Any
    share: float  # of the rows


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


def redundant(problem: Problem, standing: Floats, fixed: Bools | None = None) -> list[int]:
    """Choose columns to drop, at no cost in rank, until no column is wholly explained by the others.

    Columns of low `standing` go first, even in the place of a wanted column that they explain, and those of
    infinite standing never go. A `fixed` column simply stays, and pushes no other out.

    Among columns of equal standing, the one with most weight in the null space goes. That is the total rather
    than a small part, whose loss would leave a near dependency. A dummy of a set goes after other numbers,
    and a categorical last.
    """
    fixed = np.zeros(len(standing), dtype=bool) if fixed is None else fixed
    gone: list[int] = []
    while True:
        left = np.setdiff1d(np.arange(len(standing)), gone)
        rest = problem.select(left.tolist()) if gone else problem
        if not rest.size or rest.full_rank:
            return gone
        found = _redundant_in_one_null_space(rest, standing[left], fixed[left])
        if not found:
            return gone
        gone += left[found].tolist()


def _redundant_in_one_null_space(problem: Problem, standing: Floats, fixed: Bools) -> list[int]:
    """Drop columns for as long as the null space can be updated, and need not be computed again."""
    terms, null, gone = problem.terms, null_space(problem), list[int]()
    # A weight in the null space is at most 1, so these steps of 2 rank the kinds of column before it does.
    kind_rank = np.where(terms.widths == 1, 4.0, 0.0)
    kind_rank[[i for members in dummy_sets(problem) for i in members]] = 2.0
    is_open = ~fixed  # whether a column may still prove wholly redundant
    while True:
        weights = np.minimum.reduceat(np.einsum("ij,ij->i", null, null), terms.starts)
        is_open &= weights > (ALIASED**2 if gone else 0.0)
        for i in np.flatnonzero(is_open & (terms.widths > 1)).tolist():
            singular = np.linalg.svd(null[terms.of(i)], compute_uv=False)
            is_open[i], weights[i] = (singular > ALIASED).sum() == terms.widths[i], 0.0
        if not is_open.any():
            return gone
        least_wanted = is_open & (standing == standing[is_open].min())
        column = last_best(np.where(least_wanted, kind_rank + weights, -1.0))

        axes = np.linalg.qr(null[terms.of(column)].T)[0]
        shared = null @ axes
        ties = np.add.reduceat(np.square(shared).sum(axis=1), terms.starts)
        is_less_wanted = (ties > ALIASED**2) & (standing < standing[column]) & ~fixed
        if is_less_wanted.any():
            return [*gone, last_best(np.where(is_less_wanted, ties, -1.0))]
        if np.isinf(standing[column]):
            return gone
        gone.append(column)
        null -= shared @ axes.T


def shared_levels(problem: Problem, columns: list[int]) -> list[list[SharedLevel]]:
    """Find the sets of levels, of several of these categoricals, that mark the very same rows."""
    terms, x, levels, vectors = problem.terms, problem.x, list[SharedLevel](), []
    for i in columns:
        name, own = terms.columns[i], terms.of(i)
        if terms.is_column(name) and len(terms.levels.get(name, ())) == len(own) + 1 and x.centred:
            dummies, shares = x.unit[:, own] * x.norms[own], problem.total_factor.shift[x.slots[own]]
            vectors += [-dummies.sum(axis=1, keepdims=True), dummies]  # the reference level is the rest
            pairs = zip(terms.levels[name], [1 - shares.sum(), *shares], strict=True)
            levels += [SharedLevel(name, level, float(share)) for level, share in pairs]
    if not levels:
        return []
    unit = np.hstack(vectors)
    unit /= nonzero(lengths(unit))
    same = np.argwhere(np.triu(unit.T @ unit > 1 - 1e-10, 1)).tolist()
    sets = components(len(levels), ((i, j) for i, j in same if levels[i].column != levels[j].column))
    return [[levels[i] for i in own] for own in sorted(sets, key=len, reverse=True)]


def describe_level(shared: list[SharedLevel]) -> str:
    """What the columns call a shared level, the commonest spelling first."""
    spellings = [each.level for each in shared]
    distinct = sorted(dict.fromkeys(spellings), key=spellings.count, reverse=True)
    return " or ".join(map(repr, distinct[:3]))
