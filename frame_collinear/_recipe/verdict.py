"""The report's conclusions in words: the verdict, and what can be said of the dependence that stays."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._diagnostics.near_groups import NearGroup, crowded
from .._engine.covariance import covariance_of
from .._errors import CollinError, counted
from .._findings.detect import DEPENDENCE
from .._findings.exact import exact
from .._findings.finding import Finding, without
from .._findings.near import find_groups, is_nesting
from .._findings.omissions import MANY_LOST
from .._findings.series import find_series
from .._findings.target import find_leak, is_two_valued
from .._inference.groups import GroupEffect, group_effect
from .._regression.covariance import Covariance
from .._types import Name
from .._wording import figure, names
from .advice import pruned
from .candidate import Candidate, gcv
from .edits import Drop
from .plan import Recipe
from .step import effect, margin

MOST_CLAUSES = 3
# The kinds of finding that the verdict names, the gravest first. Dependence comes after the first six.
_TROUBLES = (
    "total_row",
    "target_leak",
    "wide",
    "separation",
    "serial",
    "trend",
    "rows_lost",
    "influential_row",
    "identifier",
)
MOST_GROUPS = 3  # that get a sentence; each costs a reading if the errors are robust
NO_SKILL = 0.98  # a held-out error above this share of the target's variance is no better than the mean


class Remainder(NamedTuple):
    """The dependence that the recipe leaves in the model."""

    groups: list[NearGroup]
    exact: list[Finding]

    @property
    def columns(self) -> list[Name]:
        near = [name for group in self.groups for name in group.columns]
        return list(dict.fromkeys([*near, *(name for each in self.exact for name in each.columns)]))


def remainder(recipe: Recipe) -> Remainder:
    """Find what stays, apart from nesting and the coincidences of rare levels."""
    evidence = _last_of_least_squares(recipe).evidence
    groups = [group for group in evidence.once(find_groups) if not is_nesting(evidence, group)]
    return Remainder(groups, [each for each in exact(evidence) if each.problem])


def _last_of_least_squares(recipe: Recipe) -> Candidate:
    """The last model that was measured in the same way as the first."""
    return next(
        step.after for step in reversed(recipe.steps) if step.after.spec.family == recipe.start.spec.family
    )


def verdict(recipe: Recipe, findings: Sequence[Finding], left: Remainder) -> str:
    """Say in two sentences whether there is a problem, whether it matters, and what to do."""
    if recipe.end.target and not recipe.has_fit:
        leak = recipe.end.evidence.once(find_leak)
        assert leak is not None
        return (
            f"{leak.headline} (a leak), and no other column is left to predict it from. There is nothing to "
            "model: choose another target, or add columns that are known before it."
        )
    troubles = [
        each.brief
        for each in sorted(findings, key=_urgency)
        if each.brief and each.kind in _TROUBLES and (each.problem or each.kind == "identifier")
    ]
    if any(step.action == "sparse" for step in recipe.steps):  # the gaps come first, and make the constants
        findings = [each for each in findings if each.kind != "constant"]
        first_kinds = _TROUBLES[:7]
    else:
        first_kinds = _TROUBLES[:6]
    if (dependence := _dependence(findings)) and not any(each.kind == "wide" for each in findings):
        before_it = [each for each in findings if each.problem and each.kind in first_kinds]
        troubles.insert(min(len(before_it), MOST_CLAUSES - 1), dependence)
    notes = [each for each in findings if each.brief and not each.problem and each.kind != "identifier"]
    caveats = list({each.kind: each.brief for each in reversed(notes)}.values())[::-1]  # one of each kind
    audit = recipe.end.problem.factor.audit
    gaps = {name: count for name, count in recipe.end.gaps.items() if name in recipe.end.predictors}
    if gaps and max(gaps.values()) >= MANY_LOST * (audit.used + audit.dropped):
        caveats.append(f"consider filling the gaps in {max(gaps, key=gaps.__getitem__)}, or dropping it")
    if _has_no_skill(recipe):
        caveats.insert(0, f"the model predicts {recipe.end.target} no better than its mean does")

    first = _joined(troubles[:MOST_CLAUSES]) if troubles else _all_clear(findings)
    if {each.kind for each in findings if each.problem} == {"rows_lost"}:
        first = f"{_all_clear(findings)}, but {first}"
    second = "; ".join([_what_to_do(recipe, findings, left), *caveats[:2]])
    return f"{_sentence(first, recipe)} {_sentence(second, recipe)}"


def _urgency(finding: Finding) -> int:
    return _TROUBLES.index(finding.kind) if finding.kind in _TROUBLES else len(_TROUBLES)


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
    if len(columns) == 1:
        return f"{columns[0]} nearly depends on the other columns, which makes its coefficient unreliable"
    who = names(columns) if len(found) == 1 and len(columns) <= 6 else counted(len(columns), "column")
    if len(found) > 1 and len(columns) == sum(len(each.columns) for each in found):
        who += f", in {len(found)} groups,"
    return f"{who} {relation}, which makes their coefficients unreliable"


def _has_no_skill(recipe: Recipe) -> bool:
    """Whether the last least-squares model predicts no better than the target's mean."""
    candidate, last = _last_of_least_squares(recipe), recipe.steps[-1]
    problem = candidate.problem.conventional
    if (
        not recipe.has_fit
        or candidate.spec.family
        or candidate.spec.time is not None
        or not problem.intercept
    ):
        return False
    error = last.measured.error if last.after is candidate else candidate.baseline.error
    return bool(problem.y.varies and error > NO_SKILL * problem.y.norm**2 / problem.weight)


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
    if (
        last.action not in ("ridge", "logistic")
        and 0 < last.measured.lam < np.inf
        and (is_crowded or last.after.separating)
    ):
        commands.append("use ridge" if dropped else "keep every column, and use ridge")
    commands = list(dict.fromkeys(commands))

    stay = left.columns if not is_crowded else []
    who = names(stay) if len(stay) <= 4 else f"the {len(stay):,} columns that stay tied"
    if not commands:
        if stay and recipe.has_fit:
            return f"keep the model, since its predictions are not hurt, and read {who} together"
        if stay:
            return f"read {who} together, not one by one"
        return (
            "the model can stay as it is" if any(each.problem for each in findings) else "nothing needs doing"
        )

    text = f"{names(commands, 6)}{_result(recipe)}"
    return f"{text}; then read {who} together, not one by one" if stay and last.action != "ridge" else text


