"""The factor of a few rows, by Householder reflections."""

from dataclasses import replace

import numpy as np

from .._blocks.arrays import to_host
from .._blocks.coded import dense
from .._blocks.readers import EXACT_INTEGERS
from .._blocks.rows import Rows
from .._blocks.strips import strips
from .._types import Floats
from .factor import Audit, Factor, Reflection, refuse_overflow


def factorize_directly(rows: Rows) -> Factor:
    """The factor of rows that fit in one block."""
    span = rows.span(0, len(rows))
    block = rows.load(span, np.zeros(rows.width - 1), scaled=False)
    audit = Audit.from_tally(to_host(block.tally))
    values = dense(block.values)
    rows.advance(len(rows))
    if not audit.used or audit.refused:
        return Factor.empty(audit, rows.width - 1)
    weights = values[0] if block.weights is None else block.weights
    shift = to_host(values[1:] @ (weights / weights.sum()))
    # Only the readers can shift huge integers without rounding them, so those are read a second time.
    is_shifted = np.abs(shift).max() > EXACT_INTEGERS
    if is_shifted:
        values = dense(rows.load(span, shift, scaled=False).values)
    data, ones = to_host(values)[1:], np.sqrt(to_host(weights))
    used = ones > 0
    if audit.used < len(rows):
        data, ones = data[:, used], ones[used]
    offset = np.empty(len(data))
    for strip in strips(audit.used, len(data)):
        if not is_shifted:
            data[strip] -= shift[strip, None]
        if rows.weighted:
            data[strip] *= ones
        offset[strip] = centre(ones[None], data[strip], level=not rows.weighted)
    refuse_overflow(np.isfinite(offset), rows.sheet.labels)
    factor = Factor.of(audit, float(np.square(ones).sum()), shift, offset, data[:, 1:].T)
    knows_positions = rows.start or not rows.part  # a first pass may not know where a later partition starts
    if audit.used >= rows.width or not knows_positions:
        return factor
    positions = to_host(rows.positions(span))[used] + rows.start
    return replace(factor, reflection=Reflection(positions, ones))


def centre(ones: Floats, data: Floats, *, level: bool = False) -> Floats:
    """Give the means of a block's columns, and overwrite `data[..., 1:]` with a root of the centred columns.

    It also takes a stack of blocks. One reflection turns the column of `ones` into the first axis, so the
    other axes hold what is orthogonal to it. `level` promises that every row has weight one.
    """
    length = np.sqrt(np.square(ones).sum(axis=-1, keepdims=True))
    along = data @ (ones / length).swapaxes(-1, -2)
    reflected = (along + data[..., :1]) / (length + ones[..., :1])
    data[..., 1:] -= reflected if level else reflected * ones[..., 1:]
    return (along / length)[..., 0]
