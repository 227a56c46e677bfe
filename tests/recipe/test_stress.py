"""The last model is put under stress: without the columns, the rows or the tuning that may flatter it."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.preprocessing import StandardScaler

from frame_collinear._recipe.refits import LAMBDAS, SmallTable
from tests.data import independent
from tests.recipe.helpers import actions, check_promises, dropped, findings, steps, words

pytestmark = pytest.mark.filterwarnings("ignore::frame_collinear.CollinWarning")


def typical_error(frame, columns):
    x, y = np.column_stack([np.ones(len(frame)), frame[list(columns)]]), frame["y"].to_numpy()
    hat = x @ np.linalg.pinv(x)
    return np.sqrt(np.square((y - hat @ y) / (1 - hat.diagonal())).mean())


def test_the_nested_error_is_that_of_real_refits_with_their_own_scales():
    frame = independent(25, "abcy").eval("b = a + b / 9").eval("y = y + a")
    x, y, errors = frame[["a", "b", "c"]].to_numpy(), frame["y"].to_numpy(), []
    for row in range(25):
        scaler = StandardScaler().fit(np.delete(x, row, axis=0))
        rest = scaler.transform(np.delete(x, row, axis=0)), np.delete(y, row)
        fit = Ridge(RidgeCV(25 * LAMBDAS).fit(*rest).alpha_).fit(*rest)
        errors.append(y[row] - fit.predict(scaler.transform(x[[row]]))[0])
    assert SmallTable(x, y).nested_error(1.0) == pytest.approx(np.square(errors).mean())


def test_ridge_is_not_advised_for_a_gain_that_one_row_makes():
    frame = independent(60, "abe").eval("b = a + b / 6").eval("y = 5 * (a - b) + e / 3").drop(columns="e")
    frame.loc[7, "a"] += 3
    curve = frame.collin.loocv("y")["mse"]
    assert curve.min() < 0.5 * curve.iloc[0]
    report = frame.collin.report("y")
    assert "ridge" not in actions(report)
    assert "row 7" in report.verdict


def test_a_fit_that_is_worse_than_the_mean_is_shrunk(each):
    frame = independent(40, "abcdefghijklmnoy")
    native = each.make(frame)
    report = native.collin.report("y")
    assert typical_error(frame, "abcdefghijklmno") > 1.1 * typical_error(frame, "")
    assert actions(report) == ["ridge"]
    assert steps(report)["error"].iloc[-1] <= typical_error(frame, "") ** 2 * (1 + 1e-9)
    assert "mean" in report.verdict
    check_promises(report, native)


def test_the_columns_that_carry_a_close_fit_are_named_with_the_error_without_them(each):
    frame = independent(200, "abce").eval("y = 0.7 * a + b / 9 + e / 20").drop(columns="e")
    verdict = each.make(frame).collin.report("y").verdict
    assert "the close fit rests on a, so check" in verdict
    assert f"(without it the typical error is {typical_error(frame, 'bc'):.3g})" in verdict


def test_the_mainstay_of_an_ordinary_fit_is_named_outside_the_verdict():
    frame = independent(200, "abce").eval("y = 2 * a + b / 2 + e").drop(columns="e")
    report = frame.collin.report("y")
    assert report.verdict == "No collinearity problem. Nothing needs doing."
    assert f"rests on a (without it the typical error is {typical_error(frame, 'bc'):.3g})" in words(report)


def test_a_cluster_that_makes_the_fit_is_named_with_the_errors_of_the_other_rows():
    frame = independent(100, "aby")
    frame.loc[:11, ["a", "y"]] += 20
    rest = frame.iloc[12:]
    figures = f"is {typical_error(rest, 'ab'):.3g}, and that of the mean {typical_error(rest, ''):.3g}"
    verdict = frame.collin.report("y").verdict
    assert "12 rows stand far apart in y" in verdict
    assert figures in verdict


def test_one_row_among_few_is_named_if_it_makes_most_of_the_error():
    frame = independent(18, "ae").eval("y = a + e / 5").drop(columns="e")
    assert "check row" not in frame.collin.report("y").verdict
    frame.loc[4, "y"] += 3
    assert "check row 4, which alone makes" in frame.collin.report("y").verdict


def test_no_column_goes_for_a_dependence_of_one_row_in_a_level_of_its_own():
    frame = independent(60, "aby").assign(hand=["both"] + ["left", "right", "right"] * 19 + ["left"] * 2)
    frame.loc[0, "a"] = 28
    report = frame.collin.report("y")
    assert "row 0 creates a near dependency" in report.verdict
    assert dropped(report, frame) == set()


def test_the_drops_that_end_the_dependence_are_named_with_their_cost():
    frame = independent(200, "abce").eval("c = a + b + c / 5").eval("y = 5 * c - 5 * a - 4 * b + e")
    frame = frame.drop(columns="e")
    text = words(frame.collin.report("y"))
    name = text.partition("under 10 is to drop ")[2][0]
    ratio = (typical_error(frame, set("abc") - {name}) / typical_error(frame, "abc")) ** 2
    assert f"raises the error by {ratio - 1:.0%}" in text


def test_a_code_with_a_slope_is_named_with_its_error_as_a_categorical():
    diet = np.random.default_rng(0).integers(1, 4, 200)
    frame = (
        independent(200, "ae").assign(diet=diet, y=lambda d: d.a + d.e + 2 * (diet == 2)).drop(columns="e")
    )
    expected = typical_error(frame.assign(two=diet == 2).astype(float), ["a", "diet", "two"])
    assert f"as a categorical it gives a typical error of {expected:.3g}" in words(frame.collin.report("y"))


def test_the_coarser_of_two_nested_categoricals_stays_if_it_predicts_as_well():
    village = np.random.default_rng(0).integers(12, size=120)
    frame = independent(120, "ay").assign(
        village=[f"v{each}" for each in village], arm=np.where(village < 6, "x", "z")
    )
    frame["y"] += 2 * (village < 6)
    assert dropped(frame.collin.report("y"), frame) == {"village"}


def positive(columns):
    return np.exp(3 + independent(200, columns) / 2).round(2)


LEAKS = {
    "a product with any constant": (
        "a",
        lambda d: d.assign(b=d.b**0.4, y=(7 * d.a * d.b**0.4 * (1 + d.e / 9000)).round(2)),
    ),
    "a product of three, with zeros": (
        "abc",
        lambda d: d.assign(a=d.a * (d.index % 3 > 0), y=(d.a * d.b / d.c).where(d.index % 3 > 0, d.d)),
    ),
    "a rounded index of a rare event": (
        "d",
        lambda d: d.assign(y=1 * (d.e > 35), d=((25 * d.a + 20 * d.b + 150 * (d.e > 35)) * 100 / 9).round()),
    ),
    "a count that defines the class": ("d", lambda d: d.assign(d=(d.d // 20), y=d.d >= 20)),
    "a logarithm with a slip": ("d", lambda d: d.assign(y=d.e, d=np.log(d.e).mask(d.index == 5, 40))),
    "numbers that label the two classes": ("d", lambda d: d.assign(d=d.index % 8, y=d.index % 2)),
    "a difference that other columns give": (
        "cd",
        lambda d: d.assign(c=d.b + d.a - 20, d=d.a - 20, y=100 * (d.a - 20) / d.b, a=d.c),
    ),
    "a relative change": ("ab", lambda d: d.assign(y=(100 * (d.a / d.b - 1)).round(1))),
    "a product of three, with slight errors": (
        "abc",
        lambda d: d.assign(y=d.a * d.b / d.c * (1 + d.e / 9000)),
    ),
    "the target's growth": ("d", lambda d: d.assign(y=d.e, d=100 * d.e.pct_change())),
    "the growth of the target's level": ("d", lambda d: d.assign(y=d.a.diff(), d=np.log(d.a).diff())),
    "a total of the target and all other columns": (
        "d",
        lambda d: d.assign(y=(d.e / 9).round(), d=d.a + d.b + d.c + (d.e / 9).round()),
    ),
}


@pytest.mark.parametrize("kind", LEAKS)
def test_a_leak_loses_just_its_columns(kind):
    expected, plant = LEAKS[kind]
    frame = plant(positive("abcde")).drop(columns="e")
    report = frame.collin.report("y")
    assert findings(report, "target_leak")[0][0] == "problem"
    assert dropped(report, frame) == set(expected)


def test_of_a_product_only_the_column_that_is_named_after_the_target_goes():
    frame = positive(["income", "homes", "size", "x"]).eval("income_per_head = income / homes / size")
    assert dropped(frame.collin.report("income"), frame) == {"income_per_head"}


def test_products_and_bands_of_a_leak_go_with_it():
    frame = positive("abe").assign(y=lambda d: np.log(d.e), urban=np.arange(200) % 2)
    frame = frame.eval("urban_e = urban * e").assign(band=lambda d: np.where(d.e > 20, "high", "low"))
    assert dropped(frame.collin.report("y"), frame) == {"e", "urban_e", "band"}


def test_a_column_that_is_nearly_always_one_is_no_copy_of_a_sparse_count():
    count = np.zeros(600)
    count[:90], count[90:102] = 1, np.arange(2, 14)
    frame = (
        independent(600, "a").assign(sent=1 * (np.arange(600) != 300), y=count).sample(frac=1, random_state=0)
    )
    assert "sent" not in frame.collin.report("y").verdict


def test_gaps_that_cost_mostly_one_class_are_named():
    frame = independent(200, "aby").assign(y=lambda d: 1 * (np.arange(200) % 4 == 0))
    frame.loc[:99, "b"] = frame["b"].mask(frame["y"] == 1)
    assert (
        "gaps cost 50% of the rows with one value of y and 0% with the other"
        in frame.collin.report("y").verdict
    )


def test_a_forecast_is_compared_with_the_last_value():
    frame = independent(80, "ay").cumsum().assign(year=np.arange(1940, 2020))
    expected = np.sqrt(np.square(np.diff(frame["y"])[39:]).mean())
    assert f"the last y has a typical error of only {expected:.3g}" in words(frame.collin.report("y"))


def test_measurements_stay_in_the_place_of_the_label_that_determines_them():
    oil = np.arange(60) % 10
    traits = independent(10, "ab").round(2).iloc[oil].reset_index(drop=True)
    frame = traits.assign(oil=[f"no{i}" for i in oil], y=traits.a - traits.b + independent(60, "abe").e / 2)
    assert dropped(frame.collin.report("y"), frame) == {"oil"}


def test_a_rounded_mean_of_a_leak_and_another_column_goes_with_it():
    frame = positive("abe").assign(y=lambda d: np.log(d.e), both=lambda d: ((d.a + d.e) / 2).round(2))
    assert dropped(frame.collin.report("y"), frame) == {"e", "both"}


def test_a_forecast_loses_the_dummies_of_its_periods():
    year = 2000 + np.arange(400) % 8
    frame = independent(400, "ay").assign(
        year=year, **{f"d{each}": 1 * (year == each) for each in range(2001, 2008)}
    )
    report = (
        frame.eval("y = y + a + year / 2")
        .collin.model("y", time="year", columns=list(frame.columns.drop("y")))
        .report()
    )
    assert dropped(report, frame) == {f"d{each}" for each in range(2001, 2008)}


def test_one_huge_rate_of_growth_does_not_make_a_small_column_a_leak():
    frame = independent(150, "aby").assign(a=lambda d: d.a / 100, y=lambda d: d.y.mask(d.index == 9, 1e-9))
    assert findings(frame.collin.report("y"), "target_leak") == []


def with_a_slip(frame):
    frame = frame.eval("y = a + y / 9")
    frame.loc[7, "y"] += 5
    return frame


def test_a_row_is_also_called_by_the_name_that_the_table_gives_it(each):
    frame = with_a_slip(independent(40, "aby"))
    named, numbered = (
        frame.assign(town=[f"town {i + 1}" for i in range(40)]),
        frame.assign(id=frame.index + 101),
    )
    assert "row 7 (town 8)," in each.make(named).collin.report("y").verdict
    assert "row 7 (id 108)," in each.make(numbered).collin.report("y").verdict


def test_a_row_that_has_a_label_of_its_own_is_called_by_that_alone():
    frame = with_a_slip(independent(40, "aby")).assign(id=np.arange(101, 141))
    assert "row 507," in frame.set_axis(frame.index + 500).collin.report("y").verdict


def test_a_far_row_does_not_excuse_a_fit_that_is_worse_than_the_mean_without_it():
    frame = independent(30, "abcdefghijklmy")
    frame.loc[7, "y"] += 9
    frame.loc[7, list("abcdefghijklm")] *= 2
    assert typical_error(frame.drop(7), "abcdefghijklm") > typical_error(frame.drop(7), "")
    report = frame.collin.report("y")
    assert actions(report) == ["ridge"]
    assert "row 7" in report.verdict


def test_a_drop_that_only_hides_a_bad_row_names_it():
    frame = independent(60, "abe").eval("b = a + (b + e / 4) / 300").eval("y = a + e / 3").drop(columns="e")
    frame.loc[7, "b"] += 0.15
    report = frame.collin.report("y")
    assert "But first check row 7, which alone makes" in steps(report)["text"][1]


def test_what_a_sparse_column_is_worth_is_measured_on_the_rows_that_have_it(each):
    frame = independent(600, "aby").eval("y = y + a + b")
    ratio = typical_error(frame[:200], "a") / typical_error(frame[:200], "ab")
    frame.loc[200:, "b"] = np.nan
    report = each.make(frame).collin.report("y")
    assert actions(report) == ["sparse"]
    assert (
        f"on the 200 complete rows the typical error is about {ratio - 1:.0%} larger without b"
        in report.verdict
    )


def test_of_two_stand_ins_the_one_with_many_gaps_goes_although_its_vif_is_under_the_limit():
    frame = independent(3000, "abey").eval("whole = a + b / 2 + 0.345 * e").eval("y = y + b")
    frame = frame.assign(gappy=frame.a.where(frame.index < 2000)).drop(columns=["a", "e"])
    vifs = frame.drop(columns="y").collin.vif()["vif"]
    assert vifs["gappy"] < 10 < vifs["whole"]
    assert dropped(frame.collin.report("y"), frame) == {"gappy"}


def test_the_error_of_the_mean_is_given_on_both_scales_of_a_two_valued_target():
    frame = independent(100, "aby").eval("y = 1985 + 10 * (y + a > 0)")
    error = typical_error(frame, "")
    assert f"would give {error / 10:.3g}, or {error:.3g} in the units of y" in words(frame.collin.report("y"))


def test_sparse_columns_go_if_they_leave_too_few_rows_although_they_cost_under_half():
    frame = independent(40, "abcdefghijklmnopqry").eval("y = y + 3 * a")
    frame.loc[24:, list("klmnopqr")] = np.nan
    report = frame.collin.report("y")
    assert actions(report)[0] == "sparse"
    assert steps(report)["rows"].tolist()[:2] == [24, 40]


def test_the_rows_that_break_a_sum_of_predictors_are_named():
    frame = (independent(160, "aby") / 20 + 0.3).round(4).eval("c = 1 - a - b")
    frame.loc[[20, 61], "c"] += [0.1, -0.12]
    assert "holds to rounding but for rows 20 and 61" in words(frame.collin.report("y"))


def test_a_slight_gain_of_a_tuned_logistic_fit_is_put_down_to_the_tuning():
    frame = independent(30, "abcdefy", seed=5).eval("y = 1 * (y + a > 0.6)")
    report = frame.collin.report("y")
    assert steps(report)["lam"].iloc[-1] > 0
    assert "may come from the choice of lambda" in report.verdict
    assert "rests on" not in words(report)


def test_the_error_without_a_gappy_mainstay_is_that_of_the_same_rows():
    frame = independent(200, "aby").eval("y = y / 2 + a")
    expected = typical_error(frame[1:], "b")
    frame.loc[0, ["a", "b"]] = np.nan, -9999
    assert f"rests on a (without it the typical error is {expected:.3g})" in words(frame.collin.report("y"))


def test_a_sum_of_differences_that_were_kept_in_single_precision_is_exact():
    levels = np.float32(independent(200, "abcd") / 99 + [7, 7, 3, 3])
    totals = levels[:, :2] + levels[:, 2:]
    frame = independent(200, "y").assign(
        da=levels[:, 0] - levels[:, 1], db=levels[:, 2] - levels[:, 3], both=totals[:, 0] - totals[:, 1]
    )
    assert actions(frame.astype(float).collin.report("y")) == ["exact"]


@pytest.mark.parametrize(
    ("shares", "cause"), [((1.0, 0.0), "mainly through a smaller"), ((0.5, 0.5), "by standing in")]
)
def test_a_coefficient_is_said_to_stand_in_only_if_it_has_grown(shares, cause):
    frame = independent(200, "abe").eval("b = a + b / 30")
    x = np.column_stack([np.ones(200), frame[["a", "b"]]])
    frame["y"] = x[:, 1:] @ shares + frame.e - x @ np.linalg.lstsq(x, frame.pop("e"), rcond=None)[0]
    assert f"a becomes significant, {cause}" in steps(frame.collin.report("y"))["text"][1]


def test_the_mainstay_of_a_model_of_many_terms_is_named():
    frame = independent(2000, "aby").assign(kind=[f"k{i % 160}" for i in range(2000)]).eval("y = y + 2 * a")
    assert "Much of the fit rests on a (" in words(frame.collin.report("y"))


def test_any_step_that_brings_rows_back_says_so():
    frame = independent(200, "aby").eval("y = y / 9 + a")
    frame["twin"] = frame.b.where(frame.index >= 7)
    assert "That brings 7 rows back" in steps(frame.collin.report("y"))["text"][1]


def test_refits_with_an_intercept_do_not_judge_the_rows_of_a_model_without_one():
    frame = independent(60, "aby").assign(g=np.tile(list("uvw"), 20))
    frame.loc[7, "b"] = 20
    assert "makes" not in frame.collin.report("y ~ 0 + g + a + b").verdict
