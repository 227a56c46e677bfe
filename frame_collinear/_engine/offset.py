"""An offset: a column whose coefficient is known to be 1.

Least squares with an offset o is least squares on the target y - o. Under a family the offset belongs to the
linear predictor, so the target stays as it is and the likelihood reads the column itself. Either way a `Fit`
adds the offset to its predictions.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._blocks.coded import column, ones
from .._blocks.expressions import Expression
from .._blocks.readers import Span
from .._blocks.rows import Block, Rows
from .._core.linalg import lengths
from .._core.problem import Problem
from .._core.transform import Transform
from .._kernels.compensated import two_sum
from .._kernels.factor import Factor
from .._types import Array, Floats, Ints


def carry_offset(problem: Problem, expression: Expression) -> Problem:
    """The same problem, whose predictions will have the offset added."""
    return problem.then(Transform(replays=(partial(_stored, expression),)), problem.factor)


def subtract_offset(problem: Problem, expression: Expression) -> Problem:
    """The problem whose targets are less the offset. That is a linear map of the factor: no pass."""
    setting, factor = problem.setting, problem.factor
    assert setting.offset is not None
    targets, slot = setting.targets, setting.offset
    shift, offset, root = factor.shift.copy(), factor.offset.copy(), factor.root.copy()
    shift[targets], rounding = two_sum(shift[targets], -shift[slot])
    offset[targets] += rounding - offset[slot]
    root[:, targets] -= root[:, [slot]]
    less = Factor.of(factor.audit, factor.weight, shift, offset, root, factor.error)

    # A difference carries the rounding of both of its columns, however small it is itself.
    rounding = setting.precision * np.hypot(lengths(factor.root), np.sqrt(factor.weight) * factor.shift)
    noise = np.zeros(len(shift))
    noise[targets] = rounding[targets] + rounding[slot]
    blocks = _LessOffset(targets, slot, problem.block_options["screen"])
    transform = Transform(views=(blocks.view,), noise=noise)
    return carry_offset(problem.then(transform, replace(less, reflection=factor.reflection)), expression)


@dataclass(frozen=True)
class _LessOffset:
    """The `BlockTransform` that subtracts the offset's column from each target's."""

    targets: Ints
    slot: int
    screen: bool

    def view(self, rows: Rows) -> Rows:
        return rows.transformed(self)

    def read(self, rows: Rows, span: Span, shift: Floats, scratch: Array | None) -> Block:
        involved = [*self.targets.tolist(), self.slot]
        others = shift.copy()
        others[involved] = 0.0
        block = rows.read(span, others, self.screen, scratch)
        for target in self.targets.tolist():
            column(block.values, target)[...] -= column(block.values, self.slot)
        for slot in involved:
            column(block.values, slot)[...] -= float(shift[slot]) * ones(block.values)
        return block


def _stored(expression: Expression, _combinations: Floats) -> dict[str, Any]:
    return {"offset": expression}
