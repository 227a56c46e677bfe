"""Some of the frame's rows on the host, for the questions that sums of products cannot answer.

A frame of ordinary size is taken whole. Of a larger one the sample holds runs of neighbouring rows, spread
evenly, so that it shows both the whole range of each column and how one row follows another.
"""

import operator
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._blocks.arrays import to_host
from .._blocks.coded import dense
from .._core.terms import uncrossed
from .._design.design import Design
from .._engine.reading import Reading
from .._frames.kinds import Role
from .._sources.base import Partition
from .._types import Bools, Floats, Ints, Name
from .text_dates import ranks_of_dates

# These bounds keep the work on a sample to some hundredths of a second, and its memory to 32 MB.
MOST_ROWS, MOST_CELLS, LEAST_ROWS = 8_192, 4_000_000, 256
RUN = 128  # neighbouring rows
SEVEN_DIGITS, FOURTEEN_DIGITS = 5e-7, 5e-14


@dataclass(frozen=True)
class Sample:
    """Every array has one entry for each sampled row, in the order of the frame."""

    frame_rows: int
    follows: Bools  # whether the row comes directly after the previous sampled one
    numbers: dict[Name, Floats]  # a gap is NaN
    codes: dict[Name, Ints]  # of categoricals and keys; a gap is a level like any other
    dates: dict[Name, Floats]  # as numbers in the same order; a gap is NaN
    used: Bools  # whether the model uses the row
    terms: Floats  # the columns of the model's factor by rows, in the frame's units; zero where not used
    dated_by_text: Collection[Name] = ()  # those of the `dates` that the frame holds as text
    gone: dict[Name, Floats] = field(default_factory=dict)  # numbers that the model has lost, such as a leak
    labels: dict[Name, list[Any]] = field(default_factory=dict)  # what each of the `codes` stands for
    _levels: dict[Name, Ints] = field(default_factory=dict)
    _decimals: dict[Name, float] = field(default_factory=dict)

    @property
    def is_whole(self) -> bool:
        """Whether it has every row of the frame."""
        return len(self.used) == self.frame_rows

    def without(self, names: Collection[Name]) -> "Sample":
        """The same rows, as if the frame lacked some columns."""
        numbers = {name: values for name, values in self.numbers.items() if name not in names}
        codes = {name: values for name, values in self.codes.items() if name not in names}
        gone = {name: values for name, values in self.numbers.items() if name in names}
        return replace(self, numbers=numbers, codes=codes, gone=self.gone | gone)

    def levels(self, key: Name) -> Ints:
        """Number the distinct values of a column from 0, or those of a key that crosses several."""
        if key not in self._levels:
            codes = np.zeros(len(self.used), dtype=int)
            for name in uncrossed([key]):
                own = (
                    self.codes[name] if name in self.codes else np.nan_to_num(self.numbers[name], nan=np.inf)
                )
                codes = codes * len(codes) + np.unique(own, return_inverse=True)[1]
            self._levels[key] = np.unique(codes, return_inverse=True)[1]
        return self._levels[key]

    def last_place(self, name: Name) -> float:
        """The `last_place` of a numeric column."""
        if name not in self._decimals:
            self._decimals[name] = last_place(self.numbers[name])
        return self._decimals[name]


def relative_rounding(values: Floats) -> float:
    """The rounding relative to size, which is large for float32 and for values of up to eight digits."""
    some = values[np.isfinite(values) & (values != 0)][:200]
    scale = 10.0 ** (7 - np.floor(np.log10(np.abs(some))))
    for nearest in (some.astype(np.float32), np.round(some * scale) / scale):
        if (np.abs(some - nearest) <= 1e-9 * np.abs(some)).all():
            return SEVEN_DIGITS
    return FOURTEEN_DIGITS


def last_place(values: Floats) -> float:
    """The unit of the last decimal that some values show, such as 0.01; zero if they are not rounded."""
    values = values[np.isfinite(values)]
    # Many decimals have been through float32. But values of eight digits need the finer test.
    return _last_place(values, relative_rounding(values)) or _last_place(values, FOURTEEN_DIGITS)


def _last_place(values: Floats, rounding: float) -> float:
    slack = rounding / 2 * np.abs(values)
    for decimals in range(9):
        unit = 10.0**-decimals
        if unit < 10 * slack.max(initial=0.0) and (decimals or (values % 1).any()):
            break
        if all((np.abs(values[:n] - np.round(values[:n], decimals)) <= slack[:n]).all() for n in (16, None)):
            return unit
    return 0.0


