"""Read linear combinations of terms, such as `2*a - (b + c)/2`, and write them back. No text is ever run."""

import math
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn, TypeAlias

from .._errors import CollinError
from .._types import Name
from .sets import not_among

Weights: TypeAlias = dict[Name, float]  # of each term in a combination

DEEPEST = 50  # parentheses within parentheses, far below Python's limit on recursion
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WORD = re.compile(r"(?:[^\s`+\-*/=()\[\]]|\[[^\]]*\]|\([^()]*\))+")  # how far an unknown name reaches
_PLAIN_NAME = re.compile(r"[^\W\d][\w.]*")
_EXAMPLE = "Write a sum of terms with numbers as weights, such as 'a + b' or '2*a - `any name`'."


def read_combinations(of: Any, terms: Sequence[Name]) -> list[tuple[Name, Weights]]:
    """The label and the weights of each combination in the argument `of`."""
    is_mapping = isinstance(of, Mapping)
    labelled: list[tuple[Name, Any]]
    if isinstance(of, str) or (is_mapping and of and all(map(_is_number, of.values()))):
        labelled = [(None, of)]
    elif is_mapping:
        labelled = list(of.items())
    elif isinstance(of, list | tuple):
        labelled = [(None, each) for each in of]
    else:
        raise CollinError(
            f"of= takes text such as 'a + b', a list of such, or a mapping from a label to text or to "
            f"{{term: weight}}, but got a {type(of).__name__}."
        )
    if not labelled:
        raise CollinError(f"of= is empty. {_EXAMPLE}")
    parser = _Parser(terms)
    combinations: list[tuple[Name, Weights]] = []
    for label, given in labelled:
        weights = parser.parse(given) if isinstance(given, str) else _checked_mapping(given, terms)
        weights = {term: weight for term, weight in weights.items() if weight}
        if not weights or not all(map(math.isfinite, weights.values())):
            raise CollinError(f"In of={given!r}: the weights must be finite, and not all zero.")
        if label is None:
            label = given if isinstance(given, str) else spell(weights)
        combinations.append((label, weights))
    return combinations


def spell(weights: Weights) -> str:
    """The text of a combination, to six digits, in a form that `read_combinations` reads."""
    text = ""
    for term, weight in weights.items():
        name = str(term) if _PLAIN_NAME.fullmatch(str(term)) else f"`{term}`"
        size = f"{abs(weight):.6g}"
        text += " - " if weight < 0 else " + "
        text += name if size == "1" else f"{size}*{name}"
    return text[3:] if text.startswith(" + ") else f"-{text[3:]}"


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _checked_mapping(given: Any, terms: Sequence[Name]) -> Weights:
    if not isinstance(given, Mapping) or not all(map(_is_number, given.values())):
        raise CollinError(f"of= holds {given!r}, which is neither text nor a mapping of terms to numbers.")
    known = set(terms)
    for term in given:
        if term not in known:
            raise CollinError(f"In of=: {not_among(term, terms, 'term')}")
    return {term: float(weight) for term, weight in given.items()}


