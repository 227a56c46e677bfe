"""Contrasts and joint tests equal statsmodels', car's and real refits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from frame_collinear import CollinError, CollinWarning
from frame_collinear._engine.reading import Reading
from frame_collinear._inference.combinations import read_combinations, spell
from frame_collinear._inference.groups import group_effect
from tests.data import correlated, independent
from tests.oracles import close

FORMULA = "y ~ a + b + c + g"
OF = {"sum": "a + b", "mixed": "2*a - `g[v]`/4 + (intercept)"}
WEIGHTS = np.array([[0, 0, 0, 1, 1, 0], [1, -0.25, 0, 2, 0, 0]])  # statsmodels puts the levels first
SETS = {"pair": ["a", "b"], "g": "g"}
ROWS = {"pair": np.eye(6)[3:5], "g": np.eye(6)[1:3]}


def survey():
    """Two nearly equal columns, a third, and a categorical. No generator is used, so R can rebuild it."""
    i = np.arange(1, 121)
    a, c, noise = np.sin(i) + 2, np.cos(i * i), np.sin(7.3 * i * i)
    b = 3 * a + 0.2 * np.cos(3.1 * i * i)
    y = a + b - c + (i % 3 == 1) + noise * a
    columns = {"a": a, "b": b, "c": c, "g": pd.Categorical(np.array(["u", "v", "w"])[i % 3]), "y": y}
    others = {"w": 1.0 + i % 4, "firm": i % 17, "t": i, "yes": 1.0 * (noise > 0.3 * c + 0.2 * (a - 2))}
    return pd.DataFrame(columns | others)


def assert_equal_to(model, fit, **options):
    table, test = model.contrast(of=OF, level=0.9, **options), fit.t_test(WEIGHTS)
    expected = np.column_stack([test.effect, test.sd, test.tvalue, test.pvalue, test.conf_int(0.1)])
    assert list(table.index) == list(OF)
    assert table["estimable"].all()
    close(table[["estimate", "se", "t", "p_value", "ci_low", "ci_high"]], expected, 1e-6)
    table = model.joint(sets=SETS, **options)
    assert [list(cell) for cell in table["columns"]] == [["a", "b"], ["g"]]
    for name, rows in ROWS.items():
        test = fit.wald_test(rows, scalar=True)
        f = test.statistic if fit.use_t else test.statistic / 2
        close(table.loc[name, ["df", "f", "p_value"]], [2, f, test.pvalue], 1e-6)


@pytest.mark.parametrize("kind", ["classical", "hc3", "cluster", "hac"])
def test_least_squares_equals_statsmodels(lib, kind):
    frame = survey()
    ours, theirs = {
        "classical": ({}, {}),
        "hc3": ({"cov": "hc3"}, {"cov_type": "HC3"}),
        "cluster": ({"cluster": "firm"}, {"cov_type": "cluster", "cov_kwds": {"groups": frame["firm"]}}),
        "hac": (
            {"cov": "hac", "lags": 3},
            {"cov_type": "HAC", "cov_kwds": {"maxlags": 3, "use_correction": True}},
        ),
    }[kind]
    fit = smf.wls(FORMULA, frame, weights=frame["w"]).fit(use_t=True, **theirs)
    assert_equal_to(lib(frame).model(FORMULA, weights="w", time="t"), fit, **ours)


@pytest.mark.parametrize("cov", ["classical", "hc0"])
def test_a_family_gives_wald_tests(lib, cov):
    frame, formula = survey(), FORMULA.replace("y", "yes")
    kind = "nonrobust" if cov == "classical" else "HC0"
    fit = smf.glm(formula, frame, family=sm.families.Binomial()).fit(cov_type=kind, tol=1e-13)
    model = lib(frame).model(formula, family="binomial")
    assert_equal_to(model, fit, cov=cov)
    assert model.joint()["r2_lost"].isna().all()


def test_joint_equals_car():
    """The figures are from car::linearHypothesis, the last two with sandwich's vcovHC (HC2) and vcovCL."""
    model, sets = survey().collin.model(FORMULA), {"s": ["b", "c", "g"]}
    found = [
        model.joint(sets=sets, **errors)["f"]["s"] for errors in ({}, {"cov": "hc2"}, {"cluster": "firm"})
    ]
    close(found, [12.4027255013, 13.8899720129, 9.7399799239], 1e-9)


