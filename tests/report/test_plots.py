"""The plots show the numbers of the tables, and draw names as they are."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

from frame_collinear import CollinError
from tests.data import correlated, independent
from tests.oracles import close
from tests.report.test_report import SHOWN, awkward

PLOTS = ["vdp", "vif", "ridge_path", "loocv", "influence", "corr", "coef", "importance"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def texts(ax):
    ax.figure.canvas.draw()
    return {text.get_text(): text for text in ax.findobj(Text)}


def test_each_plot_shows_its_table(each):
    frame = correlated(noise=0.1)
    plot, collin = each.make(frame).collin.plot, frame.collin
    close(plot.vdp(y="y").images[0].get_array(), collin.vdp(y="y").iloc[:, 2:], 1e-7)
    close(
        [bar.get_width() + 1 for bar in plot.vif(y="y").patches],
        sorted(collin.vif(y="y")["vif"], reverse=True),
    )
    curve, ax = collin.loocv("y"), plot.loocv("y")
    close(ax.lines[0].get_ydata(), curve["mse"])
    assert f"minimum: lambda = {curve['best'].idxmax():.3g}" in texts(ax)
    assert f"1-SE choice: lambda = {curve['best_1se'].idxmax():.3g}" in texts(ax)
    ax = plot.ridge_path("y")
    assert {f"chosen: {curve['best'].idxmax():.3g}", "x0", "x3"} <= set(texts(ax))
    close(
        sorted(line.get_ydata()[0] for line in ax.lines[1:5]),
        sorted(collin.ridge("y", 0)["coef_scaled"].iloc[1:]),
    )
    close(
        sorted(plot.influence(y="y").collections[0].get_offsets()[:, 1]),
        sorted(collin.influence("y")["cond_change"] + 1),
    )


@pytest.mark.parametrize("name", ["vdp", "vif", "ridge_path", "corr", "coef", "importance"])
@pytest.mark.filterwarnings("ignore:The columns are exactly dependent")
def test_names_are_drawn_as_they_are(name):
    drawn = texts(getattr(awkward().collin.plot, name)(y="y"))
    assert all(not drawn[label].get_parse_math() for label in SHOWN[:5] + SHOWN[6:9])
    assert "价格" in drawn or "[U+4EF7][U+683C]" in drawn


def rows_of(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_shares_and_coefficients_are_those_of_the_tables(each):
    frame = correlated(noise=0.1)
    plot, collin = each.make(frame).collin.plot, frame.collin
    ax, table = plot.importance("y"), collin.importance("y").sort_values("r2", ascending=False)
    assert rows_of(ax) == list(table.index)
    close([bar.get_width() for bar in ax.patches], table["r2"], 1e-7)
    close([line.get_xdata() for line in ax.lines], table[["r2_alone", "r2_last"]].T, 1e-7)

    ax = plot.coef("y", 2.0, 0.9, cov="hc1")
    terms = rows_of(ax)
    plain = collin.ols("y", level=0.9, cov="hc1").loc[terms].mul(frame[terms].std(ddof=0), axis=0)
    close(ax.lines[1].get_xdata(), plain["coef"], 1e-7)
    close(np.array(ax.collections[0].get_segments())[:, :, 0], plain[["ci_low", "ci_high"]], 1e-7)
    close(ax.lines[2].get_xdata(), collin.ridge("y", 2.0)["coef_scaled"][terms], 1e-7)


def test_correlations_are_ordered_so_that_groups_show(each):
    frame = independent(200, "abcdefgh").eval("h = a + 0.1 * h \n g = b + c + e + 0.1 * g")
    ax = each.make(frame).collin.plot.corr()
    names = rows_of(ax)
    close(ax.images[0].get_array(), frame[names].corr(), 1e-7)
    boxes = [names[round(box.get_x() + 0.5) :][: box.get_width()] for box in ax.patches]
    assert sorted(map(sorted, boxes)) == [list("ah"), list("bceg")]


def test_a_coefficient_that_is_not_estimable_is_not_drawn():
    with pytest.warns(UserWarning, match="exactly dependent"):
        ax = correlated().eval("copy = 2 * x0").collin.plot.coef("y")
    assert {name for name, x in zip(rows_of(ax), ax.lines[1].get_xdata(), strict=True) if np.isnan(x)} == {
        "x0",
        "copy",
    }
    assert "not estimable without a penalty" in texts(ax)


def test_the_small_changes_of_ordinary_rows_fill_the_influence_plot():
    ax = correlated(2_000).collin.plot.influence("y")
    assert np.ptp(ax.collections[0].get_offsets()[:, 1]) > 0.6 * np.ptp(ax.get_ylim())
    assert "none of them halves or doubles" in ax.get_title("left")


@pytest.mark.parametrize(
    ("options", "title"),
    [
        ({}, "Leave-one-out error"),
        ({"groups": "key"}, "Leave-one-group-out error"),
        ({"time": "key"}, "Forward error"),
    ],
)
def test_the_error_curve_names_its_kind(options, title):
    frame = correlated(60).assign(key=np.arange(60) // 3)
    assert frame.collin.model("y ~ x0 + x1", **options).plot.loocv().get_title("left").startswith(title)


@pytest.mark.filterwarnings("ignore:The best of these lambdas")
def test_a_separated_logistic_model_has_its_penalised_plots():
    frame = correlated(60).eval("y = 1.0 * (x0 > x0.median())")
    model = frame.collin.model("y", family="binomial")
    plot = model.plot
    ax, ridge = plot.loocv(lams=[0.1, 1, 10]), model.ridge(lam=1)["coef_scaled"]
    assert ax.get_title("left") == "Approximate leave-one-out deviance"
    close(ax.lines[0].get_ydata(), model.loocv(lams=[0.1, 1, 10])["deviance"], 1e-6)
    ax = plot.ridge_path(lams=[1, 10], lam=1)
    close(sorted(line.get_ydata()[0] for line in ax.lines[1:5]), sorted(ridge.iloc[1:]), 1e-6)
    ax = plot.coef(lam=1)
    close(ax.lines[2].get_xdata(), ridge[rows_of(ax)], 1e-6)
    assert "maximum likelihood: not estimable" in texts(ax)


def test_infinite_vifs_and_notable_rows_are_labelled():
    assert "inf (exact)" in texts(awkward().collin.plot.vif(y="y"))
    frame = independent(50, "ab").set_axis([f"${i}$" for i in range(50)])
    frame.loc["$11$"] = 300
    assert {"row $11$", "creates collinearity"} <= set(texts(frame.collin.plot.influence()))


@pytest.mark.filterwarnings("ignore::frame_collinear.CollinWarning")
@pytest.mark.parametrize("name", PLOTS)
@pytest.mark.parametrize(
    "frame",
    [
        correlated(12, 30),
        correlated(columns=1),
        correlated().assign(y=1.0),
        correlated().assign(x0=np.arange(40) == 3),
    ],
    ids=["wide", "one column", "constant target", "leverage one"],
)
def test_odd_frames_draw_on_the_given_axes(frame, name):
    ax = plt.subplots()[1]
    if name == "importance" and frame["y"].nunique() == 1:
        with pytest.raises(CollinError, match="no R² to split"):
            frame.collin.plot.importance("y", ax=ax)
        return
    assert getattr(frame.collin.plot, name)(y="y", ax=ax) is ax
    assert texts(ax)
    assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()
    assert len(plt.get_fignums()) == 1
