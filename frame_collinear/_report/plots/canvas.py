"""What the plots share: axes, titles, the user's names as plain text, and labels that do not collide."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from ..._types import Floats
from ..._wording import figure, one_line

SIZE = (7.5, 4.6)  # inches
LONGEST_LABEL = 28  # characters; a longer name would squeeze the plot, so it loses its middle
MOST_ROWS = 20  # of a plot with a row for each term, so that it fits on a screen
LABEL_ROOM = 70  # the characters that fit side by side under a plot
BLUE, ORANGE, GREY = "#2B6CA3", "#D9730D", "#8A8A8A"  # distinct also to a reader who is colour-blind


def axes(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    """Return the user's axes, or those of a new figure, without the frame at the top and right."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def row_axes(ax: Axes | None, names: Sequence[Any], inches_a_row: float = 0.24) -> Axes:
    """Return axes with a labelled row for each name, the first on top."""
    ax = axes(ax, (SIZE[0], 1.7 + inches_a_row * max(len(names), 5)))
    labels, options = plain(names)
    ax.set_yticks(range(len(names)), labels, **options)
    ax.set_ylim(len(names) - 0.4, -0.6)
    return ax


def label_columns(ax: Axes, places: Sequence[int], names: Sequence[Any], **style: Any) -> None:
    """Put names under the plot, slanted if they do not fit side by side."""
    labels, options = plain(names)
    if max(map(len, labels)) * len(labels) > LABEL_ROOM:
        options |= {"rotation": 50, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(places, labels, **options, **style)


def title(ax: Axes, text: str, *notes: str) -> None:
    """Set the title, with those notes that are not empty in a second line."""
    second = "; ".join(filter(None, notes))
    ax.set_title(f"{text}\n({second})" if second else text, loc="left", fontsize="medium")


def legend_below(ax: Axes) -> None:
    """Put the legend in one line under the axis label, where it covers no row."""
    ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4, ncols=4, fontsize="small", frameon=False
    )


def part_shown(count: int, total: int, noun: str) -> str:
    """A note such as "20 of 500 columns", or nothing if all are shown."""
    return f"{count} of {total:,} {noun}" if count < total else ""


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis with 1,000 and not with a power of ten."""
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: figure(value)))
    axis.set_minor_formatter(ticker.NullFormatter())


def plain(names: Sequence[Any]) -> tuple[list[str], dict[str, Any]]:
    """Turn names into labels, and give the text options that draw them literally.

    Without these options matplotlib reads `$` as mathematics, and draws a box for a character that its font
    lacks. A character that no installed font has is written as its code point.
    """
    texts = [one_line(name) for name in names]
    half = LONGEST_LABEL // 2
    texts = [text if len(text) <= LONGEST_LABEL else f"{text[:half]}…{text[1 - half :]}" for text in texts]
    families = list(mpl.rcParams["font.family"])
    for character in sorted({c for text in texts for c in text if not c.isascii()}):
        if ord(character) in _characters(font_manager.findfont(font_manager.FontProperties())):
            continue
        family = _font_with(character)
        if family is None:
            texts = [text.replace(character, f"[U+{ord(character):04X}]") for text in texts]
        elif family not in families:
            families.append(family)
    return texts, {"parse_math": False, "usetex": False, "fontfamily": families}


@cache
def _characters(path: str) -> frozenset[int]:
    """The code points of a font file; none if it cannot be read."""
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


def _font_with(character: str) -> str | None:
    """The name of an installed font that has the character, by preference a regular sans-serif one."""
    fonts = [font for font in font_manager.fontManager.ttflist if "last resort" not in font.name.lower()]
    fonts.sort(key=lambda font: ("Sans" not in font.name, font.weight != 400, font.name))
    return next((font.name for font in fonts if ord(character) in _characters(font.fname)), None)


def height_shares(ax: Axes, values: Floats) -> Floats:
    """Where values lie on the vertical axis, whatever its scale, from 0 at the bottom to 1 at the top."""
    scale = ax.yaxis.get_transform()
    bottom, top = scale.transform(np.array(ax.get_ylim()))
    return (scale.transform(values) - bottom) / (top - bottom)


def spread(heights: Floats, gap: float) -> Floats:
    """Move heights between 0 and 1 until neighbours are `gap` apart, keeping their order.

    Once the room that the labels need is subtracted, the heights only have to be rising. The result is the
    mean of pushing them up and pushing them down until they are.
    """
    order = np.argsort(heights)
    room = gap * np.arange(len(order))
    packed = np.clip(heights[order], gap / 2, 1) - room
    upward, downward = np.maximum.accumulate(packed), np.minimum.accumulate(packed[::-1])[::-1]
    result = np.empty(len(order))
    result[order] = np.clip((upward + downward) / 2, gap / 2, 1 - gap / 2 - room.max(initial=0.0)) + room
    return result
