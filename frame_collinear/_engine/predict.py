"""Predictions of a stored fit on the rows of any frame, with their intervals and their reach."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .._blocks.arrays import to_host
from .._blocks.coded import ones, project
from .._blocks.expressions import numbers_of
from .._blocks.rows import Block, add_each
from .._core.refusals import refuse
from .._core.terms import MISSING, Terms
from .._design.design import Design
from .._design.names import refuse_duplicates
from .._design.selection import Selection, examine, not_numeric
from .._errors import CollinError, counted, listing, warn
from .._frames.base import Frame
from .._frames.kinds import Role
from .._kernels.factor import Audit
from .._likelihood.families import FAMILIES
from .._regression.uncertainty import MOST_TERMS
from .._sources.base import Partition, Source
from .._types import Array, Floats, Name
from .cautions import refuse_faults
from .reading import ledger_of
from .replay import ANY_OTHER, replay_of

UNSEEN = ("raise", "missing", "mean")


class Predictor:
    """Computes the column `name` and, given the `level` of an interval, its low end, high end and reach."""

    def __init__(
        self,
        source: Source,
        state: dict[str, Any],
        unseen: str,
        name: str = "prediction",
        level: float | None = None,
    ) -> None:
        if unseen == "mean" and len(state["shares"]) < len(state["levels"]):
            raise CollinError(
                "This Fit was stored without the shares of its levels. Fit again, to use unseen='mean'."
            )
        self.outputs, self._family = [name], state["family"]
        if level is not None:
            _refuse_without_intervals(state)
            self.outputs += [f"{name}_low", f"{name}_high", f"{name}_reach"]
            self._multiple, self._largest = _multiple(state, level), state["uncertainty"]["largest"]
        self._replay = replay = replay_of(state, with_leverage=level is not None)
        self._equations = [text for text, _, _ in state["checks"]]
        self._absorbed = [
            ":".join(map(str, key)) if isinstance(key, list) else key for key, *_ in state["effects"]
        ]
        selection = _matched(source, replay.terms, state["gaps_are_levels"])
        self.design = Design(selection, replay.terms, unseen=partial(_place_of_unseen, unseen), hides=False)
        self._failures: Floats | None = (
            None  # see `_kernel`; set while one call sums them over its partitions
        )

    def series(self, source: Source, notes: list[str]) -> Any:
        """The predictions as a Series. A Dask Series is computed later, and then warns for each partition."""
        self._failures = np.zeros(self._replay.link + 1)
        result = source.per_row(self.design.names, self._columns, {}, ledger_of(self.design))
        notes += self._warnings(self._failures)
        self._failures = None
        return source.series(result, self.outputs[0])

    def columns(self, frame: Frame) -> dict[str, Array]:
        """The `outputs` for one frame in memory."""
        with np.errstate(all="ignore"):
            return self._columns(Partition(frame, parallel=False))

    def _columns(self, partition: Partition) -> dict[str, Array]:
        frame, replay = partition.frame, self._replay
        out = {name: frame.xp.full(len(frame), np.nan) for name in self.outputs}
        if not len(frame):
            return out
        kernel = partial(self._kernel, out=list(out.values()))
        options: dict[str, Any] = {
            "shift": replay.shift,
            "keeps_codes": len(out) == 1,
            "outputs": len(replay.matrix),
        }
        tally, failures = self.design.rows(partition).reduce(kernel, replay.matrix, merge=add_each, **options)
        refuse_faults(self.design, Audit.from_tally(to_host(tally)))
        if self._failures is not None:
            self._failures += to_host(failures)
        else:
            for note in self._warnings(to_host(failures)):
                warn(note)
        return out

    def _kernel(self, block: Block, matrix: Array, *, out: Sequence[Array]) -> tuple[Array, Array]:
        """Write a block's results. Count the rows that break any dependency, each one, and the link."""
        xp, replay, values = block.xp, self._replay, project(matrix, block.values)
        fails = xp.abs(values[: replay.link + 1]) > 1
        fails[0] = fails[replay.checks].any(axis=0)
        is_known = (ones(block.values) > 0) & ~fails[replay.link]
        results = [values[0]]
        if len(out) > 1:
            leverage = xp.where(fails[0], np.inf, (values[replay.leverage] ** 2).sum(axis=0))
            # A new observation has an error of its own. The mean under a family has none.
            half_width = self._multiple * xp.sqrt(leverage if self._family else 1.0 + leverage)
            results += [values[0] - half_width, values[0] + half_width]
            out[3][block.span] = xp.where(is_known, leverage / self._largest, np.nan)
        for column, linear in zip(out, results, strict=False):
            response = FAMILIES[self._family].mean(xp, linear) if self._family else linear
            column[block.span] = xp.where(is_known, response, np.nan)
        return block.tally, fails.sum(axis=1)

    def _warnings(self, failures: Floats) -> list[str]:
        notes = []
        if count := int(failures[0]):
            counts = failures[self._replay.checks]
            broken = [text for text, rows in zip(self._equations, counts, strict=True) if rows]
            notes.append(
                f"{counted(count, 'row')} {'breaks' if count == 1 else 'break'} "
                f"{listing(broken, 3, quote=False)}, which held in the fitted rows. Equally good fits "
                "disagree there, so those predictions are arbitrary. Penalise those terms with lam > 0, "
                "or fit again without a column of each dependency."
            )
        if count := int(failures[self._replay.link]):
            notes.append(
                f"The prediction is missing in {counted(count, 'row')}, whose levels of "
                f"{listing(self._absorbed)} the fitted rows do not connect, so that the sum of their effects "
                "is unknown. Fit again with rows that connect them, or absorb fewer columns."
            )
        return notes


