"""Decide which levels of each categorical get a term, so that the design has full rank by construction.

The rule is that of formulaic and patsy. The interaction `x:g:h` of a number and two categoricals spans four
*pieces*: x, x:g, x:h and x:g:h, with g and h in contrasts (that is, without their reference levels). A term
keeps only the pieces that no earlier term spans. If two kept pieces differ only in that one has g and the
other lacks it, they are joined into one piece in which g has all its levels.
"""

from collections.abc import Collection, Sequence
from itertools import product

from .._core.terms import Product, Variable
from .._types import Name


def code(
    terms: Sequence[Product], intercept: bool, absorbed: Collection[frozenset[Name]]
) -> list[tuple[Product, ...]]:
    """Return the pieces of each term. All categoricals in `terms` come in contrasts.

    `absorbed` has the labels of pieces that fixed effects span, so that no interaction needs to.
    """
    spanned: set[frozenset[Name]] = {frozenset()} if intercept else set()
    coded = []
    for term in terms:
        choices = [(variable,) if variable.coding == "number" else (variable, None) for variable in term]
        pieces = [tuple(variable for variable in piece if variable) for piece in product(*choices)]
        pieces = [piece for piece in pieces if _labels(piece) not in spanned]
        spanned.update(map(_labels, pieces))
        pieces = [piece for piece in pieces if len(piece) == len(term) or _labels(piece) not in absorbed]
        coded.append(tuple(_joined(pieces)))
    return coded


def _labels(piece: Product) -> frozenset[Name]:
    return frozenset(variable.label for variable in piece)


def _joined(pieces: list[Product]) -> list[Product]:
    """Join pairs of pieces, from the smallest up, until no pair is left that can be joined."""
    kept: list[Product] = []
    for piece in sorted(pieces, key=len):
        for other in kept:
            if variable := _only_difference(other, piece):
                full = tuple(each._replace(coding="full") if each is variable else each for each in piece)
                kept = _joined([*(each for each in kept if each is not other), full])
                break
        else:
            kept.append(piece)
    return kept


def _only_difference(smaller: Product, larger: Product) -> Variable | None:
    """The categorical in contrasts that the larger piece has beyond the smaller, if that is all it has."""
    if len(smaller) + 1 != len(larger):
        return None
    extra = [variable for variable in larger if variable not in smaller]
    return extra[0] if len(extra) == 1 and extra[0].coding == "contrast" else None
