"""One row that lies far out and alone makes much of the held-out error, as a slip of the keyboard does."""

import numpy as np
from scipy import linalg

from .._diagnostics.near_groups import crowded
from .._findings.sample_fits import residuals
from .candidate import Candidate

FAR = 0.5  # the leverage from which a row decides its own fit
DECISIVE = 0.3  # the share of the error from which one row is worth naming
LEAST_ROWS = 30  # among fewer, some row often has such a share
MOST_TERMS = 100  # with more, the search is slow, and one row seldom decides


def about_a_far_row(candidate: Candidate) -> str:
    """A clause that names the row of highest leverage if it decides the error; otherwise nothing."""
    spec, problem = candidate.spec, candidate.problem.conventional
    is_plain = all(each is None for each in (spec.family, spec.weights, spec.time, spec.groups))
    if not is_plain or problem.transform.absorbed or not problem.intercept or crowded(problem):
        return ""
    sample = candidate.sample
    if not LEAST_ROWS <= candidate.rows == sample.used.sum() or candidate.terms > MOST_TERMS:
        return ""
    x = sample.terms[problem.x.slots][:, sample.used].T
    scores = linalg.orth(np.nan_to_num((x - x.mean(axis=0)) / x.std(axis=0), posinf=0.0, neginf=0.0))
    leverages = np.square(scores).sum(axis=1) + 1 / len(x)
    if not FAR < leverages.max() < 1 - 1e-8:
        return ""
    errors = np.square(candidate.evidence.once(residuals)[sample.used] / (1 - leverages))
    if not (share := errors[leverages.argmax()] / errors.sum()) > DECISIVE:
        return ""
    leading = candidate.leading
    row = leading.labels[int(leading.scores.squares[-1].argmin())]
    return (
        f"check row {row}, which lies far out and alone makes {min(share, 0.99):.0%} of the unpenalised error"
    )
