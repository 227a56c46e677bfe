"""What the verdict says of the rows that gaps still cost after the recipe."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from .._core.terms import MISSING
from .._errors import CollinError, counted
from .._findings.omissions import MANY_LOST
from .._findings.order import MOST_COLUMNS
from .._findings.sample_fits import used_values
from .._findings.settling import FEW_ERRORS, errors_by, is_two_valued
from .._types import Bools, Name
from .._wording import names
from .plan import Recipe

LEAST_LOST = 10  # rows; fewer show no pattern
SELECTIVE = 0.3  # the difference between two classes in the share of their rows that gaps cost
MOST_TO_FILL = 12  # columns, whose gaps the reader is asked to deal with
MOST_COUNTS = 4  # of the rows that come back; each costs a reading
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
    end = recipe.end
    sample, audit = end.sample, end.reading.found.grouped.audit
    worst = sorted((name for name in end.predictors if name in end.gaps), key=lambda name: -end.gaps[name])
    worst = [name for name in worst if name in sample.numbers]
    if not worst or audit.dropped < MANY_LOST * (audit.used + audit.dropped):
        return ""
    gaps = {name: np.isnan(sample.numbers[name]) for name in worst}
    has_a_gap = np.any(list(gaps.values()), axis=0)

    def back_without(columns: Sequence[Name]) -> int:
        lost = sum(gaps[name] for name in worst if name not in columns)
        return int((has_a_gap & (lost == 0)).sum())

    columns, most = list[Name](), 0
    for count in range(1, min(len(worst), MOST_TO_FILL, len(end.predictors) - 1) + 1):
        if (back := back_without(worst[:count])) > WORTH_A_COLUMN * most:
            columns, most = worst[:count], back
    columns = [name for name in columns if back_without([each for each in columns if each != name]) < most]
    gained = most
    # The sample does not show all rows, or the gaps of the target and of text. Then they are counted.
    if columns and (not sample.is_whole or len(worst) < len(end.gaps)):
        sizes = sorted({*range(1, min(len(columns), MOST_COUNTS)), len(columns)})
        counts = [end.without(columns[:size]).reading.found.grouped.audit.used for size in sizes]
        columns, gained = columns[: sizes[counts.index(counts[-1])]], counts[-1] - audit.used
    if gained < MANY_LOST * audit.used:
        return ""
    gain = f"{names(columns, 4)} would bring {counted(gained, 'row')} back"
    if (cause := _cause(recipe, np.any([gaps[name] for name in columns], axis=0))) is not None:
        return f"the gaps go with {cause}, so the model holds for only some of its values; dropping {gain}"
    return f"filling or dropping {gain}"


def _cause(recipe: Recipe, has_a_gap: Bools) -> Name:
    """The complete column that alone tells which rows have gaps, as age does for income; or None."""
    start = recipe.start
    sample, rarer = start.sample, min(has_a_gap.sum(), (~has_a_gap).sum())
    if len(sample.used) != len(has_a_gap) or rarer < LEAST_LOST:
        return None
    everything = np.ones(len(has_a_gap), dtype=bool)
    errors = {
        name: errors_by(name, sample, everything, has_a_gap)
        for name in start.predictors[:MOST_COLUMNS]
        if name not in start.gaps and MISSING not in start.reading.design.terms.levels.get(name, ())
    }
    cause = min(errors, key=errors.__getitem__, default=None)
    return cause if cause is not None and errors[cause] <= FEW_ERRORS * rarer else None
