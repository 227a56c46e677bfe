"""A result table that belongs to no frame library yet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ._errors import CollinError, listing
from ._types import Floats, Ints, Name


class Texts(list[Any]):
    """A column of names or words; None is missing."""


class TextLists(list[Any]):
    """A column in which each cell is a list of names."""


class Keys(list[Any]):
    """A column of group keys, which keeps the type of the frame's column of the same name."""


class Repeated(NamedTuple):
    """A label column of many rows, as positions in a list of few values."""

    values: Any
    codes: Ints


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


class Many(NamedTuple):
    """The tables of many groups that have the same terms. Each column is an array of groups by terms."""

    groups: Ints
    terms: list[Name]
    columns: dict[Name, Any]

    def first(self) -> Table:
        """The table of the first group."""
        return Table({"term": Texts(self.terms)}, {name: values[0] for name, values in self.columns.items()})

    def table(self) -> Table:
        """All the tables, one below the other."""
        terms = Repeated(Texts(self.terms), np.tile(np.arange(len(self.terms)), len(self.groups)))
        return Table({"term": terms}, {name: values.ravel() for name, values in self.columns.items()})


def statistics(values: dict[str, float]) -> Table:
    """Named numbers as a table of one column."""
    return Table({"statistic": Texts(values)}, {"value": np.array(list(values.values()), dtype=float)})


def stack_groups(
    by: Mapping[Name, Repeated],
    tables: Mapping[int, Table | None],
    terms: Sequence[Name],
    many: Many | None = None,
) -> Table:
    """One table from those of the groups, which are numbered as the rows of the keys `by`.

    A group without a table gets missing values. Groups can differ in the levels that they hold, and so in
    their columns: `terms` gives the order.
    """
    done = [table for table in tables.values() if table is not None] + ([many.first()] if many else [])
    _refuse_clash([name for name in by if name in done[0].labels or name in done[0].columns])
    blank = _blank_like(done) if len(done) < len(tables) + bool(many) else done[0]
    parts = [blank if table is None else table for table in tables.values()]
    owners = [np.full(len(part), group) for group, part in zip(tables, parts, strict=True)]
    if many:
        parts, owners = [*parts, many.table()], [*owners, np.repeat(many.groups, len(done[-1]))]
    sizes, groups = list(map(len, owners)), np.concatenate(owners)
    rank = np.argsort(np.lexsort([keys.codes for keys in by.values()][::-1]))[groups]
    order = np.argsort(rank, kind="stable")
    labels: dict[Name, Any] = {name: _take(keys, groups[order]) for name, keys in by.items()}
    for name in done[0].labels:
        labels[name] = _take(_join([part.labels[name] for part in parts], sizes), order)
    names = list(dict.fromkeys(name for table in done for name in table.columns))
    if any(len(table.columns) != len(names) for table in done):
        place = {term: i for i, term in enumerate(terms)}
        names.sort(key=lambda name: place.get(name, -1))
    return Table(
        labels,
        {name: _take(_join([part.columns.get(name) for part in parts], sizes), order) for name in names},
    )


def stack_targets(tables: Mapping[Name, Table]) -> Table:
    """One table from those of several targets."""
    targets = Repeated(Texts(tables), np.arange(len(tables)))
    table = stack_groups({"target": targets}, dict(enumerate(tables.values())), [])
    return Table({name: _spelt_out(label) for name, label in table.labels.items()}, table.columns)


def _spelt_out(column: Any) -> Any:
    return _take(column.values, column.codes) if isinstance(column, Repeated) else column


def _take(column: Any, rows: Ints) -> Any:
    if isinstance(column, Repeated):
        return Repeated(column.values, column.codes[rows])
    return type(column)(column[i] for i in rows.tolist()) if isinstance(column, list) else column[rows]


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
    if isinstance(last := pieces[-1], Repeated):
        values, own = _join([*pieces[:-1], last.values], sizes), sum(sizes[:-1])
        return Repeated(values, np.append(np.arange(own), own + last.codes))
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
