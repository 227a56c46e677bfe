"""The steps that take out what other columns already say, exactly or nearly."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, product
from typing import Any

import numpy as np

from .._core.problem import Problem
from .._core.terms import MISSING
from .._diagnostics.aliasing import SharedLevel, aliased_sets, redundant
from .._diagnostics.harmless import Trials, Wishes, cheap_drops
from .._diagnostics.lost_rows import unconfirmed
from .._diagnostics.near_groups import saturated
from .._findings.derived import bases_in_use, find_bands, find_derived
from .._findings.exact import common_shared_levels, constant_columns, find_rounded, tied_sets
from .._findings.finding import without
from .._findings.near import find_groups, inflated_without_nesting
from .._findings.nesting import find_nested, is_code_of, many_levelled
from .._types import Name
from .._wording import names, verb
from .candidate import Candidate, gcv
from .edits import Merge
from .fitting import outcome
from .step import Allowance, Step, dropping, effect

TOTAL = 1.2  # a column with this many times the spread of each of its parts is plainly their total
# If ridge saves a tenth of the error and more columns than this are inflated, they are a spectrum or the
# like. Ridge averages such columns, while picking among them by the target would only flatter the error.
SPECTRUM_COLUMNS, SPECTRUM_GAIN = 12, 0.1
SIGNIFICANT = 1.96
FLATTERY = 0.25
MOST_SETS = 4  # that are tried one by one, at the cost of a reading each
# Levels of different names that mark the same rows mean the same thing, such as "no garage", only if they
# are this common. Rarer ones tend to be different facts about the same few rows, and are left as they are.
COMMON = 0.05


def wishes_of(before: Candidate) -> Wishes:
    """What may be dropped from a candidate, and which column is to go among equals."""
    evidence = before.evidence
    terms = evidence.problem.terms
    # In a formula only a column that stands alone can leave with its own term.
    computed = [name for name in terms.columns if not terms.is_column(name)]
    return Wishes(
        fixed={*before.fixed, *computed, *terms.sources(*computed)},
        ignored=many_levelled(evidence.problem),
        above=evidence.once(bases_in_use),
        derived={*evidence.once(find_derived), *evidence.once(find_bands)},
        gaps=before.gaps,
    )


def exact(before: Candidate, allowance: Allowance) -> Iterator[Step]:
    """Drop the constants and one column of each identity."""
    wishes, problem = wishes_of(before), before.evidence.problem
    constants = [name for name in constant_columns(problem) if _may_go(name, wishes)]
    parts = [part for part in before.evidence.once(tied_sets) if _has_a_repeat(part, wishes)]
    repeats = [_repeats(part, wishes, 1) for part in parts]
    proposals = [[*constants, *chain.from_iterable(repeats)]]
    # A drop can change the error after all: one with gaps brings rows back, and any changes what ridge
    # shrinks. If the first proposal costs too much, try the columns with fewer gaps, and then each set alone.
    if not before.gaps.keys().isdisjoint(proposals[0]):
        proposals.append([*constants, *(name for part in parts for name in _repeats(part, wishes, -1))])
    proposals += [constants, *repeats[:MOST_SETS]]
    for proposal in dict.fromkeys(map(tuple, proposals)):
        columns = _confirmed(before, proposal, is_exact=True)
        if 0 < len(columns) < len(problem.terms.columns):
            columns = _with_fewer_terms(before, columns, wishes, allowance.margin)
            yield dropping(
                "exact",
                before,
                columns,
                _about_exact_drops(problem, columns, constants),
                f"drop {names(columns, 4)}",
            )


def _about_exact_drops(problem: Problem, columns: list[Name], constants: list[Name]) -> str:
    flat = [name for name in columns if name in constants]
    others = [name for name in columns if name not in constants]
    clauses = []
    if others:
        clauses.append(f"{names(others, 6)}, which {verb(others, 'repeats', 'repeat')} other columns exactly")
    if flat and problem.transform.absorbed:
        clauses.append(f"{names(flat, 4)}, which the fixed effects explain")
    elif flat:
        clauses.append(f"{names(flat, 4)}, which {verb(flat, 'does', 'do')} not vary")
    return f"Drop {', and '.join(clauses)}."


def _may_go(name: Name, wishes: Wishes) -> bool:
    return name not in wishes.fixed and not wishes.above.get(name)


def _staying(part: Problem, wishes: Wishes) -> set[Name]:
    """The columns of a tied set that may not go."""
    staying = {name for name in part.terms.columns if not _may_go(name, wishes)}
    if fine := many_levelled(part):
        # A small categorical that is redundant only beside very many levels is nested, and stays.
        rest = without(part, fine)
        tied = {rest.terms.columns[i] for own in aliased_sets(rest) for i in own} if rest.size else set()
        staying |= set(rest.terms.levels) - tied
    return staying


def _has_a_repeat(part: Problem, wishes: Wishes) -> bool:
    """A quick test, which spares the sets that only share some levels a new decision on their rank."""
    is_tied = np.minimum.reduceat(part.x.basis.involved, part.terms.starts)
    staying = _staying(part, wishes)
    return any(tied and name not in staying for name, tied in zip(part.terms.columns, is_tied, strict=True))


def _repeats(part: Problem, wishes: Wishes, by_gaps: int) -> list[Name]:
    """The columns of a tied set to drop. Of columns that tie, `redundant` drops the last."""
    place = {name: i for i, name in enumerate(part.terms.columns)}
    order = sorted(
        place, key=lambda name: (name in wishes.derived, by_gaps * wishes.gaps.get(name, 0), place[name])
    )
    staying = _staying(part, wishes)
    fixed = np.array([name in staying for name in order])
    # Unless one column is plainly the total, the order decides, among those that carry much of the identity.
    if part.size - part.x.rank.value == 1 and not part.terms.levels and len(order) > 2:
        basis, weights = part.x.basis, np.ones(part.size)
        weights[basis.independent] = -basis.coefficients[:, 0]
        spreads = {name: weights[place[name]] for name in order if name not in staying}
        if spreads and np.ptp(np.sign(weights)) > 0:
            return [_of_an_identity(spreads, wishes, by_gaps)]
    gone = redundant(part.select([place[name] for name in order]), np.zeros(len(order)), fixed)
    return [order[i] for i in gone]


def _of_an_identity(spreads: dict[Name, float], wishes: Wishes, by_gaps: int = 1) -> Name:
    """Choose the column to drop, given each one's signed share in the identity and in the model's order."""
    largest = max(spreads, key=lambda name: abs(spreads[name]))
    others = [value for name, value in spreads.items() if name != largest]
    is_total = len(others) > 1 and all(-value / spreads[largest] > 0 for value in others)
    if is_total and abs(spreads[largest]) >= TOTAL * max(map(abs, others)):
        return largest
    # Without a small part, the rest would still nearly depend on one another.
    large = [name for name in spreads if abs(spreads[name]) >= abs(spreads[largest]) / 2]
    return max(large[::-1], key=lambda name: (name in wishes.derived, by_gaps * wishes.gaps.get(name, 0)))


def _with_fewer_terms(before: Candidate, columns: list[Name], wishes: Wishes, margin: float) -> list[Name]:
    """Drop a categorical in the place of its numeric code, where the code alone predicts as well."""
    evidence, columns = before.evidence, list(columns)
    problem = evidence.problem
    if problem.target is None:
        return columns
    for part in evidence.once(tied_sets):
        labels = [name for name in part.terms.levels if _may_go(name, wishes)]
        for code, label in product(part.terms.columns, labels):
            if code not in columns or label in columns or not is_code_of(evidence, code, label):
                continue
            swapped = [label if name == code else name for name in columns]
            lossless, short = without(problem, columns), without(problem, swapped)
            # The code has to add a term of its own, or it would still repeat other columns.
            neither = without(problem, [*columns, label])
            is_own = not neither.size or short.x.rank.value > neither.x.rank.value
            if is_own and short.size < lossless.size and gcv(short) <= gcv(lossless) * (1 + margin / 2):
                columns = swapped
    return columns


def _confirmed(before: Candidate, columns: Sequence[Name], *, is_exact: bool) -> list[Name]:
    """Leave out the columns that look redundant only on the rows that other columns' gaps leave."""
    if not columns or not before.gaps:
        return list(columns)
    limit, drops = before.brief.thresholds.max_vif, [[name] for name in columns]
    exact_ones = set(columns) if is_exact else set()
    spared = before.run(lambda problem: unconfirmed(problem.conventional, drops, exact_ones, limit))
    return [name for name in columns if name not in spared]


