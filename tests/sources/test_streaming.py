"""LazyFrames and Dask frames: any partitioning, changing sources, and a real cluster."""

import io
import itertools
import os
import signal
import subprocess
import sys
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from distributed import Client, LocalCluster
from polars.io.plugins import register_io_source

import frame_collinear
from frame_collinear import CollinError, CollinWarning, _progress
from tests import oracles
from tests.data import correlated
from tests.killed_worker import CLUSTER
from tests.libraries import to_pandas
from tests.oracles import close, near


def partitioned(parts):
    return dd.from_delayed([dask.delayed(part) for part in parts], meta=parts[0].iloc[:0], verify_meta=False)


def cut(frame, edges):
    return [frame.iloc[a:b] for a, b in itertools.pairwise([0, *edges, len(frame)])]


def scanned(read):
    """A LazyFrame whose every scan calls `read(columns)` for its batches."""

    def source(columns, predicate, rows, size):
        for part in read(columns):
            yield pl.from_pandas(part[columns or list(part)])

    return register_io_source(source, schema=pl.from_pandas(correlated()).schema)


@pytest.mark.parametrize("seed", range(4))
def test_any_partitioning(seed):
    frame = correlated(260, 4).assign(kind=pd.Categorical(list("ab") * 125 + ["late"] * 10))
    frame.iloc[100:120, 0] = np.nan
    edges = sorted([0, 0, 100, 120, 121, *np.random.default_rng(seed).integers(0, 260, 9).tolist()])
    parts = cut(frame, edges)
    for native in (partitioned(parts), pl.concat([pl.from_pandas(part).lazy() for part in parts])):
        for method in ("vdp", "ols", "loocv", "residuals", "sensitivity") + ("compare",) * (not seed):
            with pytest.warns(CollinWarning, match="Dropped 20 rows"):
                ours, whole = (
                    to_pandas(getattr(f.collin, method)(y="y")).select_dtypes("float")
                    for f in (native, frame)
                )
            near(ours[whole.columns], whole, 1e-9)


def test_unknown_categories_and_a_late_level():
    frame = correlated(60, 2).assign(kind=list("zm") * 25 + ["a"] * 10)
    native = dd.from_pandas(frame, npartitions=4).astype({"kind": "category"})
    assert not native["kind"].cat.known
    pd.testing.assert_frame_equal(native.collin.ols("y"), frame.astype({"kind": "category"}).collin.ols("y"))
    assert native.collin.vif(by="kind").index.get_level_values(0).unique().tolist() == ["a", "m", "z"]


def test_a_lazy_frame_reads_only_what_it_needs_and_as_often_as_documented():
    reads = []
    lazy = scanned(lambda columns: reads.append(columns) or cut(correlated(), [15]))
    lazy.collin.vif(columns=["x3", "x1"])
    assert [sorted(columns) for columns in reads] == [["x1", "x3"]]
    passes = {
        "vdp": 1,
        "prune": 1,
        "standardize": 1,
        "ridge_path": 1,
        "ols": 2,
        "ridge": 3,
        "loocv": 4,
        "influence": 3,
    }
    passes |= {"select_lambda": 5, "residuals": 3, "fit": 2, "sensitivity": 2, "compare": 9}
    counted = {}
    for method in passes:
        reads.clear()
        getattr(lazy.collin, method)(y="y")
        counted[method] = len(reads)
    assert counted == passes
    reads.clear()
    lazy.collin.report("y")
    assert 7 <= len(reads) <= 10  # it reads again for each step and alternative that it measures


CHANGES = {
    "a value": lambda d: d.assign(x0=d["x0"].mask(d.index == 33, 0.0)),
    "a column's order": lambda d: d.assign(y=np.roll(d["y"], 1)),
    "fewer rows": lambda d: d.iloc[:-1],
    "more rows": lambda d: pd.concat([d, d.iloc[:1]]),
}


def changing(kind, change):
    frames = itertools.chain([correlated()], itertools.repeat(change(correlated())))
    if kind == "lazy":
        return scanned(lambda _: [next(frames)])
    return dd.from_delayed([dask.delayed(lambda: next(frames))()], meta=correlated().iloc[:0])


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("kind", ["lazy", "dask"])
def test_a_source_that_changes_is_an_error(kind, change):
    with pytest.raises(CollinError, match="changed between two passes"):
        changing(kind, CHANGES[change]).collin.loocv("y", 1)


