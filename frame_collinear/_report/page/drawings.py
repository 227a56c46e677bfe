"""Draw the charts as HTML and inline SVG.

A drawing has no fixed width. Its marks are placed in percent, and its text keeps its size, so it reads as
well on a phone as on a desk. Colours come from the style sheet. The user's names are HTML beside the SVG,
where the browser can shorten a long one and find a font for any script.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..._types import Floats
from ..._wording import figure
from ..pictures.charts import Coefficients, Counts, Lines, Picture, Scatter, Shares, Tie, Ties, Vifs
from .markup import Content, Markup, tag
from .scales import Scale

ROW, AXIS = 24, 20  # pixels, as in the style sheet: the height of a row, and of the labels under a chart
ARCS = 46  # pixels beside the names for the lines between them
PLANE = 190  # the height of a scatter or line plot, in pixels
NAME_END = 7  # characters
NARROW, WIDE = 14, 34  # characters that fit under a chart on a phone, with names beside it and without
GRAIN = 1000  # steps of such a plot's coordinates, which is finer than its pixels


def draw(picture: Picture) -> Markup:
    """A figure, with its title and its caption."""
    match picture.chart:
        case Ties() as chart:
            body = _ties(chart)
        case Vifs() as chart:
            body = _vifs(chart)
        case Coefficients() as chart:
            body = _coefficients(chart)
        case Shares() as chart:
            body = _shares(chart)
        case Scatter() as chart:
            body = _scatter(chart)
        case Lines() as chart:
            body = _lines(chart)
        case Counts() as chart:
            body = _counts(chart)
    return tag("figure", tag("h4", picture.title), body, tag("figcaption", picture.caption))


# Charts with a row for each column


def _ties(chart: Ties) -> Content:
    rows = (
        tag("div", _name(name), " ", tag("span.remark", remark))
        for name, remark in zip(chart.names, chart.remarks, strict=True)
    )
    return tag("div.rows", _arcs(chart.ties, len(chart.names)), rows)


def _vifs(chart: Vifs) -> Content:
    values, limit, count = np.array(list(chart.series.values())), chart.limit, len(chart.names)
    largest = values[np.isfinite(values)].max(initial=1.0)
    # The axis always reaches into the last band, and an infinite VIF runs clearly past all others.
    end = max(largest, 3 * limit if math.isfinite(limit) else 10.0)
    scale = Scale(1.0, end ** (1.25 if np.isinf(values).any() else 1.04), is_log=True)
    edges = scale.share(np.array([1.0, limit / 2, limit, np.inf]))
    marks = [
        tag(f"rect.band.{band}", x=_percent(left), width=_percent(right - left), height=count * ROW)
        for band, left, right in zip(("low", "moderate", "high"), edges, edges[1:], strict=False)
    ]
    for row, own in enumerate(values.T):
        for vif, (age, middle) in zip(own, _lanes(row, len(own)), strict=True):
            if np.isinf(vif):
                marks.append(tag(f"line.{age}.infinite", x2="100%", y1=middle, y2=middle))
            elif not np.isnan(vif):
                width, thickness = _percent(max(scale.share(vif), 0.008)), 10 if len(own) == 1 else 7
                marks.append(tag(f"rect.{age}", y=middle - thickness / 2, width=width, height=thickness))

    texts = [[_vif_text(vif) for vif in own] for own in values.T]
    if len(values) > 1:
        texts = [["-" if before == "dropped" else before, after] for before, after in texts]
    bands = {"low": "low", "moderate": f"over {limit / 2:g}", "high": f"over {limit:g}"}
    legend = _legend(list(chart.series), bands if 2 < limit < math.inf else {})
    return [_rows(chart.names, [marks, _ticks_below(scale, count * ROW, NARROW)], texts, chart.ties), legend]


def _vif_text(vif: float) -> str:
    if math.isnan(vif):
        return "dropped"
    return "∞" if math.isinf(vif) else figure(vif)


def _coefficients(chart: Coefficients) -> Content:
    by_term, height = list(zip(*chart.series.values(), strict=True)), len(chart.names) * ROW
    ends = [end for own in by_term for each in own for end in (each.value, each.low, each.high)]
    scale = Scale.around(np.clip([0.0, *ends], -chart.reach, chart.reach))
    marks = [_upright("line.grid", scale.share(tick), height) for tick in scale.ticks()]
    marks.append(_upright("line.zero", scale.share(0.0), height))
    for row, own in enumerate(by_term):
        for each, (age, y) in zip(own, _lanes(row, len(own)), strict=True):
            value, low, high = (_percent(scale.share(end)) for end in (each.value, each.low, each.high))
            if math.isfinite(each.high - each.low):
                marks.append(tag(f"line.{age}", x1=low, x2=high, y1=y, y2=y))
            if abs(each.value) <= chart.reach:
                marks.append(tag(f"circle.{age}", cx=value, cy=y, r=3))
    texts = [[each.absent or figure(each.value).replace("-", "−") for each in own] for own in by_term]
    return [
        _rows(chart.names, [marks, _ticks_below(scale, height, NARROW)], texts),
        _legend(list(chart.series), {}),
    ]


def _shares(chart: Shares) -> Content:
    marks = []
    for row, share in enumerate(chart.shares):
        marks.append(tag("rect.track", y=row * ROW + 7, width="100%", height=10))
        marks.append(tag("rect.later", y=row * ROW + 7, width=_percent(share), height=10))
    texts = [["< 1%" if share < 0.01 else f"{share:.0%}"] for share in chart.shares]
    return _rows(chart.names, marks, texts, below=0)


def _rows(
    names: Sequence[str],
    marks: Content,
    texts: Sequence[Sequence[str]],
    ties: Sequence[Tie] = (),
    below: int = AXIS,
) -> Markup:
    """Lay out ties, names, marks and figures side by side. A row has a figure for each model."""
    rows = []
    for name, (*earlier, last) in zip(names, texts, strict=True):
        figures = [tag("span.was", text) for text in earlier]
        rows.append(tag("div", _name(name), " ", figures, " ", tag("span.is", last)))
    drawing = tag("svg.marks", marks, style=f"height:{len(names) * ROW + below}px", aria_hidden="true")
    plot = tag("div.plot", drawing, style=f"grid-row:1/span {len(names) + bool(below)}")
    return tag("div.rows", _arcs(ties, len(names)), plot, rows)


def _name(name: str) -> Markup:
    """A name that loses its middle if it is too long, since its end often tells it from its neighbours."""
    start, end = name[:-NAME_END], name[-NAME_END:]
    if len(start) < NAME_END or not end.isascii():  # other scripts may have letters that must stay joined
        return tag("span.name", tag("span.start", name), title=name)
    return tag("span.name", tag("span.start", start), tag("span", end), title=name)


def _lanes(row: int, count: int) -> list[tuple[str, float]]:
    """The class and the height of the mark of each of one or two models within a row."""
    middle = (row + 0.5) * ROW
    return [("later", middle)] if count == 1 else [("earlier", middle - 4), ("later", middle + 4)]


def _arcs(ties: Sequence[Tie], count: int) -> Content:
    """A dot beside each name, and an arc for each tie. An arc that spans more rows swings out further."""
    if not ties:
        return ""
    x, marks = ARCS - 5, []
    for first, second, strength in ties:
        top, bottom = (min(first, second) + 0.5) * ROW, (max(first, second) + 0.5) * ROW
        swing = (ARCS - 8) * (abs(first - second) / max(count - 1, 3)) ** 0.6
        path = f"M{x} {top:g}A{swing:.1f} {(bottom - top) / 2:g} 0 0 0 {x} {bottom:g}"
        marks.append(tag("path.tie", d=path, stroke_width=f"{0.6 + 2 * strength**4:.1f}"))
    marks += [tag("circle.node", cx=x, cy=(row + 0.5) * ROW, r=3.5) for row in range(count)]
    size = f"grid-row:1/span {count};height:{count * ROW}px;width:{ARCS}px"
    return tag("svg.arcs", marks, style=size, aria_hidden="true")


def _legend(series: Sequence[str], bands: dict[str, str]) -> Content:
    """The key to two models' marks and to the bands. One model is only named, and only if it has a name."""
    keys = dict(zip(("earlier", "later"), series, strict=True)) if len(series) == 2 else {}
    if len(series) == 1 and series[0]:
        keys["later"] = series[0]
    keys |= {f"band.{band}": label for band, label in bands.items()}
    entries = [tag("span", tag(f"span.key.{key}"), label, " ") for key, label in keys.items()]
    return tag("div.legend", entries) if entries else ""


