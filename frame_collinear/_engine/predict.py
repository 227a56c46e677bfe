"""A stored fit, replayed on the rows of any frame. See `_regression.frozen` for what it holds."""

from functools import partial
from math import prod
from typing import Any

import numpy as np

from .._blocks.arrays import to_host
from .._blocks.coded import ones, project
from .._blocks.expressions import columns_of
from .._blocks.rows import Block, add_each
from .._core.terms import MISSING, Terms, Variable
from .._design.design import Design
from .._design.names import refuse_duplicates
from .._design.selection import Selection, examine, not_numeric
from .._errors import CollinError, counted, listing, warn
from .._frames.base import Frame
from .._frames.kinds import Role
from .._kernels.factor import Audit
from .._sources.base import Partition, Source
from .._types import Array, Floats, Name
from .cautions import refuse_faults
from .reading import ledger_of

UNSEEN = ("raise", "missing", "mean")
_ANY_OTHER = ("any other level",)


class Predictor:
    """Each categorical gets one more level, whose coefficients are the training mean of the others'."""

    def __init__(self, source: Source, state: dict[str, Any], unseen: str) -> None:
        products = {
            name: tuple(tuple(Variable(*v) for v in part) for part in parts)
            for name, parts in state["products"].items()
        }
        fitted = Terms(state["columns"], state["levels"], products)
        if unseen == "mean" and len(state["shares"]) < len(fitted.levels):
            raise CollinError(
                "This Fit was stored without the shares of its levels. Fit again, to use unseen='mean'."
            )
        self._texts = [text for text, _, _ in state["checks"]]
        self._matrix, self._shift = _extended(fitted, state)
        columns, levels, products = list(fitted.columns), dict(fitted.levels), dict(products)
        for name, known, values, mean in state["effects"]:
            label = ("effect", name)
            columns.append(label)
            levels[label], products[label] = known, ((Variable(label, ("column", name), "full"),),)
            own = np.zeros((len(self._matrix), len(known) + 1))
            own[0] = [*values, mean]
            self._matrix, self._shift = np.hstack([self._matrix, own]), np.append(self._shift, 0 * own[0])
        terms = Terms(columns, {name: [*known, _ANY_OTHER] for name, known in levels.items()}, products)
        selection = _matched(source, terms, state["gaps_are_levels"])
        self.design = Design(selection, terms, unseen=partial(_place_of_unseen, unseen), hides=False)
        self._broken: Floats | None = None  # counts, while a call gathers them over its partitions

    def series(self, source: Source, notes: list[str]) -> Any:
        """The predictions as a Series. A Dask Series is computed later, and then warns for each partition."""
        self._broken = np.zeros(1 + len(self._texts))
        result = source.per_row(self.design.names, self._columns, {}, ledger_of(self.design))
        notes += self._about(self._broken)
        self._broken = None
        return source.series(result, "prediction")

    def column(self, frame: Frame) -> Array:
        """The predictions for one frame in memory."""
        with np.errstate(all="ignore"):
            return self._columns(Partition(frame, parallel=False))["prediction"]

    def _columns(self, partition: Partition) -> dict[str, Array]:
        out = partition.frame.xp.full(len(partition.frame), np.nan)
        if len(out):
            rows = self.design.rows(partition)
            kernel = partial(_predict, out=out)
            tally, broken = map(
                to_host,
                rows.reduce(kernel, self._matrix, merge=add_each, shift=self._shift, keeps_codes=True),
            )
            refuse_faults(self.design, Audit.from_tally(tally))
            if self._broken is not None:
                self._broken += broken
            else:
                for note in self._about(broken):
                    warn(note)
        return {"prediction": out}

    def _about(self, broken: Floats) -> list[str]:
        count, texts = (
            int(broken[0]),
            [text for text, count in zip(self._texts, broken[1:], strict=True) if count],
        )
        return [
            f"{counted(count, 'row')} break{'s' * (count == 1)} {listing(texts, 3, quote=False)}, which "
            "held in the fitted rows. Equally good fits disagree there, so those predictions are "
            "arbitrary. Fit again with lam > 0, or without a column of each dependency."
        ] * bool(count)


