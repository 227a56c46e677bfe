"""Columns that give the target away. A high correlation is no such evidence: only an exact relation is."""

from collections.abc import Iterator

import numpy as np

from .._core.problem import Problem
from .._types import Floats, Name
from .._wording import names
from .finding import Evidence, Finding, verb

LEAST_ROWS = 30
LEAST_SURPRISE = 25.0  # less the logarithm of the chance that unrelated values are in step
SPARE_ROWS = 3
ADVICE = "If it is known only after the target, it is no predictor."


def target_leak(evidence: Evidence) -> Iterator[Finding]:
    """Columns that are in step with the target or, failing those, that fit it exactly together."""
    problem = evidence.examined
    if problem.target is None or not problem.y.varies:
        return
    terms, y = problem.terms, evidence.sample[problem.target]
    found: list[Name] = []
    # Series that all rise with time are in step, and no leak.
    trend = len(np.unique(y)) > 2 and ((np.diff(y) >= 0).all() or (np.diff(y) <= 0).all())
    if len(y) >= LEAST_ROWS and not trend:
        order = np.argsort(y, kind="stable")
        for i, name in enumerate(terms.columns):
            if name in terms.levels or terms.widths[i] == 1:
                values = evidence.sample[problem.x.slots[terms.of(i)]]
                found += [name] * _in_step(_as_number(values, y)[order], y[order])
    if found:
        headline = (
            f"{names(found)} {verb(found, 'gives', 'give')} the target away: one follows from the other."
        )
        yield Finding("target_leak", True, terms.sources(*found), headline, ADVICE)
    elif problem.residual_df >= SPARE_ROWS and not problem.y.projection[1] and not problem.setting.family:
        found = _fitting(problem)
        headline = f"{names(found)} {verb(found, 'gives', 'give')} the target away: the fit is exact."
        yield Finding(
            "target_leak",
            True,
            terms.sources(*found),
            headline,
            verb(found, ADVICE, "The target seems to be computed from them."),
        )


def _as_number(values: Floats, y: Floats) -> Floats:
    """A number as it is, and a level as the mean of the target in it."""
    if len(values) == 1:
        return values[0]
    codes = (np.arange(1, len(values) + 1) @ values).astype(int)
    return (np.bincount(codes, y) / np.bincount(codes))[codes]


def _in_step(x: Floats, y: Floats) -> bool:
    """Whether, in the order of y, one is a monotone function of the other beyond any chance."""
    rises, tied = np.diff(y) > 0, np.diff(x) == 0
    steps = np.diff(x)[rises]
    if not len(steps) or steps.min() < 0 < steps.max():
        return False
    starts = np.append(0, 1 + np.flatnonzero(rises))
    sign = 1.0 if steps.max() > 0 else -1.0
    low, high = np.minimum.reduceat(sign * x, starts), np.maximum.reduceat(sign * x, starts)
    if not ((high[:-1] < low[1:]).all() or (tied[~rises].all() and (high[:-1] <= low[1:]).all())):
        return False
    counts = min((np.unique(each, return_counts=True)[1] for each in (x, y)), key=len)
    levels = len(np.unique(x))  # the order of the levels of a categorical was chosen to fit
    return bool(
        -counts @ np.log(counts / len(y)) >= LEAST_SURPRISE + levels * np.log(levels) * (levels < len(y) / 2)
    )


def _fitting(problem: Problem) -> list[Name]:
    """The columns that an exact fit needs."""
    basis, terms = problem.x.basis, problem.terms
    coefficients = np.abs(basis.inverse @ problem.y.projection[0])
    needed = coefficients > 1e-9 * np.linalg.norm(basis.inverse, axis=1)
    return [terms.columns[i] for i in np.unique(terms.owners[basis.independent[needed]])]
