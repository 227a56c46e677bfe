"""The terms of a design: one for a number, and one for each level of a categorical but the reference level.

A *term* has one coefficient. A *column* is what `vif` has a row for: a column of the frame, or something like
`a:g` in a formula. It owns one term or several. A formula's column is made of one or more *products* of
variables, which `_formula.coding` chooses so that the design has full rank.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._blocks.expressions import Expression, columns_of
from .._cached import cached_property
from .._types import Bools, Floats, Ints, Name

INTERCEPT = "(intercept)"
MISSING = "(missing)"  # the level that a gap becomes under missing="level"
_UNCOUNTED = 2**40  # a width far beyond every limit, at which counting stops so that sums fit in int64


class Variable(NamedTuple):
    """A number or a categorical, as it enters a product."""

    label: Name
    expression: Expression  # for a categorical, this is its column
    coding: str = "number"  # for a categorical, "contrast" leaves out the reference level and "full" does not


Product: TypeAlias = tuple[Variable, ...]


@dataclass(frozen=True)
class Crossed:
    """The name of a key whose levels are the combinations of several columns, as in `| state:year`.

    Each of its levels is a tuple with one label for each column.
    """

    columns: tuple[Name, ...]

    def __str__(self) -> str:
        return ":".join(map(str, self.columns))

    def __repr__(self) -> str:
        return repr(str(self))


def uncrossed(names: Iterable[Name]) -> list[Name]:
    """The distinct columns of the frame behind some names, of which any may be `Crossed`."""
    columns = (name.columns if isinstance(name, Crossed) else (name,) for name in names)
    return list(dict.fromkeys(column for some in columns for column in some))


class _Cell(NamedTuple):
    """One term of a column."""

    part: int  # which of the column's products it belongs to
    choices: tuple[Any, ...]  # a level or a degree for each variable of that product


@dataclass(frozen=True)
class Terms:
    """The predictor columns, and how each is coded as terms."""

    columns: list[Name]
    levels: dict[Name, list[Any]]  # by the label of each categorical variable, with the reference level first
    # The products of each column, except for a column of the frame that is coded in the usual way.
    products: dict[Name, tuple[Product, ...]] = field(default_factory=dict)

    @property
    def plain(self) -> bool:
        """Whether each column is one numeric column of the frame."""
        return not self.levels and not self.products

    def parts(self, name: Name) -> tuple[Product, ...]:
        """The products that make a column."""
        if name in self.products:
            return self.products[name]
        return ((Variable(name, ("column", name), "contrast" if name in self.levels else "number"),),)

    def variables(self, *names: Name) -> list[Variable]:
        """The variables of some columns."""
        return [variable for name in names for part in self.parts(name) for variable in part]

    def sources(self, *names: Name) -> list[Name]:
        """The frame's columns behind some columns."""
        if not self.products:
            return list(names)
        return uncrossed(columns_of(*(variable.expression for variable in self.variables(*names))))

    def is_numeric(self, name: Name) -> bool:
        """Whether a column is made without any categorical."""
        return all(variable.coding == "number" for variable in self.variables(name))

    def is_column(self, name: Name) -> bool:
        """Whether a column is one of the frame's, as it is."""
        return name not in self.products or [v.expression for v in self.variables(name)] == [("column", name)]

    def choices(self, variable: Variable, alone: bool) -> Sequence[Any]:
        """The levels of a categorical, or the degrees of a polynomial, that have a term.

        A categorical with one level has no contrast. If it stands `alone`, outside any interaction, it keeps
        that level as a constant term, so that the user sees what became of it.
        """
        if variable.coding == "number":
            return range(1, variable.expression[2] + 1) if variable.expression[0] == "poly" else (None,)
        levels = self.levels[variable.label]
        return levels if variable.coding == "full" or (alone and len(levels) == 1) else levels[1:]

    def shape(self, part: Product) -> list[int]:
        """The number of choices of each variable of a product. Among its terms the first varies fastest."""
        return [len(self.choices(variable, len(part) == 1)) for variable in part]

    def _cells(self, name: Name) -> list[_Cell]:
        """The terms of a column, in order."""
        return [
            _Cell(i, choices[::-1])
            for i, part in enumerate(self.parts(name))
            for choices in product(*(self.choices(variable, len(part) == 1) for variable in part[::-1]))
        ]

    @cached_property
    def widths(self) -> Ints:
        """The number of terms of each column."""
        if self.plain:
            return np.ones(len(self.columns), dtype=int)
        widths = [sum(prod(self.shape(part)) for part in self.parts(name)) for name in self.columns]
        return np.array([min(width, _UNCOUNTED) for width in widths], dtype=int)

    @cached_property
    def owners(self) -> Ints:
        """The column of each term."""
        return np.repeat(np.arange(len(self.columns)), self.widths)

    @cached_property
    def starts(self) -> Ints:
        """The first term of each column."""
        return np.cumsum(self.widths) - self.widths

    @cached_property
    def names(self) -> list[Name]:
        """The label of each term, such as `x`, `g[b]` or `x:g[b]`."""
        if self.plain:
            return self.columns
        names: list[Name] = []
        for name in self.columns:
            parts = self.parts(name)
            for cell in self._cells(name):
                words = list(map(_word, parts[cell.part], cell.choices))
                names.append(words[0] if len(words) == 1 else ":".join(map(str, words)))
        return names

    def of(self, *columns: int) -> Ints:
        """The terms of some columns, in the order given."""
        chosen = np.array(columns, dtype=int)
        widths = self.widths[chosen]
        starts_in_result = np.cumsum(widths) - widths
        return np.arange(widths.sum()) + np.repeat(self.starts[chosen] - starts_in_result, widths)

    def select(self, columns: Sequence[int]) -> "Terms":
        """Keep some of the columns, in the order given."""
        names = [self.columns[i] for i in columns]
        if self.plain:
            return Terms(names, {})
        levels = {v.label: self.levels[v.label] for v in self.variables(*names) if v.coding != "number"}
        return Terms(names, levels, {name: self.products[name] for name in names if name in self.products})

    def without_empty_columns(self) -> "Terms":
        """Leave out each interaction that has no term, because a categorical in it has only one level."""
        return self if self.widths.all() else self.select(np.flatnonzero(self.widths).tolist())

    def with_levels(self, seen: Mapping[Name, Bools]) -> tuple["Terms", Ints, Floats]:
        """Leave out the levels that no row has. `seen` tells which have rows, with the reference first.

        Returns the remaining terms, their places among the present terms, and a constant to add to each.
        The constant is 1 where only the reference level remains: it has no place of its own, and so its term
        is read as another level's column of zeros, plus one.
        """
        count = len(self.owners)
        levels = {
            label: [level for level, is_seen in zip(known, seen[label], strict=False) if is_seen]
            for label, known in self.levels.items()
        }
        if all(len(levels[label]) == len(known) > 1 for label, known in self.levels.items()):
            return self, np.arange(count), np.zeros(count)
        terms = Terms(self.columns, levels, self.products).without_empty_columns()
        starts = dict(zip(self.columns, self.starts.tolist(), strict=True))
        places, constants = [], []
        for name in terms.columns:
            earlier_places = {cell: i for i, cell in enumerate(self._cells(name))}
            for cell in terms._cells(name):
                first, *others = self.parts(name)[cell.part]
                is_main_effect = first.coding == "contrast" and not others
                is_reference = is_main_effect and cell.choices[0] == self.levels[first.label][0]
                places.append(starts[name] + (0 if is_reference else earlier_places[cell]))
                constants.append(float(is_reference))
        return terms, np.array(places, dtype=int), np.array(constants)


def _word(variable: Variable, choice: Any) -> Name:
    """What one variable contributes to the label of a term."""
    if variable.coding == "number":
        return variable.label if choice is None else f"{variable.label}[{choice}]"
    return f"{variable.expression[1]}[{choice}]"
