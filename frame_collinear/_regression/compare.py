"""Five models side by side, with lambda chosen again inside each fold so that tuning is not flattered."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from .._blocks.rows import Block, Rows
from .._core.problem import Problem
from .._errors import CollinError, listing
from .._kernels.factorize import factorize
from .._kernels.fingerprint import scramble
from .._kernels.folds import row_numbers
from .._passes import Pass, Steps, all_of, block_pass
from .._table import Table, Texts
from .._types import Array, Floats, Name
from .loocv import mean_square, search
from .search import FLAT
from .spectrum import Ridge, Spectrum, decompose
from .validation import ByRow

MODELS = ("mean", "ols", "equal_weights", "ridge", "ridge_equal")
ONE_ROW_FOLDS = 200
FOLDS = 10
SEED = 0x5EED

Models = list[tuple[ByRow, float]]


def compare(problem: Problem, plain: Ridge, equal: Ridge) -> Steps[Table]:
    """The result of `compare`."""
    if problem.rows < 3:
        raise CollinError(f"There are {problem.rows} usable rows, and choosing lambda inside a fold needs 3.")
    models = yield from _models(problem, plain, equal)
    scored = yield from all_of({i: _score(*model) for i, model in enumerate(models)})
    lam, df, mse, se = np.column_stack(list(scored.values()))
    nested = (yield from _nested(problem, plain, equal)) * mean_square(models[0][0])
    if missing := np.flatnonzero(np.isnan(mse + nested)).tolist():
        problem.warn(
            f"Errors are missing for {listing(MODELS[i] for i in missing)}: some rows cannot be predicted "
            "from the others without a penalty. The remaining models are compared."
        )
    # Of equal errors the simplest model wins: a tuned one that chose an end has earned nothing.
    best = np.argmax(nested <= np.nanmin(nested) * (1 + FLAT))
    columns: dict[Name, Any] = {"lam": lam, "df": df, "mse": mse, "mse_se": se, "mse_nested": nested}
    return Table({"model": Texts(MODELS)}, {**columns, "best": np.arange(len(MODELS)) == best})


def _models(problem: Problem, plain: Ridge, equal: Ridge) -> Steps[Models]:
    """Each model as a point on one of three curves."""
    ridges = {"ridge": plain, "ridge_equal": equal, "fixed": Ridge(None, "std"), "mean": Ridge("equal", None)}
    schemes: dict[str, ByRow] = {}
    for name, ridge in ridges.items():
        same = next((schemes[other] for other in schemes if ridges[other] == ridge), None)
        schemes[name] = same or ByRow((yield from decompose(problem, ridge)))
    tuned = yield from all_of({name: search(schemes[name]) for name in ("ridge", "ridge_equal")})
    return [
        (schemes["fixed"], np.inf),
        (schemes["fixed"], 0.0),
        (schemes["mean"], np.inf),
        *((schemes[name], minimum.lam) for name, (minimum, _, _) in tuned.items()),
    ]


def _score(scheme: ByRow, lam: float) -> Steps[Floats]:
    if np.isnan(lam):
        return np.full(4, np.nan)
    lams = np.array([lam])
    errors = np.ravel((yield from scheme.errors(lams))) * mean_square(scheme)
    return np.concatenate([lams, scheme.spectrum.df(lams), errors])


def _nested(problem: Problem, plain: Ridge, equal: Ridge) -> Steps[Floats]:
    """Each model's mean square on rows that had no part in its scales, lambda or coefficients."""
    used = yield Pass(partial(_count_used, problem.reading), lambda left, right: left | right)
    parts = sorted(used)
    before = dict(zip(parts, np.cumsum([0] + [used[part] for part in parts]).tolist(), strict=False))
    count = problem.rows if problem.rows <= ONE_ROW_FOLDS else FOLDS

    def views(rows: Rows, *, held_out: bool) -> Iterator[tuple[int, Rows]]:
        numbers = row_numbers(rows, before)
        # Each run of ten rows is dealt to the ten folds, starting from one that the seed picks.
        folds = (
            numbers
            if count == problem.rows
            else (numbers + scramble(numbers // FOLDS + SEED) % FOLDS) % FOLDS
        )
        return (
            (fold, rows.without((folds != fold) if held_out else (folds == fold))) for fold in range(count)
        )

    training = {fold: _train(problem, plain, equal) for fold in range(count)}
    fits = yield from all_of(training, partial(views, held_out=False))
    tests = {fold: _test(problem, *fit) for fold, fit in fits.items()}
    return np.sum(list((yield from all_of(tests, partial(views, held_out=True))).values()), axis=0)


def _count_used(reading: dict[str, Any], rows: Rows) -> dict[int, int]:
    return {rows.part: int(block_pass(lambda block: (block.values[0] > 0).sum(), **reading).run(rows))}


def _train(whole: Problem, plain: Ridge, equal: Ridge) -> Steps[tuple[Problem, Floats]]:
    """The fold's problem and each model's slopes, missing where they do not determine the held-out rows."""
    problem = whole.on((yield Pass(factorize, positional=True)))
    models = yield from _models(problem, plain, equal)
    slopes = [_slopes(scheme.spectrum, lam) for scheme, lam in models]
    if problem.parameters < whole.parameters:
        slopes[MODELS.index("ols")][:] = np.nan
    return problem, np.array(slopes)


def _slopes(spectrum: Spectrum, lam: float) -> Floats:
    return np.full(spectrum.problem.size, np.nan) if np.isnan(lam) else spectrum.slopes(np.array([lam]))[0]


def _test(whole: Problem, trained: Problem, slopes: Floats) -> Steps[Floats]:
    errors = trained.lifted_target() - trained.lift(slopes)
    return (yield block_pass(_squares, errors / whole.y_norm, **trained.reading))


def _squares(block: Block, errors: Array) -> Array:
    return ((errors @ block.values) ** 2).sum(axis=1)
