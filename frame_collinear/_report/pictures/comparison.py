"""The VIFs and the coefficients before and after the recipe.

"Before" is the model after the repairs, since a fit with a leak in it, or of other rows, compares with
nothing. "After" is the last step of the same family, since a logistic coefficient is on another scale.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._core.scaling import divisors
from ..._diagnostics.vif import adjusted_vifs
from ..._engine.covariance import covariance_of
from ..._errors import CollinError, SourceChangedError
from ..._findings.nesting import many_levelled
from ..._recipe.candidate import Candidate
from ..._recipe.plan import Recipe
from ..._recipe.step import Step
from ..._regression import ols
from ..._types import Name
from ..tables import LEVEL
from .charts import MOST_ROWS, WHAT_A_VIF_IS, Coefficients, Interval, Picture, Vifs, part_shown

DROPPED, NEW, NOT_ESTIMABLE = (Interval(np.nan, np.nan, np.nan, why) for why in ("dropped", "-", "n/a"))
# An earlier interval is cut off at this multiple of the later ones, which would otherwise shrink to dots.
LONGEST_AXIS = 3.0
VISIBLE = 0.02  # a smaller change, as a share of the largest coefficient, moves its dot by about a pixel


class _Stage(NamedTuple):
    """A step of the recipe, with what a legend calls the model that it leaves."""

    label: str
    step: Step


def before_and_after(recipe: Recipe, *, has_like_errors: bool) -> Iterator[Picture]:
    """Compare the two models. If the recipe changes nothing that can be compared, show the one."""
    first, family = recipe.repaired, recipe.start.spec.family
    last = max(i for i, step in enumerate(recipe.steps) if step.after.spec.family == family)
    if first == last:
        stages = [_Stage(f"after step {last}" if len(recipe.steps) > 1 else "", recipe.steps[last])]
    else:
        stages = [
            _Stage(f"before (step {first})", recipe.steps[first]),
            _Stage(f"after (step {last})", recipe.steps[last]),
        ]
    yield from _vifs(stages)
    if recipe.has_fit and all(np.isfinite(stage.step.measured.lam) for stage in stages):
        yield from _coefficients(stages, has_like_errors, is_logistic_later=last < len(recipe.steps) - 1)


def _vifs(stages: list[_Stage]) -> Iterator[Picture]:
    vifs = {label: _column_vifs(step) for label, step in stages}
    columns = list(dict.fromkeys(name for model in vifs.values() for name in model))
    values = np.array([[model.get(name, np.nan) for name in columns] for model in vifs.values()])
    if not np.isfinite(values).any():
        return

    # The worst before the recipe are shown. But a third of the rows go to the worst that stay, or a long
    # list of dropped columns would hide what is left.
    by_size = np.argsort(-np.nanmax(values, axis=0), kind="stable").tolist()
    staying = [i for i in np.argsort(-values[-1], kind="stable").tolist() if not np.isnan(values[-1, i])]
    chosen = set(list(dict.fromkeys([*staying[: MOST_ROWS // 3], *by_size]))[:MOST_ROWS])
    shown = [i for i in by_size if i in chosen]

    caption = WHAT_A_VIF_IS
    if stages[-1].step.action == "ridge":
        caption += " The later ones are those of the ridge coefficients."
    elif stages[-1].step.measured.lam > 0:
        caption += " These are without the ridge penalty."
    if stages[-1].step.after.spec.family:
        caption += " They depend on the fit, which weights the rows."
    limit = stages[0].step.after.brief.thresholds.max_vif
    chart = Vifs([str(columns[i]) for i in shown], dict(zip(vifs, values[:, shown], strict=True)), limit)
    yield Picture("Variance inflation", caption + part_shown(len(shown), len(columns), "columns"), chart)


def _column_vifs(step: Step) -> dict[Name, float]:
    """The VIFs of which `Report.steps` has the largest. After a ridge step, a column has its worst term's."""
    candidate = step.after
    if step.action == "ridge":
        terms = candidate.path.problem.terms
        table = candidate.on_path(lambda path: path.coefficient_table(step.measured.lam))
        vifs = np.maximum.reduceat(np.nan_to_num(table["vif"][-len(terms.names) :]), terms.starts)
    else:
        problem = candidate.problem.conventional
        terms, vifs = problem.terms, adjusted_vifs(problem)
    return dict(zip(terms.columns, vifs.tolist(), strict=True))


