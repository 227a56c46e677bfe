"""The report, and the way to the plots."""

from dataclasses import fields
from functools import partial
from typing import Any

from .._design.spec import Spec
from .._engine.call import Call, running
from .._findings.finding import Thresholds
from .._recipe.opening import open_model
from .._report.report import Report
from .._report.review import Review
from .._sources import open_source
from . import checks
from .base import FrameT, Methods, TableT, method
from .plot import Plot


class Present(Methods[FrameT, TableT]):
    @property
    def plot(self) -> Plot:
        """The plots, which need matplotlib.

        They are ``vif``, ``vdp``, ``corr``, ``influence``, ``coef``, ``importance``, ``ridge_path`` and
        ``loocv``.

        Examples
        --------
        >>> ax = df.collin.plot.vif(y="y")
        """
        plot = Plot(self._frame)
        plot._spec, plot._kept = self._spec, self._kept
        return plot

    @method
    def report(
        self,
        y: Any = None,
        *,
        index: float = 30,
        proportion: float = 0.5,
        max_vif: float = 10,
        groups: Any = None,
        columns: Any = None,
        weights: Any = None,
        intercept: bool = True,
        missing: str = "drop",
        keep: Any = (),
    ) -> Report:
        """Is there a problem, does it matter, and what should be done? A verdict, findings and a recipe.

        Without `columns` or a formula, the model has the usable text columns too, with a gap as a level, and
        it has no identifier.

        Parameters
        ----------
        index, proportion, max_vif
            The thresholds of `dependencies` and `prune`.
        groups
            Measure held-out errors by leaving out one group at a time.
        keep
            Columns that no step of the recipe may drop.

        Examples
        --------
        >>> report = df.collin.report("y")
        >>> report.steps[["action", "columns"]].values.tolist()
        [['start', []], ['near', ['total']]]
        """
        thresholds = Thresholds(
            checks.number("index", index, 1),
            checks.number("proportion", proportion, 0, 1),
            checks.number("max_vif", max_vif, 1),
        )
        source = open_source(self._frame)
        with source.context():
            frame, conversion, spec = source.snapshot(), source.conversion(), self._spec.copied()
        given = self._given | (self._kept.bound if self._kept else frozenset())

        source = open_source(frame)
        with running(source) as notes:
            opening = open_model(frame, source, spec, thresholds, keep, gaps_were_chosen="missing" in given)
            with Call(opening.candidate.reading, notes, uses_y=True).sized(True):
                review = Review(opening, spec, conversion)
                report = Report._of(review, partial(_model_of, frame, review.model.spec))
            notes += opening.warnings(review.model)
        if source.streamed:  # its files may be gone by the time that the tables are asked for
            review.finish()
        return report


def _model_of(frame: Any, spec: Spec) -> Any:
    from .accessor import collin  # which imports this module

    usual = Spec()
    arguments = {field.name: getattr(spec, field.name) for field in fields(Spec)}
    is_usual = {name for name, value in arguments.items() if value is getattr(usual, name)}
    if spec.missing == usual.missing:
        is_usual.add("missing")
    return collin(frame).model(**{name: value for name, value in arguments.items() if name not in is_usual})
