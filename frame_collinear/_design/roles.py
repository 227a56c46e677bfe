"""Which of the frame's columns are behind values that were given for `y`, `weights` or `groups`.

A column whose values equal those of `y` is no predictor. Nor is one that a Series `y` is named after and is a
monotone function of. A few rows rule out nearly every column, and only the others are read.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from .._blocks.arrays import namespace, to_host
from .._errors import listing
from .._frames.base import Frame, Given
from .._frames.kinds import Role
from .._passes import merge_by_key
from .._sources.base import Partition, Source
from .._types import Array, Floats, Name

SCREENED_ROWS = 24
LEAST_ROWS = 12  # fewer are in step by chance
CHUNK_ROWS = 2**17
KEPT_POINTS = 512


@dataclass(frozen=True)
class Relation:
    """How given values relate to a column, on the rows where both are present."""

    rows: int
    equal: bool
    function: bool  # equal values of the column have equal given ones
    rising: bool
    falling: bool
    points: Floats  # some pairs, spread over the column's range, by which two chunks are compared

    @classmethod
    def of(cls, x: Array, y: Array) -> "Relation":
        """Of two vectors on any device."""
        xp = namespace(x)
        present = ~(xp.isnan(x) | xp.isnan(y))
        x, y = x[present], y[present]
        equal = bool((x == y).all())
        if equal:
            x = y = x[:: max(1, len(x) // KEPT_POINTS)]
        order = xp.argsort(x)
        x, y = x[order], y[order]
        step, rounding = y[1:] - y[:-1], 1e-12 * xp.abs(y[1:])
        checks = [(x[1:] == x[:-1]) & (xp.abs(step) > rounding), step < -rounding, step > rounding]
        function, rising, falling = (not bool(check.any()) for check in checks)
        kept = xp.asarray(np.linspace(0, len(x) - 1, min(len(x), KEPT_POINTS)).astype(int))
        return cls(
            int(present.sum()), equal, function, rising, falling, to_host(xp.stack([x[kept], y[kept]]))
        )

    def __add__(self, other: "Relation") -> "Relation":
        both = Relation.of(*np.hstack([self.points, other.points]))
        flags = (
            all(getattr(each, name) for each in (self, other, both))
            for name in ("equal", "function", "rising", "falling")
        )
        equal, function, rising, falling = flags
        return Relation(self.rows + other.rows, equal, function, rising, falling, both.points)

    @property
    def monotone(self) -> bool:
        """Whether the values are a monotone function of the column, and no constant."""
        return self.function and self.rising != self.falling


def claimed(
    source: Source, given: Given, value: Any, others: Sequence[Name], note: Callable[[str], None]
) -> list[Name]:
    """The columns, among `others`, that leave the predictors because `value` was given for an argument."""
    frame, is_target = source.frame, given.argument == "y"
    if (read := frame.columns_read(value)) is not None:
        if (
            not is_target
            and not value.meta.is_column()
            and (lost := [name for name in others if name in read])
        ):
            note(
                f"{given} reads {listing(lost)}, which is therefore no predictor. To keep it, name it in "
                "columns=."
            )
        return read
    origin = getattr(value, "name", None)
    named = [name for name in others if name == origin] if origin is not None else []
    candidates = list(
        dict.fromkeys(named + (source.first([*others, given], partial(_screen, given, others)) or []))
    )
    if not candidates:
        return []
    merge = partial(merge_by_key, lambda _: Relation.__add__)
    found: dict[Name, Relation] = (
        source.reduce([*candidates, given], partial(_relate, given, candidates), merge) or {}
    )
    numeric = {
        name: kind.numeric for name, kind in zip([given, *found], frame.kinds([given, *found]), strict=True)
    }
    leaving = []
    for name, relation in found.items():
        labels = not (numeric[name] and numeric[given])  # these have no order, and were screened as equal
        same = relation.rows > 0 and (relation.equal or (labels and relation.function and name not in named))
        derived = (
            relation.function and not (relation.rising and relation.falling) if labels else relation.monotone
        )
        if (same and (is_target or name in named)) or (name in named and derived and (is_target or labels)):
            leaving.append(name)
        elif frame.kinds([name])[0].role is Role.TEXT:
            continue
        elif same:
            note(
                f"{given} equals the column {name!r}, which stays a predictor. To leave it out, pass "
                f"{given}{name!r}; to silence this, pass columns=."
            )
        elif is_target and (name in named or (derived and relation.rows >= LEAST_ROWS)):
            how = "is named after" if name in named else "is a monotone function of"
            note(
                f"y {how} the column {name!r}{', but holds other values' * (name in named)}. That column "
                "stays a predictor. If y was computed from it, leave it out; columns= decides, and "
                "silences this."
            )
    return leaving


def _screen(given: Given, names: Sequence[Name], partition: Partition) -> list[Name]:
    """The columns that a few rows do not rule out."""
    frame = partition.frame
    kinds = frame.kinds([*names, given])
    labels = [
        name for name, kind in zip(names, kinds, strict=False) if kind.role in (Role.TEXT, Role.CATEGORY)
    ]
    first = frame.head(given, SCREENED_ROWS) if labels else []
    found = [name for name in labels if frame.head(name, SCREENED_ROWS) == first]
    numbers = [name for name, kind in zip(names, kinds, strict=False) if kind.numeric]
    if not numbers or not kinds[-1].numeric:
        return found
    span = slice(0, len(frame), max(1, len(frame) // SCREENED_ROWS))
    x, (y,) = (to_host(frame.values(some, span)) for some in (numbers, [given]))
    order = np.argsort(y)[: np.count_nonzero(~np.isnan(y))]
    x, y = x[:, order], y[order]
    possible = ~((x < y) | (x > y)).any(axis=1)
    if given.argument == "y" and len(y) and y[0] < y[-1]:
        rising, falling = np.ones((2, len(x)), dtype=bool)
        for lag in {1, max(len(y) // 2, 1)}:
            steps = (x[:, lag:] - x[:, :-lag])[:, y[lag:] > y[:-lag]]
            rising, falling = rising & ~(steps <= 0).any(axis=1), falling & ~(steps >= 0).any(axis=1)
        possible |= rising | falling
    return found + [numbers[i] for i in np.flatnonzero(possible)]


def _relate(given: Given, names: Sequence[Name], partition: Partition) -> dict[Name, Relation]:
    frame = partition.frame
    step = CHUNK_ROWS if frame.xp is np else len(frame)
    spans = [slice(start, min(start + step, len(frame)), 1) for start in range(0, len(frame), step)]
    y = _as_numbers(frame, given)
    pairs = ((name, _as_numbers(frame, name)) for name in names)
    return {
        name: reduce(Relation.__add__, (Relation.of(x(span), y(span)) for span in spans)) for name, x in pairs
    }


def _as_numbers(frame: Frame, name: Name) -> Callable[[slice], Array]:
    """A column's values or, for labels, a hash of each that is the same in every partition."""
    if frame.kinds([name])[0].numeric:
        return lambda span: frame.values([name], span)[0]
    coded = frame.coded(name)
    hashes = [zlib.crc32(str(value).encode(errors="replace")) for value in coded.values()]
    table = frame.xp.asarray(np.array([*hashes, np.nan], dtype=float))
    return lambda span: table[coded.codes[span]]
