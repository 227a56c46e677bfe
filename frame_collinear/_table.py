"""A result table that belongs to no frame library yet, and the joining of the tables of groups or targets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ._errors import CollinError, listing
from ._types import Floats, Ints, Name


class Texts(list[Any]):
    """A column of names or words, in which None is a missing value."""


class TextLists(list[Any]):
    """A column in which each cell is a list of names."""


class Keys(list[Any]):
    """A column of group keys. It is given the type of the frame's column of the same name."""


class Repeated(NamedTuple):
    """A long column of labels, stored as its few distinct values and each row's place among them."""

    values: Any
    codes: Ints


@dataclass
class Table:
    """The label columns, which become the index in pandas, and then the value columns.

    A numeric column is an array. One of integers or booleans cannot hold NaN, so it is masked where it is
    missing.
    """

    labels: dict[Name, Any]
    columns: dict[Name, Any]

    def __len__(self) -> int:
        return len(next(iter(self.labels.values())))

    def __getitem__(self, name: Name) -> Any:
        return self.columns[name] if name in self.columns else self.labels[name]

    def with_terms(self, names: Sequence[Name], values: Floats) -> "Table":
        """The same table with one more column for each term. `values` is rows by terms."""
        _refuse_clash([name for name in names if name in self.labels or name in self.columns])
        return Table(self.labels, self.columns | dict(zip(names, values.T, strict=True)))


class Many(NamedTuple):
    """The tables of many groups that have the same terms. Each column is an array of groups by terms."""

    groups: Ints  # the number of each group, as in `stack_groups`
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
    """A table with one row for each named number."""
    return Table({"statistic": Texts(values)}, {"value": np.array(list(values.values()), dtype=float)})


def stack_groups(
    by: Mapping[Name, Repeated],
    tables: Mapping[int, Table | None],
    terms: Sequence[Name],
    many: Many | None = None,
) -> Table:
    """Join the tables of the groups into one, in the order of their keys.

    Group i has row i of each key column in `by`. Its table is `tables[i]`, or is among the `many`. A group
    whose table is None could not be computed, and gets missing values. Groups can hold different levels of a
    categorical, and so have different columns; `terms` then gives the order of those.
    """
    examples = [table for table in tables.values() if table is not None]
    failed = len(examples) < len(tables)
    if many:
        examples.append(many.first())
    first = examples[0]
    _refuse_clash([name for name in by if name in first.labels or name in first.columns])
    blank = _blank_like(examples) if failed else first
    parts = [blank if table is None else table for table in tables.values()]
    owners = [np.full(len(part), group) for group, part in zip(tables, parts, strict=True)]
    if many:
        parts.append(many.table())
        owners.append(np.repeat(many.groups, len(many.terms)))

    sizes, group_of_row = [len(owner) for owner in owners], np.concatenate(owners)
    rank_of_group = np.argsort(np.lexsort([keys.codes for keys in by.values()][::-1]))
    order = np.argsort(rank_of_group[group_of_row], kind="stable")
    labels: dict[Name, Any] = {name: _take(keys, group_of_row[order]) for name, keys in by.items()}
    for name in first.labels:
        labels[name] = _take(_join([part.labels[name] for part in parts], sizes), order)
    columns = {}
    for name in _column_names(examples, terms):
        columns[name] = _take(_join([part.columns.get(name) for part in parts], sizes), order)
    return Table(labels, columns)


def stack_targets(tables: Mapping[Name, Table]) -> Table:
    """Join the tables of several targets into one, whose first label is the target."""
    targets = Repeated(Texts(tables), np.arange(len(tables)))
    table = stack_groups({"target": targets}, dict(enumerate(tables.values())), [])
    return Table({name: _spelt_out(label) for name, label in table.labels.items()}, table.columns)


def _column_names(tables: list[Table], terms: Sequence[Name]) -> list[Name]:
    """The value columns that any of the tables has."""
    names = list(dict.fromkeys(name for table in tables for name in table.columns))
    if any(len(table.columns) != len(names) for table in tables):
        places = {term: i for i, term in enumerate(terms)}
        names.sort(key=lambda name: places.get(name, -1))
    return names


def _spelt_out(column: Any) -> Any:
    return _take(column.values, column.codes) if isinstance(column, Repeated) else column


def _take(column: Any, rows: Ints) -> Any:
    """Some rows of a column of any kind."""
    if isinstance(column, Repeated):
        return Repeated(column.values, column.codes[rows])
    if isinstance(column, list):
        return type(column)(column[i] for i in rows.tolist())
    return column[rows]


def _blank_like(tables: list[Table]) -> Table:
    """The rows of a failed group: the labels that all other groups share, or else one row without a label."""
    first = tables[0]
    shared = all(
        list(table.labels[name]) == list(label) for table in tables for name, label in first.labels.items()
    )
    if len(first) and shared:
        return Table(first.labels, {})
    return Table({name: _missing(label, 1) for name, label in first.labels.items()}, {})


def _missing(like: Any, size: int) -> Any:
    """A column of missing values, of the same kind as another."""
    if isinstance(like, list):
        return type(like)([None] * size)
    if like.dtype.kind == "f":
        return np.full(size, np.nan)
    return np.ma.masked_array(np.zeros(size, like.dtype), mask=True)


def _join(pieces: list[Any], sizes: list[int]) -> Any:
    """One column from its pieces. A piece that is None is missing, and only the last may be `Repeated`."""
    if isinstance(last := pieces[-1], Repeated):
        values, earlier = _join([*pieces[:-1], last.values], sizes), sum(sizes[:-1])
        return Repeated(values, np.append(np.arange(earlier), earlier + last.codes))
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
