"""The report, and the way to the plots."""

from contextlib import suppress
from typing import Any

from .._errors import OnlyTextError
from .._findings.finding import Thresholds
from .._report import review
from .._report.report import Report
from . import checks
from .base import FrameT, Methods, TableT, method
from .plot import Plot


class Present(Methods[FrameT, TableT]):
    @property
    def plot(self) -> Plot:
        """Plots: ``vdp``, ``vif``, ``ridge_path``, ``loocv`` and ``influence``. They need matplotlib.

        Examples
        --------
        >>> ax = df.collin.plot.vif(y="y")
        """
        plot = Plot(self._frame)
        plot._spec, plot._kept = self._spec, self._kept
        return plot

    @method
    def report(
        self,
        y: Any = None,
        *,
        index: float = 30,
        proportion: float = 0.5,
        max_vif: float = 10,
        groups: Any = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
    ) -> Report:
        """Is there a problem, and what should be done? Findings, worst first, then measured advice and
        tables.

        Without `columns` or a formula, the findings also examine the text columns. The thresholds are those
        of `dependencies` and `prune`. With `groups`, the held-out errors leave out one group at a time.

        Examples
        --------
        >>> list(df.collin.report("y").tables)
        ['summary', 'vif', 'vdp', 'dependencies', 'coefficients']
        """
        thresholds = Thresholds(
            checks.number("index", index, 1),
            checks.number("proportion", proportion, 0, 1),
            checks.number("max_vif", max_vif, 1),
        )
        with suppress(OnlyTextError):
            return self._report(thresholds)
        return self._with(with_text=True)._report(thresholds)

    def _report(self, thresholds: Thresholds) -> Report:
        with self._diagnosis("optional") as call:
            return Report._of(review.review(call, thresholds), call.source.table)
