"""The steps of the recipe, on frames where the right ones are known."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_breast_cancer

from frame_collinear import CollinError
from tests.data import correlated, independent, panel
from tests.libraries import to_pandas

from .helpers import actions, check_promises, dropped, findings, steps, words

pytestmark = pytest.mark.filterwarnings("ignore::frame_collinear.CollinWarning")


def messy(rows=240):
    """A frame that needs nearly every kind of step."""
    random, frame = np.random.default_rng(0), independent(rows, "abcefy")
    has_none = np.arange(rows) % 4 == 0
    frame = frame.assign(
        rownames=np.arange(rows),
        age=random.integers(20, 60, rows),
        twin=frame["a"] + 0.03 * random.normal(size=rows),
        total=frame["b"] + frame["c"],
        f=frame["e"] + 0.1 * frame["f"],
        rare=frame["a"].sample(frac=1, random_state=1).to_numpy()
        * np.where(np.arange(rows) % 5 < 2, 1, np.nan),
        p=np.where(has_none, "none", random.choice(["no", "yes"], rows)),
        q=np.where(has_none, "none", random.choice(["no", "yes"], rows)),
    )
    frame = frame.eval("age2 = age ** 2").eval("y = y + a + b + 20 * (f - e) + age - 0.02 * age2")
    return frame.assign(twice=2 * frame["y"] + 1)


def test_a_messy_frame_gets_one_whole_recipe(lib):
    native = lib.make(messy())
    report = native.collin.report("y")
    assert actions(report) == ["leak", "sparse", "exact", "exact", "reexpress", "reexpress", "near"]
    assert dropped(report, messy()) - {"e", "f"} == {"twice", "rare", "total", "twin"}
    made = check_promises(report, native)
    assert steps(report)["max_vif"].iloc[-1] < 10
    assert actions(made["clean"].collin.report("y")) == []
    assert str(report).splitlines()[2].startswith(report.verdict[:40])
    assert str(report).endswith(report.code)


def test_the_last_error_is_that_of_real_refits():
    frame = messy(80)
    report = frame.collin.report("y")
    x = pd.get_dummies(report.apply().drop(columns=["y", "rownames"]), drop_first=True).assign(one=1)
    x, y = x.to_numpy(float), frame["y"].to_numpy()
    errors = [
        y[i] - x[i] @ np.linalg.lstsq(np.delete(x, i, 0), np.delete(y, i), rcond=None)[0] for i in range(80)
    ]
    assert steps(report)[["lam", "error"]].iloc[-1].tolist() == pytest.approx([0, np.mean(np.square(errors))])


def test_new_rows_get_the_same_constants_and_lose_no_row(each):
    frame = messy()
    report = each.make(frame).collin.report("y")
    new = each.make(frame.drop(columns=["y", "twice"]).head(7))  # a leak is not known for new rows
    applied = to_pandas(report.apply(new))
    pd.testing.assert_frame_equal(applied, to_pandas(report.apply()).head(7).drop(columns="y"))
    with pytest.raises(CollinError, match="lacks 'age'"):
        report.apply(each.make(frame.drop(columns="age")))


def test_a_row_of_totals_goes_from_the_frame_and_not_from_new_rows(each):
    frame = correlated(45, 3).abs() + 5
    native = each.make(pd.concat([frame, frame.sum().to_frame().T], ignore_index=True))
    report = native.collin.report("y")
    assert actions(report)[0] == "totals"
    assert len(to_pandas(check_promises(report, native)["clean"])) == 45


@pytest.mark.parametrize(
    "options",
    [
        {"y": "y ~ a + twin + b + C(shop)"},
        {"y": "y ~ . - w - firm - year | firm"},
        {"y": "y", "weights": "w"},
        {"y": "y", "groups": "firm"},
        {"y": "y", "absorb": ["firm", "year"]},
        {"y": "y", "cluster": "firm"},
        {"y": "count ~ a + twin + b", "family": "poisson"},
    ],
    ids=str,
)
def test_the_recipe_keeps_the_arguments_of_the_model(each, options):
    frame = panel(0, weighted=True)
    frame = frame.assign(twin=frame["a"] + 0.01 * independent(240, "e", 5)["e"])
    if "family" in options:
        frame["count"] = np.random.default_rng(0).poisson(np.exp(0.2 * (frame["a"] - 50)))
    native = each.make(frame)
    report = native.collin.model(**options).report()
    assert len(dropped(report, frame) & {"a", "twin"}) == 1
    check_promises(report, native)


def test_every_printed_figure_is_of_the_reports_model(each):
    level = np.random.default_rng(0).integers(0, 4, 300)
    frame = independent(300, "aby").assign(plan=np.array(list("pqrs"))[level]).eval("a = 0.03 * a + @level")
    report = each(frame).report("y")
    vif = to_pandas(report.model.vif())["vif_adjusted"].max()
    assert (
        steps(report)["max_vif"].iloc[0] == to_pandas(report.advice)["max_vif"].iloc[0] == pytest.approx(vif)
    )
    assert f"VIF {vif:,.0f}" in report.verdict
    assert f"{vif:,.2f}" in report.to_markdown()
    pd.testing.assert_frame_equal(
        to_pandas(report.tables["vif"]), to_pandas(each.make(frame).collin.vif("y"))
    )


@pytest.mark.parametrize(("effect", "stays"), [("5 * (code % 2)", "label"), ("2 * code", "code")])
def test_of_a_code_and_its_label_the_better_predictor_stays(each, effect, stays):
    code = np.random.default_rng(0).integers(0, 6, 300)
    frame = (
        independent(300, "xy")
        .assign(code=code, label=np.array(list("fbdace"))[code])
        .eval(f"y = y + {effect}")
    )
    assert dropped(each(frame).report("y"), frame) == {"code", "label"} - {stays}


@pytest.mark.parametrize("stays", "ab")
def test_of_two_near_copies_the_better_predictor_stays_unless_the_other_is_kept(stays):
    frame = independent(2000, "aby").eval("b = a + 0.2 * b").eval(f"y = {stays} + y")
    other = ({"a", "b"} - {stays}).pop()
    assert dropped(frame.collin.report("y"), frame) == {other}
    assert other not in dropped(frame.collin.report("y", keep=other), frame)
    with pytest.raises(CollinError, match="keep: there is no column 'c'"):
        frame.collin.report("y", keep=["c"])


def test_among_equals_the_fuller_and_then_the_earlier_column_stays():
    frame = independent(400, "zy").eval("y = z + y").eval("a = 3 * z")
    assert dropped(frame.collin.report("y"), frame) == {"a"}
    frame.loc[:2, "z"] = np.nan
    assert dropped(frame.collin.report("y"), frame) == {"z"}


def test_the_text_names_a_coefficient_that_becomes_significant():
    frame = independent(300, "aby").eval("b = a + 0.01 * b").eval("y = a + y")
    assert "a becomes significant" in steps(frame.collin.report("y"))["text"].iloc[1]


@pytest.mark.parametrize("formula", ["y", "y ~ x + I(x ** 2)"])
def test_a_column_is_centred_under_its_square(each, formula):
    x = np.random.default_rng(0).uniform(0, 40, 300)
    frame = independent(300, "y").assign(x=x, x2=x**2).eval("y = x - 0.02 * x2 + y")
    native = each.make(frame)
    report = native.collin.report(formula)
    table = steps(report)
    assert actions(report) == ["reexpress"]
    assert table["error"].iloc[1] == pytest.approx(table["error"].iloc[0])
    assert table["max_vif"].iloc[1] < 1.1
    assert abs(to_pandas(check_promises(report, native)["clean"])["x"].mean()) < 1


def test_small_unsigned_integers_do_not_wrap_around(each):
    random = np.random.default_rng(0)
    a = random.integers(20, 200, 300)
    b = a + random.integers(-8, 9, 300)
    frame = pd.DataFrame({"a": a, "b": b}, dtype="uint8").assign(y=b - a + random.normal(size=300))
    assert set(to_pandas(each(frame).report("y").apply()).iloc[:, -1]) == set(range(-8, 9))


def test_a_column_never_goes_while_its_product_stays():
    frame = (independent(500, "aby") + np.array([30, 30, 0])).eval("ab = a * b").eval("y = ab + y")
    report = frame.collin.report("y")
    assert (actions(report), dropped(report, frame)) == (["reexpress"], set())


def test_an_identity_that_holds_to_rounding_loses_a_column(each):
    frame = independent(200, "aby").eval("c = a - b").round(3).eval("y = a + y")
    report = each(frame).report("y")
    assert findings(report, "exact") == [("problem", set("abc"))]
    assert "c ≈ a - b" in words(report)
    assert (actions(report), dropped(report, frame)) == (["exact"], {"c"})


@pytest.mark.parametrize("change", [lambda frame: frame + 1e9, lambda frame: frame * 1e-150])
def test_the_origin_and_the_units_change_no_problem(change):
    frame = correlated(80, noise=0.02)
    assert actions(change(frame).collin.report("y")) == actions(frame.collin.report("y"))
    assert not findings(change(frame).collin.report("y"), "exact")


def test_nesting_is_a_note_and_the_coarser_column_stays(each):
    owner = np.random.default_rng(0).integers(0, 60, 600)
    frame = independent(600, "xy").assign(
        owner=[f"o{i}" for i in owner], species=np.where(owner < 9, "r", "a")
    )
    report = each(frame.assign(y=frame["y"] + 2 * np.sin(owner))).report("y")
    assert findings(report, "exact") == [("note", {"owner", "species"})]
    assert actions(report) == []


def test_columns_that_are_never_filled_together_get_a_sparse_step(each):
    frame = independent(200, "abcy")
    frame.loc[:79, "a"], frame.loc[80:, "b"] = np.nan, np.nan
    native = each.make(frame)
    report = native.collin.report("y")
    assert findings(report, "rows_lost")[0][0] == "problem"
    assert steps(report)[["action", "rows"]].values.tolist() == [["start", 0], ["sparse", 200]]
    check_promises(report, native)


@pytest.mark.parametrize("y", ["kind", "kind ~ .", "kind ~ a + b"])
def test_a_target_of_three_labels_is_left_out(each, y):
    frame = independent(90, "ab").eval("b = a + 0.01 * b").assign(kind=list("uvw") * 30)
    native = each.make(frame)
    report = native.collin.report(y)
    assert findings(report, "not_checked") == [("note", {"kind"})]
    assert findings(report, "near") == [("problem", set("ab"))]
    assert steps(report)[["lam", "error"]].isna().all().all()
    assert "fit" not in check_promises(report, native)


def test_a_named_identifier_is_dropped_and_a_counter_of_time_is_not():
    frame = independent(100, "xy").assign(
        customer_id=np.random.default_rng(0).permutation(100) * 7, t=np.arange(100)
    )
    report = frame.collin.report("y", columns=["x", "customer_id", "t"])
    assert (actions(report), dropped(report, frame)) == (["identifier"], {"customer_id"})
    assert list(frame.collin.report("y").model.vif().index) == ["x", "t"]


def test_a_gain_that_only_the_tuning_makes_is_no_step():
    """One far row decides lambda. Chosen without that row, lambda does not help it."""
    frame = independent(30, "aby").eval("y = 3 * a + 0.3 * y")
    frame.loc[0, ["a", "y"]] = 12.0, 22.0
    errors = frame.collin.compare("y")
    assert errors.loc["ridge", "mse"] < 0.6 * errors.loc["ols", "mse"] < errors.loc["ridge", "mse_nested"]
    assert actions(frame.collin.report("y")) == []


def test_no_step_empties_the_model():
    frame = independent(100, "y").assign(id=np.arange(100) % 25, g=np.arange(100) % 4)
    assert actions(frame.collin.model("y", absorb="g").report()) == []


def test_a_target_that_only_the_gaps_make_constant_gets_its_rows_back():
    frame = independent(100, "ab").assign(y=np.arange(100) % 2)
    assert "y is constant. There is nothing to model" in frame.assign(y=1).collin.report("y").verdict
    assert actions(frame.assign(b=frame["b"].where(frame["y"] == 1)).collin.report("y"))[0] == "sparse"


def test_ridge_is_a_step_only_where_it_helps():
    assert actions(correlated(60, 40, noise=0.02).collin.report("y")) == ["ridge"]
    assert actions(correlated(600, 4).collin.report("y")) == []


def test_a_two_valued_target_ends_in_a_logistic_fit(each):
    frame = independent(400, "aby")
    native = each.make(frame.assign(y=np.where(frame["a"] + frame["y"] > 0, "yes", "no")))
    report = native.collin.report("y")
    assert actions(report) == ["logistic"]
    predicted = to_pandas(check_promises(report, native)["fit"].predict(native))
    assert 0 < predicted.min() < predicted.max() < 1
    assert np.corrcoef(predicted, frame["a"])[0, 1] > 0.9


def test_separation_is_a_finding_with_ridge_as_its_remedy():
    frame = load_breast_cancer(as_frame=True).frame
    report = frame.collin.model("target", family="binomial").report()
    assert findings(report, "separation")[0][0] == "problem"
    assert actions(report) == ["ridge"]
    assert 0 < steps(report)["lam"].iloc[-1] < np.inf
    assert steps(report)["error"].iloc[-1] < 0.16
    check_promises(report, frame)
    assert report.tables["coefficients"]["ridge_coef"].notna().all()


def test_a_group_that_stays_gets_a_sentence_on_what_is_well_determined():
    frame = independent(500, "aby").eval("b = 5 * a + 0.5 * b").eval("y = 10 * a - b + 0.3 * y")
    row = frame.collin.contrast("y").iloc[0]
    text = words(frame.collin.report("y"))
    assert "a and b matter as a whole (p < 0.001). When a rises by 1, and b by 5" in text
    assert f"y rises by {row['estimate']:.3g} ± {row['se']:.2g}" in text


def test_values_given_as_arguments_are_named_in_the_script():
    frame = correlated(50, 3)
    report = frame.drop(columns="y").collin.report(frame["y"].to_numpy())
    made = {"df": frame.drop(columns="y"), "y": frame["y"].to_numpy()}
    exec(report.code, made)
    assert "# First set y" in report.code
    assert frame.collin.report(frame["y"]).code == frame.collin.report("y").code
    assert made["fit"].stats.loc["loo_mse", "value"] == pytest.approx(steps(report)["error"].iloc[-1])


def test_the_report_speaks_of_the_frame_as_it_was():
    frame = correlated(50, 3)
    report, expected = frame.collin.report("y"), frame.collin.vif("y")
    frame.loc[:, "x0"] = frame["x1"]
    pd.testing.assert_frame_equal(report.tables["vif"], expected)


@pytest.mark.parametrize("case", ["rounded afterwards", "product first", "fourth power"])
def test_powers_and_products_are_centred_as_people_store_them(case):
    noise = independent(400, "abe")
    x, z = 50 + 5 * noise.a, 20 + 2 * noise.b
    frame = {
        "rounded afterwards": pd.DataFrame({"x": x, "other": x**2}).round(2),
        "product first": pd.DataFrame({"other": x * z, "x": x, "z": z}),
        "fourth power": pd.DataFrame({"x": x, "second": x**2, "third": x**3, "other": x**4}),
    }[case].assign(y=noise.a * (noise.a + noise.b) + noise.a**4 / 4 + noise.e)
    report = frame.collin.report("y")
    assert actions(report)[0] == "reexpress"
    assert "other" in steps(report)["columns"].iloc[1]


def test_a_measurement_with_the_name_of_a_row_number_stays():
    noise = independent(60, "ae")
    frame = noise[["a"]].assign(obs=(1e5 * noise.a.rank() ** 1.5).round(), key=np.arange(60) % 12)
    report = frame.assign(y=frame.obs / 1e6 + noise.e).drop(columns="a").collin.report("y")
    assert steps(report)["terms"].iloc[0] == 3


def test_the_verdict_judges_the_logistic_model_that_the_recipe_ends_with():
    frame = independent(500, "xe")
    report = frame[["x"]].assign(y=np.where(frame.x + 0.5 * frame.e > 0, 10, 0)).collin.report("y")
    assert actions(report) == ["logistic"]
    assert "than its mean" not in report.verdict
    assert "than its mean" in frame[["x"]].assign(y=10 * (frame.e > 0)).collin.report("y").verdict


def test_a_counter_that_predicts_only_beside_other_columns_is_no_identifier():
    noise, age = independent(30, "ae"), np.arange(1, 31)
    frame = pd.DataFrame({"rownames": age, "A": age, "x": age + 5 * noise.a})
    report = frame.assign(y=frame.x - frame.A + noise.e).collin.report("y")
    assert findings(report, "identifier") == [("note", {"rownames"})]


def test_a_score_goes_before_one_of_its_own_dummies():
    score = np.arange(200) % 4
    frame = independent(200, "y").assign(score=score, **{f"is{k}": 1 * (score == k) for k in (1, 2, 3)})
    assert dropped(frame.collin.report("y"), frame) == {"score"}


def test_the_verdict_warns_of_few_events_and_of_a_target_that_is_a_trait_of_a_group():
    frame = independent(300, "xz")
    assert "has only 4 rows" in frame.assign(y=np.arange(300) % 75 == 0).collin.report("y").verdict
    school = np.random.default_rng(0).integers(0, 30, 300)
    verdict = frame.assign(school_id=school, y=np.sin(school)).collin.report("y").verdict
    assert "y is the same in all rows of each school_id" in verdict


def test_remarks_on_a_few_rows_are_left_out(each):
    remarks = [f"remark {chr(97 + row // 10)}" if row % 10 == 0 else None for row in range(120)]
    report = each(independent(120, "xy").assign(remarks=remarks)).report("y")
    assert steps(report)["terms"].iloc[0] == 2


def test_a_target_of_two_dates_is_one_of_two_labels(each):
    frame = independent(200, "xe")
    native = each.make(frame[["x"]].assign(y=np.where(frame.x > frame.e, "2018-05-12", "2017-05-13")))
    report = native.collin.report("y")
    assert actions(report) == ["logistic"]
    check_promises(report, native)


def test_the_verdict_names_a_far_row_that_makes_most_of_the_error():
    frame = independent(100, "abe").eval("y = a + b + e").drop(columns="e")
    frame.loc[17, "a"] = -60
    alone = frame.collin.residuals("y")["loo_resid"] ** 2
    report = frame.collin.report("y")
    assert f"check row 17, which alone makes {alone[17] / alone.sum():.0%}" in words(report)


def test_an_identity_of_eight_digits_holds_to_rounding():
    parts = np.exp(9 + independent(300, "abc"))
    frame = parts.eval("total = a + b + c").round(2).assign(y=independent(300, "y", 1)["y"])
    assert findings(frame.collin.report("y"), "exact") == [("problem", {"a", "b", "c", "total"})]


def test_text_that_dask_holds_as_objects_is_text():
    frame = independent(90, "aby").assign(kind=pd.Series(list("uvw") * 30, dtype=object))
    with dask.config.set({"dataframe.convert-string": False}):
        native = dd.from_pandas(frame, 2)
        assert "kind has 3 labels" in native.collin.report("kind").verdict
        with pytest.raises(CollinError, match="'kind' is text"):
            native.collin.model("y", time="kind").loocv()


def test_columns_to_keep_that_prune_would_refuse_do_not_stop_the_report():
    frame = (
        independent(200, "abce")
        .eval("b = a + b / 50")
        .eval("y = 50 * (a - b) + c + e / 10")
        .drop(columns="e")
    )
    report = frame.collin.report("y ~ a + b + c", keep=["a", "b"])
    assert "a and b matter as a whole" in words(report)


def test_a_target_that_gaps_leave_constant_is_reported_under_groups_too():
    frame = independent(100, "ab").assign(y=1 * (np.arange(100) < 70), fold=np.arange(100) % 8)
    frame["b"] = frame.b.where(frame.y == 1)
    report = frame.collin.model("y", groups="fold").report(keep=["b"])
    assert "There is nothing to model" in report.verdict


@pytest.mark.parametrize("formula", ["y ~ a:b", "y ~ a + a:b"])
def test_a_formula_that_has_no_term_without_its_gappy_mainstay_is_reported(formula):
    frame = independent(200, "aby").eval("y = y / 3 + a + a * b")
    frame.loc[:39, "a"] = np.nan
    assert "gaps cost 20% of the rows" in frame.collin.report(formula).verdict