def _result(recipe: Recipe) -> str:
    """Say what the recipe does to the error, as the end of a sentence."""
    sound, last = recipe.steps[recipe.repaired], recipe.steps[-1]
    if not recipe.has_fit:
        return ""
    if recipe.repaired or len(recipe.steps) == 1:
        if last.after.spec.family or not np.isfinite(last.measured.error):
            return ""
        return f", which leaves a typical error of {figure(np.sqrt(last.measured.error))}"
    if last.action == "ridge" and last.after.spec.family == sound.after.spec.family:
        change = effect(sound.measured.error, last.measured.error, margin(sound.after.rows))
        return f", which {change}" if change else ""
    return ", at no measurable cost in prediction" if recipe.edits() else ""


def about_the_remainder(recipe: Recipe, left: Remainder) -> Iterator[str]:
    """Say what the data can still tell of each group that stays, and what dropping more would cost."""
    end = recipe.end
    for each in left.exact[:MOST_GROUPS] if not crowded(end.problem) else ():
        yield f"{each.headline} Only their joint effect can be estimated."
    if recipe.has_fit and not end.spec.family and end.baseline.error > 0 and is_two_valued(end.evidence):
        selection = end.reading.design.selection
        why = (
            "cannot take over its effects or offset"
            if selection.absorb or selection.offset
            else "does worse on held-out rows"
        )
        yield f"The fit stays least squares, since a logistic one {why}. It gives no probabilities."
    if not recipe.has_fit or not left.groups:
        return
    if not end.separating and not crowded(end.problem):
        covariance = _covariance(recipe)
        for group in left.groups[:MOST_GROUPS]:
            with suppress(CollinError):
                found = end.run(lambda problem, group=group: group_effect(problem, group.columns, covariance))  # type: ignore[misc]
                if np.isfinite(found.p_value):
                    yield _about_a_group(group, found, recipe, covariance)
    if cost := _cost_of_pruning(recipe):
        yield cost


def _covariance(recipe: Recipe) -> Covariance:
    """The model's own standard errors. Ordinary ones are replaced where neighbours have like errors."""
    end = recipe.end
    covariance = covariance_of(end.reading, end.spec)
    series = _last_of_least_squares(recipe).evidence.once(find_series)
    if covariance.classical and series is not None and series.is_serial and end.spec.time is not None:
        return Covariance("hac", time=end.reading.setting.time)
    return covariance


def _about_a_group(group: NearGroup, found: GroupEffect, recipe: Recipe, covariance: Covariance) -> str:
    end, columns = recipe.end, group.columns
    p = "p < 0.001" if found.p_value < 0.001 else f"p = {found.p_value:.2g}"
    errors = "" if covariance.classical else ", with robust errors"
    matters = "matter" if found.p_value < 0.05 else "show no clear effect, even"
    text = f"{names(columns, 5)} {matters} as a whole ({p}{errors})."
    # Many columns have one direction worth telling of only if they all move together.
    moves_as_one = (len(columns) <= 4 and min(group.vifs.values()) > 4) or group.least_correlation**2 > 0.5
    if not (found.weights and moves_as_one and np.isfinite(found.se)):
        return text
    first, *others = found.weights
    moves = [f"{name} by {figure(found.weights[name], 2)}" for name in others]
    together = names(moves) if len(moves) <= 2 else f"the {len(moves):,} others as they do"
    what = {None: end.target, "binomial": f"the log-odds of {end.target}"}.get(
        end.spec.family, f"the logarithm of {end.target}"
    )
    direction = "rises" if found.estimate > 0 else "falls"
    change = f"{direction} by {figure(abs(found.estimate))} ± {figure(found.se, 2)}"
    fit = " in the unpenalised fit" if recipe.steps[-1].measured.lam > 0 else ""
    return f"{text} When {first} rises by 1, and {together} with it, {what} {change}{fit}."


def _cost_of_pruning(recipe: Recipe) -> str:
    """Say what it would cost to drop columns until the limit holds, if that is measurable."""
    sound, columns = recipe.steps[recipe.repaired].after, pruned(recipe)
    if not columns:
        return ""
    before, after, least = (
        gcv(sound.problem),
        gcv(without(sound.problem, columns)),
        1 + 2 * margin(sound.rows),
    )
    if after > before * least and not sound.gcv_is_accurate:
        before, after = sound.baseline.error, sound.without(columns).baseline.error
    if not after > before * least > 0:
        return ""
    which = counted(len(columns), "column") if len(columns) > 3 else names(columns)
    limit = sound.brief.thresholds.max_vif
    return f"prune(max_vif={limit:g}) would drop {which}. That {effect(before, after, 0.0)}."
