"""What a reader of the verdict has to know, although no step deals with it. Each caveat is one clause."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from .._design.names import is_label
from .._diagnostics.near_groups import crowded
from .._errors import counted
from .._findings import oddities
from .._findings.exact import exact
from .._findings.finding import Finding
from .._findings.rows import wild_value
from .._findings.sample_fits import used_values
from .._findings.settling import is_two_valued
from .._wording import names
from .candidate import Candidate
from .far_rows import about_a_cluster, about_a_hiding_row, about_far_rows
from .fitting import is_worse
from .gaps import about_a_lost_class, about_the_gaps
from .plan import Recipe
from .repairs import about_the_loss
from .skill import LITTLE_SKILL, error_of_the_mean, honest_error, may_be_tuning, skill_of

FEW_EVENTS = 10  # or one for each term, where the usual rule asks for ten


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
        is_useless = (
            skill_of(recipe) < LITTLE_SKILL and evidence.target not in filled and "no skill" not in far_rows
        )
        skill = _about_the_skill(recipe, skill_of(recipe)) if is_judged or is_poor or is_useless else ()
        clauses = [leak, spoilt or far_rows, *skill, outlook]
        if recipe.end.spec.weights is None and (weights := oddities.unused_weights(evidence)):
            clauses = [weights, leak]  # the other figures may then be of cells, and not of cases
    clauses += [
        *briefs.values(),
        _about_what_stays_exact(recipe, notes),
        about_a_lost_class(recipe),
        *(about_the_loss(a.after, b.columns) for a, b in pairwise(recipe.steps) if b.action == "sparse"),
        about_the_gaps(recipe),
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
