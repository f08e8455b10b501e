"""Mode shapes as matplotlib figures: one panel each, at the widest deflection."""

from collections.abc import Sequence
from math import ceil, sqrt
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from eigenwatch.report.charts import BLUE, GREY, INK, ORANGE, PALE
from eigenwatch.report.figures import PLAIN, inch_axes, one_line, spaced_names
from eigenwatch.report.shapes import (
    DERIVED_COLOUR,
    MOTION_COLOURS,
    ChannelShapes,
    Complexity,
    GeometryShapes,
    view_axes,
)
from eigenwatch.tasks.arrays import Complex, Real

_TITLE, _GAP, _LETTER = 0.35, 0.15, 0.066  # inches
_MOST_NAMED_CHANNELS = 12


def geometry_figure(
    shapes: GeometryShapes, ax: Axes | None = None, *, phase: float | None = None
) -> Figure:
    """With a `phase`, one moment of the cycle, in a frame that has room for all the others."""
    view, swing, measured = view_axes(*shapes.first_view()), shapes.swing(), shapes.measured
    rest = shapes.rest() @ view.T
    moved = rest + (swing * np.exp(1j * (phase or 0.0))).real @ view.T
    widest = np.abs(swing @ view.T)
    flat = np.vstack([rest, *moved] if phase is None else [*rest - widest, *rest + widest])[:, :2]
    derived = shapes.known & ~measured
    low, high = flat.min(axis=0) - 0.02, flat.max(axis=0) + 0.02
    scale = 3.4 / (high - low).max()
    size = np.maximum(scale * (high - low), (max(2.2, _LETTER * max(map(len, shapes.titles))), 1.0))
    ramp = LinearSegmentedColormap.from_list("motion", MOTION_COLOURS)
    reach = np.linalg.norm(swing, axis=2)
    reach /= reach.max() or 1.0
    lines = np.array(shapes.lines, int).reshape(-1, 2)
    line_colours = np.where(measured[lines].all(axis=1), INK, GREY).tolist()
    figure, axes, corners = _panels(shapes.titles, size, ax, foot=0.2 * derived.any())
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
        hollow: dict[str, Any] = {"mfc": "white", "ms": dot, "zorder": 4}
        axes.plot(*drawn[~shapes.known].T, "o", color=GREY, mew=0.5, **hollow)
        axes.plot(*drawn[derived].T, "D", color=DERIVED_COLOUR, mew=0.8, **hollow)
    if derived.any():
        axes.text(_GAP, 0.08, "●  measured", size=8, color=INK, **PLAIN)
        axes.text(_GAP + 0.95, 0.08, "◇  derived", size=8, color=DERIVED_COLOUR, **PLAIN)
    return figure


def complexity_figure(shapes: Complexity, ax: Axes | None = None) -> Figure:
    size, many = np.array([2.1, 1.8]), len(shapes.channels) > 60
    colours = np.where(shapes.references, ORANGE, BLUE).tolist()
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 61))
    grid = [circle, circle / 2, np.array([-1, 1]), np.array([-1j, 1j])]
    figure, axes, corners = _panels(shapes.titles, size, ax)

    def placed(values: Complex, corner: Real) -> Real:
        return corner + size / 2 + size[1] / 2 * np.stack([values.real, values.imag], axis=-1)

    for corner, values in zip(corners, shapes.values, strict=True):
        arrows = placed(np.stack([0 * values, values], axis=1), corner)
        for collection in (
            LineCollection([placed(each, corner) for each in grid], colors=PALE, linewidths=0.5),
            LineCollection(list(arrows), colors=colours, linewidths=0.3 if many else 0.7),
        ):
            axes.add_collection(collection, autolim=False)
        x, y = arrows[:, 1].T
        axes.scatter(x, y, s=2 if many else 7, c=colours, linewidths=0, zorder=3)
    return figure


def channels_figure(
    shapes: ChannelShapes, ax: Axes | None = None, *, phase: float | None = None
) -> Figure:
    """With a `phase`, one moment of the cycle, without the intervals."""
    now = (shapes.values * np.exp(1j * (phase or 0.0))).real
    spread = shapes.errors if phase is None else np.nan * shapes.errors
    count, size = len(shapes.channels), np.array([3.4, 1.3])
    along = (np.arange(count) + 0.5) * size[0] / count
    width = min(0.7 * 72 * size[0] / count, 12)
    names = spaced_names(shapes.channels, 14, _MOST_NAMED_CHANNELS)
    enlarged = bool((shapes.gains != 1).any())
    figure, axes, corners = _panels(shapes.titles, size, ax, foot=0.7 + 0.2 * enlarged)
    lefts, bottoms = np.transpose(corners)[..., None]
    x, zero = lefts + along, bottoms + size[1] / 2
    top, low, high = zero + size[1] / 2.2 * np.clip([now, now - spread, now + spread], -1.1, 1.1)
    _strokes(axes, (lefts, zero), (lefts + size[0], zero), PALE, 0.6)
    references = np.asarray(shapes.references, bool)
    for colour, own in ((BLUE, ~references), (ORANGE, references)):
        _strokes(axes, (x[:, own], zero), (x[:, own], top[:, own]), colour, width)
    _strokes(axes, (x, low), (x, high), INK, min(width / 2, 0.8))
    for left, bottom in dict(map(tuple, corners)).items():  # the lowest panel of each column
        for k, name in names.items():
            place = left + along[k], bottom - 0.03
            axes.text(*place, name, size=6, rotation=90, ha="center", va="top", **PLAIN)
    if enlarged:
        axes.text(_GAP, 0.08, "Channels of a much smaller scale are enlarged.", size=8, **PLAIN)
    return figure


def _strokes(
    axes: Axes, starts: tuple[Real, Real], ends: tuple[Real, Real], colour: str, width: float
) -> None:
    """Straight strokes as one broken line, which is far quicker than a path for each."""
    x, y = (
        np.stack(np.broadcast_arrays(start, end, np.nan * ends[1]), axis=-1).ravel()
        for start, end in zip(starts, ends, strict=True)
    )
    axes.plot(x, y, color=colour, linewidth=width, solid_capstyle="butt")


def _panels(
    titles: Sequence[str], size: Real, ax: Axes | None, foot: float = 0.0
) -> tuple[Figure, Axes, list[Real]]:
    """A titled grid of panels with room for names below it, and each panel's lower left corner."""
    step = size + np.array([_GAP, _TITLE + _GAP])
    most = max(int(11.5 // step[0]), ceil(sqrt(len(titles) * step[1] / step[0])))
    n_rows = ceil(len(titles) / most)
    n_columns = ceil(len(titles) / n_rows)
    figure, axes = inch_axes(n_columns * step[0] + _GAP, n_rows * step[1] + foot, ax)
    cells = [(k % n_columns, n_rows - 1 - k // n_columns) for k in range(len(titles))]
    corners = list(np.array([_GAP, _GAP + foot]) + step * np.array(cells))
    for title, (left, bottom) in zip(titles, corners, strict=True):
        place = left + size[0] / 2, bottom + size[1] + 0.08
        axes.text(*place, one_line(title), size=9, ha="center", **PLAIN)
    return figure, axes, corners
