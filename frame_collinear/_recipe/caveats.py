"""What a reader of the verdict has to know, although no step deals with it. Each caveat is one clause."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from .._design.names import is_label
from .._diagnostics.near_groups import crowded
from .._errors import CollinError, counted
from .._findings import oddities
from .._findings.exact import exact
from .._findings.finding import Finding
from .._findings.omissions import MANY_LOST
from .._findings.rows import wild_value
from .._findings.sample_fits import used_values
from .._findings.settling import is_two_valued
from .._types import Name
from .._wording import names
from .candidate import Candidate
from .far_rows import about_a_cluster, about_a_hiding_row, about_far_rows
from .fitting import is_worse
from .plan import Recipe
from .repairs import about_the_loss
from .skill import error_of_the_mean, honest_error, may_be_tuning, skill_of

FEW_EVENTS = 10  # or one for each term, where the usual rule asks for ten
LITTLE_SKILL = 0.03  # a model that takes less than this off the error of the mean is called weak
SELECTIVE = 0.3  # the difference between two classes in the share of their rows that gaps cost
MOST_TO_FILL = 12  # columns, whose gaps the reader is asked to deal with
MOST_COUNTS = 4  # of the rows that come back; each costs a reading
WORTH_A_COLUMN = 1.5  # times as many rows have to come back, for a further column to be named


def caveats(recipe: Recipe, notes: Sequence[Finding], leak: str, outlook: str) -> list[str]:
    """The clauses, the gravest first. `notes` are the findings that the first sentence does not name.

    `leak` and `outlook` are the clauses of the modules `leak_question` and `outlook`, and may be empty.
    """
    briefs = {each.kind: each.brief for each in reversed(notes) if each.brief}
    if recipe.has_fit and not recipe.has_slopes:  # there are no coefficients to be careful with
        briefs = {kind: brief for kind, brief in briefs.items() if kind not in ("serial", "near", "exact")}
    clauses = [briefs.pop("target_leak", "")]
    if outlook and "like errors" in briefs.get("serial", ""):  # the outlook says it with figures
        del briefs["serial"]
    if recipe.has_fit:
        evidence = recipe.before_logistic.evidence
        filled, spoilt = oddities.fill_value(evidence) or ([], "")
        spoilt = spoilt or oddities.mixed_scales(evidence)
        far_rows = "" if spoilt else _about_far_rows(recipe)
        # Beside fill values in the target, or a few far rows, the error tells little of the model's skill.
        is_judged = not (evidence.target in filled or far_rows or any(wild_value(evidence)))
        is_poor = is_worse(recipe.steps[-1].measured.error, error_of_the_mean(recipe), recipe.end.rows)
        skill = _about_the_skill(recipe, skill_of(recipe)) if is_judged or is_poor else ()
        clauses = [leak, spoilt or far_rows, *skill, outlook]
        if recipe.end.spec.weights is None and (weights := oddities.unused_weights(evidence)):
            clauses = [weights, leak]  # the other figures may then be of cells, and not of cases
    clauses += [
        *briefs.values(),
        _about_what_stays_exact(recipe, notes),
        _about_a_lost_class(recipe),
        *(about_the_loss(a.after, b.columns) for a, b in pairwise(recipe.steps) if b.action == "sparse"),
        _about_the_gaps(recipe),
    ]
    return list(filter(None, clauses))


def _about_far_rows(recipe: Recipe) -> str:
    """Look at the last model, and then before ridge and forward validation, which can hide such rows."""
    last, hiding = recipe.steps[-1], about_a_hiding_row(recipe.before_logistic)
    if is_two_valued(recipe.before_logistic.evidence):
        return hiding
    number = max(
        i
        for i, step in enumerate(recipe.steps)
        if step.action != "ridge" and step.after.spec.time is recipe.start.spec.time
    )
    earlier = recipe.steps[number]
    clause = about_far_rows(last.after, last.measured.lam, "the error")
    if not clause and earlier is not last:
        clause = about_far_rows(earlier.after, earlier.measured.lam, f"the error of step {number}")
    return clause or hiding or about_a_cluster(last.after, last.measured.lam)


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
        own, of_the_mean = recipe.steps[-1].measured.error, error_of_the_mean(recipe)
        looks_better = honest_error(recipe) > own and own < (1 - LITTLE_SKILL) * of_the_mean
        allowing = ", allowing for the choice of lambda" if looks_better else ""
        if is_worse(own, of_the_mean, recipe.end.rows):
            yield f"the model predicts {target} worse than its mean does, so do not predict with it as it is"
        elif np.isfinite(recipe.steps[-1].measured.lam):
            yield f"the model predicts {target} {how} than its mean does{allowing}"
    elif may_be_tuning(recipe):
        yield "the model's small gain over the mean may come from the choice of lambda"
    sample, problem = evidence.sample, evidence.problem
    if is_two_valued(evidence) and sample.used.sum() == problem.rows:
        rarer = int(np.unique(sample.terms[problem.target][sample.used], return_counts=True)[1].min())
        if rarer < max(FEW_EVENTS, min(problem.size, problem.rows / 5)):
            yield f"the rarer value of {target} has only {counted(rarer, 'row')}, too few to rely on"
        elif 0 < (units := _units_of_the_rarer_value(recipe.before_logistic)) < FEW_EVENTS:
            few = f"{counted(units, 'level')} of {recipe.end.spec.groups}"
            yield f"the rarer value of {target} is that of only {few}, too few to rely on"


def _units_of_the_rarer_value(model: Candidate) -> int:
    """If whole groups are held out, the number of those that have the rarer of a target's two values."""
    sample, key = model.sample, model.spec.groups
    if not is_label(key) or key not in sample.codes:
        return 0
    y, units = model.evidence.once(used_values)[0], sample.codes[key][sample.used]
    return min(len(np.unique(units[y == value])) for value in np.unique(y))


def _about_a_lost_class(recipe: Recipe) -> str:
    """Say so if gaps cost far more of one value of a two-valued target than of the other."""
    model = recipe.before_logistic
    gappy = [name for name in model.predictors if name in model.gaps]
    if not recipe.has_fit or not 0 < len(gappy) < len(model.predictors) or not is_two_valued(model.evidence):
        return ""
    with suppress(CollinError):
        fuller = model.without(gappy).evidence
        if len(fuller.sample.used) != len(model.sample.used) or not is_two_valued(fuller):
            return ""
        y, is_lost = fuller.once(used_values)[0], ~model.sample.used[fuller.sample.used]
        less, more = sorted((is_lost[y == value] for value in np.unique(y)), key=np.mean)
        if more.sum() >= FEW_EVENTS and more.mean() > less.mean() + SELECTIVE:
            one = f"{more.mean():.0%} of the rows with one value of {model.target}"
            cost = f"gaps cost {one} and {less.mean():.0%} with the other"
            return f"the last model has no fair sample, since {cost}"
    return ""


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
        sizes = sorted({*range(1, min(len(columns), MOST_COUNTS)), len(columns)})
        counts = [end.without(columns[:size]).reading.found.grouped.audit.used for size in sizes]
        columns, gained = columns[: sizes[counts.index(counts[-1])]], counts[-1] - audit.used
    if gained < MANY_LOST * audit.used:
        return ""
    return f"filling or dropping {names(columns, 4)} would bring {counted(gained, 'row')} back"
