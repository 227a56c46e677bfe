"""Checks of the methods that drop or rescale columns.

Which of several columns goes is a convention. The checks require what the manual promises of the outcome.
"""

import re
from dataclasses import replace

import numpy as np

from ..claims import at_most, equal, require, same
from ..oracle.inflation import adjusted_vifs
from ..oracle.likelihood import at_maximum
from ..oracle.ridge import divisors


def _without(dense, dropped):
    return dense.with_columns([j for j, term in enumerate(dense.owners) if term not in dropped])


def _largest_vif(dense):
    return max(adjusted_vifs(dense).values(), default=np.nan)


def _outcome(dense, dropped, max_vif, keep, warnings):
    """The limit holds, unless a warning says that it does not, and no dropped column could come back."""
    require(not set(dropped) & set(keep), f"dropped {dropped}, although {keep} should stay")
    if not dense.z.size and dense.with_intercept().span.rank == dense.span.rank:
        return  # some columns add up to an intercept, and prune then judges the others beside that
    left = _without(dense, dropped)
    if left.names and not any(re.search("Kept|need care", text) for text in warnings):
        yield at_most("the largest VIF that is left", _largest_vif(left), max_vif)
        require(not left.involved.any(), "an exact dependency is left")
    for name in dropped:
        back = _without(dense, set(dropped) - {name})
        if not back.involved.any():
            yield at_most(f"the limit, if {name} came back", max_vif, _largest_vif(back))


def prune(dense, result, max_vif=10, keep=(), **_):
    frame = dense.encoding.frame
    dropped = [name for name in frame if name not in result.frame]
    require(set(dropped) <= set(dense.owners), f"dropped {dropped}, which are not all predictors")
    same("the columns that stay", result.frame, frame.columns.drop(dropped))
    yield equal("y2", result.frame["y2"], frame["y2"])
    yield from _outcome(at_maximum(dense).conventional, dropped, max_vif, keep, result.warnings)


def prune_steps(dense, table, max_vif=10, keep=(), method="vif", **_):
    dense, warnings = at_maximum(dense).conventional, table.attrs["warnings"]
    table = table[table["dropped"].notna()]
    dropped = table["dropped"].tolist()
    yield from _outcome(dense, dropped, max_vif, keep, warnings)
    before = [adjusted_vifs(_without(dense, dropped[:step]))[name] for step, name in enumerate(dropped)]
    after = [_largest_vif(_without(dense, dropped[: step + 1])) for step in range(len(dropped))]
    yield equal("vif", table["vif"], before)
    yield equal("max_vif_after", table["max_vif_after"], after)


def standardize(dense, result, center=True, scale="std"):
    frame = dense.encoding.frame
    same("columns", result.frame, frame)
    dense = replace(dense.conventional, z=np.ones((dense.n, int(center))))
    means, scales = np.average(dense.x, axis=0, weights=dense.w) * center, divisors(dense, scale)
    for name, mean, divisor in zip(dense.names, means, scales, strict=True):
        if name in frame:
            want, got = (frame[name].to_numpy(float) - mean) / divisor, result.frame[name]
            if got.dtype == "float32":  # the result is rounded to its column's type
                got = np.where(np.abs(got - want) <= 2e-7 * np.abs(want), want, got)
            yield equal(name, got, want, unit=np.nanmedian(np.abs(want)))
    yield equal("y2", result.frame["y2"], frame["y2"])
