"""What the GPU path must and must not do, as far as the doubles can tell."""

import sys
from contextlib import nullcontext
from types import SimpleNamespace

import cudf
import cupy
import numpy as np
import pandas as pd
import pytest

from frame_collinear import CollinError, collin

from .data import correlated
from .oracles import close, near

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
}


def messy(rows):
    frame = correlated(rows, 3)
    frame = frame.assign(twin=frame["x0"], w=1.0 + frame.index % 2, fold=pd.Categorical(frame.index % 3))
    frame.loc[::50, "x1"] = np.nan
    return frame


def cost(call, rows):
    native = cudf.from_pandas(messy(rows))
    cupy.state.to_host = cupy.state.waits = 0
    call(collin(native))
    return cupy.state.to_host, cupy.state.waits


@pytest.mark.doubles
@pytest.mark.filterwarnings("ignore::frame_collinear.CollinWarning")
@pytest.mark.parametrize("name", CALLS)
def test_transfers_and_waits_do_not_grow_with_the_rows(name, monkeypatch):
    monkeypatch.setattr(cupy.state, "free", 16 * 8 * 4000)  # a few hundred rows a block
    (few_bytes, few_waits), (many_bytes, many_waits) = cost(CALLS[name], 1500), cost(CALLS[name], 15_000)
    assert many_bytes < 1.5 * few_bytes
    assert many_waits < 1.5 * few_waits


@pytest.mark.doubles
def test_blocks_are_bounded_by_free_memory(monkeypatch):
    frame = correlated(50_000, 8)
    native = cudf.from_pandas(frame)
    monkeypatch.setattr(cupy.state, "free", 2**20)
    cupy.state.largest = 0
    table = native.collin.loocv("y", 1)
    assert cupy.state.largest <= 50_000 * 8  # no more than the view of one column
    close(table.to_pandas(), frame.collin.loocv("y", 1))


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


@pytest.mark.doubles
def test_dask_tasks_on_device_partitions():
    """dask_cudf itself cannot run without a GPU, so its partitions are handed to the tasks directly."""
    from frame_collinear._sources import dask

    native = cudf.from_pandas(correlated())
    job = dask._Job(lambda partition: partition.frame.xp, None, {})
    assert dask._reduce_partition(native, job, dask._Place(0, 0, None, {}), positional=False)[0] is cupy


@pytest.mark.doubles
def test_the_doubles_are_strict():
    array = cupy.ones(3)
    for refused in (
        lambda: np.asarray(array),
        lambda: array + np.ones(3),
        lambda: np.ones(3) * array,
        lambda: cupy.sqrt([1.0]),
        lambda: cupy.concatenate([array, np.ones(1)]),
        lambda: cupy.sqrt(array, out=array),
        lambda: np.asarray(cudf.from_pandas(correlated())),
        lambda: list(cudf.from_pandas(correlated()).index),
    ):
        with pytest.raises(TypeError):
            refused()
    assert not any(hasattr(cupy, name) for name in ("errstate", "vecdot", "block", "geomspace"))
    assert np.isnan(cupy.linalg.cholesky(-cupy.eye(2)).get()).all()
    assert int(cupy.arange(3)[cupy.asarray([4])][0]) == 1
    series = cudf.Series(array)
    series.to_cupy()[0] = 5
    assert series.to_pandas()[0] == 5
