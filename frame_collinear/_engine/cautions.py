"""Warnings that follow from the first pass, whichever method was called."""

from typing import NamedTuple

import numpy as np

from .._blocks.arrays import to_host
from .._blocks.coded import dense
from .._blocks.rows import Rows
from .._core.equations import constant_spanned_by
from .._core.problem import Problem
from .._core.totals import is_total
from .._design.design import Design
from .._design.messages import empty_columns
from .._errors import CollinError, counted, listing
from .._kernels.factor import Audit
from .._types import Floats, Name

LAST_ROWS = 3


class Edges(NamedTuple):
    """The first row and the last few, as unweighted blocks, among which a row of totals usually is."""

    first: Floats
    last: Floats
    rows: int

    @classmethod
    def of(cls, rows: Rows) -> "Edges":
        """Of one partition."""
        positions = np.append(0, np.arange(max(len(rows) - LAST_ROWS, 0), len(rows)))
        block = rows.load(rows.xp.asarray(positions), np.zeros(rows.width - 1), scaled=False)
        values = to_host(dense(block.values))
        return cls(values[:, :1], values[:, 1:], len(rows))

    def merge(self, later: "Edges") -> "Edges":
        """Of two partitions."""
        return Edges(self.first, np.hstack([self.last, later.last])[:, -LAST_ROWS:], self.rows + later.rows)

    def totals(self, problem: Problem, weighted: bool) -> dict[int, Floats]:
        """By position, the values of those that hold the totals of the other rows."""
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
    if counts:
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
    """The missing values of each column. A term of a formula is named only if its columns are not."""
    gaps: dict[Name, int] = {}
    for i in np.flatnonzero(audit.gaps).tolist():
        name = design.labels[i]
        sources = design.terms.sources(name) if name in design.terms.products else [name]
        name = sources[0] if len(sources) == 1 else name
        gaps[name] = max(gaps.get(name, 0), int(audit.gaps[i]))
    derived = [name for name in gaps if name not in design.names and name in design.terms.products]
    repeats = [
        name for name in derived if any(gaps.get(own) == gaps[name] for own in design.terms.sources(name))
    ]
    return {name: count for name, count in gaps.items() if name not in repeats}


def about_gaps(design: Design, audit: Audit, unkeyed: int, refused: bool) -> list[str]:
    """The warning on dropped rows, if there are any."""
    if not audit.dropped and not unkeyed:
        return []
    gaps = gaps_by_column(design, audit)
    if not audit.used and (empty := [name for name, count in gaps.items() if count == audit.dropped]):
        raise empty_columns(empty)
    places = [f"{name!r} ({count:,})" for name, count in sorted(gaps.items(), key=lambda item: -item[1])]
    places += [f"the keys {listing(design.selection.by)} ({unkeyed:,})"] * bool(unkeyed)
    what = f"{counted(audit.dropped + unkeyed, 'row')} with missing values, in {listing(places, quote=False)}"
    if refused:
        raise CollinError(f"Found {what}. Fill or drop them, or pass missing='drop'.")
    if audit.used < 2:
        raise CollinError(
            f"There are too few usable rows after dropping {what}. Fill them, or use fewer columns."
        )
    left = f" Only {audit.used:,} are left." * (audit.dropped > audit.used)
    return [f"Dropped {what}.{left} Fill or drop them first to silence this."]


def without_intercept(problem: Problem) -> list[str]:
    """What a model without an intercept may not mean to say."""
    terms, notes = problem.terms, list[str]()
    if problem.x.centred or problem.setting.full is not None:
        return notes
    if cut := [
        name for name in terms.columns if len(terms.levels.get(name, ())) > 1 and name not in terms.products
    ]:
        name = str(cut[0]) if str(cut[0]).isidentifier() else f"`{cut[0]}`"
        notes.append(
            f"With intercept=False, the reference level {terms.levels[cut[0]][0]!r} of {cut[0]!r} is "
            "fitted as 0. "
            f'To give every level a coefficient, use a formula that starts "y ~ 0 + {name} + ...".'
        )
    if spanning := constant_spanned_by(problem):
        notes.append(
            f"With intercept=False, R² and the VIFs are uncentred, and so mislead here: {listing(spanning)} "
            f"span{'s' * (len(spanning) == 1)} a constant. Drop {spanning[-1]!r}, and leave intercept=True."
        )
    return notes
