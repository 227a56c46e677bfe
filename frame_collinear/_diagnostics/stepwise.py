"""Update the VIFs as units leave a design or join it, without a new decomposition for each.

With R a root of the correlation matrix, the VIF of a term is the squared length of its row of inv(R). Taking
a unit out projects the other rows off its own. Putting one in adds a border to the inverse.
"""

import numpy as np

from .._core.linalg import invert_triangle, lengths
from .._types import Floats, Ints
from .aliasing import TIE
from .units import Units
from .vif import log_volume

REFRESH = np.log(1e8)  # a fall of the worst VIF by this factor has cost the updates half their digits
EXPLAINING_SHARE = 0.5  # a partner has at least this share of the largest partial correlation


class Backward:
    """A design from which units are dropped one by one.

    `logs` has the logarithm of each unit's adjusted VIF. It is -inf for a unit that has been dropped, or that
    is in an exact dependency.
    """

    def __init__(self, units: Units) -> None:
        self._units, self._basis = units, units.problem.x.basis
        self.active = np.ones(len(units), dtype=bool)
        several = np.flatnonzero((units.widths > 1) & ~units.aliased).tolist()
        self._volumes = {i: log_volume(units.problem.x.unit[:, units.terms[i]]) for i in several}
        self._rows = np.array(self._basis.inverse, order="C")
        self._owners = units.owners[self._basis.independent]  # the unit of each of those rows
        self._measure()
        self._fresh = self.logs.max()

    def _measure(self) -> None:
        self.logs = np.full(len(self.active), -np.inf)
        self._squares = np.einsum("ij,ij->i", self._rows, self._rows)
        self.logs[self._owners] = np.log(self._squares)
        for unit, volume in self._volumes.items():
            if self.active[unit]:
                self.logs[unit] = (
                    volume + log_volume(self._rows[self._owners == unit].T)
                ) / self._units.widths[unit]
        self.logs[~self.active | self._units.aliased] = -np.inf

    def _axes(self, unit: int) -> Floats:
        """Orthonormal axes of what a unit adds to all the others."""
        own = self._rows[self._owners == unit].T
        return own / lengths(own) if own.shape[1] == 1 else np.linalg.qr(own)[0]

    def cost(self, unit: int) -> float:
        """What dropping a unit adds to the residual sum of squares of the target, scaled to length one."""
        return float(np.square(self._units.problem.y.projection[0] @ self._axes(unit)).sum())

    def partials(self, unit: int) -> Floats:
        """Each other unit's largest partial correlation with this one."""
        strength, alive = np.zeros(len(self.active)), self.active[self._owners] & (self._owners != unit)
        shared = lengths((self._rows @ self._axes(unit))[alive].T)
        np.maximum.at(strength, self._owners[alive], shared / np.sqrt(self._squares[alive]))
        return strength

    def partners(self, unit: int) -> list[int]:
        """The units that explain this one, strongest first."""
        strength = self.partials(unit)
        found = np.flatnonzero((strength >= EXPLAINING_SHARE * strength.max()) & (strength > 0))
        return found[np.argsort(-np.round(strength[found], 6), kind="stable")].tolist()

    def drop(self, unit: int) -> None:
        """Take a unit out."""
        axes, self.active[unit] = self._axes(unit), False
        shared = self._rows @ axes
        self._rows -= shared * axes.T if axes.shape[1] == 1 else shared @ axes.T
        self._measure()
        # Starting afresh restores the digits, and is quicker once a quarter of the rows are of dropped units.
        if self.logs.max() < self._fresh - REFRESH or self.active[self._owners].mean() < 0.75:
            owners = self._units.owners[self._basis.independent]
            rotation, triangle = np.linalg.qr(self._basis.triangle[:, self.active[owners]])
            self._owners, self._rows = owners[self.active[owners]], invert_triangle(triangle) @ rotation.T
            self._measure()
            self._fresh = self.logs.max()


