"""The arguments that the methods share, and bad values of them."""

import numpy as np
import pandas as pd
import polars as pl
import polars.selectors as cs
import pytest

from frame_collinear import CollinError, CollinWarning, collin
from tests.data import correlated
from tests.libraries import Library
from tests.oracles import close


def with_value(column, value):
    frame = correlated().assign(w=1.0)
    frame.loc[30, column] = value
    return frame


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (correlated(), {"y": "Y "}, "no column 'Y '. Did you mean 'y'"),
        (correlated(), {"columns": ["x0", "x11"]}, "no column 'x11'. Did you mean 'x1'"),
        (correlated(), {"columns": ["x0", "x0"]}, "'x0' more than once"),
        (correlated(), {"columns": []}, "no usable predictor"),
        (correlated(), {"y": None}, "needs a target"),
        (correlated(), {"y": np.ones(39)}, "y= has 39 values.*40 rows"),
        (correlated(), {"y": np.ones((40, 2))}, r"y= has shape \(40, 2\)"),
        (correlated(), {"lam": -1}, "lam=-1"),
        (correlated(), {"lam": np.nan}, "lam=nan"),
        (correlated(), {"lam": "aic"}, "lam='aic'.*'loocv'"),
        (correlated(), {"lam": [1, 2]}, "ridge_path"),
        (correlated(), {"scale": "max"}, "scale='max'"),
        (correlated(), {"missing": "fill"}, "missing='fill'"),
        (correlated(), {"weights": np.zeros(40)}, "no usable rows"),
        (correlated().iloc[:0], {}, "no usable rows"),
        (correlated().iloc[:1], {}, "only 1 usable row"),
        (correlated()[["y"]], {}, "no usable predictor"),
        (correlated().assign(y="text"), {}, "target must be numeric.*'y'"),
        (correlated().assign(x2=np.nan), {"columns": ["x0", "x2"]}, "every value of 'x2' is missing"),
        (with_value("x1", np.inf), {}, "infinity in 'x1'"),
        (with_value("y", -np.inf), {}, "infinity in 'y'"),
        (with_value("w", np.inf), {"weights": "w"}, "infinity in 'w'"),
        (with_value("x1", np.inf).assign(w=np.arange(40) != 30), {"weights": "w"}, "infinity in 'x1'"),
        (with_value("w", -1), {"weights": "w"}, "'w' are negative in 1 row"),
        (with_value("x3", np.nan), {"missing": "raise"}, r"1 row with missing values, in 'x3' \(1\)"),
        (correlated().rename(columns={"x0": "(intercept)"}), {}, r"both be called '\(intercept\)'"),
    ],
)
def test_bad_input_is_named(lib, frame, options, message):
    with pytest.raises(CollinError, match=message):
        lib(frame).ridge(**{"y": "y", "lam": 1} | options)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("loocv", {"lams": [1, -2]}),
        ("ridge_path", {"lams": []}),
        ("ols", {"level": 1}),
        ("ols", {"singular": "pinv"}),
        ("prune", {"max_vif": 0.5}),
        ("prune", {"method": "lasso"}),
        ("prune", {"keep": "x9"}),
        ("dependencies", {"proportion": 2}),
        ("influence", {"top": -1}),
        ("sensitivity", {"repeats": 1}),
    ],
)
def test_a_bad_option_is_named(method, options):
    with pytest.raises(CollinError, match=next(iter(options))):
        getattr(correlated().collin, method)(y="y", **options)


def test_duplicate_columns_and_things_that_are_no_frame():
    with pytest.raises(CollinError, match="duplicate columns called 'x0'"):
        correlated().rename(columns={"x1": "x0"}).collin.vif()
    with pytest.raises(CollinError, match="got dict"):
        collin({"a": [1, 2, 3]}).vif()


def test_a_warning_points_at_the_caller(lib):
    native = lib.make(with_value("x0", np.nan))
    with pytest.warns(CollinWarning, match=r"Dropped 1 row with missing values, in 'x0' \(1\)") as caught:
        native.collin.vif()
    assert [warning.filename for warning in caught] == [__file__]


def test_the_target_as_values(lib):
    frame = correlated()
    calls, expected = lib(frame), frame.collin.ols("y")
    for values in (frame["y"].to_numpy(), frame["y"].tolist(), frame["y"], pl.Series(frame["y"])):
        close(lib(frame.drop(columns="y")).ols(values), expected)
    own = lib.make(frame).collect()["y"] if lib.name == "polars-lazy" else calls.native["y"]
    close(calls.ols(own), expected)


