"""The plot of the rows that hide or create collinearity."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from ..._diagnostics.leading import Leading
from ..._kernels.influence import CREATES, HIDES, NOTABLE_RATIO
from ..._types import Floats
from . import canvas
from .canvas import BLUE, GREY, ORANGE

MOST_LABELS = 6
LEAST_CHANGE = 1e-6  # the axis spans at least this, so that it never magnifies mere rounding
HIGH_LEVERAGE = 2.0  # times the mean: the rule of thumb of Belsley, Kuh and Welsch


def influence(rows: Leading, ax: Axes | None) -> Axes:
    """Draw each row's leverage against what its deletion does to the condition number.

    On ordinary data that changes by a few percent at most, so the axis spans the changes that there are, and
    the title says whether any of them matters.
    """
    ax, table = canvas.axes(ax), rows.table()
    leverage, ratio, effect = table["leverage"], table["cond_change"] + 1, table["effect"]
    is_notable = ~np.isnan(effect)
    heights = _change_axis(ax, ratio, bool(is_notable.any()))
    if not is_notable.all():
        ax.scatter(leverage[~is_notable], heights[~is_notable], 18, BLUE, alpha=0.7, linewidths=0)
    for code, marker, verb in ((HIDES, "^", "hides"), (CREATES, "v", "creates")):
        if (chosen := effect == code).any():
            label = f"{verb} collinearity"
            ax.scatter(leverage[chosen], heights[chosen], 45, ORANGE, marker=marker, label=label)
    right = leverage.max(initial=0.0) * 1.3 or 1.0
    ax.set(xlim=(0, right), xlabel="Leverage")
    if HIGH_LEVERAGE * rows.mean_leverage < right:
        label = "twice the mean leverage"
        ax.axvline(HIGH_LEVERAGE * rows.mean_leverage, color=GREY, linestyle=":", linewidth=1, label=label)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", frameon=False, fontsize="small")

    # Name the rows that matter or, if none does, those that change most; and the row of highest leverage.
    count = min(is_notable.sum() or MOST_LABELS // 2, MOST_LABELS)
    largest_changes = np.argsort(-np.abs(np.log(ratio)), kind="stable")[:count]
    named = np.union1d(largest_changes, np.argsort(-leverage, kind="stable")[:1])
    labels, options = canvas.plain([f"row {table['row'][i]}" for i in named])
    places = canvas.spread(0.04 + canvas.height_shares(ax, heights[named]), 0.055)
    for label, i, height in zip(labels, named, places, strict=True):
        ax.annotate(
            f"{label} (inf)" if np.isinf(ratio[i]) else label,
            (leverage[i], heights[i]),
            (leverage[i] / right + 0.03, height),
            textcoords="axes fraction",
            va="center",
            size="small",
            arrowprops={"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "relpos": (0, 0.5)},
            **options,
        )
    verdict = "dashed: the condition number doubles or halves"
    if not is_notable.any():
        verdict = "none of them halves or doubles the condition number"
    elif rows.mean_leverage >= 1:
        verdict = "there are too few rows for the terms, so every row has leverage 1"
    canvas.title(ax, f"The {len(table)} rows of highest leverage", verdict)
    return ax


def _change_axis(ax: Axes, ratio: Floats, any_notable: bool) -> Floats:
    """Set up a logarithmic axis of ratios around 1, labelled as changes, and return the height of each."""
    logs = np.log(ratio[np.isfinite(ratio)])
    least = np.log(NOTABLE_RATIO) if any_notable else LEAST_CHANGE
    lowest, highest = logs.min(initial=-least), logs.max(initial=least)
    margin = 0.08 * (highest - lowest)
    low, high = np.exp([lowest - margin, highest + 3 * margin])  # the legend and infinite ratios go on top
    ax.set(yscale="log", ylim=(low, high), ylabel="Condition number without the row")
    if not any_notable:
        changes = ticker.MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low - 1, high - 1)
        ticks = {1 + change: f"{100 * change:+.4g}%" for change in changes}
    else:
        base = 2.0 if high / low < 300 else 10.0
        powers = ticker.MaxNLocator(8, integer=True).tick_values(*np.log([low, high]) / np.log(base))
        ticks = {base**power: f"{'×' if power > 0 else '÷'} {base ** abs(power):g}" for power in powers}
    ticks = {place: text for place, text in ticks.items() if low <= place <= high} | {1.0: "unchanged"}
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    ax.axhline(1, color=GREY, linewidth=0.8)
    for level in (NOTABLE_RATIO, 1 / NOTABLE_RATIO):
        ax.axhline(level, color=GREY, linestyle="--", linewidth=0.8)
    return np.minimum(ratio, np.exp(highest + margin))
