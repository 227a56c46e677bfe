"""A call is a good guest: in other libraries' threads, beside other calls, and after it has ended."""

import gc
import html
import io
import itertools
import subprocess
import sys
import threading
import weakref

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from frame_collinear._engine import reading
from tests.data import correlated, independent
from tests.oracles import close

INSIDE_POLARS = """
import warnings, numpy as np, polars as pl, frame_collinear
warnings.simplefilter("ignore")
x = np.random.default_rng(0).normal(size=(800_000, 12))
x[::5001] = np.nan
df = pl.DataFrame(x).fill_nan(None).with_columns(g=pl.int_range(800_000) % 4)
worst = lambda s: s.struct.unnest().collin.vif()["vif"].max()
each = pl.struct(pl.exclude("g")).map_batches(worst, pl.Float64, returns_scalar=True)
result = df.group_by("g").agg(each.alias("vif"))
assert len(result) == 4 and result["vif"].max() < 1.01
"""


def run(script):
    done = subprocess.run([sys.executable, "-c", script], timeout=120, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_call_inside_polars_threads_does_not_deadlock():
    run(INSIDE_POLARS)


def test_a_call_runs_inside_dask_tasks():
    frame = correlated(120_000, 20)
    result = dd.from_pandas(frame, 2).map_partitions(lambda df: df.collin.vif()["vif"], meta=("vif", float))
    close(result.compute(scheduler="threads")[:21], frame[:60_000].collin.vif()["vif"])


@pytest.mark.parametrize("call", ["vif", "loocv", "report", "fit", "residuals"])
@pytest.mark.parametrize(
    "make",
    [lambda df: df, pl.from_pandas, lambda df: pl.from_pandas(df).lazy(), lambda df: dd.from_pandas(df, 2)],
)
def test_nothing_keeps_the_frame(make, call):
    frame = make(correlated(300))
    watched = weakref.ref(frame)
    gc.collect()
    gc.disable()
    try:
        result = getattr(frame.collin, call)("y")
        del frame
        assert watched() is None, result
    finally:
        gc.enable()


def blas_threads():
    return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]


def test_overlapping_calls_leave_blas_as_they_found_it(monkeypatch):
    correlated().collin.vif()
    before, real = blas_threads(), reading.factorize
    inside, leave = ([threading.Event() for _ in "ab"] for _ in "ab")

    def held(rows):
        i = threads.index(threading.current_thread())
        inside[i].set()
        leave[i].wait(20)
        return real(rows)

    monkeypatch.setattr(reading, "factorize", held)
    threads = [threading.Thread(target=correlated().collin.vif) for _ in "ab"]
    for thread, started in zip(threads, inside, strict=True):
        thread.start()
        assert started.wait(20)
    for thread, gate in zip(threads, leave, strict=True):
        gate.set()
        thread.join()
    assert blas_threads() == before
    seen = []

    def limited():
        with threadpool_limits(1):
            seen.extend(blas_threads())

    (other := threading.Thread(target=limited)).start()
    other.join()
    assert set(seen) == {1}
    assert blas_threads() == before


def test_the_work_for_small_groups_is_linear_in_the_partitions():
    """Counted in the lines of the package that run."""

    def calls(partitions):
        frame = correlated(400 * partitions, 3).assign(g=np.arange(400 * partitions) // 2)
        ddf, events, before = dd.from_pandas(frame, partitions), itertools.count(), sys.gettrace()

        def trace(running, *_):
            next(events)
            return trace if "frame_collinear" in running.f_code.co_filename else None

        with dask.config.set(scheduler="synchronous"):
            sys.settrace(trace)
            try:
                ddf.collin.loocv("y", 1, groups="g")
            finally:
                sys.settrace(before)
        return next(events)

    calls(2)
    assert calls(32) < 4.6 * calls(8)


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_running_out_of_memory_says_how_much_is_needed():
    message = run("""
import resource, numpy as np, pandas as pd, frame_collinear
frame = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 19_000)))
frame.iloc[:, :3].collin.corr()
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30, used + 2**30))
try:
    frame.collin.corr()
except MemoryError as error:
    print(isinstance(error, frame_collinear.CollinError), error)
""")
    assert message.startswith("True")
    assert " GB for its 19,000 terms" in message
    assert "columns=" in message


def test_reports_go_to_buffers_and_keep_braces_as_text(tmp_path):
    report = independent(30, ["{{x}}", "b"]).collin.report()
    report.to_excel(buffer := io.BytesIO())
    assert "{{x}}" in pd.read_excel(buffer, "vif").iloc[:, 0].tolist()
    with pytest.raises(OSError, match="absent"):
        report.to_excel(tmp_path / "absent" / "report.xlsx")
    assert "{{x}}" in html.unescape(report.to_gt("vif").as_raw_html())