def rounded(before: Candidate, allowance: Allowance) -> Iterator[Step]:
    """Drop one column of each identity that holds only to the printed decimals."""
    evidence, wishes = before.evidence, wishes_of(before)
    sample = evidence.sample
    for found in evidence.once(find_rounded):
        coefficients = dict(zip(found.members, [-1.0, *found.identity.coefficients], strict=True))
        spreads = {
            name: float(coefficients[name] * sample.numbers[name][sample.used].std())
            for name in evidence.numeric
            if name in coefficients and _may_go(name, wishes)
        }
        if spreads:
            name = _of_an_identity(spreads, wishes)
            others = [each for each in evidence.numeric if each in coefficients and each != name]
            text = (
                f"Drop {name}, which {names(others, 4)} {verb(others, 'gives', 'give')} to the last decimal."
            )
            yield dropping("exact", before, [name], text, f"drop {name}")


def merge(before: Candidate, allowance: Allowance) -> Iterator[Step]:
    """Merge a level that several categoricals share into another, in all but one of them."""
    merges: dict[Name, Merge] = {}
    holders: list[Name] = []
    for part in before.evidence.once(tied_sets):
        for shared in common_shared_levels(part):
            if any(each.column in merges for each in shared):
                continue  # its turn comes once those edits are made
            spellings = [each.level for each in shared]
            if shared[0].share < COMMON and len(set(spellings)) > 1:
                continue
            possible = {each.column: edit for each in shared if (edit := _merged(before, each))}
            # A column that has its own word for the level is the one that the level is about.
            holder = min(
                shared, key=lambda each: (each.column in possible, spellings.count(each.level))
            ).column
            if others := {name: edit for name, edit in possible.items() if name != holder}:
                merges |= others
                holders.append(holder)
    if not merges:
        return
    alike: dict[tuple[Any, Any], tuple[str, ...]] = {}
    for edit in merges.values():
        alike[edit.level, edit.into] = alike.get((edit.level, edit.into), ()) + edit.names
    edits = [Merge(columns, level, into) for (level, into), columns in alike.items()]
    what = "the gaps" if edits[0].level is None else repr(edits[0].level)
    what = what if len({edit.level for edit in edits}) == 1 else "the shared level"
    into = repr(edits[0].into) if len({edit.into for edit in edits}) == 1 else "another level"
    text = (
        f"Merge {what} into {into} in {names(merges, 6)}. {names(dict.fromkeys(holders), 3)} still "
        f"{verb(set(holders), 'marks', 'mark')} those rows, so nothing is lost."
    )
    yield Step("exact", list(merges), text, "merge the shared level", before.after(edits), edits)


