"""Signs that a column may give the target away.

None of them is proof. Each only gives a clause that asks the reader to check.
"""

from typing import NamedTuple

import numpy as np

from .._types import Bools, Floats, Ints, Name
from .._wording import figure, names, verb
from .dummies import exclusive_dummies
from .finding import Evidence
from .identities import SMALL_SHARE, select_parts
from .naming import is_named_after
from .restating import FEW_VALUES, LEAST_ROWS, TRENDING, tells_the_time
from .sample_fits import unexplained, used_values
from .settling import is_two_valued, is_unlikely

NEARLY_ALONE = 0.999  # the share of the target's variance from which one column's fit is worth a question
OFTEN_EQUAL = 0.5  # likewise, the share of the rows in which a column equals the target
MANY_VALUES, SOMETIMES_EQUAL = 50, 0.15  # with so many values, a smaller share is no chance
# A column looks like a total if its parts explain the share `NEARLY_A_SUM` of it, with weights that differ by
# less than the factor `EVEN`, and if the target cuts what the other parts leave to the share `NEEDS_IT`.
NEARLY_A_SUM, EVEN, NEEDS_IT = 0.97, 1.5, 0.3
MOST_TOTALS = 60  # columns that are tried


class Suspect(NamedTuple):
    """Columns that may be a leak, and the clause that asks about them."""

    columns: list[Name]  # to measure the model without; none if that would say little
    clause: str


def suspected_leak(evidence: Evidence) -> Suspect | None:
    """The first columns that show one of the signs of a leak."""
    return (
        _near_copy(evidence)
        or _splitting(evidence)
        or _other_levels(evidence)
        or _shares(evidence)
        or _total_with_the_target(evidence)
    )


def named_after_the_target(evidence: Evidence, least: float) -> Suspect | None:
    """The columns whose names hold the target's, and whose correlation with it is at least `least`."""
    y, columns = evidence.once(used_values)
    found = [
        name
        for name, x in columns.items()
        if is_named_after(name, evidence.target) and abs(np.corrcoef(x, y)[0, 1]) >= least
    ]
    if not found:
        return None
    are = verb(found, "is", "are")
    which = f"{names(found, 4)}, which {are} named after {evidence.target}"
    return Suspect(found, f"check that {which}, {are} not computed from it")


