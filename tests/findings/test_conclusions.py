"""What the report concludes, on frames where the truth is known."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import conclusions
from tests.data import correlated, independent
from tests.libraries import to_pandas, warnings_of
from tests.oracles import close

pytestmark = pytest.mark.filterwarnings("ignore::frame_collinear.CollinWarning")


def found(report, severity="problem"):
    """The kind and the columns of each finding."""
    table = to_pandas(report.findings)
    table = table[table["severity"] == severity] if severity else table
    return [(kind, set(columns)) for kind, columns in zip(table["kind"], table["columns"], strict=True)]


def advice(report):
    table = to_pandas(report.advice)
    assert table["action"].iloc[0] == "keep"
    assert table["recommended"].sum() == 1
    return table


def recommended(report):
    return advice(report).query("recommended").iloc[0]


def words(report):
    return " ".join(str(report).split())


def labels(rows, values, seed=0):
    return np.random.default_rng(seed).choice(list(values), rows)


@pytest.mark.parametrize("seed", range(30))
def test_planted_groups_are_found_and_sound_frames_pass(seed):
    assert conclusions.is_right(seed)
    assert not conclusions.is_false_alarm(seed, conclusions.SHAPES[seed % 3])


def test_equal_text_columns_repeat_one_another(each):
    frame = independent(200, "ab").assign(s=labels(200, "xyz"), t=labels(200, "xyz"))
    assert found(each(frame).report()) == [("exact", {"s", "t"})]


def test_a_sparse_column_comes_first_and_condemns_no_other(each):
    frame = independent(2000, [f"c{i}" for i in range(31)])
    frame.loc[25:, "c7"] = np.nan
    report = each(frame).report()
    assert found(report) == [("rows_lost", {"c7"})]
    assert "1,975" in to_pandas(report.findings)["text"].iloc[0]
    assert recommended(report)[["action", "rows"]].tolist() == ["repair", 2000]


def test_nothing_is_pruned_on_the_evidence_of_a_remnant(each):
    frame = independent(1000, [f"c{i}" for i in range(60)])
    gappy = frame.mask(np.random.default_rng(1).random(frame.shape) < 0.06)
    owners = independent(400, ["mortgage", "b"]).assign(owner=np.arange(400) % 2)
    for frame in (gappy, owners.assign(mortgage=owners["mortgage"].where(owners["owner"] == 1))):
        with warnings_of() as texts:
            assert list(each(frame).prune()) == list(frame)
        assert "complete rows" in " ".join(texts)


def test_a_drop_that_ruins_the_fit_is_shown_and_not_recommended(each):
    frame = independent(500, "aby").eval("b = a + 0.1 * b").eval("y = 10 * (a - b) + 0.1 * y")
    table = advice(each(frame).report("y")).set_index("action")
    assert table.loc["drop", "mse"] > 50 * table.loc["keep", "mse"]
    assert not table.loc["drop", "recommended"]
    close(table.query("recommended")["mse"], [table.loc["keep", "mse"]])


def test_ridge_that_gains_nothing_is_not_recommended():
    frame = independent(2000, "aby").eval("b = a + 0.05 * b").eval("y = 5 * (a - b) + y")
    table = advice(frame.collin.report("y")).set_index("action")
    assert "no measurable difference" in table.loc["ridge", "text"]
    assert not table.loc["ridge", "recommended"]


def test_a_cluster_is_one_finding_and_a_year_is_harmless(each):
    frame = independent(500, "abcdz")
    frame = (100 + 5 * (0.25 * frame[list("abcd")]).add(frame["z"], axis=0)).assign(
        year=2000 + np.arange(500) % 20
    )
    assert found(each(frame).report(), None) == [("near", set("abcd")), ("large_mean", {"year"})]


def test_a_row_that_hides_a_dependency_is_found_beside_a_year(each):
    frame = independent(200, "abc").eval("c = a + b + 0.002 * c").assign(year=2000 + np.arange(200) % 20)
    frame.loc[0, "c"] += 8
    report = each(frame).report()
    assert found(report) == [("influential_row", set("abc"))]
    assert "Row 0 hides" in words(report)


def test_copies_are_one_finding_and_hide_no_other(each):
    frame = independent(300, "abd").eval("d = b + 0.03 * d")
    frame = frame.assign(**{f"a{i}": frame["a"] for i in range(5)})
    assert found(each(frame).report()) == [
        ("exact", {"a", "a0", "a1", "a2", "a3", "a4"}),
        ("near", {"b", "d"}),
    ]


def test_a_rare_reference_level_is_a_note_also_as_ready_made_dummies(each):
    level = labels(2000, "bcd")
    level[:4] = "a"
    frame = independent(2000, "xy").assign(g=pd.Categorical(level))
    assert found(each(frame).report("y"), None) == [("rare_level", {"g"})]
    dummies = pd.get_dummies(frame, drop_first=True)
    assert not found(each(dummies).report("y"))
    assert list(each(dummies).prune(y="y")) == list(dummies)


def test_no_row_is_blamed_for_too_few_rows():
    for seed in range(10):
        assert [kind for kind, _ in found(independent(13, range(11), seed).collin.report())] == ["wide"]


def test_an_identifier_is_left_out_and_the_year_that_rises_with_it_stays(each):
    report = each(independent(300, "xy").assign(id=np.arange(300), year=2000 + np.arange(300) // 30)).report(
        "y"
    )
    assert ("identifier", {"id"}) in found(report, "note")
    assert to_pandas(report.model.vif()).reset_index()["term"].tolist() == ["x", "year"]
    assert recommended(report)["action"] == "keep"


def test_a_leak_is_named_and_a_good_predictor_is_none(each):
    frame = independent(300, "aby")
    leaky = frame.assign(y=frame["y"] > 0, alive=pd.Categorical(np.where(frame["y"] > 0, "yes", "no")))
    assert found(each(leaky).report("y"))[0][0] == "target_leak"
    assert recommended(each(leaky).report("y"))["action"] == "repair"
    assert not found(each(frame.eval("y = a + 0.02 * y")).report("y"))


def with_totals():
    frame = correlated(45, 3).abs() + 5
    return pd.concat([frame, frame.sum().to_frame().T], ignore_index=True)


@pytest.mark.parametrize("method", ["vif", "vdp", "ols", "ridge", "prune", "corr", "loocv"])
def test_every_method_warns_of_a_row_of_totals(lib, method):
    with warnings_of() as texts:
        getattr(lib(with_totals()), method)(y="y")
    assert "totals of the other rows stand in row 45" in " ".join(texts)


def test_a_wide_frame_says_why_and_names_a_copy(each):
    frame = independent(30, [f"c{i}" for i in range(100)]).eval("c99 = c3")
    for method in ("vif", "dependencies"):
        with warnings_of() as texts:
            getattr(each(frame), method)()
        (text,) = texts
        assert all(part in text for part in ("more terms", "ridge", "c99", "c3"))
    assert ("exact", {"c3", "c99"}) in found(each(frame).report())


def sharing():
    none = np.arange(600) % 4 == 0
    columns = {
        name: pd.Categorical(np.where(none, "none", labels(600, ["no", "yes"], i)))
        for i, name in enumerate("pqr")
    }
    frame = independent(600, "xy").assign(**columns)
    return frame.assign(y=frame["y"] + sum(2.0 * (frame[name] == "yes") for name in "pqr"))


def test_categoricals_that_share_a_level_are_kept_and_the_level_is_named(each):
    with warnings_of() as texts:
        assert list(each(sharing()).prune(y="y")) == list(sharing())
    assert "'none'" in " ".join(texts)
    assert found(each(sharing()).report("y")) == [("exact", set("pqr"))]


@pytest.mark.parametrize("name", ["area", "total"])
def test_one_column_of_a_sum_goes_under_any_name(each, name):
    frame = (independent(300, ["f1", "f2", "low"]) * [1, 1, 0.05]).eval(f"{name} = f1 + f2 + low")
    assert list(each(frame).prune()) == ["f1", "f2", "low"]


def test_the_column_that_costs_no_rank_goes(each):
    firm = np.arange(400) % 40
    frame = independent(400, "x").assign(firm=pd.Categorical(firm), area=np.sin(firm))
    assert list(each(frame).prune(np.inf)) == ["x", "firm"]


def test_pruned_spectra_keep_their_variance():
    random, at = np.random.default_rng(0), np.arange(300)
    bands = np.exp(-0.5 * ((at - np.linspace(10, 290, 15)[:, None]) / 8) ** 2)
    x = random.normal(size=(60, 15)) @ bands + 0.005 * random.normal(size=(60, 300))
    x -= x.mean(axis=0)
    kept = pd.DataFrame(x).collin.prune().to_numpy()
    assert np.square(x - kept @ np.linalg.lstsq(kept, x, rcond=None)[0]).sum() < 0.005 * np.square(x).sum()


@pytest.mark.parametrize("seed", range(8))
def test_prune_is_maximal_and_knows_no_names(seed):
    frame = correlated(120, 12, seed, noise=0.25).drop(columns="y")
    kept = list(frame.collin.prune())
    assert frame[kept].collin.vif()["vif"].max() <= 10
    assert all(frame[[*kept, name]].collin.vif()["vif"].max() > 10 for name in frame.columns.difference(kept))
    names = dict(zip(frame, np.random.default_rng(seed).permutation(list("abcdefghijkl")), strict=True))
    assert set(frame.rename(columns=names).iloc[:, ::-1].collin.prune()) == {names[name] for name in kept}


def test_prefer_decides_among_dependent_columns(each):
    frame = independent(300, "abcy").eval("b = a + 0.1 * b")
    for name in "ab":
        assert list(each(frame).prune(prefer=[name], y="y")) == [name, "c", "y"]
        assert list(each(frame.eval(f"y = {name} + 0.01 * y")).prune(prefer="target", y="y")) == [
            name,
            "c",
            "y",
        ]


def test_centred_dependencies_cover_every_inflated_column(each):
    frame = conclusions.generate(3, 3)[0].drop(columns="kind")
    table, vifs = each(frame).dependencies(center=True, y="y"), frame.collin.vif("y")["vif_adjusted"]
    assert set(vifs.index[vifs > 10]) <= {term for terms in table["terms"] for term in terms}
    assert (table["r2"] > 0.5).all()


def test_compare_marks_the_simplest_model_within_a_standard_error(each):
    table = each(independent(150, "abcy")).compare("y")
    assert table.index[table["best_1se"]].tolist() == ["mean"]
    subjects = independent(20, [*"abcdefghijklmnopqr", "y"]).loc[np.arange(120) // 6].reset_index(names="s")
    subjects.iloc[:, 1:] += 0.01 * independent(120, range(19), 1).to_numpy()
    assert each(subjects).compare("y", groups="s").query("best")["mse_nested"].item() > 0.5


AWKWARD = {
    "x0": 'it\'s "a"',
    "x1": "^a.*$",
    "x2": "*",
    "x3": "a\\b\n{c}",
    "p": "p q",
    "q": "df",
    "r": "c",
    "x": "x'",
}


def cases():
    near, gappy = correlated(80, 4, noise=0.05), correlated(200, 4)
    gappy.loc[40:, "x1"] = np.nan
    yield from (near, gappy, with_totals(), sharing(), near.assign(x2=near["y"] * 2), correlated(12, 30))
    yield independent(80, ["x0", "x1", "y"]) + np.array([1000, 500, 0])


@pytest.mark.parametrize("case", range(7))
def test_every_code_runs_and_gives_its_error(each, case):
    each.require_whole_library()
    native = each.make(list(cases())[case].rename(columns=AWKWARD))
    table = advice(native.collin.report("y"))
    assert len(table) > 1
    for option in table.itertuples():
        result = eval(option.code, {"df": native})
        if option.action == "ridge":
            curve = eval(option.code.replace(".ridge(lam=", ".loocv(lams="), {"df": native})
            assert to_pandas(result)["lam"].iloc[0] == to_pandas(curve).reset_index()["lam"].iloc[0]
        else:
            assert type(result) is type(native)
            assert to_pandas(result.collin.summary("y"))["value"].iloc[0] == option.rows
            curve = result.collin.loocv("y", [0])
            if to_pandas(curve)["mse"].isna().all():
                curve = result.collin.loocv("y")
        assert to_pandas(curve)["mse"].min() == pytest.approx(option.mse, rel=1e-7, abs=1e-20)


def test_a_text_column_in_a_group_does_not_hide_the_advice_for_its_numbers(each):
    state = np.arange(400) % 20
    frame = independent(400, "abcy").assign(state=[f"s{i}" for i in state])
    frame = frame.assign(a=0.1 * frame["a"] + np.sin(state), b=0.1 * frame["b"] + np.cos(state), c=frame["c"])
    report = each(frame.eval("c = a + b + 0.05 * c")).report("y")
    assert found(report) == [("near", {"a", "b", "c"})]
    assert "drop" in advice(report)["action"].tolist()


def test_a_table_of_only_text_gets_a_report(each):
    frame = independent(200, "y").assign(s=labels(200, "xyz"), t=labels(200, "xyz"), u=labels(200, "pq", 1))
    native = each.make(frame)
    report = native.collin.report("y")
    assert found(report) == [("exact", {"s", "t"})]
    assert len(to_pandas(eval(advice(report)["code"].iloc[-1], {"df": native}))) == 6
