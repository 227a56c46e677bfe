"""The `Report` that users hold."""

import os
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any, TypeAlias

from .._cached import cached_property
from .._errors import check_choice, entry_point
from .._recipe.edits import DropTotals, edited
from .._sources import accepted
from .._table import Table
from . import as_excel, as_gt, as_html, as_latex, as_markdown, as_text
from .contents import Contents, contents_of
from .document import Document, describe
from .review import Review
from .sheets import sheets_of

Destination: TypeAlias = str | os.PathLike[str]


class Report:
    """What `report` returns. Print it, show it in a notebook, or write it in one of the formats below.

    It speaks of the frame as it was when the report was made. Long tables show their worst rows and count
    the rest, but `tables` and the workbook have every row.
    """

    __module__ = "frame_collinear"
    _review: Review
    _document: Document
    _make_model: Callable[[], Any]

    def __init__(self) -> None:
        raise TypeError("A Report comes from df.collin.report().")

    @classmethod
    def _of(cls, review: Review, make_model: Callable[[], Any]) -> "Report":
        report = cls.__new__(cls)
        report._review, report._document, report._make_model = review, describe(review), make_model
        return report

    def __reduce__(self) -> Any:
        raise TypeError("A Report cannot be pickled. Store its .code, its .tables, or one of its formats.")

    def __repr__(self) -> str:
        return as_text.to_text(self._document)

    def _repr_html_(self) -> str:
        return as_html.to_fragment(self._contents(), self._review.pictures, {})

    def _native(self, table: Table) -> Any:
        source = self._review.model.source
        with source.context():
            return source.table(table)

    def _contents(self, *, full: bool = False) -> Contents:
        return contents_of(self._review, self._document, full=full)

    @cached_property
    def _model(self) -> Any:
        return self._make_model()

    @property
    def verdict(self) -> str:
        """Is there a problem, does it matter, and what should be done? A reader may stop here.

        Examples
        --------
        >>> print(df.collin.report("y").verdict)
        a, b and total nearly depend on one another (VIF 2,402), ... Drop total, ...
        """
        return self._review.verdict

    @property
    def model(self) -> Any:
        """The `model` that every printed finding, table and figure is about.

        Examples
        --------
        >>> list(df.collin.report("y").model.vif().index)
        ['a', 'b', 'total']
        """
        return self._model

    @property
    def steps(self) -> Any:
        """The recipe. Each row describes the model after that step and all before it.

        By ``step``, from 0 for the model as it stands: ``action``, ``columns``, ``rows``, ``terms``,
        ``max_vif``, ``lam``, ``error`` and ``text``. ``error`` is the held-out mean squared error at ``lam``,
        or the deviance under a `family`.

        Examples
        --------
        >>> df.collin.report("y").steps["action"].tolist()
        ['start', 'near']
        """
        return self._native(self._review.steps_table())

    @property
    def code(self) -> str:
        """The recipe as a script, which makes ``clean``, ``model`` and ``fit`` from ``df``.

        Examples
        --------
        >>> print(df.collin.report("y").code)
        import frame_collinear
        clean = df.drop(columns=['total'])
        model = clean.collin.model('y')
        fit = model.fit()
        """
        return self._review.code

    @entry_point
    def apply(self, frame: Any = None) -> Any:
        """The frame that the recipe leaves: ``clean`` of the script.

        Parameters
        ----------
        frame
            Other rows, such as a test set. They get the same steps on their columns, with the same
            constants, and no row is dropped.

        Examples
        --------
        >>> list(df.collin.report("y").apply())
        ['a', 'b', 'y']
        """
        recipe = self._review.recipe
        if frame is None:
            return edited(recipe.start.frame, recipe.edits())
        return edited(accepted(frame), [edit for edit in recipe.edits() if not isinstance(edit, DropTotals)])

    @property
    def findings(self) -> Any:
        """By ``finding``, worst first: its ``kind``, ``severity`` (``"problem"`` or ``"note"``), ``columns``,
        ``text``.

        Examples
        --------
        >>> df.collin.report("y").findings.loc[1, ["kind", "columns"]].tolist()
        ['near', ['a', 'b', 'total']]
        """
        return self._native(self._review.findings_table())

    @property
    def advice(self) -> Any:
        """By ``option``: ``action``, ``code``, ``rows``, ``max_vif``, ``mse``, ``recommended``, ``text``.

        The recommended row is the whole recipe, and the others are the alternatives. ``code`` is one
        expression in ``df``, and ``mse`` is the held-out error after it.

        Examples
        --------
        >>> df.collin.report("y").advice["code"].tolist()[:2]
        ['df', "df.drop(columns=['total'])"]
        """
        return self._native(self._review.advice_table())

    @property
    def tables(self) -> Mapping[str, Any]:
        """``summary``, ``vif``, ``vdp``, ``dependencies`` and, with a target, ``coefficients``, as frames.

        They are those that the methods of the same names give for the same arguments, and so leave out text
        columns by default. For the tables of the printed report, call those methods on `model`.

        Examples
        --------
        >>> list(df.collin.report("y").tables["coefficients"])
        ['ols_coef', 'ols_se', 'ols_vif', 'ridge_coef', 'ridge_se', 'ridge_vif']
        """
        return {name: self._native(table) for name, table in self._review.default_tables.by_name.items()}

    @entry_point
    def to_html(self, path: Destination | None = None) -> str:
        """One self-contained page, as a notebook shows it. Written to `path` if given.

        The verdict comes first, then the recipe, the findings with their pictures, the alternatives and the
        tables. If matplotlib is installed, the page also holds the plots. Some pictures show a few hundred
        rows as dots, without their labels.

        Examples
        --------
        >>> df.collin.report("y").to_html().splitlines()[0]
        '<!DOCTYPE html>'
        """
        plots = {}
        if find_spec("matplotlib"):
            from .plots import png_files

            plots = png_files(self._review)
        return _written(as_html.to_page(self._contents(), self._review.pictures, plots), path)

    @entry_point
    def to_markdown(self, path: Destination | None = None) -> str:
        """GitHub-flavoured Markdown. Written to `path` if given.

        Examples
        --------
        >>> df.collin.report("y").to_markdown().splitlines()[0]
        '# Collinearity report'
        """
        return _written(as_markdown.to_markdown(self._contents()), path)

    @entry_point
    def to_latex(self, path: Destination | None = None, *, standalone: bool = True) -> str:
        """A LaTeX document. Written to `path` if given.

        With ``standalone=False`` it is a part for a document that loads array, booktabs, graphicx and xcolor.
        Chinese needs XeLaTeX with xeCJK. A character that cannot be set is printed as its code point.

        Examples
        --------
        >>> "documentclass" in df.collin.report("y").to_latex()
        True
        """
        return _written(as_latex.to_latex(self._contents(), standalone), path)

    @entry_point
    def to_excel(self, path: Destination | IO[bytes]) -> None:
        """Write a workbook, with numbers as real numbers. Needs XlsxWriter.

        The sheet "findings" has the verdict, the recipe, the script, the findings and the alternatives. Each
        of `tables` has a sheet of its own, with every row.

        Examples
        --------
        >>> df.collin.report("y").to_excel(folder / "report.xlsx")
        """
        as_excel.to_excel(self._contents(full=True), path)

    @entry_point
    def to_gt(self, name: str) -> Any:
        """One of `tables` as a Great Tables object, formatted as in the report. Needs great-tables.

        Examples
        --------
        >>> type(df.collin.report("y").to_gt("vif")).__name__
        'GT'
        """
        sheets = sheets_of(self._review.tables, self._review.thresholds)
        check_choice("name", name, sheets)
        return as_gt.to_gt(sheets[name], self._review.model.spelling.host_library)


def _written(text: str, path: Destination | None) -> str:
    if path is not None:
        Path(path).write_text(text, encoding="utf-8")
    return text
