"""The steps that mend the choice of rows, or drop identifiers. They may raise the held-out error.

Each function looks at a candidate and yields the step that it calls for, if any.
"""

from collections.abc import Iterator

import numpy as np

from .._diagnostics.near_groups import crowded
from .._findings.finding import without
from .._findings.identifiers import identifiers_in_model
from .._findings.sample_fits import used_values
from .._types import Name
from .._wording import figure, names, verb
from .candidate import Candidate, gcv
from .edits import DropTotals
from .step import Step, dropping, margin

SPARSE = 0.25  # a column with gaps in this share of the rows is sparse
NEAR_COPY = 0.99  # a correlation
WORTH_TELLING = 1.1  # the ratio of the typical errors without and with some sparse columns
REMNANT = 0.1  # under this share of the rows, the complete ones say little about the table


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
    if model.rows < 2 or crowded(model.problem) or (model.target and not model.problem.y.varies):
        return True
    return audit.used < REMNANT * (audit.used + audit.dropped)


def rows_first(before: Candidate) -> Iterator[Step]:
    """Get the rows back before anything else is judged, if only a remnant of them is left."""
    if rests_on_a_remnant(before):
        yield from sparse(before)


def identifier(before: Candidate) -> Iterator[Step]:
    """Drop the identifiers that `columns=` or a formula has made predictors."""
    if before.rows >= 2 and (columns := before.free(before.evidence.once(identifiers_in_model))):
        who = names(columns, 4)
        text = (
            f"Drop {who}, which only {verb(columns, 'names', 'name')} the rows. Whatever "
            f"{verb(columns, 'it', 'they')} took off the error was false for new rows."
        )
        yield dropping("identifier", before, columns, text, f"drop {who}")


def sparse_columns(before: Candidate, least: float) -> list[Name]:
    """The predictors that have gaps in at least this share of the rows, the worst first."""
    audit = before.reading.found.grouped.audit
    own = {name: count for name, count in before.gaps.items() if name in before.predictors}
    sparse = [name for name, count in own.items() if count >= least * (audit.used + audit.dropped)]
    return before.free(sorted(sparse, key=lambda name: -own[name]))


def _near_copies(model: Candidate, columns: list[Name]) -> list[Name]:
    """Those of some columns that follow the target very closely on the complete rows."""
    y, numbers = model.evidence.once(used_values)
    return [
        name
        for name in columns
        if len(y) >= 20 and name in numbers and abs(np.corrcoef(numbers[name], y)[0, 1]) > NEAR_COPY
    ]


def about_the_loss(before: Candidate, columns: list[Name]) -> str:
    """A clause on what sparse columns are worth on the rows that have them, if that is much."""
    if before.rows < 2 or not before.target or rests_on_a_remnant(before) or before.spec.family:
        return ""
    problem = before.evidence.problem
    ratio = np.sqrt(np.divide(gcv(without(problem, columns)), gcv(problem)))
    if not WORTH_TELLING + 2 * margin(before.rows) < ratio < np.inf or _near_copies(before, columns):
        return ""
    more = f"{ratio - 1:.0%} larger" if ratio < 2 else f"{figure(ratio, 2)} times as large"
    where = f"on the {before.rows:,} complete rows"
    return f"{where} the typical error is about {more} without {names(columns, 3)}"


def sparse(before: Candidate) -> Iterator[Step]:
    """Drop the sparse columns, if gaps cost over half of the rows or leave too few, and many come back."""
    audit, gaps = before.reading.found.grouped.audit, before.gaps
    # A row without a target is lost whatever is dropped.
    unavoidable = max((count for name, count in gaps.items() if name not in before.predictors), default=0)
    hides_the_target = before.rows >= 2 and bool(before.target) and not before.problem.y.varies
    leaves_too_few = before.rows >= 2 and crowded(before.problem)
    if audit.dropped - unavoidable <= audit.used and not hides_the_target and not leaves_too_few:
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
            if hides_the_target:
                text += f" The complete rows all have one value of {before.target}, so the gaps give it away."
            elif before.target and before.rows >= 2:
                text += " The error is then that of other rows, and cannot be compared."
                if loss := about_the_loss(before, columns):
                    text += f" But {loss}. For such rows, a model with what was dropped is better."
                if copies := _near_copies(before, columns):
                    text += (
                        f" Do not fill {names(copies, 3)}, which may have been computed from {before.target}."
                    )
            yield Step("sparse", step.columns, text, step.command, step.after, step.edits)
