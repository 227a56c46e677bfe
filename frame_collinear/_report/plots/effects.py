"""Plots of what each column does for the fit: its coefficient, and its share of R²."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..._table import Table
from ..._types import Floats, Name
from . import canvas
from .canvas import BLUE, GREY, ORANGE

# Among many correlated columns, one alone explains far more than its share. The axis ends at this multiple of
# the largest share, so that the bars stay visible.
LONGEST_AXIS = 5.0


class Coefficients(NamedTuple):
    """One fit's scaled coefficients, with the ends of their intervals. NaN stands for none."""

    label: str
    values: Floats
    low: Floats
    high: Floats


def coef(
    names: Sequence[Name],
    plain: Coefficients,
    ridge: Coefficients,
    ax: Axes | None,
    *,
    level: float,
    unit: str,
) -> Axes:
    """Draw the unpenalised and the ridge coefficient of the terms where either is largest."""
    # Each fit is measured against its own largest, or the wild unpenalised values would choose all the rows.
    sizes = np.abs(np.nan_to_num([plain.values, ridge.values]))
    sizes /= np.maximum(sizes.max(axis=1, keepdims=True), np.finfo(float).tiny)
    order = np.argsort(-sizes.max(axis=0), kind="stable")[: canvas.MOST_ROWS]
    order = order[np.argsort(-ridge.values[order], kind="stable")]
    ax = canvas.row_axes(ax, [names[i] for i in order], inches_a_row=0.3)
    ax.axvline(0, color=GREY, linewidth=0.8)
    for fit, shift, colour, marker in ((plain, -0.16, BLUE, "o"), (ridge, 0.16, ORANGE, "D")):
        rows = np.arange(len(order)) + shift
        ax.hlines(rows, fit.low[order], fit.high[order], color=colour, linewidth=1.5)
        label = fit.label if np.isfinite(fit.values).any() else f"{fit.label}: not estimable"
        ax.plot(fit.values[order], rows, marker, color=colour, markersize=4.5, label=label)
    if np.isfinite(plain.values).any():  # otherwise the legend has said it once
        note, where = "not estimable without a penalty", ax.get_yaxis_transform()
        for row in np.flatnonzero(np.isnan(plain.values[order])).tolist():
            ax.text(0.01, row - 0.16, note, transform=where, color=BLUE, size="x-small", va="center")
    ax.set_xlabel(f"Coefficient, {unit}")
    canvas.legend_below(ax)
    canvas.title(
        ax,
        f"Coefficients with {100 * level:g}% intervals",
        "those of ridge leave out its bias",
        canvas.part_shown(len(order), len(names), "terms"),
    )
    return ax


def importance(table: Table, ax: Axes | None) -> Axes:
    """Draw a bar for each share of R², the largest on top, with marks for what it adds first and last."""
    order = np.argsort(-table["r2"], kind="stable")[: canvas.MOST_ROWS]
    shares, se, alone, last = (table[name][order] for name in ("r2", "r2_se", "r2_alone", "r2_last"))
    ax, rows = canvas.row_axes(ax, [table["term"][i] for i in order], 0.26), np.arange(len(order))
    ax.barh(rows, shares, 0.7, color=BLUE, alpha=0.75, label="its fair share")
    if se.any():
        ax.hlines(rows, shares - 2 * se, shares + 2 * se, color="black", linewidth=1, label="sampling error")
    end = min(max(shares.max(), alone.max(), last.max()), LONGEST_AXIS * shares.max()) or 1.0
    for values, marker, colour, label in ((alone, "o", ORANGE, "alone"), (last, "|", "black", "added last")):
        inside = values <= end
        ax.plot(values[inside], rows[inside], marker, color=colour, mew=1.5, label=label, clip_on=False)
    for row in rows[np.maximum(alone, last) > end].tolist():
        beyond = [
            f"{word} {value[row]:.2g}"
            for word, value in (("alone", alone), ("last", last))
            if value[row] > end
        ]
        ax.text(1.05 * end, row, f"{', '.join(beyond)} →", ha="right", va="center", size="x-small")
    ax.set(xlim=(0, 1.05 * end), xlabel="R²")
    canvas.legend_below(ax)
    canvas.title(
        ax,
        f"Shares of the model's R² of {table['r2'].sum():.3g}, by Shapley's rule",
        canvas.part_shown(len(order), len(table), "terms"),
    )
    return ax
