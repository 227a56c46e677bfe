"""Statistics of the design as a whole, and the correlations between its terms."""

import numpy as np
from scipy import special

from .._core.linalg import condition, lengths, nonzero
from .._core.problem import Problem
from .._table import Table, Texts, statistics
from .._types import Floats
from .vif import adjusted_vifs


def summary(problem: Problem) -> Table:
    """The table of `summary`.

    Farrar and Glauber's statistic is Bartlett's test that p terms are uncorrelated. With n rows it is
    -(n - 1 - (2p + 5) / 6) log det(correlations), on p (p - 1) / 2 degrees of freedom.
    """
    usual, log_det = problem.conventional, -np.inf
    raw = centred = scaled = standardised = np.inf
    if problem.full_rank:
        design, _, sizes = problem.raw.design
        raw, scaled, x = condition(design * sizes), condition(design), usual.x
        centred = condition(_behind_intercept(usual, np.sqrt(problem.weight), x.unit * x.norms))
        standardised = condition(_behind_intercept(usual, 1.0, x.unit))
        log_det = min(2 * np.log(np.abs(x.unit.diagonal())).sum(), 0.0)
    count = usual.size
    multiplier = problem.rows - usual.unpenalised - (2 * count + 5) / 6
    chi2 = multiplier * abs(log_det) if count > 1 and multiplier > 0 else np.nan
    return statistics(
        {
            "rows": problem.rows,
            "rows_dropped": problem.factor.audit.dropped,
            "terms": problem.size + problem.unpenalised,
            "rank": problem.parameters,
            "cond_raw": raw,
            "cond_centered": centred if usual.x.centred else np.nan,
            "cond_scaled": scaled,
            "cond_standardized": standardised if usual.x.centred else np.nan,
            "max_vif": adjusted_vifs(usual).max(),
            "det_corr": np.exp(log_det),
            "farrar_glauber_chi2": chi2,
            "farrar_glauber_p": special.chdtrc(max(count * (count - 1) / 2, 1), chi2),
        }
    )


def _behind_intercept(problem: Problem, length: float, triangle: Floats) -> Floats:
    """Put an intercept of this length, if there is one, before a root of centred terms. It is orthogonal."""
    if not problem.intercept:
        return triangle
    result = np.pad(triangle, (1, 0))
    result[0, 0] = length
    return result


def corr(problem: Problem, partial: bool) -> Table:
    """The table of `corr`. A constant has no correlation with anything."""
    problem = problem.conventional
    values = _partial(problem) if partial else problem.x.unit.T @ problem.x.unit
    np.clip(values, -1.0, 1.0, out=values)
    np.fill_diagonal(values, 1.0)
    values[problem.x.constant] = values[:, problem.x.constant] = np.nan
    names = problem.terms.names
    return Table({"term": Texts(names)}, {}).with_terms(names, values)


def _partial(problem: Problem) -> Floats:
    """The correlation of each pair of terms, given all the others.

    That is minus the cosine between their rows of the inverse root. A term of an exact dependency has nothing
    left once the others are given, so its value is missing. The exception is a pair that enters all
    dependencies in the same ratio: what is left of the two is proportional, so their value is 1 or -1.
    """
    basis = problem.x.basis
    values = np.full((problem.size, problem.size), np.nan)
    clear = ~basis.involved[basis.independent]
    rows = basis.inverse[clear] / lengths(basis.inverse[clear].T)[:, None]
    terms = basis.independent[clear]
    values[np.ix_(terms, terms)] = 0.0 - rows @ rows.T  # a plain minus would turn 0 into -0
    if not problem.full_rank:
        null = np.vstack([-basis.coefficients[~clear], np.eye(len(basis.dependent))])
        null /= nonzero(lengths(null.T))[:, None]
        cosines, terms = null @ null.T, np.append(basis.independent[~clear], basis.dependent)
        values[np.ix_(terms, terms)] = np.where(np.abs(cosines) > 1 - 1e-12, -np.sign(cosines), np.nan)
    return values
