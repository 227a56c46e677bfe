"""A few rows that alone make most of the held-out error, as a slip of the keyboard or a long tail does."""

import numpy as np

from .._diagnostics.near_groups import crowded
from .._types import Floats
from .._wording import figure, names, verb
from .candidate import Candidate

# The share of the error from which one, two or three rows are worth naming.
DECISIVE = (0.4, 0.6, 0.7)
LEAST_ROWS = 25  # among fewer, some rows often have such a share
MOST_TERMS = 200  # with more, the search is slow, and a few rows seldom decide


def about_far_rows(candidate: Candidate, lam: float, error: str = "the error") -> str:
    """A clause that names the rows which decide the leave-one-out error at `lam`; otherwise nothing."""
    spec, problem, sample = candidate.spec, candidate.problem.conventional, candidate.sample
    is_plain = all(each is None for each in (spec.family, spec.weights, spec.time, spec.groups))
    if not is_plain or problem.transform.absorbed or not problem.intercept or crowded(problem):
        return ""
    is_whole = sample.is_whole and problem.setting.offset is None
    if not is_whole or candidate.rows < LEAST_ROWS or candidate.terms > MOST_TERMS or np.isnan(lam):
        return ""
    values = sample.terms[:, sample.used]
    errors = np.square(_held_out(values[problem.x.slots], values[problem.target], lam))
    worst = np.argsort(-errors)
    for count, least in enumerate(DECISIVE, start=1):
        if (share := errors[worst[:count]].sum() / errors.sum()) > least:
            rows = candidate.source.row_labels(np.flatnonzero(sample.used)[np.sort(worst[:count])])
            who = f"{verb(rows, 'row', 'rows')} {names(rows)}, which alone {verb(rows, 'makes', 'make')}"
            # The far rows may be why the penalty is large, so a small one is tried too.
            rest = values[:, worst[count:]]
            refits = (
                _held_out(rest[problem.x.slots], rest[problem.target], each) for each in {lam, min(lam, 1.0)}
            )
            others = np.sqrt(np.fmin.reduce([np.square(each).mean() for each in refits]))
            is_defined = np.isfinite(others) and others**2 < errors.mean()
            remark = (
                f" (without {verb(rows, 'it', 'them')} the typical error is {figure(others)})"
                if is_defined
                else ""
            )
            return f"check {who} {min(share, 0.99):.0%} of {error}{remark}"
    return ""


def _held_out(x: Floats, y: Floats, lam: float) -> Floats:
    """The leave-one-out residuals of ridge on standardised columns, which are the rows of `x`."""
    scaled = np.nan_to_num((x.T - x.mean(axis=1)) / x.std(axis=1), posinf=0.0, neginf=0.0)
    scores, singular, _ = np.linalg.svd(scaled, full_matrices=False)
    kept = np.where(singular > 1e-10 * singular[0], singular**2 / (singular**2 + lam), 0.0)
    residuals = y - y.mean() - scores @ (kept * (y @ scores))
    return residuals / (1 - 1 / len(y) - np.square(scores) @ kept)
