"""Split a formula into tokens. Each token knows its place in the text, so that an error can point at it."""

import re
from typing import NamedTuple

from .._errors import CollinError

MAX_LENGTH = 100_000  # characters; room for thousands of names, and still parsed in a moment
MAX_NESTING = 30  # of brackets; each level takes several frames of Python's stack
_SHOWN = 40  # characters that an error quotes on each side of the fault

_TOKEN = re.compile(
    r"""\s*(?:(?P<quoted>`[^`]*`)|(?P<name>[^\W\d][\w.]*)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<text>"[^"]*"|'[^']*')|(?P<sign>\*\*|%in%|[<>=!]=|\S))""",
    re.VERBOSE,
)


class Token(NamedTuple):
    """One word or sign of a formula."""

    kind: str  # "name", "quoted" (a name in backticks), "number", "text" (in quotes) or "sign"
    text: str
    at: int  # the position of its first character

    @property
    def name(self) -> str:
        """The text without its backticks or quotes."""
        return self.text[1:-1] if self.kind in ("quoted", "text") else self.text


def pointing(formula: str, at: int, message: str) -> CollinError:
    """Return an error that quotes the formula and puts a caret under position `at`."""
    start = max(at - _SHOWN, 0)
    line = "".join(c if c.isprintable() else " " for c in formula[start : at + _SHOWN])
    before = "..." if start > 0 else ""
    after = "..." if at + _SHOWN < len(formula) else ""
    return CollinError(f"{message}\n    {before}{line}{after}\n    {' ' * (len(before) + at - start)}^")


def tokenize(formula: str) -> list[Token]:
    """Return the tokens of a formula. Refuse one whose quotes or brackets do not balance."""
    if len(formula) > MAX_LENGTH:
        raise CollinError(
            f"The formula has {len(formula):,} characters, and the limit is {MAX_LENGTH:,}. "
            "Write . for all other columns, or pass columns=."
        )
    tokens, opened = list[Token](), list[int]()
    for found in _TOKEN.finditer(formula.rstrip()):
        kind = str(found.lastgroup)
        token = Token(kind, found[kind], found.start(kind))
        if token.text in ("`", '"', "'"):
            raise pointing(formula, token.at, f"This {token.text} is never closed. Add the other one.")
        if token.text == "(":
            opened.append(token.at)
            if len(opened) > MAX_NESTING:
                why = f"Brackets may nest {MAX_NESTING} deep. Compute a column first."
                raise pointing(formula, token.at, why)
        elif token.text == ")":
            if not opened:
                why = "This bracket closes nothing. Remove it, or add a ( before it."
                raise pointing(formula, token.at, why)
            opened.pop()
        tokens.append(token)
        _join_q(tokens)
    if opened:
        raise pointing(formula, opened[-1], "This bracket is never closed. Add a ) after it.")
    return tokens


def _join_q(tokens: list[Token]) -> None:
    """If the tokens end in patsy's `Q("any name")`, replace those four by the name in backticks."""
    if len(tokens) < 4:
        return
    q, opening, name, closing = tokens[-4:]
    if (q.text, opening.text, name.kind, closing.text) == ("Q", "(", "text", ")"):
        tokens[-4:] = [Token("quoted", f"`{name.name}`", q.at)]


def as_name(name: object) -> str:
    """Spell a column's name so that a formula reads it back."""
    text = str(name)
    if re.fullmatch(r"[^\W\d][\w.]*", text):
        return text
    return f"Q({as_text(text)})" if "`" in text else f"`{text}`"


def as_text(text: str) -> str:
    """Put text in quotes. Formulas have no escapes, so the quotes are those that the text lacks."""
    return f'"{text}"' if "'" in text else f"'{text}'"
