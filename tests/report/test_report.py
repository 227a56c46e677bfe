"""The report in every format. Names are users' text, and stay text."""

import html
import io
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pandas as pd
import pytest
from markdown_it import MarkdownIt

from frame_collinear import CollinError, CollinWarning
from frame_collinear._engine import reading
from tests import data
from tests.data import correlated, independent
from tests.libraries import to_pandas
from tests.oracles import close

NAMES = [
    "<b>x</b>",
    "=1+1",
    "a|b",
    "$5 % _",
    "two\nlines",
    "价格",
    7,
    ("t", 1),
    "[x] \\ {y}^~#&`*",
    "$a$ é😀",
]
SHOWN = [str(name).replace("\n", "\\n") for name in NAMES]


def awkward():
    frame = correlated(60, len(NAMES), noise=0.03)
    frame["x1"] = 2 * frame["x0"]
    frame.columns = pd.Index([*NAMES, "y"], tupleize_cols=False)
    return frame.assign(kind=pd.Categorical(["<i>", "=2", "_b_"] * 20))


@pytest.fixture(scope="module")
def report():
    return awkward().collin.report("y")


class Page(HTMLParser):
    """The tags of a page, and the text of each table cell."""

    def __init__(self, markup):
        super().__init__()
        self.tags, self.cells, self._open = set(), [], False
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag in ("td", "th"):
            self.cells.append("")
            self._open = True

    def handle_endtag(self, tag):
        self._open &= tag not in ("td", "th")

    def handle_data(self, text):
        if self._open:
            self.cells[-1] += text


def assert_names_are_text(markup):
    page = Page(markup)
    assert set(SHOWN) <= {cell.strip() for cell in page.cells}
    assert not {"b", "i", "em", "a", "script"} & page.tags


def words(report):
    return " ".join(str(report).split())


def test_the_findings_of_the_consumption_data(lib):
    frame = data.consumption()
    report, curve = lib(frame).report("c"), frame.collin.loocv("c")
    text, best = words(report), curve[curve["best"]]
    assert "1. c_lag, dpi, r and d_dpi nearly depend on one another (VIF 1,323 for dpi). dpi ≈ " in text
    assert "2.8 to 36 times" in text
    assert "27 rows" in text
    advice = to_pandas(report.advice).set_index("action")
    assert f"ridge at lam = {best.index[0]:.3g}" in advice.loc["ridge", "text"]
    close(advice.loc[["keep", "ridge"], "mse"], [curve["mse"].iloc[0], best["mse"].item()])
    assert {type(table) for table in report.tables.values()} == {lib.table_type()}
    sides = to_pandas(report.tables["coefficients"])[["ols_coef", "ridge_coef"]]
    close(sides.T, [frame.collin.ols("c")["coef"], frame.collin.ridge("c")["coef"]], 1e-7)


def test_an_exact_dependency_comes_first(lib):
    text = words(lib(data.toyota()).report("cost"))
    assert "1. d1, d2 and d3 depend on one another exactly. d2 = 1 - d1 - d3" in text
    assert "1. Drop d2," in text


class Numbers(HTMLParser):
    """The number that a browser shows beside each list item, or None for a bullet."""

    def __init__(self, markup):
        super().__init__()
        self.shown, self._next = [], None
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        if tag in ("ol", "ul"):
            self._next = int(attributes.get("start", 1)) if tag == "ol" else None
        elif tag == "li" and self._next is None:
            self.shown.append(None)
        elif tag == "li":
            number = int(attributes.get("value", self._next))
            self.shown.append(number)
            self._next = number + 1


def test_a_problem_has_the_same_number_in_every_format():
    frame = independent(200, "abc").assign(twin=lambda d: 2 * d["a"], deck=["A", "B", *[None] * 8] * 20)
    frame.loc[:59, "b"] = np.nan
    with pytest.warns(CollinWarning):
        report = frame.collin.report()
    marks = re.findall(r"^(?:(\d+)\.|-) ", str(report), re.MULTILINE)
    printed = [int(mark) if mark else None for mark in marks]
    assert printed[:3] == [1, 2, None]
    findings = report.to_markdown().partition("## Problems")[2]
    assert Numbers(MarkdownIt().render(findings)).shown[:3] == printed[:3]
    assert re.findall(r'<article[^>]*><span class="number[^>]*>(\d+)', report._repr_html_()) == ["1", "2"]


