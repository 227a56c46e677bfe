"""Frames as people have them: each gives the clean frame's result, or a message that names the cause."""

import datetime
import io
import tracemalloc
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from frame_collinear import CollinError, CollinWarning
from tests.data import correlated
from tests.libraries import Library, to_pandas
from tests.oracles import close

dropping = pytest.mark.filterwarnings("ignore:Dropped 1 row")


@pytest.fixture(params=[50, 30_000], ids=["direct", "blocks"])
def clean(request):
    frame, random = correlated(request.param, 3), np.random.default_rng(0)
    return frame.assign(
        x1=random.integers(0, 100, len(frame)) * 1.0, flag=(frame["x2"] > frame["x2"].median()) * 1.0
    )


def with_gap(frame, column):
    return frame.assign(**{column: frame[column].mask(frame.index == 7)})


def as_objects(values, kind):
    return pd.Series([None if np.isnan(value) else kind(value) for value in values], dtype=object)


PANDAS = {
    **dict.fromkeys(
        ["Int8", "UInt16", "Int64", "Float32", "int32[pyarrow]", "float[pyarrow]", "Sparse[float]"]
    ),
    "objects": lambda s: as_objects(s, float),
    "integer objects": lambda s: as_objects(s, int),
    "decimals": lambda s: as_objects(s, Decimal),
    "mixed objects": lambda s: as_objects(s, lambda v: Decimal(v) if v % 2 else int(v)),
    "arrow decimals": lambda s: as_objects(s, Decimal).astype(pd.ArrowDtype(pa.decimal128(9, 2))),
    "chunked": lambda s: pd.concat([s[:20].astype("double[pyarrow]"), s[20:].astype("double[pyarrow]")]),
}


@dropping
@pytest.mark.parametrize("gap", [False, True])
@pytest.mark.parametrize("kind", PANDAS)
def test_pandas_numbers(clean, kind, gap):
    clean = with_gap(clean, "x1") if gap else clean
    column = PANDAS[kind](clean["x1"]) if PANDAS[kind] else clean["x1"].astype(kind)
    close(clean.assign(x1=column).collin.ols("y"), clean.collin.ols("y"), 1e-7)


@dropping
@pytest.mark.parametrize("kind", ["boolean", "bool[pyarrow]", object, "Sparse[bool]"])
def test_pandas_booleans(clean, kind):
    clean = clean if kind == "Sparse[bool]" else with_gap(clean, "flag")
    close(clean.assign(flag=as_objects(clean["flag"], bool).astype(kind)).collin.vif(), clean.collin.vif())


@pytest.mark.parametrize("order", ["C", "F", "strided"])
def test_pandas_layouts_are_only_read(clean, order):
    values = (
        np.repeat(clean.to_numpy(), 2, axis=0)[::2] if order == "strided" else np.array(clean, order=order)
    )
    values.flags.writeable = False
    frame = pd.DataFrame(values, columns=clean.columns, copy=False)
    close(frame.collin.loocv("y", 1), clean.collin.loocv("y", 1))
    close(frame.collin.vif(columns=["x2", "x0", "x1"]), clean[["x2", "x0", "x1"]].copy().collin.vif())


@pytest.mark.parametrize(
    "labels",
    [[3, 1, 2, 0, 9], [("a", 1), ("a", 2), "b", 4.5, 0], pd.MultiIndex.from_product([["a"], range(5)])],
)
def test_pandas_labels(labels):
    clean = correlated().assign(x1=lambda d: 2 * d["x0"])
    frame, y = (
        clean.set_axis(pd.Index(labels, tupleize_cols=False) if isinstance(labels, list) else labels, axis=1),
        labels[-1],
    )
    table = frame.collin.ridge(y, 1)
    assert table.index.tolist() == ["(intercept)", *labels[:-1]]
    close(table, clean.collin.ridge("y", 1))
    assert frame.collin.vdp(y=y).columns.tolist()[2:] == ["(intercept)", *labels[:-1]]
    assert frame.collin.dependencies(y=y)["terms"].tolist() == [list(labels[:2])]
    assert frame.collin.prune(y=y, keep=labels[0]).columns.tolist() == [labels[0], *labels[2:]]
    close(frame.collin.standardize(y=y), clean.collin.standardize(y="y"))
    close(frame.collin.fit(y, 1).predict(frame), clean.collin.fit("y", 1).predict(clean))


