"""The changes that a step can make to a frame. They belong to no frame library.

`Report.apply` runs the very edits that `Report.code` spells, so the two cannot disagree.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from .._blocks.expressions import Expression, columns_of
from .._errors import CollinError, listing
from .._frames.spelling import Spelling, Spelt, spelling_of
from .._sources import open_source
from .._types import Name


@dataclass(frozen=True)
class Drop:
    """Drop some columns."""

    names: tuple[Name, ...]


@dataclass(frozen=True)
class Compute:
    """Set a column to arithmetic on columns."""

    name: str
    expression: Expression

    @property
    def reads(self) -> list[Name]:
        return columns_of(self.expression)

    def spelt(self, spelling: Spelling) -> Spelt:
        return spelling.compute(self.name, self.expression)


@dataclass(frozen=True)
class Merge:
    """Replace one level of some categoricals, or their gaps if `level` is None, by another level."""

    names: tuple[str, ...]
    level: Any
    into: Any

    @property
    def reads(self) -> list[Name]:
        return list(self.names)

    def spelt(self, spelling: Spelling) -> Spelt:
        return spelling.merge(self.names, self.level, self.into)


@dataclass(frozen=True)
class AsLabels:
    """Make categoricals of some columns of whole numbers."""

    names: tuple[str, ...]

    @property
    def reads(self) -> list[Name]:
        return list(self.names)

    def spelt(self, spelling: Spelling) -> Spelt:
        return spelling.as_labels(self.names)


@dataclass(frozen=True)
class DropTotals:
    """Drop the rows in which a column is beyond a limit that only a total reaches."""

    name: str
    limit: float

    @property
    def reads(self) -> list[Name]:
        return [self.name]

    def spelt(self, spelling: Spelling) -> Spelt:
        return spelling.keep_rows(self.name, self.limit)


Edit: TypeAlias = Drop | Compute | Merge | AsLabels | DropTotals


def tidied(edits: Iterable[Edit]) -> list[Edit]:
    """Gather all drops into one at the end, and leave out the edits of columns that are dropped anyway."""
    edits = list(edits)
    dropped = [name for edit in edits if isinstance(edit, Drop) for name in edit.names]
    kept: list[Edit] = []
    read_later: set[Name] = set()
    for edit in reversed(edits):
        if isinstance(edit, Merge | AsLabels):
            edit = replace(edit, names=tuple(name for name in edit.names if name not in dropped))
        is_void = isinstance(edit, Compute) and edit.name in dropped and edit.name not in read_later
        if not isinstance(edit, Drop) and edit.reads and not is_void:
            kept.insert(0, edit)
            read_later.update(edit.reads)
    return [*kept, Drop(tuple(dropped))] if dropped else kept


def edited(frame: Any, edits: Sequence[Edit]) -> Any:
    """Return a new frame with the edits made. A column that is to be dropped may already be absent."""
    frame = open_source(frame).snapshot()  # which also makes a frame of an array
    for edit in edits:
        source = open_source(frame)
        if isinstance(edit, Drop):
            with source.context():
                frame = source.drop([name for name in edit.names if name in source.frame.places])
        elif absent := [name for name in edit.reads if name not in source.frame.places]:
            raise CollinError(
                f"The frame lacks {listing(absent)}, which the recipe needs. Add what is absent."
            )
        else:
            frame = edit.spelt(spelling_of(source.frame.library)).run(frame)
    return frame


def calls(edits: Sequence[Edit], spelling: Spelling, columns: Sequence[Name]) -> list[str]:
    """Spell the edits as method calls on a frame that has these columns."""
    spelt, present = [], list(columns)
    for edit in edits:
        if isinstance(edit, Drop):
            unwanted = set(edit.names)
            if names := [name for name in present if name in unwanted]:
                spelt.append(spelling.drop(names, columns))
        else:
            spelt.append(edit.spelt(spelling).code)
            if isinstance(edit, Compute) and edit.name not in present:
                present.append(edit.name)
    return spelt