def test_a_clean_frame_gets_one_line(lib):
    lines = str(lib(independent(80, "abcy")).report("y")).splitlines()
    assert lines[2].startswith("No collinearity problem")
    assert not {"Problems", "Notes", "Recipe"} & set(lines)


def test_rows_means_and_gaps_are_reported(lib):
    frame = independent(60, ["a", "b", "year"])
    frame["b"] = frame["a"] + 0.001 * frame["b"] + 5.0 * (frame.index == 11)
    frame.loc[3, "a"] = np.nan
    with pytest.warns(CollinWarning, match="Dropped 1 row"):
        text = words(lib(frame).report())
    assert "Row 11 hides a near dependency" in text
    assert "59 of 60 rows" in text
    report = lib(independent(60, ["a", "year"]) + np.array([0, 2000])).report()
    text = words(report)
    assert "year is nearly collinear with the intercept" in text
    assert "Centre year" in " ".join(to_pandas(report.advice)["text"])
    assert "Drop" not in text


def test_a_weak_relation_with_a_high_index_is_put_down_to_the_mean(each):
    frame = data.published("more/auto").drop(columns=["name", "mpg"])
    assert frame["acceleration"].corr(frame["weight"]) ** 2 < 0.2
    assert ["(intercept)", "weight", "acceleration"] in frame.collin.dependencies()["terms"].tolist()
    text = words(each(frame).report())
    assert "year is nearly collinear with the intercept" in text
    table = each(frame).dependencies()
    assert table.loc[table["pivot"] == "acceleration", "cause"].tolist() == ["mean"]


def test_the_factor_is_computed_once(monkeypatch):
    calls, real = [], reading.factorize
    monkeypatch.setattr(reading, "factorize", lambda rows: calls.append(1) or real(rows))
    correlated(noise=0.01).collin.report("y")._repr_html_()
    assert len(calls) == 1


@pytest.mark.parametrize("rows", [700, 60])
def test_500_columns_stay_readable(rows):
    report = correlated(rows, 500, noise=0.3).collin.report("y")
    lines = str(report).splitlines()
    assert len(lines) < 170
    assert max(map(len, lines)) < 160
    assert "the 20 worst of 500 columns" in report.to_markdown()
    assert len(report.tables["vif"]) == 500
    assert len(report._repr_html_()) < 100_000


def test_text(report):
    text = str(report)
    assert all(name in text for name in SHOWN[:2])
    assert "nan" not in text.lower()


