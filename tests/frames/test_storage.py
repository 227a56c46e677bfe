"""However a column is stored, it gives the numbers, the gaps and the levels of the plain column."""

import datetime as dt
import pickle
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from frame_collinear import CollinError
from frame_collinear._frames import adapt
from frame_collinear._frames.times import NO_TIME
from frame_collinear._sources import open_source
from tests.data import correlated
from tests.libraries import to_pandas
from tests.oracles import close

pytestmark = pytest.mark.filterwarnings("ignore:Dropped")


def sparse(values, subtype, fill):
    """Built from the stored values alone, since pandas' own conversions lose the gaps too."""
    stored = np.flatnonzero(~np.isnan(values) if pd.isna(fill) else values != fill)
    index = pd.arrays.SparseArray(np.isin(np.arange(len(values)), stored)).sp_index
    dtype = pd.SparseDtype(subtype, fill)
    with warnings.catch_warnings(action="ignore"):  # pandas 3 has a newer spelling, which pandas 2 lacks
        return pd.arrays.SparseArray(values[stored].astype(subtype), sparse_index=index, dtype=dtype)


@pytest.mark.parametrize("rows", [60, 40_000])
@pytest.mark.parametrize(
    ("subtype", "fill"),
    [
        ("int64", np.nan),
        ("int8", pd.NA),
        ("bool", np.nan),
        ("float32", pd.NA),
        ("float64", 0),
        (object, np.nan),
    ],
    ids=str,
)
def test_a_sparse_column_with_gaps_in_every_role(subtype, fill, rows):
    values = np.random.default_rng(0).integers(0, 2 if subtype == "bool" else 4, rows).astype(float)
    values[::7] = np.nan
    plain = correlated(rows, 2).assign(s=values)
    stored = plain.assign(s=sparse(values, subtype, fill))
    for options in ({"y": "y"}, {"y": "s"}, {"y": "y", "weights": "s"}, {"y": "y", "by": "s"}):
        close(stored.collin.ols(**options).to_numpy(float), plain.collin.ols(**options).to_numpy(float))
    for formula in ("y ~ x0 + C(s)", "y ~ x0 | s"):
        close(stored.collin.ols(formula)["coef"], plain.collin.ols(formula)["coef"])
    close(plain.collin.fit("y").predict(stored), plain.collin.fit("y").predict(plain))
    close(plain[["x0"]].collin.ols(stored["s"][::-1]), plain[["x0"]].collin.ols(plain["s"]))


@pytest.mark.parametrize(
    "decimal",
    [pa.decimal128(18, 3), pa.decimal128(38, 20), pa.decimal128(9, 0), pa.decimal256(50, 3)],
    ids=str,
)
def test_arrow_decimals_are_read_exactly(decimal):
    texts = ["1.125", "-1.125", None, "0", "-0.001", "123456.789", "-123456.789", "0.1"]
    exact = [text and Decimal(text).quantize(Decimal(10) ** -min(decimal.scale, 3)) for text in texts]
    chunks = pa.chunked_array([pa.array([None, *exact], decimal)[1:], pa.array(exact, decimal)])
    frame = adapt(pd.DataFrame({"d": pd.arrays.ArrowExtensionArray(chunks)}))
    expected = np.array([np.nan if value is None else float(value) for value in exact] * 2)
    for span in (slice(1, 7, 1), slice(0, 16, 1), slice(1, 16, 3)):
        np.testing.assert_allclose(frame.values(["d"], span)[0], expected[span], rtol=3e-16)


