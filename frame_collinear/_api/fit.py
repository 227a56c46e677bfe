"""A fitted model that outlives its frame."""

from numbers import Real
from typing import Any, NoReturn

import numpy as np

from .._engine.call import running
from .._engine.predict import UNSEEN, Predictor
from .._errors import CollinError, check_choice, entry_point
from .._regression.frozen import FORMAT, upgraded
from .._sources import open_source
from .._sources.memory import empty_source
from .._table import Table, Texts
from .._types import Name


class Fit:
    """What `fit` returns: coefficients, statistics, and the encoding needed to predict. It holds no rows."""

    __module__ = "frame_collinear"
    __slots__ = ("_state",)
    _state: dict[str, Any]

    def __init__(self) -> None:
        raise TypeError("A Fit comes from df.collin.fit(y).")

    @classmethod
    def _of(cls, state: dict[str, Any], library: str, gaps_are_levels: bool) -> "Fit":
        fit = cls.__new__(cls)
        fit.__setstate__({**state, "library": library, "gaps_are_levels": gaps_are_levels})
        return fit

    def _without_link(self) -> "Fit":
        """The same fit, predicting log odds or log rates."""
        return self._of(
            {**self._state, "family": None}, self._state["library"], self._state["gaps_are_levels"]
        )

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A Fit is frozen.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("A Fit is frozen.")

    def __getstate__(self) -> dict[str, Any]:
        return self._state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT:
            raise CollinError(
                f"This Fit was saved in format {state['format']}. Upgrade frame_collinear to open it."
            )
        object.__setattr__(self, "_state", upgraded(state))

    def __repr__(self) -> str:
        stats = self._state["stats"]
        size = f"{len(self._state['terms'])} terms on {stats['rows']:,.0f} rows"
        return f"<Fit of {size}: lam={stats['lam']:g}, r2={stats['r2']:.4g}>"

    @property
    def coef(self) -> Any:
        """The table of `ridge`, in the library of the frame that was fitted.

        Examples
        --------
        >>> list(df.collin.fit("y").coef)
        ['coef', 'coef_scaled', 'se', 'vif', 'lam']
        """
        return self._table("term", self._state["terms"], self._state["coef"])

    @property
    def stats(self) -> Any:
        """``value`` by ``statistic``: ``rows``, ``rank``, ``df``, ``lam``, ``sigma``, ``r2``,
        ``r2_adjusted``, ``f``, ``loo_mse``. The residual degrees of freedom are ``rows - df``.

        Under a ``family``: ``rows``, ``rank``, ``df``, ``lam``, ``deviance``, ``r2`` (the share of the
        deviance explained), ``loo_deviance``, ``loo_mse``.

        Examples
        --------
        >>> float(df.collin.fit("y").stats.loc["rank", "value"])
        4.0
        """
        stats = self._state["stats"]
        return self._table("statistic", stats, {"value": list(stats.values())})

    def _table(self, label: str, labels: Any, columns: dict[Name, list[float]]) -> Any:
        source = empty_source(self._state["library"])
        with source.context():
            return source.table(
                Table({label: Texts(labels)}, {name: np.array(v) for name, v in columns.items()})
            )

    @entry_point
    def predict(self, frame: Any, unseen: str = "raise") -> Any:
        """Predictions for a frame of any supported library, as a Series of that library.

        Columns are matched by name, and others are ignored. A row with a gap predicts as missing. Under a
        ``family`` a prediction is the probability or the rate.

        Parameters
        ----------
        unseen
            For a level that the fit has not seen: ``"raise"``, predict ``"missing"``, or take the training
            ``"mean"`` of that column's terms.

        Examples
        --------
        >>> df.collin.fit("y").predict(df[["total", "b", "a"]]).name
        'prediction'
        """
        check_choice("unseen", unseen, UNSEEN)
        source = open_source(frame)
        with running(source) as notes:
            return Predictor(source, self._state, unseen).series(source, notes)

    @entry_point
    def assign(
        self, frame: Any, name: str = "prediction", unseen: str = "raise", interval: float | None = None
    ) -> Any:
        """The frame with a column of predictions; lazy if it came lazy.

        Each value is computed beside its own row, so it is right whatever order a query gives.

        Parameters
        ----------
        unseen
            As in `predict`.
        interval
            A level such as 0.95. It adds three more columns. ``<name>_low`` and ``<name>_high`` are the
            prediction interval for a new row of weight one; under a ``family``, the interval of its mean.
            ``<name>_reach`` is the row's leverage over the largest in training. Above 1 the row lies outside
            the data, as one that breaks a near dependency does even when each of its values is ordinary.

        Notes
        -----
        The leverage of a row x is h = x' inv(X'WX + lam P) x. The interval is the prediction plus or minus
        t sigma sqrt(1 + h), with the ``sigma`` of `stats` and ``rows - df`` degrees of freedom. Under a
        ``family`` it is plus or minus z sqrt(h) on the scale of the link. A fit with ``absorb=``, or with
        over 2,000 terms, has no intervals.

        Examples
        --------
        >>> list(df.collin.fit("y").assign(df))
        ['a', 'b', 'total', 'y', 'prediction']
        >>> list(df.collin.fit("y").assign(df, "p", interval=0.95))[4:]
        ['p', 'p_low', 'p_high', 'p_reach']
        """
        check_choice("unseen", unseen, UNSEEN)
        if not isinstance(name, str):
            raise CollinError(f"name={name!r} is not allowed. Give the new column's name as text.")
        if interval is not None and not (isinstance(interval, Real) and 0 < float(interval) < 1):
            raise CollinError(
                f"interval={interval!r} is not allowed. Give a level between 0 and 1, such as 0.95."
            )
        source = open_source(frame)
        with running(source):
            predictor = Predictor(source, self._state, unseen, name, interval and float(interval))
            return source.assign_many(predictor.design.names, predictor.outputs, predictor.columns)
