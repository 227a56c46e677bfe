"""The three parts of a formula, and the terms that each expands to.

formulaic gives the tree of operators, of a text in which every name and call is a placeholder. The terms are
counted before each step of the expansion, which formulaic's own does not do.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, product
from math import comb
from typing import Any, TypeAlias

from .._errors import CollinError, import_extra
from .._kernels.factor import MAX_TERMS
from .calls import Atom, call_atom, name_atom
from .tokens import Token, fault, tokenize

MAX_WORDS = 10_000
MAX_ORDER = 10  # of an interaction
MAX_STEPS = 10 * MAX_TERMS  # of the expansion, which may make a term more than once
_OPERATORS = ("+", "-", "*", "/", ":", "**", "^", "%in%")

Term: TypeAlias = tuple[int, ...]  # the numbers of its atoms
Expansion: TypeAlias = dict[frozenset[int], Term]


@dataclass(frozen=True)
class Formula:
    """A part is a tree of formulaic's whose leaves stand for `atoms`, or None if it is empty."""

    text: str
    atoms: tuple[Atom, ...]
    targets: Any
    predictors: Any
    absorbed: Any
    has_dot: bool

    def expand(self, part: Any, dot: Sequence[int] = ()) -> tuple[list[Term], bool]:
        """The terms of a part by rising degree, and whether it has an intercept."""
        expander = _Expander(dot)
        terms = {} if part is None else expander.terms(part, True)
        return sorted(terms.values(), key=len), expander.intercept


@lru_cache(maxsize=32)
def parse(text: str) -> Formula:
    """Read a formula. It knows no frame yet."""
    tokens, atoms = tokenize(text), list[Atom]()
    numbers: dict[tuple[Any, ...], int] = {}
    parts: list[list[str]] = [[]]
    i, depth, last = 0, 0, "~"  # the last sign, or "" after an operand
    while i < len(tokens):
        token, word = tokens[i], tokens[i].text
        _check_order(text, token, last, tokens[i - 1])
        if token.kind in ("name", "quoted"):
            end = _call_end(tokens, i)
            atom = call_atom(text, tokens[i : end + 1]) if end > i else name_atom(token)
            number = numbers.setdefault((atom.label, atom.expression, atom.reference), len(atoms))
            atoms += [atom] * (number == len(atoms))
            word, i = f"v{number}", end
        elif token.kind == "number" or word == ".":
            word = _literal(text, token, last, len(parts))
        depth += (word == "(") - (word == ")")
        last = word if token.kind == "sign" and token.text not in (".", ")") else ""
        if word in ("~", "|"):
            if depth or len(parts) != (1 if word == "~" else 2):
                raise fault(text, token.at, f"This {word} is out of place. Write targets ~ terms | effects.")
            parts.append([])
        else:
            parts[-1].append(word)
        i += 1
    if last or len(parts) < 2:
        raise fault(
            text, len(text.rstrip()), "The formula ends too early. Write targets ~ terms, as in y ~ a + b."
        )
    if sum(word[0] in "vdn" for part in parts for word in part) > MAX_WORDS:
        raise CollinError(f"A formula may name {MAX_WORDS:,} variables. Write . for all other columns.")
    parser = import_extra("formulaic.parser", "formula").DefaultFormulaParser(include_intercept=False)
    trees = [parser.get_ast(" ".join(_merged_signs(part))) if part else None for part in [*parts, []][:3]]
    return Formula(text, tuple(atoms), trees[0], trees[1], trees[2], "dot" in parts[1])


def _call_end(tokens: Sequence[Token], start: int) -> int:
    """The place of the bracket that closes a call, or `start` for a name that is none."""
    depth = 0
    for i in range(start + 1, len(tokens)):
        depth += (tokens[i].text == "(") - (tokens[i].text == ")")
        if depth <= 0:
            return i if i > start + 1 else start
    return start


def _check_order(text: str, token: Token, last: str, before: Token) -> None:
    word = token.text
    if token.kind == "text" or (token.kind == "sign" and word not in (*_OPERATORS, "(", ")", "~", "|", ".")):
        raise fault(
            text, token.at, f"{word} has no meaning here. Put an unusual name in backticks: `my column`."
        )
    if last in ("**", "^") and not (word.isdecimal() and 0 < float(word) <= MAX_ORDER):
        raise fault(
            text,
            before.at,
            f"Here {last} makes interactions, and takes a whole number from 1 to {MAX_ORDER}. For a power "
            "of a column write I(x ** 2).",
        )
    starts = token.kind != "sign" or word in ("(", ".")
    if starts and not last:
        raise fault(
            text, token.at, "An operator is missing here. Add one, or put a name with spaces in backticks."
        )
    signed = word in ("+", "-") and last in ("~", "|", "(", "+", "-")
    if last and not starts and not signed and not (word == "~" and not text[: token.at].strip()):
        raise fault(text, token.at, f"A term is missing before this {word}. Add one, or remove the sign.")


