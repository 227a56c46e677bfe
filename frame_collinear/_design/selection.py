"""Which columns a call uses, and in which role."""

import difflib
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._errors import CollinError, check_choice, listing
from .._frames import is_instance
from .._frames.base import Frame, Given
from .._frames.kinds import Kind, Role
from .._sources.base import Source
from .._types import Name
from . import messages

_PLAIN_TEXT = "Text is used as a categorical only when it is asked for by name."


@dataclass(frozen=True)
class Arguments:
    """What the methods share, as the user gave it."""

    y: Any = None
    columns: Any = None
    weights: Any = None
    intercept: bool = True
    missing: str = "drop"
    by: Any = None
    groups: Any = None
    uses_y: bool = True  # otherwise y is only left out


@dataclass(frozen=True)
class Selection:
    """Columns by role. None is a role that nothing fills."""

    predictors: list[Name]
    kinds: list[Kind]  # of the predictors, then of the target
    target: Name = None
    weights: Name = None
    groups: Name = None
    by: tuple[Name, ...] = ()

    @cached_property
    def categoricals(self) -> list[Name]:
        return [name for name, kind in zip(self.predictors, self.kinds, strict=False) if not kind.numeric]

    @cached_property
    def names(self) -> list[Name]:
        """All that a pass reads."""
        roles = (self.target, self.weights, self.groups)
        return list(
            dict.fromkeys([*self.predictors, *(name for name in roles if name is not None), *self.by])
        )


def select(
    source: Source, given: Arguments, note: Callable[[str], None], coded: Collection[Name] = ()
) -> Selection:
    """Resolve and check the arguments. `note` is given the warning on columns that are left out.

    The columns in `coded` have known levels, and so may be of any type.
    """
    frame = source.frame
    check_choice("missing", given.missing, ("drop", "raise"))
    if message := messages.wrong_separator(frame.names):
        raise CollinError(message)
    reserved: set[Name] = set()

    def role(argument: str, value: Any) -> Name:
        if value is None:
            return None
        if is_label(value):
            reserved.add(known(frame, value, argument))
            return value
        reserved.update(source.attach(Given(argument), value))
        return Given(argument)

    target, weights, groups = role("y", given.y), role("weights", given.weights), role("groups", given.groups)
    by = [] if given.by is None else name_list(source, given.by, "by")
    if given.columns is None:
        names = [name for name in frame.names if name not in reserved and name not in by]
    else:
        picked = source.expand(given.columns) is not None
        names = name_list(source, given.columns, "columns")
        names = [
            name for name in names if name != target and not (picked and (name in reserved or name in by))
        ]
    if not given.uses_y:
        target = None
    _refuse_duplicates(frame, [*names, target, weights, groups, *by])

    numbers = [name for name in (target, weights) if name is not None]
    kinds, reasons = _examine(
        source, [name for name in names if name not in coded] + numbers, asked=given.columns is not None
    )
    if reasons and not source.streamed and not len(frame):  # a reader cannot tell the types of no values
        raise messages.no_rows()
    kinds |= dict.fromkeys(coded, Kind(Role.CATEGORY))
    for name in numbers:
        if not kinds[name].numeric:
            reason = reasons.get(name, _PLAIN_TEXT)
            if reason is _PLAIN_TEXT:
                reason = f"{name!r} holds {kinds[name].role.value}; convert it to numbers."
            raise CollinError(
                f"{'The target' if name == target else 'The weights'} must be numeric. {reason}"
            )
    left_out = [name for name in names if name in reasons]
    sentences = " ".join(list(dict.fromkeys(reasons[name] for name in left_out))[:12])
    if left_out and given.columns is not None:
        raise CollinError(f"Cannot use {listing(left_out)}. {sentences}")
    predictors = [name for name in names if name not in reasons]
    if not predictors:
        why = f"Left out: {listing(left_out)}. {sentences}" if left_out else "Name some with columns=."
        raise CollinError(f"There are no usable predictor columns. {why}")
    if left_out:
        note(f"Left out {listing(left_out, 20)}. {sentences} Pass columns= to choose, and to silence this.")
    used = predictors if target is None else [*predictors, target]
    return Selection(predictors, [kinds[name] for name in used], target, weights, groups, tuple(by))


