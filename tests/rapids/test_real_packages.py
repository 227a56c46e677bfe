"""All that the real cuDF and CuPy can show without a GPU. `.ci/rapids` runs this in their own environment."""

import importlib
import inspect
import json
import operator
import subprocess
import sys
from pathlib import Path

import pytest

MANIFEST = Path(__file__).parents[1] / "doubles" / "manifest.py"


def run(*arguments):
    result = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "CollinWarning" not in result.stderr
    return result.stdout


@pytest.mark.parametrize(("path", "positional", "keywords"), json.loads(run(MANIFEST)))
def test_each_allowed_call_is_real(path, positional, keywords):
    package, _, rest = path.partition(".")
    module = importlib.import_module(package)
    assert "doubles" not in module.__file__
    real = operator.attrgetter(rest)(module)
    try:
        signature = inspect.signature(real) if positional is not None else None
    except ValueError:  # ufuncs and compiled methods have none
        signature = None
    if signature is not None:
        signature.bind(*[None] * positional, **dict.fromkeys(keywords))


@pytest.mark.parametrize("imports", ["frame_collinear, cudf", "cudf, frame_collinear"])
def test_registration(imports):
    run("-c", f"import {imports}; assert type(cudf.DataFrame().collin) is frame_collinear.CollinAccessor")


def test_the_adapter_reads_real_types():
    import cudf

    from frame_collinear._frames.kinds import Role, kind_of

    types = [
        cudf.Decimal64Dtype(9, 2),
        cudf.CategoricalDtype(),
        cudf.ListDtype("int64"),
        cudf.dtype("str"),
        cudf.dtype("int8"),
    ]
    assert [kind_of(dtype).role for dtype in types] == [
        Role.NUMBER,
        Role.CATEGORY,
        Role.OTHER,
        Role.TEXT,
        Role.NUMBER,
    ]


def test_without_a_gpu_the_error_says_so():
    code = """
import cudf, cupy, frame_collinear
try:
    cupy.cuda.runtime.getDeviceCount()
except Exception:
    try:
        cudf.DataFrame().collin.vif()
    except frame_collinear.CollinError as error:
        print(error)
else:
    print("has a GPU")
"""
    output = run("-c", code)
    if "has a GPU" in output:
        pytest.skip("this machine has a GPU")
    assert "on the GPU failed" in output


PROXIES = """
{first}
{second}
import numpy as np, pandas as pd
from cudf.pandas import is_proxy_object

df = pd.DataFrame({{"a": [1.0, 2, 3, 4, 6], "b": [2.0, 1, 5, 3, 3], "y": [6.0, 5, 17, 12, 14]}})
df["y"] = 1 + df["a"] + 2 * df["b"]
assert is_proxy_object(df) and df.collin._frame is df
behind = type(df._fsproxy_wrapped)
fit = df.collin.fit(df["y"])
results = [df.collin.vif(), df.collin.residuals("y"), df.collin.prune(), df.collin.standardize(), fit.coef]
assert all(map(is_proxy_object, [*results, fit.predict(df), df.collin.report().tables["vif"]]))
assert type(df._fsproxy_wrapped) is behind
np.testing.assert_allclose(fit.coef["coef"].tolist(), [1, 1, 2])
"""


@pytest.mark.parametrize("ours_first", [True, False])
def test_cudf_pandas(ours_first):
    """Without a GPU the proxies are real, and the frames behind them are those of pandas."""
    first, second = ["import frame_collinear", "import cudf.pandas; cudf.pandas.install()"][
        :: 1 if ours_first else -1
    ]
    run("-c", PROXIES.format(first=first, second=second))
