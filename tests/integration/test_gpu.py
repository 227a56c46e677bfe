"""What the GPU path must and must not do, as far as the doubles can tell."""

import gc
import sys
from contextlib import nullcontext
from decimal import Decimal
from types import SimpleNamespace

import cudf
import cupy
import numpy as np
import pandas as pd
import pytest

from frame_collinear import CollinError, collin
from frame_collinear._blocks import rows
from frame_collinear._blocks.arrays import count_by
from frame_collinear._blocks.pool import pooled
from frame_collinear._findings import sample
from frame_collinear._frames import cudf as adapter
from frame_collinear._likelihood import observations
from tests.data import correlated
from tests.oracles import close, near

CALLS = {
    "vdp": lambda c: c.vdp(scale="minmax"),
    "careful": lambda c: c.vif(columns=["x0", "x1", "twin"]),
    "ols": lambda c: c.ols("y", columns=["x0", "x1"]),
    "loocv": lambda c: c.loocv("y", weights="w"),
    "no target": lambda c: c.loocv(),
    "folds": lambda c: c.loocv("y", 1, "fold"),
    "by": lambda c: c.ridge("y", by="fold"),
    "residuals": lambda c: c.residuals("y", 1),
    "influence": lambda c: c.influence("y", dfbetas=True),
    "sensitivity": lambda c: c.sensitivity("y", repeats=2),
    "predict": lambda c: c.fit("y").predict(c._frame),
    "standardize": lambda c: c.standardize(),
    "prune": lambda c: c.prune(),
    "compare": lambda c: c.compare("y", columns=["x0", "x1"]),
    "report": lambda c: c.report("y"),
    "formula": lambda c: c.vif("y ~ x0 * fold + poly(x1, 2)"),
    "effects": lambda c: c.ols("y ~ x0 + x1 | fold + w", cluster="fold"),
    "robust": lambda c: c.ols("y ~ x0 + x1", cov="hc3"),
    "glm": lambda c: c.glm("w ~ x0 + x1", "poisson"),
    "clustered glm": lambda c: c.glm("w ~ x0 + offset(log1p(abs(x2)))", "poisson", cluster="day"),
    "penalised glm": lambda c: c.model("flag ~ x0 + x1 + x2", family="binomial").ridge(),
    "forward": lambda c: c.model("y ~ x0 + x1 + x2", time="day").loocv(),
    "hac": lambda c: c.model("y ~ x0 + x1", time="day").ols(cov="hac"),
    "small folds": lambda c: c.ridge("y ~ x0 + x1", groups="day"),
    "robust by": lambda c: c.ols("y ~ x0 + x1", by="day", cov="hc1"),
    "intervals": lambda c: c.fit("y ~ x0 + x1", 1).assign(c._frame, interval=0.9),
    "contrast": lambda c: c.contrast("y ~ x0 + x1 + x2", "x0 + x1", cov="hc1"),
    "joint": lambda c: c.joint("y ~ x0 + x1 + fold"),
    "importance": lambda c: c.importance("y ~ x0 + x1 + fold"),
    "recipe": lambda c: c.report("y").apply(),
    "prune by loss": lambda c: c.prune(y="y", max_loss=0.02),
}
# The most device calls, and the most waits for the device, on 9,000 rows in 18 blocks. Each is about 30% over
# what is counted on the light double, or on cuDF's own code where that is more.
BUDGETS = {
    "vdp": (6_900, 20),
    "careful": (2_500, 15),
    "ols": (7_200, 14),
    "loocv": (15_000, 22),
    "no target": (8_100, 20),
    "folds": (3_400, 24),
    "by": (6_600, 33),
    "residuals": (10_000, 22),
    "influence": (12_000, 22),
    "sensitivity": (8_700, 20),
    "predict": (12_000, 25),
    "standardize": (5_100, 19),
    "prune": (9_600, 25),
    "compare": (110_000, 150),
    "report": (25_000, 42),
    "formula": (8_800, 29),
    "effects": (9_400, 120),
    "robust": (8_700, 16),
    "glm": (7_600, 23),
    "clustered glm": (13_000, 63),
    "penalised glm": (51_000, 82),
    "forward": (5_800, 140),
    "hac": (11_000, 46),
    "small folds": (1_400, 23),
    "robust by": (1_100, 21),
    "intervals": (6_200, 18),
    "contrast": (3_300, 15),
    "joint": (2_500, 17),
    "importance": (2_500, 17),
    "recipe": (25_000, 42),
    "prune by loss": (20_000, 36),
}
# Each sum by level, cluster or time waits for the device.
WAITS_IN_A_BLOCK = {"effects": 3, "hac": 1, "clustered glm": 1}


