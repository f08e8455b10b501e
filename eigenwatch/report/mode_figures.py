"""The report's figures from Python, and as PNG."""

import xarray as xr
from matplotlib.figure import Figure

from eigenwatch.report import mode_charts
from eigenwatch.report.figures import chart_figure, heatmap_figure, message_figure, png
from eigenwatch.report.shape_figures import channels_figure, geometry_figure

_NO_MODES = "No mode was found."


def plot_stabilisation(modes: xr.Dataset) -> Figure:
    """Every pole in the result of `identify`, by its verdict, over the spectrum."""
    return chart_figure(mode_charts.stabilisation_chart(modes))


def plot_mac(modes: xr.Dataset) -> Figure:
    """The MAC between every two shapes in the result of `identify`."""
    if not modes.sizes["mode"]:
        return message_figure(_NO_MODES)
    return heatmap_figure([mode_charts.mac_heatmap(modes)])


def plot_shapes(modes: xr.Dataset) -> Figure:
    """Each shape in the result of `identify`: on the geometry, or else along the channels."""
    if not modes.sizes["mode"]:
        return message_figure(_NO_MODES)
    placed = mode_charts.geometry_shapes(modes)
    return geometry_figure(placed) if placed else channels_figure(mode_charts.channel_shapes(modes))


def plot_setups(modes: xr.Dataset) -> Figure:
    """Each mode's amplitude and frequency shift in each setup of the result of `identify`.

    An outlined amplitude is too faint to rely on; an outlined shift is more than scatter.
    """
    if not modes.sizes["mode"]:
        return message_figure(_NO_MODES)
    return heatmap_figure(mode_charts.setup_heatmaps(modes))


PICTURES = {
    "stabilisation.png": plot_stabilisation,
    "mac.png": plot_mac,
    "shapes.png": plot_shapes,
    "setups.png": plot_setups,
}


def mode_pictures(modes: xr.Dataset) -> dict[str, bytes]:
    """PNG files by name. Always all of them, so that none of an earlier run outlives a new one."""
    return {name: png(plot(modes)) for name, plot in PICTURES.items()}
