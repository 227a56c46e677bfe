"""How often the report is right: `python -m benchmarks conclusions`.

The frames are generated, so the truth is what was planted and no one's label.
"""

import warnings
from itertools import pairwise

import numpy as np
import pandas as pd

from frame_collinear import CollinWarning, collin

from .measure import Results

FRAMES = 300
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


def conclusions(results: Results) -> None:
    """Both figures."""
    right = 100 * np.mean([is_right(seed) for seed in range(FRAMES)])
    results.add(f"{FRAMES} frames: the problems are exactly the planted groups, in %", right, least=97)
    for shape in SHAPES:
        alarms = 100 * np.mean([is_false_alarm(seed, shape) for seed in range(FRAMES)])
        results.add(f"{FRAMES} sound, {shape} frames: false alarms, in %", alarms, most=0.99)
