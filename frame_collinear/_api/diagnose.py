"""Which columns and rows cause collinearity, and how much it hurts."""

from functools import partial
from typing import Any

from .._core.scaling import SCALES
from .._diagnostics import auxiliary, centred, dependencies, influence, sensitivity, summary, vdp, vif
from .._errors import check_choice
from . import checks
from .base import FrameT, Methods, TableT, Target, method


class Diagnose(Methods[FrameT, TableT]):
    @property
    def _least_squares_target(self) -> Target:
        """A target adds the measures of least squares. Under a family it only sets the working weights."""
        return "unused" if self._spec.family else "optional"

    @method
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
            Divide each column by its length (``"unit"``), its standard deviation (``"std"``) or its range
            (``"minmax"``), or leave it as it is (None).

        Returns
        -------
        By ``component``: ``singular_value``, ``condition_index``, and a column for each term that sums to 1.

        Examples
        --------
        >>> df.collin.vdp(y="y")["condition_index"].round().tolist()
        [1.0, 6.0, 6.0, 301.0]
        """
        check_choice("scale", scale, SCALES)
        with self._centred(center)._diagnosis() as call:
            return call.table(lambda problem: vdp.vdp(problem, bool(center), scale))

    @method
    def vif(
        self,
        y: Any = None,
        *,
        per: str = "term",
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """The variance inflation factor of each column; for a categorical, the generalised one.

        Parameters
        ----------
        per
            ``"term"`` gives a row for each term of a formula. ``"column"`` gives one for each column of the
            frame, together with its powers, its interactions and their partners.

        Returns
        -------
        By ``term``: ``vif`` (inf in an exact dependency), ``df``, ``vif_adjusted`` = vif ** (1 / df),
        ``tolerance`` = 1 / vif, and ``r2`` = 1 - tolerance. Within fixed effects also ``vif_with_effects``,
        the VIF that their dummies would give.

        Examples
        --------
        >>> df.collin.vif(y="y")["vif"].round().to_dict()
        {'a': 869.0, 'b': 842.0, 'total': 2402.0}
        """
        check_choice("per", per, ("term", "column"))
        with self._diagnosis() as call:
            return call.table(lambda problem: vif.vif(problem, per), partial(vif.stacked_vif, per=per))

    @method
    def dependencies(
        self,
        index: float = 30,
        proportion: float = 0.5,
        *,
        center: bool = False,
        max_vif: float = 10,
        y: Any = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        by: Any = None,
    ) -> TableT:
        """Which terms depend on which, as equations in the columns' own units, strongest first.

        A dependency whose ``cause`` is ``"mean"`` comes from a large mean and not from other ``"columns"``.
        It leaves the slopes alone, and `center` removes it.

        Parameters
        ----------
        index
            There is one near dependency for each condition index above this.
        proportion
            The share of a term's variance that makes it a member.
        center, max_vif
            Work on centred columns, and ignore `index`: every column whose adjusted VIF is above `max_vif`
            is then in some equation.

        Returns
        -------
        By ``dependency``: ``kind``, ``condition_index``, ``pivot``, ``terms``, ``equation``, its ``r2``,
        and ``cause``.

        Examples
        --------
        >>> df.collin.dependencies(y="y")["terms"].tolist()
        [['a', 'b', 'total']]
        """
        index, proportion = checks.number("index", index, 1), checks.number("proportion", proportion, 0, 1)
        max_vif = checks.number("max_vif", max_vif, 1)
        with self._centred(center)._diagnosis() as call:
            if center:
                return call.table(lambda problem: centred.dependencies(problem, max_vif))
            return call.table(lambda problem: dependencies.dependencies(problem, index, proportion, max_vif))

    @method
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
        """Belsley's auxiliary regressions: the pivot of each dependency on all terms that are not pivots.

        A pivot is the term on the left of an equation of `dependencies`, whose arguments these are. There
        `proportion` only decides which terms an equation names, so it changes nothing here.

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
        with self._diagnosis() as call:
            return call.table(lambda problem: auxiliary.auxiliary(problem, index))

    @method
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
        with self._diagnosis() as call:
            return call.table(summary.summary)

    @method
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
        with self._diagnosis() as call:
            return call.table(lambda problem: summary.corr(problem, bool(partial)))

    @method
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
        if dfbetas:
            self._refuse("dfbetas=True")
        with self._diagnosis("needed" if dfbetas else self._least_squares_target) as call:
            return call.per_row(lambda problem: influence.influence(problem, top, bool(dfbetas)))

    @method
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
        with self._diagnosis(self._least_squares_target) as call:
            return call.table(lambda problem: sensitivity.sensitivity(problem, noise, repeats, seed))
