"""Which columns and rows cause collinearity, and how much it hurts."""

from typing import Any

from .._core.problem import Problem
from .._core.scaling import SCALES
from .._design.selection import Arguments
from .._diagnostics import dependencies, influence, sensitivity, summary, vdp, vif
from .._errors import CollinError, check_choice
from .._study import open_study
from .._table import Table
from . import checks
from .base import FrameT, Methods, TableT


class Diagnose(Methods[FrameT, TableT]):
    def vdp(
        self,
        center: bool = False,
        scale: str | None = "unit",
        *,
        y: Any = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """Condition indices and variance-decomposition proportions (Belsley, Kuh and Welsch).

        A component with an index above about 30, in which two or more terms have much of their
        variance, is a near dependency. An index of inf is an exact one.

        Parameters
        ----------
        center
            Centre the columns. The table then has no intercept term.
        scale
            ``"unit"``, ``"std"``, ``"minmax"`` or None.

        Returns
        -------
        By ``component``: ``singular_value``, ``condition_index``, and a column for each term that sums to 1.

        Examples
        --------
        >>> df.collin.vdp(y="y")["condition_index"].round().tolist()
        [1.0, 6.0, 6.0, 301.0]
        """
        check_choice("scale", scale, SCALES)
        arguments = Arguments(y, columns, weights, intercept or center, missing, by, uses_y=False)
        with open_study(self._frame, arguments, rereads=scale == "minmax") as study:
            return study.table(lambda problem: vdp.vdp(problem, bool(center), scale))

    def vif(
        self,
        y: Any = None,
        *,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """The variance inflation factor of each column; for a categorical, the generalised one.

        Returns
        -------
        By ``term``: ``vif`` (inf in an exact dependency), ``df``, ``vif_adjusted`` = vif ** (1 / df),
        ``tolerance`` = 1 / vif, and ``r2`` = 1 - tolerance.

        Examples
        --------
        >>> df.collin.vif(y="y")["vif"].round().to_dict()
        {'a': 869.0, 'b': 842.0, 'total': 2402.0}
        """
        with open_study(
            self._frame, Arguments(y, columns, weights, intercept, missing, by, uses_y=False)
        ) as study:
            return study.table(vif.vif)

    def dependencies(
        self,
        index: float = 30,
        proportion: float = 0.5,
        *,
        y: Any = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """Which terms depend on which, as equations in the columns' own units, strongest first.

        A dependency between one column and ``"(intercept)"`` alone comes from a large mean. Its ``r2``
        is 0, and centring removes it.

        Parameters
        ----------
        index
            There is one near dependency for each condition index above this.
        proportion
            The share of a term's variance that makes it a member.

        Returns
        -------
        By ``dependency``: ``kind``, ``condition_index``, ``pivot``, ``terms``, ``equation``, and its ``r2``.

        Examples
        --------
        >>> df.collin.dependencies(y="y")["terms"].tolist()
        [['a', 'b', 'total']]
        """
        index, proportion = checks.number("index", index, 1), checks.number("proportion", proportion, 0, 1)

        def analysis(problem: Problem) -> Table:
            return dependencies.dependency_table(problem, dependencies.find(problem, index, proportion))

        with open_study(
            self._frame, Arguments(y, columns, weights, intercept, missing, by, uses_y=False)
        ) as study:
            return study.table(analysis)

    def auxiliary(
        self,
        index: float = 30,
        proportion: float = 0.5,
        *,
        y: Any = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """Each dependency's pivot, regressed on all terms that are no pivot.

        The arguments and the pivots are those of `dependencies`. `proportion` names members there,
        and so changes nothing here.

        Returns
        -------
        By ``pivot`` and ``term``: ``coef``, ``se``, ``t``, ``r2``.

        Examples
        --------
        >>> df.collin.auxiliary(y="y").loc["total", "coef"].round(1).tolist()
        [0.1, 1.0, 1.0]
        """
        index = checks.number("index", index, 1)
        checks.number("proportion", proportion, 0, 1)
        with open_study(
            self._frame, Arguments(y, columns, weights, intercept, missing, by, uses_y=False)
        ) as study:
            return study.table(lambda problem: dependencies.auxiliary(problem, index))

    def summary(
        self,
        y: Any = None,
        *,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """Size, rank, condition numbers before and after centring and scaling, and overall tests.

        Returns
        -------
        ``value`` by ``statistic``: ``rows``, ``rows_dropped``, ``terms``, ``rank``, ``cond_raw``,
        ``cond_centered``, ``cond_scaled``, ``cond_standardized``, ``max_vif`` (of ``vif_adjusted``),
        ``det_corr``, ``farrar_glauber_chi2``, ``farrar_glauber_p``.

        Examples
        --------
        >>> df.collin.summary(y="y").loc[["rows", "terms", "rank"], "value"].tolist()
        [8.0, 4.0, 4.0]
        """
        with open_study(
            self._frame, Arguments(y, columns, weights, intercept, missing, by, uses_y=False)
        ) as study:
            return study.table(summary.summary)

    def corr(
        self,
        partial: bool = False,
        *,
        y: Any = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """Correlations between terms or, with `partial`, those that remain given all other terms.

        Returns
        -------
        By ``term``, a column for each term. A correlation that is not defined is missing.

        Examples
        --------
        >>> df.collin.corr(partial=True, y="y").loc["a"].round(1).tolist()
        [1.0, -1.0, 1.0]
        """
        with open_study(
            self._frame, Arguments(y, columns, weights, intercept, missing, by, uses_y=False)
        ) as study:
            return study.table(lambda problem: summary.corr(problem, bool(partial)))

    def influence(
        self,
        y: Any = None,
        top: int | None = 200,
        *,
        dfbetas: bool = False,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """Rows that hide or create collinearity and, with `y`, the influence measures of OLS.

        Parameters
        ----------
        top
            Compute the condition number without each of this many rows of highest leverage; None for all.
        dfbetas
            Add a column ``dfbetas_<term>`` for each term.

        Returns
        -------
        For each row: ``leverage``, ``cond_without``, ``cond_change``, and ``effect``, which is ``"hides"``
        if the condition number at least doubles without the row and ``"creates"`` if it halves. With `y`
        also ``student_resid``, ``cooks_d``, ``dffits``, ``covratio``.

        Examples
        --------
        >>> spoilt = df.assign(total=df["total"].where(df.index != 2, 30))
        >>> spoilt.collin.influence("y")["effect"].dropna().to_dict()
        {2: 'hides'}
        """
        top = None if top is None else checks.whole("top", top, 0)
        if dfbetas and y is None:
            raise CollinError("dfbetas=True needs a target. Pass y.")
        with open_study(
            self._frame, Arguments(y, columns, weights, intercept, missing, by), rereads=True
        ) as study:
            return study.per_row(lambda problem: influence.influence(problem, top, bool(dfbetas)))

    def sensitivity(
        self,
        y: Any = None,
        noise: float = 0.01,
        repeats: int = 100,
        seed: int = 0,
        *,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """How much small changes in the data move each coefficient and its variance.

        Parameters
        ----------
        noise
            The standard deviation of the Gaussian noise on each numeric predictor, as a share of its own.
        repeats, seed
            The number of refits, and the seed of their noise.

        Returns
        -------
        By ``term``: ``max_elasticity`` of the variance to any one entry, and its ``elasticity_bound``. With
        `y` also the OLS ``coef``, its ``coef_sd`` over the refits, and ``sign_flips``, the number of refits
        that give it the other sign.

        Examples
        --------
        >>> table = df.collin.sensitivity("y")
        >>> bool((table["max_elasticity"] < table["elasticity_bound"]).all())
        True
        """
        noise = checks.number("noise", noise, 0, 1e6)
        repeats, seed = checks.whole("repeats", repeats, 2), checks.whole("seed", seed, 0)
        with open_study(
            self._frame, Arguments(y, columns, weights, intercept, missing, by), rereads=True
        ) as study:
            return study.table(lambda problem: sensitivity.sensitivity(problem, noise, repeats, seed))
