"""A few rows that decide the error, the fit or the VIFs, as a slip of the keyboard or a long tail does."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._types import Ints, Name
from .._wording import figure, names, verb
from .candidate import Candidate
from .refits import SmallTable

# The share of the error from which one, two or three rows are worth naming.
DECISIVE = (0.4, 0.6, 0.7)
CHANCE = 0.02  # among few rows they also need a share that normal errors reach only so often
LEAST_ROWS = 12
APART = 4.0  # the gap between a cluster and the other rows, in standard deviations of those


class FarRows(NamedTuple):
    """The rows that decide a leave-one-out error."""

    table: SmallTable
    rows: Ints  # their places in the table
    share: float  # of the error
    error: float  # the mean over all rows


def _find_far_rows(candidate: Candidate, lam: float) -> FarRows | None:
    table = candidate.small_table
    if table is None or candidate.rows < LEAST_ROWS or np.isnan(lam):
        return None
    (errors,) = table.errors(lam)
    worst, total = np.argsort(-errors), len(errors)
    for count, least in enumerate(DECISIVE, start=1):
        share = errors[worst[:count]].sum() / errors.sum()
        # The share of any given rows has a beta distribution, and there are so many ways to choose them.
        chance = special.comb(total, count) * special.betainc((total - count) / 2, count / 2, 1 - share)
        if share > least and chance < CHANCE:
            return FarRows(table, worst[:count], share, errors.mean())
    return None


def about_far_rows(candidate: Candidate, lam: float, error: str = "the error") -> str:
    """A clause that names the rows which decide the leave-one-out error at `lam`; otherwise nothing."""
    if (far := _find_far_rows(candidate, lam)) is None:
        return ""
    rows = candidate.evidence.used_rows(far.rows)
    who = f"{verb(rows, 'row', 'rows')} {names(rows)}, which alone {verb(rows, 'makes', 'make')}"
    return f"check {who} {min(far.share, 0.99):.0%} of {error}{_without(far.table, far.rows, lam, far.error)}"


def is_spoilt_by_far_rows(candidate: Candidate) -> bool:
    """Whether a few rows decide the error of least squares, and without them it is better than the mean."""
    if (far := _find_far_rows(candidate, 0.0)) is None:
        return False
    own, of_the_mean = far.table.without(far.rows).errors(0.0, np.inf).mean(axis=1)
    return not own >= of_the_mean


def about_the_other_rows(candidate: Candidate, dropped: list[Name], measurable: float) -> str:
    """A sentence to append, if a drop only seems harmless because a few rows decide the error."""
    lam = candidate.baseline.lam
    if (far := _find_far_rows(candidate, lam)) is None:
        return ""
    narrower = candidate.small_table_without(dropped)
    if narrower is None:
        return ""
    before, after = (table.without(far.rows).errors(lam).mean() for table in (far.table, narrower))
    if not after > (1 + measurable) * before:
        return ""
    rows = f"{verb(far.rows, 'row', 'rows')} {names(candidate.evidence.used_rows(far.rows))}"
    change = f"from {figure(np.sqrt(before))} to {figure(np.sqrt(after))}"
    return f" But without {rows}, the drop takes the typical error {change}."


def one_row_decides_without(candidate: Candidate, columns: list[Name], lam: float) -> bool:
    """Whether one row would make most of the error without some columns, which then says little of them."""
    if (narrower := candidate.small_table_without(columns)) is None:
        return False
    (errors,) = narrower.errors(lam)
    return bool(errors.max() > errors.sum() / 2)


def _without(table: SmallTable, rows: Ints, lam: float, most: float = np.inf) -> str:
    """The errors of the model and of the mean without some rows, unless the first is over `most`."""
    rest = table.without(rows)
    # The far rows may be why the penalty is large, so a small one is tried too.
    *errors, of_the_mean = np.sqrt(rest.errors(lam, min(lam, 1.0), np.inf).mean(axis=1))
    if not (error := np.fmin(*errors)) ** 2 < most:
        return ""
    figures = f"the typical error is {figure(error)}, and that of the mean {figure(of_the_mean)}"
    if error >= of_the_mean:
        figures += ", so the model has no skill"
    elif np.isinf(lam):
        figures += ", so slopes do help then"
    return f" (without {verb(rows, 'it', 'them')} {figures})"


def about_a_cluster(candidate: Candidate, lam: float) -> str:
    """A clause on a minority of rows whose targets stand far apart, if the skill is only in telling them."""
    table = candidate.small_table
    if table is None or candidate.rows < 3 * LEAST_ROWS or np.isnan(lam):
        return ""
    order = np.argsort(table.y)
    gaps = np.diff(table.y[order])
    few, most = sorted(np.split(order, [gaps.argmax() + 1]), key=len)
    if not 2 <= len(few) <= len(most) / 3 or not gaps.max() > APART * table.y[most].std() > 0:
        return ""
    (whole, whole_mean), (rest, rest_mean) = (
        each.errors(lam, np.inf).mean(axis=1) for each in (table, table.without(few))
    )
    if 1 - rest / rest_mean > (1 - whole / whole_mean) / 3 or whole > whole_mean / 2:
        return ""
    apart = f"{len(few):,} rows stand far apart in {candidate.target}"
    limit = candidate.brief.thresholds.max_vif
    also = (
        " and of the collinearity"
        if table.without(few).vifs().max() < limit < candidate.max_vif < np.inf
        else ""
    )
    return f"{apart}, and make most of the fit{also}{_without(table, few, lam)}"


def about_a_hiding_row(candidate: Candidate) -> str:
    """A clause on the row of highest leverage, if the VIFs are under the limit only because of it."""
    table, limit = candidate.small_table, candidate.brief.thresholds.max_vif
    if (
        table is None
        or candidate.max_vif > limit
        or candidate.problem.terms.levels.keys() >= set(candidate.predictors)
    ):
        return ""
    row, leverage = table.farthest_row()
    terms = candidate.problem.terms
    numeric = terms.starts[[terms.columns.index(name) for name in candidate.evidence.numeric]]
    if not max(0.5, 5 * candidate.terms / candidate.rows) < leverage < 1 - 1e-9 or not len(numeric):
        return ""
    vif = table.without(row).vifs()[numeric].max()
    if not max(1.5 * limit, 2 * candidate.max_vif) < vif:
        return ""
    (label,) = candidate.evidence.used_rows(np.array([row]))
    return f"check row {label}, which lies far from the others: without it a VIF of {figure(vif)} stays"


def gain_without_one_row(candidate: Candidate, lam: float) -> tuple[object, float]:
    """The row that ridge at `lam` helps most, and the share of the error that it saves on the other rows.

    They are None and NaN if the model cannot be refitted.
    """
    table = candidate.small_table
    if table is None:
        return None, np.nan
    plain, tuned = table.errors(0.0, lam)
    row = int(np.argmax(plain - tuned))
    plain, tuned = table.without(row).errors(0.0, lam).sum(axis=1)
    return candidate.evidence.used_rows(np.array([row]))[0], float(1 - tuned / plain)
