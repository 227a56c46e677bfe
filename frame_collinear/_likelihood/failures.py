"""The errors of a fit that has no maximum or does not reach it, with the columns that are to blame."""

import numpy as np

from .._core.problem import Problem
from .._errors import CollinError, listing
from .._types import Floats, Name
from .observations import Observations
from .target import target_name

# Under this share of the usual weight, the rounding of the other rows can keep a row moving for ever.
LOST_WEIGHT = 1e-10
# A column is named as a cause if it makes this share of the largest column's part in a step.
NAMED_SHARE = 0.1


class NoFitError(CollinError):
    """A fit did not converge. `cause` says so without the remedy, and `columns` still moved."""

    # The class is private, so a traceback shows the public name, and a pickle holds the public class.
    __module__, __qualname__ = "frame_collinear", "CollinError"

    def __init__(self, message: str, cause: str = "", columns: tuple[Name, ...] = ()) -> None:
        super().__init__(message)
        self.cause, self.columns = cause, columns

    def __reduce__(self) -> tuple[type[CollinError], tuple[str]]:
        return CollinError, (str(self),)


class SeparationError(NoFitError):
    """The likelihood has no maximum, since `columns`, the main one first, predict some rows perfectly."""

    __module__, __qualname__ = "frame_collinear", "CollinError"


def main_columns(problem: Problem, parts: Floats) -> tuple[Name, ...]:
    """The columns whose terms have a notable part in a step, the largest first."""
    sizes = np.sqrt(np.bincount(problem.terms.owners, np.square(np.nan_to_num(parts))))
    order = np.argsort(-sizes, kind="stable")
    return tuple(problem.terms.columns[i] for i in order if sizes[i] >= NAMED_SHARE * sizes.max())


def separation_error(problem: Problem, columns: tuple[Name, ...], has_free_terms: bool) -> SeparationError:
    """The error for a fit that `columns` separate, with the remedies that apply."""
    verb = "predicts" if len(columns) == 1 else "predict"
    cause = (
        f"There is separation: {listing(columns)} {verb} {target_name(problem)!r} without error in some rows"
    )
    remedy = (
        "with a penalty on every term" if has_free_terms else "with lam > 0, whose penalty keeps it finite"
    )
    other_way = ""
    if rare := [name for name in columns if not problem.terms.is_numeric(name)]:
        other_way = f" Or merge the rare levels of {listing(rare)}."
    elif len(columns) == 1:
        other_way = f" Or leave out {listing(columns)}."
    return SeparationError(
        f"{cause}, so a coefficient would be infinite. Use ridge() or fit() {remedy}.{other_way}",
        cause,
        columns,
    )


def no_convergence(observations: Observations, columns: tuple[Name, ...]) -> NoFitError:
    """The error for a fit in which `columns` still moved."""
    problem, light = observations.problem, ""
    cause = f"The fit of {target_name(problem)!r} did not converge"
    if (share := observations.survey.least_weight * problem.rows / problem.weight) < LOST_WEIGHT:
        light = f" Some rows have {share:.0e} of the mean weight, which rounding can swamp: drop them."
    return NoFitError(
        f"{cause}; {listing(columns)} still moved. Look for extreme values there, leave those out, or "
        "use ridge() with a larger lam." + light,
        cause,
        columns,
    )
