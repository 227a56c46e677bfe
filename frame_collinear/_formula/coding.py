"""Which levels of each categorical get terms, so that the design has full rank by construction.

An interaction of the categoricals g and h with the numbers x spans x, x:g, x:h and x:g:h, each in contrasts.
A term keeps those *pieces* that no earlier term spans. Two of its pieces that differ only in g, present in
contrasts or absent, are together g with all its levels. This is the coding of formulaic and patsy.
"""

from collections.abc import Sequence
from itertools import product

from .._core.terms import Product, Variable
from .._types import Name


def code(terms: Sequence[Product], intercept: bool) -> list[tuple[Product, ...]]:
    """The products of each term, whose categoricals come in contrasts."""
    spanned: set[frozenset[Name]] = {frozenset()} if intercept else set()
    coded = []
    for term in terms:
        choices = [(variable,) if variable.coding == "number" else (variable, None) for variable in term]
        pieces = [tuple(variable for variable in piece if variable) for piece in product(*choices)]
        pieces = [piece for piece in pieces if frozenset(v.label for v in piece) not in spanned]
        spanned.update(frozenset(variable.label for variable in piece) for piece in pieces)
        coded.append(tuple(_joined(pieces)))
    return coded


def _joined(pieces: list[Product]) -> list[Product]:
    kept: list[Product] = []
    for piece in sorted(pieces, key=len):
        partner = next(((v, other) for other in kept if (v := _lacking(other, piece)) is not None), None)
        if partner is None:
            kept.append(piece)
            continue
        variable, other = partner
        full = tuple(each._replace(coding="full") if each is variable else each for each in piece)
        kept = _joined([*(each for each in kept if each is not other), full])
    return kept


def _lacking(smaller: Product, larger: Product) -> Variable | None:
    """The categorical in contrasts that is the only difference between two pieces."""
    if len(smaller) + 1 != len(larger):
        return None
    extra = [variable for variable in larger if variable not in smaller]
    return extra[0] if len(extra) == 1 and extra[0].coding == "contrast" else None
