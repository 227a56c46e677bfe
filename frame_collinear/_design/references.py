"""Make an interaction honour the reference level that the user chose, as an event study needs.

In `y ~ C(t, ref=3):treated | unit + t`, `treated` has no main effect, so the usual coding gives it a slope in
every period. The sum of those terms is `treated` itself, which the units' effects explain, so one of them
must go. It has to be that of period 3.
"""

from collections.abc import Mapping
from typing import Any

from .._core.terms import Crossed, Product, uncrossed
from .._sources.base import Source
from .._types import Name
from .levels import Levels, spelled, survey_levels
from .selection import Selection, read_by


def absorbed_pieces(
    source: Source, selection: Selection, found: Mapping[Name, Levels]
) -> set[frozenset[Name]]:
    """The pieces of interactions with a chosen reference level that the fixed effects span already.

    They count as main effects, so that the reference level gets no term. `found` has the effects' levels.
    """
    pieces = set()
    for term in selection.formula or ():
        chosen = [variable for variable in term if variable.label in selection.references]
        if len(term) == 1 or not selection.absorb:
            continue
        for variable in chosen:
            others = [other for other in term if other is not variable]
            if variable.expression[1] in selection.absorb:
                pieces.add(frozenset([variable.label]))
            if any(_determines(source, key, found[key], read_by(others)) for key in selection.absorb):
                pieces.add(frozenset(other.label for other in others))
    return pieces


def _determines(source: Source, key: Name, levels: Levels, columns: list[Name]) -> bool:
    """Whether the columns are constant within each level of a key. This takes up to two light passes."""
    alone = survey_levels(source, dict.fromkeys(columns, levels.distinct))
    if any(each.distinct > levels.distinct for each in alone.values()):
        return False  # which spares listing the combinations of a column that has a value for every row
    together = Crossed(tuple(uncrossed([key, *columns])))
    combinations = survey_levels(source, {together: levels.distinct})[together]
    width = len(uncrossed([key]))
    return combinations.distinct == len({combination[:width] for combination in combinations.counts})


def reference_last(part: Product, references: Mapping[Name, Any], levels: dict[Name, list[Any]]) -> Product:
    """Move a chosen reference level to the end, where an interaction still has a term for it.

    That happens when the units are dummies, and not absorbed. Of terms that depend on one another, the last
    is the one that gets no coefficient. The new order belongs to this variable alone, which is therefore
    added to `levels` under a label of its own.
    """
    variables = []
    for variable in part:
        if variable.coding == "full" and variable.label in references and len(part) > 1:
            reference, *others = levels[variable.label]
            variable = variable._replace(label=f"C({variable.expression[1]}, ref={spelled(reference)})")
            levels[variable.label] = [*others, reference]
        variables.append(variable)
    return tuple(variables)
