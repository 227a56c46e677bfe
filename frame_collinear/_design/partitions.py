"""Make the readers that fill a design's blocks from one partition of a frame."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby, product
from typing import TYPE_CHECKING, Any

import numpy as np

from .._blocks.expressions import Categorical, Computed, Entries, Expression, Inputs, leaves_of
from .._blocks.groups import Key, no_groups
from .._blocks.readers import Column, Indicators, Reader, Span
from .._blocks.rows import Rows
from .._blocks.sheet import Sheet
from .._core.terms import MISSING, Crossed, Variable
from .._frames.base import Frame
from .._sources.base import Partition
from .._types import Array, Ints, Name
from .levels import UNKNOWN, codes_of, is_spelled, labels_of, recoding, split_groups
from .times import Time, read_times

if TYPE_CHECKING:
    from .design import Design, Segment

CODED_WIDTH = 24  # from this many terms for each entry of a row, blocks are quicker with codes than dummies
CODED_SHARE = 0.25  # of all terms; where fewer can be codes, the sparse products cost more than they save


class PartitionReader:
    """A design, applied to one partition."""

    def __init__(self, design: "Design", frame: Frame) -> None:
        self._design, self._selection, self._frame = design, design.selection, frame
        wide = sum(
            each.width for each in design.segments if _way(each) == "levels" and each.width >= CODED_WIDTH
        )
        self._gains_from_codes = wide >= CODED_SHARE * len(design.labels)

    def rows(self, partition: Partition) -> Rows:
        """The partition, ready to be read as blocks."""
        design, frame, by, weights = self._design, self._frame, self._selection.by, self._selection.weights
        keys = [self.codes(name) for name in design.required_keys]
        sheet = Sheet(
            list(self._readers()),
            design.labels,
            [Column(codes.__getitem__, partial(_gaps, codes)) for codes in keys],
            None if weights is None else frame.readers([weights])[0],
        )
        return Rows(
            frame.xp,
            len(frame),
            sheet,
            self.codes,
            groups=partial(frame.once, split_groups, by) if by else no_groups,
            part=partition.number,
            start=partition.start,
            parallel=partition.parallel and frame.allows_workers(),
            advance=partition.advance,
        )

    def groups(self) -> tuple[list[Key], Array]:
        """The keys of the groups of `by=` in this partition, and each row's place among them, or -1."""
        by = Crossed(self._selection.by)
        return labels_of(self._frame, by), codes_of(self._frame, by)

    def codes(self, key: Name) -> Array:
        """For each row, the place of its level of a key, with -1 for a gap. For a `Time`, its time."""
        if isinstance(key, Time):
            return self._frame.once(read_times, key)
        return self._frame.once(self._key_codes, key, key="key codes")

    def _key_codes(self, frame: Frame, key: Name) -> Array:
        table = self._recoding(key, self._design.places["key", key]).astype(np.int32)
        return frame.xp.asarray(table)[codes_of(frame, key)]

    def _recoding(self, name: Name, places: dict[Any, int]) -> Ints:
        table, unseen = recoding(self._frame, name, places)
        table[table == UNKNOWN] = self._design.unseen(name, unseen, places) if unseen else -1
        return table

    def _readers(self) -> Iterator[Reader]:
        """Neighbouring segments that are read in the same way share their readers."""
        for way, run in groupby(self._design.segments, key=_way):
            segments = list(run)
            if way == "levels":
                yield from map(self._indicators, segments)
            elif way == "computed":
                terms = [[variable.expression for variable in each.product] for each in segments]
                inputs = self.inputs([expression for term in terms for expression in term])
                yield Computed(inputs, terms, sum(each.width for each in segments))
            elif way == "column":
                yield from self._frame.readers([each.product[0].expression[1] for each in segments])
            else:
                yield from self._frame.readers([name for each in segments for name in each.labels])

    def inputs(self, expressions: Sequence[Expression]) -> Inputs:
        """What an `Evaluator` needs in order to compute these expressions."""
        frame, readers, short_floats = self._frame, {}, {}
        for leaf in leaves_of(*expressions):
            if leaf[0] == "equals":
                readers[leaf] = self._label_test(*leaf[1:])
                continue
            readers[leaf] = frame.readers([leaf[1]])[0]
            if (storage := self._selection.kinds[leaf[1]].storage) in ("float32", "float16"):
                short_floats[leaf] = storage
        groups = None
        if readers and self._selection.group_places:
            groups = frame.once(self._group_codes, self._selection.by, key="group codes")
        return Inputs(frame.xp, readers, short_floats, groups)

    def _label_test(self, name: Name, text: str) -> Reader:
        """A reader of 1 where a column has the label `text`, and of 0 where it has another."""
        frame = self._frame
        matches = [float(is_spelled(label, text)) for label in frame.labels(name)]
        gap = float(text == MISSING) if self._selection.gaps_are_levels else np.nan
        table, codes = frame.xp.asarray(np.array([*matches, gap])), frame.coded(name).codes
        return Column(lambda span: table[codes[span]])

    def _group_codes(self, frame: Frame, by: tuple[Name, ...]) -> Array:
        places = self._selection.group_places
        table = np.array(
            [*(places.get(key, -1) for key in labels_of(frame, Crossed(by))), -1], dtype=np.int32
        )
        return frame.xp.asarray(table)[codes_of(frame, Crossed(by))]

    def _indicators(self, segment: "Segment") -> Indicators:
        """The reader of a product that has a categorical.

        Its terms form a grid with one axis for each variable, of which the first varies fastest. A row's
        levels pick a cell in that grid, and the row's numbers are the value that goes there.
        """
        shape = [1] if segment.is_target else self._design.terms.shape(segment.product)
        categoricals, numbers, steps, stride = [], [], [], 1
        for variable, size in zip(segment.product, shape, strict=True):
            if variable.coding == "number":
                numbers.append(variable.expression)
                steps.append(range(0, size * stride, stride))
            else:
                categoricals.append(self._categorical(variable, stride, segment.is_target))
            stride *= size
        first_cells = [sum(some) for some in product(*steps[::-1])]
        take = Entries(self.inputs(numbers), categoricals, numbers, first_cells)
        keeps_codes = self._gains_from_codes and segment.width >= CODED_WIDTH * len(first_cells)
        return Indicators(take, segment.width, len(first_cells), keeps_codes, not numbers)

    def _categorical(self, variable: Variable, stride: int, is_target: bool) -> Categorical:
        xp, name = self._frame.xp, variable.expression[1]
        places = self._design.places["target" if is_target else "term", variable.label]
        table = self._recoding(name, places)
        if self._selection.gaps_are_levels and not is_target:
            table[-1] = places.get(MISSING, -1)
        cells = table - 1 if variable.coding == "contrast" else table
        values = np.where(table < 0, np.nan, cells >= 0)
        return Categorical(
            codes_of(self._frame, name), xp.asarray(np.maximum(cells, 0) * stride), xp.asarray(values)
        )


def _way(segment: "Segment") -> str:
    """How a segment is read."""
    if not segment.product:
        return "run"
    if any(variable.coding != "number" for variable in segment.product):
        return "levels"
    # A target is read apart from a run of predictors. It was often added to the frame later, and so would
    # keep the run from being read as one array.
    is_column = len(segment.product) == 1 and segment.product[0].expression[0] == "column"
    return "column" if is_column else "computed"


def _gaps(codes: Array, span: Span) -> Array:
    return codes[span] < 0