def _merged(before: Candidate, shared: SharedLevel) -> Merge | None:
    """The edit that merges a shared level into the one that it is a case of, or else into the commonest."""
    problem, name = before.evidence.problem, shared.column
    terms, levels = problem.terms, problem.terms.levels[name]
    in_interactions = terms.sources(*(each for each in terms.columns if not terms.is_column(each)))
    references = before.reading.design.selection.references
    if len(levels) < 3 or name in in_interactions or name in references or not before.spelling.can_edit(name):
        return None
    if name in before.fixed and name not in before.brief.keep:
        return None
    shares = problem.total_factor.shift[problem.x.slots[terms.of(terms.columns.index(name))]]
    others = {
        level: share
        for level, share in zip(levels, [1 - shares.sum(), *shares], strict=True)
        if level not in (shared.level, MISSING) and isinstance(level, str | int | float)
    }
    if not others:
        return None
    into = max(others, key=lambda level: (str(shared.level).startswith(str(level)), round(others[level], 9)))
    return Merge((str(name),), None if shared.level == MISSING else shared.level, into)


def too_fine(before: Candidate, allowance: Allowance) -> Iterator[Step]:
    """Drop a categorical of very many levels that repeats a coarser column, if that one predicts better."""
    evidence, wishes = before.evidence, wishes_of(before)
    problem, nested = evidence.problem, evidence.once(find_nested)
    if problem.target is None or not problem.residual_df:
        return
    goal = gcv(problem) * (1 - allowance.margin)
    fine = [
        name
        for name in dict.fromkeys(finer[0] for finer in nested.values() if len(finer) == 1)
        if _may_go(name, wishes)
    ]
    if columns := [name for name in fine if gcv(without(problem, [name])) < goal]:
        coarse = [name for name in nested if nested[name][0] in columns]
        predicts = verb(coarse, "predicts", "predict")
        text = f"Drop {names(columns, 3)}, since the coarser {names(coarse, 3)} {predicts} better."
        step = dropping("exact", before, columns, text, f"drop {names(columns, 3)}")
        if step.measured.error < before.baseline.error * (1 - allowance.margin):
            yield step


