"""Real refits without one row, for the few rows whose leverage is too near 1 for the usual shortcuts.

Where the blocks are transformed row by row, one pass serves all of them: each refit is a merge of factors.
Fixed effects have to be estimated again for each, in several passes, so there the work is bounded.
"""

import operator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._blocks.rows import Rows
from .._kernels.factor import Factor, merge_factors
from .._kernels.factorize import factorize
from .._kernels.picking import without_positions
from .._passes import Pass, Steps
from .._types import Bools, Floats, Ints
from .problem import Problem

# Far outliers are few. Rows beyond so many are merely heavy, and their computed values have enough digits.
MOST_REFITS = 24


class LeftOut(NamedTuple):
    """The fit to all rows but one, and that row as this fit's transform gives it."""

    problem: Problem
    values: Floats  # the row, as a column of one of that problem's blocks
    factor: Factor  # of that row alone


class LeftOutEach(NamedTuple):
    """A row that has no refit and is not undetermined is to keep the values that were computed for it."""

    refits: dict[int, LeftOut]  # by the row's place among those that were asked for
    undetermined: Bools  # whether each has leverage 1, so that the other rows cannot predict it
    rest: Problem | None = None  # the fit without all of the rows, where one was made by merging


def leave_out_each(problem: Problem, positions: Ints, complements: Floats) -> Steps[LeftOutEach]:
    """Refit without each of some rows. `complements` are one less their leverages, as computed."""
    if not len(positions) or not problem.residual_df:
        return LeftOutEach({}, np.ones(len(positions), dtype=bool))
    if problem.transform.refit is not None:
        return (yield from _by_estimating_again(problem, positions, complements))
    return (yield from _by_merging(problem, positions))


def _by_merging(problem: Problem, positions: Ints) -> Steps[LeftOutEach]:
    factor = yield Pass(lambda rows: factorize(without_positions(rows, positions)), positional=True)
    rest, refits = problem.on(factor), dict[int, LeftOut]()
    if rest.parameters + len(positions) > problem.parameters:  # otherwise each had a parameter to itself
        # The rows are read again, unshifted. Rounding would give a false direction to a column of zeros.
        found = yield Pass(partial(_factorize_each, positions.tolist()), operator.or_, positional=True)
        alone = [found[position] for position in positions.tolist()]
        for i, own in enumerate(alone):
            other = problem.on(merge_factors([factor, *alone[:i], *alone[i + 1 :]]))
            if other.parameters >= problem.parameters:
                refits[i] = LeftOut(other, as_block(own, other), own)
    return LeftOutEach(refits, ~np.isin(np.arange(len(positions)), list(refits)), rest)


def _factorize_each(positions: list[int], rows: Rows) -> dict[int, Factor]:
    """The factor of each single row that lies in this partition, by its position."""
    here = (position for position in positions if rows.start <= position < rows.start + rows.size)
    return {at: factorize(rows.subset(rows.xp.arange(at - rows.start, at - rows.start + 1))) for at in here}


def _by_estimating_again(problem: Problem, positions: Ints, complements: Floats) -> Steps[LeftOutEach]:
    """Rows that may have leverage 1 are left out together, and halved until it is clear which of them do."""
    assert problem.transform.refit is not None
    order, refits = np.argsort(complements, kind="stable"), dict[int, LeftOut]()
    undetermined = complements <= np.clip(100 * problem.x.accuracy, 1e-10, 1e-6)  # perhaps, as yet
    doubtful = order[undetermined[order]]
    pending = [*order[~undetermined[order]][:MOST_REFITS][::-1, None], doubtful]
    while pending and len(refits) < MOST_REFITS:
        some = pending.pop()
        refit = (yield from problem.transform.refit(positions[some])) if len(some) else None
        if refit is None:
            continue
        other = problem.refitted(refit)
        if other.parameters + len(some) <= problem.parameters:  # each of them had a parameter to itself
            undetermined[some] = True
        elif len(some) > 1:
            pending += np.array_split(some, 2)
        else:
            alone = Factor.of_row(refit.row, other.factor.shift, other.factor.audit)
            refits[int(some[0])], undetermined[some] = LeftOut(other, refit.row, alone), False
    return LeftOutEach(refits, undetermined)


def as_block(row: Factor, problem: Problem) -> Floats:
    """The factor of one row, as a column of one of a problem's blocks."""
    return np.sqrt(row.weight) * np.append(1.0, (row.shift - problem.factor.shift) + row.offset)
