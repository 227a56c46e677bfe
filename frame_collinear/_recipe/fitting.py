"""The last steps, which choose how the model is fitted and leave the frame alone."""

from dataclasses import replace

import numpy as np

from .._core.terms import MISSING
from .._findings.settling import is_two_valued
from .._regression.path import Point
from .._wording import figure, names, verb
from .candidate import FEW_ROWS, Candidate
from .far_rows import about_far_rows, gain_without_one_row, is_spoilt_by_far_rows
from .step import Allowance, Step, effect, margin

# Ridge has to save twice the margin, since its lambda was tuned on the very error that it is judged by.
# Where no VIF is over the limit it has to save a fifth, since it is then no remedy for collinearity.
TUNING, WITHOUT_DEPENDENCE = 2.0, 0.2
WORSE = 0.15  # the share by which an error has to pass that of the mean, to be called worse
# A lambda cannot be trusted if its error is this many times as large once it is chosen without the row.
FLATTERED = 3.0


def ridge_helps(candidate: Candidate, allowance: Allowance) -> bool:
    """Whether ridge is measurably better than the candidate's own fit."""
    if not candidate.target or candidate.baseline.lam != 0:
        return False
    needed = TUNING * allowance.margin
    if not candidate.is_dependent and not allowance.is_dependent:
        # A forecast gains from ridge mostly where a trend changes, which no lambda foresees.
        if candidate.spec.time is not None:
            return False
        needed = max(needed, WITHOUT_DEPENDENCE)
        # To first order ridge can save no more than the variance of the coefficients, which is p / n.
        if candidate.terms < needed * candidate.rows / 4:
            return False
    if not candidate.most_that_ridge_gains() > needed or np.isinf(candidate.best.lam):
        return False
    return bool(candidate.spec.family) or _is_a_real_gain(candidate, 1 - allowance.margin)


def _is_a_real_gain(candidate: Candidate, share: float) -> bool:
    """Whether ridge cuts the error to this share, and not by tuning, by one row or by being the mean."""
    lam, error, _ = candidate.best
    if error > share * candidate.error_of_the_mean or gain_without_one_row(candidate, lam)[1] <= 0:
        return False
    return not candidate.nested_error > min(share * candidate.baseline.error, FLATTERED * error)


def outcome(candidate: Candidate, allowance: Allowance) -> float:
    """The error that the recipe would end with, if it dropped nothing more."""
    return (candidate.best if ridge_helps(candidate, allowance) else candidate.baseline).error


def ridge_vif(candidate: Candidate, lam: float) -> float:
    """The largest of Marquardt's VIFs, which tell how uncertain the ridge coefficients are."""
    table = candidate.on_path(lambda path: path.coefficient_table(lam))
    return float(np.nanmax(np.append(0.0, table["vif"])))


def ridge(before: Candidate, allowance: Allowance) -> list[Step]:
    """Use ridge, if that measurably helps, or if a likelihood has no maximum without it."""
    if before.separating and np.isfinite(before.best.lam):
        return [_ridge_step(before, before.unpenalised, before.best)]
    if not ridge_helps(before, allowance):
        return _shrinking(before, allowance)
    return [_checked_ridge_step(before, allowance)]


def _checked_ridge_step(before: Candidate, allowance: Allowance) -> Step:
    """The step to the best lambda, with what real refits show of its gain."""
    plain, tuned, nested = before.baseline, before.best, before.nested_error
    step = _ridge_step(before, plain, tuned)
    if np.isinf(tuned.lam):
        return step
    text = step.text
    if nested > tuned.error * (1 + allowance.margin):
        text += (
            f" Allowing for the choice of lambda, expect about {1 - nested / plain.error:.0%}, or a typical"
        )
        text += f" error of {figure(np.sqrt(nested))}."
    row, gain = gain_without_one_row(before, tuned.lam)
    if gain < (1 - tuned.error / plain.error) / 3:
        text += f" Most of that is in row {row}: without it the gain is {gain:.0%}."
    elif 2 * tuned.error < plain.error and (
        clause := about_far_rows(before, 0.0, "the error before this step")
    ):
        text += f" But first {clause}."
    return replace(step, text=text)


def _shrinking(before: Candidate, allowance: Allowance) -> list[Step]:
    """Shrink a fit that is clearly worse than the mean, unless a few rows are the cause."""
    if (
        before.spec.family
        or before.baseline.lam != 0
        or not is_worse(before.baseline.error, before.error_of_the_mean, before.rows)
    ):
        return []
    if (
        is_spoilt_by_far_rows(before)
        or before.nested_error > before.baseline.error
        or not before.best.error < before.baseline.error
    ):
        return []
    return [_checked_ridge_step(before, allowance)]


def is_worse(error: float, of_the_mean: float, rows: int) -> bool:
    """Whether an error is clearly larger than that of predicting the mean."""
    return error > of_the_mean * (1 + max(WORSE, 2 * margin(rows)))


