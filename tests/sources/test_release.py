"""A batch of a stream is freed as soon as it has been read, without waiting for the garbage collector."""

import gc

import numpy as np
import polars as pl
import pytest

from tests.data import correlated

CALLS = {
    "vif": lambda data: data.vif("y"),
    "loocv": lambda data: data.loocv("y"),
    "influence": lambda data: data.influence("y"),
    "compare": lambda data: data.compare("y"),
    "clusters": lambda data: data.ols("y", cluster="g"),
    "effects": lambda data: data.model("y ~ x0 + x1 | g + h").loocv(),
    "groups": lambda data: data.ridge("y", groups="g"),
    "by": lambda data: data.ols("y", by="h"),
    "time": lambda data: data.model("y", time="g").loocv(),
    "logistic": lambda data: data.model("y > 0 ~ x0 + x1", family="binomial").ridge(),
    "report": lambda data: data.report("y"),
}


@pytest.mark.filterwarnings("ignore::frame_collinear.CollinWarning")
@pytest.mark.parametrize("name", CALLS)
def test_no_cycle_of_references_holds_a_batch(name):
    frame = correlated(30_000).assign(g=np.arange(30_000) % 23, h=np.arange(30_000) % 4)
    query = pl.from_pandas(frame).lazy()
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        CALLS[name](query.collin)
        gc.collect()
        held = [each for each in gc.garbage if isinstance(each, pl.DataFrame) and len(each)]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert not held
