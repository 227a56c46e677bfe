"""A few rows that alone make most of the held-out error, as a slip of the keyboard or a long tail does."""

import numpy as np
from scipy import special

from .._wording import figure, names, verb
from .candidate import Candidate

# The share of the error from which one, two or three rows are worth naming.
DECISIVE = (0.4, 0.6, 0.7)
CHANCE = 0.02  # among few rows they also need a share that normal errors reach only so often
LEAST_ROWS = 12


def about_far_rows(candidate: Candidate, lam: float, error: str = "the error") -> str:
    """A clause that names the rows which decide the leave-one-out error at `lam`; otherwise nothing."""
    table = candidate.small_table
    if table is None or candidate.rows < LEAST_ROWS or np.isnan(lam):
        return ""
    (errors,) = table.errors(lam)
    worst, total = np.argsort(-errors), len(errors)
    for count, least in enumerate(DECISIVE, start=1):
        share = errors[worst[:count]].sum() / errors.sum()
        # The share of any given rows has a beta distribution, and there are so many ways to choose them.
        chance = special.comb(total, count) * special.betainc((total - count) / 2, count / 2, 1 - share)
        if share > least and chance < CHANCE:
            rows = candidate.source.row_labels(np.flatnonzero(candidate.sample.used)[np.sort(worst[:count])])
            who = f"{verb(rows, 'row', 'rows')} {names(rows)}, which alone {verb(rows, 'makes', 'make')}"
            # The far rows may be why the penalty is large, so a small one is tried too.
            others = np.fmin.reduce(table.without(worst[:count]).errors(lam, min(lam, 1.0)).mean(axis=1))
            remark = f" (without {verb(rows, 'it', 'them')} the typical error is {figure(np.sqrt(others))})"
            return f"check {who} {min(share, 0.99):.0%} of {error}{remark if others < errors.mean() else ''}"
    return ""


def decides_the_gain(candidate: Candidate, lam: float) -> bool:
    """Whether ridge at `lam` is no better than least squares once the row that it helps most is gone."""
    table = candidate.small_table
    if table is None:
        return False
    plain, tuned = table.errors(0.0, lam)
    plain, tuned = table.without(int(np.argmax(plain - tuned))).errors(0.0, lam)
    return bool(tuned.sum() >= plain.sum())
