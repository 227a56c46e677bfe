"""Centre and scale the numeric predictors of a frame, without hiding an exact dependency among them.

In float32, `kelvin = celsius + 273.15` holds only to about 1e-5, and the columns' type says that this is
rounding. Once both are standardized in float64, nothing says so any more: the rounding would pass for real
variation, and least squares would fit it with huge coefficients. So the dependent column is computed from the
others, which changes it by no more than its rounding.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core.problem import Problem
from .._core.scaling import divisors
from .._frames.base import Frame, Rescaling
from .._frames.kinds import Role
from .._passes import Steps
from .._sources import open_source
from .._types import Array, Floats, Name
from .call import Call

_STILL_EXACT = 2e-14  # a relative misfit below this also counts as rounding in the standardized frame
_MARGIN = 10  # times its typical rounding, by which a single row may miss a dependency


class _Identity(NamedTuple):
    """An exact dependency among the new columns z: the sum of `weights * (z - means)` is zero."""

    columns: list[Name]  # the dependent one comes first, and has the weight 1
    weights: Floats
    means: Floats
    noise: Floats  # the typical rounding of one value
    precision: (
        Floats  # the further rounding of a value that lies far from the mean, relative to that distance
    )


def standardized(call: Call, center: bool, scale: str | None) -> Any:
    """Return the user's frame with its numeric predictors transformed. They must be plain columns."""
    selection = call.reading.design.selection
    are_named = call.reading.spec.columns is not None or selection.formula is not None
    roles = (Role.NUMBER, Role.BOOLEAN) if are_named else (Role.NUMBER,)

    def analysis(problem: Problem) -> Steps[tuple[dict[Name, Rescaling], list[_Identity]]]:
        problem = problem.conventional
        scales = yield from divisors(problem.with_intercept(center), scale)
        factor, terms, maps = problem.factor, problem.terms, {}
        for name, term in zip(terms.columns, terms.starts, strict=True):
            if name not in terms.levels and selection.kinds[name].role in roles:
                slot = problem.x.slots[term]
                shift, offset = (factor.shift[slot], factor.offset[slot]) if center else (0.0, 0.0)
                maps[name] = Rescaling(float(shift), float(offset), float(scales[term]))
        return maps, _fragile_identities(problem.with_intercept(), maps)

    maps, identities = call.result(analysis)
    frame = call.source.rescale(maps)
    if not identities:
        return frame
    read = list(dict.fromkeys(name for each in identities for name in each.columns))
    dependent: list[Any] = [each.columns[0] for each in identities]
    return open_source(frame).assign_many(read, dependent, partial(_made_exact, identities))


def _fragile_identities(problem: Problem, maps: Mapping[Name, Rescaling]) -> list[_Identity]:
    """The exact dependencies among numeric columns that hold only to a rounding which would be forgotten."""
    x, terms = problem.x, problem.terms
    if problem.wide or x.tolerance.max() <= _STILL_EXACT or problem.full_rank:
        return []
    basis, identities = x.basis, []
    for dependent, coefficients in zip(basis.dependent, basis.coefficients.T, strict=True):
        support = np.flatnonzero(coefficients)
        members = np.append(dependent, basis.independent[support])
        names = [terms.columns[i] for i in terms.owners[members]]
        if names[0] not in maps or any(name in terms.levels for name in names):
            continue
        weights = np.append(1.0, -coefficients[support]) * x.norms[dependent] / x.norms[members]
        misfit = np.linalg.norm(x.root[:, members] @ weights)
        if misfit <= (0.0 if x.constant[dependent] else _STILL_EXACT * x.norms[dependent]):
            continue
        shifts, _, scales = np.array([maps.get(name, Rescaling(0.0, 0.0, 1.0)) for name in names]).T
        means = (x.means[members] - shifts) / scales
        noise = x.noise[members] / np.sqrt(problem.weight) / scales
        precision = x.precision[x.slots[members]]
        identities.append(_Identity(names, weights * scales / scales[0], means, noise, precision))
    return identities


def _made_exact(identities: Sequence[_Identity], frame: Frame) -> dict[Any, Array]:
    """Compute each dependent column from the others, in the rows where its dependency holds to rounding.

    It need not hold in a row that was not used, such as one of weight zero, or one with a gap.
    """
    xp, columns = frame.xp, {}
    for identity in identities:
        values = frame.values(identity.columns, slice(0, len(frame), 1))
        weights, means, noise, precision = map(xp.asarray, identity[1:])
        centred = values - means[:, None]
        misfit = weights @ centred
        rounding = xp.abs(weights) @ (noise[:, None] + precision[:, None] * xp.abs(centred))
        columns[identity.columns[0]] = xp.where(
            xp.abs(misfit) <= _MARGIN * rounding, values[0] - misfit, values[0]
        )
    return columns
