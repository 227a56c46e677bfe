"""Shapley shares of R², beside the ls-spa package, and the cost of a model's later calls."""

from functools import partial
from importlib.util import find_spec

from .measure import LIBRARIES, Results, against_gram, calls, frames, generate, race, ratios

ACCURACY = 0.001  # what `importance` samples to


def shares(results: Results):
    """Exact shares of 20 terms, sampled shares of 100, and contrasts and joint tests from a kept factor."""
    importance = {"importance": {"y": "y"}}
    times = race(calls(frames(*generate(10_000, 20)), importance))
    seconds = [times["importance", library] for library in LIBRARIES]
    results.add("10,000 x 20: exact `importance`, in seconds", *seconds, most=0.5)

    x, y = generate(100_000, 100)
    data = frames(x, y)
    models = {library: frame.collin.model("y") for library, frame in data.items()}
    later = {
        (name, library): getattr(model, name)
        for library, model in models.items()
        for name in ("contrast", "joint")
    }
    times = against_gram(x, later)
    for name in ("contrast", "joint"):
        results.add(f"100,000 x 100: a model's later `{name}` over `X.T @ X`", *ratios(times, name, "gram"))

    if find_spec("ls_spa") is None:  # it needs an older pandas, so it may be absent
        print("| 100,000 x 100: `importance` over ls-spa | not installed | | |")
        return
    from ls_spa import ls_spa

    x, y = x - x.mean(axis=0), y - y.mean()  # it fits no intercept
    # Its own tolerance bounds the length of the vector of errors, so the same error in each of 100 shares is
    # ten times as large. That is also its default.
    peer = partial(ls_spa, x, x, y, y, tolerance=10 * ACCURACY)
    times = race({"ls-spa": peer, **calls(data, importance)}, 2)
    results.add("100,000 x 100: `importance` over ls-spa", *ratios(times, "importance", "ls-spa"), most=0.2)
