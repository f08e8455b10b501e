"""Charts and heatmaps as matplotlib figures, made without pyplot and its global state.

Margins are fixed in inches, because a layout engine would draw every figure twice.
"""

import warnings
from collections.abc import Sequence
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from eigenwatch.report import charts
from eigenwatch.report.charts import Axis, Band, Bars, Chart, Layer, Line, Points, numbers
from eigenwatch.report.heatmap import Heatmap

DPI = 120
# Names come from users: dollar signs and backslashes in them are not formulas.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_MARKERS = {"dot": "o", "ring": "o", "cross": "x", "diamond": "D", "square": "s", "triangle": "^"}
_MOST_NAMES = 40
_MOST_WRITTEN_CELLS = 400
_MILLISECONDS_A_DAY = 86_400_000


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return png(self)


def png(figure: Figure) -> bytes:
    buffer = BytesIO()
    with warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box, which says as much.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="png", dpi=DPI, pil_kwargs={"compress_level": 2})
    return buffer.getvalue()


def axes_at(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Axes placed in inches."""
    wide, high = figure.get_size_inches()
    axes = figure.add_axes((left / wide, bottom / high, width / wide, height / high))
    axes.tick_params(labelsize=8, color=charts.PALE)
    axes.spines[:].set_color(charts.PALE)
    return axes


def one_line(text: str, longest: int = 90) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in str(text))
    if len(printable) <= longest:
        return printable
    return f"{printable[: longest // 2]}…{printable[1 - (longest + 1) // 2 :]}"


def message_figure(message: str) -> Figure:
    figure = Picture(figsize=(6, 1.5))
    figure.text(0.5, 0.5, message, ha="center", va="center", **PLAIN)
    return figure


def chart_figure(chart: Chart) -> Figure:
    """The chart as the page shows it before any zoom."""
    height = chart.height / 100
    figure = Picture(figsize=(11, height + 1.7))
    axes = axes_at(figure, 0.85, 1.1, 9.3, height)
    figure.text(0.85 / 11, 1 - 0.25 / (height + 1.7), one_line(chart.title), size=11, **PLAIN)
    right = axes.twinx() if chart.right else axes
    if chart.right:
        right.tick_params(labelsize=8, color=charts.PALE)
        right.spines[:].set_visible(False)
        _scale(right, "y", chart.right, chart.y_limits(right=True))
        axes.set_zorder(1)
        axes.patch.set_visible(False)
    unit = _MILLISECONDS_A_DAY if chart.over_time else 1
    _scale(axes, "x", chart.x, np.divide(chart.x_limits(), unit))
    _scale(axes, "y", chart.y, chart.y_limits())
    if chart.over_time:
        locator = dates.AutoDateLocator(tz="UTC")
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz="UTC"))
    handles = {
        layer.label: _draw(right if layer.right else axes, layer, colour, unit)
        for layer, colour in zip(chart.layers, chart.colours(), strict=True)
    }
    _draw_rules(axes, chart, unit)
    if labels := [label for label in reversed(handles) if label]:
        # Named afterwards, since a legend would skip a name that starts with an underscore.
        entries = [handles[label] for label in labels], ["-"] * len(labels)
        legend = figure.legend(*entries, loc="lower center", ncols=7, frameon=False, fontsize=8)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=one_line(label, 24), **PLAIN)
    return figure


def _scale(axes: Axes, which: str, axis: Axis, limits: Any) -> None:
    drawn: DrawnAxis = getattr(axes, f"{which}axis")
    if axis.log:
        axes.set(**{f"{which}scale": "log"})
        steps = (1.0, 2.0, 5.0) if limits[1] < 1e4 * limits[0] else (1.0,)
        drawn.set_major_locator(ticker.LogLocator(subs=steps))
        drawn.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        drawn.set_minor_locator(ticker.NullLocator())
    if axis.names:
        name_ticks(drawn, axis.names, slanted=which == "x")
    axes.set(**{f"{which}lim": tuple(limits)})
    drawn.set_label_text(one_line(axis.label), size=9, **PLAIN)


def name_ticks(axis: DrawnAxis, names: Sequence[str], *, slanted: bool = False) -> None:
    places = range(0, len(names), -(-len(names) // _MOST_NAMES))
    labels = [one_line(names[k], 12 if slanted else 22) for k in places]
    slant = slanted and max(map(len, labels)) > 3
    style: dict[str, Any] = {"rotation": 30, "ha": "right"} if slant else {}
    axis.set_ticks(places, labels, **style, **PLAIN)


def _draw(axes: Axes, layer: Layer, colour: str, unit: float) -> Artist:
    x, y = numbers(layer.x) / unit, numbers(layer.y)
    if isinstance(layer, Band):
        return axes.fill_between(x, y, numbers(layer.upper), color=colour, alpha=0.2, linewidth=0)
    if isinstance(layer, Bars):
        axes.bar(x, y, charts.bar_width(layer) / unit, color=colour)
        return Rectangle((0, 0), 1, 1, color=colour)
    if isinstance(layer, Line):
        return axes.plot(x, y, color=colour, linewidth=0.75 * layer.width)[0]
    assert isinstance(layer, Points)
    if ends := charts.extremes(layer):
        axes.vlines(x, ends[0], ends[1], colors=colour, linewidth=1)
    face = "none" if layer.marker == "ring" else colour
    style: dict[str, Any] = {"ms": 1.3 * layer.size, "mew": 0.7, "mfc": face, "color": colour}
    return axes.plot(x, y, _MARKERS[layer.marker], **style)[0]


def _draw_rules(axes: Axes, chart: Chart, unit: float) -> None:
    for rule in chart.rules:
        line: dict[str, Any] = {"color": rule.colour, "lw": 0.6, "ls": (0, (5, 4)), "zorder": 1}
        text: dict[str, Any] = {"color": rule.colour, "size": 8, "va": "bottom", **PLAIN}
        label = one_line(rule.label)
        if rule.x is not None:
            at = numbers(rule.x)[0] / unit
            axes.axvline(at, **line)
            axes.text(at, 1.005, label, ha="center", transform=axes.get_xaxis_transform(), **text)
        if rule.y is not None:
            axes.axhline(rule.y, **line)
            axes.text(
                0.995, rule.y, label, ha="right", transform=axes.get_yaxis_transform(), **text
            )


def heatmap_figure(heatmaps: Sequence[Heatmap]) -> Figure:
    """The heatmaps side by side."""
    widths = [float(np.clip(0.5 * len(each.columns), 3.4, 9)) for each in heatmaps]
    height = float(np.clip(0.36 * max(len(each.rows) for each in heatmaps), 1.2, 9))
    margins = [0.6 + 0.075 * min(max(map(len, each.rows)), 22) for each in heatmaps]
    figure = Picture(figsize=(sum(widths) + sum(margins) + 0.3, height + 1.25))
    left = 0.0
    for heatmap, width, margin in zip(heatmaps, widths, margins, strict=True):
        _draw_heatmap(axes_at(figure, left + margin, 0.75, width, height), heatmap)
        left += margin + width
    return figure


def _draw_heatmap(axes: Axes, heatmap: Heatmap) -> None:
    colours = heatmap.colours()
    edges = [np.arange(count + 1) - 0.5 for count in colours.shape[1::-1]]
    axes.pcolormesh(*edges, colours / 255, edgecolors="white", linewidth=0.5)
    axes.invert_yaxis()
    axes.set_title(one_line(heatmap.title), size=10, y=1.0, **PLAIN)
    axes.set_xlabel(one_line(heatmap.column_label), size=9, **PLAIN)
    axes.set_ylabel(one_line(heatmap.row_label), size=9, **PLAIN)
    name_ticks(axes.xaxis, heatmap.columns, slanted=True)
    name_ticks(axes.yaxis, heatmap.rows)
    axes.tick_params(length=0)
    for row, column in np.argwhere(heatmap.flags()):
        corner = (column - 0.46, row - 0.45)
        axes.add_patch(Rectangle(corner, 0.92, 0.9, fill=False, color=charts.INK, linewidth=1.3))
    if heatmap.dense or np.size(heatmap.values) > _MOST_WRITTEN_CELLS:
        return
    texts, inks = heatmap.texts(), heatmap.text_colours()
    for row, column in np.ndindex(colours.shape[:2]):
        text, ink = texts[row][column], inks[row][column]
        axes.text(column, row, text, color=ink, size=8, ha="center", va="center", **PLAIN)
