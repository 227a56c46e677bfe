"""The steps that take out what other columns say exactly, and so lose nothing."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from .._core.problem import Problem
from .._core.terms import MISSING
from .._diagnostics.aliasing import SharedLevel, aliased_sets, redundant
from .._diagnostics.harmless import Wishes
from .._diagnostics.units import zero_one
from .._findings.exact import (
    common_shared_levels,
    constant_columns,
    find_rounded,
    rests_on_few_rows,
    tied_sets,
)
from .._findings.finding import without
from .._findings.labels import is_constant_within
from .._findings.nesting import find_nested, many_levelled
from .._types import Floats, Ints, Name
from .._wording import names, verb
from .candidate import Candidate, gcv
from .determining import about_a_label_that_stays, about_a_shorter_model, with_fewer_terms
from .droppable import confirmed, may_go, wishes_of
from .edits import Merge
from .step import Allowance, Step, dropping

TOTAL = 1.2  # a column with this many times the spread of each of its parts is plainly their total
MOST_SETS = 4  # that are tried one by one, at the cost of a reading each
MOST_TERMS = 300  # beyond these, a drop that seldom helps is not tried, since that takes tenths of a second
# Levels of different names that mark the same rows mean the same thing, such as "no garage", only if they
# are this common. Rarer ones tend to be different facts about the same few rows, and are left as they are.
COMMON = 0.05


def exact(before: Candidate, allowance: Allowance) -> Iterator[Step]:
    """Drop the constants and one column of each identity."""
    wishes, problem = wishes_of(before), before.evidence.problem
    constants = [name for name in constant_columns(problem) if may_go(name, wishes)]
    parts = [part for part in before.evidence.once(tied_sets) if _has_a_repeat(part, wishes)]
    repeats = [_repeats(part, wishes, gaps_go_first=True) for part in parts]
    proposals = [[*constants, *chain.from_iterable(repeats)]]
    # A drop can change the error after all: one with gaps brings rows back, and any changes what ridge
    # shrinks. If the first proposal costs too much, try the columns with fewer gaps, and then each set alone.
    if not before.gaps.keys().isdisjoint(proposals[0]):
        proposals.append(
            [*constants, *(name for part in parts for name in _repeats(part, wishes, gaps_go_first=False))]
        )
    proposals += [constants, *repeats[:MOST_SETS]]
    # Under ridge it matters which column of a short sum goes, so each is offered in the end.
    short = next((part for part in parts if part.size <= MOST_SETS and not part.terms.levels), None)
    if short is not None and before.baseline.lam > 0:
        proposals += [[name] for name in short.terms.columns if may_go(name, wishes)]
    for proposal in dict.fromkeys(map(tuple, proposals)):
        # The model can do nothing with a constant, even if that varies in the rows that gaps cost.
        sure = [name for name in proposal if name in constants]
        columns = sure + confirmed(before, [name for name in proposal if name not in sure], is_exact=True)
        if 0 < len(columns) < len(problem.terms.columns):
            shorter = with_fewer_terms(before, columns, wishes, allowance.margin)
            for gone in [shorter] if shorter == columns else [shorter, columns]:
                text = _about_exact_drops(problem, [name for name in gone if name in columns], constants)
                for label in (name for name in gone if name not in columns):
                    text += f" {about_a_shorter_model(label, set(columns) - set(gone), before)}"
                text += about_a_label_that_stays(before, gone)
                yield dropping("exact", before, gone, text.strip(), f"drop {names(gone, 4)}")


def _about_exact_drops(problem: Problem, columns: list[Name], constants: list[Name]) -> str:
    flat = [name for name in columns if name in constants]
    others = [name for name in columns if name not in constants]
    clauses, where = [], " in the rows used" if problem.factor.audit.dropped else ""
    if others:
        clauses.append(f"{names(others, 6)}, which {verb(others, 'repeats', 'repeat')} other columns exactly")
    if flat and problem.transform.absorbed:
        clauses.append(f"{names(flat, 4)}, which the fixed effects explain")
    elif flat:
        clauses.append(f"{names(flat, 4)}, which {verb(flat, 'does', 'do')} not vary{where}")
    return f"Drop {', and '.join(clauses)}." if clauses else ""


def _staying(part: Problem, wishes: Wishes) -> set[Name]:
    """The columns of a tied set that may not go."""
    staying = {name for name in part.terms.columns if not may_go(name, wishes)}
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


def _readiness(name: Name, wishes: Wishes, gaps_go_first: bool) -> tuple[bool, int]:
    """A key that is larger for a column that should sooner go. A power or product goes before its bases."""
    gaps = wishes.gaps.get(name, 0)
    return name in wishes.derived, gaps if gaps_go_first else -gaps


def _repeats(part: Problem, wishes: Wishes, *, gaps_go_first: bool) -> list[Name]:
    """The columns of a tied set to drop. Of columns that tie, `redundant` drops the last."""
    place = {name: i for i, name in enumerate(part.terms.columns)}
    order = sorted(place, key=lambda name: _readiness(name, wishes, gaps_go_first))
    staying = _staying(part, wishes)
    fixed = np.array([name in staying for name in order])
    # Unless one column is plainly the total, the order decides, among those that carry much of the identity.
    if part.size - part.x.rank.value == 1 and not part.terms.levels and len(order) > 2:
        # Beside the dummies of its own values a score goes, or they would measure departures from a line.
        scores = [name for name in order if not zero_one(part)[place[name]]]
        if len(scores) == 1 and scores[0] not in staying:
            return scores
        basis, weights = part.x.basis, np.ones(part.size)
        weights[basis.independent] = -basis.coefficients[:, 0]
        spreads = {name: weights[place[name]] for name in order if name not in staying}
        if spreads and np.ptp(np.sign(weights)) > 0:
            return [_of_an_identity(spreads, wishes, gaps_go_first)]
    gone = redundant(part.select([place[name] for name in order]), np.zeros(len(order)), fixed)
    return [order[i] for i in gone]


def _of_an_identity(spreads: dict[Name, float], wishes: Wishes, gaps_go_first: bool = True) -> Name:
    """Choose the column to drop from an identity, written as a sum of multiples of columns that is zero.

    `spreads` has each column's coefficient times its standard deviation, in the order of the model. A total
    stands against its parts, so its sign is the opposite of theirs.
    """
    largest = max(spreads, key=lambda name: abs(spreads[name]))
    others = [value for name, value in spreads.items() if name != largest]
    is_total = len(others) > 1 and all(-value / spreads[largest] > 0 for value in others)
    if is_total and abs(spreads[largest]) >= TOTAL * max(map(abs, others)):
        return largest
    # Without a small part, the rest would still nearly depend on one another.
    large = [name for name in spreads if abs(spreads[name]) >= abs(spreads[largest]) / 2]
    return max(large[::-1], key=lambda name: _readiness(name, wishes, gaps_go_first))


def period_dummies(before: Candidate, allowance: Allowance) -> Iterator[Step]:
    """Drop the dummies that together repeat the time of a forecast. No fit has seen the next period's."""
    time, sample = before.reading.design.selection.time, before.sample
    for part in before.evidence.once(tied_sets) if time in before.evidence.numeric else ():
        dummies = [
            name
            for name, is_dummy in zip(part.terms.columns, zero_one(part)[part.terms.starts], strict=True)
            if is_dummy
            and name in before.evidence.numeric
            and may_go(name, wishes_of(before))
            and _marks_one_period(sample.numbers[name], sample.levels(time))
        ]
        if dummies:
            text = f"Drop {names(dummies, 6)}, which mark periods of {time} and so cannot serve a forecast."
            yield dropping("exact", before, dummies, text, f"drop {names(dummies, 4)}")


