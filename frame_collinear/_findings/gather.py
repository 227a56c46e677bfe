"""The evidence for the detectors: a second design with the text columns and without the sparse ones."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._blocks.arrays import to_host
from .._blocks.coded import dense
from .._blocks.rows import Rows, add_each
from .._core.problem import Problem
from .._design.messages import TEXT, Reason, is_placeholder
from .._design.selection import Selection
from .._diagnostics.leading import Leading
from .._engine.call import Call
from .._engine.cautions import gaps_by_column
from .._engine.reading import Reading
from .._errors import CollinError, SourceChangedError
from .._passes import Pass, Steps
from .._sources.base import Partition
from .._types import Floats, Name
from .finding import MANY_LOST, Evidence, Thresholds
from .measure import on_reading
from .unseen import sparse_columns

MOST_TERMS = 2_000  # that text columns may bring a design to
TERMS_A_ROW = 0.6
SAMPLE_ROWS, SAMPLE_CELLS = 2_000, 2_000_000


def gather(
    call: Call, model: Problem, own_sample: Floats, leading: Leading, thresholds: Thresholds
) -> Evidence:
    """Where the frame has neither, the model's own design is examined, and nothing is read again."""
    reading, audit = call.reading, model.factor.audit
    selection, rows = reading.design.selection, audit.used + audit.dropped
    gaps = gaps_by_column(reading.design, audit)
    own = {name: count for name, count in gaps.items() if name in selection.predictors}
    costly = sparse_columns(own, rows) if audit.dropped >= MANY_LOST * rows else []
    costly = costly * (2 * len(costly) <= len(selection.predictors))
    sparse = costly if max(own.values(), default=0) > rows / 4 and audit.dropped > audit.used else []
    examined, values, left_out = model, own_sample, selection.left_out
    if sparse or TEXT in left_out.values():
        if found := _widened(reading, selection.without(sparse), audit.used if not sparse else rows):
            examined, values, left_out = found
        else:
            sparse = []
    marks = [name for name, reason in left_out.items() if reason.marker is not None]
    marked = None
    if marks and (counts := call.source.reduce(marks, partial(_count_marks, marks), add_each)):
        marked = int((counts[0] > counts[2] / 4).sum()), int(counts[1]), int(counts[2])
    totals = call.source.row_labels(np.array(list(reading.totals))) if reading.totals else []
    return Evidence(
        model.conventional,
        examined.conventional,
        thresholds,
        call.source.frame.library,
        values,
        leading,
        gaps,
        costly,
        sparse,
        left_out,
        marked,
        totals,
    )


def _widened(
    reading: Reading, selection: Selection, rows: int
) -> tuple[Problem, Floats, dict[Name, Reason]] | None:
    text = {name for name, reason in selection.left_out.items() if reason == TEXT}
    wanted = text.union(selection.predictors)
    if text:
        selection = replace(
            selection,
            predictors=[name for name in reading.source.frame.names if name in wanted],
            optional=selection.optional | text,
            left_out={name: reason for name, reason in selection.left_out.items() if name not in text},
            gaps_are_levels=True,
        )
    for family in dict.fromkeys([reading.spec.family, None]):  # a text column may separate the classes
        try:
            other = reading.varied(selection, family)
            terms, surplus = other.design.terms, dict[Name, Reason]()
            excess = terms.widths.sum() - min(MOST_TERMS, TERMS_A_ROW * rows)
            for i in np.argsort(-terms.widths, kind="stable").tolist():
                if excess > 0 and (name := terms.columns[i]) in text:
                    surplus[name] = Reason(
                        "levels", f"{name!r} has too many levels for these rows and columns."
                    )
                    excess -= terms.widths[i]
            if surplus:
                other = reading.varied(other.design.selection.without(surplus, surplus), family)
            problem, values = on_reading(other, with_sample)
            return problem, values, other.design.selection.left_out
        except SourceChangedError:
            raise
        except CollinError:
            continue
    return None


def with_sample(problem: Problem) -> Steps[tuple[Problem, Floats]]:
    """A problem, and some evenly spaced rows of its columns as the frame has them."""
    audit, width = problem.factor.audit, len(problem.setting.terms.owners) + len(problem.setting.targets)
    step = -(-audit.used // max(min(SAMPLE_ROWS, SAMPLE_CELLS // width), 100))
    return problem, np.hstack((yield Pass(partial(_sample, step, width))))


def _sample(step: int, width: int, rows: Rows) -> list[Floats]:
    rows = replace(rows, transform=None)
    first = min(-rows.start % step, len(rows) - 1)
    block = rows.load(rows.span(first, len(rows), step), np.zeros(rows.width - 1), scaled=False)
    values = to_host(dense(block.values))
    return [values[1 : 1 + width, values[0] > 0]]


def _count_marks(names: Sequence[Name], partition: Partition) -> tuple[Floats, int, int]:
    """The marks for gaps in each column, the rows without any, and all rows."""
    frame = partition.frame
    counts, lost = [], frame.xp.zeros(len(frame), dtype=bool)
    for name in names:
        table = np.array([*(is_placeholder(str(value)) for value in frame.labels(name)), True])
        marks = frame.xp.asarray(table)[frame.coded(name).codes]
        counts.append(int(marks.sum()))
        lost |= marks
    return np.array(counts), len(frame) - int(lost.sum()), len(frame)
