"""The five plots, drawn from finished results. Colour never carries a meaning alone."""

import io
from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from .._diagnostics.vdp import weakest_part
from .._findings.finding import Thresholds
from .._table import Table
from .._types import Floats
from .._wording import figure
from .canvas import BLUE, GREY, ORANGE, axes, plain, spread
from .trace import Trace

SIZE = (7.5, 4.6)
MOST_BARS, MOST_COMPONENTS, MOST_TERMS, MOST_LINES, MOST_LABELS = 20, 12, 14, 12, 6
_PLAIN_TICKS = ticker.FuncFormatter(lambda value, _: figure(value))


def _title(ax: Axes, title: str, *parts: tuple[int, int, str]) -> None:
    shown = " and ".join(f"{count} of {total:,} {what}" for count, total, what in parts if count < total)
    ax.set_title(f"{title}\n({shown})" if shown else title, loc="left", fontsize="medium")


def vdp(table: Table, thresholds: Thresholds, ax: Axes | None) -> Axes:
    """Proportions as a heat map, with each written in its cell and those of a weak component boxed."""
    ax = axes(ax, SIZE)
    rows, terms, names, proportions = weakest_part(table, MOST_COMPONENTS, MOST_TERMS)
    shown, indices = proportions[np.ix_(rows, terms)], table["condition_index"][rows]
    ax.imshow(shown, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (i, j), value in np.ndenumerate(shown):
        large = indices[i] > thresholds.condition_index and value > thresholds.proportion
        if value >= 0.05:
            colour = "white" if value > 0.6 else "black"
            ax.text(
                j,
                i,
                f"{value:.2f}",
                ha="center",
                va="center",
                color=colour,
                size="small",
                weight="bold" if large else None,
            )
        if large:
            ax.add_patch(
                Rectangle((j - 0.46, i - 0.44), 0.92, 0.88, fill=False, edgecolor=ORANGE, linewidth=2)
            )
    labels, options = plain([names[j] for j in terms])
    if max(map(len, labels)) * len(labels) > 70:
        options |= {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(len(terms)), labels, **options)
    ax.set_yticks(range(len(rows)), [figure(index) for index in indices])
    ax.set_ylabel("Condition index")
    ax.set_xlabel(
        f"Boxed: index above {thresholds.condition_index:g} and proportion above {thresholds.proportion:g}"
    )
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    _title(
        ax,
        "Variance-decomposition proportions",
        (len(rows), len(table), "components"),
        (len(terms), len(names), "terms"),
    )
    return ax


def vif(table: Table, thresholds: Thresholds, ax: Axes | None) -> Axes:
    """Bars from 1, worst on top. An infinite one is hatched and runs past all the others."""
    order = np.argsort(-table["vif_adjusted"], kind="stable")[:MOST_BARS]
    values = table["vif_adjusted"][order]
    ax = axes(ax, (SIZE[0], 1.4 + 0.24 * max(len(order), 5)))
    reach = max(
        values[np.isfinite(values)].max(initial=1.0),
        thresholds.max_vif if np.isfinite(thresholds.max_vif) else 10,
    )
    ends = np.where(np.isinf(values), reach**1.25, values)
    bars = ax.barh(
        range(len(order)), ends - 1, left=1, color=np.where(values > thresholds.max_vif, ORANGE, BLUE)
    )
    for bar in np.array(bars, dtype=object)[np.isinf(values)]:
        bar.set(hatch="///", facecolor="none", edgecolor=ORANGE)
    for i, (end, value) in enumerate(zip(ends, values, strict=True)):
        text = "inf (exact)" if np.isinf(value) else figure(value)
        backing = {"facecolor": ax.get_facecolor(), "edgecolor": "none", "pad": 0.5}
        ax.annotate(
            text, (end, i), (4, 0), textcoords="offset points", va="center", size="small", bbox=backing
        )
    labels, options = plain([table["term"][i] for i in order])
    ax.set_yticks(range(len(order)), labels, **options)
    ax.axvline(thresholds.max_vif, color=GREY, linestyle="--", linewidth=1, zorder=1)
    ax.set(xscale="log", xlim=(1, ends.max(initial=reach) ** 1.18), ylim=(len(order) - 0.4, -0.6))
    ax.xaxis.set_major_formatter(_PLAIN_TICKS)
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    ax.set_xlabel(
        f"VIF{', adjusted for df' if table['df'].max() > 1 else ''} (dashed: {thresholds.max_vif:g})"
    )
    _title(ax, "Variance inflation", (len(order), len(table), "columns"))
    return ax


def _lambda_axis(ax: Axes, lams: Floats) -> Callable[[Floats], Floats]:
    """Set up a logarithmic axis, and return the map that puts 0 and inf at its two ends."""
    finite = lams[(lams > 0) & np.isfinite(lams)]
    low, high = (finite.min(), finite.max()) if len(finite) else (1.0, 1.0)
    margin = max((high / low) ** 0.03, 1.5)
    ax.set(xscale="log", xlim=(low / margin**1.5, high * margin**1.5), xlabel="lambda")
    return lambda values: np.clip(values, low / margin, high * margin)


def ridge_path(trace: Trace, ax: Axes | None) -> Axes:
    """The largest coefficients have a dash pattern and a label at the left, where they differ most."""
    ax = axes(ax, SIZE)
    place = _lambda_axis(ax, np.append(trace.lams, trace.chosen))
    x, lines = place(trace.lams), trace.coefficients
    order = np.argsort(-np.abs(lines).max(axis=0), kind="stable")
    named = order[:MOST_LINES]
    if len(order) > MOST_LINES:
        ax.plot(x, lines[:, order[MOST_LINES:500]], color=GREY, linewidth=0.5, alpha=0.4)
    ax.axhline(0, color=GREY, linewidth=0.6)
    drawn = [
        ax.plot(x, lines[:, j], linestyle=dashes)[0]
        for j, dashes in zip(named, cycle(["-", "--", "-.", ":"]))
    ]
    ax.axvline(
        place(np.array([trace.chosen]))[0], color="black", linewidth=1, label=f"chosen: {trace.chosen:.3g}"
    )
    ax.legend(loc="upper right", frameon=False, fontsize="small")
    labels, options = plain([trace.names[j] for j in named])
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    room = 0.06 + 0.013 * max(map(len, labels))
    ax.set_xlim(left / (right / left) ** (room / (1 - room)), right)
    ax.set_xticks([tick for tick in ax.get_xticks() if left <= tick <= right])
    ax.minorticks_off()
    heights = spread((lines[0, named] - bottom) / (top - bottom), 0.05)
    for label, line, j, height in zip(labels, drawn, named, heights, strict=True):
        pointer = {"arrowstyle": "-", "color": line.get_color(), "linewidth": 0.6, "relpos": (1, 0.5)}
        ax.annotate(
            label,
            (x[0], lines[0, j]),
            (room - 0.03, height),
            textcoords="axes fraction",
            ha="right",
            va="center",
            size="small",
            arrowprops=pointer,
            **options,
        )
    ax.set_ylabel("Coefficient of the scaled column")
    _title(ax, "Ridge trace", (len(named), len(order), "terms labelled"))
    return ax


def loocv(table: Table, ax: Axes | None) -> Axes:
    """The error with a band of one standard error."""
    ax = axes(ax, SIZE)
    order = np.argsort(table["lam"])
    lams, mse, se = (table[name][order] for name in ("lam", "mse", "mse_se"))
    x = _lambda_axis(ax, lams)(lams)
    ax.fill_between(
        x, np.maximum(mse - se, 0), mse + se, color=BLUE, alpha=0.18, linewidth=0, label="one standard error"
    )
    ax.plot(x, mse, color=BLUE)
    for column, name, marker, size in (("best_1se", "1-SE choice", "s", 9), ("best", "minimum", "o", 6)):
        for i in np.flatnonzero(table[column][order]):
            fill = ORANGE if column == "best" else "none"
            ax.plot(
                x[i], mse[i], marker, ms=size, mfc=fill, mec="black", label=f"{name}: lambda = {lams[i]:.3g}"
            )
    known = mse[np.isfinite(mse)]
    if len(known) and known.max() > 20 * known.min() > 0:
        ax.set_yscale("log")
        ax.set_ylim(known.min() / 2, known.max() * 2)
    ax.set_ylabel("Held-out mean squared error")
    ax.legend(frameon=False, fontsize="small")
    _title(ax, "Leave-one-out error")
    return ax


def influence(table: Table, ax: Axes | None) -> Axes:
    """The condition number without each row, as a multiple of that with it."""
    ax = axes(ax, SIZE)
    leverage, ratio, effect = table["leverage"], table["cond_change"] + 1, table["effect"]
    reach = max(np.exp(np.abs(np.log(ratio[np.isfinite(ratio)])).max(initial=0.0)), 2.2)
    heights = np.minimum(ratio, reach**1.1)
    kinds = [
        (np.isnan(effect), "o", BLUE, None),
        (effect == 0, "^", ORANGE, "hides"),
        (effect == 1, "v", ORANGE, "creates"),
    ]
    for chosen, marker, colour, word in kinds:
        if chosen.any():
            ax.scatter(
                leverage[chosen],
                heights[chosen],
                45 if word else 18,
                colour,
                marker=marker,
                label=word and f"{word} collinearity",
            )
    for level, dashes in ((2, "--"), (1, "-"), (0.5, "--")):
        ax.axhline(level, color=GREY, linestyle=dashes, linewidth=0.8)
    right = leverage.max(initial=0.0) * 1.3 or 1.0
    ax.set(yscale="log", ylim=(reach**-1.25, reach**1.25), xlim=(0, right), xlabel="Leverage")
    if reach < 10:
        ax.set_yticks([tick for tick in (0.125, 0.25, 0.5, 1, 2, 4, 8) if reach**-1.25 < tick < reach**1.25])
    ax.yaxis.set_major_formatter(_PLAIN_TICKS)
    ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    ax.set_ylabel("Condition number without the row, as a multiple")
    flagged = np.argsort(-np.abs(np.log(ratio)), kind="stable")[: min((~np.isnan(effect)).sum(), MOST_LABELS)]
    notable = np.union1d(flagged, np.argsort(-leverage, kind="stable")[:1])
    labels, options = plain([f"row {table['row'][i]}" for i in notable])
    places = spread(0.54 + np.log(heights[notable]) / np.log(reach) / 2.5, 0.055)
    for label, i, height in zip(labels, notable, places, strict=True):
        ax.annotate(
            label + (" (inf)" if np.isinf(ratio[i]) else ""),
            (leverage[i], heights[i]),
            (leverage[i] / right + 0.03, height),
            textcoords="axes fraction",
            va="center",
            size="small",
            arrowprops={"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "relpos": (0, 0.5)},
            **options,
        )
    if not np.isnan(effect).all():
        ax.legend(loc="upper left", frameon=False, fontsize="small")
    _title(ax, f"The {len(table)} rows of highest leverage (dashed: the condition number doubles or halves)")
    return ax


def pictures(review: Any) -> dict[str, bytes]:
    """Every plot of a report as a PNG file, by its description. pyplot and its windows play no part."""
    drawings: dict[str, Callable[[Axes], Axes]] = {
        "Variance-decomposition proportions": lambda ax: vdp(review.tables["vdp"], review.thresholds, ax),
        "Variance inflation": lambda ax: vif(review.tables["vif"], review.thresholds, ax),
        "Leverage against the change in condition number": lambda ax: influence(review.rows.table(), ax),
    }
    trace, curve = review.trace, review.curve
    if trace is not None and curve is not None:
        drawings |= {
            "Ridge trace": lambda ax: ridge_path(trace, ax),
            "Leave-one-out error": lambda ax: loocv(curve, ax),
        }
    files = {}
    for description, draw in drawings.items():
        canvas, file = Figure(figsize=SIZE, layout="constrained"), io.BytesIO()
        draw(canvas.subplots())
        canvas.savefig(file, format="png", dpi=130)
        files[description] = file.getvalue()
    return files
