"""The values of categoricals and of group keys, agreed over all partitions."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._blocks.arrays import split_by_code, to_host
from .._errors import CollinError, listing
from .._frames.base import Frame
from .._types import Array, Name

MAX_LEVELS = 1_000
_COUNTED_ROWS = 2**20


@dataclass(frozen=True)
class Levels:
    """How often each value occurs, and the declared order if all partitions have the same one."""

    counts: Counter[Any]
    declared: list[Any] | None
    name: Name
    limited: bool

    def __add__(self, other: "Levels") -> "Levels":
        if not self.counts or not other.counts:
            return self if self.counts else other
        counts = self.counts + other.counts
        if self.limited:
            _check_limit(self.name, len(counts))
        return Levels(
            counts, self.declared if self.declared == other.declared else None, self.name, self.limited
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


def survey(frame: Frame, name: Name, *, limited: bool) -> Levels:
    """The levels of one column in one partition."""
    xp, coded = frame.xp, frame.coded(name)
    size = int(coded.codes.max()) + 2
    counts = xp.zeros(size, dtype=np.int64)
    step = _COUNTED_ROWS if xp is np else len(frame)
    for start in range(0, len(frame), step):
        counts += xp.bincount(coded.codes[start : start + step].astype(np.int32) + 1, minlength=size)
    if limited:
        _check_limit(name, int((counts[1:] > 0).sum()))
    values, found = _values(frame, name), to_host(counts[1:]).tolist()
    seen = Counter({value: count for value, count in zip(values, found, strict=False) if count})
    return Levels(seen, values if coded.declared else None, name, limited)


def _values(frame: Frame, name: Name) -> list[Any]:
    values = frame.coded(name).values()
    try:
        distinct = len(set(values)) == len(values)
    except TypeError:
        distinct = False
    if not distinct:
        raise CollinError(f"The values of {name!r} cannot serve as labels. Convert it to integers or text.")
    return values


def _check_limit(name: Name, count: int) -> None:
    if count > MAX_LEVELS:
        raise CollinError(
            f"{name!r} has at least {count:,} levels, and the limit for a categorical is {MAX_LEVELS:,}. "
            "If it is an identifier, leave it out with columns=; otherwise merge its rare levels."
        )


def recoding(frame: Frame, name: Name, levels: Sequence[Any]) -> tuple[Array, list[Any]]:
    """A table from the partition's codes to positions in `levels`, and the values it uses beyond those.

    The table ends in -1, which the code of a missing value picks.
    """
    place, values = {level: i for i, level in enumerate(levels)}, _values(frame, name)
    table = frame.xp.asarray(np.array([*(place.get(value, -1) for value in values), -1], dtype=np.int32))
    if not len(frame) or all(value in place for value in values):
        return table, []
    return table, [value for value in survey(frame, name, limited=False).counts if value not in place]


def split_groups(frame: Frame, by: Sequence[Name]) -> dict[tuple[Any, ...] | None, Array]:
    """The positions of each group's rows. Rows with a missing key are the group None."""
    xp, columns = frame.xp, [frame.coded(name).codes for name in by]
    combined = columns[0].astype(np.int64)
    for codes in columns[1:]:
        dense = xp.unique(combined, return_inverse=True)[1]
        combined = xp.where((combined < 0) | (codes < 0), -1, dense * (int(codes.max()) + 1) + codes)
    groups = dict(split_by_code(combined, xp.arange(len(frame))))
    unkeyed = groups.pop(-1, None)
    result: dict[tuple[Any, ...] | None, Array] = {} if unkeyed is None else {None: unkeyed}
    if groups:
        first = xp.concatenate([positions[:1] for positions in groups.values()])
        keys = []
        for name, codes in zip(by, columns, strict=True):
            values = _values(frame, name)
            keys.append([values[code] for code in to_host(codes[first]).tolist()])
        result |= dict(zip(zip(*keys, strict=True), groups.values(), strict=True))
    return result


def sort_keys(frame: Frame, by: Sequence[Name], keys: Collection[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    """Group keys, each part in its column's order."""
    places = []
    for i, name in enumerate(by):
        coded = frame.coded(name)
        ordered = in_order({key[i] for key in keys}, coded.values() if coded.declared else None)
        places.append({value: place for place, value in enumerate(ordered)})
    return sorted(keys, key=lambda key: [place[part] for place, part in zip(places, key, strict=True)])


def describe_keys(keys: Iterable[tuple[Any, ...]], most: int = 8) -> str:
    """Groups, as the user would write them."""
    return listing((key[0] if len(key) == 1 else key for key in keys), most)
