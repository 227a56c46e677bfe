"""What the verdict says of the rows that gaps still cost after the recipe."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from .._core.terms import MISSING
from .._errors import CollinError, counted
from .._findings.omissions import MANY_LOST
from .._findings.order import MOST_COLUMNS
from .._findings.sample_fits import used_values
from .._findings.settling import FEW_ERRORS, errors_by, errors_by_threshold, is_two_valued
from .._types import Bools, Name
from .._wording import names
from .candidate import Candidate
from .plan import Recipe

LEAST_LOST = 10  # rows; fewer show no pattern
SELECTIVE = 0.3  # the difference between two classes in the share of their rows that gaps cost
SHIFT = 0.5  # likewise, between the mean targets of the lost rows and the others, in standard deviations
MOST_TO_FILL = 12  # columns, whose gaps the reader is asked to deal with
WORTH_A_COLUMN = 1.5  # times as many rows have to come back, for a further column to be named


def about_a_lost_class(recipe: Recipe) -> str:
    """Say so if gaps cost far more of one value of a two-valued target than of the other."""
    model = recipe.before_logistic
    gappy = [name for name in model.predictors if name in model.gaps]
    if not recipe.has_fit or not 0 < len(gappy) < len(model.predictors) or not is_two_valued(model.evidence):
        return ""
    with suppress(CollinError):
        fuller = model.without(gappy).evidence
        if len(fuller.sample.used) != len(model.sample.used) or not is_two_valued(fuller):
            return ""
        y, is_lost = fuller.once(used_values)[0], ~model.sample.used[fuller.sample.used]
        less, more = sorted((is_lost[y == value] for value in np.unique(y)), key=np.mean)
        if more.sum() >= LEAST_LOST and more.mean() > less.mean() + SELECTIVE:
            one = f"{more.mean():.0%} of the rows with one value of {model.target}"
            cost = f"gaps cost {one} and {less.mean():.0%} with the other"
            return f"the last model has no fair sample, since {cost}"
    return ""


def about_the_gaps(recipe: Recipe) -> str:
    """Name the few columns without which many rows come back. Gaps overlap, so one alone may not do."""
    end = recipe.before_logistic
    sample, audit = end.sample, end.reading.found.grouped.audit
    worst = sorted((name for name in end.predictors if name in end.gaps), key=lambda name: -end.gaps[name])
    worst = [name for name in worst if name in sample.numbers][: len(end.predictors) - 1]
    if not worst or audit.dropped < MANY_LOST * (audit.used + audit.dropped):
        return ""
    with suppress(CollinError):  # a formula may have no term left without those columns
        return _about_dropping(recipe, worst)
    return ""


def _about_dropping(recipe: Recipe, worst: list[Name]) -> str:
    end = recipe.before_logistic
    sample, audit = end.sample, end.reading.found.grouped.audit
    # Only those rows can come back that have a target, and no gap in any other column.
    fuller = end.without(worst)
    if len(fuller.sample.used) != len(sample.used):
        return ""
    gaps = {name: np.isnan(sample.numbers[name]) & fuller.sample.used for name in worst}
    if not (columns := _worth_dropping(gaps)):
        return ""
    comes_back = _comes_back(gaps, columns)
    gained = int(comes_back.sum())
    if not sample.is_whole:
        gained = end.without(columns).reading.found.grouped.audit.used - audit.used
    if gained < MANY_LOST * audit.used:
        return ""
    gain = f"{names(columns, 4)} would bring {counted(gained, 'row')} back"
    if cause := _cause(recipe, fuller, comes_back):
        return f"the gaps go with {cause}, so the model is of no fair sample; dropping {gain}"
    return f"filling or dropping {gain}"


def _comes_back(gaps: dict[Name, Bools], columns: Sequence[Name]) -> Bools:
    """Which rows have gaps in some of these columns, and in no other."""
    others = sum(own for name, own in gaps.items() if name not in columns)
    return np.any(list(gaps.values()), axis=0) & (others == 0)


def _worth_dropping(gaps: dict[Name, Bools]) -> list[Name]:
    """The first few columns, as far as each further one brings many more rows back."""
    columns, most = list[Name](), 0
    for count in range(1, min(len(gaps), MOST_TO_FILL) + 1):
        if (back := _comes_back(gaps, list(gaps)[:count]).sum()) > WORTH_A_COLUMN * most:
            columns, most = list(gaps)[:count], back
    return [
        name for name in columns if _comes_back(gaps, [each for each in columns if each != name]).sum() < most
    ]


def _cause(recipe: Recipe, fuller: Candidate, comes_back: Bools) -> str:
    """The target or the complete column that alone tells the lost rows from the others."""
    start, rows = recipe.start, recipe.before_logistic.sample.used | comes_back
    sample, is_lost = start.sample, comes_back[rows]
    rarer = min(is_lost.sum(), (~is_lost).sum())
    if len(sample.used) != len(rows) or rarer < LEAST_LOST:
        return ""
    if fuller.target:
        y = fuller.sample.terms[fuller.problem.target][rows]
        shift = abs(y[is_lost].mean() - y[~is_lost].mean()) / y.std()
        if errors_by_threshold(y, is_lost) <= FEW_ERRORS * rarer or shift > max(SHIFT, 4 / np.sqrt(rarer)):
            return f"the value of {fuller.target} itself"
    errors = {
        name: errors_by(name, sample, rows, is_lost)
        for name in start.predictors[:MOST_COLUMNS]
        if name not in start.gaps and MISSING not in start.reading.design.terms.levels.get(name, ())
    }
    cause = min(errors, key=errors.__getitem__, default=None)
    return f"the value of {cause}" if cause is not None and errors[cause] <= FEW_ERRORS * rarer else ""
