"""What a detector is given, and what it returns."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._core.problem import Problem
from .._design.messages import Reason
from .._diagnostics.leading import Leading
from .._types import Floats, Ints, Name
from .row_names import with_own_names
from .sample import Sample

T = TypeVar("T")


class Thresholds(NamedTuple):
    """What counts as a problem. The defaults are the usual ones of Belsley, Kuh and Welsch."""

    condition_index: float = 30.0
    proportion: float = 0.5
    max_vif: float = 10.0


class Finding(NamedTuple):
    """One row of `Report.findings`."""

    kind: str
    problem: bool  # otherwise it is a note
    columns: list[Name]
    headline: str
    detail: str = ""
    equation: str = ""
    size: float = 0.0  # orders the findings of one kind
    brief: str = ""  # a clause for the verdict, if a reader who stops there has to know of it
    makes_dependence: bool = False  # of a row: whether the columns may be independent without it
    is_printed: bool = True  # false if the report's opening lines already say all that there is to say

    @property
    def text(self) -> str:
        """The headline, the equation and the detail as one paragraph."""
        equation = f"{self.equation}." if self.equation else ""
        return " ".join(filter(None, [self.headline, equation, self.detail]))


@dataclass(frozen=True)
class Evidence:
    """All that is known of one model.

    The sums over all rows are in `problem`. What sums cannot show, such as the decimals of a column or the
    order of the rows, is judged on the `sample`.
    """

    problem: Problem
    sample: Sample
    thresholds: Thresholds
    target: str  # what a sentence calls it; empty if there is none
    gaps: Mapping[Name, int]  # the missing values of each column whose gaps cost rows
    totals: list[Any]  # the labels of the rows that hold the totals of the others
    row_labels: Callable[[Ints], list[Any]]  # gives the labels of the rows at some positions
    leading: Callable[[], Leading]  # fetches the rows of highest leverage
    separating: Callable[[], list[Name]]  # finds the columns that leave a likelihood without a maximum
    _known: dict[Any, Any] = field(default_factory=dict)

    def once(self, search: Callable[["Evidence"], T]) -> T:
        """Return `search(self)`, and keep it: a detector and a step of the recipe ask the same question."""
        if search not in self._known:
            self._known[search] = search(self)
        return self._known[search]

    def row_names(self, labels: list[Any]) -> list[Any]:
        """What a sentence calls the rows that have some labels."""
        sample, everything = self.sample, np.arange(len(self.sample.used))
        if not sample.is_whole or self.row_labels(everything) != everything.tolist():
            return labels
        return with_own_names(labels, sample, self.columns)

    def used_rows(self, places: Ints) -> list[Any]:
        """Name some rows, which are given by their places among those that the model uses."""
        return self.row_names(self.row_labels(np.flatnonzero(self.sample.used)[np.sort(places)]))

    @property
    def sampled_target(self) -> Floats | None:
        """The target on the rows of the sample, with NaN for those that the model does not use."""
        slot, sample = self.problem.target, self.sample
        return None if slot is None else np.where(sample.used, sample.terms[slot], np.nan)

    @property
    def columns(self) -> list[Name]:
        """The frame's columns that the predictors are made of."""
        terms = self.problem.terms
        return terms.sources(*terms.columns)

    @property
    def numeric(self) -> list[Name]:
        """The numeric columns of the frame that are predictors as they stand."""
        terms = self.problem.terms
        return [name for name in terms.columns if terms.is_column(name) and name not in terms.levels]


class LeftOut(NamedTuple):
    """The columns of the frame that are not in the model, and have no other role."""

    reasons: Mapping[Name, Reason]
    namesakes: list[list[Name]]  # sets of text columns that name the same things; the model has the first
    marked: "Marked | None" = None


class Marked(NamedTuple):
    """The gaps in columns of numbers that were read as text, because of a mark such as "?"."""

    sparse: int  # the number of those columns that are often empty
    complete: int  # the number of rows without any mark
    rows: int


def without(problem: Problem, columns: Collection[Name]) -> Problem:
    """The same rows and target, without the terms that read some of the frame's columns."""
    terms, unwanted = problem.terms, set(columns)
    kept = [i for i, name in enumerate(terms.columns) if unwanted.isdisjoint(terms.sources(name))]
    return problem if len(kept) == len(terms.columns) else problem.select(kept, problem.target)
