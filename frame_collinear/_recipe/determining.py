"""Whether a categorical or the columns that it determines should stay.

Keeping the categorical loses nothing. But the other columns have fewer terms, and serve for new levels too.
"""

from .._core.problem import Problem
from .._diagnostics.harmless import Wishes
from .._diagnostics.units import zero_one
from .._findings.exact import tied_sets
from .._findings.finding import without
from .._findings.listing import FEW_GROUPS
from .._findings.nesting import is_code_of
from .._types import Name
from .._wording import names, verb
from .candidate import Candidate, gcv
from .droppable import may_go


def about_a_label_that_stays(before: Candidate, gone: list[Name]) -> str:
    """Warn if measurements go because a label of several levels determines them."""
    evidence = before.evidence
    for part in evidence.once(tied_sets) if before.target else ():
        staying, levels = [name for name in part.terms.columns if name not in gone], part.terms.levels
        if len(staying) != 1 or len(levels.get(staying[0], ())) < FEW_GROUPS:
            continue
        numbers = [name for name in part.terms.columns if name not in levels]
        are_dummies = zero_one(part).all()
        if not are_dummies and not all(is_code_of(evidence, name, staying[0]) for name in numbers):
            return f" To predict for a new level of {staying[0]}, drop that column instead."
    return ""


def about_a_shorter_model(label: Name, staying: set[Name], before: Candidate) -> str:
    """Say why a categorical goes in the place of some of the `staying` columns, which it determines."""
    evidence = before.evidence
    part = next(part for part in evidence.once(tied_sets) if label in part.terms.columns)
    own = [name for name in part.terms.columns if name in staying]
    if len(part.terms.levels[label]) == 2:  # then the two are the same term
        return f"Drop {label}, which repeats {names(own)} exactly."
    if len(own) == 1 and is_code_of(evidence, own[0], label):
        return f"Drop {label}, since a straight line in its code {own[0]} predicts as well."
    predict = verb(own, "predicts", "predict")
    return f"Drop {label}, since {names(own, 4)}, which it determines, {predict} as well."


def with_fewer_terms(before: Candidate, columns: list[Name], wishes: Wishes, margin: float) -> list[Name]:
    """Drop a categorical in the place of the columns that it determines, where those predict as well."""
    evidence, columns = before.evidence, list(columns)
    problem = evidence.problem
    if problem.target is None:
        return columns
    for part in evidence.once(tied_sets):
        gone = [name for name in part.terms.columns if name in columns]
        for label in part.terms.levels:
            # Its place may be taken by its code, or by all the other columns of the set together.
            options = [[name] for name in gone if is_code_of(evidence, name, label)]
            if (
                len(gone) == len(part.terms.columns) - 1
                and len(part.terms.levels[label]) > 2
                and gone not in options
            ):
                options.append(gone)
            for staying in options:
                swapped = [*(name for name in columns if name not in staying), label]
                if (
                    may_go(label, wishes)
                    and label not in columns
                    and _is_shorter(problem, swapped, columns, margin)
                ):
                    columns = swapped
    return columns


def _is_shorter(problem: Problem, swapped: list[Name], columns: list[Name], margin: float) -> bool:
    """Whether dropping `swapped` leaves fewer terms than dropping `columns`, and about as good a fit."""
    lossless, short, neither = (without(problem, each) for each in (columns, swapped, [*columns, *swapped]))
    # What stays has to add a term of its own, or it would still repeat other columns.
    is_own = not neither.size or short.x.rank.value > neither.x.rank.value
    return is_own and short.size < lossless.size and gcv(short) <= gcv(lossless) * (1 + margin / 2)
