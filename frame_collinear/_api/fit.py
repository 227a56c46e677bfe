"""A fitted model that outlives its frame."""

from typing import Any, NoReturn

import numpy as np

from .._engine.call import running
from .._engine.predict import UNSEEN, Predictor
from .._errors import CollinError, check_choice, import_extra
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

        Examples
        --------
        >>> float(df.collin.fit("y").stats.loc["rank", "value"])
        4.0
        """
        stats = self._state["stats"]
        return self._table("statistic", stats, {"value": list(stats.values())})

    def _table(self, label: str, labels: Any, columns: dict[Name, list[float]]) -> Any:
        library = self._state["library"]
        source = empty_source(import_extra(library, {"cudf": "cuda12"}.get(library, library)))
        with source.context():
            return source.table(
                Table({label: Texts(labels)}, {name: np.array(v) for name, v in columns.items()})
            )

    def predict(self, frame: Any, unseen: str = "raise") -> Any:
        """Predictions for a frame of any supported library, as a Series of that library.

        Columns are matched by name, and others are ignored. A row with a gap predicts as missing.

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

    def assign(self, frame: Any, name: str = "prediction", unseen: str = "raise") -> Any:
        """The frame with a column of predictions; lazy if it came lazy.

        Each value is computed beside its own row, so it is right whatever order a query gives.

        Examples
        --------
        >>> list(df.collin.fit("y").assign(df))
        ['a', 'b', 'total', 'y', 'prediction']
        """
        check_choice("unseen", unseen, UNSEEN)
        if not isinstance(name, str):
            raise CollinError(f"name={name!r} is not allowed. Give the new column's name as text.")
        source = open_source(frame)
        with running(source):
            predictor = Predictor(source, self._state, unseen)
            return source.assign(predictor.design.names, name, predictor.column)
