"""Columns that give the target away, and targets that a likelihood cannot fit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._core.problem import Problem
from .._types import Floats, Name
from .._wording import names, percent, verb
from .finding import Evidence, Finding
from .identities import (
    Columns,
    Identity,
    holds_but_for_a_remainder,
    holds_but_for_slips,
    holds_to_rounding,
)
from .labels import ROWS_A_LEVEL, is_constant_within
from .naming import is_named_like_a_result
from .ratios import MOST_COLUMNS, find_ratio
from .restating import (
    FEW_VALUES,
    change_of_the_target,
    lags_of_the_target,
    products_with_the_target,
    restating_columns,
    tells_the_time,
)
from .sample import last_place
from .settling import LEAST_EVENTS, is_two_valued, settling_columns

FEW_PARTS = 6
NO_NOISE = 1e-7  # a remainder of this many standard deviations is rounding, since nothing is measured so well
COPIED = 0.8  # the share of the rows in which a column has to equal the target, to be called its copy
# A total hardly varies if its quartiles lie closer together than this share of the target's.
FLAT, FLAT_IF_NAMED = 0.8, 0.5
SPARE_ROWS = 3  # residual degrees of freedom, without which an exact fit shows nothing


class Leak(NamedTuple):
    """Columns that the target was computed from, or that were computed from it."""

    columns: list[Name]
    headline: str
    equation: str = ""
    why: str = ""
    culprit: Name = None  # the one of the columns without which the others give nothing away, if there is one


def find_leak(evidence: Evidence) -> Leak | None:
    """Find the columns that certainly give the target away."""
    problem, target = evidence.problem, evidence.target
    if problem.target is None or not problem.y.varies or not evidence.sample.used.any():
        return None
    y = evidence.sample.terms[problem.target][evidence.sample.used]
    if restating := restating_columns(evidence, y):
        headline = f"{names(restating)} {verb(restating, 'gives', 'give')} {target} away"
        return Leak(restating, headline, why="The two are in step in every row. ")
    if copies := products_with_the_target(evidence, y):
        headline = f"{names(copies, 4)} {verb(copies, 'gives', 'give')} {target} away"
        why = f"{verb(copies, 'It', 'Each')} is {target} times another column, or times a dummy. "
        return Leak(copies, headline, why=why)
    if (change := change_of_the_target(evidence)) is not None:
        return Leak([change], f"{change} gives {target} away", why="It is its change from the row before. ")
    if not is_two_valued(evidence) and (identity := _computed_from(evidence, y)):
        equation = f"{identity.equation}, {identity.how}"
        culprit = _computed_among(identity, evidence, y) if identity.culprit is None else identity.culprit
        # The target's own past is known beforehand.
        present = [name for name in identity.parts if name not in evidence.once(lags_of_the_target)]
        culprit = present[0] if len(present) == 1 < len(identity.parts) else culprit
        return Leak(identity.parts, _headline(identity, culprit, target), equation, culprit=culprit)
    # Labels of which each has only one of the two values are the target under finer names.
    if is_two_valued(evidence) and (finer := _finer_labels(evidence, y)):
        headline = f"{names(finer, 4)} {verb(finer, 'gives', 'give')} {target} away"
        return Leak(finer, headline, why=f"Each level has only one value of {target}. ")
    if _is_fitted_exactly(problem):
        needed = _needed_for_the_fit(problem)
        # Two values can be told apart exactly by honest columns, such as the many marks of a species.
        if is_two_valued(evidence) and (len(needed) > FEW_PARTS or not set(needed) <= set(evidence.numeric)):
            needed = _other_dummies(evidence, y)
        if not needed:
            return None
        return Leak(needed, f"{names(needed, 4)} {verb(needed, 'gives', 'give')} {target} exactly")
    return None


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
    return f"{names(identity.parts, 4)} {verb(identity.parts, 'gives', 'give')} {target} away"


def target_leak(evidence: Evidence) -> Iterator[Finding]:
    """Report a certain leak as a problem, and a column that may be one as a note."""
    leak = evidence.once(find_leak)
    if leak is not None:
        detail = f"{leak.why}A fit with that in it says nothing about rows whose target is not yet known."
        brief = f"{leak.headline} (a leak)"
        yield Finding(
            "target_leak", True, leak.columns, f"{leak.headline}.", detail, leak.equation, brief=brief
        )
    for name, share in evidence.once(settling_columns).items():
        if leak is None or name not in leak.columns:
            rows = "every row" if share == 1 else f"{percent(share)} of the rows"
            headline = f"{name} alone settles {evidence.target} in {rows}."
            detail = "When is it known? If only after the outcome, it is a leak: drop it. Otherwise keep it."
            settles = "settles" if share == 1 else "nearly settles"
            brief = f"check that {name}, which alone {settles} {evidence.target}, is known beforehand"
            yield Finding("target_leak", False, [name], headline, detail, size=share, brief=brief)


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


def _computed_from(evidence: Evidence, y: Floats) -> Identity | None:
    """Try a sum, and then a product or a ratio, which is a sum of logarithms."""
    result = _as_a_column(evidence.target, y)
    others = Columns.of(evidence.sample, evidence.numeric)
    # A product is zero wherever a factor is, and a logarithm is filled in there. The other rows show them.
    rows = np.flatnonzero(y) if np.count_nonzero(y) >= max(len(y) / 5, 3 * FEW_VALUES) else np.arange(len(y))
    if single := _from_one_column(result.on_rows(rows), others.on_rows(rows)):
        return single
    searches = [holds_to_rounding, holds_but_for_a_remainder]
    if result.places[0] == 1:  # whole numbers are more often counted than rounded
        searches.reverse()
    identity = searches[0](result, others) or searches[1](result, others)
    linear = identity or holds_but_for_slips(result, others)
    if linear is not None and (linear.coefficients == np.round(linear.coefficients)).all():
        return linear
    # Over a short range a product is nearly a sum with odd coefficients, so the shorter formula is the truth.
    curved = find_ratio(result, others)
    for left, right in _logarithmic_forms(result.on_rows(rows), others.on_rows(rows)):
        curved = curved or holds_to_rounding(left, right)
    if not (linear or curved) and len(others.names) <= MOST_COLUMNS:
        both = others + others.logarithms()
        for left in (result, result.logarithms()):
            if left.names and both.logged.any() and not curved:
                curved = holds_to_rounding(left, both.pair_closest_to(left.scaled[0]))
    return min(filter(None, [linear, curved]), key=lambda each: len(each.parts), default=None)


def _as_a_column(target: str, y: Floats) -> Columns:
    return Columns.plain([target], y[None], [last_place(y) or NO_NOISE * y.std()])


def _logarithmic_forms(result: Columns, others: Columns) -> Iterator[tuple[Columns, Columns]]:
    """The two sides of an identity, with one or both as logarithms."""
    yield result.logarithms(), others.logarithms()
    yield result, others.logarithms()
    yield result.logarithms(), others


def _from_one_column(result: Columns, others: Columns) -> Identity | None:
    """Find a column that is the target's logarithm or exponential, or its copy in nearly all rows."""
    y = result.values[0]
    values, rows = np.unique(y, return_counts=True)
    is_telling = y != values[rows.argmax()]  # any sparse column would agree on the zeros
    if len(values) >= FEW_VALUES:
        for name, x in zip(others.names, others.values, strict=True):
            if COPIED <= (share := np.mean(x[is_telling] == y[is_telling])) < 1:
                how = f"in {min(np.mean(x == y), share, 0.99):.0%} of the rows"
                return Identity([name], np.ones(1), f"{result.names[0]} = {name}", how)
    for left, right in _logarithmic_forms(result, others):
        if left.names and right.names:
            closest = right.closest_to(left.scaled[0])
            found = holds_to_rounding(left, closest)
            if found and not tells_the_time(closest.names[0], closest.values[0]):
                return found
    return None


