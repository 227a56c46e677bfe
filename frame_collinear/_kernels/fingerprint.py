"""Checks that a source gave the same rows in two passes, to within the rounding that its query may add.

*Content.* A later pass sums the squares of one random combination of the columns. The factor says what that
sum has to be, so the first pass needs to do nothing for this check.

*Order.* The first pass keeps a few rows of each partition. A pass that relies on the positions of the rows
compares those. It also compares a sum over all rows, in which each row is weighted by a hash of its position.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._blocks.arrays import to_host
from .._blocks.coded import Coded, project
from .._blocks.rows import Block, Rows
from .._cached import cached_property
from .._errors import CollinError, SourceChangedError
from .._passes import Pass, block_pass
from .._types import Array, Floats, Ints
from .factor import Factor

_MIXER = 0x2545F4914F6CDD1D  # the odd multiplier of the xorshift* generator
KEPT_ROWS, KEPT_COLUMNS = 32, 64  # so that the record of a partition is at most about 16 kB
# How far a value may move between passes, relative to its column's spread. A parallel query may add up its
# sums in another order each time, which moves them by far less than this.
TOLERANCE = 1e-9
_EPSILON = 1e-16  # even an exact column is rounded this much once it has been shifted
_REORDERED = "other rows, or its rows in another order"


def changed(what: str = "other values") -> CollinError:
    """Make the error for a source that did not give the same rows twice."""
    return SourceChangedError(
        f"The source changed between two passes: it gave {what}. Its files may have been rewritten, or its "
        "query may be random or have no fixed order, as after a join or a shuffle. Sort it by a unique key, "
        "or collect or persist it, first. To predict inside such a plan, use Fit.assign."
    )


def scramble(bits: Array) -> Array:
    """Hash int64 values, so that each bit of a value affects all bits of its hash."""
    bits = (bits ^ (bits >> 31)) * _MIXER
    bits = (bits ^ (bits >> 29)) * _MIXER
    return bits ^ (bits >> 32)


def uniform(positions: Array) -> Array:
    """Return a number between -1 and 1 for each position, which looks random and is the same everywhere."""
    return (scramble(positions.astype(np.int64) + 1) % 2**32) / 2**31 - 1.0


class _Expectation(NamedTuple):
    matrix: Floats  # makes two columns from a block: the normalised ones, and the centred combination
    products: Floats  # the 2 x 2 cross-products of those columns
    allowed: float  # how far a cross-product may be off


class Content:
    """What a later pass must find, given the factor of the first and the precision of each column."""

    def __init__(self, factor: Factor, precision: Floats) -> None:
        self._factor, self._precision = factor, precision

    @cached_property
    def _expected(self) -> _Expectation:
        """With R the root of the factor, a centred combination Xc has the sum of squares |Rc|²."""
        factor, precision = self._factor, self._precision
        size_of_mean = np.sqrt(factor.weight) * np.abs(factor.shift)
        # Each column is divided by its spread, so that all count alike. The second term keeps the rounding
        # of a constant column from being blown up.
        spread = np.abs(factor.root).max(axis=0, initial=0.0)
        spread = spread + 1e4 * np.maximum(precision, _EPSILON) * size_of_mean
        spread = np.where(spread > 0, spread, 1.0)
        random = uniform(np.arange(len(spread)))
        mix = (random + np.sign(random)) / spread  # at least 1 in size, so that no column is overlooked
        ones = np.append(factor.weight**-0.5, np.zeros(len(mix)))
        centred = np.append(-mix @ factor.offset, mix)
        norm = np.linalg.norm(factor.root * mix) + 1.0
        # Even exact dummies pass through a few roundings as the combination is computed.
        rounding = np.abs(mix) @ (np.maximum(precision, 8 * _EPSILON) * (size_of_mean + spread))
        products = np.diag([1.0, np.square(factor.root @ mix).sum()])
        return _Expectation(np.array([ones, centred]), products, float(norm * (TOLERANCE * norm + rounding)))

    @property
    def request(self) -> Pass:
        """The pass whose answer is checked."""
        return block_pass(_cross_products, self._expected.matrix, shift=self._factor.shift, keeps_codes=True)

    def check(self, found: Floats | None) -> None:
        """Refuse an answer to `request` that the rows of the first pass would not have given."""
        if found is None or not np.abs(found - self._expected.products).max() <= self._expected.allowed:
            raise changed()


def _cross_products(block: Block, matrix: Array) -> Array:
    projected = project(matrix, block.values)
    return projected @ projected.T


class Seen(NamedTuple):
    """The record of what a pass found in one partition."""

    start: int
    rows: int
    sample: Floats | None = None  # columns by the rows at `spots`
    total: float | None = None  # the sum that depends on the order; only a positional pass computes it

    @property
    def spots(self) -> Ints:
        """The positions of the kept rows in the source."""
        return self.start + np.unique(np.linspace(0, self.rows - 1, KEPT_ROWS).astype(int))


def witness(rows: Rows, earlier: Sequence[Seen], positional: bool, precision: float) -> Seen:
    """Make the record of a partition. If the pass is `positional`, check it against the `earlier` records.

    Those may have been cut at other rows, and then only their kept rows can be compared.
    """
    sampled = [record for record in earlier if record.sample is not None]
    if positional:
        for record in sampled:
            _compare_sample(rows, record, precision)
    seen = next((each for each in sampled if (each.start, each.rows) == (rows.start, rows.size)), None)
    if seen is None:
        seen = Seen(rows.start, rows.size)
        seen = seen._replace(sample=_sample(rows, seen.spots))
    if not positional:
        return seen

    # In units of what is allowed, rounding moves each value by at most 1, and the sum by about the root of
    # their number. Two rows that change places move it by billions.
    assert seen.sample is not None
    allowed = _allowed(seen.sample, precision)
    mix = uniform(np.arange(len(allowed))) / np.where(allowed > 0, allowed, TOLERANCE)

    def kernel(block: Block, mix: Array) -> Array:
        return mix @ _signature(block) @ uniform(rows.positions(block.span))

    total = float(to_host(rows.reduce(kernel, mix, shift=np.zeros(rows.width - 1), scaled=False)))
    if seen.total is None:
        return seen._replace(total=total)
    if abs(total - seen.total) > np.sqrt(len(mix) * rows.size):
        raise changed(_REORDERED)
    return seen


def _compare_sample(rows: Rows, record: Seen, precision: float) -> None:
    """Refuse a partition that differs from the record in any of the kept rows that fall within it."""
    assert record.sample is not None
    within = (record.spots >= rows.start) & (record.spots < rows.start + rows.size)
    if within.any():
        apart = np.abs(_sample(rows, record.spots[within]) - record.sample[:, within]).max(axis=1)
        if (apart > _allowed(record.sample, precision)).any():
            raise changed(_REORDERED)


def _allowed(sample: Floats, precision: float) -> Floats:
    """Return how far a value of each column may move: a share of its spread, and ten roundings."""
    return TOLERANCE * np.ptp(sample, axis=1) + 10 * max(precision, _EPSILON) * np.abs(sample).max(axis=1)


def _sample(rows: Rows, positions: Ints) -> Floats:
    span = rows.xp.asarray(positions - rows.start)
    return to_host(_signature(rows.load(span, np.zeros(rows.width - 1), scaled=False)))


def _signature(block: Block) -> Array:
    """Return what stands for each row of a block: up to KEPT_COLUMNS of its values, its weight and codes."""
    values, xp = block.values, block.xp
    extras = [] if block.weights is None else [block.weights]
    if isinstance(values, Coded):
        extras += [cells.astype(np.float64) for cells in values.cells]
        values = values.stored
    values = values[:: -(-len(values) // KEPT_COLUMNS)]
    return xp.concatenate([values, xp.stack(extras)]) if extras else values
