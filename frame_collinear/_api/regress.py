"""Ridge regression and its held-out errors."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from .._core.problem import Problem
from .._errors import CollinError
from .._passes import PerRow, Steps
from .._regression import compare, loocv, ridge, rules, stacks
from .._regression.frozen import freeze
from .._regression.redundancy import redundancy
from .._regression.residuals import residuals
from .._regression.spectrum import Ridge, Spectrum, decompose
from .._regression.validation import Validator, validator
from .._table import Table
from . import checks
from .base import FrameT, Methods, TableT, method
from .fit import Fit

T = TypeVar("T")


def _chosen(problem: Problem, family: Ridge, lam: float | str) -> Steps[tuple[Validator, float]]:
    scheme = validator((yield from decompose(problem, family)))
    return scheme, (yield from rules.resolve(scheme, lam))


def _at_lambda(
    family: Ridge, lam: float | str, view: Callable[[Spectrum, float], T]
) -> Callable[[Problem], Steps[T]]:
    def analysis(problem: Problem) -> Steps[T]:
        scheme, value = yield from _chosen(problem, family, lam)
        return view(scheme.spectrum, value)

    return analysis


class Regress(Methods[FrameT, TableT]):
    @method
    def ridge(
        self,
        y: Any,
        lam: float | str = "loocv",
        *,
        penalty: Any = None,
        scale: str | None = "auto",
        groups: Any = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """Minimise ``sum(w e**2) + lam * b' P b``, with b the coefficients of the centred, scaled columns.

        Parameters
        ----------
        lam
            A number from 0 to inf, or a rule of `select_lambda`. Zero is the limit from above.
        groups
            For the rules ``"loocv"`` and ``"1se"``: leave out one group at a time, as in `loocv`.

        Returns
        -------
        By ``term``: ``coef`` in the columns' units, ``coef_scaled``, ``se``, Marquardt's ``vif``, and
        ``lam``. The standard error leaves out the bias, so it gives no confidence interval.

        Examples
        --------
        >>> df.collin.ridge("y", 0.5)["coef"].round(1).to_dict()
        {'(intercept)': -0.1, 'a': 0.5, 'b': 0.7, 'total': 0.4}
        """
        family, lam = checks.ridge(penalty, scale), checks.lam(lam)
        with self._penalised() as call:
            analysis = _at_lambda(family, lam, ridge.coefficient_table)
            return call.table(analysis, partial(stacks.ridge, family=family, lam=lam), each_target=True)

    @method
    def ridge_path(
        self,
        y: Any,
        lams: Any = None,
        *,
        penalty: Any = None,
        scale: str | None = "auto",
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """The coefficients of `ridge` at each of `lams`; by default on a grid that spans the spectrum.

        Returns
        -------
        By ``lam``, a column of coefficients for each term.

        Examples
        --------
        >>> df.collin.ridge_path("y", [1, float("inf")])["a"].round(1).to_dict()
        {1.0: 0.5, inf: 0.0}
        """
        family, lams = checks.ridge(penalty, scale), checks.lams(lams)
        with self._penalised() as call:
            return call.table(_at_lambda(family, 0.0, lambda spectrum, _: ridge.path(spectrum, lams)))

    @method
    def loocv(
        self,
        y: Any = None,
        lams: Any = None,
        groups: Any = None,
        *,
        penalty: Any = None,
        scale: str | None = "auto",
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """The exact leave-one-out error of `ridge`. Without `y`, that of each numeric column on the others.

        It equals real refits that estimate the intercept again and keep the whole frame's scales.

        Parameters
        ----------
        lams
            One number or several, kept in order. The default is a sorted grid with 0, inf and the exact
            minimiser in it. Without `y` it is one number, by default 0.
        groups
            A column name or an array: leave out one group at a time, for panel data or k folds.

        Returns
        -------
        By ``lam``: ``df``, ``mse``, ``mse_se``, ``r2``, ``gcv``, ``best``, ``best_1se``. Without `y`, the
        first five by ``term``. ``mse`` is missing where a held-out prediction is undetermined.

        Examples
        --------
        >>> df.collin.loocv("y", [0, 0.1, 100])["best"].tolist()
        [False, True, False]
        >>> df.collin.loocv(columns=["a", "b", "total"])["r2"].round(2).tolist()
        [1.0, 1.0, 1.0]
        """
        family, lams = checks.ridge(penalty, scale), checks.lams(lams)

        def analysis(problem: Problem) -> Steps[Table]:
            if problem.target is None:
                return (yield from redundancy(problem, family, 0.0 if lams is None else float(lams[0])))
            scheme = validator((yield from decompose(problem, family)))
            return (yield from loocv.curve(scheme, lams)).table()

        with self._penalised("optional") as call:
            if not call.reading.design.selection.targets and lams is not None and len(lams) > 1:
                raise CollinError(
                    f"Without a target, lams is one number, but {len(lams)} were given. Pass y for a curve."
                )
            return call.table(analysis, each_target=True)

    @method
    def select_lambda(
        self,
        y: Any,
        *,
        penalty: Any = None,
        scale: str | None = "auto",
        groups: Any = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """The lambda that each rule chooses, and its leave-one-out error.

        Returns
        -------
        ``lam``, ``df`` and ``mse`` by ``rule``: ``loocv``, ``1se``, ``gcv``, ``hkb``, ``lw``, ``ridgm``,
        ``sridg``. A rule that has no answer on this design is missing.

        Examples
        --------
        >>> df.collin.select_lambda("y")["mse"].idxmin()
        'loocv'
        """
        family = checks.ridge(penalty, scale)

        def analysis(problem: Problem) -> Steps[Table]:
            return (yield from rules.select_lambda(validator((yield from decompose(problem, family)))))

        with self._penalised() as call:
            return call.table(analysis, each_target=True)

    @method
    def shrinkage(
        self,
        lam: float | str,
        *,
        y: Any = None,
        penalty: Any = None,
        scale: str | None = "auto",
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """How much of each principal component a lambda keeps. A rule's name needs `y`.

        Returns
        -------
        By ``component``: ``singular_value`` d, ``variance_share``, and ``factor`` = d**2 / (d**2 + lam).
        A component that the penalty leaves free has d = inf and no share.

        Examples
        --------
        >>> df.collin.shrinkage(1, y="y")["factor"].round(1).tolist()
        [1.0, 0.8, 0.0]
        """
        family, lam = checks.ridge(penalty, scale), checks.lam(lam)
        with self._penalised("needed" if isinstance(lam, str) else "unused") as call:
            return call.table(_at_lambda(family, lam, ridge.shrinkage))

    @method
    def compare(
        self,
        y: Any,
        *,
        penalty: Any = None,
        scale: str | None = "auto",
        groups: Any = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """Held-out errors of the mean, OLS, the predictors' row mean, ridge, and ridge toward equal weights.

        ``mse`` flatters a tuned model, whose lambda has seen every row. ``mse_nested`` chooses scales and
        lambda again inside each fold (one row a fold up to 200 rows, else 10 seeded folds), and decides
        ``best``. `penalty` is that of the model ``ridge``. With `groups`, every fold is made of whole groups.

        Returns
        -------
        ``lam``, ``df``, ``mse``, ``mse_se``, ``mse_nested``, ``best`` and ``best_1se`` by ``model``:
        ``mean``, ``ols``, ``equal_weights``, ``ridge``, ``ridge_equal``. ``best_1se`` marks the model of
        least ``df`` within one standard error of the best, by the paired differences.

        Examples
        --------
        >>> df.collin.compare("y")["best"].idxmax()
        'equal_weights'
        """
        plain, equal = checks.ridge(penalty, scale), checks.ridge("equal", scale)
        with self._penalised() as call:
            return call.table(lambda problem: compare.compare(problem, plain, equal))

    @method
    def residuals(
        self,
        y: Any,
        lam: float | str = 0,
        *,
        penalty: Any = None,
        scale: str | None = "auto",
        groups: Any = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """Fitted values and residuals of `ridge`, in sample and with the row, or its group, left out.

        Returns
        -------
        For each row: ``fitted``, ``resid``, ``leverage``, ``loo_fitted``, ``loo_resid``.

        Examples
        --------
        >>> round(float(df.collin.residuals("y")["leverage"].sum()), 6)
        4.0
        """
        family, lam = checks.ridge(penalty, scale), checks.lam(lam)

        def analysis(problem: Problem) -> Steps[PerRow]:
            return (yield from residuals(*(yield from _chosen(problem, family, lam))))

        with self._penalised() as call:
            return call.per_row(analysis)

    @method
    def fit(
        self,
        y: Any,
        lam: float | str = 0,
        *,
        penalty: Any = None,
        scale: str | None = "auto",
        groups: Any = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
    ) -> Fit:
        """The fit of `ridge` as a frozen, picklable object that can predict.

        Examples
        --------
        >>> model = df.collin.fit("y", 0.5)
        >>> model.predict(df.head(2)).round().tolist()
        [5.0, 3.0]
        """
        family, lam = checks.ridge(penalty, scale), checks.lam(lam)

        def analysis(problem: Problem) -> Steps[dict[str, Any]]:
            scheme, value = yield from _chosen(problem, family, lam)
            coef = ridge.coefficient_table(scheme.spectrum, value)
            return freeze(problem, coef, (yield from ridge.fit_statistics(scheme, value)))

        with self._penalised() as call:
            gaps_are_levels = call.reading.design.selection.gaps_are_levels
            return Fit._of(call.result(analysis), call.source.library, gaps_are_levels)