def messy(count):
    frame = correlated(count, 3)
    frame = frame.assign(twin=frame["x0"], w=1.0 + frame.index % 2, fold=pd.Categorical(frame.index % 3))
    frame["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.index % 60, unit="D")
    frame["flag"] = frame["y"] > frame["y"].median() + np.random.default_rng(0).normal(0, 9, count)
    frame.loc[::50, "x1"] = np.nan
    return frame


def cost(call, frame):
    """The counts of the double of CuPy."""
    native, names = cudf.from_pandas(frame), ("to_host", "waits", "calls", "allocations", "largest")
    vars(cupy.state).update(dict.fromkeys(names, 0))
    call(collin(native))
    return SimpleNamespace(**{name: getattr(cupy.state, name) for name in names})


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(rows, "DEVICE_BLOCK_ROWS", (100, 500))
    monkeypatch.setattr(observations, "HELD_CELLS", 0)  # a small table is otherwise fitted on the host
    monkeypatch.setattr(sample, "MOST_ROWS", 500)  # the report looks at a sample of the rows there


@pytest.mark.doubles
@pytest.mark.usefixtures("small_blocks")
@pytest.mark.filterwarnings("ignore::frame_collinear.CollinWarning")
@pytest.mark.parametrize("name", CALLS)
def test_calls_keep_to_their_budgets_and_transfers_do_not_grow_with_the_rows(name):
    """The frame has a column with nulls."""
    few, many = cost(CALLS[name], messy(1500)), cost(CALLS[name], messy(9000))
    most_calls, most_waits = BUDGETS[name]
    assert many.calls <= most_calls
    assert many.waits <= most_waits
    assert many.to_host < 1.5 * few.to_host
    assert many.waits < 1.2 * few.waits + 15 * WAITS_IN_A_BLOCK.get(name, 0)  # there are 15 more blocks
    assert many.allocations < 1.3 * few.allocations


@pytest.mark.doubles
@pytest.mark.usefixtures("small_blocks")
def test_the_blocks_do_not_follow_the_free_memory(monkeypatch):
    usual = cost(lambda c: c.vif(), correlated(5000))
    monkeypatch.setattr(cupy.state, "free", 2**10)
    assert cost(lambda c: c.vif(), correlated(5000)).calls == usual.calls


@pytest.mark.doubles
def test_many_small_groups_take_few_calls():
    frame = correlated(30_000, 5).assign(key=np.random.default_rng(0).permutation(30_000) % 1000)
    counts = cost(lambda c: c.vif(by="key"), frame)
    assert counts.calls <= 1000
    assert counts.waits <= 50


@pytest.mark.doubles
@pytest.mark.usefixtures("small_blocks")
@pytest.mark.filterwarnings("ignore:Dropped")
def test_a_column_with_nulls_is_converted_once():
    frame = correlated(5000).assign(x1=lambda df: df["x1"].where(df.index > 0))
    more = frame.assign(x2=frame["x2"].where(frame.index > 0))
    assert cost(lambda c: c.loocv("y", 1), more).waits - cost(lambda c: c.loocv("y", 1), frame).waits <= 1


@pytest.mark.doubles
def test_blocks_are_halved_until_they_fit(monkeypatch):
    frame = correlated(50_000, 8)
    native = cudf.from_pandas(frame)
    monkeypatch.setattr(cupy.state, "most", 500_000)
    close(native.collin.loocv("y", 1).to_pandas(), frame.collin.loocv("y", 1))
    monkeypatch.setattr(cupy.state, "most", 20_000)
    with pytest.raises(CollinError, match="Free some device memory"):
        native.collin.loocv("y", 1)


@pytest.mark.doubles
def test_only_a_lack_of_memory_advises_freeing_some(monkeypatch):
    monkeypatch.setattr(cupy, "empty", None)
    with pytest.raises(CollinError, match="failed with TypeError") as caught:
        cudf.from_pandas(correlated()).collin.vif()
    assert "memory" not in str(caught.value)


@pytest.mark.doubles
def test_work_goes_to_the_frames_own_device():
    with cupy.cuda.Device(1):
        native = cudf.from_pandas(correlated())
    assert native.collin.residuals("y")["resid"].to_cupy().device.id == 1
    assert cupy.cuda.Device().id == 0


@pytest.mark.doubles
@pytest.mark.parametrize("call", ["empty", "linalg.eigh"])
def test_a_failure_on_the_device_is_reported(call, monkeypatch):
    monkeypatch.setattr(cupy.state, "failing", call)
    with pytest.raises(
        CollinError, match=r"on the GPU failed with MemoryError.*Nothing was computed on the CPU"
    ):
        cudf.from_pandas(correlated()).collin.loocv("y", 1, np.arange(40) // 2)


@pytest.mark.doubles
def test_a_decomposition_that_fails_on_the_host_is_not_blamed_on_the_device(monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("SVD did not converge")

    monkeypatch.setattr(np.linalg, "svd", fail)
    with pytest.raises(np.linalg.LinAlgError):
        cudf.from_pandas(correlated()).collin.vdp()


@pytest.mark.doubles
def test_a_decomposition_that_fails_on_the_device_is_reported(monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("eigenvalues did not converge")

    monkeypatch.setattr(cupy.linalg, "eigh", fail)
    with pytest.raises(CollinError, match=r"on the GPU failed.*did not converge"):
        cudf.from_pandas(correlated()).collin.loocv("y", 1, np.arange(40) // 2)


def test_a_target_on_the_device():
    frame = correlated()
    native, y = cudf.from_pandas(frame.drop(columns="y")), cupy.asarray(frame["y"].to_numpy())
    close(native.collin.ols(y, weights=cupy.ones(40)).to_pandas(), frame.collin.ols("y"))
    with pytest.raises(CollinError, match="y= is on the GPU"):
        frame.collin.ols(y)


@pytest.mark.filterwarnings("ignore:Dropped 1 row")
def test_nan_that_is_not_null():
    frame = correlated().assign(key=[np.nan] + [1.0, 2.0, 3.0] * 13)
    table = cudf.from_pandas(frame, nan_as_null=False).collin.vif(by="key").to_pandas()
    close(table, frame.collin.vif(by="key"))


@pytest.mark.doubles
@pytest.mark.parametrize("on_device", [True, False])
def test_a_proxy_is_used_where_it_is(on_device, monkeypatch):
    class Proxy:
        def __init__(self, wrapped):
            self._fsproxy_wrapped = wrapped

    module = SimpleNamespace(is_proxy_object=lambda value: isinstance(value, Proxy), as_proxy_object=Proxy)
    monkeypatch.setitem(sys.modules, "cudf.pandas", module)
    monkeypatch.setitem(
        sys.modules, "cudf.pandas.module_accelerator", SimpleNamespace(disable_module_accelerator=nullcontext)
    )
    frame = correlated()
    native = cudf.from_pandas(frame) if on_device else frame
    for method in ("ols", "residuals", "standardize"):
        result = getattr(collin(Proxy(native)), method)(y="y")._fsproxy_wrapped
        assert type(result) is type(native)
        near(result.to_pandas() if on_device else result, getattr(frame.collin, method)(y="y"))


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    "dtype", ["Int64", "int64[pyarrow]", "Float64", "double[pyarrow]", "boolean", "UInt8"]
)
def test_an_extension_type_in_every_role(dtype, gaps):
    odd = pd.Series(np.arange(40) % (2 if dtype == "boolean" else 4)).astype(dtype)
    frame = correlated().assign(odd=odd.mask(odd.index == 5) if gaps else odd)
    native = cudf.from_pandas(frame)
    for options in (
        {"y": "y"},
        {"y": "odd"},
        {"y": "y", "weights": "odd"},
        {"y": "y", "by": "odd"},
        {"y": "y ~ x0 + C(odd)"},
    ):
        close(native.collin.ridge(lam=1, **options).to_pandas(), frame.collin.ridge(lam=1, **options))


@pytest.mark.filterwarnings("ignore:Dropping .* raises the held-out error")
def test_an_index_gives_names_and_groups():
    frame = correlated().set_axis(np.arange(40) // 4)
    native = cudf.from_pandas(frame)
    names = native.collin.vif("y").index.take(cupy.arange(3))
    assert list(native.collin.vif(columns=names).to_pandas().index) == ["x0", "x1", "x2"]
    assert list(native.collin.prune(1.5, keep=names.take(cupy.arange(1)), y="y").columns) == ["x0", "y"]
    close(native.collin.loocv("y", 1, native.index).to_pandas(), frame.collin.loocv("y", 1, frame.index))


DAYS = pd.date_range("2020-01-01", periods=40).as_unit("s")
PAIRS = pd.MultiIndex.from_product([list("abcd"), range(10)], names=["k", "i"])


@pytest.mark.parametrize(
    ("own", "theirs"),
    [
        (DAYS, DAYS.as_unit("ns")),
        (DAYS.as_unit("us"), DAYS.rename("day")),
        (PAIRS, PAIRS.set_names(["u", "v"])),
    ],
)
def test_a_reordered_target_is_aligned_by_the_values_of_its_labels(own, theirs):
    frame = correlated()
    native, y = cudf.from_pandas(frame.drop(columns="y").set_axis(own)), frame["y"].set_axis(theirs)[::-1]
    for given in (y, cudf.from_pandas(y)):
        close(native.collin.ols(given).to_pandas(), frame.collin.ols("y"))
    with pytest.raises(CollinError, match="cannot be aligned"):
        native.collin.ols(y[1:])


def test_decimal_keys_and_targets_that_cudf_has_no_type_for():
    frame = correlated().assign(
        key=[Decimal("1.50"), Decimal("10.25"), Decimal("2.00"), Decimal("1.50")] * 10
    )
    native, y = cudf.from_pandas(frame), frame["y"].astype(np.float16)
    table = native.collin.vif(by="key").to_pandas()
    close(table, frame.collin.vif(by="key"))
    assert table.index.get_level_values("key").unique().tolist() == [1.5, 2, 10.25]
    expected = frame.collin.ols(y.astype(float), columns=["x0"])
    for given in (y, y.to_numpy(), cupy.asarray(y.to_numpy()), y.astype(object), y.to_numpy(object)):
        close(native.collin.ols(given, columns=["x0"]).to_pandas(), expected)


@pytest.mark.doubles
def test_a_small_result_does_not_hold_on_to_a_large_block():
    before = sum(cupy.held.values())
    with pooled(cupy):
        cupy.zeros(1_000_000)
        result = cupy.zeros(3)
    gc.collect()
    assert sum(cupy.held.values()) - before < 1_000
    assert len(result) == 3


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.doubles
def test_no_column_of_the_users_is_viewed_while_cudf_may_spill(monkeypatch):
    """A view pins its column on the device for good."""
    frame = messy(200).drop(columns="twin")
    native, options = cudf.from_pandas(frame), {"y": "y", "weights": "w", "time": "day"}
    own = [native[name].to_cupy()._host for name in ("x0", "x2", "y", "w")]
    viewed, real = [], cudf.Series.to_cupy
    monkeypatch.setattr(cudf.Series, "to_cupy", lambda self: viewed.append(real(self)) or viewed[-1])
    monkeypatch.setattr(adapter, "_spills", lambda: True)
    close(
        native.collin.model(**options).loocv(lams=1).to_pandas(), frame.collin.model(**options).loocv(lams=1)
    )
    assert viewed
    assert not any(np.may_share_memory(view._host, column) for view in viewed for column in own)


@pytest.mark.doubles
def test_ill_conditioned_groups_take_few_calls_too():
    frame = correlated(30_000, 5).assign(key=np.arange(30_000) % 1000)
    counts = cost(lambda c: c.vif(by="key"), frame.assign(x4=frame["x0"] + 1e-5 * frame["x4"]))
    assert counts.calls <= 1000
    assert counts.waits <= 50


def test_no_count_by_level_goes_to_cubs_histogram():
    """CuPy's bincount does so when it has no weights. The double refuses that, so every test checks it."""
    codes = cupy.asarray(np.array([0, 2, 2]))
    assert count_by(codes, 4).get().tolist() == [1, 0, 2, 0]


@pytest.mark.filterwarnings("ignore::frame_collinear.CollinWarning")
@pytest.mark.parametrize("name", list(CALLS)[list(CALLS).index("glm") :])
def test_each_counted_call_gives_what_pandas_gives(name):
    frame = messy(300)
    found, expected = (CALLS[name](collin(each)) for each in (cudf.from_pandas(frame), frame))
    assert list(found.columns) == list(expected.columns)
    floats = list(expected.select_dtypes("float"))
    near(found.to_pandas()[floats].astype(float), expected[floats], 1e-7)
