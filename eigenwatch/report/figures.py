"""Charts as matplotlib figures, made without pyplot and its global state.

Margins are fixed in inches, because a layout engine would draw every figure twice.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from math import ceil
from typing import Any, cast

import numpy as np
from matplotlib import dates, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from eigenwatch.report import charts
from eigenwatch.report.charts import Axis, Band, Bars, Chart, Layer, Line, Points, numbers

DPI = 120
LONGEST_NAME = 22
# Names come from users: dollar signs and backslashes in them are not formulas.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_MARKERS = {"dot": "o", "ring": "o", "cross": "x", "diamond": "D", "square": "s", "triangle": "^"}
_MOST_NAMES = 40
_LEGEND_COLUMNS = 8
_HALF_LETTER = 4.5  # pixels at the figure's own resolution
_MILLISECONDS_A_DAY = 86_400_000


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return png(self)


@contextmanager
def lacking_glyphs_allowed() -> Iterator[None]:
    """A letter that the font lacks is drawn as a box, which says as much as a warning."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def png(figure: Figure) -> bytes:
    buffer = BytesIO()
    with lacking_glyphs_allowed():
        figure.savefig(buffer, format="png", dpi=DPI, pil_kwargs={"compress_level": 1})
    return buffer.getvalue()


def inch_axes(width: float, height: float, ax: Axes | None = None) -> tuple[Figure, Axes]:
    """A blank figure to draw on in inches: far quicker than axes and ticks for every panel.

    A caller's `ax` takes the same drawing, scaled to fit.
    """
    axes = ax or Picture(figsize=(width, height)).add_axes((0, 0, 1, 1))
    axes.set(xlim=(0, width), ylim=(0, height), aspect="equal" if ax else "auto")
    axes.set_axis_off()
    return _figure_of(axes), axes


def _figure_of(axes: Axes) -> Figure:
    return cast(Figure, axes.get_figure(root=True))


def one_line(text: str, longest: int = 90) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in str(text))
    if len(printable) <= longest:
        return printable
    return f"{printable[: longest // 2]}…{printable[1 - (longest + 1) // 2 :]}"


def spaced_names(
    names: Sequence[str], longest: int = LONGEST_NAME, most: int = _MOST_NAMES
) -> dict[int, str]:
    """As many of the names as there is room for, evenly spaced, by position."""
    return {k: one_line(names[k], longest) for k in range(0, len(names), ceil(len(names) / most))}


def message_figure(message: str, ax: Axes | None = None) -> Figure:
    figure, axes = inch_axes(6, 1.5, ax)
    axes.text(3, 0.75, message, ha="center", va="center", **PLAIN)
    return figure


def _chart_axes(chart: Chart) -> Axes:
    entries = {layer.label for layer in chart.layers if layer.label}
    foot = 0.65 + 0.22 * ceil(len(entries) / _LEGEND_COLUMNS)
    height = foot + chart.height / 100 + 0.6
    figure = Picture(figsize=(11, height))
    return figure.add_axes((0.075, foot / height, 0.85, chart.height / 100 / height))


def chart_figure(chart: Chart, ax: Axes | None = None) -> Figure:
    """The chart as the page shows it before any zoom, in a new figure or on `ax`."""
    axes = ax or _chart_axes(chart)
    figure = _figure_of(axes)
    axes.tick_params(labelsize=8, color=charts.PALE)
    axes.spines[:].set_color(charts.PALE)
    axes.set_title(one_line(chart.title), loc="left", y=1, pad=23, size=11, **PLAIN)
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
    _draw_image(axes, chart, unit)
    _draw_spans(axes, chart, unit)
    handles = {
        layer.label: _draw(right if layer.right else axes, layer, colour, unit)
        for layer, colour in zip(chart.layers, chart.colours(), strict=True)
    }
    _draw_rules(axes, chart, unit)
    if labels := [label for label in reversed(handles) if label]:
        # Named afterwards, since a legend would skip a name that starts with an underscore.
        drawn, blanks = [handles[label] for label in labels], ["-"] * len(labels)
        if ax:
            legend = ax.legend(drawn, blanks, loc="lower right", fontsize=8)
        else:
            legend = figure.legend(
                drawn, blanks, loc="lower center", ncols=_LEGEND_COLUMNS, frameon=False, fontsize=8
            )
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
        names = spaced_names(axis.names, 10)
        slanted = which == "x" and len(names) * max(map(len, names.values())) > 100
        drawn.set_ticks(list(names), list(names.values()), rotation=30 * slanted, **PLAIN)
    axes.set(**{f"{which}lim": tuple(limits)})
    drawn.set_label_text(one_line(axis.label), size=9, **PLAIN)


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