class _Parser:
    """A recursive-descent parser. Each part of the text evaluates to a number or to `Weights`.

    A term is written in backticks, or bare as the tables show it. The longest bare term that fits is taken,
    so `log(x)`, `a:b` and `(intercept)` need no backticks, though they hold punctuation.
    """

    def __init__(self, terms: Sequence[Name]) -> None:
        self._terms = terms
        self._by_text = {str(term): term for term in terms}
        self._lengths = sorted({len(text) for text in self._by_text if text}, reverse=True)
        self._text, self._at = "", 0

    def parse(self, text: str) -> Weights:
        """The weights of the combination that the text spells."""
        if text in self._by_text:
            return {self._by_text[text]: 1.0}
        self._text, self._at = text, 0
        value = self._sum(0)
        if self._peek() == "=":
            self._fail("a combination is no equation. To test whether a = b, write 'a - b'.")
        if self._peek():
            self._fail_here()
        if not isinstance(value, dict):
            self._fail(f"there is no term. {_EXAMPLE}")
        return value

    def _sum(self, depth: int) -> Weights | float:
        total = self._product(depth)
        while self._peek() in ("+", "-"):
            part = self._product(depth)  # which reads the sign
            if isinstance(total, dict) and isinstance(part, dict):
                for term, weight in part.items():
                    total[term] = total.get(term, 0.0) + weight
            elif isinstance(total, dict) or isinstance(part, dict):
                self._fail("a number stands alone. Leave it out, and compare it with ci_low and ci_high.")
            else:
                total += part
        return total

    def _product(self, depth: int) -> Weights | float:
        value = self._signed(depth)
        while (operator := self._peek()) in ("*", "/"):
            self._at += 1
            other = self._signed(depth)
            if operator == "/":
                if isinstance(other, dict) or not other:
                    self._fail("a combination can only be divided by a number other than zero.")
                value = _times(value, 1 / other)
            elif not isinstance(other, dict):
                value = _times(value, other)
            elif not isinstance(value, dict):
                value = _times(other, value)
            else:
                self._fail("a product of terms is not linear. The interaction of a and b is the term 'a:b'.")
        return value

    def _signed(self, depth: int) -> Weights | float:
        sign = 1.0
        while (symbol := self._peek()) in ("+", "-"):
            self._at += 1
            if symbol == "-":
                sign = -sign
        return _times(self._operand(depth), sign)

    def _operand(self, depth: int) -> Weights | float:
        """A term, a number, or a sum in parentheses."""
        symbol, text = self._peek(), self._text
        if symbol == "`":
            end = text.find("`", self._at + 1)
            if end < 0:
                self._fail("a backtick is not closed.")
            return self._term(text[self._at + 1 : end], end + 1)
        number = _NUMBER.match(text, self._at)
        name = self._bare_term()
        if name and (number is None or len(name) > len(number[0])):
            return self._term(name, self._at + len(name))
        if number:
            self._at = number.end()
            return float(number[0])
        if symbol == "(":
            if depth == DEEPEST:
                self._fail(f"parentheses are nested more than {DEEPEST} deep.")
            self._at += 1
            value = self._sum(depth + 1)
            if self._peek() != ")":
                self._fail_here()
            self._at += 1
            return value
        word = _WORD.match(text, self._at)
        if word is None:
            self._fail_here()
        return self._term(word[0], word.end())

    def _bare_term(self) -> str:
        """The longest term that starts here and is followed by an operator or by the end; else empty."""
        for length in self._lengths:
            name, following = self._text[self._at : self._at + length], self._at + length
            after = self._text[following : following + 1]
            if name in self._by_text and (not after or after.isspace() or after in "+-*/)="):
                return name
        return ""

    def _term(self, name: str, end: int) -> Weights:
        if name not in self._by_text:
            message = not_among(name, self._terms, "term")
            if "[" in name:
                message += " A reference level has no term: the other levels are differences from it."
            self._fail(message)
        self._at = end
        return {self._by_text[name]: 1.0}

    def _peek(self) -> str:
        """Skip white space, and return the next character; empty at the end."""
        while self._text[self._at : self._at + 1].isspace():
            self._at += 1
        return self._text[self._at : self._at + 1]

    def _fail_here(self) -> NoReturn:
        rest = self._text[self._at :]
        self._fail(f"cannot read {rest[:40]!r}. {_EXAMPLE}" if rest else f"it ends too early. {_EXAMPLE}")

    def _fail(self, reason: str) -> NoReturn:
        shown = self._text if len(self._text) <= 200 else f"{self._text[:200]}..."
        raise CollinError(f"In of={shown!r}: {reason}")


def _times(value: Weights | float, multiplier: float) -> Weights | float:
    if isinstance(value, dict):
        return {term: weight * multiplier for term, weight in value.items()}
    return value * multiplier
