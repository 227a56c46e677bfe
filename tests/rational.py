"""Linear algebra in rational arithmetic, as an oracle without any rounding."""

from fractions import Fraction

import numpy as np


def exact(values):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(values, dtype=float))


def exact_inverse(matrix):
    """The inverse of a positive definite matrix of fractions."""
    system = np.hstack([matrix, np.eye(len(matrix), dtype=int)])
    for j in range(len(system)):
        system[j] /= system[j, j]
        for i in np.delete(np.arange(len(system)), j):
            system[i] -= system[i, j] * system[j]
    return system[:, len(system) :]