def _ridge_step(candidate: Candidate, plain: Point, tuned: Point) -> Step:
    if np.isinf(tuned.lam):
        text = f"Fit only the mean of {candidate.target}. With any slope the model predicts worse."
        return Step("ridge", [], text, "fit only the mean", candidate, point=tuned, max_vif=np.nan)
    text, command = (
        f"Use ridge at lam = {figure(tuned.lam)}, which shrinks the uncertain coefficients.",
        "use ridge",
    )
    if change := effect(plain.error, tuned.error, margin(candidate.rows)):
        text += f" That {change}."
        is_checked = not candidate.spec.family and np.isfinite(candidate.nested_error)
        if not is_checked and (candidate.spec.time is not None or candidate.rows <= FEW_ROWS):
            text += " Lambda was chosen on the rows that are scored, which flatters that."
    if not candidate.spec.family and plain.error > candidate.error_of_the_mean:
        text += f" Without it, the model predicts worse than the mean of {candidate.target} does."
        if tuned.error > candidate.error_of_the_mean * (1 - margin(candidate.rows)):
            command = "shrink the fit towards the mean"
    return Step("ridge", [], text, command, candidate, point=tuned, max_vif=ridge_vif(candidate, tuned.lam))


def two_values(candidate: Candidate) -> tuple[float, float] | None:
    """The two values of a target that marks two classes, the lower first; otherwise None."""
    problem, sample = candidate.evidence.problem, candidate.sample
    if not is_two_valued(candidate.evidence):
        return None
    low, high = np.unique(sample.terms[problem.target][sample.used]).tolist()
    # The sample may have missed a third value, but then the variance of all rows is another.
    variance = (problem.y.mean - low) * (high - problem.y.mean)
    if problem.intercept and not np.isclose(problem.y.norm**2 / problem.weight, variance, rtol=1e-6):
        return None
    return (low, high) if high - low >= 1 else None  # 0 and 0.1 are rather a measurement


def why_no_plain_error(candidate: Candidate) -> str:
    """Say why some held-out row has no prediction without a penalty."""
    sample = candidate.sample
    rare = [
        name
        for name in candidate.predictors
        if name in sample.codes and (np.bincount(sample.codes[name][sample.used]) == 1).any()
    ]
    if rare and sample.used.sum() == candidate.rows:
        gaps = (
            ", counting a gap as a level"
            if any(MISSING in candidate.problem.terms.levels.get(name, ()) for name in rare)
            else ""
        )
        return f"{names(rare, 3)} {verb(rare, 'has a level', 'have levels')} of one row{gaps}"
    if candidate.problem.residual_df < 1:
        return "there are too few rows for the terms"
    if candidate.spec.family == "binomial":
        return "the rows that are left for some held-out fit are separated"
    if candidate.spec.time is not None:
        return "the earlier rows leave some term undetermined"
    return "some term varies only in the rows that are held out"


def _why_ridge(candidate: Candidate) -> str:
    if not (separating := candidate.separating):
        return why_no_plain_error(candidate)
    return (
        f"{names(separating, 4)} {verb(separating, 'predicts', 'predict')} some rows without error. The "
        "penalty, and not the data, sets the size of those coefficients"
    )


def logistic(before: Candidate, allowance: Allowance) -> list[Step]:
    """Fit a two-valued target by logistic regression, with ridge if that helps. Errors stay squared."""
    design, values = before.reading.design, two_values(before)
    if before.spec.family or design.selection.absorb or design.selection.offset or values is None:
        return []
    if before.baseline.error <= allowance.rounding:  # least squares already gets every row right
        return []
    low, high = values
    event = before.spec.event
    if event is None and design.target_levels:
        (event,) = (labels[1] for labels in design.target_levels.values())
    elif event is None and (low, high) != (0, 1):
        event = int(high) if high % 1 == 0 else high
    after = before.after([], family="binomial", event=event)

    def squared(point: Point) -> Point:
        return Point(point.lam, after.squared_error(point.lam), np.nan)

    if not np.isfinite(after.baseline.lam):
        return []
    plain = squared(after.baseline)
    success = 1 if event is None else event
    text = f"Fit a logistic model, which gives the probability that {before.target} is {success!r}."
    if plain.lam > 0:
        text += f" It needs ridge, at lam = {figure(plain.lam)}, since {_why_ridge(after)}."
        if after.rows <= FEW_ROWS:
            text += " Lambda was chosen on the rows that are scored, which flatters the error."
    if high - low != 1:
        text += " The error is now that of the probability."
    command = "fit a logistic model with ridge" if plain.lam > 0 else "fit a logistic model"
    max_vif = ridge_vif(after, plain.lam) if plain.lam > 0 else None
    steps = [Step("logistic", [], text, command, after, point=plain, max_vif=max_vif)]
    # The errors so far are in the units of the target, whose two values may be far from 1 apart.
    unit = (high - low) ** 2
    is_poor = is_worse(plain.error * unit, before.error_of_the_mean, before.rows)
    is_wanted = allowance.is_dependent or is_poor or not allowance.permits(plain.error * unit)
    if is_wanted and plain.lam == 0 and after.best.lam > 0 and (is_poor or np.isfinite(after.best.lam)):
        tuned = squared(after.best)
        if tuned.error < plain.error * (1 - TUNING * allowance.margin):
            if plain.error * unit > before.baseline.error * (1 + allowance.margin):
                steps = [
                    replace(steps[0], text=f"{text} Without ridge it predicts worse than least squares.")
                ]
            steps.append(_ridge_step(after, plain, tuned))
    return steps if allowance.permits(steps[-1].measured.error * unit) else []
