"""Columns that give the target away, and targets that a likelihood cannot fit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from .._core.problem import Problem
from .._types import Floats, Name
from .._wording import names, percent, verb
from .finding import Evidence, Finding
from .formulas import as_a_column, computed_among, find_composite, find_formula
from .identities import (
    Columns,
    Identity,
    holds_to_rounding,
)
from .labels import ROWS_A_LEVEL, is_constant_within
from .naming import is_named_after
from .ratios import MOST_COLUMNS
from .restating import (
    change_of_the_target,
    changes_of,
    lags_of_the_target,
    other_changes_of_its_level,
    products_with_the_target,
    restating_columns,
)
from .sample import last_place
from .settling import LEAST_EVENTS, UNLIKELY, is_two_valued, settling_columns

FEW_PARTS, MOST_NOTES = 6, 3
MANY_DIGITS, CLEAR = 1e-7, 10.0  # a share of the target's variance, and the t value of a column that gives it
SPARE_ROWS = 3  # residual degrees of freedom, without which an exact fit shows nothing


class Leak(NamedTuple):
    """Columns that the target was computed from, or that were computed from it."""

    columns: list[Name]
    headline: str
    equation: str = ""
    why: str = ""
    culprit: Name = None  # the one of the columns without which the others give nothing away, if there is one

    @property
    def takes_all(self) -> bool:
        """Whether the columns give the target away only together. Otherwise `why` says how each does."""
        return not self.why


def find_leak(evidence: Evidence) -> Leak | None:
    """Find the columns that certainly give the target away."""
    problem, target = evidence.problem, evidence.target
    if problem.target is None or not problem.y.varies or not evidence.sample.used.any():
        return None
    y = evidence.sample.terms[problem.target][evidence.sample.used]
    if restating := restating_columns(evidence, y):
        return Leak(restating, _gives_away(restating, target), why="The two are in step in every row. ")
    if is_two_valued(evidence) and (marks := _marks_of_the_class(evidence, y)):
        return Leak(
            marks, _gives_away(marks, target), why="It takes one value in just one of the two classes. "
        )
    if copies := products_with_the_target(evidence, y):
        why = f"{verb(copies, 'It', 'Each')} is {target} times another column, or times a dummy. "
        return Leak(copies, _gives_away(copies, target), why=why)
    if (change := change_of_the_target(evidence)) is not None:
        return Leak(
            [change], _gives_away([change], target), why="It is its change or growth from the row before. "
        )
    if growth := other_changes_of_its_level(evidence):
        return Leak(growth, _gives_away(growth, target), why="They measure the same change of one column. ")
    identity = None if is_two_valued(evidence) else find_formula(evidence, y)
    if identity is None and not (is_two_valued(evidence) and _is_fitted_exactly(problem)):
        identity = find_composite(evidence, y)
    if identity is not None:
        equation = f"{identity.equation}, {identity.how}"
        culprit = computed_among(identity, evidence, y) if identity.culprit is None else identity.culprit
        named = [
            name for name in identity.parts if is_named_after(name, target) or is_named_after(target, name)
        ]
        if len(named) == 1 < len(identity.parts) and identity.is_product:
            culprit = named[0]  # as with "income" and "income_per_head", whichever of them is the target
        # The target's own past is known beforehand.
        present = [name for name in identity.parts if name not in evidence.once(lags_of_the_target)]
        culprit = present[0] if len(present) == 1 < len(identity.parts) else culprit
        return Leak(identity.parts, _headline(identity, culprit, target), equation, culprit=culprit)
    # Labels of which each has only one of the two values are the target under finer names.
    if is_two_valued(evidence) and (finer := _finer_labels(evidence, y)):
        return Leak(finer, _gives_away(finer, target), why=f"Each level has only one value of {target}. ")
    if _is_fitted_exactly(problem):
        needed = _needed_for_the_fit(problem)
        # Two values can be told apart exactly by honest columns, such as the many marks of a species.
        if is_two_valued(evidence) and (len(needed) > FEW_PARTS or not set(needed) <= set(evidence.numeric)):
            needed = _other_dummies(evidence, y)
        if not needed:
            return None
        return Leak(needed, f"{names(needed, 4)} {verb(needed, 'gives', 'give')} {target} exactly")
    if not is_two_valued(evidence) and _is_fitted_to_the_last_digit(problem, y):
        needed = _needed_for_the_fit(problem, CLEAR * np.sqrt(problem.y.projection[1] / problem.residual_df))
        if needed:
            return Leak(
                needed, f"{names(needed, 4)} {verb(needed, 'gives', 'give')} {target} to its last digit"
            )
    return None


def _gives_away(columns: list[Name], target: str) -> str:
    return f"{names(columns, 4)} {verb(columns, 'gives', 'give')} {target} away"


def _marks_of_the_class(evidence: Evidence, y: Floats) -> list[Name]:
    """The columns that copy a two-valued target, or are zero in one of its classes and in no other row."""
    sample, is_high = evidence.sample, y == y.max()
    if special.comb(len(y), is_high.sum()) < UNLIKELY * len(evidence.columns):
        return []
    found = []
    for name in evidence.columns:
        codes = sample.levels(name)[sample.used]
        starts_at_zero = name in sample.numbers and np.nanmin(sample.numbers[name]) == 0
        if (starts_at_zero or codes.max() == 1) and is_constant_within(1 * (codes == 0), y):
            found.append(name)
    return found


def _finer_labels(evidence: Evidence, y: Floats) -> list[Name]:
    """The categoricals within whose levels a two-valued target is constant, in too many rows for chance."""
    sample, rarer = evidence.sample, np.unique(y, return_counts=True)[1].min()
    labels = {
        name: sample.codes[name][sample.used] for name in evidence.columns if name not in sample.numbers
    }
    return [
        name
        for name, codes in labels.items()
        if rarer >= LEAST_EVENTS
        and ROWS_A_LEVEL * len(np.unique(codes)) <= len(y)
        and is_constant_within(codes, y)
    ]


def _headline(identity: Identity, culprit: Name, target: str) -> str:
    """The data seldom show which column was computed, so that is said only of a sum of parts."""
    if culprit is not None:
        others = [name for name in identity.parts if name != culprit]
        return f"{culprit}, together with {names(others, 3)}, gives {target} away"
    if len(identity.parts) > 1 and (identity.coefficients > 0).all():
        return f"{target} is computed from {names(identity.parts, 4)}"
    return _gives_away(identity.parts, target)


def target_leak(evidence: Evidence) -> Iterator[Finding]:
    """Report a certain leak as a problem, and a column that may be one as a note."""
    leak = evidence.once(find_leak)
    if leak is not None:
        detail = f"{leak.why}A fit with that in it says nothing about rows whose target is not yet known."
        brief = f"{leak.headline} (a leak)"
        yield Finding(
            "target_leak", True, leak.columns, f"{leak.headline}.", detail, leak.equation, brief=brief
        )
    shares = evidence.once(settling_columns)
    columns = sorted(
        (name for name in shares if leak is None or name not in leak.columns), key=lambda name: -shares[name]
    )
    # Many such columns are rather the marks of two kinds of thing, and share one note.
    for own in [columns] if len(columns) > MOST_NOTES else [[name] for name in columns]:
        share = shares[own[-1]]
        rows = "every row" if share == 1 else f"{verb(own, '', 'at least ')}{percent(share)} of the rows"
        headline = f"{names(own, 6)} {verb(own, 'alone settles', 'each settle')} {evidence.target} in {rows}."
        detail = f"When is {verb(own, 'it', 'each')} known? If only after the outcome, or if it defines"
        detail += f" {evidence.target}, it is a leak: drop it. Otherwise keep it."
        yield Finding(
            "target_leak", False, own, headline, detail, size=share, brief=about_settling(own, evidence)
        )


def about_settling(columns: list[Name], evidence: Evidence) -> str:
    """The clause that asks about some columns, each of which nearly settles a two-valued target."""
    shares = evidence.once(settling_columns)
    nearly = "" if all(shares[name] == 1 for name in columns) else "nearly "
    which = verb(columns, "which alone", "each of which alone")
    are_known = f"{verb(columns, 'is', 'are')} known beforehand"
    if not nearly:
        are_known += f" and {verb(columns, 'does', 'do')} not define it"
    return f"check that {names(columns, 4)}, {which} {nearly}settles {evidence.target}, {are_known}"


def constant_target(evidence: Evidence) -> Iterator[Finding]:
    """Report a target that does not vary, which any model would seem to predict without error."""
    problem = evidence.problem
    if problem.target is not None and not problem.y.varies:
        where = problem.transform.scope or (" in the rows used" if problem.factor.audit.dropped else "")
        what = f"{evidence.target} is constant{where}"
        yield Finding(
            "constant",
            True,
            [],
            f"The target {what}.",
            "There is nothing to predict.",
            brief=f"the target {what}",
        )


def separation(evidence: Evidence) -> Iterator[Finding]:
    """Report columns that predict some rows without error, so that the likelihood has no maximum."""
    if columns := evidence.separating():
        does = verb(columns, "predicts", "predict")
        headline = (
            f"There is separation: {names(columns, 4)} {does} {evidence.target} without error in some rows."
        )
        detail = "Without a penalty some coefficients would be infinite. Ridge keeps them finite."
        brief = (
            f"some rows of {evidence.target} are predicted without error (separation), so a fit needs ridge"
        )
        yield Finding("separation", True, columns, headline, detail, brief=brief)
    elif _is_fitted_exactly(evidence.problem) and is_two_valued(evidence) and not evidence.once(find_leak):
        if 1 in evidence.once(settling_columns).values():  # that column has a note of its own
            return
        headline = f"Together the columns tell the two values of {evidence.target} apart without error."
        detail = "No single one restates it, so that can be honest. But p-values mean nothing here."
        yield Finding("separation", False, _needed_for_the_fit(evidence.problem), headline, detail)


def _is_fitted_exactly(problem: Problem) -> bool:
    """Whether least squares leaves no residual, although it has rows to spare."""
    if problem.target is None or problem.setting.family or not problem.y.varies:
        return False
    return problem.residual_df >= SPARE_ROWS and not problem.y.projection[1]


def _is_fitted_to_the_last_digit(problem: Problem, y: Floats) -> bool:
    """Whether a target of many digits has residuals of only a few units of the last one."""
    unexplained = problem.y.projection[1]
    if problem.setting.family or problem.residual_df < 3 * SPARE_ROWS or unexplained > MANY_DIGITS:
        return False
    return bool(np.sqrt(unexplained * len(y) / problem.residual_df) * y.std() < 3 * last_place(y))


def _other_dummies(evidence: Evidence, y: Floats) -> list[Name]:
    """The 0/1 columns that make a full set of dummies with the target, such as the other eleven months."""
    columns = Columns.of(evidence.sample, evidence.numeric)
    is_event, values = y == y.max(), columns.values
    is_other = np.isin(values, (0, 1)).all(axis=1) & values.any(axis=1) & ~values[:, is_event].any(axis=1)
    is_full_set = (values[is_other].sum(axis=0) + is_event == 1).all()
    return [columns.names[i] for i in np.flatnonzero(is_other)] if is_full_set else []


def computed_from_the_leak(evidence: Evidence, leak: Leak) -> list[Name]:
    """The other columns that the target and the parts of its leak give, such as the logarithm of a ratio."""
    sample, numeric = evidence.sample, evidence.numeric
    y = sample.terms[evidence.problem.target][sample.used]
    if is_two_valued(evidence):
        return _other_dummies(evidence, y)
    numbers = [sample.numbers[name] for name in leak.columns[:FEW_PARTS] if name in sample.numbers]
    changes = (
        [name for values in numbers for name in changes_of(values, evidence)]
        if len(leak.columns) == 1 or not leak.equation
        else []
    )
    if not leak.equation or len(leak.columns) > FEW_PARTS:
        return changes
    sources = (as_a_column(evidence.target, y) + Columns.of(sample, leak.columns)).logarithms()
    others = (name for name in numeric[:MOST_COLUMNS] if name not in leak.columns)
    found = {name: holds_to_rounding(Columns.of(sample, [name]), sources) for name in others}
    return changes + [
        name for name, identity in found.items() if identity and evidence.target in identity.parts
    ]


def _needed_for_the_fit(problem: Problem, noise: float = 1e-9) -> list[Name]:
    basis, terms = problem.x.basis, problem.terms
    coefficients = np.abs(basis.inverse @ problem.y.projection[0])
    needed = coefficients > noise * np.linalg.norm(basis.inverse, axis=1)
    return terms.sources(*(terms.columns[i] for i in np.unique(terms.owners[basis.independent[needed]])))
