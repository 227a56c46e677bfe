"""The report for a terminal, and as Markdown."""

import html
import re
import textwrap
import unicodedata

from .._wording import one_line
from .document import TITLE, Cell, Document, Section, Sheet

WIDTH = 100
WIDEST_TABLE = LONGEST_CODE = 150
MOST_LINES = 80
BREVITY = ((8, 16), (6, 14), (4, 12), (3, 8), (1, 5))
PRIORITY = (
    "vif",
    "coefficients",
    "summary",
    "dependencies",
    "vdp",
)  # of the tables, for the lines that are left
DIMMED = "."


def to_text(document: Document) -> str:
    """Plain text, of two screens at most. A star marks a cell, and a dot stands for a dimmed one."""
    for full, shown in BREVITY:
        lines = [TITLE, "=" * len(TITLE)]
        lines += [line for section in document.sections for line in _section(section, full, shown)]
        if len(lines) <= MOST_LINES - 2:
            break
    tables, room = {}, MOST_LINES - 2 - len(lines)
    for name in sorted(document.sheets, key=PRIORITY.index):
        sheet = document.sheets[name]
        note = sheet.note.replace("Marked:", "*:").replace("Dimmed:", "A dot:")
        table = ["", sheet.title, *_grid(sheet), *_wrap(note)]
        if len(table) <= room and max(map(_width, table)) <= WIDEST_TABLE:
            tables[name], room = table, room - len(table)
    lines += [line for name in document.sheets for line in tables.get(name, ())]
    if rest := [name for name in document.sheets if name not in tables]:
        lines += ["", f"More in .findings, .advice and .tables: {', '.join(rest)}."]
    return "\n".join(lines)


def _section(section: Section, full: int, shown: int) -> list[str]:
    """Of the problems, `full` have their details, and `shown` their headlines."""
    lines, items = ["", section.title] if section.title else [""], section.items
    full, shown = (full, shown) if section.title == "Problems" else (len(items), len(items))
    for i, item in enumerate(items[:shown]):
        first = f"{item.number}. " if item.number else "- " * bool(section.title)
        indent, literal = " " * len(first), one_line(item.literal)
        if i >= full:
            lines += _wrap(item.headline, first)
        elif section.title == "What to do":  # code is never broken, so that it can be pasted
            lines += _wrap(f"{item.headline} {item.detail}", first)
            fits = len(literal) <= LONGEST_CODE
            lines += [
                f"{indent}  {literal if fits else f'(the code is in row {item.number} of .advice)'}"
            ] * bool(literal)
        elif literal:
            lines += _wrap(item.headline, first) + _wrap(literal, indent + "  ") + _wrap(item.detail, indent)
        else:
            lines += _wrap(f"{item.headline} {item.detail}".strip(), first)
    return lines + [f"... and {len(items) - shown:,} more, in .findings."] * (len(items) > shown)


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
