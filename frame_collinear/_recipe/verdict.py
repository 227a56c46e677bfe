"""The verdict: two sentences on whether there is a problem, whether it matters, and what to do."""

from collections.abc import Sequence

import numpy as np

from .._diagnostics.near_groups import crowded
from .._errors import counted
from .._findings.detect import DEPENDENCE
from .._findings.finding import Finding
from .._findings.leaks import find_leak
from .._findings.oddities import counts_of_cells, is_a_correlation_matrix
from .._findings.target import constant_target
from .._types import Name
from .._wording import figure, names, verb
from .candidate import FEW_ROWS
from .caveats import caveats
from .edits import Drop
from .fitting import why_no_plain_error
from .plan import Recipe
from .remainder import MOST_NAMED, Remainder, inflated_by_the_weights, nesting_that_stays
from .skill import honest_error
from .step import effect, margin

TOKEN = 1e-6  # a lambda that only makes the fit unique, and shrinks nothing
MOST_TROUBLES, MOST_CAVEATS = 3, 3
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
# If it names only these, it also says that there is no dependence.
APART_FROM_DEPENDENCE = (
    "serial",
    "trend",
    "rows_lost",
    "identifier",
)


def verdict(recipe: Recipe, findings: Sequence[Finding], left: Remainder, leak: str, outlook: str) -> str:
    """The first sentence says what is wrong, and the second what to do and what to bear in mind.

    `leak` asks about a possible leak, and `outlook` names the rows that the error is too good for.
    """
    if recipe.end.target and (text := _if_nothing_else_matters(recipe)):
        return text
    staying = set(recipe.end.predictors)
    notes = [
        each
        for each in findings
        if not (each.problem or _is_mended_identifier(each, recipe))
        and (each.kind not in DEPENDENCE or staying.issuperset(each.columns))
    ]
    notes[:0] = nesting_that_stays(recipe) if recipe.has_fit else ()
    action, more = _what_to_do(recipe, left), "; ".join(caveats(recipe, notes, leak, outlook)[:MOST_CAVEATS])
    if action:
        second = f"{action}; {more}" if more else action
    elif more:
        second = f"the recipe changes nothing, but {more}"
    elif any(each.kind == "influential_row" for each in findings):
        second = "mend or confirm that before you rely on the figures"
    else:
        second = (
            "the model can stay as it is" if any(each.problem for each in findings) else "nothing needs doing"
        )
    first = _what_is_wrong(recipe, findings)
    if left.groups:  # a step has brought it in
        first = first.replace("no collinearity problem", "no collinearity problem before the recipe", 1)
    if first == _all_clear(findings) and inflated_by_the_weights(recipe):
        first += f", except under the weights of a plain logistic fit (VIF {figure(recipe.end.max_vif)})"
    return f"{_sentence(first, recipe)} {second[0].upper()}{second[1:]}."


def _if_nothing_else_matters(recipe: Recipe) -> str:
    """The whole verdict, if the target or the kind of table leaves the figures without meaning."""
    if not recipe.end.problem.y.varies:
        (constant,) = constant_target(recipe.end.evidence)
        return f"{constant.headline} There is nothing to model: choose another target, or other rows."
    if recipe.start.rows >= 2 and is_a_correlation_matrix(recipe.start.evidence):
        return (
            "The table looks like a matrix of correlations, so none of the figures and steps below holds. "
            "Pass the cases that it was computed from."
        )
    if (
        recipe.has_fit
        and recipe.end.spec.weights is None
        and recipe.start.rows >= 2
        and (counts := counts_of_cells(recipe.start.evidence)) is not None
    ):
        return (
            f"The rows look like the cells of a table of frequencies, so the figures and steps below are not "
            f"those of the cases. Run the report again with weights={counts!r}."
        )
    if not recipe.has_fit:
        whole = recipe.end.evidence.once(find_leak)
        assert whole is not None
        return (
            f"{whole.headline} (a leak), and no other column is left to predict it from. There is nothing to "
            "model as it stands: name in columns= only those that are known before it, or choose another "
            "target."
        )
    return ""


