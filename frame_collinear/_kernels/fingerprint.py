"""Checks that a source gave the same rows twice, to within the rounding that its query may add.

*Content.* A later pass sums the squares of one random combination of the columns. The factor says what
that sum has to be, so the first pass needs to do nothing for this check.

*Order.* The first pass keeps a few rows of each partition. A pass that relies on positions compares those,
and also a sum over all rows of a random combination times a hash of the row's position.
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

_MIXER = 0x2545F4914F6CDD1D
KEPT_ROWS, KEPT_COLUMNS = 32, 64
TOLERANCE = 1e-9  # relative to a column's spread


def changed(what: str = "other values") -> CollinError:
    """The error for a source that did not give the same rows twice."""
    return SourceChangedError(
        f"The source changed between two passes: it gave {what}. Its files may have been rewritten, or its "
        "query may be random or have no fixed order, as after a join or a shuffle. Sort it by a unique key, "
        "or collect or persist it, first. To predict inside such a plan, use Fit.assign."
    )


def scramble(bits: Array) -> Array:
    """Spread every bit of some int64 values over all the others."""
    bits = (bits ^ (bits >> 31)) * _MIXER
    bits = (bits ^ (bits >> 29)) * _MIXER
    return bits ^ (bits >> 32)


def uniform(positions: Array) -> Array:
    """A number between -1 and 1 for each position, which looks random and is the same on every platform."""
    return (scramble(positions.astype(np.int64) + 1) % 2**32) / 2**31 - 1.0


class Content:
    """What a later pass must find, given the factor of the first."""

    def __init__(self, factor: Factor, precision: Floats) -> None:
        self._factor, self._precision = factor, precision

    @cached_property
    def _sketch(self) -> tuple[Floats, Floats, float]:
        """The matrix that makes the combination, the sums to expect, and how far they may be off."""
        factor, precision = self._factor, self._precision
        level = np.sqrt(factor.weight) * np.abs(factor.shift)
        spread = np.abs(factor.root).max(axis=0, initial=0.0) + 1e4 * np.maximum(precision, 1e-16) * level
        spread = np.where(spread > 0, spread, 1.0)
        random = uniform(np.arange(len(spread)))
        mix = (random + np.sign(random)) / spread
        matrix = np.array([np.append(factor.weight**-0.5, 0 * mix), np.append(-mix @ factor.offset, mix)])
        size = np.linalg.norm(factor.root * mix) + 1.0
        allowed = size * (TOLERANCE * size + np.abs(mix) @ (precision * (level + spread)))
        return matrix, np.diag([1.0, np.square(factor.root @ mix).sum()]), allowed

    @property
    def request(self) -> Pass:
        """The pass whose answer is checked."""
        return block_pass(_squares, self._sketch[0], shift=self._factor.shift, keeps_codes=True)

    def check(self, found: Floats | None) -> None:
        """Refuse the answer to `request` if it is not that of the same rows."""
        if found is None or not np.abs(found - self._sketch[1]).max() <= self._sketch[2]:
            raise changed()


def _squares(block: Block, matrix: Array) -> Array:
    projected = project(matrix, block.values)
    return projected @ projected.T


class Seen(NamedTuple):
    """What a pass found in one partition."""

    start: int
    rows: int
    sample: Floats | None = None  # columns by the rows at `spots`
    total: float | None = None

    @property
    def spots(self) -> Ints:
        """The positions of the kept rows in the source."""
        return self.start + np.unique(np.linspace(0, self.rows - 1, KEPT_ROWS).astype(int))


def witness(rows: Rows, earlier: Sequence[Seen], positional: bool, precision: float) -> Seen:
    """Compare a partition with the `earlier` ones that overlap it, if positions matter."""
    seen = next(
        (each for each in earlier if each[:2] == (rows.start, rows.size) and each.sample is not None), None
    )
    for each in earlier if positional else ():
        here = (each.spots >= rows.start) & (each.spots < rows.start + rows.size)
        if each.sample is not None and here.any():
            apart = np.abs(_sample(rows, each.spots[here]) - each.sample[:, here]).max(axis=1)
            if (apart > _allowed(each.sample, precision)).any():
                raise changed("other rows, or its rows in another order")
    if seen is None:
        seen = Seen(rows.start, rows.size)
        seen = seen._replace(sample=_sample(rows, seen.spots))
    if not positional or seen.sample is None:
        return seen
    allowed = _allowed(seen.sample, precision)
    mix = uniform(np.arange(len(allowed))) / np.where(allowed > 0, allowed, TOLERANCE)

    def kernel(block: Block, mix: Array) -> Array:
        return mix @ _signature(block) @ uniform(rows.positions(block.span))

    total = float(to_host(rows.reduce(kernel, mix, shift=np.zeros(rows.width - 1), scaled=False)))
    if seen.total is not None and abs(total - seen.total) > np.sqrt(len(mix) * rows.size):
        raise changed("other rows, or its rows in another order")
    return seen if seen.total is not None else seen._replace(total=total)


def _allowed(sample: Floats, precision: float) -> Floats:
    return TOLERANCE * np.ptp(sample, axis=1) + 10 * max(precision, 1e-16) * np.abs(sample).max(axis=1)


def _sample(rows: Rows, positions: Ints) -> Floats:
    span = rows.xp.asarray(positions - rows.start)
    return to_host(_signature(rows.load(span, np.zeros(rows.width - 1), scaled=False)))


def _signature(block: Block) -> Array:
    """Some columns of a block, with its codes and its weights."""
    values, xp = block.values, block.xp
    extras = [] if block.weights is None else [block.weights]
    if isinstance(values, Coded):
        values, extras = values.stored, extras + [cells * 1.0 for cells in values.cells]
    values = values[:: -(-len(values) // KEPT_COLUMNS)]
    return xp.concatenate([values, xp.stack(extras)]) if extras else values
