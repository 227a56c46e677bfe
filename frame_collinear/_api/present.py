"""The report and the plots."""

from typing import TYPE_CHECKING, Any

from .._core.problem import Problem
from .._core.scaling import SCALES
from .._design.selection import Arguments
from .._diagnostics import vdp, vif
from .._errors import check_choice, import_extra
from .._passes import Steps
from .._regression import loocv, rules
from .._regression.spectrum import decompose
from .._regression.validation import validator
from .._report import review
from .._report.report import Report
from .._study import open_study
from .._table import Table
from . import checks
from .base import FrameT, Methods, TableT

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _plots() -> Any:
    import_extra("matplotlib", "plot")
    from .._report import plots

    return plots


class Plot:
    """``df.collin.plot``. Each method draws on `ax`, or on a new figure, and returns the matplotlib ``Axes``.

    The other arguments are those of the method of the same name. Of many terms, the worst are drawn.
    """

    def __init__(self, frame: Any) -> None:
        self._frame = frame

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
        plots, arguments = (
            _plots(),
            Arguments(y, columns, weights, intercept or center, missing, uses_y=False),
        )
        with open_study(self._frame, arguments, rereads=scale == "minmax") as study:
            table = study.result(lambda problem: vdp.vdp(problem, bool(center), scale))
        return plots.vdp(table, review.Thresholds(), ax)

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
        with open_study(
            self._frame, Arguments(y, columns, weights, intercept, missing, uses_y=False)
        ) as study:
            table = study.result(vif.vif)
        return plots.vif(table, review.Thresholds(), ax)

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
        plots, family, y = _plots(), checks.ridge(penalty, scale), checks.target(y)
        lams, lam = checks.lams(lams), checks.lam(lam)

        def analysis(problem: Problem) -> Steps[review.Trace]:
            scheme = validator((yield from decompose(problem, family)))
            return review.trace(scheme.spectrum, lams, (yield from rules.resolve(scheme, lam)))

        with open_study(
            self._frame,
            Arguments(y, columns, weights, intercept, missing, groups=groups),
            square=False,
            rereads=True,
        ) as study:
            trace = study.result(analysis)
        return plots.ridge_path(trace, ax)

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
        plots, family, y, lams = _plots(), checks.ridge(penalty, scale), checks.target(y), checks.lams(lams)

        def analysis(problem: Problem) -> Steps[Table]:
            return (yield from loocv.curve(validator((yield from decompose(problem, family))), lams)).table()

        with open_study(
            self._frame,
            Arguments(y, columns, weights, intercept, missing, groups=groups),
            square=False,
            rereads=True,
        ) as study:
            table = study.result(analysis)
        return plots.loocv(table, ax)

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
        with open_study(
            self._frame, Arguments(y, columns, weights, intercept, missing, uses_y=False), rereads=True
        ) as study:
            table = study.result(lambda problem: review.leading_rows(problem, top, study.source.row_labels))
        return plots.influence(table, ax)


class Present(Methods[FrameT, TableT]):
    @property
    def plot(self) -> Plot:
        """Plots: ``vdp``, ``vif``, ``ridge_path``, ``loocv`` and ``influence``. They need matplotlib.

        Examples
        --------
        >>> ax = df.collin.plot.vif(y="y")
        """
        return Plot(self._frame)

    def report(
        self,
        y: Any = None,
        *,
        index: float = 30,
        proportion: float = 0.5,
        max_vif: float = 10,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
    ) -> Report:
        """Findings in plain words, worst first, and then the tables. With `y`, OLS and ridge side by side.

        The thresholds are those of `dependencies` and `prune`.

        Examples
        --------
        >>> list(df.collin.report("y").tables)
        ['summary', 'vif', 'vdp', 'dependencies', 'coefficients']
        """
        thresholds = review.Thresholds(
            checks.number("index", index, 1),
            checks.number("proportion", proportion, 0, 1),
            checks.number("max_vif", max_vif, 1),
        )
        with open_study(
            self._frame, Arguments(y, columns, weights, intercept, missing), rereads=True
        ) as study:
            source = study.source
            found = study.result(lambda problem: review.review(problem, thresholds, source.row_labels))
            tables = {name: source.table(table) for name, table in found.tables.items()}
            return Report._of(found, tables, list(study.notes))
