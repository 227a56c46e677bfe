"""Plots along the penalised path: the coefficients, and the held-out error, against lambda."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from ..._regression.path import Trace
from ..._table import Table
from ..._types import Floats
from . import canvas
from .canvas import BLUE, GREY, ORANGE

MOST_NAMED = 12  # lines that a reader can tell apart by colour and dashes
MOST_LINES = 500  # more grey lines would add time and no information
LOG_FROM = 20.0  # values that span this ratio get a logarithmic axis, so that the small ones stay visible
HOW_HELD_OUT = {"forward": "each block of times is predicted from all earlier rows"}


def ridge_path(trace: Trace, ax: Axes | None) -> Axes:
    """Draw the ridge trace. The largest coefficients are named at the left, where they differ most."""
    ax = canvas.axes(ax)
    places = _lambda_axis(ax, np.append(trace.lams, trace.chosen))
    x, chosen, lines = places[:-1], places[-1], trace.coefficients
    order = np.argsort(-np.abs(np.nan_to_num(lines)).max(axis=0), kind="stable")
    named = order[:MOST_NAMED]
    at_chosen = np.abs(lines[np.abs(np.log(x / chosen)).argmin()]).max()
    if np.nanmax(np.abs(lines)) > LOG_FROM * at_chosen > 0 and np.isfinite(trace.chosen):
        ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(at_chosen)))  # linear where the choice is
    if len(order) > MOST_NAMED:
        ax.plot(x, lines[:, order[MOST_NAMED:MOST_LINES]], color=GREY, linewidth=0.5, alpha=0.4)
    ax.axhline(0, color=GREY, linewidth=0.6)
    dashes = cycle(["-", "--", "-.", ":"])
    drawn = [ax.plot(x, lines[:, term], linestyle=next(dashes))[0] for term in named]
    ax.axvline(chosen, color="black", linewidth=1, label=f"chosen: {trace.chosen:.3g}")
    ax.legend(loc="upper right", frameon=False, fontsize="small")

    # Widen the axis to the left by `room`, a share of its width, and put the names there.
    labels, options = canvas.plain([trace.names[term] for term in named])
    left, right = ax.get_xlim()
    room = 0.06 + 0.013 * max(map(len, labels))
    ax.set_xlim(left / (right / left) ** (room / (1 - room)), right)
    ax.set_xticks([tick for tick in ax.get_xticks() if left <= tick <= right])
    ax.minorticks_off()
    first = int(np.isfinite(lines).all(axis=1).argmax())  # under separation there is no fit at lambda 0
    heights = canvas.spread(canvas.height_shares(ax, lines[first, named]), 0.05)
    for label, line, term, height in zip(labels, drawn, named, heights, strict=True):
        ax.annotate(
            label,
            (x[first], lines[first, term]),
            (room - 0.03, height),
            textcoords="axes fraction",
            ha="right",
            va="center",
            size="small",
            arrowprops={"arrowstyle": "-", "color": line.get_color(), "linewidth": 0.6, "relpos": (1, 0.5)},
            **options,
        )
    ax.set_ylabel("Coefficient of the scaled column")
    canvas.title(ax, "Ridge trace", canvas.part_shown(len(named), len(order), "terms labelled"))
    return ax


def loocv(table: Table, ax: Axes | None, *, held_out: str = "held-out") -> Axes:
    """Draw the error with a band of one standard error. `held_out` says how, such as "leave-one-out"."""
    ax = canvas.axes(ax)
    if "deviance" in table.columns:
        column, measure, noun = "deviance", "mean deviance", "deviance"
    else:
        column, measure, noun = "mse", "mean squared error", "error"
    order = np.argsort(table["lam"])
    lams, error, se = (table[name][order] for name in ("lam", column, f"{column}_se"))
    x = _lambda_axis(ax, lams)
    low, high = np.maximum(error - se, 0), error + se
    ax.fill_between(x, low, high, color=BLUE, alpha=0.18, linewidth=0, label="one standard error")
    ax.plot(x, error, color=BLUE)
    for i in np.flatnonzero(table["best_1se"][order]):
        ax.plot(
            x[i], error[i], "s", ms=9, mfc="none", mec="black", label=f"1-SE choice: lambda = {lams[i]:.3g}"
        )
    for i in np.flatnonzero(table["best"][order]):
        ax.plot(x[i], error[i], "o", ms=6, mfc=ORANGE, mec="black", label=f"minimum: lambda = {lams[i]:.3g}")
    known = error[np.isfinite(error)]
    if len(known) and known.max() > LOG_FROM * known.min() > 0:
        ax.set_yscale("log")
        ax.set_ylim(known.min() / 2, known.max() * 2)
    ax.set_ylabel(f"Held-out {measure}")
    ax.legend(frameon=False, fontsize="small")
    canvas.title(ax, f"{held_out[:1].upper()}{held_out[1:]} {noun}", HOW_HELD_OUT.get(held_out, ""))
    return ax


def _lambda_axis(ax: Axes, lams: Floats) -> Floats:
    """Make the horizontal axis logarithmic, and return each lambda's place, with 0 and inf at the ends."""
    finite = lams[(lams > 0) & np.isfinite(lams)]
    low, high = (finite.min(), finite.max()) if len(finite) else (1.0, 1.0)
    margin = max((high / low) ** 0.03, 1.5)
    ax.set(xscale="log", xlim=(low / margin**1.5, high * margin**1.5), xlabel="lambda")
    return np.clip(lams, low / margin, high * margin)
