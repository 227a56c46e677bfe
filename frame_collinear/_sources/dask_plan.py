"""Questions about the plan behind a Dask frame.

Dask has no public way to ask them, so all that leans on its internals is here, each with a fallback for a
release in which they have moved. A fallback may cost a pass or refuse a call. It cannot give a wrong number,
because every pass that relies on positions is also checked against the rows that the first one saw.
"""

from collections.abc import Iterator
from typing import Any

import dask
import dask.dataframe as dd

from .dask_tasks import labels

_SORTS = ("SortValuesBlockwise", "SortIndexBlockwise")
_INTERNALS_MOVED = (AttributeError, ImportError, TypeError)


def delayed_partitions(frame: Any) -> list[Any]:
    """Return the frame's partitions, cut at the same rows whichever columns have been selected.

    Dask's full optimisation joins the files of a narrow read, so two passes would be cut differently.
    """
    try:
        return list(dd.dask_expr.new_collection(_lowered(frame)).to_delayed(optimize_graph=False))
    except _INTERNALS_MOVED:
        return list(frame.to_delayed())


def share_partitions(frame: Any, series: Any) -> bool:
    """Tell whether each partition of a Dask Series holds the same rows as that of the frame."""
    if series.known_divisions and series.divisions == frame.divisions:
        return True
    try:
        return bool(dd.dask_expr._expr.are_co_aligned(frame.expr, series.expr))
    except _INTERNALS_MOVED:
        if series.npartitions != frame.npartitions:
            return False
        own, theirs = dask.compute(*([*map(dask.delayed(labels), x.to_delayed())] for x in (frame, series)))
        return all(left.equals(right) for left, right in zip(own, theirs, strict=True))


def is_shuffled(frame: Any) -> bool:
    """Tell whether rows arrive in the order in which tasks happen to finish, with no sort after that."""
    try:
        return any("Shuffle" in kind or "HashJoin" in kind for kind in _steps_since_sort(frame))
    except _INTERNALS_MOVED:
        return False  # `may_reorder` then has the order checked


def may_reorder(frame: Any) -> bool:
    """Tell whether the plan has a sort, which leaves the order of ties open, or cannot be read."""
    try:
        return any(kind in _SORTS for kind in _steps_since_sort(frame))
    except _INTERNALS_MOVED:
        return True


def _lowered(frame: Any) -> Any:
    return frame.expr.simplify().lower_completely().simplify()


def _steps_since_sort(frame: Any) -> Iterator[str]:
    """Yield the class name of each step, from the last one back to the nearest sort on each branch."""
    pending = [_lowered(frame)]
    seen = {}  # holds on to each step, so that its id stays its own
    while pending:
        step = pending.pop()
        if id(step) not in seen:
            seen[id(step)] = step
            yield (kind := type(step).__name__)
            if kind not in _SORTS:
                pending += step.dependencies()
