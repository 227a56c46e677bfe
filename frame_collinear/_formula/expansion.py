"""Expand a formula's operators into a list of terms: `a * b` becomes `a`, `b` and `a:b`.

formulaic can expand a tree too, but it builds every term before anything could count them. Here the terms
are counted first, so that `(a + b + ...) ** 9` is refused at once.
"""

from collections.abc import Iterable, Sequence
from itertools import combinations, product
from math import comb
from typing import Any, TypeAlias

from .._errors import CollinError
from .._kernels.factor import MAX_TERMS

MAX_ORDER = 10  # variables in an interaction; one of k categoricals is coded from 2**k pieces
MAX_STEPS = 10 * MAX_TERMS  # terms made along the way, since an expansion may make a term more than once

Term: TypeAlias = tuple[int, ...]  # the numbers of its atoms, in the order of the text
TermSet: TypeAlias = dict[frozenset[int], Term]  # a:b and b:a are one term, spelled as it first appeared


class Expansion:
    """The terms of one part of a formula. `dot` has the numbers of the variables that the dot stands for."""

    def __init__(self, tree: Any, dot: Sequence[int] = ()) -> None:
        self._dot, self._steps = dot, 0
        self._most_terms = max(MAX_TERMS, len(dot))
        self.intercept = True
        # Two things that look like arithmetic, and that do nothing to the terms.
        self.self_products: set[int] = set()  # the atoms that were multiplied by themselves, as in x**2
        self.idle_subtractions: set[int] = set()  # the atoms that were subtracted without being terms
        found = {} if tree is None else self._expand(tree, True)
        self.terms = sorted(found.values(), key=len)

    def _expand(self, node: Any, added: bool | None) -> TermSet:
        """`added` says whether the node is added to the model or subtracted. Inside a product it is None.

        Only 0 and 1 need to know that, since they switch the intercept and are no terms.
        """
        # A long sum is a tree that leans to the left. Walk down that side in a loop, to spare the stack.
        operations = []
        while hasattr(node, "args") and len(node.args) == 2:
            operations.append((node.operator.symbol, node.args[1]))
            node = node.args[0]
        operations.reverse()
        products = [place for place, (symbol, _) in enumerate(operations) if symbol not in ("+", "-")]
        last_product = max(products, default=-1)  # all operands up to this one are inside a product

        found = self._operand(node, None if products else added)
        for place, (symbol, right) in enumerate(operations):
            if symbol in ("**", "^"):
                found = self._power(found, right)
                continue
            right_added = None if added is None or place <= last_product else added == (symbol == "+")
            found = self._combine(symbol, found, self._expand(right, right_added))
            if len(found) > self._most_terms:
                raise _too_many()
        return found

    def _operand(self, node: Any, added: bool | None) -> TermSet:
        """The terms of a leaf, or of a node with a sign in front."""
        if hasattr(node, "args"):
            if node.operator.symbol == "+":
                return self._expand(node.args[0], added)
            return self._combine("-", {}, self._expand(node.args[0], None if added is None else not added))
        if node.token == "dot":
            return self._gathered(((atom,) for atom in self._dot), len(self._dot))
        if node.token.startswith("v"):
            return self._gathered([(int(node.token[1:]),)], 1)
        if added is None:
            raise CollinError("0 and 1 stand for the intercept, and can only be added or subtracted.")
        self.intercept = added == (node.token == "n1")
        return {}

    def _combine(self, symbol: str, left: TermSet, right: TermSet) -> TermSet:
        """Apply an operator. This may change `left`."""
        if symbol == "-":
            for key in right:
                if left.pop(key, None) is None and len(key) == 1:
                    self.idle_subtractions.update(key)
            return left
        if symbol == "+":
            return _union(left, right)
        if symbol == "in":  # b %in% a is a / b
            return self._combine("/", right, left)
        if symbol == "/":
            outer = tuple(atom for term in left.values() for atom in term)
            return _union(left, self._gathered((outer + term for term in right.values()), len(right)))
        # (a + b):(a + b) and . * a are common ways to ask for all pairs, and mean no squares.
        if len(right) == 1 and not len(left) >= len(self._dot) > 1:
            self.self_products.update(next(iter(right)).intersection(atom for key in left for atom in key))
        pairs = self._gathered(
            (a + b for a, b in product(left.values(), right.values())), len(left) * len(right)
        )
        return pairs if symbol == ":" else _union(_union(left, right), pairs)

    def _power(self, base: TermSet, exponent: Any) -> TermSet:
        """All interactions of the terms of `base`, up to the order that the exponent gives."""
        if hasattr(exponent, "args"):
            raise CollinError("Write one whole number after **, as in (a + b + c) ** 2.")
        orders = range(1, int(exponent.token[1:]) + 1)
        if len(base) == 1 and len(orders) > 1:
            self.self_products.update(*base)
        count = sum(comb(len(base), order) for order in orders)
        if count > self._most_terms:
            raise _too_many()
        terms = (sum(some, ()) for order in orders for some in combinations(base.values(), order))
        return self._gathered(terms, count)

    def _gathered(self, terms: Iterable[Term], count: int) -> TermSet:
        """Make a set of `count` terms, unless that is too much work. An atom counts once in each term."""
        self._steps += count
        if self._steps > MAX_STEPS + len(self._dot):
            raise _too_many()
        found: TermSet = {}
        for term in terms:
            key = frozenset(term)
            if len(key) > MAX_ORDER:
                raise CollinError(f"An interaction may have {MAX_ORDER} variables. Use fewer.")
            found.setdefault(key, term if len(key) == len(term) else tuple(dict.fromkeys(term)))
        return found


def _union(left: TermSet, right: TermSet) -> TermSet:
    for key, term in right.items():
        left.setdefault(key, term)
    return left


def _too_many() -> CollinError:
    return CollinError(
        f"The formula expands to more than {MAX_TERMS:,} terms, which is the limit. Use fewer interactions."
    )
