"""Unpenalised fits, with their standard errors and tests."""

from functools import partial
from typing import Any

from .._engine.covariance import covariance_of
from .._errors import CollinError, check_choice
from .._regression import ols
from . import checks
from .base import FrameT, Methods, TableT, method


class Infer(Methods[FrameT, TableT]):
    @method
    def ols(
        self,
        y: Any,
        singular: str = "drop",
        level: float = 0.95,
        *,
        cov: str = "classical",
        cluster: Any = None,
        lags: int | None = None,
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
            The coverage of the confidence intervals.
        cov
            ``"hc0"`` to ``"hc3"`` give standard errors that are robust to unequal variances. ``"hac"`` also
            allows for correlation over time, and needs a model with ``time=``. It is Newey and West's
            estimator for a series, and Driscoll and Kraay's for a panel.
        cluster
            One name or two, or the values themselves, for standard errors that allow any dependence within a
            cluster. A standard error that the clusters cannot give is missing, and a warning says why.
        lags
            For ``"hac"``: the largest number of time steps over which errors may be correlated. With T
            distinct times, the default is the whole part of ``4 * (T / 100) ** (2 / 9)``.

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
        level = checks.number("level", level, 0, 1, strict=True)
        with self._diagnosis("needed") as call:
            errors = covariance_of(call.reading, self._spec)
            stacked = partial(ols.stacked_ols, level=level, covariance=errors)
            return call.table(
                lambda problem: ols.ols(problem, singular, level, errors), stacked, each_target=True
            )

    @method
    def glm(
        self,
        y: Any = None,
        family: str | None = None,
        level: float = 0.95,
        *,
        cov: str = "classical",
        cluster: Any = None,
        lags: int | None = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """A logistic or Poisson model, by maximum likelihood.

        Parameters
        ----------
        family
            ``"binomial"`` or ``"poisson"``. The target may be a share or a rate, with the trials or the
            exposure as `weights`.
        level
            The coverage of the confidence intervals, which are Wald's.
        cov, cluster, lags
            Robust standard errors, as in `ols`. Use them for survey weights, which would otherwise count as
            trials, and for counts that vary more than Poisson's law allows. As in R's ``sandwich::vcovCL``,
            `cluster` corrects by G / (G - 1) alone, and with ``cov="hc1"`` also by (n - 1) / (n - k).

        Returns
        -------
        By ``term``: ``coef``, ``se``, ``z``, ``p_value``, ``ci_low``, ``ci_high``, ``vif``, ``estimable``.

        Examples
        --------
        >>> df.collin.glm("b ~ a", "poisson")["coef"].round(2).to_dict()
        {'(intercept)': 1.07, 'a': 0.09}
        """
        level = checks.number("level", level, 0, 1, strict=True)
        if self._spec.family is None:
            raise CollinError("glm() needs a family. Pass family='binomial' or family='poisson'.")
        with self._diagnosis("needed") as call:
            errors = covariance_of(call.reading, self._spec)
            return call.table(lambda problem: ols.glm(problem, level, errors))