def _other_dummies(evidence: Evidence, y: Floats) -> list[Name]:
    """The 0/1 columns that make a full set of dummies with the target, such as the other eleven months."""
    columns = Columns.of(evidence.sample, evidence.numeric)
    is_event, values = y == y.max(), columns.values
    is_other = np.isin(values, (0, 1)).all(axis=1) & values.any(axis=1) & ~values[:, is_event].any(axis=1)
    is_full_set = (values[is_other].sum(axis=0) + is_event == 1).all()
    return [columns.names[i] for i in np.flatnonzero(is_other)] if is_full_set else []


def _computed_among(identity: Identity, evidence: Evidence, y: Floats) -> Name:
    """The one part of a sum that was computed from the target and the other parts; None if none seems so.

    Without that part the others are honest predictors.
    """
    sample, parts = evidence.sample, identity.parts
    if len(parts) < 2 or is_named_like_a_result(evidence.target) or not set(parts) <= set(sample.numbers):
        return None
    values = np.array([sample.numbers[name][sample.used] for name in parts])
    is_added, has_negatives = identity.coefficients > 0, (values < 0).any(axis=1)
    is_named = np.array([is_named_like_a_result(name) for name in parts])
    if is_named.sum() == 1 and not is_added.all():
        culprit = int(is_named.argmax())
    elif len(parts) == 2 and has_negatives.sum() == 1 and y.min() >= 0:  # a difference
        return parts[has_negatives.argmax()] if (np.abs(identity.coefficients) == 1).all() else None
    elif is_added.sum() == 1 and (len(parts) > 2 or min(values.min(), y.min()) >= 0):  # a total
        culprit = int(is_added.argmax())
    else:
        return None
    # Beside a total that hardly varies, such as the games of a season, the other parts still tell the target.
    spreads = np.ptp(
        np.percentile([identity.coefficients[culprit] * values[culprit], y], [25, 75], axis=1), axis=0
    )
    is_flat = is_added[culprit] and spreads[0] < (FLAT_IF_NAMED if is_named[culprit] else FLAT) * spreads[1]
    return None if is_flat else parts[culprit]


def computed_from_the_leak(evidence: Evidence, leak: Leak) -> list[Name]:
    """The other columns that the target and the parts of its leak give, such as the logarithm of a ratio."""
    sample, numeric = evidence.sample, evidence.numeric
    y = sample.terms[evidence.problem.target][sample.used]
    if is_two_valued(evidence):
        return _other_dummies(evidence, y)
    if not leak.equation or len(leak.columns) > FEW_PARTS:
        return []
    sources = (_as_a_column(evidence.target, y) + Columns.of(sample, leak.columns)).logarithms()
    others = (name for name in numeric[:MOST_COLUMNS] if name not in leak.columns)
    found = {name: holds_to_rounding(Columns.of(sample, [name]), sources) for name in others}
    return [name for name, identity in found.items() if identity and evidence.target in identity.parts]


def _needed_for_the_fit(problem: Problem) -> list[Name]:
    basis, terms = problem.x.basis, problem.terms
    coefficients = np.abs(basis.inverse @ problem.y.projection[0])
    needed = coefficients > 1e-9 * np.linalg.norm(basis.inverse, axis=1)
    return terms.sources(*(terms.columns[i] for i in np.unique(terms.owners[basis.independent[needed]])))
