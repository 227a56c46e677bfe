"""Arrays and Arrow streams give the results of the frame that holds the same columns."""

import sys
import tracemalloc

import cupy
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from frame_collinear import CollinError, collin
from tests.data import correlated
from tests.libraries import to_pandas
from tests.oracles import close

FRAME = correlated(60, 4)
X, Y = np.ascontiguousarray(FRAME.drop(columns="y")), FRAME["y"].to_numpy()


@pytest.fixture(params=["polars", "pandas"])
def library(request, monkeypatch):
    """The library in which results come: pandas only where Polars is not installed."""
    if request.param == "pandas":
        monkeypatch.setitem(sys.modules, "polars", None)
    return {"polars": pl, "pandas": pd}[request.param]


@pytest.mark.parametrize(
    "convert",
    [
        np.array,
        np.asfortranarray,
        lambda x: np.repeat(x, 2, axis=1)[:, ::2],
        lambda x: x.astype(">f8"),
        lambda x: x.astype(np.float32),
        lambda x: x.astype(np.longdouble),
        lambda x: (100 * x).astype(np.int32),
        lambda x: x > np.median(x, axis=0),
        lambda x: x.astype(object),
    ],
)
def test_an_array_of_any_layout_and_type(convert, library):
    array = convert(X)
    array.flags.writeable = False
    table = collin(array).ols(Y)
    assert type(table) is library.DataFrame
    close(table["coef"], np.linalg.lstsq(np.c_[np.ones(60), array.astype(float)], Y, rcond=None)[0])


def test_an_array_takes_every_kind_of_argument(library):
    frame = FRAME.assign(x4=np.arange(60.0) % 3)
    array = frame.drop(columns="y").to_numpy()
    for method, options in [
        ("vif", {"columns": ["x3", "x0", "x1"], "weights": "x4"}),
        ("ols", {"y": "x0 ~ x1 * C(x4)"}),
        ("ridge", {"y": "x1", "by": "x4", "lam": 1.0}),
        ("residuals", {"y": "x1"}),
        ("standardize", {}),
        ("prune", {"max_vif": 2}),
    ]:
        found = to_pandas(getattr(collin(array), method)(**options))
        expected = getattr(frame.drop(columns="y").collin, method)(**options)
        close(found[expected.columns].to_numpy(float), expected.to_numpy(float))
    report = collin(np.c_[X, X[:, 0] + X[:, 1]]).report(Y)
    assert type(report.apply()) is library.DataFrame
    assert report.apply().shape == report.apply(np.ones((60, 5))).shape == (60, 4)


@pytest.mark.parametrize("table", [np.c_[X, X[:, 0] + X[:, 1]], pa.table(FRAME.assign(x4=FRAME["x0"]))])
def test_the_reports_script_runs_on_what_the_user_has(table, library):
    report, made = collin(table).report("x3"), {"df": table}
    exec(report.code, made)
    assert made["clean"].equals(report.apply())
    assert made["clean"].equals(report.apply(table))


def test_masked_values_are_gaps(library):
    with pytest.warns(UserWarning, match="Dropped 1 row"):
        table = collin(np.ma.masked_equal(X, X[0, 0])).vif()
    close(table["vif"], FRAME[1:].collin.vif(y="y")["vif"])


def test_results_and_models_do_not_follow_later_changes_to_the_array(library):
    array = np.asfortranarray(X)
    model, kept = collin(array).model(Y), collin(array).prune(np.inf)
    array[:] = 0
    close(model.ols()["coef"], FRAME.collin.ols("y")["coef"])
    close(to_pandas(kept), X)


def test_an_array_is_not_copied():
    array = np.random.default_rng(0).normal(size=(400_000, 20))
    collin(array[:50]).vif()
    tracemalloc.start()
    try:
        collin(array).vif()
        assert tracemalloc.get_traced_memory()[1] < array.nbytes / 3
    finally:
        tracemalloc.stop()


def test_a_fit_predicts_for_arrays_and_streams(library):
    fit = collin(X).fit(Y)
    expected = FRAME.collin.fit("y").predict(FRAME)
    for new in (X, pa.Table.from_pandas(FRAME)):
        assert type(fit.predict(new)) is library.Series
        close(to_pandas(fit.predict(new)), expected)
        close(to_pandas(fit.assign(new))["prediction"], expected)
    with pytest.raises(CollinError, match="lacks 'x3'"):
        fit.predict(X[:, :3])


def test_a_gpu_array_gives_cudf_frames():
    import cudf

    table = collin(cupy.asarray(X)).ols(cupy.asarray(Y))
    assert type(table) is cudf.DataFrame
    close(table.to_pandas(), FRAME.collin.ols("y"))
    close(FRAME.collin.fit("y").predict(cupy.asarray(X)).to_pandas(), FRAME.collin.fit("y").predict(FRAME))


def test_a_stream_that_can_be_read_once_serves_many_calls(library):
    frame = FRAME.assign(
        size=pd.Categorical(["low", "high", "mid"] * 20, ["low", "mid", "high"], ordered=True),
        code=pd.Categorical([10, 2, 2, 10] * 15),
    )
    accessor = collin(pa.Table.from_pandas(frame).to_reader(max_chunksize=25))
    for method in ("ols", "ridge"):
        table = getattr(accessor, method)("y")
        assert type(table) is library.DataFrame
        close(table["coef"], getattr(frame.collin, method)("y")["coef"])


def test_a_stream_needs_no_pyarrow(monkeypatch):
    class Stream:
        def __arrow_c_stream__(self, requested_schema=None):
            return table.__arrow_c_stream__(requested_schema)

    table = pl.from_pandas(FRAME)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    close(collin(Stream()).ols("y")["coef"], table.collin.ols("y")["coef"])


def test_a_duckdb_relation(library):
    duckdb = pytest.importorskip("duckdb")
    relation = duckdb.from_arrow(pa.Table.from_pandas(FRAME)).select("x0::DECIMAL(18, 9) AS x0, x1, y")
    close(collin(relation).ols("y")["coef"], FRAME.collin.ols("y ~ x0 + x1")["coef"], 1e-6)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (Y, r"shape \(60,\).*two dimensions"),
        (X[None], "two dimensions"),
        (X * 1j, "complex"),
        (X[:0], "empty"),
        (X[:, :0], "no usable"),
        (X.tolist(), "but got list"),
        (FRAME["y"], "one column|but got Series"),
        (pa.chunked_array([Y]), "one column"),
        (pa.table([Y, Y], ["a", "a"]), "duplicate columns called 'a'"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_what_is_no_table(value, message):
    with pytest.raises(CollinError, match=message):
        collin(value).vif()
