"""What a reader of the verdict has to know, although no step deals with it. Each caveat is one clause."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from .._diagnostics.near_groups import crowded
from .._errors import CollinError, counted
from .._findings import suspects
from .._findings.exact import exact
from .._findings.finding import Finding
from .._findings.omissions import MANY_LOST
from .._findings.settling import is_two_valued
from .._findings.target import find_leak
from .._types import Name
from .._wording import figure, names, verb
from .far_row import about_far_rows
from .fitting import two_values
from .plan import Recipe

FEW_EVENTS = 10  # the usual rule asks for this many for each predictor
NEARLY_PERFECT = 0.998  # of the target's variance; a law of nature gives that, and so does a leak
NEARLY_PERFECT_FORECAST = 0.9999
LITTLE_SKILL = 0.03  # a model that takes less than this off the error of the mean is called weak
MOST_TO_FILL = 4  # columns, whose gaps the reader is asked to deal with
WORTH_A_COLUMN = 1.5  # times as many rows have to come back, for a further column to be named


def caveats(recipe: Recipe, notes: Sequence[Finding], outlook: str) -> list[str]:
    """The clauses, the gravest first. `notes` are the findings that the first sentence does not name."""
    briefs = {each.kind: each.brief for each in reversed(notes) if each.brief}
    clauses = [briefs.pop("target_leak", "")]
    noted = next((each for each in notes if each.kind == "target_leak"), None)
    if recipe.has_fit:
        skill, evidence = _skill(recipe), recipe.before_logistic.evidence
        spoilt = suspects.fill_value(evidence) or suspects.mixed_scales(evidence) or _about_far_rows(recipe)
        clauses = [
            _about_a_leak(recipe, skill, noted),
            spoilt,
            *_about_the_skill(recipe, skill),
            outlook,
        ]
        if recipe.end.spec.weights is None and (weights := suspects.unused_weights(evidence)):
            clauses = [weights, clauses[0]]  # the other figures may then be of cells, and not of cases
    return list(
        filter(
            None,
            [*clauses, *briefs.values(), _about_what_stays_exact(recipe, notes), _about_the_gaps(recipe)],
        )
    )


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


def _about_a_leak(recipe: Recipe, skill: float, noted: Finding | None) -> str:
    end = recipe.end
    if leak := end.evidence.once(find_leak):
        return f"the error stays too good, since {names(leak.columns, 3)} had to be kept"
    evidence = recipe.before_logistic.evidence
    if noted is not None:
        return noted.brief + _without(recipe, noted.columns)
    if clause := suspects.one_period(evidence):
        return clause
    if suspect := suspects.suspected_leak(evidence):
        return suspect.clause + _without(recipe, suspect.columns)
    # Beside the mean of its past, any forecast of a series that drifts looks nearly perfect.
    if skill > (NEARLY_PERFECT if end.spec.time is None else NEARLY_PERFECT_FORECAST):
        return f"the fit is nearly perfect, so check that no column was computed from {end.target}"
    # Two or three numeric columns that separate the classes suggest a rule that defines them.
    if 2 <= len(end.separating) <= 3 and set(end.separating).issubset(end.evidence.numeric):
        which = names(end.separating)
        return f"check that {which}, which separate the values of {end.target}, are known beforehand"
    return ""


def _without(recipe: Recipe, columns: Sequence[Name]) -> str:
    """The typical error of the last model without some columns, as a remark in brackets."""
    if not columns or recipe.start.spec.family or not set(columns).issubset(recipe.end.predictors):
        return ""
    with suppress(CollinError):
        error = recipe.end.without(columns).squared_error(recipe.steps[-1].measured.lam)
        if np.isfinite(error):
            return f" (without {verb(columns, 'it', 'them')} the typical error is {figure(np.sqrt(error))})"
    return ""


def _about_what_stays_exact(recipe: Recipe, notes: Sequence[Finding]) -> str:
    """Name an exact dependence among levels that the recipe leaves, unless a note on nesting does."""
    evidence = recipe.before_logistic.evidence
    if any(each.kind == "exact" and each.brief for each in notes) or crowded(evidence.problem):
        return ""
    tied = (name for each in exact(evidence) if not each.problem for name in each.columns)
    columns = [name for name in tied if name not in evidence.numeric]
    return (
        f"some levels of {names(columns, 4)} are tied exactly, so those levels' effects cannot be read"
        if columns
        else ""
    )


def _about_the_skill(recipe: Recipe, skill: float) -> Iterator[str]:
    target, evidence = recipe.end.target, recipe.before_logistic.evidence
    if skill < LITTLE_SKILL:
        how = f"only {skill:.0%} better" if skill >= 0.01 else "no better"
        is_tuned = honest_error(recipe) > recipe.steps[-1].measured.error and skill >= 0.01
        allowing = ", allowing for the choice of lambda" if is_tuned else ""
        yield f"the model predicts {target} {how} than its mean does{allowing}"
    sample, problem = evidence.sample, evidence.problem
    if is_two_valued(evidence) and sample.used.sum() == problem.rows:
        rarer = int(np.unique(sample.terms[problem.target][sample.used], return_counts=True)[1].min())
        if rarer < FEW_EVENTS:
            yield f"the rarer value of {target} has only {counted(rarer, 'row')}, too few to rely on"


def _skill(recipe: Recipe) -> float:
    """The share of the mean's held-out error that the last model takes off; NaN if unknown."""
    return np.nan if recipe.start.spec.family else 1 - honest_error(recipe) / error_of_the_mean(recipe)


