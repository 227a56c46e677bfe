"""Which columns are tied to which, within one dependency."""

from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from ..._core.equations import exact_equations
from ..._core.problem import Problem
from .charts import Tie

# Added to the diagonal of the correlations, so that they can be inverted whatever their condition.
JITTER = 1e-12


def near_ties(problem: Problem) -> list[Tie]:
    """The strongest ties between the columns of a problem.

    The strength of a tie is the larger of the plain and the partial correlation in size. The plain one finds
    near-copies. The partial one finds the parts of a sum, which may be unrelated until the sum is held fixed.
    For a categorical both are the first canonical correlation.

    Lines between all pairs would hide one another. So the result is the tree of greatest strength that joins
    the columns.
    """
    terms, count = problem.terms, len(problem.terms.columns)
    # Orthonormal terms within each column make canonical correlations the singular values of a block.
    spans = np.hstack([np.linalg.qr(problem.x.unit[:, terms.of(i)])[0] for i in range(count)])
    correlations = spans.T @ spans
    precision = np.linalg.inv(correlations + JITTER * np.eye(len(correlations)))
    blocks = [slice(start, start + width) for start, width in zip(terms.starts, terms.widths, strict=True)]
    whiteners = []
    for block in blocks:
        values, vectors = np.linalg.eigh(precision[block, block])
        whiteners.append(vectors / np.sqrt(np.maximum(values, 1.0)))  # only rounding takes one below 1

    plain, partial = np.zeros((2, count, count))
    for i, j in combinations(range(count), 2):
        plain[i, j] = np.linalg.norm(correlations[blocks[i], blocks[j]], 2)
        partial[i, j] = np.linalg.norm(whiteners[i].T @ precision[blocks[i], blocks[j]] @ whiteners[j], 2)
    strength = np.minimum(np.maximum(plain, partial), 1.0)
    tree = minimum_spanning_tree(np.triu(2 - strength, 1)).toarray()
    return [Tie(i, j, float(strength[i, j])) for i, j in np.argwhere(np.triu(tree + tree.T)).tolist()]


def exact_ties(problem: Problem) -> list[Tie]:
    """A tie from the column on the left of each exact equation to each column on its right."""
    owners, first = problem.terms.owners, int(problem.intercept)
    pairs: set[tuple[int, int]] = set()
    for equation in exact_equations(problem):
        left = int(owners[equation.pivot - first])
        right = owners[equation.others[equation.others >= first] - first].tolist()
        pairs.update((min(left, other), max(left, other)) for other in right if other != left)
    return [Tie(i, j, 1.0) for i, j in sorted(pairs)]
