"""Figures from books, R, SAS and NIST."""

import numpy as np
import pytest

from frame_collinear import CollinError, CollinWarning
from tests import data
from tests.data import assert_as_printed, expected, published
from tests.libraries import to_pandas
from tests.oracles import close

NIST = [
    "Norris",
    "Pontius",
    "NoInt1",
    "NoInt2",
    "Filip",
    "Longley",
    "Wampler1",
    "Wampler2",
    "Wampler3",
    "Wampler4",
    "Wampler5",
]


@pytest.mark.parametrize("case", ["with_intercept", "no_intercept"])
def test_belsley_kuh_welsch_consumption(lib, case):
    book = expected("consumption")["published"][case]
    table = lib(data.consumption()).vdp(y="c", intercept=case == "with_intercept")
    assert_as_printed(table["condition_index"], book["condition_index"])
    assert_as_printed(table.iloc[:, 2:], book["vdp"])
    assert list(table.index) == list(range(1, len(table) + 1))


def test_mtcars(lib):
    case = expected("mtcars")
    frame, olsrr = lib(published("mtcars")[case["x"]]), case["published"]
    table = frame.vdp()
    assert_as_printed(frame.vif()["vif"], olsrr["vif"])
    assert_as_printed(table["singular_value"] ** 2, olsrr["eigenvalue"])
    assert_as_printed(table["condition_index"], olsrr["condition_index"])
    assert_as_printed(table.iloc[:, 2:], olsrr["vdp"])


def test_hald_cement(lib):
    frame, r = lib(published("hald_cement")), expected("hald_cement")["published"]
    table, loo = frame.ols("y"), frame.loocv("y", 0)
    close(table["coef"], r["coef"], 1e-10)
    close(table["se"], r["se"], 1e-10)
    close(table["vif"].iloc[1:], r["vif"], 1e-10)
    close(loo["mse"] * 13, [r["press"]], 1e-10)


def test_bodyfat(lib):
    assert_as_printed(lib(published("bodyfat")).vif(y="y")["vif"], expected("bodyfat")["published"]["vif"])


def test_duncan_generalised_vif(lib):
    case = expected("duncan")
    table = lib(published("duncan")).vif(columns=case["terms"])
    assert_as_printed(table["vif"], case["published"]["gvif"])
    assert_as_printed(np.sqrt(table["vif_adjusted"]), case["published"]["gvif_pow_1_over_2df"])
    assert table["df"].tolist() == case["published"]["df"]


def test_longley_ridge_path(lib):
    case, frame = expected("longley_ridge")["published"]["genridge"], published("longley_r")
    lams, options = [float(lam) for lam in case["lambdas"]], {"columns": case["x"]}
    path = lib(frame).ridge_path(case["y"], lams, **options)
    assert_as_printed(path[case["x"]] * frame[case["x"]].std(ddof=0), case["coef"])
    assert_as_printed(lib(frame).loocv(case["y"], lams, **options)["df"] - 1, case["df"])
    assert_as_printed(lib(frame).ridge(case["y"], 0.02, **options)["coef_scaled"].iloc[1:], case["coef"][3])


@pytest.mark.parametrize("source", ["mass", "genridge"])
def test_longley_rules(lib, source):
    case = expected("longley_ridge")["published"][source]
    lams = lib(published("longley_r")).select_lambda(case["y"])["lam"]
    assert_as_printed(lams[["hkb", "lw"]] * (6 - 2) / 6, [case["hkb"], case["lw"]])
    if source == "mass":
        assert (
            round(lams["gcv"], 4)
            == expected("longley_ridge")["computed_here"]["mass_gcv_argmin_counting_intercept"]
        )


def test_toyota_with_every_dummy(lib):
    frame = lib(data.toyota())
    with pytest.warns(CollinWarning, match="d3 = 1 - d1 - d2"):
        table = frame.ols("cost")
    assert_as_printed(table.loc[["age", "miles"], "coef"], ["6.886868", "-25.019754"])
    assert np.isnan(table.loc["d3", "coef"])
    assert table["coef"].abs().max() < 2000
    assert table.index[table["estimable"]].tolist() == ["age", "miles"]
    with pytest.warns(CollinWarning, match="least norm"):
        least = frame.ols("cost", singular="minnorm")
    close(least.loc[["age", "miles"], ["coef", "se"]], table.loc[["age", "miles"], ["coef", "se"]])
    with pytest.raises(CollinError, match="d3 = 1 - d1 - d2"):
        frame.ols("cost", singular="raise")
    with pytest.warns(CollinWarning, match="d3 = 1 - d1 - d2"):
        stats = to_pandas(frame.fit("cost").stats)["value"].tolist()
    assert_as_printed(stats[6], expected("toyota")["published"]["adj_r2_age_miles_d2_d3"])


def test_bauer(lib):
    frame = lib(published("bauer"))
    vif, table = frame.vif()["vif"], frame.vdp(intercept=False)
    assert vif.index[np.isinf(vif)].tolist() == ["x4", "x5"]
    close(
        table["condition_index"],
        [*expected("bauer")["computed_here"]["condition_index_scaled_finite"], np.inf],
    )
    close(table.iloc[-1, 2:], [0, 0, 0, 1, 1])
    close(table.iloc[:, 2:].sum(), np.ones(5))
    raw = frame.vdp(scale=None, intercept=False)["singular_value"]
    close(raw, expected("bauer")["computed_here"]["singular_values_unscaled"])


@pytest.mark.filterwarnings("ignore:The predictors fit the target exactly")
@pytest.mark.parametrize("name", NIST)
def test_nist_digits(lib, name):
    frame, case = data.nist(name)
    table = lib(frame).ols("y", intercept=case["intercept"])
    limit = case["computed_here"]["min_correct_digits"]["exact_solve_of_float64_inputs_coef"]
    assert table["estimable"].all()
    close(table["coef"], case["published"]["coef"], 10.0 ** -max(limit - 1, 7))
    close(table["se"], case["published"]["se"], 1e-6 if name == "Filip" else 1e-9)
