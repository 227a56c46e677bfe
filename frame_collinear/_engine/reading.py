"""A *reading*: the design of a call, and the factors that the first pass over its rows gives.

A plain call makes a reading, uses it and lets it go. A model keeps its reading for all its calls.
"""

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
from .._core.terms import Terms
from .._design import files, messages
from .._design.build import build_design
from .._design.design import Design
from .._design.levels import survey_levels
from .._design.partitions import PartitionReader
from .._design.rounding import Measured
from .._design.select import select
from .._design.selection import Selection
from .._design.spec import Spec
from .._design.targets import about_labels, with_labelled_targets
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

_NAMED_ROWS = 8  # a message names this many rows, and counts the others


@dataclass(frozen=True)
class Found:
    """What the first pass finds in some partitions."""

    grouped: Grouped  # the factors; without `by=`, the one group has the key ()
    rounding: Measured
    edges: Edges | None = None  # None under `by=`
    declared: Sequence[list[Any] | None] = ()  # the declared order of each column of `by=`, if it has one

    def __add__(self, later: "Found") -> "Found":
        orders = zip(self.declared, later.declared, strict=True)
        return Found(
            self.grouped.merge(later.grouped),
            self.rounding + later.rounding,
            self.edges and later.edges and self.edges.merge(later.edges),
            [own if own == other else None for own, other in orders],
        )


class Reading:
    """The design is built at once, and the first pass runs when its result is first needed.

    Nothing that a reading holds refers back to it, so it and the frame are freed as soon as the call ends.
    """

    def __init__(self, source: Source, spec: Spec, uses_y: bool, selection: Selection | None = None) -> None:
        self.source, self.spec, self.uses_y = source, spec, uses_y
        self.prepared: dict[Key, Any] = {}  # each group's problem, with what it has worked out so far
        self._argument_notes: list[str] = []
        self._build(selection or select(source, spec, uses_y, self._argument_notes.append))

    def _build(self, selection: Selection) -> None:
        family = self.spec.family
        if selection.absorb:
            refuse("absorb=", *self.spec.features)  # a formula may absorb effects too
        if family and len(selection.targets) != 1:
            raise CollinError(f"family={family!r} needs one target. Pass y: a column name, or a formula.")
        self.design = design = build_design(
            self.source, with_labelled_targets(self.source, selection, family)
        )
        self.ledger = ledger_of(design)
        if selection.absorb and not selection.by:
            check_levels(list(selection.absorb), [len(design.keys[name]) for name in selection.absorb])

    def with_clusters(self, names: Sequence[Name]) -> None:
        """Set the columns of `cluster=`. They select no rows, so the factor already computed stays valid."""
        if tuple(names) == self.design.selection.cluster:
            return
        setting, design = self.setting, self.design
        found = survey_levels(self.source, {name: np.inf for name in names if name not in design.keys})
        keys = {name: levels.sizes() for name, levels in found.items()}
        selection = replace(design.selection, cluster=tuple(names))
        self.design = replace(design, selection=selection, keys=design.keys | keys)
        setting.keys.update(keys)

    @cached_property
    def found(self) -> Found:
        """The result of the first pass.

        An empty column would take every row with it. If nobody named it, it is left out and the pass is run
        again. That is cheaper than looking for empty columns beforehand in every call.
        """
        found = self._first_pass()
        audit, selection = found.grouped.audit, self.design.selection
        cautions.refuse_faults(self.design, audit)
        if empty := [name for name in cautions.empty_in(self.design, audit) if name in selection.optional]:
            reasons = {name: messages.unusable(name, Role.EMPTY, self.source.frame.phrases) for name in empty}
            self._build(selection.without(empty, reasons))
            found = self._first_pass()
            cautions.refuse_faults(self.design, found.grouped.audit)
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
        if positional:  # values were matched to the rows by position, so the order has to prove stable
            for _ in range(source.rereadings()):
                source.reduce(design.names, bool, max, self.ledger, True)
        return found

    @cached_property
    def setting(self) -> Setting:
        """What the problems of all groups share."""
        (precision,), design = self.precision_in([()]), self.design  # the first pass may change the design
        selection = design.selection
        return Setting(
            design.terms,
            design.level_slots,
            design.target_slots,
            precision,
            selection.intercept,
            partial(_name_rows, self.source),
            keys=dict(design.keys),
            folds=selection.groups,
            full=_in_place_of_intercept(design.terms),
            family=self.spec.family,
            time=selection.time_key,
            target_names=[target.label for target in selection.targets],
            offset=design.offset_slot,
        )

    def precision_in(self, keys: Sequence[Key]) -> Floats:
        """The precision of the columns in each of some groups. It may have one row for all of them."""
        measured = self.found.rounding
        return self.design.rounding.precision(measured, keys)

    @cached_property
    def totals(self) -> dict[int, Floats]:
        """By position, the values of each row that holds the totals of the other rows."""
        edges, factor = self.found.edges, self.found.grouped.others.get(())
        if edges is None or factor is None or factor.audit.used < 2:
            return {}
        return edges.totals(Problem.of(self.setting, factor), self.design.selection.weights is not None)

    @cached_property
    def notes(self) -> dict[str, list[str]]:
        """The warnings that every call on this reading gives, by topic."""
        grouped, design = self.found.grouped, self.design
        selection, notes = design.selection, {"roles": self._argument_notes}
        unnamed = [name for name in selection.predictors if name in selection.optional]
        about_file = files.doubts_about(self.source, selection.left_out, unnamed)
        if selection.left_out:
            notes["left out"] = [cautions.about_left_out(selection, about_file)]
        else:
            notes["file"] = about_file
        notes["gaps"] = cautions.about_gaps(
            design, grouped.audit, grouped.unkeyed, self.spec.missing == "raise"
        )
        notes["labels"] = (
            about_labels(design.target_levels, self.spec.family) if selection.event is None else []
        )
        if self.totals:
            rows = self.setting.name_rows(np.array(list(self.totals)))
            notes["totals"] = [
                f"The totals of the other rows stand in {rows}, which makes all columns look dependent. Drop "
                "that row first."
            ]
        return notes

    def factor(self, key: Key, place: int | None) -> Factor:
        """The factor of one group, which is at `place` in the stack, or else on its own."""
        if why := self.design.selection.refused_groups.get(key):
            raise CollinError(why)
        grouped = self.found.grouped
        return grouped.others[key] if place is None else grouped.stack.factor(place, grouped.audit)

    def serve(self, request: Pass) -> Any:
        """Run one more pass over the rows, and return its merged result."""
        design = self.design
        positional = request.positional or self.source.by_position(design.names)
        task = partial(_on_rows, design, request.run)
        return self.source.reduce(design.names, task, request.merge, self.ledger, positional)


