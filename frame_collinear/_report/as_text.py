"""The report for a terminal, and as Markdown."""

import re
import textwrap
import unicodedata

from .document import TITLE, Cell, Document, Sheet
from .wording import one_line

WIDTH = 100
DIMMED = "."


def to_text(document: Document) -> str:
    """Plain text. A star marks a cell, and a dot stands for a dimmed one."""
    lines = [TITLE, "=" * len(TITLE), ""]
    for number, finding in enumerate(document.findings, start=1):
        first = f"{number}. " if len(document.findings) > 1 else ""
        indent = " " * len(first)
        lines += (
            _wrap(finding.headline, first)
            + _wrap(finding.equation, indent + "  ")
            + _wrap(finding.detail, indent)
        )
    if document.remedies:
        lines += ["", "What to try", *(line for remedy in document.remedies for line in _wrap(remedy, "- "))]
    lines += ["", *(line for sentence in document.scope for line in _wrap(sentence))]
    for sheet in document.sheets.values():
        note = sheet.note.replace("Marked:", "*:").replace("Dimmed:", "A dot:")
        lines += ["", sheet.title, *_grid(sheet), *_wrap(note)]
    return "\n".join(lines)


def _wrap(text: str, first: str = "") -> list[str]:
    return textwrap.wrap(
        one_line(text),
        WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_on_hyphens=False,
        break_long_words=False,
    )


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def _grid(sheet: Sheet) -> list[str]:
    if not sheet.rows:
        return []
    columns = []
    for j, (title, align) in enumerate(zip(sheet.header, sheet.aligns, strict=True)):
        cells = [Cell(title), *(row[j] for row in sheet.rows)]
        gap = " " if any(cell.style == "mark" for cell in cells) else ""
        texts = [
            (DIMMED if c.style == "dim" else one_line(c.text)) + ("*" if c.style == "mark" else gap)
            for c in cells
        ]
        width = max(map(_width, texts))
        padded = [
            (" " * (width - _width(t)) + t) if align == "r" else (t + " " * (width - _width(t)))
            for t in texts
        ]
        columns.append([padded[0], "-" * width, *padded[1:]])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def to_markdown(document: Document) -> str:
    """GitHub-flavoured Markdown. A marked cell is bold, and a dimmed one is small."""
    lines = [f"# {TITLE}", ""]
    for number, finding in enumerate(document.findings, start=1):
        parts = [
            f"**{_escape(finding.headline)}**",
            *map(_escape, filter(None, [finding.equation, finding.detail])),
        ]
        first = f"{number}. " if len(document.findings) > 1 else ""
        lines.append(first + f"\\\n{' ' * len(first)}".join(parts))
    if document.remedies:
        lines += ["", "## What to try", "", *(f"- {_escape(remedy)}" for remedy in document.remedies)]
    for sentence in document.scope:
        lines += ["", _escape(sentence)]
    for sheet in document.sheets.values():
        lines += ["", f"## {sheet.title}"]
        if sheet.rows:
            rule = ["--:" if align == "r" else ":--" for align in sheet.aligns]
            rows = [
                list(map(_escape, sheet.header)),
                rule,
                *(list(map(_markdown_cell, row)) for row in sheet.rows),
            ]
            lines += ["", *(f"| {' | '.join(row)} |" for row in rows)]
        if sheet.note:
            lines += ["", _escape(sheet.note)]
    return "\n".join(lines) + "\n"


def _escape(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]<>|$&~#!^@])", r"\\\1", one_line(text).strip())
    return re.sub(r"^(\d*)([-+=.)])(?=\s|[-=]|$)", r"\1\\\2", escaped)  # what would start a list or a rule


def _markdown_cell(cell: Cell) -> str:
    return {"mark": "**{}**", "dim": "<sub>{}</sub>"}.get(cell.style, "{}").format(_escape(cell.text))
