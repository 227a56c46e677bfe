"""Hard numbers, against 80-digit arithmetic."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from frame_collinear import CollinError, CollinWarning
from frame_collinear._core.linalg import qr_of_columns
from frame_collinear._kernels import factorize
from tests import oracles
from tests.data import correlated, independent, split
from tests.libraries import Library, warnings_of
from tests.oracles import close, near
from tests.rational import exact, exact_inverse


def conditioned(condition, rows=400, columns=5, seed=0):
    random = np.random.default_rng(seed)
    left = random.normal(size=(rows, columns))
    left, right = (
        np.linalg.qr(left - left.mean(axis=0))[0],
        np.linalg.qr(random.normal(size=(columns, columns)))[0],
    )
    return pd.DataFrame(left * np.geomspace(1, 1 / condition, columns) @ right + 0.05).add_prefix("x")


@cache
def smooth_curves(rows, columns):
    """Spectra, in which no gap separates signal from rounding; their exact ridge fit; its held-out errors."""
    random = np.random.default_rng(0)
    x = np.exp(-((np.linspace(0, 1, columns) - random.uniform(0, 1, (rows, 1))) ** 2) * 4)
    frame = pd.DataFrame(x).add_prefix("w").assign(y=x[:, 5] - x[:, 12] + 0.01 * random.normal(size=rows))
    groupings = (None, np.arange(rows) // 2, np.arange(rows) % 2)
    errors = [(groups, oracles.held_out_mse(*split(frame), 1e-3, groups=groups)) for groups in groupings]
    return frame, oracles.exact_ridge(*split(frame), 1e-3), errors


@pytest.fixture
def careful_passes(monkeypatch):
    """Force the block passes, and count the careful ones."""
    calls, real = [], factorize._careful
    monkeypatch.setattr(factorize, "DIRECT_CELLS", 0)
    monkeypatch.setattr(
        factorize, "_careful", lambda *args, **kwargs: calls.append(1) or real(*args, **kwargs)
    )
    return calls


@pytest.mark.parametrize(
    ("condition", "careful"),
    [(30, False), (350, False), (800, False), (2000, True), (1e5, True), (1e10, True)],
)
@pytest.mark.parametrize("name", ["pandas", "polars", "cudf"])
def test_both_sides_of_the_switch(name, condition, careful, careful_passes):
    frame = conditioned(condition)
    close(
        Library(name)(frame).vif()["vif"], oracles.exact_vifs(frame.to_numpy()), max(2e-10, 2e-15 * condition)
    )
    assert bool(careful_passes) == careful


def test_the_paths_agree(careful_passes, monkeypatch):
    frame = correlated(500, 6, noise=0.02)
    fast = frame.collin.ridge("y", 1e-3)
    assert not careful_passes
    monkeypatch.setattr(factorize, "FAST_VIF_SUM", 1)
    close(frame.collin.ridge("y", 1e-3), fast, 1e-9)
    assert careful_passes


@pytest.mark.parametrize(
    "pattern", ["sorted", "drifting", "first rows far", "sampled rows far", "weight at the end"]
)
def test_a_bad_first_guess_of_the_mean(lib, pattern, careful_passes):
    frame, rows = conditioned(1e6, 390, 3), np.arange(390)
    w = np.ones(390)
    if pattern == "sorted":
        frame = frame.sort_values("x0", ignore_index=True) + 1e3
    elif pattern == "drifting":
        frame = frame.add(rows * 1e-2, axis=0) + 1e3
    elif pattern == "first rows far":
        frame.iloc[:30] += 50
    else:  # the rows that the guess is made from are not used at all
        w = (
            (rows % 3 != 0) * 1.0
            if pattern == "sampled rows far"
            else (rows > 387 - 9 * 2) * (rows % 3 != 0) * 1.0
        )
        frame = frame.add(1e9 * (w == 0) + 1e3, axis=0)
    close(lib(frame).vif(weights=w)["vif"], oracles.exact_vifs(frame.to_numpy()[w > 0]), 2e-7)


@pytest.mark.parametrize("size", [1e-150, 1e150, 1e-200, 1e200])
def test_extreme_sizes(lib, size):
    frame = correlated()
    scaled, factors = (
        frame.assign(x0=frame["x0"] * size, x1=frame["x1"] / size),
        np.array([1, size, 1 / size, 1, 1]),
    )
    close(lib(scaled).vif(), frame.collin.vif())
    close(lib(scaled).vdp(), frame.collin.vdp())
    close(lib(scaled).loocv("y", 1), frame.collin.loocv("y", 1))
    close(lib(scaled).ols("y")[["coef", "se"]].mul(factors, axis=0), frame.collin.ols("y")[["coef", "se"]])
    close(
        lib(scaled).ridge("y", 1)[["coef", "se"]].mul(factors, axis=0),
        frame.collin.ridge("y", 1)[["coef", "se"]],
    )
    close(lib(scaled).influence("y")["cond_without"], frame.collin.influence("y")["cond_without"])


@pytest.mark.parametrize("size", [1e-150, 1e150])
def test_an_extreme_target(lib, size):
    table = lib(correlated() * size).loocv("y", 1)
    close(
        table[["mse", "mse_se", "gcv"]] / size**2, correlated().collin.loocv("y", 1)[["mse", "mse_se", "gcv"]]
    )


@pytest.mark.parametrize("apart", [1e7, 1e15])
@pytest.mark.parametrize("singular", [False, True])
def test_unscaled_ridge_on_unlike_scales(lib, apart, singular):
    frame = correlated() * [1 / apart**0.5, 1, apart**0.5, 1, 1]
    frame["x3"] = 2 * frame["x2"] if singular else frame["x3"]
    for lam in (1 / apart, 1.0):
        close(lib(frame).ridge("y", lam, scale=None)["coef"], oracles.exact_ridge(*split(frame), lam))


def test_a_penalty_that_cannot_be_computed_is_refused(lib):
    root = np.random.default_rng(0).normal(size=(2, 4))
    with pytest.raises(CollinError, match=r"'x2' and 'x0'.*scale='std'"):
        lib(correlated() * [1e-40, 1, 1e40, 1, 1]).ridge("y", 1, penalty=root.T @ root, scale=None)


def test_a_penalty_that_ties_unlike_columns_is_exact(lib):
    frame = correlated() * [1e-9, 1, 1e9, 1, 1]
    x, y = exact(frame.assign(y=1.0)), exact(frame["y"])
    coef = exact_inverse(x.T @ x + exact(np.pad((np.eye(4) - 0.25) / 4, (0, 1)))) @ (x.T @ y)
    close(lib(frame).ridge("y", 1, penalty="equal")["coef"], np.roll(coef, 1), 1e-10)


@pytest.mark.parametrize(
    ("base", "dtype"),
    [(2**60 + 1, "int64"), (-(2**62), "int64"), (2**63 + 2**62, "uint64"), (10**15, "int64")],
)
def test_integers_beyond_float64(lib, base, dtype):
    small = correlated().assign(x0=np.random.default_rng(0).integers(0, 50, 40))
    frame = small.assign(x0=np.array([base + value for value in small["x0"].tolist()], dtype=dtype))
    close(lib(frame).vif(), small.collin.vif())
    close(lib(frame).ols("y").iloc[1:], small.collin.ols("y").iloc[1:])
    near(lib(frame).residuals("y"), small.collin.residuals("y"))
    near(lib(frame).standardize(), small.collin.standardize())
    near(lib(frame).fit("y").predict(frame), small.collin.residuals("y")["fitted"])
    assert np.isinf(lib(frame.assign(x0=frame["x0"][0])).vif()["vif"]).tolist() == [True] + [False] * 4


@pytest.mark.filterwarnings("ignore:Dropped 1 row")
@pytest.mark.parametrize("dtype", ["Int64", object])
def test_huge_integers_with_a_gap(each, dtype):
    small = correlated().assign(x0=np.arange(40) ** 2)
    frame = small.assign(
        x0=pd.Series([None, *(2**60 + value for value in small["x0"].tolist()[1:])], dtype=dtype)
    )
    if dtype is object and each.on_device:
        frame = frame.astype({"x0": "Int64"})
    close(each(frame).vif(), small[1:].collin.vif())


def test_a_frame_of_zeros_and_ones(lib):
    frame = (independent(60, "abcy") > 0).astype("int8")
    close(lib(frame).ols("y")["coef"], oracles.exact_ridge(*split(frame)))


def test_a_single_column(lib):
    frame = correlated(columns=1)
    close(lib(frame).vif(y="y").iloc[0], [1, 1, 1, 1, 0], atol=1e-14)
    close(lib(frame).ridge("y", 5, penalty="equal")["coef"], oracles.exact_ridge(*split(frame)))
    assert list(lib(frame).prune(y="y")) == ["x0", "y"]


def test_two_rows(lib):
    calls = lib(pd.DataFrame({"x": [1.0, 3.0], "y": [2.0, 8.0]}))
    with pytest.warns(CollinWarning, match="No rows are left"):
        table = calls.ols("y")
    close(table[["coef", "se"]], [[-1, np.nan], [3, np.nan]])
    close(calls.loocv("y", 1)["mse"], [36])


def test_a_constant_target(lib):
    calls = lib(correlated().assign(y=0.1))
    with pytest.warns(CollinWarning, match="target is constant"):
        close(calls.ols("y")[["coef", "se", "t"]].T, [[0.1, 0, 0, 0, 0], [0] * 5, [np.nan] * 5])
    close(calls.ridge("y")["coef"], [0.1, 0, 0, 0, 0])
    close(calls.loocv("y", 1)[["mse", "r2"]], [[0, np.nan]])


def test_a_perfect_fit(lib):
    calls = lib(correlated().assign(y=lambda d: 0.3 * d["x0"] - 7 * d["x2"] + 0.1))
    with pytest.warns(CollinWarning, match="fit the target exactly"):
        table = calls.ols("y")
    near(table["coef"], [0.1, 0.3, 0, -7, 0], 1e-14)
    assert table["p_value"].isna().all()
    assert calls.loocv("y", 0)["mse"].item() == 0
    assert calls.influence("y")["student_resid"].isna().all()


@pytest.mark.filterwarnings("ignore:With intercept=False")
def test_a_column_of_ones(lib):
    frame = correlated().assign(const=1.0)
    with pytest.warns(CollinWarning, match="const = 1"):
        table = lib(frame).ols("y")
    close(table["coef"], [*oracles.exact_ridge(*split(correlated())), np.nan])
    assert table["estimable"].tolist() == [False, True, True, True, True, False]
    close(lib(frame).ols("y", intercept=False)["coef"], np.roll(table["coef"].iloc[:5], -1))
    close(lib(frame).ridge("y", 1)["coef"], [*correlated().collin.ridge("y", 1)["coef"], 0])


def test_only_constants(lib):
    calls = lib(correlated(columns=2).assign(x0=3.3, x1=0))
    assert np.isinf(calls.vif(y="y")["vif"]).all()
    close(calls.ridge("y")["coef"], [correlated(columns=2)["y"].mean(), 0, 0])
    assert list(calls.prune(y="y")) == ["y"]
    assert "x0 and x1 are constant" in str(calls.report("y"))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_rank_tolerance_does_not_grow_with_the_rows(each, dtype):
    frame = (independent(300_000, "abc") * [1, 30, 1] + [100, 0, 0]).astype(dtype)
    frame["d"] = frame["a"] * np.dtype(dtype).type(0.3) - frame["b"]
    assert np.isinf(each(frame).vif()["vif"]).tolist() == [True, True, False, True]


@pytest.mark.parametrize(("rows", "columns"), [(60, 40), (60, 15), (14, 40), (26, 40)])
def test_smooth_curves_whose_rank_fades_out(lib, rows, columns):
    frame, coef, errors = smooth_curves(rows, columns)
    near(lib(frame).ridge("y", 1e-3, scale=None)["coef"], coef)
    for groups, refits in errors:
        close(lib(frame).loocv("y", 1e-3, groups, scale=None)["mse"], [refits])
    x, y = split(frame)
    near(lib(frame).residuals("y", 1e-3, scale=None)["resid"], y - coef[0] - x @ coef[1:])


@pytest.mark.parametrize(
    ("case", "one_pass"),
    [
        ("plain", True),
        ("gaps and weights", True),
        ("unlike units", True),
        ("outlier", False),
        ("exact", False),
    ],
)
def test_many_ill_conditioned_rows_take_one_pass(case, one_pass, careful_passes, monkeypatch):
    monkeypatch.setattr(factorize, "LEAST_ROWS_PER_SAMPLED", 2)
    frame = conditioned(1e6, 401, 4).assign(w=1.0)
    if case == "gaps and weights":
        frame["w"] = 4.0 ** (frame.index % 3)
        frame.loc[[0, 200], "x1"] = np.nan
    elif case == "unlike units":
        frame *= [2.0**-200, 1, 2.0**130, 8, 1]
    elif case == "outlier":  # the sample does not have it
        frame.loc[1, "x2"] = 1e4
    elif case == "exact":
        frame["x3"] = 2 * frame["x0"]
    with warnings_of():
        vifs = frame.collin.vif(weights="w")["vif"].to_numpy()
    assert bool(careful_passes) != one_pass
    used = frame.dropna()
    repeated = used.loc[used.index.repeat(used["w"])].drop(columns="w").to_numpy()
    repeated = np.ldexp(repeated, -np.frexp(np.abs(repeated).max(axis=0))[1])
    if case == "exact":
        close(vifs, [np.inf, *oracles.exact_vifs(repeated[:, :3])[1:], np.inf], 1e-8)
    else:
        close(vifs, oracles.exact_vifs(repeated), 2e-9)


@pytest.mark.parametrize("absent", [[0], [3, 4, 90, 149], list(range(0, 150, 4)), list(range(100))])
def test_some_columns_of_a_triangle_are_decomposed_as_a_plain_qr_does(absent):
    triangle = np.linalg.qr(np.random.default_rng(0).normal(size=(400, 150)), mode="r")
    kept = np.delete(np.arange(150), absent)
    rotation, upper = qr_of_columns(triangle, kept)
    np.testing.assert_allclose(rotation @ upper, triangle[:, kept], atol=1e-13)
    np.testing.assert_allclose(rotation.T @ rotation, np.eye(len(kept)), atol=1e-14)
    np.testing.assert_allclose(np.abs(upper), np.abs(np.linalg.qr(triangle[:, kept], mode="r")), atol=1e-12)
