"""The plots of ``df.collin.plot``."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

from .._core.problem import Problem
from .._core.scaling import SCALES, divisors
from .._diagnostics import summary, vdp, vif
from .._diagnostics.leading import leading_rows
from .._engine.covariance import covariance_of
from .._errors import CollinError, check_choice, import_extra
from .._inference.groups import dependent_groups
from .._inference.importance import importance
from .._inference.sets import terms_of_set
from .._likelihood.failures import SeparationError
from .._passes import Steps
from .._regression import ols
from .._regression.path import Trace
from .._regression.paths import penalised_path
from .._table import Table
from .._types import Floats, Ints
from . import checks
from .base import Methods, method
from .combine import read_sets

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# What a coefficient of a scaled column means, for each `scale`.
SCALE_UNITS = {
    "std": "per standard deviation of the column",
    "unit": "of the column scaled to length 1",
    "minmax": "over the range of the column",
    None: "per unit of the column",
}


def _plots(ax: Any) -> Any:
    """Check `ax`, and import the drawing functions only now: matplotlib is optional and slow to load."""
    import_extra("matplotlib", "plot")
    from matplotlib.axes import Axes

    from .._report import plots

    if ax is not None and not isinstance(ax, Axes):
        raise CollinError(f"ax= takes one matplotlib Axes, but got a {type(ax).__name__}.")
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
        plots = _plots(ax)
        with self._centred(center)._diagnosis() as call:
            table = call.result(lambda problem: vdp.vdp(problem, bool(center), scale))
        return plots.vdp(table, ax)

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
        plots = _plots(ax)
        with self._diagnosis() as call:
            table = call.result(vif.vif)
        return plots.vif(table, ax)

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
        plots, ridge, lams, lam = _plots(ax), checks.ridge(penalty, scale), checks.lams(lams), checks.lam(lam)

        def analysis(problem: Problem) -> Steps[Trace]:
            path = yield from penalised_path(problem, ridge)
            chosen = yield from path.resolve(lam)
            return (yield from path.trace(lams, chosen))

        with self._penalised() as call:
            trace = call.at("none").result(analysis)
        return plots.ridge_path(trace, ax)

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
        """The held-out error, with a band of one standard error, its minimum and the 1-SE choice.

        The title says what was held out: a row, a group or the future. A family's error is its deviance.

        Examples
        --------
        >>> df.collin.plot.loocv("y").get_xlabel()
        'lambda'
        """
        plots, ridge, lams = _plots(ax), checks.ridge(penalty, scale), checks.lams(lams)

        def analysis(problem: Problem) -> Steps[tuple[Table, str]]:
            path = yield from penalised_path(problem, ridge)
            return (yield from path.curve(lams)), path.held_out

        with self._penalised() as call:
            table, held_out = call.at("none").result(analysis)
        return plots.loocv(table, ax, held_out=held_out)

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
        """Leverage against the change in condition number when each of the `top` rows is deleted.

        The axis spans the changes that there are. Rows that halve or double the number are marked and named.

        Examples
        --------
        >>> df.collin.plot.influence(y="y").get_xlabel()
        'Leverage'
        """
        plots, top = _plots(ax), checks.whole("top", top, 1)
        with self._diagnosis() as call:
            rows = call.result(lambda problem: leading_rows(problem, top, call.source.row_labels))
        return plots.influence(rows, ax)

    @method
    def corr(
        self,
        partial: bool = False,
        *,
        ax: "Axes | None" = None,
        y: Any = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
    ) -> "Axes":
        """The correlations as a heat map, ordered so that groups show. Each dependent group has a box.

        Examples
        --------
        >>> len(df.collin.plot.corr(y="y").patches)
        1
        """
        plots = _plots(ax)

        def analysis(problem: Problem) -> tuple[Table, list[Ints]]:
            problem = problem.conventional
            groups = [terms_of_set(problem, "", group) for group in dependent_groups(problem, exact=True)]
            return summary.corr(problem, bool(partial)), groups

        with self._diagnosis() as call:
            table, groups = call.result(analysis)
        return plots.corr(table, groups, ax, partial=bool(partial))

    @method
    def importance(
        self,
        y: Any,
        sets: Any = None,
        seed: int = 0,
        *,
        ax: "Axes | None" = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
    ) -> "Axes":
        """A bar for each column's share of R², with marks for what it explains alone and when added last.

        Examples
        --------
        >>> df.collin.plot.importance("y").get_xlabel()
        'R²'
        """
        plots, seed = _plots(ax), checks.whole("seed", seed, 0)
        with self._diagnosis("needed") as call:
            named, progress = read_sets(call, sets), call.source.progress
            table = call.result(lambda problem: importance(problem, named, seed, progress))
        return plots.importance(table, ax)

    @method
    def coef(
        self,
        y: Any,
        lam: float | str = "loocv",
        level: float = 0.95,
        *,
        ax: "Axes | None" = None,
        cov: str = "classical",
        cluster: Any = None,
        lags: int | None = None,
        penalty: Any = None,
        scale: str | None = "auto",
        groups: Any = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
    ) -> "Axes":
        """The coefficients of `ols`, or of `glm` under a family, beside those of `ridge`, with intervals.

        Both are those of the scaled columns, so that they can be compared; ``scale=None`` gives the raw ones.
        `cov`, `cluster` and `lags` apply to the unpenalised fit. The intervals of ridge show its classical
        standard errors and leave out its bias, so they are no confidence intervals.

        Examples
        --------
        >>> df.collin.plot.coef("y").get_xlabel()
        'Coefficient, per standard deviation of the column'
        """
        plots, ridge, lam = _plots(ax), checks.ridge(penalty, scale), checks.lam(lam)
        level = checks.number("level", level, 0, 1, strict=True)

        def penalised(problem: Problem) -> Steps[tuple[Table, Floats]]:
            path = yield from penalised_path(problem, ridge)
            table = yield from path.coefficient_table((yield from path.resolve(lam)))
            return table, (yield from divisors(path.problem, ridge.scale))

        with self._diagnosis("needed") as call:
            table, scales = call.at("none").result(penalised)
            covariance = covariance_of(call.reading, self._spec)
            if not self._spec.family:
                label = "least squares"
                plain = call.result(lambda problem: ols.ols(problem, "drop", level, covariance))
            else:
                label, plain = "maximum likelihood", None
                if not call.at("none").result(lambda problem: problem.wide):
                    with suppress(SeparationError):  # ridge is the remedy, so it is still worth drawing
                        plain = call.result(lambda problem: ols.glm(problem, level, covariance))
        return plots.coef(plain, table, scales, ax, level=level, label=label, unit=SCALE_UNITS[ridge.scale])
