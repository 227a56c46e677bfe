"""Fixed effects, robust errors and categoricals as codes: against R, statsmodels and plain dummies."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from frame_collinear import CollinError, CollinWarning
from tests.data import correlated, panel, r_cases
from tests.libraries import to_pandas, warnings_of
from tests.oracles import close, near

SINGLETONS = pytest.mark.filterwarnings("ignore:Dropped .* alone")
KINDS = ["hc0", "hc1", "hc2", "hc3"]


def values(entry):
    return list(entry["values"].values())


@pytest.mark.parametrize("name", ["grunfeld", "grunfeld_weighted"])
def test_robust_errors_match_r(lib, name):
    case = r_cases("robust")[name]
    frame = case["frame"].assign(w=case["frame"][case["weights"]] if case["weights"] else 1.0)
    model, errors = lib(frame).model(case["formula"], weights="w"), case["robust_se"]
    for kind in KINDS:
        close(model.ols(cov=kind)["se"], values(errors[kind.upper()]), 1e-7)
    close(model.ols(cluster="firm")["se"], values(errors["cluster_HC1"]), 1e-7)
    close(model.ols(cluster=["firm", "year"])["se"], values(errors["cluster_two_way_HC1"]), 1e-7)


@pytest.mark.parametrize("name", ["grunfeld_firm", "grunfeld_firm_year"])
def test_fixed_effects_match_r(lib, name):
    case = r_cases("fixed_effects")[name]
    model = lib(case["frame"]).model(f"inv ~ value + capital | {' + '.join(case['absorb'])}")
    close(model.ols()[["coef", "se"]].T, [values(case["coef"]), values(case["se"])], 1e-7)
    for options, key in [
        ({"cov": "hc1"}, "se_HC1"),
        ({"cov": "hc3"}, "se_HC3"),
        ({"cluster": "firm"}, "se_cluster_k_nested"),
    ]:
        close(model.ols(**options)["se"], values(case[key]), 1e-7)
    close(
        model.vif()[["vif", "vif_with_effects"]].T,
        [values(case["vif_within"]), values(case["vif_with_dummies"])],
        1e-7,
    )
    close(model.loocv(lams=0)["mse"], [case["loo_mse"]["values"]], 1e-7)


def without_singletons(frame, factors):
    while (
        alone := pd.concat([~frame[name].duplicated(keep=False) for name in factors], axis=1).any(axis=1)
    ).any():
        frame = frame[~alone]
    return frame


@SINGLETONS
@pytest.mark.parametrize("seed", range(3))
def test_absorbing_equals_giving_the_dummies(lib, seed):
    frame, factors = panel(seed, weighted=seed != 1), ["firm", "year", "shop"][: seed + 1]
    frame["block"], frame.loc[0, "firm"] = frame.index % 7, 99
    kept = without_singletons(frame, factors)
    assert len(kept) < len(frame)
    model = lib(frame).model("y", columns=["a", "b"], absorb=factors, weights="w")
    formula = f"y ~ a + b + {' + '.join(f'C({name})' for name in factors)}"
    dummies, peer = kept.collin.model(formula, weights="w"), smf.wls(formula, kept, weights=kept["w"])
    for options in [
        {},
        *({"cov": kind} for kind in KINDS),
        {"cluster": "block"},
        {"cluster": ["block", "year"]},
    ]:
        if "year" not in factors or options.get("cluster") != ["block", "year"]:  # else k differs, by design
            with warnings_of():
                expected = dummies.ols(**options).loc[["a", "b"]].iloc[:, :6]
            close(model.ols(**options).iloc[:, :6], expected, 1e-7)
    for kind in ("HC0", "HC1"):
        close(model.ols(cov=kind.lower())["se"], peer.fit(cov_type=kind).bse[["a", "b"]])
    close(
        model.ols(cluster="block")["se"],
        peer.fit(cov_type="cluster", cov_kwds={"groups": kept["block"]}).bse[["a", "b"]],
    )
    near(model.residuals().iloc[kept.index], dummies.residuals())
    close(model.loocv(lams=0)["mse"], dummies.loocv(lams=0)["mse"])
    measures = ["leverage", "student_resid", "cooks_d"]
    near(model.influence().iloc[kept.index][measures], dummies.influence()[measures])
    near(to_pandas(model.fit().predict(lib.make(kept))), dummies.residuals()["fitted"])


@SINGLETONS
def test_effects_are_never_penalised(each):
    frame = without_singletons(panel(4), ["firm"])
    expected = frame.collin.model("y ~ a + b + C(firm)").loocv(lams=30, penalty={"firm": 0}, scale=None)
    close(
        each(frame).model("y ~ a + b | firm").loocv(lams=30, scale=None)[["df", "mse"]],
        expected[["df", "mse"]],
    )


@SINGLETONS
def test_effects_and_clusters_in_each_group(each):
    frame = panel(5, 600, 12)
    with warnings_of():
        table = each(frame).model("y ~ a + b | firm + year", by="shop").ols(cluster="firm")
    for key, part in frame.groupby("shop"):
        close(table.loc[key], part.collin.model("y ~ a + b | firm + year").ols(cluster="firm"), 1e-7)


@SINGLETONS
def test_nested_and_disconnected_effects_get_their_rank(each):
    frame = without_singletons(panel(6), ["firm"])
    frame = frame.assign(sector=frame["firm"] % 3, year=frame["year"] + 10 * (frame["firm"] % 2))
    design = pd.get_dummies(
        frame[["a", "b", "firm", "sector", "year"]], columns=["firm", "sector", "year"], dtype=float
    )
    stats = to_pandas(each(frame).fit("y ~ a + b | firm + sector + year").stats)
    assert stats["value"].iloc[1] == np.linalg.matrix_rank(design)


@SINGLETONS
@pytest.mark.parametrize("column", ["firm * 0.1 + 1e6", "firm * 0.1 + year * 0.7", "a + firm / 3"])
def test_a_column_that_the_effects_explain_has_no_coefficient(lib, column):
    frame = panel(7, weighted=True).eval(f"c = {column}")
    with pytest.warns(CollinWarning, match="within|together"):
        table = lib(frame).ols("y ~ a + b + c | firm + year", weights="w")
    assert np.isnan(table.loc["c", "coef"])
    close(table["coef"][:2], frame.collin.ols("y ~ a + b | firm + year", weights="w")["coef"])


def test_singletons_are_dropped_until_none_is_left():
    chain = pd.DataFrame({"firm": [90, 91, 91], "year": [70, 70, 0], "a": 1.0, "b": 2.0, "y": [5.0, 6, 7]})
    frame = without_singletons(panel(0), ["firm", "year"])
    with pytest.warns(CollinWarning, match="Dropped 3 rows"):
        close(
            pd.concat([frame[list(chain)], chain]).collin.ols("y ~ a + b | firm + year"),
            frame.collin.ols("y ~ a + b | firm + year"),
        )


@SINGLETONS
@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ a", {"cluster": "w"}, "'w'"),
        ("y ~ a", {"cluster": "gappy"}, "'gappy'"),
        ("y ~ a", {"cluster": ["firm", "year", "shop"]}, "two"),
        ("y ~ a", {"cov": "hc9"}, "hc9"),
        ("y ~ a | row", {}, "'row'"),
    ],
)
def test_bad_keys_are_named(each, formula, options, message):
    frame = panel(0).assign(row=np.arange(240), gappy=lambda df: df["firm"].where(df.index > 0))
    with pytest.raises(CollinError, match=message):
        each(frame).ols(formula, **options)


def test_a_term_that_rests_on_one_row_has_no_robust_error(each):
    frame = correlated(40, 2).assign(alone=np.arange(40) == 3)
    with pytest.warns(CollinWarning, match="'alone'"):
        table = each(frame).ols("y", cov="hc3")
    close(table["se"], [*correlated(40, 2).drop(3).collin.ols("y", cov="hc3")["se"], np.nan])


def test_too_many_levels_point_to_absorbing():
    frame = correlated(3000, 2).assign(g=pd.Categorical(np.arange(3000) // 2))
    with pytest.raises(CollinError, match="absorb="):
        frame.collin.ols("y")


@pytest.mark.parametrize("exact", [False, True])
def test_categoricals_as_codes_equal_their_dummies(each, exact):
    random = np.random.default_rng(0)
    frame = correlated(1500, 2).assign(
        g=random.integers(0, 40, 1500), h=random.integers(0, 25, 1500), w=random.uniform(1, 2, 1500)
    )
    frame["x1"] = frame["g"] % 7 + (0 if exact else 1e-5) * frame["x1"]
    frame.loc[3, "x0"] = np.nan
    dummies = pd.get_dummies(frame, columns=["g", "h"], drop_first=True, dtype=float)
    dummies = dummies.join(dummies.filter(like="h_").mul(frame["x0"], axis=0).add_prefix("x0:"))
    with warnings_of():
        coded, plain = (
            each(frame).model("y ~ x0 + x1 + C(g) + C(h) + x0:C(h)", weights="w"),
            dummies.collin.model("y", weights="w"),
        )
        for method, options in [
            ("ols", {"cov": "hc3"}),
            ("ridge", {}),
            ("loocv", {"lams": [0, 5]}),
            ("residuals", {"lam": 3}),
        ]:
            found, expected = getattr(coded, method)(**options), getattr(plain, method)(**options)
            for column in expected:
                near(found[column], expected[column], 1e-6 if method == "ridge" else 1e-8)


@SINGLETONS
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("seed", range(6))
def test_panels_match_pyfixest(seed):
    pyfixest = pytest.importorskip("pyfixest", reason="it comes with the bench extra")
    frame, formula = panel(seed, weighted=seed % 2), f"y ~ a + b | firm + year{' + shop' * (seed > 2)}"
    frame.loc[0, "firm"] = 99
    for theirs, ours in [("iid", {}), ("HC1", {"cov": "hc1"}), ({"CRV1": "firm"}, {"cluster": "firm"})]:
        peer = pyfixest.feols(formula, frame, vcov=theirs, weights="w", fixef_rm="singleton")
        table = frame.collin.ols(formula, weights="w", **ours)
        close(table[["coef", "se", "ci_low"]].T, [peer.coef(), peer.se(), peer.confint().iloc[:, 0]], 1e-6)
