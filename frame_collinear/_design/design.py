"""The design of a call: which columns a block has, and in which order.

A block has the terms, then the targets, then the offset. Last come the levels of each categorical that occurs
only in interactions. They get no coefficients, and are there to tell which of its levels have rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import groupby
from math import prod
from typing import Any, NamedTuple

import numpy as np

from .._blocks.rows import Rows
from .._cached import cached_property
from .._core.terms import Product, Terms, Variable
from .._errors import listing
from .._kernels.fingerprint import changed
from .._sources.base import Partition
from .._types import Floats, Ints, Name
from .partitions import PartitionReader
from .rounding import Rounding
from .selection import Selection


class Segment(NamedTuple):
    """Neighbouring columns of a block: those of one product, or a run of the frame's numeric columns."""

    labels: list[Name]  # one for a product, and otherwise one for each column
    product: Product  # empty for a run of numeric columns
    width: int
    is_target: bool = False


def _level_appeared(name: Name, values: list[Any], places: dict[Any, int]) -> int:
    raise changed(f"the new level {listing(values)} of {name!r}")


@dataclass(frozen=True)
class Design:
    """All that is needed to read any partition as blocks. It is pickled and sent to where the rows are."""

    selection: Selection
    terms: Terms
    target_levels: dict[Name, list[Any]] = field(default_factory=dict)  # the labels that count as 0 and as 1
    keys: dict[Name, dict[Any, int]] = field(default_factory=dict)  # the rows of each level, in order
    # Given a column, its values that are no known level, and the known levels, this returns their place.
    unseen: Callable[[Name, list[Any], dict[Any, int]], int] = _level_appeared
    hides: bool = True  # whether blocks end in the levels of the categoricals that have no main effect

    def rows(self, partition: Partition) -> Rows:
        """The partition, ready to be read as blocks."""
        return PartitionReader(self, partition.frame).rows(partition)

    @cached_property
    def segments(self) -> list[Segment]:
        """The columns of a block, in order."""
        terms, offset, segments = self.terms, self.selection.offset, list[Segment]()
        composed = {*terms.levels, *terms.products}
        for is_composed, run in groupby(terms.columns, composed.__contains__):
            names = list(run)
            if is_composed:
                parts = ((name, part) for name in names for part in terms.parts(name))
                segments += [Segment([name], part, prod(terms.shape(part))) for name, part in parts]
            else:
                segments.append(Segment(names, (), len(names)))
        segments += [Segment([each.label], (each,), 1, is_target=True) for each in self.selection.targets]
        if offset:
            segments.append(Segment([offset.label], (offset,), 1))
        for variable in self._hidden():
            segments.append(Segment([variable.expression[1]], (variable,), terms.shape((variable,))[0]))
        return [segment for segment in segments if segment.width]

    def _hidden(self) -> list[Variable]:
        """The categoricals that occur only in interactions."""
        terms = self.terms
        if not terms.products or not self.hides:
            return []
        alone = {part[0].label for name in terms.columns for part in terms.parts(name) if len(part) == 1}
        categoricals = {
            each.label: each for each in terms.variables(*terms.columns) if each.coding != "number"
        }
        return [each._replace(coding="contrast") for each in categoricals.values() if each.label not in alone]

    @property
    def target_slots(self) -> Ints:
        """The columns of the factor that hold the targets."""
        return len(self.terms.owners) + np.arange(len(self.selection.targets))

    @property
    def offset_slot(self) -> int | None:
        """The column of the factor that holds the offset, if there is one."""
        return len(self.terms.owners) + len(self.selection.targets) if self.selection.offset else None

    @cached_property
    def level_slots(self) -> dict[Name, Ints]:
        """For each categorical, the columns of the factor that hold its levels other than the reference."""
        slots, start = dict[Name, Ints](), 0
        for segment in self.segments:
            if len(segment.product) == 1 and not segment.is_target:
                (variable,) = segment.product
                if variable.coding != "number":
                    first = start + 1 if variable.coding == "full" else start
                    slots[variable.label] = np.arange(first, start + segment.width)
            start += segment.width
        return slots

    @cached_property
    def rounding(self) -> Rounding:
        """What is known, and what has to be measured, of the rounding in each column of the factor."""
        return Rounding(self.segments, self.selection.kinds)

    @property
    def precision(self) -> Floats:
        """The relative rounding of each column of the factor, as far as the column types tell it."""
        return self.rounding.from_types

    @cached_property
    def labels(self) -> list[Name]:
        """What the user calls each column that is read: those of a block, the keys, and the weights."""
        labels: list[Name] = []
        for segment in self.segments:
            labels += segment.labels * segment.width if segment.product else segment.labels
        labels += self.required_keys
        if self.selection.weights is not None:
            labels.append(self.selection.weights)
        return labels

    @cached_property
    def names(self) -> list[Name]:
        """The frame's columns that a pass reads."""
        return self.selection.names

    @property
    def required_keys(self) -> list[Name]:
        """The keys in which a gap drops the row."""
        absorb, groups = self.selection.absorb, self.selection.groups
        return list(absorb) if groups is None or groups in absorb else [*absorb, groups]

    @cached_property
    def places(self) -> dict[tuple[str, Name], dict[Any, int]]:
        """The place of each level, by role and label. This is made once, and serves all partitions."""
        roles: dict[str, Any] = {"term": self.terms.levels, "target": self.target_levels, "key": self.keys}
        return {
            (role, label): dict(zip(levels, range(len(levels)), strict=True))
            for role, known in roles.items()
            for label, levels in known.items()
        }