class Forward:
    """A design to which units are added one by one, as long as no adjusted VIF passes a limit.

    `unit` has all the terms, as columns of length one, and `tolerance` the rounding of each. `limit` is the
    logarithm of the largest VIF allowed.
    """

    def __init__(self, unit: Floats, tolerance: Floats, limit: float) -> None:
        self._unit, self._tolerance, self._limit = unit, tolerance, limit
        most = min(unit.shape)
        self._axes, self._inverse = np.zeros((len(unit), most), order="F"), np.zeros((most, most))
        self._squares, self._noise, self._single = np.zeros(most), np.zeros(most), np.zeros(most, dtype=bool)
        self._several: list[tuple[slice, float]] = []
        self._count = 0

    def add(self, terms: Ints, *, force: bool = False, measured: bool = True) -> bool:
        """Add a unit's terms if the limit then holds, or if forced to, and tell whether they were added.

        The VIF of a unit that is not `measured` is never held to the limit.
        """
        count, new = self._count, slice(self._count, self._count + len(terms))
        if new.stop > len(self._inverse):
            return False
        known, own = self._axes[:, :count], self._unit[:, terms]
        inside = known.T @ own
        outside = own - known @ inside
        self._axes[:, new], corner = np.linalg.qr(outside - known @ (known.T @ outside))
        corner = invert_triangle(corner)
        border = np.vstack([-self._inverse[:count, :count] @ (inside @ corner), corner])
        self._inverse[: new.stop, new], self._noise[new] = border, self._tolerance[terms]
        self._single[new] = measured and len(terms) == 1
        squares = self._squares[: new.stop] + np.square(border).sum(axis=1)
        several = self._several + ([(new, log_volume(own))] if measured and len(terms) > 1 else [])
        if not force and not self._holds(border, squares, several):
            self._inverse[:, new] = 0.0
            return False
        self._squares[: new.stop], self._several, self._count = squares, several, new.stop
        return True

    def _holds(self, border: Floats, squares: Floats, several: list[tuple[slice, float]]) -> bool:
        """Whether the design with a new border of its inverse has full rank, and no VIF over the limit."""
        count = len(squares)
        if not np.linalg.norm(self._noise[:count, None] * border) < 1:
            return False
        if not np.log(squares[self._single[:count]].max(initial=1.0)) <= self._limit:
            return False
        return all(
            volume + log_volume(self._inverse[rows, :count].T) <= self._limit * (rows.stop - rows.start)
            for rows, volume in several
        )

    def pivoted(self, units: Units, waiting: list[int]) -> list[int]:
        """Offer units in the order of a pivoted QR decomposition: always the one least explained so far.

        Return the refused units, the last one first.
        """
        known, refused = self._axes[:, : self._count], []
        left = np.einsum("ij,ij->j", self._unit, self._unit) - np.square(known.T @ self._unit).sum(axis=0)
        # With nothing taken yet, the column that shares least with all the others is first.
        shared = np.einsum("ij,ij->j", self._unit, self._unit @ self._unit.T @ self._unit)
        open_ = np.isin(np.arange(len(units)), waiting)
        while open_.any():
            score = left if self._count else left / np.maximum(shared, 1.0)
            share = np.where(open_, np.bincount(units.owners, np.maximum(score, 0.0)) / units.widths, -1.0)
            unit, before = int(np.argmax(share >= share.max() * (1 - TIE))), self._count
            # What is left of a column is one over its VIF, so the best of the rest may already be too little.
            is_hopeless = before > 0 and share.max() * (1 + TIE) + 1e-12 < np.exp(-self._limit)
            if before == len(self._inverse) or is_hopeless:
                break
            open_[unit] = False
            if self.add(units.terms[unit]):
                left -= np.square(self._axes[:, before : self._count].T @ self._unit).sum(axis=0)
            else:
                refused.append(unit)
        return (refused + np.flatnonzero(open_).tolist())[::-1]
