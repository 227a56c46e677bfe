"""`loocv` without a target: how well the other columns predict each numeric one, on held-out rows."""

import numpy as np

from .._core.problem import Problem
from .._errors import CollinError, listing
from .._kernels.leverage import column_errors
from .._passes import Steps, all_of
from .._table import Table, Texts
from .._types import Floats
from .by_row import ByRow
from .holdouts import holdout_for
from .refits import Refit
from .spectrum import Ridge, Spectrum, decompose

# Up to so many terms of an ill-conditioned design are each fitted as a target, in a second at the worst.
MOST_FITTED_SINGLY = 50


def redundancy(problem: Problem, ridge: Ridge, lam: float) -> Steps[Table]:
    """The result of `loocv` without a target."""
    problem = problem.conventional
    terms = problem.terms
    numeric = [i for i, name in enumerate(terms.columns) if terms.widths[i] == 1 and terms.is_numeric(name)]
    if not numeric:
        raise CollinError(f"{listing(terms.columns)}: none is numeric, so none can be predicted. Pass y=.")
    places = terms.starts[numeric]
    holdout = holdout_for((yield from decompose(problem, Ridge(None, ridge.scale))))
    is_singly = ridge.penalty is not None
    if isinstance(holdout, ByRow) and not is_singly:
        df, mse, se, gcv = (yield from _all_at_once(holdout, lam))[:, places]
        is_singly = problem.size <= MOST_FITTED_SINGLY and holdout.is_delicate
    if is_singly or not isinstance(holdout, ByRow):
        yield from holdout.prepare()
        fits = yield from all_of({i: _one(problem, ridge, lam, i) for i in numeric})
        df, mse, se, gcv = np.column_stack(list(fits.values()))
    names = Texts(terms.columns[i] for i in numeric)
    if np.isnan(mse).any():
        problem.warn(
            f"The held-out error is missing for {listing(names[i] for i in np.flatnonzero(np.isnan(mse)))}: "
            "some rows have leverage 1, so the others cannot predict them. Use lams= above 0."
        )
    constant = problem.x.constant[places]
    unit = np.where(constant, 0.0, np.square(problem.x.norms[places] / np.sqrt(problem.weight)))
    r2 = np.where(constant, np.nan, 1.0 - mse)
    return Table(
        {"term": names}, {"df": df, "mse": mse * unit, "mse_se": se * unit, "r2": r2, "gcv": gcv * unit}
    )


def _one(problem: Problem, ridge: Ridge, lam: float, column: int) -> Steps[Floats]:
    """Treat one column as an ordinary target. Returns df, the error, its standard error and GCV."""
    others = [i for i in range(len(problem.terms.columns)) if i != column]
    if not others:
        raise CollinError(f"{problem.terms.columns[column]!r} is the only column. Give another, or pass y=.")
    target = int(problem.x.slots[problem.terms.starts[column]])
    spectrum, lams = (yield from decompose(problem.select(others, target), ridge)), np.array([lam])
    mse, se = yield from holdout_for(spectrum).errors(lams)
    return np.concatenate([spectrum.df(lams), mse, se, spectrum.gcv(lams)])


def _all_at_once(holdout: ByRow, lam: float) -> Steps[Floats]:
    """What `_one` gives, for every term, from one decomposition and one pass. It needs plain ridge."""
    spectrum, problem, lams = holdout.spectrum, holdout.problem, np.array([lam])
    loadings, gain = _loadings(spectrum, lam)

    def refitted(refit: Refit) -> Floats | None:
        if refit.needs_penalty:  # the row has a direction that the refit's scores do not show
            return None
        trained = refit.trained
        residuals = _loadings(trained, lam)[0] @ trained.scores.apply(refit.values)[:-1]
        return residuals * (trained.problem.x.norms / problem.x.norms)[:, None]

    complement, rss = spectrum.loo_matrices(lams)[1], (loadings**2).sum(axis=1)
    mse, se = yield from holdout.average(column_errors, loadings, gain, complement, refitted=refitted)
    df, left = spectrum.df(lams) - gain * rss, spectrum.residual_df(lams) + gain * rss
    return np.array([df, mse, se, rss / np.square(left / problem.rows)])


def _loadings(spectrum: Spectrum, lam: float) -> tuple[Floats, Floats]:
    """The operands of `column_errors`, which turn the scores of all terms into each term's held-out residual.

    Let Q be the inverse of X'X + lam I, and T = X Q. When term j is predicted from the others, its residual
    is T[:, j] / Q[j, j], and the rows' leverages are those of the whole design less T[:, j]**2 / Q[j, j].
    So the *loadings* take scores to the residuals, and the *gain* times a squared residual is what one less
    the leverage gains.
    """
    problem, first = spectrum.problem, spectrum.lead
    involved = False if problem.full_rank else problem.x.basis.involved  # in an exact dependency
    d = spectrum.singular[first:, None]
    axes = spectrum.directions() * spectrum.scales * d  # the right singular vectors
    sizes = problem.x.norms / spectrum.scales
    if lam:
        # This is the diagonal of lam Q, which stays finite at lambda inf and along exact dependencies.
        shrunk = spectrum.shrunk(np.array([lam]))[0, first:, None]
        in_null_space = np.maximum(1.0 - (axes**2).sum(axis=0), 0.0) * involved
        diagonal = (shrunk * axes**2).sum(axis=0) + in_null_space
        loadings, gain = axes * d * shrunk / (diagonal * sizes), diagonal * sizes**2 / lam
    else:  # a term of an exact dependency is predicted without error
        scaled = axes / d * sizes
        gain = np.where(involved, 0.0, (scaled**2).sum(axis=0))
        loadings = np.where(involved, 0.0, scaled / gain)
    return np.column_stack([np.zeros((problem.size, first)), loadings.T]), gain
