"""Whether the way in which a table is listed explains why neighbouring rows have like errors.

A table that is sorted, or that keeps the rows of each unit together, has such errors without being a series.
"""

import numpy as np

from .._types import Bools, Floats, Name
from .finding import Evidence
from .naming import is_named_like_a_place, is_named_like_time, is_named_like_weights, words_of
from .order import DRIFTS, LEAST_TIMES, MOST_COLUMNS, Order, possible_keys, varies
from .sample import Sample
from .sample_fits import residuals, unexplained, used_values

SORTED = 0.99  # the correlation of a column's ranks with the order of the rows
ROUGHLY_SORTED = 0.8
LOPSIDED = 0.35  # of the steps; without sorting, half of them go each way
LEAST_PAIRS = 15  # of neighbouring rows
# The least autocorrelation of the residuals that is reported. At 0.25, a mean's variance is understated by
# the ratio 1.25 / 0.75. It must also be this many standard errors, which chance gives once in 1,000 times.
SERIAL, SIGNIFICANT = 0.25, 3.1
FEW_GROUPS = 5  # fewer can be neither held out nor clustered on
# With no other sign of time, the order of the rows is taken for it from this autocorrelation and length on.
STRONG, LONG = 0.5, 60
MOST_SORTING, KNOTS = 4, 8  # the columns by which rows are taken to be sorted, and the knots of each's curve


def is_sorted_by_class(evidence: Evidence) -> bool:
    """Whether a target of a few values has about one run for each, as when cases stand before controls."""
    sample, slot = evidence.sample, evidence.problem.target
    if slot is None:
        return False
    y = sample.terms[slot][sample.used]
    return len(np.unique(y)) < LEAST_TIMES and bool(
        np.count_nonzero(np.diff(y)) < min(LEAST_TIMES, 0.1 * len(y))
    )


def is_an_expanded_table(evidence: Evidence) -> bool:
    """Whether the rows were made from a table of frequencies, by repeating each cell for each case."""
    sample, problem = evidence.sample, evidence.problem
    if any(sample.levels(name).max() >= 2 * LEAST_TIMES for name in evidence.columns):
        return False
    values = sample.terms[problem.x.columns][:, sample.used]
    return bool(np.diff(values).any(axis=0).mean() < 0.3)


def is_listed_otherwise(evidence: Evidence) -> bool:
    """Whether the rows are listed by something else than time: by class, by some label, or by place."""
    sample, slot = evidence.sample, evidence.problem.target
    if slot is not None:
        y = sample.terms[slot][sample.used]
        if np.count_nonzero(np.diff(y)) < (0.1 if len(np.unique(y)) < LEAST_TIMES else 0.3) * len(y):
            return True
    if any(map(is_named_like_weights, sample.numbers)):  # the cells of a table of frequencies
        return True
    for name, values in sample.numbers.items():
        # Years that go back and forth show that the rows do not follow time.
        if words_of(name) in ({"year"}, {"yr"}) and np.nanmin(np.diff(values)) < 0 < np.nanmax(
            np.diff(values)
        ):
            return True
        if is_named_like_a_place(name) and np.corrcoef(values[1:], values[:-1])[0, 1] >= DRIFTS:
            return True
    keys = {name: sample.levels(name) for name in sample.numbers if name not in evidence.columns}
    return any(
        codes.max() + 1 >= LEAST_TIMES
        and np.count_nonzero(np.diff(codes)) < min(2 * (codes.max() + 1), len(codes) / 2)
        for name, codes in (keys | sample.codes).items()
        if not is_named_like_time(name)
    )


def is_sorted_by_a_time_as_target(evidence: Evidence) -> bool:
    """Whether the rows are sorted by a target that is itself a year or a duration."""
    sample, slot = evidence.sample, evidence.problem.target
    return (
        slot is not None
        and is_named_like_time(evidence.target)
        and _is_sorted(sample.terms[slot][sample.used], 0.1)
    )


def find_sorting(evidence: Evidence) -> dict[Name, Floats]:
    """The target or measured predictors by which the rows are sorted, as a whole or within groups."""
    sample, slot = evidence.sample, evidence.problem.target
    measured = [name for name in evidence.columns if name in sample.numbers and not is_named_like_time(name)]
    found: dict[Name, Floats] = {}
    y = sample.terms[slot][sample.used]
    # A table that is listed by its target has a run or two for each value. Many more are rather batches.
    distinct, runs = len(np.unique(y)), 1 + np.count_nonzero(np.diff(y))
    is_in_runs = distinct > 2 * LEAST_TIMES and runs < min(len(y) / 2, 3 * distinct)
    if _is_sorted(y, 0.1) or is_lopsided(y) or follows_the_rows(evidence) or is_in_runs:
        found[evidence.target] = y
    for name in measured[:MOST_COLUMNS]:
        values = sample.numbers[name][sample.used]
        if np.count_nonzero(np.diff(values)) >= LEAST_TIMES and _is_sorted(values, 0.02):  # fewer are groups
            found[name] = values
    # A dummy that stands in a few long runs leaves steps in the errors once it is dropped.
    for name, values in list(sample.gone.items())[:MOST_COLUMNS]:
        own = values[sample.used]
        if len(np.unique(own)) == 2 and np.mean(np.diff(own) != 0) < own.var() / np.ptp(own) ** 2:
            found[name] = own
    return found


def follows_the_rows(evidence: Evidence) -> bool:
    """Whether the ranks of the target mostly rise, or mostly fall, down the table."""
    if evidence.problem.target is None:
        return False
    y = evidence.sample.terms[evidence.problem.target][evidence.sample.used]
    return bool(abs(np.corrcoef(np.searchsorted(np.sort(y), y), np.arange(len(y)))[0, 1]) > ROUGHLY_SORTED)


