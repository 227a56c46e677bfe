"""Signs that only ask the reader to check: each is named when it is there, and not on a sound table."""

import numpy as np
import pandas as pd
import pytest

from tests.data import independent

pytestmark = pytest.mark.filterwarnings("ignore::frame_collinear.CollinWarning")
ROWS = 200
FIRST, HALF = np.arange(ROWS) == 0, np.arange(ROWS) >= ROWS // 2

SIGNS = {
    "if -999 in a marks a gap": lambda d: d.assign(a=d.a.mask(d.b > 1.5, -999)),
    "row 0 has a wild value of a": lambda d: d.assign(a=d.a.mask(FIRST, 5e4)),
    "check row 0, which alone makes 9": lambda d: d.assign(y=d.y.mask(FIRST, 90)),
    "check that c is no total or index that includes y": lambda d: d.assign(
        c=d.a + d.b + 0.9 * d.e + d.c / 7, y=d.e
    ),
    "check that c, which equals y in 6": lambda d: d.assign(c=d.y.mask(np.arange(ROWS) % 3 == 0, d.c)),
    "a and b, which add up with y to about 100, are known beforehand (without them": lambda d: d.assign(
        a=30 + 5 * d.a, b=40 + 5 * d.b, y=29 - 5 * d.a - 5 * d.b + d.e / 2
    ),
    "check that c, which tells where y is 0": lambda d: d.assign(y=d.y * (d.c > 0), c=1 * (d.c > 0)),
    "check that c, which tells whether y is over": lambda d: d.assign(y=d.y.round(), c=1 * (d.y > 0.2)),
    "if 0 in y marks a gap": lambda d: d.assign(y=(d.y + 20).mask(d.c > 1.3, 0)),
    "y only numbers the rows": lambda d: d.assign(y=np.arange(1, ROWS + 1)),
    "c counts the rows, so drop it unless": lambda d: d.assign(
        c=np.arange(ROWS), y=d.y + np.arange(ROWS) / 50
    ),
    "model each level apart": lambda d: d.assign(
        unit=np.where(d.c > 0, "count", "rate"), y=d.y * 1e6 ** (d.c > 0)
    ),
    "pass it as weights='Freq'": lambda d: d.assign(Freq=np.ceil(d.c**2)),
    "y marks one stretch of rows": lambda d: d.assign(a=d.a.cumsum(), b=d.b.cumsum(), y=HALF),
}


def sound():
    return independent(ROWS, "abce").eval("y = a + b + e")


@pytest.mark.parametrize("clause", SIGNS)
def test_the_verdict_names_a_sign(each, clause):
    frame = SIGNS[clause](sound()).drop(columns="e")
    assert clause.lower() in each.make(frame).collin.report("y").verdict.lower()


def test_a_sound_table_shows_no_sign():
    assert (
        sound().drop(columns="e").collin.report("y").verdict
        == "No collinearity problem. Nothing needs doing."
    )


def test_cases_that_stand_before_controls_mark_no_period():
    frame = sound().assign(y=HALF, a=lambda d: d.a + HALF).drop(columns="e")
    assert "stretch" not in frame.collin.report("y").verdict


def test_a_follow_up_time_is_asked_about_only_beside_an_event():
    frame = sound().assign(futime=lambda d: np.exp(d.c), y=lambda d: d.y > 0).drop(columns=["c", "e"])
    assert "survival model" in frame.rename(columns={"y": "status"}).collin.report("status").verdict
    assert "survival model" not in frame.collin.report("y").verdict


def test_overlapping_gaps_are_named_together_with_the_rows_that_come_back():
    frame = sound().drop(columns="e")
    frame.loc[:39, "b"], frame.loc[2:40, "c"], frame.loc[:4, "y"] = np.nan, np.nan, np.nan
    assert "filling or dropping b and c would bring 36 rows back" in frame.collin.report("y").verdict


def test_a_column_that_is_named_after_the_target_is_asked_about_unless_it_is_its_past():
    frame = sound().rename(columns={"y": "close"}).eval("other = close + c / 2").drop(columns=["c", "e"])
    for name, is_asked in (("adj_close", True), ("close_lag", False), ("closeness", False)):
        verdict = frame.rename(columns={"other": name}).collin.report("close").verdict
        assert ("named after close" in verdict) == is_asked


