"""Dropping and rescaling columns."""

from collections.abc import Callable
from typing import Any

from .._core.problem import Problem
from .._core.scaling import SCALES, divisors
from .._design.selection import Arguments, name_list
from .._diagnostics import prune
from .._errors import check_choice
from .._frames.base import Rescaling
from .._frames.kinds import Role
from .._passes import Steps
from .._study import Study, open_study
from .._types import Name
from . import checks
from .base import FrameT, Methods, TableT


class Remedy(Methods[FrameT, TableT]):
    def prune(
        self,
        max_vif: float = 10,
        keep: Any = (),
        method: str = "vif",
        *,
        y: Any = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
    ) -> FrameT:
        """The frame without its redundant columns. All other columns and all rows stay.

        A categorical counts as one column. The choice does not depend on the order of the columns:
        of two that tie, the later name goes.

        Parameters
        ----------
        max_vif
            The largest ``vif_adjusted`` that may remain. With inf, only exact dependencies are removed.
        keep
            Columns that stay. It is an error if they alone exceed `max_vif`.
        method
            ``"vif"`` drops the worst column, again and again. ``"qr"`` takes columns in the order of a
            pivoted QR decomposition, each if the limit then still holds.

        Examples
        --------
        >>> list(df.collin.prune(y="y"))
        ['a', 'b', 'y']
        """
        max_vif = _check_pruning(max_vif, method)
        with open_study(
            self._frame, Arguments(y, columns, weights, intercept, missing, uses_y=False)
        ) as study:
            steps, _ = study.result(_pruning(study, max_vif, keep, method))
            return study.source.drop([step.dropped for step in steps])

    def prune_steps(
        self,
        max_vif: float = 10,
        keep: Any = (),
        method: str = "vif",
        *,
        y: Any = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """What `prune` drops with the same arguments, and why.

        Returns
        -------
        By ``step``: ``dropped``, its adjusted ``vif`` at that step, the columns that it is ``explained_by``,
        and ``max_vif_after``.

        Examples
        --------
        >>> df.collin.prune_steps(y="y", keep="total")["dropped"].tolist()
        ['a']
        """
        max_vif = _check_pruning(max_vif, method)
        with open_study(
            self._frame, Arguments(y, columns, weights, intercept, missing, by, uses_y=False)
        ) as study:
            pruning = _pruning(study, max_vif, keep, method)
            return study.table(lambda problem: prune.step_table(*pruning(problem)))

    def standardize(
        self,
        center: bool = True,
        scale: str | None = "std",
        *,
        y: Any = None,
        columns: Any = None,
        weights: Any = None,
        missing: str = "drop",
    ) -> FrameT:
        """The frame with its numeric predictors centred and scaled, as the ridge family does it.

        Means and scales come from the rows that a fit would use. Every row stays, and a gap stays a gap.
        A boolean column is transformed only if `columns` names it. A constant one is not scaled.

        Parameters
        ----------
        center
            Subtract the mean. Without it, ``"std"`` and ``"unit"`` measure size about zero.
        scale
            ``"std"`` (divisor n), ``"unit"`` (length 1), ``"minmax"`` (range 1) or None.

        Examples
        --------
        >>> df.collin.standardize(y="y").std(ddof=0).round(1).to_dict()
        {'a': 1.0, 'b': 1.0, 'total': 1.0, 'y': 4.0}
        """
        check_choice("scale", scale, SCALES)
        roles = (Role.NUMBER,) if columns is None else (Role.NUMBER, Role.BOOLEAN)
        arguments = Arguments(y, columns, weights, center, missing, uses_y=False)
        with open_study(self._frame, arguments, square=False, rereads=scale == "minmax") as study:
            kinds = study.design.selection.kinds

            def analysis(problem: Problem) -> Steps[dict[Name, Rescaling]]:
                scales, factor, terms = (yield from divisors(problem, scale)), problem.factor, problem.terms
                shift, offset = (part[problem.slots] * bool(center) for part in (factor.shift, factor.offset))
                return {
                    name: Rescaling(float(shift[i]), float(offset[i]), float(scales[i]))
                    for name, kind, i in zip(terms.columns, kinds, terms.starts, strict=True)
                    if kind.role in roles
                }

            return study.source.rescale(study.result(analysis))


def _check_pruning(max_vif: float, method: str) -> float:
    check_choice("method", method, ("vif", "qr"))
    return checks.number("max_vif", max_vif, 1)


def _pruning(
    study: Study, max_vif: float, keep: Any, method: str
) -> Callable[[Problem], tuple[list[prune.Step], float]]:
    kept = set() if keep is None else set(name_list(study.source, keep, "keep"))
    return lambda problem: prune.prune(problem, max_vif, kept, method)
