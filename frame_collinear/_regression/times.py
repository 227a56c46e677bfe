"""Find the distinct times of the used rows, without sorting the frame."""

from functools import partial
from typing import Any

import numpy as np

from .._blocks.arrays import to_host
from .._blocks.rows import Rows
from .._core.problem import Problem
from .._passes import Pass, Steps
from .._types import Array, Name
from .usage import used_rows

# Whole-numbered times are ticked off in a table if that has at most so many places for each row.
PLACES_PER_ROW = 8
# The common step of the times, such as a day in nanoseconds, is guessed from so many rows, then checked.
STEP_SAMPLE = 64


def distinct_times(problem: Problem) -> Steps[Any]:
    """The sorted distinct values of `time=` among the used rows, as a NumPy array. They are read once."""
    time, memo = problem.setting.time, problem.factor.memo
    if ("times", time) not in memo:
        runs = yield Pass(partial(_of_partition, time, problem.block_options), _merge)
        memo["times", time] = _union(runs)
    return memo["times", time]


def _of_partition(time: Name, options: dict[str, Any], rows: Rows) -> list[Array]:
    times, used = rows.codes(time)[rows.span(0, len(rows))], used_rows(rows, options)
    if used is not None:
        times = times[used]
    return [_distinct(times) if rows.xp is np else to_host(rows.xp.unique(times))]


def _merge(left: list[Array], right: list[Array]) -> list[Array]:
    """Keep sorted runs, and join them when they have doubled, so that many partitions cost little more."""
    runs = left + right
    return [_union(runs)] if sum(map(len, runs)) >= 2 * len(runs[0]) else runs


def _union(runs: list[Array]) -> Array:
    if len(runs) == 1:
        return runs[0]
    return _without_repeats(np.sort(np.concatenate(runs), kind="stable"))  # which merges sorted runs


def _distinct(times: Array) -> Array:
    """`numpy.unique`, but several times as fast for times that are in order or on a regular grid."""
    if (times[1:] >= times[:-1]).all():
        return _without_repeats(times)
    if times.dtype.kind == "i" and int(times.max()) - int(times.min()) < 2**63:
        first = times.min()
        since = times - first
        step = max(np.gcd.reduce(since[:: max(1, len(since) // STEP_SAMPLE) | 1]), 1)
        step = np.gcd.reduce(since[:STEP_SAMPLE], initial=step)
        places = since // step
        if places.max() < PLACES_PER_ROW * len(times) and (places * step == since).all():
            seen = np.zeros(places.max() + 1, dtype=bool)
            seen[places] = True
            return first + step * np.flatnonzero(seen)
    return _without_repeats(np.sort(times))


def _without_repeats(ordered: Array) -> Array:
    is_new = np.ones(len(ordered), dtype=bool)
    is_new[1:] = ordered[1:] != ordered[:-1]
    return ordered[is_new]
