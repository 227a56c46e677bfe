"""Logistic and Poisson models, against R and statsmodels."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm

from frame_collinear import CollinError, CollinWarning
from frame_collinear._likelihood import observations
from frame_collinear._likelihood.failures import SeparationError
from tests.data import independent, r_cases
from tests.libraries import to_pandas
from tests.oracles import close


@pytest.mark.parametrize(("name", "event"), [("mroz_logistic", "yes"), ("ornstein_poisson", None)])
def test_models_match_r(lib, name, event):
    case = r_cases("glm")[name]
    model = lib(case["frame"]).model(case["formula"], family=case["family"], event=event)
    table = model.glm()
    for column in ("coef", "se", "z"):
        close(table[column], list(case[column]["values"].values()), 1e-6)
    close(model.vif()["vif"], [each["gvif"] for each in case["vif"]["values"].values()], 1e-6)


def sample(family, seed=0, rows=400):
    frame, random = independent(rows, "abc", seed), np.random.default_rng(seed + 1)
    frame["b"] = frame["a"] + 0.2 * frame["b"] + 100
    link, trials = 0.8 * frame["a"] - 0.5 * frame["c"], random.integers(1, 6, rows)
    counts = (
        random.binomial(trials, 1 / (1 + np.exp(-link)))
        if family == "binomial"
        else random.poisson(trials * np.exp(link))
    )
    return frame.assign(y=counts / trials, w=trials)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("intercept", [True, False])
def test_shares_and_rates_match_statsmodels(lib, family, intercept):
    frame = sample(family)
    x = sm.add_constant(frame[["a", "b", "c"]]) if intercept else frame[["a", "b", "c"]]
    peer = sm.GLM(frame["y"], x, getattr(sm.families, family.title())(), var_weights=frame["w"]).fit(
        tol=1e-14
    )
    table = lib(frame).glm("y", family, weights="w", intercept=intercept)
    close(
        table.iloc[:, :6].T,
        [peer.params, peer.bse, peer.tvalues, peer.pvalues, *peer.conf_int().T.to_numpy()],
        1e-6,
    )
    working = frame.assign(w=frame["w"] * peer.family.variance(peer.mu))
    model = lib(frame).model("y", weights="w", intercept=intercept, family=family)
    close(model.vdp(), working.collin.vdp(y="y", weights="w", intercept=intercept), 1e-6, 1e-9)


def test_remedies_and_the_report_speak_of_the_family(each):
    frame = sample("binomial")
    model = each(frame).model("y", weights="w", family="binomial")
    assert len(model.prune().columns) == 4
    assert to_pandas(model.report().findings)["columns"].map(list).iloc[0] == ["a", "b"]
    with pytest.raises(CollinError, match="absorb"):
        each(frame).model("y", absorb="w", family="binomial").glm()


def test_each_group_has_its_own_fit(each):
    frame = sample("poisson").assign(g=np.arange(400) % 2)
    table = each(frame).glm("y", "poisson", weights="w", by="g")
    close(table.loc[1], frame[1::2].drop(columns="g").collin.glm("y", "poisson", weights="w"), 1e-7)


@pytest.mark.parametrize(
    ("family", "change", "message"),
    [
        ("binomial", lambda df: df.assign(y=df["y"] * 2), "'y'.*0"),
        ("poisson", lambda df: df.assign(y=df["y"] - 1), "'y'.*(negative|0)"),
        ("binomial", lambda df: df.assign(y=df["c"] > 0), "'c'.*separat|[sS]eparat.*'c'"),
        ("binomial", lambda df: df.assign(d=(df["y"] == 1) & (df.index < 40)), "'d'"),
        ("poisson", lambda df: df.assign(d=(df["y"] == 0) & (df.index < 90)), "'d'"),
        ("binomial", lambda df: df.assign(y=1.0), "'y'"),
        ("gamma", lambda df: df, "'binomial'"),
    ],
)
def test_a_model_without_a_maximum_names_the_cause(each, family, change, message):
    with pytest.raises(CollinError, match=message):
        each(change(sample(family))).glm("y", family, weights="w")


def test_an_exact_dependency_is_not_estimable(each):
    frame = sample("binomial")
    with pytest.warns(CollinWarning, match="d = a"):
        table = each(frame.eval("d = a + c")).glm("y", "binomial", weights="w")
    close(table["coef"], [*frame.collin.glm("y", "binomial", weights="w")["coef"], np.nan], 1e-7)
    assert table["estimable"].tolist() == [True, False, True, False, False]


@pytest.mark.parametrize("held_cells", [0, 10**6])
@pytest.mark.parametrize("far", [999_999, -1e9, 1e11])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_far_row_that_the_fit_predicts_does_not_move_it(monkeypatch, held_cells, far, family):
    monkeypatch.setattr(observations, "HELD_CELLS", held_cells)
    frame = sample(family, rows=1000)
    far = abs(far) if family == "poisson" else far  # the slope of c is negative
    with_it = frame.copy()
    with_it.loc[0, ["c", "y"]] = far, float(far < 0)
    tables = [
        each.collin.glm("y", family, weights="w")[["coef", "se", "vif"]] for each in (with_it, frame[1:])
    ]
    close(*tables, 1e-6)


@pytest.mark.parametrize("held_cells", [0, 10**6])
def test_separation_is_found_beside_a_far_row_and_in_a_light_level(monkeypatch, held_cells):
    monkeypatch.setattr(observations, "HELD_CELLS", held_cells)
    frame = sample("binomial").assign(
        d=lambda df: (df["y"] == 0) & (df.index < 40), w=lambda df: df["w"] * 1.0
    )
    far, light = frame.copy(), frame.assign(w=frame["w"].mask(frame["d"], 1e-9))
    far.loc[100, ["c", "y"]] = 999_999, 0.0
    for each in (far, light):
        with pytest.raises(SeparationError, match="ridge") as caught:
            each.collin.glm("y", "binomial", weights="w")
        assert caught.value.columns == ("d",)


def test_survey_weights_get_a_warning_unless_the_errors_are_robust(each):
    frame = sample("binomial").assign(y=lambda df: df["y"].round(), w=lambda df: 1000 * df["w"])
    with pytest.warns(CollinWarning, match="weights count as trials.*cov="):
        each(frame).glm("y", "binomial", weights="w")
    each(frame).glm("y", "binomial", weights="w", cov="hc0")
    each(frame.assign(w=frame["w"] / 1000)).glm("y", "binomial", weights="w")


def test_a_far_row_that_holds_a_coefficient_near_zero_is_no_separation():
    frame = sample("poisson", rows=30).assign(y=lambda df: np.round(np.exp(1 + 0.3 * df["c"])))
    frame.loc[0, ["c", "y"]] = 1e12, 0.0
    table = frame.collin.glm("y ~ c", "poisson")
    close(table["coef"].iloc[0], np.log(frame["y"][1:].mean()), 1e-8)
    assert -1e-10 < table["coef"].iloc[1] < 0


def test_the_error_of_separation_crosses_to_another_process_as_the_public_class():
    with pytest.raises(SeparationError) as caught:
        sample("binomial").assign(y=lambda df: df["c"] > 0).collin.glm("y ~ c", "binomial")
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (type(copy), str(copy)) == (CollinError, str(caught.value))
