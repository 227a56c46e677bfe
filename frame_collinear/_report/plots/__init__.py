"""The plots, drawn from finished results. Importing this package needs matplotlib.

Each function draws on the `ax` that it is given, or on a new figure if that is None, and returns the axes.
Colour never carries a meaning alone: a marker, a hatching or a label says the same.
"""

import io
from collections.abc import Callable
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..review import Review
from .canvas import SIZE
from .dependence import corr, vdp, vif
from .effects import coef, importance
from .paths import loocv, ridge_path
from .rows import influence

__all__ = ["coef", "corr", "importance", "influence", "loocv", "ridge_path", "vdp", "vif"]

DOTS_PER_INCH = 130  # sharp on a page about 900 pixels wide


def png_files(review: Review) -> dict[str, bytes]:
    """Draw the plots of a report as PNG files, by their descriptions."""
    limits, tables = review.thresholds, review.tables
    drawings: dict[str, Callable[[Axes], Axes]] = {
        "Variance-decomposition proportions": partial(
            vdp, tables.by_name["vdp"], index=limits.condition_index, proportion=limits.proportion
        ),
        "Variance inflation": partial(vif, tables.by_name["vif"], max_vif=limits.max_vif),
        "Leverage against the change in condition number": partial(influence, review.leading),
    }
    if tables.trace is not None and tables.curve is not None:
        drawings["Ridge trace"] = partial(ridge_path, tables.trace)
        drawings["Held-out error"] = partial(loocv, tables.curve, held_out=review.model.path.held_out)
    return {description: _png(draw) for description, draw in drawings.items()}


def _png(draw: Callable[[Axes], Axes]) -> bytes:
    """Draw on a figure of our own, so that pyplot opens no window and keeps no reference."""
    figure, file = Figure(figsize=SIZE, layout="constrained"), io.BytesIO()
    draw(figure.subplots())
    figure.savefig(file, format="png", dpi=DOTS_PER_INCH)
    return file.getvalue()
