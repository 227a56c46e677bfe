"""The values of categoricals and of group keys, agreed over all partitions."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._blocks.arrays import to_host
from .._blocks.groups import Groups, Key
from .._errors import CollinError, listing
from .._frames.base import Frame
from .._passes import merge_by_key
from .._sources.base import Partition, Source
from .._types import Array, Ints, Name
from . import messages

MAX_LEVELS = 1_000
_COUNTED_ROWS = 2**20


@dataclass(frozen=True)
class Levels:
    """How often each value occurs, and the declared order if all partitions have the same one."""

    counts: dict[Any, int]  # empty once there are more than `limit`
    declared: list[Any] | None
    distinct: int  # at least
    rows: int
    gaps: int
    limit: float

    def __add__(self, other: "Levels") -> "Levels":
        counts = Counter(self.counts)
        counts.update(other.counts)
        distinct = max(len(counts), self.distinct, other.distinct)
        declared = self.declared if self.distinct else other.declared
        if self.distinct and other.distinct and self.declared != other.declared:
            declared = None
        rows, gaps = self.rows + other.rows, self.gaps + other.gaps
        return replace(
            self,
            counts={} if distinct > self.limit else counts,
            declared=declared,
            distinct=distinct,
            rows=rows,
            gaps=gaps,
        )

    def ordered(self) -> list[Any]:
        """The values that occur: in declared order, else sorted."""
        return in_order(self.counts, self.declared)


def in_order(values: Collection[Any], declared: Iterable[Any] | None) -> list[Any]:
    """Values in their declared order if that has them all, else sorted."""
    ordered = [value for value in declared or () if value in values]
    if len(ordered) == len(values):
        return ordered
    try:
        return sorted(values)
    except TypeError:
        return sorted(values, key=lambda value: (type(value).__name__, str(value)))


def _count(frame: Frame, codes: Array) -> Ints:
    """How often each code occurs, that of a gap first."""
    xp, size = frame.xp, int(codes.max()) + 2
    counts = xp.zeros(size, dtype=np.int64)
    step = max(_COUNTED_ROWS, size) if xp is np else len(codes)
    for start in range(0, len(codes), step):
        counts += xp.bincount(codes[start : start + step].astype(np.intp) + 1, minlength=size)
    return to_host(counts)


def survey(frame: Frame, name: Name, limit: float = np.inf) -> Levels:
    """The levels of one column in one partition. Beyond the `limit` they are only counted."""
    coded = frame.coded(name)
    counts = _count(frame, coded.codes)
    distinct = int(np.count_nonzero(counts[1:]))
    values = frame.labels(name) if distinct <= limit else []
    seen = {value: count for value, count in zip(values, counts[1:].tolist(), strict=False) if count}
    return Levels(seen, values if coded.declared else None, distinct, len(frame), int(counts[0]), limit)


def survey_levels(source: Source, limits: Mapping[Name, float]) -> dict[Name, Levels]:
    """The levels of some columns, each up to its limit, from one pass."""
    if not limits:
        return {}
    found = source.reduce(
        list(limits), partial(_survey, limits), partial(merge_by_key, lambda _: Levels.__add__)
    )
    if not found:
        raise messages.no_rows()
    return found


def _survey(limits: Mapping[Name, float], partition: Partition) -> dict[Name, Levels]:
    return {name: survey(partition.frame, name, limit) for name, limit in limits.items()}


def spelled(value: Any) -> str:
    """A level as text. A whole number has no decimals, whichever type it is stored in."""
    return str(int(value) if isinstance(value, float) and value % 1 == 0 else value)


def find_level(levels: Sequence[Any], wanted: Any) -> int | None:
    """The place of the level that equals `wanted`, or else of one that is spelled like it."""
    if wanted in levels:
        return levels.index(wanted)
    spellings = [spelled(level) for level in levels]
    return spellings.index(spelled(wanted)) if spelled(wanted) in spellings else None


def too_many_levels(name: Name, count: int) -> CollinError:
    """The error for a categorical beyond the limit."""
    return CollinError(
        f"{name!r} has at least {count:,} levels, and the limit for a categorical is {MAX_LEVELS:,}. Take "
        f"it as fixed effects, with model(absorb={name!r}); if it is an identifier, leave it out with "
        "columns=."
    )


def recoding(frame: Frame, name: Name, places: Mapping[Any, int]) -> tuple[Ints, list[Any]]:
    """A table from the partition's codes to `places`, and the values that it uses beyond those.

    Such a value has the place -2. The table ends in -1, which the code of a missing value picks.
    """
    table = np.array([*(places.get(value, -2) for value in frame.labels(name)), -1], dtype=np.intp)
    if not len(frame) or table.min() > -2:
        return table, []
    return table, [value for value in survey(frame, name).counts if value not in places]


def split_groups(frame: Frame, by: Sequence[Name]) -> Groups:
    """The rows of each group."""
    xp, columns = frame.xp, [frame.coded(name).codes for name in by]
    combined = columns[0]
    for codes in columns[1:]:
        pairs = combined.astype(np.int64) * (int(codes.max()) + 1) + codes
        gap = (combined < 0) | (codes < 0)
        combined = xp.where(gap, -1, xp.unique(pairs, return_inverse=True)[1])
    counts = _count(frame, combined)
    order = xp.argsort(combined.astype(np.int16) if len(counts) < 2**15 else combined, kind="stable")
    filled = 1 + np.flatnonzero(counts[1:])
    starts = np.cumsum(counts)[filled] - counts[filled]
    first, parts = order[xp.asarray(starts)], []
    for name, codes in zip(by, columns, strict=True):
        values = frame.labels(name)
        parts.append([values[code] for code in to_host(codes[first]).tolist()])
    return Groups(list(zip(*parts, strict=True)), order, starts, counts[filled], int(counts[0]))


def key_order(keys: Sequence[Key], declared: Sequence[list[Any] | None]) -> tuple[list[list[Any]], Ints]:
    """For each part of the keys its values in order, and each key's places among them."""
    values, places = [], []
    for part, order in zip(zip(*keys, strict=True), declared, strict=True):
        values.append(in_order(set(part), order))
        place = dict(zip(values[-1], range(len(values[-1])), strict=True))
        places.append(list(map(place.__getitem__, part)))
    return values, np.array(places)


def describe_keys(keys: Iterable[Key], most: int = 8) -> str:
    """Groups, as the user would write them."""
    return listing((key[0] if len(key) == 1 else key for key in keys), most)
