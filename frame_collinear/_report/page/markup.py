"""Write HTML in which the user's text stays text.

`tag` escapes every plain string that it is given. Only `Markup`, which it returns, passes unchanged. So a
name cannot become markup through a call that forgot to escape it.
"""

import html
from collections.abc import Iterable
from typing import TypeAlias

from ..._wording import one_line


class Markup(str):
    """Finished HTML."""


Content: TypeAlias = str | Iterable["Content"]


def tag(name: str, *content: Content, **attributes: object) -> Markup:
    """An element. `name` may end in classes, as in "p.note". In an attribute's name, `_` stands for `-`."""
    name, *classes = name.split(".")
    if any(classes):
        attributes = {"class": " ".join(filter(None, classes)), **attributes}
    spelt = "".join(f' {key.replace("_", "-")}="{_escape(str(value))}"' for key, value in attributes.items())
    end = "" if name == "img" else f"</{name}>"
    return Markup(f"<{name}{spelt}>{joined(content)}{end}")


def joined(content: Content) -> Markup:
    """Pieces of text and markup, one after another."""
    if isinstance(content, Markup):
        return content
    if isinstance(content, str):
        # A dollar sign stands apart, so that a notebook finds no mathematics between two of them.
        return Markup(_escape(content).replace("$", "<span>$</span>"))
    return Markup("".join(map(joined, content)))


def _escape(text: str) -> str:
    # Looking at each character is slow for a path or an image, and printable text does not need it.
    return html.escape(text if text.isprintable() else one_line(text))


def code(text: str, classes: str = "") -> Markup:
    """A block of code, with its line breaks."""
    return tag(f"pre.{classes}", Markup(html.escape(text, quote=False)))
