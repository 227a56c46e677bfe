"""The methods of ridge regression: its coefficients, its held-out errors and the choice of lambda.

Each one asks a `Path` for its table, so none of them has to know whether the model has a family.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from .._core.problem import Problem
from .._engine.call import Call
from .._errors import CollinError
from .._passes import PerRow, Steps
from .._regression import stacks
from .._regression.compare import MOST_REFITS, compare
from .._regression.least_squares import least_squares_path
from .._regression.path import Path
from .._regression.paths import penalised_path
from .._regression.redundancy import redundancy
from .._regression.ridge import shrinkage
from .._regression.spectrum import Ridge
from .._table import Table
from . import checks
from .base import FrameT, Methods, TableT, Target, method
from .fit import Fit

T = TypeVar("T")


def _on_path(ridge: Ridge, ask: Callable[[Path], Steps[T]]) -> Callable[[Problem], Steps[T]]:
    """Make the analysis that asks something of a problem's penalised path."""

    def analysis(problem: Problem) -> Steps[T]:
        return (yield from ask((yield from penalised_path(problem, ridge))))

    return analysis


class Regress(Methods[FrameT, TableT]):
    @contextmanager
    def _fitting(self, target: Target = "needed") -> Iterator[Call]:
        """Open a call that makes its own fits. It must not need the unpenalised one, which may not exist."""
        with self._penalised(target) as call:
            yield call.at("none")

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
        """Fit ridge regression, by default at the lambda that predicts held-out rows best.

        It minimises ``sum(w e**2) + lam * b' P b``, where b holds the coefficients of the centred, scaled
        columns. In a `model` with a ``family``, the deviance takes the place of the sum of squares, so
        scikit-learn's ``C`` is ``1 / lam``. With a positive lambda that fit exists even under separation.

        Parameters
        ----------
        lam
            A number from 0 to inf, or a rule of `select_lambda`. Zero gives the limit as lambda falls
            to zero, which is unique even if columns depend on one another.
        groups
            For the rules ``"loocv"`` and ``"1se"``: leave out one group at a time, as in `loocv`.

        Returns
        -------
        By ``term``: ``coef`` in the columns' units, ``coef_scaled``, ``se``, Marquardt's ``vif``, and
        ``lam``. The standard error leaves out the bias, so it gives no confidence interval. Under a
        ``family``, it and the VIF use the working weights of the fit.

        Examples
        --------
        >>> df.collin.ridge("y", 0.5)["coef"].round(1).to_dict()
        {'(intercept)': -0.1, 'a': 0.5, 'b': 0.7, 'total': 0.4}
        >>> df.collin.model("b ~ a", family="poisson").ridge(lam=10)["coef"].round(2).to_dict()
        {'(intercept)': 1.17, 'a': 0.07}
        """
        ridge, lam = checks.ridge(penalty, scale), checks.lam(lam)

        def coefficients(path: Path) -> Steps[Table]:
            return (yield from path.coefficient_table((yield from path.resolve(lam))))

        with self._fitting() as call:
            return call.table(
                _on_path(ridge, coefficients), lambda stack: stacks.ridge(stack, ridge, lam), each_target=True
            )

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
        """Give the coefficients of `ridge` at each of `lams`.

        The default grid runs from no shrinkage to full shrinkage. Under separation it leaves out 0.

        Returns
        -------
        By ``lam``, a column of coefficients for each term.

        Examples
        --------
        >>> df.collin.ridge_path("y", [1, float("inf")])["a"].round(1).to_dict()
        {1.0: 0.5, inf: 0.0}
        """
        ridge, lams = checks.ridge(penalty, scale), checks.lams(lams)
        with self._fitting() as call:
            return call.table(_on_path(ridge, lambda path: path.coefficient_path(lams)))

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
        """Measure how well `ridge` predicts rows that it has not seen, for each lambda.

        For least squares this is exact leave-one-out: it equals real refits that estimate the intercept
        again and keep the whole frame's scales. Without `y`, the target is each numeric column in turn.

        Under a ``family`` it is *approximate* leave-one-out (Rad and Maleki, 2020), with real refits of the
        rows for which the approximation is in doubt. With `groups` or ``time=`` it is of real folds.

        Parameters
        ----------
        lams
            One number or several, kept in order. The default is a sorted grid that holds 0, inf and
            the best lambda. Without `y` it is one number, by default 0.
        groups
            A column name or an array: leave out one group at a time, for panel data or k folds.

        Returns
        -------
        By ``lam``: ``df``, ``mse``, ``mse_se``, ``r2``, ``gcv``, ``best``, ``best_1se``. Without `y`, the
        first five by ``term``. Under a ``family``: ``df``, the mean held-out ``deviance``, ``deviance_se``,
        ``mse`` of the probability or the rate, ``best`` and ``best_1se``. An error is missing where the other
        rows do not determine some held-out prediction.

        Examples
        --------
        >>> df.collin.loocv("y", [0, 0.1, 100])["best"].tolist()
        [False, True, False]
        >>> df.collin.loocv(columns=["a", "b", "total"])["r2"].round(2).tolist()
        [1.0, 1.0, 1.0]
        """
        ridge, lams = checks.ridge(penalty, scale), checks.lams(lams)

        def analysis(problem: Problem) -> Steps[Table]:
            if problem.target is None:
                return (yield from redundancy(problem, ridge, 0.0 if lams is None else float(lams[0])))
            path = yield from penalised_path(problem, ridge)
            return (yield from path.curve(lams))

        with self._fitting("optional") as call:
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
        """Show the lambda that each rule chooses, with its held-out error.

        Returns
        -------
        ``lam``, ``df`` and ``mse`` by ``rule``: ``loocv``, ``1se``, ``gcv``, ``hkb``, ``lw``, ``ridgm``,
        ``sridg``. A rule that has no answer on this design is missing. Under a ``family`` only the first two
        have one, and there is a column ``deviance`` too.

        Examples
        --------
        >>> df.collin.select_lambda("y")["mse"].idxmin()
        'loocv'
        """
        ridge = checks.ridge(penalty, scale)
        with self._fitting() as call:
            return call.table(_on_path(ridge, lambda path: path.select_lambda()), each_target=True)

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
        """Show how much of each principal component a lambda keeps. If `lam` names a rule, pass `y` too.

        Returns
        -------
        By ``component``: ``singular_value`` d, ``variance_share``, and ``factor`` = d**2 / (d**2 + lam).
        A component that the penalty leaves free has d = inf and no share.

        Examples
        --------
        >>> df.collin.shrinkage(1, y="y")["factor"].round(1).tolist()
        [1.0, 0.8, 0.0]
        """
        ridge, lam = checks.ridge(penalty, scale), checks.lam(lam)

        def analysis(problem: Problem) -> Steps[Table]:
            path = yield from least_squares_path(problem, ridge)
            return shrinkage(path.spectrum, (yield from path.resolve(lam)))

        with self._fitting("needed" if isinstance(lam, str) else "unused") as call:
            return call.table(analysis)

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
        """Compare five models by their held-out errors.

        They are the mean, OLS, the mean of the predictors in each row, ridge, and ridge toward equal weights.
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
        with self._fitting() as call:
            return call.table(lambda problem: compare(problem, plain, equal), refits=MOST_REFITS)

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
        """Give the fitted values and residuals of `ridge`, both in sample and with the row held out.

        Returns
        -------
        For each row: ``fitted``, ``resid``, ``leverage``, ``loo_fitted``, ``loo_resid``.

        Examples
        --------
        >>> round(float(df.collin.residuals("y")["leverage"].sum()), 6)
        4.0
        """
        ridge, lam = checks.ridge(penalty, scale), checks.lam(lam)

        def analysis(problem: Problem) -> Steps[PerRow]:
            path = yield from least_squares_path(problem, ridge)
            return (yield from path.residuals((yield from path.resolve(lam))))

        with self._fitting() as call:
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
        """Fit `ridge`, and return an object that can predict new rows and be pickled.

        The default lambda is 0 here. Under a ``family`` the fit predicts the probability or the rate.

        Examples
        --------
        >>> model = df.collin.fit("y", 0.5)
        >>> model.predict(df.head(2)).round().tolist()
        [5.0, 3.0]
        """
        ridge, lam = checks.ridge(penalty, scale), checks.lam(lam)

        def state(path: Path) -> Steps[dict[str, Any]]:
            return (yield from path.frozen((yield from path.resolve(lam))))

        with self._fitting() as call:
            gaps_are_levels = call.reading.design.selection.gaps_are_levels
            return Fit._of(call.result(_on_path(ridge, state)), call.source.library, gaps_are_levels)
