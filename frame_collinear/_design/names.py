"""Arguments that name columns."""

import difflib
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from .._errors import CollinError, listing
from .._frames import is_instance
from .._frames.base import Frame
from .._sources.base import Source
from .._types import Name

MAX_CLUSTERS = 2  # errors can be clustered in one way or in two


def is_label(value: Any) -> bool:
    """Whether an argument names a column, as opposed to holding values."""
    holds_values = hasattr(value, "__len__") and not isinstance(value, str | bytes | tuple)
    return isinstance(value, Hashable) and not holds_values and not is_instance(value, "polars", "Expr")


def unknown(frame: Frame, name: Name) -> str:
    """What to say of a name that is no column's."""
    folded = {str(column).strip().casefold(): column for column in frame.names}
    close = difflib.get_close_matches(str(name).strip().casefold()[:200], folded, n=1)
    guess = f" Did you mean {folded[close[0]]!r}?" if close else ""
    return f"no column {name!r}.{guess} The columns are {listing(frame.names, 12)}."


def known(frame: Frame, name: Name, argument: str, *, key: bool = False) -> Name:
    """The name, if the frame has such a column or, for a `key`, such a level of its index."""
    if name in frame.places or (key and name in frame.index_names):
        return name
    parts = [part.strip() for part in re.split("[+,]", name)] if isinstance(name, str) else []
    takes_several = argument not in ("weights", "groups", "time")
    if takes_several and parts and all(part in frame.places or part in frame.index_names for part in parts):
        raise CollinError(
            f"{argument}: there is no column {name!r}. For several columns, give a list: {argument}={parts}."
        )
    raise CollinError(f"{argument}: there is {unknown(frame, name)}")


def cluster_values(source: Source, cluster: Any) -> dict[str, Any]:
    """The parts of a `cluster=` that holds values, each by the name that messages call it.

    The result is empty if `cluster=` only names columns. In a list of two, one part may still be a name.
    """
    if isinstance(cluster, list | tuple) and len(cluster) <= MAX_CLUSTERS:
        if any(_holds_values(source, part) for part in cluster):
            return {f"cluster[{i}]": part for i, part in enumerate(cluster)}
        return {}
    return {"cluster": cluster} if _holds_values(source, cluster) else {}


def _holds_values(source: Source, value: Any) -> bool:
    """Whether an argument that may name a few columns has a value for each row instead."""
    if is_instance(value, "polars", "Expr"):
        return not value.meta.is_column_selection()
    if hasattr(value, "__dask_graph__"):
        return True
    if is_label(value) or not hasattr(value, "__len__") or len(value) <= MAX_CLUSTERS:
        return False
    return not isinstance(value, list | set) or len(value) == source.count()


def name_list(source: Source, value: Any, argument: str, *, key: bool = False) -> list[Name]:
    """One name, several, or a selector, as a list of the frame's columns."""
    frame, names, value = source.frame, source.expand(value), source.plain(value)
    if names is not None or value is None:
        return names or []
    if is_label(value) and (not isinstance(value, tuple) or value in frame.places):
        return [known(frame, value, argument, key=key)]
    computed = is_instance(value, "polars", "Expr") or hasattr(value, "__dask_graph__")
    if computed or not isinstance(value, Iterable):
        raise CollinError(
            f"{argument}= takes column names, and selectors only on a Polars frame. To use computed values, "
            "make them a column first."
        )
    items: Any = sorted(value, key=str) if isinstance(value, set | frozenset) else value
    items = items.to_pandas() if type(items).__module__.startswith("cudf") else items
    names = []
    for item in items.tolist() if hasattr(items, "tolist") else items:
        picked = source.expand(item)
        if picked is None and (not is_label(item) or (isinstance(item, bool) and item not in frame.places)):
            raise CollinError(
                f"{argument}= takes column names, but one is a {type(item).__name__}. To use values, make "
                "them a column first."
            )
        names += [known(frame, item, argument, key=key)] if picked is None else picked
    if twice := repeated(names):
        raise CollinError(f"{argument}= names {listing(twice)} more than once. Give each column once.")
    return names


def repeated(names: Sequence[Name]) -> list[Name]:
    """The names that occur more than once."""
    return (
        [] if len(set(names)) == len(names) else [name for name, count in Counter(names).items() if count > 1]
    )


def refuse_duplicates(frame: Frame, used: Sequence[Name]) -> None:
    """Refuse a frame in which a used name stands for two columns."""
    if len(frame.places) == len(frame.names):  # spares a wide frame the search
        return
    if twice := [name for name in repeated(frame.names) if name in used]:
        raise CollinError(f"The frame has duplicate columns called {listing(twice)}. Rename or drop them.")