def honest_error(recipe: Recipe) -> float:
    """The last error, or the larger one that allows for the choice of its lambda, if that is known."""
    last = recipe.steps[-1]
    if last.after is recipe.before_logistic and last.measured.lam > 0:
        return float(np.fmax(last.measured.error, last.after.nested_error))
    return last.measured.error


def error_of_the_mean(recipe: Recipe) -> float:
    """The held-out squared error of the target's mean, in the units of the last step's error."""
    plain = recipe.before_logistic
    low, high = (two_values(plain) if recipe.end is not plain else None) or (0.0, 1.0)
    return plain.error_of_the_mean / (high - low) ** 2


def _about_the_gaps(recipe: Recipe) -> str:
    """Name the few columns without which many rows come back. Gaps overlap, so one alone may not do."""
    end = recipe.end
    sample, audit = end.sample, end.reading.found.grouped.audit
    worst = sorted((name for name in end.predictors if name in end.gaps), key=lambda name: -end.gaps[name])
    worst = [name for name in worst if name in sample.numbers]
    if not worst or audit.dropped < MANY_LOST * (audit.used + audit.dropped):
        return ""
    gaps = {name: np.isnan(sample.numbers[name]) for name in worst}
    has_a_gap = np.any(list(gaps.values()), axis=0)

    def back_without(columns: Sequence[Name]) -> int:
        lost = sum(gaps[name] for name in worst if name not in columns)
        return int((has_a_gap & (lost == 0)).sum())

    columns, most = list[Name](), 0
    for count in range(1, min(len(worst), MOST_TO_FILL, len(end.predictors) - 1) + 1):
        if (back := back_without(worst[:count])) > WORTH_A_COLUMN * most:
            columns, most = worst[:count], back
    columns = [name for name in columns if back_without([each for each in columns if each != name]) < most]
    gained = most
    # The sample does not show all rows, or the gaps of the target and of text. Then they are counted.
    if columns and (not sample.is_whole or len(worst) < len(end.gaps)):
        gained = end.without(columns).reading.found.grouped.audit.used - audit.used
    if gained < MANY_LOST * audit.used:
        return ""
    return f"filling or dropping {names(columns)} would bring {counted(gained, 'row')} back"