def _literal(text: str, token: Token, last: str, part: int) -> str:
    if last in ("**", "^"):
        return f"n{int(token.text)}"
    if part != 2 or token.text not in (".", "0", "1"):
        raise fault(
            text,
            token.at,
            f"{token.text} cannot stand here. Put a column's name in backticks, and arithmetic in I().",
        )
    return "dot" if token.text == "." else f"n{token.text}"


def _merged_signs(words: list[str]) -> list[str]:
    merged: list[str] = []
    for word in words:
        if word in ("+", "-") and merged and merged[-1] in ("+", "-"):
            word = "+" if merged.pop() == word else "-"
        merged.append(word)
    return merged


class _Expander:
    def __init__(self, dot: Sequence[int]) -> None:
        self.dot, self.intercept, self._steps = dot, True, 0

    def terms(self, node: Any, adds: bool | None, depth: int = 0) -> Expansion:
        """`adds` tells whether the node is added or subtracted, and is None inside a product."""
        chain = []  # a long sum leans to the left, and is followed without recursion
        while hasattr(node, "args") and len(node.args) == 2:
            chain.append((node.operator.symbol, node.args[1]))
            node = node.args[0]
        if depth > 200:
            raise _too_many()
        multiplied = [i for i, (symbol, _) in enumerate(chain) if symbol not in "+-"]
        first = adds if not multiplied else None
        if hasattr(node, "args"):
            negated = node.operator.symbol == "-"
            inner = self.terms(node.args[0], first if first is None else first != negated, depth + 1)
            found = {} if negated else inner
        else:
            found = self._leaf(node.token, first)
        for i in reversed(range(len(chain))):
            symbol, right = chain[i]
            if symbol in ("**", "^"):
                found = self._power(found, int(getattr(right, "token", "n0")[1:]))
                continue
            own = None if adds is None or (multiplied and multiplied[0] <= i) else adds == (symbol == "+")
            found = self._combine(symbol, found, self.terms(right, own, depth + 1))
            if len(found) > max(MAX_TERMS, len(self.dot)):
                raise _too_many()
        return found

    def _leaf(self, word: str, adds: bool | None) -> Expansion:
        if word[0] != "n":
            return self._made([(i,) for i in self.dot] if word == "dot" else [(int(word[1:]),)], 1)
        if adds is None:
            raise CollinError("0 and 1 stand for the intercept, and can only be added or subtracted.")
        self.intercept = adds == (word == "n1")
        return {}

    def _combine(self, symbol: str, left: Expansion, right: Expansion) -> Expansion:
        if symbol == "-":
            for key in right:
                left.pop(key, None)
            return left
        if symbol in ("/", "in"):
            left, right = (left, right) if symbol == "/" else (right, left)
            outer = tuple(atom for term in left.values() for atom in term)
            right = self._made((outer + term for term in right.values()), len(right))
        elif symbol != "+":
            pairs = self._made(
                (a + b for a, b in product(left.values(), right.values())), len(left) * len(right)
            )
            left, right = ({}, pairs) if symbol == ":" else (self._combine("+", left, right), pairs)
        for key, term in right.items():
            left.setdefault(key, term)
        return left

    def _power(self, base: Expansion, power: int) -> Expansion:
        if not power:
            raise CollinError("Write one whole number after **, as in (a + b + c) ** 2.")
        orders = range(1, power + 1)
        count = sum(comb(len(base), order) for order in orders)
        if count > max(MAX_TERMS, len(self.dot)):
            raise _too_many()
        return self._made((sum(some, ()) for k in orders for some in combinations(base.values(), k)), count)

    def _made(self, terms: Iterable[Term], count: int) -> Expansion:
        self._steps += max(count, len(terms) if isinstance(terms, list) else 0)
        if self._steps > MAX_STEPS + len(self.dot):
            raise _too_many()
        found: Expansion = {}
        for term in terms:
            key = frozenset(term)
            if len(key) > MAX_ORDER:
                raise CollinError(f"An interaction may have {MAX_ORDER} variables. Use fewer.")
            found.setdefault(key, term if len(key) == len(term) else tuple(dict.fromkeys(term)))
        return found


def _too_many() -> CollinError:
    return CollinError(
        f"The formula expands to more than {MAX_TERMS:,} terms, which is the limit. Use fewer interactions."
    )
