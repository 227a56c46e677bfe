"""What a change to the frame does: the rows that it keeps, the largest VIF, and the held-out error."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._blocks.rows import Rows
from .._core.problem import Problem
from .._core.terms import Terms
from .._diagnostics.units import Units
from .._engine.call import Analysis, Call
from .._engine.reading import Reading
from .._errors import CollinError, SourceChangedError
from .._frames.base import Rescaling
from .._kernels.factorize import factorize
from .._kernels.picking import without_positions
from .._passes import Pass, Steps, amended
from .._regression.loocv import mean_square
from .._regression.spectrum import Ridge, decompose
from .._regression.validation import validator
from .._sources import open_source
from .._types import Floats, Ints, Name


class Measured(NamedTuple):
    """`gcv` stands in for a held-out error that is missing, to compare options."""

    rows: int
    max_vif: float = np.nan
    mse: float = np.nan
    gcv: float = np.nan


def measure(problem: Problem, mse: float | None = None) -> Steps[Measured]:
    """Of least squares. With a known `mse` it takes no pass."""
    if not problem.size:
        return Measured(problem.rows)
    problem = replace(problem, notes=[])
    vif = float(Units(problem.conventional).vifs.max()) if problem.full_rank else np.inf
    if problem.target is None:
        return Measured(problem.rows, vif)
    scheme, zero = validator((yield from decompose(problem, Ridge(None, "std")))), np.zeros(1)
    if mse is None:
        mse = (
            np.nan
            if problem.setting.family
            else (yield from scheme.errors(zero)).mse[0] * mean_square(scheme)
        )
    return Measured(problem.rows, vif, mse, scheme.spectrum.gcv(zero)[0] * mean_square(scheme))


def without_columns(problem: Problem, names: Collection[Name]) -> Problem:
    """The same rows, without the terms that read some columns."""
    terms = problem.terms
    kept = [i for i, name in enumerate(terms.columns) if not any(own in names for own in terms.sources(name))]
    return problem.select(kept, problem.target)


def merged(problem: Problem, merges: Sequence[tuple[Name, Any, Any]]) -> Problem:
    """Each merge joins a level with the reference, and so takes out one term."""
    terms, levels, gone = problem.terms, dict(problem.terms.levels), []
    for name, level, other in merges:
        if name in levels and name in terms.columns:
            at = max(levels[name].index(level), levels[name].index(other))
            gone.append(terms.starts[terms.columns.index(name)] + at - 1)
            levels[name] = levels[name][:at] + levels[name][at + 1 :]
    places = np.delete(np.arange(problem.size), gone)
    return problem.restrict(Terms(terms.columns, levels, terms.products), places, problem.target)


def without_rows(problem: Problem, positions: Ints) -> Steps[Measured]:
    """`measure` of the other rows."""

    def steps() -> Steps[Measured]:
        if problem.setting.effects or problem.setting.family:  # their blocks rest on all rows
            return Measured(problem.rows - len(positions))
        factor = yield Pass(factorize)
        return (yield from measure(replace(Problem.of(problem.setting, factor), target=problem.target)))

    return amended(
        steps(), lambda request: Pass(partial(_on_others, positions, request.run), request.merge, True)
    )


def _on_others(positions: Ints, run: Any, rows: Rows) -> Any:
    return run(without_positions(rows, positions))


def on_reading(reading: Reading, analysis: Analysis) -> Any:
    """The result of an analysis on another design, whose warnings are not issued."""
    return Call(reading, [], uses_y=True).result(analysis)


def reread(
    call: Call, dropped: Collection[Name] = (), shifts: Mapping[Name, float] | None = None
) -> Measured | None:
    """`measure` of a change that brings rows back, or changes values. None if that model cannot be fitted."""
    reading = call.reading
    try:
        if shifts:
            frame = call.source.rescale({name: Rescaling(by, 0.0, 1.0) for name, by in shifts.items()})
            return on_reading(Reading(open_source(frame), reading.spec, True), measure)
        return on_reading(
            reading.varied(reading.design.selection.without(dropped), reading.spec.family), measure
        )
    except SourceChangedError:
        raise
    except CollinError:
        return None


def rounded(values: Floats, spreads: Floats) -> list[float]:
    """Means, to about a hundredth of their columns' deviations."""
    return [
        round(float(value), 2 - int(np.floor(np.log10(spread))))
        for value, spread in zip(values, spreads, strict=True)
    ]
