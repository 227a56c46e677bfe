"""Dependencies, summaries and correlations."""

import mpmath
import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.api as sm

from frame_collinear import CollinWarning
from tests import data, oracles
from tests.data import correlated, independent
from tests.oracles import close, near


def noise(size, rows=200, seed=9):
    return size * np.random.default_rng(seed).normal(size=rows)


def members(table):
    return sorted(map(sorted, table["terms"]))


def test_consumption_has_two_dependencies(lib):
    table = lib(data.consumption()).dependencies(y="c")
    assert table["condition_index"].round().tolist() == [376, 39]
    assert table["kind"].tolist() == ["near", "near"]
    assert table["terms"].tolist() == [["c_lag", "dpi", "d_dpi"], ["dpi", "r"]]
    assert table["pivot"].tolist() == ["c_lag", "r"]
    frame = data.consumption()
    peer = sm.OLS(frame["c_lag"], sm.add_constant(frame[["dpi", "d_dpi"]])).fit()
    assert table["equation"][1] == "c_lag ≈ {:.4g} + {:.4g} dpi - {:.4g} d_dpi".format(*peer.params.abs())
    close(table["r2"][1], peer.rsquared)


def test_auxiliary_regressions_match_statsmodels(lib):
    frame = data.consumption()
    table = lib(frame).auxiliary(y="c")
    for pivot in ("c_lag", "r"):
        peer = sm.OLS(frame[pivot], sm.add_constant(frame[["dpi", "d_dpi"]])).fit()
        close(table.xs(pivot).T, [peer.params, peer.bse, peer.tvalues, [peer.rsquared] * 3])


def test_auxiliary_errors_count_absorbed_effects(lib):
    frame = independent(60, "ae").eval("b = a + 0.01 * e").assign(f=np.arange(60) % 12)
    table = lib(frame).model("~ a + b | f").auxiliary()
    fit = sm.OLS.from_formula("b ~ a + C(f)", frame).fit()
    close(table.loc[("b", "a"), ["coef", "se", "t"]], [fit.params["a"], fit.bse["a"], fit.tvalues["a"]])


def test_auxiliary_of_an_exact_dependency(lib):
    table = lib(independent(30, "abc").assign(d=lambda d: 3 - 2 * d["b"])).auxiliary()
    close(table.xs("d").T, [[3, 0, -2, 0], [0] * 4, [np.inf, np.nan, -np.inf, np.nan], [1] * 4])


def test_two_columns_are_enough(lib):
    frame = independent(200, "abc").assign(d=lambda d: 3 * d["b"] + noise(0.01))
    table = lib(frame).dependencies()
    assert members(table) == [["b", "d"]]
    pivot = table["pivot"].item()
    (other,) = {"b", "d"} - {pivot}
    assert (
        table["equation"].item()
        == f"{pivot} ≈ {sm.OLS(frame[pivot], frame[other]).fit().params.item():.4g} {other}"
    )
    assert table["r2"].item() > 0.9999


def test_a_dependency_that_no_correlation_shows(lib):
    frame = independent(200, [f"x{j}" for j in range(16)])
    frame["total"] = frame.iloc[:, :14].sum(axis=1) + noise(0.05)
    assert np.abs(np.triu(frame.corr(), 1)).max() < 0.45
    assert members(lib(frame).dependencies()) == [sorted([*frame.columns[:14], "total"])]


@pytest.mark.parametrize("seed", range(4))
def test_two_of_like_strength_come_out_as_two(lib, seed):
    frame = independent(200, "abcde", seed)
    frame = frame.assign(
        p=frame["a"] + frame["b"] + noise(0.02, seed=20), q=frame["c"] - frame["d"] + noise(0.02, seed=21)
    )
    assert members(lib(frame).dependencies()) == [["a", "b", "p"], ["c", "d", "q"]]


def test_a_large_mean_is_told_apart(lib):
    frame = independent(200, ["a", "b", "year"]).assign(year=lambda d: d["year"] + 2000)
    table = lib(frame.assign(c=frame["a"] + noise(0.01))).dependencies()
    assert table["terms"].tolist() == [["(intercept)", "year"], ["a", "c"]]
    assert table["r2"].round(2).tolist() == [0, 1]
    twins = lib(frame.assign(twin=frame["year"] + noise(1e-3))).dependencies()
    assert twins["terms"][1] == ["year", "twin"]
    assert "(intercept)" in twins["terms"][2]


def test_exact_equations(lib):
    assert lib(data.toyota()).dependencies(y="cost")["equation"][1] == "d3 = 1 - d1 - d2"
    assert lib(data.published("bauer")).dependencies()["equation"][1] == "x5 = 2 x4"


