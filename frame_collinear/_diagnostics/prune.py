"""Which columns to drop. Everything here works on columns sorted by name, so their order cannot matter.

First go the columns that cost no rank, then those over the limit. Last, each is offered its place again.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from .._core.equations import constant_spanned_by
from .._core.problem import Problem
from .._errors import CollinError, listing
from .._passes import Steps
from .._table import Table, TextLists, Texts
from .._types import Floats, Ints, Name
from .aliasing import aliased_sets, describe_level, last_best, redundant, shared_levels
from .remnant import unconfirmed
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
        """How much each column is wanted."""
        ranks = {name: len(self.order) - i for i, name in enumerate(self.order)}
        return np.array([np.inf if name in self.keep else ranks.get(name, 0.0) for name in names])

    @property
    def limit(self) -> float:
        return float(np.log(self.max_vif)) + 1e-12


def dropped(problem: Problem, rules: Rules) -> Steps[list[Name]]:
    """The columns that `prune` drops, in order."""
    return (yield from _pruned(problem, rules))[1]


def _pruned(problem: Problem, rules: Rules) -> Steps[tuple[Problem, list[Name]]]:
    problem = problem.conventional
    if spanning := constant_spanned_by(problem):  # they are the intercept
        problem, rules = (
            _without(problem.with_intercept(), spanning[-1:]),
            rules._replace(keep={*rules.keep, *spanning}),
        )
    names = problem.terms.columns
    order = sorted(range(len(names)), key=lambda i: (str(names[i]), repr(names[i])))
    problem = problem.select(order, problem.target if rules.by_target else None)
    _check_kept(_without(problem, [name for name in names if name not in rules.keep]), rules)
    if not problem.size:
        return problem, []
    drops, exact = (
        _forward_only(problem, rules) if problem.wide and not problem.residual_df else _drops(problem, rules)
    )
    if spared := (yield from unconfirmed(problem, drops, exact, rules.max_vif)):
        audit = problem.factor.audit
        problem.warn(
            f"Kept {listing(spared)}: only the {audit.used:,} complete rows of "
            f"{audit.used + audit.dropped:,} make {'it' if len(spared) == 1 else 'them'} look redundant. "
            "Fill the gaps, or leave out the columns that have most, and prune again."
        )
    gone = [name for some in drops for name in some]
    if not problem.full_rank and (left := _without(problem, gone)).size:
        for members in aliased_sets(left)[:3]:
            shared = shared_levels(left, members)
            level = (
                f" The level {describe_level(shared[0])} has the same rows in "
                f"{listing(each.column for each in shared[0])}."
                if shared
                else ""
            )
            problem.warn(
                f"Kept {listing(left.terms.columns[i] for i in members)}, which depend on one another "
                f"exactly, since each also adds something of its own.{level} Merge such a level into "
                "another in all but one column."
            )
    return problem, [name for name in gone if name not in spared]


def _without(problem: Problem, names: Collection[Name]) -> Problem:
    unwanted = set(names)
    kept = [i for i, name in enumerate(problem.terms.columns) if name not in unwanted]
    return problem.select(kept, problem.target) if unwanted else problem


def _check_kept(kept: Problem, rules: Rules) -> None:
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
    own = rules.standing(units.problem.terms.columns)
    return np.array([own[members].max() for members in units.columns])


def _wanted_first(forward: Forward, units: Units, standing: Floats) -> list[int]:
    """Offer the kept and the preferred units, best first. Gives the refused."""
    wanted = np.argsort(-standing, kind="stable")[: (standing > 0).sum()].tolist()
    return [
        unit for unit in wanted if not forward.add(units.terms[unit], force=bool(np.isinf(standing[unit])))
    ]


def _forward_only(problem: Problem, rules: Rules) -> tuple[list[list[Name]], set[Name]]:
    """With more terms than rows every column is redundant, so there is no worst one to start from."""
    units, forward = Units(problem), Forward(problem.x.unit, problem.x.tolerance, rules.limit)
    standing = _standing(units, rules)
    refused = _wanted_first(forward, units, standing)
    for level in (0, -1):
        refused = forward.pivoted(units, np.flatnonzero(standing == level).tolist()) + refused
    return [units.names(unit) for unit in refused], set()


def _start(problem: Problem, units: Units, places: Ints, rules: Rules) -> Forward:
    """With the aliased units in it, whose terms have these `places`: they explain others, and have no VIF."""
    forward, terms = (
        Forward(problem.x.unit, problem.x.tolerance, rules.limit),
        units.problem.x.basis.independent,
    )
    if len(terms := terms[units.aliased[units.owners[terms]]]):
        forward.add(places[terms], force=True, measured=False)
    return forward


def _drops(problem: Problem, rules: Rules) -> tuple[list[list[Name]], set[Name]]:
    """The sets of columns to drop in order, and those of them that cost no rank."""
    rest, drops, exact = problem, list[list[Name]](), set[Name]()
    while True:
        free = [rest.terms.columns[i] for i in redundant(rest, rules.standing(rest.terms.columns))]
        rest, drops, exact = _without(rest, free), drops + [[name] for name in free], exact | set(free)
        if not rest.size:
            return drops, exact
        units = Units(rest)
        over = _inflated(units, rules) or _nearly_repeated(units, rules)
        if not over:
            return _after_return(problem, units, drops, rules) if len(drops) > len(exact) else drops, exact
        drops += [units.names(unit) for unit in over]
        rest = _without(rest, units.names(*over))


def _inflated(units: Units, rules: Rules) -> list[int]:
    """Units to drop so that all that are not aliased are within the limit."""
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
            unit = last_best(np.where(over & (standing == standing[over & free].min()), state.logs, -np.inf))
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
    """An aliased unit whose own part is over the limit as well."""
    if not units.aliased.any():
        return []
    standing, logs = _standing(units, rules), np.log(units.vifs)
    over = units.aliased & (logs > rules.limit) & np.isfinite(standing)
    return (
        [last_best(np.where(over & (standing == standing[over].min()), logs, -np.inf))] if over.any() else []
    )


def _after_return(problem: Problem, left: Units, drops: list[list[Name]], rules: Rules) -> list[list[Name]]:
    """The drops that cannot be undone. Taking one back only raises VIFs, so one offer each is enough."""
    terms, places = problem.terms, {name: i for i, name in enumerate(problem.terms.columns)}
    own = terms.of(*(places[name] for name in left.problem.terms.columns))
    forward = _start(problem, left, own, rules)
    for unit in np.flatnonzero(~left.aliased).tolist():
        forward.add(own[left.terms[unit]], force=True)
    offered = sorted(drops, key=lambda names: rules.standing(names).max())[::-1]
    back = {names[0] for names in offered if forward.add(terms.of(*map(places.__getitem__, names)))}
    return [names for names in drops if names[0] not in back]


def step_table(problem: Problem, rules: Rules) -> Steps[Table]:
    """The result of `prune_steps`: the drops are played again, the exactly dependent ones first."""
    problem, gone = yield from _pruned(problem, rules)
    places = {name: i for i, name in enumerate(problem.terms.columns)}
    last = [places.pop(name) for name in gone]
    problem = problem.select([*places.values(), *last[::-1]])
    steps: list[tuple[Name, float, list[Name], float]] = []  # with the largest VIF before each
    if gone and not problem.full_rank:
        basis, terms = problem.x.basis, problem.terms
        pivots, owners = terms.owners[basis.dependent], terms.owners[basis.independent]
        for column in np.unique(pivots[pivots >= len(places)])[::-1].tolist():
            others = np.unique(owners[basis.coefficients[:, pivots == column].any(axis=1)])
            steps.append(
                (terms.columns[column], np.inf, [terms.columns[i] for i in others if i != column], np.inf)
            )
        problem = _without(problem, [name for name, *_ in steps])
    worst = np.nan
    if gone and problem.size:
        units = Units(problem)
        state, floor = Backward(units), np.inf if units.aliased.any() else -np.inf
        for unit in reversed(range(len(units))):
            if units.columns[unit][0] >= len(places):
                partners = [name for other in state.partners(unit) for name in units.names(other)]
                before = np.exp(max(state.logs.max(), floor))
                steps += [(name, np.exp(state.logs[unit]), partners, before) for name in units.names(unit)]
                state.drop(unit)
        worst = np.exp(max(state.logs.max(), floor))
    return Table(
        {"step": np.arange(1, len(steps) + 1)},
        {
            "dropped": Texts(step[0] for step in steps),
            "vif": np.array([step[1] for step in steps], dtype=float),
            "explained_by": TextLists(step[2] for step in steps),
            "max_vif_after": np.array([*(step[3] for step in steps), worst][1:], dtype=float),
        },
    )
