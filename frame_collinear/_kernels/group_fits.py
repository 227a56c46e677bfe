"""Leave out each of many groups of rows, for any lambdas, from the groups' scores alone.

Let U hold a group's scores, e its in-sample residuals, and the diagonal matrix F the share of each component
that a lambda keeps. Then P = U F U' is the group's block of the hat matrix, and its held-out residuals are
r = (I - P)^-1 e. The fit without the group has the coordinates F (z - U'r), where z are those of the target.

A *light* group has little leverage, so the series I + P + P**2 + ... converges in a few terms, and serves all
lambdas at once. A *heavy* group needs a linear system for each lambda. The leverages of all rows sum to the
number of components, so there can be only a few heavy groups.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._blocks.arrays import STACK_CELLS, checked_linalg, namespace, split_by_code, to_host
from .._types import Array, Bools, Floats, Ints
from .factorize import gram_root
from .group_scores import GroupScores, sort_by_code
from .leverage import SAFE_COMPLEMENT, error_sums

# Any group is light if the norm of its P is under this. The series then takes at most 15 terms.
LIGHT_LEVERAGE = 0.1
# A large system is so costly that a long series is better, up to this norm, at which it takes 160 terms.
MOST_LIGHT_LEVERAGE = 0.8
# The series stops when this bounds the rest for the worst group; the typical group is far below it.
SERIES_ACCURACY = 1e-13
# The host sums the series over so many cells at a time, which stay in the cache from one term to the next.
SERIES_CELLS = 60_000
# An eigenvalue of I - P under this share of the largest possible one is rounding: the system is singular.
SINGULAR = 1e-10


@dataclass(frozen=True)
class LightGroups:
    """Groups of little leverage, all in one form: as Gram matrices, or as equally many rows.

    With V = [U, OLS residuals], any residuals of a group are V v for a vector v. So the series runs on v.
    """

    codes: Array
    weights: Array
    matrices: Array  # V'V of each group if `reduced`, else V
    reduced: bool
    leverage: float  # a bound on the norm of P

    @property
    def terms(self) -> int:
        """How many terms of the series to sum."""
        count = 1
        while (count + 1) * self.leverage**count > SERIES_ACCURACY:
            count += 1
        return count

    def _cross(self, matrices: Array, vectors: Array) -> Array:
        """V'V v, for each group and each column v."""
        product = matrices @ vectors
        return product if self.reduced else matrices.transpose(0, 2, 1) @ product

    def _start(self, shrunk: Floats, target: Floats) -> tuple[Array, Array]:
        """The v of the in-sample residuals, and the diagonal of F, each with a column for each lambda."""
        xp = namespace(self.matrices)
        start = np.vstack([(shrunk * target).T, np.ones(len(shrunk))])
        kept = np.vstack([1.0 - shrunk.T, np.zeros(len(shrunk))])
        return xp.asarray(start), xp.asarray(kept)

    def sums(self, shrunk: Floats, target: Floats, total_weight: float) -> Floats:
        """`error_sums` over the groups. `shrunk` has a row for each lambda, with one less F's diagonal.

        The squared length of r is the sum over j of (j + 1) e'P^j e. Since P is symmetric, each product with
        it gives two of those terms.
        """
        xp, terms = namespace(self.matrices), self.terms
        start, kept = self._start(shrunk, target)
        step = max(1, (SERIES_CELLS if xp is np else STACK_CELLS) // (len(start) * len(shrunk)))
        squares = xp.zeros((len(self.codes), len(shrunk)))
        for at in range(0, len(self.codes), step):
            matrices, total, vectors = self.matrices[at : at + step], squares[at : at + step], start
            for power in range(0, terms, 2):
                crossed = self._cross(matrices, vectors)
                total += (power + 1) * _column_products(vectors, crossed)
                vectors = kept * crossed
                total += (power + 2) * _column_products(vectors, crossed)
        errors = xp.sqrt(xp.maximum(squares, 0.0)).T
        return to_host(error_sums(errors, self.weights / total_weight))

    def fits_without(self, shrunk: Floats, target: Floats) -> Floats:
        """The coordinates of the fit without each group, for one lambda."""
        start, kept = self._start(shrunk[None], target)
        vectors = start
        for _ in range(self.terms):
            vectors = start + kept * self._cross(self.matrices, vectors)
        return target - to_host(vectors[:, :-1, 0])


def _column_products(left: Array, right: Array) -> Array:
    """The inner product of each column of `left` with that of `right`, for a stack of matrices."""
    if namespace(right) is np:
        return np.einsum("...ij,...ij->...j", left, right)
    return (left * right).sum(axis=1)


class HeavyGroups:
    """Groups with equally many rows, each rotated so that I - U U' is diagonal.

    A zero on that diagonal is a direction that only this group has, such as a level of its own. The other
    groups can then predict it only with a penalty. The rotation lets such a zero be made exact.
    """

    def __init__(self, codes: Array, values: Array, floor: float, free: int) -> None:
        """A diagonal entry under `floor` counts as zero. No lambda shrinks the first `free` components."""
        xp = self._xp = namespace(values)
        self.codes = codes
        self.weights = (values[:, :, -1] ** 2).sum(axis=1)
        scores = values[:, :, :-2]
        with checked_linalg(xp):
            leverages, axes = xp.linalg.eigh(scores @ scores.transpose(0, 2, 1))
        rotated = axes.transpose(0, 2, 1) @ values[:, :, :-1]
        self._complement = 1.0 - leverages
        self._scores, self._residuals = rotated[:, :, :-1], rotated[:, :, -1]
        self._own = self._complement < floor
        self.needs_penalty = self._own.any(axis=1)  # whether each prediction is undetermined at lambda 0
        self._any_needs_penalty = bool(self.needs_penalty.any())
        self._undetermined = False  # at every lambda, since the penalty misses some group's own direction
        if self._any_needs_penalty:
            least = self._least_eigenvalues(xp.asarray(np.arange(scores.shape[2]) >= free))
            self._undetermined = bool((self.needs_penalty & (least < min(floor, SINGULAR))).any())

    def dominated_directions(self, floor: float) -> tuple[Ints, Floats]:
        """The directions in the scores of which the other groups hold under `floor`, and each one's group."""
        complement = self._complement.reshape(-1)
        scarce = self._xp.arange(len(complement))[complement < floor]
        groups, places = scarce // self._complement.shape[1], scarce % self._complement.shape[1]
        return to_host(self.codes[groups]), to_host(self._scores[groups, places])

    def nearly_singular(self, shrunk: Floats, floor: float) -> Ints:
        """The codes of the groups whose I - P has an eigenvalue under `floor`."""
        return to_host(self.codes[self._least_eigenvalues(self._xp.asarray(shrunk)) < floor])

    def _least_eigenvalues(self, shrunk: Array) -> Array:
        with checked_linalg(self._xp):
            return self._xp.linalg.eigvalsh(self._system(shrunk)[0])[:, 0]

    def _system(self, shrunk: Array) -> tuple[Array, Array]:
        """I - P, and the OLS residuals.

        As in `leverage.prefer_known`, a zero is made exact only where the penalty is small.
        """
        xp, taken_off = self._xp, self._scores * shrunk
        complement, residuals = self._complement, self._residuals
        if self._any_needs_penalty:
            adds_little = (taken_off * self._scores).sum(axis=2) < SAFE_COMPLEMENT
            exact = self._own & (adds_little | (shrunk.max() <= 0.5))
            complement, residuals = xp.where(exact, 0.0, complement), xp.where(exact, 0.0, residuals)
        diagonal = complement[:, :, None] * xp.eye(complement.shape[1])
        return taken_off @ self._scores.transpose(0, 2, 1) + diagonal, residuals

    def sums(self, shrunk: Floats, target: Floats, total_weight: float) -> Floats:
        """`error_sums` over the groups. `shrunk` has a row for each lambda, with one less F's diagonal."""
        xp = self._xp
        errors = xp.full((len(shrunk), len(self.codes)), np.nan)
        if not self._undetermined:
            solvable = shrunk.any(axis=1) | (not self._any_needs_penalty)
            shares, unfitted = xp.asarray(shrunk), xp.asarray(shrunk * target)
            for i in np.flatnonzero(solvable).tolist():
                matrix, residuals = self._system(shares[i])
                held_out = xp.linalg.solve(matrix, (residuals + self._scores @ unfitted[i])[:, :, None])
                errors[i] = xp.sqrt((held_out * held_out).sum(axis=(1, 2)))
        return to_host(error_sums(errors, self.weights / total_weight))

    def fits_without(self, shrunk: Floats, target: Floats) -> Floats:
        """The coordinates of the fit without each group, for one lambda; NaN where they are undetermined."""
        xp, shares = self._xp, self._xp.asarray(shrunk)
        singular = self._least_eigenvalues(shares) < SINGULAR * float(shrunk.max()) + 1e-300
        undetermined = self.needs_penalty & singular
        matrix, residuals = self._system(shares)
        matrix = matrix + undetermined[:, None, None] * xp.eye(matrix.shape[1])
        in_sample = residuals + self._scores @ (shares * xp.asarray(target))
        held_out = xp.linalg.solve(matrix, in_sample[:, :, None])
        fits = (1.0 - shrunk) * (target - to_host((self._scores * held_out).sum(axis=1)))
        return np.where(to_host(undetermined)[:, None], np.nan, fits)


def split_by_leverage(
    scores: GroupScores, floor: float, free: int
) -> tuple[list[LightGroups], list[HeavyGroups]]:
    """Sort the groups into stacks of light ones and of heavy ones. See `HeavyGroups` for the arguments."""
    light: list[LightGroups] = []
    heavy: list[HeavyGroups] = []

    def add_light(codes: Array, values: Array, norms: Array, limit: float) -> tuple[Array, Array]:
        """Take the groups, given as rows, whose `norms` are under the limit. Return the others."""
        is_light = norms < limit
        others = codes[~is_light], values[~is_light]
        if len(others[0]):  # the usual stack is all light, and is then not copied
            codes, values, norms = codes[is_light], values[is_light], norms[is_light]
        if len(codes):
            weights = (values[:, :, -1] ** 2).sum(axis=1)
            light.append(LightGroups(codes, weights, values[:, :, :-1], False, float(norms.max())))
        return others

    def add_others(all_codes: Array, all_values: Array) -> None:
        """Take the groups that a quick bound did not show to be light."""
        xp, size = namespace(all_values), all_values.shape[1]
        # A system of `size` equations costs about as much as `size` terms of the series.
        limit = min((SERIES_ACCURACY / size) ** (1 / size), MOST_LIGHT_LEVERAGE)
        step = max(1, STACK_CELLS // (size * all_values.shape[2]))
        for at in range(0, len(all_codes), step):
            codes, values = all_codes[at : at + step], all_values[at : at + step]
            if limit > LIGHT_LEVERAGE:
                own = values[:, :, :-2]
                with checked_linalg(xp):
                    norms = xp.linalg.eigvalsh(own @ own.transpose(0, 2, 1))[:, -1]
                codes, values = add_light(codes, values, norms, limit)
            if len(codes):
                heavy.append(HeavyGroups(codes, values, floor, free))

    # The Frobenius norm of U'U, and its trace, are quick bounds on the norm of P.
    grams = scores.grams
    norms = np.sqrt(np.einsum("gij,gij->g", grams[:, :-2, :-2], grams[:, :-2, :-2]))
    is_light: Bools = norms < LIGHT_LEVERAGE
    if is_light.any():
        weights, matrices = grams[is_light, -1, -1], grams[is_light, :-1, :-1]
        light.append(LightGroups(scores.codes[is_light], weights, matrices, True, norms[is_light].max()))
    if not is_light.all():
        add_others(scores.codes[~is_light], np.array([gram_root(gram) for gram in grams[~is_light]]))
    for codes, values in _small_groups(scores):
        traces = _column_products(values, values)[:, :-2].sum(axis=1)
        add_others(*add_light(codes, values, traces, LIGHT_LEVERAGE))
    return light, heavy


def _small_groups(scores: GroupScores) -> Iterator[tuple[Array, Array]]:
    """For each size of small group, their codes and their scores as groups by rows by scores."""
    if not scores.pieces:
        return
    xp: Any = namespace(scores.pieces[0][0])
    codes, values = (xp.concatenate(part) for part in zip(*scores.pieces, strict=True))
    if not len(codes):
        return
    order, sizes = sort_by_code(codes)
    starts = np.cumsum(sizes) - sizes
    for size, same_size in split_by_code(sizes, np.arange(len(sizes))):
        if size:
            members = order[xp.asarray(starts[same_size])[:, None] + xp.arange(size)]
            yield xp.asarray(same_size), values[members]
