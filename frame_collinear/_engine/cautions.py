"""The warnings and errors that follow from the first pass over the rows, whichever method was called."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._blocks.arrays import to_host
from .._blocks.coded import dense
from .._blocks.rows import Rows
from .._core.equations import constant_spanned_by
from .._core.problem import Problem
from .._core.totals import is_total
from .._design.design import Design
from .._design.messages import empty_columns, why_left_out
from .._design.selection import Selection, read_by
from .._errors import CollinError, counted, listing
from .._formula.tokens import as_name
from .._kernels.factor import Audit
from .._types import Floats, Name

LAST_ROWS = 3  # a row of totals may be followed by a blank line or a footnote


class Edges(NamedTuple):
    """The first row and the last few, as unweighted blocks. A row of totals is usually among them."""

    first: Floats
    last: Floats
    rows: int  # of the whole frame, or of the partitions merged so far

    @classmethod
    def of(cls, rows: Rows) -> "Edges":
        """The edges of one partition."""
        positions = np.append(0, np.arange(max(len(rows) - LAST_ROWS, 0), len(rows)))
        block = rows.load(rows.xp.asarray(positions), np.zeros(rows.width - 1), scaled=False)
        values = to_host(dense(block.values))
        return cls(values[:, :1], values[:, 1:], len(rows))

    def merge(self, later: "Edges") -> "Edges":
        """The edges of this partition and the next together."""
        return Edges(self.first, np.hstack([self.last, later.last])[:, -LAST_ROWS:], self.rows + later.rows)

    def totals(self, problem: Problem, weighted: bool) -> dict[int, Floats]:
        """By position, the values of each of these rows that holds the totals of all other rows."""
        positions = [0, *range(self.rows - self.last.shape[1], self.rows)]
        values = np.hstack([self.first, self.last])
        return {positions[i]: values[1:, i] for i in np.flatnonzero(is_total(problem, values, weighted))}


def refuse_faults(design: Design, audit: Audit) -> None:
    """Refuse infinities and negative weights."""
    labels, terms = design.labels, design.terms
    counts = {labels[i]: int(audit.infinite[i]) for i in np.flatnonzero(audit.infinite)}
    columns = [name for name in counts if name in design.names]
    if columns:
        raise CollinError(
            f"There is infinity in {listing(columns)}. Replace it with a missing value, or drop those rows."
        )
    if counts:  # name the simplest term, since the interactions that contain it are not finite either
        name = min(counts, key=lambda name: len(terms.variables(name)) if name in terms.products else 0)
        raise CollinError(
            f"The term {name} is not finite in {counted(counts[name], 'row')}, as with a logarithm of zero "
            "or a root of a negative number. Drop those rows, or change the term: log1p(x) takes zero."
        )
    if audit.negative:
        raise CollinError(
            f"The weights {labels[-1]!r} are negative in {counted(audit.negative, 'row')}. "
            "Weights must be zero or more; zero drops a row."
        )


def gaps_by_column(design: Design, audit: Audit) -> dict[Name, int]:
    """Count the missing values of each column.

    The pass counts them for each term. A term that reads one column stands for that column. One that reads
    several is named itself, unless one of its columns is already known to have as many gaps.
    """
    terms, selection = design.terms, design.selection
    sources = {each.label: read_by([each]) for each in (*selection.targets, selection.offset) if each}
    gaps: dict[Name, int] = {}
    for i in np.flatnonzero(audit.gaps).tolist():
        name = design.labels[i]
        if name in terms.products:
            sources[name] = terms.sources(name)
        if len(sources.get(name, ())) == 1:
            name = sources[name][0]
        gaps[name] = max(gaps.get(name, 0), int(audit.gaps[i]))
    return {
        name: count
        for name, count in gaps.items()
        if name in design.names or all(gaps.get(column) != count for column in sources.get(name, ()))
    }


def empty_in(design: Design, audit: Audit) -> list[Name]:
    """The columns that are missing in every row."""
    if audit.used:
        return []
    return [name for name, count in gaps_by_column(design, audit).items() if count == audit.dropped]


def about_gaps(design: Design, audit: Audit, unkeyed: int, refused: bool) -> list[str]:
    """The warning on dropped rows, if there are any, or the error if gaps are `refused`.

    `unkeyed` counts the rows that belong to no group, because of a gap in a column of `by=`.
    """
    if not audit.dropped and not unkeyed:
        return []
    if empty := empty_in(design, audit):
        raise empty_columns(empty)
    gaps = sorted(gaps_by_column(design, audit).items(), key=lambda item: -item[1])
    places = [f"{name!r} ({count:,})" for name, count in gaps]
    if unkeyed:
        places.append(f"the keys {listing(design.selection.by)} ({unkeyed:,})")
    what = f"{counted(audit.dropped + unkeyed, 'row')} with missing values, in {listing(places, quote=False)}"
    if refused:
        raise CollinError(f"Found {what}. Fill or drop them, or pass missing='drop'.")
    if audit.used < 2:
        raise CollinError(
            f"There are too few usable rows after dropping {what}. Fill them, or use fewer columns."
        )
    few_left = f" Only {audit.used:,} are left." if audit.dropped > audit.used else ""
    return [f"Dropped {what}.{few_left} Fill or drop them first to silence this."]


def about_left_out(selection: Selection, about_file: Sequence[str]) -> str:
    """The warning on columns that are no predictors by default. A misread file may be the cause."""
    if selection.formula is None:
        silence = "Pass columns= to choose, and to silence this."
    else:
        silence = "Subtract them in the formula to silence this."
    which = f"Left out {listing(selection.left_out, 5)}."
    return " ".join([which, why_left_out(selection.left_out), *about_file, silence])


def without_intercept(problem: Problem) -> list[str]:
    """Warnings on what a model without an intercept says, and its author may not mean."""
    terms, notes = problem.terms, list[str]()
    if problem.x.centred or problem.setting.full is not None:
        return notes
    as_usual = (name for name in terms.columns if name not in terms.products)
    if with_reference := [name for name in as_usual if len(terms.levels.get(name, ())) > 1]:
        name = with_reference[0]
        notes.append(
            f"With intercept=False, the reference level {terms.levels[name][0]!r} of {name!r} is fitted as "
            f'0. To give every level a coefficient, use a formula such as "y ~ 0 + {as_name(name)} + ...".'
        )
    if spanning := constant_spanned_by(problem):
        verb = "spans" if len(spanning) == 1 else "span"
        notes.append(
            f"With intercept=False, R² and the VIFs are uncentred, and so mislead here: {listing(spanning)} "
            f"{verb} a constant. Drop {spanning[-1]!r}, and leave intercept=True."
        )
    return notes
