"""The step that drops nearly redundant columns, as far as that is harmless."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from .._core.problem import Problem
from .._diagnostics.harmless import Trials, Wishes, cheap_drops
from .._diagnostics.near_groups import crowded, saturated
from .._diagnostics.vif import adjusted_vifs
from .._errors import counted
from .._findings.drift import has_a_trend
from .._findings.finding import without
from .._findings.groups import find_groups_of_rows
from .._findings.near import find_groups, inflated_without_nesting
from .._findings.nesting import many_levelled
from .._findings.order import find_order
from .._findings.rows import in_doubt
from .._findings.series import find_series
from .._types import Name
from .._wording import names, verb
from .candidate import Candidate, gcv
from .droppable import confirmed, wishes_of
from .far_rows import about_far_rows
from .fitting import outcome, ridge_helps
from .step import Allowance, Step, dropping, effect

# If ridge saves a tenth of the error and more columns than this are inflated, they are a spectrum or the
# like. Ridge averages such columns, while picking among them by the target would only flatter the error.
SPECTRUM_COLUMNS, SPECTRUM_GAIN = 12, 0.1
# Drops mend nothing if they leave a group at `HOPELESS` times the limit, unless they lower its VIF by the
# factor `RELIEF`.
HOPELESS, RELIEF = 100.0, 10.0
MOVES = 0.7  # a change in a t value that is more than a nudge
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
    if len(inflated) > SPECTRUM_COLUMNS and before.target and _ridge_is_the_cure(before, allowance):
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
        yield replace(best, text=_about_the_drops(before, best, allowance))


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


def _about_the_drops(before: Candidate, step: Step, allowance: Allowance) -> str:
    text = f"Drop {names(step.columns, 6)}, which other columns nearly give."
    change = effect(before.baseline.error, step.measured.error, allowance.margin)
    if change.startswith("lowers"):  # the target has chosen what to drop
        change = "does no harm. The error falls, but the choice of columns, or a few rows, may flatter it"
    if (gained := step.after.rows - before.rows) > 0:
        change = f"brings {counted(gained, 'row')} back, so the error is that of other rows"
    text += f" That {change}." if change else ""
    falls_much = step.measured.error < (1 - FLATTERY) * before.baseline.error
    if falls_much and (clause := about_far_rows(before, before.baseline.lam, "the error before this step")):
        text += f" But first {clause}."
    text += _changed_coefficients(before, step.after)
    return text if before.target else f"{text} Without a target, the cost of that is unknown."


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


def _changed_coefficients(before: Candidate, after: Candidate) -> str:
    """Name the coefficients that change sign, or become significant, between two models."""
    if not before.target or not before.problem.y.projection[1]:
        return ""
    old, new = _t_values(before.evidence.problem), _t_values(after.problem.conventional)
    was, now = (_critical_t(each.problem) for each in (before, after))
    by_size = sorted((term for term in new if term in old), key=lambda term: -abs(new[term]))
    flipped = [term for term in by_size if old[term] * new[term] < 0]
    unclear = [term for term in flipped if abs(old[term]) < was and abs(new[term]) < now]
    flipped = [term for term in flipped if term not in unclear]
    promoted = [term for term in by_size if abs(old[term]) < was and abs(new[term]) >= now]
    barely = [term for term in promoted if abs(new[term] - old[term]) < MOVES]
    promoted, clauses = [term for term in promoted if term not in barely], []
    if flipped:
        clauses.append(f"{names(flipped, 5)} {verb(flipped, 'changes', 'change')} sign")
    if promoted:
        clauses.append(f"{names(promoted, 4)} {verb(promoted, 'becomes', 'become')} significant")
    text = f" Then {', and '.join(clauses)}, by standing in for what was dropped." if clauses else ""
    series, groups = before.evidence.once(find_series), before.evidence.once(find_groups_of_rows)
    if promoted and (groups is not None or (series is not None and series.autocorrelation)):
        text += " That is by ordinary tests, which are too good for these rows."
    elif promoted and crowded(after.problem):
        text += " With so few rows, such tests mean little."
    if barely:
        text += f" {names(barely, 3)} {verb(barely, 'becomes', 'become')} significant, but only by a nudge."
    if unclear:
        text += f" {names(unclear, 3)} {verb(unclear, 'changes', 'change')} sign, but only within the noise."
    return text


def _critical_t(problem: Problem) -> float:
    """The size from which an ordinary test at the 5% level calls a coefficient significant."""
    return float(
        special.ndtri(0.975) if problem.setting.family else special.stdtrit(problem.residual_df, 0.975)
    )


def _t_values(problem: Problem) -> dict[Name, float]:
    """The ordinary t value of each estimable term, apart from the levels of many-levelled columns."""
    basis, terms, fine = problem.x.basis, problem.terms, many_levelled(problem)
    coordinates, rss = problem.y.projection
    # Under a family the working response has unit variance. Its length is scaled to one here.
    variance = problem.y.norm**-2.0 if problem.setting.family else np.divide(rss, problem.residual_df)
    t = basis.inverse @ coordinates / np.linalg.norm(basis.inverse, axis=1) / np.sqrt(variance)
    return {
        terms.names[term]: float(value)
        for term, value in zip(basis.independent, t, strict=True)
        if not basis.involved[term] and terms.columns[terms.owners[term]] not in fine
    }
