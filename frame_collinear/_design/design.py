"""The design of a call, and how a partition of any frame is read as its blocks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import chain, groupby, product
from math import prod
from typing import Any, TypeAlias

import numpy as np

from .._blocks.expressions import Categorical, Computed, Expression, columns_of, entries, walk
from .._blocks.groups import no_groups
from .._blocks.readers import Column, Indicators, Reader
from .._blocks.rows import Rows
from .._blocks.sheet import Sheet
from .._cached import cached_property
from .._core.terms import MISSING, Product, Terms, Variable
from .._errors import listing
from .._frames.base import Frame
from .._frames.kinds import PRECISION
from .._kernels.fingerprint import changed
from .._sources.base import Partition
from .._types import Array, Floats, Ints, Name
from .levels import recoding, split_groups
from .selection import Selection
from .times import Time, read_times

CODED_WIDTH = 24  # from this many terms for each entry of a row, codes are quicker than columns
_INTEGER_PRODUCTS = 4e-16  # the rounding of sums and products of integers, which are exact below 2**53

# A product with its one label and its width; or some plain numeric columns, which have no product.
Part: TypeAlias = tuple[list[Name], Product, int]


def _level_appeared(name: Name, values: list[Any], places: dict[Any, int]) -> int:
    raise changed(f"the new level {listing(values)} of {name!r}")


@dataclass(frozen=True)
class Design:
    """Small and picklable, so that it can go to where the rows are.

    A block has the terms, the targets, and then the levels of each categorical that is only in interactions:
    those tell which of its levels have rows.
    """

    selection: Selection
    terms: Terms
    target_levels: dict[Name, list[Any]] = field(default_factory=dict)
    keys: dict[Name, dict[Any, int]] = field(default_factory=dict)  # the rows of each level, in order
    unseen: Callable[[Name, list[Any], dict[Any, int]], int] = (
        _level_appeared  # gives the place of levels that are not known
    )
    hides: bool = True

    @cached_property
    def _hidden(self) -> list[Variable]:
        terms = self.terms
        if not terms.products or not self.hides:
            return []
        alone = {part[0].label for name in terms.columns for part in terms.parts(name) if len(part) == 1}
        hidden = {
            v.label: v
            for v in terms.variables(*terms.columns)
            if v.coding != "number" and v.label not in alone
        }
        return [variable._replace(coding="contrast") for variable in hidden.values()]

    @cached_property
    def _parts(self) -> list[Part]:
        terms, parts = self.terms, list[Part]()
        for composed, run in groupby(terms.columns, {*terms.levels, *terms.products}.__contains__):
            names = list(run)
            if composed:
                parts += [([n], part, prod(terms.shape(part))) for n in names for part in terms.parts(n)]
            else:
                parts.append((names, (), len(names)))
        parts += [([target.label], (target,), 1) for target in self.selection.targets]
        if offset := self.selection.offset:
            parts.append(([offset.label], (offset,), 1))
        parts += [([variable.label], (variable,), terms.shape((variable,))[0]) for variable in self._hidden]
        return [part for part in parts if part[2]]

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
        """For each categorical, the columns of the factor that hold its levels but the reference."""
        slots, at = dict[Name, Ints](), 0
        for _, part, width in self._parts if self.terms.levels else ():
            if len(part) == 1 and part[0].coding != "number" and at not in self.target_slots:
                slots[part[0].label] = np.arange(at + (part[0].coding == "full"), at + width)
            at += width
        return slots

    @cached_property
    def precision(self) -> Floats:
        """Of each column of the factor."""
        kinds = self.selection.kinds

        def own(part: Product) -> float:
            numbers = [variable.expression for variable in part if variable.coding == "number"]
            stored = [PRECISION[kinds[n].storage] for n in columns_of(*numbers)]
            if len(numbers) < 2 and all(each[0] == "column" for each in numbers):
                return max(stored, default=PRECISION["exact"])
            whole = all(_keeps_integers(node) for each in numbers for node in walk(each))
            return max(*stored, _INTEGER_PRODUCTS if whole else PRECISION["float64"])

        values: list[float] = []
        for names, part, width in self._parts:
            values += [own(part)] * width if part else [PRECISION[kinds[name].storage] for name in names]
        return np.array(values)

    @cached_property
    def labels(self) -> list[Name]:
        """What the user calls each column that is read."""
        weights = [self.selection.weights] * (self.selection.weights is not None)
        own = chain.from_iterable(names * (width // len(names)) for names, _, width in self._parts)
        return [*own, *self._checked, *weights]

    @cached_property
    def names(self) -> list[Name]:
        """The frame's columns that a pass reads."""
        return self.selection.names

    @property
    def _checked(self) -> list[Name]:
        """The keys whose gaps drop a row."""
        selection = self.selection
        return list(dict.fromkeys([*selection.absorb, *[selection.groups] * (selection.groups is not None)]))

    @cached_property
    def _places(self) -> dict[tuple[str, Name], dict[Any, int]]:
        """The place of each level, made once for all partitions."""
        lists: dict[str, Any] = {"term": self.terms.levels, "target": self.target_levels, "key": self.keys}
        return {
            (role, name): dict(zip(levels, range(len(levels)), strict=True))
            for role, known in lists.items()
            for name, levels in known.items()
        }

    def rows(self, partition: Partition) -> Rows:
        """The partition as blocks."""
        frame, selection = partition.frame, self.selection
        codes = cache(partial(self._key_codes, frame))
        keys = [Column(codes(name).__getitem__, partial(_gaps, codes(name))) for name in self._checked]
        weights = None if selection.weights is None else frame.readers([selection.weights])[0]
        sheet = Sheet(list(self._readers(frame)), self.labels, keys, weights)
        return Rows(
            frame.xp,
            len(frame),
            sheet,
            codes,
            groups=partial(frame.once, split_groups, selection.by) if selection.by else no_groups,
            part=partition.number,
            start=partition.start,
            parallel=partition.parallel and frame.allows_workers(),
            advance=partition.advance,
        )

    def _readers(self, frame: Frame) -> Iterator[Reader]:
        targets = self.selection.targets

        def way(item: Part) -> str:
            if not (part := item[1]):
                return "plain"
            if any(variable.coding != "number" for variable in part):
                return "levels"
            # Targets are read apart, since a column added to a frame has a buffer of its own.
            return "target" if len(part) == 1 and part[0].expression[0] == "column" else ""

        for kind, items in groupby(self._parts, key=way):
            run = list(items)
            if kind == "levels":
                for _, part, width in run:
                    yield self._indicators(frame, part, width, any(part[0] is each for each in targets))
            elif kind:
                own = ([part[0].expression[1]] if part else names for names, part, _ in run)
                yield from frame.readers(list(chain.from_iterable(own)))
            else:
                factors = [[variable.expression for variable in part] for _, part, _ in run]
                inputs = _inputs(frame, [each for some in factors for each in some])
                yield Computed(frame.xp, inputs, factors, sum(width for _, _, width in run))

    def _indicators(self, frame: Frame, part: Product, width: int, is_target: bool) -> Indicators:
        shape = [1] if is_target else self.terms.shape(part)
        strides = np.cumprod([1, *shape]).tolist()
        numbers, steps, categoricals = [], [], []
        for variable, size, stride in zip(part, shape, strides, strict=False):
            if variable.coding == "number":
                numbers.append(variable.expression)
                steps.append(range(0, size * stride, stride))
                continue
            name, places = (
                variable.expression[1],
                self._places["target" if is_target else "term", variable.label],
            )
            table = self._recoding(frame, name, places)
            if self.selection.gaps_are_levels and not is_target:
                table[-1] = places.get(MISSING, -1)
            cells = table - (variable.coding == "contrast")
            values = np.where(table < 0, np.nan, cells >= 0)
            tables = map(frame.xp.asarray, (np.maximum(cells, 0) * stride, values))
            categoricals.append(Categorical(frame.coded(name).codes, *tables))
        offsets = [sum(some) for some in product(*steps[::-1])]
        take = entries(frame.xp, _inputs(frame, numbers), numbers, offsets, categoricals)
        return Indicators(take, width, len(offsets), width >= CODED_WIDTH * len(offsets), not numbers)

    def _recoding(self, frame: Frame, name: Name, places: dict[Any, int]) -> Ints:
        table, unseen = recoding(frame, name, places)
        table[table == -2] = self.unseen(name, unseen, places) if unseen else -1
        return table

    def _key_codes(self, frame: Frame, name: Name) -> Array:
        if isinstance(name, Time):
            return frame.once(read_times, name.column)

        def codes(frame: Frame, _: object) -> Array:
            table = self._recoding(frame, name, self._places["key", name]).astype(np.int32)
            return frame.xp.asarray(table)[frame.coded(name).codes]

        return frame.once(codes, name, key="key codes")


def _gaps(codes: Array, span: Any) -> Array:
    return codes[span] < 0


def _inputs(frame: Frame, expressions: Sequence[Expression]) -> dict[Name, Reader]:
    return {name: frame.readers([name])[0] for name in columns_of(*expressions)}


def _keeps_integers(node: Expression) -> bool:
    if node[0] == "**":
        return node[2][0] == "number" and node[2][1] >= 0
    if node[0] in ("number", "poly"):
        return node[1] % 1 == 0 if node[0] == "number" else node[3] is None
    return node[0] in ("column", "+", "-", "*", "abs")
