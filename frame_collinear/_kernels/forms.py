"""Compute leverages as quadratic forms, for designs with categoricals of many levels.

Let the rows of B be the components of the fit, and k the shares of them that a lambda keeps. The leverage of
a row z is then z' M z, where M = B' diag(k) B. A row of dummies has few entries that are not zero, so this
needs only the few cells of M that pair them, where its scores would cost as much as there are terms. It
loses the digits that a Gram matrix loses, and so serves only well-conditioned designs.
"""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._blocks.coded import Coded, Values, project
from .._blocks.rows import Rows
from .._types import Floats

# The tables may take 160 MB.
MOST_CELLS = 20_000_000
# Making so many cells of a table costs about as much as the scores of one row.
PAIRS_A_ROW = 100


class _Tables(NamedTuple):
    """The cells of M for each lambda, by the kinds of column that they pair. Those that occur twice in
    z' M z are doubled.
    """

    with_dense: Floats  # (lambdas times dense columns) by all columns
    diagonal: Floats  # columns by lambdas
    between_coded: list[Floats]  # for each two categoricals: pairs of levels by lambdas


class Forms:
    """The forms of some lambdas, one for each row of `kept`. Their tables are made for the first block."""

    def __init__(self, components: Floats, kept: Floats, rows: int) -> None:
        self._components, self.kept, self._rows = components, kept, rows
        self._tables: _Tables | None = None

    def suits(self, rows: Rows) -> bool:
        """Whether it can serve these rows, and is quicker than scores."""
        layout = rows.layout
        if layout is None or rows.xp is not np:
            return False
        (lambdas, components), dense = self.kept.shape, len(layout.places)
        levels = [at.stop - at.start for at in layout.entries]
        cells = lambdas * (sum(a * b for a, b in combinations(levels, 2)) + layout.width * dense)
        tables_are_small = cells < min(MOST_CELLS, PAIRS_A_ROW * self._rows)
        return tables_are_small and lambdas * dense < 2 * components  # the work for each row, either way

    def _tabulate(self, values: Coded) -> _Tables:
        places, kept, basis = values.layout.places, self.kept, self._components.copy()
        basis[:, 0] -= basis @ values.shift  # so that the coded columns need no shift, and stay sparse
        mixed = 2 * np.concatenate([(basis[:, places].T * shares) @ basis for shares in kept])
        mixed[:, places] /= 2
        pairs = [
            np.stack([((2 * basis[:, at].T * shares) @ basis[:, to]).ravel() for shares in kept], axis=1)
            for at, to in combinations(values.layout.entries, 2)
        ]
        return _Tables(np.asfortranarray(mixed), np.square(basis).T @ kept.T, pairs)

    def leverages(self, values: Values) -> Floats:
        """The leverages of a coded block, lambdas by rows."""
        assert isinstance(values, Coded)
        if self._tables is None:
            self._tables = self._tabulate(values)
        mixed, squares, pairs = self._tables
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
