"""Heatmaps as matplotlib figures."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Rectangle
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D

from eigenwatch.report.charts import INK
from eigenwatch.report.figures import LONGEST_NAME, PLAIN, inch_axes, one_line, spaced_names
from eigenwatch.report.heatmap import Heatmap
from eigenwatch.tasks.arrays import Real

_FOOT, _HEAD = 0.75, 0.5  # inches
_LOWEST_WRITTEN_CELL = 0.16
_DIGIT_SCALE = 8 / 72 / text_to_path.FONT_SCALE  # 8 points, in inches
_HALF_DIGIT_HEIGHT = 0.04


def heatmap_figure(heatmaps: Sequence[Heatmap], ax: Axes | None = None) -> Figure:
    """The heatmaps side by side."""
    widths = [float(np.clip(0.5 * len(each.columns), 3.4, 9)) for each in heatmaps]
    height = float(np.clip(0.34 * max(len(each.rows) for each in heatmaps), 1.2, 9))
    margins = [0.6 + 0.07 * min(max(map(len, each.rows)), LONGEST_NAME) for each in heatmaps]
    figure, axes = inch_axes(sum(widths) + sum(margins) + 0.3, height + _FOOT + _HEAD, ax)
    left = 0.0
    for heatmap, width, margin in zip(heatmaps, widths, margins, strict=True):
        across = left + margin + np.linspace(0, width, len(heatmap.columns) + 1)
        down = _FOOT + np.linspace(height, 0, len(heatmap.rows) + 1)
        _draw_cells(axes, heatmap, across, down)
        _draw_names(axes, heatmap, across, down, left)
        left += margin + width
    return figure


def _draw_cells(axes: Axes, heatmap: Heatmap, across: Real, down: Real) -> None:
    """`across` and `down` are the cells' edges."""
    axes.pcolormesh(across, down, heatmap.colours() / 255, edgecolors="white", linewidth=0.5)
    wide, high = across[1] - across[0], down[0] - down[1]
    for row, column in np.argwhere(heatmap.flags()):
        corner = (across[column] + 0.04 * wide, down[row + 1] + 0.06 * high)
        axes.add_patch(Rectangle(corner, 0.92 * wide, 0.88 * high, fill=False, color=INK, lw=1.3))
    if heatmap.dense or high < _LOWEST_WRITTEN_CELL:
        return
    # As outlines, hundreds of numbers are drawn in the time that a dozen texts take.
    outlines = [
        _outline(text, x, y)
        for y, row in zip(_middles(down), heatmap.texts(), strict=True)
        for x, text in zip(_middles(across), row, strict=True)
    ]
    inks = np.ravel(heatmap.text_colours())
    axes.add_collection(PathCollection(outlines, facecolors=inks, linewidths=0), autolim=False)


def _draw_names(axes: Axes, heatmap: Heatmap, across: Real, down: Real, left: float) -> None:
    def write(x: float, y: float, text: str, size: int, ha: str, va: str, angle: int = 0) -> None:
        axes.text(x, y, one_line(text), size=size, ha=ha, va=va, rotation=angle, **PLAIN)

    write(across.mean(), down[0] + 0.15, heatmap.title, 10, "center", "baseline")
    write(left + 0.3, down.mean(), heatmap.row_label, 9, "center", "center", 90)
    for k, name in spaced_names(heatmap.rows).items():
        write(across[0] - 0.06, _middles(down)[k], name, 8, "right", "center")
    columns = spaced_names(heatmap.columns, 10)
    side, angle = ("right", 30) if max(map(len, columns.values())) > 3 else ("center", 0)
    write(across.mean(), 0.08 if angle else 0.3, heatmap.column_label, 9, "center", "baseline")
    for k, name in columns.items():
        write(_middles(across)[k], down[-1] - 0.06, name, 8, side, "top", angle)


def _middles(edges: Real) -> Real:
    return (edges[:-1] + edges[1:]) / 2


def _outline(number: str, x: float, y: float) -> Path:
    """The text of a number, centred on a place."""
    glyphs = [_glyph(character) for character in number]
    starts = np.cumsum([0.0, *(advance for _, advance in glyphs)])
    starts += x - starts[-1] / 2
    placed = [
        Path(path.vertices + np.array([start, y - _HALF_DIGIT_HEIGHT]), path.codes)
        for (path, _), start in zip(glyphs, starts, strict=False)
    ]
    return Path.make_compound_path(*placed)


@cache
def _glyph(character: str) -> tuple[Path, float]:
    """A character's outline and the room that it takes, in inches."""
    font = FontProperties(family="DejaVu Sans", size=text_to_path.FONT_SCALE)
    vertices, codes = text_to_path.get_text_path(font, character)
    path = Path(np.reshape(vertices, (-1, 2)), codes).transformed(Affine2D().scale(_DIGIT_SCALE))
    # A width stops at the ink, so the room is what one more of the character adds to it.
    one, two = (
        text_to_path.get_text_width_height_descent(f"0{character * count}0", font, False)[0]
        for count in (1, 2)
    )
    return path, (two - one) * _DIGIT_SCALE
