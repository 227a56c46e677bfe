"""pandas and Polars frames in memory."""

import time
from functools import partial

import numpy as np
import pandas as pd
import polars_ds
from sklearn.linear_model import Ridge, RidgeCV
from statsmodels.stats.outliers_influence import variance_inflation_factor

from .measure import LAMBDAS, Results, against_gram, both, frames, generate, peak_megabytes, race

LIBRARIES = ("pandas", "Polars")
ONE_PASS = {"vdp": {"y": "y"}, "vif": {"y": "y"}, "ridge": {"y": "y", "lam": 1.0}}


def calls(data, methods):
    """A call for each method on each library. A method's name may be followed by a remark."""
    return {
        (name, library): partial(getattr(frame.collin, name.split()[0]), **options)
        for name, options in methods.items()
        for library, frame in data.items()
    }


def ratios(times, name, peer):
    return [times[name, library] / times[peer if peer in times else (peer, library)] for library in LIBRARIES]


def speedups(times, name, peer):
    return [1 / ratio for ratio in ratios(times, name, peer)]


def shapes(results: Results):
    """One-pass methods and leave-one-out, at three shapes."""
    for rows, columns, limit, faster in (
        (1_000_000, 50, 1.5, 60),
        (5_000_000, 10, 2.5, 30),
        (100_000, 500, 2, 30),
    ):
        x, y = generate(rows, columns)
        data, shape = frames(x, y), f"{rows:,} x {columns}"
        times = against_gram(x, calls(data, ONE_PASS | {"loocv": {"y": "y", "lams": LAMBDAS}}))
        regression = polars_ds.lin_reg(*data["pandas"].columns[:-1], target="y", add_bias=True, l2_reg=1.0)
        times |= race(
            {"Ridge": partial(Ridge(1.0).fit, x, y), "polars-ds": partial(data["Polars"].select, regression)},
            3,
        )
        times |= race({"RidgeCV": partial(RidgeCV(LAMBDAS).fit, x, y)}, 1)
        results.add(f"{shape}: `X.T @ X`, in seconds", times["gram"])
        for method in ONE_PASS:
            results.add(f"{shape}: `{method}` over `X.T @ X`", *ratios(times, method, "gram"), most=limit)
        for peer in ("Ridge", "polars-ds"):
            slowest = np.min([speedups(times, method, peer) for method in ONE_PASS], axis=0)
            results.add(f"{shape}: {peer} over the slowest of those", *slowest, least=1)
        results.add(f"{shape}: `loocv`, 50 lambdas, over `X.T @ X`", *ratios(times, "loocv", "gram"))
        results.add(
            f"{shape}: RidgeCV over `loocv`, 50 lambdas", *speedups(times, "loocv", "RidgeCV"), least=faster
        )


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


def methods(results: Results):
    """Diagnostics, penalties and the search for lambda."""
    x, y = generate(1_000_000, 50)
    root = np.random.default_rng(1).normal(size=(48, 50))
    options = {
        name: {"y": "y"} for name in ("vif", "dependencies", "summary", "prune", "influence", "ridge search")
    }
    options |= {"ridge": ONE_PASS["ridge"], "ridge general": ONE_PASS["ridge"] | {"penalty": root.T @ root}}
    times = against_gram(x, calls(frames(x, y), options | {"loocv": {"y": "y", "lams": LAMBDAS}}), 4)
    for method in ("dependencies", "summary", "prune"):
        results.add(f"1,000,000 x 50: `{method}` over `vif`", *ratios(times, method, "vif"))
    results.add("1,000,000 x 50: `influence` over `X.T @ X`", *ratios(times, "influence", "gram"), most=10)
    results.add(
        "1,000,000 x 50: a penalty matrix over plain `ridge`",
        *ratios(times, "ridge general", "ridge"),
        most=1.5,
    )
    results.add(
        "1,000,000 x 50: `ridge(y)` with its search over `loocv`",
        *ratios(times, "ridge search", "loocv"),
        most=3,
    )

    random = np.random.default_rng(2)
    data = frames(
        np.repeat(random.normal(size=(100_000, 100)), 5, axis=1) + 0.1 * random.normal(size=(100_000, 500))
    )
    assert data["pandas"].collin.prune().shape[1] == 100
    times = race(calls(data, {"vif": {}, "prune": {}}), 3)
    results.add("100,000 x 500: `prune` to 100 columns over `vif`", *ratios(times, "prune", "vif"), most=5)


def wide(results: Results):
    """More columns than rows."""
    x, y = generate(200, 20_000)
    data = frames(x, y)
    ours = calls(data, {"loocv": {"y": "y", "lams": LAMBDAS}, "ridge": {"y": "y"}})
    peers = {
        ("RidgeCV", name): partial(RidgeCV(LAMBDAS).fit, frame[frame.columns[:-1]], y)
        for name, frame in data.items()
    }
    times = race(ours | peers | {"array": partial(RidgeCV(LAMBDAS).fit, x, y)}, 5)
    for method in ("loocv", "ridge"):
        results.add(
            f"200 x 20,000: RidgeCV on the frame over `{method}`",
            *speedups(times, method, "RidgeCV"),
            least=1,
        )
        results.add(
            f"200 x 20,000: RidgeCV on a bare array over `{method}`",
            *speedups(times, method, "array"),
        )
    peaks = [peak_megabytes(ours["ridge", library]) / (x.nbytes / 1e6) for library in LIBRARIES]
    results.add("200 x 20,000: memory of `ridge` over the input's", *peaks, most=10)


def statsmodels_vifs(frame):
    design = np.column_stack([np.ones(len(frame)), frame])
    return [variance_inflation_factor(design, j) for j in range(1, design.shape[1])]


def small(results: Results):
    """One small frame, and many small groups."""
    data = frames(generate(100, 10)[0])
    times = race(calls(data, {"vif": {}}) | {"peer": partial(statsmodels_vifs, data["pandas"])}, 15)
    results.add("100 x 10: statsmodels' loop over `vif`", *speedups(times, "vif", "peer"), least=1)

    frame = frames(generate(1_000_000, 10)[0])["pandas"]
    frame["key"] = np.random.default_rng(1).permutation(len(frame)) % 10_000
    times = race(calls(both(frame), {"vif": {"by": "key"}}), 2)
    start = time.perf_counter()
    for _, group in frame.groupby("key"):
        statsmodels_vifs(group.drop(columns="key"))
    times["peer"] = time.perf_counter() - start
    results.add(
        "10,000 groups of 100 x 10: a loop over statsmodels over `vif(by=)`",
        *speedups(times, "vif", "peer"),
        least=20,
    )


def growth(results: Results):
    """Time and memory at ten times the rows."""
    options, seconds, memory = {"vif": {"y": "y"}, "loocv": {"y": "y", "lams": LAMBDAS}}, {}, {}
    for rows in (500_000, 5_000_000):
        ours = calls(frames(*generate(rows, 50)), options)
        seconds[rows], memory[rows] = race(ours, 3), {key: peak_megabytes(call) for key, call in ours.items()}
        del ours
    for method in options:
        keys = [(method, library) for library in LIBRARIES]
        results.add(
            f"`{method}`, 5,000,000 over 500,000 rows of 50: time",
            *(seconds[5_000_000][k] / seconds[500_000][k] for k in keys),
            most=10,
        )
        for rows, peaks in memory.items():
            results.add(
                f"`{method}`, {rows:,} x 50: extra memory, in MB", *(peaks[key] for key in keys), most=64
            )
