"""Published data sets, which live outside the project, and generated ones."""

import json
import os
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

SHARED = Path(__file__).parents[2] / "shared" / "data"


def path(name):
    if not SHARED.is_dir():
        reason = "the published data sets are not at ../shared/data"
        pytest.fail(reason) if os.environ.get("CI") == "true" else pytest.skip(reason)
    return SHARED / name


def published(name):
    return pl.read_csv(
        path(f"{name}.csv"), infer_schema_length=None
    ).to_pandas()  # this parser rounds correctly


def expected(name):
    return json.loads(path("expected.json").read_text())[name]


def assert_as_printed(values, printed):
    """Equal to within one unit of each printed figure's last digit."""
    printed = np.array(printed)
    unit = np.vectorize(lambda text: 10.0 ** -len(text.partition(".")[2]))(printed)
    assert np.shape(values) == printed.shape
    assert (np.abs(np.asarray(values, dtype=float) - printed.astype(float)) <= unit).all(), values


def consumption():
    frame = published("consumption")
    return (
        frame.assign(c_lag=frame["c"].shift())
        .dropna()[["c_lag", "dpi", "r", "d_dpi", "c"]]
        .reset_index(drop=True)
    )


def toyota():
    frame = published("toyota")
    period = np.searchsorted([20, 42], frame.index, side="right")
    return frame.assign(**{f"d{i + 1}": (period == i).astype(int) for i in range(3)})


def nist(name):
    frame, case = published(f"nist/{name}"), expected("nist")[name]
    if "x" in frame:  # the powers are rounded correctly, which some builds of NumPy do not do
        powers = [p for p in json.loads(case["design"].partition(" in ")[2]) if p]
        frame = pd.DataFrame(
            {"y": frame["y"], **{f"x{p}": [float(Fraction(x) ** p) for x in frame["x"]] for p in powers}}
        )
    return frame, case


def correlated(rows=40, columns=4, seed=0, noise=0.5):
    """Predictors x0, x1, ... with a common factor and unlike means and scales, and a target y."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(rows, 1)) + noise * random.normal(size=(rows, columns))
    y = x @ random.normal(size=columns) + random.normal(size=rows) + 3
    x = x * random.uniform(0.5, 5, columns) + random.uniform(-2, 2, columns)
    return pd.DataFrame(x, columns=[f"x{j}" for j in range(columns)]).assign(y=y)


def independent(rows, names, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(rows, len(names))), columns=list(names))


def split(frame):
    return frame.drop(columns="y").to_numpy(float), frame["y"].to_numpy(float)


def r_cases(topic):
    """The cases that R computed, each with its frame."""
    cases = json.loads(path("r_reference.json").read_text())[topic]
    return {
        name: {**case, "frame": published(case["csv"].removesuffix(".csv"))} for name, case in cases.items()
    }


def panel(seed, rows=240, firms=25, weighted=False):
    """An unbalanced panel with three factors, whose predictors depend on them."""
    random = np.random.default_rng(seed)
    firm = np.minimum(random.geometric(3 / firms, rows), firms)
    frame = pd.DataFrame(
        {"firm": firm, "year": random.integers(0, 6, rows), "shop": random.integers(0, 4, rows)}
    )
    effect = random.normal(size=firms + 1)[firm] + 0.3 * frame["year"] - 0.2 * frame["shop"]
    frame["a"] = effect + random.normal(size=rows) + 50
    frame["b"] = 0.5 * frame["a"] - effect + random.normal(size=rows)
    frame["y"] = frame["a"] - frame["b"] + 2 * effect + random.normal(size=rows) * (1 + firm % 3)
    return frame.assign(w=random.uniform(0.3, 3, rows) if weighted else 1.0)
