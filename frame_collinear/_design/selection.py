"""Which columns a call uses, and in which role. Nothing here reads more than a few rows of most of them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from .._blocks.expressions import columns_of
from .._core.terms import Product, Variable
from .._errors import CollinError, listing
from .._frames.base import Given
from .._frames.kinds import Kind, Role
from .._sources.base import Source
from .._types import Name
from . import files, messages
from .formulas import Resolved, is_formula
from .messages import TEXT, Reason
from .names import cluster_values, is_label, known, name_list, refuse_duplicates
from .roles import claimed
from .spec import Spec


@dataclass(frozen=True)
class Selection:
    """Columns by role. None is a role that nothing fills."""

    predictors: list[Name]  # the frame's columns behind the terms
    kinds: dict[Name, Kind]  # of the predictors and the targets
    targets: tuple[Variable, ...] = ()
    formula: list[Product] | None = None  # its terms, with each categorical in contrasts
    references: dict[Name, Any] = field(default_factory=dict)  # the reference levels that a formula chose
    optional: frozenset[Name] = frozenset()  # predictors that nobody named, and which may still be left out
    left_out: dict[Name, Reason] = field(default_factory=dict)
    intercept: bool = True
    gaps_are_levels: bool = False
    weights: Name = None
    groups: Name = None
    by: tuple[Name, ...] = ()
    absorb: tuple[Name, ...] = ()
    cluster: tuple[Name, ...] = ()
    time: Name = None
    event: Any = None  # the label of the target that counts as 1
    offset: Variable | None = None  # the sum of a formula's offsets

    @property
    def keys(self) -> list[Name]:
        """The columns whose levels group the rows within a fit."""
        return list(dict.fromkeys([*self.absorb, *self.cluster, *[self.groups] * (self.groups is not None)]))

    @property
    def names(self) -> list[Name]:
        """All that a pass reads."""
        targets = columns_of(*(target.expression for target in self.targets))
        offset = columns_of(self.offset.expression) if self.offset else []
        single = [name for name in (self.weights, self.time) if name is not None]
        return list(dict.fromkeys([*self.predictors, *targets, *offset, *single, *self.keys, *self.by]))

    def with_text(self) -> "Selection":
        """The same, with the text columns that were left out by default among the predictors."""
        text = {name for name, reason in self.left_out.items() if reason is TEXT}
        used = text.union(self.predictors)
        return replace(
            self,
            predictors=[name for name in self.kinds if name in used],
            optional=self.optional | text,
            left_out={name: reason for name, reason in self.left_out.items() if name not in text},
        )

    def without(self, names: Collection[Name], reasons: Mapping[Name, Reason] | None = None) -> "Selection":
        """The same without some predictors, and without the terms that read them."""
        formula, predictors = self.formula, [name for name in self.predictors if name not in names]
        if formula is not None:
            formula = [term for term in formula if not any(name in names for name in _read(term))]
            predictors = _read([variable for term in formula for variable in term])
        return replace(
            self, predictors=predictors, formula=formula, left_out={**self.left_out, **(reasons or {})}
        )


def _read(variables: Sequence[Variable]) -> list[Name]:
    return columns_of(*(variable.expression for variable in variables))


def select(source: Source, spec: Spec, uses_y: bool, note: Callable[[str], None]) -> Selection:
    """Resolve and check the arguments. Unless the call `uses_y`, the target is only left out."""
    frame = source.frame
    files.check_header(source)
    by, absorb = (
        name_list(source, spec.by, "by", key=True),
        name_list(source, spec.absorb, "absorb", key=True),
    )
    reserved = {*by, *absorb}
    values: dict[Given, Any] = {}

    def role(argument: str, value: Any) -> Name:
        if value is None or is_label(value):
            key = argument not in ("y", "weights")
            reserved.add(value if value is None else known(frame, value, argument, key=key))
            return value
        source.attach(Given(argument), value)
        values[Given(argument)] = source.plain(value)
        return Given(argument)

    formula = Resolved(frame, spec.y) if is_formula(frame, spec.y) else None
    if formula is not None:
        if spec.columns is not None:
            raise CollinError(
                "A formula names the predictors itself, so it takes no columns=. Give one of the two."
            )
        if absorb and formula.absorbed:
            raise CollinError("The fixed effects are given twice, after | and as absorb=. Give them once.")
        targets, absorb = formula.targets, absorb or formula.absorbed
    else:
        several = _several(source, spec.y) or [role("y", spec.y)] * (spec.y is not None)
        targets = [Variable(name, ("column", name)) for name in several]
    reserved.update(absorb, _read(targets))
    weights, groups, time = (role(name, getattr(spec, name)) for name in ("weights", "groups", "time"))
    if time in values and not frame.kinds([time])[0].numeric:  # dates are no predictors anyway
        reserved.add(getattr(values.pop(time), "name", None))
    if clusters := cluster_values(source, spec.cluster):
        cluster = [role(argument, value) for argument, value in clusters.items()]
    else:
        cluster = name_list(source, spec.cluster, "cluster", key=True)
    reserved.update(cluster, _read([formula.offset]) if formula and formula.offset else ())
    if spec.event is not None and not targets:
        raise CollinError("event= names a label of the target, but there is no target. Pass y.")

    named = spec.columns is not None and source.expand(spec.columns) is None
    names = frame.names if spec.columns is None else name_list(source, spec.columns, "columns")
    barred = set(_read(targets)) if named else reserved
    names = [name for name in names if name not in barred] if formula is None or formula.has_dot else []
    refuse_duplicates(frame, [*names, *reserved, *(formula.named if formula else ())])
    for given, value in () if named or not names else values.items():
        taken = set(claimed(source, given, value, names, note if spec.columns is None else lambda _: None))
        names = [name for name in names if name not in taken] if taken else names
    targets = targets if uses_y else []

    asked = [*_read(targets), *[weights] * (weights is not None), *(formula.named if formula else ())]
    kinds, reasons = examine(source, names + [name for name in asked if name not in names])
    if reasons and not source.streamed and not len(frame):  # a reader cannot tell the types of no values
        raise messages.no_rows()
    if weights is not None and not kinds[weights].numeric:
        raise not_numeric("The weights", weights, kinds[weights], reasons.get(weights))
    targets = [_as_target(target, kinds, reasons) for target in targets]
    if spec.columns is not None or formula is not None or spec.with_text:
        reasons = {name: reason for name, reason in reasons.items() if reason is not TEXT}
    left_out = {name: reasons[name] for name in names if name in reasons} if reasons else {}
    if left_out and spec.columns is not None:
        raise CollinError(f"Cannot use {listing(left_out)}. {messages.why_left_out(left_out, frame.library)}")
    predictors = [name for name in names if name not in left_out] if left_out else names
    selection = Selection(
        predictors,
        kinds,
        tuple(targets),
        optional=frozenset(() if named else predictors),
        left_out=left_out,
        intercept=bool(spec.intercept) and not absorb,
        gaps_are_levels=spec.missing == "level",
        weights=weights,
        groups=groups,
        by=tuple(by),
        absorb=tuple(absorb),
        cluster=tuple(cluster),
        time=time,
        event=spec.event,
    )
    if formula is None:
        return selection
    terms, references, intercept = formula.terms(predictors, kinds, reasons)
    return replace(
        selection,
        predictors=_read([variable for term in terms for variable in term]),
        formula=terms,
        offset=formula.offset if uses_y else None,
        references=references,
        optional=selection.optional - set(formula.named),
        left_out={name: reason for name, reason in left_out.items() if name not in formula.named},
        intercept=selection.intercept and intercept,
    )


def _several(source: Source, y: Any) -> list[Name]:
    """The targets that a list names. One as long as the frame is values."""
    if not isinstance(y, list) or not y or not all(map(is_label, y[:100])):
        return []
    texts = all(isinstance(item, str) for item in y)
    columns = all(is_label(item) and item in source.frame.places for item in y)
    if not (texts or columns) or (not (texts and columns and source.streamed) and len(y) == source.count()):
        return []
    return name_list(source, y, "y")


def examine(source: Source, names: list[Name]) -> tuple[dict[Name, Kind], dict[Name, Reason]]:
    """The kind of each column, and the reason against each that is no predictor as it stands."""
    frame = source.frame
    kinds = dict(zip(names, frame.kinds(names), strict=True))
    odd = [name for name, kind in kinds.items() if not kind.numeric and kind.role is not Role.CATEGORY]
    unclear = [name for name in odd if kinds[name].role in (Role.TEXT, Role.EMPTY) and name in frame.places]
    looks = source.look_at(unclear) if unclear else {}
    files.check_first_row(frame, looks)
    reasons = {}
    for name in odd:
        look = looks.get(name)
        kind = kinds[name] = kinds[name] if look is None else look.kind
        if look is None and kind.role in (Role.TEXT, Role.EMPTY) and source.streamed:
            kinds[name] = Kind(Role.TEXT)  # given values, which the survey of their levels will look at
        elif kind.role is Role.TEXT:
            look = look or frame.look(name)
            reasons[name] = messages.disguised(name, look.sample, frame.library, look.head) or TEXT
        elif not kind.numeric:
            reasons[name] = messages.unusable(name, kind.role, frame.library)
    return kinds, reasons


def not_numeric(what: str, name: Name, kind: Kind, reason: Reason | None) -> CollinError:
    """The error for a column that has to hold numbers."""
    plain = f"{name!r} holds {kind.role.value}; convert it to numbers."
    return CollinError(
        f"{what} must be numeric. {plain if reason in (None, TEXT) else reason and reason.sentence}"
    )


def _as_target(target: Variable, kinds: Mapping[Name, Kind], reasons: Mapping[Name, Reason]) -> Variable:
    """Labels become a categorical, of which the survey will require two levels."""
    for name in _read([target]):
        if target.coding == "number" and not kinds[name].numeric:
            if target.expression[0] != "column" or reasons.get(name, TEXT) is not TEXT:
                raise not_numeric("The target", name, kinds[name], reasons.get(name))
            return target._replace(coding="contrast")
    return target