def test_an_ordered_arrow_dictionary_keeps_its_order():
    def chunk(codes, words):
        return pa.DictionaryArray.from_arrays(pa.array(codes, pa.int8()), words, ordered=True)

    order = ["low", "mid", "high"]
    chunks = pa.chunked_array([chunk([1, 0] * 10, ["low", "high"]), chunk([2, 1, 0, None] * 5, order)])
    frame = correlated(columns=1).assign(g=pd.arrays.ArrowExtensionArray(chunks))
    expected = frame.assign(g=pd.Categorical(chunks.to_pylist(), order))
    assert frame.collin.ols("y").index.tolist() == ["(intercept)", "x0", "g[mid]", "g[high]"]
    close(frame.collin.ols("y"), expected.collin.ols("y"))
    assert frame.collin.ols("y", by="g").index.get_level_values("g").tolist()[::2] == order
    assert adapt(frame).times("g")[18:24].tolist() == [2, 0, 2, 1, 0, NO_TIME]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("weight", [pl.lit(2.0), pl.lit(2), pl.col("w").mean()], ids=["float", "int", "mean"])
def test_a_polars_expression_of_one_value_is_a_constant_weight(weight, lazy):
    frame = pl.from_pandas(correlated()).with_columns(w=2.0)
    options = {"y": "y", "lam": 3, "columns": ["x0", "x1"]}
    found = (frame.lazy() if lazy else frame).collin.ridge(weights=weight, **options)
    close(found["coef"], frame.collin.ridge(weights="w", **options)["coef"])
    with pytest.raises(CollinError, match="weights="):
        frame.collin.ridge(weights=pl.col("w").head(3), **options)


def in_every_form(values):
    """A frame with these times as its column t, in each library and each unit that holds them."""
    frame = correlated(columns=1).assign(t=values.take(np.arange(40) % len(values)))
    for unit in ("s", "ms", "us", "ns"):
        cast = frame.assign(t=frame["t"].dt.as_unit(unit))
        if (cast["t"] == frame["t"]).all():
            yield from (cast, cast.convert_dtypes(dtype_backend="pyarrow"), pl.from_pandas(cast))


DAYS = pd.to_datetime(["1969-12-31", "2020-01-01", "2020-01-02"])
TIMES = {
    "days": DAYS,
    "the repeated hour": pd.date_range("2020-10-25", periods=3, freq="h", tz="UTC").tz_convert(
        "Europe/Paris"
    ),
    "nanoseconds": pd.to_datetime([1, 2, 1000], unit="ns"),
    "durations": pd.to_timedelta([-1, 0, 90], unit="s"),
}


@pytest.mark.parametrize("name", TIMES)
def test_levels_that_are_times_match_across_units_and_libraries(name):
    frames = list(in_every_form(TIMES[name]))
    if name == "days":
        frames += [frames[-1].cast({"t": pl.Date}), frames[0].assign(t=frames[0]["t"].dt.date)]
    if name == "the repeated hour":
        frames.append(frames[-1].with_columns(pl.col("t").dt.convert_time_zone("Asia/Tokyo")))
    numbered = correlated(columns=1).assign(t=np.arange(40) % 3)
    for formula in ("y ~ x0 + C(t)", "y ~ x0 | t"):
        expected = numbered.collin.fit(formula).predict(numbered)
        for fitted in frames[:3] + frames[-3:]:
            stored = pickle.dumps(fitted.collin.fit(formula))
            assert b"Ticks" not in stored
            for new in frames:
                close(to_pandas(pickle.loads(stored).predict(new)), expected)


def test_a_time_with_a_zone_is_not_the_same_level_as_one_without():
    frame = next(in_every_form(DAYS))
    with pytest.raises(CollinError, match="has not seen"):
        frame.collin.fit("y ~ C(t)").predict(frame.assign(t=frame["t"].dt.tz_localize("UTC")))


def ranks(source, name):
    """The rank of each row's time over all partitions, with -1 for a gap."""
    assert source.has_times(name)

    def read(partition):
        times = partition.frame.times(name)
        return [times.get() if hasattr(times, "get") else times]

    times = np.concatenate(source.reduce([name], read, list.__add__))
    gaps = np.isnan(times) if times.dtype.kind == "f" else times == NO_TIME
    return np.where(gaps, -1, np.searchsorted(np.unique(times[~gaps]), times)).tolist()


