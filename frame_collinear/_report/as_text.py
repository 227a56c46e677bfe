"""The report for a terminal: about one screen, from the verdict to the script."""

import textwrap

from .._wording import one_line
from .document import TITLE, Document, Section
from .sheets import Sheet

WIDTH = 100
MOST_LINES = 60
# From the fullest to the briefest: how many problems have their details, and how many are shown at all.
BREVITY = (
    (8, 12),
    (5, 10),
    (3, 8),
    (2, 6),
)  # of the notes, as many are shown as problems in full, and two more


def to_text(document: Document) -> str:
    """Plain text. If it would be too long, the later problems lose their details."""
    opening = [TITLE, "=" * len(TITLE), *_wrap(document.verdict), ""]
    opening += [line for sentence in document.model for line in _wrap(sentence)]

    figures = ["", *_grid(document.steps), *_wrap(document.steps.note)]
    steps = [line for section in document.recipe if section.title == "Recipe" for line in _section(section)]
    stays = [line for section in document.recipe if section.title != "Recipe" for line in _section(section)]
    closing = [*steps, *figures, *stays, "", "Script", *document.code.splitlines()]

    for full, shown in BREVITY:
        findings = []
        for section in document.findings:
            limits = (full, shown) if section.title == "Problems" else (full + 2, full + 2)
            findings += _section(section, *limits)
        if len(opening) + len(findings) + len(closing) <= MOST_LINES:
            break
    return "\n".join([*opening, *findings, *closing])


def _section(section: Section, full: int | None = None, shown: int | None = None) -> list[str]:
    """Of the items, `full` have their details, and `shown` their headlines."""
    lines, items = ["", section.title], section.items
    for i, item in enumerate(items[:shown]):
        first = f"{item.number}. " if item.number else "- "
        indent = " " * len(first)
        if full is not None and i >= full:
            lines += _wrap(item.headline, first)
        elif item.literal:
            lines += (
                _wrap(item.headline, first) + _wrap(item.literal, indent + "  ") + _wrap(item.detail, indent)
            )
        else:
            lines += _wrap(f"{item.headline} {item.detail}".strip(), first)
    if shown is not None and len(items) > shown:
        lines.append(f"... and {len(items) - shown:,} more, in .findings.")
    return lines


def _wrap(text: str, first: str = "") -> list[str]:
    return textwrap.wrap(
        one_line(text),
        WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_on_hyphens=False,
        break_long_words=False,
    )


def _grid(sheet: Sheet) -> list[str]:
    columns = []
    for j, (title, align) in enumerate(zip(sheet.header, sheet.aligns, strict=True)):
        texts = [title, *(row[j].text for row in sheet.rows)]
        width = max(map(len, texts))
        columns.append([text.rjust(width) if align == "r" else text.ljust(width) for text in texts])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
