"""Each row's fitted value and residual, in sample and held out."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._blocks.arrays import namespace
from .._blocks.coded import dense, ones
from .._blocks.rows import Block, Rows
from .._kernels.leverage import Scores, Scoring, prefer_known
from .._passes import PerRow, Steps, row_writer
from .._types import Array, Floats, Name
from .validation import ByGroup, ByRow, Validator

NAMES = ["fitted", "resid", "leverage", "loo_fitted", "loo_resid"]


def residuals(scheme: Validator, lam: float) -> Steps[PerRow]:
    """The result of `residuals`."""
    spectrum, problem, lams = scheme.spectrum, scheme.spectrum.problem, np.array([lam])
    assert problem.target is not None
    residual, complement = spectrum.loo_matrices(lams)
    level = problem.y.mean + (problem.factor.offset[problem.target] if problem.intercept else 0.0)
    kept = np.append(spectrum.kept(lams)[0], 0.0)
    operands = (
        kept * np.append(spectrum.target, 0.0) * problem.y.norm,
        residual[0] * problem.y.norm,
        kept,
        complement[0],
    )
    write = row_writer(partial(_block_values, level=level), spectrum.scores, *operands, **problem.reading)
    result = PerRow(NAMES, write, levelled=("fitted", "loo_fitted"))
    if isinstance(scheme, ByGroup):
        missed = yield from scheme.missed(lam)
        if np.isnan(missed[:, 0]).any() and scheme.open_groups():
            problem.warn(
                f"{scheme.why_missing()}. So loo_fitted and loo_resid are missing there. Use lam > 0."
            )
        return replace(
            result, after=partial(_hold_out_groups, problem.setting.folds, missed, problem.factor.shift)
        )
    assert isinstance(scheme, ByRow)
    deleted = yield from scheme.high_leverage()
    patch = prefer_known(partial(_row_values, level=level), deleted.computed, deleted.scores, *operands)
    for i, refit in scheme.refits.items():
        held_out = refit.residuals(lams).item() * problem.y.norm / np.sqrt(refit.group.weight)
        patch[-2:, i] = refit.group.shift[problem.target] - held_out, held_out
    if np.isnan(patch).any():
        problem.warn(f"{scheme.why_missing()}. So loo_fitted and loo_resid are missing there. Use lam > 0.")
    return replace(result, patch=(deleted.positions, patch))


def _hold_out_groups(key: Name, missed: Floats, shift: Floats, rows: Rows, out: list[Array]) -> None:
    codes = rows.codes(key)

    def kernel(block: Block, missed: Array) -> list[Array]:
        held_out = (missed[codes[block.span]].T * dense(block.values)).sum(axis=0) / ones(block.values)
        return [out[0][block.span] + out[1][block.span] - held_out, held_out]

    rows.scatter(kernel, missed, out=out[-2:], shift=shift)


def _block_values(block: Block, basis: Scoring, *operands: Array, level: float) -> Array:
    rows = basis.scores(block.values)
    return block.xp.where(rows.root_weights > 0, _row_values(rows, *operands, level=level), np.nan)


def _row_values(
    rows: Scores, fit: Array, residual: Array, kept: Array, complement: Array, *, level: float
) -> Array:
    fitted = level + fit @ rows.values / rows.root_weights
    resid = residual @ rows.values / rows.root_weights
    held_out = resid / (complement @ rows.squares)
    return namespace(resid).stack([fitted, resid, kept @ rows.squares, fitted + resid - held_out, held_out])
