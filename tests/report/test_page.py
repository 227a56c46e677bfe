"""The HTML page: its order, its style, and pictures that show the numbers of independent calculations."""

import re
import runpy
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm

from frame_collinear import CollinWarning
from frame_collinear._report.page.scales import Scale
from tests import data
from tests.data import correlated, independent
from tests.oracles import close


def parsed(report):
    """The report's elements. A strict parser is used, so any tag that is not closed is an error."""
    return ElementTree.fromstring(report._repr_html_().partition("</style>")[2])


def text(element):
    return "".join(element.itertext())


def charts(report, kind):
    """The charts of the first finding of a kind, by the names of their classes."""
    headline = next(each.headline for each in report._review.findings if each.kind == kind)
    return {type(each.chart).__name__: each.chart for each in report._review.pictures.of_findings[headline]}


def pairs(chart):
    return {frozenset((chart.names[tie.first], chart.names[tie.second])) for tie in chart.ties}


def with_a_total(noise):
    frame = independent(200, ["a", "b", "c", "other", "total", "y"])
    frame["total"] = frame["a"] + frame["b"] + frame["c"] + noise * frame["total"]
    frame["y"] += frame["a"] - frame["other"]
    return frame


def vifs(x):
    return pd.Series(np.linalg.inv(x.corr()).diagonal(), x.columns)


def test_the_page_is_in_the_order_of_reading(lib):
    report = lib(with_a_total(0.05)).report("y")
    page = parsed(report)
    assert text(page.find("p")) == report.verdict
    assert [text(each).split()[0] for each in page.iter("h2")] == [
        "Recipe",
        "Problems",
        "Alternatives",
        "Tables",
    ]
    assert report.code in [text(each) for each in page.iter("pre")]
    folded = page.findall("section/details")
    assert len(folded) == len(report.tables)
    assert not any("open" in each.attrib for each in folded)


def test_no_style_leaks_out():
    style = correlated().collin.report("y")._repr_html_().partition("</style>")[0].removeprefix("<style>")
    selectors = re.findall(r"([^{}]+)\{", re.sub(r"@media[^{]*\{|:where\(.*?\)\)", "", style))
    assert len(selectors) > 50
    assert all(each.strip().startswith(".collin-report") for rule in selectors for each in rule.split(","))


def test_names_and_levels_are_text_in_the_pictures():
    name, level = '"><svg onload="x()">&amp;', "</td><script>$x$"
    frame = with_a_total(0.05).rename(columns={"total": name}).assign(g=[level, "b"] * 100)
    page = parsed(frame.assign(h=frame["g"] + "!").collin.report("y"))
    assert not any(each.tag == "script" or "onload" in each.attrib for each in page.iter())
    figures = [text(each) for each in page.iter("figure")]
    assert sum(name in each for each in figures) >= 3
    assert any(level in each for each in figures)


def test_a_near_group_shows_its_ties_its_vifs_and_its_rows(lib):
    frame = with_a_total(0.05)
    found = charts(lib(frame).report("y"), "near")
    bars, cloud = found["Vifs"], found["Scatter"]
    assert pairs(bars) == {frozenset(("total", part)) for part in "abc"}
    close(bars.series["VIF"], vifs(frame.drop(columns="y"))[bars.names], 1e-8)
    close(cloud.y, frame["total"])
    close(cloud.x, sm.OLS(frame["total"], sm.add_constant(frame[list("abc")])).fit().fittedvalues, 1e-8)


def test_an_exact_sum_is_tied_to_its_parts(lib):
    ties = charts(lib(with_a_total(0.0)).report("y"), "exact")["Ties"]
    assert pairs(ties) == {frozenset(("total", part)) for part in "abc"}
    assert (ties.names[0], ties.remarks) == ("total", ["dropped in step 1", "stays", "stays", "stays"])


def test_a_recoding_is_a_table_of_counts(lib):
    frame = independent(90, "ay").assign(size=["s", "m", "l", "m", "m", "s"] * 15)
    frame["big"] = frame["size"].map({"s": "no", "m": "no", "l": "yes"})
    counts = charts(lib(frame).report("y"), "exact")["Counts"]
    expected = pd.crosstab(frame[counts.down], frame[counts.across])
    assert (
        counts.counts.tolist() == expected.loc[counts.down_levels, counts.across_levels].to_numpy().tolist()
    )


def test_before_and_after_are_real_refits(lib):
    frame = data.consumption()
    report = lib(frame).report("c")
    bars, coefficients = (each.chart for each in report._review.pictures.of_recipe)
    everything = frame.drop(columns="c")
    kept = everything[[name for name in everything if name in report._review.recipe.end.predictors]]
    assert kept.shape[1] < everything.shape[1]
    models = zip((everything, kept), bars.series.values(), coefficients.series.values(), strict=True)
    for x, shown_vifs, intervals in models:
        np.testing.assert_allclose(shown_vifs, vifs(x).reindex(bars.names), 1e-7)
        fit = sm.OLS(frame["c"], sm.add_constant(x / x.std(ddof=0))).fit()
        expected = pd.concat([fit.params, fit.conf_int()], axis=1).reindex(coefficients.names)
        np.testing.assert_allclose([each[:3] for each in intervals], expected, 1e-7)


def test_after_ridge_the_largest_vif_is_that_of_the_steps():
    frame = correlated(60, 40, noise=0.3)
    frame["y"] += np.random.default_rng(1).normal(0, 20, 60)
    report = frame.collin.report("y", keep=list(frame.columns[:-1]))
    assert report.steps["action"].tolist() == ["start", "ridge"]
    shown = report._review.pictures.of_recipe[0].chart.series.values()
    close([each.max() for each in shown], report.steps["max_vif"])


