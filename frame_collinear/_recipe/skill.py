"""How the last model of a recipe compares with predicting the target's mean."""

import numpy as np

from .fitting import TUNING, two_values
from .plan import Recipe
from .step import margin

# Shares of the mean's error. A model that takes off less than the first is called weak.
LITTLE_SKILL, NEARLY_ALL = 0.03, 0.9


def skill_of(recipe: Recipe) -> float:
    """The share of the mean's held-out error that the last model takes off; NaN if unknown."""
    if recipe.start.spec.family:
        return np.nan
    return float(1 - np.divide(honest_error(recipe), error_of_the_overall_mean(recipe)))


def is_a_rule(recipe: Recipe) -> bool:
    """Whether the columns separate the two values of the target in nearly all rows, as a definition does."""
    return recipe.has_fit and bool(recipe.end.separating) and skill_of(recipe) > NEARLY_ALL


def may_be_tuning(recipe: Recipe) -> bool:
    """Whether the choice of lambda could explain all of the skill, and no refit has measured that."""
    last = recipe.steps[-1]
    if not (0 < last.measured.lam < np.inf and skill_of(recipe) < (TUNING + 1) * margin(last.after.rows)):
        return False
    return last.after is not recipe.before_logistic or np.isnan(last.after.nested_error)


def honest_error(recipe: Recipe) -> float:
    """The last error, or the larger one that allows for the choice of its lambda, if that is known."""
    last = recipe.steps[-1]
    if last.after is recipe.before_logistic and last.measured.lam > 0:
        return float(np.fmax(last.measured.error, last.after.nested_error))
    return last.measured.error


def error_of_the_mean(recipe: Recipe) -> float:
    """The held-out squared error of the target's mean, in the units of the last step's error."""
    plain = recipe.before_logistic
    low, high = (two_values(plain) if recipe.end is not plain else None) or (0.0, 1.0)
    return plain.error_of_the_mean / (high - low) ** 2


def error_of_the_overall_mean(recipe: Recipe) -> float:
    """The same, but without holding out groups: that pushes the mean away from a large one."""
    of_the_mean, problem = error_of_the_mean(recipe), recipe.before_logistic.problem.conventional
    if problem.setting.folds is not None and of_the_mean > 0:
        of_the_mean *= min(1.0, problem.y.norm**2 / problem.weight / recipe.before_logistic.error_of_the_mean)
    return of_the_mean
