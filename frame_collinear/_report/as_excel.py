"""The report as a workbook. Text is written as text, so no name can become a formula."""

import io
import math
import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import IO, Any

from .._errors import import_extra
from .document import TITLE, Document
from .sheets import Cell, Sheet

_STYLES: dict[str, dict[str, Any]] = {
    "": {},
    "dim": {"font_color": "#909090"},
    "mark": {"bold": True, "bg_color": "#FFE9B8"},
    "head": {"bold": True, "bottom": 1},
    "prose": {"text_wrap": True, "valign": "top"},
}
_LONGEST_TEXT = 32_000


def to_excel(
    document: Document, sheets: Mapping[str, Sheet], path: str | os.PathLike[str] | IO[bytes]
) -> None:
    """One sheet of findings, and one for each table. Infinity is the text "inf"; missing is an empty cell."""
    file = io.BytesIO()
    _write(document, sheets, file)
    path.write(file.getvalue()) if hasattr(path, "write") else Path(path).write_bytes(file.getvalue())


def _write(document: Document, sheets: Mapping[str, Sheet], file: IO[bytes]) -> None:
    with import_extra("xlsxwriter", "excel").Workbook(file, {"in_memory": True}) as book:

        @cache
        def look(style: str, align: str = "l", number: str = "General") -> Any:
            return book.add_format(
                _STYLES[style] | {"align": "right" if align == "r" else "left", "num_format": number}
            )

        page = book.add_worksheet("findings")
        page.set_column(0, 0, 120)
        page.write_string(0, 0, TITLE, look("head"))
        cells = []
        for title, items in document.sections:
            cells += [(title, "head")] * bool(title)
            cells += [
                ("\n".join(filter(None, [item.headline, item.literal, item.detail])), "prose")
                for item in items
            ]
        for i, (text, style) in enumerate(cells, start=1):
            page.write_string(i, 0, text[:_LONGEST_TEXT], look(style))
        for name, sheet in sheets.items():
            _write_sheet(book.add_worksheet(name), sheet, look)


def _write_sheet(page: Any, sheet: Sheet, look: Any) -> None:
    page.freeze_panes(1, 1)
    for j, (title, align) in enumerate(zip(sheet.header, sheet.aligns, strict=True)):
        page.set_column(j, j, min(max(len(title), 8, *(len(row[j].text) for row in sheet.rows)) + 3, 90))
        page.write_string(0, j, title[:_LONGEST_TEXT], look("head", align))
        for i, cell in enumerate((row[j] for row in sheet.rows), start=1):
            if cell.value is None or math.isinf(cell.value):
                page.write_string(i, j, cell.text[:_LONGEST_TEXT], look(cell.style, align))
            elif not math.isnan(cell.value):
                page.write_number(i, j, cell.value, look(cell.style, align, _number_format(cell)))
    if sheet.note:
        page.write_string(len(sheet.rows) + 2, 0, sheet.note)


def _number_format(cell: Cell) -> str:
    if "e" in cell.text:
        return "0.000E+00"
    decimals = len(cell.text.partition(".")[2])
    return "#,##0" + ("." + "0" * decimals if decimals else "")
