"""The step that drops the columns which give the target away."""

from collections.abc import Iterator
from dataclasses import replace

from .._core.problem import Problem
from .._findings.derived import find_derived
from .._findings.exact import tied_sets
from .._findings.finding import without
from .._findings.labels import is_constant_within
from .._findings.lags import lags_of_the_target
from .._findings.leaks import Leak, computed_from_the_leak, find_leak
from .._findings.sample import Sample
from .._types import Name
from .._wording import names, verb
from .candidate import Candidate
from .step import Step, dropping, margin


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
    found = before.evidence.once(find_leak) if before.rows >= 2 else None
    if found is None or leaves_nothing(before):
        return
    options = [found.columns if found.culprit is None or found.culprit in before.fixed else [found.culprit]]
    # A long identity also breaks if only those parts go that no other columns give.
    alone = [name for name in found.columns if len(_with_partners(before, [name])) == 1]
    if 2 <= len(alone) < len(found.columns):
        options.append(alone)
    leaks = min(options, key=lambda option: len(_with_partners(before, option)))
    leaks = [*leaks, *computed_from_the_leak(before.evidence, found)]
    lags = before.evidence.once(lags_of_the_target)
    columns = before.free([name for name in _with_partners(before, leaks) if name not in lags])
    if set(columns).issuperset(before.predictors):
        columns = before.free(leaks)
    if columns:
        step = dropping("leak", before, columns, "", f"drop {names(columns, 4)}")
        yield replace(step, text=_about_the_step(before, step, found))


def _about_the_step(before: Candidate, step: Step, found: Leak) -> str:
    own = [name for name in step.columns if name in found.columns] or step.columns
    text = f"Drop {names(own, 12)}, which {verb(own, 'gives', 'give')} {before.target} away"
    if partners := [name for name in step.columns if name not in own]:
        tied = f"{verb(partners, 'is', 'are')} tied to {verb(own, 'it', 'them')} by a formula"
        text += f", and {names(partners, 6)}, which {tied}"
    text += "."
    if step.measured.error > before.baseline.error * (1 + margin(before.rows)):
        text += " The error rises, since the old one was false."
    staying = [name for name in found.columns if name not in step.columns and name not in before.fixed]
    if staying and not step.after.evidence.once(find_leak):  # or else the next step may drop them
        known = f"{verb(staying, 'it is', 'they are')} known before {before.target}"
        text += f" {names(staying, 3)} can stay, if {known}."
        text += f" If it is {names(own, 3)} that came first, say so with keep=."
    elif not staying and len(own) >= 2 and found.takes_all:
        text += " If some are known beforehand, pass those in keep= and run the report again."
    return text


def _with_partners(before: Candidate, leaks: list[Name]) -> list[Name]:
    """Add the columns that give a leak exactly, or are its power or logarithm, and so would bring it back."""
    derived = before.evidence.once(find_derived)
    leaks = [*leaks, *(name for name, each in derived.items() if set(each.bases).issubset(leaks))]
    leaks += [derived[name].bases[0] for name in leaks if name in derived and derived[name].is_logarithm]
    leaks += [
        name for name in before.predictors if any(_is_recoded(before.sample, leak, name) for leak in leaks)
    ]
    partners = [
        name
        for part in before.evidence.once(tied_sets)
        if not part.terms.levels
        and not set(leaks).isdisjoint(part.terms.columns)
        and _is_still_given(part, leaks)
        for name in part.terms.sources(*part.terms.columns)
    ]
    return list(dict.fromkeys([*leaks, *partners]))


def _is_recoded(sample: Sample, first: Name, second: Name) -> bool:
    """Whether two columns with repeated values are one column under different codings."""
    codes = sample.levels(first)
    if 2 * codes.max() > len(codes) or first == second:
        return False
    others = sample.levels(second)
    return bool(codes.max() == others.max()) and is_constant_within(codes, others)


def _is_still_given(part: Problem, leaks: list[Name]) -> bool:
    """Whether the other columns of a tied set span one of its leaks."""
    rest = without(part, leaks)
    own = [name for name in part.terms.columns if name in leaks]
    with_one = (without(part, set(leaks) - {name}) for name in own)
    return rest.size > 0 and any(each.x.rank.value == rest.x.rank.value for each in with_one)
