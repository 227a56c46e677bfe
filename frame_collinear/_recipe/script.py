"""The recipe as a script, in the frame's own library."""

import io
import tokenize
from collections.abc import Mapping, Sequence
from dataclasses import fields
from itertools import pairwise

import numpy as np

from .._design.spec import Spec
from .._engine.likelihood import USUAL_LAMBDA
from .._frames.spelling import literal
from .._types import Name
from .candidate import Candidate
from .edits import Compute, Drop, Edit, calls
from .plan import Recipe

WIDTH = 100


def script(recipe: Recipe, conversion: Sequence[str]) -> str:
    """Code that makes `clean`, `model` and, if there is something to fit, `fit` from `df`.

    If `df` is no frame, `conversion` has the imports and the line that make `clean` one.
    """
    start, end, edits = recipe.start, recipe.end, recipe.edits()
    imports, lines = list(conversion[:-1]), list(conversion[-1:])
    for call in frame_calls(start, edits):
        lines += _wrapped(f"clean = {'clean' if lines else 'df'}{call}")
    lines = lines or ["clean = df"]

    known = {name: code for step in recipe.steps for name, code in step.arguments.items()}
    arguments, given = model_arguments(end, columns_after(start, edits), known)
    call = f"model = clean.collin.model({', '.join(arguments)})"
    if len(call) <= WIDTH:
        lines.append(call)
    else:
        lines.append("model = clean.collin.model(")
        lines += [line for argument in arguments for line in _wrapped(f"    {argument},")]
        lines.append(")")
    if recipe.has_fit:
        lam = recipe.steps[-1].measured.lam
        has_no_maximum = end.separating or (end.spec.family and end.problem.wide)
        if np.isnan(lam) and has_no_maximum:  # no lambda has a held-out error, but the fit needs one
            lam = USUAL_LAMBDA
        lines.append(f"fit = model.fit(lam={literal(lam)})" if lam > 0 else "fit = model.fit()")

    if given:
        lines.insert(0, f"# First set {' and '.join(given)} to the values that report() was given.")
    imports = ["import frame_collinear", *imports, *start.spelling.imports("\n".join(lines))]
    return "\n".join([*dict.fromkeys(imports), *lines])


def frame_calls(start: Candidate, edits: Sequence[Edit]) -> list[str]:
    """The method calls that make some edits to the user's frame."""
    return calls(edits, start.spelling, start.source.frame.names)


def columns_after(start: Candidate, edits: Sequence[Edit]) -> list[Name]:
    """The columns of the user's frame after some edits."""
    made = [edit.name for edit in edits if isinstance(edit, Compute)]
    dropped = {name for edit in edits if isinstance(edit, Drop) for name in edit.names}
    return [name for name in dict.fromkeys([*start.source.frame.names, *made]) if name not in dropped]


def model_arguments(
    candidate: Candidate, present: Sequence[Name], known: Mapping[str, str], frame: str | None = "clean"
) -> tuple[list[str], list[str]]:
    """Spell the arguments of `model()`, for a `frame` with the columns `present`.

    `known` has the code for arguments that are no literals. Any other such argument was given as values,
    and stands under its own name. Those names are returned too.
    """
    spec, usual = candidate.spec, Spec()
    arguments, given = [], []
    for name in (field.name for field in fields(Spec)):
        value, default = getattr(spec, name), getattr(usual, name)
        if value is default or (isinstance(value, str) and value == default):
            continue
        if name == "columns":
            code = _columns(candidate, present, frame)
        elif name in known:
            code = known[name]
        else:
            code = _literal_argument(value, present)
            if code == "":
                code = name
                given.append(name)
        if code is not None:
            arguments.append(code if name == "y" else f"{name}={code}")
    return arguments, given


def _literal_argument(value: object, present: Sequence[Name]) -> str:
    """The code for a name, a list of names or an option; empty for values."""
    if isinstance(value, list) and len(value) > len(present):
        return ""
    try:
        return literal(value)
    except ValueError:
        return ""


def _columns(candidate: Candidate, present: Sequence[Name], frame: str | None) -> str | None:
    """Spell `columns=` the shorter way, or return None if the default gives the same predictors."""
    chosen, kinds = list(candidate.spec.columns), candidate.reading.design.selection.kinds
    wanted, roles = set(chosen), candidate.fixed.difference(candidate.brief.keep)
    others = [name for name in present if name not in wanted]
    is_in_order = chosen == [name for name in present if name in wanted]
    has_only_numbers = all(kinds[name].numeric for name in chosen)
    if is_in_order and has_only_numbers and roles.issuperset(others) and roles.isdisjoint(chosen):
        return None
    try:
        listed = literal(chosen)
        excluding = f"[c for c in {candidate.spelling.columns(str(frame))} if c not in {literal(others)}]"
    except ValueError:
        return f"df.columns[{[candidate.source.frame.places[name] for name in chosen]}]"
    is_shorter = len(listed) > max(len(excluding), WIDTH - len("    columns=,"))
    return excluding if frame and is_in_order and is_shorter else listed


def _wrapped(line: str) -> list[str]:
    """Break a long line between the items of its lists, or before the `for` of a comprehension."""
    starts, depth, previous = [0], 0, ""
    for token in tokenize.generate_tokens(io.StringIO(line).readline):
        if token.string == "for" or (previous == "," and depth):
            starts.append(token.start[1])
        depth += {"[": 1, "]": -1}.get(token.string, 0)
        previous = token.string
    indent, lines = " " * (len(line) - len(line.lstrip()) + 4), [""]
    for start, end in pairwise([*starts, len(line)]):
        if lines[-1] and len(lines[-1] + line[start:end].rstrip()) > WIDTH:
            lines[-1:] = [lines[-1].rstrip(), indent]
        lines[-1] += line[start:end]
    return lines
