"""The levels of categoricals, of keys and of the groups of `by=`, agreed over all partitions.

Each partition numbers the values of a column in its own way. A survey finds the levels of the whole frame,
and `recoding` then translates a partition's codes into places among those levels.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._blocks.arrays import count_by, to_host
from .._blocks.groups import Groups, Key
from .._blocks.labels import find_levels
from .._core.terms import Crossed, uncrossed
from .._errors import listing
from .._frames.base import Frame
from .._passes import merge_by_key
from .._sources.base import Partition, Source
from .._types import Array, Ints, Name
from . import messages

MAX_LEVELS = 1_000  # of a categorical; each level is a row and a column of the factor, unlike a fixed effect
UNKNOWN = -2  # the place of a value that is no known level; that of a gap is -1
_COUNTED_ROWS = 2**20  # at a time, since counting needs a copy of the codes in 64 bits


@dataclass(frozen=True)
class Levels:
    """The values of a column, as found in one partition or merged from several."""

    counts: dict[Any, int]  # the rows of each value; empty once there are more values than `limit`
    declared: list[Any] | None  # the order that the user gave the values, if all partitions have the same
    distinct: int  # the number of values; beyond `limit` it is a lower bound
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
        kept = {} if distinct > self.limit else counts
        return Levels(kept, declared, distinct, self.rows + other.rows, self.gaps + other.gaps, self.limit)

    def ordered(self) -> list[Any]:
        """The values that occur, in their declared order or else sorted."""
        return in_order(self.counts, self.declared)

    def sizes(self) -> dict[Any, int]:
        """The number of rows of each value, in order."""
        return {value: self.counts[value] for value in self.ordered()}


def in_order(values: Collection[Any], declared: Iterable[Any] | None) -> list[Any]:
    """Put values in their declared order if that has them all, and otherwise sort them."""
    ordered = [value for value in declared or () if value in values]
    if len(ordered) == len(values):
        return ordered
    try:
        return sorted(values)
    except TypeError:  # text among numbers
        return sorted(values, key=lambda value: (type(value).__name__, str(value)))


def spelled(value: Any) -> str:
    """A level as a user would type it: a whole number without decimals, and a day without its midnight."""
    if isinstance(value, float) and value % 1 == 0:
        return str(int(value))
    return str(value).removesuffix(" 00:00:00")


def is_spelled(level: Any, text: str) -> bool:
    """Whether `text` is a way to write the level."""
    return text in (str(level), spelled(level))


def find_level(levels: Sequence[Any], wanted: Any) -> int | None:
    """The place of the level that equals `wanted`, or else of one that is spelled like it."""
    if wanted in levels:
        return levels.index(wanted)
    return next((i for i, level in enumerate(levels) if is_spelled(level, spelled(wanted))), None)


def codes_of(frame: Frame, name: Name) -> Array:
    """The partition's own code for each row's value, with -1 for a gap. The name may be `Crossed`."""
    return frame.once(_cross, name.columns)[0] if isinstance(name, Crossed) else frame.coded(name).codes


def labels_of(frame: Frame, name: Name) -> list[Any]:
    """The value that each of those codes stands for."""
    return frame.once(_cross, name.columns)[1] if isinstance(name, Crossed) else frame.labels(name)


def _cross(frame: Frame, columns: Sequence[Name]) -> tuple[Array, list[Key]]:
    """Code the combinations of some columns' values. Returns the codes, and the combination of each code."""
    xp, codes = frame.xp, frame.coded(columns[0]).codes
    keys: list[Key] = [(label,) for label in frame.labels(columns[0])]
    for name in columns[1:]:
        own, labels = frame.coded(name).codes, frame.labels(name)
        pairs = xp.where((codes < 0) | (own < 0), -1, codes.astype(np.int64) * len(labels) + own)
        distinct, codes = xp.unique(pairs, return_inverse=True)
        found = to_host(distinct).tolist()
        if found[:1] == [-1]:
            found, codes = found[1:], codes - 1
        keys = [(*keys[pair // len(labels)], labels[pair % len(labels)]) for pair in found]
    return codes, keys


def _count(frame: Frame, codes: Array) -> Ints:
    """How often each code occurs. The count of gaps comes first."""
    xp, size = frame.xp, int(codes.max()) + 2
    counts = xp.zeros(size, dtype=np.int64)
    step = max(_COUNTED_ROWS, size) if xp is np else len(codes)
    for start in range(0, len(codes), step):
        counts += count_by(codes[start : start + step].astype(np.intp) + 1, size)
    return to_host(counts)


def survey(frame: Frame, name: Name, limit: float = np.inf) -> Levels:
    """The levels of one column in one partition. If there are more than `limit`, they are only counted."""
    counts = _count(frame, codes_of(frame, name))
    distinct = int(np.count_nonzero(counts[1:]))
    values = labels_of(frame, name) if distinct <= limit else []
    seen = {value: count for value, count in zip(values, counts[1:].tolist(), strict=False) if count}
    is_declared = not isinstance(name, Crossed) and frame.coded(name).declared
    return Levels(seen, values if is_declared else None, distinct, len(frame), int(counts[0]), limit)


def survey_levels(source: Source, limits: Mapping[Name, float]) -> dict[Name, Levels]:
    """The levels of some columns of the whole frame, each up to its limit. This takes one pass."""
    if not limits:
        return {}
    merge = partial(merge_by_key, lambda _: Levels.__add__)
    found = source.reduce(uncrossed(limits), partial(_survey_each, limits), merge)
    if not found:
        raise messages.no_rows()
    return found


def _survey_each(limits: Mapping[Name, float], partition: Partition) -> dict[Name, Levels]:
    return {name: survey(partition.frame, name, limit) for name, limit in limits.items()}


def recoding(frame: Frame, name: Name, places: Mapping[Any, int]) -> tuple[Ints, list[Any]]:
    """Return a table from the partition's codes to `places`, and the values of its rows that have no place.

    The table has `UNKNOWN` for such a value. It ends in -1, which is what the code -1 of a gap picks.
    """
    labels = labels_of(frame, name)
    found = (
        _find_crossed(labels, places) if isinstance(name, Crossed) else find_levels(labels, places, UNKNOWN)
    )
    table = np.array([*found, -1], dtype=np.intp)
    if not len(frame) or table.min() > UNKNOWN:
        return table, []
    counts = _count(frame, codes_of(frame, name))[1:].tolist()  # a declared category may have no rows
    unknown = zip(labels, found, counts, strict=False)
    return table, [label for label, place, count in unknown if place == UNKNOWN and count]


def _find_crossed(keys: Sequence[Key], places: Mapping[Any, int]) -> list[int]:
    """`find_levels` for tuples. Each part is matched by itself, since it may be a date of another type."""
    found = [places.get(key, UNKNOWN) for key in keys]
    if UNKNOWN not in found:
        return found
    known = [key for key in places if isinstance(key, tuple) and len(key) == len(keys[0])]
    parts = []
    for i in range(len(keys[0])):
        values = list(dict.fromkeys(key[i] for key in known))
        matches = find_levels([key[i] for key in keys], {v: at for at, v in enumerate(values)}, UNKNOWN)
        parts.append([None if at == UNKNOWN else values[at] for at in matches])
    return [places.get(key, UNKNOWN) for key in zip(*parts, strict=True)]


def split_groups(frame: Frame, by: tuple[Name, ...]) -> Groups:
    """Sort the positions of a partition's rows into the groups of `by=`."""
    codes, keys = frame.once(_cross, by)
    counts = _count(frame, codes)
    # NumPy sorts 16-bit integers by radix, in linear time.
    order = frame.xp.argsort(codes.astype(np.int16) if len(counts) < 2**15 else codes, kind="stable")
    filled = np.flatnonzero(counts[1:])
    sizes = counts[1:][filled]
    starts = np.cumsum(counts)[filled]  # the rows with a gap come first, and belong to no group
    return Groups([keys[code] for code in filled.tolist()], order, starts, sizes, int(counts[0]))


def key_order(keys: Sequence[Key], declared: Sequence[list[Any] | None]) -> tuple[list[list[Any]], Ints]:
    """For each column of `by=`, return its values in order, and the place of each key among them."""
    values, places = [], []
    for column, order in zip(zip(*keys, strict=True), declared, strict=True):
        values.append(in_order(set(column), order))
        place = {value: i for i, value in enumerate(values[-1])}
        places.append(list(map(place.__getitem__, column)))
    return values, np.array(places)


def describe_keys(keys: Iterable[Key], most: int = 8) -> str:
    """List some groups as the user would write them."""
    return listing((key[0] if len(key) == 1 else key for key in keys), most)