class _Wanted(NamedTuple):
    """What to take from each partition."""

    share: float  # of the rows
    numbers: list[Name]
    labels: list[Name]
    dates: list[Name]
    design: Design


class _Labels(NamedTuple):
    """A categorical in one partition: the labels that were sampled, and each row's place among them."""

    values: list[Any]
    places: Ints


class _Piece(NamedTuple):
    """What one partition gave."""

    follows: Bools
    numbers: Floats
    labels: list[_Labels]
    dates: list[Floats]
    block: Floats


def take_sample(reading: Reading, others: Sequence[Name] = ()) -> Sample:
    """Sample the predictors and keys of a reading, and some `others` of the frame's columns."""
    source, design = reading.source, reading.design
    selection, frame = design.selection, source.frame
    times = [] if selection.time is None else [selection.time]
    keys = uncrossed(selection.keys)
    names = list(dict.fromkeys([*selection.predictors, *keys, *times, *others]))
    kinds = dict(zip(names, frame.kinds(names), strict=True)) | selection.kinds
    dates = [
        name for name in names if kinds[name].role is Role.DATE or (name in times and not kinds[name].numeric)
    ]
    numbers = [name for name in names if kinds[name].numeric]
    labels = [name for name in names if name in keys or not (kinds[name].numeric or name in dates)]

    rows = source.count()
    width = len(names) + len(design.labels)
    size = np.clip(MOST_CELLS // width, LEAST_ROWS, MOST_ROWS)
    wanted = _Wanted(size / max(rows, 1), numbers, labels, dates, design)
    read = list(dict.fromkeys([*design.names, *names]))
    pieces: list[_Piece] = source.reduce(read, partial(_take, wanted), operator.add) or []

    block = np.hstack([piece.block for piece in pieces])
    times_by_row = {name: np.concatenate([each.dates[i] for each in pieces]) for i, name in enumerate(dates)}
    codes, meanings = {}, {}
    for i, name in enumerate(labels):
        meanings[name], codes[name] = _encode([piece.labels[i] for piece in pieces])
        has_no_role = name in others and name not in keys and name not in selection.predictors
        if has_no_role and (ranks := ranks_of_dates(meanings[name])) is not None:
            times_by_row[name] = ranks[codes.pop(name)]
    return Sample(
        rows,
        np.concatenate([piece.follows for piece in pieces]),
        dict(zip(numbers, np.hstack([piece.numbers for piece in pieces]), strict=True)),
        codes,
        times_by_row,
        block[0] > 0,
        block[1:],
        times_by_row.keys() - dates,
        labels=meanings,
    )


def _positions(rows: int, share: float) -> Ints:
    """Evenly spaced runs that hold about this share of a partition's rows."""
    runs = max(round(rows * share / RUN), 1)
    if share >= 1 or runs * RUN >= rows:
        return np.arange(rows)
    return (np.linspace(0, rows - RUN, runs).astype(int)[:, None] + np.arange(RUN)).ravel()


def _take(wanted: _Wanted, partition: Partition) -> list[_Piece]:
    frame = partition.frame
    positions = _positions(len(frame), wanted.share)
    span: Any = slice(0, len(frame), 1) if len(positions) == len(frame) else frame.xp.asarray(positions)

    labels = []
    for name in wanted.labels:
        values = [*frame.labels(name), None]  # the code of a gap is -1
        codes, places = np.unique(to_host(frame.coded(name).codes[span]), return_inverse=True)
        labels.append(_Labels([values[code] for code in codes.tolist()], places))
    dates = []
    for name in wanted.dates:
        known = frame.times(name)
        own = np.full(len(positions), np.nan) if known is None else to_host(known[span])
        dates.append(np.where(own == np.iinfo(np.int64).min, np.nan, own))
    rows = wanted.design.rows(partition)
    block = to_host(dense(rows.load(span, np.zeros(rows.width - 1), scaled=False).values))
    numbers = to_host(frame.values(wanted.numbers, span)) if wanted.numbers else block[:0]
    return [_Piece(np.diff(positions, prepend=-1) == 1, numbers, labels, dates, block)]


def _encode(pieces: list[_Labels]) -> tuple[list[Any], Ints]:
    """Number the labels of all partitions alike. Return the labels, and each row's number."""
    codes: dict[Any, int] = {}
    tables = [np.array([codes.setdefault(label, len(codes)) for label in piece.values]) for piece in pieces]
    return list(codes), np.concatenate(
        [table[piece.places] for table, piece in zip(tables, pieces, strict=True)]
    )
