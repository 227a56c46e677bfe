"""The maximum of a logistic or Poisson likelihood, by Newton's method. Each step is one factor pass.

Near a maximum the steps shrink quadratically. Under *separation* there is none: the steps keep their size,
and move only rows whose working weights go to zero.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._blocks.arrays import maximum
from .._blocks.coded import ones, project
from .._blocks.rows import Block, Rows
from .._core.problem import Problem
from .._errors import CollinError, listing
from .._kernels.factor import Factor
from .._kernels.factorize import factorize
from .._kernels.working import Working
from .._passes import Pass, Steps, block_pass
from .._types import Array, Floats, Name

MOST_STEPS = 60
CONVERGED = 1e-8  # the root mean square of a step in eta
SEPARATED = 1e-9  # the mean working weight of the rows that a step moves, as a share of that at the mean


def maximise(plain: Problem, target: Name) -> Steps[tuple[Problem, Working]]:
    """The problem with the working weights at the maximum, and the blocks that it was read from."""
    assert plain.target is not None and plain.setting.family is not None  # noqa: PT018
    family, x, slot = plain.setting.family, plain.x, plain.target
    yield from _check_range(plain, target)
    if plain.wide:
        raise CollinError(
            f"There are more terms ({plain.size:,}) than rows ({plain.rows:,}), so the likelihood of "
            f"{target!r} has no single maximum. Use fewer columns."
        )
    mean, origin = float(plain.factor.shift[slot]), plain.factor.shift * plain.intercept
    if not plain.intercept:
        origin[x.slots] = -x.bias
    working = Working(family, slot, mean, plain.reading["screen"], origin)
    usual = mean * (1 - mean if family == "binomial" else 1)
    current = step = np.zeros(1 + len(origin))
    shift, promised, moved = plain.factor.shift * (np.arange(len(origin)) != slot), np.inf, np.inf
    for count in range(MOST_STEPS):
        factor = yield Pass(partial(_factorize, working, shift))
        problem, shift = plain.on(replace(factor, audit=plain.factor.audit)), factor.shift
        if problem.x.rank.value < x.rank.value:
            break
        proposal = _solution(problem, origin) - current
        if count > 1 and _inner(factor, origin, step, proposal) < -2 * promised:  # the last step overshot
            step, promised = step / 2, promised / 2
            current = current - step
        else:
            before, step, promised = moved, proposal, _inner(factor, origin, proposal, proposal)
            moved = _inner(plain.factor, origin, step, step)
            size = np.sqrt(moved / plain.weight)
            if count and (size < CONVERGED or (size < 1e-5 and moved > before / 4)):  # or at its rounding
                return replace(problem, notes=plain.notes), working
            if count and promised < SEPARATED * usual * moved:
                break
            current = current + step
        working = replace(working, level=current[0], slopes=current[1:])
    else:
        raise CollinError(
            f"The fit of {target!r} did not converge in {MOST_STEPS} steps; {_movers(plain, step)} still "
            "moved. Look for extreme values there, or leave those out."
        )
    raise CollinError(
        f"There is separation: {_movers(plain, step)} predict{'s' * (' and ' not in _movers(plain, step))} "
        f"{target!r} without error in some rows, so a coefficient would be infinite. Leave that out, or "
        "merge its rare levels."
    )


def _factorize(working: Working, shift: Floats, rows: Rows) -> Factor:
    return factorize(working.view(rows), shift)


def _solution(problem: Problem, origin: Floats) -> Floats:
    """The least-squares fit of the working response: its value at the origin, then its slopes."""
    x, y, factor = problem.x, problem.y, problem.factor
    slopes, terms = np.zeros(len(origin)), x.basis.independent
    slopes[x.slots[terms]] = x.basis.inverse @ y.projection[0] * y.norm / x.norms[terms]
    level = y.mean - slopes @ ((factor.shift - origin) + factor.offset) if problem.intercept else 0.0
    return np.append(level, slopes)


def _inner(factor: Factor, origin: Floats, left: Floats, right: Floats) -> float:
    """The weighted sum over the rows of the product of two linear predictors."""
    mean = np.append(1.0, (factor.shift - origin) + factor.offset)
    return float(
        factor.weight * (left @ mean) * (right @ mean) + (factor.root @ left[1:]) @ (factor.root @ right[1:])
    )


def _movers(plain: Problem, step: Floats) -> str:
    terms = plain.terms
    sizes = np.sqrt(np.add.reduceat(np.square(step[1:][plain.x.slots] * plain.x.norms), terms.starts))
    return listing(terms.columns[i] for i in np.argsort(-sizes) if sizes[i] >= 0.1 * sizes.max())


def _check_range(plain: Problem, target: Name) -> Steps[None]:
    assert plain.target is not None
    width, family = len(plain.factor.shift), plain.setting.family
    reading = {**plain.reading, "shift": np.zeros(width), "scaled": False, "keeps_codes": True}
    pick = np.eye(1, 1 + width, 1 + plain.target)
    highest, lowest = (yield block_pass(_extremes, pick, merge=maximum, **reading)) * [1, -1]
    if lowest < 0 or (family == "binomial" and highest > 1):
        allowed = (
            "from 0 to 1: give a share, with the trials as weights" if family == "binomial" else "0 or more"
        )
        raise CollinError(
            f"{target!r} runs from {lowest:g} to {highest:g}, but a {family} target is {allowed}."
        )
    if highest == 0 or (family == "binomial" and lowest == 1):
        raise CollinError(
            f"{target!r} is {highest:g} in every used row, so there is nothing to model. Check y."
        )


def _extremes(block: Block, pick: Array) -> Array:
    y, used = project(pick, block.values)[0], ones(block.values) > 0
    return block.xp.stack([block.xp.where(used, signed, -np.inf).max() for signed in (y, -y)])
