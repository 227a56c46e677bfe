"""Tell whether a dependency among float32 columns, or a perfect fit to them, is really exact.

Rank is decided by the rounding of whole columns. A far outlier or a few heavy rows can hold nearly all of
that rounding, and a dependency then passes for exact although the other rows plainly break it. A real one
holds in every row, whatever the weights. So it is tested again with weights that give each row a say.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._blocks.arrays import maximum
from .._blocks.coded import ones, project
from .._blocks.readers import Span
from .._blocks.rows import Block, Rows
from .._core.problem import Problem
from .._core.transform import Transform
from .._frames.kinds import PRECISION
from .._kernels.factorize import factorize
from .._passes import Pass, Steps, block_pass, through
from .._types import Array, Floats, Ints

FAR = 100.0  # a value is far if it is so many times the typical size of its column


def exact_slots(problem: Problem) -> Ints:
    """The slots of the terms in an exact dependency, and of the targets that are fitted perfectly."""
    x = problem.x
    perfect = [slot for slot in x.targets.tolist() if not replace(problem, target=slot).y.projection[1]]
    return np.append(x.slots[x.basis.involved], np.array(perfect, dtype=int))


def suspects(problem: Problem, stored: Floats) -> Ints:
    """The slots that are stored coarsely and have a part in something exact."""
    coarse = np.flatnonzero(stored > PRECISION["float64"])
    if not len(coarse) or not problem.residual_df:
        return coarse[:0]
    exact = exact_slots(problem)
    return coarse if np.isin(problem.x.targets, exact).any() else np.intersect1d(coarse, exact)


def is_refuted(problem: Problem, even: Problem) -> bool:
    """Whether the `even` rows break an exact dependency or a perfect fit of the problem."""
    lost = np.setdiff1d(exact_slots(problem), exact_slots(even))
    return even.x.rank.value > problem.x.rank.value or bool(np.isin(lost, problem.x.targets).any())


def with_even_rows(plain: Problem, slots: Ints, is_weighted: bool) -> Steps[Problem | None]:
    """The problem without its weights, in which a row that is far out in some `slots` counts for less.

    It is None if that changes nothing. A column's typical size is the geometric mean of its nonzero values.
    """
    picks = (np.arange(1 + len(plain.factor.shift)) == 1 + slots[:, None]).astype(float)
    options = {**plain.block_options, "shift": 0 * plain.factor.shift, "scaled": False}
    logs, counts, largest = yield block_pass(_sizes, picks, merge=_merge_sizes, **options)
    limits = FAR * np.exp(logs / np.maximum(counts, 1))
    if not is_weighted and (largest <= limits).all():
        return None
    view = _EvenRows(picks / limits[:, None], options["screen"]).view
    return plain.then(Transform(views=(view,)), (yield through(view, Pass(factorize))))


def trusted(plain: Problem, even: Problem, stored: Floats) -> Problem:
    """The problem whose columns count as float64, except for those that the `even` rows leave exact."""
    finer = np.minimum(PRECISION["float64"] / stored, 1.0)
    finer[exact_slots(even)] = 1.0
    precision = plain.setting.precision * finer
    return Problem.of(replace(plain.setting, precision=precision), plain.factor)


def _sizes(block: Block, picks: Array) -> Array:
    """For each picked column: the sum of the logarithms of its nonzero sizes, their count and maximum."""
    xp, sizes = block.xp, block.xp.abs(project(picks, block.values))
    logs = xp.log(xp.where(sizes > 0, sizes, 1.0))
    return xp.stack([logs.sum(axis=1), xp.where(sizes > 0, 1.0, 0.0).sum(axis=1), sizes.max(axis=1)])


def _merge_sizes(left: Array, right: Array) -> Array:
    merged = left + right
    merged[2] = maximum(left[2], right[2])
    return merged


@dataclass(frozen=True)
class _EvenRows:
    """The `BlockTransform` whose weight is one, or just small enough to bring a row within the limits."""

    picks: Floats  # gives each watched column of an unshifted block, as a multiple of its limit
    screen: bool

    def view(self, rows: Rows) -> Rows:
        return rows.transformed(self)

    def read(self, rows: Rows, span: Span, shift: Floats, scratch: Array | None) -> Block:
        xp, block = rows.xp, rows.read(span, shift, self.screen, scratch)
        picks = np.column_stack([self.picks[:, 1:] @ shift, self.picks[:, 1:]])
        excess = xp.abs(project(xp.asarray(picks), block.values)).max(axis=0)
        return block._replace(weights=ones(block.values) / xp.maximum(excess, 1.0) ** 2)
