"""The pairs of features that do not work together.

A feature is an argument of the model ("absorb="), a method ("ols()"), or something that a method sets out to
do ("forward validation"). The error messages and the manual's table of limits both come from `REFUSALS`.
"""

from collections.abc import Iterable
from typing import NamedTuple

from .._errors import CollinError


class Refusal(NamedTuple):
    """Any one of `features` is refused together with `other`."""

    features: tuple[str, ...]
    other: str
    why: str  # the reason, and then the way out


REFUSALS = (
    Refusal(
        ("absorb=",),
        "family=",
        "Fixed effects are absorbed only in least squares. Put C(column) in the formula instead.",
    ),
    Refusal(
        ("ols()", "importance()", "dfbetas=True"),
        "family=",
        "It is for least squares. Use glm(), or a model without family=.",
    ),
    Refusal(
        ("shrinkage()", "compare()", "residuals()", "standardize()"),
        "family=",
        "It is for least squares. Use a model without family=.",
    ),
    Refusal(
        ("lam='gcv'", "lam='hkb'", "lam='lw'", "lam='ridgm'", "lam='sridg'"),
        "family=",
        "That rule is for least squares. Give lam a number, 'loocv' or '1se'.",
    ),
    Refusal(
        ("interval=",),
        "absorb=",
        "An interval needs the uncertainty of each level's effect, which the fit does not keep. Put "
        "C(column) in the formula instead of absorbing it, or leave out interval=.",
    ),
    Refusal(
        ("time=",),
        "groups=",
        "Each of them says which rows to hold out. Keep time= to predict later rows, or groups= to predict "
        "new groups.",
    ),
    Refusal(
        ("forward validation",),
        "absorb=",
        "With time=, later rows are predicted from earlier ones, which may lack their fixed effects. Leave "
        "out time=, or put C(column) in the formula instead of absorbing it.",
    ),
    Refusal(
        ("leaving out groups=",),
        "absorb=",
        "A group that is left out may take its fixed effects with it. Leave out groups=, or put C(column) in "
        "the formula instead of absorbing it.",
    ),
    Refusal(
        ("cov='hc2'", "cov='hc3'"),
        "cluster=",
        "Clustered errors have one correction of their own, like hc1's. Leave out cov=.",
    ),
    Refusal(
        ("cov='hac'",),
        "cluster=",
        "HAC errors already allow any dependence among the rows of one time. Leave out one of the two.",
    ),
    Refusal(("standardize()",), "absorb=", "It works on whole columns. Use a model without absorb=."),
    Refusal(
        ("prune()", "standardize()", "fit()", "report()"),
        "by=",
        "It gives one result, and not one for each group. Use a model without by=.",
    ),
)


def refuse(*features: str) -> None:
    """Raise an error if any two of these features are a refused pair."""
    for refusal in REFUSALS:
        if refusal.other not in features:
            continue
        for feature in refusal.features:
            if feature in features:
                raise CollinError(f"{feature} cannot be used with {refusal.other}. {refusal.why}")


def markdown_table() -> str:
    """The refusals as a table for the manual."""
    lines = ["| This | is refused with | Why, and what to do |", "|---|---|---|"]
    for refusal in REFUSALS:
        lines.append(f"| {_as_code(refusal.features)} | {_as_code([refusal.other])} | {refusal.why} |")
    return "\n".join(lines)


def _as_code(features: Iterable[str]) -> str:
    """A feature that is spelled in several words is prose, and any other is code."""
    return ", ".join(feature if " " in feature else f"`{feature}`" for feature in features)
