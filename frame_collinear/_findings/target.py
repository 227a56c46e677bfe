"""Findings on the target: that it is given away, that it is constant, or that a likelihood cannot fit it."""

from collections.abc import Iterator

from .._types import Name
from .._wording import names, percent, verb
from .finding import Evidence, Finding
from .leaks import find_leak, is_fitted_exactly, needed_for_the_fit
from .settling import is_two_valued, settling_columns

MOST_NOTES = 3  # on single columns that settle the target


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
    elif is_fitted_exactly(evidence.problem) and is_two_valued(evidence) and not evidence.once(find_leak):
        if 1 in evidence.once(settling_columns).values():  # that column has a note of its own
            return
        headline = f"Together the columns tell the two values of {evidence.target} apart without error."
        detail = "No single one restates it, so that can be honest. But p-values mean nothing here."
        yield Finding("separation", False, needed_for_the_fit(evidence.problem), headline, detail)
