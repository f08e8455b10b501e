"""Mode shapes as matplotlib figures: one panel each, at the widest deflection."""

from collections.abc import Iterator, Sequence
from math import ceil, sqrt

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from eigenwatch.report.charts import BLUE, GREY, INK, ORANGE, PALE
from eigenwatch.report.figures import PLAIN, Picture, axes_at, one_line
from eigenwatch.report.shapes import MOTION_COLOURS, ChannelShapes, GeometryShapes, view_axes
from eigenwatch.tasks.arrays import Real

_TITLE, _GAP = 0.35, 0.15  # inches
_MOST_NAMED_CHANNELS = 12


def geometry_figure(shapes: GeometryShapes) -> Figure:
    view, swing, measured = view_axes(*shapes.first_view()), shapes.swing(), shapes.measured
    rest = shapes.rest() @ view.T
    moved = rest + swing.real @ view.T
    flat = np.vstack([rest, *moved])[:, :2]
    low, high = flat.min(axis=0) - 0.02, flat.max(axis=0) + 0.02
    scale = 3.4 / (high - low).max()
    size = np.maximum(scale * (high - low), (2.2, 1.0))
    ramp = LinearSegmentedColormap.from_list("motion", MOTION_COLOURS)
    reach = np.linalg.norm(swing, axis=2)
    reach /= reach.max() or 1.0
    lines = np.array(shapes.lines, int).reshape(-1, 2)
    line_colours = np.where(measured[lines].all(axis=1), INK, GREY).tolist()
    axes, corners = _panels(shapes.titles, size)
    for corner, points, amount in zip(corners, moved, reach, strict=True):
        still, drawn = (
            corner + size / 2 + scale * (each[:, :2] - (low + high) / 2) for each in (rest, points)
        )
        faces = sorted(map(list, shapes.surfaces), key=lambda face: points[face, 2].mean())
        fills = ramp(np.array([amount[face].mean() for face in faces]))
        for collection in (
            LineCollection(list(still[lines]), colors=PALE, linewidths=0.4, zorder=1),
            LineCollection(list(np.stack([still, drawn], 1)), colors=PALE, lw=0.4, zorder=1),
            PolyCollection([drawn[face] for face in faces], fc=fills, alpha=0.8, zorder=2),
            LineCollection(list(drawn[lines]), colors=line_colours, linewidths=0.6, zorder=3),
        ):
            axes.add_collection(collection, autolim=False)
        dot = 1.5 if len(points) > 60 else 3.0
        axes.plot(*drawn[measured].T, "o", color=INK, ms=dot, mew=0, zorder=4)
        axes.plot(*drawn[~measured].T, "o", color=GREY, mfc="white", ms=dot, mew=0.5, zorder=4)
    return _figure_of(axes)


def channels_figure(shapes: ChannelShapes) -> Figure:
    count = len(shapes.channels)
    size, foot = np.array([3.4, 2.0]), 0.6
    half, along = (size[1] - foot) / 2, (np.arange(count) + 0.5) * size[0] / count
    colours = np.where(shapes.references, ORANGE, BLUE).tolist()
    width = min(0.7 * 72 * size[0] / count, 12)
    named = range(0, count, ceil(count / _MOST_NAMED_CHANNELS))
    axes, corners = _panels(shapes.titles, size)
    for k, (left, bottom) in enumerate(corners):
        x, zero = left + along, bottom + foot + half
        values, errors = shapes.values[k].real, shapes.errors[k]
        ends = zero + half / 1.1 * np.clip([values, values - errors, values + errors], -1.1, 1.1)
        axes.hlines(zero, left, left + size[0], colors=PALE, linewidth=0.6)
        axes.vlines(x, zero, ends[0], colors=colours, linewidth=width)
        axes.vlines(x, ends[1], ends[2], colors=INK, linewidth=min(width / 2, 0.8))
        # Names only under the lowest panel of each column.
        if not any(other[0] == left for other in corners[k + 1 :]):
            for j in named:
                name = one_line(shapes.channels[j], 14)
                axes.text(
                    x[j], zero - half, name, size=6, rotation=90, ha="center", va="top", **PLAIN
                )
    return _figure_of(axes)


def _panels(titles: Sequence[str], size: Real) -> tuple[Axes, list[Real]]:
    """One set of axes in inches, far quicker than one for each panel, and the panels' corners."""
    step = size + np.array([_GAP, _TITLE + _GAP])
    most = max(int(11.5 // step[0]), ceil(sqrt(len(titles) * step[1] / step[0])))
    n_rows = ceil(len(titles) / most)
    n_columns = ceil(len(titles) / n_rows)
    width, height = n_columns * step[0] + _GAP, n_rows * step[1]
    axes = axes_at(Picture(figsize=(width, height)), 0, 0, width, height)
    axes.set(xlim=(0, width), ylim=(0, height))
    axes.set_axis_off()
    corners = list(_corners(len(titles), n_columns, n_rows, step))
    for title, (left, bottom) in zip(titles, corners, strict=True):
        place = left + size[0] / 2, bottom + size[1] + 0.08
        axes.text(*place, one_line(title), size=9, ha="center", **PLAIN)
    return axes, corners


def _corners(count: int, n_columns: int, n_rows: int, step: Real) -> Iterator[Real]:
    for k in range(count):
        yield _GAP + step * np.array([k % n_columns, n_rows - 1 - k // n_columns])


def _figure_of(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure
