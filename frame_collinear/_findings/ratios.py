"""Rates and shares that tie the target to two columns: w = 1000 u / v, or w = 100 u / (u + v).

The target may be any of the three. A sum of logarithms would find the first form too, but not in a table
with zeros or with a few slips, and real tables of rates have both.
"""

from itertools import product

import numpy as np

from .._types import Floats, Name
from .._wording import figure
from .identities import Columns, Identity, select_parts
from .naming import is_named_like_a_result

MOST_COLUMNS = 60  # the search grows with the square of their number
SCREENED_ROWS = 15
MOST_ROWS_AGREE = 0.85
# The errors of a product are at most this share of it, and this share of each column's spread in logarithms.
SLIGHT, SLIGHT_SHARE = 0.02, 0.05
TELLING = 0.05  # the rounding of w, in its standard deviations, beyond which agreement shows nothing


def find_ratio(target: Columns, others: Columns) -> Identity | None:
    """Find two of `others` that form a rate or a share with the one column of `target`."""
    usable = [i for i, own in enumerate(others.values) if own.min() >= 0 and _has_many_values(own)]
    if len(usable) < 2 or target.values.min() < 0 or not _has_many_values(target.values[0]):
        return None
    usable = usable[:MOST_COLUMNS]
    columns = target + others.take(usable)
    rows = np.flatnonzero(target.values[0] > 0)
    screened = columns.values[:, rows[np.linspace(0, len(rows) - 1, SCREENED_ROWS).astype(int)]]
    pairs = np.argwhere(~np.eye(len(usable), dtype=bool)) + 1
    for place, is_share in product(range(3), (False, True)):
        triples = np.insert(pairs, place, 0, axis=1)  # as (w, u, v), with the target in one place
        w, u, v = screened[triples.T]
        exponents = np.log10(w / _ratio(u, v, is_share))
        scales = np.round(np.median(np.nan_to_num(exponents, posinf=0.0, neginf=0.0), axis=1))
        is_promising = (np.abs(exponents - scales[:, None]) < 0.01).mean(axis=1) > 0.5
        for triple, scale in zip(triples[is_promising].tolist(), 10.0 ** scales[is_promising], strict=True):
            if (share := _agreement(columns, triple, scale, is_share)) >= MOST_ROWS_AGREE:
                # If w = u / v then also v = u / w. The one that seems computed should stand as w.
                if not is_share and _seems_computed(columns, triple[2]) > _seems_computed(columns, triple[0]):
                    triple.reverse()
                return _identity(columns, triple, scale, is_share, share)
    return None


def find_product(target: Columns, others: Columns) -> Identity | None:
    """Find two of `others` whose product or quotient is the target, but for a constant and slight errors.

    Only the rows in which all three are positive count. Columns that were rounded before or after the
    computation, or that have a floor, still agree to a small part of the target's spread.
    """
    y = target.values[0]
    if (y > 0).sum() < SCREENED_ROWS or not _has_many_values(y):
        return None
    usable = [
        i for i, own in enumerate(others.values) if _has_many_values(own) and (own[y > 0] > 0).mean() > 0.7
    ]
    if len(usable) < 2:
        return None
    columns = (target + others.take(usable[:MOST_COLUMNS])).on_rows(np.flatnonzero(y > 0))
    logs = np.log(np.where(columns.values > 0, columns.values, np.nan))
    screened = np.nan_to_num(logs[:, np.linspace(0, logs.shape[1] - 1, SCREENED_ROWS).astype(int)])
    first, second = np.triu_indices(len(logs) - 1, 1)
    for signs in ((1, 1), (1, -1), (-1, 1)):
        misses = _typical_miss(screened[0] - signs[0] * screened[first + 1] - signs[1] * screened[second + 1])
        best = int(misses.argmin())
        trio = logs[[0, first[best] + 1, second[best] + 1]]
        trio = trio[:, np.isfinite(trio).all(axis=0)]
        remainder = np.array([1, -signs[0], -signs[1]]) @ trio
        if _is_slight(remainder, trio):
            parts = [columns.names[i[best] + 1] for i in (first, second)]
            u, v = parts[:: signs[0]]
            formula = f"{figure(np.exp(np.median(remainder)), 4)} {u} {'×' if sum(signs) else '/'} {v}"
            # The part that follows the target is the one that holds it. The other only sets the scale.
            closeness = np.abs(np.corrcoef(trio)[0, 1:])
            culprit = parts[closeness.argmax()] if closeness.max() > closeness.min() + 0.2 else None
            return Identity(
                parts, np.ones(2), f"{columns.names[0]} ≈ {formula}", "closely in most rows", culprit, True
            )
    return _longer_product(columns.names, logs)


