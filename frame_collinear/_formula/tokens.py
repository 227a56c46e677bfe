"""The words of a formula, each with its place, so that an error can point at it."""

import re
from typing import NamedTuple

from .._errors import CollinError

MAX_LENGTH = 100_000
MAX_NESTING = 30
_SHOWN = 40  # characters on each side of a fault

_TOKEN = re.compile(
    r"""\s*(?:(?P<quoted>`[^`]*`)|(?P<name>[^\W\d][\w.]*)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<text>"[^"]*"|'[^']*')|(?P<sign>\*\*|%in%|\S))""",
    re.VERBOSE,
)


class Token(NamedTuple):
    """`kind` is name, quoted, number, text or sign."""

    kind: str
    text: str
    at: int

    @property
    def name(self) -> str:
        """Without its backticks or quotes."""
        return self.text[1:-1] if self.kind in ("quoted", "text") else self.text


def fault(formula: str, at: int, message: str) -> CollinError:
    """An error that shows the place in the formula."""
    start = max(at - _SHOWN, 0)
    line = "".join(c if c.isprintable() else " " for c in formula[start : at + _SHOWN])
    before, after = "..." * (start > 0), "..." * (at + _SHOWN < len(formula))
    return CollinError(f"{message}\n    {before}{line}{after}\n    {' ' * (len(before) + at - start)}^")


def tokenize(formula: str) -> list[Token]:
    """The tokens of a formula whose brackets balance."""
    if len(formula) > MAX_LENGTH:
        raise CollinError(
            f"The formula has {len(formula):,} characters, and the limit is {MAX_LENGTH:,}. "
            "Write . for all other columns, or pass columns=."
        )
    tokens, opened = [], []
    for found in _TOKEN.finditer(formula.rstrip()):
        kind = str(found.lastgroup)
        token = Token(kind, found[kind], found.start(kind))
        if token.text in ("`", '"', "'"):
            raise fault(formula, token.at, f"This {token.text} is never closed. Add the other one.")
        if token.text == "(":
            opened.append(token.at)
            if len(opened) > MAX_NESTING:
                raise fault(
                    formula, token.at, f"Brackets may nest {MAX_NESTING} deep. Compute a column first."
                )
        elif token.text == ")":
            if not opened:
                raise fault(
                    formula, token.at, "This bracket closes nothing. Remove it, or add a ( before it."
                )
            opened.pop()
        tokens.append(token)
    if opened:
        raise fault(formula, opened[-1], "This bracket is never closed. Add a ) after it.")
    return tokens
