"""Fixed effects where they meet outliers, extreme weights, large categoricals and prediction."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from frame_collinear import CollinWarning
from frame_collinear._core import dummies
from tests.data import independent
from tests.libraries import to_pandas, warnings_of
from tests.oracles import close, near
from tests.rational import exact, exact_inverse

pytestmark = pytest.mark.filterwarnings("ignore:Dropped .* alone")


def keyed(rows=400, seed=0, **sizes):
    random = np.random.default_rng(seed + 1)
    keys = {name: random.permutation(rows) % size for name, size in sizes.items()}
    return independent(rows, "xzy", seed).assign(**keys)


def design_of(frame, terms, keys):
    return pd.get_dummies(frame[[*terms, *keys]], columns=keys, dtype=float).to_numpy()


def test_a_singleton_leaves_the_vifs_as_they_are_without_it(lib):
    frame = keyed(130, h=26, f=9)
    frame.loc[0, "f"] = 99
    columns = ["vif", "vif_with_effects"]
    found = lib(frame).vif("y ~ x + C(h) | f")[columns]
    close(found["vif_with_effects"], frame[1:].collin.vif("y ~ x + C(h) + C(f)")["vif"][:2])
    close(found, frame[1:].collin.vif("y ~ x + C(h) | f")[columns])


@pytest.mark.parametrize("second", ["post", "t"])
def test_a_large_categorical_beside_two_absorbed_ones(lib, second):
    frame = keyed(130, h=26, f=9, post=2, t=5)
    design = design_of(frame, ["x"], ["h", "f", second])
    fitted = design @ np.linalg.lstsq(design, frame["y"], rcond=None)[0]
    near(to_pandas(lib(frame).fit(f"y ~ x + C(h) | f + {second}").predict(lib.make(frame))), fitted)


def test_a_large_categorical_that_the_effects_partly_explain(each):
    frame = keyed(900, h=26, f=40, t=5)
    frame["h"] = np.select([frame["f"] == 3, frame["t"] == 1], [30, 31 + frame["h"] % 2], frame["h"])
    frame = frame[(frame["f"] != 3) | (frame["t"] != 1)]
    frame = frame.eval("e = 7 * sin(f) + cos(t) / 3")
    with warnings_of():
        table = each(frame).ols("y ~ x + e + C(h) | f + t")
        expected = frame.collin.ols("y ~ C(f) + C(t) + x + e + C(h)").loc[table.index]
    assert table.index[table["coef"].isna()].tolist() == ["e", "h[30]", "h[32]"]
    close(table[["coef", "se"]], expected[["coef", "se"]], 1e-7)


@pytest.mark.parametrize(("size", "keys"), [(1e5, ["f", "t"]), (1e7, ["f"]), (1e14, ["f", "t"])])
def test_a_far_outlier_is_really_left_out(lib, size, keys):
    frame = keyed(60, f=6, t=3)
    frame.loc[0, "x"] = size
    design, errors = design_of(frame, ["x", "z"], keys), []
    for i in range(60):
        others = np.delete(design, i, axis=0)
        lengths = np.linalg.norm(others, axis=0)
        coef = np.linalg.lstsq(others / lengths, frame["y"].drop(i), rcond=1e-10)[0] / lengths
        errors.append(frame["y"][i] - design[i] @ coef)
    model = lib(frame).model(f"y ~ x + z | {' + '.join(keys)}")
    close(model.loocv(lams=0)["mse"], [np.mean(np.square(errors))], 1e-7)
    rows = model.residuals()
    close(rows.loc[0, ["loo_resid", "loo_fitted"]], [errors[0], frame["y"][0] - errors[0]], 1e-7)
    with_dummies = frame.collin.model(f"y ~ x + z + {' + '.join(f'C({key})' for key in keys)}")
    free = dict.fromkeys(with_dummies.vif().index[2:], 0)
    close(
        model.loocv(lams=1, scale=None)["mse"],
        with_dummies.loocv(lams=1, penalty=free, scale=None)["mse"],
        1e-7,
    )


def test_rows_of_leverage_one_do_not_hide_an_outlier():
    frame = keyed(90, f=6).assign(h=lambda df: np.where(df.index < 80, 0, df.index))
    frame.loc[0, "x"] = 1e9
    with warnings_of():
        found, expected = (frame.collin.residuals(f"y ~ x + C(h) {end}") for end in ("| f", "+ C(f)"))
    assert found["loo_resid"].isna().sum() == 10
    close(found["loo_resid"], expected["loo_resid"], 1e-6)


def test_a_column_that_two_effects_explain_together():
    frame = keyed(i=20, t=8).eval("age = 20 + (i * 7) % 13 + t")
    with pytest.warns(CollinWarning, match="age is explained by the effects of i and t together"):
        fit = frame.collin.fit("y ~ x + age | i + t")
    near(fit.predict(frame), frame.collin.residuals("y ~ x | i + t")["fitted"])
    with pytest.warns(CollinWarning, match="400 rows break age is explained"):
        fit.predict(frame.eval("age = age + 1"))


@pytest.mark.parametrize("third", ["", "+ s"])
def test_levels_that_no_rows_connect_have_no_prediction(lib, third):
    frame = keyed(i=12, t=4, s=3).eval("t = t + 4 * (i % 3)").assign(w=lambda df: np.exp(df["z"]))
    fit = lib(frame).fit(f"y ~ x | i + t {third}", weights="w")
    new = frame.head(30).assign(t=frame["t"].to_numpy()[30:60])
    connected = new["t"] // 4 == new["i"] % 3
    with pytest.warns(CollinWarning, match=r"missing in \d+ rows.*do not connect"):
        found = to_pandas(fit.predict(lib.make(new)))
    design = design_of(pd.concat([frame, new]), ["x"], ["i", "t", "s"][: 3 if third else 2])
    root = np.sqrt(frame[["w"]].to_numpy())
    coef = np.linalg.lstsq(design[:400] * root, frame["y"] * root[:, 0], rcond=1e-10)[0]
    close(found, np.where(connected, design[400:] @ coef, np.nan), 1e-8)


@pytest.mark.parametrize(("base", "end"), [(4.0, ""), (0.25, ""), (4.0, "| f")])
def test_a_level_is_present_however_light(lib, base, end):
    frame = keyed(100, h=25, f=3).assign(w=lambda df: base ** df["h"])
    table = lib(frame).ols(f"y ~ C(h) {end}", weights="w")
    assert table.index[-24:].tolist() == [f"h[{level}]" for level in range(1, 25)]
    if not end:
        means = frame.groupby("h")["y"].mean()
        near(table["coef"], [means[0], *(means[1:] - means[0])], 1e-6)


def exact_fit(design, y, weights):
    """Coefficients and leverages in rational arithmetic, for a design of full rank."""
    x, y, weights = map(exact, (design, y, weights))
    solver = exact_inverse(x.T * weights @ x) @ (x.T * weights)
    return (solver @ y).astype(float), (x * solver.T).sum(axis=1).astype(float)


@pytest.mark.parametrize("seed", range(3))
def test_extreme_weights_keep_their_digits(each, seed):
    frame = keyed(40, seed, f=6, t=4, s=2).round(2)
    frame["w"] = 2.0 ** np.random.default_rng(seed).integers(-20, 20, 40)
    frame.loc[frame["f"] % 2 != frame["t"] % 2, "w"] *= 2.0**-20  # two blocks, with only light links
    design = pd.get_dummies(
        frame[["x", "f", "t", "s"]], columns=["f", "t", "s"], drop_first=True, dtype=float
    )
    coef, leverage = exact_fit(design.assign(one=1.0).to_numpy(), frame["y"], frame["w"])
    model = each(frame).model("y ~ x | f + t + s", weights="w")
    close(model.ols()["coef"], coef[:1], 1e-8)
    with warnings_of():
        near(model.residuals()["leverage"], leverage, 1e-8)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("keys", [["f", "t"], ["f", "t", "s"]])
def test_many_further_levels_have_the_leverages_of_their_dummies(each, keys, sparse, monkeypatch):
    monkeypatch.setattr(dummies, "DENSE_SPEEDUP", 0 if sparse else np.inf)
    tables, real = [], dummies.Dummies._cells
    monkeypatch.setattr(dummies.Dummies, "_cells", lambda self: tables.append(1) or real(self))
    frame = keyed(600, f=70, t=50, s=4).assign(w=lambda df: np.exp(df["z"]))
    frame.loc[5, "w"] = 0.0
    model = each(frame).model(f"y ~ x | {' + '.join(keys)}", weights="w")
    model.ols()
    assert not tables
    design = design_of(frame, ["x"], keys) * np.sqrt(frame[["w"]].to_numpy())
    expected = np.einsum("ij,ji->i", design, np.linalg.pinv(design, rcond=1e-10))
    near(model.residuals()["leverage"].drop(5), np.delete(expected, 5))
    assert tables == [1]


def test_a_wide_design_within_effects(each):
    frame = independent(30, [*(f"x{j}" for j in range(50)), "y"]).assign(f=np.arange(30) % 5)
    options = {"lams": [0.5, 20], "scale": None}
    dummy = frame.assign(f=frame["f"].astype("category")).collin.loocv("y", penalty={"f": 0}, **options)
    close(each(frame).model("y", absorb="f").loocv(**options)[["df", "mse"]], dummy[["df", "mse"]], 1e-8)


@pytest.mark.parametrize("formula", ["y ~ x + C(t)", "y ~ x | t", "y ~ x | t:f"])
def test_dates_are_the_same_levels_in_any_unit_and_library(formula):
    frame = keyed(80, t=4, f=2).assign(
        t=lambda df: pd.to_datetime(df["t"], unit="D").astype("datetime64[ns]")
    )
    forms = [
        frame,
        frame.astype({"t": "datetime64[s]"}),
        *(pl.from_pandas(frame).with_columns(pl.col("t").dt.cast_time_unit(unit)) for unit in ("ns", "us")),
    ]
    expected = frame.collin.residuals(formula)["fitted"]
    for fitted in forms:
        fit = fitted.collin.fit(formula)
        for new in forms:
            near(fit.predict(new), expected)


@pytest.mark.doubles
def test_a_second_absorbed_column_is_never_dummies_on_a_device():
    import cudf
    import cupy

    frame = keyed(8000, f=400, t=300)
    native, cupy.state.largest = cudf.from_pandas(frame), 0
    table = native.collin.ols("y ~ x | f + t", cov="hc3").to_pandas()
    assert cupy.state.largest < 8 * 8000 * 10  # ten columns, where the dummies would be 300
    close(table, frame.collin.ols("y ~ x | f + t", cov="hc3"))


def test_a_large_categorical_may_be_the_only_column(lib):
    frame = keyed(130, h=26, f=9, t=4)
    close(
        lib(frame).vif("~ C(h) | f + t")["vif_with_effects"],
        frame.collin.vif("~ C(h) + C(f) + C(t)")["vif"][:1],
    )


def test_a_large_categorical_within_effects_has_the_errors_of_its_dummies(each):
    frame = keyed(500, h=26, f=40, t=3, c=30).assign(w=lambda df: np.exp(df["z"]))
    frame.loc[3, "w"] = 0.0
    absorbed = each(frame).model("y ~ x + C(h) | f + t", weights="w")
    dummy = frame.collin.model("y ~ x + C(h) + C(f) + C(t)", weights="w")
    with warnings_of():
        for options in ({"cov": "hc3"}, {"cluster": "c"}):
            table = absorbed.ols(**options)
            close(table["se"], dummy.ols(**options).loc[table.index, "se"], 1e-8)
    close(absorbed.residuals(), dummy.residuals(), 1e-7)
