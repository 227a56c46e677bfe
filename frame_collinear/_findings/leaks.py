"""Find the columns that certainly give the target away. For those that only may, see `suspects`."""

from typing import NamedTuple

import numpy as np

from .._core.problem import Problem
from .._types import Floats, Name
from .._wording import names, verb
from .comparisons import find_comparison
from .dummies import dummies_of, exclusive_dummies, marks_one_value, other_dummies
from .finding import Evidence
from .formulas import as_a_column, computed_among, find_composite, find_formula
from .identities import Columns, Identity, holds_to_rounding
from .labels import ROWS_A_LEVEL, is_constant_within
from .lags import changes_of, changes_of_the_target, lags_of_the_target, other_changes_of_its_level
from .naming import are_named_alike, is_named_after, is_named_like_time
from .nesting import MANY_LEVELS
from .ratios import MOST_COLUMNS
from .restating import FEW_VALUES, products_with_the_target, restating_columns
from .sample import last_place
from .sample_fits import used_values
from .settling import LEAST_EVENTS, is_two_valued, is_unlikely

FEW_PARTS = 6
MANY_DIGITS, CLEAR = 1e-7, 10.0  # a share of the target's variance, and the t value of a column that gives it
SPARE_ROWS = 3  # residual degrees of freedom, without which an exact fit shows nothing


class Leak(NamedTuple):
    """Columns that the target was computed from, or that were computed from it."""

    columns: list[Name]
    headline: str
    equation: str = ""
    why: str = ""
    culprit: Name = None  # the one of the columns without which the others give nothing away, if there is one
    is_a_sum: bool = False  # whether the target is the total of the columns

    @property
    def takes_all(self) -> bool:
        """Whether the columns give the target away only together. Otherwise `why` says how each does."""
        return not self.why


def find_leak(evidence: Evidence) -> Leak | None:
    """Find the columns that certainly give the target away. The simplest kind of leak comes first."""
    problem = evidence.problem
    if problem.target is None or not problem.y.varies or not evidence.sample.used.any():
        return None
    y = evidence.sample.terms[problem.target][evidence.sample.used]
    searches = (
        _by_single_columns,
        _by_a_formula,
        _by_the_fit,
        _by_the_source_of_a_dummy,
        _by_its_other_levels,
        _by_a_comparison,
    )
    return next(filter(None, (search(evidence, y) for search in searches)), None)


def _by_single_columns(evidence: Evidence, y: Floats) -> Leak | None:
    target = evidence.target
    searches = (
        (restating_columns, "One is a rising or falling function of the other."),
        (_marks_of_the_class, "It takes one value in one of the two classes, and never in the other."),
        (products_with_the_target, f"It is {target} times another column, or times a dummy."),
        (changes_of_the_target, "It is its change or growth from the row before."),
        (other_changes_of_its_level, "The two measure the same change of one column."),
        (_finer_labels, f"Each level has only one value of {target}."),
    )
    for search, why in searches:
        if columns := search(evidence, y):
            values = max(evidence.sample.levels(name).max() + 1 for name in columns)
            if search is restating_columns and values < min(FEW_VALUES, len(np.unique(y))):
                why = f"Each value marks one range of {target}, as if it had been cut from it."
            return Leak(columns, _gives(columns, f"{target} away"), why=f"{why} ")
    return None


def _by_a_formula(evidence: Evidence, y: Floats) -> Leak | None:
    target, has_two_values = evidence.target, is_two_valued(evidence)
    identity = None if has_two_values else find_formula(evidence, y)
    if identity is None and not (has_two_values and is_fitted_exactly(evidence.problem)):
        identity = find_composite(evidence, y)
    if identity is None:
        return None
    parts = identity.parts
    culprit = computed_among(identity, evidence, y) if identity.culprit is None else identity.culprit
    named = [name for name in parts if is_named_after(name, target) or is_named_after(target, name)]
    if len(named) == 1 < len(parts) and identity.is_product:
        culprit = named[0]  # as with "income" and "income_per_head", whichever of them is the target
    present = [name for name in parts if name not in evidence.once(lags_of_the_target)]
    if len(present) == 1 < len(parts):  # the target's own past is known beforehand
        culprit = present[0]
    equation = f"{identity.equation}, {identity.how}"
    is_a_sum = culprit is None and not identity.is_product and bool((identity.coefficients == 1).all())
    return Leak(parts, _headline(identity, culprit, target), equation, culprit=culprit, is_a_sum=is_a_sum)


