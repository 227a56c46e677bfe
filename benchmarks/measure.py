"""What the benchmarks share: generated data, ways to measure time and memory, and the table of results."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

LIBRARIES = ("pandas", "Polars")
LAMBDAS = np.logspace(-2, 7, 50)
REPEATS = 5
ENOUGH_SECONDS = 2.5  # a call is not repeated once it has taken this long in all, since its noise is small


def generate(rows: int, columns: int, seed: int = 0, decades: float = 1.5) -> tuple[np.ndarray, np.ndarray]:
    """Predictors and a target. The singular values are spread evenly in logarithm and turned at random, and
    the means are a few standard deviations.
    """
    random = np.random.default_rng(seed)
    turn = np.linalg.qr(random.standard_normal((columns, min(rows, columns))))[0]
    mixing = turn * np.logspace(0, -decades, turn.shape[1])
    x = (mixing @ random.standard_normal((turn.shape[1], rows))).T
    y = x @ random.standard_normal(columns) + random.standard_normal(rows)
    x += random.uniform(-4, 4, columns) * np.linalg.norm(mixing, axis=1)
    return x, y


def frames(x: np.ndarray, y: np.ndarray | None = None) -> dict[str, Any]:
    """The same data in each library, built as users build it."""
    frame = pd.DataFrame(x, columns=[f"x{j}" for j in range(x.shape[1])])
    if y is not None:
        frame["y"] = y
    return both(frame)


def both(frame: pd.DataFrame) -> dict[str, Any]:
    """A pandas frame and its Polars copy, in which NaN has become null."""
    return {"pandas": frame, "Polars": pl.from_pandas(frame.copy())}


def calls(data: dict[str, Any], methods: dict[str, dict[str, Any]]) -> dict[Any, Callable[[], object]]:
    """A call for each method on each library. A method's name may be followed by a remark."""
    return {
        (name, library): partial(getattr(frame.collin, name.split()[0]), **options)
        for name, options in methods.items()
        for library, frame in data.items()
    }


def ratios(times: dict[Any, float], name: str, peer: str) -> list[float]:
    """On each library, the time of a call over that of a peer."""
    return [times[name, library] / times[peer if peer in times else (peer, library)] for library in LIBRARIES]


def speedups(times: dict[Any, float], name: str, peer: str) -> list[float]:
    """On each library, the time of a peer over that of a call."""
    return [1 / ratio for ratio in ratios(times, name, peer)]


def race(calls: dict[Any, Callable[[], object]], repeats: int = REPEATS) -> dict[Any, float]:
    """The best time of each call. They take turns, so that a slow spell of the machine hits all alike."""
    times = {name: [] for name in calls}
    for _ in range(repeats):
        for name, call in calls.items():
            if sum(times[name]) < ENOUGH_SECONDS:
                _wait_until_idle()
                start = time.perf_counter()
                call()
                times[name].append(time.perf_counter() - start)
    return {name: min(own) for name, own in times.items()}


def _wait_until_idle() -> None:
    """OpenBLAS's threads spin for a while after a call, and would take a core from the next contestant."""
    for _ in range(30):
        before = time.process_time()
        time.sleep(0.01)
        if time.process_time() - before < 0.002:
            return


def against_gram(
    x: np.ndarray, calls: dict[Any, Callable[[], object]], repeats: int = REPEATS
) -> dict[Any, float]:
    """`race`, with the time of a bare X.T @ X in its faster memory order under "gram"."""
    by_rows, by_columns = np.ascontiguousarray(x), np.asfortranarray(x)
    times = race({"C": lambda: by_rows.T @ by_rows, "F": lambda: by_columns.T @ by_columns, **calls}, repeats)
    times["gram"] = min(times.pop("C"), times.pop("F"))
    return times


def peak_megabytes(call: Callable[[], object]) -> float:
    """The most memory that Python and NumPy allocate during the call."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


class Results:
    """Prints one Markdown row for each figure, and counts the targets that are missed."""

    def __init__(self) -> None:
        self.missed = 0
        print("| case | measured | target | |\n|---|--:|--:|---|")

    def remark(self, text: str) -> None:
        """Print a row that has no figure."""
        print(f"| {text} | | | |", flush=True)

    def add(self, case: str, *values: float, most: float | None = None, least: float | None = None) -> None:
        """Record a figure; several values are those of pandas and Polars."""
        met = all((most is None or value <= most) and (least is None or value >= least) for value in values)
        bounds = {"≥": least, "≤": most}
        target = ", ".join(f"{sign} {bound:g}" for sign, bound in bounds.items() if bound is not None)
        self.missed += not met
        shown = " / ".join(f"{value:.0f}" if value >= 20 else f"{value:.2f}" for value in values)
        print(f"| {case} | {shown} | {target} | {'' if met else 'missed'} |", flush=True)
