"""Resolve and check the arguments that name columns, and decide which columns are predictors by default.

This looks at the columns' types, and at a few values of each text column. It does not read the frame through,
except to compare a column with values that were given for `y`, `weights` and the like.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from .._blocks.expressions import numbers_of
from .._core.terms import Variable, uncrossed
from .._errors import CollinError, listing
from .._frames.base import Given
from .._frames.kinds import Kind, Role
from .._sources.base import Source
from .._types import Name
from . import messages
from .formulas import Resolved, is_formula
from .messages import TEXT, Reason
from .names import cluster_values, is_label, known, name_list, refuse_duplicates
from .roles import claimed
from .selection import Selection, examine, not_numeric, read_by
from .spec import Spec
from .times import time_key

_SCREENED_ITEMS = 100  # of a list given as `y`; they tell names from values without a walk through all rows


def select(source: Source, spec: Spec, uses_y: bool, note: Callable[[str], None]) -> Selection:
    """Give each column its role. Unless the call `uses_y`, the target is only kept out of the predictors.

    `note` is called with each warning.
    """
    roles = _Roles(source, spec)
    formula = roles.formula
    are_named = spec.columns is not None and source.expand(spec.columns) is None  # a selector names none
    candidates = roles.candidates(are_named, note)

    targets = roles.targets if uses_y else []
    asked = [*read_by(targets), *(formula.named if formula else ())]
    if roles.weights is not None:
        asked.append(roles.weights)
    kinds, reasons = examine(source, list(dict.fromkeys([*candidates, *asked])))
    if reasons and not source.streamed and not len(source.frame):  # without values, types mean nothing
        raise messages.no_rows()
    if roles.weights is not None and not kinds[roles.weights].numeric:
        raise not_numeric("The weights", roles.weights, kinds[roles.weights], reasons.get(roles.weights))
    targets = [_as_target(spec, target, kinds, reasons) for target in targets]

    if spec.columns is not None or formula is not None or spec.with_text:
        reasons = {name: reason for name, reason in reasons.items() if reason is not TEXT}
    left_out = {name: reasons[name] for name in candidates if name in reasons} if reasons else {}
    if left_out and spec.columns is not None:
        raise CollinError(f"Cannot use {listing(left_out)}. {messages.why_left_out(left_out)}")
    predictors = [name for name in candidates if name not in left_out] if left_out else candidates
    selection = Selection(
        predictors,
        kinds,
        tuple(targets),
        optional=frozenset(() if are_named else predictors),
        left_out=left_out,
        intercept=bool(spec.intercept) and not roles.absorb,
        gaps_are_levels=spec.missing == "level",
        weights=roles.weights,
        groups=roles.groups,
        by=tuple(roles.by),
        absorb=tuple(roles.absorb),
        cluster=tuple(roles.cluster),
        time_key=None if roles.time is None else time_key(source, roles.time),
        event=spec.event,
    )
    if formula is None:
        return selection
    right = formula.right_side(predictors, kinds, reasons)
    for warning in right.notes:
        note(warning)
    return replace(
        selection,
        predictors=read_by(variable for term in right.terms for variable in term),
        formula=right.terms,
        offset=formula.offset if uses_y else None,
        references=right.references,
        optional=selection.optional - set(formula.named),
        left_out={name: reason for name, reason in left_out.items() if name not in formula.named},
        intercept=selection.intercept and right.intercept,
    )


class _Roles:
    """The columns that have another role than that of a predictor."""

    def __init__(self, source: Source, spec: Spec) -> None:
        self._source, self._spec = source, spec
        self._values: dict[Given, Any] = {}  # the arguments that came as values, and not as names
        self.by = name_list(source, spec.by, "by", key=True)
        self.absorb = name_list(source, spec.absorb, "absorb", key=True)
        self.formula = Resolved(source.frame, spec.y) if is_formula(source.frame, spec.y) else None
        if self.formula is not None:
            self._take_formula(self.formula)
        else:
            self.targets = [Variable(name, ("column", name)) for name in self._target_names(spec.y)]
        if spec.event is not None and not self.targets:
            raise CollinError("event= names a label of the target, but there is no target. Pass y.")
        self.weights = self._column("weights", spec.weights)
        self.groups = self._column("groups", spec.groups, key=True)
        self.time = self._column("time", spec.time, key=True)
        if parts := cluster_values(source, spec.cluster):
            self.cluster = [self._column(argument, value, key=True) for argument, value in parts.items()]
        else:
            self.cluster = name_list(source, spec.cluster, "cluster", key=True)

    def _take_formula(self, formula: Resolved) -> None:
        if self._spec.columns is not None:
            raise CollinError(
                "A formula names the predictors itself, so it takes no columns=. Give one of the two."
            )
        if self.absorb and formula.absorbed:
            raise CollinError("The fixed effects are given twice, after | and as absorb=. Give them once.")
        self.targets, self.absorb = formula.targets, self.absorb or formula.absorbed

    def _column(self, argument: str, value: Any, *, key: bool = False) -> Name:
        """The name of the one column that an argument gives. Values become a column of the source."""
        if value is None:
            return None
        if is_label(value):
            return known(self._source.frame, value, argument, key=key)
        self._source.attach(Given(argument), value)
        self._values[Given(argument)] = self._source.plain(value)
        return Given(argument)

    def _target_names(self, y: Any) -> list[Name]:
        if y is None:
            return []
        return name_list(self._source, y, "y") if lists_names(self._source, y) else [self._column("y", y)]

    def candidates(self, are_named: bool, note: Callable[[str], None]) -> list[Name]:
        """The columns that are predictors unless their type forbids it; under a formula, those of the dot.

        A column that `columns=` names may have another role too, except that of the target.
        """
        source, spec, formula = self._source, self._spec, self.formula
        taken = {*self.by, *uncrossed(self.absorb), *self.cluster, *read_by(self.targets)}
        taken.update(name for name in (self.weights, self.groups, self.time) if name is not None)
        if formula is not None and formula.offset:
            taken.update(read_by([formula.offset]))
        names = source.frame.names if spec.columns is None else name_list(source, spec.columns, "columns")
        if formula is not None and not formula.has_dot:
            names = []
        barred = set(read_by(self.targets)) if are_named else taken
        names = [name for name in names if name not in barred]
        refuse_duplicates(source.frame, [*names, *taken, *(formula.named if formula else ())])
        if are_named:
            return names
        for given, value in self._values.items():
            if behind := set(self._behind(given, value, names, note)):
                names = [name for name in names if name not in behind]
        return names

    def _behind(self, given: Given, value: Any, names: list[Name], note: Callable[[str], None]) -> list[Name]:
        """The columns, among `names`, from which an argument's values came."""
        source = self._source
        if not names:
            return []
        if given == self.time and not source.frame.kinds([given])[0].numeric and hasattr(value, "__len__"):
            return [getattr(value, "name", None)]  # comparing dates would take a label for each of them
        return claimed(source, given, value, names, note if self._spec.columns is None else lambda _: None)