def test_a_series_that_only_shares_a_name_takes_no_predictor(lib):
    frame = correlated().drop(columns="y")
    y = (frame["x0"] + np.arange(40)).rename("x0")
    with pytest.warns(CollinWarning, match="named after the column 'x0'"):
        assert "x0" in lib(frame).ols(pl.Series(y) if lib.is_polars else y).index


@pytest.mark.parametrize("name", ["pandas", "cudf"])
def test_a_series_aligns_on_the_index_or_is_refused(name):
    lib, frame = Library(name), correlated()
    calls = lib(frame.drop(columns="y").iloc[5:])
    close(calls.ols(lib.make(frame.iloc[::-1])["y"]), frame.iloc[5:].collin.ols("y"))
    with pytest.raises(CollinError, match="cannot be aligned"):
        calls.ols(lib.make(frame.iloc[:35])["y"])


@pytest.mark.parametrize("name", ["polars", "polars-lazy"])
def test_polars_expressions_and_selectors(name):
    frame = correlated().assign(other=np.arange(40.0))
    calls = Library(name)(frame)
    expected = frame.assign(y=np.exp(frame["y"] / 9)).collin.ols(
        "y", weights=frame["other"].to_numpy() + 1, columns=["x0", "x1", "x2", "x3"]
    )
    with pytest.warns(CollinWarning, match="weights= reads 'other'"):
        close(calls.ols((pl.col("y") / 9).exp(), weights=pl.col("other") + 1), expected)
    assert calls.vif(columns=cs.starts_with("x") - cs.ends_with("3")).index.tolist() == ["x0", "x1", "x2"]
    assert calls.vif(y="y", weights="other", columns=cs.numeric()).index.tolist() == ["x0", "x1", "x2", "x3"]
    with pytest.raises(CollinError, match="pick columns"):
        calls.vif(columns=pl.col("x0") * 2)
    with pytest.raises(CollinError, match="expression for y="):
        calls.ols(pl.col("absent"))
    with pytest.raises(CollinError, match="none to align"):
        calls.ols(frame["y"].iloc[::-1])


def test_whole_weights_repeat_rows_and_zero_drops_them(lib):
    frame = correlated().assign(w=np.arange(40) % 4)
    repeated = frame.loc[frame.index.repeat(frame["w"])].drop(columns="w")
    close(lib(frame).ridge("y", 3, weights="w")["coef"], repeated.collin.ridge("y", 3)["coef"])
    close(lib(frame).vdp(weights="w"), repeated.collin.vdp(), 1e-7)
    assert lib(frame).summary(weights="w")["value"]["rows"] == 30


def test_a_diagnostic_only_leaves_the_target_out(lib):
    close(
        lib(with_value("y", np.nan).drop(columns="w")).vif(y="y"), correlated().drop(columns="y").collin.vif()
    )


def test_categorical_coding(lib):
    frame = correlated(columns=1).assign(
        size=pd.Categorical(["small", "large", "medium", "large"] * 10, ["tiny", "small", "medium", "large"]),
        town=list("zzyxy") * 8,
    )
    table = lib(frame).ols("y", columns=["size", "x0", "town"])
    assert table.index.tolist() == ["(intercept)", "size[medium]", "size[large]", "x0", "town[y]", "town[z]"]
    dummies = pd.get_dummies(frame)[["size_medium", "size_large", "x0", "town_y", "town_z", "y"]]
    close(table, dummies.collin.ols("y"))
    with pytest.warns(CollinWarning, match=r"Left out 'town'.*asked for by name"):
        assert lib(frame).vif(y="y").index.tolist() == ["x0", "size"]


def test_a_categorical_with_one_level_is_a_constant(lib):
    assert lib(correlated().assign(kind=pd.Categorical(["a"] * 40))).dependencies()["equation"].tolist() == [
        "kind[a] = 1"
    ]


def test_per_row_results_keep_the_index():
    frame = correlated().set_axis(pd.Index(list("qpon") * 10, name="letter"))
    for name in ("pandas", "cudf", "dask"):
        for table in (Library(name)(frame).residuals("y"), Library(name)(frame).influence("y")):
            assert table.index.tolist() == frame.index.tolist()
            close(table["leverage"], correlated().collin.residuals("y")["leverage"])
    with pytest.warns(CollinWarning, match="row 'p'"):
        frame.assign(alone=np.arange(40) == 1).collin.loocv("y", 0)
