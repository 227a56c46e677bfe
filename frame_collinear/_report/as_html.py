"""The report as HTML, for a page of its own and for a notebook. It needs no script and no other file."""

import base64
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib import resources

from .contents import Contents, Ledger
from .document import TITLE, Item, Section
from .page.drawings import draw
from .page.markup import Content, Markup, code, joined, tag
from .pictures import Pictures
from .pictures.charts import Picture
from .sheets import Cell, Sheet

ROOT = "collin-report"  # the class of the outermost element
MOST_UNFOLDED = 8  # problems, or notes; the rest are folded away
LONGEST_UNFOLDED = 80  # characters of an alternative's code, which is about one line
TILES = ("Largest VIF", "Typical error", "Deviance", "Terms", "Rows")  # figures of the steps
_PAGE_STYLE = """
:root { color-scheme: light dark; }
body { max-width: 960px; margin: 0 auto; padding: clamp(16px, 4vw, 40px); background: #fff; color: #1c2128; }
@media screen and (prefers-color-scheme: dark) { body { background: #14171c; color: #e3e7ed; } }
@media print { :root { color-scheme: light; } body { padding: 0; zoom: .72; } }
@page { margin: 16mm; }
"""


def to_page(contents: Contents, pictures: Pictures, plots: Mapping[str, bytes]) -> str:
    """A whole page. `plots` maps a description to the bytes of a PNG file."""
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{TITLE}</title>\n<style>{_PAGE_STYLE}</style>\n</head>\n"
        f"<body>\n{to_fragment(contents, pictures, plots)}\n</body>\n</html>\n"
    )


def to_fragment(contents: Contents, pictures: Pictures, plots: Mapping[str, bytes]) -> str:
    """The report with its style, for the inside of another page."""
    parts = [
        _opening(contents),
        tag("section", _recipe(contents, pictures.of_recipe)),
        *(_findings(section, pictures) for section in contents.document.findings),
        _alternatives(contents.alternatives),
        tag("section", _appendix(contents, plots)),
    ]
    body = Markup("\n".join(map(joined, parts)))
    # The other two classes keep a notebook from reading names as mathematics.
    return f"<style>{_style()}</style>\n{tag(f'div.{ROOT}.tex2jax_ignore.mathjax_ignore', body)}"


@cache
def _style() -> str:
    """The style sheet, without comments. `:not(#_)` matches anything, and is as strong as an id."""
    sheet = resources.files(__package__).joinpath("page", "style.css").read_text(encoding="utf-8")
    return " ".join(re.sub(r"/\*.*?\*/", "", sheet, flags=re.DOTALL).split()).replace("&", f".{ROOT}:not(#_)")


def _opening(contents: Contents) -> Content:
    document = contents.document
    problems = sum(len(section.items) for section in document.findings if section.title == "Problems")
    tone = "troubled" if problems else "sound"
    count = {0: "No problem found", 1: "1 problem"}.get(problems, f"{problems:,} problems")
    return [
        tag("header", tag("h1", TITLE), tag(f"span.badge.{tone}", count)),
        tag(f"p.verdict.{tone}", document.verdict),
        (tag("p.model", sentence) for sentence in document.model),
        _tiles(contents.steps, contents.repaired),
    ]


def _tiles(steps: Ledger, repaired: int) -> Iterator[Markup]:
    """The main figures before and after the recipe. An error from before a repair is false, and not shown."""
    tiles, note = [], "Before → after the recipe."
    for label in (label for label in TILES if label in steps.header):
        first = repaired if label in ("Typical error", "Deviance") else 0
        was, now = (_shown(steps.entries[i].figures[steps.header.index(label)]) for i in (first, -1))
        change = tag("span.was", was, " → ") if was not in (now, "-") else ""
        tiles.append(tag("div.tile", tag("div.label", label), tag("div.figures", change, tag("strong", now))))
        if first:
            note += f" The error counts from step {first}, since the earlier ones cannot be compared with it."
    yield tag("div.tiles", tiles)
    if len(steps.entries) > 1:
        yield tag("p.note", note)


