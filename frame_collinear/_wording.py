"""Numbers and names as a reader sees them."""

import math
import unicodedata
from collections.abc import Iterable, Sized

from ._errors import listing


def figure(value: float, digits: int = 3) -> str:
    """A number to about `digits` significant digits, in full where that is short."""
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else f"{value}"
    if 10 ** (digits - 1) - 0.5 <= abs(value) < 1e5:
        return f"{value:,.0f}"
    if 1e5 <= abs(value) < 1e10:
        return f"{float(f'{value:.{digits}g}'):,.0f}"
    return f"{value + 0.0:.{digits}g}"


def percent(share: float) -> str:
    """A share that never rounds up to the whole."""
    digits = min(max(1, math.ceil(-math.log10(max(1 - share, 1e-9))) - 1), 6)
    return f"{min(100 * share, 100 - 10**-digits):.{digits}f}%"


def one_line(text: object) -> str:
    """The text, with line breaks and other control characters spelled out."""
    return "".join(
        character.encode("unicode_escape").decode()
        if unicodedata.category(character) in _UNPRINTABLE
        else character
        for character in str(text)
    )


_UNPRINTABLE = {"Cc", "Cs", "Zl", "Zp"}


def names(items: Iterable[object], most: int = 8) -> str:
    """Names in running text. One name more than `most` is as short as "1 more", and so is shown."""
    items = list(items)
    return listing(items, most + (len(items) == most + 1), quote=False)


def verb(items: Sized, one: str, several: str) -> str:
    """The form of a word that agrees with the number of some items."""
    return one if len(items) == 1 else several
