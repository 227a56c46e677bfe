"""Holding out groups, and the future."""

from functools import partial

import numpy as np
import pandas as pd
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import TimeSeriesSplit

from .measure import LIBRARIES, Results, both, calls, frames, generate, peak_megabytes, race, ratios, speedups


def held_out_groups(results: Results):
    """Choosing lambda with whole groups left out, for groups of every size whose rows are scattered."""
    x, y = generate(200_000, 10)
    plain, order = frames(x, y), np.random.default_rng(0).permutation(len(x))
    for size in (2, 5, 20, 200, 10_000):
        grouped = both(plain["pandas"].assign(group=order // size))
        contestants = calls(plain, {"ridge": {"y": "y"}})
        contestants |= calls(grouped, {"ridge by groups": {"y": "y", "groups": "group"}})
        case = f"200,000 x 10 in groups of {size:,}: `ridge(y, groups=)` over `ridge(y)`"
        results.add(case, *ratios(race(contestants, 3), "ridge by groups", "ridge"), most=60)


def _forward(frame):
    return frame.collin.model("y", time="time").loocv()


def forward(results: Results):
    """Forward validation beside one pass over the same rows, and beside real refits by scikit-learn."""
    x, y = generate(1_000_000, 50)
    frame, count = frames(x, y)["pandas"], len(x)
    orders = {
        "a series in order": np.arange(count),
        "a shuffled series": np.random.default_rng(0).permutation(count),
        "a panel of 200 times, sorted by unit": np.arange(count) % 200,
    }
    for order, minutes in orders.items():
        data = both(frame.assign(time=pd.to_datetime(minutes, unit="m")))
        contestants = calls(data, {"vif": {"y": "y", "columns": list(frame.columns[:-1])}})
        contestants |= {("forward", library): partial(_forward, data[library]) for library in LIBRARIES}
        case = f"1,000,000 x 50, {order}: `model(y, time=).loocv()`"
        results.add(f"{case} over `vif`", *ratios(race(contestants, 3), "forward", "vif"), most=3)
        memory = (peak_megabytes(contestants["forward", library]) for library in LIBRARIES)
        results.add(f"{case}, extra memory in MB", *memory, most=64)

    x, y = generate(200_000, 50)
    data = both(frames(x, y)["pandas"].assign(time=np.arange(len(x))))
    times = race({("forward", library): partial(_forward, data[library]) for library in LIBRARIES}, 3)
    peer = RidgeCV(np.logspace(-2, 7, 10), cv=TimeSeriesSplit(20, test_size=len(x) // 40))
    times |= race({"peer": partial(peer.fit, x, y)}, 1)
    case = (
        "200,000 x 50: RidgeCV with TimeSeriesSplit (10 lambdas, the same blocks) over `loocv` with `time=`"
    )
    results.add(case, *speedups(times, "forward", "peer"), least=50)
