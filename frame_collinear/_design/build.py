"""Build the design of a selection: find the levels of its categoricals, and code its terms."""

from typing import Any

import numpy as np

from .._blocks.expressions import leaves_of
from .._core.terms import INTERCEPT, MISSING, Terms, Variable
from .._errors import CollinError, listing
from .._formula.coding import code
from .._frames.base import SAMPLE_VALUES
from .._frames.kinds import Role
from .._frames.phrases import Phrases
from .._kernels.factor import MAX_TERMS, check_size
from .._sources.base import Source
from .._types import Name
from . import messages
from .constants import with_constants
from .design import Design
from .levels import MAX_LEVELS, Levels, find_level, is_spelled, spelled, survey_levels
from .messages import Reason
from .names import repeated
from .references import absorbed_pieces, reference_last
from .selection import Selection
from .targets import two_labels


def build_design(source: Source, selection: Selection) -> Design:
    """This takes one pass over the categoricals and keys, if there are any, and more for constants."""
    phrases = source.frame.phrases
    labelled_targets = [target for target in selection.targets if target.coding != "number"]
    limits: dict[Name, float] = {
        variable.expression[1]: MAX_LEVELS for variable in (*_categoricals(selection), *labelled_targets)
    }
    tests = [leaf for leaf in leaves_of(*(v.expression for v in selection.variables)) if leaf[0] == "equals"]
    unlimited = [*selection.keys, *(name for _, name, _ in tests)]
    found = survey_levels(source, limits | dict.fromkeys(unlimited, np.inf))
    for _, name, text in tests:
        _check_label(name, text, found[name])

    optional = [name for name in limits if name in selection.optional]
    if unfit := {name: why for name in optional if (why := _unfit(name, found[name], selection, phrases))}:
        selection = selection.without(unfit, unfit)
    if not selection.predictors:
        if messages.TEXT in selection.left_out.values():  # a frame with no other predictors uses its text
            return build_design(source, selection.with_text())
        raise _no_predictors(selection)

    levels = {
        variable.label: _levels(variable, found[variable.expression[1]], selection, phrases)
        for variable in _categoricals(selection)
    }
    if empty := [name for name in selection.keys if not found[name].distinct]:
        raise messages.empty_columns(empty)
    target_levels = {
        target.label: two_labels(target, found[target.expression[1]], selection.event, phrases)
        for target in labelled_targets
    }
    selection = with_constants(source, selection)
    if selection.formula is None:
        terms = Terms(selection.predictors, levels)
    else:
        terms = _coded(selection, levels, absorbed_pieces(source, selection, found))
    _check_terms(source, terms)
    return Design(selection, terms, target_levels, {name: found[name].sizes() for name in selection.keys})


def _categoricals(selection: Selection) -> list[Variable]:
    """The categorical variables among the predictors."""
    if selection.formula is not None:
        return list(dict.fromkeys(v for term in selection.formula for v in term if v.coding != "number"))
    names = (name for name in selection.predictors if not selection.kinds[name].numeric)
    return [Variable(name, ("column", name), "contrast") for name in names]


def _check_label(name: Name, text: str, levels: Levels) -> None:
    """Refuse a comparison such as `I(g == "b")` with a label that no row has, since it is likely a typo."""
    if text != MISSING and not any(is_spelled(label, text) for label in levels.counts):
        raise CollinError(
            f"{name!r} has no label {text!r} to compare with. It has {listing(levels.ordered())}."
        )


def _unfit(name: Name, levels: Levels, selection: Selection, phrases: Phrases) -> Reason | None:
    """The reason, if any, to leave out a categorical that nobody asked for by name."""
    if not levels.distinct:
        return messages.unusable(name, Role.EMPTY, phrases)
    if selection.kinds[name].role is not Role.TEXT:
        return None
    if 2 * levels.distinct > levels.rows:
        return Reason(
            "identifier", f"{name!r} has another value in over half of its rows, like an identifier."
        )
    if levels.distinct > MAX_LEVELS:
        return Reason("levels", f"{name!r} has over {MAX_LEVELS:,} levels; absorb= takes any number.")
    return _disguised(name, levels, phrases)