def _refuse_without_intervals(state: dict[str, Any]) -> None:
    if state["effects"]:
        refuse("interval=", "absorb=")
    if (count := len(state["shift"])) > MOST_TERMS:
        raise CollinError(
            f"interval= is for fits of up to {MOST_TERMS:,} terms, and this one has {count:,}. Fit fewer "
            "columns, or leave out interval=."
        )
    if state["uncertainty"] is None:
        raise CollinError(
            "This Fit was stored by a version that had no intervals. Fit again, to use interval=."
        )


def _multiple(state: dict[str, Any], level: float) -> float:
    """Half the width of an interval, for each unit of standard deviation relative to the error's."""
    if state["family"]:
        return float(special.ndtri(0.5 + level / 2))
    stats = state["stats"]
    if not (stats["rows"] > stats["df"] and np.isfinite(stats["sigma"])):
        warn("This fit leaves no rows to estimate the error, so its intervals are missing. Fit with lam > 0.")
        return np.nan
    return float(stats["sigma"] * special.stdtrit(stats["rows"] - stats["df"], 0.5 + level / 2))


def _matched(source: Source, terms: Terms, gaps_are_levels: bool) -> Selection:
    """The frame's columns that the fit reads. Those that were numbers in training must be numbers here."""
    frame, names = source.frame, terms.sources(*terms.columns)
    if absent := [name for name in names if name not in frame.places and name not in frame.index_names]:
        raise CollinError(f"The frame lacks {listing(absent)}, which the fit needs. Add what is absent.")
    refuse_duplicates(frame, names)
    numbers = names
    if not terms.plain:
        numbers = numbers_of(*(v.expression for v in terms.variables(*terms.columns) if v.coding == "number"))
    kinds, reasons = examine(source, numbers)
    for name, kind in kinds.items():
        if not kind.numeric and kind.role is not Role.EMPTY:
            raise not_numeric(f"As in the fit, {name!r}", name, kind, reasons.get(name))
    all_kinds = dict(zip(names, frame.kinds(names), strict=True)) | kinds
    return Selection(names, all_kinds, gaps_are_levels=gaps_are_levels)


def _place_of_unseen(unseen: str, name: Name, values: list[Any], places: dict[Any, int]) -> int:
    """The level that stands for labels which the fit has not seen; -1 makes them gaps."""
    known = [level for level in places if level not in (ANY_OTHER, MISSING)]
    given, fitted = _kind_of_labels(values), _kind_of_labels(known)
    if {given, fitted} == {"text", "numbers"}:
        raise CollinError(
            f"{name!r} holds {given}, such as {values[0]!r}, but its levels in the fit were {fitted}, such "
            f"as {known[0]!r}. Convert it to the type that it had there."
        )
    if unseen == "raise":
        raise CollinError(
            f"{name!r} has {listing(values)}, which the fit has not seen. Pass unseen='missing' or "
            "unseen='mean', or fit again with those rows."
        )
    return -1 if unseen == "missing" else places[ANY_OTHER]


def _kind_of_labels(labels: list[Any]) -> str:
    is_text = {isinstance(label, str) for label in labels}
    if is_text == {True}:
        return "text"
    return "numbers" if is_text == {False} else "mixed"
