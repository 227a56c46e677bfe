"""The verdict: two sentences on whether there is a problem, whether it matters, and what to do."""

from collections.abc import Sequence

import numpy as np

from .._diagnostics.near_groups import crowded
from .._errors import counted
from .._findings.detect import DEPENDENCE
from .._findings.finding import Finding
from .._findings.omissions import MANY_LOST
from .._findings.settling import is_two_valued
from .._findings.target import constant_target, find_leak, near_copy_of_target
from .._wording import figure, names, verb
from .candidate import FEW_ROWS
from .edits import Drop
from .far_row import about_a_far_row
from .fitting import two_values
from .plan import Recipe
from .remainder import Remainder
from .step import effect, margin

MOST_TROUBLES, MOST_CAVEATS = 3, 2
# The kinds of finding that the first sentence names, the gravest first. "near" stands for all dependence.
GRAVITY = (
    "total_row",
    "target_leak",
    "wide",
    "separation",
    "serial",
    "trend",
    "near",
    "rows_lost",
    "influential_row",
    "identifier",
)
FEW_EVENTS = 10  # the usual rule asks for this many for each predictor
NEARLY_PERFECT = 0.998  # of the target's variance; a law of nature gives that, and so does a leak
LITTLE_SKILL = 0.03  # a model that takes less than this off the error of the mean is called weak


def verdict(recipe: Recipe, findings: Sequence[Finding], left: Remainder) -> str:
    """The first sentence says what is wrong, and the second what to do and what to bear in mind."""
    if recipe.end.target and not recipe.end.problem.y.varies:
        (constant,) = constant_target(recipe.end.evidence)
        return f"{constant.headline} There is nothing to model: choose another target, or other rows."
    if recipe.end.target and not recipe.has_fit:
        leak = recipe.end.evidence.once(find_leak)
        assert leak is not None
        return (
            f"{leak.headline} (a leak), and no other column is left to predict it from. There is nothing to "
            "model: choose another target, or add columns that are known before it."
        )
    second = "; ".join([_what_to_do(recipe, findings, left), *_caveats(recipe, findings)[:MOST_CAVEATS]])
    return f"{_sentence(_what_is_wrong(recipe, findings), recipe)} {_sentence(second, recipe)}"


def _what_is_wrong(recipe: Recipe, findings: Sequence[Finding]) -> str:
    clauses = {
        each.kind: each.brief
        for each in reversed(findings)
        if each.brief
        and each.kind in GRAVITY
        and each.kind != "near"
        and (each.problem or _is_dropped_identifier(each, recipe))
    }
    order = list(GRAVITY)
    if any(step.action == "sparse" for step in recipe.steps):  # such gaps come first, and make the constants
        findings = [each for each in findings if each.kind != "constant"]
        order.insert(order.index("wide"), order.pop(order.index("rows_lost")))
    if "wide" not in clauses and (dependence := _dependence(findings)):
        clauses["near"] = dependence
    kinds = [kind for kind in order if kind in clauses]
    if "near" in kinds[MOST_TROUBLES:]:  # dependence is what was asked about, so it is always named
        kinds.insert(MOST_TROUBLES - 1, "near")
    if not kinds:
        return _all_clear(findings)
    if kinds == ["rows_lost"]:
        return f"{_all_clear(findings)}, but {clauses['rows_lost']}"
    return _joined([clauses[kind] for kind in kinds[:MOST_TROUBLES]])


def _is_dropped_identifier(finding: Finding, recipe: Recipe) -> bool:
    """One that the recipe drops belongs to what was wrong, and one that stays to the caveats."""
    return finding.kind == "identifier" and not set(finding.columns).issubset(recipe.end.predictors)


