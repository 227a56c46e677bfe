"""The groups of `by=` stay in one stack, and get there what each would get alone."""

import cudf
import cupy
import numpy as np
import pandas as pd
import pytest

from frame_collinear import CollinWarning
from frame_collinear._core.problem import Problem
from tests.data import independent
from tests.oracles import close

CALLS = {
    "vif": lambda c, **more: c.vif(y="y", **more),
    "ols": lambda c, **more: c.ols("y", **more),
    "hc1": lambda c, **more: c.ols("y", cov="hc1", **more),
    "hc3": lambda c, **more: c.ols("y", cov="hc3", **more),
    "ridge": lambda c, **more: c.ridge("y", 1e-9, **more),
    "search": lambda c, **more: c.ridge("y", **more),
}


def grouped(count, rows=40, decades=6):
    """Shuffled groups, in which b is a near-copy of a. The VIFs run from 2 to 10**(2 * decades)."""
    random = np.random.default_rng(0)
    frame = independent(count * rows, "abcy", 1).assign(g=random.permutation(count * rows) % count)
    frame["b"] = frame["a"] + frame["b"] * np.logspace(0, -decades, count)[frame["g"]]
    return frame.assign(y=frame["a"] + frame["c"] + frame["y"] * (1 + frame["c"].abs()), c=frame["c"] + 50)


@pytest.fixture
def problems(monkeypatch):
    """Counts the groups that are solved on their own."""
    made, real = [], Problem.of.__func__
    monkeypatch.setattr(Problem, "of", classmethod(lambda *arguments: made.append(1) or real(*arguments)))
    return made


@pytest.mark.parametrize("name", CALLS)
def test_ill_conditioned_groups_stay_in_the_stack(each, name, problems):
    frame = grouped(5).assign(w=np.arange(200) % 7 / 2)
    table = CALLS[name](each(frame), by="g", weights="w")
    assert not problems
    for key, part in frame.groupby("g"):
        alone = CALLS[name](part.drop(columns="g").collin, weights="w")
        close(table.loc[key], alone, 1e-5 if name == "search" else 1e-7, 1e-12)


def test_a_stack_is_refined_to_the_last_digits(each, problems):
    x = np.arange(21.0)
    powers = pd.DataFrame({f"x{j}": x**j for j in range(1, 8)})
    noise = np.zeros(21)
    noise[:9] = [1, -8, 28, -56, 70, -56, 28, -8, 1]  # an eighth difference is orthogonal to these powers
    frame = pd.concat(powers.assign(y=1 + powers.sum(axis=1) + g * noise, g=g) for g in (1, 2))
    frame = frame.sort_index().reset_index(drop=True)
    close(each(frame).ols("y", by="g")["coef"], np.ones(16), 1e-12 if each.name == "pandas" else 1e-11)
    assert not problems or each.is_dask or each.name == "polars-lazy"  # their pieces of a group are too short


def test_a_group_that_needs_a_guard_leaves_the_stack(each, problems):
    frame = grouped(4, decades=1)
    frame["d"] = np.where(frame["g"] == 2, 0.0, frame["a"] ** 2)
    frame.loc[frame.index[frame["g"] == 2][0], "d"] = 1.0
    with pytest.warns(CollinWarning, match="need care: 2.*Leverage is 1"):
        table = each(frame).ols("y", by="g", cov="hc1")
    assert len(problems) == 1
    assert table.index[table["se"].isna()].tolist() == [(2, "d")]


def test_generalised_vifs_in_a_stack(problems):
    frame = grouped(3, 60, 2).assign(kind=list("pqr") * 60)
    table = frame.collin.vif("y ~ a + kind + b + c:kind", by="g")
    assert not problems
    for key, part in frame.groupby("g"):
        close(table.loc[key], part.collin.vif("y ~ a + kind + b + c:kind"))


@pytest.mark.doubles
@pytest.mark.parametrize(
    ("name", "calls", "waits"),
    [("vif", 200, 15), ("ols", 800, 20), ("hc3", 900, 20), ("ridge", 200, 15), ("search", 500, 20)],
)
def test_ill_conditioned_groups_take_few_device_calls(name, calls, waits):
    native = cudf.from_pandas(grouped(500, 60))
    vars(cupy.state).update(calls=0, waits=0)
    CALLS[name](native.collin, by="g")
    assert cupy.state.calls <= calls
    assert cupy.state.waits <= waits


BY_CELL = {
    "clusters": {"cluster": "firm"},
    "two keys": {"cluster": ["firm", "day"]},
    "hac": {"cov": "hac", "time": "day"},
    "hac, 2 lags": {"cov": "hac", "time": "day", "lags": 2},
}


@pytest.mark.parametrize("name", BY_CELL)
def test_clustered_and_hac_errors_in_a_stack(lib, name, problems):
    """The groups differ in their clusters and in their times, and so in their default lags."""
    frame, random = grouped(3, 90, 3), np.random.default_rng(1)
    frame["firm"], frame["day"] = (random.integers(0, size + 25 * frame["g"]) for size in (15, 20))
    frame["y"] += frame["firm"] % 3 * (1 + frame["a"] + frame["c"] - 50)
    frame["w"] = np.where(frame["day"] == 5, 0.0, 1 + frame["firm"] % 2)
    options = {"y": "y ~ a + b + c", "weights": "w", **BY_CELL[name]}
    table = lib(frame).model(by="g", **options).ols()
    assert not problems or lib.is_dask or lib.name == "polars-lazy"
    for key, part in frame.groupby("g"):
        close(table.loc[key], part.collin.model(**options).ols(), 1e-7, 1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda df: df["firm"].mask(df.index == df.index[0]),
            "could not be computed.*is missing in 1 used row",
        ),
        (lambda df: 7, "could not be computed.*two clusters"),
        (lambda df: df["firm"].mask(df["d"] > 0, 99), "need care.*Very few"),
    ],
)
def test_a_group_with_bad_clusters_leaves_the_stack(change, message, problems):
    frame = grouped(3, 80, 1).assign(firm=np.arange(240) % 20 * 1.0, d=np.arange(240) % 7 // 6)
    frame.loc[frame["g"] == 1, "firm"] = change(frame[frame["g"] == 1])
    with pytest.warns(CollinWarning, match=message):
        frame.collin.ols("y ~ a + d", by="g", cluster="firm")
    assert len(problems) == 1


@pytest.mark.doubles
@pytest.mark.parametrize("by", ["g", None])
@pytest.mark.parametrize("name", BY_CELL)
def test_errors_by_cell_take_few_device_calls(name, by):
    frame = grouped(200, 120, 3)
    place = frame.groupby("g").cumcount()
    native = cudf.from_pandas(frame.assign(firm=place % 60, day=place // 2, y=frame["y"] + place // 2 % 7))
    vars(cupy.state).update(calls=0, waits=0)
    native.collin.model("y ~ a + c", by=by, **BY_CELL[name]).ols()
    assert cupy.state.calls <= 600
    assert cupy.state.waits <= 60
