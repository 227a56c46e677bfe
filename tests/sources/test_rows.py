"""A value given for a row, or returned for one, belongs to that row, or the call is refused."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from frame_collinear import CollinError
from tests.data import independent
from tests.libraries import to_pandas, warnings_of
from tests.oracles import close, near


def rows(count):
    frame = independent(count, "aby")
    return frame.assign(y=2 * frame["a"] + frame["y"], id=np.arange(count), k=np.arange(count) * 7 % 50)


def parquet(frame, folder, files):
    for i, some in enumerate(np.array_split(np.arange(len(frame)), files)):
        frame.iloc[some].to_parquet(folder / f"{i:02}.parquet", index=False)
    return folder


def test_results_line_up_with_a_dask_frame_of_unknown_divisions(tmp_path):
    frame = rows(8000)[["a", "b", "y"]]
    ddf, fit = dd.read_parquet(parquet(frame, tmp_path, 8)), frame.collin.fit("y")
    close(ddf.assign(p=fit.predict(ddf)).compute()["p"], fit.predict(frame))
    near(
        ddf.assign(r=ddf.collin.residuals("y")["resid"]).compute()["r"], frame.collin.residuals("y")["resid"]
    )


def test_a_series_is_aligned_with_a_sorted_dask_frame():
    frame = rows(400)
    result = dd.from_pandas(frame[["a", "b"]], 4).sort_values("b").collin.ols(frame["y"])
    close(result, frame.collin.ols("y", columns=["a", "b"]))


def test_a_plan_whose_order_changes_is_refused_by_position_and_served_by_assign():
    frame = rows(3000)
    shuffled = pl.from_pandas(frame).lazy().map_batches(lambda df: df.sample(fraction=1, shuffle=True))
    fit = frame.collin.fit("y", columns=["a", "b"])
    with pytest.raises(CollinError, match="assign"):
        fit.predict(shuffled)
    with pytest.raises(CollinError, match=r"[sS]ort"):
        shuffled.collin.ols(frame["y"].to_numpy(), columns=["a", "b"])
    assigned = fit.assign(shuffled, "p")
    assert isinstance(assigned, pl.LazyFrame)
    close(assigned.sort("id").collect()["p"], fit.predict(frame))


def test_assign_keeps_the_type_and_the_columns(lib):
    frame = rows(60)
    fit, native = frame.collin.fit("y ~ a * b"), lib.make(frame)
    result = fit.assign(native, "p")
    assert type(result) is type(native)
    assert list(to_pandas(result)) == [*frame, "p"]
    close(to_pandas(result)["p"], fit.predict(frame))


def test_naming_a_result_index_leaves_the_input_alone():
    frame = rows(20)
    results = [frame.collin.residuals("y"), frame.collin.influence("y"), frame.collin.fit("y").predict(frame)]
    for result in [*results, frame.collin.prune(), frame.collin.standardize()]:
        result.index.name = "row"
    assert frame.index.name is None


def test_keys_group_as_their_library_groups_them():
    hours = pl.datetime_range(pl.datetime(2024, 11, 3, 4), pl.datetime(2024, 11, 3, 7), "1h", eager=True)
    hours = hours.dt.replace_time_zone("UTC").dt.convert_time_zone("America/New_York")
    frame = pl.from_pandas(independent(40, "ab")).with_columns(t=hours.gather(np.arange(40) % 4))
    assert frame.collin.vif(by="t")["t"].unique(maintain_order=True).equals(hours.alias("t"))
    zeros = independent(40, "ab").assign(
        k=pd.arrays.ArrowExtensionArray(pa.array([0.0, -0.0, 1.0, 1.0] * 10))
    )
    assert len(zeros.collin.vif(by="k")) == 2 * zeros.groupby("k").ngroups


def test_dask_keeps_the_declared_order_of_a_key_from_parquet(tmp_path):
    order = ["low", "mid", "high"]
    frame = independent(90, "ab").assign(g=pd.Categorical(order * 30, order, ordered=True))
    table = dd.read_parquet(parquet(frame, tmp_path, 3)).collin.vif(by="g")
    assert list(table.index.get_level_values("g").unique()) == order


def test_a_column_that_starts_empty_is_used_or_explained(tmp_path):
    frame = independent(2000, "aby")
    frame.loc[:1599, "b"] = np.nan
    with dask.config.set({"dataframe.convert-string": False}), warnings_of():
        late = frame.assign(b=frame["b"].astype(object).where(frame["b"].notna(), None))
        close(dd.from_pandas(late, 10).collin.ols("y", columns=["a", "b"]), frame.collin.ols("y"))
    frame.to_csv(tmp_path / "late.csv", index=False)
    with warnings_of() as texts:
        pl.scan_csv(tmp_path / "late.csv").collin.ols("y")
    assert "infer_schema_length" in " ".join(texts)


def test_rounding_in_an_aggregate_is_no_change_of_the_source(tmp_path):
    frame = rows(200_000).drop(columns="id")
    plan = pl.scan_parquet(parquet(frame, tmp_path, 8)).group_by("k").mean().sort("k")
    close(plan.collin.loocv("y", [0, 1])["mse"], plan.collect().collin.loocv("y", [0, 1])["mse"])
    near(plan.collin.ols("y")["coef"], plan.collect().collin.ols("y")["coef"])


def test_values_that_do_not_fit_the_frame_give_the_fit_or_the_cause(tmp_path):
    frame = independent(400, "abycdefghijklmno")
    ddf = dd.read_parquet(parquet(frame, tmp_path, 4))
    close(
        ddf[ddf.a > 0][["a", "b"]].collin.ols(ddf.y), frame[frame.a > 0].collin.ols("y", columns=["a", "b"])
    )
    with pytest.raises(CollinError, match=r"by.*name"):
        ddf.collin.vif(by=ddf.a > 0)
    with pytest.raises(CollinError, match="absent"):
        pl.from_pandas(frame).lazy().collin.ols(pl.col("absent") * 2)


KEYS = pd.DataFrame({"k": np.arange(45), "extra": np.arange(45.0) % 7})
DASK_STEPS = [
    lambda d: d[d["b"] > -1],
    lambda d: d.sort_values("a"),
    lambda d: d.shuffle("k"),
    lambda d: d.repartition(npartitions=2),
    lambda d: d.drop(columns="extra", errors="ignore").merge(dd.from_pandas(KEYS, 2), on="k"),
    lambda d: d.reset_index(drop=True),
]
LAZY_STEPS = [
    lambda d: d.filter(pl.col("b") > -1),
    lambda d: d.sort("a"),
    lambda d: d.map_batches(lambda df: df.sample(fraction=1, shuffle=True)),
    lambda d: d.unique("id"),
    lambda d: d.drop("extra", strict=False).join(pl.from_pandas(KEYS).lazy(), on="k"),
    lambda d: d.reverse(),
]


def usual_run(plan):
    """Collect a plan in its commonest order. No check can see a rare order in a run of the user's own."""
    runs = [to_pandas(plan) for _ in range(5 if isinstance(plan, pl.LazyFrame) else 1)]
    return max(runs, key=lambda run: sum(run["id"].equals(other["id"]) for other in runs))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("engine", ["dask", "lazy"])