def lists_names(source: Source, y: Any) -> bool:
    """Whether `y` is a list of the names of targets. A list as long as the frame holds values instead."""
    if not isinstance(y, list) or not y or not all(map(is_label, y[:_SCREENED_ITEMS])):
        return False
    are_text = all(isinstance(item, str) for item in y)
    are_columns = all(is_label(item) and item in source.frame.places for item in y)
    if are_text and are_columns and source.streamed:
        return True  # not worth a pass to count the rows
    return (are_text or are_columns) and len(y) != source.count()


def _as_target(
    spec: Spec, target: Variable, kinds: Mapping[Name, Kind], reasons: Mapping[Name, Reason]
) -> Variable:
    """Check a target's type. One that holds labels becomes a categorical, which must have two levels.

    Text that looks like numbers or dates holds labels only if the model asks for a two-valued target.
    Otherwise "1.5" and "2.5" would be fitted as 0 and 1.
    """
    asks_for_labels = spec.event is not None or spec.family == "binomial"
    if target.coding != "number":
        return target
    for name in numbers_of(target.expression):
        if kinds[name].numeric:
            continue
        reason = reasons.get(name)
        holds_labels = reason is None or reason is TEXT or (asks_for_labels and kinds[name].role is Role.TEXT)
        if target.expression[0] != "column" or not holds_labels:
            raise not_numeric("The target", name, kinds[name], reason)
        return target._replace(coding="contrast")
    return target