def _draw_image(axes: Axes, chart: Chart, unit: float) -> None:
    if chart.image is None or not np.size(chart.image.values):
        return
    across, up, levels, (low, high) = chart.image.cells()
    values = np.ma.masked_where(levels == 0, low + (levels - 1.0) * (high - low) / 254)
    ramp = LinearSegmentedColormap.from_list("image", list(chart.ramp))
    mesh = axes.pcolormesh(
        across / unit, up, values, cmap=ramp, vmin=low, vmax=high, rasterized=True, zorder=0
    )
    if not chart.right:
        bar = _figure_of(axes).colorbar(mesh, cax=axes.inset_axes((1.008, 0, 0.012, 1)))
        bar.ax.tick_params(labelsize=7, color=charts.PALE)
        bar.set_label(one_line(chart.image.label), size=8, **PLAIN)


def _draw_spans(axes: Axes, chart: Chart, unit: float) -> None:
    written_to = -np.inf
    for span in sorted(chart.known_spans(), key=lambda span: span.ends()[0]):
        shade: dict[str, Any] = {"color": span.colour, "alpha": 0.16, "lw": 0.5, "zorder": 0.5}
        text: dict[str, Any] = {"color": span.colour, "size": 8, "va": "top", **PLAIN}
        label, (start, end) = one_line(span.label, 40), span.ends()
        if span.x is None:
            axes.axhspan(start, end, **shade)
            axes.text(0.005, end, label, transform=axes.get_yaxis_transform(), clip_on=True, **text)
            continue
        axes.axvspan(start / unit, end / unit, **shade)
        left = max(start / unit, axes.get_xlim()[0])
        pixel = axes.transData.transform((left, 1))[0]
        if label and pixel >= written_to and end / unit > left:
            written_to = pixel + 1.5 * _HALF_LETTER * len(label)
            place = axes.get_xaxis_transform()
            axes.text(left, 0.985, f" {label}", transform=place, clip_on=True, **text)


def _draw_rules(axes: Axes, chart: Chart, unit: float) -> None:
    taken: list[tuple[float, float]] = []
    for rule in chart.rules:
        line: dict[str, Any] = {"color": rule.colour, "lw": 0.6, "ls": (0, (5, 4)), "zorder": 1}
        text: dict[str, Any] = {"color": rule.colour, "size": 8, "va": "bottom", **PLAIN}
        label = one_line(rule.label)
        if rule.x is not None:
            at = numbers(rule.x)[0] / unit
            axes.axvline(at, **line)
            pixel, half = axes.transData.transform((at, 1))[0], _HALF_LETTER * len(label)
            if all(abs(pixel - other) >= half + reach for other, reach in taken):
                taken.append((pixel, half))
                # An annotation, unlike a text, leaves with its line when the limits change.
                place = axes.get_xaxis_transform()
                axes.annotate(
                    label, (at, 1), xycoords=place, ha="center", annotation_clip=True, **text
                )
        if rule.y is not None:
            axes.axhline(rule.y, **line)
            axes.text(
                0.995, rule.y, label, ha="right", transform=axes.get_yaxis_transform(), **text
            )
