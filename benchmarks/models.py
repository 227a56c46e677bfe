"""Formulas, kept models, categoricals, fixed effects and families."""

from functools import partial

import formulaic
import numpy as np
import pandas as pd
import pyfixest
import tabmat
from sklearn.linear_model import LogisticRegression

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

ROWS = 1_000_000


def formulas(results: Results):
    """What saying the model costs, and what keeping it saves."""
    x, y = generate(ROWS, 50)
    data = frames(x, y)
    names = list(data["pandas"].columns[:-1])
    options = {"vif formula": {"y": f"y ~ {' + '.join(names)}"}, "vif": {"y": "y", "columns": names}}
    later = {"vif": {}, "vdp": {}, "summary": {}, "ridge": {"lam": 1.0}}
    kept = {
        (f"kept {name}", library): partial(getattr(model, name), **own)
        for library, model in ((library, frame.collin.model("y")) for library, frame in data.items())
        for name, own in later.items()
    }
    times = against_gram(x, calls(data, options) | kept, 7)
    results.add("1,000,000 x 50: a formula over `columns=`", *ratios(times, "vif formula", "vif"), most=1.1)
    worst = np.max([ratios(times, f"kept {name}", "gram") for name in later], axis=0)
    results.add("1,000,000 x 50: a model's slowest later call over `X.T @ X`", *worst, most=0.1)

    targets = {f"y{j}": y + x[:, j] ** 2 for j in range(20)}
    options = {"ridge 20": {"y": list(targets)}, "ridge": {"y": "y0"}}
    data = both(data["pandas"].assign(**targets))
    times = race(calls(data, {name: {"lam": 1.0, "columns": names, **own} for name, own in options.items()}))
    results.add("1,000,000 x 50: 20 targets over one", *ratios(times, "ridge 20", "ridge"), most=2.5)

    data = frames(generate(ROWS, 10)[0])
    formula = f"~ ({' + '.join(data['pandas'])})**2"

    def peer():
        matrix = np.asarray(formulaic.model_matrix(formula, data["pandas"], output="numpy"))
        return matrix.T @ matrix

    ours = calls(data, {"vif": {"y": formula}})
    times, case = race(ours | {"peer": peer}, 3), "1,000,000 x 10 and 45 interactions"
    results.add(f"{case}: formulaic and `X.T @ X` over `vif`", *speedups(times, "vif", "peer"), least=3)
    results.add(f"{case}: extra memory, in MB", *map(peak_megabytes, ours.values()), most=64)


def _with_keys(rows: int, **levels: int) -> pd.DataFrame:
    random, frame = np.random.default_rng(1), frames(*generate(rows, 10))["pandas"]
    for name, count in levels.items():
        frame[name] = random.integers(0, count, rows)
        frame["y"] += random.normal(size=count)[frame[name]]
    return frame


def _report(results: Results, case: str, ours: dict, peer: str, call, limits: dict[str, float]) -> dict:
    times = race(ours | {"peer": call}, 3)
    for name, limit in limits.items():
        results.add(f"{case}: `{name}` over {peer}", *ratios(times, name, "peer"), most=limit)
    peaks = [max(peak_megabytes(ours[name, library]) for name in limits) for library in LIBRARIES]
    results.add(f"{case}: extra memory, in MB", *peaks, most=300)
    return times


def categoricals(results: Results):
    """Three categoricals of up to 1,000 levels, beside tabmat."""

    def data(rows):
        frame = _with_keys(rows, a=50, b=200, c=1_000)
        return both(
            frame.assign(
                **{name: frame[name].astype("category").cat.rename_categories(str) for name in "abc"}
            )
        )

    def peer():
        return tabmat.from_pandas(large["pandas"], drop_first=True).sandwich(np.ones(ROWS))

    large, limits = data(ROWS), {"ols": 4, "vif": 4, "ridge": 40}
    ours = calls(large, {name: {"y": "y"} for name in limits})
    times = _report(results, "1,000,000 x 10, and 50, 200 and 1,000 levels", ours, "tabmat", peer, limits)
    times |= race(calls(data(10 * ROWS), {"ols 10": {"y": "y"}}), 2)
    results.add("the same `ols` at ten times the rows", *ratios(times, "ols 10", "ols"), most=10)


def effects(results: Results):
    """A panel with two sets of fixed effects and clustered errors, beside pyfixest."""
    formula = f"y ~ {' + '.join(f'x{j}' for j in range(10))} | firm + year"
    data, options = both(_with_keys(ROWS, firm=50_000, year=20)), {"y": formula, "cluster": "firm"}
    peer = partial(pyfixest.feols, formula, data["pandas"], vcov={"CRV1": "firm"})
    case = "1,000,000 x 10, 50,000 firms and 20 years absorbed, clustered"
    times = _report(results, case, calls(data, {"ols": options}), "pyfixest", peer, {"ols": 0.5})
    times |= race(calls(both(_with_keys(10 * ROWS, firm=500_000, year=20)), {"ols 10": options}), 2)
    results.add("the same at ten times the rows and the firms", *ratios(times, "ols 10", "ols"), most=10)


def logistic(results: Results):
    """A logistic regression without a penalty, beside scikit-learn's fastest solver."""
    x, y = generate(ROWS, 10)
    y = y > np.median(y)
    peer = partial(LogisticRegression(C=np.inf, solver="newton-cholesky").fit, np.ascontiguousarray(x), y)
    ours = calls(frames(x, y), {"glm": {"y": "y", "family": "binomial"}})
    _report(results, "1,000,000 x 10, logistic", ours, "scikit-learn's newton-cholesky", peer, {"glm": 0.5})
