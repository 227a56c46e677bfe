"""Numbers that are labels, and rows that come in groups."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import LeaveOneGroupOut, LeaveOneOut, cross_val_predict

from tests.data import independent
from tests.libraries import to_pandas
from tests.recipe.helpers import actions, check_promises, findings, run_script, steps, words

pytestmark = pytest.mark.filterwarnings("ignore::frame_collinear.CollinWarning")


def refitted_error(x, y, groups=None):
    folds = LeaveOneOut() if groups is None else LeaveOneGroupOut()
    return np.mean(np.square(y - cross_val_predict(LinearRegression(), x, y, groups=groups, cv=folds)))


def in_units(name, units, rows_each):
    """Rows in runs, whose target has an effect of the unit that does not follow the unit's number."""
    unit = np.repeat(np.arange(1, units + 1), rows_each)
    frame = independent(len(unit), "xe")
    return frame[["x"]].assign(**{name: unit}, y=frame.x + 3 * np.sin(2.5 * unit) + frame.e)


def test_a_label_of_few_values_becomes_a_categorical(each):
    frame = in_units("block", 6, 10).sample(frac=1, random_state=0).reset_index(drop=True)
    native = each.make(frame)
    report = native.collin.report("y")
    assert actions(report) == ["identifier"]
    assert "make block a categorical" in report.verdict.lower()
    dummies = pd.get_dummies(frame[["x", "block"]], columns=["block"], drop_first=True)
    assert steps(report)["error"].iloc[-1] == pytest.approx(refitted_error(dummies, frame.y))
    made = check_promises(report, native)
    assert actions(made["clean"].collin.report("y")) == []


def test_a_label_with_gaps_keeps_them_and_new_rows_are_predicted(each):
    frame = in_units("site", 5, 12).astype({"site": float})
    frame.loc[[3, 40], "site"] = np.nan
    report = each.make(frame).collin.report("y")
    assert steps(report)["rows"].tolist() == [58, 58]
    fit = run_script(report, each.make(frame))["fit"]
    new = frame.iloc[[0, 20, 59]].astype({"site": int}).reset_index(drop=True)
    whole = to_pandas(fit.predict(report.apply())).to_numpy()[[0, 20, 59]]
    assert to_pandas(fit.predict(report.apply(each.make(new)))).to_numpy() == pytest.approx(whole)


def test_a_label_stays_a_number_in_keep_and_in_a_formula():
    frame = in_units("block", 6, 10)
    assert "identifier" not in actions(frame.collin.report("y", keep=["block"]))
    report = frame.collin.report("y ~ x + block")
    assert "identifier" not in actions(report)
    assert "block has a slope although it looks like a label" in report.verdict


@pytest.mark.parametrize("name", ["firm", "tray", "dcode"])
def test_a_label_of_many_values_is_left_out_and_its_groups_are_measured(each, name):
    frame = in_units(name, 24, 5)
    frame["x"] += np.cos(frame[name])
    report = each.make(frame).collin.report("y")
    assert f"Left out: {name} (identifier)" in words(report)
    assert findings(report, "serial") == [("note", {name})]
    by_row, by_group = (
        refitted_error(frame[["x"]], frame.y, groups) ** 0.5 for groups in (None, frame[name])
    )
    assert f"the typical error is {by_group:.3g}, against {by_row:.3g}" in words(report)


@pytest.mark.parametrize(
    ("name", "effect"), [("dose", 0.0), ("age", 0.0), ("level", 2.0), ("week", 0.0)], ids=str
)
def test_a_quantity_in_runs_is_no_label(name, effect):
    frame = independent(120, "xy").assign(**{name: np.repeat(np.arange(1, 21), 6)})
    report = frame.assign(y=frame.y + effect * frame[name]).collin.report("y")
    assert findings(report, "identifier") == []


def test_years_of_schooling_are_no_school():
    frame = independent(300, "xy").assign(school=np.random.default_rng(0).binomial(18, 0.7, 300))
    assert findings(frame.collin.report("y"), "identifier") == []


@pytest.mark.parametrize("as_text", [False, True])
def test_a_trait_of_the_units_is_validated_by_whole_units(each, as_text):
    traits = independent(30, "wy").eval("y = y + w")
    frame = (
        traits.loc[traits.index.repeat(4)].reset_index(names="patient").assign(x=independent(120, "x", 1).x)
    )
    groups = frame.patient
    native = each.make(frame.assign(patient="p" + groups.astype(str)) if as_text else frame)
    report = native.collin.report("y")
    assert "y is the same in all rows of each patient" in report.verdict
    assert "groups='patient', cluster='patient'" in " ".join(report.code.split())
    assert steps(report)["error"].iloc[0] == pytest.approx(refitted_error(frame[["w", "x"]], frame.y, groups))
    check_promises(report, native)


def test_a_month_gets_its_own_effects_only_if_the_seasons_matter():
    frame = independent(144, "xe").assign(month=np.arange(144) % 12 + 1).sample(frac=1, random_state=0)
    seasonal = frame.eval("y = x + 3 * cos(month * 0.5236) + e").drop(columns="e")
    assert "make month a categorical" in seasonal.collin.report("y").verdict.lower()
    assert actions(frame.eval("y = x + 0.5 * month + e").drop(columns="e").collin.report("y")) == []


def test_a_lone_gap_in_text_costs_its_row_and_forces_no_ridge(each):
    frame = independent(200, "xy").assign(kind=np.tile(["a", "b"], 100))
    frame.loc[7, "kind"] = None
    table = steps(each.make(frame).collin.report("y"))
    assert table[["rows", "lam"]].values.tolist() == [[199, 0]]


def test_the_verdict_says_why_a_level_of_one_row_needs_ridge():
    frame = independent(60, "xe").eval("y = x + e").assign(kind=["rare", *np.tile(["a", "b"], 30)[1:]])
    assert "ridge (since kind has a level of one row)" in frame.drop(columns="e").collin.report("y").verdict


def test_bands_that_mostly_look_like_numbers_are_a_categorical(each):
    frame = independent(200, "xy").assign(children=np.tile(["0", "1", "2", "3+"], 50))
    report = each.make(frame).collin.report("y")
    assert findings(report, "not_checked") == []
    assert steps(report)["terms"].tolist() == [5]


def test_a_key_with_gaps_is_still_named_in_the_verdict():
    frame = in_units("firm", 24, 5).astype({"firm": float})
    frame.loc[[3, 50], "firm"] = np.nan
    assert "rows with the same firm are alike" in frame.collin.report("y").verdict


def test_a_count_or_a_measurement_with_the_name_of_a_unit_is_no_label():
    frame = independent(400, "xy")
    stays = np.random.default_rng(0).poisson(0.4, 400)
    frame = frame.assign(hospital=stays, city=(22 + 3 * frame.x + frame.y).round())
    assert findings(frame.collin.report("y"), "identifier") == []


def test_lists_of_numbers_are_labels_and_no_misread_numbers():
    frame = independent(90, "ay").assign(lines=["1, 5, 8", "2, 3", "1, 4"] * 30)
    assert "'lines'" in frame.collin.report("y").code


@pytest.mark.parametrize(("name", "is_key"), [("caseid_old", True), ("school", True), ("amount_paid", False)])
def test_numbers_that_all_differ_are_a_key_only_under_a_name_that_can_be_one(name, is_key):
    frame = independent(120, "ay").assign(**{name: np.random.default_rng(1).integers(5, 90, 120).cumsum()})
    assert (f"Left out: {name} (identifier)" in str(frame.collin.report("y"))) == is_key