def _near_copy(evidence: Evidence) -> Suspect | None:
    """A column that alone fits a numeric target almost perfectly, or often equals it."""
    y, columns = evidence.once(used_values)
    values, rows = np.unique(y, return_counts=True)
    if len(y) < LEAST_ROWS or len(values) <= 2:
        return None
    is_telling = y != values[rows.argmax()]  # any sparse column would agree on the zeros
    often = OFTEN_EQUAL if len(values) < MANY_VALUES else max(SOMETIMES_EQUAL, 10 / len(values))
    is_timed = evidence.problem.setting.time is not None  # series that drift are all near copies
    fits = {name: np.nan_to_num(np.corrcoef(x, y)[0, 1] ** 2) for name, x in columns.items()}
    closest = max(fits, key=fits.__getitem__, default=None)
    if (
        not is_timed
        and closest is not None
        and fits[closest] > NEARLY_ALONE
        and not tells_the_time(closest, columns[closest])
    ):
        return Suspect(
            [closest],
            f"check that {closest}, which alone nearly gives {evidence.target}, is known beforehand",
        )
    # The rows of the table's other half show how often a column would agree with the target by chance.
    equal = [
        name
        for name, x in columns.items()
        if np.mean((x == y)[is_telling]) > often + np.mean((np.roll(x, len(x) // 2) == y)[is_telling])
    ]
    if not equal or len(values) < FEW_VALUES:
        return None
    share = min(0.99, *(np.mean(columns[name] == y) for name in equal))
    equals = f"{verb(equal, 'equals', 'each equal')} {evidence.target} in {share:.0%} of the rows"
    return Suspect(
        equal, f"check that {names(equal, 4)}, which {equals}, {verb(equal, 'is', 'are')} known beforehand"
    )


def _splitting(evidence: Evidence) -> Suspect | None:
    """Columns that tell without error where the target is zero, or on which side of a cut it lies."""
    y, target = evidence.once(used_values)[0], evidence.target
    if len(np.unique(y)) < FEW_VALUES:
        return None
    # A step in a series that only rises is a date, and no leak.
    may_be_cut = not abs(np.corrcoef(y, np.arange(len(y)))[0, 1]) > TRENDING
    found: dict[str, list[Name]] = {}
    for name, is_marked in _marks(evidence).items():
        if not is_unlikely(is_marked, evidence) or min(is_marked.mean(), 1 - is_marked.mean()) < 0.01:
            continue
        low, high = sorted((y[is_marked], y[~is_marked]), key=np.mean)
        if (not low.any() and high.all()) or (low.all() and not high.any()):
            found.setdefault(f"where {target} is 0", []).append(name)
        elif may_be_cut and low.max() <= high.min():  # rounding may put rows of both sides on the cut itself
            found.setdefault(f"whether {target} is over {figure(low.max())}", []).append(name)
    for what, columns in found.items():
        which = f"{names(columns, 4)}, which {verb(columns, 'tells', 'tell')} {what}"
        return Suspect(columns, f"check that {which}, {verb(columns, 'is', 'are')} known beforehand")
    return None


def _marks(evidence: Evidence) -> dict[Name, Bools]:
    """How each column of two values splits the rows, and each that is zero just where the target is."""
    (y, columns), sample = evidence.once(used_values), evidence.sample
    marks = {}
    for name in evidence.columns:
        if (x := columns.get(name)) is None:
            if name in sample.codes and sample.codes[name].max() == 1:
                marks[name] = sample.codes[name][sample.used] == 0
        elif ((x == x.min()) | (x == x.max())).all():
            marks[name] = x == x.min()
        elif ((x == 0) == (y == 0)).all():
            marks[name] = x == 0
    return marks


def _total_with_the_target(evidence: Evidence) -> Suspect | None:
    """A column that is nearly the sum or the mean of the target and of some other columns."""
    y, columns = evidence.once(used_values)
    problem = evidence.problem
    if len(columns) < 2 or len(y) < max(LEAST_ROWS, 2 * len(columns)) or problem.y.projection[1] > 0.5:
        return None
    x = np.array([y, *columns.values()])
    # Only a column that the others and the target nearly explain can be such a total.
    vifs = np.linalg.inv(np.nan_to_num(np.corrcoef(x)) + 1e-12 * np.eye(len(x))).diagonal()
    tried = 1 + np.flatnonzero(vifs[1:] * (1 - NEARLY_A_SUM) > 1)
    for i in tried[:MOST_TOTALS].tolist():
        name, others = list(columns)[i - 1], np.delete(x, i, axis=0)
        parts, weights = select_parts(x[i], others)
        clause = f"check that {name} is no total or index that includes {evidence.target}"
        if _adds_up(x[i], others, parts, weights):
            return Suspect([name], clause)
        if len(parts) < 2 or parts[0] != 0 or not 0 < weights.max() < EVEN * weights.min():
            continue
        if len(parts) == 2 and abs(weights.mean() - 1) > 0.1:  # two like weights are often chance
            continue
        left = unexplained(x[i], others[parts]).var()
        if (
            left < (1 - NEARLY_A_SUM) * x[i].var()
            and left < NEEDS_IT * unexplained(x[i], others[parts[1:]]).var()
        ):
            # Further totals may hold it too, so the error without this one alone would mislead.
            return Suspect([], clause)
    return None


def _other_levels(evidence: Evidence) -> Suspect | None:
    """Dummies that exclude a two-valued target and one another, as the regions of a country do."""
    if not (found := exclusive_dummies(evidence)):
        return None
    which = f"{names(found, 4)}, which are never 1 where {evidence.target} is"
    return Suspect(found, f"check that {which}, are not other levels of the same variable")


def _shares(evidence: Evidence) -> Suspect | None:
    """Columns that, with the target, nearly add up to 1 or to 100."""
    y, columns = evidence.once(used_values)
    if len(columns) < 2 or y.min() < 0 or y.max() > 100 or is_two_valued(evidence):
        return None
    x = np.array(list(columns.values()))
    parts, weights = select_parts(y, x)
    parts = parts[np.abs(weights + 1) < 0.5]
    total = y + x[parts].sum(axis=0)
    whole = 100 if total.mean() > 10 else 1
    if (
        len(parts) < 2
        or x[parts].min() < 0
        or abs(total.mean() / whole - 1) > 0.05
        or total.var() > SMALL_SHARE * y.var()
    ):
        return None
    found = [list(columns)[i] for i in parts]
    adds_up = f"add up with {evidence.target} to about {whole}"
    return Suspect(found, f"check that {names(found, 4)}, which {adds_up}, are known beforehand")


def _adds_up(total: Floats, others: Floats, parts: Ints, weights: Floats) -> bool:
    """Whether the first of `others` and some more leave a remainder that is small and never negative."""
    parts = parts[np.abs(weights - 1) < 0.3]
    remainder = total - others[parts].sum(axis=0)
    is_sum = len(parts) >= 2 and parts[0] == 0 and others[parts].min() >= 0 and remainder.min() >= 0
    return bool(is_sum and np.median(remainder) < 0.2 * np.median(others[0]))