def near(before: Candidate, allowance: Allowance) -> Iterator[Step]:
    """Drop nearly redundant columns, as far as the allowance goes."""
    evidence, limit = before.evidence, before.brief.thresholds.max_vif
    # Under separation no likelihood has a maximum, by which the cost of a drop could be judged.
    if saturated(evidence.problem) or before.separating or not evidence.once(find_groups):
        return
    inflated = evidence.once(inflated_without_nesting)
    if len(inflated) > SPECTRUM_COLUMNS and before.target and before.most_that_ridge_gains() > SPECTRUM_GAIN:
        return
    wishes = wishes_of(before)
    # A little of the allowance is held back for the difference between GCV and the measured error.
    drops = cheap_drops(evidence.problem, limit, 0.9 * allowance.left(before.baseline.error), wishes)
    confirmed = _confirmed(before, [name for drop in drops for name in drop], is_exact=False)
    trials = Trials([drop for drop in drops if set(drop).issubset(confirmed)], wishes.above)

    best = None
    for columns in trials:
        step = dropping("near", before, columns, "", f"drop {names(columns, 4)}")
        # The drops may not forfeit what ridge would gain with those columns, either.
        final = replace(allowance, reference=min(allowance.reference, outcome(before, allowance)))
        if allowance.permits(step.measured.error) and final.permits(outcome(step.after, allowance)):
            trials.accept()
            best = step
    if best is not None:
        text = f"Drop {names(best.columns, 6)}, which other columns nearly give."
        change = effect(before.baseline.error, best.measured.error, allowance.margin)
        # The target has chosen what to drop, so a small fall in the error may be flattery.
        if change.startswith("lowers") and best.measured.error > (1 - FLATTERY) * before.baseline.error:
            change = "does no harm to the predictions"
        text += f" That {change}." if change else ""
        text += _changed_coefficients(before, best.after)
        if not before.target:
            text += " Without a target, the cost of that is unknown."
        yield replace(best, text=text)


def _changed_coefficients(before: Candidate, after: Candidate) -> str:
    """Name the coefficients that change sign, or become significant, between two models."""
    if not before.target or not before.problem.y.projection[1]:
        return ""
    old, new = _t_values(before.evidence.problem), _t_values(after.problem.conventional)
    by_size = sorted((term for term in new if term in old), key=lambda term: -abs(new[term]))
    flipped = [term for term in by_size if old[term] * new[term] < 0]
    promoted = [term for term in by_size if abs(old[term]) < SIGNIFICANT <= abs(new[term])]
    clauses = []
    if flipped:
        clauses.append(f"{names(flipped, 5)} {verb(flipped, 'changes', 'change')} sign")
    if promoted:
        clauses.append(f"{names(promoted, 4)} {verb(promoted, 'becomes', 'become')} significant")
    return f" Then {', and '.join(clauses)}, by standing in for what was dropped." if clauses else ""


def _t_values(problem: Problem) -> dict[Name, float]:
    """The ordinary t value of each estimable term, apart from the levels of many-levelled columns."""
    basis, terms, fine = problem.x.basis, problem.terms, many_levelled(problem)
    coordinates, rss = problem.y.projection
    # Under a family the working response has unit variance. Its length is scaled to one here.
    variance = problem.y.norm**-2.0 if problem.setting.family else np.divide(rss, problem.residual_df)
    t = basis.inverse @ coordinates / np.linalg.norm(basis.inverse, axis=1) / np.sqrt(variance)
    return {
        terms.names[term]: float(value)
        for term, value in zip(basis.independent, t, strict=True)
        if not basis.involved[term] and terms.columns[terms.owners[term]] not in fine
    }
