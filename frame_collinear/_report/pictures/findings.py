"""The pictures that explain a finding. A finding gets none if no picture would add to its sentences."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._findings.finding import Finding
from ..._findings.near import find_groups
from ..._findings.order import Order
from ..._findings.sample_fits import residuals
from ..._findings.series import find_series
from ..._recipe.candidate import Candidate
from ..._recipe.edits import Drop
from ..._recipe.plan import Recipe
from ..._types import Ints, Name
from ..._wording import names
from ..tables import Tables
from .charts import MOST_ROWS, WHAT_A_VIF_IS, Lines, Picture, Shares, Tie, Ties, Vifs, part_shown
from .pairs import Values, against, column_values, dots, target_values
from .ties import exact_ties, near_ties

MOST_TIMES = 250  # points of a line, which is about one for every two pixels
MOST_CURVES = 6
MOST_GAPS = 8  # columns
MOST_FITTED = 30  # terms that a column is fitted from for its picture, which keeps that quick


class Subject(NamedTuple):
    """What the findings are about."""

    recipe: Recipe
    examined: Candidate
    tables: Tables


def near(finding: Finding, subject: Subject) -> Iterator[Picture]:
    """The ties and VIFs of a group, and its worst column against what the others give."""
    evidence = subject.examined.evidence
    sources = evidence.problem.terms.sources
    groups = [group for group in evidence.once(find_groups) if sources(*group.columns) == finding.columns]
    if not finding.problem or not groups:
        return
    group, terms = groups[0], groups[0].problem.terms
    shown = sorted(group.columns, key=lambda name: -group.vifs[name])[:MOST_ROWS]
    ties = near_ties(group.problem.select([terms.columns.index(name) for name in shown]))
    vifs = np.array([group.vifs[name] for name in shown])
    caption = "The arcs are the closest ties; a thicker one is closer." if len(ties) > 1 else WHAT_A_VIF_IS
    yield Picture(
        "Ties and variance inflation",
        caption + part_shown(len(shown), len(group.columns), "columns, those of largest VIF"),
        Vifs([str(name) for name in shown], {"VIF": vifs}, evidence.thresholds.max_vif, ties),
    )
    fitted_from = group.columns if len(group.columns) <= MOST_FITTED else shown
    others = [name for name in fitted_from if name not in group.pivot]
    if len(group.columns) == 2 and all(map(terms.is_numeric, group.columns)):
        # The later column is more often the computed one, and so belongs on the vertical axis.
        yield from _one_against_others(subject.examined, group.columns[1], group.columns[:1])
    elif len(group.pivot) == 1:
        yield from _one_against_others(subject.examined, group.pivot[0], others)


def exact(finding: Finding, subject: Subject) -> Iterator[Picture]:
    """Which columns give which, and the rows that show it."""
    problem = subject.examined.evidence.problem
    terms, members = problem.terms, set(finding.columns)
    places = [i for i, name in enumerate(terms.columns) if members.issuperset(terms.sources(name))]
    if not finding.problem or len(places) < 2:
        return
    part = problem.select(places)
    columns = part.terms.columns
    ties = exact_ties(part)
    if not ties and len(columns) == part.size:  # the identity holds only to rounding, and gives the last
        ties = [Tie(i, len(columns) - 1, 1.0) for i in range(len(columns) - 1)]
    if not ties or part.wide:
        return

    # The column with most ties goes on top. Among equals it is the last, as a computed column usually is.
    degrees = np.bincount([end for tie in ties for end in (tie.first, tie.second)], minlength=len(columns))
    hub = len(columns) - 1 - int(degrees[::-1].argmax())
    order = [hub, *(i for i in range(len(columns)) if i != hub)]
    rows: list[Picture] = []
    if len(columns) == 2 or part.size - part.x.rank.value <= 1:
        if part.terms.widths[hub] > 1 and len(columns) == 2:
            order.reverse()  # only a column of numbers can be fitted
        rows += _one_against_others(subject.examined, columns[order[0]], [columns[i] for i in order[1:]])
    if len(columns) > 2 or not rows:
        row_of = {column: row for row, column in enumerate(order[:MOST_ROWS])}
        drawn = [
            Tie(row_of[i], row_of[j], strength) for i, j, strength in ties if i in row_of and j in row_of
        ]
        remarks = [_fate(subject.recipe, terms.sources(columns[i])) for i in row_of]
        caption = "An arc joins columns that an exact equation ties together."
        yield Picture(
            "Ties",
            caption + part_shown(len(row_of), len(columns), "columns"),
            Ties([str(columns[i]) for i in row_of], drawn, remarks),
        )
    yield from rows


def _fate(recipe: Recipe, sources: list[Name]) -> str:
    """What the recipe does to a column that is made of these columns of the frame."""
    fate = "stays"
    for number, step in enumerate(recipe.steps):
        if any(isinstance(edit, Drop) and set(edit.names) & set(sources) for edit in step.edits):
            return f"dropped in step {number}"
        if step.edits and set(step.columns) & set(sources):
            fate = f"stays; see step {number}"
    return fate


def _one_against_others(candidate: Candidate, name: Name, others: list[Name]) -> Iterator[Picture]:
    terms = candidate.evidence.problem.terms
    if len(terms.of(*map(terms.columns.index, others))) <= MOST_FITTED:
        yield from against(candidate, column_values(candidate, name), others)


def target_leak(finding: Finding, subject: Subject) -> Iterator[Picture]:
    """The target against the columns that give it away."""
    candidate = subject.examined
    if not set(finding.columns) <= set(candidate.predictors):  # a step before the examined one dropped them
        candidate = subject.recipe.start
    columns = finding.columns
    if not finding.equation and len(columns) > 1:  # perhaps each restates the target on its own
        together = list(against(candidate, target_values(candidate), columns))
        yield from together or against(candidate, target_values(candidate), columns[:1])
    else:
        yield from against(candidate, target_values(candidate), columns)


def rows_lost(finding: Finding, subject: Subject) -> Iterator[Picture]:
    """The share of the rows that each column lacks, beside the share that is lost in all."""
    start = subject.recipe.start
    if not finding.problem or len(start.gaps) < 2:
        return
    audit = start.reading.found.grouped.audit
    worst = sorted(start.gaps, key=lambda name: -start.gaps[name])[:MOST_GAPS]
    counts = np.array([audit.dropped, *(start.gaps[name] for name in worst)])
    caption = "A row is lost if any of its columns has a gap."
    yield Picture(
        "Share of the rows with a gap",
        caption + part_shown(len(worst), len(start.gaps), "columns with gaps"),
        Shares(["(any column)", *map(str, worst)], counts / (audit.used + audit.dropped)),
    )


def serial(finding: Finding, subject: Subject) -> Iterator[Picture]:
    """The errors in their order. A panel has many series, so there each is set against the one before."""
    without_leaks = [step.after for step in subject.recipe.steps if step.action == "leak"]
    evidence = [subject.examined, *without_leaks][-1].evidence
    series = evidence.once(find_series)
    if series is None or not finding.problem:
        return
    order, errors = series.order, evidence.once(residuals)
    if order.unit is None:
        rows = order.later[:MOST_TIMES]
        caption = "Independent errors would jump about zero. These stay on one side for a stretch."
        yield Picture(
            "The errors of least squares",
            caption + part_shown(len(rows), len(order.later), "rows, the first"),
            Lines(np.arange(1.0, len(rows) + 1), [errors[rows]], _along(order), "error"),
        )
    else:
        before = Values(f"the error before it, within {order.unit}", errors[order.earlier])
        caption = "Independent errors would make a round cloud. These follow the ones before them."
        yield dots(before, Values("error", errors[order.later]), caption, len(order.later))


def trend(finding: Finding, subject: Subject) -> Iterator[Picture]:
    """The drifting columns over time. A panel gets no picture, since no one unit stands for the rest."""
    evidence = subject.examined.evidence
    series = evidence.once(find_series)
    if series is None or series.order.unit is not None:
        return
    later, shown = series.order.later, finding.columns[:MOST_CURVES]
    places: Ints = np.unique(np.linspace(0, len(later) - 1, MOST_TIMES).astype(int))
    columns = [evidence.sample.numbers[name][later] for name in shown]
    curves = [((values - values.mean()) / values.std())[places] for values in columns]
    # The sample's rows are spread evenly over the model's, so this is about each one's place among those.
    rows = 1 + places * subject.examined.rows / len(later)
    yield Picture(
        "The drift",
        f"A line for each of {names(shown)}. Slow movements make columns alike, whatever their causes.",
        Lines(rows, curves, _along(series.order), "standard deviations from the mean"),
    )


def _along(order: Order) -> str:
    return "row" if order.time is None else f"row, {order.describe()}"


def penalty_needed(finding: Finding, subject: Subject) -> Iterator[Picture]:
    """The held-out error by lambda, where the remedy for a finding is a penalty."""
    curve = subject.tables.curve
    if not finding.problem or curve is None or subject.examined is not subject.recipe.start:
        return
    lams, errors = curve["lam"], curve["deviance" if "deviance" in curve.columns else "mse"]
    drawn = np.flatnonzero((lams > 0) & np.isfinite(lams) & (errors > 0) & np.isfinite(errors))
    drawn = drawn[np.argsort(lams[drawn])]
    if len(drawn) < 3:
        return
    best = np.flatnonzero(curve["best"][drawn])
    chart = Lines(
        lams[drawn],
        [errors[drawn]],
        "lambda, the size of the ridge penalty",
        f"held-out {subject.examined.path.measure}",
        log_x=True,
        log_y=bool(errors[drawn].max() > 10 * errors[drawn].min()),
        marked=int(best[0]) if len(best) else None,
    )
    caption = "At the left the fit is nearly unpenalised, and at the right it is nearly the mean."
    yield Picture("What ridge does", caption + (" The dot is the best." if len(best) else ""), chart)


def influential_row(finding: Finding, subject: Subject) -> Iterator[Picture]:
    """The columns whose dependency one row decides. A mere sample of the frame may lack that row."""
    sample, columns = subject.examined.sample, finding.columns
    if sample.is_whole and len(columns) > 1 and set(columns) <= set(subject.examined.evidence.numeric):
        for picture in _one_against_others(subject.examined, columns[-1], columns[:-1]):
            yield picture._replace(caption="Each dot is a row. Look for the one that stands apart.")


EXPLAINERS: dict[str, Callable[[Finding, Subject], Iterator[Picture]]] = {
    "near": near,
    "exact": exact,
    "target_leak": target_leak,
    "rows_lost": rows_lost,
    "serial": serial,
    "trend": trend,
    "wide": penalty_needed,
    "separation": penalty_needed,
    "influential_row": influential_row,
}
