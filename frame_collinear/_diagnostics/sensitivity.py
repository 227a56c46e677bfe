"""How much the coefficients and their variances move when the data move a little."""

from functools import partial

import numpy as np
import scipy.linalg

from .._blocks.arrays import maximum
from .._core.equations import describe, exact_equations, involved_labels
from .._core.linalg import condition, lengths
from .._core.problem import Problem
from .._kernels.factor import triangular
from .._kernels.influence import largest_elasticity
from .._passes import Steps, block_pass
from .._table import Table, Texts
from .._types import Floats, Name


def sensitivity(problem: Problem, noise: float, repeats: int, seed: int) -> Steps[Table]:
    """The result of `sensitivity`. The terms of an exact dependency have no coefficient to be sensitive."""
    equations = exact_equations(problem)
    undefined = involved_labels(problem, equations)
    if equations:
        problem.warn(
            f"{describe(problem, equations)}. The terms involved get missing values. "
            "Drop a column of each dependency, as prune(max_vif=inf) does."
        )

    def by_label(values: Floats) -> Floats:
        result = np.full(len(undefined), np.nan)
        result[problem.raw.places] = values
        return np.where(undefined, np.nan, result)

    design, inverse, _ = problem.raw.design
    largest = np.full(len(design), np.nan)
    if problem.x.rank.value:
        kernel = partial(largest_elasticity, first=int(problem.intercept))
        columns = design.T @ problem.lift.ols_scores().matrix[-1 - len(design) : -1]
        largest = yield block_pass(kernel, columns, inverse @ inverse.T, merge=maximum, **problem.reading)
    table: dict[Name, Floats] = {
        "max_elasticity": by_label(largest),
        "elasticity_bound": by_label(np.full(len(design), 2 * condition(design) if len(design) else np.nan)),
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


def _refits(problem: Problem, noise: float, repeats: int, random: np.random.Generator) -> Floats:
    """OLS coefficients of data with Gaussian noise added, drawn exactly and without reading a row.

    Noise keeps its distribution under the rotation that takes the rows to the factor. There it is
    added to the root, and all the other rows, which are noise alone, reduce to a Bartlett triangle.
    """
    terms, basis, first = problem.terms, problem.x.basis, problem.unpenalised
    order = np.array(
        sorted(range(len(basis.independent)), key=lambda i: str(terms.names[basis.independent[i]])), dtype=int
    )
    places, count = basis.independent[order], len(order)
    inside, rss = problem.y.projection
    root = triangular(
        np.block([[basis.triangle[:, order], inside[:, None]], [np.zeros(count), np.sqrt(rss)]])
    )
    root = (root * np.where(root.diagonal() < 0, -1.0, 1.0)[:, None])[: problem.rows - first]
    numeric = np.array([terms.is_numeric(terms.columns[owner]) for owner in terms.owners[places]], dtype=bool)
    deviations = lengths(problem.factor.root[:, problem.x.slots[places]]) / problem.x.norms[places]
    sizes = noise * numeric * deviations / np.sqrt(problem.rows)
    spare = problem.rows - first - len(root)
    steps = np.arange(min(spare, count))

    refits = []
    for _ in range(repeats):
        lower = np.triu(random.standard_normal((len(steps), count)))
        lower[steps, steps] = np.sqrt(random.chisquare(spare - steps))
        noisy = np.vstack([root, np.zeros((len(steps), count + 1))])
        noisy[:, :count] += np.vstack([random.standard_normal((len(root), count)), lower]) * sizes
        means = problem.x.means.copy()
        means[places] += (
            random.standard_normal(count) * sizes * problem.x.norms[places] / np.sqrt(problem.weight)
        )
        triangle, unit = triangular(noisy), np.zeros(count)
        if count:
            unit[order] = scipy.linalg.solve_triangular(triangle[:count, :count], triangle[:count, count])
        refits.append(problem.in_units(unit * problem.y.norm, problem.y.mean, means))
    return np.array(refits)
