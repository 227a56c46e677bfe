"""A factor seen as a least-squares problem: named terms, perhaps a target, perhaps an intercept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._cached import cached_property
from .._kernels.factor import Factor
from .._types import Bools, Floats, Ints, Name
from .lifting import Lifting
from .predictors import Predictors
from .target import Target
from .terms import INTERCEPT, Terms
from .transform import PLAIN, Refit, Transform
from .uncentred import Uncentred

# The dummies of a categorical sum to one but for its reference level. If that has no rows, rounding leaves
# about 1e-13 of their sum's length, which is the square root of this share of the weight.
LEAST_REFERENCE_SHARE = 1e-24


class Effects(NamedTuple):
    """What the analyses need to know of absorbed factors."""

    names: list[Name]
    rank: int  # of their dummies, with the intercept
    counts: list[int]  # the number of levels of each that have rows
    total: Factor  # of the same rows, before the effects were taken out


@dataclass(frozen=True)
class Setting:
    """What the problems of one call share."""

    terms: Terms  # as the blocks have them
    level_slots: dict[Name, Ints]  # for each categorical, the columns of its levels but the reference
    targets: Ints  # the columns of the factor that hold them
    precision: Floats  # of each column of the factor: its rounding, relative to its uncentred length
    intercept: bool
    name_rows: Callable[[Ints], str]
    keys: dict[Name, dict[Any, int]] = field(default_factory=dict)  # the rows of each level, in code order
    folds: Name = None  # the key whose groups are left out
    full: Name = None  # the categorical that keeps all its levels, in the place of an intercept
    effects: Effects | None = None
    family: str | None = None
    time: Name = None  # the key that puts the rows in time order
    target_names: Sequence[Name] = ()  # what the user calls each of `targets`
    offset: int | None = None  # the column of the factor that holds the offset
    transform: Transform = PLAIN  # what has been done to the blocks

    @property
    def fold_sizes(self) -> dict[Any, int]:
        """The groups to leave out."""
        return {} if self.folds is None else self.keys[self.folds]


@dataclass(frozen=True)
class Problem:
    """Names and sizes. The matrices are in `x`, `y` and `raw`, and the way back to rows in `lift`."""

    setting: Setting
    terms: Terms
    x: Predictors
    target: int | None  # the column of the factor that holds y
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
        """The same terms on other rows. Its warnings are not issued."""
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
        """Some of the columns, in the order given. `target` is a column of the factor."""
        return self.restrict(self.terms.select(columns), self.terms.of(*columns), target)

    def restrict(self, terms: Terms, places: Ints, target: int | None = None) -> "Problem":
        """The terms at some places, which `terms` describes."""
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
        """Where a categorical stands in for the intercept: the same fit with one, and a reference level."""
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
        places = np.delete(np.arange(self.size), [first] * (len(terms.levels[full]) > 1))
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
    def lift(self) -> Lifting:
        return Lifting(self.x, self.y, self.transform.has_leverage)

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
        """Whether the tables have a row for one."""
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
        return self.x.size

    @property
    def labels(self) -> list[Name]:
        """The names of all terms, the intercept first."""
        return [INTERCEPT] * self.intercept + self.terms.names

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
        """The factor that takes a share of the target's squared length to a share in the sense of R²."""
        return float(np.square(self.y.norm / self.conventional.y.norm))

    @property
    def residual_df(self) -> int:
        return self.rows - self.parameters

    @property
    def reading(self) -> dict[str, Any]:
        """The options with which a later pass reads its blocks."""
        return {"shift": self.factor.shift, "screen": self.factor.audit.dropped > 0}

    def in_units(self, unit: Floats, level: float, means: Floats | None = None) -> Floats:
        """The coefficients of the fit that has `unit` on the basis's terms, and `level` at the means."""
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
