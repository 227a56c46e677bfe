"""Forward validation, for rows in time order: predict each block of later times from all earlier rows.

`folds.TimeBlocks` says how the times are cut. One pass gives the factor of each block, and merging those in
turn gives the factor of each training set. A block's squared error for any coefficients follows from its own
factor, so after that pass a lambda costs next to nothing.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._kernels.factor import Factor
from .._kernels.leverage import error_sums
from .._passes import PerRow, Steps
from .._types import Floats
from .by_row import ByRow
from .folds import NEVER_PREDICTED, TimeBlocks, time_blocks
from .holdout import Holdout
from .path import Errors
from .refits import Refit
from .residuals import RowFits, warn_of_missing
from .spectrum import Spectrum, refit, shares_kept


class _Forecast(NamedTuple):
    """What the error of one block needs, at any lambda. It is far smaller than the `Refit` of a wide design.

    The "rows" here are those of the block's factor, which have the same sums of squares as its real rows.
    """

    singular: Floats  # of the penalised and the free components of the training set, without the intercept
    contributions: Floats  # components by rows: what each adds to the prediction at lambda 0
    target: Floats  # less the training set's mean
    weight: float
    needs_penalty: bool  # whether the prediction is undetermined at lambda 0
    undetermined: bool  # whether it is so at every lambda

    @classmethod
    def of(cls, fit: Refit) -> "_Forecast":
        trained, values, unit = fit.trained, fit.values, fit.whole.problem.y.norm
        problem = trained.problem
        slopes = trained.directions() * (trained.target[trained.lead :, None] * (problem.y.norm / unit))
        return cls(
            trained.singular[trained.lead :],
            problem.maps.terms(slopes) @ values,
            problem.maps.target() @ values / unit,
            fit.group.weight,
            fit.needs_penalty,
            fit.undetermined,
        )

    def errors(self, lams: Floats) -> Floats:
        """The root of the block's weighted sum of squared errors, for each lambda."""
        residuals = self.target - shares_kept(self.singular, lams) @ self.contributions
        missing = self.undetermined | (self.needs_penalty & (lams == 0))
        return np.where(missing, np.nan, np.linalg.norm(residuals, axis=1))


class Forward(Holdout):
    """The mean is over the predicted rows, and its standard error is over the blocks."""

    name = "forward"

    def __init__(self, spectrum: Spectrum) -> None:
        super().__init__(spectrum)
        self._forecasts: list[_Forecast] = []

    def prepare(self) -> Steps[None]:
        yield from self._read()

    def _read(self) -> Steps[tuple[TimeBlocks, dict[int, Factor]]]:
        """The blocks and their factors. All problems on the same rows share them."""
        problem = self.problem
        blocks, key = (yield from time_blocks(problem)), ("block factors", problem.setting.time)
        if key not in problem.factor.memo:
            problem.factor.memo[key] = yield from blocks.factors(problem)
        return blocks, problem.factor.memo[key]

    def _refits(self, blocks: TimeBlocks, factors: dict[int, Factor]) -> Iterator[Refit]:
        """For each block in turn, the fits to all earlier rows."""
        earlier = refit(self.spectrum, factors[NEVER_PREDICTED])
        for block in range(blocks.count):
            if block == blocks.count - 1:
                with_block = self.spectrum
            else:
                with_block = refit(self.spectrum, earlier.problem.factor + factors[block])
            yield Refit(self.spectrum, earlier, factors[block], with_block)
            earlier = with_block

    def errors(self, lams: Floats) -> Steps[Errors]:
        if not self._forecasts:
            self._forecasts = [_Forecast.of(fit) for fit in self._refits(*(yield from self._read()))]
        weights = np.array([forecast.weight for forecast in self._forecasts])
        errors = np.column_stack([forecast.errors(lams) for forecast in self._forecasts])
        # The errors are shares of the target's length over all rows, and the mean is over the predicted ones.
        errors *= np.sqrt(self.problem.weight / weights.sum())
        return Errors.from_sums(error_sums(errors, weights / weights.sum()), len(weights))

    def residuals(self, lam: float) -> Steps[PerRow]:
        blocks, factors = yield from self._read()
        shift, lams = factors[NEVER_PREDICTED].shift, np.array([lam])
        maps = np.vstack([fit.residual_maps(lams, shift) for fit in self._refits(blocks, factors)])
        if np.isnan(maps).any():
            warn_of_missing(self.problem, self.why_missing())
        result = RowFits(self.spectrum, lam).per_row_by_fold(blocks.of, maps, shift)
        return (yield from ByRow(self.spectrum).corrected_in_sample(result, lam))

    def why_missing(self) -> str:
        time = self.problem.setting.time
        if not self.problem.residual_df:
            return f"The earlier rows by {time!r} are too few to determine all {self.problem.size:,} terms"
        return (
            f"The earlier rows by {time!r} cannot predict some later ones, which vary in a way that the "
            "earlier ones do not (as with a level that first appears late, or with too few rows)"
        )
