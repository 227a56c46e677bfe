"""A design and its factors, read once. A plain call uses them and lets go; a model keeps them."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._blocks.groups import Key
from .._blocks.rows import Rows
from .._cached import cached_property
from .._core.problem import Problem, Setting
from .._core.refusals import refuse
from .._design import files, messages
from .._design.build import build_design, key_sizes, rebuilt
from .._design.design import Design
from .._design.levels import survey_levels
from .._design.selection import Selection, select
from .._design.spec import Spec
from .._design.targets import about_labels, with_labelled_targets
from .._design.times import Time
from .._errors import CollinError, listing
from .._frames.kinds import Role
from .._kernels.factor import Factor
from .._kernels.factorize import factorize
from .._kernels.fingerprint import Seen, witness
from .._kernels.stack import Grouped, factorize_groups, joined
from .._passes import Pass
from .._sources.base import Ledger, Partition, Source
from .._types import Floats, Ints, Name
from . import cautions
from .cautions import Edges
from .effects import check_levels

T = TypeVar("T")


@dataclass(frozen=True)
class Found:
    """The result of the first pass."""

    grouped: Grouped  # without `by`, the one group has the key ()
    edges: Edges | None = None
    declared: Sequence[list[Any] | None] = ()  # the order of each `by` column's categories

    def __add__(self, later: "Found") -> "Found":
        declared = [
            own if own == other else None for own, other in zip(self.declared, later.declared, strict=True)
        ]
        return Found(
            self.grouped.merge(later.grouped),
            self.edges and later.edges and self.edges.merge(later.edges),
            declared,
        )


class Reading:
    """Nothing here refers back to it, so that it and the frame are freed as soon as the call ends."""

    def __init__(self, source: Source, spec: Spec, uses_y: bool, selection: Selection | None = None) -> None:
        self.source, self.spec, self.uses_y = source, spec, uses_y
        self._early: list[str] = []
        self.prepared: dict[Key, Any] = {}  # each group's problem, with what it has worked out so far
        self._use(selection or select(source, spec, uses_y, self._early.append))

    def _use(self, selection: Selection) -> None:
        if selection.absorb:
            refuse("absorb=", *self.spec.features)  # a formula may absorb effects too
        selection = with_labelled_targets(self.source, selection, self.spec.family)
        self.design = design = build_design(self.source, selection)
        self.ledger = ledger_of(design)
        if selection.absorb and not selection.by:
            check_levels(list(selection.absorb), [len(design.keys[name]) for name in selection.absorb])
        if self.spec.family and len(selection.targets) != 1:
            raise CollinError(
                f"family={self.spec.family!r} needs one target. Pass y: a column name, or a formula."
            )

    def with_clusters(self, names: Sequence[Name]) -> None:
        """Set the columns of `cluster=`. They select no rows, so the factor already computed stays valid."""
        if tuple(names) == self.design.selection.cluster:
            return
        found = survey_levels(self.source, {name: np.inf for name in names if name not in self.design.keys})
        self.design = rebuilt(
            self.design,
            {name: key_sizes(each) for name, each in found.items()},
            tuple(names),
        )
        self.setting.keys.update(self.design.keys)

    @cached_property
    def found(self) -> Found:
        """The factors. An empty column that nobody named is left out, at the cost of a pass."""
        found = self._first_pass()
        audit, selection = found.grouped.audit, self.design.selection
        cautions.refuse_faults(self.design, audit)
        gaps = cautions.gaps_by_column(self.design, audit) if not audit.used else {}
        if empty := [
            name for name, count in gaps.items() if count == audit.dropped and name in selection.optional
        ]:
            reasons = {name: messages.unusable(name, Role.EMPTY, self.source.frame.library) for name in empty}
            self._use(selection.without(empty, reasons))
            found = self._first_pass()
        if not found.grouped.stack.keys and not found.grouped.others:
            raise CollinError(
                f"There are no usable rows: each lacks a value of {listing(selection.by)}. Check by=."
            )
        return found

    def _first_pass(self) -> Found:
        design, source = self.design, self.source
        positional = source.by_position(design.names)
        found = source.reduce(design.names, partial(_find, design), operator.add, self.ledger, positional)
        if found is None:
            raise messages.no_rows()
        for _ in range(source.rereadings() if positional else 0):
            source.reduce(design.names, bool, max, self.ledger, True)
        return found

    @cached_property
    def setting(self) -> Setting:
        """What the problems share."""
        _, design = self.found, self.design
        terms, selection = design.terms, design.selection
        alone = (
            name for name in terms.products if len(parts := terms.parts(name)) == 1 and len(parts[0]) == 1
        )
        return Setting(
            terms,
            design.level_slots,
            design.target_slots,
            design.precision,
            selection.intercept,
            partial(_name_rows, self.source),
            dict(design.keys),
            selection.groups,
            next((name for name in alone if terms.parts(name)[0][0].coding == "full"), None),
            family=self.spec.family,
            time=None if selection.time is None else Time(selection.time),
            offset=design.offset_slot,
        )

    @cached_property
    def totals(self) -> dict[int, Floats]:
        """The values of the rows that hold the totals of the others, by position."""
        edges, factor = self.found.edges, self.found.grouped.others.get(())
        if edges is None or factor is None or factor.audit.used < 2:
            return {}
        return edges.totals(Problem.of(self.setting, factor), self.design.selection.weights is not None)

    @cached_property
    def notes(self) -> dict[str, list[str]]:
        """The warnings of every call on this design, by topic."""
        grouped, selection, frame = self.found.grouped, self.design.selection, self.source.frame
        left_out, notes = selection.left_out, {"roles": self._early}
        notes["file"] = files.doubts(frame, [name for name, why in left_out.items() if why.kind == "empty"])
        if left_out:
            why, empty = messages.why_left_out(left_out, frame.library), " ".join(notes.pop("file"))
            silence = (
                "Pass columns= to choose, and to silence this."
                if selection.formula is None
                else "Subtract them in the formula to silence this."
            )
            notes["left out"] = [
                " ".join(filter(None, [f"Left out {listing(left_out, 5)}.", why, empty, silence]))
            ]
        notes["gaps"] = cautions.about_gaps(
            self.design, grouped.audit, grouped.unkeyed, self.spec.missing == "raise"
        )
        if selection.event is None:
            notes["labels"] = about_labels(self.design.target_levels, self.spec.family)
        if self.totals:
            notes["totals"] = [
                "The totals of the other rows stand in "
                f"{self.setting.name_rows(np.array(list(self.totals)))}, which makes all columns look "
                "dependent. Drop that row first."
            ]
        return notes

    def factor(self, key: Key, place: int | None) -> Factor:
        """The factor of one group, which is at `place` in the stack or else on its own."""
        grouped = self.found.grouped
        return grouped.others[key] if place is None else grouped.stack.factor(place, grouped.audit)

    def serve(self, request: Pass) -> Any:
        """Read the rows once."""
        design = self.design
        positional = request.positional or self.source.by_position(design.names)
        task = partial(_on_rows, design, request.run)
        return self.source.reduce(design.names, task, request.merge, self.ledger, positional)

    def varied(self, selection: Selection, family: str | None) -> "Reading":
        """Another design on the same frame."""
        return Reading(self.source, replace(self.spec, missing="drop", family=family), self.uses_y, selection)


def ledger_of(design: Design) -> Ledger:
    """An empty ledger for the passes over a design."""
    return Ledger(partial(_witness, design, float(design.precision.max())))


def _witness(
    design: Design, precision: float, partition: Partition, earlier: Sequence[Seen], positional: bool
) -> Seen:
    return witness(design.rows(partition._replace(advance=lambda _: None)), earlier, positional, precision)


def _on_rows(design: Design, run: Callable[[Rows], T], partition: Partition) -> T:
    return run(design.rows(partition))


def _find(design: Design, partition: Partition) -> Found:
    rows, frame, by = design.rows(partition), partition.frame, design.selection.by
    if design.selection.time is not None:
        rows.codes(Time(design.selection.time))  # so that every method refuses a time that cannot be used
    if by:
        return Found(
            factorize_groups(rows), None, [frame.labels(n) if frame.coded(n).declared else None for n in by]
        )
    factor = factorize(rows)
    return Found(Grouped(joined([], rows.width - 1), {(): factor}, factor.audit, 0), Edges.of(rows))


def _name_rows(source: Source, positions: Ints) -> str:
    labels = source.row_labels(positions[:8]) + [None] * (len(positions) - 8)
    return f"{'row' if len(labels) == 1 else 'rows'} {listing(labels)}"
