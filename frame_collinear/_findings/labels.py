"""Numbers that are labels, such as the number of a firm or of a block, and so should have no slope.

Such a column repeats, so it is no count of the rows. Its name or its layout gives it away: a table usually
lists the rows of one unit together, or has equally many for each.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from .._diagnostics.near_groups import crowded
from .._types import Floats, Ints, Name
from .._wording import names, verb
from .finding import Evidence, Finding
from .naming import (
    ends_like_a_number,
    is_named_like_a_code,
    is_named_like_a_key,
    is_named_like_a_kind,
    is_named_like_a_quantity,
    is_named_like_a_unit,
    is_named_like_elapsed_time,
    is_named_like_time,
    may_name_a_unit,
    period_of,
)
from .nesting import MANY_LEVELS
from .sample import Sample
from .sample_fits import residuals

ROWS_A_LEVEL = 3  # with fewer on average, most levels cannot be held out
# A column without a telling name needs this many runs, or `EQUAL_RUNS` of one length. Fewer may be a score
# by which the rows were sorted.
MANY_RUNS, EQUAL_RUNS = 15, 5
MOST_TRAITS = 60  # columns that are tried as traits of a unit
STEADY = 4.0  # the t value from which a column rises or falls with a number, which is then no mere label
# The least R² of that line. Among hundreds of levels, any slight drift has a large t value.
MOSTLY_STRAIGHT = 0.3
# A number's effect is curved if its levels explain this share of the residuals, at this p-value.
CURVED, CURVED_BY_CHANCE = 0.05, 1e-3


def is_in_runs(values: Floats | Ints) -> bool:
    """Whether the rows that share a value nearly always stand together."""
    return bool(np.count_nonzero(np.diff(values)) < 1.2 * len(np.unique(values)))


def is_numbered_label(name: Name, sample: Sample, target: Floats | None) -> bool:
    """Whether a numeric column is a label. `target` is on the rows of the sample, with NaN for a gap."""
    present = np.isfinite(sample.numbers[name])
    values = sample.numbers[name][present]
    if (values[:16] % 1).any() or (values % 1).any() or (values < 0).any() or is_named_like_time(name):
        return False
    levels, codes, rows = np.unique(values, return_inverse=True, return_counts=True)
    if 3 <= len(levels) < len(values) and is_named_like_a_code(name):
        return True
    if not 3 <= len(levels) <= len(values) / 2:
        return False
    in_runs, is_balanced = is_in_runs(values), rows.max() <= 1.25 * rows.min()

    def is_a_quantity() -> bool:
        """A dose shows itself by what rises or falls with it. A unit's traits may do so by design."""
        others = (own[present] for own in list(sample.numbers.values())[:MOST_TRAITS])
        varying = [own for own in others if not is_constant_within(codes, own) and not is_in_runs(own)]
        varying += [] if target is None else [target[present]]
        return any(_is_steady(levels, codes, own) for own in varying)

    if is_named_like_a_key(name) or is_named_like_a_kind(name):
        return True
    if is_named_like_a_unit(name):  # "hospital" can also count stays, and "city" be a car's mileage
        is_a_count = levels[0] == 0 and rows[0] > len(values) / 2
        return bool(in_runs or is_balanced or not (is_a_count or is_a_quantity()))
    if may_name_a_unit(name):
        return bool(in_runs or is_balanced)
    if len(levels) < EQUAL_RUNS or is_named_like_a_quantity(name):
        return False
    if in_runs and (ends_like_a_number(name) or _numbers_a_panel(values, levels, rows)):
        return True

    # Without a telling name it has to count from 1, though a long count in runs may skip many numbers.
    is_long = in_runs and len(levels) >= 4 * MANY_RUNS
    if target is None or levels[0] > 1 or np.ptp(levels) >= (3 if is_long else 1.2) * len(levels):
        return False
    is_crossed = is_balanced and len(levels) >= MANY_RUNS and levels[0] == 1
    is_laid_out = is_crossed or (in_runs and (is_balanced or len(levels) >= MANY_RUNS))
    return (is_laid_out and not is_a_quantity()) or has_traits(sample.levels(name), sample)


def has_traits(codes: Ints, sample: Sample) -> bool:
    """Whether several measured columns are constant within the levels, and do not rise or fall with them."""
    order, traits = np.argsort(codes), 0
    for values in list(sample.numbers.values())[:MOST_TRAITS]:
        if is_constant_within(codes, values) and len(np.unique(values)) >= EQUAL_RUNS:
            signs = np.sign(np.diff(values[order]))
            signs = signs[np.abs(signs) == 1]
            traits += bool(np.count_nonzero(np.diff(signs)) > 1)  # a square or a logarithm turns at most once
    return traits >= 2


def _numbers_a_panel(values: Floats, levels: Floats, rows: Ints) -> bool:
    """Whether dozens of runs of one length rise by uneven steps, as neither a trait nor a design does."""
    is_rising = (np.diff(values) >= 0).all() and np.ptp(np.diff(levels)) > 0
    return bool(len(levels) >= 2 * MANY_RUNS and np.ptp(rows) == 0 and is_rising)


