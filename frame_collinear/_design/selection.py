"""Which columns a call uses, and in which role. `_design.select` makes this from the user's arguments."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from .._blocks.expressions import columns_of
from .._blocks.groups import Key
from .._core.terms import Product, Variable, uncrossed
from .._errors import CollinError
from .._frames.kinds import Kind, Role
from .._sources.base import Source
from .._types import Name
from . import messages
from .messages import TEXT, Reason
from .times import Time


@dataclass(frozen=True)
class Selection:
    """Columns by role. A role that nothing fills is None or empty."""

    predictors: list[Name]  # the frame's columns behind the terms
    kinds: dict[Name, Kind]  # of the predictors, the targets and the weights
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
    time_key: Time | None = None
    event: Any = None  # the label of the target that counts as 1
    offset: Variable | None = None  # the sum of a formula's offsets
    # These two are filled only if a formula has constants, such as the mean in center(x), under `by=`.
    group_places: dict[Key, int] = field(default_factory=dict)  # where each group's constants are
    refused_groups: dict[Key, str] = field(default_factory=dict)  # why some groups have none

    @property
    def time(self) -> Name:
        """The column that puts the rows in time order."""
        return None if self.time_key is None else self.time_key.column

    @property
    def keys(self) -> list[Name]:
        """The columns whose levels group the rows within a fit: fixed effects, clusters and `groups=`."""
        keys = dict.fromkeys([*self.absorb, *self.cluster, self.groups])
        return [key for key in keys if key is not None]

    @property
    def variables(self) -> list[Variable]:
        """The variables of the formula's terms, the targets and the offset."""
        variables = [*(variable for term in self.formula or () for variable in term), *self.targets]
        return [*variables, self.offset] if self.offset else variables

    @property
    def names(self) -> list[Name]:
        """All columns of the frame that a pass reads."""
        others = [*read_by(self.variables), *(n for n in (self.weights, self.time) if n is not None)]
        return list(dict.fromkeys([*self.predictors, *others, *uncrossed(self.keys), *self.by]))

    def with_text(self) -> "Selection":
        """Add the text columns that were left out by default to the predictors."""
        text = {name for name, reason in self.left_out.items() if reason is TEXT}
        used = text.union(self.predictors)
        return replace(
            self,
            predictors=[name for name in self.kinds if name in used],
            optional=self.optional | text,
            left_out={name: reason for name, reason in self.left_out.items() if name not in text},
        )

    def without(self, names: Collection[Name], reasons: Mapping[Name, Reason] | None = None) -> "Selection":
        """Leave out some predictors, and every term that reads one of them. `reasons` go into a warning."""
        formula, predictors = self.formula, [name for name in self.predictors if name not in names]
        if formula is not None:
            formula = [term for term in formula if not any(name in names for name in read_by(term))]
            predictors = read_by(variable for term in formula for variable in term)
        left_out = {**self.left_out, **(reasons or {})}
        return replace(self, predictors=predictors, formula=formula, left_out=left_out)


def read_by(variables: Iterable[Variable]) -> list[Name]:
    """The frame's columns that some variables read."""
    return columns_of(*(variable.expression for variable in variables))


def examine(source: Source, names: list[Name]) -> tuple[dict[Name, Kind], dict[Name, Reason]]:
    """Return the kind of each column, and the reason against each that is no predictor as it stands."""
    frame = source.frame
    kinds = dict(zip(names, frame.kinds(names), strict=True))
    doubtful = [name for name, kind in kinds.items() if not kind.numeric and kind.role is not Role.CATEGORY]
    # A column of Python objects may hold anything, so its type does not tell.
    unclear = {name: None for name in doubtful if kinds[name].role in (Role.TEXT, Role.EMPTY)}
    in_frame = [name for name in unclear if name in frame.places]
    looks = source.look_at(in_frame) if in_frame else {}
    kinds |= {name: look.kind for name, look in looks.items()}
    reasons = {}
    for name in doubtful:
        if name in unclear and name not in looks and source.streamed:
            kinds[name] = Kind(Role.TEXT)  # values that were given, which the survey of levels will look at
        elif kinds[name].role is Role.TEXT:
            look = looks.get(name) or frame.look(name)
            reasons[name] = messages.disguised(name, look.sample, frame.phrases, look.head) or TEXT
        elif not kinds[name].numeric:
            reasons[name] = messages.unusable(name, kinds[name].role, frame.phrases)
    return kinds, reasons


def not_numeric(what: str, name: Name, kind: Kind, reason: Reason | None) -> CollinError:
    """The error for a column that has to hold numbers, and does not."""
    if reason is None or reason is TEXT:
        return CollinError(
            f"{what} must be numeric. {name!r} holds {kind.role.value}; convert it to numbers."
        )
    return CollinError(f"{what} must be numeric. {reason.sentence}")
