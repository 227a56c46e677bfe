"""Whether a query may reorder its rows is read from its steps, and survives changes to others' internals."""

import dask.dataframe as dd
import numpy as np
import polars as pl
import pytest

from frame_collinear import CollinError
from frame_collinear._blocks import threads
from frame_collinear._sources import dask_plan, lazy
from frame_collinear._sources.lazy_plan import may_reorder
from tests.data import correlated
from tests.oracles import close

WORDS = 'sample_id JOIN "UNION" shuffle maintain_order: false OPAQUE_PYTHON'
QUERY = pl.from_pandas(correlated()).with_columns(k=pl.int_range(40) % 5).lazy()
K = pl.col("k")

IN_ORDER = {
    "a name": QUERY.rename({"k": WORDS}).filter(pl.col(WORDS) >= 0),
    "a literal": QUERY.filter(K.cast(pl.String) != WORDS),
    "a window": QUERY.with_columns(pl.when(K > 1).then(pl.col("y").mean().over("k")).otherwise(0).abs()),
    "a function of a column": QUERY.with_columns(K.map_batches(abs, pl.Int64)),
    "row numbers": QUERY.sort("k", maintain_order=True).with_row_index(),
    "a stable sort": QUERY.sort("k", maintain_order=True).head(30),
    "ordered groups": QUERY.group_by("k", maintain_order=True).mean(),
    "ordered distinct rows": QUERY.unique("k", maintain_order=True),
}
OUT_OF_ORDER = {
    "a join": QUERY.join(QUERY.select("k", z="y"), on="k"),
    "a sort with ties": QUERY.sort("k").with_columns(z=K + 1),
    "groups": QUERY.group_by("k").mean(),
    "distinct rows": QUERY.unique("k"),
    "an unpivot": QUERY.unpivot(["x0", "x1"], index="y"),
    "a shuffle": QUERY.with_columns((2 * K.shuffle()).cast(pl.Float32).abs()),
    "a sample": QUERY.select(pl.all().sample(fraction=1.0, shuffle=True)),
    "a function of the frame": QUERY.map_batches(lambda frame: frame),
}


@pytest.mark.parametrize("name", [*IN_ORDER, *OUT_OF_ORDER])
def test_the_steps_of_a_lazy_plan(name):
    assert may_reorder((IN_ORDER | OUT_OF_ORDER)[name]) == (name in OUT_OF_ORDER)


def test_a_plan_that_cannot_be_read_may_reorder():
    assert may_reorder(object())


def test_names_and_paths_cost_no_further_passes(tmp_path, monkeypatch):
    passes, real = [], lazy.LazySource._batches
    monkeypatch.setattr(lazy.LazySource, "_batches", lambda *args: passes.append(1) or real(*args))
    counts = []
    for name in ("plain", "sample_id JOIN"):
        QUERY.rename({"k": name}).collect().write_parquet(tmp_path / f"{name}.parquet")
        passes.clear()
        pl.scan_parquet(tmp_path / f"{name}.parquet").collin.residuals("y", weights=np.arange(40.0) + 1)
        counts.append(len(passes))
    assert counts[0] == counts[1] <= 4


def test_dask_without_its_internals(monkeypatch):
    monkeypatch.setattr(dask_plan, "dd", None)
    monkeypatch.setattr(dask_plan, "_lowered", lambda frame: frame.no_such_attribute)
    frame = correlated().assign(w=np.arange(40.0) + 1)
    split = dd.from_pandas(frame, 3).clear_divisions()
    expected = frame.collin.ols("y", weights="w")
    for weights in (split["w"], frame["w"].to_numpy()):
        close(split.collin.ols("y", columns=list(expected.index[1:]), weights=weights), expected)
    with pytest.raises(CollinError, match="partitions are not the frame's"):
        split.collin.ols("y", weights=dd.from_pandas(frame["w"][::-1], 3, sort=False))


def test_threadpoolctl_without_its_private_setter():
    class Library:
        owned = False

        def set_num_threads(self, count):
            self.count, self.owned = count, True

        def clear_controlling_thread(self):
            self.owned = False

    threads._set_threads(library := Library(), 3)
    assert (library.count, library.owned) == (3, False)
