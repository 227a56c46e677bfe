"""Checks of the methods that drop or rescale columns.

Which of several columns goes is a convention. The checks require what the manual promises of the outcome.
"""

import re
from dataclasses import replace

import numpy as np

from ..claims import at_most, equal, require, same
from ..oracle import NoAnswer
from ..oracle.inflation import adjusted_vifs
from ..oracle.likelihood import at_maximum
from ..oracle.ridge import divisors, held_out, splits
from .ridge import minimiser

COSTLY = 0.25  # the manual promises a warning if the drops raise the error by more


def _without(dense, dropped):
    return dense.with_columns([j for j, term in enumerate(dense.owners) if term not in dropped])


def _largest_vif(dense):
    return max(adjusted_vifs(dense).values(), default=np.nan)


def _hides_an_intercept(dense):
    """Whether some columns add up to a constant. `prune` then judges the others beside an intercept."""
    return not dense.z.size and dense.with_intercept().span.rank == dense.span.rank


def _error(dense):
    """The held-out error without a penalty or, if that is undetermined, with the best one."""
    if not dense.names:
        return np.nan
    refits = held_out(dense)
    error = refits.errors(0.0)[0][0]
    return refits.errors(minimiser(refits))[0][0] if np.isnan(error) else error


def _can_measure(dense):
    """Whether the oracle has the target's rows, and a least-squares error that is not refused."""
    model = dense.model
    if not dense.has_target or model.family or (model.absorb and (model.time or model.groups)):
        return False
    try:
        return bool(splits(dense))
    except NoAnswer:
        return False


def _loses_at_most(dense, dropped, share):
    if dropped and _can_measure(dense):
        after, limit = _error(_without(dense, dropped)), _error(dense) * (1 + share) + 1e-12 * dense.y.var()
        yield at_most("the error that is left", after, limit, where=np.isfinite(after + limit))


def _outcome(dense, dropped, warnings, max_vif=10, keep=(), max_loss=None, **_):
    """The limit holds, unless a warning says that it does not, and no dropped column could come back."""
    require(not set(dropped) & set(keep), f"dropped {dropped}, although {keep} should stay")
    left = _without(dense, dropped)
    if max_loss is not None:
        yield from _loses_at_most(dense, dropped, max_loss)
    if _hides_an_intercept(dense):
        return
    if left.names and not re.search("Kept|need care", "\n".join(warnings)):
        yield at_most("the largest VIF that is left", _largest_vif(left), max_vif)
        require(not left.involved.any(), "an exact dependency is left")
    for name in dropped if max_loss is None else ():
        back = _without(dense, set(dropped) - {name})
        if not back.involved.any():
            yield at_most(f"the limit, if {name} came back", max_vif, _largest_vif(back))


def prune(dense, result, **options):
    frame = dense.encoding.frame
    dropped = [name for name in frame if name not in result.frame]
    require(set(dropped) <= set(dense.owners), f"dropped {dropped}, which are not all predictors")
    same("the columns that stay", result.frame, frame.columns.drop(dropped))
    yield equal("y2", result.frame["y2"], frame["y2"])
    dense = at_maximum(dense).conventional
    yield from _outcome(dense, dropped, result.warnings, **options)
    if options.get("max_loss") is None and not any("Dropping" in text for text in result.warnings):
        yield from _loses_at_most(dense, dropped, COSTLY)


def prune_steps(dense, table, **options):
    dense, warnings = at_maximum(dense).conventional, table.attrs["warnings"]
    table = table[table["dropped"].notna()]
    dropped = table["dropped"].tolist()
    yield from _outcome(dense, dropped, warnings, **options)
    before = [adjusted_vifs(_without(dense, dropped[:step]))[name] for step, name in enumerate(dropped)]
    after = [_largest_vif(_without(dense, dropped[: step + 1])) for step in range(len(dropped))]
    if not _hides_an_intercept(dense):
        yield equal("vif", table["vif"], before)
        yield equal("max_vif_after", table["max_vif_after"], after)
    if dropped and _can_measure(dense):
        for step in {0, len(dropped) - 1}:  # each costs a refit for every row
            error = _error(_without(dense, dropped[: step + 1]))
            yield equal(f"error of step {step}", table["error"].iloc[step], error, 1e-12 * dense.y.var())


def standardize(dense, result, center=True, scale="std"):
    frame = dense.encoding.frame
    same("columns", result.frame, frame)
    # The manual lets a float32 dependency be made exact, which moves a column. See `Span.combinations`.
    usual = dense.conventional.with_intercept()
    moves = np.zeros((len(usual.labels), len(frame)))
    moves[np.ix_(usual.span.dropped, usual.used)] = usual.span.doubt * (usual.design @ usual.span.null).T
    dense = replace(dense.conventional, z=np.ones((dense.n, int(center))))
    means, scales = np.average(dense.x, axis=0, weights=dense.w) * center, divisors(dense, scale)
    for name, move, mean, divisor in zip(dense.names, moves[1:], means, scales, strict=True):
        if name in frame:
            want, got = (frame[name].to_numpy(float) - move - mean) / divisor, result.frame[name]
            if got.dtype == "float32":  # the result is rounded to its column's type
                got = np.where(np.abs(got - want) <= 2e-7 * np.abs(want), want, got)
            yield equal(name, got, want, unit=np.nanmedian(np.abs(want)))
    yield equal("y2", result.frame["y2"], frame["y2"])
