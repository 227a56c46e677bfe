"""The model's values on the rows of the sample, and least squares on them."""

from itertools import chain, repeat

import numpy as np
from scipy import linalg

from .._types import Floats, Name
from .finding import Evidence
from .order import MOST_COLUMNS


def unexplained(y: Floats, x: Floats) -> Floats:
    """What least squares on an intercept and the rows of `x` leaves of `y`, or of each row of it.

    A trace of ridge deals with exact dependencies.
    """
    x, y = (each - each.mean(axis=-1, keepdims=True) for each in (x, y))
    if not len(x):
        return y
    gram = x @ x.T
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    scaled = gram / np.outer(lengths, lengths) + 1e-11 * np.eye(len(x))
    slopes = linalg.lu_solve(linalg.lu_factor(scaled), (y @ x.T / lengths).T).T / lengths
    return y - slopes @ x


def used_values(evidence: Evidence) -> tuple[Floats, dict[Name, Floats]]:
    """The target and the first numeric predictors, on the rows that the model uses."""
    sample = evidence.sample
    columns = {name: sample.numbers[name][sample.used] for name in evidence.numeric[:MOST_COLUMNS]}
    return sample.terms[evidence.problem.target][sample.used], columns


def residuals(evidence: Evidence) -> Floats:
    """The model's residuals within any fixed effects, with zero for the rows that it does not use."""
    problem, sample = evidence.problem, evidence.sample
    assert problem.target is not None
    slots = [*problem.x.slots, problem.target]
    if problem.setting.offset is not None:
        slots.insert(0, problem.setting.offset)
    values = sample.terms[slots][:, sample.used]
    effects = [sample.levels(key)[sample.used] for key in problem.transform.absorbed]
    sweeps = 1 if len(effects) == 1 else 5  # enough for a correlation
    for codes in chain.from_iterable(repeat(effects, sweeps)):
        rows = np.maximum(np.bincount(codes), 1)
        values -= np.array([np.bincount(codes, own) / rows for own in values])[:, codes]
    found, own = np.zeros(len(sample.used)), unexplained(values[-1], values[:-1])
    if own.var() > 1e-12 * values[-1].var():  # an exact fit leaves nothing but rounding
        found[sample.used] = own
    return found
