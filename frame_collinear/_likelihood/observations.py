"""The rows of a logistic or Poisson model, as its solvers see them.

A fit is a combination of *components*: combinations of the terms, the intercept among them, whose columns are
orthonormal under the user's weights. A row's *scores* are its values of the components. In these coordinates
exact dependencies, more terms than rows and the units of the columns have all been dealt with, and any
quadratic penalty is a weighted sum of squares.

A likelihood needs many sums over the rows. The scores of a small table are therefore read once and held.
A large one is read again for each sum, so that memory does not grow with the rows.
"""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._blocks.arrays import to_host
from .._blocks.coded import Values, column, ones, part, project
from .._blocks.readers import Span
from .._blocks.rows import Block, Rows, add_each
from .._core.problem import Problem
from .._passes import Pass, Steps
from .._types import Array, Floats
from .families import Family, family_of
from .target import Survey, survey_target
from .working import PLAIN_ROWS

# Up to this many values are held, which is 8 MB.
HELD_CELLS = 1_000_000
# A held row also has its target, its weight, its offset and its fold.
BESIDE_SCORES = 4
# Held rows are taken in chunks whose results stay in the cache, but which are long enough for NumPy.
CHUNK_CELLS, LEAST_CHUNK_ROWS = 50_000, 256

# Takes the rows of a partition to the function that gives the unit of each row in a span.
Units: TypeAlias = Callable[[Rows], Callable[[Span], Array]]


class Chunk(NamedTuple):
    """Some rows. One that is not used has a weight of zero."""

    xp: Any
    values: Values  # a block without its weights multiplied in, or held scores
    y: Array
    weights: Array
    offset: Array | None
    units: Array | None  # what is held out together with each row: its own number, or that of its fold

    def eta(self, predictors: Array) -> Array:
        """The linear predictors, fits by rows, for coefficients that `Observations.lift` has given."""
        linear = project(predictors, self.values)
        return linear if self.offset is None else linear + self.offset


