"""How much the coefficients and their variances move when the data move a little.

The *elasticity* of a coefficient's variance to one entry of the data is the relative change in the variance
over the relative change in the entry. Belsley, Kuh and Welsch bound it by twice the condition number.
"""

from functools import partial

import numpy as np
import scipy.linalg

from .._blocks.arrays import maximum
from .._core.deletion import delete_extreme, leverage_floor
from .._core.equations import describe, exact_equations, involved_labels
from .._core.linalg import condition, lengths
from .._core.problem import Problem
from .._kernels.factor import triangular
from .._kernels.influence import elasticities, largest_elasticity
from .._kernels.leverage import Scoring, all_scores
from .._passes import Steps, block_pass
from .._table import Table, Texts
from .._types import Floats, Ints, Name


def sensitivity(problem: Problem, noise: float, repeats: int, seed: int) -> Steps[Table]:
    """The table of `sensitivity`. The terms of an exact dependency have no coefficient to be sensitive."""
    equations = exact_equations(problem)
    undefined = involved_labels(problem, equations)
    if equations:
        problem.warn(
            f"{describe(problem, equations)}. The terms involved get missing values. "
            "Drop a column of each dependency, as prune(max_vif=inf) does."
        )

    def by_label(values: Floats) -> Floats:
        """Spread values for the intercept and the independent terms over all labels."""
        result = np.full(len(undefined), np.nan)
        result[problem.raw.places] = values
        return np.where(undefined, np.nan, result)

    design = problem.raw.design[0]
    largest = (
        (yield from _largest_elasticities(problem)) if problem.x.rank.value else np.full(len(design), np.nan)
    )
    bound = 2 * condition(design) if len(design) else np.nan
    table: dict[Name, Floats] = {
        "max_elasticity": by_label(largest),
        "elasticity_bound": by_label(np.full(len(design), bound)),
    }
    if problem.target is not None:
        coef = problem.in_units(
            problem.x.basis.inverse @ problem.y.projection[0] * problem.y.norm, problem.y.mean
        )
        refits = _refits(problem, noise, repeats, np.random.default_rng(seed))
        table["coef"] = by_label(coef)
        table["coef_sd"] = by_label(lengths(refits - refits.mean(axis=0)) / np.sqrt(repeats - 1))
        table["sign_flips"] = by_label((np.sign(refits) * np.sign(coef) < 0).sum(axis=0).astype(float))
    return Table({"term": Texts(problem.labels)}, table)


def _largest_elasticities(problem: Problem) -> Steps[Floats]:
    """One for the intercept and each independent term. The pulls of extreme rows come from real refits."""
    (_, inverse, sizes), first = problem.raw.design, int(problem.intercept)
    columns, basis = _to_columns(problem), problem.maps.ols_scores()
    kernel = partial(largest_elasticity, first=first, floor=leverage_floor(problem))
    found: Floats = yield block_pass(kernel, columns, basis, inverse, merge=maximum, **problem.block_options)
    if not found[-1]:
        return found[:-1]
    deleted = yield from delete_extreme(problem, basis)
    if deleted.values is None or not len(
        deleted.positions
    ):  # rounding has put the row on the other side of the floor
        return found[:-1]
    pulls = inverse @ deleted.computed.values[-1 - len(inverse) : -1]
    if deleted.undetermined.any() and problem.is_delicate:
        alone = deleted.undetermined
        pulls[:, alone] = yield from _pulls_by_reflections(problem, columns, deleted.positions[alone])
    for i, exact in deleted.exact_pulls(problem).items():
        pulls[:, i] = exact[problem.raw.places] * sizes
    return np.maximum(found[:-1], elasticities(columns @ deleted.values, pulls, inverse @ inverse.T, first))


