"""The plots of ``df.collin.plot``."""

from typing import TYPE_CHECKING, Any

from .._core.problem import Problem
from .._core.scaling import SCALES
from .._diagnostics import vdp, vif
from .._diagnostics.leading import leading_rows
from .._errors import check_choice, import_extra
from .._findings.finding import Thresholds
from .._passes import Steps
from .._regression import loocv, rules
from .._regression.spectrum import decompose
from .._regression.validation import validator
from .._report.trace import Trace, trace
from .._table import Table
from . import checks
from .base import Methods, method

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _plots() -> Any:
    import_extra("matplotlib", "plot")
    from .._report import plots

    return plots


class Plot(Methods[Any, Any]):
    """``df.collin.plot``. Each method draws on `ax`, or on a new figure, and returns the matplotlib ``Axes``.

    The other arguments are those of the method of the same name. Of many terms, the worst are drawn.
    """

    @method
    def vdp(
        self,
        center: bool = False,
        scale: str | None = "unit",
        *,
        ax: "Axes | None" = None,
        y: Any = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
    ) -> "Axes":
        """The proportions as a heat map, beside the condition indices.

        Examples
        --------
        >>> df.collin.plot.vdp(y="y").get_ylabel()
        'Condition index'
        """
        check_choice("scale", scale, SCALES)
        plots = _plots()
        with self._centred(center)._diagnosis() as call:
            table = call.result(lambda problem: vdp.vdp(problem, bool(center), scale))
        return plots.vdp(table, Thresholds(), ax)

    @method
    def vif(
        self,
        y: Any = None,
        *,
        ax: "Axes | None" = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
    ) -> "Axes":
        """A bar for each column's adjusted VIF, on a logarithmic scale. Infinite ones are hatched.

        Examples
        --------
        >>> df.collin.plot.vif(y="y").get_xscale()
        'log'
        """
        plots = _plots()
        with self._diagnosis() as call:
            table = call.result(vif.vif)
        return plots.vif(table, Thresholds(), ax)

    @method
    def ridge_path(
        self,
        y: Any,
        lams: Any = None,
        *,
        lam: float | str = "loocv",
        ax: "Axes | None" = None,
        penalty: Any = None,
        scale: str | None = "auto",
        groups: Any = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
    ) -> "Axes":
        """The ridge trace of the scaled coefficients, with a line at the chosen `lam`.

        Examples
        --------
        >>> df.collin.plot.ridge_path("y").get_xlabel()
        'lambda'
        """
        plots, family, lams, lam = _plots(), checks.ridge(penalty, scale), checks.lams(lams), checks.lam(lam)

        def analysis(problem: Problem) -> Steps[Trace]:
            scheme = validator((yield from decompose(problem, family)))
            return trace(scheme.spectrum, lams, (yield from rules.resolve(scheme, lam)))

        with self._penalised() as call:
            path = call.result(analysis)
        return plots.ridge_path(path, ax)

    @method
    def loocv(
        self,
        y: Any,
        lams: Any = None,
        groups: Any = None,
        *,
        ax: "Axes | None" = None,
        penalty: Any = None,
        scale: str | None = "auto",
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
    ) -> "Axes":
        """The leave-one-out curve, with a band of one standard error, its minimum and the 1-SE choice.

        Examples
        --------
        >>> df.collin.plot.loocv("y").get_xlabel()
        'lambda'
        """
        plots, family, lams = _plots(), checks.ridge(penalty, scale), checks.lams(lams)

        def analysis(problem: Problem) -> Steps[Table]:
            return (yield from loocv.curve(validator((yield from decompose(problem, family))), lams)).table()

        with self._penalised() as call:
            table = call.result(analysis)
        return plots.loocv(table, ax)

    @method
    def influence(
        self,
        y: Any = None,
        top: int = 200,
        *,
        ax: "Axes | None" = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
    ) -> "Axes":
        """Leverage against the change in condition number for the `top` rows, with the notable ones labelled.

        Examples
        --------
        >>> df.collin.plot.influence(y="y").get_xlabel()
        'Leverage'
        """
        plots, top = _plots(), checks.whole("top", top, 1)
        with self._diagnosis() as call:
            rows = call.result(lambda problem: leading_rows(problem, top, call.source.row_labels))
        return plots.influence(rows.table(), ax)
