"""The calls that people type: no lambda, no grid, and `by=`."""

import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import polars_ds
from sklearn.linear_model import RidgeCV
from statsmodels.stats.outliers_influence import variance_inflation_factor

from tests.data import SHARED

from .measure import (
    LAMBDAS,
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

# The most that each call may cost, in units of X.T @ X, by the decades over which the singular values spread.
LIMITS = {
    1.5: {"ridge": 4, "loocv": 3.3, "report": 8, "compare": 35, "influence": 10},
    5: {"ridge": None, "loocv": 7, "report": 10, "influence": None},
}
TABLES = {"ames": "SalePrice", "crime": "ViolentCrimesPerPop", "life": "Life_expectancy ", "peach": "Brix"}


def defaults(results: Results):
    """The calls that are given only a target, on well-conditioned and on ill-conditioned columns."""
    for decades, limits in LIMITS.items():
        x, y = generate(1_000_000, 50, decades=decades)
        times = against_gram(x, calls(frames(x, y), {name: {"y": "y"} for name in limits}), 3)
        for name, limit in limits.items():
            case = f"1,000,000 x 50, {decades} decades: `{name}(y)` over `X.T @ X`"
            results.add(case, *ratios(times, name, "gram"), most=limit)
    x, y = generate(200_000, 50)
    times = race(calls(frames(x, y), {"loocv": {"y": "y", "lams": LAMBDAS}})) | race(
        {"peer": partial(RidgeCV(LAMBDAS).fit, x, y)}, 2
    )
    results.add(
        "200,000 x 50: RidgeCV over `loocv`, at 50 lambdas", *speedups(times, "loocv", "peer"), least=60
    )
    times = race(calls(frames(*generate(120, 130)), {"compare": {"y": "y"}, "report": {"y": "y"}}), 2)
    for name in ("compare", "report"):
        results.add(f"120 x 130: `{name}(y)`, in seconds", *(times[name, each] for each in LIBRARIES), most=1)
    times = race(calls(frames(generate(2_500, 1_000, decades=2.5)[0]), {"vdp": {}, "dependencies": {}}), 2)
    results.add(
        "2,500 x 1,000, 2.5 decades: `dependencies` over `vdp`", *ratios(times, "dependencies", "vdp"), most=3
    )


def tables(results: Results):
    """Real tables, if ../shared is there."""
    for name, y in TABLES.items() if SHARED.is_dir() else ():
        frame = pd.read_csv(SHARED / "tables" / f"{name}.csv")
        numbers = frame.select_dtypes("number").dropna()
        peer = partial(RidgeCV(LAMBDAS).fit, numbers.drop(columns=y), numbers[y])
        times = race(
            calls(both(numbers), {"ridge": {"y": y}})
            | calls(both(frame), {"report": {"y": y}})
            | {"peer": peer},
            3,
        )
        shape = f"{name}, {len(frame):,} x {frame.shape[1]}"
        results.add(f"{shape}: `ridge(y)` over RidgeCV, on the numbers", *ratios(times, "ridge", "peer"))
        results.add(f"{shape}: `report(y)`, in seconds", *(times["report", each] for each in LIBRARIES))


def wide(results: Results):
    """As many columns as rows, and more."""
    for rows, columns, limit in ((2_000, 2_000, 1.5), (200, 20_000, 1)):
        x, y = generate(rows, columns)
        data, shape = frames(x, y), f"{rows:,} x {columns:,}"
        ours = calls(data, {"ridge": {"y": "y"}})
        peers = {
            ("peer", name): partial(RidgeCV(LAMBDAS).fit, frame[frame.columns[:-1]], y)
            for name, frame in data.items()
        }
        times = race(ours | peers, 2 if rows > 200 else 7)
        results.add(
            f"{shape}: `ridge(y)` over RidgeCV on the same frame", *ratios(times, "ridge", "peer"), most=limit
        )
        peaks = [peak_megabytes(ours["ridge", library]) / (x.nbytes / 1e6) for library in LIBRARIES]
        results.add(f"{shape}: memory of `ridge` over the input's", *peaks)


def groups(results: Results):
    """Many small groups, and one small frame."""
    frame = frames(*generate(1_000_000, 10))["pandas"]
    names = list(frame.columns[:-1])
    data = both(frame.assign(key=np.random.default_rng(1).integers(0, 10_000, len(frame))))
    options = {"ridge 1.0": {"lam": 1.0}, "ols": {}, "vif": {}, "ridge": {}}
    regression = polars_ds.lin_reg(*names, target="y", add_bias=True, l2_reg=1.0)
    ours = calls(data, {name: {"y": "y", "by": "key", **own} for name, own in options.items()})
    times = race(ours | {"peer": lambda: data["Polars"].group_by("key").agg(regression)}, 4)
    for name in options:
        method, *arguments = name.split()
        case = (
            f"10,000 groups of about 100 x 10: `{method}({', '.join(['y', *arguments])}, by=)` over polars-ds"
        )
        results.add(case, *ratios(times, name, "peer"), most=10 if name == "ridge" else 1.25)

    data = frames(generate(100, 10)[0])
    design = np.column_stack([np.ones(100), data["pandas"]])
    times = race(
        calls(data, {"vif": {}})
        | {"peer": lambda: [variance_inflation_factor(design, j) for j in range(1, 11)]},
        15,
    )
    results.add("100 x 10: statsmodels' loop over `vif`", *speedups(times, "vif", "peer"), least=1)


def importing(results: Results):
    """The time that importing the package takes, in new processes."""
    script = (
        "from time import perf_counter as now; a = now(); import pandas; b = now(); import "
        "frame_collinear; print(b - a, now() - b)"
    )
    runs = [subprocess.run([sys.executable, "-c", script], capture_output=True, check=True) for _ in range(5)]
    pandas, ours = np.min([list(map(float, run.stdout.split())) for run in runs], axis=0)
    results.add("`import frame_collinear` after pandas, over pandas' own import", ours / pandas, most=0.25)
