"""One call of one method under one option of `model()`, in a process of its own with capped time and memory.

This needs Linux. Time is CPU time on one thread, so other work on the machine hardly disturbs it.
"""

import gc
import inspect
import os
import pickle
import re
import resource
import signal
import time
import warnings
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import frame_collinear

from .measure import generate

MOST_MEGABYTES = 1_500
MOST_SECONDS = 15


class Size(NamedTuple):
    """The shape of a frame. `levels` are those of a categorical predictor, and `groups` those of a key."""

    rows: int = 3_000
    columns: int = 5
    levels: int = 0
    groups: int = 20
    decades: float = 1.5  # the spread of the singular values


class Cost(NamedTuple):
    """What a call took. `fault` says why it gave neither a result nor a refusal."""

    seconds: float
    megabytes: float
    refused: bool = False
    fault: str = ""


METHODS = sorted(
    name
    for name, member in inspect.getmembers(frame_collinear.CollinAccessor, inspect.isfunction)
    if not name.startswith("_") and name != "model"
)
# `columns=` is in every case that is no formula. The keys g and h each have `Size.groups` levels.
OPTIONS = {
    "plain": {},
    "formula": {"y": "y ~ {predictors} + x0:x1 + center(x0):center(x2)"},
    "weights": {"weights": "w"},
    "intercept": {"intercept": False},
    "missing": {"y": "gappy", "missing": "level"},
    "by": {"by": "g"},
    "groups": {"groups": "g"},
    "absorb": {"absorb": "g"},
    "absorb two": {"absorb": ["g", "h"]},
    "binomial": {"y": "label", "family": "binomial", "event": "yes"},
    "poisson": {"y": "count", "family": "poisson"},
    "time": {"time": "g"},
    "hac": {"time": "g", "cov": "hac", "lags": 3},
    "hc3": {"cov": "hc3"},
    "cluster": {"cluster": "g"},
    "cluster two": {"cluster": ["g", "h"]},
}
KEYED = [name for name, own in OPTIONS.items() if {"by", "groups", "absorb", "time", "cluster"} & set(own)]
# These arguments of `model()` change nothing but the standard errors, and so only these methods.
ERROR_ARGUMENTS = {"cov", "cluster"}
WITH_ERRORS = ["ols", "glm", "contrast", "joint", "report"]


def untried_options() -> set[str]:
    """The arguments of `model()` that no entry of `OPTIONS` uses."""
    arguments = set(inspect.signature(frame_collinear.CollinAccessor.model).parameters)
    return arguments - {"self", "columns"}.union(*OPTIONS.values())


@lru_cache(maxsize=8)
def frame_of(size: Size) -> pd.DataFrame:
    """A frame with every column that an option can ask for."""
    random = np.random.default_rng(1)
    x, y = generate(size.rows, size.columns, decades=size.decades)
    y = (y - y.mean()) / y.std()

    def key(count: int) -> np.ndarray:
        return random.permutation(size.rows) % max(count, 1)

    others = {
        "y": y,
        "gappy": np.where(random.random(size.rows) < 0.01, np.nan, y),
        "label": pd.Categorical(np.where(y + random.logistic(size=size.rows) > 0, "yes", "no")),
        "count": random.poisson(np.exp(1 + y / 3)),
        "w": random.uniform(0.5, 2, size.rows),
        "c": pd.Categorical(key(size.levels)),
        "g": key(size.groups),
        "h": key(size.groups),
    }
    return pd.concat([pd.DataFrame(x).add_prefix("x"), pd.DataFrame(others)], axis=1)


def call(method: str, option: str, size: Size) -> None:
    """Make the model and call the method. A fit also predicts, with intervals."""
    frame, arguments = frame_of(size), {"y": "y", **OPTIONS[option]}
    predictors = [f"x{j}" for j in range(size.columns)]
    if size.levels:
        predictors.append("c")
    if "~" in arguments["y"]:
        arguments["y"] = arguments["y"].format(predictors=" + ".join(predictors))
    else:
        arguments["columns"] = predictors
    model = frame.collin.model(**arguments)
    result = model.shrinkage(1.0) if method == "shrinkage" else getattr(model, method)()
    if method == "fit":
        result.assign(frame, interval=0.95)
    if method == "report":
        str(result)


def warm_up() -> None:
    """Prepare a process from which trials are forked, so that none of them pays for an import."""
    warnings.simplefilter("ignore")
    frame_collinear.set_progress(False)
    for method in METHODS:
        for option in ("formula", "binomial", "absorb two"):
            _attempt(method, option, Size(rows=200, levels=3, groups=5))
    threadpool_limits(1)
    gc.freeze()  # a collection in a forked process would otherwise copy every page


def trial(method: str, option: str, size: Size) -> Cost:
    """Measure one call in a forked process."""
    frame_of(size)
    reader, writer = os.pipe()
    if not (child := os.fork()):
        try:
            os.write(writer, pickle.dumps(_capped(method, option, size)))
        finally:
            os._exit(0)
    os.close(writer)
    with os.fdopen(reader, "rb") as pipe:
        answer = pipe.read()
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if answer:
        return pickle.loads(answer)
    fault = f"over {MOST_SECONDS} s" if status == -signal.SIGPROF else f"the process ended with {status}"
    return Cost(MOST_SECONDS, 0.0, fault=fault)


def _capped(method: str, option: str, size: Size) -> Cost:
    cap = int(1e6 * (_megabytes("VmSize") + MOST_MEGABYTES))
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)  # its signal ends the process, even inside LAPACK
    before, start = _megabytes("VmRSS"), time.process_time()
    refused, fault = _attempt(method, option, size)
    return Cost(time.process_time() - start, _megabytes("VmHWM") - before, refused, fault)


def _attempt(method: str, option: str, size: Size) -> tuple[bool, str]:
    """Return whether the call was refused, and what went wrong if it failed in any other way."""
    try:
        call(method, option, size)
    except MemoryError:
        return False, f"over {MOST_MEGABYTES:,} MB"
    except frame_collinear.CollinError:
        return True, ""
    except Exception as error:
        return False, f"{type(error).__name__}: {error}"[:80]
    return False, ""


def _megabytes(field: str) -> float:
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1.024e-3
