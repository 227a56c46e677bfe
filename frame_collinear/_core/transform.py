"""What has been done to the blocks of a problem, and all that the mathematics needs to know of it.

An offset, fixed effects and the working weights of a likelihood each turn a model into plain least squares
on other blocks. Each describes itself by one `Transform`, and `then` chains two of them into one. An
analysis asks the transform about degrees of freedom, leverage or prediction, and never which kind it is.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias, TypeVar

from .._blocks.rows import Rows
from .._errors import listing
from .._kernels.factor import Factor
from .._passes import Pass, Steps, all_through, through
from .._types import Floats, Ints, Name

T = TypeVar("T")

# Gives entries of a Fit's state. It takes combinations of the factor's columns, as rows: first the fit's
# residual, then those that were zero in every fitted row.
Replay: TypeAlias = Callable[[Floats], dict[str, Any]]


class Refit(NamedTuple):
    """A transform that was estimated again without some rows. The first three are as in `Transform`."""

    factor: Factor
    noise: Floats
    rank: int
    row: Floats  # the first of the rows that were left out, as a column of one of the new blocks


@dataclass(frozen=True)
class Transform:
    """The defaults describe plain blocks, so a new kind sets only what it changes."""

    # Each takes some rows to the same rows with transformed blocks, by `Rows.transformed`.
    views: tuple[Callable[[Rows], Rows], ...] = ()

    # Degrees of freedom: the number of parameters that the transform has fitted and taken out. They
    # include a constant, so a transform with a rank takes the place of the intercept.
    rank: int = 0
    # The categoricals that those parameters belong to, each with its number of levels that have rows.
    absorbed: Mapping[Name, int] = field(default_factory=dict)

    # Leverage: whether a block has one more column, last, with the root of the leverage by those parameters.
    has_leverage: bool = False
    # Whether a transformed row depends on that row alone. Only then is the factor of some of the blocks
    # the factor of the model fitted to those rows.
    row_by_row: bool = True
    # Otherwise, if it can be done: estimates the transform again without the rows at some positions.
    refit: Callable[[Ints], Steps[Refit | None]] | None = None

    # The factor of the same rows before any variation was taken out of them; None if none was.
    total: Factor | None = None
    # The rounding in each column of the factor, as a length. Subtraction shrinks a column but not this.
    noise: Floats | None = None

    # The likelihood's record of the fit that gave the working weights. Only its own analyses look inside.
    working: Any = None

    # Prediction: what a `Fit` has to store in order to undo the transform on new rows.
    replays: tuple[Replay, ...] = ()

    def then(self, later: "Transform") -> "Transform":
        """This transform, followed by one that was computed from its blocks."""
        return Transform(
            views=self.views + later.views,
            rank=self.rank + later.rank,
            absorbed={**self.absorbed, **later.absorbed},
            has_leverage=self.has_leverage or later.has_leverage,
            row_by_row=self.row_by_row and later.row_by_row,
            refit=later.refit if self.row_by_row else None,
            total=later.total or self.total,
            noise=self.noise if later.noise is None else later.noise,
            working=later.working or self.working,
            replays=self.replays + later.replays,
        )

    @property
    def scope(self) -> str:
        """Words to append to a statement about the columns, such as " within firm and year"; often none."""
        return f" within {listing(self.absorbed, quote=False)}" if self.absorbed else ""

    def view(self, rows: Rows) -> Rows:
        """The same rows with transformed blocks."""
        for view in self.views:
            rows = view(rows)
        return rows

    def applied(self, run: Callable[[Rows], T]) -> Callable[[Rows], T]:
        """Make a function of transformed rows into a function of the rows before the transform."""
        return through(Transform(self.views).view, Pass(run)).run

    def serve(self, steps: Steps[T]) -> Steps[T]:
        """The same analysis, with each of its passes reading transformed blocks."""
        return all_through(Transform(self.views).view, steps) if self.views else steps


PLAIN = Transform()