def test_absorbed_effects_equal_dummies(lib):
    frame = survey()
    full, without = (smf.ols(f"y ~ {x} + C(firm)", frame).fit() for x in ("a + b + c", "c"))
    model, test = lib(frame).model("y ~ a + b + c | firm"), full.t_test("a + b")
    close(
        model.contrast(of="a + b")[["estimate", "se", "p_value"]].iloc[0],
        [*test.effect, *test.sd[0], test.pvalue],
    )
    within = smf.ols("y ~ C(firm)", frame).fit().ssr
    expected = [*full.compare_f_test(without), (without.ssr - full.ssr) / within]
    close(model.joint()[["f", "p_value", "df", "r2_lost"]].iloc[0], expected)


def test_each_group_equals_its_own_frame(lib):
    frame = survey().assign(half=np.arange(120) // 60)
    for name, options in (
        ("contrast", {"of": OF, "cov": "hc1"}),
        ("contrast", {}),
        ("joint", {"cov": "hc1"}),
    ):
        table = getattr(lib(frame), name)(FORMULA, by="half", **options)
        for half, part in frame.groupby("half"):
            own = getattr(part.collin, name)(FORMULA, **options).select_dtypes("number")
            assert list(table.loc[half].index) == list(own.index)
            close(table.loc[half][own.columns], own, 1e-7)


def test_a_level_that_one_group_lacks_is_missing_there_alone():
    frame = survey().assign(half=np.arange(120) // 60).query("half == 0 or g != 'w'")
    with pytest.warns(CollinWarning, match=r"no term 'g\[w\]'"):
        table = frame.collin.contrast(FORMULA, ["a", "g[w]"], by="half")
    assert table["estimable"].tolist() == table["estimate"].notna().tolist() == [True, True, True, False]


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-8), ("float32", 1e-4)])
@pytest.mark.parametrize("order", ["a b total c", "total c b a"])
def test_exact_dependence_leaves_estimable_combinations_alone(order, dtype, tolerance):
    frame = independent(60, "abcy").eval("total = a + b").astype(dtype)
    model, fit = frame.collin.model("y", columns=order.split()), smf.ols("y ~ a + b + c", frame).fit()
    with pytest.warns(CollinWarning, match="do not determine 'a'"):
        table = model.contrast(of=["a - b", "a + total", "c", "a"])
    test = fit.t_test("a - b, a, c")
    close(table[["estimate", "se"]].iloc[:3], np.column_stack([test.effect, test.sd]), tolerance)
    assert table["estimable"].tolist() == [True, True, True, False]
    assert table.iloc[3, :6].isna().all()

    with pytest.warns(CollinWarning, match="'one' adds nothing"):
        table = model.joint(sets={"all": ["a", "b", "total"], "two": ["a", "b"], "one": "a"})
    for name, rest in (("all", "c"), ("two", "c + total")):
        expected = fit.compare_f_test(smf.ols(f"y ~ {rest}", frame).fit())
        close(table.loc[name, ["f", "p_value", "df"]], expected, tolerance)
    close(table.loc["one", ["df", "f", "r2_lost"]], [0, np.nan, 0])
    assert model.joint()["df"].tolist() == [2]


