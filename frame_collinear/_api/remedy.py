"""Dropping and rescaling columns."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._core.scaling import SCALES
from .._design.names import name_list
from .._diagnostics.prune import Rules
from .._engine.call import Call
from .._engine.pruning import Pruning
from .._engine.standardize import standardized
from .._errors import CollinError, check_choice, listing
from . import checks
from .base import FrameT, Methods, TableT, method


class Remedy(Methods[FrameT, TableT]):
    @method
    def prune(
        self,
        max_vif: float = 10,
        keep: Any = (),
        method: str = "vif",
        *,
        prefer: Any = None,
        y: Any = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        max_loss: float | None = None,
    ) -> FrameT:
        """The frame without its redundant columns. All other columns and all rows stay.

        No dropped column could come back within `max_vif`. A categorical counts as one column, and so do
        0/1 columns that exclude one another. A column stays, with a warning, if only a part of it is
        redundant, or only on the rows that other columns' gaps leave. Of two columns that tie, the later name
        goes.

        Parameters
        ----------
        max_vif
            The largest ``vif_adjusted`` that may remain. With inf, only exact dependencies are removed.
        keep
            Columns that stay. It is an error if they alone exceed `max_vif`.
        method
            ``"vif"`` drops the worst column, again and again. ``"qr"`` takes columns in the order of a
            pivoted QR decomposition, each if the limit then still holds.
        prefer
            Columns, best first: of those that depend on one another, the least preferred goes. With
            ``"target"`` it is the one whose loss costs the fit of `y` least.
        max_loss
            Drop only what keeps the held-out error of `y` within this share of the full model's, such as
            0.02, and warn if VIFs stay over the limit. Without it there is a warning if the drops raise that
            error by over a quarter.

        Examples
        --------
        >>> list(df.collin.prune(y="y"))
        ['a', 'b', 'y']
        """
        with self._pruning(max_vif, keep, method, prefer, max_loss) as pruning:
            return pruning.frame()

    @method
    def prune_steps(
        self,
        max_vif: float = 10,
        keep: Any = (),
        method: str = "vif",
        *,
        prefer: Any = None,
        y: Any = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
        max_loss: float | None = None,
    ) -> TableT:
        """What `prune` drops with the same arguments, and why.

        Returns
        -------
        By ``step``: ``dropped``, its adjusted ``vif`` at that step, the columns that it is ``explained_by``,
        and ``max_vif_after``. With a target also ``error``, the held-out error after that step.

        Examples
        --------
        >>> df.collin.prune_steps(y="y", keep="total")["dropped"].tolist()
        ['a']
        """
        with self._pruning(max_vif, keep, method, prefer, max_loss) as pruning:
            return pruning.steps()

    @method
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
        with self._penalised("unused") as call:
            _refuse_computed_terms(call, "standardize")
            return standardized(call, bool(center), scale)

    @contextmanager
    def _pruning(
        self, max_vif: float, keep: Any, method: str, prefer: Any, max_loss: float | None
    ) -> Iterator[Pruning]:
        check_choice("method", method, ("vif", "qr"))
        max_vif = checks.number("max_vif", max_vif, 1)
        max_loss = None if max_loss is None else checks.number("max_loss", max_loss, 0)
        by_target = isinstance(prefer, str) and prefer == "target"
        with self._diagnosis("needed" if by_target or max_loss is not None else "unused") as call:
            _refuse_computed_terms(call, self._method)
            order = [] if by_target else name_list(call.source, prefer, "prefer")
            rules = Rules(max_vif, name_list(call.source, keep, "keep"), method, order, by_target)
            yield Pruning(call, rules, max_loss, kept=self._kept is not None)


def _refuse_computed_terms(call: Call, method: str) -> None:
    terms = call.reading.design.terms
    if computed := [name for name in terms.columns if not terms.is_column(name)]:
        raise CollinError(
            f"{method}() gives a frame, and so takes a formula of plain columns only, without "
            f"{listing(computed, quote=False)}. Make those columns first, or use vif()."
        )
