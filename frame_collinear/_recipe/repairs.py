"""The steps that make a held-out error honest. They may raise it, since the old one was false.

Each function looks at a candidate and yields the step that it calls for, if any.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._core.problem import Problem
from .._design.rewrite import formula_without
from .._diagnostics.near_groups import crowded
from .._findings.derived import find_derived
from .._findings.exact import tied_sets
from .._findings.finding import without
from .._findings.identifiers import identifiers_in_model
from .._findings.labels import calendar_columns, is_constant_within, labels_in_model
from .._findings.order import Order
from .._findings.sample import Sample
from .._findings.series import find_series
from .._findings.target import computed_from_the_leak, find_leak
from .._types import Name
from .._wording import names, verb
from .candidate import DATE_INDEX, Candidate
from .edits import AsLabels, DropTotals
from .step import Step, dropping, effect, margin

SPARSE = 0.25  # a column with gaps in this share of the rows is sparse
SEASONAL = 0.1  # the share of the error that a calendar column has to save as a categorical
REMNANT = 0.25  # under this share of the rows, the complete ones say little about the table


def totals(before: Candidate) -> Iterator[Step]:
    """Drop a row of totals, by its value in the column where that stands out most."""
    if before.rows < 2 or not before.reading.totals:
        return
    problem, evidence = before.problem, before.evidence
    terms, factor = problem.terms, problem.total_factor
    (values, *_) = before.reading.totals.values()
    slots = {name: problem.x.slots[terms.starts[terms.columns.index(name)]] for name in evidence.numeric}
    for target in before.reading.design.selection.targets:
        if target.expression[0] == "column" and target.coding == "number" and problem.target is not None:
            slots[target.expression[1]] = problem.target
    spreads = np.linalg.norm(factor.root, axis=0)
    usable = [name for name in slots if before.spelling.can_edit(name) and spreads[slots[name]]]
    for name in sorted(usable, key=lambda name: -abs(values[slots[name]]) / spreads[slots[name]])[:3]:
        edits = [DropTotals(str(name), float(f"{0.9 * values[slots[name]]:.3g}"))]
        after = before.after(edits)
        if before.rows - after.rows == len(evidence.totals):
            text = (
                f"Drop the row of totals, {names(evidence.totals)}. The error is then that of the real rows."
            )
            yield Step("totals", [], text, "drop the row of totals", after, edits)


def rests_on_a_remnant(model: Candidate) -> bool:
    """Whether gaps leave so few rows, or such odd ones, that nothing can be concluded from them."""
    audit = model.reading.found.grouped.audit
    if not audit.dropped:
        return False
    if model.rows < 2 or audit.used < REMNANT * (audit.used + audit.dropped):
        return True
    return crowded(model.problem) or (bool(model.target) and not model.problem.y.varies)


def rows_first(before: Candidate) -> Iterator[Step]:
    """Get the rows back before anything else is judged, if only a remnant of them is left."""
    if rests_on_a_remnant(before):
        yield from sparse(before)


def leaves_nothing(before: Candidate) -> bool:
    """Whether every predictor is part of a leak, so that there is nothing to model."""
    found = before.evidence.once(find_leak) if before.rows >= 2 else None
    if found is None or not set(before.brief.keep).isdisjoint(found.columns):
        return False
    varying = before.evidence.problem.terms.owners[~before.evidence.problem.x.constant]
    terms = before.evidence.problem.terms
    return all(not set(found.columns).isdisjoint(terms.sources(terms.columns[i])) for i in set(varying))


def leak(before: Candidate) -> Iterator[Step]:
    """Drop the columns that give the target away."""
    found = before.evidence.once(find_leak) if before.rows >= 2 else None
    if found is None or leaves_nothing(before):
        return
    options = [found.columns if found.culprit is None or found.culprit in before.fixed else [found.culprit]]
    # A long identity also breaks if only those parts go that no other columns give.
    alone = [name for name in found.columns if len(_with_partners(before, [name])) == 1]
    if 2 <= len(alone) < len(found.columns):
        options.append(alone)
    leaks = min(options, key=lambda option: len(_with_partners(before, option)))
    leaks = [*leaks, *computed_from_the_leak(before.evidence, found)]
    columns = _free(before, _with_partners(before, leaks))
    if set(columns).issuperset(before.predictors):
        columns = _free(before, leaks)
    if columns:
        who = names(columns, 4)
        text = f"Drop {names(columns, 12)}, which {verb(columns, 'gives', 'give')} {before.target} away."
        step = dropping("leak", before, columns, text, f"drop {who}")
        if step.measured.error > before.baseline.error * (1 + margin(before.rows)):
            text += " The error rises, since the old one was false."
        if staying := [name for name in found.columns if name not in columns and name not in before.fixed]:
            unless = verb(staying, "it is", "they are")
            text += f" {names(staying, 3)} can stay, if {unless} known before {before.target}."
        yield replace(step, text=text)


def _with_partners(before: Candidate, leaks: list[Name]) -> list[Name]:
    """Add the columns that give a leak exactly, or are its power or logarithm, and so would bring it back."""
    derived = before.evidence.once(find_derived)
    leaks = [*leaks, *(name for name, each in derived.items() if set(each.bases).issubset(leaks))]
    leaks += [derived[name].bases[0] for name in leaks if name in derived and derived[name].is_logarithm]
    leaks += [
        name for name in before.predictors if any(_is_recoded(before.sample, leak, name) for leak in leaks)
    ]
    partners = [
        name
        for part in before.evidence.once(tied_sets)
        if not part.terms.levels
        and not set(leaks).isdisjoint(part.terms.columns)
        and _is_still_given(part, leaks)
        for name in part.terms.sources(*part.terms.columns)
    ]
    return list(dict.fromkeys([*leaks, *partners]))


def _is_recoded(sample: Sample, first: Name, second: Name) -> bool:
    """Whether two columns with repeated values are one column under different codings."""
    codes = sample.levels(first)
    if 2 * codes.max() > len(codes) or first == second:
        return False
    others = sample.levels(second)
    return bool(codes.max() == others.max()) and is_constant_within(codes, others)


def _is_still_given(part: Problem, leaks: list[Name]) -> bool:
    """Whether the other columns of a tied set span one of its leaks."""
    rest = without(part, leaks)
    own = [name for name in part.terms.columns if name in leaks]
    with_one = (without(part, set(leaks) - {name}) for name in own)
    return rest.size > 0 and any(each.x.rank.value == rest.x.rank.value for each in with_one)


def identifier(before: Candidate) -> Iterator[Step]:
    """Drop the identifiers that `columns=` or a formula has made predictors."""
    if before.rows >= 2 and (columns := _free(before, before.evidence.once(identifiers_in_model))):
        who = names(columns, 4)
        text = (
            f"Drop {who}, which only {verb(columns, 'names', 'name')} the rows. Whatever "
            f"{verb(columns, 'it', 'they')} took off the error was false for new rows."
        )
        yield dropping("identifier", before, columns, text, f"drop {who}")


def label(before: Candidate) -> Iterator[Step]:
    """Make categoricals of the numbers that are labels. A formula says itself how to read its columns."""
    if before.rows < 2 or before.is_formula:
        return
    found = _free(before, before.evidence.once(labels_in_model))
    if columns := [name for name in found if before.spelling.can_edit(name)]:
        edits, who = [AsLabels(tuple(map(str, columns)))], names(columns, 4)
        command = f"make {who} {verb(columns, 'a categorical', 'categoricals')}"
        text = f"{command.replace('make', 'Make', 1)}, so that each label has an effect of its own."
        step = Step("identifier", columns, text, command, before.after(edits), edits)
        if step.measured.error > before.baseline.error * (1 + margin(before.rows)):
            step = replace(step, text=f"{text} The error rises, since there is more to estimate.")
        if not crowded(step.after.problem):
            yield step


def season(before: Candidate) -> Iterator[Step]:
    """Make a categorical of a month or the like, if the seasons are far from a straight line."""
    if before.rows < 2 or before.is_formula or not before.target:
        return
    for name in filter(before.spelling.can_edit, _free(before, calendar_columns(before.evidence))):
        edits = [AsLabels((str(name),))]
        after = before.after(edits)
        if after.baseline.error < before.baseline.error * (1 - max(SEASONAL, 2 * margin(before.rows))):
            change = effect(before.baseline.error, after.baseline.error, 0.0)
            text = f"Make {name} a categorical, since its effect is no straight line. That {change}."
            yield Step("identifier", [name], text, f"make {name} a categorical", after, edits)


def sparse_columns(before: Candidate, least: float) -> list[Name]:
    """The predictors that have gaps in at least this share of the rows, the worst first."""
    audit = before.reading.found.grouped.audit
    own = {name: count for name, count in before.gaps.items() if name in before.predictors}
    sparse = [name for name, count in own.items() if count >= least * (audit.used + audit.dropped)]
    return _free(before, sorted(sparse, key=lambda name: -own[name]))


def sparse(before: Candidate) -> Iterator[Step]:
    """Drop the sparse columns, if gaps cost over half of the rows and that brings many of them back."""
    audit, gaps = before.reading.found.grouped.audit, before.gaps
    # A row without a target is lost whatever is dropped.
    unavoidable = max((count for name, count in gaps.items() if name not in before.predictors), default=0)
    hides_the_target = before.rows >= 2 and bool(before.target) and not before.problem.y.varies
    if audit.dropped - unavoidable <= audit.used and not hides_the_target:
        return
    worst = max((gaps.get(name, 0) for name in before.predictors), default=0) / (audit.used + audit.dropped)
    everything = sparse_columns(before, SPARSE)
    # If every column is sparse, as with two that are never filled together, the fullest ones stay.
    options = [everything, sparse_columns(before, 0.8 * worst) if everything else [], everything[:-1]]
    for columns in options:
        if not columns or len(columns) == len(before.predictors):
            continue
        step = dropping("sparse", before, columns, "", f"drop {names(columns, 4)}")
        if (gained := step.after.rows - before.rows) >= max(before.rows / 2, 2):
            text = f"Drop {names(columns, 4)}, to get {gained:,} rows back."
            if before.target and before.rows >= 2:
                text += " The error is then that of other rows, and cannot be compared."
            yield Step("sparse", step.columns, text, step.command, step.after, step.edits)


def time(before: Candidate) -> Iterator[Step]:
    """Validate forward, if the rows are a series whose neighbours have like errors."""
    selection = before.reading.design.selection
    if before.rows < 2 or selection.time is not None or selection.groups is not None or selection.absorb:
        return
    series = before.evidence.once(find_series)
    if series is None or not series.is_serial:
        return
    if (found := in_time_order(before, series.order)) is None:
        return
    order, command = series.order._replace(unit=None).describe(), "validate forward in time"
    text = (
        f"Predict each stretch of rows from the earlier ones only, {order}, so that no row's "
        "neighbours give it away."
    )
    if found.after.baseline.error < before.baseline.error:
        text += " The error falls all the same, since it is now that of the later rows alone."
    if series.order.time is None:
        text += " If that order is not one of time, this still shows how well one stretch predicts another."
        command = "validate forward along the rows"
    columns, arguments = ([], {"time": found.code}) if found.code else ([found.after.spec.time], {})
    yield Step("time", columns, text, command, found.after, arguments=arguments)


class Timed(NamedTuple):
    """A model with `time=`, and the code for that argument unless it is the name of a column."""

    after: Candidate
    code: str


def in_time_order(before: Candidate, order: Order) -> Timed | None:
    """The same model validated forward, or None if `time=` cannot express the order."""
    column = _row_counter(before) if order.time is None else order.time
    rows, rows_as_code = np.arange(before.source.count()), before.spelling.row_numbers("clean")
    value: Any
    if column is None:
        value, code = rows, rows_as_code
    elif column in before.sample.dated_by_text:
        # `time=` takes no text. The rows can stand in if they are in the order of the dates, or its reverse.
        dates = before.sample.dates[column]
        steps = np.diff(dates[np.isfinite(dates)])
        if steps.min() < 0 < steps.max():
            return None
        value, code = (rows, rows_as_code) if steps.max() > 0 else (-rows, f"-{rows_as_code}")
    elif column == DATE_INDEX:
        value, code = before.frame.index, "clean.index"
    else:
        value, code = column, ""

    changes = {"time": value}
    if before.is_formula and "." in before.spec.y:  # the dot would leave out the time, which has a role
        changes["y"] = formula_without(before.reading.design.selection, before.spec.y, [])
    return Timed(before.after([], **changes), code)


def _row_counter(before: Candidate) -> Name:
    """An identifier that rises from each row to the next, or None."""
    numbers = before.sample.numbers
    rising = (
        name for name in before.brief.bystanders if name in numbers and (np.diff(numbers[name]) > 0).all()
    )
    return next(rising, None)


def _free(before: Candidate, columns: list[Name]) -> list[Name]:
    return [name for name in columns if name not in before.fixed]
