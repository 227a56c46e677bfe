"""Finds the columns behind values that were passed as `y`, `weights` or `groups`.

After `df.collin.ols(np.log(df["price"]))`, the column `price` must not be a predictor. A column is left out
if its values equal those of `y`, or if a Series `y` is named after it and is a monotone function of it. Where
that is in doubt, the column stays and a warning says so.

A few rows rule out nearly every column, so only the remaining ones are read in full.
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
from .._types import Array, Bools, Floats, Name

SCREENED_ROWS = 24  # an unrelated column is next to never in the same order as y over this many rows
LEAST_ROWS = 12  # in a shorter frame, a strong honest predictor can be in the same order as y
CHUNK_ROWS = 2**17  # each chunk is sorted on its own, which keeps memory flat
KEPT_POINTS = 512  # of each chunk, so that it can be compared with the others
_ROUNDING = 1e-12  # values that are this close, relative to their size, count as equal


@dataclass(frozen=True)
class Relation:
    """How given values y relate to a column x, on the rows where both are present."""

    rows: int
    equal: bool
    function: bool  # rows with the same x have the same y
    rising: bool  # y never falls as x grows
    falling: bool  # y never rises as x grows
    points: Floats  # some pairs (x, y), spread over the range of x

    @classmethod
    def of(cls, x: Array, y: Array) -> "Relation":
        """Find the relation of two vectors, on any device."""
        xp = namespace(x)
        present = ~(xp.isnan(x) | xp.isnan(y))
        x, y = x[present], y[present]
        rows, equal = len(x), bool((x == y).all())
        if equal:  # then a sample tells the rest, and the sort is spared
            x = y = x[:: max(1, rows // KEPT_POINTS)]
        order = xp.argsort(x)
        x, y = x[order], y[order]
        step, rounding = y[1:] - y[:-1], _ROUNDING * xp.abs(y[1:])
        kept = xp.asarray(np.linspace(0, len(x) - 1, min(len(x), KEPT_POINTS)).astype(int))
        return cls(
            rows,
            equal,
            function=not bool(((x[1:] == x[:-1]) & (xp.abs(step) > rounding)).any()),
            rising=not bool((step < -rounding).any()),
            falling=not bool((step > rounding).any()),
            points=to_host(xp.stack([x[kept], y[kept]])),
        )

    def __add__(self, other: "Relation") -> "Relation":
        """Merge two chunks. A property holds if it holds in each, and on their points taken together."""
        across = Relation.of(*np.hstack([self.points, other.points]))
        parts = (self, other, across)
        return Relation(
            self.rows + other.rows,
            equal=all(part.equal for part in parts),
            function=all(part.function for part in parts),
            rising=all(part.rising for part in parts),
            falling=all(part.falling for part in parts),
            points=across.points,
        )

    @property
    def constant(self) -> bool:
        """Whether y neither rises nor falls."""
        return self.rising and self.falling

    @property
    def monotone(self) -> bool:
        """Whether y is a monotone function of x, and not a constant."""
        return self.function and self.rising != self.falling


def claimed(
    source: Source, given: Given, value: Any, others: Sequence[Name], note: Callable[[str], None]
) -> list[Name]:
    """Return the columns among `others` that cannot be predictors, because `value` was made from them."""
    frame, is_target = source.frame, given.argument == "y"
    if (read := frame.columns_read(value)) is not None:
        lost = [name for name in others if name in read.names]
        if lost and not is_target and read.computes:
            note(
                f"{given} reads {listing(lost)}, which is therefore no predictor. To keep it, name it in "
                "columns=."
            )
        return read.names

    origin = getattr(value, "name", None)
    namesakes = [name for name in others if origin is not None and name == origin]
    leaving = []
    for name, relation in _relations(source, given, namesakes, others).items():
        is_namesake = name in namesakes
        column_kind, given_kind = frame.kinds([name, given])
        are_labels = not (column_kind.numeric and given_kind.numeric)
        if are_labels:  # they have no order. One that is no namesake was equal in the rows of the screen.
            same = relation.rows > 0 and (relation.equal or (relation.function and not is_namesake))
            derived = relation.function and not relation.constant
        else:
            same, derived = relation.rows > 0 and relation.equal, relation.monotone

        is_copy = same and (is_target or is_namesake)
        is_origin = is_namesake and derived and (is_target or are_labels)
        if is_copy or is_origin:
            leaving.append(name)
        elif column_kind.role is Role.TEXT:
            continue  # it is no predictor by default in any case
        elif same:
            note(
                f"{given} equals the column {name!r}, which stays a predictor. To leave it out, pass "
                f"{given}{name!r}; to silence this, pass columns=."
            )
        elif is_target and is_namesake:
            note(f"y is named after the column {name!r}, but holds other values. {_IF_COMPUTED}")
        elif is_target and derived and relation.rows >= LEAST_ROWS:
            note(f"y is a monotone function of the column {name!r}. {_IF_COMPUTED}")
    return leaving


_IF_COMPUTED = (
    "That column stays a predictor. If y was computed from it, leave it out; columns= decides, and silences "
    "this."
)


def _relations(
    source: Source, given: Given, namesakes: Sequence[Name], others: Sequence[Name]
) -> dict[Name, Relation]:
    """Relate the given values to their namesake, and to each other column that passes the screen."""
    screened = source.first([*others, given], partial(_screen, given, others)) or []
    candidates = list(dict.fromkeys([*namesakes, *screened]))
    if not candidates:
        return {}
    merge = partial(merge_by_key, lambda _: Relation.__add__)
    return source.reduce([*candidates, given], partial(_relate, given, candidates), merge) or {}


def _screen(given: Given, names: Sequence[Name], partition: Partition) -> list[Name]:
    """Return the columns that equal the given values on a few rows or, for `y`, are in the same order."""
    frame = partition.frame
    *kinds, given_kind = frame.kinds([*names, given])
    labelled = [n for n, kind in zip(names, kinds, strict=True) if kind.role in (Role.TEXT, Role.CATEGORY)]
    first = frame.head(given, SCREENED_ROWS) if labelled else []
    found = [name for name in labelled if frame.head(name, SCREENED_ROWS) == first]

    numeric = [name for name, kind in zip(names, kinds, strict=True) if kind.numeric]
    if not numeric or not given_kind.numeric:
        return found
    span = slice(0, len(frame), max(1, len(frame) // SCREENED_ROWS))
    x, y = to_host(frame.values(numeric, span)), to_host(frame.values([given], span))[0]
    order = np.argsort(y)[: np.count_nonzero(~np.isnan(y))]  # NaN sorts last
    x, y = x[:, order], y[order]
    possible = ~((x < y) | (x > y)).any(axis=1)  # written so that a gap in x rules nothing out
    if given.argument == "y" and len(y) and y[0] < y[-1]:
        possible |= _in_step(x, y)
    return found + [numeric[i] for i in np.flatnonzero(possible)]


def _in_step(x: Floats, y: Floats) -> Bools:
    """Tell for each row of `x` whether it always rises, or always falls, where the sorted `y` rises.

    Distant values are compared as well as neighbours, since a `y` of few values seldom rises between those.
    """
    rising, falling = np.ones((2, len(x)), dtype=bool)
    for lag in {1, max(len(y) // 2, 1)}:
        steps = (x[:, lag:] - x[:, :-lag])[:, y[lag:] > y[:-lag]]
        rising &= ~(steps <= 0).any(axis=1)
        falling &= ~(steps >= 0).any(axis=1)
    return rising | falling


def _relate(given: Given, names: Sequence[Name], partition: Partition) -> dict[Name, Relation]:
    """Relate the given values to some columns, over all rows of a partition."""
    frame = partition.frame
    step = CHUNK_ROWS if frame.xp is np else len(frame)  # each chunk would wait for the device
    spans = [slice(start, min(start + step, len(frame)), 1) for start in range(0, len(frame), step)]
    y, relations = _as_numbers(frame, given), {}
    for name in names:
        x = _as_numbers(frame, name)
        relations[name] = reduce(Relation.__add__, (Relation.of(x(span), y(span)) for span in spans))
    return relations


def _as_numbers(frame: Frame, name: Name) -> Callable[[slice], Array]:
    """Return a function that reads rows of a column. A label becomes a hash, the same in every partition."""
    if frame.kinds([name])[0].numeric:
        return lambda span: frame.values([name], span)[0]
    encoded = frame.coded(name)
    hashes = [zlib.crc32(str(value).encode(errors="replace")) for value in encoded.values()]
    by_code = frame.xp.asarray(np.array([*hashes, np.nan], dtype=float))
    return lambda span: by_code[encoded.codes[span]]