def test_cudf_labels_of_mixed_type_become_text():
    calls = Library("cudf")(correlated().set_axis(range(5), axis=1))
    assert calls.vif(y=4).index.tolist() == [0, 1, 2, 3]
    assert (
        calls.ols(4).index.tolist()
        == calls.vdp(y=4).columns.tolist()[2:]
        == ["(intercept)", "0", "1", "2", "3"]
    )


@dropping
@pytest.mark.parametrize("gap", [False, True])
@pytest.mark.parametrize(
    "dtype",
    [
        *(getattr(pl, f"{u}Int{bits}") for u in ("", "U") for bits in (8, 16, 32, 64)),
        pl.Int128,
        pl.Float32,
        pl.Decimal(9, 2),
    ],
    ids=str,
)
def test_polars_numbers(clean, dtype, gap):
    clean = with_gap(clean, "x1") if gap else clean
    frame = pl.from_pandas(clean).with_columns(pl.col("x1").cast(dtype), pl.col("flag").cast(pl.Boolean))
    close(frame.collin.ols("y").drop("term").to_pandas(), clean.collin.ols("y"), 1e-7)


def test_polars_chunks_slices_and_null_beside_nan(clean):
    frame = pl.from_pandas(clean)
    frame = pl.concat([frame[:11], frame[11:30], frame[30:]], rechunk=False).slice(3)
    close(frame.collin.vif().drop("term").to_pandas(), clean[3:].collin.vif())
    frame = frame.with_columns(frame["x0"].scatter([1, 2], [None, float("nan")]))
    with pytest.warns(CollinWarning, match="Dropped 2 rows"):
        close(frame.collin.vif().drop("term").to_pandas(), clean[3:].drop([4, 5]).collin.vif())


def test_polars_names_that_look_like_patterns():
    frame = pl.from_pandas(correlated()).rename({"x0": "^x.*$", "x1": "*"})
    for native in (frame, frame.lazy()):
        close(native.collin.vif().drop("term").to_pandas(), correlated().collin.vif())
        close(to_pandas(native.collin.standardize()), correlated().collin.standardize())
        assert to_pandas(native.collin.prune(np.inf)).columns.tolist() == frame.columns


def test_categoricals_without_a_declared_order_are_sorted():
    frame = correlated(columns=1).assign(kind=list("zxyy") * 10)
    arrow = frame.astype({"kind": pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))})
    polars = pl.from_pandas(frame).with_columns(pl.col("kind").cast(pl.Categorical))
    assert (
        arrow.collin.ols("y").index.tolist()
        == polars.collin.ols("y")["term"].to_list()
        == ["(intercept)", "x0", "kind[y]", "kind[z]"]
    )


