"""The report as LaTeX that compiles with pdfLaTeX or XeLaTeX, whatever the column names are."""

import unicodedata
from collections.abc import Mapping

from .._wording import one_line
from .document import TITLE, Document, Item
from .sheets import Cell, Sheet

_SPECIAL = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **{character: f"{{{character}}}" for character in "[]*-,"},  # no optional argument, and no ligature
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

# A character that the engine or its fonts lack is printed as its code point.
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


def to_latex(document: Document, sheets: Mapping[str, Sheet], standalone: bool) -> str:
    """A whole document, or a part for one that loads array, booktabs, graphicx and xcolor."""
    lines = [_MACROS, rf"\section*{{{TITLE}}}"]
    for title, items in document.sections:
        if title:
            entries = (rf"\item{f'[{item.number}.]' * bool(item.number)} {_item(item)}" for item in items)
            lines += [rf"\subsection*{{{title}}}", r"\begin{itemize}", *entries, r"\end{itemize}"]
        else:
            lines += [f"\n{_item(item)}" for item in items]
    for sheet in [document.steps, *sheets.values()]:
        lines += _table(sheet)
    body = "\n".join(lines) + "\n"
    if not standalone:
        return body
    preamble = _PREAMBLE + (f"\n{_CHINESE}" if body.count(r"\collinhan") > 1 else "")
    return f"{preamble}\n\\begin{{document}}\n{body}\\end{{document}}\n"


def _escape(text: str) -> str:
    def character(c: str) -> str:
        if c in _SPECIAL or c.isascii():
            return _SPECIAL.get(c, c)
        macro = "collinhan" if unicodedata.name(c, "").startswith("CJK") else "collinchar"
        return f"\\{macro}{{{ord(c):04X}}}{{{c}}}"

    return "".join(map(character, one_line(text)))


def _item(item: Item) -> str:
    styled = ((r"\textbf", item.headline), (r"\texttt", item.literal), ("", item.detail))
    return r"\\ ".join(f"{style}{{{_escape(text)}}}" for style, text in styled if text)


def _cell(cell: Cell) -> str:
    text = _escape(cell.text)
    if cell.value is not None:
        text = cell.text.replace("-", r"\textminus{}").replace("inf", r"$\infty$")
    return {"mark": rf"\textbf{{{text}}}", "dim": rf"\textcolor{{gray}}{{{text}}}"}.get(cell.style, text)


def _table(sheet: Sheet) -> list[str]:
    lines = [rf"\subsection*{{{sheet.title}}}"]
    if sheet.rows:
        aligns = sheet.aligns.replace("p", r">{\raggedright\arraybackslash}p{.55\linewidth}")
        lines += [rf"\collinfit{{\begin{{tabular}}{{{aligns}}}", r"\toprule"]
        lines += [" & ".join(map(_escape, sheet.header)) + r" \\", r"\midrule"]
        lines += [" & ".join(map(_cell, row)) + r" \\" for row in sheet.rows]
        lines += [r"\bottomrule", r"\end{tabular}}"]
    if sheet.note:
        lines.append(rf"\par\nopagebreak{{\small {_escape(sheet.note)}}}")
    return lines