def _is_steady(levels: Floats, codes: Ints, values: Floats) -> bool:
    """Whether the mean of a column rises or falls from level to level, as it does with a dose."""
    known = np.isfinite(values)
    rows, sums = (np.bincount(codes[known], each, len(levels)) for each in (None, values[known]))
    if (seen := rows > 0).sum() < EQUAL_RUNS:
        return False
    means = sums[seen] / rows[seen]
    # The ranks of many different means also show a steady curve.
    ranks = np.searchsorted(np.sort(means), means) if len(np.unique(means)) >= EQUAL_RUNS else means
    squared = max(np.corrcoef(levels[seen], each)[0, 1] ** 2 for each in (means, ranks))
    return bool(squared > MOSTLY_STRAIGHT and squared * (seen.sum() - 2) > STEADY**2 * (1 - squared))


def is_constant_within(codes: Ints, values: Floats | Ints) -> bool:
    """Whether a column varies, but only from one level to another. Gaps do not count."""
    known = np.isfinite(values)
    codes, values = codes[known], values[known]
    one_of_each = np.zeros(codes.max(initial=0) + 1)
    one_of_each[codes] = values
    return bool(len(values) and np.ptp(values) > 0 and (one_of_each[codes] == values).all())


def cannot_be_a_term(name: Name, sample: Sample, others: list[Name], target: Floats | None) -> bool:
    """Whether a label, as a categorical, would have too many levels or swallow the target or a column."""
    codes = sample.levels(name)
    levels = codes.max() + 1
    if name in sample.numbers and (levels >= MANY_LEVELS or (ROWS_A_LEVEL + 1) * levels > len(codes)):
        return True
    if target is not None and is_constant_within(codes, target):
        return True
    if is_named_like_a_kind(name):  # a kind is worth its terms, whatever it determines
        return False
    values = sample.numbers | sample.codes
    return any(
        is_constant_within(codes, values[other]) and not is_constant_within(sample.levels(other), codes)
        for other in others
        if other != name and other in values
    )


def labels_in_model(evidence: Evidence) -> list[Name]:
    """The numeric predictors that should be categoricals. Other labels count as identifiers."""
    sample, target = evidence.sample, evidence.sampled_target
    labels = [name for name in evidence.numeric if is_numbered_label(name, sample, target)]
    # Where only its layout speaks for a label, the target has to differ from level to level as well.
    labels = [
        name
        for name in labels
        if target is None or is_numbered_label(name, sample, None) or _lack_of_fit(name, evidence)[1] < 0.05
    ]
    # The number of a text column's levels only repeats that column.
    texts = [name for name in evidence.columns if name in sample.codes]
    labels = [name for name in labels if not any(_recodes(sample, name, text) for text in texts)]
    return [name for name in labels if not cannot_be_a_term(name, sample, evidence.columns, target)]


def _recodes(sample: Sample, number: Name, text: Name) -> bool:
    return is_constant_within(sample.codes[text], sample.numbers[number])


def calendar_columns(evidence: Evidence) -> list[Name]:
    """The numeric predictors that count the months, quarters, weekdays or hours of a cycle that repeats."""
    sample, found = evidence.sample, []
    for name in evidence.numeric:
        if (period := period_of(name)) and sample.last_place(name) == 1:
            values = sample.numbers[name][sample.used]
            levels, rows = np.unique(values, return_counts=True)
            if len(levels) >= 3 and levels[0] >= 0 and levels[-1] <= period and rows.min() >= ROWS_A_LEVEL:
                found.append(name)
    target = evidence.sampled_target
    return [name for name in found if not cannot_be_a_term(name, sample, [], target)]


def least_straight(evidence: Evidence) -> Name:
    """The predictor of few whole values whose levels explain most of the residuals, or None."""
    sample, shares = evidence.sample, {}
    for name in evidence.numeric[:MOST_TRAITS] if not crowded(evidence.problem) else ():
        if (
            sample.last_place(name) == 1
            and (not is_named_like_time(name) or is_named_like_elapsed_time(name))
            and sample.levels(name).max() < MANY_LEVELS
        ):
            share, chance = _lack_of_fit(name, evidence)
            if chance < CURVED_BY_CHANCE and share > CURVED:
                shares[name] = share
    return max(shares, key=shares.__getitem__, default=None)


def _lack_of_fit(name: Name, evidence: Evidence) -> tuple[float, float]:
    """The share of the residuals that a numeric predictor's levels explain, and the p-value of that."""
    sample = evidence.sample
    _, codes, rows = np.unique(sample.levels(name)[sample.used], return_inverse=True, return_counts=True)
    errors, extra = evidence.once(residuals)[sample.used], len(rows) - 2
    df = len(codes) - evidence.problem.parameters - extra
    if extra < 1 or df < 1 or not errors.any():
        return 0.0, 1.0
    share = float(np.square(np.bincount(codes, errors)) @ (1 / rows) / (errors @ errors))
    return share, float(special.betainc(df / 2, extra / 2, max(1 - share, 0.0)))


def numbered_label(evidence: Evidence) -> Iterator[Finding]:
    """Note the labels that have a slope."""
    if found := evidence.once(labels_in_model):
        what = verb(
            found, "has a slope although it looks like a label", "have slopes although they look like labels"
        )
        what = f"{names(found, 4)} {what}"
        detail = "A slope takes the numbers for a quantity. If they are one, pass the column in keep=."
        yield Finding("identifier", False, found, f"{what}.", detail, brief=what)
