"""The `Problem` that every analysis takes: a factor, seen as a regression of a target on named terms.

A *slot* is the number of a column of the factor. A problem may use only some of them, in any order, so that
dropping terms or changing the target never needs the rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._cached import cached_property
from .._kernels.factor import Factor
from .._types import Bools, Floats, Ints, Name
from .block_maps import BlockMaps
from .linalg import lengths
from .predictors import Predictors
from .target import Target
from .terms import INTERCEPT, Terms
from .transform import PLAIN, Refit, Transform
from .uncentred import Uncentred

# The dummies of a categorical sum to one but for its reference level. If that has no rows, rounding leaves
# about 1e-13 of their sum's length, which is the square root of this share of the weight.
LEAST_REFERENCE_SHARE = 1e-24
# Up to so many rows times squared terms, a refit takes a few milliseconds.
SMALL_OPERATIONS = 1e7
# From this condition number the VIFs are in the hundreds of thousands, which those of few data are.
ILL_CONDITIONED = 500.0


@dataclass(frozen=True)
class Setting:
    """What the problems of one call share."""

    terms: Terms  # all that the blocks hold, of which one group's rows may lack some levels
    level_slots: dict[Name, Ints]  # for each categorical, the slots of its levels other than the reference
    targets: Ints  # the slots of the targets
    precision: Floats  # for each slot, the rounding of its stored values, relative to their uncentred length
    intercept: bool
    name_rows: Callable[[Ints], str]  # gives the words for the rows at some positions, for a message
    # For each column that groups the rows: its levels in the order of their codes, with their numbers of
    # rows.
    keys: dict[Name, dict[Any, int]] = field(default_factory=dict)
    folds: Name = None  # the key whose groups are held out
    full: Name = None  # the categorical that keeps all its levels, in the place of an intercept
    family: str | None = None
    time: Name = None  # the key that puts the rows in time order
    target_names: Sequence[Name] = ()  # what the user calls each of `targets`
    offset: int | None = None  # the slot of the offset
    transform: Transform = PLAIN  # what has been done to the blocks

    @property
    def fold_sizes(self) -> dict[Any, int]:
        """The groups to hold out, each with its number of rows, if the model has any."""
        return {} if self.folds is None else self.keys[self.folds]


@dataclass(frozen=True)
class Problem:
    """One regression. This class holds its names and sizes, and its matrices are in four parts.

    `x` has the terms and `y` the target, both centred and scaled to length one. `raw` has the terms
    uncentred. `maps` builds the matrices with which a pass computes a value for each row.
    """

    setting: Setting
    terms: Terms
    x: Predictors
    target: int | None  # the slot of y
    notes: list[str]  # warnings, which the caller issues

    @classmethod
    def of(cls, setting: Setting, factor: Factor) -> "Problem":
        """The problem of all terms that these rows have, and of the first target if there is any."""
        transform, targets = setting.transform, setting.targets
        total = transform.total or factor
        seen = {name: _levels_with_rows(total, slots) for name, slots in setting.level_slots.items()}
        terms, slots, bias = setting.terms.with_levels(seen)
        centred = setting.intercept or bool(transform.rank)
        x = Predictors(factor, slots, bias, targets, centred, setting.precision, transform.noise)
        return cls(setting, terms, x, int(targets[0]) if len(targets) else None, [])

    def on(self, factor: Factor) -> "Problem":
        """The same terms on the rows of another factor. The warnings of that problem are not issued."""
        return replace(self, x=replace(self.x, factor=factor, memo={}), notes=[])

    def then(self, transform: Transform, factor: Factor) -> "Problem":
        """The same terms after one more transform of the blocks. `factor` is that of the new blocks."""
        setting = replace(self.setting, transform=self.transform.then(transform))
        x = replace(self.x, factor=factor, least_noise=setting.transform.noise, memo={})
        return replace(self, setting=setting, x=x)

    def refitted(self, refit: Refit) -> "Problem":
        """The same terms on other rows, for which the transform was estimated again. It reads no blocks."""
        transform = replace(self.transform, rank=refit.rank, noise=refit.noise)
        x = replace(self.x, factor=refit.factor, least_noise=refit.noise, memo={})
        return replace(self, setting=replace(self.setting, transform=transform), x=x, notes=[])

    def select(self, columns: Sequence[int], target: int | None = None) -> "Problem":
        """The regression of the slot `target`, or of nothing, on some of the columns in the order given."""
        return self.restrict(self.terms.select(columns), self.terms.of(*columns), target)

    def restrict(self, terms: Terms, places: Ints, target: int | None = None) -> "Problem":
        """`select` for single terms: those at some places, which `terms` describes."""
        targets = np.array([] if target is None else [target], dtype=int)
        x = replace(self.x, slots=self.x.slots[places], bias=self.x.bias[places], targets=targets, memo={})
        return replace(self, terms=terms, x=x, target=target)

    def with_intercept(self, intercept: bool = True) -> "Problem":
        """The same terms with or without an intercept. Fixed effects stay in its place."""
        if self.transform.rank or intercept == self.intercept:
            return self
        setting = replace(self.setting, intercept=intercept)
        return replace(self, setting=setting, x=replace(self.x, centred=intercept, memo={}))

    @property
    def conventional(self) -> "Problem":
        """The same fit with an intercept and a reference level, if the formula is like "y ~ 0 + g".

        There the levels of g stand in for the intercept, and R² and the VIFs are taken about the mean.
        """
        full = self.setting.full
        if full is None or full not in self.terms.columns:
            return self
        if "conventional" not in self.x.memo:
            self.x.memo["conventional"] = self._with_reference(full)
        return replace(self.x.memo["conventional"], target=self.target, notes=self.notes)

    def _with_reference(self, full: Name) -> "Problem":
        terms = self.terms
        first = terms.starts[terms.columns.index(full)]
        ((variable,),) = terms.parts(full)
        products = {name: parts for name, parts in terms.products.items() if name != full}
        if variable.expression[1] != full:
            products[full] = ((variable._replace(coding="contrast"),),)
        places = np.arange(self.size)
        if len(terms.levels[full]) > 1:
            places = np.delete(places, first)
        x = replace(self.x, slots=self.x.slots[places], bias=self.x.bias[places], centred=True, memo={})
        setting = replace(self.setting, full=None, intercept=True)
        return replace(self, setting=setting, terms=Terms(terms.columns, terms.levels, products), x=x)

    def warn(self, message: str) -> None:
        """Note something that the user has to know."""
        if message not in self.notes:
            self.notes.append(message)

    @cached_property
    def y(self) -> Target:
        return Target(self.x, self.target, self.residual_df)

    @cached_property
    def raw(self) -> Uncentred:
        return Uncentred(self.x, self.intercept)

    @cached_property
    def maps(self) -> BlockMaps:
        return BlockMaps(self.x, self.y, self.transform.has_leverage)

    @property
    def factor(self) -> Factor:
        return self.x.factor

    @property
    def transform(self) -> Transform:
        return self.setting.transform

    @property
    def total_factor(self) -> Factor:
        """The factor of the same rows with all their variation, before any effects were taken out."""
        return self.transform.total or self.factor

    @property
    def intercept(self) -> bool:
        """Whether there is an intercept among the coefficients. Fixed effects leave none."""
        return self.setting.intercept

    @property
    def rows(self) -> int:
        """The number of rows that are used."""
        return self.factor.audit.used

    @property
    def weight(self) -> float:
        """The sum of their weights."""
        return self.factor.weight

    @property
    def size(self) -> int:
        """The number of terms, without the intercept."""
        return self.x.size

    @property
    def labels(self) -> list[Name]:
        """The names of all terms, the intercept first."""
        return [INTERCEPT, *self.terms.names] if self.intercept else list(self.terms.names)

    @property
    def full_rank(self) -> bool:
        return self.x.rank.value == self.size

    @property
    def unpenalised(self) -> int:
        """The rank of the intercept, or of the fixed effects in its place."""
        return self.transform.rank + self.intercept

    @property
    def wide(self) -> bool:
        """Whether there are more terms than rows."""
        return self.size + self.unpenalised > self.rows

    @property
    def parameters(self) -> int:
        """The rank, with the intercept or the effects counted."""
        return self.x.rank.value + self.unpenalised if self.rows else 0

    @property
    def about_mean(self) -> float:
        """The target's sum of squares as this problem has it, over the one that R² is a share of.

        It is one unless a categorical stands in for the intercept; see `conventional`.
        """
        return float(np.square(self.y.norm / self.conventional.y.norm))

    @property
    def residual_df(self) -> int:
        return self.rows - self.parameters

    @property
    def is_small(self) -> bool:
        """Whether refits are so cheap that every row in doubt can have one."""
        return self.rows * max(self.size, 10) ** 2 <= SMALL_OPERATIONS

    @cached_property
    def is_delicate(self) -> bool:
        """Whether it is small, and so ill-conditioned that real refits are worth more than shortcuts."""
        if not self.is_small:
            return False
        x = self.x
        # What fixed effects leave of a term still has the rounding of the whole term.
        shrinkage = np.maximum(lengths(self.total_factor.root[:, x.slots]) / x.norms * ~x.constant, 1.0)
        if x.rank.row_spectrum is not None:  # the first terms of a wide design can be a poor basis by chance
            return bool(shrinkage.max() / x.rank.row_spectrum.singular[-1] > ILL_CONDITIONED)
        return bool(np.linalg.norm(shrinkage[x.basis.independent, None] * x.basis.inverse) > ILL_CONDITIONED)

    @property
    def block_options(self) -> dict[str, Any]:
        """The options of `Rows.reduce` with which a later pass reads this problem's blocks."""
        return {"shift": self.factor.shift, "screen": self.factor.audit.dropped > 0}

    def pulls(self, row: Floats) -> Floats:
        """inv(X'WX) x for one column of a block: what each coefficient gains as that row's target rises.

        There is one for each label, which is zero for a dependent term.
        """
        components = self.x.components()
        scores = self.maps.scoring(components, None).matrix[:-1] @ row
        slopes = scores[int(self.x.centred) :] @ components
        return np.append(row[0] / self.weight - self.x.means @ slopes, slopes) if self.intercept else slopes

    def in_units(self, unit: Floats, level: float, means: Floats | None = None) -> Floats:
        """Turn slopes on the independent terms, scaled to length one, into coefficients in the user's units.

        The intercept, if there is one, makes the fitted value `level` where the terms are at their `means`.
        """
        terms = self.x.basis.independent
        slopes, means = unit / self.x.norms[terms], self.x.means if means is None else means
        return np.append(level - means[terms] @ slopes, slopes) if self.intercept else slopes


def _levels_with_rows(factor: Factor, slots: Ints) -> Bools:
    """Whether each level of a categorical has rows, the reference first. `slots` hold the other levels.

    The reference's share s of the weight is one less the others', which rounding blurs at 1e-16. But the sum
    of the other dummies has the variance s (1 - s), which the root resolves far better.
    """
    shares = factor.shift[slots]
    has_reference = shares.sum() < 0.5
    if not has_reference:
        variance = np.square(factor.root[:, slots].sum(axis=1) / np.sqrt(factor.weight)).sum()
        has_reference = variance > LEAST_REFERENCE_SHARE
    return np.append(has_reference, shares != 0)
