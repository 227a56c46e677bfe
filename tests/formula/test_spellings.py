"""Formulas as users of statsmodels, R and fixest write them, and operators that look like arithmetic."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from frame_collinear import CollinError, CollinWarning
from frame_collinear._design.rewrite import formula_without
from frame_collinear._design.select import select
from frame_collinear._design.spec import Spec
from frame_collinear._sources import open_source
from tests.data import independent
from tests.libraries import to_pandas, warnings_of
from tests.oracles import close, near


def table(rows=150, seed=0):
    random = np.random.default_rng(seed)
    return independent(rows, "xy").assign(
        **{name: random.uniform(1, 9, rows) for name in ("a", "b", "my z")},
        g=random.choice(list("pqr"), rows),
        k=random.integers(0, 4, rows),
        flag=random.random(rows) < 0.5,
    )


# Our formula, and patsy's for the same model where that is spelled otherwise.
PASTED = {
    "np.log(a) ~ np.sqrt(b) + np.square(x) + np.power(b, 3) + np.absolute(x) + np.log1p(k)": None,
    'y ~ C(g, Treatment("q")) * Q("my z") + C(k, Treatment(reference=2))': None,
    'y ~ np.log(Q("my z")) + C(g, Treatment) + x * I(a > 4) + I((a <= b) & (x > 0))': None,
    "y ~ x * I(g == 'q') + I((g != 'p') * a) + I(k == 1)": None,
    "y ~ factor(k) + I(-x^2) + log(a, 2) + I(a > 3 & b < 5 | x > 1) + I(flag == TRUE)": (
        "y ~ C(k) + I(-x**2) + np.log2(a) + I((a > 3) & (b < 5) | (x > 1)) + flag"
    ),
    'y ~ relevel(as.factor(g), ref = "r") + poly(x, 2, raw = T) + I(2 < a < 6)': (
        'y ~ C(g, Treatment("r")) + x + I(x**2) + I((2 < a) & (a < 6))'
    ),
    "a - b ~ x": "I(a - b) ~ x",
    "log(a) - log(b) ~ x": "I(np.log(a) - np.log(b)) ~ x",
    "a**2 ~ x": "I(a**2) ~ x",
    "-100 * (a + 1) / b ~ x": "I(-100 * (a + 1) / b) ~ x",
    "a + b - k ~ x": "I(a + b - k) ~ x",
    "g == 'q' ~ x": "I(1.0 * (g == 'q')) ~ x",
}


@pytest.mark.parametrize("formula", PASTED, ids=range(len(PASTED)))
def test_a_pasted_formula_fits_and_predicts_as_in_statsmodels(each, formula):
    frame, new = table(), table(30, seed=1)
    peer = smf.ols(PASTED[formula] or formula, frame).fit()
    fit = pickle.loads(pickle.dumps(each(frame).fit(formula)))
    near(np.sort(to_pandas(fit.coef)["coef"]), np.sort(peer.params))
    near(to_pandas(fit.predict(each.make(new))), peer.predict(new))


def test_terms_keep_the_users_spelling():
    terms = table().collin.ols('y ~ np.log(a) + Q("my z") + I(x^2) + I(x>2) + factor(g)').index
    assert list(terms) == ["(intercept)", "np.log(a)", "my z", "I(x ** 2)", "I(x > 2)", "g[q]", "g[r]"]


def test_a_sum_on_the_left_is_still_several_targets():
    found = table().collin.ols("log(a) + b ~ x")
    close(found.loc["b"], table().collin.ols("b ~ x"))


def test_a_comparison_keeps_gaps_and_rounds_like_its_column(each):
    frame = table().assign(tenths=lambda f: (f["k"] / 10 + 0.1).astype("float32"))
    frame.loc[:4, "tenths"], frame.loc[5:9, "g"] = np.nan, None
    with pytest.warns(CollinWarning, match=r"Dropped 10 rows.*'tenths' \(5\) and 'g' \(5\)"):
        found = each(frame).ols("y ~ I(tenths > 0.3) + I(g != 'p')")
    close(found["coef"], smf.ols("y ~ I(k > 2) + I(g != 'p')", frame[10:]).fit().params)


@pytest.mark.parametrize(
    ("right", "advice"),
    [
        ("x + x**2", "I(x**2)"),
        ("x + x^2", "I(x**2)"),
        ("x + x:x", "I(x**2)"),
        ("x*x", "I(x**2)"),
        ("x:a:x", "I(x**2)"),
        ("`my z`**2", "I(`my z`**2)"),
        ("log(a)^2", "I(log(a)**2)"),
        (". + x^2", "I(x**2)"),
        ("a - b", "I(x - b)"),
    ],
)
def test_an_operator_that_did_nothing_is_pointed_out(right, advice):
    with warnings_of() as texts:
        table().collin.ols(f"y ~ {right}")
    assert len(texts) == 1
    assert advice in texts[0]


@pytest.mark.parametrize("right", ["(x + a)**2", "(x + a):(x + a)", ". * x", "x * a - a", "g**2", "x - 1"])
def test_the_usual_idioms_get_no_warning(right):
    with warnings_of() as texts:
        table().collin.ols(f"y ~ {right}")
    assert not texts


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ (x > 2)", r"inside I\(\)"),
        ("y ~ C(x > 2)", r"I\(x > 2\)"),
        ("y ~ C(g, Sum)", "reference level"),
        ("y ~ I(g > 'p')", "text can only be compared"),
        ("y ~ I(g == 's')", "'g' has no label 's'"),
        ("y ~ np.sin(x)", "'np.sin'"),
        ("cbind(k, a) ~ x", "weights="),
        ("a:b ~ x", "no meaning"),
        ("y ~ x * offset(a)", "only be added"),
        ("y ~ x - offset(a)", "only be added"),
        ("y ~ x + log(offset(a))", "by itself"),
        ("y ~ x | log(a)", "column as it is"),
        ("y ~ | g", "missing"),
        ("y ~ I(" + "-" * 390 + "x)", "200 deep"),
        ("y ~ I(" + "x**-" * 130 + "x)", "200 deep"),
    ],
    ids=lambda value: value[:24],
)
def test_what_cannot_be_read_is_explained(formula, message):
    with pytest.raises(CollinError, match=message):
        table().collin.ols(formula)


@pytest.mark.parametrize(("term", "times"), [("-" * 197 + "x", -1), ("+".join(["x"] * 199), 199)], ids="-+")
def test_arithmetic_up_to_the_stated_depth_is_fitted(each, term, times):
    frame = table(40)
    fit = pickle.loads(pickle.dumps(each(frame).fit(f"y ~ I({term})")))
    close(to_pandas(fit.coef)["coef"] * [1, times], np.polyfit(frame["x"], frame["y"], 1)[::-1])
    near(to_pandas(fit.predict(each.make(frame))), smf.ols("y ~ x", frame).fit().fittedvalues)


def test_offsets_add_up_and_are_no_predictors(each):
    frame = table()[["x", "y", "a", "b"]]
    found = each(frame).ols("y ~ . + offset(log(a)) + offset(center(b))")
    close(found["coef"], smf.ols("I(y - np.log(a) - center(b)) ~ x", frame).fit().params)


@pytest.mark.parametrize("effects", ["g:k", "g^k", "g^k + flag", "g:k:flag"])
def test_crossed_effects_absorb_each_combination(each, effects):
    frame, new = table(300), table(20, seed=1)
    dummies = effects.replace("^", ":").replace("k", "C(k)")
    peer = smf.ols(f"y ~ x + a + {dummies}", frame).fit()
    found = each(frame).ols(f"y ~ x + a | {effects}")
    close(found[["coef", "se"]].T, [peer.params[["x", "a"]], peer.bse[["x", "a"]]])
    stored = pickle.dumps(each(frame).fit(f"y ~ x + a | {effects}"))
    assert b"Crossed" not in stored
    near(to_pandas(pickle.loads(stored).predict(each.make(new))), peer.predict(new))


def test_a_gap_in_either_crossed_column_drops_the_row(each):
    frame = table().astype({"k": float})
    frame.loc[:2, "g"], frame.loc[3:4, "k"] = None, np.nan
    with pytest.warns(CollinWarning, match=r"Dropped 5 rows.*'g:k' \(5\)"):
        close(each(frame).ols("y ~ x | g:k"), frame[5:].collin.ols("y ~ x | g:k"))


@pytest.mark.parametrize(
    "formula", ["C(t, ref=3):g | i + t", "C(t, ref=3):arm | i + t", "C(i) + C(t) + g:C(t, Treatment(3))"]
)
def test_an_event_study_leaves_out_its_reference_period(each, formula):
    i, t = np.divmod(np.arange(120), 6)
    frame = independent(120, "y").assign(i=i, t=t, g=i % 2, arm=np.where(i % 2, "treated", "control"))
    periods = [0, 1, 2, 4, 5]
    leads = " + ".join(f"I(g * (t == {period}))" for period in periods)
    peer = smf.ols(f"y ~ C(i) + C(t) + {leads}", frame).fit()
    with warnings_of() as texts:
        found = each(frame).ols(f"y ~ {formula}").dropna(subset="coef").iloc[-5:]
        near(to_pandas(each(frame).fit(f"y ~ {formula}").predict(each.make(frame))), peer.fittedvalues)
    assert bool(texts) == ("|" not in formula)
    assert all(f"t[{period}]" in term for period, term in zip(periods, found.index, strict=True))
    close(found[["coef", "se"]].T, [peer.params[-5:], peer.bse[-5:]])


def test_a_slope_that_no_effect_explains_stays_in_the_reference_period(each):
    frame = table()
    peer = smf.ols("y ~ C(g) + C(k) + C(k):x", frame).fit()
    found = each(frame).ols("y ~ C(k, ref=2):x | g + k")["coef"]
    close(found.sort_index(), peer.params[-4:])


def test_a_reference_may_be_a_day(each):
    frame = table().assign(day=lambda f: pd.Timestamp("2024-01-01") + pd.to_timedelta(f["k"], "D"))
    found = each(frame).ols("y ~ C(day, ref='2024-01-03')")
    close(found["coef"], smf.ols("y ~ C(k, Treatment(2))", frame).fit().params)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("log(b) ~ . - y - flag + a:x", "log(b) ~ x + `my z` + C(g) + k"),
        ("y ~ 0 + a * C(k, ref=2) + offset(log(b))", "y ~ 0 + C(k, ref=2) + offset(log(b))"),
        ("y ~ log(a) + I(x>0 & b<3) | g^k", "y ~ I(x > 0 and b < 3) | g^k"),
    ],
)
def test_a_formula_is_written_back_without_a_column(text, expected):
    selection = select(open_source(table()), Spec(text), True, print)
    assert formula_without(selection, text, ["a"]) == expected
    assert len(table().drop(columns="a").collin.ols(expected))
