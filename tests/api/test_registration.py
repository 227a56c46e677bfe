"""Importing, in fresh processes."""

import os
import subprocess
import sys

import pytest

CLASSES = {
    "pandas": ["DataFrame"],
    "polars": ["DataFrame", "LazyFrame"],
    "cudf": ["DataFrame"],
    "dask.dataframe": ["DataFrame"],
}


def run(code):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    result = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", code],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return result


@pytest.mark.parametrize("ours_first", [True, False])
@pytest.mark.parametrize("library", CLASSES)
def test_either_import_order(library, ours_first):
    imports = ["import frame_collinear", f"import {library} as library"][:: 1 if ours_first else -1]
    checks = [f"assert 'collin' in vars(library.{name})" for name in CLASSES[library]]
    result = run("\n".join([*imports, "import importlib; importlib.reload(frame_collinear)", *checks]))
    assert not result.stdout + result.stderr


def test_importing_loads_no_optional_package():
    optional = {
        "pandas",
        "polars",
        "cudf",
        "cupy",
        "dask",
        "matplotlib",
        "great_tables",
        "xlsxwriter",
        "tqdm",
    }
    assert run(f"import sys, frame_collinear; print(sorted({optional} & set(sys.modules)))").stdout == "[]\n"


def test_a_failing_hook_does_not_break_the_import():
    result = run(
        "import sys, types; sys.modules['polars'] = types.ModuleType('polars'); import frame_collinear"
    )
    assert "Could not add .collin to polars" in result.stderr
