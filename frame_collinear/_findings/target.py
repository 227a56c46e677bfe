"""Columns that give the target away, and targets that a likelihood cannot fit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._core.problem import Problem
from .._types import Floats, Ints, Name
from .._wording import names, percent, verb
from .finding import Evidence, Finding
from .identifiers import is_named_like_time
from .identities import Columns, Identity, holds_but_for_a_remainder, holds_but_for_slips, holds_to_rounding
from .ratios import find_ratio
from .sample import last_place

LEAST_ROWS = 20
LEAST_SURPRISE = 20.0  # minus the logarithm of the chance that unrelated columns agree as well
MANY_ROWS = 100  # in fewer, two honest columns that both grow can have the very same ranks
TRENDING = 0.95  # the correlation of the target's ranks with the order of the rows
FEW_PARTS = 6
NO_NOISE = 1e-7  # a remainder of this many standard deviations is rounding, since nothing is measured so well
FEW_VALUES = 10  # a column with fewer may be bands that were cut from another
NEARLY_ALONE = 0.999  # the share of the target's variance from which one column's fit is worth a question
SPARE_ROWS = 3  # residual degrees of freedom, without which an exact fit shows nothing
# Neighbouring values of a continuous column lie this many median spacings apart once in 4,000 times.
TIGHT_CUT = 12.0
# A column nearly settles a two-valued target if it leaves at most this share of the errors of always
# guessing the commoner value.
FEW_ERRORS = 0.1


class Leak(NamedTuple):
    """Columns that the target was computed from, or that were computed from it."""

    columns: list[Name]
    headline: str
    equation: str = ""
    why: str = ""
    culprit: Name = None  # the one of the columns without which the others give nothing away, if there is one


def is_two_valued(evidence: Evidence) -> bool:
    """Whether the target has exactly two values in the sample."""
    slot, sample = evidence.problem.target, evidence.sample
    return slot is not None and len(np.unique(sample.terms[slot][sample.used])) == 2


def find_leak(evidence: Evidence) -> Leak | None:
    """Find the columns that certainly give the target away."""
    problem, target = evidence.problem, evidence.target
    if problem.target is None or not problem.y.varies or not evidence.sample.used.any():
        return None
    y = evidence.sample.terms[problem.target][evidence.sample.used]
    if restating := _restating_columns(evidence, y):
        headline = f"{names(restating)} {verb(restating, 'gives', 'give')} {target} away"
        return Leak(restating, headline, why="One follows from the other. ")
    if not is_two_valued(evidence) and (identity := _computed_from(evidence, y)):
        headline = f"{target} is computed from {names(identity.parts, 4)}"
        equation = f"{identity.equation}, {identity.how}"
        culprit = _total_among(identity, evidence, y) if identity.culprit is None else identity.culprit
        return Leak(identity.parts, headline, equation, culprit=culprit)
    if _is_fitted_exactly(problem):
        needed = _needed_for_the_fit(problem)
        # Two values can be told apart exactly by honest columns, such as the many marks of a species.
        if is_two_valued(evidence) and (len(needed) > FEW_PARTS or not set(needed) <= set(evidence.numeric)):
            needed = _other_dummies(evidence, y)
        if not needed:
            return None
        return Leak(needed, f"{names(needed, 4)} {verb(needed, 'gives', 'give')} {target} exactly")
    return None


def target_leak(evidence: Evidence) -> Iterator[Finding]:
    """Report a certain leak as a problem, and a column that may be one as a note."""
    leak = evidence.once(find_leak)
    if leak is not None:
        detail = f"{leak.why}A fit with that in it looks far better than any prediction will be."
        brief = f"{leak.headline} (a leak)"
        yield Finding(
            "target_leak", True, leak.columns, f"{leak.headline}.", detail, leak.equation, brief=brief
        )
    for name, share in _settling_columns(evidence).items():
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
        headline = f"Together the columns tell the two values of {evidence.target} apart without error."
        detail = "No single one restates it, so that can be honest. But p-values mean nothing here."
        yield Finding("separation", False, _needed_for_the_fit(evidence.problem), headline, detail)


def _is_fitted_exactly(problem: Problem) -> bool:
    """Whether least squares leaves no residual, although it has rows to spare."""
    if problem.target is None or problem.setting.family or not problem.y.varies:
        return False
    return problem.residual_df >= SPARE_ROWS and not problem.y.projection[1]


def _restating_columns(evidence: Evidence, y: Floats) -> list[Name]:
    """The columns that are a monotone function of the target, or of which the target is one."""
    sample = evidence.sample
    if len(y) < LEAST_ROWS:
        return []
    order = np.argsort(y, kind="stable")
    y_ranks = np.unique(y, return_inverse=True)[1]
    found: dict[Name, Floats] = {}
    for name in evidence.columns:
        if name in sample.codes:
            x = _mean_by_level(sample.codes[name][sample.used], y)
            if _restates_as_labels(sample.codes[name][sample.used], x, y):
                found[name] = x
        elif _in_step(sample.numbers[name][sample.used][order], y[order]):
            found[name] = sample.numbers[name][sample.used]

    # Series that all rise with time are in step too, and so is a step at some time. Neither is a leak.
    rises_by_row = y_ranks.max() > 1 and abs(np.corrcoef(y_ranks, np.arange(len(y)))[0, 1]) > TRENDING
    return [
        name
        for name, x in found.items()
        if not _tells_the_time(name, x)
        and not (rises_by_row and not 2 < len(np.unique(x)) < FEW_VALUES)
        and not _is_step_in_another_column(evidence, x, found)
    ]


def _tells_the_time(name: Name, values: Floats) -> bool:
    """Whether a column is a clock, such as "year". "pay_per_month" only has the name of one."""
    steps = np.diff(np.unique(values))
    return is_named_like_time(name) and bool(np.isclose(steps, np.median(steps), rtol=0.1).mean() > 0.5)


def _mean_by_level(codes: Ints, y: Floats) -> Floats:
    return (np.bincount(codes, y) / np.maximum(np.bincount(codes), 1))[codes]


def _restates_as_labels(codes: Ints, means: Floats, y: Floats) -> bool:
    """Whether a categorical has one level for each value of the target, or cuts the target into bands."""
    levels = len(np.unique(codes))
    if levels < 2 or 4 * levels > len(codes):
        return False
    if levels > len(np.unique(y)):  # finer than the target, as an honest mark of a class can be
        return False
    if len(np.unique(means)) < levels:  # two levels with the same mean are not different bands
        return False
    order = np.argsort(y, kind="stable")
    # The order of the levels was chosen to fit, which makes agreement by chance more likely.
    return _in_step(means[order], y[order], luck=levels * np.log(levels))


def _in_step(x: Floats, y: Floats, luck: float = 0.0) -> bool:
    """Whether x never falls, or never rises, as the sorted y rises, and that is a computation's doing.

    `luck` is the logarithm of the number of ways in which x was free to be arranged.
    """
    rises = np.diff(y) > 0
    steps = np.diff(x)[rises]
    if not len(steps) or steps.min() < 0 < steps.max():
        return False
    # Among the rows that share a value of y, x has a range. These ranges may not overlap.
    starts = np.append(0, 1 + np.flatnonzero(rises))
    x = x if x[-1] >= x[0] else -x
    low, high = np.minimum.reduceat(x, starts), np.maximum.reduceat(x, starts)
    if not (high[:-1] <= low[1:]).all():
        return False

    # The coarser column decides how easily chance would give such an agreement.
    (x_values, x_counts), (y_values, y_counts) = (np.unique(each, return_counts=True) for each in (x, y))
    x_is_coarser = len(x_values) < len(y_values)
    counts = x_counts if x_is_coarser else y_counts
    surprise = -counts @ np.log(counts / len(y))
    if surprise < LEAST_SURPRISE + luck or counts.max() > len(y) - 5:
        return False
    if len(counts) >= FEW_VALUES:
        return len(y) >= MANY_ROWS or _is_smooth(low, y_values)

    # The coarser column has few values. It is a leak if it relabels the finer one, or was cut from it.
    is_function = (low == high).all() if x_is_coarser else (high[:-1] < low[1:]).all()
    if not is_function or len(x_values) == len(y_values):
        return bool(is_function)
    if x_is_coarser:
        return _is_cut(fine=y, coarse=x)
    by_x = np.argsort(x, kind="stable")
    return _is_cut(fine=x[by_x], coarse=y[by_x])


def _is_smooth(x: Floats, y: Floats) -> bool:
    """Whether the slope between neighbouring points changes little, as a function's does and noise's not."""
    slopes = np.diff(x) / np.diff(y)
    return bool(np.median(np.abs(np.diff(slopes)) / (slopes[1:] + slopes[:-1] + 1e-300)) < 0.1)


def _is_cut(fine: Floats, coarse: Floats) -> bool:
    """Whether the few values of `coarse` look like bands that were cut from the sorted column `fine`.

    A cut goes through the thick of the values. Classes that differ by nature have a gap between them, and a
    column that is zero for one class has no values on that side of the cut.
    """
    distinct = np.unique(fine)
    spacings = np.diff(distinct)
    last_of_each_band = np.searchsorted(distinct, fine[np.flatnonzero(np.diff(coarse))])
    for edge in last_of_each_band.tolist():
        if edge < 2 or edge > len(spacings) - 3:
            return False
        below, above = spacings[max(edge - 10, 0) : edge], spacings[edge + 1 : edge + 11]
        if spacings[edge] > TIGHT_CUT * np.median(np.append(below, above)):
            return False
        if abs(np.log10(np.median(below) / np.median(above))) > 2:  # the two sides are in different units
            return False
    return True


def _is_step_in_another_column(evidence: Evidence, x: Floats, leaks: dict[Name, Floats]) -> bool:
    """Whether a column of few values is cut from another predictor, as "after the reform" is from time."""
    sample = evidence.sample
    if len(np.unique(x)) >= FEW_VALUES:
        return False
    order = np.argsort(x, kind="stable")
    others = (
        sample.numbers[name][sample.used]
        for name in evidence.numeric
        if name not in leaks or _tells_the_time(name, leaks[name])
    )
    return any(len(np.unique(other)) >= FEW_VALUES and _in_step(other[order], x[order]) for other in others)


def _computed_from(evidence: Evidence, y: Floats) -> Identity | None:
    """Try a sum, and then a product or a ratio, which is a sum of logarithms."""
    result = Columns([evidence.target], y[None], np.array([last_place(y) or NO_NOISE * y.std()]))
    others = Columns.of(evidence.sample, evidence.numeric)
    searches = [holds_to_rounding, holds_but_for_a_remainder]
    if result.places[0] == 1:  # whole numbers are more often counted than rounded
        searches.reverse()
    identity = searches[0](result, others) or searches[1](result, others)
    identity = identity or holds_but_for_slips(result, others) or find_ratio(result, others)
    if identity is None and (y > 0).all():
        identity = holds_to_rounding(result.logarithms(), others.logarithms())
    return identity or holds_to_rounding(result, others.logarithms())


def _other_dummies(evidence: Evidence, y: Floats) -> list[Name]:
    """The 0/1 columns that make a full set of dummies with the target, such as the other eleven months."""
    columns = Columns.of(evidence.sample, evidence.numeric)
    is_event, values = y == y.max(), columns.values
    is_other = np.isin(values, (0, 1)).all(axis=1) & values.any(axis=1) & ~values[:, is_event].any(axis=1)
    is_full_set = (values[is_other].sum(axis=0) + is_event == 1).all()
    return [columns.names[i] for i in np.flatnonzero(is_other)] if is_full_set else []


def _total_among(identity: Identity, evidence: Evidence, y: Floats) -> Name:
    """The part that is a total of the target and of at least two other parts, or None."""
    is_added = identity.coefficients > 0
    if is_added.sum() != 1 or len(is_added) < 3:
        return None
    total, sample = identity.parts[is_added.argmax()], evidence.sample
    # Beside a total that hardly varies, such as the games of a season, the other parts still tell the target.
    return total if identity.coefficients.max() * sample.numbers[total][sample.used].std() > y.std() else None


def near_copy_of_target(evidence: Evidence) -> Name:
    """The numeric column that alone fits a numeric target almost perfectly, or None.

    That can be an honest law, so it is never called a leak. The verdict only asks the reader to check.
    """
    sample, slot = evidence.sample, evidence.problem.target
    if slot is None or sample.used.sum() < LEAST_ROWS or is_two_valued(evidence):
        return None
    y = sample.terms[slot][sample.used]
    for name in evidence.numeric:
        x = sample.numbers[name][sample.used]
        if np.corrcoef(x, y)[0, 1] ** 2 > NEARLY_ALONE and not _tells_the_time(name, x):
            return name
    return None


def _needed_for_the_fit(problem: Problem) -> list[Name]:
    basis, terms = problem.x.basis, problem.terms
    coefficients = np.abs(basis.inverse @ problem.y.projection[0])
    needed = coefficients > 1e-9 * np.linalg.norm(basis.inverse, axis=1)
    return terms.sources(*(terms.columns[i] for i in np.unique(terms.owners[basis.independent[needed]])))


def _settling_columns(evidence: Evidence) -> dict[Name, float]:
    """The columns that alone nearly settle a two-valued target, with the share of rows each gets right."""
    sample, slot = evidence.sample, evidence.problem.target
    if slot is None or not is_two_valued(evidence):
        return {}
    values = sample.terms[slot][sample.used]
    y = values == values.max()
    rarer = min(y.sum(), (~y).sum())
    found = {}
    for name in evidence.columns if rarer >= 10 else ():
        if name in sample.codes:
            errors = _errors_by_level(sample.codes[name][sample.used], y)
        else:
            errors = _errors_by_threshold(sample.numbers[name][sample.used], y)
        if errors <= FEW_ERRORS * rarer:
            found[name] = 1 - errors / len(y)
    return found


def _errors_by_level(codes: Ints, y: Floats) -> int:
    """The rows that the majority of the other rows in their level gets wrong. A tie counts as wrong."""
    rows, ones = np.bincount(codes), np.bincount(codes, y)
    alike = np.where(y, ones[codes], rows[codes] - ones[codes]) - 1
    return int((2 * alike <= rows[codes] - 1).sum())


def _errors_by_threshold(x: Floats, y: Floats) -> int:
    """The rows that the best single threshold gets wrong."""
    order = np.argsort(x, kind="stable")
    ones_below = np.cumsum(y[order])
    zeros_above = (len(y) - ones_below[-1]) - (np.arange(1, len(y) + 1) - ones_below)
    errors = (ones_below + zeros_above)[:-1][np.diff(x[order]) > 0]
    return int(np.minimum(errors, len(y) - errors).min(initial=len(y)))