def _what_is_wrong(recipe: Recipe, findings: Sequence[Finding]) -> str:
    clauses = {
        each.kind: each.brief
        for each in reversed(findings)
        if each.brief
        and each.kind in GRAVITY
        and each.kind != "near"
        and (each.problem or _is_mended_identifier(each, recipe))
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
    troubles = _joined([clauses[kind] for kind in kinds[:MOST_TROUBLES]])
    if set(kinds) <= set(APART_FROM_DEPENDENCE) and not clauses.get("trend", "").startswith(
        "columns are tied"
    ):
        clear = _all_clear(findings)
        return f"{clear}; and {troubles}" if ", but " in clear else f"{clear}, but {troubles}"
    return troubles


def _is_mended_identifier(finding: Finding, recipe: Recipe) -> bool:
    """One that the recipe deals with belongs to what was wrong, and one that stays to the caveats."""
    mended = {name for step in recipe.steps for name in step.columns if step.action != "time"}
    return finding.kind == "identifier" and not mended.isdisjoint(finding.columns)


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
        return (
            "there is dependence once the levels of categoricals are counted, but it leaves predictions alone"
        )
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
    blurs = (
        "so their effects cannot be told apart"
        if manner == "exactly"
        else "which blurs their separate effects"
    )
    if len(found) == 1 and found[0].brief and len(columns) <= 4:  # which names the terms of a formula too
        return f"{found[0].brief} {relation}, {blurs}"
    if len(columns) == 1:
        return f"{columns[0]} nearly depends on the other columns, which blurs its effect"
    who = names(columns) if len(found) == 1 and len(columns) <= 6 else counted(len(columns), "column")
    if len(found) > 1 and len(columns) == sum(len(each.columns) for each in found):
        who += f", in {len(found)} groups,"
    return f"{who} {relation}, {blurs}"


def _what_to_do(recipe: Recipe, left: Remainder) -> str:
    """The recipe in one clause; empty if there is nothing to do."""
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
    undone = {
        step.command for step in steps if step.action == "identifier" and set(step.columns) <= set(dropped)
    }
    commands = [each for each in commands if each not in undone]
    if dropped:
        commands.insert(0, f"drop {names(dropped) if len(dropped) <= 4 else counted(len(dropped), 'column')}")
    is_crowded = crowded(last.after.problem)
    if recipe.has_fit and np.isinf(last.measured.lam):
        commands = [each for each in commands if not each.startswith("fit ")]
        commands.append("fit only the mean (no slope improves on it)")
    elif last.action not in ("ridge", "logistic") and 0 < last.measured.lam < np.inf and is_crowded:
        commands.append("use ridge" if dropped else "keep every column, and use ridge")
    elif last.action not in ("ridge", "logistic") and 0 < last.measured.lam < np.inf:
        how = "use ridge" if last.measured.lam > TOKEN else "fit with a token penalty"
        commands.append(f"{how} (since {why_no_plain_error(last.after)})")
    commands = list(dict.fromkeys(commands))

    stay = list(dict.fromkeys([*left.columns, *inflated_by_the_weights(recipe)])) if not is_crowded else []
    if recipe.has_fit and np.isinf(last.measured.lam):
        stay = []
    warning = _about_the_coefficients(stay, left)
    if is_crowded and recipe.has_slopes and commands:
        return f"{names(commands, 6)}{_result(recipe)}; do not read the separate coefficients"
    if not commands:
        if stay and recipe.has_fit:
            why = "which does not hurt predictions for rows like these"
            return f"keep the dependence, {why}, and {warning}"
        return warning if stay else ""

    text = f"{names(commands, 6)}{_result(recipe)}"
    is_cured = last.action == "ridge" and last.largest_vif <= last.after.brief.thresholds.max_vif
    return f"{text}; {warning}" if stay and not is_cured else text


def _about_the_coefficients(stay: list[Name], left: Remainder) -> str:
    """Warn of the columns that stay dependent: nearly, or even exactly."""

    def who(columns: list[Name]) -> str:
        return (
            names(columns)
            if len(columns) <= MOST_NAMED
            else f"the {len(columns):,} columns that stay dependent"
        )

    exact = [name for name in stay if any(name in each.columns for each in left.exact)]
    near = [name for name in stay if name not in exact]
    clauses = (
        [f"read the {verb(near, 'coefficient', 'separate coefficients')} of {who(near)} with care"]
        if near
        else []
    )
    if exact:
        clauses.append(
            f"do not read those of {who(exact)}"
            if near
            else f"do not read the separate coefficients of {who(exact)}"
        )
    return ", and ".join(clauses)


def _result(recipe: Recipe) -> str:
    """Say what the recipe does to the error, as the end of a sentence."""
    sound, last = recipe.steps[recipe.repaired], recipe.steps[-1]
    if not recipe.has_fit:
        return ""
    if recipe.repaired or len(recipe.steps) == 1:
        if last.after.spec.family or not np.isfinite(last.measured.error):
            return ""
        text = f", which leaves a typical error of {figure(np.sqrt(last.measured.error))}"
        if (honest := honest_error(recipe)) > last.measured.error * (1 + margin(last.after.rows)):
            text += f" ({figure(np.sqrt(honest))} allowing for the choice of lambda)"
        return text
    if last.after.separating and last.after is sound.after:
        return ""
    if last.action == "ridge" and last.after.spec.family == sound.after.spec.family:
        change = effect(sound.measured.error, last.measured.error, margin(sound.after.rows))
        is_flattered = honest_error(recipe) > last.measured.error * (1 + margin(sound.after.rows))
        if last.after.rows != sound.after.rows:  # then the two errors are of different rows
            change = ""
        if change and (is_flattered or sound.after.rows <= FEW_ROWS):  # the step's own text has the figures
            change = "lowers the error"
        return f", which {change}" if change else ""
    if (gained := last.after.rows - sound.after.rows) > 0:
        return f", which brings {counted(gained, 'row')} back and does not measurably raise the error"
    proviso = "".join(step.proviso for step in recipe.steps)
    return f", at no measurable cost in prediction{proviso}" if recipe.edits() else ""
