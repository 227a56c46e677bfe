"""Seeded invariances, and calls from many threads."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from frame_collinear import CollinError
from frame_collinear._blocks import rows, threads
from frame_collinear._kernels import factorize, gram
from tests.data import correlated
from tests.libraries import Library
from tests.oracles import close, near

seeds = pytest.mark.parametrize("seed", range(5))


def random_frame(seed):
    random = np.random.default_rng(seed)
    frame = correlated(
        int(random.integers(25, 90)), int(random.integers(2, 7)), seed, noise=10 ** random.uniform(-3, 0)
    )
    return frame.assign(x1=frame["x0"] * 3 - 1) if seed % 2 else frame


def unit_free(calls):
    """Results that depend on no unit, origin or order."""
    tables = [
        calls.vif(y="y").sort_index(),
        calls.ridge("y", 0.7)["coef_scaled"].sort_index(),
        calls.loocv("y", 0.7),
    ]
    return np.concatenate([np.ravel(table).astype(float) for table in tables])


@seeds
def test_order_units_shifts_and_library(lib, seed):
    frame, random = random_frame(seed), np.random.default_rng(seed)
    x = frame.drop(columns="y")
    x = (x + random.uniform(-50, 50, x.shape[1])) * 10 ** random.uniform(-8, 8, x.shape[1])
    moved = x.assign(y=frame["y"]).sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    close(unit_free(lib(moved)), unit_free(frame.collin), 1e-7)


@seeds
def test_proportions_sum_to_one_in_any_units(lib, seed):
    frame = random_frame(seed)
    table = lib(frame * 10.0 ** np.arange(frame.shape[1])).vdp()
    close(table.iloc[:, 2:].sum(), np.ones(frame.shape[1] + 1), 1e-12)
    close(table, frame.collin.vdp(), 1e-7, 1e-10)


@seeds
@pytest.mark.parametrize("size", [1, 7, 64])
def test_block_size(seed, size, monkeypatch):
    frame = random_frame(seed)
    whole = unit_free(frame.collin)
    monkeypatch.setattr(factorize, "DIRECT_CELLS", 0)
    monkeypatch.setattr(rows, "HOST_BLOCK_ROWS", (size, size))
    close(unit_free(frame.collin), whole, 1e-9)


def blas_threads():
    return [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]


@pytest.fixture(scope="module")
def tall():
    return correlated(300_000, 4)


@pytest.mark.parametrize("name", ["pandas", "polars", "polars-lazy", "dask"])
def test_the_thread_count_changes_no_bit(name, tall):
    each = Library(name)
    many = each(tall).loocv("y", 1)
    with threadpool_limits(1):
        assert each(tall).loocv("y", 1).equals(many)
        assert set(blas_threads()) == {1}


def test_a_lower_limit_is_respected(tall, monkeypatch):
    names, real = set(), gram._block_gram
    monkeypatch.setattr(
        gram, "_block_gram", lambda *args: names.add(threading.current_thread().name) or real(*args)
    )
    with threadpool_limits(1):
        tall.collin.vif()
    assert names == {threading.current_thread().name}


def test_concurrent_calls_agree_and_restore_blas(tall):
    spoilt = tall.assign(x0=np.inf)

    def call(i):
        if i % 3:
            return tall.collin.vif()
        with pytest.raises(CollinError):
            spoilt.collin.vif()
        return tall.collin.vif()

    with threadpool_limits(2), ThreadPoolExecutor(6) as pool:
        before, tables = blas_threads(), list(pool.map(call, range(18)))
        assert blas_threads() == before
    assert all(table.equals(tables[0]) for table in tables)


@pytest.mark.skipif(os.name != "posix", reason="sends itself a signal")
@pytest.mark.parametrize("name", ["pandas", "polars-lazy"])
def test_ctrl_c_stops_early_and_restores_blas(name, tall, monkeypatch, request):
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    native, blocks, real = Library(name).make(tall), [], gram._block_gram

    def interrupt(*args):
        blocks.append(1)
        if len(blocks) == 10:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return real(*args)

    monkeypatch.setattr(rows, "HOST_BLOCK_ROWS", (100, 100))
    monkeypatch.setattr(gram, "_block_gram", interrupt)
    with threadpool_limits(2):
        before = blas_threads()
        with pytest.raises(KeyboardInterrupt):
            native.collin.vif()
        assert blas_threads() == before
    assert len(blocks) < 100
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("collin")]


@pytest.mark.parametrize("late", [1, 2])
def test_ctrl_c_while_a_worker_starts_leaves_no_work_running(late, tall, monkeypatch):
    workers, blocks, start, real = [], [], threading.Thread.start, gram._block_gram

    def interrupted(thread):
        start(thread)
        workers.append(thread)
        if len(workers) == late:
            raise KeyboardInterrupt

    monkeypatch.setattr(threads, "_cores", lambda: 2)
    monkeypatch.setattr(rows, "HOST_BLOCK_ROWS", (100, 100))
    monkeypatch.setattr(gram, "_block_gram", lambda *args: blocks.append(1) or real(*args))
    monkeypatch.setattr(threading.Thread, "start", interrupted)
    with threadpool_limits(2), pytest.raises(KeyboardInterrupt):
        tall.collin.vif()
    for worker in workers:
        worker.join(30)
        assert not worker.is_alive()
    assert not blocks


@pytest.mark.parametrize(
    "method", ["dependencies", "auxiliary", "summary", "corr", "prune", "prune_steps", "vdp"]
)
def test_diagnostics_read_the_rows_as_often_as_vif(method, monkeypatch):
    frame, loads, real = correlated(40_000, 4).assign(twin=lambda d: d["x0"]), [], rows.Rows.load
    monkeypatch.setattr(rows.Rows, "load", lambda *args, **kwargs: loads.append(1) or real(*args, **kwargs))
    frame.collin.vif()
    once = len(loads)
    getattr(frame.collin, method)()
    assert len(loads) == 2 * once


def test_a_polars_table_is_the_pandas_one_with_its_index_reset():
    frame = correlated(noise=0.02)
    for method in (
        "vdp",
        "vif",
        "summary",
        "corr",
        "auxiliary",
        "ols",
        "ridge",
        "loocv",
        "select_lambda",
        "compare",
    ):
        ours = getattr(frame.collin, method)(y="y").reset_index()
        theirs = getattr(Library("polars").make(frame).collin, method)(y="y").to_pandas()
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-7)
        assert not ours.attrs
        near(theirs.select_dtypes("number"), ours.select_dtypes("number"))
