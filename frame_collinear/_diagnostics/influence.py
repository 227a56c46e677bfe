"""Rows that hide or create collinearity (Hadi 1988), and the usual influence measures of least squares.

Most rows are measured block by block, with the formulas of `_kernels.influence`. A few are first fetched to
the host: those of highest leverage, which get a condition number each, and the *extreme* ones, for which the
formulas would subtract nearly equal numbers. The model is really refitted without each extreme row. The
values of the fetched rows then replace those from the blocks.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._core.deletion import Deleted, delete, leverage_floor, on_basis_of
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
EFFECTS = ("hides", "creates")  # by their codes in the kernels
SPARE_ROWS = 4  # fetched beyond those needed, since a row that dominates the residuals takes a place too
LEVERAGE_GRID = 2.0**40  # leverages that agree to 12 digits are ties, which go by position


@dataclass(frozen=True)
class Notable:
    """The rows that were fetched, with every measure."""

    positions: Ints
    values: Floats  # the columns of `influence` by rows
    condition: float  # of the design with all rows


def influence(problem: Problem, top: int | None, dfbetas: bool) -> Steps[PerRow]:
    """The result of `influence`. With `top=None` every row gets a condition number, in its block."""
    if not problem.full_rank:
        equations = exact_equations(problem)
        problem.warn(
            f"{describe(problem, equations)}. These measures are those of the design without "
            f"{listing(problem.labels[equation.pivot] for equation in equations)}."
        )
    fit, directions = _residuals(problem), _dfbetas_directions(problem, dfbetas)
    notable = yield from _notable_rows(problem, top, directions)
    names = list(NAMES)
    if fit is not None:
        names += FIT_NAMES
        if dfbetas:
            names += [f"dfbetas_{name}" for name in problem.labels]
    kernel = partial(kernels.row_measures, condition=notable.condition if top is None else None, fit=fit)
    basis, design = problem.maps.ols_scores(), problem.raw.design[0]
    write = row_writer(kernel, basis, design, directions, **problem.block_options)
    return PerRow(names, write, {"effect": EFFECTS}, (notable.positions, notable.values))


def _notable_rows(problem: Problem, top: int | None, directions: Floats) -> Steps[Notable]:
    """Fetch the `top` rows by leverage and all extreme rows, and measure them on the host."""
    if not len(problem.raw.places):
        raise CollinError(
            f"{listing(problem.terms.columns)}: every value is zero, so no row has any influence."
        )
    basis, design = problem.maps.ols_scores(), problem.raw.design[0]
    fit, floor = _residuals(problem), leverage_floor(problem)
    # Leverages add up to the rank, which bounds the rows near 1. The first absorbed categorical adds none,
    # because rows that are alone in a level have been dropped.
    levels = list(problem.transform.absorbed.values())
    count = max(top or 0, len(basis.matrix) + sum(levels[1:])) + SPARE_ROWS
    key = partial(kernels.notability, fit=fit, floor=floor)
    picked = yield pick_rows(key, basis, count=count, **problem.block_options)

    rows = basis.scores(picked.values)
    leverage = np.minimum(rows.squares[:-1].sum(axis=0), 1.0)
    extreme, rss_without = rows.squares[-1] < floor, np.zeros(len(leverage))
    if fit is not None:
        rss_without = kernels.deleted_rss(rows, fit)
        if fit.df > 1:  # this subtraction magnifies the error of the complement, so the two losses multiply
            extreme |= rss_without * rows.squares[-1] < floor * fit.rss
    deleted = yield from delete(problem, basis, picked, extreme)
    rows.values[:, extreme], rows.squares[:, extreme] = deleted.scores.values, deleted.scores.squares
    leverage = np.where(rows.squares[-1] < floor, 1.0 - rows.squares[-1], leverage)

    is_top = np.zeros(len(leverage), dtype=bool)
    is_top[np.lexsort((picked.positions, -np.rint(leverage * LEVERAGE_GRID)))[:top]] = True
    without, ordinary = np.full(len(leverage), np.nan), is_top & ~extreme
    without[ordinary] = kernels.condition_without(Scores(*(part[..., ordinary] for part in rows)), design)
    for row, refit in zip(np.flatnonzero(extreme), deleted.without, strict=True):
        refit = refit and on_basis_of(problem, refit)
        if is_top[row]:
            without[row] = np.inf if refit is None else condition(refit.raw.design[0])
        if refit is None:  # the other rows do not determine the fit
            rss_without[row] = np.nan
        elif fit is not None:
            rss_without[row] = refit.y.projection[1] * np.square(refit.y.norm / problem.y.norm)
    whole = condition(design)
    columns = [leverage, *kernels.condition_measures(without, whole)]
    if fit is not None:
        columns += kernels.fit_measures(rows, rss_without, fit, directions)
        if len(directions):
            _correct_dfbetas(problem, deleted, np.flatnonzero(extreme), columns)
    return Notable(picked.positions, np.array(columns), whole)


def _correct_dfbetas(problem: Problem, deleted: Deleted, places: Ints, columns: list[Floats]) -> None:
    """Replace the DFBETAS, the last of the `columns`, of the refitted rows by those from their refits."""
    _, inverse, sizes = problem.raw.design
    spread = np.full(len(problem.labels), np.nan)  # the root of the diagonal of inv(X'WX)
    spread[problem.raw.places] = lengths(inverse.T) / sizes
    student = columns[len(NAMES)]
    for i, pulls in deleted.exact_pulls(problem).items():
        dfbetas = pulls / spread * student[places[i]] / np.sqrt(deleted.scores.squares[-1, i])
        for column, value in zip(columns[-len(pulls) :], dfbetas, strict=True):
            column[places[i]] = value


def _residuals(problem: Problem) -> kernels.Residuals | None:
    """What the kernels need to know of the fit; None without a target."""
    if problem.target is None:
        return None
    return kernels.Residuals(problem.y.projection[1], problem.residual_df, problem.parameters)


def _dfbetas_directions(problem: Problem, wanted: bool) -> Floats:
    """For each label, the unit vector that takes a row's scores to the change in its coefficient."""
    inverse = problem.raw.design[1]
    if not wanted:
        return np.zeros((0, len(inverse)))
    directions = np.full((len(problem.labels), len(inverse)), np.nan)  # a dependent term has no coefficient
    directions[problem.raw.places] = inverse / lengths(inverse.T)[:, None]
    return directions
