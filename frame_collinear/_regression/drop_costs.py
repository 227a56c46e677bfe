"""What dropping columns does to the held-out error of a target, for `prune` and `prune_steps`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._blocks.arrays import to_host
from .._blocks.rows import Block, Rows
from .._core.problem import Problem
from .._diagnostics.harmless import Trials, Wishes, cheap_drops
from .._diagnostics.near_groups import saturated
from .._diagnostics.prune import Rules, dropped, without_columns
from .._diagnostics.units import Units
from .._errors import listing
from .._kernels.leverage import Scoring
from .._passes import Pass, Steps
from .._types import Array, Floats, Name
from .._wording import figure
from .paths import penalised_path

COSTLY = 0.25  # `prune` warns if it raises the held-out error by more than this share
# With this many rows for each term, a drop that raises the RSS by under a tenth cannot be that costly.
ROWS_A_TERM, PLAINLY_CHEAP = 20, 0.1
LEAST_COMPLEMENT = 1e-6  # where one less a leverage is smaller, the subtraction has cost too many digits


def held_out_error(problem: Problem) -> Steps[float]:
    """The error without a penalty or, where that leaves a prediction undetermined, of the best ridge fit."""
    if not problem.size:
        return np.nan
    path = yield from penalised_path(replace(problem, notes=[]))
    point = yield from path.at(0.0)
    return point.error if np.isfinite(point.error) else (yield from path.best()).error


def warn_of_the_cost(problem: Problem, gone: Sequence[Name]) -> Steps[None]:
    """Warn if the loss of some columns raises the held-out error by over a quarter."""
    whole = problem.conventional
    rest = without_columns(whole, gone)
    # Exact drops leave least squares as it is. But the error of few rows is often that of ridge, which moves.
    if rest.size and rest.x.rank.value == whole.x.rank.value and not whole.is_small:
        return
    is_large = _is_by_row(whole) and whole.rows >= ROWS_A_TERM * whole.parameters
    if is_large and rest.size and rest.y.projection[1] <= whole.y.projection[1] * (1 + PLAINLY_CHEAP):
        return
    before, after = (yield from held_out_error(whole)), (yield from held_out_error(rest))
    if after > before * (1 + COSTLY):
        ratio = np.divide(after, before)
        if not np.isfinite(ratio) or ratio > 1e12:
            change = "spoils a fit that was exact"
        elif ratio >= 2:
            change = f"makes the held-out error {figure(ratio, 2)} times as large"
        else:
            change = f"raises the held-out error by {ratio - 1:.0%}"
        problem.warn(
            f"Dropping {listing(gone, 4)} {change} (from {figure(before)} to {figure(after)}). Pass "
            "max_loss=0.02 to drop only what costs under 2%, or see report() for other remedies."
        )


def dropped_within(problem: Problem, rules: Rules, max_loss: float) -> Steps[list[Name]]:
    """The columns that `prune` drops if the held-out error may rise by at most the share `max_loss`."""
    whole = problem.conventional
    ceiling = (yield from held_out_error(whole)) * (1 + max_loss + 1e-9)
    usual = yield from dropped(replace(problem, notes=[]), rules)
    if not usual or (yield from held_out_error(without_columns(whole, usual))) <= ceiling:
        return (yield from dropped(problem, rules))  # again, for its warnings

    # What is exactly redundant is tried first, and then what GCV says that the fit can spare.
    gone: list[Name] = []
    if not saturated(whole):
        exact = yield from dropped(problem, rules._replace(max_vif=np.inf))
        if exact and (yield from held_out_error(without_columns(whole, exact))) <= ceiling:
            gone = exact
    rest = without_columns(whole, gone)
    wishes = Wishes(fixed=rules.keep, preferred=rules.order)
    # A little is held back for the difference between GCV and the measured error.
    trials = Trials(cheap_drops(rest, rules.max_vif, 0.9 * max_loss, wishes), {})
    for columns in trials:
        if (yield from held_out_error(without_columns(rest, columns))) <= ceiling:
            trials.accept()

    units = Units(without_columns(rest, trials.accepted))
    if (over := np.flatnonzero((np.log(units.vifs) > rules.limit) | np.isinf(units.vifs))).size:
        largest = units.vifs.max()
        size = f"VIFs of up to {figure(largest)}" if np.isfinite(largest) else "an exact dependency"
        problem.warn(
            f"Kept {listing(units.names(*over), 5)}, with {size}, since dropping more would raise the "
            f"held-out error by over {100 * max_loss:g}%. Use ridge(), or raise max_loss."
        )
    return [*gone, *trials.accepted]


def errors_after_each(problem: Problem, gone: Sequence[Name]) -> Steps[Floats]:
    """The held-out error after each of some drops, with all the drops before it."""
    whole = problem.conventional
    errors = np.full(len(gone), np.nan)
    if gone and _is_by_row(whole) and whole.residual_df:
        errors = yield from _nested_errors(whole, gone)
    for step in np.flatnonzero(np.isnan(errors)).tolist():
        errors[step] = yield from held_out_error(without_columns(whole, gone[: step + 1]))
    return errors


def _is_by_row(problem: Problem) -> bool:
    """Whether the error is the plain leave-one-out error of least squares."""
    setting = problem.setting
    return (
        setting.folds is None and setting.time is None and not setting.family and not problem.transform.views
    )


def _nested_errors(problem: Problem, gone: Sequence[Name]) -> Steps[Floats]:
    """Measure all the steps in one pass. An error that would lose its digits is left missing.

    With the dropped columns last, in reverse order, each step takes the last vectors off an orthonormal
    basis. That gives their part of the fit back to the residual, and their squares to one less the leverage.
    """
    columns = problem.terms.columns
    order = [*(name for name in columns if name not in set(gone)), *gone[::-1]]
    problem = problem.select([columns.index(name) for name in order], problem.target)
    basis, scoring = problem.x.basis, problem.maps.ols_scores()
    is_nested = not basis.coefficients[basis.independent[:, None] > basis.dependent].any()
    if not is_nested or not problem.y.projection[1]:
        return np.full(len(gone), np.nan)

    owners = np.append(np.full(int(problem.x.centred), -1), problem.terms.owners[basis.independent])
    is_taken_off = owners >= len(order) - np.arange(1, len(gone) + 1)[:, None]
    always = np.ones((len(gone), 1))
    to_residuals, to_complements = (
        np.hstack([part, always]) for part in (is_taken_off * scoring.target, is_taken_off)
    )

    def run(rows: Rows) -> Floats:
        return to_host(rows.reduce(_sums, scoring, to_residuals, to_complements, **problem.block_options))

    squares, doubtful = yield Pass(run)
    return np.where(doubtful > 0, np.nan, squares * problem.y.norm**2 / problem.weight)


def _sums(block: Block, scoring: Scoring, to_residuals: Array, to_complements: Array) -> Array:
    scores = scoring.scores(block.values)
    complements = to_complements @ scores.squares
    errors = (to_residuals @ scores.values) / block.xp.maximum(complements, LEAST_COMPLEMENT)
    return block.xp.stack([(errors * errors).sum(axis=1), (complements < LEAST_COMPLEMENT).sum(axis=1)])