def test_html(report, tmp_path):
    page = report.to_html(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == page
    assert_names_are_text(page)
    assert page.count('src="data:image/png') == page.count("src=") == 5
    assert not re.search(r"https?:|<link|<script|url\(|@import", re.sub(r'src="[^"]*"', "", page))


def test_the_notebook_view_follows_the_theme(report):
    assert_names_are_text(report._repr_html_())
    assert not re.search(r"[ ;{]color:", report._repr_html_())


def test_markdown(report):
    assert_names_are_text(MarkdownIt("commonmark").enable("table").render(report.to_markdown()))


def test_markdown_keeps_code_in_fences_whatever_the_names():
    frame = independent(80, ["a```b", "c", "y"])
    frame["````\n# d"] = 2 * frame["a```b"]
    frame["c"] += 50 * frame["a```b"]
    report = frame.collin.report("y")
    tokens = MarkdownIt("commonmark").parse(report.to_markdown())
    fences = [(token.info, token.content.rstrip("\n")) for token in tokens if token.type == "fence"]
    assert fences[0] == ("python", report.code)
    assert ("text", "`````\\n# d` = 2 `a```b`") in fences
    assert [token.tag for token in tokens if token.type == "heading_open"].count("h1") == 1


def test_markdown_and_latex_carry_the_recipe():
    report = data.consumption().collin.report("c")
    errors = [f"{error:.4g}" for error in (*report.steps["error"], report.advice["mse"].iloc[-1])]
    markdown = html.unescape(re.sub("<[^>]*>", "", MarkdownIt().render(report.to_markdown())))
    latex = re.sub(r"\\(?=[_% ])|[{}]", "", report.to_latex()).replace(r"\textquotesingle", "'")
    for text in (markdown, latex):
        for expected in (report.verdict, *report.steps["text"][1:], *errors, *report.code.splitlines()):
            assert expected in text


@pytest.mark.parametrize("engine", ["pdflatex", "xelatex"])
def test_latex_compiles(report, engine, tmp_path):
    if not (shutil.which(engine) and shutil.which("pdftotext")):
        pytest.skip(f"{engine} and pdftotext are not both installed")
    report.to_latex(tmp_path / "report.tex")
    run = subprocess.run(
        [engine, "-interaction=nonstopmode", "report.tex"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert run.returncode == 0, run.stdout[-2000:]
    text = "".join(subprocess.check_output(["pdftotext", "report.pdf", "-"], cwd=tmp_path, text=True).split())
    assert all(name in text for name in ("<b>x</b>", "=1+1", "a|b", "$5%", "two\\nlines", "[U+1F600]"))
    assert "model=clean.collin.model(" in text
    assert "价格" in text or "[U+4EF7][U+683C]" in text


def test_excel(report, tmp_path):
    report.to_excel(tmp_path / "report.xlsx")
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    assert book.sheetnames == ["findings", *report.tables]
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}
    rows = {row[0].value: row for row in book["coefficients"]}
    assert {*map(str, NAMES), "kind[=2]"} <= set(rows)
    assert (rows["=1+1"][1].value, rows["=1+1"][3].value) == (None, "inf")
    close(rows["a|b"][1].value, report.tables["coefficients"]["ols_coef"]["a|b"], 1e-15)
    assert rows["a|b"][3].number_format == "#,##0.00"


def test_the_workbook_carries_the_recipe(report):
    report.to_excel(file := io.BytesIO())
    rows = list(openpyxl.load_workbook(file)["findings"].values)
    texts = [row[0] or "" for row in rows]
    assert texts[1] == report.verdict
    assert report.code in "\n".join(texts)
    top = texts.index("Recipe")
    steps = rows[top + 1 : top + 1 + len(report.steps)]
    assert [row[0] for row in steps] == [f"{i}. {text}" for i, text in report.steps["text"].items()]
    close([row[rows[top].index("Error (MSE)")] for row in steps], report.steps["error"], 1e-14)


def test_great_tables(report, lib):
    assert_names_are_text(report.to_gt("vif").as_raw_html())
    for name in report.tables:
        assert "b" not in Page(report.to_gt(name).as_raw_html()).tags
    assert "n/a" in Page(lib(correlated()).report("y").to_gt("coefficients").as_raw_html()).cells
    assert "None found" in lib(independent(30, "ab")).report().to_gt("dependencies").as_raw_html()
    with pytest.raises(CollinError, match="'summary', 'vif'"):
        report.to_gt("vifs")


@pytest.mark.parametrize(
    ("module", "call", "command"),
    [
        ("xlsxwriter", lambda report: report.to_excel("unwritten.xlsx"), "pip install xlsxwriter"),
        ("great_tables", lambda report: report.to_gt("vif"), "pip install great-tables"),
        ("matplotlib", lambda _: correlated().collin.plot.vif(), "pip install matplotlib"),
    ],
)
def test_a_missing_extra(report, module, call, command, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(CollinError, match=command):
        call(report)


def test_html_without_matplotlib(report, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    page = report.to_html()
    assert "<img" not in page
    assert "<svg" in page
    assert report._repr_html_() in page
