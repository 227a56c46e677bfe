"""The methods that read the rows once, and how time and memory grow."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import polars_ds
from sklearn.linear_model import Ridge

from frame_collinear import collin

from .measure import (
    LIBRARIES,
    Results,
    against_gram,
    both,
    calls,
    frames,
    generate,
    peak_megabytes,
    race,
    ratios,
    speedups,
)

ONE_PASS = {"vdp": {"y": "y"}, "vif": {"y": "y"}, "ridge": {"y": "y", "lam": 1.0}}


def shapes(results: Results):
    """The one-pass methods beside X.T @ X and their peers, on a tall, a narrow and a broad frame."""
    for rows, columns, limit in ((1_000_000, 50, 1.5), (5_000_000, 10, 2.5), (100_000, 500, 2)):
        x, y = generate(rows, columns)
        data, shape = frames(x, y), f"{rows:,} x {columns}"
        times = against_gram(x, calls(data, ONE_PASS))
        regression = polars_ds.lin_reg(*data["pandas"].columns[:-1], target="y", add_bias=True, l2_reg=1.0)
        times |= race(
            {"Ridge": partial(Ridge(1.0).fit, x, y), "polars-ds": partial(data["Polars"].select, regression)},
            2,
        )
        results.add(f"{shape}: `X.T @ X`, in seconds", times["gram"])
        worst = np.max([ratios(times, method, "gram") for method in ONE_PASS], axis=0)
        results.add(f"{shape}: slowest one-pass method over `X.T @ X`", *worst, most=limit)
        for peer in ("Ridge", "polars-ds"):
            slowest = np.min([speedups(times, method, peer) for method in ONE_PASS], axis=0)
            results.add(f"{shape}: {peer} over the slowest of those", *slowest, least=1)


def untidy(results: Results):
    """Exact dependence, gaps and other types, at 1,000,000 x 50."""
    x, y = generate(1_000_000, 50)
    frame, random = frames(x, y)["pandas"], np.random.default_rng(1)
    gaps = x.copy()
    gaps[random.choice(len(x), len(x) // 100, replace=False), random.integers(0, 50, len(x) // 100)] = np.nan
    integers = {
        name: (frame[name] * 100).astype(kind)
        for name, kind in zip(frame.columns[:50:2], ["int64", "int32", "int16"] * 9, strict=False)
    }
    cases = {
        "an exact dependency": (lambda: both(frame.assign(x49=frame["x0"] + frame["x1"])), 3.5),
        "1% of rows missing": (lambda: frames(gaps, y), 2.5),
        "float32": (lambda: both(frame.astype("float32")), 2.5),
        "mixed integer columns": (lambda: both(frame.assign(**integers)), 2.5),
    }
    for case, (make, limit) in cases.items():
        times = against_gram(x, calls(make(), ONE_PASS), 4)
        worst = np.max([ratios(times, method, "gram") for method in ONE_PASS], axis=0)
        results.add(f"1,000,000 x 50, {case}: slowest one-pass method over `X.T @ X`", *worst, most=limit)
    layouts = {
        "one row-major array": pd.DataFrame(np.ascontiguousarray(x), copy=False),
        "nullable columns with gaps": pd.DataFrame(gaps).astype("Float64"),
    }
    times = against_gram(x, {case: each.collin.vif for case, each in layouts.items()}, 4)
    for case in layouts:
        results.add(f"1,000,000 x 50, pandas, {case}: `vif` over `X.T @ X`", times[case] / times["gram"])


def storage(results: Results):
    """Columns that have to be converted as they are read, beside plain floats of the same values."""
    plain = frames(*generate(1_000_000, 10))["pandas"].round(4)
    decimals = pl.from_pandas(plain).cast(pl.Decimal(18, 4)).to_pandas(use_pyarrow_extension_array=True)
    mostly_zero = plain.where(plain > plain.quantile(0.95), 0.0)
    kinds = {
        "floats": plain,
        "one Arrow decimal column": plain.assign(x0=decimals["x0"]),
        "Arrow decimal columns": decimals,
        "sparse columns": mostly_zero.astype(pd.SparseDtype(float, 0.0)),
    }
    times = race({kind: frame.collin.vif for kind, frame in kinds.items()})
    for kind, limit in zip(list(kinds)[1:], (2, 5, 5), strict=True):
        results.add(
            f"1,000,000 x 11, {kind}: `vif` over that of floats", times[kind] / times["floats"], most=limit
        )
    array = np.ascontiguousarray(plain)
    times = race({"array": collin(array).vif, "frame": pd.DataFrame(array, copy=False).collin.vif})
    results.add(
        "1,000,000 x 11, a NumPy array: `vif` over that of its frame",
        times["array"] / times["frame"],
        most=1.5,
    )


def growth(results: Results):
    """Time and memory at ten times the rows."""
    options, seconds, memory = {name: {"y": "y"} for name in ("vif", "loocv", "report", "compare")}, {}, {}
    few, many = 200_000, 2_000_000
    for rows in (few, many):
        ours = calls(frames(*generate(rows, 50)), options)
        seconds[rows], memory[rows] = race(ours, 2), {key: peak_megabytes(call) for key, call in ours.items()}
        del ours
    for method in options:
        keys = [(method, library) for library in LIBRARIES]
        results.add(
            f"`{method}`, {many:,} over {few:,} rows of 50: time",
            *(seconds[many][k] / seconds[few][k] for k in keys),
            most=10,
        )
        for rows, peaks in memory.items():
            results.add(
                f"`{method}`, {rows:,} x 50: extra memory, in MB", *(peaks[key] for key in keys), most=64
            )
