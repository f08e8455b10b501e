"""The report's figures from Python, and as PNG."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eigenwatch.report import MODE_PICTURES
from eigenwatch.report.figures import chart_figure, message_figure, png
from eigenwatch.report.heatmap_figures import heatmap_figure
from eigenwatch.report.pages.modes import charts as mode_charts
from eigenwatch.report.pages.modes.shapes import complexity, drawn_shapes
from eigenwatch.report.shape_figures import channels_figure, complexity_figure, geometry_figure
from eigenwatch.report.shapes import GeometryShapes

_NO_MODES = "No mode was found."


def plot_stabilisation(modes: xr.Dataset, ax: Axes | None = None) -> Figure:
    return chart_figure(mode_charts.stabilisation_chart(modes), ax)


def plot_mac(modes: xr.Dataset, ax: Axes | None = None) -> Figure:
    if not modes.sizes["mode"]:
        return message_figure(_NO_MODES, ax)
    return heatmap_figure(mode_charts.mac_heatmaps(modes), ax)


def plot_shapes(modes: xr.Dataset, ax: Axes | None = None) -> Figure:
    if not modes.sizes["mode"]:
        return message_figure(_NO_MODES, ax)
    shapes = drawn_shapes(modes)
    if isinstance(shapes, GeometryShapes):
        return geometry_figure(shapes, ax)
    return channels_figure(shapes, ax)


def plot_complexity(modes: xr.Dataset, ax: Axes | None = None) -> Figure:
    if not modes.sizes["mode"]:
        return message_figure(_NO_MODES, ax)
    return complexity_figure(complexity(modes), ax)


def plot_setups(modes: xr.Dataset, ax: Axes | None = None) -> Figure:
    if not modes.sizes["mode"]:
        return message_figure(_NO_MODES, ax)
    return heatmap_figure(mode_charts.setup_heatmaps(modes), ax)


def shapes_gif(modes: xr.Dataset, positions: list[int]) -> bytes:
    """Some of the modes side by side. Small channels are enlarged as in the report."""
    from eigenwatch.report.animation import shape_gif

    return shape_gif(drawn_shapes(modes).select(positions))


def mode_pictures(modes: xr.Dataset) -> dict[str, bytes]:
    """PNG files by name. Always all of them, so that none of an earlier run outlives a new one."""
    plots = (plot_stabilisation, plot_mac, plot_shapes, plot_setups)
    return {name: png(plot(modes)) for name, plot in zip(MODE_PICTURES, plots, strict=True)}
