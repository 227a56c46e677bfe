"""What the plots share: new axes, the user's names as plain text, and labels that do not collide."""

from functools import cache
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes

from .._types import Floats
from .._wording import one_line

LONGEST_LABEL = 28
BLUE, ORANGE, GREY = "#2B6CA3", "#D9730D", "#8A8A8A"


def axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """The user's axes, or those of a new figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(names: list[Any]) -> tuple[list[str], dict[str, Any]]:
    """Labels, and the text options that draw them literally, in fonts that have their characters."""
    texts = [one_line(name) for name in names]
    half = LONGEST_LABEL // 2
    texts = [text if len(text) <= LONGEST_LABEL else f"{text[:half]}…{text[1 - half :]}" for text in texts]
    families = list(mpl.rcParams["font.family"])
    for character in sorted({c for text in texts for c in text if not c.isascii()}):
        if ord(character) in _characters(font_manager.findfont(font_manager.FontProperties())):
            continue
        family = _family_with(character)
        if family is None:
            texts = [text.replace(character, f"[U+{ord(character):04X}]") for text in texts]
        elif family not in families:
            families.append(family)
    return texts, {"parse_math": False, "usetex": False, "fontfamily": families}


@cache
def _characters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


def _family_with(character: str) -> str | None:
    fonts = [font for font in font_manager.fontManager.ttflist if "last resort" not in font.name.lower()]
    fonts.sort(key=lambda font: ("Sans" not in font.name, font.weight != 400, font.name))
    return next((font.name for font in fonts if ord(character) in _characters(font.fname)), None)


def spread(heights: Floats, gap: float) -> Floats:
    """Heights between 0 and 1, moved until neighbours are `gap` apart."""
    order = np.argsort(heights)
    steps = gap * np.arange(len(order))
    packed = np.clip(heights[order], gap / 2, 1) - steps
    upward, downward = np.maximum.accumulate(packed), np.minimum.accumulate(packed[::-1])[::-1]
    result = np.empty(len(order))
    result[order] = np.clip((upward + downward) / 2, gap / 2, 1 - gap / 2 - steps[-1]) + steps
    return result
