"""What a detector is given, and what it gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._cached import cached_property
from .._core.problem import Problem
from .._design.messages import Reason
from .._diagnostics.leading import Leading
from .._types import Floats, Name

MANY_LOST = 0.1  # the share of the rows from which their loss is a problem
CROWDED = 3.0  # the VIF that chance alone gives, from which there are too few rows


class Thresholds(NamedTuple):
    """What counts as a problem."""

    condition_index: float = 30.0
    proportion: float = 0.5
    max_vif: float = 10.0


class Finding(NamedTuple):
    """A headline, perhaps an equation, and some sentences."""

    kind: str
    problem: bool
    columns: list[Name]
    headline: str
    detail: str = ""
    equation: str = ""
    size: float = 0.0  # orders the findings of one kind
    redundant: tuple[Name, ...] = ()  # text columns that only repeat others
    merges: tuple[
        tuple[Name, Any, Any], ...
    ] = ()  # a column, its shared level, and the level to take its place

    @property
    def text(self) -> str:
        return " ".join(filter(None, [self.headline, self.equation and f"{self.equation}.", self.detail]))


@dataclass(frozen=True)
class Evidence:
    """`model` is the design of the tables. `examined` has the text columns too, and not the `sparse` ones."""

    model: Problem
    examined: Problem
    thresholds: Thresholds
    library: str
    sample: Floats  # some unshifted rows of the examined design, columns by rows, without the ones
    leading: Leading
    gaps: Mapping[Name, int]
    costly: list[Name]  # the few columns that cost most of the lost rows
    sparse: list[Name]  # the same, if they cost over half of the frame
    left_out: Mapping[Name, Reason]
    # Of text that is numbers with marks: mostly marked columns, full rows, rows.
    marked: tuple[int, int, int] | None
    totals: list[Any] = field(default_factory=list)  # the labels of such rows

    @cached_property
    def text_columns(self) -> set[Name]:
        """Those that only the findings examine."""
        return set(self.examined.terms.columns) - set(self.model.terms.columns)


def crowded(problem: Problem) -> bool:
    """Whether the shape alone inflates the variances."""
    return problem.rows - problem.unpenalised >= CROWDED * problem.residual_df and problem.size > 1


def verb(items: list[Any], one: str, several: str) -> str:
    """The form that agrees with some items."""
    return one if len(items) == 1 else several