def _caveats(recipe: Recipe, findings: Sequence[Finding]) -> list[str]:
    """What a reader has to know although no step deals with it, with one clause for each kind of note."""
    end, caveats = recipe.end, dict[str, str]()
    is_named = any(each.kind == "influential_row" for each in findings)
    if recipe.has_fit and not is_named and (far_row := about_a_far_row(end)):
        caveats["row"] = far_row
    if recipe.has_fit and (rarer := _rows_of_the_rarer_value(recipe)) < FEW_EVENTS:
        caveats["skill"] = (
            f"the rarer value of {end.target} has only {counted(rarer, 'row')}, too few to rely on"
        )
    elif (skill := _skill(recipe)) < LITTLE_SKILL:
        how = f"only {skill:.0%} better" if skill >= 0.01 else "no better"
        caveats["skill"] = f"the model predicts {end.target} {how} than its mean does"
    for each in findings:
        if each.brief and not each.problem and not _is_dropped_identifier(each, recipe):
            caveats.setdefault(each.kind, each.brief)
    if end.target and (leak := end.evidence.once(find_leak)):
        caveats["leak"] = f"the error stays too good, since {names(leak.columns, 3)} had to be kept"
    elif recipe.has_fit and end.spec.time is None and (copy := near_copy_of_target(end.evidence)) is not None:
        caveats["leak"] = f"check that {copy}, which alone nearly gives {end.target}, is known beforehand"
    elif _skill(recipe) > NEARLY_PERFECT and "target_leak" not in caveats:
        caveats["leak"] = f"the fit is nearly perfect, so check that no column was computed from {end.target}"
    elif "target_leak" not in caveats and _is_settled_by_few(recipe):
        which = names(end.separating)
        caveats["leak"] = (
            f"check that {which}, which separate the values of {end.target}, are known beforehand"
        )
    audit = end.problem.factor.audit
    gaps = {name: count for name, count in end.gaps.items() if name in end.predictors}
    # A row without a target is lost whatever is filled in.
    unavoidable = max((count for name, count in end.gaps.items() if name not in gaps), default=0)
    recoverable = min(max(gaps.values(), default=0), audit.dropped - unavoidable)
    if gaps and recoverable >= MANY_LOST * (audit.used + audit.dropped):
        worst = [name for name in gaps if gaps[name] == max(gaps.values())]
        caveats["gaps"] = (
            f"consider filling the gaps in {names(worst, 3)}, or dropping {verb(worst, 'it', 'them')}"
        )
    return list(caveats.values())


def _rows_of_the_rarer_value(recipe: Recipe) -> int:
    """For a two-valued target of a table that was sampled whole; otherwise the number of rows."""
    evidence = recipe.before_logistic.evidence
    sample, problem = evidence.sample, evidence.problem
    if not is_two_valued(evidence) or sample.used.sum() < problem.rows:
        return max(problem.rows, FEW_EVENTS)
    return int(np.unique(sample.terms[problem.target][sample.used], return_counts=True)[1].min())


def _is_settled_by_few(recipe: Recipe) -> bool:
    """Whether two or three numeric columns separate the classes, which suggests a rule that defines them."""
    end = recipe.end
    return 2 <= len(end.separating) <= 3 and set(end.separating).issubset(end.evidence.numeric)


def _sentence(text: str, recipe: Recipe) -> str:
    """Capitalise a sentence, unless it starts with the name of a column."""
    own = [str(name).strip() for name in recipe.start.source.frame.names]
    is_name = any(
        text.startswith(name) and not text[len(name) : len(name) + 1].isalnum() for name in own if name
    )
    return f"{text if is_name else text[0].upper() + text[1:]}."


def _joined(clauses: list[str]) -> str:
    return clauses[0] if len(clauses) == 1 else f"{'; '.join(clauses[:-1])}; and {clauses[-1]}"


def _all_clear(findings: Sequence[Finding]) -> str:
    if any(each.kind in DEPENDENCE for each in findings):
        return "the only dependence is of a harmless kind (see the notes)"
    if any(each.kind == "not_checked" for each in findings):
        return "no collinearity problem among the columns that were examined"
    return "no collinearity problem"


