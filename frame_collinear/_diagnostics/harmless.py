"""Choose inflated columns to drop, as far as the fit of the target can spare them.

The choice uses generalised cross-validation, which the factor gives without reading a row. The caller then
measures what was chosen, and `Trials` helps it find the part that passes.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._core.problem import Problem
from .._types import Name
from .near_groups import saturated
from .stepwise import Backward
from .units import Units

# Two drops are equally good if their costs differ by less than a t value of 2 would make them differ,
# or by less than this share of the allowance.
EQUAL_T, EQUAL_SHARE = 2.0, 0.25
TOTAL = 1.4  # a column whose VIF is this many times that of its partners is their total
MANY_GAPS = 0.25  # as a share of the complete rows
MOST_TRIALS = 8


@dataclass(frozen=True)
class Wishes:
    """What is known about the columns besides their cost."""

    fixed: Collection[Name] = ()  # these stay
    ignored: Collection[Name] = ()  # these stay, and what they explain of another column does not count
    above: Mapping[Name, Collection[Name]] = field(default_factory=dict)  # a column stays while these do
    derived: Collection[Name] = ()
    gaps: Mapping[Name, int] = field(default_factory=dict)
    preferred: Sequence[Name] = ()  # best first


def cheap_drops(problem: Problem, max_vif: float, allowance: float, wishes: Wishes) -> list[list[Name]]:
    """Return the drops, in order, that together raise GCV by at most the share `allowance`.

    A drop is one column, or one set of dummy columns. A drop that happens to lower GCV earns no credit for
    later ones, since among many columns some always do by chance.
    """
    problem = problem.conventional
    if saturated(problem) or all(name in wishes.ignored for name in problem.terms.columns):
        return []
    search = _Search(problem, max_vif, float(np.log1p(allowance)), wishes)
    # A drop changes the costs of its partners, so the columns that were too dear get a second turn.
    if search.sweep():
        search.sweep()
    return search.drops


class _Search:
    """Backward elimination that follows both the VIFs and the cost of each drop."""

    def __init__(self, problem: Problem, max_vif: float, allowance: float, wishes: Wishes) -> None:
        columns = problem.terms.columns
        ignored = [i for i, name in enumerate(columns) if name in wishes.ignored]
        others = [i for i, name in enumerate(columns) if name not in wishes.ignored]
        self._units = Units(problem.select(others, problem.target) if ignored else problem)
        self._inflation = self._fit = Backward(self._units)
        self._in_fit = list(range(len(self._units)))  # the number of each unit in `_fit`
        if ignored:  # they come first, so that a column which they explain exactly costs nothing
            whole = Units(problem.select(ignored + others, problem.target))
            self._fit = Backward(whole)
            self._in_fit = [unit + len(ignored) for unit in self._in_fit]

        self._rss = problem.y.projection[1] if problem.target is not None else None
        self._df = problem.residual_df
        self._limit, self._wishes = np.log(max_vif) + 1e-12, wishes
        self._allowance = self._left = allowance
        self._gone: set[Name] = set()
        self.drops: list[list[Name]] = []

    def sweep(self) -> bool:
        """Relieve the inflated units, the worst first, and tell whether anything was dropped."""
        before, stuck = len(self.drops), np.zeros(len(self._units), dtype=bool)
        while (over := (self._inflation.logs > self._limit) & ~stuck).any():
            worst = int(np.where(over, self._inflation.logs, -np.inf).argmax())
            partners = self._inflation.partners(worst)
            rivals = [unit for unit in (worst, *partners) if self._may_go(unit)]
            costs = {unit: self._cost(unit) for unit in rivals}
            if affordable := {unit: cost for unit, cost in costs.items() if cost <= self._left}:
                self._drop(self._least_wanted(affordable, is_pair=len(partners) == 1))
            else:
                stuck[worst] = True
        return len(self.drops) > before

    def _may_go(self, unit: int) -> bool:
        """A unit may go if it is inflated itself, or was derived from a column that is.

        Half the limit is enough for one whose gaps cost many rows.
        """
        own, wishes = self._units.names(unit), self._wishes
        is_derived = np.isfinite(self._inflation.logs[unit]) and all(name in wishes.derived for name in own)
        is_free = all(
            name not in wishes.fixed and self._gone.issuperset(wishes.above.get(name, ())) for name in own
        )
        is_gappy = any(wishes.gaps.get(name, 0) >= MANY_GAPS * self._units.problem.rows for name in own)
        least = self._limit - np.log(2) if is_gappy else self._limit
        return is_free and bool(is_derived or self._inflation.logs[unit] > least)

    def _cost(self, unit: int) -> float:
        """The change in the logarithm of GCV, which is proportional to RSS / df²."""
        if self._rss is None:
            return 0.0
        rise = self._fit.cost(self._in_fit[unit]) / max(self._rss, 1e-20)
        return float(np.log1p(rise) - 2 * np.log1p(self._units.widths[unit] / max(self._df, 1)))

    def _least_wanted(self, costs: dict[int, float], *, is_pair: bool) -> int:
        """Choose the cheapest drop.

        Among equals the derived column goes, then the one with more gaps, a total, and the later one. Of two
        that repeat each other, the one with more terms goes before all that.
        """
        wishes, logs = self._wishes, self._inflation.logs
        if wishes.preferred:
            place = {name: i for i, name in enumerate(wishes.preferred)}
            ranks = {
                unit: min(place.get(name, len(place)) for name in self._units.names(unit)) for unit in costs
            }
            costs = {unit: cost for unit, cost in costs.items() if ranks[unit] == max(ranks.values())}
        tolerance = EQUAL_T**2 / max(self._df, 1)
        if np.isfinite(self._allowance):
            tolerance = max(tolerance, EQUAL_SHARE * self._allowance)
        equals = [unit for unit, cost in costs.items() if cost <= min(costs.values()) + tolerance]
        largest = logs[equals].max()

        def reasons(unit: int) -> tuple[float, ...]:
            own = self._units.names(unit)
            is_derived = any(name in wishes.derived for name in own)
            gaps = max(wishes.gaps.get(name, 0) for name in own)
            terms = self._units.widths[unit] if is_pair else 0
            return terms, is_derived, gaps, logs[unit] > largest - np.log(TOTAL), unit

        return max(equals, key=reasons)

    def _drop(self, unit: int) -> None:
        self._left -= max(self._cost(unit), 0.0)
        if self._rss is not None:
            self._rss += self._fit.cost(self._in_fit[unit])
        self._df += int(self._units.widths[unit])
        if self._fit is not self._inflation:
            self._fit.drop(self._in_fit[unit])
        self._inflation.drop(unit)
        self.drops.append(self._units.names(unit))
        self._gone.update(self.drops[-1])


class Trials:
    """Find a large part of some drops that passes a test, with few measurements.

    Iterate to get the columns to try, and call `accept` if they pass. The first trial is of all the drops.
    A batch that fails is cut in two, and each half is tried on top of what has passed.
    """

    def __init__(self, drops: list[list[Name]], above: Mapping[Name, Collection[Name]]) -> None:
        self._pending, self._above = [drops] if drops else [], above
        self._tried: list[Name] = []
        self.accepted: list[Name] = []

    def __iter__(self) -> Iterator[list[Name]]:
        for _ in range(MOST_TRIALS):
            if not self._pending:
                return
            batch, self._tried = self._pending.pop(), list(self.accepted)
            for columns in batch:
                if all(set(self._above.get(name, ())).issubset(self._tried) for name in columns):
                    self._tried += columns
            if len(self._tried) > len(self.accepted):
                yield self._tried
            if self.accepted is not self._tried and len(batch) > 1:
                self._pending += [batch[len(batch) // 2 :], batch[: len(batch) // 2]]

    def accept(self) -> None:
        """Record that the columns which were just tried have passed."""
        self.accepted = self._tried