def test_several_exact_dependencies_in_one_frame(lib):
    frame = independent(50, ["celsius", "a", "b", "free"])
    frame = frame.assign(
        fahrenheit=frame["celsius"] * 1.8 + 32, seven=7.0, gap=1e6 * (frame["b"] - frame["a"]), zero=0
    )
    table = lib(frame).dependencies()
    assert table["equation"].tolist() == [
        "fahrenheit = 32 + 1.8 celsius",
        "seven = 7",
        "gap = -1e+06 a + 1e+06 b",
        "zero = 0",
    ]
    assert set(table["kind"]) == {"exact"}
    vif = lib(frame).vif()["vif"]
    assert vif.index[np.isfinite(vif)].tolist() == ["free"]
    close(vif["free"], oracles.exact_vifs(frame.iloc[:, :4].to_numpy())[3])
    proportions = lib(frame).vdp()
    assert np.isinf(proportions["condition_index"]).sum() == 4
    close(proportions.iloc[:, 2:].sum(), np.ones(9))
    close(proportions.iloc[-4:, 2:].sum(), [1, 1, 1, 1, 0, 1, 1, 1, 1])


def test_a_clean_frame_has_empty_tables(lib):
    frame = lib(independent(50, "abc"))
    assert frame.dependencies().shape == (0, 7)
    assert frame.auxiliary().shape == frame.prune_steps().shape == (0, 4)


def test_float32_rounding_is_no_information(lib):
    frame = (independent(300, "abc") + 5).astype("float32")
    table = lib(frame.assign(d=frame["a"] + frame["b"])).dependencies(index=1e3)
    assert table["equation"].tolist() == ["d = a + b"]


def test_summary_shows_what_centring_does(lib):
    x = np.random.default_rng(0).uniform(1000, 1001, 200)
    value = lib(pd.DataFrame({"x": x, "square": x**2})).summary()["value"]
    with mpmath.workdps(80):
        squares = mpmath.eigsy(oracles.exact_gram(np.c_[x, x**2]), eigvals_only=True)
        close(value["cond_raw"], float(mpmath.sqrt(max(squares) / min(squares))), 1e-6)
    assert 3e12 < value["cond_raw"] < 3e13
    assert 3e6 < value["cond_centered"] < 3e7


def test_summary_values(lib):
    frame = correlated().drop(columns="y")
    x, c = frame.to_numpy(), frame.corr().to_numpy()
    centred, chi2 = x - x.mean(axis=0), -(39 - 13 / 6) * np.log(np.linalg.det(c))
    conditions = [np.linalg.cond(sm.add_constant(part)) for part in (x, centred)]
    conditions += [oracles.scaled_condition(part) for part in (x, centred)]
    rest = [max(oracles.exact_vifs(x)), np.linalg.det(c), chi2, scipy.stats.chi2.sf(chi2, 6)]
    with pytest.warns(CollinWarning, match="Dropped 2 rows"):
        table = lib(frame.reindex(range(42))).summary()
    close(table["value"], [40, 2, 5, 5, *conditions, *rest])


@pytest.mark.parametrize("scale", ["unit", "std", "minmax", None])
@pytest.mark.parametrize("center", [True, False])
def test_vdp_options(lib, center, scale):
    frame = correlated().drop(columns="y")
    x = frame.to_numpy() - frame.mean().to_numpy() if center else sm.add_constant(frame.to_numpy())
    divisors = oracles.scales(x, intercept=False, scale=scale)
    _, d, vt = np.linalg.svd(x / np.where(divisors > 0, divisors, 1))
    phi = (vt / d[:, None]) ** 2
    near(lib(frame).vdp(center, scale), np.c_[d, d[0] / d, phi / phi.sum(axis=0)], 1e-10)


def test_correlations(lib):
    frame = correlated()
    close(lib(frame).corr(), frame.corr())
    left = [
        sm.OLS(frame[name], sm.add_constant(frame[["x2", "x3", "y"]])).fit().resid for name in ("x0", "x1")
    ]
    close(lib(frame).corr(partial=True).loc["x0", "x1"], np.corrcoef(left)[0, 1])


def test_correlations_under_exact_dependence(lib):
    frame = independent(30, "abcd")
    table = lib(frame.assign(s=frame["a"] + frame["b"], one=1.0)).corr(partial=True)
    close(table.loc["a"], [1, -1, np.nan, np.nan, 1, np.nan])
    close(table.loc["c", "d"], lib(frame).corr(partial=True).loc["c", "d"])
    assert lib(frame.assign(one=1.0)).corr()["one"].isna().all()


@pytest.mark.filterwarnings("ignore:There are more terms")
def test_more_columns_than_rows(lib):
    frame = lib(independent(6, "abcdefghi"))
    assert np.isinf(frame.vif()["vif"]).all()
    assert frame.summary()["value"]["rank"] == 6
    assert np.isinf(frame.vdp()["condition_index"]).sum() == 4
    assert frame.dependencies(index=np.inf)["pivot"].tolist() == list("fghi")


def test_a_float32_equation_without_its_constant_still_holds():
    """The shift is within the doubt that large means leave on a constant, so the slope has to stand in."""
    a = 150_000 + np.random.default_rng(0).normal(size=20)
    frame = pd.DataFrame({"a": a, "b": (a + 273.15).astype("float32")})
    equation = frame.collin.dependencies()["equation"].iloc[0]
    assert float(equation.removeprefix("b = ").removesuffix(" a")) == pytest.approx(
        150_273.15 / 150_000, 1e-5
    )
