"""The factor: all that the analyses need to know of the rows, in a size that does not grow with them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import bandwidth

from .._errors import CollinError, listing
from .._types import Array, Floats, Ints, Name
from .compensated import two_sum

EPSILON = float(np.finfo(np.float64).eps)
MAX_TERMS = 20_000  # a terms-by-terms matrix then takes 3.2 GB


def check_size(terms: int, way_out: str = "Choose fewer columns with columns=.") -> None:
    """Refuse a terms-by-terms matrix that is too large, before it is allocated."""
    if terms > MAX_TERMS:
        raise CollinError(
            f"This needs a matrix of {terms:,} by {terms:,} terms, and the limit is {MAX_TERMS:,}. {way_out}"
        )


def refuse_overflow(finite: Array, labels: Sequence[Name]) -> None:
    """Refuse the columns whose sums are not `finite`."""
    if not finite.all():
        names = dict.fromkeys(labels[min(i, len(labels) - 1)] for i in np.flatnonzero(~finite).tolist())
        raise CollinError(f"Sums over {listing(names)} overflow float64. Divide by a power of ten first.")


@dataclass(frozen=True)
class Audit:
    """The counts of the rows that were used, and of what was wrong with the others."""

    used: int
    dropped: int  # for a missing value
    gaps: Floats  # the number of missing values in each column that was read
    infinite: Floats  # likewise
    negative: int = 0  # the number of negative weights

    @classmethod
    def from_tally(cls, tally: Floats) -> "Audit":
        """Read a *tally*: the same counts as one vector, which a kernel can sum on its device.

        It holds the gaps of each column, then their infinities, and then the numbers of negative weights, of
        dropped rows and of used rows.
        """
        gaps, infinite = tally[:-3].reshape(2, -1)[:, 1:]
        return cls(int(tally[-1]), int(tally[-2]), gaps, infinite, int(tally[-3]))

    @property
    def refused(self) -> bool:
        """Whether some values make the call an error."""
        return bool(self.negative or self.infinite.any())

    def clean(self, used: int) -> "Audit":
        """The audit of so many rows of the same columns, without any fault."""
        return Audit(used, 0, 0 * self.gaps, 0 * self.gaps)

    def __add__(self, other: "Audit") -> "Audit":
        return Audit(*(getattr(self, name) + getattr(other, name) for name in self.__dataclass_fields__))


@dataclass(frozen=True)
class Reflection:
    """How the rows of a wide design became its factor, by one Householder reflection.

    The factor is then as large as the rows are, so values for each row can be had without another pass.
    """

    positions: Ints  # in the whole source
    root_weights: Floats

    def undo(self, coordinates: Floats) -> Floats:
        """Turn coordinates along the mean and along the rows of the root into values for the rows."""
        mirror = self.root_weights / np.linalg.norm(self.root_weights)
        mirror[0] += 1.0
        flipped = np.vstack([-coordinates[:1], coordinates[1:]])
        return flipped - np.outer(mirror, mirror @ flipped / mirror[0])


@dataclass(frozen=True)
class Factor:
    """Weighted means and centred cross-products of the terms and the target.

    The mean is `shift + offset`, kept in two parts so that centring loses nothing to its rounding.
    `root.T @ root` is the centred cross-product. The root is upper triangular, unless there are fewer
    rows than columns. It is then a rotation of the centred rows themselves.
    """

    audit: Audit
    weight: float
    shift: Floats
    offset: Floats
    root: Floats
    error: float = EPSILON  # relative error of the cross-product, in its weakest direction
    reflection: Reflection | None = None  # of a wide design that was read in one piece
    # What later passes have found out about these same rows.
    memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @classmethod
    def of(
        cls, audit: Audit, weight: float, shift: Floats, offset: Floats, root: Floats, error: float = EPSILON
    ) -> "Factor":
        """A factor whose shift is the float nearest the mean, and whose root has no spare rows."""
        return cls(audit, weight, *two_sum(shift, offset), compact(root), error)

    @classmethod
    def empty(cls, audit: Audit, width: int) -> "Factor":
        """The factor of no rows."""
        return cls(audit, 0.0, np.zeros(width), np.zeros(width), np.zeros((0, width)))

    @classmethod
    def of_row(cls, values: Floats, shift: Floats, like: Audit) -> "Factor":
        """The factor of one row of a block."""
        return cls.of(like.clean(1), values[0] ** 2, shift, values[1:] / values[0], np.zeros((0, len(shift))))

    def __add__(self, other: "Factor") -> "Factor":
        return merge_factors([self, other])


def merge_factors(factors: Sequence[Factor]) -> Factor:
    """The factor of all their rows. Its root is made from their roots and the differences of their means."""
    audit = sum((factor.audit for factor in factors[1:]), factors[0].audit)
    first, *others = sorted(factors, key=lambda factor: -factor.weight)
    weight, offset, pieces = first.weight, first.offset, [first.root]
    for other in others:
        if other.weight:
            apart = (other.shift - first.shift) + (other.offset - offset)
            share = other.weight / (weight + other.weight)
            pieces += [other.root, np.sqrt(weight * share) * apart[None]]
            weight, offset = weight + other.weight, offset + share * apart
    error = max(factor.error for factor in factors)
    return Factor.of(audit, weight, first.shift, offset, np.concatenate(pieces), error)


def compact(root: Floats) -> Floats:
    """A root of the same cross-product that is triangular, unless it has fewer rows than columns."""
    rows, columns = root.shape
    if rows < columns or (rows == columns and not bandwidth(root)[0]):
        return root
    return triangular(root)


def triangular(matrix: Floats) -> Floats:
    """R of the QR decomposition."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))