def ledger_of(design: Design) -> Ledger:
    """An empty ledger, in which the passes over a streamed source record the order of its rows."""
    return Ledger(partial(_witness, design, float(design.precision.max())))


def _witness(
    design: Design, precision: float, partition: Partition, earlier: Sequence[Seen], positional: bool
) -> Seen:
    unwatched = partition._replace(advance=lambda _: None)  # these rows do not count as progress
    return witness(design.rows(unwatched), earlier, positional, precision)


def _on_rows(design: Design, run: Callable[[Rows], T], partition: Partition) -> T:
    return run(design.rows(partition))


def _find(design: Design, partition: Partition) -> Found:
    """The first pass over one partition."""
    frame, selection = partition.frame, design.selection
    reader = PartitionReader(design, frame)
    rows = reader.rows(partition)
    groups = reader.groups if selection.by else None
    rounding = design.rounding.measure(reader.inputs, len(frame), rows.sheet.weights, groups)
    if selection.time_key is not None:
        rows.codes(selection.time_key)  # so that every method refuses a time with gaps
    if selection.by:
        declared = [frame.labels(name) if frame.coded(name).declared else None for name in selection.by]
        return Found(factorize_groups(rows), rounding, declared=declared)
    factor = factorize(rows)
    return Found(Grouped(joined([], rows.width - 1), {(): factor}, factor.audit, 0), rounding, Edges.of(rows))


def _in_place_of_intercept(terms: Terms) -> Name:
    """The categorical that has a term for every level, as `g` has in `y ~ 0 + g`, if there is one."""
    for name, parts in terms.products.items():
        if len(parts) == 1 and [variable.coding for variable in parts[0]] == ["full"]:
            return name
    return None


def _name_rows(source: Source, positions: Ints) -> str:
    """Name some rows by the user's labels, as in "rows 3 and 17"."""
    labels = source.row_labels(positions[:_NAMED_ROWS])
    labels += [None] * (len(positions) - len(labels))  # `listing` only counts these
    return f"{'row' if len(labels) == 1 else 'rows'} {listing(labels, _NAMED_ROWS)}"
