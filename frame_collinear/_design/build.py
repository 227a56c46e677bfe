"""From a selection to its design: the levels, the constants of a formula, and the coding."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.terms import INTERCEPT, MISSING, Terms, Variable
from .._errors import CollinError, listing
from .._formula.coding import code
from .._frames.kinds import Role
from .._kernels.factor import MAX_TERMS, check_size
from .._sources.base import Source
from .._types import Name
from . import messages
from .constants import with_constants
from .design import Design
from .levels import MAX_LEVELS, Levels, find_level, spelled, survey_levels, too_many_levels
from .messages import Reason
from .names import repeated
from .selection import Selection
from .targets import two_labels


def build_design(source: Source, selection: Selection) -> Design:
    """This takes a pass over the categoricals and keys if there are any, and over what has constants."""
    labelled = [target for target in selection.targets if target.coding != "number"]
    limits: dict[Name, float] = {v.expression[1]: MAX_LEVELS for v in (*_categoricals(selection), *labelled)}
    found = survey_levels(source, limits | dict.fromkeys(selection.keys, np.inf))
    library = source.frame.library
    unfit = {
        name: _unfit(name, found[name], selection, library) for name in limits if name in selection.optional
    }
    if unfit := {name: reason for name, reason in unfit.items() if reason}:
        selection = selection.without(unfit, unfit)
    if not selection.predictors and messages.TEXT in selection.left_out.values():
        return build_design(source, selection.with_text())  # a frame with no other predictors uses its text
    if not selection.predictors:
        why = "Name some with columns=." if selection.formula is None else "Put some in the formula."
        if selection.left_out:
            why = (
                f"Left out: {listing(selection.left_out, 5)}. "
                f"{messages.why_left_out(selection.left_out, library)}"
            )
        raise CollinError(f"There are no usable predictor columns. {why}")
    levels = {
        v.label: _levels(v, found[v.expression[1]], selection, library) for v in _categoricals(selection)
    }
    if empty := [name for name in selection.keys if not found[name].distinct]:
        raise messages.empty_columns(empty)
    target_levels = {
        target.label: two_labels(target, found[target.expression[1]], selection.event, library)
        for target in labelled
    }
    selection = with_constants(source, selection)
    terms = _terms(selection, levels)
    if terms.widths.sum() > MAX_TERMS and (
        terms.products or min(terms.widths.sum(), source.count()) > MAX_TERMS
    ):
        check_size(int(terms.widths.sum()), "Use fewer columns or interactions.")
    if (not terms.plain or INTERCEPT in terms.columns) and (twice := repeated([INTERCEPT, *terms.names])):
        raise CollinError(f"Two terms would both be called {listing(twice)}. Rename the column or the level.")
    return Design(selection, terms, target_levels, {name: key_sizes(found[name]) for name in selection.keys})


def key_sizes(levels: Levels) -> dict[Any, int]:
    """The rows of each level, in order."""
    return {value: levels.counts[value] for value in levels.ordered()}


def _categoricals(selection: Selection) -> list[Variable]:
    if selection.formula is not None:
        return list(dict.fromkeys(v for term in selection.formula for v in term if v.coding != "number"))
    kinds = selection.kinds
    return [
        Variable(name, ("column", name), "contrast")
        for name in selection.predictors
        if not kinds[name].numeric
    ]


def _unfit(name: Name, levels: Levels, selection: Selection, library: str) -> Reason | None:
    """The reason against a categorical that nobody asked for by name."""
    if not levels.distinct:
        return messages.unusable(name, Role.EMPTY, library)
    if selection.kinds[name].role is not Role.TEXT:
        return None
    if 2 * levels.distinct > levels.rows:
        return Reason(
            "identifier", f"{name!r} has another value in over half of its rows, like an identifier."
        )
    if levels.distinct > MAX_LEVELS:
        return Reason("levels", f"{name!r} has over {MAX_LEVELS:,} levels; absorb= takes any number.")
    return messages.disguised(name, [str(value) for value in levels.counts], library)


def _levels(variable: Variable, found: Levels, selection: Selection, library: str) -> list[Any]:
    name, levels = variable.expression[1], found.ordered()
    if found.distinct > MAX_LEVELS:
        raise too_many_levels(name, found.distinct)
    if not levels:
        raise messages.empty_columns([name])
    is_text = selection.formula is None and selection.kinds[name].role is Role.TEXT
    if is_text and (reason := messages.disguised(name, [str(level) for level in levels], library)):
        raise CollinError(f"Cannot use {name!r}. {reason.sentence}")
    levels += [MISSING] * (selection.gaps_are_levels and found.gaps > 0 and MISSING not in found.counts)
    if variable.label in selection.references:
        wanted = selection.references[variable.label]
        at = find_level(levels, wanted)
        if at is None:
            raise CollinError(
                f"{name!r} has no level {spelled(wanted)!r} to be its reference. "
                f"Use one of {listing(levels)}."
            )
        levels.insert(0, levels.pop(at))
    return levels


def _terms(selection: Selection, levels: dict[Name, list[Any]]) -> Terms:
    if selection.formula is None:
        return Terms(selection.predictors, levels)
    columns, products = [], {}
    coded = code(selection.formula, selection.intercept or bool(selection.absorb))
    for term, parts in zip(selection.formula, coded, strict=True):
        name = term[0].label if len(term) == 1 else ":".join(str(variable.label) for variable in term)
        columns.append(name)
        if parts != ((Variable(name, ("column", name), "contrast" if name in levels else "number"),),):
            products[name] = parts
    if twice := repeated(columns):
        raise CollinError(f"Two terms would both be called {listing(twice)}. Rename the column.")
    terms = Terms(columns, levels, products).without_empty_columns()
    if not terms.columns:
        raise CollinError(f"There are no usable predictor columns: {listing(levels)} has only one level.")
    return terms


def rebuilt(design: Design, keys: Mapping[Name, dict[Any, int]], cluster: tuple[Name, ...]) -> Design:
    """The same design with further keys, which drop no row."""
    return replace(design, selection=replace(design.selection, cluster=cluster), keys={**design.keys, **keys})
