"""Fits and their validation."""

from collections.abc import Callable
from typing import Any, TypeVar

from .._core.problem import Problem
from .._design.selection import Arguments
from .._errors import CollinError, check_choice
from .._passes import PerRow, Steps
from .._regression import compare, loocv, ols, ridge, rules
from .._regression.redundancy import redundancy
from .._regression.spectrum import Ridge, Spectrum, decompose
from .._regression.validation import ByRow, Validator, validator
from .._study import open_study
from .._table import Table
from . import checks
from .base import FrameT, Methods, TableT
from .fit import Fit, freeze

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


def _rereads(family: Ridge, lam: float | str | None = None) -> bool:
    return family.scale == "minmax" or lam in ("loocv", "1se")


class Regress(Methods[FrameT, TableT]):
    def ols(
        self,
        y: Any,
        singular: str = "drop",
        level: float = 0.95,
        *,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """Least squares, with standard errors, tests and confidence intervals.

        Parameters
        ----------
        singular
            What to do about an exact dependency, after a warning that gives its equation. ``"drop"`` gives
            its later term a missing coefficient, ``"minnorm"`` takes the solution of least norm on scaled
            columns, and ``"raise"`` refuses.
        level
            Of the confidence intervals.

        Returns
        -------
        By ``term``: ``coef``, ``se``, ``t``, ``p_value``, ``ci_low``, ``ci_high``, ``vif``, and
        ``estimable``, which is false where the coefficient depends on `singular`.

        Examples
        --------
        >>> df.collin.ols("y", columns=["a", "b"])["coef"].round(1).to_dict()
        {'(intercept)': -0.3, 'a': 0.9, 'b': 1.1}
        """
        check_choice("singular", singular, ("drop", "minnorm", "raise"))
        level, y = checks.number("level", level, 0, 1, strict=True), checks.target(y)
        with open_study(
            self._frame, Arguments(y, columns, weights, intercept, missing, by), rereads=True
        ) as study:
            return study.table(lambda problem: ols.ols(problem, singular, level))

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
        family, lam, y = checks.ridge(penalty, scale), checks.lam(lam), checks.target(y)
        arguments = Arguments(y, columns, weights, intercept, missing, by, groups)
        with open_study(self._frame, arguments, square=False, rereads=_rereads(family, lam)) as study:
            return study.table(_at_lambda(family, lam, ridge.coefficient_table))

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
        family, lams, y = checks.ridge(penalty, scale), checks.lams(lams), checks.target(y)
        arguments = Arguments(y, columns, weights, intercept, missing, by)
        with open_study(self._frame, arguments, square=False, rereads=_rereads(family)) as study:
            return study.table(_at_lambda(family, 0.0, lambda spectrum, _: ridge.path(spectrum, lams)))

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
        if y is None and lams is not None and len(lams) > 1:
            raise CollinError(
                f"Without a target, lams is one number, but {len(lams)} were given. Pass y for a curve."
            )

        def analysis(problem: Problem) -> Steps[Table]:
            if y is None:
                return (yield from redundancy(problem, family, 0.0 if lams is None else float(lams[0])))
            scheme = validator((yield from decompose(problem, family)))
            return (yield from loocv.curve(scheme, lams)).table()

        with open_study(
            self._frame,
            Arguments(y, columns, weights, intercept, missing, by, groups),
            square=y is None,
            rereads=True,
        ) as study:
            return study.table(analysis)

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
        family, y = checks.ridge(penalty, scale), checks.target(y)

        def analysis(problem: Problem) -> Steps[Table]:
            return (yield from rules.select_lambda(validator((yield from decompose(problem, family)))))

        with open_study(
            self._frame,
            Arguments(y, columns, weights, intercept, missing, by, groups),
            square=False,
            rereads=True,
        ) as study:
            return study.table(analysis)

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
        is_rule = isinstance(lam, str)
        y = checks.target(y) if is_rule else y
        arguments = Arguments(y, columns, weights, intercept, missing, by, uses_y=is_rule)
        with open_study(self._frame, arguments, square=False, rereads=_rereads(family, lam)) as study:
            return study.table(_at_lambda(family, lam, ridge.shrinkage))

    def compare(
        self,
        y: Any,
        *,
        penalty: Any = None,
        scale: str | None = "auto",
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """Held-out errors of the mean, OLS, the predictors' row mean, ridge, and ridge toward equal weights.

        ``mse`` flatters a tuned model, whose lambda has seen every row. ``mse_nested`` chooses scales and
        lambda again inside each fold (one row a fold up to 200 rows, else 10 seeded folds), and decides
        ``best``. `penalty` is that of the model ``ridge``.

        Returns
        -------
        ``lam``, ``df``, ``mse``, ``mse_se``, ``mse_nested`` and ``best`` by ``model``: ``mean``, ``ols``,
        ``equal_weights``, ``ridge``, ``ridge_equal``.

        Examples
        --------
        >>> df.collin.compare("y")["best"].idxmax()
        'equal_weights'
        """
        plain, equal, y = checks.ridge(penalty, scale), checks.ridge("equal", scale), checks.target(y)
        with open_study(
            self._frame, Arguments(y, columns, weights, intercept, missing, by), square=False, rereads=True
        ) as study:
            return study.table(lambda problem: compare.compare(problem, plain, equal))

    def residuals(
        self,
        y: Any,
        lam: float | str = 0,
        *,
        penalty: Any = None,
        scale: str | None = "auto",
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """Fitted values and residuals of `ridge`, in sample and with the row left out.

        Returns
        -------
        For each row: ``fitted``, ``resid``, ``leverage``, ``loo_fitted``, ``loo_resid``.

        Examples
        --------
        >>> round(float(df.collin.residuals("y")["leverage"].sum()), 6)
        4.0
        """
        family, lam, y = checks.ridge(penalty, scale), checks.lam(lam), checks.target(y)

        def analysis(problem: Problem) -> Steps[PerRow]:
            scheme = ByRow((yield from decompose(problem, family)))
            return (yield from ridge.residuals(scheme, (yield from rules.resolve(scheme, lam))))

        with open_study(
            self._frame, Arguments(y, columns, weights, intercept, missing, by), square=False, rereads=True
        ) as study:
            return study.per_row(analysis)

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
        family, lam, y = checks.ridge(penalty, scale), checks.lam(lam), checks.target(y)
        with open_study(
            self._frame,
            Arguments(y, columns, weights, intercept, missing, groups=groups),
            square=False,
            rereads=True,
        ) as study:

            def analysis(problem: Problem) -> Steps[Fit]:
                scheme, value = yield from _chosen(problem, family, lam)
                coef, stats = (
                    ridge.coefficient_table(scheme.spectrum, value),
                    (yield from ridge.fit_statistics(scheme, value)),
                )
                return freeze(problem, coef, stats, study.source.library)

            return study.result(analysis)