def all_grow(evidence: Evidence, drifting: list[Name]) -> bool:
    """Whether the target follows the rows, and several columns rise in every row. A sort explains only one.

    Its logarithm or square would too, but their steps would then go together.
    """
    if not follows_the_rows(evidence):
        return False
    y, numbers = evidence.once(used_values)
    steps = [np.diff(values) for values in (y, *(numbers[name] for name in drifting))]
    steps = [each for each in steps if each.min() > 0 and varies(each)]
    return len(steps) >= 2 and bool(np.min(np.corrcoef(steps)) < 0.9)


def is_monotone(values: Floats) -> bool:
    """Whether a column never rises, or never falls."""
    steps = np.diff(values)
    return not steps.min() < 0 < steps.max()


def is_lopsided(values: Floats) -> bool:
    """Whether nearly all steps go one way, as they do if the rows are sorted roughly, or within groups."""
    steps = np.diff(values)
    fewer, moves = min((steps > 0).sum(), (steps < 0).sum()), np.count_nonzero(steps)
    return bool(fewer < min(LOPSIDED * moves, moves / 2 - 1.5 * np.sqrt(moves)))


def _is_sorted(values: Floats, most_steps_back: float) -> bool:
    steps, ranks = np.diff(values), np.argsort(np.argsort(values, kind="stable"))
    back, forth = sorted([(steps > 0).mean(), (steps < 0).mean()])
    # Values that stay the same for long, and then move either way, come in batches and are not sorted.
    is_one_way = back < most_steps_back and (back <= forth / 2 or len(np.unique(values)) <= 2)
    return bool(is_one_way or abs(np.corrcoef(ranks, np.arange(len(values)))[0, 1]) > SORTED)


def find_grouping(sample: Sample) -> Name:
    """The finest column whose levels come in runs of several rows, or None."""
    best, most = None, 1
    measured = list(sample.numbers.items())[:MOST_COLUMNS]
    repeating = [
        name
        for name, values in measured
        if np.mean(np.diff(values) == 0) > 0.5 > np.mean(values == np.median(values))
    ]
    for name, codes in (possible_keys(sample) | {name: sample.levels(name) for name in repeating}).items():
        changes: Bools = np.diff(codes) != 0
        levels = int(codes.max()) + 1
        # In a random order the level would change this often.
        by_chance = 1 - np.square(np.bincount(codes) / len(codes)).sum()
        if levels > most and changes.mean() < by_chance / 2 + 1e-9 and changes.sum() < 3 * levels:
            best, most = name, levels
    return best


def _is_clear(order: Order, errors: Floats) -> bool:
    """Whether some errors have an autocorrelation that is worth reporting."""
    pairs = len(order.later)
    return pairs >= LEAST_PAIRS and order.autocorrelation(errors) >= max(SERIAL, SIGNIFICANT / np.sqrt(pairs))


def are_alike_beyond(sorted_by: dict[Name, Floats], order: Order, evidence: Evidence) -> bool:
    """Whether neighbours still have like errors once a curve in each sorted column is taken out of them."""
    used, curves = evidence.sample.used, []
    if len(np.unique(sorted_by.get(evidence.target, ()))) > 2:
        if not _carries_series(order, evidence):
            return False
        if is_named_like_time(evidence.target):  # a curve in time would take out the drift itself
            return True
    for values in list(sorted_by.values())[:MOST_SORTING]:
        knots = np.unique(np.quantile(values, np.arange(KNOTS) / KNOTS))
        curves += [np.maximum(values - knot, 0.0) ** power for knot in knots for power in (1, 2)]
    errors = np.zeros(len(used))
    errors[used] = unexplained(evidence.once(residuals)[used], np.array(curves))
    return _is_clear(order, errors) and order.autocorrelation(errors) >= STRONG


def _carries_series(order: Order, evidence: Evidence) -> bool:
    """Whether a target by which the rows are sorted is a time or a place, along which other columns drift."""
    sample, y = evidence.sample, evidence.sample.terms[evidence.problem.target]
    steps = order.differences(y)
    if min((steps > 0).sum(), (steps < 0).sum()) >= FEW_GROUPS:  # it starts anew with each subject or group
        return False
    drifting = [
        name
        for name in evidence.numeric[:MOST_COLUMNS]
        if order.autocorrelation(values := sample.numbers[name]) >= DRIFTS
        and varies(order.differences(values))
        and not (sample.last_place(name) == 1 and is_lopsided(values))
    ]
    is_named = is_named_like_time(evidence.target) or is_named_like_a_place(evidence.target)
    return len(drifting) >= (1 if is_named else 2)


def is_one_step(order: Order, errors: Floats, used: Bools) -> bool:
    """Whether the errors are alike only because the table is two tables, one after the other."""
    sums, counts = np.cumsum(errors[used])[:-1], np.arange(1, used.sum())
    is_later = np.arange(used.sum()) > np.argmax(sums**2 / (counts * counts[::-1]))
    rest = np.zeros(len(used))
    rest[used] = unexplained(errors[used], is_later[None].astype(float))
    return order.autocorrelation(rest) < SERIAL * 0.8


def is_within_a_key(order: Order, evidence: Evidence) -> bool:
    """Whether neighbours are alike only within the small groups of a key, which has a finding of its own."""
    sample = evidence.sample
    for name in [*sample.numbers, *sample.codes]:
        if name not in evidence.columns and not is_named_like_time(name):
            across = order.between(sample.levels(name))
            are_small = len(across.later) >= LEAST_PAIRS and 0.2 < len(across.later) / len(order.later) < 0.8
            if are_small and not _is_clear(across, evidence.once(residuals)):
                return True
    return False
