"""Plots of how the columns depend on one another: proportions, VIFs and correlations."""

from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from ..._diagnostics.vdp import weakest_part
from ..._table import Table
from ..._types import Floats, Ints
from ..._wording import figure
from . import canvas
from .canvas import BLUE, GREY, ORANGE

MOST_COMPONENTS, MOST_TERMS = 12, 14  # the cells of a heat map that have room for a number each
MOST_NAMES = 40  # that fit along the side of the correlations
MOST_REORDERED = 200  # the best order of a tree's leaves takes cubic time
DARK = 0.6  # from this shade on, a cell's number is white


def vdp(table: Table, ax: Axes | None, *, index: float = 30.0, proportion: float = 0.5) -> Axes:
    """Draw the proportions as a heat map. A cell is boxed if it passes both `index` and `proportion`."""
    ax = canvas.axes(ax)
    rows, terms, names, proportions = weakest_part(table, MOST_COMPONENTS, MOST_TERMS)
    shown, indices = proportions[np.ix_(rows, terms)], table["condition_index"][rows]
    _heat_map(ax, shown, cmap="Blues", vmin=0)
    for (i, j), value in np.ndenumerate(shown):
        boxed = indices[i] > index and value > proportion
        if value >= 0.05:  # smaller ones would only clutter the map
            _write_cell(ax, i, j, value, bold=boxed)
        if boxed:
            ax.add_patch(Rectangle((j - 0.46, i - 0.44), 0.92, 0.88, fill=False, ec=ORANGE, lw=2))
    canvas.label_columns(ax, range(len(terms)), [names[j] for j in terms])
    ax.set_yticks(range(len(rows)), [figure(value) for value in indices])
    ax.set_ylabel("Condition index")
    ax.set_xlabel(f"Boxed: index above {index:g} and proportion above {proportion:g}")
    canvas.title(
        ax,
        "Variance-decomposition proportions",
        canvas.part_shown(len(rows), len(table), "components"),
        canvas.part_shown(len(terms), len(names), "terms"),
    )
    return ax


def vif(table: Table, ax: Axes | None, *, max_vif: float = 10.0) -> Axes:
    """Draw a bar from 1 to each adjusted VIF, the worst on top. An infinite one is hatched and longest."""
    order = np.argsort(-table["vif_adjusted"], kind="stable")[: canvas.MOST_ROWS]
    values = table["vif_adjusted"][order]
    ax = canvas.row_axes(ax, [table["term"][i] for i in order])
    largest = max(values[np.isfinite(values)].max(initial=1.0), max_vif if np.isfinite(max_vif) else 10)
    ends = np.where(np.isinf(values), largest**1.25, values)
    bars = ax.barh(range(len(order)), ends - 1, left=1, color=np.where(values > max_vif, ORANGE, BLUE))
    backing = {"facecolor": ax.get_facecolor(), "edgecolor": "none", "pad": 0.5}  # hides the dashed line
    for row, (bar, end, value) in enumerate(zip(bars, ends, values, strict=True)):
        text = figure(value)
        if np.isinf(value):
            bar.set(hatch="///", facecolor="none", edgecolor=ORANGE)
            text = "inf (exact)"
        ax.annotate(
            text, (end, row), (4, 0), textcoords="offset points", va="center", size="small", bbox=backing
        )
    ax.axvline(max_vif, color=GREY, linestyle="--", linewidth=1, zorder=1)
    ax.set(xscale="log", xlim=(1, ends.max(initial=largest) ** 1.18))
    canvas.plain_log_ticks(ax.xaxis)
    measure = "VIF, adjusted for df" if table["df"].max() > 1 else "VIF"
    ax.set_xlabel(f"{measure} (dashed: {max_vif:g})")
    canvas.title(ax, "Variance inflation", canvas.part_shown(len(order), len(table), "columns"))
    return ax


def corr(table: Table, groups: Sequence[Ints], ax: Axes | None, *, partial: bool = False) -> Axes:
    """Draw the correlations as a heat map, with like terms side by side and a box around each group."""
    names = table["term"]
    values = np.column_stack([table[name] for name in names])
    order = _grouped_order(values, groups)
    ax = canvas.axes(ax, (7.5, 6.8) if len(names) > 8 else (5.8, 4.8))
    shown = values[np.ix_(order, order)]
    colours = mpl.colormaps["RdBu_r"].with_extremes(bad="#D0D0D0")
    image = _heat_map(ax, shown, cmap=colours, vmin=-1)
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0.2, 0.03, 0.6)), ticks=[-1, -0.5, 0, 0.5, 1])
    if len(names) <= MOST_TERMS:
        for (i, j), value in np.ndenumerate(shown):
            if i != j and np.isfinite(value):
                _write_cell(ax, i, j, value, size="small" if len(names) <= 10 else "x-small")
    place = np.argsort(order)
    for group in groups:
        corner = place[group].min() - 0.5
        box = Rectangle((corner, corner), len(group), len(group), fill=False, ec="black", lw=1.5)
        ax.add_patch(box).set_clip_on(False)

    labelled = range(0, len(names), -(-len(names) // MOST_NAMES))
    listed, size = [names[order[i]] for i in labelled], "small" if len(labelled) <= 20 else "x-small"
    canvas.label_columns(ax, labelled, listed, size=size)
    labels, options = canvas.plain(listed)
    ax.set_yticks(labelled, labels, size=size, **options)
    canvas.title(
        ax,
        "Partial correlations" if partial else "Correlations",
        "a box holds columns that depend on one another" if groups else "",
        canvas.part_shown(len(labelled), len(names), "named"),
    )
    return ax


def _grouped_order(correlations: Floats, groups: Sequence[Ints]) -> Ints:
    """Order the terms by average-linkage clustering on 1 - |r|, and then gather each group in one place.

    Clustering alone can part a group, since a total need not correlate much with any one of its parts.
    """
    count = len(correlations)
    if count < 3:
        return np.arange(count)
    distances = squareform(1 - np.abs(np.nan_to_num(correlations)), checks=False)
    tree = hierarchy.linkage(distances, "average", optimal_ordering=count <= MOST_REORDERED)
    place = np.argsort(hierarchy.leaves_list(tree))
    anchor = place.copy()
    for group in groups:
        anchor[group] = np.sort(place[group])[len(group) // 2]
    return np.lexsort((place, anchor))


def _heat_map(ax: Axes, values: Floats, *, cmap: str | Colormap, vmin: float) -> AxesImage:
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    return ax.imshow(values, cmap=cmap, vmin=vmin, vmax=1, aspect="auto")


def _write_cell(
    ax: Axes, row: int, column: int, value: float, bold: bool = False, size: str = "small"
) -> None:
    colour, weight = "white" if abs(value) > DARK else "black", "bold" if bold else None
    ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=colour, size=size, weight=weight)
