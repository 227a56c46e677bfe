"""Split a model's R² among its terms, or among sets of them, by Shapley's rule (the LMG measure)."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress, islice, product

import numpy as np

from .._core.equations import too_wide
from .._core.linalg import lengths
from .._core.problem import Problem
from .._core.target import Target
from .._diagnostics.wide import copies
from .._errors import CollinError, listing
from .._kernels.factor import triangular
from .._progress import Progress
from .._table import Table, Texts
from .._types import Floats, Ints, Name
from . import shapley
from .sets import added_directions, terms_of_set

MOST_EXACT = 20  # players, which have a million subsets
MOST_REFITTED = 7  # players of a singular design whose subsets are each fitted, in under a tenth of a second
MOST_EXACT_SECONDS = 120.0  # many wide categoricals can make even those subsets take hours
LARGEST_SE = 0.001  # sampling ends when every share is known to a tenth of a percentage point
LEAST_ORDERS = 128  # with fewer, the standard errors are themselves too uncertain to stop by
ROUNDING = 0.04  # of a term's tolerance, which is its rounding with the margin that the rank decision needs


def importance(problem: Problem, sets: Mapping[Name, list[Name]], seed: int, progress: Progress) -> Table:
    """The table of `importance`."""
    problem = problem.conventional
    players = _players(problem, sets)
    if not problem.y.varies:
        raise CollinError("The target is constant, so there is no R² to split. Check y.")
    if problem.wide and not problem.residual_df:
        problem.warn(
            f"{too_wide(problem)}, so R² is 1 whatever the target, and the shares are partly chance. "
            "Choose fewer columns."
        )
    root, terms = _full_rank_root(problem), list(players.values())
    widths = np.array([len(own) for own in terms])
    order = np.argsort(-widths, kind="stable")
    exact = len(terms) <= MOST_EXACT
    if exact and shapley.exact_seconds(widths[order]) > MOST_EXACT_SECONDS:
        exact = False
        problem.warn(
            f"With {problem.size:,} terms in {len(terms)} sets the exact shares would take too long, so they "
            "were sampled, and r2_se gives their error. For exact shares, join some columns with sets=."
        )
    if not problem.full_rank and len(terms) <= MOST_REFITTED and problem.is_small:
        subsets = (compress(terms, chosen[::-1]) for chosen in product((False, True), repeat=len(terms)))
        shares = shapley.shares_of(np.array([_r2_of(problem, *subset) for subset in subsets]))
        errors = np.zeros_like(shares)
    elif exact:
        progress.stage("splitting R²", 2 ** len(terms), "subsets")
        widest_first = triangular(root[:, np.concatenate([*(terms[i] for i in order), [-1]])])
        shares = shapley.exact_shares(widest_first, widths[order], progress.advance)[np.argsort(order)]
        errors = np.zeros_like(shares)
    else:
        shares, errors = _sample(problem, root, terms, seed, progress)

    target = problem.y.projection[0]
    if not problem.full_rank and shares.any():  # give back the little that the penalty of the root has cost
        shares *= (target @ target) / shares.sum()
    alone = [_r2_of(problem, own) for own in terms]
    last = [np.square(target @ added_directions(problem, own).axes).sum() for own in terms]
    columns: dict[Name, Floats] = {
        "r2": shares,
        "r2_se": errors,
        "r2_alone": np.array(alone),
        "r2_last": np.array(last),
    }
    return Table({"term": Texts(players)}, columns)


def _r2_of(problem: Problem, *players: Ints) -> float:
    """The R² of some players by themselves, with its own decision on their rank."""
    if not players:
        return 0.0
    x, places = problem.x, np.sort(np.concatenate(players))
    part = replace(x, slots=x.slots[places], bias=x.bias[places], memo={})
    return float(np.square(Target(part, problem.target, problem.residual_df).projection[0]).sum())


def _players(problem: Problem, sets: Mapping[Name, list[Name]]) -> dict[Name, Ints]:
    """The terms of each set, and then of each column that is in none, so that the shares add up to R²."""
    terms = problem.terms
    players = {name: terms_of_set(problem, name, members) for name, members in sets.items()}
    uses = np.zeros(problem.size, dtype=int)
    for own in players.values():
        uses[own] += 1
    if (uses > 1).any():
        shared = dict.fromkeys(terms.columns[i] for i in terms.owners[uses > 1])
        raise CollinError(
            f"sets= has {listing(shared)} in more than one set, but R² can only be split among sets that do "
            "not overlap. Put each column in one set."
        )
    for i, name in enumerate(terms.columns):
        own = terms.of(i)
        own = own[uses[own] == 0]
        if len(own) and name in players:
            raise CollinError(f"The set {name!r} has the name of a column outside it. Rename the set.")
        if len(own):
            players[name] = own
    return players


def _full_rank_root(problem: Problem) -> Floats:
    """A root of the terms with the target beside it, as `shapley` needs it.

    A term that others repeat exactly must add nothing once they are in the model. Deciding the rank of a
    million subsets would be slow and fragile, so the terms of exact dependencies get a tiny ridge penalty
    instead. With a penalty of d², rounding of size e can explain about (e / d)² of the target, and a true
    direction of length s loses about (d / s)² of what it explains. So d = sqrt(e s), and both errors are
    e / s, which is the accuracy of the data themselves.
    """
    x, target = problem.x, problem.y.projection[0]
    basis = x.basis
    if problem.full_rank:
        return np.column_stack([basis.triangle, target])
    # A direction is short if the independent terms nearly cancel, or if a term is a tiny part of an equation.
    inflation = lengths(basis.inverse[basis.involved[basis.independent]].T).max(initial=1.0)
    shortest = np.abs(basis.coefficients[basis.coefficients != 0]).min(initial=1 / inflation)
    penalty = np.eye(problem.size, problem.size + 1) * np.sqrt(ROUNDING * x.tolerance * shortest)[:, None]
    rows = np.column_stack([basis.triangle @ basis.expansion(), target])
    return triangular(np.vstack([rows, penalty[basis.involved]]))[: problem.size]


def _sample(
    problem: Problem, root: Floats, players: list[Ints], seed: int, progress: Progress
) -> tuple[Floats, Floats]:
    """The shares and their standard errors, from as many random orders as it takes to make those small.

    The estimates of one order need not add up to R², so their means are rescaled. The standard error is that
    of a ratio of means: it comes from each estimate less its share of the order's total.
    """
    r2 = np.square(root[:, -1]).sum()
    if not r2:
        return np.zeros(len(players)), np.zeros(len(players))
    player_of = {int(own[0]): i for i, own in enumerate(players) if len(own) == 1}
    twins = [[player_of[term] for term in terms if term in player_of] for terms in copies(problem)]
    estimates = shapley.sampled_shares(root, players, np.random.default_rng(seed))
    drawn: list[Floats] = []
    wanted = LEAST_ORDERS
    while True:
        progress.stage("sampling orders", wanted - len(drawn), "orders")
        for estimate in islice(estimates, wanted - len(drawn)):
            for same in filter(None, twins):  # copies of a column have the same share
                estimate[same] = estimate[same].mean()
            drawn.append(estimate)
            progress.advance()
        sample = np.array(drawn)
        totals = sample.sum(axis=1)
        fractions = sample.mean(axis=0) / totals.mean()
        spread = (sample - np.outer(totals, fractions)).std(axis=0, ddof=1) * r2 / totals.mean()
        errors = spread / np.sqrt(len(drawn))
        if errors.max() < LARGEST_SE:
            return r2 * fractions, errors
        # Errors fall with the root of the count. With a tenth more, the next round is probably the last.
        wanted = int(1.1 * len(drawn) * (errors.max() / LARGEST_SE) ** 2)