def test_any_chain_is_right_row_for_row_or_refused(engine, seed, tmp_path):
    frame, random, options = rows(600), np.random.default_rng(seed), {"columns": ["a", "b"]}
    if engine == "dask":
        plan = dd.read_parquet(parquet(frame, tmp_path, 4)) if seed % 2 else dd.from_pandas(frame, 4)
    else:
        plan = pl.scan_parquet(parquet(frame, tmp_path, 4))
    for step in random.integers(0, 6, random.integers(1, 4)):
        plan = (DASK_STEPS if engine == "dask" else LAZY_STEPS)[step](plan)
    whole = usual_run(plan)
    truth = whole.set_index("id").sort_index()
    fit = truth.collin.fit("y", **options)

    def beside(values):
        joined = plan.assign(p=values) if engine == "dask" else plan.with_columns(p=values)
        return usual_run(joined).sort_values("id")["p"]

    coef, resid = fit.coef["coef"], truth.collin.residuals("y", **options)["resid"]
    close(to_pandas(fit.assign(plan)).sort_values("id")["prediction"], fit.predict(truth))
    close(plan.collin.ols(plan["y"] if engine == "dask" else pl.col("y"), **options)["coef"], coef)
    for attempt, right in [
        (lambda: beside(fit.predict(plan)), fit.predict(truth)),
        (lambda: beside(plan.collin.residuals("y", **options)["resid"]), resid),
        (lambda: plan.collin.ols(whole["y"].to_numpy(), **options)["coef"], coef),
        (lambda: plan.collin.ols(whole["y"], **options)["coef"], coef),
    ]:
        try:
            result = attempt()
        except CollinError:
            continue
        near(result, right)