@dropping
def test_decimals_and_booleans_with_gaps_in_every_library(each):
    clean = with_gap(
        correlated().round(2).assign(flag=np.arange(40) % 3 == 0, x1=np.arange(40) ** 2).astype(float), "flag"
    )
    frame = clean.assign(
        x0=as_objects(clean["x0"], lambda v: Decimal(f"{v:.2f}")),
        flag=clean["flag"].astype("boolean"),
        x1=with_gap(clean, "x1")["x1"].astype("Int64"),
    )
    close(each(frame).ols("y"), clean.collin.ols("y"))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1.5", "2.5"], "looks numeric, such as '1.5'; convert it with .*(to_numeric|cast)"),
        (["1,5", "2,5"], "looks numeric, such as '1,5'; remove its separators"),
        (["1 200", "900"], "looks numeric, such as '1 200'"),
        (["$3.10", "$4.00"], r"looks numeric, such as '\$3.10'"),
        (["1.5"] * 39 + ["n/a"], "looks numeric, such as '1.5', and also holds 'n/a'"),
        (["2024-01-31", "2024-02-29"], "looks like dates or times, such as '2024-01-31'"),
        (["31.01.2024", "29.02.2024"], "looks like dates"),
        (["1:30:00", "0:45:10"], "looks like durations"),
        (["1+2j", "3-1j"], "looks like complex"),
        (pd.to_datetime(["2024-01-31", "2024-02-29"]), "holds dates or times; convert"),
        (pd.to_timedelta([1, 2], unit="h"), "holds durations; convert.*total_seconds"),
    ],
)
def test_numbers_in_disguise(each, values, message):
    calls = each(correlated().assign(odd=list(values) * (40 // len(values))))
    with pytest.warns(CollinWarning, match=f"Left out 'odd'.*{message}"):
        assert "odd" not in calls.vif().index
    with pytest.raises(CollinError, match=f"'odd'.*{message}"):
        calls.vif(columns=["x0", "odd"])
    with pytest.raises(CollinError, match=f"'odd'.*{message}"):
        calls.ols("odd")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (1j, "complex"),
        (datetime.date(2024, 1, 1), "dates"),
        (None, "is empty"),
        ([1.5] * 39 + ["?"], "looks numeric"),
    ],
)
def test_odd_pandas_columns(values, message):
    with pytest.warns(CollinWarning, match=f"Left out 'odd'.*{message}"):
        correlated().assign(odd=values).collin.vif()


def spreadsheet(separator=",", decimal=".", start="", end="", edit=lambda frame: frame):
    text = edit(correlated().round(3)).to_csv(
        index=False, sep=separator, decimal=decimal, lineterminator=end + "\r\n"
    )
    return io.BytesIO((start + text).encode())


@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
def test_files_as_spreadsheets_save_them(read):
    close(
        to_pandas(read(spreadsheet(start="\ufeff")).collin.vif(y="x0"))["vif"],
        correlated().round(3).collin.vif(y="x0")["vif"],
    )
    for separator in ";\t":
        with pytest.raises(CollinError, match="wrong separator"):
            read(spreadsheet(separator)).collin.vif()
    with pytest.raises(CollinError, match=r"looks numeric.*'.' for decimals"):
        read(spreadsheet(decimal=",")).collin.vif()
    with pytest.warns(CollinWarning, match=r"'x1' is text that looks numeric.*'#DIV/0!'"):
        read(spreadsheet(edit=lambda d: d.assign(x1=["#DIV/0!", *d["x1"][1:]]))).collin.vif()
    with pytest.raises(CollinError, match="the frame is empty"):
        read(spreadsheet(edit=lambda d: d[:0])).collin.ridge("y")
    with pytest.warns(CollinWarning, match="'(Unnamed: 5)?' is empty"):
        assert len(read(spreadsheet(end=",")).collin.vif()) == 5


def test_pandas_reads_decimal_commas_into_its_index():
    """The decimals of the last column are then the only column, and the call can be answered."""
    with pytest.warns(CollinWarning, match=r"wrong separator.*decimal comma"):
        pd.read_csv(spreadsheet(";", ",")).collin.vif()


def test_names_that_results_also_use(lib):
    calls = lib(correlated().set_axis(["term", "lam", "const", "condition_index", "y"], axis=1))
    close(calls.ridge("y", 1), correlated().collin.ridge("y", 1))
    for method, name in (("vdp", "condition_index"), ("corr", "term"), ("ridge_path", "lam")):
        with pytest.raises(CollinError, match=f"column of its own called '{name}'"):
            getattr(calls, method)(y="y")


def test_the_limit_on_levels(each):
    frame = correlated(2002, 1).assign(id=[f"p{i // 2}" for i in range(2002)])
    with pytest.raises(CollinError, match=r"'id' has at least 1,001 levels.*1,000"):
        each(frame).vif(columns=["x0", "id"])


@pytest.mark.parametrize("make", [pd.DataFrame, lambda values: pl.DataFrame(values, orient="row")])
def test_the_limit_on_terms(make):
    frame, y = make(np.random.default_rng(0).normal(size=(4, 20_001))), np.arange(4.0)
    tracemalloc.start()
    try:
        for method in ("vif", "vdp", "corr", "prune", "loocv"):
            with pytest.raises(CollinError, match=r"20,001 by 20,001.*20,000"):
                getattr(frame.collin, method)()
        assert len(frame.collin.ridge(y, 1, penalty="difference")) == 20_002
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_polars_categoricals_keep_their_own_levels_beside_mixed_buffers():
    """Their codes are shared across columns, and only some of the other columns can be viewed."""
    frame = correlated(60).assign(
        a=list("pqr") * 20, b=["z", "r", None, "s"] * 15, flag=np.arange(60) % 7 < 3
    )
    frame.loc[4, "x1"] = np.nan
    native = pl.from_pandas(frame).cast({"a": pl.Categorical, "b": pl.Categorical})
    for formula in ("y ~ x0 + x1 + x2 + a + b", "flag ~ x0 + b", "y ~ x0 + flag + x2 + x1"):
        with warnings.catch_warnings(action="ignore"):
            found, expected = native[5:].collin.ols(formula), frame[5:].collin.ols(formula)
        assert found["term"].to_list() == expected.index.tolist()
        close(found["coef"].to_numpy(), expected["coef"])
