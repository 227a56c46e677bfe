"""The report as a workbook. Text is written as text, so that no name can become a formula."""

import io
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

from .._errors import import_extra
from .contents import Contents, Ledger
from .document import TITLE, Section
from .sheets import Cell, Sheet

_STYLES: dict[str, dict[str, Any]] = {
    "": {},
    "dim": {"font_color": "#909090"},
    "mark": {"bold": True, "bg_color": "#FFE9B8"},
    "head": {"bold": True, "bottom": 1},
    "title": {"bold": True, "font_size": 15},
    "verdict": {"bold": True, "text_wrap": True},
    "prose": {"text_wrap": True},
    "note": {"text_wrap": True, "font_color": "#666666"},
    "code": {"font_name": "Consolas", "font_size": 10},
}
LONGEST_TEXT = 32_767  # the most characters that Excel keeps in a cell
PROSE_WIDTH, FIGURE_WIDTH, WIDEST_COLUMN = 110, 14, 90  # in characters


class _Line(NamedTuple):
    """A row of the first sheet: text in the first column, and perhaps figures beside it."""

    text: str = ""
    style: str = "prose"
    beside: Sequence[Cell] = ()


def to_excel(contents: Contents, path: str | os.PathLike[str] | IO[bytes]) -> None:
    """Write the words on a sheet called "findings", and each table on a sheet of its own."""
    # XlsxWriter would wrap a failure to open the path in an error of its own, so it writes to memory.
    file = io.BytesIO()
    with import_extra("xlsxwriter", "excel").Workbook(file, {"in_memory": True}) as book:
        writer = _Writer(book)
        writer.add_words("findings", list(_lines(contents)))
        for name, sheet in contents.sheets.items():
            writer.add_table(name, sheet)
    if hasattr(path, "write"):
        path.write(file.getvalue())
    else:
        Path(path).write_bytes(file.getvalue())


def _lines(contents: Contents) -> Iterator[_Line]:
    document = contents.document
    yield _Line(TITLE, "title")
    yield _Line(document.verdict, "verdict")
    yield from map(_Line, document.model)
    yield from _ledger(contents.steps)
    for section in contents.remainder:
        yield from _section(section)
    yield from (_Line(), _Line("Script", "head"))
    # With a line to a cell, the script can be copied out without the quotes that Excel puts around a break.
    yield from (_Line(line, "code") for line in document.code.split("\n"))
    for section in document.findings:
        yield from _section(section)
    if contents.alternatives.entries:
        yield from _ledger(contents.alternatives)


def _section(section: Section) -> Iterator[_Line]:
    yield from (_Line(), _Line(section.title, "head"))
    for item in section.items:
        marker = f"{item.number}. " if item.number else ""
        yield _Line(marker + "\n".join(filter(None, [item.headline, item.literal, item.detail])))


def _ledger(ledger: Ledger) -> Iterator[_Line]:
    yield from (_Line(), _Line(ledger.title, "head", [Cell(title) for title in ledger.header]))
    for entry in ledger.entries:
        mark = "Recommended. " if entry.is_recommended else ""
        yield _Line(f"{entry.number}. {mark}{entry.text}", beside=entry.figures)
        if entry.code:
            yield _Line(entry.code, "code")
    if ledger.note:
        yield _Line(ledger.note, "note")


class _Writer:
    """Adds sheets to an XlsxWriter workbook, and makes each cell format only once."""

    def __init__(self, book: Any) -> None:
        self._book = book
        self._formats: dict[tuple[str, str, str], Any] = {}

    def add_words(self, name: str, lines: list[_Line]) -> None:
        page = self._book.add_worksheet(name)
        page.hide_gridlines(2)
        page.set_landscape()
        page.fit_to_pages(1, 0)
        page.set_column(0, 0, PROSE_WIDTH)
        page.set_column(1, max(len(line.beside) for line in lines), FIGURE_WIDTH)
        for row, (text, style, beside) in enumerate(lines):
            if text:
                self._write(page, row, 0, Cell(text), style)
            for column, cell in enumerate(beside, start=1):
                self._write(page, row, column, cell, style, "r")

    def add_table(self, name: str, sheet: Sheet) -> None:
        page = self._book.add_worksheet(name)
        page.freeze_panes(1, 1)
        for column, (title, align) in enumerate(zip(sheet.header, sheet.aligns, strict=True)):
            cells = [row[column] for row in sheet.rows]
            longest = max(8, len(title), *(len(cell.text) for cell in cells))
            page.set_column(column, column, min(longest + 3, WIDEST_COLUMN))
            self._write(page, 0, column, Cell(title), "head", align)
            for row, cell in enumerate(cells, start=1):
                self._write(page, row, column, cell, cell.style, align)
        if sheet.note:
            self._write(page, len(sheet.rows) + 2, 0, Cell(sheet.note), "")

    def _write(self, page: Any, row: int, column: int, cell: Cell, style: str, align: str = "l") -> None:
        """Write a number as a number. Excel has no infinity, so that is text; a missing one stays empty."""
        if cell.value is None or math.isinf(cell.value):
            page.write_string(row, column, cell.text[:LONGEST_TEXT], self._format(style, align, "General"))
        elif not math.isnan(cell.value):
            page.write_number(row, column, cell.value, self._format(style, align, _number_format(cell)))

    def _format(self, style: str, align: str, number_format: str) -> Any:
        key = (style, align, number_format)
        if key not in self._formats:
            layout = {"align": "right" if align == "r" else "left", "valign": "top"}
            self._formats[key] = self._book.add_format(
                _STYLES[style] | layout | {"num_format": number_format}
            )
        return self._formats[key]


def _number_format(cell: Cell) -> str:
    """The format in which Excel shows as many digits as the cell's text has."""
    if "e" in cell.text:
        return "0.000E+00"
    decimals = len(cell.text.partition(".")[2])
    return f"#,##0.{'0' * decimals}" if decimals else "#,##0"
