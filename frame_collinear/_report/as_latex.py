"""The report as LaTeX that compiles with pdfLaTeX or XeLaTeX, whatever the column names are."""

import unicodedata
from collections.abc import Iterator

from .._wording import one_line
from .contents import Contents
from .document import TITLE, Item
from .sheets import Cell, Sheet

_SPECIAL = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    # Braces keep these from being read as part of the command before them, or from joining in a ligature.
    **{character: f"{{{character}}}" for character in "[]*-,"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    "≈": r"$\approx$",
    "²": r"\textsuperscript{2}",
}

# \collinchar prints a character, or its code point if the engine or the font lacks it. \collinhan does so for
# Chinese, unless the preamble finds a font for that. \collinfit shrinks a table that is wider than the page.
_MACROS = r"""\providecommand{\collinchar}[2]{%
  \ifdefined\Umathcode\iffontchar\font"#1 #2\else[U+#1]\fi
  \else\ifcsname u8:\detokenize{#2}\endcsname#2\else[U+#1]\fi\fi}
\providecommand{\collinhan}[2]{\collinchar{#1}{#2}}
\providecommand{\collinfit}[1]{\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{#1}}"""
_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2.2cm]{geometry}
\usepackage{array,booktabs,graphicx,xcolor}
\ifdefined\Umathcode\else\usepackage[T1]{fontenc}\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}\fi
\setlength{\parindent}{0pt}\setlength{\parskip}{.5em}\raggedright"""
_CHINESE = r"""\newcommand{\collinasis}[2]{#2}
\ifdefined\XeTeXversion
  \IfFileExists{ctex.sty}{\usepackage{xeCJK}\let\collinhan\collinasis}{}
\fi"""


def to_latex(contents: Contents, standalone: bool) -> str:
    """A whole document, or a part for one that loads array, booktabs, graphicx and xcolor."""
    text = "\n".join(_lines(contents))
    body = f"{_MACROS}\n{text}\n"
    if not standalone:
        return body
    preamble = f"{_PREAMBLE}\n{_CHINESE}" if r"\collinhan" in text else _PREAMBLE
    return f"{preamble}\n\\begin{{document}}\n{body}\\end{{document}}\n"


def _lines(contents: Contents) -> Iterator[str]:
    """Yield the report in the order of the HTML page."""
    document, steps, alternatives = contents.document, contents.steps, contents.alternatives
    yield rf"\section*{{{TITLE}}}"
    yield rf"\textbf{{{_escape(document.verdict)}}}"
    yield from (f"\n{_escape(sentence)}" for sentence in document.model)

    yield rf"\subsection*{{{steps.title}}}"
    yield from _list([entry.item() for entry in steps.entries[1:]])
    yield from _table(document.steps)
    for title, items in contents.remainder:
        yield rf"\subsubsection*{{{title}}}"
        yield from _list(items)
    yield r"\subsubsection*{Script}"
    yield _code(document.code)

    for title, items in document.findings:
        yield rf"\subsection*{{{title}}}"
        yield from _list(items)
    if alternatives.entries:
        yield rf"\subsection*{{{alternatives.title}}}"
        yield from _list([entry.item() for entry in alternatives.entries], literal_is_code=True)
        yield from _table(alternatives.figures())

    yield rf"\subsection*{{{contents.about_the_tables}}}"
    for sheet in contents.sheets.values():
        yield rf"\subsubsection*{{{sheet.title}}}"
        yield from _table(sheet)


def _escape(text: str) -> str:
    def character(c: str) -> str:
        if c in _SPECIAL or c.isascii():
            return _SPECIAL.get(c, c)
        macro = "collinhan" if unicodedata.name(c, "").startswith("CJK") else "collinchar"
        return f"\\{macro}{{{ord(c):04X}}}{{{c}}}"

    return "".join(map(character, one_line(text)))


def _list(items: list[Item], *, literal_is_code: bool = False) -> Iterator[str]:
    """An equation stands between an item's headline and its detail, and code comes after both."""
    if not items:  # LaTeX refuses an empty list
        return
    yield r"\begin{itemize}"
    for item in items:
        marker = rf"\item[{item.number}.]" if item.number else r"\item"
        headline = rf"\textbf{{{_escape(item.headline)}}}" if item.headline else ""
        literal, detail = _code(item.literal) if item.literal else "", _escape(item.detail)
        parts = [headline, detail, literal] if literal_is_code else [headline, literal, detail]
        yield " ".join(filter(None, [marker, *parts]))
    yield r"\end{itemize}"


def _code(code: str) -> str:
    """Set code with its spaces and its lines, of which a long one wraps.

    A verbatim environment would not wrap, could not print every character, and would end at a name that
    spells its closing command.
    """
    lines = []
    for line in code.split("\n"):
        indent = len(line) - len(line.lstrip(" "))
        text = _escape(line.lstrip(" ")).replace(" ", r"\ ")
        lines.append(rf"\noindent\hspace*{{{indent / 2:g}em}}{text}\par")  # a letter is half an em wide
    return r"\par{\ttfamily\small\raggedright\setlength{\parskip}{0pt}\smallskip" + "\n".join(
        ["", *lines, "}"]
    )


def _cell(cell: Cell) -> str:
    text = _escape(cell.text)
    if cell.value is not None:
        text = cell.text.replace("-", r"\textminus{}").replace("inf", r"$\infty$")
    return {"mark": rf"\textbf{{{text}}}", "dim": rf"\textcolor{{gray}}{{{text}}}"}.get(cell.style, text)


def _table(sheet: Sheet) -> Iterator[str]:
    if sheet.rows:
        aligns = sheet.aligns.replace("p", r">{\raggedright\arraybackslash}p{.55\linewidth}")
        yield rf"\par\noindent\collinfit{{\begin{{tabular}}{{{aligns}}}"
        yield r"\toprule"
        yield " & ".join(map(_escape, sheet.header)) + r" \\"
        yield r"\midrule"
        yield from (" & ".join(map(_cell, row)) + r" \\" for row in sheet.rows)
        yield r"\bottomrule"
        yield r"\end{tabular}}"
    if sheet.note:
        yield rf"\par\nopagebreak{{\small {_escape(sheet.note)}}}"
