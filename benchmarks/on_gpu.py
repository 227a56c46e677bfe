"""For a machine with a GPU: run the cuDF tests on it, time it beside the CPU path and cuML, and print a
result to paste into a bug report. The project has no GPU, so this has run only on the stand-in, whose times
mean nothing.
"""

import argparse
import subprocess
import sys
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import frame_collinear

from .measure import Results, generate, race

METHODS = {"vif": {}, "ridge 1.0": {"lam": 1.0}, "ridge": {}, "loocv": {}, "report": {}}


def describe() -> str:
    """The device and the versions. Stops with a message unless cuDF can compute."""
    try:
        import cudf
        import cupy

        cudf.Series([1.0]).sum()
    except Exception as error:
        raise SystemExit(
            f"This needs an NVIDIA GPU and the cuda12 or cuda13 extra, and found none that works: {error!r}"
        ) from None
    try:
        device = cupy.cuda.runtime.getDeviceProperties(0)["name"].decode()
    except RuntimeError:
        device = "no GPU"
    return ", ".join(
        [device, *(f"{each.__name__} {each.__version__}" for each in (frame_collinear, cudf, cupy, np, pd))]
    )


def suite() -> bool:
    """Print the last line of the cuDF tests, and their first failures."""
    command = [sys.executable, "-m", "pytest", "--gpu", "-q", "--tb=no", "-rfE", "-k", "cudf or gpu"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[1])
    lines = (done.stdout.strip() or done.stderr.strip()).splitlines()
    print(
        *[line for line in lines if line.startswith(("FAILED", "ERROR"))][:10],
        f"Tests: {lines[-1]}",
        sep="\n",
    )
    return not done.returncode


def times(results: Results, rows: int, columns: int) -> None:
    """Each call ends by fetching a value, and so waits for the device."""
    import cudf
    import cupy

    def finished(call):
        call()
        cupy.zeros(1).get()

    x, y = generate(rows, columns)
    host = pd.DataFrame(x).add_prefix("x").assign(y=y)
    device, shape = cudf.from_pandas(host), f"{rows:,} x {columns}"
    apart = np.abs(
        device.collin.ridge("y", 1.0).to_pandas()["coef"] / host.collin.ridge("y", 1.0)["coef"] - 1
    ).max()
    results.add(f"{shape}: digits in which cuDF and pandas agree", -np.log10(max(apart, 1e-16)), least=8)
    for name, options in METHODS.items():
        ours = [partial(getattr(frame.collin, name.split()[0]), y="y", **options) for frame in (host, device)]
        best = race({"pandas": ours[0], "cudf": partial(finished, ours[1])}, 3)
        results.add(f"{shape}: `{name}`, pandas over cuDF", best["pandas"] / best["cudf"])
    if find_spec("cuml"):
        from cuml import Ridge

        peer = partial(Ridge(alpha=1.0).fit, device.drop(columns="y"), device["y"])
        best = race({"cuml": partial(finished, peer), "cudf": partial(device.collin.ridge, "y", 1.0)}, 3)
        results.add(f"{shape}: cuML's Ridge over `ridge 1.0`", best["cuml"] / best["cudf"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.on_gpu", description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="at 50 columns; five times as many at 10")
    parser.add_argument("--no-tests", action="store_true")
    arguments = parser.parse_args()
    print(describe())
    passed = arguments.no_tests or suite()
    warnings.simplefilter("ignore", frame_collinear.CollinWarning)
    frame_collinear.set_progress(False)
    print()
    table = Results()
    for shape in ((arguments.rows, 50), (5 * arguments.rows, 10)):
        times(table, *shape)
    raise SystemExit(not passed or bool(table.missed))