def _pulls_by_reflections(problem: Problem, columns: Floats, positions: Ints) -> Steps[Floats]:
    """inv(X'X) x for some rows x of a small design, from a QR decomposition of all its rows.

    A row of leverage one has no refit. It has next to no part in a weak direction, and a product with the
    inverse would leave rounding in the place of that part.
    """
    scoring = Scoring(np.pad(columns, ((0, 1), (0, 0))), np.zeros(len(columns)))
    table = np.hstack((yield all_scores(scoring, **problem.block_options)))
    table = table[:, np.argsort(-lengths(table[2:]))]  # with the longest first, light rows keep their digits
    q, triangle = np.linalg.qr(table[2:-1].T)
    return np.asarray(
        scipy.linalg.solve_triangular(triangle, q[(table[0] == positions[:, None]).argmax(1)].T)
    )


def _to_columns(problem: Problem) -> Floats:
    """The matrix that takes a block to the columns of the uncentred design, each scaled to length one."""
    terms = problem.x.basis.independent
    matrix = problem.maps.terms(np.eye(problem.size)[terms])
    if problem.intercept:
        matrix[:, 0] = problem.x.means[terms]  # just the shift, so that a zero comes out as zero
        matrix = np.vstack([np.eye(1, matrix.shape[1]), matrix])
    return matrix / problem.raw.design[2][:, None]


def _refits(problem: Problem, noise: float, repeats: int, random: np.random.Generator) -> Floats:
    """The least-squares coefficients of `repeats` copies of the data with Gaussian noise added.

    They have exactly the distribution of real refits, though no row is read. A rotation takes the rows to a
    triangular root above rows of zeros, and Gaussian noise keeps its distribution under a rotation. So the
    root gets plain noise. The other rows are noise alone, and their own root can be drawn directly, by
    Bartlett's decomposition: normal above the diagonal, and the root of a chi-squared on it.
    """
    terms, x, basis = problem.terms, problem.x, problem.x.basis
    # Noise is dealt out by name, so that a seed gives the same result in any order of the columns.
    names = [str(terms.names[term]) for term in basis.independent]
    order = np.array(sorted(range(len(names)), key=names.__getitem__), dtype=int)
    places, count, free_rows = basis.independent[order], len(order), problem.rows - problem.unpenalised
    root = _root_with_target(problem, order)[:free_rows]
    is_numeric = np.array([terms.is_numeric(terms.columns[i]) for i in terms.owners[places]], dtype=bool)
    centred_lengths = lengths(problem.factor.root[:, x.slots[places]]) / x.norms[places]
    deviations = np.where(is_numeric, noise * centred_lengths / np.sqrt(problem.rows), 0.0)
    zero_rows = free_rows - len(root)
    diagonal = np.arange(min(zero_rows, count))

    refits = []
    for _ in range(repeats):
        bartlett = np.triu(random.standard_normal((len(diagonal), count)))
        bartlett[diagonal, diagonal] = np.sqrt(random.chisquare(zero_rows - diagonal))
        noisy = np.vstack([root, np.zeros((len(diagonal), count + 1))])
        noisy[:, :count] += np.vstack([random.standard_normal((len(root), count)), bartlett]) * deviations
        means = x.means.copy()  # the noise moves them too, and with them the intercept
        means[places] += (
            random.standard_normal(count) * deviations * x.norms[places] / np.sqrt(problem.weight)
        )
        triangle, slopes = triangular(noisy), np.zeros(count)
        if count:
            slopes[order] = scipy.linalg.solve_triangular(triangle[:count, :count], triangle[:count, count])
        refits.append(problem.in_units(slopes * problem.y.norm, problem.y.mean, means))
    return np.array(refits)


def _root_with_target(problem: Problem, order: Ints) -> Floats:
    """The root of the independent terms in `order` and the target, made unique by a positive diagonal."""
    coordinates, rss = problem.y.projection
    top = np.column_stack([problem.x.basis.triangle[:, order], coordinates])
    root = triangular(np.vstack([top, np.append(np.zeros(len(order)), np.sqrt(rss))]))
    return root * np.where(root.diagonal() < 0, -1.0, 1.0)[:, None]
