"""Rows that hide or create collinearity (Hadi 1988), and the usual influence measures of OLS."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._core.deletion import delete, leverage_floor
from .._core.equations import describe, exact_equations
from .._core.linalg import condition, lengths
from .._core.problem import Problem
from .._errors import CollinError, listing
from .._kernels import influence as kernels
from .._kernels.leverage import Scores
from .._kernels.picking import pick_rows
from .._passes import PerRow, Steps, row_writer
from .._types import Floats, Ints

NAMES = ["leverage", "cond_without", "cond_change", "effect"]
FIT_NAMES = ["student_resid", "cooks_d", "dffits", "covratio"]
EFFECTS = ("hides", "creates")


@dataclass(frozen=True)
class Notable:
    """The rows of highest leverage and the extreme ones, with every measure."""

    positions: Ints
    values: Floats  # the columns of `influence` by rows
    condition: float


def influence(problem: Problem, top: int | None, dfbetas: bool) -> Steps[PerRow]:
    """The result of `influence`."""
    if not problem.full_rank:
        equations = exact_equations(problem)
        problem.warn(
            f"{describe(problem, equations)}. These measures are those of the design without "
            f"{listing(problem.labels[equation.pivot] for equation in equations)}."
        )
    fit, betas = _fit(problem), _betas(problem, dfbetas)
    found = yield from notable_rows(problem, top, betas)
    names = (
        NAMES
        if fit is None
        else NAMES + FIT_NAMES + [f"dfbetas_{name}" for name in problem.labels[: len(betas)]]
    )
    kernel = partial(kernels.row_measures, condition=found.condition if top is None else None, fit=fit)
    write = row_writer(kernel, problem.lift.ols_scores(), problem.raw.design[0], betas, **problem.reading)
    return PerRow(names, write, {"effect": EFFECTS}, (found.positions, found.values))


def notable_rows(problem: Problem, top: int | None, betas: Floats) -> Steps[Notable]:
    """Fetch the `top` rows by leverage, and any that need a real deletion, and measure them on the host."""
    if not len(problem.raw.places):
        raise CollinError(
            f"{listing(problem.terms.columns)}: every value is zero, so no row has any influence."
        )
    basis, design, fit, floor = (
        problem.lift.ols_scores(),
        problem.raw.design[0],
        _fit(problem),
        leverage_floor(problem),
    )
    effects = problem.setting.effects
    key = partial(kernels.notability, fit=fit, floor=floor)
    picked = yield pick_rows(
        key,
        basis,
        count=max(top or 0, len(basis.matrix) + sum(effects.counts[1:] if effects else ())) + 4,
        **problem.reading,
    )
    rows = basis.scores(picked.values)
    leverage = np.minimum(rows.squares[:-1].sum(axis=0), 1.0)
    extreme, rss = rows.squares[-1] < floor, np.zeros(len(leverage))
    if fit is not None:
        rss = kernels.deleted_rss(rows, fit)
        extreme |= (rss < floor * fit.rss) & (fit.df > 1) & (problem.setting.effects is None)
    deleted = yield from delete(problem, basis, picked, extreme)
    rows.values[:, extreme], rows.squares[:, extreme] = deleted.scores.values, deleted.scores.squares

    chosen = np.zeros(len(leverage), dtype=bool)
    chosen[np.lexsort((picked.positions, -np.rint(leverage * 2.0**40)))[:top]] = True
    without, plain = np.full(len(leverage), np.nan), chosen & ~extreme
    without[plain] = kernels.condition_without(Scores(*(part[..., plain] for part in rows)), design)
    for i, other in zip(np.flatnonzero(extreme), deleted.without, strict=True):
        if chosen[i]:
            without[i] = np.inf if other is None else condition(other.raw.design[0])
        if fit is not None:
            rss[i] = (
                np.nan if other is None else other.y.projection[1] * np.square(other.y.norm / problem.y.norm)
            )
    whole = condition(design)
    columns = [leverage, *kernels.condition_measures(without, whole)]
    if fit is not None:
        columns += kernels.fit_measures(rows, rss, fit, betas)
    return Notable(picked.positions, np.array(columns), whole)


def _fit(problem: Problem) -> kernels.Residuals | None:
    return (
        None
        if problem.target is None
        else kernels.Residuals(problem.y.projection[1], problem.residual_df, problem.parameters)
    )


def _betas(problem: Problem, wanted: bool) -> Floats:
    """For each label, the unit vector that takes a row's scores to the change in its coefficient."""
    inverse = problem.raw.design[1]
    betas = np.full((len(problem.labels) if wanted else 0, len(inverse)), np.nan)
    if wanted:
        betas[problem.raw.places] = inverse / lengths(inverse.T)[:, None]
    return betas
