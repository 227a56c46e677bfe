"""Fixtures that run one test on every kind of frame."""

import os
import sys
from pathlib import Path

import pytest

DOUBLES = Path(__file__).parent / "doubles"
os.environ.setdefault("MPLBACKEND", "Agg")

collect_ignore = ["rapids"]  # those tests need an environment of their own

IN_MEMORY = ["pandas", "pandas-nullable", "pandas-arrow", "pandas-blocks", "polars", "cudf"]
STREAMED = ["polars-lazy", "dask"]


def pytest_addoption(parser):
    parser.addoption(
        "--gpu", action="store_true", help="run the cuDF cases on a GPU, not on the light double"
    )
    parser.addoption(
        "--on-cpu", action="store_true", help="run them on the real cuDF, with tests.rapids.on_cpu"
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "doubles: counts on the double of CuPy, so --gpu skips it")
    if config.getoption("--on-cpu"):
        from .rapids.on_cpu import install

        install()
        return
    if not config.getoption("--gpu"):
        sys.path.insert(0, str(DOUBLES))
        return
    try:
        import cudf
        import cupy

        cupy.cuda.runtime.getDeviceCount()
        cudf.Series([1.0]).sum()
    except Exception as error:
        raise pytest.UsageError(
            f"--gpu needs an NVIDIA GPU and the cuda12 or cuda13 extra, and found none that works: {error!r}"
        ) from error


def pytest_generate_tests(metafunc):
    """With the real cuDF there is also dask_cudf."""
    real = metafunc.config.getoption("--on-cpu") or metafunc.config.getoption("--gpu")
    for fixture, names in (("lib", IN_MEMORY), ("each", ["pandas", "polars", "cudf"])):
        if fixture in metafunc.fixturenames:
            metafunc.parametrize(fixture, names + STREAMED + ["dask-cudf"] * real, indirect=True)


def pytest_runtest_setup(item):
    if item.get_closest_marker("doubles") and item.config.getoption("--gpu"):
        pytest.skip("inspects the doubles")


def _library(name, monkeypatch):
    import dask

    from frame_collinear._blocks import rows
    from frame_collinear._kernels import factorize
    from frame_collinear._sources import lazy

    from .libraries import Library

    if name == "pandas-blocks":  # even a small frame takes the threaded Gram passes
        monkeypatch.setattr(factorize, "DIRECT_CELLS", 0)
        monkeypatch.setattr(rows, "HOST_BLOCK_ROWS", (13, 13))
    if name == "polars-lazy":
        monkeypatch.setattr(lazy, "BATCH_CELLS", 0)
        monkeypatch.setattr(lazy, "LEAST_BATCH_ROWS", 23)
    with dask.config.set({"scheduler": "synchronous", "dataframe.convert-string": False}):
        yield Library(name)


@pytest.fixture
def lib(request, monkeypatch):
    """Every kind of frame."""
    yield from _library(request.param, monkeypatch)


@pytest.fixture
def each(request, monkeypatch):
    """One frame of each type, at the block sizes that users get: for tests that are large or slow."""
    for library in _library("pandas", monkeypatch):
        yield type(library)(request.param)