def _marks_one_period(dummy: Floats, times: Ints) -> bool:
    """Whether a dummy is 1 in one stretch of time. That of a month recurs, and so does serve a forecast."""
    in_order = dummy[np.argsort(times, kind="stable")]
    return bool(
        is_constant_within(times, dummy) and np.count_nonzero(np.diff(in_order[np.isfinite(in_order)])) <= 2
    )


def rounded(before: Candidate, allowance: Allowance) -> Iterator[Step]:
    """Drop one column of each identity that holds only to the printed decimals."""
    evidence, wishes = before.evidence, wishes_of(before)
    sample = evidence.sample
    for found in evidence.once(find_rounded):
        coefficients = dict(zip(found.members, [-1.0, *found.identity.coefficients], strict=True))
        spreads = {
            name: float(coefficients[name] * sample.numbers[name][sample.used].std())
            for name in evidence.numeric
            if name in coefficients and may_go(name, wishes)
        }
        # Under ridge the choice can move the error, so a few other members are offered too.
        first = [_of_an_identity(spreads, wishes)] if spreads else []
        by_size = sorted(spreads, key=lambda name: -abs(spreads[name]))[:MOST_SETS]
        for name in dict.fromkeys([*first, *by_size]):
            others = [each for each in evidence.numeric if each in coefficients and each != name]
            text = f"Drop {name}, which {names(others, 4)} {verb(others, 'gives', 'give')} to the last digit."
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
    merged = into if len({edit.into for edit in edits}) == 1 else "the merged level"
    text = (
        f"Merge {what} into {into} in {names(merges, 6)}. {names(dict.fromkeys(holders), 3)} still "
        f"{verb(set(holders), 'marks', 'mark')} those rows, so the fit is the same. But {merged} then stands "
        "for both, and the coefficient that marks those rows compares them with that level."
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
        if may_go(name, wishes)
    ]
    if columns := [name for name in fine if gcv(without(problem, [name])) < goal]:
        coarse = [name for name in nested if nested[name][0] in columns]
        predicts = verb(coarse, "predicts", "predict")
        text = f"Drop {names(columns, 3)}, since the coarser {names(coarse, 3)} {predicts} better."
        step = dropping("exact", before, columns, text, f"drop {names(columns, 3)}")
        if step.measured.error < before.baseline.error * (1 - allowance.margin):
            yield step


def finest(before: Candidate, allowance: Allowance) -> Iterator[Step]:
    """Drop a categorical of very many levels from an identity that no other drop has ended, if that helps."""
    evidence, wishes = before.evidence, wishes_of(before)
    for part in evidence.once(tied_sets) if before.target and before.terms <= MOST_TERMS else ():
        fine = [name for name in many_levelled(part) if may_go(name, wishes)]
        if fine and _has_a_repeat(part, wishes) and not rests_on_few_rows(part):
            name = max(fine, key=lambda name: len(part.terms.levels[name]))
            others = names([each for each in part.terms.columns if each != name], 4)
            text = f"Drop {name}, which is tied exactly to {others}. The model predicts better without it."
            step = dropping("exact", before, [name], text, f"drop {name}")
            if step.measured.error < before.baseline.error * (1 - allowance.margin):
                yield step
