"""Leave one group of rows out at a time, without refitting. The rows are read once, for all lambdas."""

from functools import partial

import numpy as np

from .._blocks.arrays import to_host
from .._blocks.rows import Rows
from .._core.deletion import leverage_floor
from .._core.refusals import refuse
from .._errors import listing
from .._kernels.factor import merge_factors
from .._kernels.group_fits import HeavyGroups, LightGroups, split_by_leverage
from .._kernels.group_scores import read_group_scores, squares_elsewhere
from .._kernels.leverage import error_sums
from .._passes import Pass, PerRow, Steps
from .._types import Floats, Ints, Name
from .by_row import ByRow
from .folds import NEVER_PREDICTED, FoldOf, GroupFolds, too_few_groups
from .holdout import Holdout, warn_of_centring
from .path import Errors
from .refits import Refit
from .residuals import RowFits, warn_of_missing
from .spectrum import Spectrum, refit

# So many groups are simply refitted. With more, one pass first finds those that need it.
FEW_REFITS = 32
# A system with an eigenvalue under this, where the largest is at most one, would keep under nine digits.
LEAST_EIGENVALUE = 1e-7


class ByGroup(Holdout):
    """Exact leave-one-group-out. `_kernels.group_fits` has the formulas."""

    name = "leave-one-group-out"

    def __init__(self, spectrum: Spectrum) -> None:
        super().__init__(spectrum)
        if self.problem.transform.absorbed:
            refuse("leaving out groups=", "absorb=")
        self._key = self.problem.setting.folds
        self._sizes = self.problem.setting.fold_sizes
        self._light: list[LightGroups] = []
        self._heavy: list[HeavyGroups] = []
        self._refits: dict[int, Refit] = {}  # by group code
        self._shift = self.problem.factor.shift  # the means of the groups that hold no far outlier
        self._count = 0  # of the groups that have used rows; zero until they are read

    @property
    def small_units(self) -> int:
        return min(len(self._sizes), self.problem.rows)

    def errors(self, lams: Floats) -> Steps[Errors]:
        spectrum, weight = self.spectrum, self.problem.weight
        warn_of_centring(self.problem)
        yield from self._read()
        shrunk = spectrum.shrunk(lams)
        sums = [groups.sums(shrunk, spectrum.target, weight) for groups in self._stacks]
        for each in self._refits.values():
            errors = np.linalg.norm(each.residuals(lams), axis=1, keepdims=True)
            sums.append(error_sums(errors, np.array([each.group.weight / weight])))
        return Errors.from_sums(np.sum(sums, axis=0), self._count)

    def residuals(self, lam: float) -> Steps[PerRow]:
        spectrum, problem, lams = self.spectrum, self.problem, np.array([lam])
        yield from self._read()
        shrunk = spectrum.shrunk(lams)[0]
        fits = np.full((len(self._sizes), len(shrunk)), np.nan)
        for groups in self._stacks:
            fits[to_host(groups.codes)] = groups.fits_without(shrunk, spectrum.target)
        maps = problem.maps.target() - problem.y.norm * fits @ spectrum.scores.matrix[:-1]
        maps[:, 0] += maps[:, 1:] @ (self._shift - problem.factor.shift)
        for code, each in self._refits.items():
            maps[code] = each.residual_maps(lams, self._shift)[0]
        if np.isnan(maps[self._unpredictable(), 0]).any():
            warn_of_missing(problem, self.why_missing())
        result = RowFits(spectrum, lam).per_row_by_fold(partial(_group_of, self._key), maps, self._shift)
        return (yield from ByRow(spectrum).corrected_in_sample(result, lam))

    def why_missing(self) -> str:
        labels = list(self._sizes)
        names = listing(labels[code] for code in self._unpredictable())
        return f"The other groups cannot predict {names} of {self._key!r}"

    @property
    def _stacks(self) -> list[LightGroups | HeavyGroups]:
        return [*self._light, *self._heavy]

    def _unpredictable(self) -> list[int]:
        """The codes of the groups that the others cannot predict without a penalty."""
        codes = [code for code, each in self._refits.items() if each.needs_penalty]
        for groups in self._heavy:
            codes += to_host(groups.codes[groups.needs_penalty]).tolist()
        return sorted(codes)

    def _read(self) -> Steps[None]:
        """Read the groups' scores, unless that has been done, and refit without the groups that need it."""
        if self._count:
            return
        spectrum, problem = self.spectrum, self.problem
        large = np.fromiter(self._sizes.values(), dtype=int) > problem.parameters + 1
        scores = yield Pass(
            partial(
                read_group_scores,
                key=self._key,
                scoring=spectrum.scores,
                large=large,
                **problem.block_options,
            )
        )
        # Under this, one less a leverage is rounding. Where the terms fit every row, each is zero or one.
        floor = float(np.clip(100 * problem.x.accuracy, 1e-12, 1e-4)) if problem.residual_df else 0.5
        self._light, self._heavy = split_by_leverage(scores, floor, spectrum.free)
        count = sum(int((groups.weights > 0).sum()) for groups in self._stacks)
        if count < 2:
            raise too_few_groups(self._key)
        codes = np.unique((yield from self._groups_to_refit()))
        if len(codes):
            factors = yield from GroupFolds.of_codes(problem, codes, len(codes)).factors(problem)
            for fold, code in enumerate(codes.tolist()):
                others = merge_factors([factor for other, factor in factors.items() if other != fold])
                self._refits[code] = Refit(spectrum, refit(spectrum, others), factors[fold])
            typical = np.median([factor.shift for factor in factors.values()], axis=0)
            self._shift = factors[NEVER_PREDICTED].shift if NEVER_PREDICTED in factors else typical
            ordinary = scores.only(~np.isin(np.arange(len(large)), codes))
            self._light, self._heavy = split_by_leverage(ordinary, floor, spectrum.free)
        self._count = count

    def _groups_to_refit(self) -> Steps[Ints]:
        """The codes of the groups for which the formulas would lose their digits; usually none.

        Those hold nearly all of some direction, as a group with a far outlier does. A group that holds
        exactly all of one, such as a level of its own, is no trouble. Where the design is small and
        ill-conditioned, all groups are refitted.
        """
        spectrum, problem = self.spectrum, self.problem
        if len(self._sizes) <= FEW_REFITS and problem.is_delicate:
            return np.concatenate([to_host(groups.codes[groups.weights > 0]) for groups in self._stacks])
        if not self._heavy:
            return np.zeros(0, dtype=int)
        if not problem.residual_df:  # every group has leverage one, so look at the limit of small lambdas
            shrunk = np.nan_to_num(np.square(spectrum.singular.min(initial=np.inf) / spectrum.singular))
            return np.concatenate([each.nearly_singular(shrunk, LEAST_EIGENVALUE) for each in self._heavy])
        found = [groups.dominated_directions(leverage_floor(problem)) for groups in self._heavy]
        owners, directions = (np.concatenate(part) for part in zip(*found, strict=True))
        if len(np.unique(owners)) <= FEW_REFITS:
            return owners
        matrix = directions @ spectrum.scores.matrix[:-1]
        squares = yield Pass(
            partial(squares_elsewhere, key=self._key, matrix=matrix, owners=owners, **problem.block_options)
        )
        return owners[squares > np.square(100 * problem.x.accuracy)]


def _group_of(key: Name, rows: Rows) -> FoldOf:
    return rows.codes(key).__getitem__