def _disguised(name: Name, levels: Levels, phrases: Phrases) -> Reason | None:
    """The reason against text that seems to hold numbers or dates, as judged by its rows, not its levels."""
    labels = [str(level) for level in levels.counts]
    rows = [0 if messages.is_placeholder(str(level)) else count for level, count in levels.counts.items()]
    if not any(rows):
        return None
    size = min(SAMPLE_VALUES, sum(rows))
    spots = (np.arange(size) + 0.5) * sum(rows) / size
    sample = [labels[i] for i in np.searchsorted(np.cumsum(rows), spots)]
    return messages.disguised(name, sample, phrases, labels)


def _no_predictors(selection: Selection) -> CollinError:
    if selection.left_out:
        why = f"Left out: {listing(selection.left_out, 5)}. {messages.why_left_out(selection.left_out)}"
    elif selection.formula is None:
        why = "Name some with columns=."
    else:
        why = "Put some in the formula."
    return CollinError(f"There are no usable predictor columns. {why}")


def _levels(variable: Variable, found: Levels, selection: Selection, phrases: Phrases) -> list[Any]:
    """The levels of a categorical, with the reference level first."""
    name, levels = variable.expression[1], found.ordered()
    if found.distinct > MAX_LEVELS:
        raise CollinError(
            f"{name!r} has at least {found.distinct:,} levels, and the limit for a categorical is "
            f"{MAX_LEVELS:,}. Take it as fixed effects, with model(absorb={name!r}); if it is an identifier, "
            "leave it out with columns=."
        )
    if not levels:
        raise messages.empty_columns([name])
    is_text = selection.formula is None and selection.kinds[name].role is Role.TEXT
    if is_text and (reason := _disguised(name, found, phrases)):
        raise CollinError(f"Cannot use {name!r}. {reason.sentence}")
    if selection.gaps_are_levels and found.gaps and MISSING not in found.counts:
        levels.append(MISSING)
    if variable.label in selection.references:
        wanted = selection.references[variable.label]
        place = find_level(levels, wanted)
        if place is None:
            raise CollinError(
                f"{name!r} has no level {spelled(wanted)!r} to be its reference. "
                f"Use one of {listing(levels)}."
            )
        levels.insert(0, levels.pop(place))
    return levels


def _coded(selection: Selection, levels: dict[Name, list[Any]], absorbed: set[frozenset[Name]]) -> Terms:
    """The terms of a formula. `absorbed` has the pieces of interactions that fixed effects span."""
    formula = selection.formula or []
    has_constant = selection.intercept or bool(selection.absorb)
    columns, products = [], {}
    for term, parts in zip(formula, code(formula, has_constant, absorbed), strict=True):
        name = term[0].label if len(term) == 1 else ":".join(str(variable.label) for variable in term)
        columns.append(name)
        as_in_the_frame = Variable(name, ("column", name), "contrast" if name in levels else "number")
        if parts != ((as_in_the_frame,),):
            products[name] = tuple(reference_last(part, selection.references, levels) for part in parts)
    if twice := repeated(columns):
        raise CollinError(f"Two terms would both be called {listing(twice)}. Rename the column.")
    terms = Terms(columns, levels, products)
    if not terms.widths.any():
        raise CollinError(f"There are no usable predictor columns: {listing(levels)} has only one level.")
    return terms.select(np.flatnonzero(terms.widths).tolist())


def _check_terms(source: Source, terms: Terms) -> None:
    """Refuse too many terms, and terms whose names clash."""
    count = int(terms.widths.sum())
    # With few rows, the factor of plain columns is no larger than the frame, however many they are.
    if count > MAX_TERMS and (terms.products or source.count() > MAX_TERMS):
        check_size(count, "Use fewer columns or interactions.")
    may_clash = not terms.plain or INTERCEPT in terms.columns
    if may_clash and (twice := repeated([INTERCEPT, *terms.names])):
        raise CollinError(f"Two terms would both be called {listing(twice)}. Rename the column or the level.")
