"""The report as HTML. It names no colour for text, so it follows a notebook's light or dark theme."""

import base64
import html
from collections.abc import Mapping

from .._wording import one_line
from .document import TITLE, Document, Item
from .sheets import Sheet

_STYLE = """
.collin { line-height: 1.45; max-width: 62rem; }
.collin h1 { font-size: 1.5em; } .collin h2 { font-size: 1.15em; margin: 1.5em 0 .4em; }
.collin li { margin: .45em 0; overflow-wrap: anywhere; } .collin strong { font-weight: 600; }
.collin .equation { max-height: 9em; overflow: auto;
    display: block; font-family: ui-monospace, monospace; margin: .15em 0 .15em 1em; }
.collin .scroll { overflow-x: auto; } .collin .bullet { list-style-type: disc; }
.collin table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 0; }
.collin table tr, .collin table tbody tr:nth-child(odd) { background: none; }
.collin table th, .collin table td { padding: .2em .7em; text-align: left; white-space: nowrap; }
.collin table thead th { border-bottom: 1px solid currentColor; }
.collin table tbody td { border-bottom: 1px solid rgba(128, 128, 128, .25); }
.collin table .r { text-align: right; } .collin table .p { white-space: normal; }
.collin .dim { opacity: .45; } .collin .note { opacity: .8; font-size: .9em; }
.collin .mark { font-weight: 700; background: rgba(255, 170, 0, .25); }
.collin img { max-width: 100%; height: auto; width: 44rem; background: white; margin: .5em 0; }
"""
_PAGE_STYLE = ":root { color-scheme: light dark; } body { font-family: system-ui, sans-serif; margin: 2rem; }"


def _text(text: str) -> str:
    """Escaped. Dollar signs stand apart, so that a notebook finds no mathematics between two."""
    return html.escape(one_line(text)).replace("$", "<span>$</span>")


def to_fragment(document: Document, sheets: Mapping[str, Sheet], pictures: Mapping[str, bytes]) -> str:
    """The report for the inside of a page. `pictures` maps a description to a PNG file's bytes."""
    parts = [f"<h1>{TITLE}</h1>"]
    for title, items in document.sections:
        if not title:
            parts += [f"<p>{_item(item)}</p>" for item in items]
            continue
        tag = "ol" if any(item.number for item in items) else "ul"
        parts.append(f"<h2>{title}</h2><{tag}>{''.join(map(_entry, items))}</{tag}>")
    parts.append(f"<h2>Script</h2><pre>{html.escape(document.code)}</pre>")
    parts += map(_table, [document.steps, *sheets.values()])
    if pictures:
        parts.append("<h2>Plots</h2>")
    for description, png in pictures.items():
        parts.append(
            f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
        )
    body = "\n".join(parts)
    return f'<style>{_STYLE}</style>\n<div class="collin tex2jax_ignore mathjax_ignore">\n{body}\n</div>'


def to_page(document: Document, sheets: Mapping[str, Sheet], pictures: Mapping[str, bytes]) -> str:
    """A page that needs no other file."""
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{TITLE}</title>\n<style>{_PAGE_STYLE}</style>\n</head>\n"
        f"<body>\n{to_fragment(document, sheets, pictures)}\n</body>\n</html>\n"
    )


def _entry(item: Item) -> str:
    """One list can hold numbered problems beside notes, which have no number."""
    mark = f'value="{item.number}"' if item.number else 'class="bullet"'
    return f"<li {mark}>{_item(item)}</li>"


def _item(item: Item) -> str:
    headline = item.headline and f"<strong>{_text(item.headline)}</strong> "
    literal = item.literal and f'<span class="equation">{_text(item.literal)}</span>'
    return headline + literal + _text(item.detail)


def _table(sheet: Sheet) -> str:
    parts = [f"<h2>{sheet.title}</h2>"]
    if sheet.rows:
        head = "".join(
            f'<th class="{a}">{_text(t)}</th>' for t, a in zip(sheet.header, sheet.aligns, strict=True)
        )
        parts.append(f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>')
        for row in sheet.rows:
            cells = zip(row, sheet.aligns, strict=True)
            parts += [
                "<tr>",
                *(f'<td class="{f"{a} {c.style}".strip()}">{_text(c.text)}</td>' for c, a in cells),
                "</tr>\n",
            ]
        parts.append("</tbody></table></div>")
    if sheet.note:
        parts.append(f'<p class="note">{_text(sheet.note)}</p>')
    return "".join(parts)
