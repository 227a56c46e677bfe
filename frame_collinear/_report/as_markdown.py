"""The report as GitHub-flavoured Markdown, in the order of the HTML page."""

import re
from collections.abc import Iterator

from .._wording import one_line
from .contents import Contents
from .document import TITLE, Item, Section
from .sheets import Cell, Sheet


def to_markdown(contents: Contents) -> str:
    """The whole text. In a table a marked cell is bold, and a dimmed one is small."""
    return "\n\n".join(_blocks(contents)) + "\n"


def _blocks(contents: Contents) -> Iterator[str]:
    """Yield the headings, paragraphs, list items and tables, which blank lines will set apart."""
    document, alternatives = contents.document, contents.alternatives
    yield f"# {TITLE}"
    yield f"**{_escape(document.verdict)}**"
    yield from map(_escape, document.model)

    yield f"## {contents.steps.title}"
    yield from (_item(Item("", each.text, number=each.number)) for each in contents.steps.entries[1:])
    yield from _table(document.steps)
    for section in contents.remainder:
        yield from _section(section, "###")
    yield "### Script"
    yield _fenced(document.code, "python")

    for section in document.findings:
        yield from _section(section, "##")
    if alternatives.entries:
        yield f"## {alternatives.title}"
        for entry in alternatives.entries:
            yield _item(entry.item(), "python")
        yield from _table(alternatives.figures())

    yield f"## {contents.about_the_tables}"
    for sheet in contents.sheets.values():
        yield f"### {sheet.title}"
        yield from _table(sheet)


def _section(section: Section, level: str) -> Iterator[str]:
    yield f"{level} {section.title}"
    yield from map(_item, section.items)


def _item(item: Item, language: str = "text") -> str:
    """A list item. Its equation or code, and what follows that, are indented to stay inside it."""
    marker = f"{item.number}. " if item.number else "- "
    headline = f"**{_escape(item.headline)}**" if item.headline else ""
    if not item.literal:
        return marker + f"{headline} {_escape(item.detail)}".strip()
    literal = _fenced(one_line(item.literal), language)
    if language == "text":
        parts = [headline, literal, _escape(item.detail)]
    else:  # code comes after the words that describe it
        parts = [f"{headline} {_escape(item.detail)}".strip(), literal]
    first, *rest = "\n\n".join(filter(None, parts)).split("\n")
    return "\n".join([marker + first, *(line and " " * len(marker) + line for line in rest)])


def _fenced(code: str, language: str) -> str:
    """A block of code, in a fence that is longer than any run of backticks in it."""
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", code))])
    return f"{fence}{language}\n{code}\n{fence}"


def _table(sheet: Sheet) -> Iterator[str]:
    if sheet.rows:
        rule = ["--:" if align == "r" else ":--" for align in sheet.aligns]
        rows = [map(_escape, sheet.header), rule, *(map(_cell, row) for row in sheet.rows)]
        yield "\n".join(f"| {' | '.join(row)} |" for row in rows)
    if sheet.note:
        yield _escape(sheet.note)


def _cell(cell: Cell) -> str:
    return {"mark": "**{}**", "dim": "<sub>{}</sub>"}.get(cell.style, "{}").format(_escape(cell.text))


def _escape(text: str) -> str:
    """Put a backslash before whatever could be markup, or could start a list or a rule."""
    escaped = re.sub(r"([\\`*_\[\]<>|$&~#!^@])", r"\\\1", one_line(text).strip())
    return re.sub(r"^(\d*)([-+=.)])(?=\s|[-=]|$)", r"\1\\\2", escaped)
