"""What the data can still say of columns that depend on one another, when they are read together."""

from collections.abc import Iterable, Mapping
from typing import Any

from .._core.problem import Problem
from .._core.terms import INTERCEPT
from .._design.names import is_label
from .._engine.call import Call
from .._engine.covariance import covariance_of
from .._errors import CollinError
from .._inference import contrast, groups, importance, joint
from .._inference.combinations import read_combinations
from .._passes import Steps
from .._table import Table
from .._types import Name
from . import checks
from .base import FrameT, Methods, TableT, method


class Combine(Methods[FrameT, TableT]):
    @method
    def contrast(
        self,
        y: Any,
        of: Any = None,
        level: float = 0.95,
        *,
        cov: str = "classical",
        cluster: Any = None,
        lags: int | None = None,
        family: str | None = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """Estimate linear combinations of the coefficients, with tests against zero and intervals.

        When two columns move together, each coefficient is uncertain, but their sum is often known very well.

        Parameters
        ----------
        of
            A combination of terms as text, such as ``"a + b"`` or ``"2*a - `g[u]`"``; a list of such; or a
            mapping from a label to text or to ``{term: weight}``. The text is parsed and never run.
            By default there is a row for each group of nearly dependent numeric columns. It gives the effect
            of moving them along their first principal component, with the first of them rising by 1.
        level
            The level of the confidence intervals.
        cov, cluster, lags
            The kind of standard errors, as in `ols`.
        family
            As in `glm`. The estimates are then on the scale of the link, and ``t`` is Wald's z.

        Returns
        -------
        By ``contrast``: ``estimate``, ``se``, ``t``, ``p_value``, ``ci_low``, ``ci_high`` and ``estimable``.
        A combination that an exact dependency leaves open is not estimable, and has missing values.

        Examples
        --------
        >>> df.collin.contrast("y", ["a", "a + total"])["se"].round(2).to_dict()
        {'a': 2.06, 'a + total': 0.08}
        """
        level = checks.number("level", level, 0, 1, strict=True)
        with self._diagnosis("needed") as call:
            covariance, design = covariance_of(call.reading, self._spec), call.reading.design
            shared = None
            if of is not None and design.selection.by:  # the terms of all groups, of which one may lack some
                first = [INTERCEPT] if call.reading.setting.intercept else []
                shared = read_combinations(of, first + design.terms.names)

            def analysis(problem: Problem) -> Steps[Table]:
                if of is None:
                    combinations = groups.default_contrasts(problem)
                else:
                    combinations = shared or read_combinations(of, problem.labels)
                return contrast.contrast(problem, combinations, covariance, level)

            return call.table(analysis)

    @method
    def joint(
        self,
        y: Any,
        sets: Any = None,
        *,
        cov: str = "classical",
        cluster: Any = None,
        lags: int | None = None,
        family: str | None = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """Test whether each set of columns matters as a whole, given all the other columns.

        Parameters
        ----------
        sets
            A mapping from a name to columns. A column is named as in `vif`, or as in the frame if a formula
            transforms it. By default the sets are the groups of dependent columns, and each categorical.
        cov, cluster, lags
            The kind of standard errors, as in `ols`. Robust errors give Wald's test.
        family
            As in `glm`. ``f`` is then Wald's chi-squared over ``df``, and ``r2_lost`` is missing.

        Returns
        -------
        By ``set``: its ``columns``; ``df``, the rank that it adds; ``f`` and ``p_value``; and ``r2_lost``, by
        which R² falls without it.

        Examples
        --------
        >>> df.collin.joint("y", {"parts": ["a", "b"]})["df"].to_dict()
        {'parts': 2}
        """
        with self._diagnosis("needed") as call:
            covariance, named = covariance_of(call.reading, self._spec), read_sets(call, sets)
            return call.table(
                lambda problem: joint.joint(problem, named or groups.default_sets(problem), covariance)
            )

    @method
    def importance(
        self,
        y: Any,
        sets: Any = None,
        seed: int = 0,
        *,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """Split R² fairly among the columns, by Shapley's rule (the LMG measure).

        A column's share is what it adds to R², averaged over all orders in which the columns could enter the
        model. The shares are exact for up to 20 columns or sets. Beyond that, orders are sampled until every
        standard error is under 0.001.

        Parameters
        ----------
        sets
            A mapping from a name to columns that enter together, as in `joint`. The sets may not overlap, and
            a column that is in none keeps a row of its own.
        seed
            The seed of the sampled orders.

        Returns
        -------
        By ``term``: ``r2``, which sums to the model's R²; its sampling error ``r2_se``, which is 0 if it is
        exact; and ``r2_alone`` and ``r2_last``, which the column adds when it enters first and last.

        Examples
        --------
        >>> df.collin.importance("y", columns=["a", "b"])["r2"].round(2).to_dict()
        {'a': 0.43, 'b': 0.56}
        """
        seed = checks.whole("seed", seed, 0)
        with self._diagnosis("needed") as call:
            named, progress = read_sets(call, sets), call.source.progress
            return call.table(lambda problem: importance.importance(problem, named, seed, progress))


def read_sets(call: Call, sets: Any) -> dict[Name, list[Name]]:
    """The argument `sets` as lists of names, with Polars selectors expanded. None gives no sets."""
    if sets is None:
        return {}
    if not isinstance(sets, Mapping) or not sets:
        raise CollinError(
            "sets= takes a mapping from a name to columns, such as {'size': ['height', 'weight']}, with at "
            "least one set. To choose the predictors, pass columns=."
        )
    named = {}
    for name, value in sets.items():
        members = call.source.expand(value)
        if members is None:
            one = isinstance(value, str) or not isinstance(value, Iterable)
            members = [value] if one else list(value)
        if isinstance(value, set | frozenset):
            members.sort(key=str)
        if not members or not all(map(is_label, members)):
            raise CollinError(f"The set {name!r} must hold the names of one or more columns.")
        named[name] = list(dict.fromkeys(members))
    return named
