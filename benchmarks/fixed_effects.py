"""Fixed effects with many levels in more than one column, and beside more columns than rows."""

from functools import partial

import numpy as np
import pyfixest

from .measure import LIBRARIES, Results, both, calls, frames, generate, peak_megabytes, race, ratios

ROWS = 1_000_000


def two_large_effects(results: Results):
    """50,000 workers and 2,000 firms, beside pyfixest."""
    random, frame = np.random.default_rng(1), frames(*generate(ROWS, 10))["pandas"]
    for name, count in {"worker": 50_000, "firm": 2_000}.items():
        frame[name] = random.integers(0, count, ROWS)
        frame["y"] += random.normal(size=count)[frame[name]]
    formula = f"y ~ {' + '.join(f'x{j}' for j in range(10))} | worker + firm"
    ours = calls(both(frame), {"ols": {"y": formula}, "ols clustered": {"y": formula, "cluster": "worker"}})
    peers = {
        "peer": partial(pyfixest.feols, formula, frame, vcov="iid"),
        "peer clustered": partial(pyfixest.feols, formula, frame, vcov={"CRV1": "worker"}),
    }
    times = race(ours | peers, 2)
    for remark in ("", " clustered"):
        case, name = f"1,000,000 x 10, 50,000 x 2,000 effects{remark}", f"ols{remark}"
        results.add(f"{case}: `ols` over pyfixest", *ratios(times, name, f"peer{remark}"), most=1)
        peaks = [peak_megabytes(ours[name, library]) for library in LIBRARIES]
        results.add(f"{case}: extra memory, in MB", *peaks, most=1500)


def wide_within_effects(results: Results):
    """The memory of a ridge fit with far more terms than rows."""
    frame = frames(*generate(300, 20_000))["pandas"].copy().assign(batch=np.arange(300) % 30)
    peaks = [peak_megabytes(each.collin.model("y", absorb="batch").ridge) for each in both(frame).values()]
    results.add("300 x 20,000 with 30 levels absorbed: extra memory of `ridge`, in MB", *peaks, most=1500)
