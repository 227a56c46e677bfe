"""Parquet files larger than the memory that is allowed, and Dask."""

import subprocess
import sys
import tempfile
from pathlib import Path

import dask.dataframe as dd

from .measure import Results, frames, generate, race

FILES, FILE_ROWS, COLUMNS = 100, 100_000, 49  # with the target, 4 GB of float64

# Run in a process of its own. VmHWM is the peak of that program alone; ru_maxrss inherits the parent's.
SCRIPT = """
import re, sys, time, polars as pl, frame_collinear
method, files = sys.argv[1], sys.argv[2:]
start = time.perf_counter()
getattr(pl.scan_parquet(files).collin, method)(y="y")
print(time.perf_counter() - start, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def stream(method, files):
    """Seconds, and peak memory in MB."""
    output = subprocess.run(
        [sys.executable, "-c", SCRIPT, method, *files], check=True, capture_output=True, text=True
    )
    seconds, kilobytes = map(float, output.stdout.split())
    return seconds, kilobytes * 1.024e-3


def parquet(results: Results):
    """A LazyFrame over 4 GB of values. Needs Linux, and 4 GB of room for temporary files."""
    with tempfile.TemporaryDirectory() as folder:
        files = [str(Path(folder, f"{i:03}.parquet")) for i in range(FILES)]
        for seed, file in enumerate(files):
            frames(*generate(FILE_ROWS, COLUMNS, seed))["Polars"].write_parquet(file)
        for method in ("vdp", "loocv"):
            tenth = min(stream(method, files[: FILES // 10])[0] for _ in range(2))
            seconds, megabytes = stream(method, files)
            results.add(f"LazyFrame, 4 GB: `{method}`, in seconds", seconds)
            results.add(
                f"LazyFrame, 4 GB: `{method}`, peak memory of the process, in MB", megabytes, most=1000
            )
            results.add(f"LazyFrame, 4 GB over 0.4 GB: `{method}`, time", seconds / tenth, most=11)


def dask(results: Results):
    """Dask's threaded scheduler, on partitions in memory."""
    frame = dd.from_pandas(frames(generate(2_000_000, 50)[0])["pandas"], npartitions=20).persist()
    times = race({"vif": frame.collin.vif, "cov": lambda: frame.cov().compute()}, 3)
    results.add(
        "Dask, 2,000,000 x 50 in 20 partitions: `vif` over `cov()`", times["vif"] / times["cov"], most=1.5
    )
