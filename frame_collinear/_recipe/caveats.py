"""What a reader of the verdict has to know, although no step deals with it. Each caveat is one clause."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._errors import counted
from .._findings import suspects
from .._findings.finding import Finding
from .._findings.omissions import MANY_LOST
from .._findings.settling import is_two_valued
from .._findings.target import find_leak
from .._types import Name
from .._wording import names
from .far_row import about_far_rows
from .fitting import two_values
from .plan import Recipe

FEW_EVENTS = 10  # the usual rule asks for this many for each predictor
NEARLY_PERFECT = 0.998  # of the target's variance; a law of nature gives that, and so does a leak
LITTLE_SKILL = 0.03  # a model that takes less than this off the error of the mean is called weak
MOST_TO_FILL = 4  # columns, whose gaps the reader is asked to deal with
WORTH_A_COLUMN = 1.5  # times as many rows have to come back, for a further column to be named


def caveats(recipe: Recipe, notes: Sequence[Finding], outlook: str) -> list[str]:
    """The clauses, the gravest first. `notes` are the findings that the first sentence does not name."""
    briefs = {each.kind: each.brief for each in reversed(notes) if each.brief}
    clauses = [briefs.pop("target_leak", "")]
    if recipe.has_fit:
        skill, evidence = _skill(recipe), recipe.before_logistic.evidence
        spoilt = suspects.fill_value(evidence) or suspects.mixed_scales(evidence) or _about_far_rows(recipe)
        clauses = [
            _about_a_leak(recipe, skill, clauses[0]),
            spoilt,
            *_about_the_skill(recipe, skill),
            outlook,
        ]
        clauses.append(suspects.unused_weights(evidence) if recipe.end.spec.weights is None else "")
    return list(filter(None, [*clauses, *briefs.values(), _about_the_gaps(recipe)]))


def _about_far_rows(recipe: Recipe) -> str:
    """Look at the last model, and then before ridge and forward validation, which can hide such rows."""
    if is_two_valued(recipe.before_logistic.evidence):
        return ""
    last = recipe.steps[-1]
    number = max(
        i
        for i, step in enumerate(recipe.steps)
        if step.action != "ridge" and step.after.spec.time is recipe.start.spec.time
    )
    earlier = recipe.steps[number]
    clause = about_far_rows(last.after, last.measured.lam, "the error")
    if clause or earlier is last:
        return clause
    return about_far_rows(earlier.after, earlier.measured.lam, f"the error of step {number}")


def _about_a_leak(recipe: Recipe, skill: float, noted: str) -> str:
    end = recipe.end
    if leak := end.evidence.once(find_leak):
        return f"the error stays too good, since {names(leak.columns, 3)} had to be kept"
    evidence = recipe.before_logistic.evidence
    if clause := noted or suspects.one_period(evidence) or suspects.follow_up(evidence):
        return clause
    if end.spec.time is None and (clause := suspects.near_copy(evidence)):
        return clause
    if skill > NEARLY_PERFECT and end.spec.time is None:
        return f"the fit is nearly perfect, so check that no column was computed from {end.target}"
    # Two or three numeric columns that separate the classes suggest a rule that defines them.
    if 2 <= len(end.separating) <= 3 and set(end.separating).issubset(end.evidence.numeric):
        which = names(end.separating)
        return f"check that {which}, which separate the values of {end.target}, are known beforehand"
    return suspects.total_with_the_target(evidence) if skill > suspects.TOGETHER else ""


def _about_the_skill(recipe: Recipe, skill: float) -> Iterator[str]:
    target, evidence = recipe.end.target, recipe.before_logistic.evidence
    if skill < LITTLE_SKILL:
        how = f"only {skill:.0%} better" if skill >= 0.01 else "no better"
        yield f"the model predicts {target} {how} than its mean does"
    sample, problem = evidence.sample, evidence.problem
    if is_two_valued(evidence) and sample.used.sum() == problem.rows:
        rarer = int(np.unique(sample.terms[problem.target][sample.used], return_counts=True)[1].min())
        if rarer < FEW_EVENTS:
            yield f"the rarer value of {target} has only {counted(rarer, 'row')}, too few to rely on"


def _skill(recipe: Recipe) -> float:
    """The share of the mean's held-out error that the last model takes off; NaN if unknown."""
    candidate, last = recipe.before_logistic, recipe.steps[-1]
    if candidate.spec.family:
        return np.nan
    error = candidate.baseline.error
    if last.after is candidate and last.measured.lam > 0:
        error = float(np.fmax(last.measured.error, candidate.nested_error))
    elif last.after is not candidate and (values := two_values(candidate)):
        error = last.measured.error * (values[1] - values[0]) ** 2  # from probabilities to the target's units
    return 1 - error / candidate.error_of_the_mean


def _about_the_gaps(recipe: Recipe) -> str:
    """Name the few columns without which many rows come back. Gaps overlap, so one alone may not do."""
    end = recipe.end
    sample, audit = end.sample, end.reading.found.grouped.audit
    worst = sorted((name for name in end.predictors if name in end.gaps), key=lambda name: -end.gaps[name])
    worst = [name for name in worst if name in sample.numbers]
    if not worst or audit.dropped < MANY_LOST * (audit.used + audit.dropped):
        return ""
    gaps = np.isnan([sample.numbers[name] for name in worst])
    columns, most = list[Name](), 0
    for count in range(1, min(len(worst), MOST_TO_FILL, len(end.predictors) - 1) + 1):
        back = int((gaps[:count].any(axis=0) & ~gaps[count:].any(axis=0)).sum())
        if back > WORTH_A_COLUMN * most:
            columns, most = worst[:count], back
    # The sample does not show which of those rows lack the target too, so they are counted.
    gained = end.without(columns).reading.found.grouped.audit.used - audit.used if columns else 0
    if gained < MANY_LOST * audit.used:
        return ""
    return f"filling or dropping {names(columns)} would bring {counted(gained, 'row')} back"
