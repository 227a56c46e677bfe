"""One table of the report as a Great Tables object."""

import html
from typing import Any

from .._errors import import_extra
from .._wording import one_line
from .sheets import Sheet


def to_gt(sheet: Sheet, library: str) -> Any:
    """Build the table on a frame of `library`, with real numbers so that the user can format them again.

    Great Tables escapes the text of the cells itself.
    """
    gt = import_extra("great_tables", "gt")
    keys = [f"c{j}" for j in range(len(sheet.header))]  # a header may repeat, but a column's name may not
    columns = {key: [row[j] for row in sheet.rows] for j, key in enumerate(keys)}
    data = {
        key: [one_line(cell.text) if cell.value is None else cell.value for cell in cells]
        for key, cells in columns.items()
    }
    # In a label of plain text, Great Tables would read double braces as its notation for units.
    labels = [gt.html(html.escape(one_line(title)).replace("{", "&#123;")) for title in sheet.header]
    table = gt.GT(import_extra(library, library).DataFrame(data)).tab_header(title=sheet.title)
    table = table.cols_label(dict(zip(keys, labels, strict=True)))

    styles = {
        "dim": [gt.style.text(color="#909090")],
        "mark": [gt.style.text(weight="bold"), gt.style.fill(color="#FFE9B8")],
    }
    for (key, cells), align in zip(columns.items(), sheet.aligns, strict=True):
        if align == "r" and cells:
            texts = {cell.value: cell.text for cell in cells}  # NaN equals no key, and so gets the default
            table = table.fmt(lambda value, texts=texts: texts.get(value, "n/a"), columns=key)
        for name, style in styles.items():
            if rows := [i for i, cell in enumerate(cells) if cell.style == name]:
                table = table.tab_style(style, gt.loc.body(columns=key, rows=rows))
    return table.tab_source_note(one_line(sheet.note)) if sheet.note else table
