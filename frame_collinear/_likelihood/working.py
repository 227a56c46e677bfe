"""The transform that turns a likelihood, near some fit, into a least-squares problem.

With eta the linear predictor, mu its mean and v the variance at mu, a step of Newton's method is the
least-squares fit of the *working response* z = eta - offset + (y - mu) / v. Its *working weights* are v times
the user's. At the fit, the VIFs and standard errors of that least-squares problem are those of the model.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._blocks.coded import column, ones, project
from .._blocks.readers import Span
from .._blocks.rows import Block, Rows
from .._core.linalg import lengths
from .._core.predictors import Predictors
from .._core.problem import Problem
from .._core.transform import Transform
from .._kernels.factor import Factor
from .._kernels.factorize import factorize
from .._passes import Pass, Steps
from .._types import Array, Floats, Name
from .families import Family, family_of

# A variance is at least this share of its row's residual, so that z stays in range. A floor that did not
# vanish with the residual would give weight to a far row that the fit predicts perfectly.
LEAST_SHARE_OF_RESIDUAL = 1e-15
# A row of weight zero would count as unused. This weight keeps it, and changes no sum.
LEAST_VARIANCE = 1e-100
# Weighted residuals of z are usually about 1. Under this size they cost no digits, and may be exactly zero.
SMALL_RESIDUAL = 1e-6
# The rounding of a dependent term is taken to be so many times the misfit of its equation.
MISFIT_MARGIN = 10.0


@dataclass(frozen=True)
class Working:
    """Gives each block the working weights and response of one fit."""

    family: Family
    plain: Factor  # of the same rows, with the user's own weights and target
    target: int  # its column of the factor
    offset: int | None  # likewise
    predictor: Floats  # takes a block that is shifted by the means of `plain` to eta - offset
    separating: tuple[Name, ...] = ()  # if the fit had to be penalised: the columns that separate the target

    def __call__(self, rows: Rows) -> Rows:
        return rows.transformed(self)

    def read(self, rows: Rows, span: Span, shift: Floats, scratch: Array | None) -> Block:
        xp, unshifted = rows.xp, shift.copy()
        unshifted[self.target] = 0.0
        block = rows.read(span, unshifted, self.plain.audit.dropped > 0, scratch)
        y, used = column(block.values, self.target), ones(block.values)

        predictor = self.predictor.copy()
        predictor[0] += predictor[1:] @ (unshifted - self.plain.shift)
        eta = linear = project(xp.asarray(predictor[None]), block.values)[0]
        if self.offset is not None:
            eta = linear + column(block.values, self.offset) + float(shift[self.offset])

        _, residual, variance = self.family.fitted(xp, y, eta)
        variance = xp.maximum(variance, LEAST_SHARE_OF_RESIDUAL * xp.abs(residual) + LEAST_VARIANCE)
        y[...] = (linear - float(shift[self.target]) + residual / variance) * used
        return block._replace(weights=variance * (used if block.weights is None else block.weights))


def linearise(
    plain: Problem, predictor: Floats, separating: tuple[Name, ...] = (), is_maximum: bool = False
) -> Steps[Problem]:
    """The least-squares problem with the working weights of a fit, which `is_maximum` if it has no penalty.

    See `Working` for the other arguments.
    """
    assert plain.target is not None
    factor = plain.factor
    family = family_of(
        plain
    ).for_whole_targets()  # which differs only in the deviance, and that is not needed
    working = Working(family, factor, plain.target, plain.setting.offset, predictor, separating)
    means = factor.shift.copy()
    means[plain.target] = predictor[0]  # a guess of the mean of z
    found = yield Pass(partial(_factorize, working, means))
    if is_maximum and plain.intercept:
        found = _solved_by(working, found)
    transform = Transform(views=(working,), row_by_row=False, working=working)
    problem = plain.then(transform, replace(found, audit=factor.audit))
    if plain.full_rank or problem.x.rank.value <= plain.x.rank.value:
        return problem
    return plain.then(replace(transform, noise=_noise_that_keeps_rank(plain.x, problem.x)), problem.factor)


def _noise_that_keeps_rank(plain: Predictors, weighted: Predictors) -> Floats:
    """The rounding of each column within which the exact dependencies also hold under the working weights.

    A dependency may be exact only within the rounding of a far row, which the working weights can remove.
    But the fit was found without the dependent term, so it is not the solution of a problem that has it.
    """
    dependent, noise = plain.basis.dependent, np.zeros(len(plain.precision))
    misfits = weighted.root[:, : plain.size] / plain.norms @ plain.basis.null()
    noise[plain.slots[dependent]] = MISFIT_MARGIN * lengths(misfits) * plain.norms[dependent]
    return noise


def _solved_by(working: Working, factor: Factor) -> Factor:
    """Make the maximum of the likelihood the exact least-squares solution of its working problem.

    It is that solution in theory. But a row that is predicted very badly has a z of up to 1e15, whose
    rounding swamps the part of z that the terms explain. So that part is taken from the fit instead.
    """
    target, slopes = working.target, working.predictor[1:]
    fitted = factor.root @ slopes
    residual = np.linalg.norm(factor.root[:, target] - fitted)
    if residual <= SMALL_RESIDUAL * np.sqrt(factor.weight):
        return factor
    root, shift, offset = np.pad(factor.root, ((0, 1), (0, 0))), factor.shift.copy(), factor.offset.copy()
    root[:, target] = np.append(fitted, residual)
    shift[target], offset[target] = working.predictor[0], slopes @ (shift - working.plain.shift + offset)
    return Factor.of(factor.audit, factor.weight, shift, offset, root, factor.error)


def _factorize(working: Working, means: Floats, rows: Rows) -> Factor:
    return factorize(working(_without_working(rows)), means)


def plain_problem(problem: Problem) -> Problem:
    """The same terms with the user's own weights and target. Its passes have to go through `PLAIN_ROWS`."""
    working: Working | None = problem.transform.working
    if working is None:
        return problem
    views = tuple(view for view in problem.transform.views if view is not working)
    transform = replace(problem.transform, views=views, row_by_row=True, working=None)
    setting = replace(problem.setting, transform=transform)
    return replace(problem.on(working.plain), setting=setting, notes=problem.notes)


def _without_working(rows: Rows) -> Rows:
    if not isinstance(rows.transform, Working):
        return rows
    assert rows.before is not None
    return replace(rows.before, index=rows.index, excluded=rows.excluded)


# Takes the working weights off the rows, if they have any.
PLAIN_ROWS = Transform(views=(_without_working,))
