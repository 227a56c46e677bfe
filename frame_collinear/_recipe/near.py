"""The step that drops nearly redundant columns, as far as that is harmless."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from .._core.problem import Problem
from .._diagnostics.harmless import MANY_GAPS, Trials, Wishes, cheap_drops
from .._diagnostics.near_groups import crowded, saturated
from .._diagnostics.vif import adjusted_vifs
from .._errors import counted
from .._findings.drift import has_a_trend
from .._findings.finding import without
from .._findings.near import find_groups, inflated_without_nesting
from .._findings.nesting import many_levelled
from .._findings.order import find_order
from .._findings.rows import in_doubt
from .._types import Name
from .._wording import names, verb
from .candidate import Candidate, gcv
from .coefficients import changed_coefficients
from .droppable import confirmed, wishes_of
from .far_rows import about_far_rows, about_the_other_rows
from .fitting import outcome, ridge_helps
from .step import Allowance, Step, dropping, effect

# If ridge saves a tenth of the error and more columns than this are inflated, they are a spectrum or the
# like. Ridge averages such columns, while picking among them by the target would only flatter the error.
SPECTRUM_COLUMNS, SPECTRUM_GAIN, SPECTRUM_CORRELATION = 12, 0.1, 0.9
# Drops mend nothing if they leave a group at `HOPELESS` times the limit, unless they lower its VIF by the
# factor `RELIEF`.
HOPELESS, RELIEF = 100.0, 10.0
# Choosing columns by the target can lower the held-out error by about this share, or by more in few rows.
FLATTERY = 0.25
# With more terms, the drops that end all dependence are slow to find, and are left to `Report.advice`.
MOST_TERMS = 200


def near(before: Candidate, allowance: Allowance) -> Iterator[Step]:
    """Drop nearly redundant columns, as far as the allowance goes."""
    evidence, limit = before.evidence, before.brief.thresholds.max_vif
    # Under separation no likelihood has a maximum, by which the cost of a drop could be judged.
    if saturated(evidence.problem) or before.separating or not evidence.once(find_groups):
        return
    inflated = evidence.once(inflated_without_nesting)
    if before.target and _is_a_spectrum(evidence.problem, inflated) and _ridge_is_the_cure(before, allowance):
        return
    wishes = _wishes(before)
    # A little of the allowance is held back for the difference between GCV and the measured error.
    drops = cheap_drops(evidence.problem, limit, 0.9 * allowance.left(before.baseline.error), wishes)
    sound = confirmed(before, _worthwhile(before, [name for drop in drops for name in drop]), is_exact=False)
    trials = Trials([drop for drop in drops if set(drop).issubset(sound)], wishes.above)

    # `trials` offers all the drops at first, and fewer after each set that is not accepted.
    best = None
    for columns in trials:
        if step := _if_harmless(before, columns, allowance):
            trials.accept()
            best = step
    # GCV can overstate a cost. So the drops that end the dependence are measured too, if that is quick.
    left = before if best is None else best.after
    if before.target and not before.gcv_is_accurate and (more := curing_drops(left, wishes.fixed)):
        for columns in ([*trials.accepted, *more], curing_drops(before) if best else []):
            is_sound = bool(columns) and confirmed(before, columns, is_exact=False) == columns
            step = _if_harmless(before, columns, allowance) if is_sound else None
            if step and step.measured.error <= left.baseline.error * (1 + allowance.margin):
                best = step
                break
    if best is not None:
        yield _described(before, best, allowance)


def _is_a_spectrum(problem: Problem, inflated: Collection[Name]) -> bool:
    """Whether many columns are inflated, and nearly all have a partner that is almost the same."""
    if len(inflated) <= SPECTRUM_COLUMNS:
        return False
    terms = problem.terms
    unit = problem.x.unit[:, terms.of(*(i for i, name in enumerate(terms.columns) if name in inflated))]
    closest = np.abs(unit.T @ unit - np.eye(unit.shape[1])).max(axis=0)
    return bool(np.mean(closest > SPECTRUM_CORRELATION) > 0.75)


def _ridge_is_the_cure(model: Candidate, allowance: Allowance) -> bool:
    return model.most_that_ridge_gains() > SPECTRUM_GAIN and ridge_helps(model, allowance)


def _wishes(model: Candidate, fixed: Collection[Name] = ()) -> Wishes:
    evidence, wishes = model.evidence, wishes_of(model)
    # Among columns that drift, the time is what keeps the others from standing in for a trend.
    time = [evidence.once(find_order).time] if evidence.once(has_a_trend) else []
    return replace(wishes, fixed={*wishes.fixed, *in_doubt(evidence), *time, *fixed})


def curing_drops(model: Candidate, fixed: Collection[Name] = ()) -> list[Name]:
    """The cheapest drops that bring every VIF under the limit; none if that takes a column that stays."""
    problem, limit = model.evidence.problem, model.brief.thresholds.max_vif
    if not model.max_vif > limit or model.terms > MOST_TERMS or crowded(problem):
        return []
    # Cheap drops may take several where the most inflated column alone would do. Without a target, that goes.
    wishes, cures = _wishes(model, fixed), []
    for guide in dict.fromkeys([problem.target, None]):
        guided = problem if guide is not None else problem.select(range(len(problem.terms.columns)))
        gone = {name for drop in cheap_drops(guided, limit, np.inf, wishes) for name in drop}
        if (rest := without(problem, gone)).size and adjusted_vifs(rest).max() <= limit:
            cures.append((gcv(rest) if model.target else 0.0, gone))
    _, gone = min(cures, key=lambda cure: cure[0], default=(0.0, set()))
    return [name for name in model.predictors if name in gone]


def _if_harmless(before: Candidate, columns: list[Name], allowance: Allowance) -> Step | None:
    """The step that drops some columns, unless it costs too much or forfeits what ridge gains with them."""
    step = dropping("near", before, columns, "", f"drop {names(columns, 4)}")
    tuned = outcome(before, allowance) * (1 + allowance.margin)  # its lambda flatters it by about that
    final = replace(allowance, reference=min(allowance.reference, tuned))
    return (
        step
        if allowance.permits(step.measured.error) and final.permits(outcome(step.after, allowance))
        else None
    )


def _described(before: Candidate, step: Step, allowance: Allowance) -> Step:
    text = f"Drop {names(step.columns, 6)}, which other columns nearly give."
    sound = set(step.columns) - before.evidence.once(inflated_without_nesting)
    if gappy := [
        name for name in step.columns if name in sound and before.gaps.get(name, 0) >= MANY_GAPS * before.rows
    ]:
        goes = verb(gappy, "has a VIF under the limit, and goes", "have VIFs under the limit, and go")
        text += f" {names(gappy, 3)} {goes} for having gaps."
    change = effect(before.baseline.error, step.measured.error, allowance.margin)
    if change.startswith("lowers"):  # the target has chosen what to drop
        change = "does no harm. The error falls, but the choice of columns, or a few rows, may flatter it"
    if (gained := step.after.rows - before.rows) > 0:
        change = f"brings {counted(gained, 'row')} back, so the error is that of other rows"
    text += f" That {change}." if change else ""
    falls_much = step.measured.error < (1 - FLATTERY) * before.baseline.error
    if harm := about_the_other_rows(before, step.columns, 2 * allowance.margin):
        text += harm
    elif falls_much and (clause := about_far_rows(before, before.baseline.lam, "the error before this step")):
        text += f" But first {clause}."
    text += changed_coefficients(before, step.after)
    text += "" if before.target else " Without a target, the cost of that is unknown."
    return replace(step, text=text, proviso=" (but at some cost without the worst rows)" if harm else "")


def _worthwhile(before: Candidate, columns: list[Name]) -> list[Name]:
    """Leave out the drops from a group that would stay far too dependent, unless the error falls much."""
    evidence, limit = before.evidence, before.brief.thresholds.max_vif
    grave = [group for group in evidence.once(find_groups) if max(group.vifs.values()) > HOPELESS * limit]
    if not columns or not grave or many_levelled(evidence.problem):
        return columns
    if before.without(columns).baseline.error < (1 - FLATTERY) * before.baseline.error:
        return columns
    rest = without(evidence.problem, columns)
    vifs = dict(zip(rest.terms.columns, adjusted_vifs(rest), strict=True))
    for group in grave:
        left = max((vifs[name] for name in group.columns if name in vifs), default=0.0)
        if np.inf > left > max(HOPELESS * limit, max(group.vifs.values()) / RELIEF):
            columns = [name for name in columns if name not in group.columns]
    return columns