@dataclass(frozen=True)
class Observations:
    """Takes sums over the rows, wherever they are."""

    problem: Problem
    family: Family
    survey: Survey
    basis: Floats  # takes a block, shifted by the factor's means, to its scores
    folds: Units | None = None  # without them, each row is a unit of its own
    held: Chunk | None = None
    training: Callable[[Array], Array] | None = None  # if not all rows count: which units do
    least_weight: float = 0.0  # a used row counts with at least this weight

    @property
    def size(self) -> int:
        """The number of components."""
        return len(self.basis)

    @property
    def usual_variance(self) -> float:
        """The variance at the target's mean, by which a working weight is called large or small."""
        return self.family.variance(self.survey.mean)

    @property
    def unit(self) -> float:
        """About the deviance of an ordinary row, by which a deviance is called large or small."""
        return self.usual_variance * self.problem.weight / self.problem.rows

    def lift(self, combinations: Floats) -> Floats:
        """Turn combinations (rows) of the scores into combinations of the `values` of a chunk."""
        return combinations if self.held is not None else combinations @ self.basis

    def lower(self, sums: Floats) -> Floats:
        """Turn sums of the `values` of chunks, along the first axis, into sums of the scores."""
        return sums if self.held is not None else self.basis @ sums

    def kernel(self, function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
        """Bind a function of a family, a chunk and some operands to this family."""
        return partial(function, self.family, **options)

    def reduce(
        self,
        kernel: Callable[..., tuple[Array, ...]],
        *operands: Array,
        merge: Callable[[Any, Any], Any] = add_each,
        finish: Callable[..., tuple[Floats, ...]] | None = None,
        outputs: int = 1,
        with_units: bool = False,
    ) -> Steps[tuple[Any, ...]]:
        """Merge the arrays of `kernel(chunk, *operands)` over all rows, and bring them to the host.

        `outputs` is the number of values that the kernel computes for each row. `finish(rows, *arrays)` is a
        last step on the result of each partition.
        """
        if self.held is not None:
            chunks = map(self._trained, _pieces(self.held, max(CHUNK_CELLS // outputs, LEAST_CHUNK_ROWS)))
            return reduce(merge, (kernel(chunk, *operands) for chunk in chunks))
        with_units = with_units or self.training is not None
        reader = self._reader(with_units)
        training, least_weight = self.training, self.least_weight

        def run(rows: Rows) -> tuple[Any, ...]:
            on_chunk = partial(_on_training_rows, kernel, training, least_weight)
            found = tuple(map(to_host, reader.reduce(rows, on_chunk, operands, merge, outputs)))
            return found if finish is None else finish(rows, *found)

        return (yield Pass(PLAIN_ROWS.applied(run), merge, positional=with_units and self.folds is None))

    def with_folds(self, folds: Units) -> Steps["Observations"]:
        """The same rows, with these folds as the units."""
        return replace(self, folds=folds, held=None).held_if_few()

    def held_if_few(self) -> Steps["Observations"]:
        """Read the scores of a small table, and hold them."""
        # The factor of a wide design is as large as its rows, so holding their scores costs no more.
        rows = self.problem.rows
        if rows * (self.size + BESIDE_SCORES) > HELD_CELLS and rows > self.basis.shape[1]:
            return self
        reader = self._reader(with_units=self.folds is not None)
        return replace(self, held=(yield from self._gathered(reader, self.basis)))

    def held_up_to(self, cells: int) -> Steps["Observations"]:
        """Hold the scores of a larger table too. Each row keeps its unit."""
        if self.held is not None or self.problem.rows * self.size > cells:
            return self
        return replace(self, held=(yield from self._gathered(self._reader(with_units=True), self.basis)))

    def unshifted(self, combinations: Floats) -> Steps[Chunk]:
        """All rows at once, with combinations of the columns of a block from which no mean is taken."""
        reader = self._reader(with_units=self.held is None or self.folds is not None)
        options = {**reader.options, "shift": np.zeros_like(reader.options["shift"])}
        return self._trained((yield from self._gathered(reader._replace(options=options), combinations)))

    def _gathered(self, reader: "_Reader", combinations: Floats) -> Steps[Chunk]:
        gather = PLAIN_ROWS.applied(partial(_gather, reader, combinations))
        table = np.hstack((yield Pass(gather, positional=reader.units is _positions)))
        y, weights, offset, units = table[:BESIDE_SCORES]
        return Chunk(
            xp=np,
            values=table[BESIDE_SCORES:],
            y=y,
            weights=weights,
            offset=None if self.problem.setting.offset is None else offset,
            units=np.arange(len(y)) if reader.units is None else units.astype(int),
        )

    def _trained(self, chunk: Chunk) -> Chunk:
        return _on_training_rows(lambda chunk: chunk, self.training, self.least_weight, chunk)

    def _reader(self, with_units: bool) -> "_Reader":
        problem = self.problem
        assert problem.target is not None
        units = (self.folds or _positions) if with_units else None
        return _Reader(problem.block_options, problem.target, problem.setting.offset, units)


def observe(problem: Problem, components: Floats) -> Steps[Observations]:
    """Check the target, and prepare to fit it by the intercept, if any, and these components of the terms."""
    basis = problem.maps.terms(components)
    if problem.intercept:
        basis = np.vstack([np.eye(1, basis.shape[1]) / np.sqrt(problem.weight), basis])
    survey = yield from survey_target(problem)
    family = family_of(problem).for_whole_targets() if survey.whole_target else family_of(problem)
    return (yield from Observations(problem, family, survey, basis).held_if_few())


class _Reader(NamedTuple):
    """Makes the chunks of a partition. It travels to wherever the rows are, so it holds no problem."""

    options: dict[str, Any]  # of `Rows.load`
    target: int
    offset: int | None
    units: Units | None

    def reduce(
        self, rows: Rows, kernel: Callable[..., Any], operands: tuple[Floats, ...], merge: Any, outputs: int
    ) -> Any:
        units = None if self.units is None else self.units(rows)
        shift = self.options["shift"].copy()
        shift[[slot for slot in (self.target, self.offset) if slot is not None]] = 0.0

        def on_block(block: Block, *operands: Array) -> Any:
            chunk = Chunk(
                xp=block.xp,
                values=block.values,
                y=column(block.values, self.target),
                weights=ones(block.values) if block.weights is None else block.weights,
                offset=None if self.offset is None else column(block.values, self.offset),
                units=None if units is None else units(block.span),
            )
            return kernel(chunk, *operands)

        options = {**self.options, "shift": shift, "scaled": False}
        return rows.reduce(
            on_block, *operands, merge=merge, outputs=outputs, keeps_codes=outputs == 1, **options
        )


def _positions(rows: Rows) -> Callable[[Span], Array]:
    return lambda span: rows.positions(span) + rows.start


def _on_training_rows(
    kernel: Callable[..., Any],
    training: Callable[[Array], Array] | None,
    least_weight: float,
    chunk: Chunk,
    *operands: Array,
) -> Any:
    if least_weight:
        chunk = chunk._replace(weights=chunk.xp.maximum(chunk.weights, least_weight) * (chunk.weights > 0))
    if training is not None:
        chunk = chunk._replace(weights=chunk.weights * training(chunk.units))
    return kernel(chunk, *operands)


def _gather(reader: _Reader, basis: Floats, rows: Rows) -> list[Floats]:
    """For each block, a table of its used rows: the target, the weight, the offset, the unit, the scores."""

    def kernel(chunk: Chunk, basis: Array) -> list[Floats]:
        xp, absent = chunk.xp, chunk.xp.zeros(len(chunk.y))
        offset = absent if chunk.offset is None else chunk.offset
        units = absent if chunk.units is None else chunk.units + absent
        first = xp.stack([chunk.y, chunk.weights, offset, units])
        table = to_host(xp.concatenate([first, project(basis, chunk.values)]))
        return [np.compress(table[1] > 0, table, axis=1)]

    return reader.reduce(rows, kernel, (basis,), operator.add, len(basis) + BESIDE_SCORES)


def _pieces(held: Chunk, length: int) -> Iterator[Chunk]:
    for start in range(0, len(held.y), length):
        window = slice(start, start + length)
        offset, units = (None if array is None else array[window] for array in (held.offset, held.units))
        yield Chunk(np, part(held.values, window), held.y[window], held.weights[window], offset, units)
