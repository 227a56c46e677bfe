"""Choose the columns that `prune` drops, so that no VIF stays over a limit.

First go the columns that others give exactly, and then those over the limit. Last, each dropped column is
offered its place again. The columns are sorted by name throughout, so their order in the frame cannot matter.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from .._core.equations import constant_spanned_by
from .._core.problem import Problem
from .._errors import CollinError, listing
from .._passes import Steps
from .._types import Floats, Ints, Name
from .._wording import verb
from .aliasing import aliased_sets, describe_level, last_best, redundant, shared_levels
from .lost_rows import unconfirmed
from .near_groups import saturated
from .stepwise import Backward, Forward
from .units import Units


class Rules(NamedTuple):
    """The arguments of `prune`."""

    max_vif: float
    keep: Collection[Name] = ()
    method: str = "vif"
    order: Sequence[Name] = ()  # preferred columns, best first
    by_target: bool = False

    def standing(self, names: Sequence[Name]) -> Floats:
        """How much each column is wanted: zero by default, more if preferred, and infinite if kept."""
        ranks = {name: len(self.order) - i for i, name in enumerate(self.order)}
        return np.array([np.inf if name in self.keep else ranks.get(name, 0.0) for name in names])

    @property
    def limit(self) -> float:
        """The logarithm of `max_vif`, with room for rounding."""
        return float(np.log(self.max_vif)) + 1e-12


def dropped(problem: Problem, rules: Rules) -> Steps[list[Name]]:
    """Return the columns that `prune` drops, in order."""
    problem, rules = as_pruned(problem, rules)
    _check_kept(without_columns(problem, set(problem.terms.columns).difference(rules.keep)), rules)
    if not problem.size:
        return []
    drops, exact = _forward_only(problem, rules) if saturated(problem) else _drops(problem, rules)
    if spared := (yield from unconfirmed(problem, drops, exact, rules.max_vif)):
        audit = problem.factor.audit
        problem.warn(
            f"Kept {listing(spared)}: only the {audit.used:,} complete rows of "
            f"{audit.used + audit.dropped:,} make {verb(spared, 'it', 'them')} look redundant. "
            "Fill the gaps, or leave out the columns that have most, and prune again."
        )
    gone = [name for some in drops for name in some]
    if not problem.full_rank:
        _warn_of_what_stays_tied(without_columns(problem, gone))
    return [name for name in gone if name not in spared]


def as_pruned(problem: Problem, rules: Rules) -> tuple[Problem, Rules]:
    """Put a problem into the form that pruning works on: with an intercept if it spans one, and sorted."""
    problem = problem.conventional
    if spanning := constant_spanned_by(problem):  # these columns are the intercept, and so they all stay
        problem = without_columns(problem.with_intercept(), spanning[-1:])
        rules = rules._replace(keep={*rules.keep, *spanning})
    names = problem.terms.columns
    order = sorted(range(len(names)), key=lambda i: (str(names[i]), repr(names[i])))
    return problem.select(order, problem.target if rules.by_target else None), rules


def _warn_of_what_stays_tied(left: Problem) -> None:
    for members in aliased_sets(left)[:3] if left.size else ():
        level = ""
        if shared := shared_levels(left, members):
            holders = listing(each.column for each in shared[0])
            level = f" The level {describe_level(shared[0])} has the same rows in {holders}."
        left.warn(
            f"Kept {listing(left.terms.columns[i] for i in members)}, which depend on one another "
            f"exactly, since each also adds something of its own.{level} Merge such a level into "
            "another in all but one column."
        )


def without_columns(problem: Problem, names: Collection[Name]) -> Problem:
    """The same rows and target, without some columns of the design."""
    unwanted = set(names)
    kept = [i for i, name in enumerate(problem.terms.columns) if name not in unwanted]
    return problem.select(kept, problem.target) if unwanted else problem


def _check_kept(kept: Problem, rules: Rules) -> None:
    """Refuse a `keep` whose own columns pass the limit."""
    if not kept.size:
        return
    units = Units(kept)
    if (over := np.flatnonzero((np.log(units.vifs) > rules.limit) | np.isinf(units.vifs))).size:
        raise CollinError(
            f"keep= cannot be honoured: with only the kept columns left, {listing(units.names(*over))} "
            f"would still have a VIF of up to {units.vifs.max():.4g}. Keep fewer of them"
            f"{'' if np.isinf(units.vifs.max()) else ', or raise max_vif'}."
        )


def _standing(units: Units, rules: Rules) -> Floats:
    """A set of dummies is wanted as much as the most wanted of them."""
    own = rules.standing(units.problem.terms.columns)
    return np.array([own[members].max() for members in units.columns])


def _wanted_first(forward: Forward, units: Units, standing: Floats) -> list[int]:
    """Add the kept and the preferred units, best first, and return those that the limit refuses."""
    wanted = np.argsort(-standing, kind="stable")[: (standing > 0).sum()].tolist()
    return [
        unit for unit in wanted if not forward.add(units.terms[unit], force=bool(np.isinf(standing[unit])))
    ]


def _forward_only(problem: Problem, rules: Rules) -> tuple[list[list[Name]], set[Name]]:
    """With more terms than rows every column is redundant, so there is no worst one to start from."""
    units, forward = Units(problem), Forward(problem.x.unit, problem.x.tolerance, rules.limit)
    standing = _standing(units, rules)
    refused = _wanted_first(forward, units, standing)
    refused = forward.pivoted(units, np.flatnonzero(standing == 0).tolist()) + refused
    return [units.names(unit) for unit in refused], set()


def _start(problem: Problem, units: Units, places: Ints, rules: Rules) -> Forward:
    """Start a forward selection with the units that stay in an exact dependency.

    They have no VIF to be held to the limit, but they do explain other columns. `places` gives the place in
    `problem` of each term of `units`.
    """
    forward = Forward(problem.x.unit, problem.x.tolerance, rules.limit)
    terms = units.problem.x.basis.independent
    if len(terms := terms[units.aliased[units.owners[terms]]]):
        forward.add(places[terms], force=True, measured=False)
    return forward


def _drops(problem: Problem, rules: Rules) -> tuple[list[list[Name]], set[Name]]:
    """Return the drops in order, and the columns among them that others give exactly."""
    rest, drops, exact = problem, list[list[Name]](), set[Name]()
    while True:
        free = [rest.terms.columns[i] for i in redundant(rest, rules.standing(rest.terms.columns))]
        rest = without_columns(rest, free)
        drops += [[name] for name in free]
        exact.update(free)
        if not rest.size:
            return drops, exact
        units = Units(rest)
        over = _inflated(units, rules) or _nearly_repeated(units, rules)
        if not over:
            if len(drops) > len(exact):
                drops = _after_return(problem, units, drops, rules)
            return drops, exact
        drops += [units.names(unit) for unit in over]
        rest = without_columns(rest, units.names(*over))


def _inflated(units: Units, rules: Rules) -> list[int]:
    """Choose units to drop, the worst first, until all outside exact dependencies are within the limit."""
    state, standing = Backward(units), np.where(units.aliased, np.nan, _standing(units, rules))
    if state.logs.max() <= rules.limit:
        return []
    gone: list[int] = []
    if rules.order or rules.method == "qr":
        forward = _start(units.problem, units, np.arange(units.problem.size), rules)
        gone = _wanted_first(forward, units, standing)[::-1]
        if rules.method == "qr":
            return forward.pivoted(units, np.flatnonzero(standing <= 0).tolist()) + gone
        for unit in gone:
            state.drop(unit)
    while (over := state.logs > rules.limit).any():
        free = state.active & (standing <= 0)
        if (over & free).any():
            unit = last_best(np.where(over & free, state.logs, -np.inf))
        elif free.any():  # a wanted column is relieved of what inflates it most
            unit = last_best(np.where(free, state.partials(last_best(state.logs)), -1.0))
        else:
            break
        if rules.by_target:
            rivals = sorted(other for other in {unit, *state.partners(unit)} if free[other])
            unit = rivals[last_best(-np.log([state.cost(other) + 1e-300 for other in rivals]))]
        state.drop(unit)
        gone.append(unit)
    return gone


def _nearly_repeated(units: Units, rules: Rules) -> list[int]:
    """Choose a unit of an exact dependency whose remaining part is over the limit too, if there is one."""
    if not units.aliased.any():
        return []
    standing, logs = _standing(units, rules), np.log(units.vifs)
    over = units.aliased & (logs > rules.limit) & np.isfinite(standing)
    if not over.any():
        return []
    return [last_best(np.where(over & (standing == standing[over].min()), logs, -np.inf))]


def _after_return(problem: Problem, left: Units, drops: list[list[Name]], rules: Rules) -> list[list[Name]]:
    """Offer each drop its place again, and return those that still pass the limit.

    Taking one back only raises VIFs, so one offer each is enough.
    """
    terms, places = problem.terms, {name: i for i, name in enumerate(problem.terms.columns)}
    own = terms.of(*(places[name] for name in left.problem.terms.columns))
    forward = _start(problem, left, own, rules)
    for unit in np.flatnonzero(~left.aliased).tolist():
        forward.add(own[left.terms[unit]], force=True)
    offered = sorted(drops, key=lambda names: rules.standing(names).max())[::-1]
    back = {names[0] for names in offered if forward.add(terms.of(*map(places.__getitem__, names)))}
    return [names for names in drops if names[0] not in back]
