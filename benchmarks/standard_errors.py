"""Robust, clustered and HAC standard errors: their cost, and the aim of the warning of few clusters."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

from frame_collinear import CollinWarning

from .measure import Results, both, calls, frames, generate, peak_megabytes, race, ratios

ROWS = 1_000_000
DRAWS = 200


def robust(results: Results):
    """Robust errors in many groups, and clustered ones in many clusters."""
    kinds = ("hc0", "hc1", "hc2", "hc3")
    for decades in (1.5, 4):
        data = both(_with_keys(200_000, decades, g=2_000))
        options = {f"ols {kind}": {"y": "y", "by": "g", "cov": kind} for kind in ("classical", *kinds)}
        times = race(calls(data, options), 3)
        worst = np.max([ratios(times, f"ols {kind}", "ols classical") for kind in kinds], axis=0)
        case = f"200,000 x 10 over {decades} decades, in 2,000 groups"
        results.add(f"{case}: the slowest of hc0 to hc3 over classical `ols`", *worst, most=3)

    data = both(_with_keys(ROWS, 1.5, g=200_000, h=1_000))
    formula = f"y ~ {' + '.join(f'x{j}' for j in range(10))}"
    options = {"ols clustered": {"cluster": "g"}, "ols hc1": {"cov": "hc1"}}
    ours = calls(data, {name: {"y": f"{formula} + C(h)", **own} for name, own in options.items()})
    case = "1,000,000 x 10 and 1,000 levels, in 200,000 clusters"
    results.add(f"{case}: over hc1", *ratios(race(ours, 1), "ols clustered", "ols hc1"))
    results.add(f"{case}: extra memory, in MB", peak_megabytes(ours["ols clustered", "pandas"]), most=1_500)

    data = both(_with_keys(ROWS, 1.5, g=50_000, h=2_000))
    options = {"ols clustered": {"cluster": "g"}, "ols": {}}
    ours = calls(data, {name: {"y": f"{formula} | g + h", **own} for name, own in options.items()})
    case = "1,000,000 x 10 with 50,000 x 2,000 effects, clustered"
    results.add(f"{case}: over classical errors", *ratios(race(ours, 1), "ols clustered", "ols"), most=2)
    results.add(f"{case}: extra memory, in MB", peak_megabytes(ours["ols clustered", "pandas"]), most=1_500)

    series = _with_keys(ROWS, 1.5).assign(t=np.random.default_rng(2).permutation(ROWS))
    ours = {
        (kind, library): partial(_timed_ols, frame, kind)
        for kind in ("hac", "hc1")
        for library, frame in both(series).items()
    }
    results.add("an unsorted series of 1,000,000 x 10: hac over hc1", *ratios(race(ours, 3), "hac", "hc1"))


def _timed_ols(frame, kind: str):
    return frame.collin.model("y", time="t").ols(cov=kind)


def _with_keys(rows: int, decades: float, **levels: int) -> pd.DataFrame:
    random, frame = np.random.default_rng(1), frames(*generate(rows, 10, decades=decades))["pandas"]
    return frame.assign(**{name: random.integers(0, count, rows) for name, count in levels.items()})


def few_clusters(results: Results):
    """How often the warning comes, beside how often a 5% test rejects a true null."""
    for clusters, treated in [(5, 1), (20, 1), (20, 2), (50, 1), (50, 2), (50, 3)]:
        warned, rejected = _simulate(clusters, treated)
        case = f"{treated} of {clusters} clusters treated, where {rejected:.0f}% of true nulls are rejected"
        results.add(f"{case}: % warned", warned, least=80)
    for clusters, treated in [(6, 3), (10, 5), (20, 5), (20, 10), (50, 10), (50, 25), (10, None), (50, None)]:
        warned, rejected = _simulate(clusters, treated)
        design = (
            f"{treated} of {clusters} clusters treated"
            if treated
            else f"a dose for each of {clusters} clusters"
        )
        results.add(f"{design}, where {rejected:.0f}% are rejected: % warned", warned, most=5)


def _simulate(clusters: int, treated: int | None) -> tuple[float, float]:
    """The percentages of draws with a warning, and with a rejection. No term has any effect."""
    random, warned, rejected = np.random.default_rng(clusters), 0, 0
    for _ in range(DRAWS):
        g = np.repeat(np.arange(clusters), random.integers(20, 41, clusters))
        dose = np.arange(clusters) < treated if treated else random.normal(size=clusters)
        x, noise = random.normal(size=(2, len(g)))
        frame = pd.DataFrame(
            {"d": dose[g] * 1.0, "x": x, "y": random.normal(size=clusters)[g] + noise, "g": g}
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CollinWarning)
            rejected += frame.collin.ols("y", cluster="g").loc["d", "p_value"] < 0.05
        warned += bool(caught)
    return 100 * warned / DRAWS, 100 * rejected / DRAWS
