"""The `repr` of a model. It comes from the arguments and the column types alone, and reads no rows."""

from dataclasses import fields
from typing import Any

from .._errors import listing
from .._frames.kinds import Role
from .._sources.base import Source
from .._types import Name
from .formulas import is_formula
from .names import is_label, name_list
from .spec import Spec

MOST_NAMES = 12  # in one line
_ROLES = (
    "y",
    "weights",
    "by",
    "groups",
    "absorb",
    "time",
    "cluster",
)  # these take columns from the predictors


def describe(source: Source, spec: Spec) -> str:
    """The model's target, terms and options, in a few lines."""
    if is_formula(source.frame, spec.y):
        target, _, terms = (part.strip() for part in spec.y.partition("~"))
    else:
        target = "" if spec.y is None else _shown(spec.y)
        terms = listing(_predictors(source, spec), MOST_NAMES, quote=False)
    options = [
        f"{field.name}={_shown(getattr(spec, field.name))}"
        for field in fields(spec)
        if field.name not in ("y", "columns") and getattr(spec, field.name) is not field.default
    ]
    lines = {"target": target or "none", "terms": terms, "options": ", ".join(options) or "none"}
    return "\n".join(["Model", *(f"  {title + ':':<9}{text}" for title, text in lines.items())])


def _shown(value: Any) -> str:
    """Names are shown, and values only by their type."""
    return repr(value) if is_label(value) or _is_name_list(value) else f"<{type(value).__name__}>"


def _is_name_list(value: Any) -> bool:
    return isinstance(value, list) and len(value) <= MOST_NAMES and all(map(is_label, value))


def _predictors(source: Source, spec: Spec) -> list[Name]:
    if spec.columns is not None:
        return name_list(source, spec.columns, "columns")
    taken: set[Name] = set()
    for value in (getattr(spec, role) for role in _ROLES):
        items = value if isinstance(value, list) and len(value) <= len(source.frame.names) else [value]
        taken.update(filter(is_label, items))
    names = [name for name in source.frame.names if name not in taken]
    kinds = dict(zip(names, source.frame.kinds(names), strict=True))
    usual = [name for name, kind in kinds.items() if kind.numeric or kind.role is Role.CATEGORY]
    return usual or [name for name, kind in kinds.items() if kind.role is Role.TEXT]
