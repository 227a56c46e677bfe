"""Targets that were computed from the columns, beside honest models that are just as strong."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.data import independent
from tests.recipe.helpers import actions, dropped, findings, run_script, steps, words

pytestmark = pytest.mark.filterwarnings("ignore::frame_collinear.CollinWarning")
ROWS = 400


def columns(seed):
    random = np.random.default_rng(seed)
    return independent(ROWS, "abce", seed).assign(
        fare=random.gamma(3, 4, ROWS).round(2),
        tip=random.gamma(1, 2, ROWS).round(2),
        fee=random.choice([0.5, 0.8, 3.3], ROWS),
        games=random.integers(120, 163, ROWS),
        lost=random.integers(40, 100, ROWS),
        ties=random.poisson(0.2, ROWS),
        t=np.arange(ROWS),
    )


LEAKS = {
    "a sum, rounded": (lambda d: d[["a", "b", "c"]].assign(y=d.a + d.b).round(1), {"a", "b"}),
    "a weighted mean, rounded": (
        lambda d: d[["a", "b", "c"]].assign(y=0.3 * d.a + 0.7 * d.b).round(2),
        {"a", "b"},
    ),
    "a sum with fees": (lambda d: d[["fare", "tip", "c"]].assign(y=d.fare + d.tip + d.fee), {"fare", "tip"}),
    "a difference but for ties": (
        lambda d: d[["games", "lost", "c"]].assign(y=d.games - d.lost - d.ties),
        {"games", "lost"},
    ),
    "a ratio": (
        lambda d: d[["fare", "games", "c"]].assign(y=(100 * d.fare / d.games).round(3)),
        {"fare", "games"},
    ),
    "a logarithm": (lambda d: d[["fare", "c"]].assign(y=np.log(d.fare).round(3)), {"fare"}),
    "a logarithm, sorted": (lambda d: d[["fare", "c"]].assign(y=np.log(d.fare)).sort_values("y"), {"fare"}),
    "bands of the target": (
        lambda d: d[["a", "c"]].assign(y=d.b, band=np.where(d.b > 0, "high", "low")),
        {"band"},
    ),
    "shares that add up to one, but for some slips": (
        lambda d: (d[["a", "b", "c"]] / 20 + 0.3).eval("y = 1 - a - b + (index % 25 == 0) * 0.1").round(4),
        {"a", "b"},
    ),
    "a rate with zeros, its decimals cut off": (
        lambda d: (
            d[["games", "c"]].assign(cases=(d.a > -1) * d.lost).eval("y = (100000 * cases // games) / 100")
        ),
        {"games", "cases"},
    ),
    "a midpoint, to nine decimals": (
        lambda d: d[["a", "b", "c"]].assign(y=(d.a + d.b) / 2).round(9),
        {"a", "b"},
    ),
    "the part of a share": (
        lambda d: d[["tip", "c"]].assign(y=d.fare, share=(100 * d.fare / (d.fare + d.tip)).round(2)),
        {"tip", "share"},
    ),
    "the target in other units, with a word of time": (
        lambda d: d[["c"]].assign(y=d.fare, pay_per_month=120 * d.fare),
        {"pay_per_month"},
    ),
    "quartiles of the target, sorted": (
        lambda d: d[["c"]].assign(y=d.b, band=pd.qcut(d.b, 4, labels=False)).sort_values("y"),
        {"band"},
    ),
}
# The denominator of a rate, and the other part of a share, tell nothing once the rest has gone.
HONEST_PARTS = {
    "a ratio": {"games"},
    "a rate with zeros, its decimals cut off": {"games"},
    "the part of a share": {"tip"},
}
HONEST = {
    "unit coefficients": lambda d: d[["a", "b"]].assign(y=d.a + d.b + 0.02 * d.e),
    "positive, with a constant": lambda d: (
        d[["fare", "tip"]].assign(y=3 + d.fare + d.tip + 0.5 * d.e).round(2)
    ),
    "rounded, with more noise": lambda d: d[["a", "b"]].assign(y=d.a + d.b + 0.15 * d.e).round(1),
    "unit coefficients, and one gross error": lambda d: (
        d[["a", "b"]].assign(y=d.a + d.b + 0.02 * d.e + 3 * (d.t == 7)).round(3)
    ),
    "a noisy rate": lambda d: d[["games", "lost"]].assign(y=(100 * d.lost / d.games + 0.3 * d.e).round(2)),
    "a step in time": lambda d: d[["t"]].assign(post=d.t >= 200, y=2.3 * d.t + 8 * (d.t >= 200) + 2 * d.e),
    "the same, shuffled": lambda d: HONEST["a step in time"](d).sample(frac=1, random_state=0),
    "a huge effect of a label": lambda d: d[["c"]].assign(
        arm=np.where(d.a > 0, "new", "old"), y=20 * (d.a > 0) + d.e
    ),
    "a huge effect": lambda d: d[["c"]].assign(treated=d.a > 0, y=20 * (d.a > 0) + d.e),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", LEAKS)
def test_a_computed_target_is_a_leak_and_its_parts_go(name, seed):
    make, parts = LEAKS[name]
    frame = make(columns(seed))
    report = frame.collin.report("y")
    assert findings(report, "target_leak") == [("problem", parts)]
    assert dropped(report, frame) == parts - HONEST_PARTS.get(name, set())
    assert "leak" in report.verdict


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", HONEST)
def test_a_strong_honest_model_is_no_leak(name, seed):
    assert findings(HONEST[name](columns(seed)).collin.report("y"), "target_leak") == []


def test_a_leak_does_not_come_back_through_its_own_parts():
    frame = columns(0)[["fare", "tip", "games", "c"]].eval("paid = fare + tip").eval("y = paid / games")
    assert dropped(frame.collin.report("y"), frame) == {"fare", "tip", "paid"}


def test_a_leak_has_its_equation(each):
    assert "y ≈ a + b, to rounding" in words(each(LEAKS["a sum, rounded"][0](columns(0))).report("y"))


def test_a_target_that_is_the_sum_of_all_columns_leaves_nothing_to_model(each):
    votes = pd.DataFrame(np.random.default_rng(0).poisson(50, (200, 10)), columns=list("abcdefghij"))
    native = each.make(votes.assign(total=votes.sum(axis=1)))
    report = native.collin.report("total")
    assert "nothing to model" in report.verdict
    assert actions(report) == []
    assert "fit" not in run_script(report, native)


def test_a_column_that_nearly_settles_two_values_gets_a_question_and_stays(each):
    random, frame = np.random.default_rng(0), independent(ROWS, "xy")
    yes = frame["y"] > 0
    frame = frame.assign(
        y=np.where(yes, "yes", "no"), paid=yes * random.gamma(5, size=ROWS) * (random.random(ROWS) < 0.98)
    )
    report = each(frame).report("y")
    assert findings(report, "target_leak") == [("note", {"paid"})]
    assert "When is it known?" in words(report)
    assert "paid" in report.verdict
    assert not dropped(report, frame)


def test_a_near_copy_of_the_target_is_no_leak_but_the_verdict_asks_about_it():
    frame = columns(0)
    report = frame[["lost", "c"]].assign(y=(frame.lost + 0.4 * frame.e).round()).collin.report("y")
    assert findings(report, "target_leak") == []
    assert "check that lost" in report.verdict


@pytest.mark.parametrize(("spread", "goes"), [(1.0, {"total"}), (0.01, {"total", "fare", "tip"})])
def test_of_a_total_that_holds_the_target_only_the_total_goes_unless_it_hardly_varies(spread, goes):
    source = columns(0)
    y = 50 + 3 * source.a - (1 - spread) * (source.fare + source.tip)
    frame = source[["fare", "tip", "c"]].assign(y=y).eval("total = fare + tip + y")
    assert dropped(frame.collin.report("y"), frame) == goes


def test_one_dummy_of_a_full_set_is_given_by_the_others():
    months = pd.get_dummies(np.arange(240) % 12, prefix="m", dtype=int).assign(x=independent(240, "x")["x"])
    report = months.assign(month=np.arange(240) % 12).collin.report("m_6")
    assert findings(report, "target_leak") == [
        ("problem", set(months) - {"x", "m_6"}),
        ("problem", {"month"}),
    ]
    assert steps(report)["error"].iloc[-1] > 0.05


def test_a_nearly_perfect_fit_is_no_leak_but_the_verdict_asks_about_it():
    report = HONEST["unit coefficients"](columns(0)).collin.report("y")
    assert "the nearly perfect fit rests on a and b, so check" in report.verdict


def test_an_equation_has_the_digits_that_make_it_hold():
    t = np.arange(1, 121)
    frame = pd.DataFrame({"t": t, "m": (t - 1) % 12 + 1, "y": 1988 + (t - 1) // 12, "c": columns(0).c[:120]})
    assert "0.08333 t - 0.08333 m" in words(frame.collin.report("y"))


def positive(seed=0):
    return (10 * np.exp(independent(ROWS, "abcy", seed) / 3)).round(2)


# For each kind of leak: the frame, and the columns that have to go. The others are honest.
CULPRITS = {
    "a total of the target and a part": (lambda d: d.assign(both=d.y + d.a), {"both"}),
    "a difference from the target": (lambda d: d.assign(gain=d.a - d.y), {"gain"}),
    "a rate of the target, with the square of its base": (
        lambda d: d.assign(y=(10 * d.y).round(), a2=d.a**2).eval("rate = y / a").round(5),
        {"rate"},
    ),
    "a rate of the target, to six digits": (
        lambda d: (
            (10 * d)
            .round()
            .assign(rate=lambda d: (d.y / d.a / 12.5).map("{:.6g}".format).astype(float) * 12.5)
        ),
        {"rate"},
    ),
    "shares, and the logarithm of their ratio": (
        lambda d: (
            (d[["a", "b", "y"]].div(d.a + d.b + d.y, axis=0)).eval("odds = log(a / y)").assign(c=d.c).round(6)
        ),
        {"a", "b", "odds"},
    ),
    "a logarithm less the logarithm of a share": (
        lambda d: d.assign(la=np.log(d.a), share=100 * d.a / d.y, y=np.log(d.y)).drop(columns="a").round(6),
        {"la"},
    ),
    "the target times a dummy": (lambda d: d.assign(late=d.index >= 300).eval("slope = y * late"), {"slope"}),
    "a logarithm that is filled in at zero": (
        lambda d: d.assign(y=d.y * (d.index % 3 > 0), ly=np.log(d.y / 10) * (d.index % 3 > 0)),
        {"ly"},
    ),
    "a column times a target of 0 and 1": (lambda d: d.assign(y=1 * (d.y > 11)).eval("ya = y * a"), {"ya"}),
    "the change of the target, beside its lag": (
        lambda d: d.assign(y=d.y.cumsum(), lag=d.y.cumsum().shift(), step=d.y),
        {"step"},
    ),
    "a product of three, with zeros": (
        lambda d: d.assign(y=d.y * (d.index % 4 > 0)).eval("hours_rate = y * a / b").round(5),
        {"hours_rate"},
    ),
    "a copy but for a few rows": (lambda d: d.assign(copy=d.y.mask(d.index % 40 == 0, 99.0)), {"copy"}),
    "bands of the target under two codings": (
        lambda d: d.assign(
            band=np.digitize(d.y, [9, 11]), code=np.array([7.5, 600, 30])[np.digitize(d.y, [9, 11])]
        ),
        {"band", "code"},
    ),
    "two labels for the target's two values, in sorted rows": (
        lambda d: d.assign(y=np.arange(ROWS) >= 150, month=np.where(np.arange(ROWS) >= 150, "Sep", "Nov")),
        {"month"},
    ),
    "finer labels for the target's two values": (
        lambda d: d.assign(
            y=d.y > 10, arm=np.char.add(np.where(d.y > 10, "t", "c"), np.where(d.a > 10, "1", "2"))
        ),
        {"arm"},
    ),
}


@pytest.mark.parametrize("kind", CULPRITS)
def test_only_what_holds_the_target_goes(kind):
    make, culprits = CULPRITS[kind]
    report = make(positive()).collin.report("y")
    table = steps(report).query("action == 'leak'")
    assert {name for columns in table["columns"] for name in columns} == culprits
    assert ("problem", True) in [
        (severity, bool(own & culprits)) for severity, own in findings(report, "target_leak")
    ]


def test_the_logarithm_of_a_target_that_only_rises_is_a_leak():
    frame = positive().assign(y=lambda d: d.y.cumsum(), year=np.arange(1600, 2000))
    report = frame.assign(ly=np.log(frame.y).round(5)).collin.report("y")
    assert findings(report, "target_leak") == [("problem", {"ly"})]


def test_a_leak_is_not_judged_on_the_few_rows_that_gaps_leave():
    frame = independent(ROWS, "xe").assign(model=np.arange(ROWS) % 10)
    frame = frame.assign(y=frame.model + frame.e * (frame.index >= 20), model="m" + frame.model.astype(str))
    report = frame.assign(speed=frame.x.where(frame.index < 20) ** 3).drop(columns="e").collin.report("y")
    assert actions(report) == ["sparse"]
    assert findings(report, "target_leak") == []


def test_a_measurement_that_separates_two_small_classes_is_only_asked_about():
    frame = independent(44, "ab").assign(y=lambda d: d.a > 0)
    report = frame.collin.report("y")
    assert findings(report, "target_leak") == [("note", {"a"})]
    assert "leak" not in actions(report)


def test_the_start_of_an_interval_is_no_certain_leak_of_its_end():
    edges = [
        (0, 1),
        (1, 2),
        (2, 3),
        (3, 4),
        (4, 5),
        (5, 6),
        (6, 7),
        (7, 9),
        (8, 9),
        (9, 10),
        (10, 11),
        (11, 12),
    ]
    edges += [(12, 13), (13, 14), (13, 15), (13, 16)]
    frame = independent(160, "x")
    frame[["start", "end"]] = np.random.default_rng(0).permutation(np.tile(edges, (10, 1)))
    report = frame.collin.report("end")
    assert "leak" not in actions(report)
    assert "start" in report.verdict


def test_shares_that_only_together_give_the_target_are_found_despite_a_few_slips():
    z = independent(160, "abcd")
    frame = pd.DataFrame(
        {"labour": 0.1 + z.a / 50, "capital": 0.45 + z.b / 9, "other": z.a + z.c, "more": z.d}
    )
    frame = frame.assign(capital=frame.capital - (frame.labour - 0.1) / 2).round(4)
    frame["fuel"] = (1 - frame.labour - frame.capital).round(4)
    frame.loc[[3, 50, 90], "fuel"] += [0.03, -0.04, 0.03]
    assert findings(frame.collin.report("labour"), "target_leak") == [("problem", {"capital", "fuel"})]


def test_of_a_state_its_last_value_and_its_change_only_the_change_goes():
    frame = independent(ROWS, "abc").eval("before = 1 * (a > 0)").eval("y = 1 * (a + b / 2 > 0)")
    frame = frame.eval("moved = y - before").drop(columns=["a", "b"])
    assert dropped(frame.collin.report("y"), frame) == {"moved"}


def test_the_dummy_of_one_month_loses_the_month_and_the_other_dummies():
    frame = independent(240, "ab").assign(month=np.arange(240) % 12 + 1)
    frame = frame.eval("october = 1 * (month == 10)").eval("june = 1 * (month == 6)")
    assert dropped(frame.collin.report("october"), frame) == {"month", "june"}


def test_bands_of_the_target_are_a_leak_although_one_cut_lies_in_a_tail():
    frame = independent(ROWS, "ay")
    frame.loc[:3, "y"] = -6.0
    frame["grade"] = np.digitize(frame.y, [-4, -0.5, 0.6])
    report = frame.collin.report("y")
    assert dropped(report, frame) == {"grade"}
    assert "Each value marks one range of y" in words(report)


def test_columns_that_rebuild_every_part_of_a_leak_go_with_it():
    z = independent(ROWS, "abcdx")
    frame = (
        np.exp(z[["a", "b"]])
        .eval("y = 100 * a / (a + b)")
        .assign(x=z.x, next_a=z.a / 2 + z.c, next_b=z.b / 2 + z.d)
    )
    frame = frame.eval("a_growth = next_a - log(a)").eval("b_growth = next_b - log(b)")
    assert dropped(frame.collin.report("y"), frame) == {"a", "b", "a_growth", "b_growth"}


def test_shares_that_exclude_each_other_are_not_logarithms_of_one_another():
    y = np.concatenate([np.ones(60), np.linspace(0.1, 0.9, 9), np.zeros(ROWS - 69)])
    frame = independent(ROWS, "x").assign(y=y, other=(1 - y) * (np.arange(ROWS) % 3 > 0))
    frame = frame.sample(frac=1, random_state=0)
    assert findings(frame.collin.report("y"), "target_leak") == []


@pytest.mark.parametrize("rule", ["ours > theirs", "ours >= theirs + spread"])
def test_a_target_that_compares_columns_is_a_leak(rule, each):
    z = independent(ROWS, "abcx")
    frame = (70 + 10 * z[["a", "b"]]).round().set_axis(["ours", "theirs"], axis=1)
    frame = frame.assign(spread=(5 * z.c).round(), x=z.x).eval(f"won = 1 * ({rule})")
    report = each.make(frame).collin.report("won")
    assert dropped(report, frame) == set(rule.split()) & set(frame)
    assert f"won tells whether {rule.replace('>=', '≥')}, in every row" in words(report)


def test_two_classes_that_lie_apart_by_nature_are_no_comparison():
    frame = independent(ROWS, "ab").assign(y=np.random.default_rng(1).integers(0, 2, ROWS))
    assert "leak" not in actions(frame.eval("a = a + 14 * y - 7").collin.report("y"))


def test_a_formula_says_that_it_holds_only_where_the_target_is_not_zero():
    frame = np.exp(independent(ROWS, "ab")).eval("y = a * b * (index % 3 > 0)")
    assert "where y is not zero" in words(frame.collin.report("y"))


def test_what_one_part_of_a_sum_is_worth_is_told():
    frame = (independent(ROWS, "abx") * [30, 10, 1] + 200).round().eval("y = a + b")
    error = np.sqrt(frame.collin.loocv("y", columns=["a", "x"], lams=[0])["mse"].item())
    told = re.search(r"If a alone were known, .* about (\d+\.?\d*)", words(frame.collin.report("y")))
    assert float(told[1]) == pytest.approx(error, rel=0.02)


@pytest.mark.parametrize(
    ("columns", "is_leak"), [(["inc25", "inc50", "inc75"], True), (["north", "south", "west"], False)]
)
def test_dummies_of_the_same_variable_are_found_without_their_reference(columns, is_leak):
    dummies = pd.get_dummies(np.random.default_rng(0).integers(0, 4, ROWS), drop_first=True, dtype=int)
    frame = independent(ROWS, "ab").join(dummies.set_axis(columns, axis=1))
    report = frame.collin.report(columns[1])
    assert dropped(report, frame) == (set(columns[::2]) if is_leak else set())
    assert f"{columns[0]} and {columns[2]}" in report.verdict


def test_a_whole_constant_of_a_formula_is_printed_in_full():
    frame = independent(96, "x").assign(year=1988 + np.arange(96) // 12, month=1 + np.arange(96) % 12)
    assert "23856" in words(frame.assign(t=np.arange(1, 97)).collin.report("month"))


def test_a_rate_goes_if_the_parts_of_its_total_would_bring_a_leak_back():
    frame = np.exp(independent(ROWS, ["hours", "leave", "pension", "x"]) / 3).eval("y = log(hours)")
    frame = frame.eval("hourly = (leave + pension) / hours").eval("benefits = hourly * hours")
    assert dropped(frame.collin.report("y"), frame) >= {"hours", "benefits", "hourly"}


def test_a_target_that_two_separate_sums_give_loses_both():
    frame = (10 * independent(ROWS, "abcx") + 100).round().eval("y = a + b").eval("d = y - c")
    report = frame.collin.report("y")
    assert actions(report).count("leak") == 2
    assert steps(report)["error"].iloc[-1] > 50


def test_the_parts_of_a_subtotal_go_with_the_other_parts_of_the_target():
    items = (3 * independent(ROWS, "abcdefx") + 20).round()
    frame = items.eval("social = c + d + e + f").eval("y = a + b + social")
    assert dropped(frame.collin.report("y"), frame) == set(frame) - {"x", "y"}


def test_a_formula_tells_of_the_rows_that_break_it():
    frame = (5 * independent(ROWS, "abx") + 30).round().eval("y = a - b - 6")
    frame.loc[9, "y"] += 9
    assert "to rounding in all but 1 row" in words(frame.collin.report("y"))