def _longer_product(names: list[Name], logs: Floats) -> Identity | None:
    """Find a product of three to five columns or their inverses, by regressing the first row of `logs`."""
    filled = np.flatnonzero(np.isfinite(logs).all(axis=1))
    if len(filled) < 4:
        return None
    parts, powers = select_parts(logs[0], logs[filled[1:]], least_rise=1.0)
    if not 3 <= len(parts) <= 5 or np.abs(np.abs(powers) - 1).max() > SLIGHT_SHARE:
        return None
    own, signs = logs[[0, *filled[1 + parts]]], np.sign(powers)
    remainder = own[0] - signs @ own[1:]
    if not _is_slight(remainder, own):
        return None
    found = [names[i] for i in filled[1 + parts]]
    formula = " ".join(f"{'×' if sign > 0 else '/'} {name}" for sign, name in zip(signs, found, strict=True))
    equation = f"{names[0]} ≈ {figure(np.exp(np.median(remainder)), 4)} {formula}"
    return Identity(found, np.ones(len(found)), equation, "closely in most rows", is_product=True)


def _is_slight(remainder: Floats, logs: Floats) -> bool:
    """Whether a product's errors are small. Each column must vary far more, or some are near copies."""
    miss = np.quantile(np.abs(remainder - np.median(remainder)), 0.75) if remainder.size else np.inf
    return bool(remainder.size and miss < min(SLIGHT, SLIGHT_SHARE * _typical_miss(logs).min()))


def _typical_miss(values: Floats) -> Floats:
    """The median distance from the median, along the last axis."""
    return np.median(np.abs(values - np.median(values, axis=-1, keepdims=True)), axis=-1)


def _seems_computed(columns: Columns, column: int) -> tuple[bool, bool, float]:
    """A key that is larger for a column that is no count, is named like a rate, and shows many digits."""
    name, place = columns.names[column], columns.places[column]
    is_named = is_named_like_a_result(name) or (column > 0 and str(name).startswith(str(columns.names[0])))
    return (
        place != 1,
        is_named,
        float(np.round(np.log10(columns.values[column].mean() / place))) if place else np.inf,
    )


def _has_many_values(values: Floats) -> bool:
    return len(np.unique(values[:500])) >= SCREENED_ROWS


def _ratio(u: Floats, v: Floats, is_share: bool) -> Floats:
    return u / (u + v if is_share else v)


def _agreement(columns: Columns, triple: list[int], scale: float, is_share: bool) -> float:
    """The share of the rows with a positive w in which the formula holds to the printed decimals."""
    w, u, v = columns.values[triple]
    computed = scale * _ratio(u, v, is_share)
    in_u, in_v = (columns.rounding(i, whole_is_exact=True) for i in triple[1:])
    carried = scale * _ratio(u + in_u, v - in_v, is_share) - computed
    # Twice the rounding of w, since some tables cut the decimals off.
    bound = 2.02 * columns.rounding(triple[0], whole_is_exact=False) + np.abs(carried)
    agrees = (np.abs(w - computed) <= bound) & (bound <= TELLING * w.std())
    return float(agrees[w > 0].mean())


def _identity(columns: Columns, triple: list[int], scale: float, is_share: bool, share: float) -> Identity:
    w, u, v = (columns.names[i] for i in triple)
    factor = "" if scale == 1 else f"{scale:g} "
    equation = f"{w} ≈ {factor}{u} / {f'({u} + {v})' if is_share else v}"
    how = "to rounding" if share == 1 else f"to rounding in {min(share, 0.99):.0%} of the rows"
    parts = [columns.names[i] for i in sorted(triple)[1:]]
    return Identity(parts, np.ones(2), equation, how, _culprit(columns, triple, is_share), True)


def _culprit(columns: Columns, triple: list[int], is_share: bool) -> Name:
    """The one column that holds the target, or None if both do.

    That is a rate or a share that was computed from the target, or the numerator of a target that is a rate.
    The denominator, such as a population, is an honest predictor unless the numerator hardly varies.
    """
    if triple[0]:
        return columns.names[triple[0]]
    if is_share:
        return None
    w, u, _ = columns.values[triple]
    return columns.names[triple[1]] if u.std() / u.mean() > w.std() / w.mean() / 2 else None
