"""The stage that gives a logistic or Poisson model the working weights of its fit."""

from .._core.problem import Problem
from .._errors import CollinError
from .._likelihood.failures import SeparationError
from .._likelihood.newton import maximum_likelihood
from .._likelihood.target import survey_target
from .._likelihood.working import linearise
from .._passes import Steps
from .._regression.likelihood_path import likelihood_path
from .._types import Name

# Where no lambda has a held-out deviance, this one stands in. It is scikit-learn's default.
USUAL_LAMBDA = 1.0


def maximise(plain: Problem, target: Name, or_penalised: bool = False) -> Steps[Problem]:
    """The least-squares problem with the working weights at the maximum of the likelihood.

    With `or_penalised`, the best ridge fit stands in where there is no maximum. The `separating` columns
    are then in the problem's `transform.working`.
    """
    yield from survey_target(plain)
    if plain.wide and not or_penalised:
        raise CollinError(
            f"There are more terms ({plain.size:,}) than rows ({plain.rows:,}), so the likelihood of "
            f"{target!r} has no single maximum. Use ridge(), or fewer columns."
        )
    separating: tuple[Name, ...] = ()
    if not plain.wide:
        try:
            return (yield from linearise(plain, (yield from maximum_likelihood(plain)), is_maximum=True))
        except SeparationError as error:
            if not or_penalised:
                raise
            separating = error.columns
    path = yield from likelihood_path(plain)
    lam = (yield from path.best()).lam
    predictor = yield from path.predictor(lam if lam > 0 else USUAL_LAMBDA)
    return (yield from linearise(plain, predictor, separating))