ORDER = [2, 0, -1, 1, 2, 0]


def shuffled(values):
    return pd.DataFrame({"t": pd.Series(values).reindex(ORDER).reset_index(drop=True), "x": 1.0})


@pytest.mark.parametrize("name", [*TIMES, "ordered"])
def test_times_keep_their_order_in_every_library(each, name):
    words = ["low", "mid", "high"]
    frame = shuffled(TIMES.get(name, pd.Categorical(words, words, ordered=True)))
    assert ranks(open_source(each.make(frame)), "t") == ORDER


@pytest.mark.parametrize(
    "values",
    [
        pd.period_range("2020Q3", periods=3, freq="Q"),
        [dt.date(1500, 1, 1), dt.date(1970, 1, 1), dt.date(2500, 1, 1)],
        [dt.time(0), dt.time(1, 0, 0, 1), dt.time(23)],
        DAYS.astype(object),
        pd.array(DAYS.date, pd.ArrowDtype(pa.date32())),
        pd.array([dt.time(0), dt.time(1), dt.time(23)], pd.ArrowDtype(pa.time32("s"))),
        pd.Categorical(DAYS, DAYS[::-1]),
        pd.Categorical([0.5, 1.5, 2.5], [2.5, 0.5, 1.5]),
        pd.Categorical([2**60, 2**60 + 1, 2**60 + 2]),
    ],
)
def test_other_ordered_types_of_pandas(values):
    frame = shuffled(values)
    assert ranks(open_source(frame), "t") == ranks(open_source(frame.set_index("t")), "t") == ORDER


@pytest.mark.parametrize("kind", ["periods", "ordered"])
def test_pandas_values_keep_their_order_beside_any_frame(each, kind):
    if kind == "periods" and each.on_device:
        pytest.skip("cuDF has no periods")
    order = np.random.default_rng(0).permutation(40)
    values = {
        "periods": pd.period_range("2020", periods=40, freq="M")[order],
        "ordered": pd.Categorical.from_codes(order, [f"week {i}" for i in range(40)], ordered=True),
    }
    expected = correlated().collin.model("y", time=order).loocv(lams=1)
    close(each(correlated()).model("y", time=values[kind]).loocv(lams=1)["mse"], expected["mse"])


def test_text_has_no_order(each):
    assert not open_source(each.make(pd.DataFrame({"t": ["a", "b", "c"]}))).has_times("t")


def test_dask_partitions_agree_on_the_scale_of_times():
    import dask
    import dask.dataframe as dd

    frame = shuffled(DAYS)
    parts = [frame[:3].astype({"t": "M8[s]"}), frame[3:].astype({"t": "M8[ns]"})]
    mixed = dd.from_delayed(list(map(dask.delayed, parts)), meta=parts[0], verify_meta=False)
    assert ranks(open_source(mixed), "t") == ORDER
    with dask.config.set({"dataframe.convert-string": False}):
        assert ranks(open_source(dd.from_pandas(shuffled(DAYS.date), 2)), "t") == ORDER
    unknown = dd.from_pandas(shuffled(["a", "b", "c"]), 2).astype({"t": "category"})
    assert not open_source(unknown.assign(t=unknown["t"].cat.as_ordered())).has_times("t")


def test_columns_are_added_to_a_frame_of_many_arrays_without_a_warning():
    plain = correlated(200, 120).set_axis(np.arange(200) // 2)
    split = pd.concat([plain[name].copy() for name in plain], axis=1).rename_axis(columns="band")
    fit = plain.collin.fit("y", 1)
    for name in ("prediction", "x1"):
        expected = fit.assign(plain, name, interval=0.9).rename_axis(columns="band")
        pd.testing.assert_frame_equal(fit.assign(split, name, interval=0.9), expected)
