"""A fitted model that outlives its frame."""

from typing import Any, NoReturn

import numpy as np

from .._blocks.arrays import to_host
from .._blocks.rows import Block, Rows
from .._core.problem import Problem
from .._core.terms import Terms
from .._design.design import Design
from .._design.selection import Arguments, select
from .._errors import CollinError, import_extra, listing
from .._kernels.factor import Audit
from .._passes import PerRow
from .._sources import open_source
from .._sources.memory import empty_source
from .._study import score_rows
from .._table import Table, Texts
from .._types import Array, Name

FORMAT = 1  # of the pickled state, which holds built-in types and the user's labels only


class Fit:
    """What `fit` returns: coefficients, statistics, and the encoding needed to predict. It holds no rows."""

    __module__ = "frame_collinear"
    __slots__ = ("_state",)
    _state: dict[str, Any]

    def __init__(self) -> None:
        raise TypeError("A Fit comes from df.collin.fit(y).")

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
        object.__setattr__(self, "_state", state)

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

    def predict(self, frame: Any) -> Any:
        """Predictions for a frame of any supported library, as a Series of that library.

        Columns are matched by name, and others are ignored. A row with a gap predicts as missing.
        An absent column, or a level that the fit has not seen, is an error.

        Examples
        --------
        >>> df.collin.fit("y").predict(df[["total", "b", "a"]]).name
        'prediction'
        """
        state, source = self._state, open_source(frame)
        terms = Terms(state["columns"], state["levels"])
        shift, combination = np.array(state["shift"]), np.array(state["combination"])
        try:
            with source.context(), np.errstate(all="ignore"):
                if absent := [name for name in terms.columns if name not in source.frame.places]:
                    raise CollinError(
                        f"The frame lacks {listing(absent)}, which the fit needs. Add what is absent."
                    )
                selection = select(
                    source, Arguments(columns=terms.columns), lambda _: None, coded=terms.levels
                )
                if changed := [name for name in selection.categoricals if name not in terms.levels]:
                    raise CollinError(
                        f"{listing(changed)} must be numeric, as in the fit. Convert to numbers."
                    )

                def write(rows: Rows, out: list[Array]) -> None:
                    tally = rows.reduce(_predict, combination, out[0], shift=shift)
                    Audit.from_tally(to_host(tally), rows.labels)

                design = Design(selection, terms, {}, _unseen_level)
                result = score_rows(source, design, {(): PerRow(["prediction"], write)}, checked=False)
                return source.series(result, "prediction")
        finally:
            source.progress.close()


def _predict(block: Block, combination: Array, out: Array) -> Array:
    out[block.span] = block.xp.where(block.values[0] > 0, combination @ block.values, np.nan)
    return block.tally


def _unseen_level(name: Name, values: list[Any]) -> CollinError:
    return CollinError(
        f"{name!r} has {listing(values)}, which the fit has not seen. Drop those rows, or fit again "
        "with them."
    )


def freeze(problem: Problem, coef: Table, stats: Table, library: str) -> Fit:
    """The `Fit` of a problem. It predicts from shifted columns, so that large means cost no digits."""
    slopes, factor = coef["coef"][int(problem.intercept) :], problem.factor
    shift, base = 0.0 * problem.means, 0.0
    if problem.intercept:
        assert problem.target is not None
        shift = problem.means
        base = problem.y_mean + (factor.offset[problem.target] - slopes @ factor.offset[problem.slots])
    terms = problem.terms
    alone = np.array([len(terms.levels.get(terms.columns[i], ())) == 1 for i in terms.owners])
    fit = Fit.__new__(Fit)
    fit.__setstate__(
        {
            "format": FORMAT,
            "library": library,
            "columns": list(terms.columns),
            "levels": dict(terms.levels),
            "shift": (shift - alone).tolist(),  # a lone level is read as a column of zeros
            "combination": [float(base), *slopes.tolist()],
            "terms": list(coef["term"]),
            "coef": {name: values.tolist() for name, values in coef.columns.items()},
            "stats": dict(zip(stats["statistic"], stats["value"].tolist(), strict=True)),
        }
    )
    return fit
