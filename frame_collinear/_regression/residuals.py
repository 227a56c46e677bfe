"""Each row's fitted value, residual and leverage, and its prediction when it is held out."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._blocks.arrays import namespace
from .._blocks.coded import dense
from .._blocks.rows import Block, Rows
from .._core.problem import Problem
from .._kernels.leverage import Scores, Scoring
from .._passes import PerRow, row_writer
from .._types import Array, Floats
from .folds import FoldOf
from .spectrum import Spectrum

NAMES = ["fitted", "resid", "leverage", "loo_fitted", "loo_resid"]


class RowFits:
    """The columns of `residuals` at one lambda, in the order of `NAMES`."""

    def __init__(self, spectrum: Spectrum, lam: float) -> None:
        problem, lams = spectrum.problem, np.array([lam])
        self._spectrum = spectrum
        residual, complement = spectrum.loo_matrices(lams)
        kept = np.append(spectrum.kept(lams)[0], 0.0)
        fit = kept * np.append(spectrum.target, 0.0)
        level = problem.y.mean
        if problem.intercept:
            level += float(problem.factor.offset[problem.target])
        # `of_scores(scores, *operands)` gives the columns for some rows, with each row left out by itself.
        self.of_scores = partial(_of_scores, level=level)
        self.operands = (fit * problem.y.norm, residual[0] * problem.y.norm, kept, complement[0])

    def per_row(self) -> PerRow:
        """The columns for all rows, with each row left out by itself."""
        kernel, spectrum = partial(_of_block, self.of_scores), self._spectrum
        write = row_writer(kernel, spectrum.scores, *self.operands, **spectrum.problem.block_options)
        return PerRow(NAMES, write, levelled=("fitted", "loo_fitted"))

    def per_row_by_fold(self, folds: Callable[[Rows], FoldOf], maps: Floats, shift: Floats) -> PerRow:
        """The columns for all rows, with each row predicted by the refit of its fold.

        `maps` has the `residual_maps` of each fold, for blocks that are read with `shift`. That should be the
        mean of some training rows, which a far outlier among the held-out ones does not move. A row of no
        fold, such as -1, gets no prediction.
        """
        result, target = self.per_row(), self._spectrum.problem.target
        assert target is not None
        maps = np.vstack([maps, np.full(maps.shape[1], np.nan)])
        return replace(result, write=partial(_write_by_fold, result.write, folds, maps, shift, target))


def warn_of_missing(problem: Problem, why: str) -> None:
    """Tell the user that some rows have no held-out prediction."""
    problem.warn(f"{why}. So loo_fitted and loo_resid are missing there. Use lam > 0.")


def _write_by_fold(
    write: Callable[..., None],
    folds: Callable[[Rows], FoldOf],
    maps: Floats,
    shift: Floats,
    target: int,
    rows: Rows,
    out: list[Array],
) -> None:
    write(rows, out=out)
    fold_of = folds(rows)

    def kernel(block: Block, maps: Array) -> list[Array]:
        values = dense(block.values)
        held_out = (maps[fold_of(block.span)].T * values).sum(axis=0) / values[0]
        return [float(shift[target]) + (values[1 + target] / values[0] - held_out), held_out]

    rows.scatter(kernel, maps, out=out[-2:], shift=shift)


def _of_block(of_scores: Callable[..., Array], block: Block, scoring: Scoring, *operands: Array) -> Array:
    rows = scoring.scores(block.values)
    return block.xp.where(rows.root_weights > 0, of_scores(rows, *operands), np.nan)


def _of_scores(
    rows: Scores, fit: Array, residual: Array, kept: Array, complement: Array, *, level: float
) -> Array:
    fitted = level + fit @ rows.values / rows.root_weights
    resid = residual @ rows.values / rows.root_weights
    held_out = resid / (complement @ rows.squares)
    return namespace(resid).stack([fitted, resid, kept @ rows.squares, fitted + resid - held_out, held_out])
