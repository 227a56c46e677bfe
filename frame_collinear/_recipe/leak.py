"""The step that drops the columns which give the target away."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._core.problem import Problem
from .._diagnostics.near_groups import crowded
from .._diagnostics.units import dummy_sets
from .._findings.derived import find_bands, find_derived
from .._findings.exact import find_rounded, tied_sets
from .._findings.finding import Evidence, without
from .._findings.labels import is_constant_within
from .._findings.lags import lags_of_the_target
from .._findings.leaks import FEW_PARTS, Leak, computed_from_the_leak, find_leak
from .._findings.nesting import MANY_LEVELS
from .._findings.rebuilding import rebuilding, sum_that_gives, summands
from .._findings.restating import FEW_VALUES
from .._findings.sample import Sample
from .._findings.settling import settling_columns
from .._types import Name
from .._wording import figure, names, verb
from .candidate import Candidate, gcv
from .step import Step, dropping, margin

WORTH_KEEPING = 0.8  # the share of the error that one part of a leak has to leave, to be named


def leaves_nothing(before: Candidate) -> bool:
    """Whether every predictor is part of a leak, so that there is nothing to model."""
    found = before.evidence.once(find_leak) if before.rows >= 2 else None
    if found is None or found.culprit is not None or not set(before.brief.keep).isdisjoint(found.columns):
        return False
    varying = before.evidence.problem.terms.owners[~before.evidence.problem.x.constant]
    terms = before.evidence.problem.terms
    return all(not set(found.columns).isdisjoint(terms.sources(terms.columns[i])) for i in set(varying))


def leak(before: Candidate) -> Iterator[Step]:
    """Drop the columns that give the target away."""
    evidence = before.evidence
    found = evidence.once(find_leak) if before.rows >= 2 else None
    if found is None or leaves_nothing(before):
        return
    options = [found.columns if found.culprit is None or found.culprit in before.fixed else [found.culprit]]
    # A long identity also breaks if only those parts go that no other columns give. But a subtotal of the
    # target is no honest predictor of it.
    tied = {name for part in _tied_to(found.columns, evidence) for name in part.terms.columns}
    alone = [name for name in found.columns if name not in tied]
    if found.takes_all and not found.is_a_sum and len(alone) >= 2:
        options.append(alone)
    leaks = min(options, key=lambda option: len({*option, *_partners(evidence, option, found)}))
    if (step := _step(before, found, leaks)) is None:
        return
    # If other columns give the one that went, and no new leak shows that, the formula's other parts go too.
    is_rebuilt = leaks == [found.culprit] and sum_that_gives(
        found.culprit, evidence, [*step.columns, *found.columns]
    )
    if is_rebuilt and not step.after.evidence.once(find_leak):
        step = _step(before, found, found.columns) or step
    yield replace(step, text=_about_the_step(before, step, found))


def _step(before: Candidate, found: Leak, leaks: list[Name]) -> Step | None:
    """The step, still without a text, that drops some columns of a leak and what would bring them back."""
    evidence = before.evidence
    leaks = [*leaks, *computed_from_the_leak(evidence, found)]
    columns = [*leaks, *_partners(evidence, leaks, found)]
    columns += [*summands(evidence, found), *rebuilding(evidence, found, columns)]
    lags = evidence.once(lags_of_the_target)
    if set(found.columns).issubset(lags):  # the past of a target that only counts gives it away too
        lags = []
    columns = before.free([name for name in dict.fromkeys(columns) if name not in lags])
    if set(columns).issuperset(before.predictors):
        columns = before.free(leaks)
    return dropping("leak", before, columns, "", f"drop {names(columns, 4)}") if columns else None


def _about_the_step(before: Candidate, step: Step, found: Leak) -> str:
    own = [name for name in step.columns if name in found.columns] or step.columns
    text = f"Drop {names(own, 12)}, which {verb(own, 'gives', 'give')} {before.target} away"
    if partners := [name for name in step.columns if name not in own]:
        them = verb(own, "it", "them")
        tied = f"{verb(partners, 'follows', 'follow')} from {them} or would bring {them} back"
        text += f", and {names(partners, 6)}, which {tied}"
    text += "."
    if step.measured.error > before.baseline.error * (1 + margin(before.rows)):
        text += " The error rises, since the old one was false."
    staying = [name for name in found.columns if name not in step.columns and name not in before.fixed]
    if staying and not step.after.evidence.once(find_leak):  # or else the next step may drop them
        known = f"{verb(staying, 'it is', 'they are')} known before {before.target}"
        text += f" {names(staying, 3)} need not go for this formula, if {known}."
        text += f" If it is {names(own, 3)} that came first, say so with keep=."
    elif not found.takes_all and any(name in before.sample.codes for name in own):
        text += (
            f" If the labels were not made from {before.target}, and are known beforehand, say so with keep=."
        )
    elif not staying and len(own) >= 2 and found.takes_all:
        text += " If some are known beforehand, pass those in keep= and run the report again."
        text += _about_keeping_one(before, step, own)
    return text


def _about_keeping_one(before: Candidate, step: Step, parts: list[Name]) -> str:
    """A sentence to append, on the part of a short formula that would be worth most if it alone stayed."""
    if (
        len(parts) > FEW_PARTS // 2
        or step.after.rows != before.rows
        or before.spec.family
        or crowded(before.problem)
    ):
        return ""
    problem = before.evidence.problem
    errors = {name: gcv(without(problem, set(step.columns) - {name})) for name in parts}
    best = min(errors, key=errors.__getitem__)
    ratio = np.divide(errors[best], gcv(without(problem, step.columns)))
    if not 0 < ratio < WORTH_KEEPING or best in before.evidence.once(settling_columns):
        return ""
    error = figure(np.sqrt(ratio * step.measured.error))
    return f" If {best} alone were known, this step's typical error would be about {error}."


def _partners(evidence: Evidence, leaks: list[Name], leak: Leak) -> list[Name]:
    """The columns that were made from the leaks, or that give one exactly, and so would bring it back."""
    sample, derived = evidence.sample, evidence.once(find_derived)
    needs = all if leak.takes_all else any
    found = [name for name, each in derived.items() if needs(base in leaks for base in each.bases)]
    # If other columns give such a product, then its other factor would give the leak.
    found += [
        base
        for name in found
        if sum_that_gives(name, evidence, [*leaks, *found])
        for base in derived[name].bases
    ]
    found += [derived[name].bases[0] for name in leaks if name in derived and derived[name].is_logarithm]
    # The ranges of a number that only labels the rows mean nothing, so they are no bands.
    numbers = [name for name in leaks if name in sample.numbers]
    found += find_bands(
        evidence, [name for name in numbers if leak.equation or sample.levels(name).max() >= FEW_VALUES]
    )
    found += [name for name in evidence.columns if any(_is_recoded(sample, each, name) for each in leaks)]
    # Where all parts of a formula go, others may give one of them. That alone does not restore the formula.
    for part in _tied_to(leaks, evidence) if len(leaks) == 1 or not leak.takes_all else ():
        for name in set(leaks).intersection(part.terms.columns, evidence.numeric):
            found += _giving(name, without(part, set(leaks) - {name}), leak.columns)
    for each in evidence.once(find_rounded) if len(leaks) == 1 or not leak.takes_all else ():
        if not set(leaks).isdisjoint(each.members):
            found += each.identity.parts if each.column in leaks else [each.column]
    found = [name for name in found if name not in leak.columns]  # the other parts of its formula may stay
    return found + _rest_of_the_dummies(evidence, [*leaks, *found])


def _giving(name: Name, part: Problem, staying: list[Name]) -> list[Name]:
    """The numeric columns of a tied set that have to go, so that the rest do not give one of its columns."""
    terms, found = part.terms, list[Name]()
    while True:
        # The columns that stay come first, so that the equation uses them where it can.
        others = [
            each
            for each in terms.columns
            if each not in (name, *found) and terms.is_column(each) and each not in terms.levels
        ]
        order = [*sorted(others, key=lambda each: each not in staying), name]
        basis = part.select([terms.columns.index(each) for each in order]).x.basis
        if len(order) - 1 not in basis.dependent:
            return found
        needed = [
            order[i] for i in basis.independent[basis.coefficients[:, -1] != 0] if order[i] not in staying
        ]
        if not needed:
            return found
        found += needed


def _tied_to(columns: list[Name], evidence: Evidence) -> list[Problem]:
    """The sets of exactly dependent columns, or none if the given ones take no part in any."""
    terms = evidence.problem.terms
    places = [i for i, name in enumerate(terms.columns) if name in columns]
    return (
        evidence.once(tied_sets)
        if places and evidence.problem.x.basis.involved[terms.of(*places)].any()
        else []
    )


def _rest_of_the_dummies(evidence: Evidence, leaks: list[Name]) -> list[Name]:
    """The whole of each set of dummies that a leak has but for one, which was only its reference level."""
    columns = evidence.problem.terms.columns
    sets = ([columns[i] for i in members] for members in dummy_sets(evidence.problem))
    return [name for own in sets if len(own) > 2 and len(set(own) - set(leaks)) == 1 for name in own]


def _is_recoded(sample: Sample, first: Name, second: Name) -> bool:
    """Whether two columns with repeated values are one column under different codings."""
    codes = sample.levels(first)
    if 2 * codes.max() > len(codes) or first == second:
        return False
    others = sample.levels(second)
    if codes.max() >= MANY_LEVELS and first in sample.numbers and second in sample.numbers:
        # Any two traits of the same units determine one another, so numbers also need the same order.
        return bool((codes == others).all() or (codes == others.max() - others).all())
    return bool(codes.max() == others.max()) and is_constant_within(codes, others)