def test_a_nested_categorical_adds_only_its_own_rank():
    frame = survey().assign(region=lambda frame: frame["firm"] // 6)
    table = frame.collin.joint("y ~ c + C(firm) + C(region)", {"firm": "firm"})
    full, without = (smf.ols(f"y ~ c + C({key})", frame).fit() for key in ("firm", "region"))
    close(table.loc["firm", ["f", "p_value", "df"]], full.compare_f_test(without))


def test_joint_keeps_its_digits_where_the_covariance_is_nearly_singular():
    frame = independent(200, "aecy")
    expected = frame.collin.joint("y ~ a + e + c", {"s": ["a", "e"]}, cov="hc1")["f"]
    close(
        frame.eval("b = a + 1e-8 * e").collin.joint("y ~ a + b + c", {"s": ["a", "b"]}, cov="hc1")["f"],
        expected,
        1e-5,
    )


def test_a_set_with_more_terms_than_clusters_has_no_test():
    frame = correlated(200, 12).assign(firm=np.arange(200) % 10)
    with pytest.warns(CollinWarning, match="not positive definite"):
        table = frame.collin.joint("y", {"all": list(frame.columns[:12])}, cluster="firm")
    assert table[["f", "p_value"]].isna().all(axis=None)


def test_the_defaults_are_the_groups_and_their_principal_direction(lib):
    frame = survey()
    model, step = lib(frame).model(FORMULA), frame["b"].std() / frame["a"].std()
    table, test = model.contrast(), smf.ols(FORMULA, frame).fit().t_test([0, 0, 0, 1, step, 0])
    assert list(table.index) == [f"a + {step:.6g}*b"]
    close(table[["estimate", "se"]].iloc[0], [*test.effect, *test.sd[0]])
    close(model.contrast(of=table.index[0])["estimate"], table["estimate"], 1e-5)
    assert list(model.joint().index) == ["a and b", "g"]
    assert lib(frame).contrast("y ~ a + c").empty
    assert lib(frame).joint("y ~ a + c").empty


def test_a_copy_moves_with_its_near_group():
    frame = survey().eval("copy = -2 * a")
    table = frame.collin.contrast("y ~ a + b + copy")
    assert table.index[0].endswith("- 2*copy")
    close(table["estimate"], frame.collin.contrast("y ~ a + b")["estimate"], 1e-2)


def test_a_groups_effect_is_its_row_of_both_tables():
    model = survey().collin.model(FORMULA)
    with model._diagnosis("needed") as call:
        effect = call.result(lambda problem: group_effect(problem, ["a", "b"]))
    close(effect[:4], model.joint().iloc[0, 1:])
    close(effect[5:], model.contrast()[["estimate", "se", "p_value"]].iloc[0])
    assert spell(effect.weights) == model.contrast().index[0]


def test_later_calls_of_a_model_read_no_rows(monkeypatch):
    model = survey().collin.model(FORMULA, weights="w")
    model.vif()
    monkeypatch.setattr(Reading, "serve", lambda *_: pytest.fail("the rows were read"))
    assert [len(model.contrast()), len(model.joint()), len(model.importance())] == [1, 2, 4]


TERMS = ["(intercept)", "a", "ab", "b", "a:b", "log(x)", "I(x - 1)", "g[a + b]", "net pay", "2020 sales", 7]


@pytest.mark.parametrize(
    ("of", "weights"),
    [
        ("-a+ab", {"a": -1, "ab": 1}),
        ("(a + b)/2 - a*1e-1", {"a": 0.4, "b": 0.5}),
        ("a - -2*(b - a:b)", {"a": 1, "b": 2, "a:b": -2}),
        ("((intercept) + log(x)) - I(x - 1)", {"(intercept)": 1, "log(x)": 1, "I(x - 1)": -1}),
        ("g[a + b] - net pay + 2020 sales", {"g[a + b]": 1, "net pay": -1, "2020 sales": 1}),
        ("7*`7` + a - a", {7: 7}),
        ({"a": 1, 7: -0.5}, {"a": 1, 7: -0.5}),
    ],
)
def test_combinations_are_parsed_and_spelled(of, weights):
    assert read_combinations(of, TERMS)[0][1] == weights
    assert read_combinations(spell(weights), TERMS)[0][1] == weights


@pytest.mark.parametrize(
    ("of", "message"),
    [
        ("a + abb", "no term 'abb'. Did you mean 'ab'.*Its terms are"),
        ({"x": {"z": 1}}, "no term 'z'"),
        ("g[first]", "reference level"),
        ("print(1)", "no term 'print"),
        ("a * b", "not linear"),
        ("a = b", "write 'a - b'"),
        ("a + 1", "stands alone"),
        ("a / 0", "other than zero"),
        ("a - a", "not all zero"),
        ("1e999*a", "finite"),
        ("a b", "cannot read 'b'"),
        ("(a +", "ends too early"),
        ("`a", "not closed"),
        ("(" * 999 + "a", "nested"),
        ("3", "no term"),
        ([], "empty"),
        ([[1, 2]], "neither text"),
        (np.ones(3), "takes text"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_bad_combinations_are_explained(of, message):
    with pytest.raises(CollinError, match=message):
        read_combinations(of, TERMS)


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        ({"s": ["aa"]}, "no predictor 'aa'. Did you mean 'a'"),
        (["a", "b"], "mapping"),
        ({"s": []}, "one or more"),
    ],
)
def test_bad_sets_are_explained(sets, message):
    with pytest.raises(CollinError, match=message):
        survey().collin.joint(FORMULA, sets)
