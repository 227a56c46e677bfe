"""A factor seen as a least-squares problem: named terms, perhaps a target, perhaps an intercept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from .._kernels.factor import EPSILON, Factor, triangular
from .._kernels.leverage import Scoring
from .._types import Bools, Floats, Ints, Name
from .linalg import Scaled, invert_triangle, lengths, nonzero
from .rank import Basis, Rank
from .terms import INTERCEPT, Terms

ARITHMETIC_TOLERANCE = 1e-13  # what the passes themselves may leave, relative to a centred column
PERFECT_FIT = 0.04  # in units of the tolerance: rounding itself, without the margin that rank needs


@dataclass(frozen=True)
class Setting:
    """What all the problems of one call share."""

    terms: Terms  # as the blocks have them
    precision: Floats  # of each column of the factor: its rounding, relative to its uncentred length
    intercept: bool
    name_rows: Callable[[Ints], str]
    fold_name: Name = None
    fold_sizes: dict[Any, int] = field(default_factory=dict)  # the groups to leave out, in code order


@dataclass(frozen=True)
class Problem:
    """Its matrices are centred if there is an intercept, and scaled to columns of length one."""

    setting: Setting
    factor: Factor
    terms: Terms
    slots: Ints  # the column of the factor that holds each term
    bias: Floats  # see `Terms.present`
    target: int | None  # the column of the factor that holds y
    notes: list[str]  # warnings, which the caller issues

    @classmethod
    def of(cls, setting: Setting, factor: Factor) -> "Problem":
        """The problem of all terms that these rows have, and of the target if the factor has one."""
        count = len(setting.terms.owners)
        terms, slots, bias = setting.terms.present(factor.shift[:count])
        return cls(setting, factor, terms, slots, bias, count if len(factor.shift) > count else None, [])

    def on(self, factor: Factor) -> "Problem":
        """The same terms on other rows. Its warnings are not issued."""
        return replace(self, factor=factor, notes=[])

    def select(self, columns: Sequence[int], target: int | None = None) -> "Problem":
        """Some of the columns, in the order given. `target` is a column of the factor."""
        places = self.terms.of(*columns)
        terms = self.terms.select(columns)
        return replace(self, terms=terms, slots=self.slots[places], bias=self.bias[places], target=target)

    def warn(self, message: str) -> None:
        """Note something that the user has to know."""
        if message not in self.notes:
            self.notes.append(message)

    # Sizes and names

    @property
    def intercept(self) -> bool:
        return self.setting.intercept

    @property
    def rows(self) -> int:
        return self.factor.audit.used

    @property
    def weight(self) -> float:
        return self.factor.weight

    @property
    def size(self) -> int:
        """The number of terms, without the intercept."""
        return len(self.slots)

    @property
    def labels(self) -> list[Name]:
        """The names of all terms, the intercept first."""
        return [INTERCEPT] * self.intercept + self.terms.names

    @property
    def reading(self) -> dict[str, Any]:
        """The options with which a later pass reads its blocks."""
        return {"shift": self.factor.shift, "screen": self.factor.audit.dropped > 0}

    # The matrices, with the target as a last column where their names do not say otherwise

    @cached_property
    def _columns(self) -> Ints:
        return self.slots if self.target is None else np.append(self.slots, self.target)

    @cached_property
    def _means(self) -> Floats:
        means = self.factor.shift[self._columns]
        means[: self.size] += self.bias
        return means

    @cached_property
    def _root(self) -> Floats:
        root = self.factor.root
        if not np.array_equal(self._columns, np.arange(root.shape[1])):
            root = root[:, self._columns]
        if not self.intercept:
            root = np.vstack([np.sqrt(self.weight) * self._means, root])
        if len(root) >= self.size and (root is not self.factor.root or len(root) < root.shape[1]):
            root = triangular(root)
        return root

    @cached_property
    def _sizes(self) -> tuple[Floats, Floats]:
        """Each column's length, zero if that is only rounding, and the rounding that it can carry."""
        length = uncentred = lengths(self._root)
        if self.intercept:
            uncentred = np.hypot(length, np.sqrt(self.weight) * self._means)
        noise = np.maximum(self.setting.precision[self._columns] * uncentred, ARITHMETIC_TOLERANCE * length)
        return np.where(length > noise, length, 0.0), noise

    @property
    def means(self) -> Floats:
        """The mean of each term."""
        return self._means[: self.size]

    @property
    def constant(self) -> Bools:
        """Whether each term is constant or, without an intercept, zero."""
        return self._sizes[0][: self.size] == 0

    @cached_property
    def norms(self) -> Floats:
        """The length of each term; one for a constant."""
        return nonzero(self._sizes[0][: self.size])

    @property
    def noise(self) -> Floats:
        """The rounding that each term can carry, as a length."""
        return self._sizes[1][: self.size]

    @cached_property
    def tolerance(self) -> Floats:
        """The noise of each term, relative to its length."""
        return np.where(self.constant, ARITHMETIC_TOLERANCE, self.noise / self.norms)

    @cached_property
    def scaled(self) -> Scaled:
        """`unit`, as a root in the user's units and its factors."""
        return Scaled(self._root[: self.size, : self.size], ~self.constant / self.norms)

    @property
    def unit(self) -> Floats:
        """The root of the terms alone. A constant is a column of zeros."""
        return self.scaled.whole

    @cached_property
    def rank(self) -> Rank:
        return Rank(self.scaled, self.tolerance)

    @property
    def basis(self) -> Basis:
        return self.rank.basis

    @property
    def full_rank(self) -> bool:
        return self.rank.value == self.size

    @property
    def parameters(self) -> int:
        """The rank with the intercept counted."""
        return self.rank.value + self.intercept if self.rows else 0

    @property
    def residual_df(self) -> int:
        return self.rows - self.parameters

    # The target

    @property
    def y_mean(self) -> float:
        """The mean of the target; zero without an intercept, since then nothing is centred."""
        return float(self._means[-1]) if self.intercept else 0.0

    @property
    def y_varies(self) -> bool:
        return self.target is not None and bool(self._sizes[0][-1])

    @property
    def y_norm(self) -> float:
        """The length of the target; one for a constant."""
        return float(self._sizes[0][-1]) if self.y_varies else 1.0

    @cached_property
    def y(self) -> Floats:
        """The target, beside `unit` and with one more row if the root has it."""
        return self._root[:, -1] / self.y_norm if self.y_varies else np.zeros(len(self._root))

    @cached_property
    def projection(self) -> tuple[Floats, float]:
        """The target in the coordinates of the basis, and the OLS residual sum of squares."""
        basis, y = self.basis, self.y[: self.size]
        inside = y if basis.rotation is None else basis.rotation.T @ y
        outside = self.y[self.size :]
        if basis.rotation is not None:
            outside = np.append(y - basis.rotation @ inside, outside)
        residual = float(np.linalg.norm(outside))
        carried = np.linalg.norm(self.tolerance[basis.independent] * (basis.inverse @ inside))
        rounding = PERFECT_FIT * np.hypot(self._sizes[1][-1] / self.y_norm, carried)
        return inside, residual**2 if self.residual_df and residual > rounding else 0.0

    def in_units(self, unit: Floats, level: float, means: Floats | None = None) -> Floats:
        """The coefficients of the fit that has `unit` on the basis's terms, and `level` at the means."""
        terms = self.basis.independent
        slopes, means = unit / self.norms[terms], self.means if means is None else means
        return np.append(level - means[terms] @ slopes, slopes) if self.intercept else slopes

    # From the terms to the blocks

    def lift(self, combinations: Floats, out: Floats | None = None) -> Floats:
        """The matrix that takes a block to some combinations (rows) of the terms, in the user's units."""
        lifted = np.zeros((len(combinations), len(self.factor.shift) + 1)) if out is None else out
        leading = np.array_equal(self.slots, np.arange(self.size))
        lifted[:, slice(1, 1 + self.size) if leading else 1 + self.slots] = combinations
        lifted[:, 0] = combinations @ self._origin[: self.size]
        return lifted

    def lifted_target(self) -> Floats:
        """The row that takes a block to the target, in the user's units."""
        assert self.target is not None
        row = np.zeros(len(self.factor.shift) + 1)
        row[0], row[1 + self.target] = self._origin[-1], 1.0
        return row

    @property
    def _origin(self) -> Floats:
        """What to add to a block's columns to centre them or, without an intercept, to undo their shift."""
        return -self.factor.offset[self._columns] if self.intercept else self._means

    def scoring(self, components: Floats, target: Floats | None) -> Scoring:
        """Scores for the leverage kernels: the intercept, orthonormal `components`, the residual.

        `target` holds the coordinates of y in the components. Without it the residual is zero.
        """
        first = int(self.intercept)
        matrix = np.zeros((first + len(components) + 1, len(self.factor.shift) + 1))
        matrix[:first, 0] = self.weight**-0.5
        self.lift(components, out=matrix[first:-1])
        if target is None:
            return Scoring(matrix, np.zeros(len(matrix) - 1))
        matrix[-1] = self.lifted_target() / self.y_norm
        return Scoring(matrix, np.append(np.zeros(first), target))

    def components(self, axes: Floats | None = None) -> Floats:
        """Combinations of the terms that give the orthonormal columns of the basis, or `axes` in it."""
        basis = self.basis
        # A solve keeps a strong axis accurate, where a product with the inverse would not.
        solved = basis.inverse if axes is None or not axes.size else solve_triangular(basis.triangle, axes)
        components = np.zeros((len(basis.independent), self.size))
        components[:, basis.independent] = solved.T / self.norms[basis.independent]
        return components

    def ols_scores(self) -> Scoring:
        """`scoring` in the coordinates of the basis."""
        inside, rss = self.projection
        return self.scoring(self.components(), inside if rss else None)

    @cached_property
    def accuracy(self) -> float:
        """About the absolute error of a leverage."""
        return max(self.factor.error, EPSILON * float(np.linalg.norm(self.basis.inverse)))

    # The design as Belsley, Kuh and Welsch have it

    def uncentred(self, root: Floats, terms: Ints) -> Floats:
        """A root of these terms (in unit columns) in the user's units, behind the intercept if any."""
        root = root * self.norms[terms]
        if not self.intercept:
            return root
        top = np.sqrt(self.weight) * np.append(1.0, self.means[terms])
        return np.vstack([top, np.column_stack([np.zeros(len(root)), root])])

    @cached_property
    def design(self) -> tuple[Floats, Floats, Floats]:
        """The uncentred triangle of intercept and basis in unit columns, its inverse, and the lengths."""
        raw = self.uncentred(self.basis.triangle, self.basis.independent)
        sizes = lengths(raw)
        return raw / sizes, invert_triangle(raw / sizes), sizes

    @property
    def design_terms(self) -> Ints:
        """The place among `labels` of each column of `design`."""
        return np.append(np.arange(int(self.intercept)), self.basis.independent + self.intercept)
