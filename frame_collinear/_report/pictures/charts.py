"""The kinds of chart that the page can draw. Each holds plain text and numbers, and nothing of its look."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from ..._types import Floats, Ints

MOST_ROWS = 12  # of a chart with a row for each column, so that it can be taken in at a glance
WHAT_A_VIF_IS = "A VIF is the factor by which the other columns inflate the variance of a coefficient."


class Tie(NamedTuple):
    """A line between two rows of a chart."""

    first: int
    second: int
    strength: float  # from 0 to 1


class Ties(NamedTuple):
    """Columns with lines between them, and a remark beside each."""

    names: list[str]
    ties: Sequence[Tie]
    remarks: list[str]


class Vifs(NamedTuple):
    """VIFs against their bands. NaN stands for a column that is not in the model."""

    names: list[str]
    series: dict[str, Floats]  # by label: one model's, or an earlier and then a later model's
    limit: float
    ties: Sequence[Tie] = ()


class Interval(NamedTuple):
    """A coefficient with the ends of its interval. All are NaN if there is none, and `absent` says why."""

    value: float
    low: float
    high: float
    absent: str = ""


class Coefficients(NamedTuple):
    """A coefficient for each term."""

    names: list[str]
    series: dict[str, list[Interval]]  # by label, as in `Vifs`
    reach: float  # the axis goes no further from zero than this


class Shares(NamedTuple):
    """Bars from 0 to 100%."""

    names: list[str]
    shares: Floats


class Scatter(NamedTuple):
    """A dot for each of some rows."""

    x: Floats
    y: Floats
    x_label: str
    y_label: str


class Lines(NamedTuple):
    """Some curves over the same x."""

    x: Floats
    curves: list[Floats]
    x_label: str
    y_label: str
    log_x: bool = False
    log_y: bool = False
    marked: int | None = None  # the place of a point of the first curve


class Counts(NamedTuple):
    """The number of rows that have each pair of values of two columns."""

    down: str
    across: str
    down_levels: list[str]
    across_levels: list[str]
    counts: Ints


Chart: TypeAlias = Ties | Vifs | Coefficients | Shares | Scatter | Lines | Counts


class Picture(NamedTuple):
    """A chart under a title, with a sentence or two on how to read it."""

    title: str
    caption: str
    chart: Chart


def part_shown(count: int, total: int, noun: str) -> str:
    """A sentence to add to a caption if only some of the things are drawn."""
    return f" Shown: {count:,} of {total:,} {noun}." if count < total else ""
