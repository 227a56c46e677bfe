"""The dependence that the recipe leaves in the model, and what the data can still say of it."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from .._diagnostics.near_groups import NearGroup, crowded
from .._diagnostics.vif import adjusted_vifs
from .._engine.covariance import covariance_of
from .._errors import CollinError, counted
from .._findings.derived import bases_in_use, find_derived
from .._findings.drift import shows_in_the_changes
from .._findings.exact import exact
from .._findings.finding import Finding
from .._findings.groups import find_groups_of_rows
from .._findings.near import describe_nesting, find_groups, is_nesting
from .._findings.nesting import many_levelled
from .._findings.rows import find_influential, is_cheap_to_search
from .._findings.series import find_series
from .._inference.groups import GroupEffect, group_effect
from .._regression.covariance import Covariance
from .._types import Name
from .._wording import figure, names, verb
from .candidate import Candidate, gcv
from .droppable import confirmed
from .far_rows import about_a_cluster, about_far_rows
from .fitting import two_values
from .forward import in_time_order
from .near import curing_drops
from .plan import Recipe
from .step import effect, margin

LEVEL = 0.05
ERRATIC = 1.5  # times the error of the mean; useless columns alone seldom cost so much
IN_DOUBT = 4.0  # the VIF that doubles a standard error
MOST_NAMED = 10  # columns, in one sentence
MOST_GROUPS = 3  # that get a sentence; each costs a reading if the errors are robust


class Remainder(NamedTuple):
    """The dependence that the recipe leaves in the model."""

    groups: list[NearGroup]
    exact: list[Finding]

    @property
    def columns(self) -> list[Name]:
        """Those whose own coefficient is in doubt. A column can inflate another, and be sound itself."""
        near = [name for group in self.groups for name in _in_doubt(group)]
        return list(dict.fromkeys([*near, *(name for each in self.exact for name in each.columns)]))


def _in_doubt(group: NearGroup) -> list[Name]:
    return [name for name, vif in group.vifs.items() if vif >= min(IN_DOUBT, max(group.vifs.values()))]


def remainder(recipe: Recipe) -> Remainder:
    """Find what stays, apart from nesting and the coincidences of rare levels."""
    evidence = recipe.before_logistic.evidence
    groups = [group for group in evidence.once(find_groups) if not is_nesting(evidence, group)]
    return Remainder(groups, [each for each in exact(evidence) if each.problem])


def about_the_remainder(recipe: Recipe, left: Remainder, doubtful: Collection[Name]) -> Iterator[str]:
    """Say what the data can still tell of each group that stays, and what dropping more would cost.

    The `doubtful` columns may be a leak, so what they take off the error is no reason to keep them.
    """
    end = recipe.end
    for each in left.exact[:MOST_GROUPS] if not crowded(end.problem) else ():
        why = (
            " The drops that were tried raised the error. To read an effect, keep only what is not repeated."
            if end.baseline.lam > 0 and end.free(each.columns)
            else ""
        )
        if _is_tied_by_the_gaps(recipe.before_logistic, each.columns):
            why = " That holds only in the complete rows, so none was dropped. Drop one to read the rest."
        if set(each.columns).issubset(recipe.before_logistic.evidence.once(bases_in_use)):
            why = " None was dropped, since the model has a product or a power of each."
        yield f"{each.headline} Only their joint effect can be estimated.{why}"
    has_slopes = recipe.has_slopes and np.isfinite(recipe.steps[-1].measured.lam)
    if has_slopes and not end.spec.family and end.baseline.error > 0 and two_values(end) is not None:
        selection = end.reading.design.selection
        why = (
            "cannot take over its effects or offset"
            if selection.absorb or selection.offset
            else "does worse on held-out rows"
        )
        yield f"The fit stays least squares, since a logistic one {why}. It gives no probabilities."
    yield from (each.text for each in nesting_that_stays(recipe))
    yield from _about_the_weights(recipe)
    if not has_slopes or not left.groups:
        return
    # A fit that predicts worse than the mean rests on a few rows, and its p-values are not to be believed.
    is_erratic = (
        not end.spec.family
        and end.spec.time is None
        and end.unpenalised.error > ERRATIC * end.error_of_the_mean
    )
    if not end.separating and not crowded(end.problem) and not is_erratic:
        for_tests = cache(partial(_for_tests, recipe))  # so that all groups share one reading
        exact_ones = [set(each.columns) for each in left.exact]
        for group in [each for each in left.groups if set(each.columns) not in exact_ones][:MOST_GROUPS]:
            with suppress(CollinError):
                tested = for_tests()
                covariance = covariance_of(tested.reading, tested.spec)
                found = tested.run(partial(group_effect, columns=_tested(group), covariance=covariance))
                # Near separation a Wald test fades away as the effect grows, so only its yes counts.
                if found.p_value < (LEVEL if end.spec.family else np.inf):
                    yield _about_a_group(group, found, recipe, covariance)
    with suppress(CollinError):
        if cost := _cost_of_going_on(recipe, doubtful):
            yield cost


def _is_tied_by_the_gaps(model: Candidate, columns: list[Name]) -> bool:
    """Whether the last of some tied columns is not redundant on the rows that gaps cost."""
    is_a_number = columns[-1] in model.evidence.numeric  # a categorical may be tied in only some levels
    return bool(model.gaps) and is_a_number and not confirmed(model, columns[-1:], is_exact=True)


def nesting_that_stays(recipe: Recipe) -> Iterator[Finding]:
    """Explain the large VIFs that a categorical of very many levels leaves, unless a finding has."""
    evidence = recipe.before_logistic.evidence
    nested = [group for group in evidence.once(find_groups) if is_nesting(evidence, group)]
    start = recipe.start.evidence if recipe.start.rows >= 2 else None
    noted = [group for group in start.once(find_groups) if is_nesting(start, group)] if start else []
    was_noted = {name for each in noted for name in each.columns} == {
        name for each in nested for name in each.columns
    }
    if nested and many_levelled(evidence.problem) and not was_noted:
        yield describe_nesting({name: vif for group in nested for name, vif in group.vifs.items()}, evidence)


def _about_the_weights(recipe: Recipe) -> Iterator[str]:
    """Explain a VIF that is much larger in the logistic fit."""
    if over := inflated_by_the_weights(recipe):
        has = verb(over, "has a VIF of", "have VIFs of up to")
        yield (
            "A logistic fit rests mostly on the rows whose outcome is in doubt. Among those, "
            f"{names(over, 4)} {has} {figure(recipe.end.max_vif)} without a penalty."
        )


def inflated_by_the_weights(recipe: Recipe) -> list[Name]:
    """The columns over the limit in a logistic fit, if that takes the largest VIF over it or doubles it."""
    limit = recipe.end.brief.thresholds.max_vif
    before, after = recipe.before_logistic.max_vif, recipe.end.max_vif
    if recipe.steps[-1].measured.lam > 0:  # the penalty deals with a mild excess
        limit *= 2
    if recipe.end is recipe.before_logistic or not limit < after < np.inf or limit < before > after / 2:
        return []
    problem = recipe.end.problem.conventional
    return [problem.terms.columns[i] for i in np.flatnonzero(adjusted_vifs(problem) > limit)]


def _for_tests(recipe: Recipe) -> Candidate:
    """The last model, with robust standard errors in place of ordinary ones if some rows have like errors."""
    end, evidence = recipe.end, recipe.before_logistic.evidence
    if not covariance_of(end.reading, end.spec).classical:
        return end
    series, groups = evidence.once(find_series), evidence.once(find_groups_of_rows)
    if groups is not None:
        return end.after([], cluster=groups.key)
    if series is None or not series.is_serial:
        return end
    if end.spec.time is not None:
        return end.after([], cov="hac")
    timed = in_time_order(end, series.order)
    return end if timed is None else timed.after.after([], cov="hac")


def _tested(group: NearGroup) -> list[Name]:
    """The columns to test together: those that the verdict names, unless that is only one."""
    return own if len(own := _in_doubt(group)) > 1 else group.columns


def _about_a_group(group: NearGroup, found: GroupEffect, recipe: Recipe, covariance: Covariance) -> str:
    end, columns = recipe.end, _tested(group)
    p = "p < 0.001" if found.p_value < 0.001 else f"p = {found.p_value:.2g}"
    errors = "" if covariance.classical else ", with robust errors"
    matters = "matter" if found.p_value < LEVEL else "show no clear effect, even"
    text = f"{names(columns, MOST_NAMED)} {matters} as a whole ({p}{errors})."
    # Columns have one direction worth telling of only if they all move together.
    moves_as_one = group.least_correlation**2 > 0.5
    # Among drifting series the effect is mostly that of time, and no standard error is to be trusted.
    series = recipe.series
    drifts = series is not None and not set(series.drifting).isdisjoint(columns)
    # One far row can decide the effect, and its standard error would not show that.
    plain = recipe.before_logistic
    if about_a_cluster(plain, plain.baseline.lam):
        return f"{text} That may be the work of the rows that stand apart."
    if about_far_rows(plain, plain.baseline.lam) or (
        is_cheap_to_search(plain.evidence) and plain.evidence.once(find_influential)
    ):
        return text
    if (
        series
        and drifts
        and found.p_value < LEVEL
        and not shows_in_the_changes(columns, series.order, plain.evidence)
    ):
        return f"{text} But they drift, and that alone can give such a p-value."
    is_a_curve = not plain.evidence.once(find_derived).keys().isdisjoint(columns)  # which has no one slope
    if (
        drifts
        or is_a_curve
        or not (len(found.weights) == len(columns) and moves_as_one and np.isfinite(found.se))
    ):
        return text
    # The effect is told in the units of a central column, and not of one that only follows the others.
    first = next(
        name
        for name in found.weights
        if group.vifs.get(name, np.inf) >= max(group.vifs[each] for each in columns) / 2
    )
    step, others = found.weights[first], [name for name in found.weights if name != first]
    rise = min(1.0, 10.0 ** np.ceil(np.log10(abs(step))))  # a share does not rise by a whole 1
    step /= rise
    moves = [f"{name} by {figure(found.weights[name] / step, 2)}" for name in others]
    together = names(moves) if len(moves) <= 2 else f"the {len(moves):,} others in their usual proportions"
    what = {None: end.target, "binomial": f"the log-odds of {end.target}"}.get(
        end.spec.family, f"the logarithm of {end.target}"
    )
    direction = "rises" if found.estimate / step > 0 else "falls"
    change = f"{direction} by {figure(abs(found.estimate / step))} ± {figure(found.se / abs(step), 2)}"
    fit = " in the unpenalised fit" if recipe.steps[-1].measured.lam > 0 else ""
    rest = ", if the other columns stay as they are" if len(end.predictors) > len(columns) else ""
    text += f" When {first} rises by {rise:g}, and {together} with it, {what} {change}{fit}{rest}."
    return f"{text} So what matters is how they differ." if found.p_value < LEVEL < found.t_p_value else text


def _cost_of_going_on(recipe: Recipe, doubtful: Collection[Name]) -> str:
    """Say which further drops would make the limit hold, and what they would cost."""
    end, last = recipe.end, recipe.steps[-1]
    limit = end.brief.thresholds.max_vif
    # With another penalty or family at the end, the cost in least squares would say little.
    if last.action in ("ridge", "logistic"):
        return ""
    columns = curing_drops(end)
    if not columns or not set(columns).isdisjoint(doubtful):
        return ""
    rest = end.without(columns)
    if end.gcv_is_accurate and rest.rows == end.rows:
        before, after = gcv(end.problem), gcv(rest.problem)
    else:
        before, after = end.baseline.error, rest.baseline.error
    if not (change := effect(before, after, margin(end.rows))):
        return ""
    which = names(columns) if len(columns) <= MOST_NAMED else counted(len(columns), "more column")
    if rest.rows > end.rows:
        change = f"brings {counted(rest.rows - end.rows, 'row')} back, so its error cannot be compared"
    elif after <= before * (1 + margin(end.rows)):
        change += ", so do it if you want to read the coefficients"
    drop = f"{'also ' if recipe.edits() else ''}drop {which}"
    return f"One way to bring every VIF under {limit:g} is to {drop}. That {change}."
