"""Split a formula into its parts, `targets ~ predictors | effects`, and parse the operators of each.

Names and calls are read here first, and become numbered *atoms*. formulaic then gives the tree of operators
for a text that holds only placeholders, so it never sees, let alone runs, anything that the user wrote.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from .._errors import CollinError, import_extra
from .calls import Atom, arithmetic_atom, call_atom, name_atom
from .expansion import MAX_ORDER
from .tokens import Token, pointing, tokenize

MAX_WORDS = 10_000  # names in one part; more would only be slow to parse, since the dot does their job
_OPERATORS = ("+", "-", "*", "/", ":", "**", "^", "%in%")
_POWERS = ("**", "^")
_SHAPE = "Write targets ~ terms | effects, as in y ~ a + b."


@dataclass(frozen=True)
class Part:
    """One of the three parts of a formula."""

    text: str  # as the user wrote it
    # formulaic's tree, or None for an empty part. Its leaves are "v3" for the atom at place 3, "n1" for the
    # number 1, and "dot".
    tree: Any
    has_dot: bool = False


@dataclass(frozen=True)
class Formula:
    """A parsed formula. It knows no frame yet."""

    text: str
    atoms: tuple[Atom, ...]
    targets: Part
    predictors: Part
    effects: Part


@lru_cache(maxsize=32)
def parse(text: str) -> Formula:
    """Parse a formula, or raise an error that points at what is wrong with it."""
    tokens = tokenize(text)
    tilde, bar = _dividers(text, tokens)
    left, right, effects = tokens[:tilde], tokens[tilde + 1 : bar], tokens[bar + 1 :]
    tilde_at = tokens[tilde].at
    bar_at = tokens[bar].at if bar < len(tokens) else len(text)

    parser = _Parser(text)
    if _is_arithmetic(left):
        targets = parser.arithmetic(left, text[:tilde_at])
    else:
        targets = parser.part(left, 0, tilde_at, "targets")
    predictors = parser.part(right, tilde_at + 1, bar_at, "predictors")
    absorbed = parser.part(effects, bar_at + 1, len(text), "effects")
    return Formula(text, tuple(parser.atoms), targets, predictors, absorbed)


def _dividers(text: str, tokens: Sequence[Token]) -> tuple[int, int]:
    """The places of `~` and `|` among the tokens. Without a `|`, its place is the end."""
    places, depth = list[int](), 0
    for place, token in enumerate(tokens):
        depth += (token.text == "(") - (token.text == ")")
        if token.text == "~" or (token.text == "|" and not depth):
            if depth or len(places) != "~|".index(token.text):
                raise pointing(text, token.at, f"This {token.text} is out of place. {_SHAPE}")
            places.append(place)
    if not places or places[-1] == len(tokens) - 1:
        raise pointing(text, len(text.rstrip()), f"The formula ends too early. {_SHAPE}")
    if len(places) == 1:
        return places[0], len(tokens)
    if places[1] == places[0] + 1:
        raise pointing(text, tokens[places[1]].at, f"A term is missing before this |. {_SHAPE}")
    return places[0], places[1]


def _is_arithmetic(left: Sequence[Token]) -> bool:
    """Whether the left side computes one target, as `a - b` does. A plain sum lists several targets."""
    place = 0
    while place < len(left):
        token = left[place]
        if token.kind in ("name", "quoted"):
            place = _atom_end(left, place)
        elif token.text not in ("+", "(", ")", "."):
            return True
        place += 1
    return False


def _atom_end(tokens: Sequence[Token], start: int) -> int:
    """The place of the bracket that closes the call at `start`, or `start` itself for a plain name."""
    if start + 1 == len(tokens) or tokens[start + 1].text != "(":
        return start
    end, depth = start + 1, 1
    while depth:
        end += 1
        depth += (tokens[end].text == "(") - (tokens[end].text == ")")
    return end


class _Parser:
    """Parses the parts of one formula, and gathers their atoms. An atom that recurs keeps its number."""

    def __init__(self, text: str) -> None:
        self._text = text
        self.atoms: list[Atom] = []
        self._numbers: dict[tuple[Any, ...], int] = {}

    def arithmetic(self, tokens: Sequence[Token], text: str) -> Part:
        """A part that is one piece of arithmetic."""
        return Part(text.strip(), _tree([self._placeholder(arithmetic_atom(self._text, tokens))]))

    def part(self, tokens: Sequence[Token], start: int, stop: int, role: str) -> Part:
        """A part whose operators combine terms. It lies between the characters `start` and `stop`."""
        words: list[str] = []
        place = 0
        before: Token | None = Token("sign", "(", start)  # the sign just read, or None after an operand
        while place < len(tokens):
            token = tokens[place]
            if role == "effects" and token.text == "^":  # fixest's way to cross two fixed effects
                token = token._replace(text=":")
            self._check_order(token, before)
            if token.kind in ("name", "quoted"):
                end = _atom_end(tokens, place)
                atom = call_atom(self._text, tokens[place : end + 1]) if end > place else name_atom(token)
                words.append(self._placeholder(atom))
                place = end
            elif token.kind == "number" or token.text == ".":
                words.append(self._literal(token, before, role))
            else:
                _append_sign(words, token.text)
            before = token if token.text in (*_OPERATORS, "(") else None
            place += 1
        if tokens and before is not None:
            raise pointing(self._text, before.at, f"The formula ends too early after this sign. {_SHAPE}")
        return Part(self._text[start:stop].strip(), _tree(words) if words else None, "dot" in words)

    def _placeholder(self, atom: Atom) -> str:
        number = self._numbers.setdefault((atom.label, atom.expression, atom.reference), len(self.atoms))
        if number == len(self.atoms):
            self.atoms.append(atom)
        return f"v{number}"

    def _literal(self, token: Token, before: Token | None, role: str) -> str:
        """The placeholder of a number or of the dot."""
        if before is not None and before.text in _POWERS:
            return f"n{int(token.text)}"
        if role != "predictors" or token.text not in (".", "0", "1"):
            raise pointing(
                self._text,
                token.at,
                f"{token.text} cannot stand here. Put a column's name in backticks, and arithmetic in I().",
            )
        return "dot" if token.text == "." else f"n{token.text}"

    def _check_order(self, token: Token, before: Token | None) -> None:
        """Refuse a token that cannot follow the sign `before`, or an operand if that is None."""
        text, word = self._text, token.text
        if word in ("<", "<=", ">", ">=", "==", "!="):
            raise pointing(text, token.at, f"A comparison goes inside I(), as in I(x {word} 2).")
        if word == "|":  # in brackets, as in lme4's (1 | g)
            raise pointing(text, token.at, "This | is out of place. For fixed effects, write y ~ x | g.")
        if token.kind == "text" or (token.kind == "sign" and word not in (*_OPERATORS, "(", ")", ".")):
            why = f"{word} has no meaning here. Put an unusual name in backticks: `my column`."
            raise pointing(text, token.at, why)
        starts_operand = token.kind != "sign" or word in ("(", ".")
        if before is None:
            if starts_operand:
                why = "An operator is missing here. Add one, or put a name with spaces in backticks."
                raise pointing(text, token.at, why)
        elif before.text in _POWERS:
            if not (word.isdecimal() and 0 < float(word) <= MAX_ORDER):
                raise pointing(
                    text,
                    before.at,
                    f"Here {before.text} makes interactions, and takes a whole number from 1 to {MAX_ORDER}. "
                    "For a power of a column write I(x ** 2).",
                )
        elif not starts_operand and not (word in ("+", "-") and before.text in ("(", "+", "-")):
            why = f"A term is missing before this {word}. Add one, or remove the sign."
            raise pointing(text, token.at, why)


def _append_sign(words: list[str], sign: str) -> None:
    """Add a sign to the words. A run of pluses and minuses becomes one sign."""
    if sign in ("+", "-") and words and words[-1] in ("+", "-"):
        sign = "+" if words.pop() == sign else "-"
    words.append(sign)


def _tree(words: Sequence[str]) -> Any:
    if sum(word.isalnum() for word in words) > MAX_WORDS:
        raise CollinError(
            f"A formula may name at most {MAX_WORDS:,} variables. Write . for all other columns."
        )
    parser = import_extra("formulaic.parser", "formula").DefaultFormulaParser(include_intercept=False)
    return parser.get_ast(" ".join(words))
