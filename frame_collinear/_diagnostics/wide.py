"""What can still be said of a design with more terms than rows, where every term depends on the others."""

import numpy as np

from .._core.equations import too_wide
from .._core.problem import Problem
from .._errors import listing
from .._kernels.fingerprint import uniform

COPY = 1e-9  # two columns of length one are copies if they are this close, beyond their own rounding


def copies(problem: Problem) -> list[list[int]]:
    """Find the sets of terms that are multiples of one another.

    Comparing all pairs would take too long in a wide design. But copies have the same projection on any
    direction, so after sorting by one random projection only neighbours need to be compared.
    """
    x = problem.x
    if len(x.unit) < 3:  # in so few dimensions, unrelated columns are often multiples too
        return []
    direction = uniform(np.arange(len(x.unit)))
    keys, allowed = np.abs(direction @ x.unit) / np.linalg.norm(direction), COPY + 10 * x.tolerance
    order = [i for i in np.argsort(keys).tolist() if not x.constant[i]]
    sets: list[list[int]] = []
    for i in order:
        for members in reversed(sets):
            first = members[0]
            if keys[i] - keys[first] > 2 * allowed[i]:
                sets.append([i])
                break
            apart = min(np.linalg.norm(x.unit[:, i] - sign * x.unit[:, first]) for sign in (1, -1))
            if apart <= allowed[i] + allowed[first]:
                members.append(i)
                break
        else:
            sets.append([i])
    return sorted(sorted(members) for members in sets if len(members) > 1)


def warn_if_wide(problem: Problem) -> None:
    """Warn if there are more terms than rows, which is why a table is then full of infinities."""
    if problem.wide and not problem.full_rank:
        names = problem.terms.names
        twins = [
            f"{listing((names[i] for i in members), 4)} repeat one another" for members in copies(problem)[:3]
        ]
        also = f"Beyond that, {'; '.join(twins)}. " if twins else ""
        problem.warn(
            f"{too_wide(problem)}, so they depend on one another exactly, whatever their values. "
            f"{also}Use ridge(), which needs no more rows, or choose fewer columns."
        )