# Charts with two axes


def _scatter(chart: Scatter) -> Content:
    across, up = Scale.around(chart.x), Scale.around(chart.y)
    # A line of no length with round ends is a dot that stays round however the plot is stretched.
    path = "".join(f"M{point}h.01" for point in _points(chart.x, chart.y, across, up))
    return _plane(chart, across, up, tag("path.dots", d=path))


def _lines(chart: Lines) -> Content:
    across = Scale.around(chart.x, is_log=chart.log_x)
    up = Scale.around(np.array(chart.curves), is_log=chart.log_y)
    curves = [list(_points(chart.x, curve, across, up)) for curve in chart.curves]
    marks = [tag("path.curve", d="M" + " ".join(points)) for points in curves]
    if chart.marked is not None:
        marks.append(tag("path.marked", d=f"M{curves[0][chart.marked]}h.01"))
    return _plane(chart, across, up, marks)


def _points(x: Floats, y: Floats, across: Scale, up: Scale) -> Iterator[str]:
    for left, height in zip(across.share(x), up.share(y), strict=True):
        yield f"{GRAIN * left:.0f} {GRAIN * (1 - height):.0f}"


def _plane(chart: Scatter | Lines, across: Scale, up: Scale, marks: Content) -> Content:
    grid = []
    for tick, label in up.ticks().items():
        y = f"{PLANE * (1 - up.share(tick)):.1f}"
        grid.append(tag("line.grid" if tick else "line.zero", x2="100%", y1=y, y2=y))
        grid.append(tag("text.beside", label, x=-6, y=y))
    grid += [_upright("line.grid", across.share(tick), PLANE) for tick in across.ticks()]
    stretched = tag("svg", marks, viewBox=f"0 0 {GRAIN} {GRAIN}", preserveAspectRatio="none", height=PLANE)
    plot = tag(
        "svg.marks",
        grid,
        _ticks_below(across, PLANE, WIDE),
        stretched,
        style=f"height:{PLANE + AXIS}px",
        role="img",
        aria_label=f"{chart.y_label} against {chart.x_label}",
    )
    margin = 10 + 7 * max(map(len, up.ticks().values()), default=0)  # a digit is about 7 pixels wide
    return [
        tag("div.axis", "↑ ", chart.y_label),
        tag("div.plot", plot, style=f"margin:0 12px 0 {margin}px"),
        tag("div.axis.across", chart.x_label, Markup("&#160;→")),
    ]