def _by_the_fit(evidence: Evidence, y: Floats) -> Leak | None:
    """The columns that a fit without residuals needs, whatever the formula may be."""
    problem, has_two_values, culprit = evidence.problem, is_two_valued(evidence), None
    if is_fitted_exactly(problem):
        needed, how = needed_for_the_fit(problem), "exactly"
        # Two values can be told apart exactly by honest columns, such as the many marks of a species.
        if has_two_values and (len(needed) > FEW_PARTS or not set(needed) <= set(evidence.numeric)):
            needed = other_dummies(evidence, y)
        elif has_two_values and len(needed) == 2 and y.min() >= 0:  # a state, its last value and its change
            changes = [name for name in needed if evidence.once(used_values)[1].get(name, y).min() < 0]
            culprit = changes[0] if len(changes) == 1 else None
    elif not has_two_values and _is_fitted_to_the_last_digit(problem, y):
        noise = np.sqrt(problem.y.projection[1] / problem.residual_df)
        needed, how = needed_for_the_fit(problem, CLEAR * noise), "to its last digit"
        # So odd a formula is no sum of parts. It is enough to drop the column that is closest to the target.
        numbers = evidence.once(used_values)[1]
        needed.sort(key=lambda name: -abs(np.corrcoef(numbers[name], y)[0, 1]) if name in numbers else 0.0)
        culprit = needed[0] if len(needed) > 2 else None
    else:
        return None
    return Leak(needed, _gives(needed, f"{evidence.target} {how}"), culprit=culprit) if needed else None


def _by_the_source_of_a_dummy(evidence: Evidence, y: Floats) -> Leak | None:
    """The numbers of which a two-valued target marks just one value, as "october" does for the month."""
    is_marked = y == y.max()
    if not is_two_valued(evidence) or is_marked.sum() < LEAST_EVENTS or not is_unlikely(is_marked, evidence):
        return None
    columns = [name for name, x in evidence.once(used_values)[1].items() if marks_one_value(is_marked, x)]
    why = f"{evidence.target} is the dummy of one of its values. "
    return Leak(columns, _gives(columns, f"{evidence.target} away"), why=why) if columns else None


def _by_its_other_levels(evidence: Evidence, y: Floats) -> Leak | None:
    """The dummies of the variable that the target is a dummy of. Without the reference, only names tell."""
    columns = exclusive_dummies(evidence)
    if not columns or not all(are_named_alike(name, evidence.target) for name in columns):
        return None
    why = f"No row has a 1 in two of them and {evidence.target}, so all are dummies of one variable. "
    return Leak(columns, _gives(columns, f"{evidence.target} away"), why=why)


def _by_a_comparison(evidence: Evidence, y: Floats) -> Leak | None:
    if (found := find_comparison(evidence)) is None:
        return None
    columns, rule = found
    equation = f"{evidence.target} tells whether {rule}, in every row"
    return Leak(columns, _gives(columns, f"{evidence.target} away"), equation)


def _gives(columns: list[Name], what: str) -> str:
    return f"{names(columns, 4)} {verb(columns, 'gives', 'give')} {what}"


def _marks_of_the_class(evidence: Evidence, y: Floats) -> list[Name]:
    """The columns that copy a two-valued target, or are zero in one of its classes and in no other row."""
    sample = evidence.sample
    if not is_two_valued(evidence) or not is_unlikely(y == y.max(), evidence):
        return []
    found = []
    for name in evidence.columns:
        codes = sample.levels(name)[sample.used]
        is_marked = (
            codes == 0
            if codes.max() == 1 or name not in sample.numbers
            else sample.numbers[name][sample.used] == 0
        )
        if (codes.max() == 1 or name in sample.numbers) and is_constant_within(1 * is_marked, y):
            found.append(name)
    return found


def _finer_labels(evidence: Evidence, y: Floats) -> list[Name]:
    """The categoricals within whose levels a two-valued target is constant, in too many rows for chance."""
    if not is_two_valued(evidence):
        return []
    sample, rarer = evidence.sample, np.unique(y, return_counts=True)[1].min()
    labels = {
        name: sample.codes[name][sample.used] for name in evidence.columns if name not in sample.numbers
    }
    # So are a few whole numbers, such as a score that the target was cut from.
    # Where whole units are held out, such a number is rather a trait of each unit.
    for name in evidence.numeric[:MOST_COLUMNS] if evidence.problem.setting.folds is None else ():
        if (
            sample.last_place(name) == 1
            and sample.levels(name).max() < MANY_LEVELS
            and not is_named_like_time(name)
        ):
            labels[name] = sample.levels(name)[sample.used]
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
    return _gives(identity.parts, f"{target} away")


def is_fitted_exactly(problem: Problem) -> bool:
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


def computed_from_the_leak(evidence: Evidence, leak: Leak) -> list[Name]:
    """The other columns that the target and the parts of its leak give, such as the logarithm of a ratio."""
    sample, numeric = evidence.sample, evidence.numeric
    y = sample.terms[evidence.problem.target][sample.used]
    if is_two_valued(evidence):
        return other_dummies(evidence, y) + dummies_of(leak.columns, evidence)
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


def needed_for_the_fit(problem: Problem, noise: float = 1e-9) -> list[Name]:
    basis, terms = problem.x.basis, problem.terms
    coefficients = np.abs(basis.inverse @ problem.y.projection[0])
    needed = coefficients > noise * np.linalg.norm(basis.inverse, axis=1)
    return terms.sources(*(terms.columns[i] for i in np.unique(terms.owners[basis.independent[needed]])))