def _recipe(contents: Contents, pictures: Sequence[Picture]) -> Iterator[Content]:
    yield tag("h2", contents.steps.title), _ledger(contents.steps)
    yield _pictures(pictures)
    for title, items in contents.remainder:
        yield tag("h3", title), tag("ul", (tag("li", _sentences(item)) for item in items))
    yield tag("h3", "Script"), code(contents.document.code)


def _findings(section: Section, pictures: Pictures) -> Markup:
    """Numbered problems as articles, or notes as a list."""
    is_numbered = section.items[0].number is not None

    def listed(items: Sequence[Item]) -> Content:
        drawn = [(item, pictures.of_findings.get(item.headline, [])) for item in items]
        if is_numbered:
            return [_article(item, own) for item, own in drawn]
        return tag("ul", (tag("li", _sentences(item), _pictures(own)) for item, own in drawn))

    shown, rest = section.items[:MOST_UNFOLDED], section.items[MOST_UNFOLDED:]
    folded = _folded(f"{len(rest):,} more", listed(rest)) if rest else ""
    return tag("section", tag("h2", section.title), listed(shown), folded)


def _article(item: Item, pictures: Sequence[Picture]) -> Markup:
    """The last picture stands beside the words, and any other under them."""
    equation = tag("pre.equation", item.literal) if item.literal else ""
    words = tag("div", tag("h3", item.headline), equation, tag("p", item.detail), map(draw, pictures[:-1]))
    number = tag("span.number.troubled", str(item.number))
    return tag("article.beside" if pictures else "article", number, words, map(draw, pictures[-1:]))


def _sentences(item: Item) -> Content:
    headline = [tag("strong", item.headline), " "] if item.headline else ""
    return [headline, tag("pre.equation", item.literal) if item.literal else "", item.detail]


def _pictures(pictures: Sequence[Picture]) -> Content:
    return tag("div.pictures", map(draw, pictures)) if pictures else ""


def _alternatives(ledger: Ledger) -> Content:
    return tag("section", tag("h2", ledger.title), _ledger(ledger)) if ledger.entries else ""


def _ledger(ledger: Ledger) -> Content:
    head = tag("tr", tag("th", ledger.noun, colspan=2), (tag("th.r", title) for title in ledger.header))
    rows = []
    for entry in ledger.entries:
        badge = [tag("span.badge.sound", "Recommended"), " "] if entry.is_recommended else ""
        words = tag("td.p", badge, entry.text, _expression(entry.code))
        figures = zip(ledger.header, entry.figures, strict=True)
        cells = [tag("td.r", _shown(cell), data_label=title) for title, cell in figures]
        rows.append(tag("tr", tag("td", tag("span.number", str(entry.number))), words, cells))
    table = tag("div.scroll", tag("table.ledger", tag("thead", head), tag("tbody", rows)))
    return [table, tag("p.note", ledger.note) if ledger.note else ""]


def _expression(text: str) -> Content:
    if len(text) > LONGEST_UNFOLDED:
        return _folded("Code", code(text, "expression"))
    return code(text, "expression") if text else ""


def _appendix(contents: Contents, plots: Mapping[str, bytes]) -> Iterator[Content]:
    yield tag("h2", contents.about_the_tables)
    for sheet in contents.sheets.values():
        yield _folded(sheet.title, _table(sheet))
    if plots:
        images = [
            tag("img", alt=description, src=f"data:image/png;base64,{base64.b64encode(png).decode()}")
            for description, png in plots.items()
        ]
        yield _folded("Plots", images)


def _folded(title: str, content: Content) -> Markup:
    return tag("details", tag("summary", title), content)


def _shown(cell: Cell) -> str:
    """A cell's text. The print has to spell infinity in plain letters, but a page need not."""
    return "∞" if cell.value == math.inf else cell.text


def _table(sheet: Sheet) -> Iterator[Content]:
    if sheet.rows:
        head = tag(
            "tr", (tag(f"th.{align}", title) for title, align in zip(sheet.header, sheet.aligns, strict=True))
        )
        rows = [
            tag(
                "tr",
                (
                    tag(f"td.{align}.{cell.style}", _shown(cell))
                    for cell, align in zip(row, sheet.aligns, strict=True)
                ),
            )
            for row in sheet.rows
        ]
        yield tag("div.scroll", tag("table", tag("thead", head), tag("tbody", rows)))
    if sheet.note:
        yield tag("p.note", sheet.note)