def _counts(chart: Counts) -> Content:
    head = [
        tag("tr", tag("td"), tag("th.over", chart.across, colspan=len(chart.across_levels))),
        tag("tr", tag("th.over", chart.down), (tag("th", level) for level in chart.across_levels)),
    ]
    rows = []
    for level, counts in zip(chart.down_levels, chart.counts, strict=True):
        # The shade is the share of the row, so that a rare level's pattern shows as well as a common one's.
        cells = [
            tag("td", f"{count:,}" if count else "", style=f"--shade:{0.4 * count / counts.sum():.2f}")
            for count in counts
        ]
        rows.append(tag("tr", tag("th", level), cells))
    return tag("div.scroll", tag("table.counts", tag("thead", head), tag("tbody", rows)))


def _ticks_below(scale: Scale, top: int, room: int) -> list[Markup]:
    """Label the ticks, or every other one, zero among them, if they need more than `room` characters."""
    labels = scale.ticks()
    ticks = list(labels)
    if len(ticks) > 3 and sum(map(len, labels.values())) > room:
        ticks = ticks[ticks.index(0) % 2 if 0 in labels else 0 :: 2]
    return [tag("text", labels[tick], x=_percent(scale.share(tick)), y=top + AXIS - 6) for tick in ticks]


def _upright(name: str, share: float, height: int) -> Markup:
    return tag(name, x1=_percent(share), x2=_percent(share), y2=height)


def _percent(share: float) -> str:
    return f"{100 * share:.1f}%"
