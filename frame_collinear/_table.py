"""A result table that belongs to no frame library yet."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._errors import CollinError, listing
from ._types import Floats, Name


class Texts(list[Any]):
    """A column of names or words; None is missing."""


class TextLists(list[Any]):
    """A column in which each cell is a list of names."""


class Keys(list[Any]):
    """A column of group keys, which keeps the type of the frame's column of the same name."""


@dataclass
class Table:
    """Label columns, then value columns. A numeric column is an array, masked where it cannot be NaN."""

    labels: dict[Name, Any]
    columns: dict[Name, Any]

    def __len__(self) -> int:
        return len(next(iter(self.labels.values())))

    def __getitem__(self, name: Name) -> Any:
        return self.columns[name] if name in self.columns else self.labels[name]

    def with_terms(self, names: Sequence[Name], values: Floats) -> "Table":
        """Add a column for each term."""
        _refuse_clash([name for name in names if name in self.labels or name in self.columns])
        return Table(self.labels, self.columns | dict(zip(names, values.T, strict=True)))


def statistics(values: dict[str, float]) -> Table:
    """Named numbers as a table of one column."""
    return Table({"statistic": Texts(values)}, {"value": np.array(list(values.values()), dtype=float)})


def stack_groups(
    by: Sequence[Name], tables: dict[tuple[Any, ...], Table | None], terms: Sequence[Name]
) -> Table:
    """One table from those of the groups. A group without one gets missing values.

    Groups can differ in the levels that they hold, and so in their columns: `terms` gives the order.
    """
    done = [table for table in tables.values() if table is not None]
    _refuse_clash([name for name in by if name in done[0].labels or name in done[0].columns])
    blank = _blank_like(done)
    parts = [blank if table is None else table for table in tables.values()]
    sizes = [len(part) for part in parts]
    labels: dict[Name, Any] = {
        name: Keys(key[i] for key, size in zip(tables, sizes, strict=True) for _ in range(size))
        for i, name in enumerate(by)
    }
    for name in blank.labels:
        labels[name] = _join([part.labels[name] for part in parts], sizes)
    names = list(dict.fromkeys(name for table in done for name in table.columns))
    if any(len(table.columns) != len(names) for table in done):
        place = {term: i for i, term in enumerate(terms)}
        names.sort(key=lambda name: place.get(name, -1))
    return Table(labels, {name: _join([part.columns.get(name) for part in parts], sizes) for name in names})


def _blank_like(tables: list[Table]) -> Table:
    """The rows of a failed group: the labels that the others share, else a single unlabelled row."""
    first = tables[0]
    if len(first) and all(
        list(table.labels[name]) == list(label) for table in tables for name, label in first.labels.items()
    ):
        return Table(first.labels, {})
    return Table({name: _missing(label, 1) for name, label in first.labels.items()}, {})


def _missing(like: Any, size: int) -> Any:
    if isinstance(like, list):
        return type(like)([None] * size)
    if like.dtype.kind == "f":
        return np.full(size, np.nan)
    return np.ma.masked_array(np.zeros(size, like.dtype), mask=True)


def _join(pieces: list[Any], sizes: list[int]) -> Any:
    like = next(piece for piece in pieces if piece is not None)
    pieces = [_missing(like, n) if piece is None else piece for piece, n in zip(pieces, sizes, strict=True)]
    if isinstance(like, list):
        return type(like)(cell for piece in pieces for cell in piece)
    masked = any(isinstance(piece, np.ma.MaskedArray) for piece in pieces)
    join: Any = np.ma.concatenate if masked else np.concatenate
    return join(pieces)


def _refuse_clash(names: list[Name]) -> None:
    if names:
        raise CollinError(
            f"This result has a column of its own called {listing(names)}, and so has the frame. "
            "Rename the frame's column first."
        )
