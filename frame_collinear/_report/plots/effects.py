"""Plots of what each column does for the fit: its coefficient, and its share of R²."""

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from ..._table import Table
from ..._types import Floats
from . import canvas
from .canvas import BLUE, GREY, ORANGE

# Among many correlated columns, one alone explains far more than its share. The axis ends at this multiple of
# the largest share, so that the bars stay visible.
LONGEST_AXIS = 5.0
SHIFT = 0.16  # of each of two fits from the middle of a term's row


def coef(
    plain: Table | None, ridge: Table, scales: Floats, ax: Axes | None, *, level: float, label: str, unit: str
) -> Axes:
    """Draw the unpenalised and the ridge coefficients of the terms where either is largest.

    `plain` is the table of `ols` or `glm`, which the legend calls `label`, or None if there is no such fit.
    The coefficients are multiplied by the `scales` of their terms, and `unit` says what that makes of them.
    """
    slopes = slice(-len(scales), None)  # without the intercept
    # Each fit has three rows: its coefficients, and the low and the high ends of their intervals.
    margin = special.ndtri(0.5 + level / 2) * ridge["se"]
    shrunk = np.array([ridge["coef"], ridge["coef"] - margin, ridge["coef"] + margin])[:, slopes] * scales
    unshrunk = np.full_like(shrunk, np.nan)
    if plain is not None:
        values = np.where(plain["estimable"], [plain["coef"], plain["ci_low"], plain["ci_high"]], np.nan)
        unshrunk = values[:, slopes] * scales

    # Each fit is measured against its own largest, or the wild unpenalised values would choose all the rows.
    sizes = np.abs(np.nan_to_num([unshrunk[0], shrunk[0]]))
    sizes /= np.maximum(sizes.max(axis=1, keepdims=True), np.finfo(float).tiny)
    order = np.argsort(-sizes.max(axis=0), kind="stable")[: canvas.MOST_ROWS]
    order = order[np.argsort(-shrunk[0, order], kind="stable")]
    names = ridge["term"][slopes]
    ax, rows = canvas.row_axes(ax, [names[i] for i in order], inches_a_row=0.3), np.arange(len(order))
    ax.axvline(0, color=GREY, linewidth=0.8)
    if np.isnan(unshrunk[0]).all():
        label += ": not estimable"
    else:
        note, where = "not estimable without a penalty", ax.get_yaxis_transform()
        for row in rows[np.isnan(unshrunk[0, order])].tolist():
            ax.text(0.01, row - SHIFT, note, transform=where, color=BLUE, size="x-small", va="center")
    _intervals(ax, rows - SHIFT, unshrunk[:, order], "o", BLUE, label)
    _intervals(ax, rows + SHIFT, shrunk[:, order], "D", ORANGE, f"ridge, lambda = {ridge['lam'][0]:.3g}")
    ax.set_xlabel(f"Coefficient, {unit}")
    canvas.legend_below(ax)
    canvas.title(
        ax,
        f"Coefficients with {100 * level:g}% intervals",
        "those of ridge leave out its bias",
        canvas.part_shown(len(order), len(names), "terms"),
    )
    return ax


def _intervals(ax: Axes, heights: Floats, fit: Floats, marker: str, colour: str, label: str) -> None:
    values, low, high = fit
    ax.hlines(heights, low, high, color=colour, linewidth=1.5)
    ax.plot(values, heights, marker, color=colour, markersize=4.5, label=label)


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