def _coefficients(stages: list[_Stage], has_like_errors: bool, is_logistic_later: bool) -> Iterator[Picture]:
    # A term has one scale in both fits, its earlier one, so that only a change of its coefficient shows.
    scales: dict[Name, float] = {}
    for stage in stages:
        scales = _standard_deviations(stage.step.after) | scales
    try:
        fits = [_intervals(stage.step, scales) for stage in stages]
    except SourceChangedError:
        raise
    except CollinError:  # a fit that is refused is no reason to withhold the rest of the page
        return
    terms = list(dict.fromkeys(term for fit in fits for term in fit))
    if not any(np.isfinite(each.value) for each in fits[-1].values()):
        return

    shown = _most_telling(terms, fits)
    series = {
        stage.label: [fit.get(term, DROPPED if fit is fits[-1] else NEW) for term in shown]
        for stage, fit in zip(stages, fits, strict=True)
    }
    sizes = np.abs(
        np.nan_to_num([[(each.value, each.low, each.high) for each in fit] for fit in series.values()])
    )
    reach = float(LONGEST_AXIS * sizes[-1].max()) or np.inf

    end = stages[-1].step.after
    link = {None: "", "binomial": "the log odds of ", "poisson": "the logarithm of "}[end.spec.family]
    caption = (
        f"The change in {link}{end.target} per standard deviation of a term, with {LEVEL:.0%} intervals."
    )
    if sizes.max() > reach:
        caption += " Some earlier ones run past the edge."
    if any(each is NOT_ESTIMABLE for fit in series.values() for each in fit):
        caption += " A term in an exact dependency has none."
    if is_logistic_later:
        caption += " These are of the linear model, before the logistic step."
    if any(stage.step.measured.lam > 0 for stage in stages):
        caption += " The intervals of a ridge fit leave out its bias."
    if has_like_errors and covariance_of(end.reading, end.spec).classical:
        caption += " The intervals are too narrow, since neighbouring rows have like errors."
    caption += part_shown(len(shown), len(scales), "terms")
    yield Picture("Coefficients", caption, Coefficients([str(term) for term in shown], series, reach))


def _standard_deviations(candidate: Candidate) -> dict[Name, float]:
    """Those of the terms under the user's own weights, and not the working weights of a likelihood."""
    values = candidate.on_path(lambda path: divisors(path.problem, "std"))
    return dict(zip(candidate.path.problem.terms.names, values.tolist(), strict=True))


def _intervals(step: Step, scales: dict[Name, float]) -> dict[Name, Interval]:
    """The scaled coefficients of the fit that a step leaves, without the levels of many-levelled columns."""
    candidate, lam = step.after, step.measured.lam
    if lam > 0:
        table = candidate.on_path(lambda path: path.coefficient_table(lam))
        margin = special.ndtri(0.5 + LEVEL / 2) * table["se"]
        ends = np.array([table["coef"], table["coef"] - margin, table["coef"] + margin])
    else:
        covariance = covariance_of(candidate.reading, candidate.spec)
        if candidate.spec.family:
            table = candidate.run(lambda problem: ols.glm(problem, LEVEL, covariance))
        else:
            table = candidate.run(lambda problem: ols.ols(problem, "drop", LEVEL, covariance))
        ends = np.where(table["estimable"], [table["coef"], table["ci_low"], table["ci_high"]], np.nan)

    terms, fine = candidate.problem.terms, many_levelled(candidate.problem)
    slopes = ends[:, -len(terms.names) :].T  # without the intercept
    return {
        term: NOT_ESTIMABLE if np.isnan(own[0]) else Interval(*(own * scales[term]).tolist())
        for term, owner, own in zip(terms.names, terms.owners, slopes, strict=True)
        if terms.columns[owner] not in fine
    }


def _most_telling(terms: list[Name], fits: list[dict[Name, Interval]]) -> list[Name]:
    """The terms that change most and those that end largest, from the highest final value to the dropped."""
    values = np.array([[fit.get(term, DROPPED).value for term in terms] for fit in fits])
    before, after = np.nan_to_num(values[[0, -1]])
    change = np.abs(after - before)
    changed = [
        i for i in np.argsort(-change, kind="stable").tolist() if change[i] > VISIBLE * np.abs(after).max()
    ]
    by_size = np.argsort(-np.abs(after), kind="stable").tolist()
    chosen = list(dict.fromkeys([*changed[: MOST_ROWS // 2], *by_size]))[:MOST_ROWS]
    return [terms[chosen[i]] for i in np.argsort(-values[-1, chosen], kind="stable")]
