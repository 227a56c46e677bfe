"""Single rows that decide the diagnosis: a row of totals, and a row that hides or creates a dependency."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from .._core.linalg import condition, lengths
from .._diagnostics.near_groups import crowded
from .._diagnostics.units import zero_one
from .._kernels.influence import condition_without
from .._kernels.leverage import Scores
from .._types import Name
from .._wording import figure, names, verb
from .exact import SEVEN_DIGITS_VIF
from .finding import Evidence, Finding
from .near import find_groups
from .sample_fits import unexplained

CHANCE = 1e-3  # that any row of normal data has a leverage as large as one that is examined
MOST_ROWS, FEW_ROWS = 2, 3  # the findings that are reported, and the rows that one of them may name
MOST_TERMS = 100  # with more, a search takes tenths of a second
ROUNDING = 1e-9
# A value is wild if it lies this many times as far from the median as any other. Even in a long tail,
# such as that of incomes, the largest value is seldom ten times the next.
WILD, LEAST_ROWS = 30.0, 20


def total_row(evidence: Evidence) -> Iterator[Finding]:
    """Report a row of totals, which the first pass has found."""
    if evidence.totals:
        terms = evidence.problem.terms
        columns = terms.sources(*(name for name in terms.columns if terms.is_numeric(name)))
        what = f"{names(evidence.totals)} holds the totals of the other rows"
        detail = "It makes all columns look dependent, and decides every fit."
        yield Finding("total_row", True, columns, f"Row {what}.", detail, brief=f"row {what}")


def influential_row(evidence: Evidence) -> Iterator[Finding]:
    """Report the rows that should be checked before the diagnosis is believed."""
    yield from evidence.once(find_influential)


def find_influential(evidence: Evidence) -> list[Finding]:
    """Find the rows that hide or create a dependency, or else one with a wild value."""
    return (
        []
        if evidence.totals
        else list(_deciding_rows(evidence)) or list(wild_value(evidence)) or list(_outlying_rows(evidence))
    )


def is_cheap_to_search(evidence: Evidence) -> bool:
    """Whether each model of a recipe is searched for such rows. In a large one, one row seldom decides."""
    return evidence.sample.is_whole and evidence.problem.size <= MOST_TERMS


def in_doubt(evidence: Evidence) -> set[Name]:
    """The columns whose dependence may be the work of one row, and so is no reason to change them."""
    if not is_cheap_to_search(evidence):
        return set()
    found = [each for each in evidence.once(find_influential) if each.makes_dependence]
    suspects = {name for each in found for name in each.columns}
    groups = (group.columns for group in evidence.once(find_groups)) if suspects else ()
    return suspects.union(*(columns for columns in groups if not suspects.isdisjoint(columns)))


def wild_value(evidence: Evidence) -> Iterator[Finding]:
    """Report the value that lies furthest beyond all the others of its column."""
    sample, found = evidence.sample, []
    if not sample.is_whole or sample.used.sum() < LEAST_ROWS:
        return
    for name in evidence.numeric:
        values = sample.numbers[name][sample.used]
        distances = np.abs(values - np.median(values))
        second, first = np.partition(distances, -2)[-2:]
        if first > WILD * second and np.count_nonzero(distances) >= LEAST_ROWS / 2:
            found.append((first / second, name, int(distances.argmax())))
    if found:
        _, name, place = max(found, key=lambda each: each[0])
        values = sample.numbers[name][sample.used]
        others, (label,) = np.delete(values, place), evidence.used_rows(np.array([place]))
        what = f"{label} has a wild value of {name}"
        detail = (
            f"It is {figure(values[place])}, and the others lie between {figure(others.min())} and "
            f"{figure(others.max())}. That row alone decides the slope. Check it, and run the report again."
        )
        yield Finding(
            "influential_row",
            True,
            [name],
            f"Row {what}.",
            detail,
            brief=f"row {what} (check it)",
            makes_dependence=True,
        )


def _outlying_rows(evidence: Evidence) -> Iterator[Finding]:
    """Report a group that is over the limit only because of the most extreme values of its worst column."""
    problem, sample, limit = evidence.problem, evidence.sample, evidence.thresholds.max_vif
    if (
        not is_cheap_to_search(evidence)
        or crowded(problem)
        or problem.transform.absorbed
        or problem.setting.family
    ):
        return
    values, terms = sample.terms[problem.x.slots][:, sample.used], problem.terms
    for group in evidence.once(find_groups)[:MOST_ROWS]:
        if group.pivot_terms > 1 or not problem.full_rank or values.shape[1] < LEAST_ROWS:
            continue
        place = terms.starts[terms.columns.index(group.pivot[0])]
        distances = np.abs(values[place] - np.median(values[place]))
        far = np.argsort(-distances)
        for count in range(1, min(FEW_ROWS, values.shape[1] // LEAST_ROWS) + 1):
            rest = values[:, far[count:]]
            vif = rest[place].var() / unexplained(rest[place], np.delete(rest, place, axis=0)).var()
            if (
                vif < min(0.6 * limit, group.vifs[group.pivot[0]] / 2)
                and distances[far[count - 1]] > 4 * rest[place].std()
            ):
                rows = evidence.used_rows(far[:count])
                what = f"{names(rows)} {verb(rows, 'creates', 'create')} a near dependency"
                noun, them = verb(rows, "row", "rows"), verb(rows, "it", "them")
                yield Finding(
                    "influential_row",
                    True,
                    terms.sources(*group.columns),
                    f"{noun.capitalize()} {what} of {names(group.columns, 5)}.",
                    f"Without {them} the VIF of {group.pivot[0]} is {figure(vif)}. Check {them} for errors.",
                    brief=f"{noun} {what} (check {them})",
                    makes_dependence=count == 1,
                )
                return


def _deciding_rows(evidence: Evidence) -> Iterator[Finding]:
    """Report rows whose deletion halves or doubles the centred condition number and a VIF over the limit."""
    problem = evidence.problem
    rank = problem.x.rank.value
    if crowded(problem) or rank < 2 or problem.residual_df < 2:
        return
    # Deleting a row of leverage h changes the condition number by a factor of at most 1 / (1 - h), so only
    # rows with h over a half count. For normal data 1 - h has a beta distribution.
    unusual = min(special.betaincinv(problem.residual_df / 2, rank / 2, CHANCE / problem.rows), 0.5)
    leading = evidence.leading()
    found = [
        _effect_of(evidence, Scores(*(part[..., i : i + 1] for part in leading.scores)), leading.labels[i])
        for i in np.flatnonzero(leading.scores.squares[-1] < unusual).tolist()
    ]
    yield from [each for each in found if each is not None][:MOST_ROWS]


def _effect_of(evidence: Evidence, row: Scores, label: object) -> Finding | None:
    """Downdate the VIFs by one row, with the formula of Sherman and Morrison."""
    problem, limit = evidence.problem, evidence.thresholds.max_vif
    basis, terms, rank = problem.x.basis, problem.terms, problem.x.rank.value
    beside_mean = 1.0 - row.squares[0, 0] if problem.x.centred else 1.0
    if beside_mean < ROUNDING:
        return None
    scores = row.values[-1 - rank : -1, 0] / np.sqrt(beside_mean)
    complement = row.squares[-1, 0] / beside_mean  # one less the leverage among the centred columns
    pull = basis.inverse @ scores
    variance_left = np.maximum(1.0 - np.square(scores @ basis.triangle), 0.0)
    before = np.square(lengths(basis.inverse.T))
    after = (before + pull * pull / (complement + 1e-300)) * variance_left

    is_concerned = ~zero_one(problem)[basis.independent] & (variance_left > ROUNDING)
    is_concerned &= np.abs(pull) > 1e-6 * np.abs(pull).max()
    rises, falls = (
        is_concerned & (high > limit) & (high > 2 * low) for high, low in ((after, before), (before, after))
    )
    # A row of leverage 1 always leaves some column without a VIF. It takes two for a dependency.
    least = 2 if complement == 0 else 1
    if max(rises.sum(), falls.sum()) < least:
        return None
    ratio = condition_without(row, basis.triangle)[0] / condition(basis.triangle)
    hides = ratio >= 2
    moved = rises if hides else falls
    if 0.5 < ratio < 2 or moved.sum() < least:
        return None

    worst = np.where(moved, np.maximum(after, before), 0.0).argmax()
    if before[worst] > SEVEN_DIGITS_VIF and (
        not complement or after[worst] > SEVEN_DIGITS_VIF
    ):  # only the rounding differs
        return None
    columns = [terms.columns[i] for i in np.unique(terms.owners[basis.independent[moved]])]
    # A dependency that is there with and without the row is only changed by it.
    if min(before[worst], after[worst]) > limit and complement:
        does = "weakens" if hides else "tightens"
    else:
        does = "hides" if hides else "creates"
    (row_name,) = evidence.row_names([label])
    what = f"{row_name} {does} {'a near' if complement else 'an exact'} dependency"
    detail = "Check that row for errors."
    if complement:
        detail = f"Without it the VIF goes from {figure(before[worst])} to {figure(after[worst])}. {detail}"
    headline, brief = f"Row {what} of {names(columns, 5)}.", f"row {what} (check it)"
    return Finding(
        "influential_row",
        True,
        terms.sources(*columns),
        headline,
        detail,
        size=abs(np.log(ratio)),
        brief=brief,
        makes_dependence=does == "creates",
    )