def _predict(block: Block, matrix: Array, *, out: Array) -> tuple[Array, Array]:
    xp, projected = block.xp, project(matrix, block.values)
    out[block.span] = xp.where(ones(block.values) > 0, projected[0], np.nan)
    broken = xp.abs(projected) > 1
    broken[0] = broken[1:].any(axis=0)
    return block.tally, broken.sum(axis=1)


def _extended(terms: Terms, state: dict[str, Any]) -> tuple[Floats, Floats]:
    """The matrix that takes a block to the prediction and the checks, and the block's shift."""
    shift = np.array(state["shift"])
    rows = np.zeros((1 + len(state["checks"]), len(shift)))
    rows[0] = state["combination"][1:]
    for row, (_, places, values) in zip(rows[1:], state["checks"], strict=True):
        row[places] = values
    base = np.eye(len(rows), 1) * state["combination"][0]
    if terms.plain:
        return np.hstack([base, rows]), shift
    pieces, shifts, at = [base], [], 0
    for part in (part for name in terms.columns for part in terms.parts(name)):
        shape = terms.shape(part)
        own, moved = rows[:, at : at + prod(shape)], shift[at : at + prod(shape)]
        at += prod(shape)
        if any(variable.coding != "number" for variable in part):
            base -= own @ moved[:, None]
            own = own.reshape(len(rows), *shape[::-1])
            for axis, variable in enumerate(part[::-1], start=1):
                if variable.coding != "number":
                    count, first = len(terms.levels[variable.label]), int(variable.coding == "contrast")
                    shares = np.array(state["shares"].get(variable.label, [0.0] * count))[first:]
                    own = np.moveaxis(own, axis, -1)[..., : count - first]
                    own = np.moveaxis(np.concatenate([own, own @ shares[:, None]], axis=-1), -1, axis)
            own = own.reshape(len(rows), -1)
            moved = np.zeros(own.shape[1])
        pieces.append(own)
        shifts.append(moved)
    return np.hstack(pieces), np.concatenate(shifts)


def _matched(source: Source, terms: Terms, gaps_are_levels: bool) -> Selection:
    frame, names = source.frame, terms.sources(*terms.columns)
    if absent := [name for name in names if name not in frame.places and name not in frame.index_names]:
        raise CollinError(f"The frame lacks {listing(absent)}, which the fit needs. Add what is absent.")
    refuse_duplicates(frame, names)
    numbers = (
        names
        if terms.plain
        else columns_of(*(v.expression for v in terms.variables(*terms.columns) if v.coding == "number"))
    )
    kinds, reasons = examine(source, numbers)
    for name, kind in kinds.items():
        if not kind.numeric and kind.role is not Role.EMPTY:
            raise not_numeric(f"As in the fit, {name!r}", name, kind, reasons.get(name))
    return Selection(
        names, dict(zip(names, frame.kinds(names), strict=True)) | kinds, gaps_are_levels=gaps_are_levels
    )


def _place_of_unseen(unseen: str, name: Name, values: list[Any], places: dict[Any, int]) -> int:
    known = [level for level in places if level not in (_ANY_OTHER, MISSING)]
    texts = [all(isinstance(value, str) for value in some) for some in (values, known)]
    if known and texts[0] != texts[1] and not any(isinstance(v, str) for v in (values, known)[texts[0]]):
        given, fitted = ("text" if text else "numbers" for text in texts)
        raise CollinError(
            f"{name!r} holds {given}, such as {values[0]!r}, but its levels in the fit were {fitted}, such "
            f"as {known[0]!r}. Convert it to the type that it had there."
        )
    if unseen == "raise":
        raise CollinError(
            f"{name!r} has {listing(values)}, which the fit has not seen. Pass unseen='missing' or "
            "unseen='mean', or fit again with those rows."
        )
    return -1 if unseen == "missing" else places[_ANY_OTHER]
