"""The report as Markdown."""

import html
import re
from collections.abc import Mapping

from .._wording import one_line
from .document import TITLE, Document
from .sheets import Cell, Sheet


def to_markdown(document: Document, sheets: Mapping[str, Sheet]) -> str:
    """GitHub-flavoured Markdown. A marked cell is bold, and a dimmed one is small."""
    lines = [f"# {TITLE}"]
    for title, items in document.sections:
        lines += ["", f"## {title}", ""] if title else [""]
        for item in items:
            first = f"{item.number}. " if item.number else "- " * bool(title)
            parts = [
                item.headline and f"**{_escape(item.headline)}**",
                item.literal and f"<pre>{html.escape(one_line(item.literal), quote=False)}</pre>",
                _escape(item.detail),
            ]
            lines.append(first + f"\n\n{' ' * len(first)}".join(filter(None, parts)))
    lines += ["", "## Script", "", f"<pre>{html.escape(document.code, quote=False)}</pre>"]
    for sheet in [document.steps, *sheets.values()]:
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
