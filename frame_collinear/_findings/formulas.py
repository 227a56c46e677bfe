"""The formula that ties a numeric target to some columns, and which of them it was used to compute."""

from collections.abc import Iterator

import numpy as np

from .._types import Floats, Name
from .finding import Evidence
from .identities import (
    Columns,
    Identity,
    holds_but_for_a_remainder,
    holds_but_for_slips,
    holds_to_rounding,
)
from .naming import is_named_like_a_result
from .ratios import MOST_COLUMNS, find_ratio
from .restating import (
    FEW_VALUES,
    tells_the_time,
)
from .sample import last_place

NO_NOISE = 1e-7  # a remainder of this many standard deviations is rounding, since nothing is measured so well
COPIED = 0.8  # the share of the rows in which a column has to equal the target, to be called its copy
# A total hardly varies if its quartiles lie closer together than this share of the target's.
FLAT, FLAT_IF_NAMED = 0.8, 0.5


def find_formula(evidence: Evidence, y: Floats) -> Identity | None:
    """Try a single column, a sum, and then a product or a ratio, which is a sum of logarithms."""
    result = as_a_column(evidence.target, y)
    others = Columns.of(evidence.sample, evidence.numeric)
    # A product is zero wherever a factor is, and a logarithm is filled in there. The other rows show them.
    rows = np.flatnonzero(y) if np.count_nonzero(y) >= max(len(y) / 5, 3 * FEW_VALUES) else np.arange(len(y))
    if single := _from_one_column(result.on_rows(rows), others.on_rows(rows)):
        return single
    searches = [holds_to_rounding, holds_but_for_a_remainder]
    if result.places[0] == 1:  # whole numbers are more often counted than rounded
        searches.reverse()
    identity = searches[0](result, others) or searches[1](result, others)
    linear = identity or holds_but_for_slips(result, others)
    if linear is not None and (linear.coefficients == np.round(linear.coefficients)).all():
        return linear
    # Over a short range a product is nearly a sum with odd coefficients, so the shorter formula is the truth.
    curved = find_ratio(result, others)
    for left, right in _logarithmic_forms(result.on_rows(rows), others.on_rows(rows)):
        curved = curved or holds_to_rounding(left, right)
    if not (linear or curved) and len(others.names) <= MOST_COLUMNS:
        both = others + others.logarithms()
        for left in (result, result.logarithms()):
            if left.names and both.logged.any() and not curved:
                curved = holds_to_rounding(left, both.pair_closest_to(left.scaled[0]))
    return min(filter(None, [linear, curved]), key=lambda each: len(each.parts), default=None)


def as_a_column(target: str, y: Floats) -> Columns:
    """The target, with the rounding that a formula for it may leave."""
    return Columns.plain([target], y[None], [last_place(y) or NO_NOISE * y.std()])


def _logarithmic_forms(result: Columns, others: Columns) -> Iterator[tuple[Columns, Columns]]:
    """The two sides of an identity, with one or both as logarithms."""
    yield result.logarithms(), others.logarithms()
    yield result, others.logarithms()
    yield result.logarithms(), others


def _from_one_column(result: Columns, others: Columns) -> Identity | None:
    """Find a column that is the target's logarithm or exponential, or its copy in nearly all rows."""
    y = result.values[0]
    values, rows = np.unique(y, return_counts=True)
    is_telling = y != values[rows.argmax()]  # any sparse column would agree on the zeros
    if len(values) >= FEW_VALUES:
        for name, x in zip(others.names, others.values, strict=True):
            if COPIED <= (share := np.mean(x[is_telling] == y[is_telling])) < 1:
                how = f"in {min(np.mean(x == y), share, 0.99):.0%} of the rows"
                return Identity([name], np.ones(1), f"{result.names[0]} = {name}", how)
    for left, right in _logarithmic_forms(result, others):
        if left.names and right.names:
            closest = right.closest_to(left.scaled[0])
            found = holds_to_rounding(left, closest)
            if found and not tells_the_time(closest.names[0], closest.values[0]):
                return found
    return None


def computed_among(identity: Identity, evidence: Evidence, y: Floats) -> Name:
    """The one part of a sum that was computed from the target and the other parts; None if none seems so.

    Without that part the others are honest predictors.
    """
    sample, parts = evidence.sample, identity.parts
    if len(parts) < 2 or is_named_like_a_result(evidence.target) or not set(parts) <= set(sample.numbers):
        return None
    values = np.array([sample.numbers[name][sample.used] for name in parts])
    is_added, has_negatives = identity.coefficients > 0, (values < 0).any(axis=1)
    is_named = np.array([is_named_like_a_result(name) for name in parts])
    if is_named.sum() == 1 and not is_added.all():
        culprit = int(is_named.argmax())
    elif len(parts) == 2 and has_negatives.sum() == 1 and y.min() >= 0:  # a difference
        return parts[has_negatives.argmax()] if (np.abs(identity.coefficients) == 1).all() else None
    elif is_added.sum() == 1 and (len(parts) > 2 or min(values.min(), y.min()) >= 0):  # a total
        culprit = int(is_added.argmax())
    else:
        return None
    # Beside a total that hardly varies, such as the games of a season, the other parts still tell the target.
    spreads = np.ptp(
        np.percentile([identity.coefficients[culprit] * values[culprit], y], [25, 75], axis=1), axis=0
    )
    is_flat = is_added[culprit] and spreads[0] < (FLAT_IF_NAMED if is_named[culprit] else FLAT) * spreads[1]
    return None if is_flat else parts[culprit]
