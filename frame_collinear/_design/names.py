"""Read the arguments that name columns, and say what is wrong with a name that is no column's."""

import difflib
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from .._errors import CollinError, listing
from .._frames import host_items, is_deferred, is_expression
from .._frames.base import Frame
from .._sources.base import Source
from .._types import Name

MAX_CLUSTERS = 2  # errors can be clustered in one way or in two
_COMPARED_CHARACTERS = 200  # of a wrong name, since difflib's time grows with the square of the length
_ONE_COLUMN = ("weights", "groups", "time")  # the arguments that take no list


def is_label(value: Any) -> bool:
    """Whether an argument can be the name of a column, as opposed to holding values."""
    holds_values = hasattr(value, "__len__") and not isinstance(value, str | bytes | tuple)
    return isinstance(value, Hashable) and not holds_values and not is_expression(value)


def unknown(frame: Frame, name: Name) -> str:
    """The end of a sentence about a name that is no column's, with the closest one that is."""
    folded = {str(column).strip().casefold(): column for column in frame.names}
    close = difflib.get_close_matches(str(name).strip().casefold()[:_COMPARED_CHARACTERS], folded, n=1)
    guess = f" Did you mean {folded[close[0]]!r}?" if close else ""
    return f"no column {name!r}.{guess} The columns are {listing(frame.names, 12)}."


def known(frame: Frame, name: Name, argument: str, *, key: bool = False) -> Name:
    """Return the name if the frame has such a column. A `key` may also be a level of the frame's index."""

    def exists(name: Name) -> bool:
        return name in frame.places or (key and name in frame.index_names)

    if exists(name):
        return name
    if isinstance(name, str) and argument not in _ONE_COLUMN:
        parts = [part.strip() for part in re.split("[+,]", name.removeprefix("~"))]
        if all(map(exists, parts)):  # as in fixest's cluster = ~state + year
            raise CollinError(
                f"{argument}: there is no column {name!r}. Give the names as a list: {argument}={parts}."
            )
    raise CollinError(f"{argument}: there is {unknown(frame, name)}")


def name_list(source: Source, value: Any, argument: str, *, key: bool = False) -> list[Name]:
    """Turn one name, several names or a selector into a list of the frame's columns."""
    frame, selected, value = source.frame, source.expand(value), source.plain(value)
    if selected is not None or value is None:
        return selected or []
    if is_label(value) and (not isinstance(value, tuple) or value in frame.places):
        return [known(frame, value, argument, key=key)]
    if is_deferred(value) or not isinstance(value, Iterable):
        raise CollinError(
            f"{argument}= takes column names, and selectors only on a Polars frame. To use computed values, "
            "make them a column first."
        )
    names: list[Name] = []
    for item in sorted(value, key=str) if isinstance(value, set | frozenset) else host_items(value):
        if (selected := source.expand(item)) is not None:
            names += selected
        elif not is_label(item) or (isinstance(item, bool) and item not in frame.places):
            raise CollinError(
                f"{argument}= takes column names, but one is a {type(item).__name__}. To use values, make "
                "them a column first."
            )
        else:
            names.append(known(frame, item, argument, key=key))
    if twice := repeated(names):
        raise CollinError(f"{argument}= names {listing(twice)} more than once. Give each column once.")
    return names


def cluster_values(source: Source, cluster: Any) -> dict[str, Any]:
    """The parts of a `cluster=` that holds values, each under the name that messages give it.

    The result is empty if `cluster=` only names columns. In a list of two, one part may still be a name.
    """
    if isinstance(cluster, list | tuple) and len(cluster) <= MAX_CLUSTERS:
        if any(_holds_values(source, part) for part in cluster):
            return {f"cluster[{i}]": part for i, part in enumerate(cluster)}
        return {}
    return {"cluster": cluster} if _holds_values(source, cluster) else {}


def _holds_values(source: Source, value: Any) -> bool:
    """Whether an argument that may name a few columns has a value for each row instead."""
    if is_expression(value):
        return not value.meta.is_column_selection()
    if is_deferred(value):
        return True
    if is_label(value) or not hasattr(value, "__len__") or len(value) <= MAX_CLUSTERS:
        return False
    if isinstance(value, list | set):  # a few names, or else values, whose length is then checked
        return not all(is_label(item) and item in source.frame.places for item in value)
    return True


def repeated(names: Sequence[Name]) -> list[Name]:
    """The names that occur more than once."""
    if len(set(names)) == len(names):
        return []
    return [name for name, count in Counter(names).items() if count > 1]


def refuse_duplicates(frame: Frame, used: Sequence[Name]) -> None:
    """Refuse a frame in which a name that the call uses stands for two columns."""
    if len(frame.places) == len(frame.names):  # this spares a wide frame the search
        return
    if twice := [name for name in repeated(frame.names) if name in used]:
        raise CollinError(f"The frame has duplicate columns called {listing(twice)}. Rename or drop them.")
