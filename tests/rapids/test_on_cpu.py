"""Whole scripts on cuDF's own code, each in a process of its own."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def on_cpu(*arguments):
    command = [sys.executable, "-m", "tests.rapids.on_cpu", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=ROOT)


def script(folder, text):
    (folder / "script.py").write_text(text)
    return on_cpu(folder / "script.py")


def test_the_example():
    done = on_cpu("examples/cudf_pipeline.py")
    assert done.returncode == 0, done.stderr
    assert "net_load" in done.stdout
    assert "loo_resid" in done.stdout


PROXIES = """
import cudf.pandas; cudf.pandas.install()
import cupy, numpy as np, pandas as pd, frame_collinear

x = np.random.default_rng(0).normal(size=(3, 20_000))
df = pd.DataFrame({"a": x[0], "b": x[1], "y": 1 + x[0] + 2 * x[1] + 0.01 * x[2]})
df["text"] = list("pqrs") * 5_000
assert isinstance(df._fsproxy_wrapped, cudf.DataFrame)
before = cupy.state.to_host
fit = df.collin.fit(df["y"], columns=["a", "b"])
model = df.collin.model("y ~ a * b | text")
results = [fit.predict(df), fit.assign(df), model.ols(cluster="text"), model.residuals()]
results.append(df.collin.prune(columns=["a", "b"]))
assert all(type(each._fsproxy_wrapped).__module__.startswith("cudf") for each in results)
assert cupy.state.to_host - before < 40_000, "rows were copied to the host"
np.testing.assert_allclose(fit.coef["coef"].tolist(), [1, 1, 2], atol=1e-3)
by_values = df.collin.loocv("y", 1, df["text"].values, columns=["a", "b"])
assert by_values["mse"].tolist() == df.collin.loocv("y", 1, "text")["mse"].tolist()
assert df.collin.report("y").advice["action"].tolist() == ["keep"]
"""


def test_cudf_pandas_stays_on_the_device(tmp_path):
    done = script(tmp_path, PROXIES)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "call", ["cudf.Series(['a']).str.upper()", "cudf.Series([1.0, 2.0]).round(1).cumsum()"]
)
def test_what_is_not_modelled_raises(call, tmp_path):
    assert "does not model pylibcudf." in script(tmp_path, f"import cudf; {call}").stderr


def test_the_benchmark_for_a_gpu_runs():
    done = on_cpu("-m", "benchmarks.on_gpu", "--rows", 2000, "--no-tests")
    assert done.returncode == 0, done.stderr
    assert "`loocv`, pandas over cuDF" in done.stdout