def test_a_matrix_of_correlations_is_not_taken_for_cases():
    matrix = independent(ROWS, "abcdefgy").corr().reset_index(drop=True)
    assert "a matrix of correlations" in matrix.collin.report("y").verdict


def follow_up():
    z = independent(300, "abcd")
    relapse, ill, end = np.exp(z.a + z.d / 3), np.exp(z.a / 2 + z.b), np.exp(z.c)
    return pd.DataFrame({"age": 50 + 9 * z.d, "entry_time": np.abs(z.b + z.c)}).assign(
        rfstime=np.minimum(relapse, end),
        rfsstat=1 * (relapse < end),
        illtime=np.minimum(ill, end),
        illstat=1 * (ill < end),
    )


def test_all_times_and_events_of_a_follow_up_are_asked_about_but_not_its_start(each):
    verdict = each.make(follow_up()).collin.report("rfsstat").verdict
    assert "if rfstime, illtime and illstat are times and events of follow-up, they are a leak" in verdict


def test_a_time_of_follow_up_as_the_target_is_said_to_be_censored():
    verdict = follow_up().collin.report("rfstime").verdict
    assert "if rfsstat marks the rows in which rfstime is censored" in verdict


def test_a_rare_trait_of_units_is_counted_in_units():
    frame = independent(800, "ab").assign(
        country=[f"c{i // 20}" for i in range(800)], y=1 * (np.arange(800) < 80)
    )
    assert "the rarer value of y is that of only 4 levels of country" in frame.collin.report("y").verdict


def test_the_codes_of_a_survey_are_taken_for_gaps_together():
    frame = independent(ROWS, "ay").assign(kids=np.arange(ROWS) % 6)
    frame.loc[[3, 9, 40], "kids"] = [98, 99, 99]
    assert "if 99 in kids marks a gap" in frame.collin.report("y").verdict


def test_gaps_that_another_column_decides_are_not_to_be_filled(each):
    frame = independent(400, "aby").assign(age=np.random.default_rng(1).integers(0, 80, 400))
    frame["b"] = frame.b.where(frame.age >= 18)
    verdict = each.make(frame.eval("y = y + a")).collin.report("y").verdict
    assert "the gaps go with the value of age" in verdict
    assert f"; dropping b would bring {(frame.age < 18).sum()} rows back" in verdict


def test_a_flag_next_to_a_target_that_is_called_time_may_be_its_event():
    frame = follow_up()[["age", "rfstime", "rfsstat"]].set_axis(["age", "time", "rejection"], axis=1)
    assert "if rejection marks the rows in which time is censored" in frame.collin.report("time").verdict


def test_columns_whose_gaps_only_meet_those_of_the_target_are_not_named():
    frame = independent(ROWS, "abcy").eval("y = y + a")
    frame.loc[:59, ["y", "a"]] = np.nan
    frame.loc[30:89, "b"] = np.nan
    assert "filling or dropping b would bring 30 rows back" in frame.collin.report("y").verdict


def test_gaps_that_the_target_decides_are_said_to_bias_the_sample():
    frame = independent(ROWS, "aby").eval("y = y + a")
    frame["b"] = frame.b.where(frame.y > -1)
    assert "the gaps go with the value of y itself" in frame.collin.report("y").verdict


def test_a_table_of_frequencies_is_the_whole_verdict():
    cells = pd.MultiIndex.from_product(
        [["n", "y"], list("abc"), list("uvwx")], names=["y", "first", "second"]
    )
    frame = cells.to_frame(index=False).assign(Freq=np.random.default_rng(0).integers(5, 90, 24))
    assert frame.collin.report("y").verdict.endswith("Run the report again with weights='Freq'.")
    assert "frequencies" not in frame.collin.report("y", weights="Freq").verdict


def test_lost_rows_with_much_larger_targets_are_said_to_bias_the_sample():
    frame = independent(400, "abey").eval("y = y + a")
    frame["b"] = frame.b.where(frame.y + frame.pop("e") < 1)
    assert "the gaps go with the value of y itself" in frame.collin.report("y").verdict
