"""What a check says about a result, and how near two numbers must be to count as equal.

There is one rule for all numbers. A number is right if it has eight digits, or if it is as near as the case's
conditioning allows. The conditioning is measured: the oracle runs again on data that are moved by up to 5e-15
of their size, and the library may be off by 200 times what that does to the number. So the library must be as
good as an exact calculation on data that differ in the twelfth digit. Where a figure is an approximation
or is drawn at random, its check says so, and gives its own bound.
"""

from typing import NamedTuple

import numpy as np

DIGITS = 1e-8
DIGITS_OF_LIKELIHOOD = 1e-6  # what the manual promises of a fit that is found by iteration
DIGITS_OF_FLOAT32 = 2e-7  # an exact dependency among float32 columns itself holds no better
MARGIN = 200
JITTERS = 3  # one alone can, by chance, leave a number almost where it was


def digits_of(dense):
    """The relative error that any number of a model may have, however well it is conditioned."""
    if dense.model.family:
        return DIGITS_OF_LIKELIHOOD
    if dense.has_float32 and dense.involved.any():
        return DIGITS_OF_FLOAT32
    return DIGITS


class Claim(NamedTuple):
    """That `got` equals `want` or, with `is_bound`, does not exceed it."""

    name: str
    got: np.ndarray
    want: np.ndarray
    unit: np.ndarray  # for a number that can be zero by chance: the size that its digits are counted from
    is_bound: bool = False

    def wrong(self, digits, slack=0.0):
        """A mask of the numbers that break the claim.

        Missing and infinite values must be met exactly. A number with no sure digit may be missing.
        """
        excess = self.got - self.want if self.is_bound else np.abs(self.got - self.want)
        allowed = digits * np.fmax(np.abs(self.want), self.unit) + slack + np.finfo(float).tiny
        identical = (self.got == self.want) | (np.isnan(self.got) & np.isnan(self.want))
        close = np.where(np.isfinite(self.want), excess <= allowed, excess == -np.inf)
        has_no_digit = np.isinf(slack) | (np.isnan(self.got) & (slack > np.abs(self.want)))
        return ~(identical | close | has_no_digit)

    def slack(self, jittered):
        """What the conditioning allows, from the same claim on jittered data."""
        moves = [
            np.maximum(_distance(self.want, other.want), _distance(self.got, other.got)) for other in jittered
        ]
        return MARGIN * np.max(moves, axis=0)


def _distance(first, second):
    identical = (first == second) | (np.isnan(first) & np.isnan(second))
    return np.where(identical, 0.0, np.nan_to_num(np.abs(first - second), nan=np.inf, posinf=np.inf))


class Mismatch(Exception):
    """Labels, shapes or flags differ, which no rounding can explain."""


def equal(name, got, want, unit=0.0, where=True):
    """`where` leaves out numbers that the manual does not define."""
    got = np.asarray(got, dtype=float)
    if np.ndim(want) and np.shape(want) != got.shape:
        raise Mismatch(f"{name}: has shape {got.shape}, and should have {np.shape(want)}")
    got, want = (
        np.where(where, each, 0.0) for each in np.broadcast_arrays(got, np.asarray(want, dtype=float))
    )
    return Claim(name, got, want, np.asarray(unit, dtype=float))


def at_most(name, got, bound, unit=0.0, where=True):
    return equal(name, got, bound, unit, where)._replace(is_bound=True)


def same(name, got, want):
    """Require two lists to be identical."""
    if list(got) != list(want):
        raise Mismatch(f"{name}: is {list(got)}, and should be {list(want)}")


def require(condition, text):
    if not condition:
        raise Mismatch(text)
