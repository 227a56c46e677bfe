"""What a review means, in plain words, worst first."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._core.terms import INTERCEPT
from .._diagnostics.dependencies import Dependency
from .._errors import counted
from .review import Review
from .wording import figure, names, percent

MOST_DEPENDENCIES = 5
MOST_EQUATION_TERMS = 8
WEAK_R2 = 0.5  # an equation that explains less cannot even double a variance


class Finding(NamedTuple):
    """A headline, perhaps an equation, and some sentences."""

    headline: str
    detail: str = ""
    equation: str = ""


def findings(review: Review) -> list[Finding]:
    """The findings; a single one if all is well."""
    statistics, limit = review.statistics, review.thresholds.max_vif
    harmless = [dependency for dependency in review.dependencies if _from_means(review, dependency)]
    harmful = [dependency for dependency in review.dependencies if not _from_means(review, dependency)]
    found = []
    if statistics["terms"] > statistics["rows"]:
        found.append(
            Finding(
                f"There are more terms ({statistics['terms']:,.0f}) than rows ({statistics['rows']:,.0f}).",
                "Least squares has no unique solution, and dependencies follow from that alone.",
            )
        )
    else:
        found += [_dependency(review, dependency) for dependency in harmful[:MOST_DEPENDENCIES]]
        if rest := harmful[MOST_DEPENDENCIES:]:
            count = f"{len(rest):,} more {'dependency' if len(rest) == 1 else 'dependencies'}"
            found.append(
                Finding(f"{count}, with a condition index of up to {figure(rest[0].condition_index)}.")
            )
    named = {review.labels[i] for dependency in harmful for i in dependency.equation.members}
    vif = review.tables["vif"]
    inflated = [i for i in np.argsort(-vif["vif_adjusted"]) if limit < vif["vif_adjusted"][i] < np.inf]
    if inflated := [
        i for i in inflated if vif["term"][i] not in named and (vif["df"][i] == 1 or not harmful)
    ]:
        widths = np.sqrt(vif["vif_adjusted"][inflated])
        found.append(
            Finding(
                f"The VIF is {'also ' if harmful else ''}above {limit:g} for "
                f"{names(vif['term'][i] for i in inflated)}.",
                f"That makes standard errors up to {figure(widths.max(), 2)} times as wide as for "
                "unrelated columns.",
            )
        )
    if statistics["rank"] < statistics["rows"]:
        found += _rows(review)
    if harmless:
        found.append(_large_means(review, harmless))
    if not found:
        return [
            Finding(
                "No collinearity problem: the largest condition index is "
                f"{figure(statistics['cond_scaled'])} and the largest VIF is {figure(statistics['max_vif'])}."
            )
        ]
    return found


def _from_means(review: Review, dependency: Dependency) -> bool:
    """Whether large means make the index, while the predictors in it hardly inflate one another."""
    members = dependency.equation.members
    if dependency.equation.exact or review.labels[0] != INTERCEPT:
        return False
    if dependency.r2 < WEAK_R2:
        return True
    return members[0] == 0 and bool(review.term_vifs[members[1:]].max() <= review.thresholds.max_vif)


def _off_centre(dependencies: list[Dependency]) -> list[int]:
    """The terms whose means are large. Of a weak equation, that is known only for the pivot."""
    terms: set[int] = set()
    for equation, _, r2 in dependencies:
        terms.update([equation.pivot] if r2 < WEAK_R2 else equation.members[1:])
    return sorted(terms)


def _dependency(review: Review, dependency: Dependency) -> Finding:
    equation, labels = dependency.equation, review.labels
    members = [i for i in equation.members if labels[i] != INTERCEPT]
    text, who = equation.text(labels, MOST_EQUATION_TERMS), names(labels[i] for i in members)
    if len(members) == 1 and equation.exact:
        return Finding(f"{who} is constant.", "Its coefficient cannot be estimated.", text)
    if equation.exact:
        detail = "The data cannot separate their effects, so their own coefficients cannot be estimated."
        return Finding(f"{who} depend on one another exactly.", detail, text)
    widths = np.sqrt(review.term_vifs[members])
    widths = widths[np.isfinite(widths)]
    detail = f"This explains {percent(dependency.r2)} of the variance of {labels[equation.pivot]}."
    if len(widths):
        spread = " to ".join(dict.fromkeys([figure(widths.min(), 2), figure(widths.max(), 2)]))
        detail += f" Their standard errors are {spread} times as wide as for unrelated columns."
    return Finding(
        f"{who} nearly depend on one another (condition index {figure(dependency.condition_index)}).",
        detail,
        text,
    )


def _large_means(review: Review, harmless: list[Dependency]) -> Finding:
    terms, (equation, index, _) = _off_centre(harmless), harmless[0]
    who = f"{names(review.labels[i] for i in terms)} {'is' if len(terms) == 1 else 'are'}"
    alone = len(harmless) == 1
    size = figure(index) if alone else f"up to {figure(index)}"
    return Finding(
        f"{who} nearly collinear with the intercept (condition index {size}).",
        "The index is high because of a mean that is large beside the spread. That widens the intercept's "
        "standard error, and leaves the slopes alone.",
        equation.text(review.labels, MOST_EQUATION_TERMS) if alone else "",
    )


def _rows(review: Review) -> Iterator[Finding]:
    rows, limit = review.rows, review.thresholds.condition_index
    without, cond = rows["cond_without"], rows["cond"]
    cases = [
        (
            (rows["effect"] == 0) & (without > limit) & np.isfinite(without),
            "hide",
            "a near dependency",
            np.max,
        ),
        ((rows["effect"] == 1) & (cond > limit), "create", "collinearity", np.min),
    ]
    for chosen, verb, what, extreme in cases:
        if chosen.any():
            one = chosen.sum() == 1
            yield Finding(
                f"{_row_names(review, chosen)} {verb}{'s' if one else ''} {what}.",
                f"Without {'it' if one else 'the worst of them'} the condition number goes from "
                f"{figure(cond[0])} to {figure(extreme(without[chosen]))}. "
                f"Check {'it' if one else 'them'} for errors.",
            )
    if (alone := np.isinf(without)).any():
        yield Finding(
            f"{_row_names(review, alone)} {'has' if alone.sum() == 1 else 'have'} leverage 1.",
            "Such a row determines a coefficient by itself, as the only row of a level does.",
        )


def _row_names(review: Review, chosen: np.ndarray) -> str:
    labels = [review.rows["row"][i] for i in np.flatnonzero(chosen)]
    return f"{'Row' if len(labels) == 1 else 'Rows'} {names(labels, 5)}"


def remedies(review: Review) -> list[str]:
    """What to try. Nothing, for a clean frame."""
    statistics, advice = review.statistics, []
    helps = statistics["cond_standardized"] < statistics["cond_scaled"] / 2
    curable = [
        found
        for found in review.dependencies
        if _from_means(review, found)
        or (helps and not found.equation.exact and review.labels[found.equation.members[0]] == INTERCEPT)
    ]
    if offset := _off_centre(curable):
        change = ""
        if np.isfinite(statistics["cond_scaled"]):
            change = (
                f" Centring all columns takes the condition number from {figure(statistics['cond_scaled'])} "
                f"to {figure(statistics['cond_standardized'])}."
            )
        advice.append(
            f"Centre {names(review.labels[i] for i in offset)}, before forming any powers or "
            f"products.{change}"
        )
    if review.dropped:
        left = (
            ""
            if np.isnan(review.max_vif_after)
            else f" The largest VIF is then {figure(review.max_vif_after)}."
        )
        advice.append(
            f"Drop {names(review.dropped)}, as prune(max_vif={review.thresholds.max_vif:g}) does.{left}"
        )
    if review.curve is not None and review.dropped:
        lams, mse, best = review.curve["lam"], review.curve["mse"], int(np.argmax(review.curve["best"]))
        before = (
            "where least squares has none"
            if np.isnan(mse[0])
            else f"against {figure(mse[0], 4)} for least squares"
        )
        if lams[best] == 0:
            advice.append(
                "Ridge does not help here: least squares has the least leave-one-out error, "
                f"{figure(mse[0], 4)}."
            )
        elif np.isinf(lams[best]):
            advice.append(
                "No fit beats the mean of the target, whose leave-one-out error is "
                f"{figure(mse[best], 4)}, {before}."
            )
        else:
            advice.append(
                f"Or keep every column, and use ridge at lam = {lams[best]:.3g}. Its leave-one-out mean "
                f"squared error is {figure(mse[best], 4)}, {before}."
            )
    return advice


def scope(review: Review) -> str:
    """The rows used, and the thresholds."""
    statistics, limits = review.statistics, review.thresholds
    single = ""
    if review.dependencies and np.isnan(review.rows["effect"]).all():
        single = " No single row of high leverage halves or doubles the condition number."
    return (
        f"{counted(int(statistics['rows']), 'row')} used, {statistics['rows_dropped']:,.0f} dropped; "
        f"{counted(int(statistics['terms']), 'term')}.{single} Thresholds: condition index "
        f"{limits.condition_index:g}, proportion {limits.proportion:g}, VIF {limits.max_vif:g}."
    )
