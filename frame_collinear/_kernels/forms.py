"""Leverages of rows that have few entries among many terms.

With B the components of the fit and k the shares that a lambda keeps, the leverage of a row z is z' M z,
where M = B' diag(k) B. Scores would cost a row as much as it has terms. This form needs only the cells of M
that pair the row's own entries, but it loses the digits that a Gram matrix loses.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np

from .._blocks.coded import Coded, Values, project
from .._blocks.rows import Rows
from .._types import Floats

MOST_CELLS = 20_000_000  # of the tables
PAIRS_A_ROW = 100  # so many cells of a table cost as much as the scores of one row


class Forms:
    """`kept` has a row for each lambda. The tables are made when the first block comes."""

    def __init__(self, components: Floats, kept: Floats, rows: int) -> None:
        self._components, self.kept, self._rows = components, kept, rows
        self._tables: tuple[Floats, Floats, list[Floats]] | None = None

    def suits(self, rows: Rows) -> bool:
        """Whether it can serve these rows, and is quicker than scores."""
        layout = rows.layout
        if layout is None or rows.xp is not np:
            return False
        (count, depth), widths = self.kept.shape, [at.stop - at.start for at in layout.entries]
        cells = count * (sum(a * b for a, b in combinations(widths, 2)) + layout.width * len(layout.places))
        return cells < min(MOST_CELLS, PAIRS_A_ROW * self._rows) and count * len(layout.places) < 2 * depth

    def _tabulate(self, values: Coded) -> tuple[Floats, Floats, list[Floats]]:
        places, kept, basis = values.layout.places, self.kept, self._components.copy()
        basis[:, 0] -= basis @ values.shift
        mixed = 2 * np.concatenate([(basis[:, places].T * shares) @ basis for shares in kept])
        mixed[:, places] /= 2
        pairs = [
            np.stack([((2 * basis[:, at].T * shares) @ basis[:, to]).ravel() for shares in kept], axis=1)
            for at, to in combinations(values.layout.entries, 2)
        ]
        return np.asfortranarray(mixed), np.square(basis).T @ kept.T, pairs

    def leverages(self, values: Values) -> Floats:
        """Lambdas by rows."""
        assert isinstance(values, Coded)
        mixed, squares, pairs = self._tables = self._tables or self._tabulate(values)
        (depth, count), entries = values.numbers.shape, values.entries()
        halves = project(mixed, replace(values, shift=0 * values.shift)).T.reshape(count, -1, depth)
        found = (halves @ np.ascontiguousarray(values.numbers.T)[:, :, None])[:, :, 0]
        for at, cells, entry in entries:
            found += squares.take(cells + at.start, axis=0) * (entry * entry)[:, None]
        for table, ((_, cells, entry), (to, others, second)) in zip(
            pairs, combinations(entries, 2), strict=True
        ):
            found += table.take(cells * (to.stop - to.start) + others, axis=0) * (entry * second)[:, None]
        return found.T
