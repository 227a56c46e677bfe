"""The `Report` that users hold."""

import os
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any, TypeAlias

from .._errors import check_choice
from .._table import Table
from . import as_excel, as_gt, as_html, as_latex, as_text
from .document import Document, describe
from .review import Review

Destination: TypeAlias = str | os.PathLike[str]


class Report:
    """What `report` returns. Print it, show it in a notebook, or write it in one of the formats below.

    Long tables show their worst rows and count the rest. `tables` and the workbook have every row.
    """

    __module__ = "frame_collinear"
    _review: Review
    _tables: dict[str, Any]
    _findings: Any
    _advice: Any
    _document: Document

    def __init__(self) -> None:
        raise TypeError("A Report comes from df.collin.report().")

    @classmethod
    def _of(cls, review: Review, native: Callable[[Table], Any]) -> "Report":
        report = cls.__new__(cls)
        report._review, report._document = review, describe(review)
        report._tables = {name: native(table) for name, table in review.tables.items()}
        report._findings, report._advice = native(review.findings_table()), native(review.advice_table())
        return report

    def __reduce__(self) -> Any:
        raise TypeError("A Report cannot be pickled. Store its .tables, or one of its formats.")

    def __repr__(self) -> str:
        return as_text.to_text(self._document)

    def _repr_html_(self) -> str:
        return as_html.to_fragment(self._document, {})

    @property
    def findings(self) -> Any:
        """By ``finding``, worst first: its ``kind``, ``severity`` (``"problem"`` or ``"note"``), ``columns``,
        ``text``.

        Examples
        --------
        >>> df.collin.report("y").findings.loc[1, ["kind", "columns"]].tolist()
        ['near', ['a', 'b', 'total']]
        """
        return self._findings

    @property
    def advice(self) -> Any:
        """By ``option``: ``action``, ``code``, ``rows``, ``max_vif``, ``mse``, ``recommended``, ``text``.

        ``code`` is one expression in ``df``. ``mse`` is the leave-one-out error after it.

        Examples
        --------
        >>> df.collin.report("y").advice["code"].tolist()[:2]
        ['df', "df.drop(columns=['total'])"]
        """
        return self._advice

    @property
    def tables(self) -> Mapping[str, Any]:
        """``summary``, ``vif``, ``vdp``, ``dependencies`` and, with a target, ``coefficients``, as frames.

        Examples
        --------
        >>> list(df.collin.report("y").tables["coefficients"])
        ['ols_coef', 'ols_se', 'ols_vif', 'ridge_coef', 'ridge_se', 'ridge_vif']
        """
        return dict(self._tables)

    def to_html(self, path: Destination | None = None) -> str:
        """One self-contained page, with the plots if matplotlib is installed. Written to `path` if given.

        Examples
        --------
        >>> df.collin.report("y").to_html().splitlines()[0]
        '<!DOCTYPE html>'
        """
        pictures = {}
        if find_spec("matplotlib"):
            from .plots import pictures as draw

            pictures = draw(self._review)
        return _written(as_html.to_page(self._document, pictures), path)

    def to_markdown(self, path: Destination | None = None) -> str:
        """GitHub-flavoured Markdown. Written to `path` if given.

        Examples
        --------
        >>> df.collin.report("y").to_markdown().splitlines()[0]
        '# Collinearity report'
        """
        return _written(as_text.to_markdown(self._document), path)

    def to_latex(self, path: Destination | None = None, *, standalone: bool = True) -> str:
        """A LaTeX document. Written to `path` if given.

        With ``standalone=False`` it is a part for a document that loads array, booktabs, graphicx and xcolor.
        Chinese needs XeLaTeX with xeCJK. A character that cannot be set is printed as its code point.

        Examples
        --------
        >>> "documentclass" in df.collin.report("y").to_latex()
        True
        """
        return _written(as_latex.to_latex(self._document, standalone), path)

    def to_excel(self, path: Destination | IO[bytes]) -> None:
        """Write a workbook with the findings and the whole tables, as real numbers. Needs XlsxWriter.

        Examples
        --------
        >>> df.collin.report("y").to_excel(folder / "report.xlsx")
        """
        as_excel.to_excel(describe(self._review, full=True), path)

    def to_gt(self, name: str) -> Any:
        """One of `tables` as a Great Tables object, formatted as in the report. Needs great-tables.

        Examples
        --------
        >>> type(df.collin.report("y").to_gt("vif")).__name__
        'GT'
        """
        check_choice("name", name, self._document.sheets)
        is_polars = type(self._tables[name]).__module__.startswith("polars")
        return as_gt.to_gt(self._document.sheets[name], "polars" if is_polars else "pandas")


def _written(text: str, path: Destination | None) -> str:
    if path is not None:
        Path(path).write_text(text, encoding="utf-8")
    return text
