"""The plots show the numbers of the tables, and draw names as they are."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

from tests.data import correlated, independent
from tests.oracles import close
from tests.report.test_report import SHOWN, awkward

PLOTS = ["vdp", "vif", "ridge_path", "loocv", "influence"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def texts(ax):
    ax.figure.canvas.draw()
    return {text.get_text(): text for text in ax.findobj(Text)}


def test_each_plot_shows_its_table(lib):
    frame = correlated(noise=0.1)
    plot, collin = lib.make(frame).collin.plot, frame.collin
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


@pytest.mark.parametrize("name", ["vdp", "vif", "ridge_path"])
def test_names_are_drawn_as_they_are(name):
    drawn = texts(getattr(awkward().collin.plot, name)(y="y"))
    assert all(not drawn[label].get_parse_math() for label in SHOWN[:5] + SHOWN[6:9])
    assert "价格" in drawn or "[U+4EF7][U+683C]" in drawn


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
    assert getattr(frame.collin.plot, name)(y="y", ax=ax) is ax
    assert texts(ax)
    assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()
    assert len(plt.get_fignums()) == 1
