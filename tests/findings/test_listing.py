"""Neighbours can be alike through time, place, batches or sorting, and the report tells those apart."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from tests.data import independent
from tests.recipe.helpers import actions, check_promises, findings, steps, words

pytestmark = pytest.mark.filterwarnings("ignore::frame_collinear.CollinWarning")


def carried(values, share=0.85):
    return signal.lfilter([1], [1, -share], values)


def error_by_groups(frame, columns, groups):
    """The root of the mean squared error of real refits without each group."""
    x, y = np.column_stack([np.ones(len(frame)), frame[columns]]), frame["y"].to_numpy()
    errors = [
        y[groups == key]
        - x[groups == key] @ np.linalg.lstsq(x[groups != key], y[groups != key], rcond=None)[0]
        for key in np.unique(groups)
    ]
    return np.sqrt(np.square(np.concatenate(errors)).mean())


def test_places_are_held_out_in_stretches_and_not_forecast(each):
    frame = independent(200, ["latitude", "x", "e"]).apply(carried).eval("y = x + 2 * e").drop(columns="e")
    report = each.make(frame).collin.report("y")
    assert findings(report, "serial") == [("note", set())]
    assert "time" not in actions(report)
    expected = error_by_groups(frame, ["latitude", "x"], np.arange(200) // 20)
    assert f"10 stretches of rows held out whole, the typical error is {expected:.3g}" in words(report)


def test_a_short_table_without_a_clock_is_not_validated_forward():
    frame = independent(30, "x").eval("y = x").assign(y=lambda d: d.y + 3 * np.sin(np.arange(30) / 2.5))
    report = frame.collin.report("y")
    assert findings(report, "serial") == [("note", set())]
    assert actions(report) == []


def test_a_target_that_is_sorted_within_groups_is_no_series():
    frame = independent(300, "xe").eval("y = x + 2 * e").drop(columns="e")
    frame = frame.assign(arm=np.arange(300) // 100, rough=frame.y + independent(300, "abcd").d / 50)
    assert (
        findings(frame.sort_values(["arm", "rough"]).drop(columns="rough").collin.report("y"), "serial") == []
    )


def test_rows_that_are_sorted_by_a_leak_are_no_series_without_it():
    frame = (
        independent(400, "xe").eval("y = x + 2 * e").drop(columns="e").assign(high=lambda d: 1 * (d.y > 0))
    )
    report = frame.sort_values("high", kind="stable").collin.report("y")
    assert findings(report, "target_leak") == [("problem", {"high"})]
    assert findings(report, "serial") == []


def test_a_time_as_the_target_does_not_hide_that_the_columns_are_series():
    frame = independent(120, "abc").cumsum().assign(t=np.arange(1, 121))
    assert "neighbouring rows have like errors" in frame.collin.report("t").verdict


def test_pairs_of_rows_are_a_group_and_no_series():
    pair = np.arange(200) // 2
    frame = independent(200, "xe").assign(id=pair, y=lambda d: d.x + d.e / 3 + d.e.to_numpy()[pair] * 2)
    assert findings(frame.drop(columns="e").collin.report("y"), "serial") == [("note", {"id"})]


def test_a_measurement_of_each_unit_stands_in_for_its_missing_key():
    unit = np.random.default_rng(0).integers(30, size=600)
    traits = independent(30, ["wage", "rent", "size", "u"]).round(2).iloc[unit].reset_index(drop=True)
    frame = traits.assign(y=traits.u + independent(600, "e").e / 3).drop(columns="u")
    report = frame.collin.report("y")
    ((severity, (key,)),) = findings(report, "serial")
    expected = error_by_groups(frame, ["wage", "rent", "size"], frame[key].to_numpy())
    assert severity == "note"
    assert f"for a new one the typical error is {expected:.3g}" in report.verdict


def test_a_target_that_only_its_units_share_is_held_out_by_its_values():
    unit = np.random.default_rng(0).integers(30, size=300)
    frame = independent(30, "aby").round(4).iloc[unit].reset_index(drop=True).join(independent(300, "abx").x)
    assert "groups='y'" in frame.collin.report("y").code


def test_years_as_row_labels_are_the_time():
    frame = independent(60, "aby").cumsum().assign(rownames=np.arange(1946, 2006))
    assert "in the order of rownames" in words(frame.collin.report("y"))


def test_a_panel_that_is_forecast_is_also_measured_for_a_new_unit():
    noise = np.random.default_rng(0).normal(size=(30, 12)).cumsum(axis=1).ravel()
    frame = independent(360, "x").assign(firm=np.arange(360) // 12, year=2000 + np.arange(360) % 12)
    frame["y"] = frame.x + noise
    expected = error_by_groups(frame, ["x", "year"], frame.firm.to_numpy())
    assert f"and all rows scored, the typical error is {expected:.3g}" in words(frame.collin.report("y"))


def test_levels_that_nearly_coincide_are_found_although_the_adjusted_vif_is_small():
    random = np.random.default_rng(0)
    first, second = (pd.Series(random.choice(list("abcdef"), 2000)) for _ in range(2))
    second = second.mask(second == "a", "b").mask((first == "a") & (np.arange(2000) > 20), "a")
    frame = independent(2000, "y").assign(first=first, second=second)
    assert steps(frame.collin.report("y"))["max_vif"].max() < 10
    assert findings(frame.collin.report("y"), "near") == [("note", {"first", "second"})]


def test_of_nested_keys_the_coarser_is_named_if_it_holds_the_like_errors():
    family, random = np.arange(600) // 3, np.random.default_rng(1)
    effect = random.normal(size=20)[family // 10] + random.normal(size=200)[family] / 2
    frame = independent(600, "xy").assign(family_id=family, village_id=family // 10)
    frame = frame.assign(y=frame.y / 2 + effect).sample(frac=1, random_state=0)
    assert findings(frame.collin.report("y"), "serial") == [("note", {"village_id"})]


def test_a_curve_in_the_sorted_predictor_is_no_series_however_little_noise_it_has():
    frame = independent(500, "xe").eval("y = x**2 + e / 100").drop(columns="e").sort_values("x")
    assert findings(frame.collin.report("y"), "serial") == []


def drifting_panel():
    noise = np.random.default_rng(0).normal(size=(12, 30)).cumsum(axis=1).ravel()
    frame = independent(360, "x").assign(country=np.arange(360) // 30, year=1990 + np.arange(360) % 30)
    return frame.assign(country="c" + frame.country.astype(str), y=frame.x / 9 + noise)


def test_a_forecast_of_a_panel_is_compared_with_the_last_value_of_each_unit():
    frame = drifting_panel()
    changes = frame.groupby("country").y.diff()[frame.year >= 2005]
    expected = f"each country's last y has a typical error of only {np.sqrt((changes**2).mean()):.3g}"
    assert expected in words(frame.collin.report("y"))


def test_a_series_that_all_units_of_a_panel_share_is_no_unit():
    frame, shared = drifting_panel(), independent(30, "abc", seed=1)
    frame[["rate", "oil", "shock"]] = np.tile(shared, (12, 1))
    frame = frame.assign(y=frame.y + 2 * frame.shock, gold=frame.oil**3 % 1).drop(columns="shock")
    report = frame.collin.report("y")
    assert "time='year'" in report.code
    assert "groups=" not in words(report).replace("pass that column as groups=", "")


def test_a_flag_does_not_make_a_panel_of_a_series_with_a_few_repeated_dates():
    frame = independent(120, "xe").assign(date=pd.date_range("2020-01-01", periods=120), special=0)
    frame.loc[[30, 60], "date"] -= pd.Timedelta(days=1)
    frame.loc[[30, 60], "special"] = 1
    text = words(frame.assign(y=frame.e.cumsum()).drop(columns="e").collin.report("y"))
    assert "in the order of date)" in text


def test_a_level_that_stands_for_none_does_not_make_a_key_group_the_rows():
    frame = independent(200, "xy").assign(theme=[f"theme {i // 2}" for i in range(200)])
    frame.loc[140:, ["theme"]], frame.loc[140:, "y"] = None, frame.y[140:] + 2
    assert "same theme" not in words(frame.sample(frac=1, random_state=0).collin.report("y"))


def test_a_state_that_lasts_within_the_units_of_a_panel_is_also_measured_in_forecasts():
    frame = independent(1200, "x").assign(
        state=[f"s{i // 40}" for i in range(1200)], year=1980 + np.arange(1200) % 40
    )
    frame["law"] = 1 * (frame.year > np.repeat(np.random.default_rng(1).integers(1985, 2030, 30), 40))
    assert "in forecasts the typical error is" in frame.collin.report("law").verdict


def test_a_text_key_with_two_rows_a_subject_is_held_out_whole(each):
    frame = independent(300, "ab").assign(code=[f"S-{i}" for i in np.arange(300) % 180])
    frame["y"] = np.random.default_rng(1).integers(0, 2, 180)[np.arange(300) % 180]
    assert "groups='code'" in each.make(frame).collin.report("y").code


def test_a_target_that_comes_in_batches_is_not_taken_for_a_sorted_one():
    batches = np.random.default_rng(1).integers(0, 8, 40)
    frame = independent(800, "ab").assign(y=np.repeat(batches, 20)).eval("a = a + y / 3")
    assert "eighbouring rows have like errors" in frame.collin.report("y").verdict


def test_the_error_for_a_new_unit_is_given_when_units_have_terms():
    frame = independent(120, "xy").assign(dog=np.tile(list("abcdefgh"), 15))
    frame["y"] += frame.x + 3 * np.tile(np.random.default_rng(1).normal(size=8), 15)
    expected = error_by_groups(frame, ["x"], frame.dog.to_numpy())
    assert f"each dog held out whole, the typical error is {expected:.3g}" in words(frame.collin.report("y"))


def test_a_table_of_frequencies_that_was_expanded_into_cases_is_no_series():
    cells = pd.MultiIndex.from_product([["n", "y"], ["f", "m"], ["1st", "2nd", "3rd"], ["adult", "child"]])
    cells = cells.to_frame(index=False, name=["y", "sex", "deck", "age"]).sort_values(["deck", "age", "sex"])
    frame = cells.loc[cells.index.repeat(np.random.default_rng(0).integers(5, 90, 24))].reset_index(drop=True)
    assert findings(frame.collin.report("y"), "serial") == []


def test_a_forecast_is_compared_with_leave_one_out_and_the_mean_on_the_same_rows():
    frame = independent(40, "xze", seed=2).assign(year=np.arange(1980, 2020))
    frame["x"] = frame.x.cumsum()
    frame["y"] = 2 * frame.x + frame.pop("e") * np.where(frame.year < 2000, 0.3, 1.5)
    x, y = np.column_stack([np.ones(40), frame[["x", "z", "year"]]]), frame.y.to_numpy()

    def typical(known, columns=4):
        fits = [
            x[i, :columns] @ np.linalg.lstsq(x[known(i), :columns], y[known(i)], rcond=None)[0]
            for i in range(20, 40)
        ]
        return f"{np.sqrt(np.square(y[20:] - fits).mean()):.3g}"

    rows = np.arange(40)
    forward, of_the_mean = (typical(lambda i: rows < i, columns) for columns in (4, 1))
    between = typical(lambda i: rows != i)
    expected = f"is {forward}, against {between} on the same rows and {of_the_mean} for the mean"
    assert expected in words(frame.collin.report("y"))


def test_columns_that_all_grow_may_be_a_series_although_the_table_is_short_and_in_order():
    z = independent(20, "abe")
    frame = np.exp(z[["a", "b"]] / 2).cumsum()
    frame["y"] = 3 * frame.a + 3 * frame.b + z.e / 2
    assert frame.y.is_monotonic_increasing
    assert "The error above is that of filling in one row between others" in words(frame.collin.report("y"))


def test_runs_of_the_target_alone_do_not_make_units():
    y = np.random.default_rng(0).permutation(30).repeat(20)
    frame = independent(600, "ab").assign(y=y).eval("a = a + y / 9")
    assert "groups=" not in frame.collin.report("y").code
    assert "groups='y'" in frame.assign(soil=y % 3).collin.report("y").code


def test_dummies_of_seasons_recur_and_so_serve_a_forecast():
    frame = independent(144, "xe").assign(t=np.arange(144))
    frame = frame.eval("q1 = 1 * (t % 4 == 0)").eval("q2 = 1 * (t % 4 == 1)").eval("half = q1 + q2")
    frame["y"] = frame.pop("e").cumsum() + frame.x
    report = frame.assign(
        year=2000 + frame.t // 4, quarter=frame.t % 4, q3=1 * (frame.t % 4 == 2)
    ).collin.report("y")
    assert "time" in actions(report)
    assert "cannot serve a forecast" not in words(report)


def test_shuffled_dates_that_are_still_text_are_parsed_by_the_script(each, request):
    frame = independent(200, "xe").assign(date=pd.date_range("2020-01-01", periods=200))
    frame = (
        frame.assign(y=frame.x + frame.pop("e").cumsum())
        .sample(frac=1, random_state=0)
        .reset_index(drop=True)
    )
    native = each.make(frame.assign(date=frame.date.dt.strftime("%Y-%m-%d")))
    report = native.collin.report("y")
    assert actions(report) == ["time"]
    assert steps(report)["error"][1] == pytest.approx(
        frame.collin.model("y", time="date").loocv(lams=[0])["mse"].item()
    )
    if not request.config.getoption("--on-cpu"):  # the stand-in for the device cannot parse dates
        check_promises(report, native)


def test_what_a_key_is_worth_as_a_categorical_is_told():
    frame = independent(180, "xy").assign(block=np.arange(180) // 4 + 1)
    frame["y"] += frame.x + 2 * np.random.default_rng(1).normal(size=45).repeat(4)
    error = (
        frame.astype({"block": "category"})
        .collin.loocv("y", columns=["x", "block"], lams=[0.01])["mse"]
        .item()
    )
    assert f"add it as a categorical: the typical error is then about {np.sqrt(error):.3g}" in words(
        frame.collin.report("y")
    )