def _examine(source: Source, names: list[Name], *, asked: bool) -> tuple[dict[Name, Kind], dict[Name, str]]:
    """The kind of each column, and the reason against each that is no predictor as it stands."""
    frame = source.frame
    kinds = dict(zip(names, frame.kinds(names), strict=True))
    odd = [name for name, kind in kinds.items() if not kind.numeric]
    unclear = [name for name in odd if kinds[name].role in (Role.TEXT, Role.EMPTY) and name in frame.places]
    values = source.look_at(unclear) if unclear else frame
    kinds |= dict(zip(unclear, values.kinds(unclear), strict=True))
    reasons = {}
    for name in odd:
        kind = kinds[name]
        if kind.numeric or kind.role is Role.CATEGORY:
            continue
        if kind.role is not Role.TEXT:
            reasons[name] = messages.unusable(name, kind.role, frame.library)
            continue
        sample = (values if name in unclear else frame).sample(name)
        if reason := messages.disguised(name, sample, frame.library):
            reasons[name] = reason
        elif not sample and not source.streamed:
            reasons[name] = messages.unusable(name, Role.EMPTY, frame.library)
        elif not asked:
            reasons[name] = _PLAIN_TEXT
    return kinds, reasons


def is_label(value: Any) -> bool:
    """Whether an argument names a column, as opposed to holding values."""
    holds_values = hasattr(value, "__len__") and not isinstance(value, str | bytes | tuple)
    return isinstance(value, Hashable) and not holds_values and not is_instance(value, "polars", "Expr")


def known(frame: Frame, name: Name, argument: str) -> Name:
    """The name, if the frame has such a column."""
    if name in frame.places:
        return name
    folded = {str(column).strip().casefold(): column for column in frame.names}
    close = difflib.get_close_matches(str(name).strip().casefold(), folded, n=1)
    guess = f" Did you mean {folded[close[0]]!r}?" if close else ""
    raise CollinError(
        f"{argument}: there is no column {name!r}.{guess} The columns are {listing(frame.names, 12)}."
    )


def name_list(source: Source, value: Any, argument: str) -> list[Name]:
    """One name, several, or a selector, as a list of the frame's columns."""
    frame, names = source.frame, source.expand(value)
    if names is not None:
        return names
    if is_label(value) and (not isinstance(value, tuple) or value in frame.places):
        return [known(frame, value, argument)]
    if not isinstance(value, Iterable) or is_instance(value, "polars", "Expr"):
        raise CollinError(f"{argument}= takes column names, and selectors only on a Polars frame.")
    items = sorted(value, key=str) if isinstance(value, set | frozenset) else value
    names = []
    for item in items.tolist() if hasattr(items, "tolist") else items:
        picked = source.expand(item)
        if picked is None and not is_label(item):
            raise CollinError(f"{argument}= takes column names, but one is a {type(item).__name__}.")
        names += [known(frame, item, argument)] if picked is None else picked
    if twice := repeated(names):
        raise CollinError(f"{argument}= names {listing(twice)} more than once. Give each column once.")
    return names


def repeated(names: Sequence[Name]) -> list[Name]:
    """The names that occur more than once."""
    return (
        [] if len(set(names)) == len(names) else [name for name, count in Counter(names).items() if count > 1]
    )


def _refuse_duplicates(frame: Frame, used: Sequence[Name]) -> None:
    if len(frame.places) == len(frame.names):
        return
    if twice := [name for name in repeated(frame.names) if name in used]:
        raise CollinError(f"The frame has duplicate columns called {listing(twice)}. Rename or drop them.")
