"""Pictures of the rows themselves: one column against another, or against what several others give.

They are drawn from the sample that the findings were judged on, and so read no rows of the frame.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._recipe.candidate import Candidate
from ..._types import Floats, Ints, Name
from ..._wording import names
from .charts import MOST_ROWS, Counts, Picture, Scatter, part_shown

MOST_DOTS = 300  # more would only darken the cloud
EXTREME_DOTS = 5  # that are kept at each end of each axis, and on each side of the trend
MOST_ACROSS = 6  # columns of a table of counts, so that it fits on a phone
LEAST_R2 = 0.5  # below this, a straight line is not what ties the columns, and the dots would mislead


class Values(NamedTuple):
    """A column on the sampled rows that the model uses."""

    name: str
    numbers: Floats  # for a categorical, the place of each row's level
    levels: list[str] | None = None  # None for a column of numbers


def column_values(candidate: Candidate, name: Name) -> Values | None:
    """The values of a predictor, or None if it is neither one number nor a plain categorical."""
    problem, sample = candidate.evidence.problem, candidate.sample
    terms = problem.terms
    if name not in terms.columns:
        return None
    own = sample.terms[problem.x.slots[terms.of(terms.columns.index(name))]][:, sample.used]
    if name in terms.levels and len(terms.levels[name]) == len(own) + 1:
        places = np.arange(1, len(own) + 1) @ own  # the reference level has no dummy, and so gets 0
        return Values(str(name), places, [str(level) for level in terms.levels[name]])
    if terms.is_numeric(name) and len(own) == 1:
        return Values(str(name), own[0])
    return None


def target_values(candidate: Candidate) -> Values:
    """The values of the target."""
    sample = candidate.sample
    numbers = sample.terms[candidate.evidence.problem.target][sample.used]
    for labels in candidate.reading.design.target_levels.values():
        return Values(candidate.target, numbers, [str(label) for label in labels])
    return Values(candidate.target, numbers)


def against(candidate: Candidate, result: Values | None, columns: Sequence[Name]) -> Iterator[Picture]:
    """Show how `result` goes with some predictors, if a table of counts or a cloud of dots can show it."""
    parts = [values for name in columns if (values := column_values(candidate, name)) is not None]
    if result is None or not parts or len(parts) < len(columns) or len(result.numbers) < 3:
        return
    if candidate.problem.transform.absorbed:  # the tie holds within the effects, but the sample is raw
        return
    down, across = sorted((result, parts[0]), key=_distinct, reverse=True)
    if len(parts) == 1 and _distinct(down) <= MOST_ROWS and _distinct(across) <= MOST_ACROSS:
        yield _counts(down, across, candidate.rows)
    elif len(parts) == 1 and parts[0].levels is None:
        if result.levels is None:
            yield dots(parts[0], result, "Each dot is a row.", candidate.rows)
        elif len(result.levels) == 2:
            label = f"{result.name} (1 is {result.levels[1]})"
            yield dots(parts[0], Values(label, result.numbers), "Each dot is a row.", candidate.rows)
    elif result.levels is None:
        fitted = _fitted(result.numbers, parts)
        if np.var(result.numbers - fitted) <= (1 - LEAST_R2) * np.var(result.numbers):
            label = f"its fit from {names([each.name for each in parts], 4)}"
            caption = "Each dot is a row. The closer they lie to a line, the less the column has of its own."
            yield dots(Values(label, fitted), result, caption, candidate.rows)


def dots(x: Values, y: Values, caption: str, rows: int) -> Picture:
    """A scatter plot of some of the `rows`: evenly spaced ones, and those that stand out."""
    shown = np.arange(len(x.numbers))
    if len(shown) > MOST_DOTS:
        off_the_trend = y.numbers - _fitted(y.numbers, [x])
        orders = np.argsort([x.numbers, y.numbers, off_the_trend], axis=1)
        evenly = np.linspace(0, len(shown) - 1, MOST_DOTS).astype(int)
        shown = np.union1d(evenly, [orders[:, :EXTREME_DOTS], orders[:, -EXTREME_DOTS:]])
    caption += part_shown(len(shown), rows, "rows")
    chart = Scatter(x.numbers[shown], y.numbers[shown], x.name, y.name)
    return Picture("The rows", caption, chart)


def _fitted(y: Floats, parts: Sequence[Values]) -> Floats:
    """The least-squares fit of y, on the scale of logarithms if that is closer, as it is for a product."""
    columns: list[Floats] = []
    for part in parts:
        if part.levels is None:
            columns.append(part.numbers)
        else:
            columns += [1.0 * (part.numbers == place) for place in range(1, len(part.levels))]
    x = np.column_stack(columns)
    fits = [_projection(y, x)]
    if len(parts) > 1 and (x > 0).all() and (y > 0).all():
        logged = np.exp(_projection(np.log(y), np.log(x)))
        if np.var(y - logged) < np.var(y - fits[0]) / 4:  # a fit that is only a little closer is chance
            fits.append(logged)
    return fits[-1]


def _projection(y: Floats, x: Floats) -> Floats:
    centred = x - x.mean(axis=0)
    sizes = np.abs(centred).max(axis=0)
    centred /= np.where(sizes > 0, sizes, 1.0)
    return y.mean() + centred @ np.linalg.lstsq(centred, y - y.mean(), rcond=None)[0]


def _distinct(values: Values) -> int:
    return len(np.unique(values.numbers))


def _counts(down: Values, across: Values, rows: int) -> Picture:
    (down_levels, down_places), (across_levels, across_places) = _levels(down), _levels(across)
    counts = np.zeros((len(down_levels), len(across_levels)), dtype=int)
    np.add.at(counts, (down_places, across_places), 1)
    caption = "The number of rows with each pair of values."
    if len(down_places) < rows:
        caption = f"The number of rows with each pair of values, in a sample of {len(down_places):,}."
    return Picture("The rows", caption, Counts(down.name, across.name, down_levels, across_levels, counts))


def _levels(values: Values) -> tuple[list[str], Ints]:
    """The labels of the distinct values, and each row's place among them."""
    distinct, places = np.unique(values.numbers, return_inverse=True)
    if values.levels is None:
        return [f"{value:.10g}" for value in distinct], places
    return [values.levels[round(value)] for value in distinct], places
