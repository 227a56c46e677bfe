"""The formula that ties a numeric target to some columns, and which of them it was used to compute."""

from collections.abc import Iterator

import numpy as np

from .._types import Floats, Ints, Name
from .finding import Evidence
from .identities import (
    WITHOUT_SLIPS,
    Columns,
    Identity,
    holds_but_for_a_remainder,
    holds_but_for_slips,
    holds_to_rounding,
)
from .naming import is_named_like_a_result
from .ratios import MOST_COLUMNS, find_product, find_ratio
from .restating import FEW_VALUES, tells_the_time
from .sample import last_place

NO_NOISE = 1e-7  # a remainder of this many standard deviations is rounding, since nothing is measured so well
NEARLY_EXACT = 1e-4  # the share of the target's variance that a fit with a composite in it leaves at most
MOST_PATTERNS = 4  # of zeros, that are tried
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
        return _on_rows(single, rows, result)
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
        if not curved and (curved := holds_to_rounding(left, right)):
            curved = _on_rows(curved, rows, result)
    if not (linear or curved) and len(others.names) <= MOST_COLUMNS:
        both = others + others.logarithms()
        for left in (result, result.logarithms()):
            if left.names and both.logged.any() and not curved:
                curved = holds_to_rounding(left, both.pair_closest_to(left.scaled[0]))
    found = min(filter(None, [linear, curved]), key=lambda each: len(each.parts), default=None)
    return (
        found
        or _where_a_column_is_filled(result, others)
        or find_product(result, others)
        or _as_a_growth_rate(result, others)
    )


def _on_rows(identity: Identity, rows: Ints, result: Columns) -> Identity:
    """Say so if an identity was tried only on the rows in which the target is not zero."""
    is_partial = len(rows) < result.values.shape[1]
    return (
        identity._replace(how=f"{identity.how}, where {result.names[0]} is not zero")
        if is_partial
        else identity
    )


def _where_a_column_is_filled(result: Columns, others: Columns) -> Identity | None:
    """Look for a product on the rows in which some column is not zero, since a zero has no logarithm."""
    is_filled = result.values[0] != 0
    patterns = {
        (rows := is_filled & (own != 0)).tobytes(): rows
        for own in others.values[:MOST_COLUMNS]
        if len(np.unique(own[:500])) >= 2 * FEW_VALUES
    }
    usable = [rows for rows in patterns.values() if 5 * FEW_VALUES <= rows.sum() < is_filled.sum()]
    for rows in map(np.flatnonzero, sorted(usable, key=lambda rows: -rows.sum())[:MOST_PATTERNS]):
        found = holds_to_rounding(result.on_rows(rows).logarithms(), others.on_rows(rows).logarithms())
        if found and (np.abs(found.coefficients) == 1).all():
            return found._replace(how=f"{found.how}, where none of them is zero")
    return None


def _as_a_growth_rate(result: Columns, others: Columns) -> Identity | None:
    """Find two columns of which the target is the relative change, as a share or in percent."""
    (y,), (target,) = result.values, result.names
    for unit, factor in ((1, f"1 + {target}"), (100, f"1 + {target} / 100")):
        if -unit < y.min() < 0 and (
            found := find_product(Columns.plain([factor], 1 + y[None] / unit, [0.0]), others)
        ):
            return found
    return None


def find_composite(evidence: Evidence, y: Floats) -> Identity | None:
    """Find a column that is a sum of the target and others, such as an index, where its rounding hides that.

    The target's own decimals may be far finer than what such a column tells of it.
    """
    problem, others = evidence.problem, Columns.of(evidence.sample, evidence.numeric[:MOST_COLUMNS])
    if problem.y.projection[1] > NEARLY_EXACT or len(others.names) < 2:
        return None
    both = Columns.plain([evidence.target], y[None], [last_place(y)]) + others
    correlations = np.nan_to_num(np.corrcoef(both.values)) + 1e-14 * np.eye(len(both.names))
    # Of the columns in the target's equation, the total is the one with the largest standardised weight.
    total = 1 + int(np.abs(np.linalg.inv(correlations)[0, 1:]).argmax())
    parts = both.take(np.delete(np.arange(len(both.names)), total))
    found = holds_to_rounding(both.take([total]), parts)
    if found is None or evidence.target not in found.parts or (found.coefficients < 0).any():
        return None
    name = both.names[total]
    return found._replace(
        parts=[name, *(part for part in found.parts if part != evidence.target)], culprit=name
    )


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
            is_chance = np.mean(np.roll(x, len(x) // 2)[is_telling] == y[is_telling]) > COPIED / 2
            if COPIED <= (share := np.mean(x[is_telling] == y[is_telling])) < 1 and not is_chance:
                how = f"in {min(np.mean(x == y), share, 0.99):.0%} of the rows"
                return Identity([name], np.ones(1), f"{result.names[0]} = {name}", how)
    for left, right in _logarithmic_forms(result, others):
        if left.names and right.names:
            closest = right.closest_to(left.scaled[0])
            found = holds_to_rounding(left, closest)
            if found and not tells_the_time(closest.names[0], closest.values[0]):
                return found
    if len(values) < FEW_VALUES:
        return None
    telling = np.flatnonzero(is_telling)
    return _logarithm_but_for_slips(result.on_rows(telling), others.on_rows(telling))


def _logarithm_but_for_slips(result: Columns, others: Columns) -> Identity | None:
    """Find a column that is the target's logarithm, or the reverse, apart from some grossly wrong rows."""
    (y,), (target,) = result.values, result.names
    log_of_y = np.log(y)
    for name, x in zip(others.names, others.values, strict=True):
        for equation, left, right in (
            (f"{name} = log({target})", x, log_of_y),
            (f"{target} = log({name})", y, np.log(x)),
        ):
            agrees = np.abs(left - right) < 1e-4 * left.std()
            # One common value proves nothing: 0 is the logarithm of 1 for any two exclusive dummies.
            if agrees.mean() >= WITHOUT_SLIPS and len(np.unique(y[agrees])) >= FEW_VALUES:
                return Identity([name], np.ones(1), equation, "in all but a few rows")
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
