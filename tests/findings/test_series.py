"""Rows in time order are found with no option, and rows that are merely sorted are not."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from benchmarks import conclusions
from tests.data import independent
from tests.libraries import to_pandas
from tests.recipe.helpers import actions, check_promises, findings, steps, words

pytestmark = pytest.mark.filterwarnings("ignore::frame_collinear.CollinWarning")


@pytest.mark.parametrize("seed", range(5))
def test_drifting_series_are_found_and_sorted_rows_are_not(seed):
    assert conclusions.time_findings(conclusions.drifting(seed)) == {"serial", "trend"}
    for order in conclusions.ORDERS:
        assert not conclusions.time_findings(conclusions.independent_rows(seed, order))


def test_the_recipe_validates_forward(each):
    frame = conclusions.drifting(0)
    native = each.make(frame)
    report = native.collin.report("y")
    table = steps(report)
    assert actions(report)[0] == "time"
    forward = frame.collin.model("y", time=np.arange(len(frame))).loocv(lams=[0])["mse"].item()
    assert table["error"].iloc[1] == pytest.approx(forward)
    assert forward > 2 * table["error"].iloc[0]
    check_promises(report, native)


@pytest.mark.parametrize("library", ["pandas", "polars", "polars-lazy", "dask"])
def test_the_option_of_differences_runs_and_gives_its_figures(library):
    from tests.libraries import Library

    frame = conclusions.drifting(1)
    native = Library(library).make(frame)
    option = to_pandas(native.collin.report("y").advice).set_index("action").loc["difference"]
    changes = to_pandas(eval(option["code"], {"df": native}))
    np.testing.assert_allclose(changes, frame.diff())
    assert option["max_vif"] == pytest.approx(frame.diff().collin.vif("y")["vif"].max())


@pytest.mark.parametrize("place", ["column", "index", "unnamed index"])
def test_dates_give_the_order_of_a_shuffled_frame(place):
    frame = conclusions.drifting(2).assign(day=pd.date_range("2020-01-01", periods=160))
    expected = steps(frame.drop(columns="day").collin.report("y"))["error"]
    frame = frame.sample(frac=1, random_state=0)
    if place != "column":
        frame = frame.set_index("day").rename_axis("day" if place == "index" else None)
    report = frame.collin.report("y")
    np.testing.assert_allclose(steps(report)["error"], expected, rtol=1e-5)
    check_promises(report, frame)


def test_a_panel_is_followed_within_its_units():
    noise = np.random.default_rng(0).normal(size=(30, 12)).cumsum(axis=1)
    frame = independent(360, "x").assign(
        firm=np.repeat([f"f{i}" for i in range(30)], 12), year=np.tile(np.arange(2020, 2008, -1), 30)
    )
    report = frame.assign(y=frame["x"] + noise.ravel()).collin.report("y")
    assert "in the order of year within firm" in words(report)
    assert "time='year'" in report.code


def test_cases_that_stand_before_controls_are_no_series():
    frame = conclusions.drifting(0).assign(y=np.arange(160) < 70)
    assert not conclusions.time_findings(frame)


def test_runs_of_a_group_are_no_series():
    shop = np.repeat(np.arange(12), 25)
    frame = independent(300, "xy").assign(shop_id=shop).eval("y = y + x + 2 * sin(3 * shop_id)")
    report = frame.collin.report("y")
    assert findings(report, "serial") == [("note", {"shop_id"})]
    assert actions(report) == []


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y %H:%M"])
@pytest.mark.parametrize("direction", [1, -1])
def test_dates_that_are_text_tell_which_way_is_forward(each, form, direction):
    frame = conclusions.drifting(2)
    expected = steps(frame.collin.report("y"))["error"].tolist()
    frame = frame.assign(day=pd.date_range("2020-11-01", periods=160).strftime(form))
    native = each.make(frame.iloc[::direction].reset_index(drop=True))
    report = native.collin.report("y")
    assert steps(report)["error"].tolist() == pytest.approx(expected)
    check_promises(report, native)


def test_shuffled_dates_that_are_text_show_the_series_and_the_way_out():
    frame = conclusions.drifting(2).assign(day=pd.date_range("2020-11-01", periods=160).astype(str))
    report = frame.sample(frac=1, random_state=0).collin.report("y")
    assert findings(report, "serial") == [("problem", {"day"})]
    assert "day is text: parse it" in words(report)


def test_a_few_rows_without_a_date_do_not_hide_the_series():
    frame = conclusions.drifting(2).assign(day=pd.date_range("2020-11-01", periods=160))
    frame.loc[[5, 70], "day"] = pd.NaT
    assert findings(frame.sample(frac=1, random_state=0).collin.report("y"), "serial") == [
        ("problem", {"day"})
    ]


def test_an_honest_trend_is_no_finding_but_its_error_is_not_that_of_a_forecast():
    frame = independent(80, "xe").assign(year=np.arange(1940, 2020), x=lambda d: d.x.cumsum())
    report = frame.eval("y = 5 * x + e").drop(columns="e").collin.report("y")
    assert findings(report, "serial") == findings(report, "trend") == []
    assert "To judge forecasts, pass time='year'" in words(report)


def test_years_and_months_make_no_panel():
    frame = independent(144, "xy").assign(year=2000 + np.arange(144) // 12, month=np.arange(144) % 12 + 1)
    assert "panel" not in words(frame.collin.report("y"))


def test_batches_that_are_numbered_in_order_are_groups():
    frame, lot = independent(96, "xe"), np.arange(96) // 12
    report = frame[["x"]].assign(lot=lot, y=3 * np.sin(2.5 * lot) + frame.e).collin.report("y")
    assert findings(report, "serial") == [("note", {"lot"})]


def test_like_errors_that_only_a_leak_leaves_are_no_finding():
    frame = np.exp(3 + independent(400, "abc")).round(2).assign(day=pd.date_range("2020-01-01", periods=400))
    report = frame.assign(y=frame.a + frame.b + 0.5 * (np.arange(400) % 40 < 10)).collin.report("y")
    assert findings(report, "target_leak") == [("problem", {"a", "b"})]
    assert findings(report, "serial") == []


def test_rows_that_are_sorted_by_a_duration_as_the_target_are_no_series():
    frame = independent(200, "xe").eval("time = exp(x / 3 + e)").drop(columns="e").sort_values("time")
    report = frame.collin.report("time")
    assert findings(report, "serial") == []
    assert "time" not in actions(report)


@pytest.mark.parametrize(("carried", "severity"), [(0.0, "note"), (0.7, "problem")])
def test_a_panel_is_a_series_only_if_its_errors_are_alike_beyond_each_units_level(carried, severity):
    frame = independent(600, "xe").assign(firm=np.arange(600) // 10, year=2000 + np.arange(600) % 10)
    errors = frame.groupby("firm").e.transform(lambda e: signal.lfilter([1], [1, -carried], e))
    report = (
        frame.assign(y=frame.x + 2 * np.sin(2.5 * frame.firm) + errors).drop(columns="e").collin.report("y")
    )
    assert [own for own, _ in findings(report, "serial")] == [severity]
    assert ("time" in actions(report)) == bool(carried)