def test_a_bar_ends_in_the_band_of_its_vif():
    frame = data.published("bodyfat")
    frame = frame.assign(noise=np.cos(np.arange(len(frame)) ** 2))
    report = frame.collin.report(max_vif=300, keep=list(frame))
    figure = next(parsed(report).iter("figure"))
    rectangles = [(each.get("class"), each) for each in figure.iter("rect")]
    limit = next(float(each.get("x")[:-1]) for kind, each in rectangles if kind == "band high")
    widths = np.array([float(each.get("width")[:-1]) for kind, each in rectangles if kind == "later"])
    np.testing.assert_allclose(widths / limit, np.log(np.sort(vifs(frame))[::-1]) / np.log(300), atol=0.01)


def test_a_leak_is_drawn_and_its_false_error_is_not_the_baseline():
    frame = independent(2000, "aby")
    frame["y"] += frame["a"]
    report = frame.assign(raw=np.exp(frame["y"])).collin.report("y")
    cloud = charts(report, "target_leak")["Scatter"]
    close(np.log(cloud.x), cloud.y, 1e-9)
    assert len(cloud.y) < 350
    assert (cloud.y.min(), cloud.y.max()) == (frame["y"].min(), frame["y"].max())
    tiles = [text(each) for each in parsed(report).findall(".//div[@class='tile']")]
    assert f"Typical error{np.sqrt(report.steps['error'].iloc[-1]):.3g}" in tiles


def test_gaps_are_shares_of_all_rows():
    frame = independent(100, "abcy")
    frame.loc[:19, "a"] = frame.loc[15:24, "b"] = np.nan
    with pytest.warns(CollinWarning):
        bars = charts(frame.collin.report("y"), "rows_lost")["Shares"]
    assert dict(zip(bars.names, bars.shares, strict=True)) == {"(any column)": 0.25, "a": 0.2, "b": 0.1}


def test_a_series_shows_its_errors():
    frame = (independent(160, "abcdey") + 0.3).cumsum()
    report = frame.collin.report("y")
    errors = sm.OLS(frame["y"], sm.add_constant(frame.drop(columns="y"))).fit().resid
    close(charts(report, "serial")["Lines"].curves[0], errors[1:], 1e-5)
    assert len(charts(report, "trend")["Lines"].curves) == 5


def test_a_wide_frame_shows_the_best_lambda():
    frame = correlated(30, 60, noise=0.3)
    frame["y"] += np.random.default_rng(1).normal(0, 20, 30)
    line = charts(frame.collin.report("y"), "wide")["Lines"]
    with pytest.warns(CollinWarning, match="leverage 1"):
        curve = frame.collin.loocv("y")
    close(line.curves[0][line.marked], curve["mse"].min())


def test_the_page_of_a_file_outlives_the_file(tmp_path):
    frame, path = pl.DataFrame(with_a_total(0.05).to_dict("list")), tmp_path / "rows.parquet"
    frame.write_parquet(path)
    report = pl.scan_parquet(path).collin.model("y", cov="hc3").report()  # robust intervals read the rows
    path.unlink()
    expected = frame.collin.model("y", cov="hc3").report()
    shown = [[text(each) for each in parsed(one).iter("figure")] for one in (report, expected)]
    assert len(shown[0]) == 4
    assert shown[0] == shown[1]


def test_many_findings_are_folded():
    frame = independent(300, [f"x{i}" for i in range(60)])
    frame.iloc[:, 30:] = frame.iloc[:, :30].to_numpy() + 0.05 * frame.iloc[:, 30:]
    page = parsed(frame.collin.report())
    assert (len(page.findall("section/article")), len(page.findall("section/details/article"))) == (8, 22)


@pytest.mark.parametrize(
    "arguments",
    [
        {"y": "y ~ a * b + c + total + C(g)"},
        {"y": "y ~ 0 + C(g) + a + b + c + total"},
        {"y": "y", "absorb": "g", "cov": "hc1"},
        {"y": "y", "groups": "g", "weights": "w"},
        {"y": "w", "family": "poisson"},
    ],
    ids=str,
)
def test_every_kind_of_model_has_a_page(lib, arguments):
    frame = with_a_total(0.05).assign(g=list("pqrst") * 40, w=np.arange(200) ** 2 % 7 + 1)
    page = parsed(lib(frame).model(**arguments).report())
    assert {"Coefficients", "Ties and variance inflation"} <= {text(each) for each in page.iter("h4")}
    assert not re.search(r"\bnan\b", ElementTree.tostring(page, encoding="unicode"))


@pytest.mark.parametrize("values", [[0, 0], [5, 5], [-3e-9, 8e-9], [1e9, 1e9 + 1], [-4e12, 1], [1990, 2024]])
def test_the_labels_of_an_axis_are_its_values(values):
    scale = Scale.around(np.array(values, dtype=float))
    ticks = scale.ticks()
    assert 2 <= len(ticks) <= 6
    for tick, label in ticks.items():
        assert scale.low <= tick <= scale.high
        close(float(label.replace("−", "-").replace("k", "e3").replace("M", "e6")), tick, 1e-11)


def test_the_example_writes_the_page(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)  # the plots take most of the time
    monkeypatch.setattr(sys, "argv", ["report_picture.py", str(tmp_path / "report.html")])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "report_picture.py"))
    assert "s1, s2, s3" in (tmp_path / "report.html").read_text(encoding="utf-8")