@pytest.mark.parametrize("kind", ["lazy", "dask"])
def test_a_new_row_order_matters_only_to_results_by_row(kind):
    close(
        to_pandas(changing(kind, lambda d: d[::-1]).collin.loocv("y", 1))["mse"],
        correlated().collin.loocv("y", 1)["mse"],
    )
    with pytest.raises(CollinError, match="another order"):
        changing(kind, lambda d: d[::-1]).collin.residuals("y")


def test_a_file_rewritten_before_a_deferred_result_is_computed(tmp_path):
    correlated().to_csv(tmp_path / "rows.csv", index=False)
    residuals = dd.from_map(pd.read_csv, [tmp_path / "rows.csv"]).collin.residuals("y")
    correlated(seed=1).to_csv(tmp_path / "rows.csv", index=False)
    with pytest.raises(CollinError, match="changed between two passes"):
        residuals.compute()


def test_dask_results_join_their_frame(tmp_path):
    frame = correlated(300, 12)
    dd.from_pandas(frame, npartitions=10).to_parquet(tmp_path)
    expected = frame.collin.residuals("y", columns=["x0"])["fitted"]
    for divisions in (False, True):
        native = dd.read_parquet(tmp_path, calculate_divisions=divisions)
        fitted = native.collin.residuals("y", columns=["x0"])["fitted"]
        joined = (
            native.assign(a=fitted, b=native.collin.fit("y", columns=["x0"]).predict(native))
            .compute()
            .sort_index()
        )
        close(joined[["a", "b"]].T, [expected, expected])


def test_a_dask_series_as_the_target():
    frame = correlated()
    native = dd.from_pandas(frame, npartitions=3)
    close(native.drop(columns="y").collin.ols(native["y"] * 2)["coef"], frame.collin.ols("y")["coef"] * 2)
    with pytest.raises(CollinError, match="partitions are not the frame's"):
        native.collin.ols(dd.from_pandas(frame["y"], npartitions=2))


@pytest.fixture
def on_cluster():
    with (
        LocalCluster(**CLUSTER) as cluster,
        Client(cluster, set_as_default=False) as client,
        dask.config.set(scheduler=client),
    ):
        yield client


def test_a_cluster(on_cluster):
    frame = correlated(900, 4, noise=1e-5).assign(
        kind=pd.Categorical(list("abc") * 300), fold=np.arange(900) // 90
    )
    native, columns = dd.from_pandas(frame, npartitions=11), ["x0", "x1", "x2", "x3"]
    close(native.collin.vif(columns=columns)["vif"], oracles.exact_vifs(frame[columns].to_numpy()), 1e-9)
    close(native.collin.loocv("y", 1, "fold", by="kind"), frame.collin.loocv("y", 1, "fold", by="kind"), 1e-9)
    near(native.collin.residuals("y", 1).compute(), frame.collin.residuals("y", 1), 1e-9)
    near(native.collin.standardize().compute()[columns], frame.collin.standardize()[columns], 1e-9)
    with pytest.raises(CollinError, match="infinity in 'x1'"):
        native.assign(x1=np.inf).collin.vif()


@pytest.mark.skipif(os.name != "posix", reason="stops a process group")
@pytest.mark.parametrize("fatal_read", [1, 2])
def test_a_worker_killed_in_mid_run(tmp_path, fatal_read):
    command = [sys.executable, "-m", "tests.killed_worker", tmp_path, str(fatal_read)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], start_new_session=True, **pipes) as program:
        try:
            answer = program.stdout.readline()
        finally:
            os.killpg(program.pid, signal.SIGKILL)
    assert len(os.listdir(tmp_path)) >= 3
    close(float(answer), correlated(600, 4).collin.loocv("y", 1)["mse"].item(), 1e-9)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(call, monkeypatch, stream=Terminal, delay=0):
    monkeypatch.setattr(_progress, "DELAY_SECONDS", delay)
    monkeypatch.setattr(sys, "stderr", stream())
    call()
    return sys.stderr.getvalue()


def test_the_progress_bar(lib, monkeypatch):
    call = lib(correlated()).vif
    assert "collin: " in shown(call, monkeypatch)
    assert not shown(call, monkeypatch, delay=60)
    assert not shown(call, monkeypatch, stream=io.StringIO)
    before = frame_collinear.set_progress(False)
    try:
        assert not shown(call, monkeypatch)
    finally:
        frame_collinear.set_progress(before)


def test_the_progress_bar_on_a_cluster(on_cluster, monkeypatch):
    assert "/4 " in shown(dd.from_pandas(correlated(), npartitions=4).collin.vif, monkeypatch)