def _dependence(findings: Sequence[Finding]) -> str:
    """One clause for all the dependencies."""
    found = [each for each in findings if each.problem and each.kind in ("exact", "near")]
    constants = next((each.brief for each in findings if each.kind == "constant"), "")
    if not found:
        return constants
    columns = list(dict.fromkeys(name for each in found for name in each.columns))
    how = {"exact": "exactly", "near": "nearly"}
    manner = " or ".join(word for kind, word in how.items() if any(each.kind == kind for each in found))
    if manner == "nearly" and (vif := max(each.size for each in found)):
        relation = f"nearly depend on one another (VIF {'up to ' if len(found) > 1 else ''}{figure(vif)})"
    else:
        relation = f"depend on one another {manner}" if manner != "nearly" else "nearly depend on one another"
    if len(found) == 1 and found[0].brief and len(columns) <= 4:  # which names the terms of a formula too
        return f"{found[0].brief} {relation}, which makes their coefficients unreliable"
    if len(columns) == 1:
        return f"{columns[0]} nearly depends on the other columns, which makes its coefficient unreliable"
    who = names(columns) if len(found) == 1 and len(columns) <= 6 else counted(len(columns), "column")
    if len(found) > 1 and len(columns) == sum(len(each.columns) for each in found):
        who += f", in {len(found)} groups,"
    return f"{who} {relation}, which makes their coefficients unreliable"


def _skill(recipe: Recipe) -> float:
    """The share of the target's variance that the last model predicts; NaN if unknown."""
    candidate, last = recipe.before_logistic, recipe.steps[-1]
    if not recipe.has_fit or candidate.spec.family or candidate.spec.time is not None:
        return np.nan
    error = candidate.baseline.error
    if last.after is candidate and last.measured.lam > 0:
        error = float(np.fmax(last.measured.error, candidate.nested_error))
    elif last.after is not candidate and (values := two_values(candidate)):
        error = last.measured.error * (values[1] - values[0]) ** 2  # from probabilities to the target's units
    return 1 - error / candidate.error_of_the_mean


def _what_to_do(recipe: Recipe, findings: Sequence[Finding], left: Remainder) -> str:
    steps, last = recipe.steps[1:], recipe.steps[-1]
    dropped = [
        name
        for step in steps
        if step.action != "reexpress"
        for edit in step.edits
        if isinstance(edit, Drop)
        for name in edit.names
    ]
    commands = [
        step.command for step in steps if not step.command.startswith("drop ") or step.action == "totals"
    ]
    if dropped:
        commands.insert(0, f"drop {names(dropped) if len(dropped) <= 4 else counted(len(dropped), 'column')}")
    is_crowded = crowded(last.after.problem)
    if last.action not in ("ridge", "logistic") and 0 < last.measured.lam < np.inf and is_crowded:
        commands.append("use ridge" if dropped else "keep every column, and use ridge")
    commands = list(dict.fromkeys(commands))

    stay = left.columns if not is_crowded else []
    who = names(stay) if len(stay) <= 4 else f"the {len(stay):,} columns that stay dependent"
    if not commands:
        if stay and recipe.has_fit:
            why = "which does not hurt predictions for rows like these"
            return f"keep the dependence, {why}, and do not read the separate coefficients of {who}"
        if stay:
            return f"do not read the separate coefficients of {who}"
        return (
            "the model can stay as it is" if any(each.problem for each in findings) else "nothing needs doing"
        )

    text = f"{names(commands, 6)}{_result(recipe)}"
    is_cured = last.action == "ridge" and last.largest_vif <= last.after.brief.thresholds.max_vif
    return f"{text}; do not read the separate coefficients of {who}" if stay and not is_cured else text


def _result(recipe: Recipe) -> str:
    """Say what the recipe does to the error, as the end of a sentence."""
    sound, last = recipe.steps[recipe.repaired], recipe.steps[-1]
    if not recipe.has_fit:
        return ""
    if recipe.repaired or len(recipe.steps) == 1:
        if last.after.spec.family or not np.isfinite(last.measured.error):
            return ""
        return f", which leaves a typical error of {figure(np.sqrt(last.measured.error))}"
    if last.after.separating and last.after is sound.after:
        return ""
    if last.action == "ridge" and last.after.spec.family == sound.after.spec.family:
        change = effect(sound.measured.error, last.measured.error, margin(sound.after.rows))
        if sound.after.rows <= FEW_ROWS and change:  # the figure would be flattered by the tuning
            change = "lowers the error"
        return f", which {change}" if change else ""
    return ", at no measurable cost in prediction" if recipe.edits() else ""
