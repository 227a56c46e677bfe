"""A model in a few lines, from its arguments and the frame's column types alone."""

from dataclasses import fields
from typing import Any

from .._errors import listing
from .._frames.kinds import Role
from .._sources.base import Source
from .formulas import is_formula
from .names import is_label, name_list
from .spec import Spec

MOST_TERMS = 12


def describe(source: Source, spec: Spec) -> str:
    """The `repr` of a model. It reads no rows."""
    options = {f.name: value for f in fields(spec) if (value := getattr(spec, f.name)) is not f.default}
    shown = {name: _shown(value) for name, value in options.items() if name not in ("y", "columns")}
    if is_formula(source.frame, spec.y):
        target, _, terms = (part.strip() for part in spec.y.partition("~"))
    else:
        target = "" if spec.y is None else _shown(spec.y)
        terms = listing(_columns(source, spec, list(options.values())), MOST_TERMS, quote=False)
    lines = {
        "target": target or "none",
        "terms": terms,
        "options": ", ".join(f"{name}={value}" for name, value in shown.items()) or "none",
    }
    return "\n".join(["Model", *(f"  {title + ':':<9}{text}" for title, text in lines.items())])


def _shown(value: Any) -> str:
    names = isinstance(value, list) and len(value) <= MOST_TERMS
    return repr(value) if names or is_label(value) else f"<{type(value).__name__}>"


def _columns(source: Source, spec: Spec, arguments: list[Any]) -> list[Any]:
    if spec.columns is not None:
        return name_list(source, spec.columns, "columns")
    frame = source.frame
    taken = [
        each
        for value in arguments
        for each in (value[:100] if isinstance(value, list) else [value])
        if is_label(each)
    ]
    names = [name for name in frame.names if name not in taken]
    return [
        name
        for name, kind in zip(names, frame.kinds(names), strict=True)
        if kind.numeric or kind.role is Role.CATEGORY
    ]
