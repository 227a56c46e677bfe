"""How often the report is right: `python -m benchmarks conclusions`.

The frames are generated, so the truth is what was planted and no one's label.
"""

import warnings
from itertools import pairwise

import numpy as np
import pandas as pd

from frame_collinear import CollinWarning, collin

from .measure import Results

FRAMES, SERIES = 300, 200
ORDERS = ("as drawn", "sorted by the target", "sorted by a predictor")
SHAPES = ("normal", "heavy-tailed", "skewed")


def sound(random: np.random.Generator, rows: int, shape: str = "normal") -> np.ndarray:
    """One column that depends on no other."""
    if shape == "heavy-tailed":
        return random.standard_t(3, rows)
    return random.lognormal(size=rows) if shape == "skewed" else random.normal(size=rows)


def planted_group(random: np.random.Generator, rows: int) -> list[np.ndarray]:
    """A sum, an exact sum or a cluster. The largest VIF of a near one is between about 20 and 3,000."""
    kind, size = random.choice(["sum", "exact", "cluster"]), random.integers(2, 5)
    noise = np.exp(random.uniform(np.log(0.02), np.log(0.14)))
    if kind == "cluster":
        common = random.normal(size=rows)
        return [common + noise * random.normal(size=rows) for _ in range(size)]
    parts = [random.uniform(0.7, 1.4) * random.normal(size=rows) for _ in range(max(size - 1, 2))]
    return [*parts, sum(parts) + (kind == "sum") * noise * random.normal(size=rows)]


def generate(
    seed: int, groups: int | None = None, shape: str = "normal"
) -> tuple[pd.DataFrame, set[frozenset[str]]]:
    """A frame with a target `y`, and the groups of its columns that depend on one another."""
    random = np.random.default_rng([seed, SHAPES.index(shape)])
    rows = int(random.choice([random.integers(200, 600), random.integers(2000, 5000)]))
    sets = [planted_group(random, rows) for _ in range(random.integers(0, 4) if groups is None else groups)]
    alone = [sound(random, rows, shape) for _ in range(random.integers(3, 10))]
    values = [column for members in sets for column in members] + alone
    y = sum(random.normal() * column for column in values) + 2 * random.normal(size=rows)
    names = [f"v{i}" for i in random.permutation(len(values))]
    ends = np.cumsum([0, *map(len, sets)])
    columns = {
        name: 10 ** random.uniform(-3, 4) * (column + random.choice([0, 3, 300]))
        for name, column in zip(names, values, strict=True)
    }
    level = random.choice(["b", "c", "d"], rows)
    level[random.choice(rows, 4, replace=False)] = "a"
    frame = pd.DataFrame(dict(sorted(columns.items())))
    frame = frame.assign(year=random.integers(2000, 2021, rows), kind=pd.Categorical(level), y=y)
    return frame, {frozenset(names[start:stop]) for start, stop in pairwise(ends)}


def problems(frame: pd.DataFrame) -> list[frozenset[str]]:
    """The columns of each finding that the default report calls a problem."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CollinWarning)
        findings = collin(frame).report("y").findings
    return [frozenset(columns) for columns in findings.loc[findings["severity"] == "problem", "columns"]]


def is_right(seed: int) -> bool:
    """Whether the problems are exactly the planted groups."""
    frame, planted = generate(seed)
    found = problems(frame)
    return len(found) == len(planted) and set(found) == planted


def is_false_alarm(seed: int, shape: str) -> bool:
    """Whether a sound frame gets a problem."""
    return bool(problems(generate(seed, 0, shape)[0]))


def drifting(seed: int) -> pd.DataFrame:
    """Six random walks with drift, which have nothing to do with one another."""
    steps = np.random.default_rng(seed).normal(0.3, 1, size=(160, 6))
    return pd.DataFrame(steps.cumsum(axis=0), columns=list("abcdey"))


def independent_rows(seed: int, order: str) -> pd.DataFrame:
    """Correlated predictors, and a target that in half of the frames is curved in the first of them."""
    random = np.random.default_rng(seed)
    rows, columns = random.integers(40, 600), random.integers(2, 7)
    x = random.uniform(0, 3) * random.normal(size=(rows, 1)) + random.normal(size=(rows, columns))
    y = (
        x @ random.normal(size=columns)
        + seed % 2 * x[:, 0] ** 2
        + random.uniform(0.1, 3) * random.normal(size=rows)
    )
    frame = pd.DataFrame(x).add_prefix("x").assign(y=y)
    return frame if order == ORDERS[0] else frame.sort_values("y" if order == ORDERS[1] else "x0")


def time_findings(frame: pd.DataFrame) -> set[str]:
    """Which of the two findings about time the default report has."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CollinWarning)
        return set(collin(frame).report("y").findings["kind"]) & {"serial", "trend"}


def conclusions(results: Results) -> None:
    """How often the planted dependencies and series are found, and how often a sound frame is blamed."""
    right = 100 * np.mean([is_right(seed) for seed in range(FRAMES)])
    results.add(f"{FRAMES} frames: the problems are exactly the planted groups, in %", right, least=99)
    for shape in SHAPES:
        alarms = 100 * np.mean([is_false_alarm(seed, shape) for seed in range(FRAMES)])
        results.add(f"{FRAMES} sound, {shape} frames: false alarms, in %", alarms, most=0.99)
    series = 100 * np.mean([time_findings(drifting(seed)) == {"serial", "trend"} for seed in range(SERIES)])
    results.add(f"{SERIES} frames of unrelated drifting series: serial and trend, in %", series, least=95)
    for order in ORDERS:
        alarms = 100 * np.mean([bool(time_findings(independent_rows(seed, order))) for seed in range(SERIES)])
        results.add(f"{SERIES} frames of independent rows, {order}: either, in %", alarms, most=2)
